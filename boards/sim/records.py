"""Totals and extremes of what the cells really went through."""

from sim.cells import Pack

_FLOWING_A = 0.05


class Records:
    def __init__(self, pack: Pack) -> None:
        self._pack = pack
        self.charged_as = self.discharged_as = self.charged_j = self.discharged_j = 0.0
        self.body_diode_s = self.body_diode_as = 0.0
        self.watch_high_v, self.watch_low_v = 1e9, -1e9
        self._outside_s = 0.0
        self.reset_extremes(0.0)

    def reset_extremes(self, current_a: float) -> None:
        volts = [cell.voltage_v(current_a) for cell in self._pack.cells]
        temperatures_c = [cell.temperature_c for cell in self._pack.cells]
        self.max_cell_v, self.min_cell_v = max(volts), min(volts)
        self.max_c, self.min_c = max(temperatures_c), min(temperatures_c)
        self.max_current_a = self.min_current_a = current_a
        self.longest_outside_s = 0.0

    def note(self, mean_a: float, now_a: float, step_s: float, charge_on: bool, discharge_on: bool) -> None:
        pack = self._pack
        high_v, low_v = -1e9, 1e9
        for cell in pack.cells:
            volts = cell.emf_v + cell.series_ohm * (now_a + cell.side_a)
            if volts > high_v:
                high_v = volts
            if volts < low_v:
                low_v = volts
            if not self.min_c <= cell.temperature_c <= self.max_c:
                self.min_c = min(self.min_c, cell.temperature_c)
                self.max_c = max(self.max_c, cell.temperature_c)
        if high_v > self.max_cell_v:
            self.max_cell_v = high_v
        if low_v < self.min_cell_v:
            self.min_cell_v = low_v

        # A FET may be on for a current that leads back inside the limits: that spares its body diode.
        too_high = high_v > self.watch_high_v and charge_on and now_a > -_FLOWING_A
        if too_high or (low_v < self.watch_low_v and discharge_on and now_a < _FLOWING_A):
            self._outside_s += step_s
            self.longest_outside_s = max(self.longest_outside_s, self._outside_s)
        else:
            self._outside_s = 0.0

        if mean_a:
            moved_as = mean_a * step_s
            moved_j = moved_as * (pack.emf_v + pack.series_ohm * mean_a)
            if mean_a > 0.0:
                self.charged_as += moved_as
                self.charged_j += moved_j
            else:
                self.discharged_as -= moved_as
                self.discharged_j -= moved_j
            if charge_on != discharge_on and abs(mean_a) > _FLOWING_A:
                self.body_diode_s += step_s
                self.body_diode_as += abs(moved_as)

    def summary(self) -> "dict[str, float]":
        return {
            "charged_mah": self.charged_as / 3.6,
            "discharged_mah": self.discharged_as / 3.6,
            "charged_wh": self.charged_j / 3600,
            "discharged_wh": self.discharged_j / 3600,
            "max_cell_mv": self.max_cell_v * 1000,
            "min_cell_mv": self.min_cell_v * 1000,
            "max_temperature_c": self.max_c,
            "min_temperature_c": self.min_c,
            "max_current_a": self.max_current_a,
            "min_current_a": self.min_current_a,
            "body_diode_s": self.body_diode_s,
            "body_diode_mah": self.body_diode_as / 3.6,
            "longest_outside_s": self.longest_outside_s,
        }
