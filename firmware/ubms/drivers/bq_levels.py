"""The BQ769x0's arithmetic: readings to units, and trip levels to register values. No I/O."""

from math import log

# Comparator steps in mV across the shunt, for RSNS = 0 and RSNS = 1.
_OCD_STEPS_MV = (
    b"\x08\x0b\x0e\x11\x13\x16\x19\x1c\x1f\x21\x24\x27\x2a\x2c\x2f\x32",
    b"\x11\x16\x1c\x21\x27\x2c\x32\x38\x3d\x43\x48\x4e\x53\x59\x5e\x64",
)
_SCD_STEPS_MV = (b"\x16\x21\x2c\x38\x43\x4e\x59\x64", b"\x2c\x43\x59\x6f\x85\x9b\xb2\xc8")

# For each RSNS: the lowest and highest overcurrent step, then the same for short circuit.
CURRENT_RANGES_UV = tuple(
    (1000 * ocd[0], 1000 * ocd[-1], 1000 * scd[0], 1000 * scd[-1])
    for ocd, scd in zip(_OCD_STEPS_MV, _SCD_STEPS_MV)
)

_PROTECT1_SCD_100_US = 1 << 3
_PROTECT2_OCD_20_MS = 1 << 4
_PROTECT3_UV_4_S_OV_2_S = 0x50
_CC_CFG_REQUIRED = 0x19
_OV_BASE_CODE = 0x2008
_UV_BASE_CODE = 0x1000
CC_STEP_NV = 8440

_TS_SUPPLY_CODE = 8639  # 3.3 V at 382 µV a count
_TS_PULL_UP_OHM = 10_000


class Trim:
    """One chip's factory calibration, from ADCGAIN1, ADCOFFSET and ADCGAIN2."""

    def __init__(self, gain1: int, offset: int, gain2: int) -> None:
        self.gain_uv = 365 + ((gain1 & 0x0C) << 1 | gain2 >> 5)
        self.offset_mv = (offset ^ 0x80) - 0x80

    def cell_mv(self, code: int) -> int:
        return (code * self.gain_uv + 500) // 1000 + self.offset_mv

    def code(self, cell_mv: int) -> int:
        return (cell_mv - self.offset_mv) * 1000 // self.gain_uv


class Levels:
    """The registers PROTECT1 to CC_CFG for these settings, and the levels at which the chip then trips.

    Each level is rounded to its safe side. A voltage beyond the chip's range would wrap around in
    the register, so it gets the nearest level instead and the firmware's own check trips first.
    """

    def __init__(self, settings: dict[str, int], trim: Trim) -> None:
        ov_step = max(0, min(255, (trim.code(settings["ov_trip_mv"]) - _OV_BASE_CODE) // 16))
        uv_step = max(0, min(255, (trim.code(settings["uv_trip_mv"]) - _UV_BASE_CODE) // 16 + 1))
        self.ov_mv = trim.cell_mv(_OV_BASE_CODE + 16 * ov_step)
        self.uv_mv = trim.cell_mv(_UV_BASE_CODE + 16 * uv_step)

        shunt_uohm = settings["shunt_uohm"]
        ocd_mv = settings["overcurrent_ma"] * shunt_uohm // 1_000_000
        scd_mv = settings["short_circuit_ma"] * shunt_uohm // 1_000_000
        # One bit scales both comparators. The coarse range is for when it is needed and fits both.
        needs_coarse = ocd_mv > _OCD_STEPS_MV[0][-1] or scd_mv > _SCD_STEPS_MV[0][-1]
        rsns = int(needs_coarse and ocd_mv >= _OCD_STEPS_MV[1][0] and scd_mv >= _SCD_STEPS_MV[1][0])
        ocd_step = _step_at_most(_OCD_STEPS_MV[rsns], ocd_mv)
        scd_step = _step_at_most(_SCD_STEPS_MV[rsns], scd_mv)
        self.overcurrent_ma = _OCD_STEPS_MV[rsns][ocd_step] * 1_000_000 // shunt_uohm
        self.short_circuit_ma = _SCD_STEPS_MV[rsns][scd_step] * 1_000_000 // shunt_uohm

        protect1 = rsns << 7 | _PROTECT1_SCD_100_US | scd_step
        protect2 = _PROTECT2_OCD_20_MS | ocd_step
        self.registers = bytes(
            (protect1, protect2, _PROTECT3_UV_4_S_OV_2_S, ov_step, uv_step, _CC_CFG_REQUIRED)
        )


def _step_at_most(steps_mv: bytes, wanted_mv: int) -> int:
    return max(0, sum(step_mv <= wanted_mv for step_mv in steps_mv) - 1)


def cell_inputs(groups: int, cells: int) -> list[int]:
    """The input that measures each cell, both counted from 0. Lower groups take the spare cells."""
    inputs = []
    for group in range(groups):
        count = cells // groups + (group < cells % groups)
        inputs += [5 * group + position for position in range(count - 1)] + [5 * group + 4]
    return inputs


def current_ma(cc_word: int, shunt_uohm: int) -> int:
    """Charging is positive; both directions round alike."""
    counts = (cc_word ^ 0x8000) - 0x8000
    size_ma = (abs(counts) * CC_STEP_NV + shunt_uohm // 2) // shunt_uohm
    return -size_ma if counts < 0 else size_ma


def thermistor_ohm(code: int) -> int:
    return _TS_PULL_UP_OHM * code // max(1, _TS_SUPPLY_CODE - code)


def thermistor_dc(resistance_ohm: int) -> int:
    """A 103AT's temperature in 0.1 °C: Steinhart-Hart through its table at −20, 25 and 85 °C."""
    ln_ohm = log(resistance_ohm)
    per_kelvin = 8.8648e-4 + 2.51534e-4 * ln_ohm + 1.93045e-7 * ln_ohm**3
    return round(10 / per_kelvin - 2731.5)
