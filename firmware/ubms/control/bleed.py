"""Bleed balancing by voltage."""

from ubms.control.readings import Readings
from ubms.control.resistance import typical_mohm

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

_DECIDE_MS = 10_000
_TEST_MS = 3000
_DUTY_PCT = 70  # the chip pauses the bleeding to measure


class Bleeder:
    def __init__(self, settings: dict[str, int], bleed_ohm: int | None) -> None:
        self._settings = settings
        self._bleed_ohm = bleed_ohm
        self.mask = 0  # the cells that bleed now; bit 0 is cell 1
        self._high_mask = 0  # those that are too high, neighbours included
        self._wait_ms = self._test_ms = 0
        self._recent_ma = 0

    def test(self, cell: int) -> None:
        """Bleeds one cell for a moment, which shows up a loose sense wire."""
        self.mask, self._test_ms = 1 << cell - 1, _TEST_MS

    def step(
        self, readings: Readings, allowed: bool, resistances_dmohm: "Sequence[int | None]", elapsed_ms: int
    ) -> None:
        cells_mv, current_ma = readings.sound_cells_mv, readings.current_ma
        self._recent_ma = max(self._recent_ma, abs(current_ma or 0))
        self._wait_ms -= elapsed_ms
        decide = self._wait_ms <= 0
        if decide:
            self._wait_ms = _DECIDE_MS
            self._recent_ma -= self._recent_ma + 11 >> 4  # fades about as polarisation does
        if self._test_ms > 0:
            self._test_ms -= elapsed_ms
            if self._test_ms <= 0 or not allowed:
                self.mask = self._test_ms = 0
        elif not (allowed and cells_mv and self._bleed_ohm and self._settings["balancing"]):
            self.mask = 0
        elif decide:
            self._high_mask = self._find_high_cells(cells_mv, current_ma or 0, resistances_dmohm)
            self.mask = _without_neighbours(self._high_mask, cells_mv)

    def currents_ma(self, readings: Readings) -> list[int]:
        """The mean current into each cell."""
        if not self.mask or not self._bleed_ohm:
            return [0] * len(readings.cells_mv)
        return [
            -((cell_mv or 0) * _DUTY_PCT // (100 * self._bleed_ohm)) * (self.mask >> cell & 1)
            for cell, cell_mv in enumerate(readings.cells_mv)
        ]

    def _find_high_cells(
        self, cells_mv: list[int], current_ma: int, resistances_dmohm: "Sequence[int | None]"
    ) -> int:
        """A cell counts as high only by more than a difference of resistance could explain."""
        settings = self._settings
        if 20 * current_ma < -settings["capacity_mah"]:
            return 0  # the load needs the charge
        lowest_mv = min(cells_mv)
        lowest_dmohm = resistances_dmohm[cells_mv.index(lowest_mv)]
        mask = 0
        for cell, cell_mv in enumerate(cells_mv):
            cell_dmohm = resistances_dmohm[cell]
            if cell_dmohm and lowest_dmohm:  # one-second values; the settled ones are up to twice that
                doubt_dmohm = 2 * abs(cell_dmohm - lowest_dmohm) + cell_dmohm // 10
            else:
                doubt_dmohm = 20 * typical_mohm(settings["capacity_mah"])
            was_high = self._high_mask >> cell & 1
            spread_mv = settings["balance_stop_spread_mv" if was_high else "balance_start_spread_mv"]
            spread_mv += self._recent_ma * doubt_dmohm // 10_000
            if cell_mv >= settings["balance_start_mv"] and cell_mv - lowest_mv > spread_mv:
                mask |= 1 << cell
        return mask


def _without_neighbours(mask: int, cells_mv: list[int]) -> int:
    """Neighbours bleeding together would overstress the chip's pins; the higher cell goes first."""
    chosen = 0
    if mask:
        for _, cell in sorted((-cell_mv, cell) for cell, cell_mv in enumerate(cells_mv)):
            if mask >> cell & 1 and not chosen & (5 << cell >> 1):
                chosen |= 1 << cell
    return chosen
