"""Requests and replies over a line that loses and damages frames.

Time passes here only in the port's reads, never by a clock, so a simulated port can bring its own.
"""

import random
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

from ubms.link.messages import REFUSAL_ID
from ubms.storage.settings import BAUD_RATES
from ubms_host.link import LinkError
from ubms_host.link.frames import Frame, Parser
from ubms_host.link.ports import PORT_ERRORS, Port

BITS_PER_BYTE = 11  # start, 8 data, parity, stop
_READ_TIMEOUT_S = 0.02
_REPLY_WAIT_S = 0.3  # the board's longest pass and the longest frame, with room to spare
_IN_FLIGHT = 8  # requests of up to 18 bytes each, in the board's buffer of 256
_MAX_SENDS = 16
_SILENT_READ_TRIES = 5
_SILENT_WRITE_TRIES = 12  # the MCU's flash takes up to 2 s, and the board knows a repeat for 5 s

# Tries at the first rate, tries at each other rate, and the wait for each. The quick sweep finds a
# sleeping board at any rate within a second; the slow one outlasts a boot.
_SWEEPS = ((2, 1, 0.14), (4, 2, _REPLY_WAIT_S))
_CTRL_C, _CTRL_D = 3, 4


@dataclass
class _Pending:
    position: int
    request: Frame
    sends: int = 0


