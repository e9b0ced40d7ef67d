"""The first pass over a log, which settles its units and its sign.

It reads on until the evidence is clear: a megabyte or two, unless the log starts with a long rest.
"""

from dataclasses import dataclass, replace

import numpy as np

from ubms_host.cell.logs import units
from ubms_host.cell.logs.counter import CounterCheck
from ubms_host.cell.logs.layout import Layout, ticks_every_row
from ubms_host.cell.logs.records import LogError, Notes, ReadOptions
from ubms_host.cell.logs.response import Response
from ubms_host.cell.logs.sign import Sign, decide_sign, is_settled
from ubms_host.cell.logs.source import Source
from ubms_host.cell.logs.table import Table
from ubms_host.cell.logs.timeline import Timeline
from ubms_host.cell.logs.times import DATE


@dataclass(frozen=True)
class Findings:
    layout: Layout
    units: units.FlowUnits
    sign: Sign
    peak_current: float  # in the file's unit
    saw_all: bool


@np.errstate(all="ignore")
def survey(source: Source, layout: Layout, options: ReadOptions, notes: Notes) -> Findings:
    """The layout's voltages must have their units."""
    layout = _with_time_unit(layout)
    timeline = Timeline(layout, layout.time.unit or "s", Notes())
    response, check = Response(), CounterCheck()
    row_count, next_look_bytes, saw_all = 0, 0.0, True
    for rows in Table(source, layout, options, Notes()):
        time, current = timeline.seconds(rows), rows[layout.current]
        response.add(time, current, units.cell_voltage_v(rows, layout, options), rows.directions)
        if layout.counters:
            check.add(time, current, [rows[column] for column in layout.counters])
        row_count += len(time)
        if next_look_bytes <= rows.bytes_done < source.size_bytes:
            next_look_bytes = 1.3 * rows.bytes_done  # a look costs more the more has been read
            if is_settled(response, layout) or (options.sign and layout.current.unit and check.ratio()):
                saw_all = False
                break
    _refuse_if_useless(layout, response, row_count)

    if timeline.has_restarted and not options.time_column and (by_clock := _timed_by_clock(layout)):
        notes.add(f"{layout.time.name!r} starts again, so the time is taken from {by_clock.time.name!r}.")
        return survey(source, by_clock, options, notes)
    flow = units.flow_units(layout, response, check, options, notes)
    return Findings(layout, flow, _sign(layout, response, flow, options, notes), response.peak, saw_all)


def _with_time_unit(layout: Layout) -> Layout:
    if layout.time.unit:
        return layout
    if unit := units.timestamp_unit(layout, layout.time, layout.time_role == "clock"):
        return replace(layout, time=replace(layout.time, unit=unit), time_role="clock")
    role = "test_time" if layout.time_role == "clock" else layout.time_role  # a "timestamp" may just count up
    return replace(layout, time=replace(layout.time, unit=units.time_unit_by_clock(layout)), time_role=role)


def _timed_by_clock(layout: Layout) -> Layout | None:
    """A test that was stopped and started again has a pause that only its clock shows."""
    clock = layout.clock
    if layout.time_role != "test_time" or layout.step or not clock or clock.form != DATE:
        return None
    by_clock = replace(layout, time=replace(clock, unit="s"), time_role="clock", clock=None)
    return by_clock if ticks_every_row(layout.header, clock) else None


def _refuse_if_useless(layout: Layout, response: Response, row_count: int) -> None:
    outline = response.outline()
    if not row_count:
        raise LogError(f"no row has a time in {layout.time.name!r}. Give the right one with --time-column.")
    if not len(outline):
        raise LogError(
            f"no row has values in both {layout.current.name!r} and {layout.voltages[0].name!r}. "
            "Give the right columns with --current-column and --voltage-column."
        )
    if row_count > 2 and not np.ptp(outline[:, 0]):
        raise LogError(f"the time in {layout.time.name!r} stands still. Give another with --time-column.")


def _sign(
    layout: Layout, response: Response, flow: units.FlowUnits, options: ReadOptions, notes: Notes
) -> Sign:
    if options.sign:
        sign = Sign(1 if options.sign == "charge-positive" else -1, "as given")
        if response.step_votes().sign() == -sign.factor:
            notes.add(f"The voltage contradicts --sign {sign.name}.")
        return sign
    sign = decide_sign(response, layout, flow.current)
    if sign.is_assumed:
        notes.add("The voltage does not show the current's sign; positive is taken as charge.")
    return sign
