"""The UART server, byte by byte, and the settings behind it."""

import random
import struct

import pytest

from ubms.control.preset_models import preset_model
from ubms.link.frames import Frame, Parser
from ubms.storage import layout, settings
from ubms_host.boards import load_board
from ubms_host.link.payloads import Refused

PICO = load_board("pico")[0]
READ, WRITE, CHECKED = 0x00, 0x40, 0x80


def send(rig, wire, wait_s=0.5):
    rig.port.write(wire)
    rig.advance(wait_s)
    return rig.port.read(rig.port.in_waiting)


def frames_in(wire):
    return list(filter(None, map(Parser().feed, wire)))


def ask(rig, header, data=b"", sequence=0):
    (reply,) = frames_in(send(rig, Frame(header, sequence, data).encode()))
    return reply


def settings_writes(rig):
    return sum(rig["eeprom_page_writes"][: layout.area("24LC256", "settings")[1]])


@pytest.mark.parametrize(
    ("request_hex", "reply_hex"),
    [
        ("FE C3 02 02", "FE 49 02 23 FA FF 02 FF 02 DB"),
        ("FE 05 82 07 10 12", "FE 0B 82 07 23 FA FF 02 FF 02 A3 AA"),
        ("FE 88 41 FF 01 09 00 00 B6", "FE C3 41 41"),
        ("FE C3 28 28", "FE 05 00 28 01 29"),
    ],
)
def test_the_protocols_examples(start, request_hex, reply_hex):
    rig = start(board={"afe_current_error_pct": 0}, load_a=1.501)
    replies = [send(rig, bytes.fromhex(request_hex)) for _ in range(12)]  # the reading has a count of noise
    assert bytes.fromhex(reply_hex) in replies


def test_the_reference_designs_messages_have_their_fixed_layouts(start):
    rig = start(
        board={"afe_gain_uv": 380, "afe_offset_mv": -5}, force_mv=[3700] * 4, temperature_c=-5, adapter_v=24
    )

    def read(message_id, fields):
        return struct.unpack("<" + fields, ask(rig, message_id).data)

    assert read(1, "BH4H") == pytest.approx((4, 0, 3700, 3700, 3700, 3700), abs=2)
    assert read(3, "h") == pytest.approx((-50,), abs=8)
    assert read(4, "I") == pytest.approx((24_000,), rel=0.02)
    permille, left_mah = read(5, "HI")
    assert left_mah == pytest.approx(2.5 * permille, abs=5)
    assert (read(6, "IIH"), read(7, "I"), read(8, "4H")) == ((2500, 2500, 1000), (0,), (0, 0, 0, 0))
    assert (read(9, "IHh"), read(10, "3H")) == ((22_000, 380, -5), (4200, 4250, 2800))
    assert read(11, "4I") == pytest.approx((2500, 100, 4550, 9090), abs=5)
    assert (read(12, "4b"), read(13, "I")) == ((45, 0, 60, -20), (0x10,))
    assert read(14, "5H") == (60, 0x8000, 0x8000, 0x8000, 0x8000)
    assert ask(rig, 17).data.startswith(b"ubms\x01")


def test_writing_the_voltage_limits_moves_the_release_levels(start):
    rig = start()
    assert ask(rig, WRITE | 2, struct.pack("<3H", 4100, 4150, 3000)).data == b""
    values = rig.battery.settings().values
    assert (values["ov_release_mv"], values["uv_release_mv"]) == (4000, 3300)


@pytest.mark.parametrize(
    ("header", "data", "reason"),
    [
        (WRITE | 39, b"", 1),
        (READ | 0, b"", 1),
        (READ | 2, b"\0", 2),
        (WRITE | 1, b"\0", 2),
        (WRITE | 5, struct.pack("<H", 5), 3),
        (WRITE | 1, struct.pack("<I", 2**32 - 1), 3),
        (WRITE | 11, b"oops", 3),
        (WRITE | 7, b"\x02\0\0\0\0\x81", 4),
    ],
)
@pytest.mark.parametrize("form", [0, CHECKED])
def test_refusals(start, form, header, data, reason):
    reply = ask(start(), form | header, data, sequence=9 if form else 0)
    assert (reply.header, *reply.data[:2]) == (form | header & WRITE, header & 0x3F, reason)


def test_a_request_that_loses_only_its_start_to_the_wake_up_is_answered(start):
    rig = start(warm_up_s=40.5)
    assert rig["asleep"] and ask(rig, 17).data.startswith(b"ubms")


def test_a_repeated_checked_write_acts_once(start):
    rig = start()
    first = (CHECKED | WRITE | 5, struct.pack("<H", 10), 3)
    ask(rig, *first)
    ask(rig, WRITE | 5, struct.pack("<H", 20))
    assert ask(rig, *first).data == b""
    assert ask(rig, 14).data[0] == 20
    ask(rig, *first[:2], sequence=4)
    assert ask(rig, 14).data[0] == 10


