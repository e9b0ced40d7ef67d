"""The host's framing, against the protocol's vectors and the firmware's framing."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ubms.link import frames as firmware_frames
from ubms_host.link.frames import Frame, Parser

MINUS_1501 = (-1501).to_bytes(4, "little", signed=True)
VECTORS = [
    (Frame(2), "FE C3 02 02"),
    (Frame(2, MINUS_1501), "FE 49 02 23 FA FF 02 FF 02 DB"),
    (Frame(2, sequence=7), "FE 05 82 07 10 12"),
    (Frame(2, MINUS_1501, sequence=7), "FE 0B 82 07 23 FA FF 02 FF 02 A3 AA"),
    (Frame(1, (2558).to_bytes(4, "little"), write=True), "FE 88 41 FF 01 09 00 00 B6"),
    (Frame(1, write=True), "FE C3 41 41"),
    (Frame(0, bytes([40, 1])), "FE 05 00 28 01 29"),
]

payloads = st.lists(st.sampled_from([0, 1, 2, 0xFE, 0xFF]) | st.integers(0, 255), max_size=26).map(bytes)
checked_frames = st.builds(Frame, st.integers(0, 63), payloads, st.booleans(), st.integers(0, 255))
any_frames = checked_frames | st.builds(Frame, st.integers(0, 63), payloads, st.booleans())


@pytest.mark.parametrize(("frame", "wire"), VECTORS)
def test_vectors(frame, wire):
    assert frame.encode() == bytes.fromhex(wire)
    assert Parser().feed(bytes.fromhex(wire)) == [frame]


def test_longest_frames():
    assert Frame(1, bytes(59)).encode()[1] == 0xBE
    assert Frame(1, bytes(60)).encode()[1] == 0x7F
    with pytest.raises(ValueError, match="do not fit"):
        Frame(1, bytes(59) + b"\xff").encode()


@given(st.lists(st.tuples(st.binary(max_size=20), any_frames), max_size=5), st.integers(1, 70))
def test_frames_are_found_between_junk_however_the_stream_is_cut(items, step):
    stream = b"".join(junk.replace(b"\xfe", b"") + frame.encode() for junk, frame in items)
    parser = Parser()
    found = [
        frame for start in range(0, len(stream), step) for frame in parser.feed(stream[start : start + step])
    ]
    assert found == [frame for _, frame in items]
    assert parser.damaged == 0


@given(checked_frames)
def test_no_flipped_bit_or_cut_passes_or_harms_the_next_frame(frame):
    wire, following = frame.encode(), Frame(5, b"next", sequence=1)
    number = int.from_bytes(wire)
    flipped = [(number ^ 1 << bit).to_bytes(len(wire)) for bit in range(8 * len(wire))]
    for damaged in flipped + [wire[:size] for size in range(1, len(wire))]:
        found = Parser().feed(damaged + following.encode())
        assert [frame for frame in found if frame.sequence is not None] == [following]


@given(
    st.lists(any_frames.map(Frame.encode) | st.binary(max_size=9) | st.just(b"\xfe\xc4\x02\xff"), max_size=9)
)
def test_host_and_firmware_read_any_stream_alike(pieces):
    stream = b"".join(pieces) + Frame(2).encode()
    theirs, ours = firmware_frames.Parser(), Parser()
    expected = [frame.encode() for frame in map(theirs.feed, stream) if frame]
    assert [frame.encode() for frame in ours.feed(stream)] == expected
    assert ours.damaged == theirs.errors


@given(any_frames)
def test_parser_never_asks_for_bytes_beyond_the_frame(frame):
    wire, parser, found = frame.encode(), Parser(), []
    while not found:
        wanted = parser.missing_bytes
        assert 0 < wanted <= len(wire)
        found, wire = parser.feed(wire[:wanted]), wire[wanted:]
