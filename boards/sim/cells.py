"""The cells: charge, polarisation and heat. Charging current is positive."""

from math import exp

from sim.chemistry import Chemistry

_THERMAL_STEP_S = 1.9
# Of a 2.5 Ah cell inside a pack, in still air.
_HEAT_CAPACITY_J_PER_K = 45.0
_COOLING_K_PER_W = 22.0
_FAN_GAIN = 3.0
_ENTROPY_V_PER_K = -0.0003  # when empty, fading towards full: charging cools, and discharging warms


class Cell:
    def __init__(
        self, chemistry: Chemistry, capacity_mah: float, resistance_mohm: float, temperature_c: float
    ) -> None:
        self.chemistry = chemistry
        self.capacity_as = capacity_mah * 3.6
        self.temperature_c = self.ambient_c = temperature_c
        self.forced_v = 0.0
        self.leak_a = 0.0
        self.bleed_a = 0.0  # the mean through its bleed resistor, negative
        self.tap_a = 0.0  # what a converter sends into it through its sense wires
        self.side_a = 0.0  # all that reaches it without passing the shunt
        self.balanced_as = 0.0
        self.filled_as = self.drained_as = 0.0  # of `tap_a`, in each direction
        self.emf_v = 0.0  # the terminal voltage, less the drop across `series_ohm`
        self.series_ohm = 0.0
        self._total_ohm = resistance_mohm / 1000
        size = capacity_mah / 2500
        self._heat_capacity_j_per_k = _HEAT_CAPACITY_J_PER_K * size
        self._cooling_w_per_k: float = size ** (2 / 3) / _COOLING_K_PER_W
        self._heat_j = 0.0
        self.rest_at(0.5)

    def rest_at(self, soc: float) -> None:
        self.soc = self._warmed_soc = soc
        self._fast_v = self._medium_v = self._slow_v = self._hysteresis = 0.0
        self._segment = self.chemistry.segment(soc)
        self.refresh()

    def refresh(self) -> None:
        """Follows a change of temperature, charge or forcing."""
        series, fast, medium, slow = self.chemistry.resistances(self.soc, self.temperature_c)
        total_ohm = self._total_ohm
        self._pairs_ohm = (fast * total_ohm, medium * total_ohm, slow * total_ohm)
        self.series_ohm = 0.0 if self.forced_v else series * total_ohm
        self._refreshed_soc, self._refreshed_c = self.soc, self.temperature_c
        self.step(0.0, 0.0, 0.0, 0.0, 0.0)

    def step(self, current_a: float, step_s: float, fast: float, medium: float, slow: float) -> None:
        """`fast`, `medium` and `slow` say how far each RC pair gets towards its end value in this step."""
        moved = (current_a - self.leak_a) * step_s / self.capacity_as
        self.soc = soc = self.soc + moved
        low, high, base_v, slope_v, gap_v = self._segment
        if not low <= soc <= high:
            self._segment = low, high, base_v, slope_v, gap_v = self.chemistry.segment(soc)
        fast_ohm, medium_ohm, slow_ohm = self._pairs_ohm
        self._fast_v = fast_v = self._fast_v + (current_a * fast_ohm - self._fast_v) * fast
        self._medium_v = medium_v = self._medium_v + (current_a * medium_ohm - self._medium_v) * medium
        self._slow_v = slow_v = self._slow_v + (current_a * slow_ohm - self._slow_v) * slow
        excess_v = fast_v + medium_v + slow_v
        if gap_v:
            pull = min(1.0, abs(moved) * self.chemistry.hysteresis_rate)
            self._hysteresis += ((1.0 if moved > 0.0 else -1.0) - self._hysteresis) * pull
            excess_v += gap_v * self._hysteresis
        self._heat_j += (excess_v + current_a * self.series_ohm) * current_a * step_s
        self.emf_v = self.forced_v or base_v + slope_v * soc + excess_v

    def warm(self, step_s: float, heater_w: float, cooling: float) -> None:
        heat_j = self._heat_j + (heater_w + self.leak_a * self.emf_v) * step_s
        moved_as, self._warmed_soc = (self.soc - self._warmed_soc) * self.capacity_as, self.soc
        heat_j += moved_as * (self.temperature_c + 273.15) * _ENTROPY_V_PER_K * (1.0 - self.soc)
        lost_j = (self.temperature_c - self.ambient_c) * self._cooling_w_per_k * cooling * step_s
        self.temperature_c += (heat_j - lost_j) / self._heat_capacity_j_per_k
        self._heat_j = 0.0
        if abs(self.temperature_c - self._refreshed_c) > 0.03 or abs(self.soc - self._refreshed_soc) > 0.001:
            self.refresh()

    def voltage_v(self, pack_a: float) -> float:
        return self.emf_v + self.series_ohm * (pack_a + self.side_a)

    def resistance_1s_ohm(self) -> float:
        """ΔV / ΔI one second after a current step, in its present state."""
        pairs = zip(self._pairs_ohm, self.chemistry.tau_s)
        return self.series_ohm + sum(ohm * (1.0 - exp(-1.0 / tau_s)) for ohm, tau_s in pairs)


