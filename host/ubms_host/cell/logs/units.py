"""Settles the units that a header leaves out, and doubts those that the values contradict."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pyarrow as pa

from ubms_host.cell.logs import times
from ubms_host.cell.logs.counter import CounterCheck
from ubms_host.cell.logs.layout import MAX_TEMPERATURE_C, MIN_TEMPERATURE_C, Column, Layout, sample_values
from ubms_host.cell.logs.names import SCALES, ZERO_CELSIUS
from ubms_host.cell.logs.records import Floats, LogError, Notes, ReadOptions
from ubms_host.cell.logs.response import ACTIVE_SHARE, Response
from ubms_host.cell.logs.table import Rows

_MAX_CELL_V = 5.5
_MAX_PACK_V = 1000.0
_MAX_CURRENT_A = 2000.0
_TOLERANCE = 1.5  # units are at least 24 times apart
_TIMESTAMPS = (("s", 6e8, 4e9), ("ms", 6e11, 4e12), ("us", 6e14, 4e15))  # the years 1989 to 2096
_SPREADSHEET_DAYS = (32_000, 72_000)


def _ask(column: Column, doubt: str) -> LogError:
    units = "|".join(SCALES[column.quantity])
    return LogError(f"{column.name!r} {doubt}. Give its unit with --{column.quantity}-unit {units}.")


def _is_near(value: float, target: float) -> bool:
    return target / _TOLERANCE < value < target * _TOLERANCE


def scaled(values: Floats, quantity: str, unit: str | None) -> Floats:
    scale = SCALES[quantity][unit] if unit else 1
    if scale == 1:
        return values
    return values / round(1 / scale) if scale < 0.1 else values * scale  # 3712 / 1000 is exactly 3.712


def cell_voltage_v(rows: Rows, layout: Layout, options: ReadOptions) -> Floats:
    cells = [scaled(rows[column], "voltage", column.unit) for column in layout.voltages]
    if len(cells) > 1:
        return np.asarray(np.mean(cells, axis=0))
    return cells[0] / options.series_cells if options.series_cells else cells[0]


def temperature_c(rows: Rows, layout: Layout, notes: Notes) -> Floats:
    column = layout.temperature
    if column is None:
        return np.full(len(rows.lines), np.nan)
    values = rows[column]
    if column.unit and column.unit != "C":
        values = scaled(values - ZERO_CELSIUS[column.unit], "temperature", column.unit)
    impossible = (values < MIN_TEMPERATURE_C) | (values > MAX_TEMPERATURE_C)
    notes.tally(f"Left out an impossible temperature in {column.name!r}", rows.lines[impossible])
    return np.where(impossible, np.nan, values) if impossible.any() else values


def with_level_units(layout: Layout, options: ReadOptions, notes: Notes) -> Layout:
    """Gives voltage and temperature their units, which the first values show."""
    voltages = [replace(each, unit=_voltage_unit(layout, each, options, notes)) for each in layout.voltages]
    temperature = layout.temperature
    if temperature:
        temperature = replace(temperature, unit=_temperature_unit(layout, temperature, notes))
    return replace(layout, voltages=voltages, temperature=temperature)


def _voltage_unit(layout: Layout, column: Column, options: ReadOptions, notes: Notes) -> str:
    values = np.abs(sample_values(layout.header, column))
    if not values.any():
        if column.unit:
            return column.unit
        raise _ask(column, "has no unit, and no values at its start")
    typical = float(np.median(values[values > 0]))
    unit = column.unit
    if unit is None:
        if 100 <= typical <= _MAX_PACK_V or typical > 100_000:
            raise _ask(column, f"has no unit, and {typical:g} fits more than one")
        unit = "V" if typical < 100 else "mV"
        notes.add(f"{column.name!r} has no unit; its values fit {unit}.")
    typical_v = typical * SCALES["voltage"][unit] / (options.series_cells or 1)
    if not options.voltage_unit and (typical_v > _MAX_PACK_V or (unit != "V" and typical_v < 0.02)):
        raise _ask(column, f"is about {typical:g} {unit}, which no cell has (is --decimal needed?)")
    if typical_v > _MAX_CELL_V:
        notes.add(f"{typical_v:.1f} V is more than one cell has; --series-cells N divides a pack's voltage.")
    return unit


def _temperature_unit(layout: Layout, column: Column, notes: Notes) -> str:
    if column.unit:
        return column.unit
    values = sample_values(layout.header, column)
    values = values[(values > MIN_TEMPERATURE_C) & (values < MAX_TEMPERATURE_C)]
    typical = float(np.median(values)) if len(values) else 0.0
    if typical <= 65:
        return "C"
    if 230 < typical < 350 and (values % 1).any():  # whole numbers could be tenths of a degree
        notes.add(f"{column.name!r} has no unit; its values fit K.")
        return "K"
    raise _ask(
        column, f"has no unit, and {typical:g} is unlikely in °C (--temperature-column none ignores it)"
    )


def timestamp_unit(layout: Layout, column: Column, is_clock: bool) -> str | None:
    """The unit of a column of dates written as numbers."""
    values = sample_values(layout.header, column)
    if not len(values) or column.form:
        return None
    ranges = [*_TIMESTAMPS, ("d", *_SPREADSHEET_DAYS)]
    if not is_clock and not (len(values) > 1 and 0 < np.median(np.diff(values)) < 1e-3):
        ranges.pop()
    return next((unit for unit, low, high in ranges if low < values[0] < high), None)


def time_unit_by_clock(layout: Layout) -> str | None:
    """The unit in which the time keeps pace with a column of dates beside it."""
    clock, elapsed = layout.clock, sample_values(layout.header, layout.time)
    if clock is None:
        return None
    if clock.form == times.DATE:
        try:
            clock_s = times.Dates(None).parse(pa.array(layout.header.column(clock.index), pa.string()))
        except LogError:
            return None
    elif unit := timestamp_unit(layout, clock, True):
        clock_s = sample_values(layout.header, clock) * SCALES["time"][unit]
    else:
        return None
    if len(clock_s) != len(elapsed):
        return None
    forward = np.diff(elapsed) > 0
    span, span_s = np.diff(elapsed)[forward].sum(), np.nansum(np.diff(clock_s)[forward])
    return next(
        (unit for unit, scale in SCALES["time"].items() if span_s > 5 and _is_near(span * scale, span_s)),
        None,
    )


@dataclass(frozen=True)
class FlowUnits:
    """The units that the charge counter ties together. Without `ah`, the counter is of no use."""

    time: str
    current: str
    ah: str | None


def flow_units(
    layout: Layout, response: Response, check: CounterCheck, options: ReadOptions, notes: Notes
) -> FlowUnits:
    """`response` and `check` saw the time in seconds if its unit is known, else as the file has it."""
    time_unit = layout.time.unit
    by_physics = layout.current.unit or _current_unit_by_physics(response)
    counter_unit = layout.counters[0].unit if layout.counters else None
    time_scales = (
        {time_unit: 1.0} if time_unit else {unit: SCALES["time"][unit] for unit in ("s", "ms", "min", "h")}
    )
    # A counter with a unit, over a time with a unit, is surer than the physics.
    is_measurable = time_unit and counter_unit and not layout.current.unit
    current_units = [by_physics] if by_physics and not is_measurable else list(SCALES["current"])
    ratio = check.ratio()
    fits = [
        FlowUnits(time, current, ah)
        for time, current, ah in product(
            time_scales, current_units, [counter_unit] if counter_unit else ["Ah", "mAh"]
        )
        if ratio and _is_near(ratio * SCALES["ah"][ah], time_scales[time] * SCALES["current"][current] / 3600)
    ]
    if len(fits) > 1:  # a tester that counts mAh also measures mA
        fits = [fit for fit in fits if fit.ah == f"{fit.current}h"] or fits

    if len(fits) == 1:
        units = fits[0]
    elif not by_physics:
        raise _ask(layout.current, f"has no unit, and a peak of {response.peak:g} fits more than one")
    else:
        units = FlowUnits(time_unit or "s", by_physics, None if ratio else counter_unit or f"{by_physics}h")
        integrated_ah = check.integrated * SCALES["current"][by_physics] / 3600
        if layout.counters and (ratio or (not check.counted and integrated_ah > 0.02)):
            units = FlowUnits(units.time, units.current, None)
            notes.add(
                f"{layout.counters[0].name!r} does not follow the current and was left out. Check the units."
            )
        if not time_unit:
            _doubt_seconds(layout, response)

    if not options.current_unit and response.peak * SCALES["current"][units.current] > _MAX_CURRENT_A:
        raise _ask(layout.current, f"reaches {response.peak:g} {units.current}, which no cell gives")
    how = "the charge counter shows" if len(fits) == 1 else "taken as"
    if not time_unit:
        notes.add(f"{layout.time.name!r} has no unit; {how} {units.time}. --time-unit changes that.")
    if not layout.current.unit:
        how = "the charge counter shows" if len(fits) == 1 and is_measurable else "taken as"
        notes.add(f"{layout.current.name!r} has no unit; {how} {units.current}. --current-unit changes that.")
    return units


def _current_unit_by_physics(response: Response) -> str | None:
    """Read as amperes, milliamperes make a cell larger and stiffer than any that is made."""
    resistance = response.resistance()
    if response.peak > 1e6 or (resistance is not None and resistance < 2e-7):
        return None
    if response.peak > _MAX_CURRENT_A / 2 or (
        resistance is not None and resistance < 1e-4 and response.peak > 20
    ):
        return "mA"
    if response.peak <= 20 or (resistance is not None and resistance > 2e-3 and response.peak <= 100):
        return "A"
    return None


def _doubt_seconds(layout: Layout, response: Response) -> None:
    """Refuses to assume seconds where the test would be absurdly fast or slow in them."""
    time, current, voltage_v = response.outline().T
    if len(time) < 2:
        return
    duration = time[-1] - time[0]
    flowing = np.abs(current[1:]) > response.peak * ACTIVE_SHARE
    one_way_h = np.ptp(np.cumsum(np.diff(time) * np.sign(current[1:]) * flowing)) / 3600
    intervals = np.diff(sample_values(layout.header, layout.time))
    is_ticks = len(intervals) and not (intervals % 1).any() and np.median(intervals) >= 100
    is_too_fast = duration < 300 and np.abs(response.drifts_v()).max() > 0.1 * np.abs(voltage_v).max()
    if is_ticks or one_way_h > 100 or is_too_fast:
        raise _ask(layout.time, f"has no unit, and a test of {duration:g} seconds is unlikely here")
