"""The AT24C32 and the 24LC256, byte by byte."""

from sim.clock import Clock
from sim.noise import Noise

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

PARTS = {"AT24C32": (4096, 32), "24LC256": (32768, 64)}  # bytes in all, and in a page
_WRITE_CYCLE_US = 5000


class Eeprom:
    address = 0x50
    address_bytes = 2

    def __init__(self, clock: Clock, part: str, image: bytes, noise: Noise) -> None:
        size, self.page_bytes = PARTS[part]
        self.memory = bytearray(image + b"\xff" * (size - len(image)))
        self.page_writes = [0] * (size // self.page_bytes)
        self.written_bytes = 0
        self.condition = "ok"  # or "protected", "absent", "failing"
        self.cut_in_bytes = 0  # the power fails in the write that holds this byte from now
        self.on_cut: Callable[[], None] = lambda: None
        self._clock, self._noise = clock, noise
        self._pointer = self._page = self._busy_until_us = 0
        self._before = b""
        self._received = bytearray()

    def start(self, reading: bool) -> bool:
        self._take_address()  # a repeated START abandons any data
        return self.condition != "absent" and self._clock.now_us >= self._busy_until_us

    def write_byte(self, byte: int) -> bool:
        self._received.append(byte)
        return True

    def read_into(self, buffer: "bytearray | memoryview") -> None:
        start, count, size = self._pointer, len(buffer), len(self.memory)
        if start + count <= size:
            buffer[:] = self.memory[start : start + count]
        else:
            for offset in range(count):
                buffer[offset] = self.memory[(start + offset) % size]
        self._pointer = (start + count) % size

    def stop(self) -> None:
        """Programming starts here."""
        data = self._take_address()
        if not data or self.condition == "protected":
            return
        size = self.page_bytes
        self._page = page = self._pointer - self._pointer % size
        self._before = bytes(self.memory[page : page + size])
        for byte in data:
            self.memory[self._pointer] = byte
            self._pointer = page + (self._pointer + 1) % size
        if self.condition == "failing":  # a worn page no longer takes every bit
            offset = (self._pointer - 1 - self._noise.below(len(data))) % size
            self.memory[page + offset] ^= 1 << self._noise.below(8)
        self.page_writes[page // size] += 1
        self.written_bytes += len(data)
        self._busy_until_us = self._clock.now_us + _WRITE_CYCLE_US
        if self.cut_in_bytes:
            self.cut_in_bytes = max(0, self.cut_in_bytes - len(data))
            if not self.cut_in_bytes:
                self.on_cut()

    def lose_power(self) -> None:
        """In a write cycle, any byte of the page may end up old, new, erased or anything."""
        self._received = bytearray()
        if self._clock.now_us < self._busy_until_us:
            self._busy_until_us = 0
            for offset, old in enumerate(self._before):
                outcomes = (old, self.memory[self._page + offset], 0xFF, self._noise.below(256))
                self.memory[self._page + offset] = outcomes[self._noise.below(4)]

    def _take_address(self) -> bytearray:
        received = self._received
        if received:
            self._received = bytearray()
        if len(received) >= 2:
            self._pointer = (received[0] << 8 | received[1]) % len(self.memory)
        return received[2:]