@pytest.mark.parametrize("scenario", [{}, {"settings": {"preset": "none"}}, {"board": {"eeprom": "none"}}])
def test_every_good_frame_gets_one_answer_whatever_it_holds(start, scenario):
    rig, rng = start(**scenario), random.Random(1)
    for message_id in range(42):
        for header in (message_id, CHECKED | WRITE | message_id):
            for size in (0, 1, 2, 3, 4, 6, 16):
                data = bytes(rng.choice((0, 1, 2, 0x80, 0xFF, rng.randrange(256))) for _ in range(size))
                rig.port.write(Frame(header, rng.randrange(256) if header & CHECKED else 0, data).encode())
            rig.advance(1.5)
            assert len(frames_in(rig.port.read(rig.port.in_waiting))) == 7


BAD_SETTINGS = [{"capacity_mah": 0}, {"shunt_uohm": 0}, {"cells": 6}, {"ov_release_mv": 4300}]


@pytest.mark.parametrize("bad", BAD_SETTINGS)
def test_a_bad_setting_is_refused_and_nothing_is_stored(start, bad):
    rig = start()
    ((name, value),) = bad.items()
    changes = struct.pack("<BiBi", settings.key_of("charge_ma"), 1000, settings.key_of(name), value)
    with pytest.raises(Refused, match=name):
        rig.battery.write("settings", changes)
    assert (rig.battery.settings().values["charge_ma"], settings_writes(rig)) == (2500, 0)


@pytest.mark.parametrize("bad", BAD_SETTINGS)
def test_a_bad_setting_in_the_eeprom_leaves_the_outputs_off_until_it_is_repaired(start, bad):
    good = settings.initial_values(PICO, "nmc", {})
    rig = start(image=layout.image_with_settings("24LC256", good | bad), adapter_v=24, warm_up_s=20)
    status = rig.battery.status()
    assert (status.mode, status.reason, rig.fets, rig["loop_ticks"]) == (
        "unconfigured",
        "bad_settings",
        (0, 0),
        0,
    )
    rig.battery.configure({name: good[name] for name in bad})
    rig.advance_until(3, fw_charger="cc")


@pytest.mark.parametrize("blank", ["ff", "zero", "random"])
def test_a_new_board_waits_for_a_preset(start, blank):
    rig = start(board={"eeprom_blank": blank}, settings={"preset": "none"}, pack={"model": "lfp"}, load_a=1)
    status = rig.battery.status()
    assert (status.mode, status.soc_pct, status.faults, rig.fets) == ("unconfigured", None, [], (0, 0))
    with pytest.raises(Refused, match="preset"):
        rig.battery.configure(cells=4)
    rig.battery.preset("lfp")
    rig.power_cycle()
    assert (rig["current_a"], rig.battery.trip_levels().ov_trip_mv) == (-1, pytest.approx(3647, abs=3))


def test_the_same_setting_again_and_plain_reboots_write_no_settings(start):
    rig = start()
    rig.battery.configure(charge_ma=2000)
    once = settings_writes(rig)
    for _ in range(100):
        rig.battery.configure(charge_ma=2000)
    for _ in range(100):
        rig.power_cycle(0.1, 0.8)
    assert settings_writes(rig) == once <= 4


def test_a_host_that_keeps_changing_a_setting_is_refused_before_it_wears_the_chip(start):
    rig = start()
    with pytest.raises(Refused, match="too many writes"):
        for count in range(210):
            rig.battery.set_history_interval(10 + count)
    assert count >= 200
    rig.advance(180)
    rig.battery.set_history_interval(7)


def test_a_power_cut_in_a_save_leaves_the_old_or_the_new_settings(start):
    rig = start()
    assert rig.battery.identity
    held = (2500, 100)
    for cut in range(1, 150, 6):
        wanted = (1000 + cut, 50 + cut)
        rig.apply(eeprom_cut_at_byte=cut)
        send(rig, Frame(WRITE | 3, 0, struct.pack("<4I", *wanted, 4000, 8000)).encode())
        rig.hold(2, eeprom_cut_at_byte=0, mcu="reset")
        found = struct.unpack("<4I", ask(rig, 11).data)[:2]
        assert found in (held, wanted) and rig["fw_mode"] != "unconfigured"
        held = found


def test_without_an_eeprom_settings_go_to_flash_but_only_while_idle(start):
    rig = start(board={"eeprom": "none"}, load_a=1)
    with pytest.raises(Refused, match="idle"):
        rig.battery.configure(charge_ma=1000)
    rig.hold(1, load_a=0)
    rig.battery.configure(charge_ma=1000)
    rig.power_cycle()
    assert rig.battery.settings().values["charge_ma"] == 1000
    assert rig.battery.status().warnings == ["no_eeprom"]


def test_a_model_of_another_chemistry_is_passed_over_after_a_change_of_preset(start):
    rig = start()
    rig.battery.upload_model(bytes(preset_model("nmc")._words))
    assert rig.battery.model_bytes()
    rig.battery.preset("lfp")
    assert not rig.battery.model_bytes()


def test_fewer_cells_can_be_set_while_running(start):
    rig = start(pack={"cells": 3}, settings={"cells": 5})
    assert "dead_cell" in rig.faults
    rig.battery.configure(cells=3)
    assert len(rig.battery.status().cells_mv) == 3
    rig.advance_until(15, charge_fet=1, discharge_fet=1)
    assert rig["fw_soc_pct"] == pytest.approx(50, abs=8)
