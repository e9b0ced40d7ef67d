"""The frame around each message: start byte, length, escapes and checks."""

START = 0xFE
_ESCAPE = 0xFF
MAX_WIRE_BYTES = 63  # after the start byte

# Bits of the header; the rest is the message id.
WRITE, CHECKED, ID_MASK = 0x40, 0x80, 0x3F


class Frame:
    def __init__(self, header: int, sequence: int, data: bytes) -> None:
        self.header = header
        self.sequence = sequence  # only checked frames carry it
        self.data = data

    def encode(self) -> bytes | None:
        """The bytes on the wire, or None if they would not fit a frame."""
        if self.header & CHECKED:
            body = bytes((self.header, self.sequence)) + self.data
            body += crc16(body).to_bytes(2, "big")
        else:
            body = bytes((self.header,)) + self.data
            body += bytes((_xor(body),))
        body = body.replace(b"\xff", b"\xff\x02").replace(b"\xfe", b"\xff\x01")
        if len(body) >= MAX_WIRE_BYTES:
            return None
        return bytes((START, length_byte(len(body) + 1))) + body


class Parser:
    """Finds the good frames in a stream of bytes, and counts the damaged ones."""

    def __init__(self) -> None:
        self.errors = 0
        self._body = bytearray(MAX_WIRE_BYTES)
        self._size = 0
        self._missing = 0  # wire bytes; 0 between frames, -1 before the length byte
        self._escaped = False

    def feed(self, byte: int) -> Frame | None:
        if byte == START:
            if self._missing:
                self.errors += 1
            self._missing, self._size, self._escaped = -1, 0, False
        elif self._missing < 0:
            length = byte & 0x3F
            self._missing = length - 1
            if length < 3 or byte != length_byte(length):
                self._drop()
        elif self._missing:
            self._missing -= 1
            if self._escaped and byte not in (1, 2):
                self._drop()
                return None
            if byte != _ESCAPE:
                self._body[self._size] = byte + 0xFD if self._escaped else byte
                self._size += 1
            self._escaped = byte == _ESCAPE
            if not self._missing:
                return self._finish()
        return None

    def _finish(self) -> Frame | None:
        body = bytes(self._body[: self._size])
        if not self._escaped:
            if body[0] & CHECKED:
                if len(body) >= 4 and crc16(body) == 0:
                    return Frame(body[0], body[1], body[2:-2])
            elif len(body) >= 2 and _xor(body) == 0:
                return Frame(body[0], 0, body[1:-1])
        self._drop()
        return None

    def _drop(self) -> None:
        self.errors += 1
        self._missing = 0


def length_byte(length: int) -> int:
    remainder = length << 2
    for shift in range(5, -1, -1):
        if remainder & 4 << shift:
            remainder ^= 0b111 << shift
    return (remainder ^ 1) << 6 | length


def crc16(data: bytes) -> int:
    """Polynomial 0x1021 from 0xFFFF, a byte at a time without a table."""
    crc = 0xFFFF
    for byte in data:
        top = crc >> 8 ^ byte
        top ^= top >> 4
        crc = (crc << 8 ^ top << 12 ^ top << 5 ^ top) & 0xFFFF
    return crc


def _xor(data: bytes) -> int:
    check = 0
    for byte in data:
        check ^= byte
    return check
