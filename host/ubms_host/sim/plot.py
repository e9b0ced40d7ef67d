"""Draws a trace: cell voltages, current, charge, temperature, and what the firmware was doing."""

import csv
import math
from collections import defaultdict
from itertools import groupby
from pathlib import Path
from typing import IO, TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 6000
_TIME_UNITS_S = {"d": 86_400, "h": 3600, "min": 60, "s": 1}
_TRUTH, _BELIEF, _FAULT = "#1f5fa8", "#e08214", "#c0392b"
_STATE_COLOURS = {
    "precharge": "#c7e9c0",
    "cc": "#74c476",
    "cv": "#a1d99b",
    "done": "#deebf7",
    "paused": "#fdd0a2",
}


def draw(trace: Path, output: IO[bytes], file_format: str, title: str) -> None:
    from matplotlib import colormaps
    from matplotlib.figure import Figure

    columns = _read_thinned(trace)
    cells = sum(name.startswith("cell") for name in columns)

    def numbers(name: str) -> list[float]:
        return [float(text) if text else math.nan for text in columns[name]]

    end_s = numbers("time_s")[-1]
    unit = next((name for name, size_s in _TIME_UNITS_S.items() if end_s > 4.5 * size_s), "s")
    times = [time_s / _TIME_UNITS_S[unit] for time_s in numbers("time_s")]
    figure = Figure(figsize=(10, 8.5), dpi=110, layout="constrained")
    figure.suptitle(title, x=0.07, ha="left", fontweight="bold", parse_math=False)
    axes = figure.subplots(5, sharex=True, height_ratios=(3, 2, 2, 1.5, 1.2))
    voltage, current, charge, temperature, states = axes

    palette = colormaps["tab10" if cells <= 10 else "tab20"]
    for index in range(cells):
        voltage.plot(
            times, numbers(f"cell{index + 1}_v"), color=palette(index), lw=1.1, label=f"cell {index + 1}"
        )
        charge.plot(
            times, numbers(f"soc{index + 1}_pct"), color=_TRUTH, lw=0.9, label=None if index else "true"
        )
    current.plot(times, numbers("current_a"), color=_TRUTH, lw=1.2)
    current.fill_between(times, numbers("current_a"), color=_TRUTH, alpha=0.12, lw=0)
    temperature.plot(times, numbers("temperature_c"), color=_TRUTH, lw=1.2)
    charge.plot(times, numbers("fw_soc_pct"), color=_BELIEF, lw=1.4, ls="--", label="firmware")
    temperature.plot(times, numbers("fw_temperature_c"), color=_BELIEF, lw=1.2, ls="--")
    _draw_states(states, times, columns)

    for axis, label in zip(
        axes, ("Cell voltage, V", "Current, A", "Charge, %", "Temperature, °C"), strict=False
    ):
        axis.set_ylabel(label)
        axis.grid(alpha=0.25)
        axis.ticklabel_format(useOffset=False)
    for axis in axes:
        axis.spines[["top", "right"]].set_visible(False)
    for axis in (voltage, charge):
        axis.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=8, frameon=False, fontsize="small")
    states.set_xlabel(f"Time, {unit}")
    states.set_xlim(0, times[-1] or 1)
    figure.align_ylabels()
    figure.savefig(output, format=file_format)


def _read_thinned(trace: Path) -> dict[str, list[str]]:
    """Every nth row, and the rows where a state changes, so that no short fault is lost."""
    with trace.open(newline="") as file:
        row_count = sum(1 for _ in file) - 1
        file.seek(0)
        columns: dict[str, list[str]] = defaultdict(list)
        stride, last_state, changes = 1 + row_count // _POINTS, None, 0
        for number, row in enumerate(csv.DictReader(file), 1):
            state = row["fw_charger"], row["fw_faults"], row["charge_fet"], row["discharge_fet"]
            changed, last_state = state != last_state and changes < _POINTS, state
            changes += changed
            if changed or number % stride == 0 or number == row_count:
                for name, text in row.items():
                    columns[name].append(text)
    return columns


def _draw_states(axis: "Axes", times: list[float], columns: dict[str, list[str]]) -> None:
    fets = {"00": "both off", "01": "charge off", "10": "discharge off", "11": ""}
    lanes = {
        "Faults": [text.replace("|", "\n", 1).replace("|", ", ") for text in columns["fw_faults"]],
        "FETs": [fets[a + b] for a, b in zip(columns["charge_fet"], columns["discharge_fet"], strict=True)],
        "Charger": ["" if text == "off" else text for text in columns["fw_charger"]],
    }
    span = times[-1] or 1
    for lane, (name, states) in enumerate(lanes.items()):
        first, free_from = 0, 0.0
        for state, run in groupby(states):
            after = first + len(list(run))
            start, end, first = times[first], times[min(after, len(times) - 1)], after
            if not state:
                continue
            colour = _FAULT if name == "Faults" else _STATE_COLOURS.get(state, "#bdbdbd")
            axis.barh(lane, end - start, 0.8, start, color=colour, alpha=0.45 if name == "Faults" else 1)
            width = 0.0066 * span * (max(map(len, state.splitlines())) + 1)
            left = min(start, span - width)
            if left >= free_from and (name == "Faults" or end - start > width / 2):
                axis.text(left + 0.003 * span, lane, state, va="center", fontsize=7.5, linespacing=0.9)
                free_from = left + width
    axis.set_yticks(range(len(lanes)), list(lanes))
    axis.set_ylim(-0.5, len(lanes) - 0.5)
