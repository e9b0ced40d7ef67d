"""Decides which readings can be believed. Whether they are safe is for protection to say."""

from ubms.control.readings import Readings
from ubms.drivers.bq_levels import thermistor_dc

_THERMISTOR_OHM = (360, 450_000)  # about 140 °C and −55 °C; beyond them it is shorted or open
_STALE_MS = 1000
_FROZEN_MAS_PER_MAH = 72  # 2 % of the capacity; real readings flicker long before that
_LONG_MS = 3_600_000

# An open tap floats, so one neighbour gains what the other loses. Real cells can drift apart like
# that, above all under load, so a split counts only if it is sudden, or large and at rest.
_SUDDEN_SPLIT_MV = 100
_STANDING_SPLIT_MV = 380
_BASELINE_MS = 10_000
_STEADY_MV = 20
_CLIPPED_MV = 5800  # the ADC's range ends here, which makes a split look uneven


class Plausibility:
    def __init__(self, settings: dict[str, int]) -> None:
        self._settings = settings
        self._age_ms = self._unmoved_ms = self._unmoved_mas = self._baseline_age_ms = 0
        self._previous_mv: list[int] = []
        self._baseline_mv: list[int] = []  # the cells a little while ago
        self._tap_cell = self._closed_difference_mv = 0
        self._thermistors_ohm: list[int] = []
        self._temperatures_dc: list[int] = []

    def check(self, readings: Readings, elapsed_ms: int) -> None:
        cells_mv, current_ma = readings.raw_cells_mv, readings.raw_current_ma
        if cells_mv is None or current_ma is None:
            self._age_ms = 0
            readings.age_ms = None
        else:
            self._age_ms = 0 if readings.fresh else min(self._age_ms + elapsed_ms, _LONG_MS)
            readings.age_ms = self._frozen_for_ms(cells_mv, current_ma, elapsed_ms) or self._age_ms
            if readings.age_ms > _STALE_MS:
                cells_mv = current_ma = None
        self._check_cells(readings, cells_mv, elapsed_ms)
        self._previous_mv = readings.raw_cells_mv or self._previous_mv
        self._check_current(readings, current_ma)
        self._check_thermistors(readings, None if cells_mv is None else readings.thermistors_ohm)

    def trust_present_cells(self) -> None:
        """The user says that a split is real, as after changing cells. A large one is found again."""
        self._baseline_mv = []

    def _frozen_for_ms(self, cells_mv: list[int], current_ma: int, elapsed_ms: int) -> int:
        """The cells have no ready flag: all that shows their converter stopped is that they never move."""
        if cells_mv != self._previous_mv:
            self._unmoved_ms = self._unmoved_mas = 0
            return 0
        self._unmoved_ms = min(self._unmoved_ms + elapsed_ms, _LONG_MS)
        if abs(self._unmoved_mas) > _FROZEN_MAS_PER_MAH * self._settings["capacity_mah"]:
            return self._unmoved_ms
        self._unmoved_mas += (current_ma * elapsed_ms + 500) // 1000
        return 0

    def _check_cells(self, readings: Readings, cells_mv: list[int] | None, elapsed_ms: int) -> None:
        if cells_mv is None:
            readings.tap_error_mv = None
            readings.cells_mv = [None] * self._settings["cells"]
        else:
            low_mv, high_mv = min(cells_mv), max(cells_mv)
            at_rest = 10 * abs(readings.raw_current_ma or 0) < self._settings["capacity_mah"]
            readings.tap_error_mv = self._tap_error_mv(cells_mv, high_mv - low_mv, at_rest, elapsed_ms)
            readings.tap_cell = self._tap_cell
            readings.cells_mv = list(cells_mv)
            if not readings.tap_error_mv:
                readings.sound_cells_mv, readings.pack_mv = cells_mv, sum(cells_mv)
                readings.min_cell_mv, readings.max_cell_mv = low_mv, high_mv
                return
            readings.cells_mv[self._tap_cell - 1] = readings.cells_mv[self._tap_cell] = None
        readings.sound_cells_mv = readings.pack_mv = readings.min_cell_mv = readings.max_cell_mv = None

    def _tap_error_mv(self, cells_mv: list[int], spread_mv: int, at_rest: bool, elapsed_ms: int) -> int:
        """How far the open tap has floated; 0 if none is open."""
        if len(self._baseline_mv) != len(cells_mv):
            self._baseline_mv, self._tap_cell = cells_mv, 0
        if not self._tap_cell and spread_mv > _SUDDEN_SPLIT_MV:
            self._find_split(cells_mv, self._baseline_mv, _SUDDEN_SPLIT_MV)
            if not self._tap_cell and at_rest and spread_mv > 2 * _STANDING_SPLIT_MV:
                median_mv = sorted(cells_mv)[len(cells_mv) // 2]
                self._find_split(cells_mv, [median_mv] * len(cells_mv), _STANDING_SPLIT_MV)
        if self._tap_cell:
            difference_mv = cells_mv[self._tap_cell] - cells_mv[self._tap_cell - 1]
            error_mv = abs(difference_mv - self._closed_difference_mv) // 2
            if error_mv > _SUDDEN_SPLIT_MV * 3 // 4 and abs(difference_mv) > _SUDDEN_SPLIT_MV:
                return error_mv
            self._baseline_mv, self._tap_cell = cells_mv, 0
        self._baseline_age_ms = min(self._baseline_age_ms + elapsed_ms, _BASELINE_MS)
        # The cells are converted in turn, so a reading taken across a load step is skewed.
        if self._baseline_age_ms == _BASELINE_MS and all(
            abs(now_mv - before_mv) < _STEADY_MV for now_mv, before_mv in zip(cells_mv, self._previous_mv)
        ):
            self._baseline_mv, self._baseline_age_ms = cells_mv, 0
        return 0

    def _find_split(self, cells_mv: list[int], reference_mv: list[int], split_mv: int) -> None:
        for cell in range(1, len(cells_mv)):
            below_mv, above_mv = (
                cells_mv[cell - 1] - reference_mv[cell - 1],
                cells_mv[cell] - reference_mv[cell],
            )
            smaller_mv = min(abs(below_mv), abs(above_mv))
            even = abs(below_mv + above_mv) < smaller_mv // 3
            clipped = below_mv * above_mv < 0 and max(cells_mv[cell - 1 : cell + 1]) > _CLIPPED_MV
            if smaller_mv > split_mv and (even or clipped):
                self._tap_cell = cell
                self._closed_difference_mv = reference_mv[cell] - reference_mv[cell - 1]
                return

    @staticmethod
    def _check_current(readings: Readings, current_ma: int | None) -> None:
        readings.current_ma = current_ma
        if current_ma is None:
            readings.discharge_ma = readings.fet_leak_ma = None
        else:
            readings.discharge_ma = -current_ma
            conducts = readings.charge_fet if current_ma > 0 else readings.discharge_fet
            readings.fet_leak_ma = 0 if conducts else abs(current_ma)

    def _check_thermistors(self, readings: Readings, thermistors_ohm: list[int] | None) -> None:
        readings.bad_thermistor = readings.min_dc = readings.max_dc = readings.temperature_dc = None
        if thermistors_ohm is None:
            return
        for index, resistance_ohm in enumerate(thermistors_ohm):
            if not _THERMISTOR_OHM[0] < resistance_ohm < _THERMISTOR_OHM[1]:
                readings.bad_thermistor = index + 1
                return
        if thermistors_ohm != self._thermistors_ohm:  # floats are slow, and these change only every 2 s
            self._thermistors_ohm = thermistors_ohm
            self._temperatures_dc = sorted(
                thermistor_dc(resistance_ohm) for resistance_ohm in thermistors_ohm
            )
        readings.bad_thermistor = 0
        readings.min_dc = low_dc = self._temperatures_dc[0]
        readings.max_dc = high_dc = self._temperatures_dc[-1]
        readings.temperature_dc = high_dc if low_dc + high_dc >= 400 else low_dc  # the further from 20 °C
