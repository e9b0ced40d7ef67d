"""The I2C bus that the front end and the EEPROM share, and how to free it when it sticks."""

from time import sleep_us

from machine import Pin

from ubms import ports
from ubms.description import Board

_FREQ_HZ = 100_000  # the BQ769x0's maximum
_TIMEOUT_US = 20_000  # twice the longest transfer
_HALF_CLOCK_US = 5
_ETIMEDOUT = 110


class I2cBus:
    def __init__(self, board: Board) -> None:
        self._board = board
        self.recover()  # the MCU may have been reset in the middle of a read

    def recover(self) -> None:
        """Clocks until a chip that holds SDA lets go, ends its transfer, and opens the bus anew."""
        board = self._board
        scl = Pin(board.scl_pin, Pin.OPEN_DRAIN, Pin.PULL_UP, value=1)
        sda = Pin(board.sda_pin, Pin.OPEN_DRAIN, Pin.PULL_UP, value=1)
        for _ in range(9):
            if sda.value():
                break
            _pulse_low(scl)
        self.stuck = not sda.value()
        _pulse_low(sda)  # START, then STOP
        self._i2c = ports.load(board.port).open_i2c(board, _FREQ_HZ, _TIMEOUT_US)

    def write(self, address: int, data: bytes | bytearray) -> bool:
        """Whether every byte was acknowledged, which `writeto_mem` would hide."""
        if self._is_held():
            return False
        try:
            return bool(self._i2c.writeto(address, data) == len(data))
        except OSError as error:
            return self._failed(error)

    def read(self, address: int, register: int, into: bytearray, register_bits: int = 8) -> bool:
        """False if nothing answered. A refused register byte leaves `into` as it was, unnoticed."""
        if self._is_held():
            return False
        try:
            self._i2c.readfrom_mem_into(address, register, into, addrsize=register_bits)
        except OSError as error:
            return self._failed(error)
        return True

    def _is_held(self) -> bool:
        """Looking at SDA takes microseconds, where a transfer would wait out its whole timeout."""
        if self.stuck:
            self.recover()
        return self.stuck

    def _failed(self, error: OSError) -> bool:
        if error.errno == _ETIMEDOUT:
            self.recover()
        return False


def _pulse_low(pin: Pin) -> None:
    pin.value(0)
    sleep_us(_HALF_CLOCK_US)
    pin.value(1)
    sleep_us(_HALF_CLOCK_US)
