"""The firmware's framing, against the protocol's published examples."""

import random
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ubms.link import messages
from ubms.link.frames import CHECKED, Frame, Parser, crc16, length_byte

EXAMPLES = [
    ("FE C3 02 02", 0x02, 0, b""),
    ("FE 49 02 23 FA FF 02 FF 02 DB", 0x02, 0, struct.pack("<i", -1501)),
    ("FE 05 82 07 10 12", 0x82, 7, b""),
    ("FE 0B 82 07 23 FA FF 02 FF 02 A3 AA", 0x82, 7, struct.pack("<i", -1501)),
    ("FE 88 41 FF 01 09 00 00 B6", 0x41, 0, struct.pack("<I", 2558)),
    ("FE C3 41 41", 0x41, 0, b""),
    ("FE 05 00 28 01 29", 0x00, 0, bytes((40, 1))),
]


def parse(wire, parser=None):
    parser = parser or Parser()
    frames = [parser.feed(byte) for byte in wire]
    return [(frame.header, frame.sequence, frame.data) for frame in frames if frame]


@pytest.mark.parametrize(("wire", "header", "sequence", "data"), EXAMPLES)
def test_examples(wire, header, sequence, data):
    assert Frame(header, sequence, data).encode() == bytes.fromhex(wire)
    assert parse(bytes.fromhex(wire)) == [(header, sequence, data)]


def test_check_values():
    assert crc16(b"123456789") == 0x29B1
    assert [length_byte(length) for length in (3, 4, 5, 62, 63)] == [0xC3, 0xC4, 0x05, 0xBE, 0x7F]
    assert not {length_byte(length) for length in range(3, 64)} & {0xFE, 0xFF}


@given(st.integers(0, 255), st.integers(0, 255), st.binary(max_size=26), st.binary(max_size=30))
def test_a_frame_survives_any_junk_before_it(header, sequence, data, junk):
    sequence = sequence if header & CHECKED else 0
    wire = Frame(header, sequence, data).encode()
    assert wire.count(0xFE) == 1
    assert parse(junk + wire)[-1] == (header, sequence, data)


def test_no_one_or_two_flipped_bits_pass_in_a_checked_frame():
    wire = bytes.fromhex("FE 0B 82 07 23 FA FF 02 FF 02 A3 AA")
    good = int.from_bytes(wire)
    for first in range(8 * len(wire)):
        for second in range(first + 1):
            damaged = (good ^ (1 << first | 1 << second)).to_bytes(len(wire))
            assert not [frame for frame in parse(damaged) if frame[0] & CHECKED]


@pytest.mark.parametrize(
    "wire",
    ["FE C3 02 03", "FE 83 02 02", "FE 42 00", "FE C4 02 FF 03", "FE C4 02 02 FF", "FE 05 82", "FE C3 FF 01"],
)
def test_a_damaged_frame_is_counted_once_and_the_next_gets_through(wire):
    parser = Parser()
    assert parse(bytes.fromhex(wire + " FE C3 02 02"), parser) == [(2, 0, b"")]
    assert parser.errors == 1


def test_random_bytes_raise_nothing_and_are_counted():
    parser = Parser()
    parse(random.Random(1).choices((0xFE, 0xFF, 1, 2, 0xC3, 0xC4, 5, 0x82), k=50_000), parser)
    assert parser.errors > 1000


def test_too_long_a_frame_is_not_encoded():
    assert len(Frame(2, 0, bytes(60)).encode()) == 64
    assert Frame(2, 0, bytes(61)).encode() is None
    assert Frame(2, 0, b"\xfe" * 31).encode() is None


@pytest.mark.parametrize("message", [m for m in messages.READS + messages.WRITES if m.tail != "s"], ids=str)
def test_every_message_fits_however_many_escapes_it_needs(message):
    tail = {"": "", "H": "H" * 15, "i": "i" * messages.SETTINGS_PER_READ}[message.tail]
    layout = "<" + message.layout + tail
    escaped = 2 * struct.calcsize(layout) - layout.count("H")  # a u16 is sent up to 0x8000
    assert 2 + 2 + escaped + 4 <= 63  # length and header, sequence, data, CRC
