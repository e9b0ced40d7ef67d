"""Makes one net charge counter of whatever the tester counted.

Testers count with or without a sign, in one column or two, and start again at each step, at
each cycle or never. The current tells which, row by row.
"""

from itertools import pairwise

import numpy as np

from ubms_host.cell.logs.records import Floats, Mask
from ubms_host.cell.logs.response import ACTIVE_SHARE

_SECONDS_PER_HOUR = 3600.0


def _changes(values: Floats, last: float) -> Floats:
    changes = np.empty(len(values))
    changes[0] = values[0] - last
    np.subtract(values[1:], values[:-1], out=changes[1:])
    return changes


class _Unwound:
    """One column, with its returns to zero taken out."""

    def __init__(self, only_grows: bool) -> None:
        self._only_grows = only_grows
        self._is_signed = False
        self._last = np.nan
        self._offset = 0.0

    def add(self, values: Floats, flowed: Floats) -> Floats:
        """`flowed` is the size of the charge that the current moved since the row before."""
        changes = _changes(values, self._last)
        self._last = values[-1]
        self._is_signed |= bool(values.min() < 0)
        at = np.flatnonzero(np.abs(values) < np.abs(changes) + flowed)
        now, change, flowed, before = (
            np.abs(values[at]),
            np.abs(changes[at]),
            flowed[at],
            values[at] - changes[at],
        )
        # It started again if the value explains the flow much better than the change does.
        is_jump = np.abs(now - flowed) < np.abs(change - flowed) / 4
        if self._is_signed:  # it may simply be passing through zero
            is_jump &= change > 10 * np.maximum(flowed, now)
        if self._only_grows:
            is_jump = (is_jump & (change > 0)) | (now < np.abs(before) / 2)
        if not is_jump.any():
            return values + self._offset if self._offset else values
        lost = np.zeros(len(values))
        lost[at[is_jump]] = before[is_jump]
        unwound = values + (np.cumsum(lost) + self._offset)
        self._offset += lost.sum()
        return unwound


class NetCounter:
    """Takes counters in Ah and a current that is positive when charging."""

    def __init__(self, columns: int) -> None:
        self._columns = [_Unwound(only_grows=columns == 2) for _ in range(columns)]
        self._last_time_s = self._last_count = self._last_net = np.nan
        self._last_current_a = 0.0
        self._agreement = np.zeros(2)  # of the count with the current, while charging and while discharging

    def add(self, time_s: Floats, current_a: Floats, counters: list[Floats]) -> Floats:
        known: Mask | None = None
        if np.isnan(sum(counter.sum() for counter in counters)):
            if len(counters) == 2:  # some testers fill only the column that is counting
                either = ~(np.isnan(counters[0]) & np.isnan(counters[1]))
                counters = [np.where(either, np.nan_to_num(counter), np.nan) for counter in counters]
            known = ~np.isnan(counters[0])
            if not known.any():
                return counters[0]
            time_s, current_a, counters = time_s[known], current_a[known], [each[known] for each in counters]
        if np.isnan(current_a.sum()):
            current_a = np.nan_to_num(current_a)
        flowed = _changes(time_s, self._last_time_s) * np.abs(current_a) / _SECONDS_PER_HOUR
        self._last_time_s = time_s[-1]
        counts = [column.add(values, flowed) for column, values in zip(self._columns, counters, strict=True)]
        net = (
            np.abs(counts[0]) - np.abs(counts[1]) if len(counts) == 2 else self._signed(counts[0], current_a)
        )
        if known is None:
            return net
        spread = np.full(len(known), np.nan)
        spread[known] = net
        return spread

    def _signed(self, count: Floats, current_a: Floats) -> Floats:
        is_first = np.isnan(self._last_count)
        changes = _changes(count, count[0] if is_first else self._last_count)
        total, magnitude = np.dot(changes, current_a), np.dot(changes, np.abs(current_a))
        self._agreement += (total + magnitude) / 2, (total - magnitude) / 2
        # A direction in which next to nothing has flowed says nothing yet.
        telling = np.abs(self._agreement) > np.abs(self._agreement).max() * 1e-4
        signs = np.sign(self._agreement[telling])
        if len(signs) == 2 and signs[0] != signs[1]:  # the count grows either way
            before_a = np.concatenate(([self._last_current_a], current_a[:-1]))
            direction = np.sign(np.where(current_a != 0, current_a, before_a))
            start = abs(count[0]) * direction[0] if is_first else self._last_net
            net: Floats = start + np.cumsum(np.abs(changes) * direction)
        else:
            sign = signs[0] if len(signs) else 1.0
            offset = 0.0 if is_first else self._last_net - sign * self._last_count
            net = count if sign > 0 and not offset else sign * count + offset
        self._last_count, self._last_net, self._last_current_a = count[-1], net[-1], current_a[-1]
        return net


class CounterCheck:
    """Compares the counters with the integral of the current, all in the file's units."""

    def __init__(self) -> None:
        self.counted = self.integrated = 0.0
        self._ratios: list[float] = []  # of stretches, so that one gap in the log cannot spoil the result

    def add(self, time: Floats, current: Floats, counters: list[Floats]) -> None:
        flowed = np.abs(np.diff(time) * current[1:])
        # Only steady currents compare: at a step the counter may start again, or the row's timing is open.
        usable = np.abs(np.diff(current)) < np.abs(current[1:]) / 2
        usable &= np.abs(current[1:]) > np.fmax.reduce(np.abs(current)) * ACTIVE_SHARE
        changes = np.abs(np.diff(counters))
        usable &= ~np.isnan(changes).all(axis=0) & ~(np.abs(counters)[:, 1:] < changes).any(axis=0)
        moved, flowed = np.nansum(changes, axis=0)[usable], flowed[usable]
        self.counted += moved.sum()
        self.integrated += flowed.sum()
        # A stretch holds several moves of the counter, which may be much coarser than the rows.
        moves = np.flatnonzero(moved)
        starts = moves[:: max(len(moves) // 20, 4)] + 1
        for start, end in pairwise(starts):
            if integral := flowed[start:end].sum():
                self._ratios.append(moved[start:end].sum() / integral)

    def ratio(self) -> float | None:
        """Counted per integrated, if enough has flowed to tell."""
        return float(np.median(self._ratios)) if self._ratios else None
