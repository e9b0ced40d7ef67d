"""Balancing with the flyback: which cell, how hard, and readings that its current does not corrupt.

The converter works in bursts. Its current drops voltage in the cells and their taps, so every decision
rests on readings from the pause between two bursts. Within a burst the rest of the pass is given the
readings less that drop, and the raw ones end the burst if any of them nears a limit.
"""

from ubms.control.bleed import PREDICTIVE, VOLTAGE, Bleeder
from ubms.control.resistance import typical_mohm

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ubms.control.gauge import Gauge
    from ubms.control.readings import Readings
    from ubms.drivers.flyback import FlybackDriver

_BURST_MS = 5500
_PLAN_MS = 5000
_PLAN_HOLDS_MS = 20_000  # the gauge counts on a plan for this long, which outlasts a resistance test
_WARM_UP_MS = 60_000  # for the gauge's first estimates to settle
_TEST_MS = 2000
_TEST_MA = 600
_CONVERSION_MS = 450  # after a change of current, until every cell has been converted anew
_RELAX_MS = 8000  # and until the cells' fastest polarisation has gone
_LEAST_MA = 80  # under this the losses take too much
_OVER_CHARGE_MV = 6  # the current is chosen to keep every reading under charge_mv and this,
_OVER_UV_MV = 60  # and over uv_trip_mv and this
_ABORT_MV = 8  # a reading this much further ends the burst
_UNKNOWN_TAPS_MOHM = 400
_SURPRISE_MV = 50
_IDLE_LOSS_PERMILLE = 50  # of the cells' mean charge: what one spell of idleness may cost
_IDLE_FLOOR_PERMILLE = 150


