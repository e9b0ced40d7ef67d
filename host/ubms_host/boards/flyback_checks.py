"""Whether a flyback's parts let the firmware reach every cell, time its pulses and measure its current."""

from collections.abc import Iterator

from ubms.description import AFE_CELLS, Board, Flyback
from ubms_host.boards.buck_checks import ADC_MV, FULL_CELL_MV, MIN_FULL_SCALE_MV

_TRIP_SHARE = 0.6  # of the peak: the loop stops at a mean over this, so it must be able to see it
_MIN_PULSE_NS = 400  # fifty steps of an RP2040's PWM
_MAX_ADDRESS_PINS = 4
_MAX_FLUX = 200_000_000  # nH × mA; the driver's products stay small integers

FLYBACK_RANGES = {
    "turns_ratio": (1, 8),
    "primary_nh": (500, 50_000),
    "primary_mohm": (0, 500),
    "secondary_mohm": (0, 5000),
    "peak_ma": (500, 20_000),
    "max_ma": (100, 10_000),
    "max_on_ns": (1000, 15_000),
    "dead_ns": (50, 500),
    "switch_ms": (1, 200),  # the firmware takes one step in each pass of 250 ms
    "efficiency_pct": (50, 99),
    "sense_mv_per_a": (50, 4000),
    "sense_zero_mv": (500, 2800),
}


def flyback_problems(board: Board, flyback: Flyback) -> Iterator[str]:
    most_cells = AFE_CELLS[board.afe][1]  # the `cells` setting may be raised to this
    pins = flyback.address_pins
    if not (isinstance(pins, list | tuple) and most_cells.bit_length() <= len(pins) <= _MAX_ADDRESS_PINS):
        yield (
            f"flyback.address_pins must list enough pins to count to {most_cells}, the most cells of a "
            f"{board.afe}: at least {most_cells.bit_length()}, and at most {_MAX_ADDRESS_PINS}."
        )
    if 2 * flyback.max_ma > flyback.peak_ma:
        yield "flyback.max_ma is over half of flyback.peak_ma, which a triangular current cannot reach."

    trip_mv = round(_TRIP_SHARE * flyback.peak_ma * flyback.sense_mv_per_a / 1000)
    if trip_mv >= min(flyback.sense_zero_mv, ADC_MV - flyback.sense_zero_mv):
        yield (
            f"the flyback's amplifier moves by ±{trip_mv} mV at the least current that counts as a fault, "
            f"which leaves the ADC's 0 to {ADC_MV} mV. Lower flyback.sense_mv_per_a."
        )
    if (swing_mv := flyback.max_ma * flyback.sense_mv_per_a // 1000) < MIN_FULL_SCALE_MV:
        yield (
            f"the flyback's amplifier moves by only {swing_mv} mV at flyback.max_ma, too little to regulate "
            f"on. Raise flyback.sense_mv_per_a to give at least {MIN_FULL_SCALE_MV} mV."
        )

    flux = flyback.primary_nh * flyback.peak_ma
    pulse_ns = flux * flyback.turns_ratio // (board.cells * FULL_CELL_MV)
    if pulse_ns < _MIN_PULSE_NS:
        yield (
            f"the flyback's secondary would conduct for only {pulse_ns} ns, under the {_MIN_PULSE_NS} ns "
            "that can be timed. Raise flyback.turns_ratio or flyback.primary_nh."
        )
    if flux > _MAX_FLUX or flyback.primary_mohm * flyback.peak_ma > 1_500_000:
        yield "flyback.peak_ma is more than a cell can drive through this primary. Lower it."
