"""The I2C bus, the front end's side of it, and the ways it goes wrong.

A device has `start(reading) -> ack`, `write_byte(byte) -> ack`, `read_into(buffer)` for any number of
bytes at a time, and `stop()`.
"""

from sim.afe import Afe
from sim.clock import Clock
from sim.eeprom import Eeprom
from sim.noise import Noise

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import TypeAlias

    Device: TypeAlias = "AfePort | Eeprom"

_OPTIONS = {  # by the part number's last two digits: address, and whether it has CRC
    "00": (0x08, False),
    "01": (0x08, True),
    "02": (0x08, False),
    "03": (0x08, True),
    "06": (0x18, False),
    "07": (0x18, True),
}


def _remainder(byte: int) -> int:
    """Of byte × x⁸ divided by x⁸ + x² + x + 1."""
    dividend = byte << 8
    for bit in range(15, 7, -1):
        if dividend >> bit & 1:
            dividend ^= 0x107 << bit - 8
    return dividend


_CRC = bytes([_remainder(byte) for byte in range(256)])


class AfePort:
    address_bytes = 1

    def __init__(self, clock: Clock, afe: Afe, part: str, keeps_partial_write: bool) -> None:
        self.address, self.has_crc = _OPTIONS[part[-2:]]
        self.absent = False
        self._clock, self._afe, self._keeps_partial_write = clock, afe, keeps_partial_write
        self._pointer = self._crc = 0
        self._addressed = self._rejecting = False
        self._unchecked = -1  # a data byte whose CRC comes next
        self._accepted: list[tuple[int, int]] = []
        self._snapshot = b""

    def start(self, reading: bool) -> bool:
        if self.absent or self._clock.now_us < self._afe.answers_from_us:
            return False
        self._crc = _CRC[self.address << 1 | reading]
        self._addressed = self._rejecting = False
        self._unchecked = -1
        if reading:
            self._afe.prepare_read()
            self._snapshot = bytes(self._afe.registers)
        return True

    def write_byte(self, byte: int) -> bool:
        if self._rejecting:
            return False
        if not self._addressed:
            self._addressed, self._pointer, self._crc = True, byte, _CRC[self._crc ^ byte]
        elif not self.has_crc:
            self._accept(byte)
        elif self._unchecked < 0:
            self._unchecked, self._crc = byte, _CRC[self._crc ^ byte]
        elif byte == self._crc:
            self._accept(self._unchecked)
            self._unchecked, self._crc = -1, 0
        else:
            self._rejecting = True
            if not self._keeps_partial_write:
                self._accepted = []
            return False
        return True

    def read_into(self, buffer: "bytearray | memoryview") -> None:
        registers, pointer, count = self._snapshot, self._pointer, len(buffer)
        if self.has_crc:
            crc, table, first = self._crc, _CRC, 0
            if self._unchecked >= 0:  # the last call ended between a byte and its CRC
                buffer[0], self._unchecked, first = self._unchecked, -1, 1
            for index in range(first, count, 2):
                buffer[index] = byte = registers[pointer & 0xFF]
                if index + 1 < count:
                    buffer[index + 1] = table[crc ^ byte]
                else:
                    self._unchecked = table[crc ^ byte]
                pointer, crc = pointer + 1, 0
            self._crc = crc
        else:
            for index in range(count):
                buffer[index] = registers[pointer + index & 0xFF]
            pointer += count
        self._pointer = pointer & 0xFF

    def stop(self) -> None:
        if self._accepted:
            accepted, self._accepted = self._accepted, []
            for address, value in accepted:
                self._afe.write(address, value)

    def _accept(self, value: int) -> None:
        self._accepted.append((self._pointer, value))
        self._pointer = self._pointer + 1 & 0xFF


class Bus:
    def __init__(self, afe: AfePort, eeprom: "Eeprom | None", noise: Noise) -> None:
        self.devices: dict[int, Device] = {afe.address: afe}
        if eeprom:
            self.devices[eeprom.address] = eeprom
        self.held_for_clocks = 0  # SDA is low until this many clocks have come; for good if negative
        self.error_rate = 0.0
        self.damage_every = 0  # reads of the front end
        self.transfers = self.damaged_reads = self.damaged_writes = 0
        self._afe, self._noise = afe, noise
        self._afe_reads = 0

    def clock_pulse(self) -> None:
        if self.held_for_clocks > 0:
            self.held_for_clocks -= 1

    def write(self, device: "Device", data: "bytes | bytearray | memoryview") -> int:
        """Sends the bytes after the bus address, and counts their ACKs."""
        self.transfers += 1
        first = device.address_bytes
        if self.error_rate and len(data) > first and self._noise.fraction() < self.error_rate:
            data = bytearray(data)
            data[first + self._noise.below(len(data) - first)] ^= 1 << self._noise.below(8)
            self.damaged_writes += 1
        acks = 0
        for byte in data:
            if not device.write_byte(byte):
                break
            acks += 1
        return acks

    def read(self, device: "Device", buffer: "bytearray | memoryview") -> None:
        self.transfers += 1
        device.read_into(buffer)
        noise = self._noise
        if self.damage_every and device is self._afe:
            self._afe_reads += 1
            if self._afe_reads % self.damage_every == 0:
                buffer[min(len(buffer) - 1, noise.below(len(buffer)) | 1)] ^= 1 << noise.below(
                    8
                )  # a CRC byte
                self.damaged_reads += 1
                return
        if self.error_rate and noise.fraction() < self.error_rate:
            buffer[noise.below(len(buffer))] ^= 1 << noise.below(8)
            self.damaged_reads += 1
