"""A log of any length, cleaned and averaged down to what fits in memory."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ubms_host.cell.circuit import Floats, Indices
from ubms_host.cell.logs import Block
from ubms_host.errors import UbmsError

ROOM_C = 25.0
_FINEST_STEP_S = 0.05
_MAX_ROWS = 1_200_000
_GAP_S = 30.0
_SPIKE_V = 0.05
_CELL_V = (0.0, 5.5)


@dataclass(frozen=True)
class Trace:
    """Rows in time order. A row's current flows for the `span_s` that end at its `time_s`."""

    time_s: Floats
    span_s: Floats
    current_a: Floats
    voltage_v: Floats
    temperature_c: Floats  # NaN where the log has none

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, rows: "slice | Indices") -> "Trace":
        return Trace(*(column[rows] for column in vars(self).values()))

    def charge_ah(self) -> Floats:
        return np.cumsum(self.current_a * self.span_s) / 3600

    def averaged(self, step_s: float) -> "Trace":
        """Merges the rows that end within the same `step_s`. Charge is preserved."""
        first = np.flatnonzero(np.diff(np.ceil(self.time_s / step_s - 1e-6), prepend=-np.inf))
        if len(first) == len(self):
            return self
        span_s = np.add.reduceat(self.span_s, first)
        means = (
            np.add.reduceat(column * self.span_s, first) / span_s
            for column in (self.current_a, self.voltage_v, self.temperature_c)
        )
        return Trace(self.time_s[np.append(first[1:], len(self)) - 1], span_s, *means)


def joined(traces: list[Trace]) -> Trace:
    return Trace(*(np.concatenate(parts) for parts in zip(*(vars(t).values() for t in traces), strict=True)))


def pieces(name: str, blocks: Iterable[Block]) -> Iterator[Trace]:
    """The rows of one cell's log that have a current, a voltage and a time of their own."""
    last_s, last_ah, last_c = np.nan, np.nan, np.nan
    for block in blocks:
        columns = [block.time_s, block.current_a, block.voltage_v, block.temperature_c, block.ah]
        usable = np.isfinite(block.current_a + block.voltage_v)
        time_s, current_a, voltage_v, temperature_c, ah = (
            columns if usable.all() else (c[usable] for c in columns)
        )
        if not len(time_s):
            continue
        require_one_cell(name, voltage_v)
        span_s = np.diff(time_s, prepend=time_s[0] - 1e-3 if np.isnan(last_s) else last_s)
        current_a = _bridge_gaps(span_s, current_a, ah, last_ah)
        temperature_c = _held(temperature_c, last_c)
        last_s, last_ah, last_c = time_s[-1], ah[-1], temperature_c[-1]
        piece = Trace(time_s, span_s, current_a, voltage_v, temperature_c)
        if span_s.min() <= 0:
            piece = piece[np.flatnonzero(span_s > 0)]
        if len(piece):
            yield piece
    if np.isnan(last_s):
        raise UbmsError(f"{name} has no row with both a current and a voltage.")


def require_one_cell(name: str, voltage_v: Floats) -> None:
    if len(voltage_v) and not _CELL_V[0] < (mean_v := voltage_v.mean()) < _CELL_V[1]:
        raise UbmsError(
            f"{name} has {mean_v:.2f} V, which is not one lithium cell. Give a single cell's log."
        )


def condense(name: str, blocks: Iterable[Block]) -> tuple[Trace, int]:
    """The whole log in steps of 50 ms, or longer ones if it is very long, and how many spikes it had."""
    step_s, parts, rows, spikes = _FINEST_STEP_S, [], 0, 0
    for piece in pieces(name, blocks):
        piece, found = _without_spikes(piece)
        spikes += found
        parts.append(piece.averaged(step_s))
        rows += len(parts[-1])
        while rows > _MAX_ROWS:
            step_s *= 2
            parts = [joined(parts).averaged(step_s)]
            rows = len(parts[0])
    return joined(parts), spikes


def _bridge_gaps(span_s: Floats, current_a: Floats, ah: Floats, last_ah: float) -> Floats:
    """Where the logger paused while the tester went on, the tester's counter knows the current."""
    if span_s.max() <= _GAP_S:
        return current_a
    counted_ah = np.diff(ah, prepend=last_ah)
    # A counter that returns to zero was reset; one that barely moves is showing its last digit.
    paused = (span_s > _GAP_S) & (current_a == 0) & (np.abs(counted_ah) > 2e-3) & (ah != 0)
    return np.where(paused, counted_ah * 3600 / np.maximum(span_s, _GAP_S), current_a)


def _held(values: Floats, before: float) -> Floats:
    """Fills each NaN with the last value before it."""
    known = ~np.isnan(values)
    if known.all():
        return values
    return np.append(before, values)[np.maximum.accumulate(np.where(known, np.arange(1, len(values) + 1), 0))]


def _without_spikes(trace: Trace) -> tuple[Trace, int]:
    """Replaces single samples of voltage or current that leap out and back with no echo in the other."""
    if len(trace) < 3:
        return trace, 0
    step_v, step_a = np.diff(trace.voltage_v), np.diff(trace.current_a)
    leap_a = 0.5 * max(trace.current_a.max(), -trace.current_a.min(), 0.1)

    def spikes(steps: Floats, leap: float, other_steps: Floats, calm: float) -> Indices:
        at = np.flatnonzero(np.abs(steps[:-1]) > leap)
        returns = np.abs(steps[at] + steps[at + 1]) < 0.2 * np.abs(steps[at])
        # One row further back too, since some testers sample the two a row apart.
        near = np.clip(at[:, None] + np.arange(-1, 3), 0, len(steps) - 1)
        alone: Indices = at[returns & (np.abs(other_steps[near]).max(axis=1, initial=0) < calm)]
        return alone + 1

    bad_v, bad_a = spikes(step_v, _SPIKE_V, step_a, 0.02 * leap_a), spikes(step_a, leap_a, step_v, 0.002)
    if not len(bad_v) + len(bad_a):
        return trace, 0
    voltage_v, current_a = trace.voltage_v.copy(), trace.current_a.copy()
    voltage_v[bad_v], current_a[bad_a] = voltage_v[bad_v - 1], current_a[bad_a - 1]
    return Trace(trace.time_s, trace.span_s, current_a, voltage_v, trace.temperature_c), len(bad_v) + len(
        bad_a
    )
