"""Time to full and to empty, at the recent current."""

from math import log

_SMOOTHING_SHIFT = 6  # 64 passes
_CV_TIME_CONSTANT_S = (600, 120, 240)  # of the taper, by chemistry
_LONGEST_S = 365 * 86_400


class Forecast:
    def __init__(self, settings: dict[str, int]) -> None:
        self._settings = settings
        self._mean_scaled_ma = self._latest_ma = 0

    def step(self, current_ma: int, idle: bool) -> None:
        self._latest_ma = current_ma
        if idle:
            self._mean_scaled_ma = 0
        elif not self._mean_scaled_ma:
            self._mean_scaled_ma = current_ma << _SMOOTHING_SHIFT
        else:
            self._mean_scaled_ma += current_ma - (self._mean_scaled_ma >> _SMOOTHING_SHIFT)

    def time_to_empty_s(self, remaining_mah: int) -> int | None:
        discharge_ma = -self._mean_scaled_ma >> _SMOOTHING_SHIFT if self._latest_ma <= 0 else 0
        return min(_LONGEST_S, round(3600 * (remaining_mah / discharge_ma))) if discharge_ma > 0 else None

    def time_to_full_s(self, missing_mah: int, phase: str) -> int | None:
        """Constant current, and then a taper that falls exponentially to the termination current."""
        charge_ma, end_ma = self._latest_ma, self._settings["termination_ma"]  # chargers are steady
        if charge_ma <= 0 or self._mean_scaled_ma <= 0:
            return None
        if phase == "precharge":  # it is short, and says nothing of the rest
            charge_ma = self._settings["charge_ma"]
        time_constant_s = _CV_TIME_CONSTANT_S[self._settings["chemistry"]]
        taper_s = time_constant_s * log(max(1, charge_ma / end_ma))
        if phase == "cv":
            return round(taper_s)
        before_taper_mas = 3600.0 * missing_mah - time_constant_s * max(0, charge_ma - end_ma)
        if before_taper_mas < 0:  # an outside charger is tapering already
            return round(taper_s * 3600 * missing_mah / (time_constant_s * (charge_ma - end_ma)))
        return min(_LONGEST_S, round(before_taper_mas / charge_ma + taper_s))
