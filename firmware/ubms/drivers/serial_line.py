"""The UART to the host. Nothing here waits for the line, except `wait`."""

import select
from time import sleep_ms, ticks_diff, ticks_ms

from ubms import ports
from ubms.description import Board
from ubms.link.frames import START

_READ_BYTES = 32  # what one step of the server parses
_BITS_PER_BYTE = 11


class SerialLine:
    def __init__(self, board: Board, baud: int) -> None:
        self._board = board
        self._port = ports.load(board.port)
        self._baud = baud
        self._uart = self._port.open_uart(board, baud)
        self._poller = select.poll()
        self._poller.register(self._uart, select.POLLIN)
        self._unsent = self._lost = b""
        self._queued, self._queued_at = 0, ticks_ms()  # the bytes in the UART at the last write
        self.heard = False  # set by any sign of the host; the reader clears it

    @property
    def can_send(self) -> bool:
        return not self._unsent

    @property
    def sent_all(self) -> bool:
        return not self._unsent and bool(self._uart.txdone())

    def set_baud(self, baud: int) -> None:
        if baud != self._baud:
            self._baud = baud
            self._port.open_uart(self._board, baud)  # the same object; `init` would shrink its buffer

    def receive(self) -> bytes:
        waiting = self._uart.any()
        if not waiting:
            return b""
        self.heard = True
        data = bytearray(min(waiting, _READ_BYTES))
        lost, self._lost = self._lost, b""
        return lost + bytes(data[: self._uart.readinto(data) or 0])

    def send(self, data: bytes) -> None:
        self._unsent += data
        self.pump()

    def pump(self) -> None:
        """A write to a full UART blocks, and the UART tells only when it is empty, so this keeps count."""
        if not self._unsent:
            return
        now, queued = ticks_ms(), 0
        if not self._uart.txdone():
            gone = ticks_diff(now, self._queued_at) * self._baud // (1000 * _BITS_PER_BYTE)
            queued = max(0, self._queued - gone)
        piece = self._unsent[: self._port.UART_WRITE_BYTES]
        if queued + len(piece) <= self._port.UART_WRITE_BYTES:
            written = self._uart.write(piece) or 0
            self._unsent, self._queued, self._queued_at = self._unsent[written:], queued + written, now

    def wait(self, timeout_ms: int) -> None:
        """Until a byte arrives; only a moment while there is something to send."""
        if self._unsent:
            sleep_ms(1)
        else:
            self._poller.poll(timeout_ms)

    def sleep(self, duration_ms: int) -> None:
        """Puts the MCU to sleep in such a way that the host can wake it."""
        self._port.sleep(self._board, self._uart, self._baud, duration_ms, self._on_host)

    def _on_host(self, _pin: object) -> None:
        """The byte that wakes us is lost. If it was the only one, the frame is whole again with its start."""
        self.heard, self._lost = True, bytes((START,))
