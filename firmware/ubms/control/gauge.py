"""The pack's charge and health, from a filter for each cell.

Every pass adds to each cell's integer sums, and at most one cell's filter takes its sums in.
"""

import struct
from math import exp, log

from ubms.control.cell_filter import GAIN, OFFSET, RESISTANCE, SLOW, SOC, CellFilter, within
from ubms.control.cell_model import CellModel

_STEP_MS, _RESTING_STEP_MS = 4000, 16_000
_STARTS_PER_PASS = 4
_ROOM_DC = 250
_SLEW_PER_S = 0.0005  # how fast a correction reaches the user: 3 points a minute at most
_SMOOTHING_S = 20
_MAX_RESERVE = 0.08  # a trip with more left than this came from cold, a heavy load or a raised limit
_MIN_FULL = 0.5
_SETTLING_MS = 1_800_000
_SURE_CAPACITY, _KNOWN_CAPACITY = 0.015, 0.08  # relative sigmas
_TRUSTED_TRAVEL = 2.0  # capacities moved

_DUMP_VERSION = 1
_PACK_RECORD = "<BBBBb"  # version, full and empty marks in 1/240 and 1/2400, travel in %, offset in C/4000
_CELL_RECORD = "<HHBH"  # charge (11 bits) and its sigma in % (5), ln(mAh) × 4096, its sigma, resistance
_PACK_BYTES, _CELL_BYTES = 5, 7
_MEASURED = 0x8000  # the flag on a resistance that the charger measured


