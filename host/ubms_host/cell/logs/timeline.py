"""Joins a log's times into one test time that never falls."""

import numpy as np
from numpy.typing import NDArray

from ubms_host.cell.logs import times
from ubms_host.cell.logs.layout import Layout
from ubms_host.cell.logs.names import SCALES
from ubms_host.cell.logs.records import Floats, LogError, Notes
from ubms_host.cell.logs.table import Rows

_JITTER_S = 1.0
_WRAPS_AT = {times.DURATION: times.DAY_S, times.TWO_PARTS: 3600.0}  # a time of day; a spreadsheet's mm:ss.0


class Timeline:
    def __init__(self, layout: Layout, unit: str, notes: Notes) -> None:
        self._layout, self._notes = layout, notes
        self._scale = SCALES["time"][unit]
        self._offset_s = 0.0
        self._tail: Floats = np.empty(0)  # the last two times, as the file gave them
        self._latest_s = -np.inf
        self.has_restarted = False
        self._is_step_time = layout.time_role == "step_time"

    def seconds(self, rows: Rows) -> Floats:
        given = rows[self._layout.time]
        if not len(self._tail):
            self._tail = given[:1].repeat(2)
            if self._layout.time_role == "clock":
                self._offset_s = -given[0] * self._scale
        series = np.concatenate((self._tail, given))
        self._tail = series[-2:]
        if self._scale != 1:
            series = series * self._scale
        breaks = series[2:] < series[1:-1]
        step_starts = np.zeros(len(given), np.bool_) if rows.step_starts is None else rows.step_starts
        self._is_step_time |= bool((breaks & step_starts & (series[2:] < series[1:-1] / 2)).any())
        # A step can be over before the next one's first row, so its time need not fall.
        if self._is_step_time:
            breaks |= step_starts
        time_s = series[2:] + self._offset_s if self._offset_s else series[2:]
        if breaks.any() or time_s[0] < self._latest_s:
            added_s = np.zeros(len(given))
            for row in np.flatnonzero(breaks):
                starts_step = self._is_step_time and bool(step_starts[row])
                added_s[row] = self._bridge(series[row : row + 4], starts_step, rows.lines[row : row + 1])
            time_s = time_s + np.cumsum(added_s)
            self._offset_s += added_s.sum()
            steady_s = np.maximum.accumulate(np.maximum(time_s, self._latest_s))
            if (late := steady_s - time_s > _JITTER_S).any():
                raise self._goes_back(int(rows.lines[late.argmax()]))
            time_s = steady_s
        self._latest_s = time_s[-1]
        # Dates as numbers carry rounding noise of up to a microsecond, more in a spreadsheet's days.
        return (
            np.round(time_s, 3 if self._scale > 3600 else 6) if self._layout.time_role == "clock" else time_s
        )

    def _bridge(self, around_s: Floats, starts_step: bool, line: NDArray[np.int64]) -> float:
        """What to add from the third of these times on, which is less than the second or starts a step."""
        earlier_s, before_s, now_s = map(float, around_s[:3])
        next_interval_s = float(around_s[-1]) - now_s
        interval_s = max(before_s - earlier_s, next_interval_s, _JITTER_S)
        wrap_s = _WRAPS_AT.get(self._layout.time.form or "", 0.0)
        if not starts_step and 0 < now_s + wrap_s - before_s <= 1.5 * interval_s and before_s < wrap_s:
            return wrap_s
        is_near_zero = 0 <= now_s <= min(1.5 * interval_s, before_s / 2)
        # After a row that is merely out of place, the times go on from where they were.
        is_restart = is_near_zero and (self.has_restarted or now_s + next_interval_s < before_s)
        is_restart |= self._is_step_time and now_s < before_s / 2
        if starts_step or (is_restart and self._layout.time_role != "clock"):
            self.has_restarted = True
            self._notes.tally("The time starts again and was carried on without a gap", line)
            return before_s
        if before_s - now_s > _JITTER_S:
            raise self._goes_back(int(line[0]))
        self._notes.tally("The time falls by under a second and was held", line)
        return 0.0

    def _goes_back(self, line: int) -> LogError:
        return LogError(
            f"the time in {self._layout.time.name!r} goes backwards. "
            "Sort the rows oldest first, or choose another column with --time-column.",
            line,
        )