class Line:
    """The host's end of one serial line. `patience` stretches every wait, for a slow network or emulator."""

    def __init__(self, port: Port, name: str, patience: float = 1) -> None:
        self.name = name
        self._elapsed_s = 0.0  # an estimate of the time spent in reads
        self.retries = 0
        self._port = port
        self._patience = patience
        self._parser = Parser()
        self._frames: deque[Frame] = deque()
        self._received_bytes = 0
        self._sequence = random.randrange(256)
        self._last_write_sequence: int | None = None
        with self._using_port():
            port.timeout = _READ_TIMEOUT_S

    @property
    def damaged_frames(self) -> int:
        return self._parser.damaged

    @property
    def baud(self) -> int:
        return self._port.baudrate

    @baud.setter
    def baud(self, rate: int) -> None:
        if rate != self._port.baudrate:
            with self._using_port():
                self._port.baudrate = rate

    def find_board(self, request: Frame) -> Frame:
        """Sends a read at each baud rate, the present one first, until its reply comes."""
        with self._using_port():
            self._port.reset_input_buffer()
        probe = self._numbered(request)
        # If this port is a board's USB console, these two bytes would stop its firmware.
        while {_CTRL_C, _CTRL_D} & set(probe.encode()):
            probe = self._numbered(request)
        first_rate, received_before = self.baud, self._received_bytes
        other_rates = [rate for rate in BAUD_RATES if rate != first_rate]
        for first_tries, other_tries, wait_s in _SWEEPS:
            for rate in [first_rate] * first_tries + sorted(other_rates * other_tries):
                self.baud = rate
                self.send(probe.encode())
                for frame in self.listen(wait_s):
                    if frame == probe:
                        raise LinkError(
                            f"{self.name} echoes what is sent to it, so it is not a ubms board. "
                            "Check the port, and that TX is not joined to RX."
                        )
                    if _answers(frame, probe):
                        return frame
        self.baud = first_rate
        if self._received_bytes > received_before:
            raise LinkError(
                f"{self.name} sends data, but not in the ubms protocol. "
                "Is it another device, or the board's USB console instead of its UART?"
            )
        raise LinkError(
            f"No answer on {self.name} at any baud rate. Check that the board has power "
            "and that the adapter's TX, RX and ground go to its RX, TX and ground."
        )

    def exchange(self, requests: Sequence[Frame]) -> list[Frame]:
        """The reply or refusal to each request, sent in the checked form until it is answered.

        Several reads are kept in flight. A write goes alone: the board knows only the last one again.
        """
        writing = any(request.write for request in requests)
        window, silent_limit = (1, _SILENT_WRITE_TRIES) if writing else (_IN_FLIGHT, _SILENT_READ_TRIES)
        unsent = deque(enumerate(requests))
        in_flight: deque[_Pending] = deque()
        replies: dict[int, Frame] = {}
        silent_tries = 0
        while unsent or in_flight:
            while unsent and len(in_flight) < window:
                position, request = unsent.popleft()
                in_flight.append(_Pending(position, self._numbered(request)))
                self._transmit(in_flight[-1])
            received_before = self._received_bytes
            lost_count, reply = self._await_reply(in_flight)
            silent_tries = silent_tries + 1 if self._received_bytes == received_before else 0
            if silent_tries >= silent_limit:
                raise LinkError(f"The board on {self.name} stopped answering. Check its cable and its power.")
            for _ in range(lost_count):
                self._transmit(in_flight[0])
                in_flight.rotate(-1)
            if reply:
                replies[in_flight.popleft().position] = reply
        return [replies[position] for position in range(len(requests))]

    def send(self, wire: bytes) -> None:
        """Puts bytes on the line as they are."""
        with self._using_port():
            self._port.write(wire)

    def listen(self, wait_s: float) -> Iterator[Frame]:
        """The good frames that arrive in this time, as they come."""
        until_s = self._elapsed_s + wait_s * self._patience
        while self._frames or self._elapsed_s < until_s:
            if self._frames:
                yield self._frames.popleft()
            else:
                self._read()

    def pause(self, wait_s: float) -> None:
        """Lets time pass on the line, and drops what arrives."""
        deque(self.listen(wait_s), maxlen=0)

    def _await_reply(self, in_flight: deque[_Pending]) -> tuple[int, Frame | None]:
        """How many requests the next reply overtook, and that reply. Overtaken requests are lost."""
        # A late board answers both a request and its repeat. The wait starts anew after each such reply.
        for _ in range(_IN_FLIGHT * _SILENT_READ_TRIES):
            frame = next(self.listen(_REPLY_WAIT_S), None)
            if frame is None:
                break
            for place, pending in enumerate(in_flight):
                if _answers(frame, pending.request):
                    return place, frame
        return len(in_flight), None

    def _transmit(self, pending: _Pending) -> None:
        if pending.sends == _MAX_SENDS:
            raise LinkError(
                f"No good reply on {self.name} in {_MAX_SENDS} tries. "
                "The line is too noisy: check its ground wire and its length."
            )
        self.retries += pending.sends > 0
        pending.sends += 1
        self.send(pending.request.encode())

    def _numbered(self, request: Frame) -> Frame:
        self._sequence = (self._sequence + 1) % 256
        if request.write:
            if self._sequence == self._last_write_sequence:  # it could pass for a repeat
                self._sequence = (self._sequence + 1) % 256
            self._last_write_sequence = self._sequence
        return replace(request, sequence=self._sequence)

    def _read(self) -> None:
        wanted = self._parser.missing_bytes
        with self._using_port():
            received = self._port.read(wanted)
        # A chattering device may be slower than our rate, so bytes count as at the slowest.
        wire_s = wanted * BITS_PER_BYTE / BAUD_RATES[0]
        self._elapsed_s += min(wire_s, _READ_TIMEOUT_S) if len(received) == wanted else _READ_TIMEOUT_S
        self._received_bytes += len(received)
        self._frames.extend(self._parser.feed(received))

    @contextmanager
    def _using_port(self) -> Iterator[None]:
        try:
            yield
        except PORT_ERRORS as error:
            raise LinkError(f"Lost the connection to {self.name}. Was it unplugged?") from error


def _answers(reply: Frame, request: Frame) -> bool:
    if (reply.sequence, reply.write) != (request.sequence, request.write):
        return False
    return reply.id == request.id or (reply.id == REFUSAL_ID and reply.data[:1] == bytes([request.id]))
