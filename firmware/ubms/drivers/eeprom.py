"""A 24-series I2C EEPROM."""

from time import sleep_ms

from ubms.drivers.i2c_bus import I2cBus
from ubms.storage.pages import Pages, WriteError

_ADDRESS = 0x50
_BUSY_POLLS = 10  # a millisecond apart: twice the longest write cycle
_WRITE_TRIES = 3


class Eeprom(Pages):
    def __init__(self, bus: I2cBus, page_bytes: int) -> None:
        self._bus = bus
        self.page_bytes = page_bytes

    def answers(self) -> bool:
        try:
            self.read(0, 1)
        except OSError:
            return False
        return True

    def read(self, page: int, size: int) -> bytes:
        data = bytearray(size)
        for _ in range(_BUSY_POLLS):  # a busy chip looks just like an absent one
            if self._bus.read(_ADDRESS, page * self.page_bytes, data, 16):
                return bytes(data)
            sleep_ms(1)
        raise OSError("no answer")

    def write(self, page: int, data: bytes) -> None:
        """A write-protected chip acknowledges everything, so only reading back shows success."""
        message = (page * self.page_bytes).to_bytes(2, "big") + data
        for _ in range(_WRITE_TRIES):
            self._bus.write(_ADDRESS, message)
            sleep_ms(3)
            if self.read(page, len(data)) == data or self.read(page, len(data)) == data:
                return
        raise WriteError("not stored")
