"""Lifetime counters: charge, energy, cycles, deep discharges and extremes."""

import struct

from ubms.control.readings import Readings
from ubms.drivers.bq_levels import CC_STEP_NV

_MA_MS_PER_MAH = 3_600_000
_DEEP_PERMILLE = (500, 200, 100, 1)
_REARM_PERMILLE = 20  # above a level, before the next fall under it counts
_OFFSET_STEPS = 3  # the coulomb counter's worst offset, which must not add up to phantom charge
_NO_CELL_MV = 500  # a loose wire or a wrong `cells` setting, and no record of the cells
_LARGEST = 0x7FFFFFFF
_UNSEEN = -0x8000

_LAYOUT = "<IIHIIHII4HBhhhhii"
STORED_BYTES = struct.calcsize(_LAYOUT)


class Total:
    """Charge and energy in one direction. The remainders keep every sum within a small int."""

    def __init__(self) -> None:
        self.mah = self.wh = self.uwh = self._ma_ms = 0

    def add(self, current_ma: int, pack_mv: int, elapsed_ms: int) -> int:
        """Returns the whole mAh that this completed."""
        self._ma_ms += current_ma * elapsed_ms
        whole_mah = self._ma_ms // _MA_MS_PER_MAH
        if whole_mah:
            self._ma_ms %= _MA_MS_PER_MAH
            self.mah = min(_LARGEST, self.mah + whole_mah)
            self.uwh += whole_mah * pack_mv
            self.wh = min(_LARGEST, self.wh + self.uwh // 1_000_000)
            self.uwh %= 1_000_000
        return whole_mah


class Counters:
    def __init__(self, settings: dict[str, int]) -> None:
        self._settings = settings
        self.clear()

    def clear(self) -> None:
        self.charged = Total()
        self.discharged = Total()
        self.cycle_tenths = 0
        self.deep_discharges = [0, 0, 0, 0]
        self.min_cell_mv: int | None = None
        self.max_cell_mv: int | None = None
        self.min_dc: int | None = None
        self.max_dc: int | None = None
        self.peak_charge_ma = self.peak_discharge_ma = 0
        self._cycle_part = 0  # in tenths of a mAh
        self._armed_mask = 0

    def step(self, readings: Readings, soc_permille: int | None, elapsed_ms: int) -> None:
        current_ma, pack_mv = readings.current_ma, readings.pack_mv
        if current_ma is None or pack_mv is None:
            return
        deadband_ma = _OFFSET_STEPS * CC_STEP_NV // self._settings["shunt_uohm"] + 1
        if current_ma > deadband_ma:
            self.charged.add(current_ma, pack_mv, elapsed_ms)
            self.peak_charge_ma = max(self.peak_charge_ma, current_ma)
        elif current_ma < -deadband_ma:
            self._cycle_part += 10 * self.discharged.add(-current_ma, pack_mv, elapsed_ms)
            tenths, self._cycle_part = divmod(self._cycle_part, self._settings["capacity_mah"])
            self.cycle_tenths += tenths
            self.peak_discharge_ma = max(self.peak_discharge_ma, -current_ma)
        self.min_dc = lower(self.min_dc, readings.min_dc)
        self.max_dc = higher(self.max_dc, readings.max_dc)
        if (readings.min_cell_mv or 0) < _NO_CELL_MV:
            return
        self.min_cell_mv = lower(self.min_cell_mv, readings.min_cell_mv)
        self.max_cell_mv = higher(self.max_cell_mv, readings.max_cell_mv)
        if soc_permille is not None:
            self._count_depth(soc_permille)

    def _count_depth(self, soc_permille: int) -> None:
        for index, level_permille in enumerate(_DEEP_PERMILLE):
            if soc_permille >= level_permille + _REARM_PERMILLE:
                self._armed_mask |= 1 << index
            elif soc_permille < level_permille and self._armed_mask >> index & 1:
                self._armed_mask ^= 1 << index
                self.deep_discharges[index] = min(0x7FFF, self.deep_discharges[index] + 1)

    def dump(self) -> bytes:
        fields = []
        for total in (self.charged, self.discharged):
            fields += [total.mah, total.wh, total.uwh // 1000]
        fields += [self.cycle_tenths, self._cycle_part] + self.deep_discharges + [self._armed_mask]
        fields += [
            to_stored(value) for value in (self.min_cell_mv, self.max_cell_mv, self.min_dc, self.max_dc)
        ]
        return struct.pack(_LAYOUT, *fields + [self.peak_charge_ma, self.peak_discharge_ma])

    def restore(self, blob: bytes) -> None:
        fields = struct.unpack(_LAYOUT, blob)
        for total, start in ((self.charged, 0), (self.discharged, 3)):
            total.mah, total.wh, total.uwh = fields[start], fields[start + 1], 1000 * fields[start + 2]
        self.cycle_tenths, self._cycle_part = fields[6:8]
        self.deep_discharges, self._armed_mask = list(fields[8:12]), fields[12]
        self.min_cell_mv, self.max_cell_mv, self.min_dc, self.max_dc = [from_stored(v) for v in fields[13:17]]
        self.peak_charge_ma, self.peak_discharge_ma = fields[17:]


def lower(known: int | None, new: int | None) -> int | None:
    return new if known is None or (new is not None and new < known) else known


def higher(known: int | None, new: int | None) -> int | None:
    return new if known is None or (new is not None and new > known) else known


def to_stored(extreme: int | None) -> int:
    return _UNSEEN if extreme is None else extreme


def from_stored(stored: int) -> int | None:
    return None if stored == _UNSEEN else stored