class Gauge:
    def __init__(self, model: CellModel, cells: int, capacity_mah: int) -> None:
        self.model = model
        self._nominal_mah = capacity_mah
        self._filters = [CellFilter(model, capacity_mah) for _ in range(cells)]
        self._stored: list[tuple[float, float] | None] = [None] * cells
        self._measured = [False] * cells
        self._started = 0
        self._turn = 0
        self._travel = self._offset_c = 0.0
        self._temperature_dc = _ROOM_DC
        # The states of charge of the limiting cells when the pack shows 0 and 100 %.
        self._empty_soc, self._full_soc = 0.0, 1.0
        self._level = self._shown = 0.0  # the pack's estimate, and what the user sees of it
        self._usable_mah = float(capacity_mah)
        self._pending_uas = self._pending_ms = 0  # since `_shown` was brought up to date
        self._mark = self._mark_ms = 0  # +1 at full or -1 at empty, for as long as the pack rests there

        self.shared_mah = (0, 0)  # the charge left and the room, if an active balancer will share them out
        self.soc_permille: int | None = None
        self.remaining_mah: int | None = None
        self.capacity_mah = capacity_mah
        self.health_permille = 1000
        self.offset_ma = 0
        self.capacity_known = False
        self.cell_soc_permille: list[int | None] = [None] * cells
        self.cell_sigma_permille: list[int | None] = [None] * cells
        self.cell_capacity_mah = [capacity_mah] * cells
        self.cell_resistance_dmohm: list[int | None] = [None] * cells

    def update(
        self,
        cells_mv: "list[int] | None",
        current_ma: "int | None",
        temperature_dc: "int | None",
        elapsed_ms: int,
        balance_ma: "list[int]",
    ) -> None:
        """One pass. None is a reading that cannot be believed; `balance_ma` bypasses the shunt."""
        if temperature_dc is not None:
            self._temperature_dc = temperature_dc
        unknown_ms = 0
        if current_ma is None:
            # Without the current, a voltage says little; but a first guess is better than none.
            current_ma, unknown_ms = self.offset_ma, elapsed_ms
            if self.soc_permille is not None:
                cells_mv = None
        filters = self._filters
        for index in range(self._started):
            cell = filters[index]
            balance_uas = balance_ma[index] * elapsed_ms
            cell.elapsed_ms += elapsed_ms
            cell.unknown_ms += unknown_ms
            cell.charge_uas += current_ma * elapsed_ms + balance_uas
            cell.balance_uas += balance_uas
            if cells_mv:
                cell.samples += 1
                cell.sum_mv += cells_mv[index]
                cell.sum_ma += current_ma
        if self._started < len(filters):
            if cells_mv:
                self._start_cells(cells_mv, current_ma)
            return

        self._pending_uas += (current_ma - self.offset_ma) * elapsed_ms
        self._pending_ms += elapsed_ms
        turn = self._turn
        if turn == len(filters):
            self._turn = 0
            self._follow_cells()
        else:
            cell = filters[turn]
            calm = cell.resting and abs(current_ma + balance_ma[turn]) * 100 < self._nominal_mah
            if cell.elapsed_ms >= (_RESTING_STEP_MS if calm else _STEP_MS):
                self._turn = turn + 1
                cell.step(self._temperature_dc / 10)
                self._publish_cell(turn)
        self._publish_level()

    def mark_full(self) -> None:
        """The charge has ended. The cells' estimates stand; this is where the pack shows 100 %."""
        self._set_mark(1)

    def mark_empty(self) -> None:
        """Undervoltage has tripped. If much was left, the pack shows 0 % and then creeps back to it."""
        self._set_mark(-1)

    def _set_mark(self, mark: int) -> None:
        if self.soc_permille is not None:
            self._mark, self._mark_ms = mark, _SETTLING_MS
            self._pending_uas = self._pending_ms = 0
            self._follow_cells()
            self._show(max(mark, 0))

    def set_resistance(self, resistance_dmohm: "list[int]") -> None:
        """The charger's measurement, which is shown in place of the filter's own from now on."""
        for index, value in enumerate(resistance_dmohm):
            if value > 0:
                self.cell_resistance_dmohm[index] = value
                self._measured[index] = True

    def cell_charge_mah(self, index: int) -> float:
        """What a cell holds above its own empty, up to the last pass; 0 before the first voltages."""
        cell = self._filters[index]
        return cell.soc() * self._nominal_mah / cell.state[GAIN]

    def dump(self) -> bytes:
        marks = round(self._full_soc * 240), round(self._empty_soc * 2400)
        travel, offset = int(self._travel * 100), round(self._offset_c * 4000)
        blob = struct.pack(_PACK_RECORD, _DUMP_VERSION, marks[0], marks[1], travel, offset)
        for index, cell in enumerate(self._filters):
            known = (cell.soc(), cell.sigma(SOC)) if index < self._started else self._stored[index]
            soc, soc_sigma = known or (0, 0)
            charge = round(within(soc, 0, 1) * 2000) << 5 | min(round(soc_sigma * 100), 31)
            gain = cell.state[GAIN]
            capacity = min(round(log(max(self._nominal_mah / gain, 1)) * 4096), 0xFFFF)
            sigma = min(round(cell.sigma(GAIN) / gain * 800), 255)
            resistance = min(self.cell_resistance_dmohm[index] or 0, _MEASURED - 1)
            resistance |= self._measured[index] * _MEASURED
            blob += struct.pack(_CELL_RECORD, charge if known else 0xFFFF, capacity, sigma, resistance)
        return blob

    def restore(self, blob: bytes) -> None:
        """Before the first update. The first voltages decide whether the stored charge is believed."""
        if len(blob) != _PACK_BYTES + _CELL_BYTES * len(self._filters) or blob[0] != _DUMP_VERSION:
            return
        _, full, empty, travel, offset = struct.unpack_from(_PACK_RECORD, blob)
        self._offset_c = within(offset / 4000, -0.03, 0.03)
        self._full_soc = within(full / 240, _MIN_FULL, 1.05)
        self._empty_soc = min(empty / 2400, _MAX_RESERVE)
        for index, cell in enumerate(self._filters):
            at = _PACK_BYTES + _CELL_BYTES * index
            charge, capacity, sigma, resistance = struct.unpack_from(_CELL_RECORD, blob, at)
            if charge >> 5 <= 2000:
                self._stored[index] = ((charge >> 5) / 2000, (charge & 31) / 100)
            gain = self._nominal_mah / exp(capacity / 4096)
            if 0.59 < gain < 2.51:  # otherwise the capacity setting now describes other cells
                self._travel = min(travel / 100, _TRUSTED_TRAVEL)
                cell.reset(GAIN, gain, gain * max(sigma, 2) / 800)
                cell.reset(OFFSET, self._offset_c, cell.sigma(OFFSET))
                self.cell_resistance_dmohm[index] = resistance & _MEASURED - 1 or None
                self._measured[index] = resistance > _MEASURED
                self.cell_capacity_mah[index] = round(self._nominal_mah / gain)

    def assume_soc(self, soc: float) -> None:
        """Like `restore`, with nothing stored but one state of charge for all cells."""
        self._stored = [(soc, 0.0)] * len(self._filters)

    def _start_cells(self, cells_mv: "list[int]", current_ma: int) -> None:
        first = self._started
        self._started = min(first + _STARTS_PER_PASS, len(self._filters))
        for index in range(first, self._started):
            self._filters[index].start(
                cells_mv[index],
                current_ma / self._nominal_mah,
                self._temperature_dc / 10,
                self._stored[index],
            )
            self._publish_cell(index)
        if self._started == len(self._filters):
            self._follow_cells()
            self._show(self._level)

    def _follow_cells(self) -> None:
        """The pack is empty or full when its first cell is, and as healthy as its worst."""
        span_s = self._pending_ms / 1000
        steady_c = abs(self._filters[0].state[SLOW])  # the net of load and regeneration
        self._travel = min(self._travel + (steady_c > 0.01) * steady_c * span_s / 3600, _TRUSTED_TRAVEL)
        estimates = []
        resistance = doubt = 0.0
        for cell in self._filters:
            # On a first discharge an error of the curve looks just like one of the capacity, so the
            # pack leans on counting until the ends of the curve, or a whole cycle, have borne it out.
            sigma = cell.sigma(GAIN) / cell.state[GAIN]
            estimates.append(cell.cautious(within(max(self._travel - 1, 2 - sigma / _SURE_CAPACITY), 0, 1)))
            resistance, doubt = max(resistance, cell.state[RESISTANCE]), max(doubt, sigma)
        self._move_marks(min(estimates)[0], max(estimates)[0])
        remaining = room = smallest = 10.0
        for soc, gain in estimates:
            remaining = min(remaining, (soc - self._empty_soc) / gain)
            room = min(room, (self._full_soc - soc) / gain)
            smallest = min(smallest, 1 / gain)
        if any(self.shared_mah):
            remaining, room = self.shared_mah[0] / self._nominal_mah, self.shared_mah[1] / self._nominal_mah
        usable = max(remaining + room, 0.05)
        self._usable_mah = usable * self._nominal_mah
        self._level = within(remaining / usable, 0, 1)
        shown = self._counted()
        correction = (self._level - shown) * min(span_s / _SMOOTHING_S, 1)
        self._shown = shown + within(correction, -_SLEW_PER_S * span_s, _SLEW_PER_S * span_s)
        self._pending_uas = self._pending_ms = 0

        # The median, since a cell that leaks has an offset of its own.
        self._offset_c = sorted([cell.state[OFFSET] for cell in self._filters])[(len(self._filters) - 1) // 2]
        self.offset_ma = round(self._offset_c * self._nominal_mah)
        self.capacity_mah = round((usable if any(self.shared_mah) else smallest) * self._nominal_mah)
        self.capacity_known = doubt < _SURE_CAPACITY or (self._travel > 1 and doubt < _KNOWN_CAPACITY)
        # Only a fitted model knows the new cell. Twice its resistance is the usual end of life, 80 %.
        health = smallest if self.model.rough else min(smallest, 1.6 - 0.4 * resistance)
        self.health_permille = round(within(health, 0, 1) * 1000)

    def _move_marks(self, lowest: float, highest: float) -> None:
        """A mark follows the estimates while they settle at rest, and gives way to a cell that passes it."""
        self._mark_ms = max(self._mark_ms - self._pending_ms, 0)
        if not self._mark_ms or abs(self._pending_uas) > self._nominal_mah * self._pending_ms / 200:
            self._mark = 0
        if self._mark > 0 or highest > self._full_soc:
            self._full_soc = within(highest, _MIN_FULL, 1.05 if self._mark else max(self._full_soc, 1))
        if (self._mark < 0 and lowest < _MAX_RESERVE) or lowest < self._empty_soc:
            self._empty_soc = max(lowest, 0)

    def _counted(self) -> float:
        return within(self._shown + self._pending_uas / 3.6e6 / self._usable_mah, 0, 1)

    def _show(self, level: float) -> None:
        self._shown, self._pending_uas = level, 0
        self._publish_level()

    def _publish_level(self) -> None:
        shown = self._counted()
        self.soc_permille = int(shown * 1000 + 0.5)
        self.remaining_mah = int(shown * self._usable_mah)

    def _publish_cell(self, index: int) -> None:
        cell = self._filters[index]
        self.cell_soc_permille[index] = round(within(cell.soc(), 0, 1) * 1000)
        self.cell_sigma_permille[index] = round(cell.sigma(SOC) * 1000)
        self.cell_capacity_mah[index] = round(self._nominal_mah / cell.state[GAIN])
        if not self._measured[index] and cell.quick_mv_per_c:
            self.cell_resistance_dmohm[index] = round(cell.quick_mv_per_c * 10_000 / self._nominal_mah)
