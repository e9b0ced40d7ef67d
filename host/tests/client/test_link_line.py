"""Connecting, retrying and refusals, against scripted devices and real pseudo-terminals."""

import os
import socket
import struct
import sys
from types import SimpleNamespace

import pytest
import serial

from host.tests.client.lines import ScriptedPort, scripted_board
from ubms_host import Battery, LinkError, Refused, UbmsError, list_ports
from ubms_host.link import payloads, ports
from ubms_host.link.frames import Frame, Parser
from ubms_host.link.line import Line

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs pseudo-terminals")


@pytest.fixture
def terminal():
    ends = os.openpty()
    yield os.ttyname(ends[1])
    for end in ends:
        os.close(end)


@pytest.mark.parametrize(
    ("port", "message"),
    [
        (ScriptedPort(), "No answer on scripted at any baud rate"),
        (ScriptedPort(lambda sent: sent), "echoes"),
        (ScriptedPort(chatter=b"$GPGGA,123519,4807.038,N*47\r\n"), "not in the ubms protocol"),
        (ScriptedPort(chatter=Frame(2, b"1234").encode()), "not in the ubms protocol"),
        (scripted_board(identity=b"acme\x01meter"), "not a ubms board"),
        (scripted_board(identity=b"ubms\x02pico 9.0"), "speaks protocol 2.*Update"),
    ],
)
def test_other_devices_are_named_soon_and_get_no_write(port, message):
    with pytest.raises(LinkError, match=message):
        Battery(port)
    assert port.time_s < 8
    assert {(frame.id, frame.write) for frame in Parser().feed(b"".join(port.sent))} == {(17, False)}


def test_probe_never_holds_ctrl_c_or_ctrl_d(monkeypatch):
    for first_sequence in range(256):
        monkeypatch.setattr("random.randrange", lambda _, first=first_sequence: first)
        port = scripted_board()
        Battery(port, clock=None)
        assert not {3, 4} & set(port.sent[0])


def test_a_boards_name_cannot_drive_the_terminal():
    battery = Battery(scripted_board(identity=b"ubms\x01my \x1b[2Jboard 1.0"), clock=None)
    assert (battery.identity.board, battery.identity.version) == ("my ?[2Jboard", "1.0")


@pytest.mark.parametrize(
    ("clock", "dates"), [(lambda: 1.8e9, [1_800_000_000]), (lambda: 86.0, []), (None, [])]
)
def test_the_date_is_given_only_from_a_clock_that_is_set(clock, dates):
    port = scripted_board()
    Battery(port, clock=clock)
    writes = [frame for frame in Parser().feed(b"".join(port.sent)) if frame.write]
    assert [int.from_bytes(frame.data, "little") for frame in writes] == dates


def test_a_repeated_write_is_the_same_frame():
    answers = iter([None, None, b""])
    port = scripted_board(lambda request: next(answers))
    Battery(port, clock=None).reset_faults()
    assert port.sent[1:] == [port.sent[1]] * 3


def test_a_new_write_never_looks_like_the_last_one():
    port = scripted_board()
    line = Line(port, "port")
    line.exchange([Frame(6, write=True)])
    line.exchange([Frame(2)] * 255)
    line.exchange([Frame(6, write=True)])
    assert port.sent[0] != port.sent[-1]


def test_an_overtaken_read_is_sent_again_without_waiting():
    lost = {b"\x03"}
    port = scripted_board(lambda request: lost.remove(request.data) if request.data in lost else request.data)
    line = Line(port, "port")
    replies = line.exchange([Frame(25, bytes([index])) for index in range(20)])
    assert [reply.data[0] for reply in replies] == list(range(20))
    assert line.retries == 1
    assert port.time_s < 0.2  # 20 replies of 7 bytes take 0.16 s


def test_a_late_reply_is_not_taken_for_the_next_request():
    port = scripted_board(lambda request: request.data)
    line = Line(port, "port")
    line.exchange([Frame(25, b"old")])
    port.unread = port.sent[0]
    assert line.exchange([Frame(25, b"new")])[0].data == b"new"


def test_a_line_that_carries_only_noise_is_given_up():
    port = scripted_board()
    battery = Battery(port, clock=None)
    port.answer = lambda sent: b"\xfe\x05junk"
    with pytest.raises(LinkError, match="too noisy"):
        battery.status()


