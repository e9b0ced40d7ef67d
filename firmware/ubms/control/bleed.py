"""Balancing with the bleed resistors, by voltage or by the gauge's forecast; balancer.py adds the flyback."""

from ubms.control.planner import Planner
from ubms.control.resistance import typical_mohm

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ubms.control.gauge import Gauge
    from ubms.control.readings import Readings
    from ubms.description import Board
    from ubms.drivers.flyback import FlybackDriver

OFF, BLEED, VOLTAGE, PREDICTIVE = 0, 1, 2, 3  # the `balancing` setting

_DECIDE_MS = 10_000
_TEST_MS = 3000
_DUTY_PCT = 70  # the chip pauses the bleeding to measure
_JUMP_MV = 50
_DISTRUST_MS = 3_600_000
_END_RESISTANCE = 3  # a nearly empty cell's settled resistance, over its one-second value


def new_balancer(settings: dict[str, int], board: "Board", driver: "FlybackDriver | None") -> "Bleeder":
    if not driver:
        return Bleeder(settings, board.bleed_ohm)
    from ubms.control.balancer import Balancer  # a board without a flyback is spared the memory

    return Balancer(settings, board.bleed_ohm, driver)


class Bleeder:
    """Each pass calls `measure`, `currents_ma`, `step` and `drive`, and gives the front end `mask`."""

    disturbed = False  # the cell readings carry the flyback's current
    served = 0  # the flyback's cell: from 1, negative when it is drained, 0 for none

    def __init__(self, settings: dict[str, int], bleed_ohm: int | None) -> None:
        self._settings = settings
        self._bleed_ohm = bleed_ohm
        self.planner = Planner()
        self.mask = 0  # the cells that bleed now; bit 0 is cell 1
        self._high_mask = 0  # those that are too high, neighbours included
        self._wait_ms = self._test_ms = 0
        self._recent_ma = 0
        self._spread_mv = -1
        self._distrust_ms = 0
        self._ahead_mah: list[float] = []  # of the cell with the most room

    def test(self, cell: int) -> None:
        """Bleeds one cell for a moment, which shows up a loose sense wire."""
        self.mask, self._test_ms = 1 << cell - 1, _TEST_MS

    def test_flyback(self, cell: int) -> bool:
        """Serves a cell for a moment, given like `served`. False if there is no flyback."""
        return False

    def measure(self, readings: "Readings", elapsed_ms: int) -> None:
        """The front end pauses the resistors itself, so its readings need no correction."""

    def drive(self) -> None:
        """The front end switches the resistors."""

    def report(self) -> "tuple[int, ...]":
        """The fields of the `flyback` message."""
        return (0,) * 7

    def step(self, readings: "Readings", allowed: bool, gauge: "Gauge", elapsed_ms: int) -> None:
        cells_mv = readings.sound_cells_mv
        self._recent_ma = max(self._recent_ma, abs(readings.current_ma or 0), abs(readings.flyback_ma))
        self._wait_ms -= elapsed_ms
        if gauge.soc_permille is None:  # so that the first decision sees the cells before the FETs close
            self._wait_ms, self._ahead_mah = 1, []
        decide = self._wait_ms <= 0
        if decide:
            self._wait_ms = _DECIDE_MS
            if cells_mv:
                self._watch_spread(max(cells_mv) - min(cells_mv))
            self._recent_ma -= self._recent_ma + 11 >> 4  # fades about as polarisation does
        if self._test_ms > 0:
            self._test_ms -= elapsed_ms
            if self._test_ms <= 0 or not allowed:
                self.mask = self._test_ms = 0
        elif not (allowed and cells_mv and self._bleed_ohm and self._settings["balancing"]):
            self.mask = 0
        elif 20 * (readings.current_ma or 0) < -self._settings["capacity_mah"]:
            self.mask = self._high_mask = 0  # the load needs the charge
        elif decide:
            self._choose_cells(self._leads_mv(cells_mv, readings.current_ma or 0, gauge))

    def currents_ma(self, readings: "Readings") -> list[int]:
        """The mean current into each cell."""
        if not self.mask or not self._bleed_ohm:
            return [0] * len(readings.cells_mv)
        return [
            -((cell_mv or 0) * _DUTY_PCT // (100 * self._bleed_ohm)) * (self.mask >> cell & 1)
            for cell, cell_mv in enumerate(readings.cells_mv)
        ]

    def _watch_spread(self, spread_mv: int) -> None:
        """Charge cannot jump. A spread that does is a bad contact or a failing cell: no ground for a plan."""
        explained_mv = _JUMP_MV + self._recent_ma * typical_mohm(self._settings["capacity_mah"]) // 1000
        if self._spread_mv >= 0 and spread_mv - self._spread_mv > explained_mv:
            self._distrust_ms = _DISTRUST_MS
        self._spread_mv = spread_mv
        self._distrust_ms = max(0, self._distrust_ms - _DECIDE_MS)

    def _replan(self, gauge: "Gauge", pack_ma: int, converter_ma: int) -> list[int]:
        """Gives the planner the gauge's estimates. Returns each cell's room in mAh."""
        settings, soc_at = self._settings, gauge.model.soc_at
        capacity_mah, resistances_dmohm = settings["capacity_mah"], gauge.cell_resistance_dmohm
        load_ma, full = max(-pack_ma, capacity_mah // 10), soc_at(settings["charge_mv"])
        if None in resistances_dmohm:
            resistances_dmohm = [5 * typical_mohm(capacity_mah)] * len(resistances_dmohm)
        held_mah, room_mah = [], []
        for index, cell_mah in enumerate(gauge.cell_capacity_mah):
            # A cell of higher resistance meets the undervoltage limit with more left in it.
            drop_mv = load_ma // 10 * _END_RESISTANCE * (resistances_dmohm[index] or 0) // 1000
            charge_mah = gauge.cell_charge_mah(index)
            held_mah.append(round(charge_mah - cell_mah * soc_at(settings["uv_trip_mv"] + drop_mv)))
            room_mah.append(round(cell_mah * full - charge_mah))
        # On a flat curve a millivolt misleads the gauge. Until it knows the cells, they must differ visibly.
        doubt_mah = capacity_mah
        if gauge.capacity_known or self._spread_mv > settings["balance_start_spread_mv"]:
            doubt_mah = capacity_mah * max([sigma or 0 for sigma in gauge.cell_sigma_permille]) // 2000
        self.planner.plan(held_mah, room_mah, doubt_mah, pack_ma, converter_ma)
        return room_mah

    def _predicts(self, gauge: "Gauge") -> bool:
        return (
            self._settings["balancing"] == PREDICTIVE
            and not self._distrust_ms
            and gauge.soc_permille is not None
        )

    def _leads_mv(self, cells_mv: list[int], current_ma: int, gauge: "Gauge") -> list[int]:
        """How far each cell is, or will be, over the lowest when the pack is full; 0 if it must not bleed."""
        settings = self._settings
        capacity_mah, start_mv = settings["capacity_mah"], settings["balance_start_mv"]
        if self._predicts(gauge):
            leads_mv = self._forecast_mv(cells_mv, 50 * current_ma > capacity_mah, gauge)
            if leads_mv is not None:
                return leads_mv

        # A cell counts as high only by more than a difference of resistance could explain.
        lowest_mv, resistances_dmohm = min(cells_mv), gauge.cell_resistance_dmohm
        lowest_dmohm = resistances_dmohm[cells_mv.index(lowest_mv)]
        leads_mv = []
        for cell_mv, cell_dmohm in zip(cells_mv, resistances_dmohm):
            if cell_dmohm and lowest_dmohm:  # one-second values; the settled ones are up to twice that
                doubt_dmohm = 2 * abs(cell_dmohm - lowest_dmohm) + cell_dmohm // 10
            else:
                doubt_dmohm = 20 * typical_mohm(capacity_mah)
            doubt_mv = self._recent_ma * doubt_dmohm // 10_000
            leads_mv.append(cell_mv - lowest_mv - doubt_mv if cell_mv >= start_mv else 0)
        return leads_mv

    def _forecast_mv(self, cells_mv: list[int], charging: bool, gauge: "Gauge") -> list[int] | None:
        """The leads from the gauge, at 1 mV for 0.1 % of the capacity. None if voltage is a better guide.

        Under current the gauge takes some resistance for charge. So a small lead is noted at rest, and
        then counted down as it is bled: the pack's current does not change it.
        """
        settings, room_mah = self._settings, self._replan(gauge, 0, 0)
        capacity_mah, mismatched = settings["capacity_mah"], self.planner.mismatched
        if mismatched or 20 * self._recent_ma < capacity_mah:
            visible = mismatched or self._spread_mv > settings["balance_start_spread_mv"]
            self._ahead_mah = [(max(room_mah) - mah) * float(visible) for mah in room_mah]
        elif self.mask and self._ahead_mah:
            bled_mah = max(cells_mv) * _DUTY_PCT * (_DECIDE_MS / 3.6e8) / (self._bleed_ohm or 1)
            self._ahead_mah = [
                mah - bled_mah * (self.mask >> at & 1) for at, mah in enumerate(self._ahead_mah)
            ]
        start_mv = 0 if charging else settings["balance_start_mv"]
        leads_mv = [
            int(1000 * mah / capacity_mah) if cell_mv >= start_mv else 0
            for mah, cell_mv in zip(self._ahead_mah, cells_mv)
        ]
        if charging:
            return (
                leads_mv if mismatched or max(leads_mv + [0]) > settings["balance_stop_spread_mv"] else None
            )
        return leads_mv if mismatched and 20 * min(room_mah) > capacity_mah else None

    def _choose_cells(self, leads_mv: list[int]) -> None:
        """Neighbours bleeding together would overstress the chip's pins; the higher cell goes first."""
        was_high, self._high_mask, self.mask = self._high_mask, 0, 0
        for lead_mv, cell in sorted(zip(leads_mv, range(len(leads_mv))), reverse=True):
            spread = "balance_stop_spread_mv" if was_high >> cell & 1 else "balance_start_spread_mv"
            if lead_mv > self._settings[spread]:
                self._high_mask |= 1 << cell
                if not self.mask & (5 << cell >> 1):
                    self.mask |= 1 << cell
