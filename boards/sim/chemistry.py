"""What a kind of cell is like: open-circuit curve, hysteresis and resistances. SoC runs from 0 to 1."""

from math import exp

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

    Curve = Sequence[tuple[float, float]]

# (SoC in %, volts), shaped after makers' low-rate curves.
# fmt: off
_NMC = (
    (0, 2.980), (1, 3.115), (2, 3.205), (3, 3.262), (5, 3.335), (7.5, 3.392), (10, 3.428), (15, 3.482),
    (20, 3.531), (25, 3.571), (30, 3.600), (35, 3.623), (40, 3.646), (45, 3.671), (50, 3.702), (55, 3.745),
    (60, 3.797), (65, 3.846), (70, 3.891), (75, 3.936), (80, 3.985), (85, 4.037), (90, 4.083), (95, 4.129),
    (98, 4.164), (100, 4.192),
)
_LFP = (
    (0, 2.600), (1, 2.790), (2, 2.905), (3, 2.985), (5, 3.095), (7.5, 3.178), (10, 3.203), (15, 3.219),
    (20, 3.243), (25, 3.262), (30, 3.277), (35, 3.289), (40, 3.294), (50, 3.298), (60, 3.303), (65, 3.309),
    (70, 3.321), (75, 3.332), (80, 3.336), (90, 3.340), (95, 3.346), (97, 3.354), (98, 3.368), (99, 3.412),
    (99.6, 3.478), (100, 3.570),
)
_LTO = (
    (0, 1.850), (1, 1.965), (2, 2.025), (3, 2.058), (5, 2.092), (10, 2.128), (20, 2.168), (30, 2.197),
    (40, 2.224), (50, 2.254), (60, 2.295), (70, 2.352), (80, 2.418), (90, 2.497), (95, 2.552), (98, 2.615),
    (100, 2.690),
)
# fmt: on

# Curve, half the hysteresis gap in V, and the resistance's activation temperature in K.
_BUILT_IN = {"nmc": (_NMC, 0.0, 2300.0), "lfp": (_LFP, 0.012, 2700.0), "lto": (_LTO, 0.0, 1700.0)}


def locate(knots: "Sequence[float]", x: float) -> "tuple[int, float]":
    """The segment of rising `knots` that holds x, and how far along it x is. Clamps at the ends."""
    index, last = 0, len(knots) - 2
    while index < last and x >= knots[index + 1]:
        index += 1
    share = (x - knots[index]) / (knots[index + 1] - knots[index])
    return index, 0.0 if share < 0.0 else 1.0 if share > 1.0 else share


def interpolate(xs: "Sequence[float]", ys: "Sequence[float]", x: float) -> float:
    index, share = locate(xs, x)
    return ys[index] + (ys[index + 1] - ys[index]) * share


class Chemistry:
    """A built-in cell: a series resistance and three RC pairs, which rise together when cold or empty."""

    tau_s: "Sequence[float]" = (2.5, 30.0, 280.0)
    hysteresis_rate = 25.0

    def __init__(self, curve: "Curve", hysteresis_v: "Sequence[float]", activation_k: float) -> None:
        (_, empty_v), (_, full_v) = curve[0], curve[-1]
        # An abused cell's voltage runs away beyond both ends.
        below = [(-0.05, 0.0), (-0.03, empty_v * 0.62), (-0.02, empty_v * 0.81), (-0.01, empty_v * 0.925)]
        above = [(1.01, full_v + 0.03), (1.03, full_v + 0.14), (1.06, full_v + 0.45), (1.12, full_v + 1.5)]
        if full_v - curve[-2][1] > 5.0 * (curve[-1][0] - curve[-2][0]):  # a curve that is already a wall
            above = [(1.005, full_v + 0.18), (1.01, full_v + 0.45), (1.03, full_v + 1.5)]
        points = below + list(curve) + above
        self.socs = [soc for soc, _ in points]
        self.volts = [volts for _, volts in points]
        self.hysteresis_v = [0.0] * len(below) + list(hysteresis_v) + [hysteresis_v[-1]] * len(above)
        self._activation_k = activation_k

    def soc_at(self, rest_v: float) -> float:
        return interpolate(self.volts, self.socs, rest_v)

    def segment(self, soc: float) -> "tuple[float, float, float, float, float]":
        """The straight piece of the curve at `soc`: its two ends, intercept, slope and hysteresis."""
        socs, volts = self.socs, self.volts
        if soc < socs[0]:
            return -1e9, socs[0], volts[0], 0.0, 0.0
        if soc > socs[-1]:
            return socs[-1], 1e9, volts[-1], 0.0, 0.0
        index = locate(socs, soc)[0]
        low, high = socs[index], socs[index + 1]
        slope = (volts[index + 1] - volts[index]) / (high - low)
        gap_v = (self.hysteresis_v[index] + self.hysteresis_v[index + 1]) / 2
        return low, high, volts[index] - slope * low, slope, gap_v

    def resistances(self, soc: float, temperature_c: float) -> "Sequence[float]":
        """The four resistances, as shares of their sum at 25 °C and mid charge."""
        cold = exp(self._activation_k * (1.0 / (temperature_c + 273.15) - 1.0 / 298.15))
        empty = exp(-14.0 * soc) if soc > 0.0 else 1.0
        polarisation = cold * (1.0 + 1.8 * empty)
        return cold * (0.5 + 0.15 * empty), 0.14 * polarisation, 0.17 * polarisation, 0.19 * polarisation


class FittedChemistry(Chemistry):
    """A cell identified from test logs, as `ubms_host.cellmodel.twin_parameters` gives it."""

    def __init__(self, model: "dict[str, Any]") -> None:
        super().__init__(list(zip(model["ocv_soc"], model["ocv_v"])), model["hysteresis_v"], 0.0)
        self.tau_s = (list(model["tau_s"]) + [1.0] * 3)[:3]
        self.hysteresis_rate = model["hysteresis_rate"]
        self._socs, self._temperatures_c = model["r_soc"], model["r_temperature_c"]
        self._tables = [model["r0_ohm"]] + model["rc_ohm"]
        self._total_ohm = model["resistance_mohm"] / 1000

    def resistances(self, soc: float, temperature_c: float) -> "Sequence[float]":
        column, right = locate(self._socs, soc)
        row, up = locate(self._temperatures_c, temperature_c)
        shares = [0.0] * 4
        for index, table in enumerate(self._tables):
            cold, warm = table[row], table[row + 1]
            cold_ohm = cold[column] + (cold[column + 1] - cold[column]) * right
            warm_ohm = warm[column] + (warm[column + 1] - warm[column]) * right
            shares[index] = (cold_ohm + (warm_ohm - cold_ohm) * up) / self._total_ohm
        return shares


def chemistry_for(model: "str | dict[str, Any]") -> Chemistry:
    if not isinstance(model, str):
        return FittedChemistry(model)
    curve, hysteresis_v, activation_k = _BUILT_IN[model]
    return Chemistry([(pct / 100, volts) for pct, volts in curve], [hysteresis_v] * len(curve), activation_k)
