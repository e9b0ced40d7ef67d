"""The USB serial port that carries the REPL, seen from the computer."""

from rp2040py.rp2040 import RP2040
from rp2040py.usb.cdc import USBCDC


class UsbSerial:
    def __init__(self, mcu: RP2040) -> None:
        self.received = bytearray()
        self.connected = False
        self._controller = controller = mcu.usb_ctrl
        self._unsent = bytearray()
        self._open_read: tuple[int, int] | None = None  # the endpoint that waits for data, and its size
        self._cdc = USBCDC(controller)
        self._cdc.on_serial_data = self.received.extend
        self._cdc.on_device_connected = self._on_connected
        self._cdc_on_reset = controller.on_reset
        controller.on_reset = self._on_reset
        controller.on_endpoint_read = self._on_read

    def send(self, data: bytes) -> None:
        self._unsent += data
        self._deliver()

    def take(self) -> bytes:
        data = bytes(self.received)
        self.received.clear()
        return data

    def _on_connected(self) -> None:
        self.connected = True

    def _on_reset(self) -> None:
        self.connected, self._open_read = False, None
        self._unsent.clear()
        if self._cdc_on_reset:
            self._cdc_on_reset()

    def _on_read(self, endpoint: int, size: int) -> None:
        """rp2040py would answer with an empty packet every 10 µs. A real computer stays silent."""
        if endpoint:
            self._open_read = (endpoint, size)
            self._deliver()

    def _deliver(self) -> None:
        if self._open_read and self._unsent:
            (endpoint, size), self._open_read = self._open_read, None
            self._controller.endpoint_read_done(endpoint, self._unsent[:size])
            del self._unsent[:size]
