"""A board's MicroPython console, reached through mpremote."""

import ast
import io
import struct
import time
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from typing import Any, Self

from mpremote.transport import TransportError
from mpremote.transport_serial import SerialTransport

from ubms_host.errors import UbmsError
from ubms_host.link.ports import PORT_ERRORS, list_ports, open_port

_ST_LINK_VENDOR = "0483:"  # a Nucleo's console comes through its debugger
_CTRL_D = b"\x04"
_PROMPT = b">>> "

SILENCE_S = 30
INTERRUPT_WAITS_S = (2.0, 3.0, 10.0)  # a callback on the board can swallow a Ctrl-C, so it is repeated
START_WATCH_S = 4.0  # longer than the firmware takes to start


class ConnectionLost(UbmsError):
    pass


class BoardError(UbmsError):
    """Code raised an exception on the board."""


def choose_port(preferred: str | None) -> str:
    """The only console there is. `preferred` may be the UART, so it must not win over a console."""
    consoles = [
        found.port
        for found in list_ports()
        if found.micropython_console or (found.usb_id or "").startswith(_ST_LINK_VENDOR)
    ]
    if preferred and (preferred in consoles or not consoles):
        return preferred
    if len(consoles) > 1:
        raise UbmsError(f"Several boards are plugged in: {', '.join(consoles)}. Choose one with --port.")
    if not consoles:
        raise UbmsError(
            "No MicroPython board is plugged in by USB. Install MicroPython from micropython.org first, "
            "or give --port."
        )
    return consoles[0]


class Console:
    def __init__(self, port: str) -> None:
        self.port = port
        try:
            self._transport = SerialTransport(port, timeout=SILENCE_S)
        except (TransportError, ValueError) as error:
            open_port(port).close()  # fails too, and says why
            raise UbmsError(f"Cannot open {port}. Check the cable.") from error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(*PORT_ERRORS):
            self._transport.close()

    def take_over(self) -> None:
        """Stops the program and resets MicroPython, which runs boot.py but not main.py."""
        serial = self._transport.serial
        for wait_s in INTERRUPT_WAITS_S:
            # mpremote prints whatever it received when it fails.
            with self._talking(), suppress(TransportError), redirect_stdout(io.StringIO()):
                serial.timeout = wait_s  # on a pseudo-terminal mpremote waits in the port's own read
                self._transport.enter_raw_repl(timeout_overall=wait_s)
                serial.timeout = SILENCE_S
                return
        raise ConnectionLost(
            f"No MicroPython console answers on {self.port}. Use the board's own USB port, not the UART's "
            "adapter, and if it is that, plug it in again."
        )

    def run(self, source: str) -> str:
        """What the code printed."""
        with self._talking():
            printed, traceback = self._transport.exec_raw(source, timeout=SILENCE_S)
        if traceback:
            raise BoardError(_last_line(traceback))
        return str(printed.decode(errors="replace"))

    def value(self, expression: str) -> Any:
        return ast.literal_eval(self.run(f"print(repr({expression}))"))

    def restart(self) -> None:
        """A soft reset from the ordinary prompt runs main.py too, and keeps the USB port."""
        with self._talking():
            self._transport.exit_raw_repl()
            self._transport.read_until(1, _PROMPT, timeout=SILENCE_S)
            self._transport.serial.write(_CTRL_D)
            self._transport.read_until(1, b"soft reboot", timeout=SILENCE_S)

    def watch_start(self) -> str | None:
        """Why the program ended, if it does so at once."""
        printed, end_s = b"", time.monotonic() + START_WATCH_S
        with self._talking():
            while time.monotonic() < end_s and not printed.endswith(_PROMPT):
                waiting = self._transport.serial.in_waiting
                printed += self._transport.serial.read(waiting)
                time.sleep(0 if waiting else 0.02)
        if b"Traceback" not in printed:
            return None
        return _last_line(printed.partition(b"MicroPython v")[0])

    @contextmanager
    def _talking(self) -> Iterator[None]:
        try:
            yield
        except (TransportError, struct.error, *PORT_ERRORS) as error:
            raise ConnectionLost(f"Lost the connection to {self.port}.") from error


def _last_line(traceback: bytes) -> str:
    return traceback.decode(errors="replace").strip().splitlines()[-1]
