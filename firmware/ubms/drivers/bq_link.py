"""Register access to a BQ769x0: finding it, its CRC, and retries."""

import micropython
from micropython import const

from ubms.drivers.i2c_bus import I2cBus

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ubms.viper_types import ptr8

_ADDRESSES = (0x08, 0x18)
_TRIES = const(4)
_PROTECT3 = const(0x08)


def _crc_table() -> bytes:
    table = bytearray(range(256))
    for index in range(256):
        for _ in range(8):
            table[index] = (table[index] << 1 ^ (7 if table[index] & 0x80 else 0)) & 0xFF
    return bytes(table)


_CRC8 = _crc_table()


@micropython.viper
def _strip_crcs(wire: object, data: object, size: int, seed: int) -> bool:
    """Copies the data bytes out. Each is followed by its CRC; only the first one's is seeded."""
    source = ptr8(wire)
    target = ptr8(data)
    table = ptr8(_CRC8)
    for index in range(size):
        byte = source[2 * index]
        if table[seed ^ byte] != source[2 * index + 1]:
            return False
        target[index] = byte
        seed = 0
    return True


class Block:
    """A run of registers, with the buffers that reading it reuses."""

    def __init__(self, register: int, size: int) -> None:
        self.register = register
        self.data = bytearray(size)
        self.wire = bytearray(2 * size)
        self.previous = bytearray(size)

    def word(self, index: int) -> int:
        return self.data[index] << 8 | self.data[index + 1]


class BqLink:
    def __init__(self, bus: I2cBus) -> None:
        self.bus = bus
        self.address = 0
        self.has_crc = False
        self.errors = 0  # transfers that were damaged or refused

    def find(self) -> bool:
        """Finds address and CRC option by reading alone; the chip has no ID register."""
        probe, again = Block(_PROTECT3, 4), bytearray(8)
        for address in _ADDRESSES:
            for _ in range(_TRIES):
                if not self.bus.read(address, _PROTECT3, probe.wire):
                    continue
                if self.bus.read(address, _PROTECT3, again) and again == probe.wire:
                    self.address = address
                    self.has_crc = _strip_crcs(probe.wire, probe.data, 4, _CRC8[address << 1 | 1])
                    return True
        return False

    def read(self, block: Block, twice: bool = False) -> None:
        """Fills `block.data` or raises OSError.

        Without CRC, two reads must agree. `twice` asks the same with CRC, which does not cover the
        register's address: a damaged one brings sound data from the wrong place.
        """
        twice = twice or not self.has_crc
        compared = 0
        for _ in range(2 * _TRIES if twice else _TRIES):
            if not self._read_once(block):
                self.errors += 1
                continue
            if not twice or (compared and block.data == block.previous):
                return
            if compared > 1:  # one disagreement is usually just a new conversion
                self.errors += 1
            compared += 1
            block.previous[:] = block.data
        raise OSError("read")

    def write(self, register: int, value: int) -> None:
        """One register a transfer. Only a read shows that the value was taken."""
        data = bytes((register, value))
        if self.has_crc:
            data += bytes((_CRC8[_CRC8[_CRC8[self.address << 1] ^ register] ^ value],))
        for _ in range(_TRIES):
            if self.bus.write(self.address, data):
                return
            self.errors += 1
        raise OSError("write")

    def _read_once(self, block: Block) -> bool:
        if not self.has_crc:
            block.data[0] ^= 0xFF  # spoilt, so that an unfilled buffer shows
            return self.bus.read(self.address, block.register, block.data)
        seed = _CRC8[self.address << 1 | 1]
        block.wire[1] = _CRC8[seed ^ block.wire[0]] ^ 0xFF  # likewise
        answered = self.bus.read(self.address, block.register, block.wire)
        return answered and _strip_crcs(block.wire, block.data, len(block.data), seed)
