"""The charge: precharge, constant current, constant voltage on the highest cell, and its end.

Each pass nudges the buck's setpoint by whichever asks for less, the current or the voltage. Both
are the front end's readings, so this also trims the buck's own sensor and feeds a load on the side.
"""

from ubms.control.faults import OVERDUE_PHASES
from ubms.control.readings import Readings
from ubms.control.resistance import ResistanceTest, typical_mohm
from ubms.description import Buck

_ADAPTER_SAG_MV = 500  # under adapter_min_mv
_ADAPTER_GONE_MS = 1000
_ADAPTER_RETRY_MS = 300_000
_RAMP_PASSES = 16
_PRECHARGE_HOLD_MV = 150
_CV_BAND_MV = 3
_LOAD_OVERSHOOT_MV = 10
_WORST_MOHM = 250
_FULL_WITHIN_MV = 25
_TAPER_WINDOW_MS = 30_000
_TOPUP_DELAY_MS = 10_000
_TOPUP_PERMILLE = 900


class Charger:
    def __init__(self, settings: dict[str, int], buck: Buck) -> None:
        self._settings = settings
        self._buck = buck
        self.state = "off"
        self.setpoint_ma = 0
        self.adapter_present = False
        self.became_full = False  # true for one pass
        self._ceiling_ma = buck.max_ma
        self._sagging_ms = self._steady_ms = 0
        self._output_ma = self._load_ma = 0
        self._earlier_buck_ma = (0, 0)
        self.restart()

    @property
    def adapter_weak(self) -> bool:
        return self._ceiling_ma < self._buck.max_ma

    def restart(self) -> None:
        """Begins a new charge, with new time limits."""
        self._phase = "cc"
        self._overdue_phase = self._resistance_mohm = 0
        self._precharge_ms = self._cv_ms = self._charged_mas = self._topup_ms = 0
        self._taper_ms, self._taper_sums = 0, [0] * 4
        self._tested = self._full = False
        self.resistance_test: ResistanceTest | None = None

    def forgive(self) -> None:
        """Lets a charge that ran out of time begin again."""
        if self._overdue_phase:
            self.restart()

    def step(
        self,
        readings: Readings,
        allowed: bool,
        limit_ma: int,
        undervoltage: bool,
        soc_permille: int | None,
        elapsed_ms: int,
    ) -> None:
        self.became_full = readings.wants_steady_cells = False
        self._watch_adapter(readings, elapsed_ms)
        if self.resistance_test and self.resistance_test.finished:
            self.resistance_test = None
        current_ma, low_mv, high_mv = readings.current_ma, readings.min_cell_mv, readings.max_cell_mv
        if not self.adapter_present:
            if self.state != "off":
                self.restart()
                self._idle("off")
        elif current_ma is None or low_mv is None or high_mv is None or readings.max_dc is None:
            self._idle("done" if self._phase == "done" else "paused")
        elif self._phase == "done":
            self._idle("done")
            self._watch_for_topup(high_mv, current_ma, soc_permille, elapsed_ms)
        elif not allowed or self._overdue_phase:
            self._idle("paused")
        elif self._sagging_ms:
            self._idle(self._phase)
        elif not self._output_ma and (readings.adapter_mv or 0) * self._buck.max_duty_pct < 100 * (
            readings.pack_mv or 0
        ):
            self._idle("paused")  # a buck only steps down
        elif self.resistance_test:
            self._test_resistance(self.resistance_test, readings)
        else:
            self._choose_precharge(low_mv, undervoltage)
            self._regulate(readings, current_ma, high_mv, limit_ma, elapsed_ms)
            self._count_time(current_ma, elapsed_ms)
        readings.overdue_phase = self._overdue_phase

    def _idle(self, state: str) -> None:
        self.state = state
        self.setpoint_ma = self._output_ma = self._load_ma = 0
        self._taper_ms, self._taper_sums = 0, [0] * 4
        self.resistance_test = None

    def _watch_adapter(self, readings: Readings, elapsed_ms: int) -> None:
        """An adapter that sags is given a rest and then asked for less; one that stays low is gone."""
        adapter_mv, min_mv = readings.adapter_mv or 0, self._settings["adapter_min_mv"]
        if not self.adapter_present:
            self.adapter_present = adapter_mv > min_mv
            self._ceiling_ma, self._sagging_ms = self._buck.max_ma, 0
        elif adapter_mv < min_mv - _ADAPTER_SAG_MV:
            if self.setpoint_ma:
                self._ceiling_ma = max(self._buck.max_ma // 32, self.setpoint_ma * 7 // 8)
            self._steady_ms = 0
            self._sagging_ms += elapsed_ms
            self.adapter_present = self._sagging_ms < _ADAPTER_GONE_MS
        else:
            self._sagging_ms = 0
            self._steady_ms += elapsed_ms
            if self._steady_ms >= _ADAPTER_RETRY_MS:
                self._steady_ms = 0
                self._ceiling_ma = min(self._buck.max_ma, self._ceiling_ma * 9 // 8)

    def _choose_precharge(self, low_mv: int, undervoltage: bool) -> None:
        """While undervoltage holds the discharge FET open, the current passes its diode: keep it small."""
        level_mv = self._settings["precharge_mv"] + (_PRECHARGE_HOLD_MV if undervoltage else 0)
        if low_mv < level_mv - (0 if self._phase == "precharge" else 10):
            self._phase = "precharge"
        elif self._phase == "precharge":
            self._phase = "cc"

    def _regulate(
        self, readings: Readings, current_ma: int, high_mv: int, limit_ma: int, elapsed_ms: int
    ) -> None:
        settings = self._settings
        if self._phase == "precharge":
            limit_ma = min(limit_ma, settings["precharge_ma"])

        # If a load that we feed goes away, its current enters the cells until the next pass. Aim lower
        # by what that would add. Neither the front end's lag nor the buck sensor's error is such a load.
        fed_ma = min(readings.buck_ma, self._earlier_buck_ma[0]) * 15 // 16 - current_ma
        self._earlier_buck_ma = (self._earlier_buck_ma[1], readings.buck_ma)
        self._load_ma += (fed_ma - self._load_ma) // 4
        load_ma, resistance_mohm = self._load_ma, self._resistance_mohm
        if not resistance_mohm:  # assume the worst, but leave enough current to measure it by
            load_ma = min(load_ma, 2 * self._output_ma)
            resistance_mohm = min(_WORST_MOHM, 4 * typical_mohm(settings["capacity_mah"]))
        lowered_mv = max(0, load_ma * resistance_mohm // 1000 - _LOAD_OVERSHOOT_MV)
        headroom_mv = settings["charge_mv"] - lowered_mv - high_mv

        # The readings lag by two passes, so each step closes only part of the error: for the voltage,
        # 1 mA/mV is calm up to 400 mΩ. Overshoot is pulled down much harder, for the steep end of LFP.
        error_ma = limit_ma - current_ma
        by_current_ma = (error_ma + 3) // 6 if error_ma > -limit_ma // 4 else error_ma // 3
        by_voltage_ma = headroom_mv if headroom_mv >= 0 else 2 * headroom_mv + 6 * min(0, headroom_mv + 4)
        step_ma = min(by_current_ma, by_voltage_ma, self._buck.max_ma // _RAMP_PASSES)
        self.setpoint_ma = self._output_ma = max(0, min(self._output_ma + step_ma, self._ceiling_ma))

        if headroom_mv <= _CV_BAND_MV and self._phase != "precharge":
            self._phase = "cv"
            readings.wants_steady_cells = untested = (
                not self._tested and readings.buck_ma > settings["termination_ma"]
            )
            if untested and readings.cells_steady and headroom_mv >= -_CV_BAND_MV:
                self._tested, self.resistance_test = True, ResistanceTest()
        elif headroom_mv > 4 * _FULL_WITHIN_MV and self._phase == "cv":
            self._phase = "cc"
        self.state = self._phase
        if self._phase == "cv":
            self._watch_taper(current_ma, headroom_mv, lowered_mv, elapsed_ms)

    def _watch_taper(self, current_ma: int, headroom_mv: int, lowered_mv: int, elapsed_ms: int) -> None:
        """Judges the means of a window, which noise, a weak adapter or a restless load cannot mislead."""
        self._taper_ms += elapsed_ms
        for index, value in enumerate((1, current_ma, headroom_mv, lowered_mv)):
            self._taper_sums[index] += value
        if self._taper_ms >= _TAPER_WINDOW_MS:
            _, current_ma, headroom_mv, lowered_mv = [
                total // self._taper_sums[0] for total in self._taper_sums
            ]
            self._taper_ms, self._taper_sums = 0, [0] * 4
            if current_ma < self._settings["termination_ma"] and headroom_mv <= 3 * _CV_BAND_MV + lowered_mv:
                self._phase = "done"
                self.became_full = self._full = headroom_mv + lowered_mv <= _FULL_WITHIN_MV
                self._idle("done")

    def _test_resistance(self, test: ResistanceTest, readings: Readings) -> None:
        test.step(readings)
        self.setpoint_ma = self._output_ma if test.wants_current else 0
        self._resistance_mohm = test.at_most_mohm

    def _count_time(self, current_ma: int, elapsed_ms: int) -> None:
        """Constant current is timed by the charge put in, so that a derated current gets longer."""
        settings = self._settings
        if self._phase == "precharge":
            self._precharge_ms += elapsed_ms
            overdue = self._precharge_ms >= 60_000 * settings["precharge_limit_min"]
        elif self._phase == "cv":
            self._cv_ms += elapsed_ms if current_ma > 0 else 0  # not while a load outruns the buck
            overdue = self._cv_ms >= 60_000 * settings["cv_limit_min"]
        else:
            self._charged_mas = max(0, self._charged_mas + current_ma * elapsed_ms // 1000)
            overdue = self._charged_mas // 36 >= settings["capacity_mah"] * settings["charge_limit_pct"]
        if overdue:
            self._overdue_phase = OVERDUE_PHASES.index(self._phase)
            self._idle("paused")

    def _watch_for_topup(
        self, high_mv: int, current_ma: int, soc_permille: int | None, elapsed_ms: int
    ) -> None:
        settings = self._settings
        if self._full:
            due = soc_permille is not None and soc_permille < _TOPUP_PERMILLE  # LFP's voltage hides this
        else:
            due = current_ma > -settings["termination_ma"]  # the load that cut the charge short has gone
        due = due or high_mv < settings["charge_mv"] - settings["topup_drop_mv"]
        self._topup_ms = self._topup_ms + elapsed_ms if due else 0
        if self._topup_ms >= _TOPUP_DELAY_MS:
            self.restart()
