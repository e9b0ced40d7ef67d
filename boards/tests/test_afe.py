"""The twin's BQ769x0 against the datasheet's tables and examples."""

import crcmod.predefined
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from boards.tests.support import Rig
from sim.errors import Violation
from sim.sensors import wired_inputs

STAT, CTRL1, CTRL2 = 0x00, 0x04, 0x05
crc8 = crcmod.predefined.mkCrcFun("crc-8")


def crc_rig(address):
    return Rig() if address is None else Rig({"cells": 6}, afe="BQ7693003" if address == 8 else "BQ7693007")


def measuring(pack=None, **board):
    rig = Rig(pack, **board).close_fets()
    rig.write(0x09, 0xBF, 0x99)  # 4.30 V and 2.50 V
    rig.write(CTRL1, 0x18)
    rig.write(CTRL2, 0x43)
    return rig


@pytest.mark.parametrize(
    ("address", "cc_cfg", "trips", "reply", "vc1"),
    [(0x08, "0B197A", "09BF2B99C6", "190D", "1F1F1070"), (0x18, "0B1939", "09BF6899C6", "19A3", "1FB11070")],
)
def test_crc_examples(address, cc_cfg, trips, reply, vc1):
    rig = crc_rig(address)
    assert rig.port.address == address
    assert rig.send(bytes.fromhex(cc_cfg)) == 3
    assert rig.send(bytes.fromhex(trips)) == 5
    assert rig.fetch([0x0B], 2) == bytes.fromhex(reply)
    assert rig.fetch([0x09], 4)[::2] == b"\xbf\x99"
    rig.twin.afe.registers[0x0C:0x0E] = b"\x1f\x10"
    assert rig.fetch([0x0C], 4) == bytes.fromhex(vc1)


