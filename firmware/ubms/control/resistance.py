"""Measures each cell's one-second resistance from a pause in the charging current."""

from ubms.control.readings import Readings

# In passes of 250 ms. A reading is a pass old on average, so the fifth shows the cell after 1 s.
_HOLD_PASSES = 4
_PAUSE_PASSES = 5
_RESUME_PASSES = 3  # until the readings show the current again
_MIN_STEP_MV = 15  # a smaller step drowns in the ADC's noise
_NOISE_MV = 2
_MAX_DMOHM = 30_000


def typical_mohm(capacity_mah: int) -> int:
    """What to assume before any measurement: 60 mΩ for 2500 mAh, in inverse proportion."""
    return max(1, 150_000 // capacity_mah)


class ResistanceTest:
    def __init__(self) -> None:
        self._passes = 0
        self._before_mv: list[int] = []
        self._before_ma = 0
        self.result_dmohm: list[int] | None = None  # in 0.1 mΩ
        self.at_most_mohm = 0  # of any cell; even a small step gives this

    @property
    def wants_current(self) -> bool:
        return not _HOLD_PASSES <= self._passes < _HOLD_PASSES + _PAUSE_PASSES

    @property
    def finished(self) -> bool:
        return self._passes >= _HOLD_PASSES + _PAUSE_PASSES + _RESUME_PASSES

    def step(self, readings: Readings) -> None:
        cells_mv, current_ma = readings.sound_cells_mv, readings.current_ma
        assert cells_mv is not None and current_ma is not None
        self._passes += 1
        if self._passes == _HOLD_PASSES:
            self._before_mv, self._before_ma = cells_mv, current_ma
        elif self._passes == _HOLD_PASSES + _PAUSE_PASSES:
            step_ma = self._before_ma - current_ma
            steps_mv = [before_mv - after_mv for before_mv, after_mv in zip(self._before_mv, cells_mv)]
            if step_ma > 0:
                self.at_most_mohm = 1000 * (max(0, max(steps_mv)) + _NOISE_MV) // step_ma + 1
            if step_ma > 0 and min(steps_mv) >= _MIN_STEP_MV:
                self.result_dmohm = [min(_MAX_DMOHM, 10_000 * step_mv // step_ma) for step_mv in steps_mv]
