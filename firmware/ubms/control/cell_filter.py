"""An extended Kalman filter for one cell: its charge, capacity and resistance, and the sensor's offset.

The gauge adds up charge and voltage in integers every pass, and calls `step` every few seconds.
A model's errors last for minutes or for tenths of the capacity. Taken for noise they would average
out in the filter's mind but not in fact, so they are states here, beside what is wanted.
"""

from array import array
from math import exp, sqrt

from ubms.control.cell_model import CellModel

# The states.
SOC = 0  # holds only what has yet to be added to `_whole_soc`
GAIN = 1  # nominal capacity / true capacity; takes up the sensor's gain error too
OFFSET = 2  # of the current sensor, in C; takes up self-discharge too
RESISTANCE = 3  # true resistance / the model's
SLOW = 4  # the current in the slowest RC pair, in C
BIAS = 5  # the error of the open-circuit curve here, in mV
BRANCH = 6  # of the hysteresis
_STATES = 7

_SOC_STEPS = 1 << 29  # a single-precision float would lose a small current beside a large charge
_OFFSET_SIGMA_C = 0.005
_RESTING_C = 0.0025  # a current under this may well be offset alone
_UNSEEN_C = 1.0  # what may have flowed before a start, or while the current was unknown
_BIAS_REACH, _BIAS_REACH_MV = 0.25, 300  # the curve's error is another after this much charge, or voltage
_SHIFT = 0.02  # along the charge axis, in units of the model's doubt
_IDLE_C, _CALM_C = 0.02, 0.25  # summed over the pairs
_COLD_C, _COLD_LOAD_C = 15, 0.1  # °C, and C summed over the pairs
_PLATEAU_MV = 300  # a curve that rises less than this over the capacity says little
_HELD_SLOPE_REACH = 0.05
_NOISE_MV2 = 36  # the variance that even the best model leaves
_LOAD_NOISE = 0.2  # the share of a change in polarisation that the circuit gets wrong
_SURPRISES_BEFORE_RESTART = 8


