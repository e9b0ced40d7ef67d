"""Draws a board's logs. Importing this loads matplotlib."""

import math
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ubms_host.history import DailyRecord, Event, Record, ShortRecord

# Each panel has a label, a factor from the record's unit to the label's, and its lines by field.
_Panels = tuple[tuple[str, float, dict[str, str]], ...]
_SHORT_PANELS: _Panels = (
    ("Pack (V)", 1e-3, {"pack_mv": "pack"}),
    ("Current (A)", 1e-3, {"mean_ma": "mean", "peak_ma": "peak"}),
    ("Charge (%)", 1, {"soc_pct": "charge"}),
    ("Temperature (°C)", 1, {"temperature_c": "temperature"}),
)
_DAILY_PANELS: _Panels = (
    ("Charge a day (Ah)", 1e-3, {"charged_mah": "in", "discharged_mah": "out"}),
    ("Peak discharge (A)", 1e-3, {"peak_discharge_ma": "peak"}),
    ("Temperature (°C)", 1, {"min_c": "lowest", "max_c": "highest"}),
)
_EVENT_MARKS = {"trip": ("x", "C3"), "release": ("o", "C2"), "setting": ("s", "C0")}
_OTHER_MARK = ("D", "C7")
_HOUR_S, _DAY_S = 3600, 86_400


def draw(records: Sequence[Record]) -> Figure:
    """A figure of the records of one log."""
    figure = Figure(figsize=(10, 7.5), layout="constrained")
    if not records:
        figure.text(0.5, 0.5, "This log has no records yet.", horizontalalignment="center")
        return figure
    times, label = _time_axis(records)
    if isinstance(records[0], Event):
        title, bottom = "Events", _draw_events(figure, times, records)
    elif isinstance(records[0], ShortRecord):
        title, bottom = "Short history", _draw_series(figure, times, records, _SHORT_PANELS)
    else:
        assert isinstance(records[0], DailyRecord)
        title, bottom = "Daily history", _draw_series(figure, times, records, _DAILY_PANELS)
    figure.suptitle(title)
    bottom.set_xlabel(label)
    if isinstance(times[0], datetime):
        formatter: Any = dates.ConciseDateFormatter
        bottom.xaxis.set_major_formatter(formatter(bottom.xaxis.get_major_locator()))
    return figure


def _time_axis(records: Sequence[Record]) -> tuple[list[Any], str]:
    """Dates if every record has one and they run forward; else pack time, so that no date is made up."""
    dated = [record.time for record in records if record.time]
    if len(dated) == len(records) and dated == sorted(dated):
        # One offset for all, or the end of summer time would fold the lines back.
        return [
            time.astimezone(dated[-1].tzinfo).replace(tzinfo=None) for time in dated
        ], f"Time ({dated[-1]:%Z})"
    long = records[-1].pack_time_s - records[0].pack_time_s > 4 * _DAY_S
    unit, unit_s = ("days", _DAY_S) if long else ("hours", _HOUR_S)
    times = [record.pack_time_s / unit_s for record in records]
    return times, f"Pack time ({unit}); time without power is left out"


def _draw_series(figure: Figure, times: list[Any], records: Sequence[Any], panels: _Panels) -> Axes:
    faults = list(dict.fromkeys(name for record in records for name in record.faults))
    heights = [1.0] * len(panels) + [0.15 + 0.12 * len(faults)] * bool(faults)
    axes: list[Axes] = list(figure.subplots(len(heights), sharex=True, height_ratios=heights))
    gaps = [index for index, record in enumerate(records) if index and record.after_gap]
    for panel, (label, factor, lines) in zip(axes, panels, strict=False):
        for order, (field, name) in enumerate(lines.items()):
            xs = list(times)
            ys = [
                math.nan if (value := getattr(record, field)) is None else value * factor
                for record in records
            ]
            for index in reversed(gaps):  # a NaN breaks the line
                xs.insert(index, times[index])
                ys.insert(index, math.nan)
            style = "--" if order else "-"
            panel.plot(xs, ys, style, label=name, linewidth=1.2, marker=".", markersize=2, zorder=3 - order)
        panel.set_ylabel(label)
        panel.grid(alpha=0.3)
        for index in gaps:
            first = panel is axes[0] and index == gaps[0]
            panel.axvline(times[index], color="C7", linestyle=":", label="power was off" if first else None)
        if len(panel.get_legend_handles_labels()[0]) > 1:
            panel.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    for name in faults:
        hits = [time for time, record in zip(times, records, strict=True) if name in record.faults]
        axes[-1].plot(hits, [name] * len(hits), "s", color="C3", markersize=4)
    if faults:
        axes[-1].set_ylim(len(faults) - 0.5, -0.5)
    return axes[-1]


def _draw_events(figure: Figure, times: list[Any], events: Sequence[Any]) -> Axes:
    panel = figure.subplots()
    rows = list(dict.fromkeys(event.name for event in events))
    for kind in dict.fromkeys(event.kind for event in events):
        marker, color = _EVENT_MARKS.get(kind, _OTHER_MARK)
        hits = [
            (time, rows.index(event.name))
            for time, event in zip(times, events, strict=True)
            if event.kind == kind
        ]
        label = kind if kind in _EVENT_MARKS else None
        panel.plot(*zip(*hits, strict=True), marker, color=color, fillstyle="none", label=label)
    panel.set_yticks(range(len(rows)), rows)
    panel.set_ylim(len(rows) - 0.5, -0.5)
    panel.grid(alpha=0.3)
    if panel.get_legend_handles_labels()[0]:
        panel.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    figure.set_figheight(2 + 0.3 * len(rows))
    return panel
