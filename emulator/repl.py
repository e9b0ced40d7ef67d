"""Runs Python on the emulated board through its raw REPL, in emulated time."""

from emulator.chip import Chip, EmulatorError

CTRL_C = b"\x03"
_CTRL_A, _CTRL_D = b"\x01", b"\x04"
_BANNER = b"raw REPL; CTRL-B to exit\r\n>"


class Repl:
    def __init__(self, chip: Chip) -> None:
        """Interrupts whatever is running."""
        self._chip = chip
        usb = chip.usb
        chip.wait_for("USB port", lambda: usb.connected, 5)
        usb.send(CTRL_C)
        chip.run(0.005)
        usb.send(b"\r" + _CTRL_A)
        chip.wait_for("raw REPL", lambda: usb.received.endswith(_BANNER), 5)
        usb.take()

    def start(self, source: str) -> None:
        self._chip.usb.send(source.encode() + _CTRL_D)

    def finish(self, timeout_s: float = 10) -> str:
        """What the program printed."""
        usb = self._chip.usb
        self._chip.wait_for("end of the program", lambda: usb.received.endswith(_CTRL_D + b">"), timeout_s)
        printed, traceback, _ = usb.take().removeprefix(b"OK").decode().split("\x04")
        if traceback:
            raise EmulatorError(printed[-300:] + traceback)
        return printed.replace("\r\n", "\n")

    def run(self, source: str, timeout_s: float = 10) -> str:
        self.start(source)
        return self.finish(timeout_s)
