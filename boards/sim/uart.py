"""The serial line between the MCU's UART and the host, at its true speed."""

from sim.clock import NEVER, Clock
from sim.noise import Noise

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

_HOST_FORMAT = (8, 1, 1)  # data bits, odd parity, stop bits
_FRAME_BITS = 11
_FIFO_BYTES = 32
_BAUD_TOLERANCE = 0.03
_CLOCK_AFTER_SLEEP = 125 / 48


class Line:
    def __init__(self, clock: Clock, noise: Noise) -> None:
        self.host_baud = 9600  # 0 follows the board, as a network port does
        self.to_host = bytearray()
        self.on_byte_to_host: Callable[[], None] = lambda: None
        self.on_byte_to_board: Callable[[], None] = lambda: None
        self.error_rate = 0.0
        self.unplugged = False
        self.damaged_bytes = 0
        self.asleep = False
        self.baud = 9600.0
        self._clock, self._noise = clock, noise
        self._from_host, self._from_host_index = bytearray(), 0
        self._noise_gap_us = 0
        self._arrival = clock.alarm(self._arrive)
        self._departure = clock.alarm(self._depart)
        self._stray = clock.alarm(self._pick_up_noise)
        self.close()

    def close(self) -> None:
        self.received, self._sending = bytearray(), bytearray()
        self.format: tuple[int, int | None, int] = (8, None, 1)
        self.receive_limit = self.send_limit = 0
        self._departure.cancel()

    def wake(self) -> None:
        """Sleep leaves the peripheral clock changed, and with it the baud rate."""
        self.asleep = False
        self.baud *= _CLOCK_AFTER_SLEEP

    def host_write(self, data: bytes) -> None:
        self._from_host = self._from_host[self._from_host_index :] + data
        self._from_host_index = 0
        if data and self._arrival.due_us == NEVER:
            self._arrival.after(self._byte_us(self.host_baud or self.baud))

    def send(self, data: "bytes | bytearray | memoryview") -> int:
        """Takes what the buffer has room for."""
        taken = bytes(data[: self.send_limit + _FIFO_BYTES - len(self._sending)])
        if taken and not self._sending:
            self._departure.after(self._byte_us(self.baud))
        self._sending += taken
        return len(taken)

    def sent_all(self) -> bool:
        return not self._sending

    def set_noise(self, bytes_per_s: float) -> None:
        self._noise_gap_us = int(2e6 / bytes_per_s) if bytes_per_s else 0
        self._stray.cancel()
        self._plan_noise()

    def _plan_noise(self) -> None:
        if self._noise_gap_us:
            self._stray.after(1 + self._noise.below(self._noise_gap_us))

    def _pick_up_noise(self) -> None:
        self._plan_noise()
        self._deliver_to_board(self._noise.below(256))
        self._deliver_to_host(self._noise.below(256))

    def _arrive(self) -> None:
        byte = self._from_host[self._from_host_index]
        self._from_host_index += 1
        if self._from_host_index < len(self._from_host):
            self._arrival.after(self._byte_us(self.host_baud or self.baud))
        if not self.unplugged:
            self._deliver_to_board(self._carry(byte))

    def _depart(self) -> None:
        byte, self._sending = self._sending[0], self._sending[1:]
        if self._sending:
            self._departure.after(self._byte_us(self.baud))
        self._deliver_to_host(self._carry(byte))

    def _deliver_to_board(self, byte: int) -> None:
        if not self.asleep and len(self.received) < self.receive_limit:
            self.received.append(byte)
        self.on_byte_to_board()

    def _deliver_to_host(self, byte: int) -> None:
        if not self.unplugged:
            self.to_host.append(byte)
            self.on_byte_to_host()

    def _carry(self, byte: int) -> int:
        """Neither end reports parity or framing errors: a misread byte is just another byte."""
        mismatch = self.host_baud and abs(self.baud / self.host_baud - 1.0) > _BAUD_TOLERANCE
        if mismatch or self.asleep or self.format != _HOST_FORMAT:
            return self._noise.below(256)
        if self.error_rate and self._noise.fraction() < self.error_rate:
            self.damaged_bytes += 1
            return byte ^ 1 << self._noise.below(8)
        return byte

    @staticmethod
    def _byte_us(baud: float) -> int:
        return int(_FRAME_BITS * 1e6 / baud + 0.5)
