"""Damaged frames, bursts and baud rates."""

import random
import struct

import pytest

from ubms.storage.settings import BAUD_RATES

READ_CURRENT = bytes.fromhex("FE C3 02 02")


def replies_to(rig, wire):
    """What the board answers to these bytes: all that comes before its reply to a good frame behind them."""
    line, marker = rig.battery.line, rig.frame(3)
    rig.battery.read("current")
    line.send(wire + marker.encode())
    replies = []
    for reply in line.listen(2):
        if (reply.id, reply.sequence) == (marker.id, marker.sequence):
            return replies
        replies.append(reply)
    pytest.fail(f"no answer to a good frame after {wire.hex(' ')}")


@pytest.mark.parametrize(
    "wire",
    [
        "FE C3 02 03",
        "FE 83 02 02",
        "FE C3 02",
        "FE",
        "FE 05 82 07 10 13",
        "FE 05 02 FF 03 02",
        "FE C4 02 02 FF",
    ],
    ids=["xor", "length_crc", "cut_short", "start_alone", "crc", "bad_escape", "ends_in_escape"],
)
def test_a_damaged_frame_is_counted_and_not_answered(rig, battery, wire):
    before = battery.diagnostics().frame_errors
    assert replies_to(rig, bytes.fromhex(wire)) == []
    assert battery.diagnostics().frame_errors == before + 1


def test_no_flipped_bit_of_a_write_is_applied(rig, battery, checked):
    wire = rig.frame(5, struct.pack("<H", 1234), True, checked).encode()
    for index in range(len(wire)):
        flips = (wire[:index] + bytes([wire[index] ^ 1 << bit]) + wire[index + 1 :] for bit in range(8))
        assert replies_to(rig, b"".join(flips)) == []
    assert battery.settings().values == rig.settings


def test_frames_are_found_between_junk(rig):
    noise = random.Random(1)
    wire = b"".join(noise.randbytes(20).replace(b"\xfe", b"") + READ_CURRENT for _ in range(8))
    assert [reply.id for reply in replies_to(rig, wire)] == [2] * 8


def test_a_burst_is_answered_in_order(rig):
    requests = [rig.frame(1 + index % 14) for index in range(28)]
    replies = replies_to(rig, b"".join(request.encode() for request in requests))
    assert [(reply.id, reply.sequence) for reply in replies] == [
        (sent.id, sent.sequence) for sent in requests
    ]


def test_the_board_never_speaks_first(rig, battery):
    assert replies_to(rig, b"") == []
    assert list(battery.line.listen(0.3)) == []


def test_every_baud_rate(rig, battery, port):
    if port.startswith("socket:"):
        pytest.skip("needs a port whose baud rate the host can set")
    for rate in BAUD_RATES:
        rig.configure_or_skip(baud=rate)
        assert battery.line.baud == rate
        assert battery.settings().values == rig.settings | {"baud": rate}
