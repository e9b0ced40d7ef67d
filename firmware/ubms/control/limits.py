"""The currents that the pack can take now, for an inverter or a motor controller to obey."""

from ubms.control.faults import CHARGE, DISCHARGE
from ubms.control.readings import Readings
from ubms.control.resistance import typical_mohm

_FULL = 1000  # shares are in permille
_LEAST = 250  # a derated limit falls to this, and then the fault takes over
_HOT_BAND_DC = 40
_COLD_BAND_DC = 100
_FAST_CHARGE_PERMILLE = 850
_UV_MARGIN_MV = 100
_PEAK_REFILL = 4
_TOLERANCE_PCT = 5


class Limits:
    def __init__(self, settings: dict[str, int]) -> None:
        self._settings = settings
        self.charge_ma = 0
        self.discharge_ma = 0
        self.own_charger_ma = 0  # without the taper, which the charger does better itself
        self.reason: str | None = None  # why the pack is limited, if it is
        self._peak_used_ms = 0
        self._peak_spent = False

    @property
    def peak_left_s(self) -> int:
        return 0 if self._peak_spent else max(0, self._settings["peak_s"] - self._peak_used_ms // 1000)

    def step(
        self, readings: Readings, allowed: int, overcurrent_ma: int, soc_permille: int | None, elapsed_ms: int
    ) -> None:
        self.charge_ma = self.discharge_ma = self.own_charger_ma = readings.excess_ma = 0
        self.reason = None
        current_ma, low_mv, high_mv = readings.current_ma, readings.min_cell_mv, readings.max_cell_mv
        if current_ma is None or low_mv is None or high_mv is None:
            return
        settings = self._settings
        self._count_peak(-current_ma, elapsed_ms)
        # A cell's limit is the present current plus what would take that cell to its voltage. Taking
        # twice the usual resistance keeps a source that obeys from hunting.
        resistance_mohm = 2 * typical_mohm(settings["capacity_mah"])
        if allowed & CHARGE:
            headroom_ma = 1000 * (settings["charge_mv"] - high_mv) // resistance_mohm
            self._limit_charge(readings, low_mv, current_ma + headroom_ma, soc_permille)
        if allowed & DISCHARGE:
            headroom_ma = 1000 * (low_mv - settings["uv_trip_mv"] - _UV_MARGIN_MV) // resistance_mohm
            self._limit_discharge(readings, headroom_ma - current_ma, overcurrent_ma, soc_permille)
            if settings["enforce_limit"]:
                tolerated_ma = self.discharge_ma + settings["discharge_ma"] * _TOLERANCE_PCT // 100
                readings.excess_ma = max(0, -current_ma - tolerated_ma)

    def _limit_charge(
        self, readings: Readings, low_mv: int, by_cell_ma: int, soc_permille: int | None
    ) -> None:
        settings = self._settings
        share, reason = _by_temperature(readings, settings["charge_min_c"], settings["charge_max_c"])
        if (readings.current_ma or 0) > settings["termination_ma"]:
            self.reason = reason
        self.own_charger_ma = limit_ma = settings["charge_ma"] * share // _FULL
        if low_mv < settings["precharge_mv"]:
            limit_ma = min(limit_ma, settings["precharge_ma"])
        if soc_permille is not None and soc_permille > _FAST_CHARGE_PERMILLE:
            limit_ma = min(limit_ma, settings["capacity_mah"] // 2)
        self.charge_ma = max(0, min(limit_ma, by_cell_ma))

    def _limit_discharge(
        self, readings: Readings, by_cell_ma: int, overcurrent_ma: int, soc_permille: int | None
    ) -> None:
        settings = self._settings
        safe_ma = overcurrent_ma * (100 - _TOLERANCE_PCT) // 100
        continuous_ma = min(settings["discharge_ma"], safe_ma)
        share, reason = _by_temperature(readings, settings["discharge_min_c"], settings["discharge_max_c"])
        if soc_permille is not None and soc_permille <= 10 * settings["low_limit_pct"] and share > _FULL // 2:
            share, reason = _FULL // 2, "low_charge"
        limit_ma = continuous_ma * share // _FULL
        if self._peak_spent:
            reason = reason or "peak_used"
        elif not reason and settings["peak_s"]:
            limit_ma = max(limit_ma, min(settings["peak_ma"], safe_ma))
        if by_cell_ma < continuous_ma // 2:
            reason = reason or "low_cell"
        self.discharge_ma = max(0, min(limit_ma, by_cell_ma))
        self.reason = reason or self.reason

    def _count_peak(self, discharge_ma: int, elapsed_ms: int) -> None:
        """Once spent, the allowance comes back only when it has refilled whole."""
        settings = self._settings
        if 100 * discharge_ma > settings["discharge_ma"] * (100 + _TOLERANCE_PCT):
            allowance_ms = 1000 * settings["peak_s"]
            self._peak_used_ms = min(self._peak_used_ms + elapsed_ms, allowance_ms)
            self._peak_spent = self._peak_spent or self._peak_used_ms == allowance_ms
        elif self._peak_used_ms or self._peak_spent:
            self._peak_used_ms = max(0, self._peak_used_ms - elapsed_ms // _PEAK_REFILL)
            self._peak_spent = self._peak_spent and self._peak_used_ms > 0


def _by_temperature(readings: Readings, min_c: int, max_c: int) -> "tuple[int, str | None]":
    if readings.min_dc is None or readings.max_dc is None:
        return _FULL // 2, "no_temperature"
    hot = _LEAST + (_FULL - _LEAST) * (10 * max_c - readings.max_dc) // _HOT_BAND_DC
    cold = _LEAST + (_FULL - _LEAST) * (readings.min_dc - 10 * min_c) // _COLD_BAND_DC
    if hot >= _FULL and cold >= _FULL:
        return _FULL, None
    return (max(_LEAST, hot), "hot") if hot < cold else (max(_LEAST, cold), "cold")