class Balancer(Bleeder):
    def __init__(self, settings: dict[str, int], bleed_ohm: int | None, driver: "FlybackDriver") -> None:
        super().__init__(settings, bleed_ohm)
        self._driver, self._flyback = driver, driver.flyback
        self.cell = 0  # like `served`, but 0 between bursts
        self.setpoint_ma = 0
        self.served_ma = 0  # into it, in the latest burst
        self.moved_mas = [0, 0]  # into and out of single cells, since the start
        self.terminals_mv: list[int] = []  # the latest raw readings
        self._shown_mv: list[int] = []  # and the same, less the converter's share
        self._drops_mv: list[int] | None = None
        self._shown_ma = self._mean_ma = self._wanted_ma = self._left_ms = self._idle_permille = 0
        self._fading_ma = 0  # the pack's current, for as long as its polarisation lasts
        self._changed_ms = _RELAX_MS  # since the current began or ended
        self._flowing = False
        self._plan_left_ms = 0
        self._distrust_ms = _WARM_UP_MS
        self._test_cell = self._answering_cell = 0
        # Reading per current: of the served cell, and the other way of the worst among the rest.
        self._own_mohm = self._others_mohm = _UNKNOWN_TAPS_MOHM

    def test_flyback(self, cell: int) -> bool:
        self._test_cell = cell
        self.mask = self._test_ms = 0  # it takes over from a bleed test
        self.cell = self.setpoint_ma = self.served = self._left_ms = 0
        return True

    def measure(self, readings: "Readings", elapsed_ms: int) -> None:
        """Takes the converter's share out of the raw cell readings, before anything else sees them."""
        self._driver.measure(readings, elapsed_ms)
        cells_mv, flyback_ma = readings.raw_cells_mv, readings.flyback_ma
        if self._flowing != bool(self.setpoint_ma):
            self._flowing, self._changed_ms, self._drops_mv = not self._flowing, 0, None
        self._changed_ms = min(self._changed_ms + elapsed_ms, _RELAX_MS)
        self.disturbed = self._flowing or self._changed_ms < _CONVERSION_MS
        readings.cells_steady = not self._flowing and self._changed_ms >= _RELAX_MS
        if flyback_ma:
            self.served_ma = flyback_ma
            self.moved_mas[flyback_ma < 0] += (abs(flyback_ma) * elapsed_ms + 500) // 1000
        if cells_mv is None:
            return
        self.terminals_mv = cells_mv
        if self.disturbed and len(cells_mv) == len(self._shown_mv):
            if self._flowing and self._changed_ms >= _CONVERSION_MS:
                self._drops_mv = self._drops_mv or self._measure_drops(cells_mv, readings)
                self._shown_mv = [mv - drop_mv for mv, drop_mv in zip(cells_mv, self._drops_mv)]
            readings.raw_cells_mv = self._shown_mv
        else:
            self._shown_mv, self._shown_ma = cells_mv, readings.raw_current_ma or 0

    def step(self, readings: "Readings", allowed: bool, gauge: "Gauge", elapsed_ms: int) -> None:
        super().step(readings, allowed, gauge, elapsed_ms)
        cells_mv, current_ma = readings.sound_cells_mv, readings.current_ma or 0
        self._mean_ma += (current_ma - self._mean_ma + 16) >> 5
        self._fading_ma = max(abs(current_ma), self._fading_ma * 255 >> 8)
        self._left_ms -= elapsed_ms
        self._plan_left_ms = max(0, self._plan_left_ms - elapsed_ms)
        if not self._plan_left_ms:
            gauge.shared_mah = (0, 0)
        stopped = readings.flyback_problem or readings.wants_steady_cells or self._test_ms
        if stopped or not (allowed and cells_mv and self._settings["balancing"] >= VOLTAGE):
            self.cell = self.setpoint_ma = self.served = self._left_ms = self._test_cell = 0
        elif self.setpoint_ma:
            too_far = min(self._headroom_mv(self.cell, self.terminals_mv)) < -_ABORT_MV
            too_much = 3 * self.setpoint_ma > 4 * self._spare_ma(self.cell, readings)  # the load has changed
            if self._left_ms <= 0 or too_far or too_much:
                self.cell = self.setpoint_ma = self._left_ms = 0
        elif self.cell:  # the multiplexer has had a pass to close
            if not self.disturbed:
                self.setpoint_ma = min(self._wanted_ma, self._safe_ma(self.cell, readings))
                self._left_ms, self._test_cell = _TEST_MS if self._test_cell else _BURST_MS, 0
                if not self.setpoint_ma:
                    self.cell = self._left_ms = 0
        elif self._driver.cell:
            pass  # a test has cut in, and the switches must open first
        elif self._left_ms <= 0 and (self._settings["balancing"] == PREDICTIVE or not self.disturbed):
            self._choose_move(cells_mv, readings, gauge)

    def drive(self) -> None:
        if self.cell or self._driver.cell:
            self._driver.drive(self.cell, self.setpoint_ma, self.terminals_mv)

    def report(self) -> "tuple[int, ...]":
        served, (filled_mas, drained_mas) = self.served, self.moved_mas
        now = (abs(served), 1 if served > 0 else -1, self.served_ma) if served else (0, 0, 0)
        return (1,) + now + (filled_mas // 3600, drained_mas // 3600, self._answering_cell)

    def currents_ma(self, readings: "Readings") -> list[int]:
        """The secondary's current passes through every cell, the served one too."""
        currents_ma, flyback_ma = super().currents_ma(readings), readings.flyback_ma
        index, cells_mv = abs(self.served) - 1, self.terminals_mv
        if not (flyback_ma and 0 <= index < len(currents_ma) == len(cells_mv)):
            return currents_ma
        ideal_ma, efficiency_pct = flyback_ma * cells_mv[index] // sum(cells_mv), self._flyback.efficiency_pct
        string_ma = ideal_ma * 100 // efficiency_pct if flyback_ma > 0 else ideal_ma * efficiency_pct // 100
        currents_ma[index] += flyback_ma
        return [cell_ma - string_ma for cell_ma in currents_ma]

    def _measure_drops(self, cells_mv: list[int], readings: "Readings") -> list[int]:
        """A real change of a cell would be hidden among them, so unexpected drops cut the burst short."""
        flyback_ma, index = readings.flyback_ma, abs(self.cell) - 1
        drops_mv = [mv - before_mv for mv, before_mv in zip(cells_mv, self._shown_mv)]
        steady = 20 * abs((readings.raw_current_ma or 0) - self._shown_ma) <= self._settings["capacity_mah"]
        if not steady:  # a change of load moves all cells alike, while our own drops add up to about 0
            common_mv = sum(drops_mv) // len(drops_mv)
            drops_mv = [drop_mv - common_mv for drop_mv in drops_mv]

        for at, drop_mv in enumerate(drops_mv):
            expected_mv = flyback_ma * (self._own_mohm if at == index else -self._others_mohm) // 1000
            if abs(at - index) > 1:  # it shares no tap, so it may see anything less
                expected_mv = sorted((0, drop_mv, expected_mv))[1]
            if abs(drop_mv - expected_mv) > _SURPRISE_MV + abs(expected_mv) // 4 and self._left_ms > _TEST_MS:
                self._left_ms = 0

        if steady and abs(flyback_ma) >= _LEAST_MA // 2:
            mohms = [1000 * drop_mv // flyback_ma for drop_mv in drops_mv]
            self._own_mohm, self._others_mohm = max(mohms), -min(mohms)
            self._answering_cell = mohms.index(self._own_mohm) + 1
        return drops_mv

    def _choose_move(self, cells_mv: list[int], readings: "Readings", gauge: "Gauge") -> None:
        settings = self._settings
        capacity_mah = settings["capacity_mah"]
        most_ma = min(settings["balance_ma"], self._flyback.max_ma)
        pack_ma = self._mean_ma if 50 * abs(self._mean_ma) > capacity_mah else 0
        moves = []  # cell from 1, and mA into it
        if self._test_cell:
            moves = [(abs(self._test_cell), _TEST_MA if self._test_cell > 0 else -_TEST_MA)]
        elif self._predicts(gauge):
            self._replan(gauge, pack_ma, min(most_ma, self._flyback.peak_ma // 3))
            gauge.shared_mah, self._plan_left_ms = self.planner.shared_mah, _PLAN_HOLDS_MS
            # No burst should do more than half of what is left to do.
            moves = [(cell, mah * (1_800_000 // _BURST_MS)) for cell, mah in self.planner.moves]
        elif settings["balancing"] == VOLTAGE:
            moves = self._moves_by_voltage(cells_mv)
        if not (self._can_afford(gauge, pack_ma) or self._test_cell):
            moves = []
        served, self.served, self._left_ms, self._wanted_ma = self.served, 0, _PLAN_MS, 0
        for number, wanted_ma in moves:
            cell = number if wanted_ma > 0 else -number
            move_ma = min(most_ma, max(abs(wanted_ma), _LEAST_MA), self._safe_ma(cell, readings))
            if 2 * move_ma > 3 * self._wanted_ma:  # the less urgent move only if it can go much faster
                self.cell = self.served = cell
                self._wanted_ma, self.mask = move_ma, 0
        if self.served != served:
            self.served_ma = self._answering_cell = 0
        if not self.served:
            self._test_cell = 0
            # A contact that was bad once must not rule out every later burst.
            self._own_mohm -= max(0, self._own_mohm - _UNKNOWN_TAPS_MOHM) >> 5
            self._others_mohm -= max(0, self._others_mohm - _UNKNOWN_TAPS_MOHM) >> 5

    def _moves_by_voltage(self, cells_mv: list[int]) -> list[tuple[int, int]]:
        """The current follows the difference, so that the polarisation it causes cannot reverse that."""
        settings = self._settings
        resistance_mohm = typical_mohm(settings["capacity_mah"])
        spread_mv = settings["balance_stop_spread_mv" if self.served else "balance_start_spread_mv"]
        spread_mv += self._fading_ma * resistance_mohm // 4000  # which unequal resistances could explain
        median_mv = sorted(cells_mv)[len(cells_mv) // 2]
        moves = [
            (cells_mv.index(cell_mv) + 1, 3000 * (median_mv - cell_mv) // resistance_mohm)
            for cell_mv in (min(cells_mv), max(cells_mv))
            if abs(median_mv - cell_mv) > spread_mv
        ]
        return moves[::-1] if moves and abs(moves[-1][1]) > abs(moves[0][1]) else moves

    def _can_afford(self, gauge: "Gauge", pack_ma: int) -> bool:
        """Feeding a cell that leaks, or chasing a wrong reading, must not flatten an idle pack."""
        mean_permille = sum([soc or 0 for soc in gauge.cell_soc_permille]) // len(gauge.cell_soc_permille)
        self._idle_permille = mean_permille if pack_ma else max(self._idle_permille, mean_permille)
        floor_permille = max(self._idle_permille - _IDLE_LOSS_PERMILLE, _IDLE_FLOOR_PERMILLE)
        return bool(pack_ma) or mean_permille > floor_permille

    def _headroom_mv(self, cell: int, cells_mv: list[int]) -> tuple[int, int]:
        """How far the served cell's reading, and the others', may yet go the way the current takes them."""
        settings, index = self._settings, abs(cell) - 1
        if index >= len(cells_mv):
            return -_OVER_UV_MV, 0  # the `cells` setting has changed
        others_mv = cells_mv[:index] + cells_mv[index + 1 :]
        high_mv, low_mv = settings["charge_mv"] + _OVER_CHARGE_MV, settings["uv_trip_mv"] + _OVER_UV_MV
        if cell > 0:
            return high_mv - cells_mv[index], min(others_mv) - low_mv
        # An outside charger can leave several cells too high. Draining the highest still helps.
        high_mv = max(high_mv, min(self._shown_mv[index], settings["ov_trip_mv"] - 2 * _ABORT_MV))
        return cells_mv[index] - low_mv, high_mv - max(others_mv)

    def _spare_ma(self, cell: int, readings: "Readings") -> int:
        """What the cells' current limits leave beside the pack's own current."""
        settings, pack_ma = self._settings, readings.current_ma or 0
        cold = readings.min_dc is None or readings.min_dc < 10 * settings["charge_min_c"]
        into_ma = (0 if cold else settings["charge_ma"] * 5 // 4) - pack_ma
        out_ma = settings["discharge_ma"] + pack_ma
        own_ma, others_ma = (into_ma, out_ma) if cell > 0 else (out_ma, into_ma)
        return min(own_ma, others_ma * len(self._shown_mv) * 4 // 5)

    def _safe_ma(self, cell: int, readings: "Readings") -> int:
        """The most that keeps every cell within its voltages and currents; 0 if that is too little to use."""
        own_mv, others_mv = self._headroom_mv(cell, self._shown_mv)
        least_mohm = typical_mohm(self._settings["capacity_mah"]) // 8 + 1
        safe_ma = min(
            800 * own_mv // max(self._own_mohm, least_mohm),  # a fifth is left for polarisation
            800 * others_mv // max(self._others_mohm, least_mohm // 2 + 1),
            self._spare_ma(cell, readings),
        )
        return safe_ma if safe_ma >= _LEAST_MA else 0

    def _leads_mv(self, cells_mv: list[int], current_ma: int, gauge: "Gauge") -> list[int]:
        """The resistors only trim what the flyback leaves."""
        return [] if self.served or self.disturbed else super()._leads_mv(cells_mv, current_ma, gauge)

    def _forecast_mv(self, cells_mv: list[int], charging: bool, gauge: "Gauge") -> list[int] | None:
        """Cells of unequal capacity should differ in voltage, except when full."""
        return [] if self.planner.mismatched and (gauge.soc_permille or 0) < 970 else None