class CellFilter:
    def __init__(self, model: CellModel, nominal_mah: int) -> None:
        self._model = model
        self._nominal_mah = nominal_mah
        self.state = array("f", [0] * _STATES)
        self._covariance = array("f", [0] * _STATES**2)
        self.reset(GAIN, 1, 0.75 * model.doubt)
        # A rough model cannot tell a large offset from its own errors, and must not try.
        self.reset(OFFSET, 0, _OFFSET_SIGMA_C * min(1, 0.2 / model.doubt))
        self.reset(RESISTANCE, 1, 3.5 * model.doubt)  # wiring and age add to it
        self._plateau = model.rough and model.slope_mv(0.5, 0.3) < _PLATEAU_MV
        self._blind = self.resting = False
        self._whole_soc = self._surprises = 0
        self._fast_c = self._middle_c = self._unrest_c = self._unseen_c = self._bias_at_c = 0.0
        self._slope_mv = self._slope_at_soc = 0.0
        self.quick_mv_per_c = 0.0  # the resistance 1 s after a step, once it is known
        self._clear_sums()

    def _clear_sums(self) -> None:
        self.elapsed_ms = self.unknown_ms = self.charge_uas = self.balance_uas = 0
        self.samples = self.sum_mv = self.sum_ma = 0

    def _moved(self) -> float:
        state = self.state
        return (self.charge_uas / self._nominal_mah - state[OFFSET] * self.elapsed_ms) * state[GAIN] / 3.6e6

    def soc(self) -> float:
        """Up to date with the last pass. May pass 0 or 1 a little, where cell and model differ."""
        return self._whole_soc / _SOC_STEPS + self._moved()

    def cautious(self, trust: float) -> "tuple[float, float]":
        """The state of charge and the gain, if only a share of the capacity's learnt change is real."""
        gain, variance = self.state[GAIN], self._covariance[GAIN * (_STATES + 1)]
        excess = (gain - 1) * (1 - trust)
        return self.soc() - excess * self._covariance[GAIN] / variance, gain - excess

    def sigma(self, index: int) -> float:
        return sqrt(max(self._covariance[index * (_STATES + 1)], 0))

    def reset(self, index: int, value: float, sigma: float) -> None:
        """Forgets all that was known of a state."""
        self._fade(index, 0, value, sigma)
        if index == SOC:
            self._whole_soc, self.state[SOC] = int(value * _SOC_STEPS), 0

    def start(self, cell_mv: float, rate_c: float, at_c: float, stored: "tuple[float, float] | None") -> None:
        """Guesses from one voltage, unless that leaves room for a stored state of charge and its sigma."""
        model = self._model
        r0, r1, r2, r3, hysteresis_mv, error_mv = model.parameters(model.soc_at(cell_mv), at_c)
        rest_mv = cell_mv - rate_c * (r0 + r1 / 2) * self.state[RESISTANCE]
        margin_mv = 2 * error_mv + hysteresis_mv + abs(rate_c) * (r0 * model.doubt + r1 / 2 + r2 + r3) / 2
        low, soc, high = (model.soc_at(rest_mv + side * margin_mv) for side in (-1, 0, 1))
        sigma = max(high - low, 0.02) / 2
        if stored:
            outside = max(low - stored[0], stored[0] - high, 0)
            if outside < 0.05:
                soc, sigma = stored[0], max(stored[1], 0.03, 2 * outside)
        self.reset(SOC, soc, sigma)
        self.reset(SLOW, 0, _UNSEEN_C)
        self.reset(BIAS, 0, 0.7 * error_mv)
        charged = low > 0.9  # nothing but a charge gets a cell there
        self.reset(BRANCH, charged, 0.2 if charged else 0.6)
        self._fast_c = self._middle_c = rate_c / 2
        self._unrest_c, self._unseen_c, self._bias_at_c, self._surprises = 0.1, _UNSEEN_C, at_c, 0

    def step(self, at_c: float) -> None:
        """Takes in the sums since the last step."""
        state, model = self.state, self._model
        span_s = self.elapsed_ms / 1000
        per_uas = 1 / self.elapsed_ms / self._nominal_mah
        rate_c = self.charge_uas * per_uas - state[OFFSET]
        state[SOC] = self._moved()
        soc = self._whole_soc / _SOC_STEPS + state[SOC] / 2
        r0, r1, r2, r3, hysteresis_mv, error_mv = model.parameters(soc, at_c)
        sigma = self.sigma(SOC)
        # Seen from above: an estimate that has strayed into the knee at empty must not grow sure there.
        # At rest on a plateau the slope is held: were it to follow the estimate, one unchanging voltage
        # would seem to tell the charge from the curve's error.
        if not (self._plateau and self.resting and abs(soc - self._slope_at_soc) < _HELD_SLOPE_REACH):
            self._slope_mv = model.slope_mv(soc + 1.4 * sigma if soc < 0.5 else soc, max(sigma, 0.02))
            self._slope_at_soc = soc
        slope_mv = self._slope_mv
        # Where the curve is steep, a slight shift along the charge axis is a large error.
        bias_mv = 0.7 * error_mv + model.doubt * (_SHIFT * slope_mv + (r2 + r3) * abs(state[SLOW]))

        # The voltage is a mean over the span, so it is compared with the pairs' mean currents.
        fast_s, middle_s, _ = model.tau_s
        fast_c, self._fast_c = _lag(self._fast_c, rate_c, span_s / fast_s)
        middle_c, self._middle_c = _lag(self._middle_c, rate_c, span_s / middle_s)
        self._predict(span_s, rate_c, at_c, bias_mv, slope_mv)

        scale = state[RESISTANCE]
        cell_mv = self.sum_mv / (self.samples or 1)
        if self._plateau and self.samples and self._blind != self._is_blind(soc, cell_mv):
            self._blind = not self._blind
            self.reset(BIAS, 0, bias_mv)
        blind = self._blind
        # In the cold, makers' resistances differ too much for a rough model to judge a loaded cell.
        chilled = at_c < _COLD_C and model.rough and abs(middle_c) + abs(state[SLOW]) > _COLD_LOAD_C
        if self.samples and not chilled and (not blind or 0.25 < soc < 0.9):
            sampled_c = self.sum_ma / self.samples / self._nominal_mah - state[OFFSET]
            # Age raises mostly the quick resistances, while another maker's cell differs in all.
            share = min(2.5 * model.doubt, 1)
            slow_mv = r3 * state[SLOW]
            load_mv = r0 * sampled_c + r1 * fast_c + r2 * middle_c + slow_mv * share
            rest_mv = cell_mv - scale * load_mv - slow_mv * (1 - share) - state[BRANCH] * hysteresis_mv
            noise_mv = _LOAD_NOISE * (r0 + r1 + r2) * scale * (abs(sampled_c - middle_c) + abs(middle_c) / 2)
            # Readings are taken in the balancer's pauses, when the fast pair is not at its mean.
            noise_mv += r1 * abs(self.balance_uas) * per_uas + r2 * self._unseen_c
            by_slow = r3 * (1 + (scale - 1) * share)
            slopes = [0 if blind else slope_mv, 0, 0, load_mv, by_slow, 1, hysteresis_mv]
            brief_mv = error_mv * min(0.1 / model.doubt, 1)  # a rough model's error is mostly lasting
            self._correct(
                soc, rest_mv, slopes, _NOISE_MV2 + brief_mv * brief_mv + noise_mv * noise_mv, bias_mv
            )
            if self._surprises >= _SURPRISES_BEFORE_RESTART:
                if abs(middle_c) + abs(state[SLOW]) < _IDLE_C and slope_mv > _PLATEAU_MV:
                    # A leak, or other cells: however rough the curve, a change at rest is real.
                    self.reset(SOC, model.soc_at(rest_mv - state[BIAS]), max(sigma, 0.03))
                    self._surprises = 0
                else:
                    self.start(cell_mv, sampled_c, at_c, (soc, sigma))
        self.resting = abs(middle_c) + abs(state[SLOW]) < _IDLE_C and not self._surprises
        self._unseen_c *= middle_s / (middle_s + span_s)
        if soc > 0.25 and self.sigma(RESISTANCE) < 0.6 * model.doubt * max(scale, 1):
            self.quick_mv_per_c = (r0 + r1 / (fast_s + 0.5) + r2 / middle_s) * scale
        whole = self._whole_soc + round(within(state[SOC], -0.9, 0.9) * _SOC_STEPS)
        self._whole_soc = min(max(whole, -_SOC_STEPS // 20), _SOC_STEPS + _SOC_STEPS // 20)
        self._clear_sums()

    def _is_blind(self, soc: float, cell_mv: float) -> bool:
        """A rough model of a flat curve tells the charge only in a long rest, or calm at a knee."""
        load_c = abs(self._fast_c) + abs(self._middle_c) + abs(self.state[SLOW])
        if load_c > _CALM_C or (soc > 0.5 and self._fast_c < -0.02):  # the top knee melts under any load
            return True
        at_knee = not (0.05 < soc < 1.01 and 0.06 < self._model.soc_at(cell_mv) < 0.985)
        return not at_knee and abs(self._unrest_c) + abs(self._middle_c) > 4 * _RESTING_C

    def _predict(self, span_s: float, rate_c: float, at_c: float, bias_mv: float, slope_mv: float) -> None:
        covariance, model = self._covariance, self._model
        hours = span_s / 3600
        by_gain, by_offset = rate_c * hours, -self.state[GAIN] * hours
        for k in range(_STATES):
            covariance[k] += (
                by_gain * covariance[GAIN * _STATES + k] + by_offset * covariance[OFFSET * _STATES + k]
            )
        covariance[0] += by_gain * covariance[GAIN] + by_offset * covariance[OFFSET]
        for k in range(1, _STATES):
            covariance[k * _STATES] = covariance[k]

        # What wanders does so with the charge moved. At rest all stands still, which reveals the offset.
        travel = max(abs(self._middle_c) - _RESTING_C, 0) * hours
        # The error of an unmeasured current keeps its sign, so it adds to the sigma, not the variance.
        unseen = (_UNSEEN_C * self.unknown_ms + 0.03 * abs(self.balance_uas) / self._nominal_mah) / 3.6e6
        covariance[0] += 4e-6 * travel + (unseen and unseen * (2 * self.sigma(SOC) + unseen))
        covariance[GAIN * (_STATES + 1)] += 1e-5 * travel
        covariance[OFFSET * (_STATES + 1)] += 1e-13 * span_s
        covariance[RESISTANCE * (_STATES + 1)] += 0.3 * model.doubt * model.doubt * travel
        self._fade(SLOW, exp(-span_s / model.tau_s[2]), rate_c, _LOAD_NOISE * self._middle_c)

        # A cell goes on relaxing for hours, and its rested voltage moves with temperature.
        self._unrest_c += (rate_c - self._unrest_c) * min(hours, 1)
        change = max(travel, (abs(self._unrest_c) - _RESTING_C) * hours) / _BIAS_REACH
        if abs(at_c - self._bias_at_c) > 1:
            change += abs(at_c - self._bias_at_c) / 400
            self._bias_at_c = at_c
        if change:
            self._fade(BIAS, exp(-change - travel * slope_mv / _BIAS_REACH_MV), 0, bias_mv)
        if travel:
            moved = (self._fast_c + self._middle_c) * hours / 2
            self._fade(BRANCH, exp(-abs(moved) * model.hysteresis_rate), 1 if moved > 0 else -1, 0.1)

    def _fade(self, index: int, kept: float, target: float, sigma: float) -> None:
        """Keeps a share of a state, and makes up the rest from `target` ± `sigma`."""
        covariance = self._covariance
        self.state[index] = target + (self.state[index] - target) * kept
        row = index * _STATES
        for k in range(_STATES):
            covariance[row + k] = covariance[k * _STATES + index] = covariance[row + k] * kept
        covariance[row + index] = covariance[row + index] * kept + sigma * sigma * (1 - kept * kept)

    def _correct(
        self, soc: float, rest_mv: float, slopes: "list[float]", noise: float, bias_mv: float
    ) -> None:
        """Learns from the open-circuit voltage that was seen. `slopes` says how each state moves it."""
        state, covariance, model = self.state, self._covariance, self._model
        if abs(state[BIAS]) > 3 * bias_mv:
            self.reset(BIAS, 0, bias_mv)  # no curve is that wrong: the charge is
        rest_mv -= state[BIAS]
        surprise_mv = rest_mv - model.ocv_mv(soc)
        squared = surprise_mv * surprise_mv
        if squared > 4 * (noise + bias_mv * bias_mv) and not self._blind:
            # The tangent misleads this far out, as when a plateau meets its knee: take the chord.
            landing = model.soc_at(rest_mv)
            reach = landing - soc
            if reach * surprise_mv > 0 and abs(reach) > 0.005:
                slopes[SOC] = surprise_mv / reach
                # If it lands on the plateau, it may be anywhere there.
                vague = min(model.parameters(landing, 25)[5] / model.slope_mv(landing), 0.3)
                noise += (slopes[SOC] * vague) ** 2
        shared = []
        variance = noise
        for row in range(_STATES):
            at = row * _STATES
            total = covariance[at] * slopes[SOC]
            for k in range(RESISTANCE, _STATES):
                total += covariance[at + k] * slopes[k]
            shared.append(total)
            variance += total * slopes[row]

        if squared > 16 * variance:
            self._surprises += not self._blind
            return
        self._surprises = 0
        for row in range(_STATES):
            gain = shared[row] / variance
            state[row] += gain * surprise_mv
            at = row * _STATES
            for k in range(row + 1):
                covariance[at + k] = covariance[k * _STATES + row] = covariance[at + k] - gain * shared[k]
            covariance[at + row] *= 1.000001  # outweighs rounding, so the covariance stays positive
        state[GAIN] = within(state[GAIN], 0.6, 2.5)
        state[OFFSET] = within(state[OFFSET], -0.03, 0.03)
        state[RESISTANCE] = within(state[RESISTANCE], 0.1, 20)
        state[BRANCH] = within(state[BRANCH], -1, 1)


def _lag(start: float, target: float, spans: float) -> "tuple[float, float]":
    """The mean and the end of a first-order lag that runs for `spans` time constants."""
    change = (target - start) * (1 - exp(-spans))
    return target - change / spans, start + change


def within(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value
