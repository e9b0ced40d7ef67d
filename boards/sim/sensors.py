"""What reaches the front end's inputs: cell taps, thermistors and the shunt, with their faults."""

from math import exp, log

from sim.chemistry import interpolate
from sim.circuit import Circuit
from sim.flyback import Flyback
from sim.noise import Noise

# The 103AT thermistor's published table. A single β is 2.5 K off at -20 °C.
_NTC_C = (-50, -40, -30, -20, -10, 0, 10, 20, 25, 30, 40, 50, 60, 70, 80, 90, 100, 110)
# fmt: off
_NTC_KOHM = (
    329.5, 188.5, 111.3, 67.77, 42.47, 27.28, 17.96, 12.09, 10.0, 8.313, 5.827, 4.160, 3.020, 2.228, 1.668,
    1.266, 0.9731, 0.7576,
)
# fmt: on
_NTC_LOG_KOHM = [log(kohm) for kohm in _NTC_KOHM]
_POSITIONS = {3: (0, 1, 4), 4: (0, 1, 2, 4), 5: (0, 1, 2, 3, 4)}  # the inputs that a group's cells use
_BLEED_DUTY = 0.7


def wired_inputs(groups: int, cells: int) -> "list[int]":
    """The input, from 0, of each cell. The lower groups take the odd cells."""
    inputs: list[int] = []
    for group in range(groups):
        count = cells // groups + (1 if group < cells % groups else 0)
        inputs += [5 * group + position for position in _POSITIONS[count]]
    return inputs


class Sensors:
    def __init__(self, circuit: Circuit, groups: int, bleed_ohm: "float | None", noise: Noise) -> None:
        self.inputs = wired_inputs(groups, len(circuit.pack.cells))
        self.ntc = self.shunt_sense = "ok"
        self.ntc_noise_counts = 0.7
        self.unused_wander = False
        self.open_bleed = 0
        self.open_tap = 0
        self.open_tap_shift_v = 0.0
        self.current_offset_a = self.current_noise_a = 0.0
        self.flyback: Flyback | None = None
        self.bleeding = 0  # a bit per input
        self._circuit, self._groups, self._bleed_ohm, self._noise = circuit, groups, bleed_ohm, noise
        self._pull_up_kohm = 10.0 * (1.0 + noise.within(0.01))

    def cell_volts(self, now_us: int, period_us: int) -> "list[float]":
        """As converted in the period that ends now: in turn, and with the bleed resistors paused."""
        circuit = self._circuit
        pack = circuit.pack
        if circuit.steps:
            volts = []
            for cell, index in zip(pack.cells, self.inputs):
                current_a = circuit.current_at_a(now_us - self._sample_age_us(index, period_us))
                volts.append(cell.voltage_v(current_a - cell.bleed_a))
        else:
            current_a = circuit.current_a
            volts = [
                cell.emf_v + cell.series_ohm * (current_a + cell.side_a - cell.bleed_a) for cell in pack.cells
            ]
        if pack.tap_ohm:
            volts = [value + pack.tap_drop_v(index) for index, value in enumerate(volts)]
        flyback = self.flyback
        if flyback and flyback.drops_before_v and now_us - flyback.changed_us < period_us:
            for cell_index, drop_v in enumerate(flyback.drops_v()):
                if now_us - self._sample_age_us(self.inputs[cell_index], period_us) < flyback.changed_us:
                    volts[cell_index] += flyback.drops_before_v[cell_index] - drop_v
        if self.open_tap:
            self._float_tap(volts)
        return volts

    def _sample_age_us(self, index: int, period_us: int) -> int:
        slot_us = period_us // (20 if self.bleeding >> index // 5 * 5 & 0x1F else 5)
        return (9 - 2 * (index % 5)) * slot_us // 2

    def _float_tap(self, volts: "list[float]") -> None:
        """A loose input stays where its filter capacitor was left, and a bleed resistor empties that."""
        below, above = self.open_tap - 1, self.open_tap
        if self._bleed_ohm and self.bleeding >> self.inputs[below] & 1:
            self.open_tap_shift_v = volts[below]
        elif self._bleed_ohm and above < len(volts) and self.bleeding >> self.inputs[above] & 1:
            self.open_tap_shift_v = -volts[above]
        volts[below] -= self.open_tap_shift_v
        if above < len(volts):
            volts[above] += self.open_tap_shift_v

    def unused_v(self) -> float:
        return 0.0125 + self._noise.within(0.0175) if self.unused_wander else 0.0

    def thermistor_v(self, group: int) -> float:
        """Each group's thermistor lies on the middle one of its cells. A fault hits the first."""
        noise_v = self._noise.within(self.ntc_noise_counts) * 382e-6
        if group == 0 and self.ntc in ("open", "short"):
            return (3.3 if self.ntc == "open" else 0.0) + noise_v
        cells = self._circuit.pack.cells
        cell = cells[(2 * group + 1) * len(cells) // (2 * self._groups)]
        kohm = exp(interpolate(_NTC_C, _NTC_LOG_KOHM, cell.temperature_c))
        if group == 0 and self.ntc == "100k":
            kohm *= 10.0
        return 3.3 * kohm / (kohm + self._pull_up_kohm) + noise_v

    def shunt_v(self, mean_a: float) -> float:
        if self.shunt_sense != "ok":
            mean_a = -mean_a if self.shunt_sense == "reversed" else 0.0
        if self.current_noise_a:
            mean_a += self._noise.within(self.current_noise_a)
        return (mean_a + self.current_offset_a) * self._circuit.shunt_ohm

    def update_bleed(self) -> None:
        pack = self._circuit.pack
        for number, (cell, index) in enumerate(zip(pack.cells, self.inputs), 1):
            broken = number == self.open_bleed or (self.open_tap and 0 <= number - self.open_tap <= 1)
            if self._bleed_ohm and self.bleeding >> index & 1 and not broken:
                cell.bleed_a = -_BLEED_DUTY * cell.emf_v / self._bleed_ohm
            else:
                cell.bleed_a = 0.0
        pack.refresh()
