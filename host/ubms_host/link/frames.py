"""Frames on the wire. Written apart from the firmware's, so that the two check each other."""

from dataclasses import dataclass
from functools import reduce
from operator import xor

import crcmod.predefined

START = b"\xfe"
WRITE, CHECKED, ID_MASK = 0x40, 0x80, 0x3F  # bits of the header
_MIN_LENGTH, _MAX_LENGTH = 3, 63

_crc16 = crcmod.predefined.mkCrcFun("crc-ccitt-false")


@dataclass(frozen=True)
class Frame:
    id: int
    data: bytes = b""
    write: bool = False
    sequence: int | None = None  # None makes it a plain frame

    def encode(self) -> bytes:
        header = self.id | WRITE * self.write
        start = [header] if self.sequence is None else [header | CHECKED, self.sequence]
        body = bytes(start) + self.data
        escaped = _escape(body + _check(body))
        if len(escaped) >= _MAX_LENGTH:
            raise ValueError(f"{len(self.data)} bytes of data and their escapes do not fit a frame")
        return START + bytes([_length_byte(len(escaped) + 1)]) + escaped


class Parser:
    """Picks the good frames out of a stream of bytes, and counts the damaged ones."""

    def __init__(self) -> None:
        self.damaged = 0
        self._unfinished = b""  # from its start byte on

    @property
    def missing_bytes(self) -> int:
        """The fewest bytes that could complete a frame."""
        length = self._unfinished[1] & _MAX_LENGTH if len(self._unfinished) > 1 else _MIN_LENGTH
        return 1 + length - len(self._unfinished)

    def feed(self, received: bytes) -> list[Frame]:
        pieces = (self._unfinished + received).split(START)[1:]
        self._unfinished = START + pieces.pop() if pieces and _may_grow(pieces[-1]) else b""
        frames = [frame for frame in map(_decode, pieces) if frame]
        self.damaged += len(pieces) - len(frames)
        return frames


def _length_byte(length: int) -> int:
    # x³ is 1 modulo x² + x + 1, so the remainders of x², x³, x⁴… repeat as 3, 1, 2.
    remainder = reduce(xor, ((3, 1, 2)[bit % 3] for bit in range(6) if length >> bit & 1), 0)
    return (remainder ^ 1) << 6 | length


_LENGTHS = {_length_byte(length): length for length in range(_MIN_LENGTH, _MAX_LENGTH + 1)}


def _escape(body: bytes) -> bytes:
    return body.replace(b"\xff", b"\xff\x02").replace(b"\xfe", b"\xff\x01")


def _check(body: bytes) -> bytes:
    if body[0] & CHECKED:
        return int(_crc16(body)).to_bytes(2, "big")
    return bytes([reduce(xor, body)])


def _may_grow(piece: bytes) -> bool:
    return not piece or len(piece) < _LENGTHS.get(piece[0], 0)


def _decode(piece: bytes) -> Frame | None:
    """The frame in the bytes that follow a start byte."""
    if _may_grow(piece) or piece[0] not in _LENGTHS:
        return None
    escaped = piece[1 : _LENGTHS[piece[0]]]
    body = escaped.replace(b"\xff\x01", b"\xfe").replace(b"\xff\x02", b"\xff")
    size = 2 if body[0] & CHECKED else 1  # of the check, and of the header with its sequence
    if _escape(body) != escaped or len(body) < 2 * size or _check(body[:-size]) != body[-size:]:
        return None
    sequence = body[1] if body[0] & CHECKED else None
    return Frame(body[0] & ID_MASK, body[size:-size], bool(body[0] & WRITE), sequence)