class Pack:
    """Cells of one chemistry in series, seen from outside as `emf_v` behind `series_ohm`."""

    def __init__(self, cells: "list[Cell]", tap_ohm: float) -> None:
        self.cells = cells
        self.tap_ohm = tap_ohm
        self.heater_w = 0.0
        self.fan_on = False
        self.drain_a = 0.0  # the front end's supply
        self.string_a = 0.0  # what a converter sends through the whole string, inside the shunt
        self._tau_s = cells[0].chemistry.tau_s
        self._unwarmed_s = 0.0
        self.refresh()

    def refresh(self) -> None:
        """Call after changing a cell, or any current that passes the shunt by."""
        for cell in self.cells:
            cell.side_a = cell.bleed_a + cell.tap_a + self.string_a - self.drain_a
        self.step(0.0, 0.0)

    def step(self, current_a: float, step_s: float) -> None:
        fast_s, medium_s, slow_s = self._tau_s
        fast, medium = 1.0 - exp(-step_s / fast_s), 1.0 - exp(-step_s / medium_s)
        slow = 1.0 - exp(-step_s / slow_s)
        self._unwarmed_s += step_s
        if self._unwarmed_s > _THERMAL_STEP_S:
            self.warm()
        emf_v = series_ohm = 0.0
        for cell in self.cells:
            cell.step(current_a + cell.side_a, step_s, fast, medium, slow)
            emf_v += cell.emf_v + cell.series_ohm * cell.side_a
            series_ohm += cell.series_ohm
            if cell.bleed_a or cell.tap_a:
                cell.balanced_as += (cell.bleed_a + cell.tap_a) * step_s
                cell.filled_as += max(0.0, cell.tap_a) * step_s
                cell.drained_as -= min(0.0, cell.tap_a) * step_s
        self.emf_v, self.series_ohm = emf_v, series_ohm

    def warm(self) -> None:
        heater_w, cooling = self.heater_w / len(self.cells), _FAN_GAIN if self.fan_on else 1.0
        for cell in self.cells:
            cell.warm(self._unwarmed_s, heater_w, cooling)
        self._unwarmed_s = 0.0

    def tap_drop_v(self, index: int) -> float:
        """What converter currents in the sense wires add to the reading of a cell. Neighbours share wires."""
        cells = self.cells
        below_a = cells[index - 1].tap_a if index else 0.0
        above_a = cells[index + 1].tap_a if index + 1 < len(cells) else 0.0
        return self.tap_ohm * (2.0 * cells[index].tap_a - below_a - above_a)

    def temperature_c(self) -> float:
        return sum([cell.temperature_c for cell in self.cells]) / len(self.cells)