@settings(max_examples=30)
@given(st.integers(0, 0x59), st.lists(st.integers(1, 5), min_size=1, max_size=8))
def test_a_read_in_any_pieces_has_a_crc_after_each_byte(register, pieces):
    rig = crc_rig(8)
    rig.send([register])
    rig.port.start(True)
    wire = b""
    for size in pieces:
        buffer = bytearray(size)
        rig.port.read_into(buffer)
        wire += buffer
    for index in range(0, len(wire) - 1, 2):
        assert wire[index] == rig.twin.afe.registers[register + index // 2]
        assert wire[index + 1] == crc8((b"" if index else b"\x11") + wire[index : index + 1])


@pytest.mark.parametrize(("keeps", "ov_trip"), [(True, 0xBF), (False, 0xAC)])
def test_a_wrong_crc_is_refused_and_its_byte_dropped(keeps, ov_trip):
    rig = Rig(afe="BQ7692003", afe_keeps_partial_write=keeps)
    assert rig.send(bytes.fromhex("09BF2B9900")) == 4
    assert rig.send(bytes.fromhex("0B19")) == 2  # no CRC at all
    assert rig.fetch([0x09], 6)[::2] == bytes([ov_trip, 0x97, 0x00])


def test_a_part_without_crc_stores_the_crc_in_the_next_register():
    rig = Rig()
    rig.write(0x09, 0xBF, 0x2B)
    assert rig.read(0x0A) == 0x2B


def test_reserved_bits_and_read_only_registers_ignore_writes():
    rig = Rig()
    for register, kept in ((0x04, 0x1B), (0x06, 0xBF), (0x07, 0x7F), (0x0B, 0x3F), (0x0C, 0), (STAT, 0)):
        rig.write(register, 0xFF)
        assert rig.read(register) == kept


@pytest.mark.parametrize(
    ("gain", "offset", "mv", "code"),
    [(380, 30, 2365, 0x1800), (380, 30, 3052, 0x1F10), (380, -5, 3757, 9900)],
)
def test_cell_codes_and_trim(gain, offset, mv, code):
    rig = measuring(afe_gain_uv=gain, afe_offset_mv=offset)
    rig.apply(force_mv=mv)
    rig.wait(0.3)
    assert [rig.word(0x0C + 2 * n) for n in (0, 1, 2, 4)] == approx([code] * 4, abs=2)
    assert rig.word(0x2A) == approx(code, abs=5)
    assert (rig.read(0x50) >> 2 & 3) << 3 | rig.read(0x59) >> 5 == 0x0F
    assert rig.read(0x51) == offset % 256


@pytest.mark.parametrize(
    ("groups", "masks"),
    [
        (1, {3: 0x13, 4: 0x17, 5: 0x1F}),
        (2, {6: 0x273, 7: 0x277, 8: 0x2F7, 9: 0x2FF, 10: 0x3FF}),
        (3, {9: 0x4E73, 10: 0x4E77, 11: 0x4EF7, 12: 0x5EF7, 13: 0x5EFF, 14: 0x5FFF, 15: 0x7FFF}),
    ],
)
def test_inputs_for_each_cell_count(groups, masks):
    assert {cells: sum(1 << at for at in wired_inputs(groups, cells)) for cells in masks} == masks


@pytest.mark.parametrize(("cells", "afe", "ready_s"), [(4, "BQ7692002", 0.25), (15, "BQ7694002", 0.8)])
def test_no_cell_data_until_the_first_conversion(cells, afe, ready_s):
    rig = measuring({"cells": cells}, afe=afe)
    rig.wait(ready_s - 0.01)
    assert rig.word(0x0C) == 0
    rig.wait(0.25)
    assert rig.word(0x0C) > 9000


def test_inputs_are_converted_in_turn():
    rig = measuring()
    rig.wait(0.398)  # 150 ms into a period: inputs 1 to 3 are done
    rig.apply(load_a=2)
    rig.wait(0.11)
    assert rig.word(0x0C) == approx(rig.word(0x10), abs=2)
    assert (rig.word(0x0C) - rig.word(0x14)) * 382e-6 == approx(2 * 0.03, rel=0.05)


@pytest.mark.parametrize(("celsius", "ohm"), [(25, 10_000), (0, 27_280), (60, 3020), (-20, 67_770)])
def test_thermistor(celsius, ohm):
    rig = measuring({"temperature_c": celsius})
    rig.wait(1.9)
    assert rig.word(0x2C) == 0
    rig.wait(0.2)
    volts = rig.word(0x2C) * 382e-6
    assert 10_000 * volts / (3.3 - volts) == approx(ohm, rel=0.012)


def test_die_temperature_and_broken_thermistors():
    rig = measuring()
    for ntc, code in (("open", 8639), ("short", 0)):
        rig.apply(ntc=ntc)
        rig.wait(2)
        assert rig.word(0x2C) == approx(code, abs=1)
    rig.write(CTRL1, 0x10)
    rig.wait(2)
    assert rig.word(0x2C) == approx(3141, abs=1)


def test_coulomb_counter_is_signed_averaged_and_flagged():
    rig = measuring()
    rig.apply(load_a=2)
    rig.wait(0.6)
    assert rig.word(0x32) == approx(0xFB5F, abs=2)
    assert rig.read(STAT) == 0x80
    rig.write(STAT, 0x80)
    rig.wait(0.023)
    rig.apply(load_a=0)  # half-way through a period
    assert rig.read(STAT) == 0
    rig.wait(0.13)
    assert rig.word(0x32, signed=True) == approx(-1185 / 2, abs=3)


def test_one_shot_clears_itself():
    rig = Rig().close_fets()
    rig.apply(load_a=-1)
    rig.write(CTRL2, 0x23)
    rig.wait(0.24)
    assert (rig.read(STAT), rig.read(CTRL2)) == (0, 0x23)
    rig.wait(0.02)
    assert (rig.read(STAT), rig.read(CTRL2)) == (0x80, 0x03)
    assert rig.word(0x32) == approx(5000 / 8.44, abs=2)


@pytest.mark.parametrize(
    ("inside_mv", "outside_mv", "window_s", "flag", "left_on"),
    [(4295, 4305, (1.6, 2.75), 0x04, 0x02), (2503, 2493, (3.5, 5), 0x08, 0x01)],
)
def test_voltage_trips_latch_and_never_turn_a_fet_back_on(inside_mv, outside_mv, window_s, flag, left_on):
    rig = measuring()
    rig.write(0x08, 0x50)
    rig.apply(force_mv=[0, inside_mv, 0, 0])
    rig.wait(10)
    rig.apply(force_mv=[0, outside_mv, 0, 0])
    rig.wait(window_s[0])
    assert rig.read(CTRL2) & 3 == 3
    rig.wait(window_s[1] - window_s[0])
    rig.apply(force_mv=0)
    rig.wait(1)
    assert (rig.read(STAT) & 0x7F, rig.read(CTRL2) & 3) == (flag, left_on)
    rig.write(STAT, flag)
    rig.wait(1)
    assert (rig.read(STAT) & 0x7F, rig.read(CTRL2) & 3) == (0, left_on)


def test_a_dead_cell_and_a_stopped_adc_are_not_protected():
    rig = measuring()
    rig.apply(force_mv=[0, 400, 0, 0])
    rig.wait(5)
    rig.apply(force_mv=[0, 4600, 0, 0], afe="adc_off")
    rig.wait(5)
    assert rig.read(CTRL2) & 3 == 3


@pytest.mark.parametrize(("restarts", "fets"), [(True, 3), (False, 2)])
def test_one_good_sample_in_the_delay(restarts, fets):
    rig = measuring(afe_good_sample_restarts_delay=restarts)
    for mv in [4400, 4400, 4400, 4000] * 4:
        rig.apply(force_mv=mv)
        rig.wait(0.25)
    assert rig.read(CTRL2) & 3 == fets


@pytest.mark.parametrize(("load_a", "delay_s", "flag"), [(14.5, 0.320, 0x01), (22.3, 100e-6, 0x02)])
def test_current_trips_of_the_datasheets_example(load_a, delay_s, flag):
    rig = Rig().close_fets()
    rig.write(0x06, 0x8B, 0x5A)
    for short_load_a, short_s in ((14.3, 2), (load_a, 0.9 * delay_s), (0, 0.01), (load_a, 0.9 * delay_s)):
        rig.apply(load_a=short_load_a)
        rig.wait(short_s)
    assert rig.read(STAT) == 0
    rig.wait(0.2 * delay_s)
    assert (rig.read(STAT), rig.read(CTRL2), rig.circuit.current_a) == (flag, 0x01, 0)
    assert not rig.read(CTRL1) & 0x80
    rig.write(CTRL2, 0)
    assert rig.read(CTRL1) & 0x80  # LOAD_PRESENT
    rig.apply(load_a=0)
    assert not rig.read(CTRL1) & 0x80


@pytest.mark.parametrize(("sets", "fets"), [(True, 3), (False, 0)])
def test_xready_clears_fets_and_bleed(sets, fets):
    rig = Rig(afe_fet_sets_while_latched=sets).close_fets()
    rig.write(0x01, 0x05)
    rig.apply(afe="xready")
    assert (rig.read(STAT), rig.read(0x01), rig.read(CTRL2)) == (0x20, 0, 0)
    rig.write(CTRL2, 3)
    assert rig.read(CTRL2) == fets
    rig.apply(afe="xready_stuck")
    rig.write(STAT, 0x20)
    assert rig.read(STAT) == 0x20


@pytest.mark.parametrize(
    ("cells", "bits", "name"),
    [
        (4, 0x03, "adjacent_bleed"),
        (4, 0x14, "adjacent_bleed"),
        (3, 0x12, "adjacent_bleed"),
        (4, 0x08, "unused"),
    ],
)
def test_harmful_bleed_patterns_end_the_run(cells, bits, name):
    with pytest.raises(Violation, match=name):
        Rig({"cells": cells}).write(0x01, bits)


def test_bleed_takes_its_share_of_the_time_and_leaves_readings_alone():
    rig = measuring({"rest_mv": 4000})
    rig.write(0x01, 0x11)
    rig.wait(0.3)
    assert rig.word(0x0C) == approx(rig.word(0x0E), abs=2)
    rig.wait(360)
    lost_mah = (rig.cells[1].soc - rig.cells[3].soc) * 2500
    assert lost_mah == approx(0.7 * 4000 / 91 * 0.1, rel=0.01)


def test_ship_needs_its_sequence_and_boot_a_long_enough_pulse():
    rig = Rig().close_fets()
    rig.write(0x0B, 0x19)
    for value in (2, 1, 2, 0, 1, 0, 2, 0, 1):
        rig.write(CTRL1, value)
    assert rig.circuit.discharge_on
    rig.write(CTRL1, 2)
    for pulse_s in (0.001, 0.002):
        assert rig.send([]) is None and not rig.circuit.discharge_on
        rig.twin.afe.drive_ts1(True)
        rig.wait(pulse_s)
        rig.twin.afe.drive_ts1(False)
        rig.wait(0.01)
    assert (rig.read(0x09), rig.read(0x0A), rig.read(0x0B)) == (0xAC, 0x97, 0)


def test_an_open_tap_moves_its_neighbours_apart():
    rig = measuring({"rest_mv": 3720})
    rig.apply(open_tap=2)
    rig.wait(0.3)
    assert [rig.word(0x0C + 2 * n) * 0.382 for n in range(3)] == approx([3720, 2570, 4870], abs=1)


def test_lost_writes_and_exactly_counted_damage():
    rig = Rig()
    rig.apply(lose_writes=2, lose_writes_to="CC_CFG")
    seen = []
    for _ in range(3):
        rig.write(0x0B, 0x19)
        seen.append(rig.read(0x0B))
    assert seen == [0, 0, 0x19]

    rig = crc_rig(8)
    rig.apply(i2c_damage_every=20)
    replies = [rig.fetch([0x09], 2) for _ in range(200)]
    assert sum(crc8(b"\x11" + reply) != 0 for reply in replies) == rig.twin.bus.damaged_reads == 10