@pytest.mark.parametrize(
    ("data", "cause", "text"),
    [
        (b"\x07\x01", "unknown_message", "update the older one"),
        (
            b"\x07\x03" + struct.pack("<BBiB", 4, 2, 4230, 14),
            "out_of_range",
            "charge_mv must be at most 4230",
        ),
        (b"\x07\x03" + struct.pack("<BBiB", 120, 4, 0, 0x7F), "out_of_range", "out of range"),
        (b"\x0d\x03bad CRC", "out_of_range", "bad CRC"),
        (b"\x07\x04\x01", "not_idle", "must be idle"),
        (b"\x07\x04\x63", "unknown_99", "cannot do this now"),
        (b"\x07\x05", "storage_failed", "write-protect"),
        (b"\x07\x09", "unknown", "reason 9"),
    ],
)
def test_refusals_are_explained(data, cause, text):
    with pytest.raises(Refused, match=text) as caught:
        payloads.accepted(Frame(0, data))
    assert caught.value.cause == cause


def test_replies_may_grow_but_not_shrink():
    assert payloads.unpack("current", Frame(2, struct.pack("<iH", -7, 1))) == {"current_ma": -7}
    assert payloads.unpack("current", Frame(2, b"\0\0\0\x80")) == {"current_ma": None}
    for name, data in (("current", b"\0\0"), ("cells", bytes(6))):
        with pytest.raises(UbmsError, match="wrong size"):
            payloads.unpack(name, Frame(2, data))


def test_the_largest_write_fits_its_frames_whatever_it_holds():
    packets = payloads.write_requests("model", b"\xff" * 1200)
    assert b"".join(packet.data[:-1] for packet in packets) == b"\xff" * 1200
    assert [packet.data[-1] for packet in packets] == [*range(46), 0x80 | 46]
    assert all(len(Frame(13, packets[0].data, True, sequence).encode()) <= 64 for sequence in range(256))
    with pytest.raises(UbmsError, match="1201 bytes"):
        payloads.write_requests("model", bytes(1201))
    with pytest.raises(UbmsError, match="does not fit"):
        payloads.write_requests("history_interval", 70_000)


@posix_only
def test_a_pseudo_terminal_opens_again_and_again(terminal):
    for _ in range(3):
        port = ports.open_port(terminal)
        port.timeout, port.baudrate = 0.01, 19200
        assert port.read(1) == b""
        port.close()


def test_a_port_that_has_parity_gets_8o1():
    port = ports.open_port("loop://")
    assert (port.baudrate, port.bytesize, port.parity, port.stopbits) == (9600, 8, "O", 1)


@posix_only
def test_a_busy_port(terminal):
    with serial.Serial(terminal, exclusive=True), pytest.raises(LinkError, match="in use by another program"):
        Battery(terminal)


@posix_only
def test_what_is_not_a_port(tmp_path):
    (tmp_path / "notes").write_text("keep me")
    for path, message in (
        ("gone", "There is no port"),
        ("notes", "not a serial port"),
        (".", "not a serial"),
    ):
        with pytest.raises(LinkError, match=message):
            Battery(tmp_path / path)
    assert (tmp_path / "notes").read_text() == "keep me"


@posix_only
def test_a_forbidden_port(terminal, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    with monkeypatch.context() as patch, pytest.raises(LinkError, match=r"No permission.*dialout"):
        patch.setattr(os, "open", refuse)  # root may open anything
        Battery(terminal)


def test_bad_urls():
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        with pytest.raises(LinkError, match=r"Cannot connect.*refused"):
            Battery(f"socket://127.0.0.1:{not_listening.getsockname()[1]}")
    with pytest.raises(LinkError, match="not a usable pyserial URL"):
        Battery("nonsense://")
    with pytest.raises(LinkError, match="echoes"):
        Battery("loop://")


def test_usb_ports_are_listed_first_and_a_console_is_marked(monkeypatch):
    def found(device, vid=None, pid=None):
        return SimpleNamespace(device=device, description="n/a", vid=vid, pid=pid, serial_number=None)

    listed = [found("ttyS0"), found("ttyUSB0", 0x0403, 0x6001), found("ttyACM0", 0x2E8A, 5)]
    monkeypatch.setattr(ports, "comports", lambda: listed)
    assert [(info.port, info.usb_id, info.micropython_console) for info in list_ports()] == [
        ("ttyACM0", "2e8a:0005", True),
        ("ttyUSB0", "0403:6001", False),
        ("ttyS0", None, False),
    ]
