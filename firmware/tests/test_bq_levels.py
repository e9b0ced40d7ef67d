"""The front end's arithmetic, against the examples of TI's datasheet (SLUSBK2I)."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ubms.drivers import bq_levels
from ubms.drivers.bq_levels import Levels, Trim

OCD_MV = (
    (8, 11, 14, 17, 19, 22, 25, 28, 31, 33, 36, 39, 42, 44, 47, 50),
    (17, 22, 28, 33, 39, 44, 50, 56, 61, 67, 72, 78, 83, 89, 94, 100),
)
SCD_MV = ((22, 33, 44, 56, 67, 78, 89, 100), (44, 67, 89, 111, 133, 155, 178, 200))


def trim(gain_uv, offset_mv):
    code = gain_uv - 365
    return Trim(0xF3 | code >> 3 << 2, offset_mv & 0xFF, (code & 7) << 5 | 0x1F)  # other bits are arbitrary


def levels(chip=None, **changes):
    settings = {
        "ov_trip_mv": 4300,
        "uv_trip_mv": 2500,
        "overcurrent_ma": 14_400,
        "short_circuit_ma": 22_200,
        "shunt_uohm": 5000,
    }
    return Levels(settings | changes, chip or trim(382, 0))


@pytest.mark.parametrize(
    ("gain_uv", "offset_mv", "code", "cell_mv"),
    [(380, 30, 0x1800, 2365), (380, 30, 0x1F10, 3052), (380, -5, 9900, 3757), (396, -128, 10_000, 3832)],
)
def test_cell_voltage(gain_uv, offset_mv, code, cell_mv):
    assert trim(gain_uv, offset_mv).cell_mv(code) == cell_mv


@pytest.mark.parametrize(
    ("word", "shunt_uohm", "current_ma"),
    [
        (0x2710, 1000, 84_400),
        (0x7D00, 1000, 270_080),
        (0x8300, 1000, -270_080),
        (0xC350, 1000, -131_124),
        (0x0001, 1000, 8),
        (0xFFFF, 1000, -8),
        (0xFB5F, 5000, -2000),
    ],
)
def test_current(word, shunt_uohm, current_ma):
    assert bq_levels.current_ma(word, shunt_uohm) == current_ma


@pytest.mark.parametrize(
    ("ohm", "celsius"), [(188_500, -40), (27_280, 0), (10_000, 25), (4911, 45), (3020, 60)]
)
def test_thermistor_follows_the_103at_table(ohm, celsius):
    assert bq_levels.thermistor_dc(ohm) == pytest.approx(10 * celsius, abs=1)


def test_thermistor_divider_has_no_pole():
    assert bq_levels.thermistor_ohm(4319) == pytest.approx(9998, abs=2)
    assert min(bq_levels.thermistor_ohm(code) for code in (8638, 8639, 8640, 0x3FFF)) > 10_000_000


def test_the_datasheets_protection_example():
    # Its UV code, 0x99, trips a little under 2.50 V; rounding to the safe side gives the next one.
    assert levels().registers[:1] + levels().registers[2:] == bytes((0x8B, 0x50, 0xBF, 0x9A, 0x19))
    assert levels().registers[1] & 0x0F == 0x0A
    assert (levels().overcurrent_ma, levels().short_circuit_ma) == (14_400, 22_200)


@pytest.mark.parametrize(
    ("name", "wanted_mv", "chip_mv"),
    [("ov", 2800, 3132), ("ov", 4800, 4691), ("uv", 3200, 3123), ("uv", 1500, 1565)],
)
def test_a_level_beyond_the_chips_range_does_not_wrap(name, wanted_mv, chip_mv):
    assert getattr(levels(**{f"{name}_trip_mv": wanted_mv}), f"{name}_mv") == pytest.approx(chip_mv, abs=1)


@given(st.integers(365, 396), st.integers(-128, 127), st.integers(3400, 4340), st.integers(1760, 2850))
def test_voltage_levels_round_to_the_safe_side_by_under_a_step(gain_uv, offset_mv, ov_mv, uv_mv):
    registers = levels(trim(gain_uv, offset_mv), ov_trip_mv=ov_mv, uv_trip_mv=uv_mv).registers
    assert 0 <= ov_mv - ((0x2008 + 16 * registers[3]) * gain_uv / 1000 + offset_mv) < 6.4
    assert 0 <= (0x1000 + 16 * registers[4]) * gain_uv / 1000 + offset_mv - uv_mv < 6.4


@given(st.integers(8000, 105_000), st.integers(22_000, 210_000))
def test_current_levels_are_never_above_the_setting(overcurrent_ma, short_ma):
    short_ma = max(short_ma, overcurrent_ma + 1)
    chosen = levels(shunt_uohm=1000, overcurrent_ma=overcurrent_ma, short_circuit_ma=short_ma)
    rsns = chosen.registers[0] >> 7
    assert chosen.overcurrent_ma == 1000 * OCD_MV[rsns][chosen.registers[1] & 15] <= overcurrent_ma
    assert chosen.short_circuit_ma == 1000 * SCD_MV[rsns][chosen.registers[0] & 7] <= short_ma
    assert chosen.overcurrent_ma > 0.72 * overcurrent_ma


@pytest.mark.parametrize(
    ("groups", "first_count", "masks"),
    [
        (1, 3, (0x13, 0x17, 0x1F)),
        (2, 6, (0x273, 0x277, 0x2F7, 0x2FF, 0x3FF)),
        (3, 9, (0x4E73, 0x4E77, 0x4EF7, 0x5EF7, 0x5EFF, 0x5FFF, 0x7FFF)),
    ],
)
def test_inputs_used_for_each_cell_count(groups, first_count, masks):
    for cells, mask in enumerate(masks, first_count):
        assert sum(1 << used for used in bq_levels.cell_inputs(groups, cells)) == mask
