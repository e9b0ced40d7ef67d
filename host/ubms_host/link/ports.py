"""Lists and opens serial ports, and says why one cannot be opened."""

import errno
import os
import sys
from dataclasses import dataclass
from typing import Any, Protocol

import serial
from serial.tools.list_ports import comports

from ubms.storage.settings import BAUD_RATES
from ubms_host.link import LinkError

if sys.platform == "win32":
    PORT_ERRORS: tuple[type[Exception], ...] = (OSError,)
else:
    import termios

    PORT_ERRORS = (OSError, termios.error)  # pyserial lets the second one through

_WRITE_TIMEOUT_S = 2
_MICROPYTHON_VENDOR, _PICO_CONSOLE = 0xF055, (0x2E8A, 0x0005)  # USB ids


class Port(Protocol):
    """The part of pyserial's interface that the link uses."""

    baudrate: int
    timeout: Any

    def read(self, size: int, /) -> bytes: ...
    def write(self, data: bytes, /) -> int | None: ...
    def reset_input_buffer(self) -> None: ...
    def close(self) -> None: ...


@dataclass(frozen=True)
class PortInfo:
    port: str
    description: str | None
    usb_id: str | None
    serial_number: str | None
    micropython_console: bool  # the port for flashing; the protocol is on the board's UART


def list_ports() -> list[PortInfo]:
    """The serial ports of this computer, USB adapters first. None of them is opened."""
    return [
        PortInfo(
            port=found.device,
            description=None if found.description == "n/a" else found.description,
            usb_id=None if found.vid is None else f"{found.vid:04x}:{found.pid:04x}",
            serial_number=found.serial_number,
            micropython_console=found.vid == _MICROPYTHON_VENDOR or (found.vid, found.pid) == _PICO_CONSOLE,
        )
        for found in sorted(comports(), key=lambda found: (found.vid is None, found.device))
    ]


def open_port(name: str) -> Port:
    """Opens a device or a pyserial URL, for this program alone."""
    try:
        port = serial.serial_for_url(name, BAUD_RATES[0], exclusive=True, do_not_open=True)
        if not name.lower().startswith("rfc2217:"):  # which has no write timeout
            port.write_timeout = _WRITE_TIMEOUT_S
        port.open()
    except (*PORT_ERRORS, ValueError) as error:
        raise LinkError(_why_not(name, error)) from error
    _set_odd_parity(port)
    return port


def _set_odd_parity(port: serial.Serial) -> None:
    """A pseudo-terminal drops the parity bit, and then fails every later change that asks for it."""
    try:
        port.parity = serial.PARITY_ODD
        if sys.platform == "win32" or not isinstance(port, serial.Serial):
            return
        if termios.tcgetattr(port.fileno())[2] & termios.PARENB:
            return
    except PORT_ERRORS:
        pass
    port.parity = serial.PARITY_NONE


def _why_not(name: str, error: Exception) -> str:
    cause = error.__context__ or error
    if "://" in name:
        if isinstance(cause, OSError) and not isinstance(cause, serial.SerialException):
            return (
                f"Cannot connect to {name}: {(cause.strerror or str(cause)).lower()}. Is its server running?"
            )
        return f"{name} is not a usable pyserial URL. One looks like socket://HOST:PORT."
    number = getattr(error, "errno", None)
    # On Windows pyserial gives no error number, and a port in use is "access denied".
    if number in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in str(error):
        return f"{name} is in use by another program. Close that one first."
    if number in (errno.ENOENT, errno.ENOTDIR) or "FileNotFoundError" in str(error):
        return f"There is no port {name}. Check the cable; `ubms ports` lists the ports."
    if number in (errno.EACCES, errno.EPERM):
        return f"No permission to open {name}. Join the group that owns it (often dialout) and log in again."
    if os.path.isfile(name) or os.path.isdir(name) or cause.args[:1] == (errno.ENOTTY,):
        return f"{name} is not a serial port. `ubms ports` lists the ports."
    return f"Cannot open {name}: {os.strerror(number).lower() if number else error}. Check the cable."
