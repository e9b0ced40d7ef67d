"""Whether a buck's parts let the firmware measure and regulate it."""

from collections.abc import Iterator

from ubms.description import Board, Buck

FULL_CELL_MV = 4200
ADC_MV = 3300
_SHUNT_RATED_MV = 200  # the coulomb counter's input
_RUNAWAY_MA = 700  # the driver calls this much over the setpoint a fault, so it must be able to see it
_MAX_SPAN_MV = 130_000
_MAX_REACTANCE_OHM = 100  # the loop's integral gain grows with it
MIN_FULL_SCALE_MV = 300  # some 370 counts of the ADC

BUCK_RANGES = {
    "pwm_hz": (20_000, 500_000),  # from four periods a tick of the loop, up to 250 steps of duty
    "inductance_uh": (10, 1000),
    "max_ma": (100, 20_000),
    "diode_drop_mv": (0, 3000),
    "series_mohm": (0, 3000),
    "max_duty_pct": (50, 100),
    "sense_mv_per_a": (20, 4000),
    "sense_zero_mv": (40, 1700),  # above 0, so that a dead amplifier shows
    "divider_top_ohm": (1000, 2_000_000),
    "divider_bottom_ohm": (1000, 200_000),
}


def buck_problems(board: Board, buck: Buck) -> Iterator[str]:
    shunt_mv = buck.max_ma * board.shunt_uohm // 1_000_000
    if shunt_mv >= _SHUNT_RATED_MV:
        yield (
            f"the shunt is too large: buck.max_ma puts {shunt_mv} mV across it, and the {board.afe} measures "
            f"up to {_SHUNT_RATED_MV} mV. Keep shunt_uohm under {_SHUNT_RATED_MV * 1_000_000 // buck.max_ma}."
        )

    top_ma = buck.max_ma + _RUNAWAY_MA
    top_mv = buck.sense_zero_mv + top_ma * buck.sense_mv_per_a // 1000
    if top_mv >= ADC_MV:
        yield (
            f"the buck's amplifier gives {top_mv} mV at {top_ma} mA, the least current that counts as a "
            f"fault, and the ADC ends at {ADC_MV} mV. Lower buck.sense_mv_per_a or buck.max_ma."
        )
    if (swing_mv := buck.max_ma * buck.sense_mv_per_a // 1000) < MIN_FULL_SCALE_MV:
        yield (
            f"the buck's amplifier moves by only {swing_mv} mV at buck.max_ma, too little to regulate on. "
            f"Raise buck.sense_mv_per_a to give at least {MIN_FULL_SCALE_MV} mV."
        )

    span_mv = ADC_MV * (buck.divider_top_ohm + buck.divider_bottom_ohm) // buck.divider_bottom_ohm
    output_mv = board.cells * FULL_CELL_MV + buck.diode_drop_mv + buck.max_ma * buck.series_mohm // 1000
    adapter_mv = output_mv * 100 // buck.max_duty_pct
    if not adapter_mv < span_mv <= _MAX_SPAN_MV:
        yield (
            f"with its divider the ADC reads adapters up to {span_mv / 1000:.1f} V. That must be over the "
            f"{adapter_mv / 1000:.1f} V that charge {board.cells} cells, and at most "
            f"{_MAX_SPAN_MV // 1000} V. Change buck.divider_top_ohm."
        )

    ripple_ma = adapter_mv * 1_000_000 // (4 * buck.inductance_uh * buck.pwm_hz)  # at half duty, its worst
    if ripple_ma > 2 * buck.max_ma:
        yield (
            f"the buck's inductor would ripple by up to {ripple_ma} mA, over twice buck.max_ma. "
            "Raise buck.inductance_uh or buck.pwm_hz."
        )
    if buck.inductance_uh * buck.pwm_hz > 1_000_000 * _MAX_REACTANCE_OHM:
        yield (
            f"buck.inductance_uh times buck.pwm_hz is over {_MAX_REACTANCE_OHM} Ω, which would overflow "
            "the current loop's 32 bits. Lower either."
        )
