"""Answers the host, a short step at a time: frames in, the message table's handlers, frames out."""

import struct

from ubms.drivers.serial_line import SerialLine
from ubms.link import messages
from ubms.link.frames import CHECKED, ID_MASK, WRITE, Frame, Parser
from ubms.link.messages import LAST_PACKET, WRONG_SIZE, Message
from ubms.link.reads import Reads
from ubms.link.refusal import Refusal, bad_setting, not_now
from ubms.link.writes import Writes
from ubms.pack import Pack
from ubms.storage.settings import SettingError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from ubms.storage.pages import Job

_FIELD_TOPS = {"b": 0x7F, "B": 0xFF, "h": 0x7FFF, "H": 0x7FFF, "i": 0x7FFFFFFF, "I": 0xFFFFFFFF}
_REPEAT_S = 5  # how long a checked write is remembered


class Server:
    def __init__(self, line: SerialLine, pack: Pack) -> None:
        self._line = line
        self._pack = pack
        self._parser = Parser()
        self._reads = Reads(pack, self._parser)
        self._writes = Writes(pack)
        self._received = b""
        self._job: Job | None = None  # the request being served
        self._last_write: tuple[int, int, bytes] | None = None
        self._last_write_s = 0
        self._packets = b""  # of a write that spans several
        self._next_packet: tuple[int, int] | None = None  # its id and number

    @property
    def idle(self) -> bool:
        return not self._job and not self._received

    def note_pass_time(self, pass_ms: int) -> None:
        self._reads.pass_ms = pass_ms
        self._reads.worst_pass_ms = max(self._reads.worst_pass_ms, pass_ms)

    def step(self) -> bool:
        """Returns whether there was anything to do. Later requests wait in the UART's buffer."""
        self._line.pump()
        if self._job:
            try:
                next(self._job)
            except StopIteration:
                self._job = None
            return not self._job
        if not self._line.can_send:
            return False
        received = self._received or self._line.receive()
        self._received = b""
        for index, byte in enumerate(received):
            request = self._parser.feed(byte)
            if request:
                self._received, self._job = received[index + 1 :], self._serve(request)
                break
        return bool(received)

    def _serve(self, request: Frame) -> "Job":
        self._writes.after_reply = None
        try:
            if request.header & WRITE:
                yield from self._write(request)
                reply = Frame(request.header, request.sequence, b"").encode()
            else:
                reply = self._read(request)
        except Refusal as refusal:
            reply = _refuse(request, refusal)
        except SettingError as error:
            reply = _refuse(request, bad_setting(error))
        except OSError as error:
            self._pack.store.note_failure(error)
            reply = _refuse(request, Refusal(messages.STORAGE_FAILED))
        assert reply
        self._line.send(reply)
        after_reply = self._writes.after_reply
        if after_reply:
            while not self._line.sent_all:
                yield
            after_reply()

    def _read(self, request: Frame) -> bytes | None:
        message = _find(messages.READS, request)
        if message.query == messages.LOG_QUERY:
            return self._read_log(message, request)
        answer = getattr(self._reads, message.name)(*_unpack(message.query, request.data))
        if message.name == "identify":
            self._last_write = None  # a new host, whose sequence starts afresh
        return Frame(
            request.header, request.sequence, answer if message.tail == "s" else _pack(message, answer)
        ).encode()

    def _read_log(self, message: Message, request: Frame) -> bytes | None:
        if not request.data:
            return Frame(request.header, request.sequence, self._reads.log_info(message.name)).encode()
        number, packet = _unpack(message.query, request.data)
        data, record_bytes = self._reads.log_records(message.name, number)
        while True:
            reply = Frame(request.header, request.sequence, data + bytes((packet,))).encode()
            if reply:
                return reply
            data = data[:-record_bytes]  # too many escapes

    def _write(self, request: Frame) -> "Job":
        message = _find(messages.WRITES, request)
        uptime_s = self._pack.recorder.clock.uptime_s
        this_write = (request.header, request.sequence, request.data)
        if this_write == self._last_write and uptime_s - self._last_write_s <= _REPEAT_S:
            self._last_write_s = uptime_s
            return  # its acknowledgement was lost
        if message.tail:
            whole = self._collect(message, request.data)
            job = None if whole is None else getattr(self._writes, message.name)(whole)
        else:
            job = getattr(self._writes, message.name)(*_unpack("<" + message.layout, request.data))
        if job:
            yield from job
        if request.header & CHECKED:
            self._last_write, self._last_write_s = this_write, self._pack.recorder.clock.uptime_s

    def _collect(self, message: Message, data: bytes) -> bytes | None:
        """The whole message, once its last packet has come."""
        if not data:
            raise Refusal(WRONG_SIZE)
        number = data[-1] & ~LAST_PACKET
        expected, earlier = self._next_packet, self._packets if number else b""
        self._next_packet, self._packets = None, b""
        if number and (message.id, number) != expected:
            raise not_now("out_of_order")
        packets = earlier + data[:-1]
        if len(packets) > messages.MAX_WRITE_BYTES:
            raise Refusal(WRONG_SIZE)
        if data[-1] & LAST_PACKET:
            return packets
        self._next_packet, self._packets = (message.id, number + 1), packets
        return None


def _find(table: "Sequence[Message]", request: Frame) -> Message:
    for message in table:
        if message.id == request.header & ID_MASK:
            return message
    raise Refusal(messages.UNKNOWN_MESSAGE)


def _refuse(request: Frame, refusal: Refusal) -> bytes | None:
    data = bytes((request.header & ID_MASK, refusal.reason)) + refusal.detail
    return Frame(request.header & ~ID_MASK, request.sequence, data).encode()


def _unpack(layout: str, data: bytes) -> tuple[int, ...]:
    if len(data) != struct.calcsize(layout):
        raise Refusal(WRONG_SIZE)
    return struct.unpack(layout, data)


def _pack(message: Message, values: "Sequence[int | None]") -> bytes:
    """The values are the fields in order, followed by the items of the tail."""
    letters = message.layout + message.tail * (len(values) - len(message.layout))
    return b"".join(_pack_number(letter, value) for letter, value in zip(letters, values))


def _pack_number(letter: str, value: int | None) -> bytes:
    """A number too large for its field is held at the field's end."""
    if value is None:
        return bytes(struct.calcsize("<" + letter) - 1) + b"\x80"
    top = _FIELD_TOPS[letter]
    return struct.pack("<" + letter, max(-top if letter.islower() else 0, min(value, top)))
