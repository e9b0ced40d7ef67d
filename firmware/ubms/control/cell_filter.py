"""An extended Kalman filter for one cell: its charge, capacity and resistance, and the sensor's offset.

The gauge adds up charge and voltage in integers every pass, and calls `step` every few seconds.
A model's errors last for minutes or for tenths of the capacity. Taken for noise they would average
out in the filter's mind but not in fact, so they are states here, beside what is wanted.
"""

from array import array
from math import exp, sqrt

from ubms.control.cell_model import CellModel

# The states.
SOC = 0  # what has yet to be added to `_whole_soc`
GAIN = 1  # nominal capacity / true capacity; takes up the sensor's gain error too
OFFSET = 2  # of the current sensor, in C; takes up self-discharge too
RESISTANCE = 3  # true resistance / the model's
SLOW = 4  # the current in the slowest RC pair, in C
BIAS = 5  # the error of the open-circuit curve here, in mV
BRANCH = 6  # of the hysteresis
_STATES = 7

_SOC_STEPS = 1 << 29  # a single-precision float would lose a small current beside a large charge
_OFFSET_SIGMA_C = 0.01
_OFFSET_WANDER = 1e-13  # variance a second
_GAIN_WANDER = 1e-5  # variance a whole capacity moved
_COUNT_WANDER = 4e-6  # of the state of charge, likewise
_RESISTANCE_WANDER = 0.3  # likewise, in units of the model's doubt squared
_BIAS_REACH = 0.25  # the change of charge after which the curve's error is another
_BIAS_SHARE = 0.7  # of the model's stated error; the rest is brief
_SLOW_DOUBT = 2.0  # the slowest pair's error, in units of the model's doubt
_NOISE_MV = 6.0
_NOISE_DOUBT = 2.0
_RESTING_C = 0.0025  # a current under this may well be offset alone
_UNSEEN_C = 0.7  # what may have flowed before a start, or while the current was unknown
_SURPRISE_SIGMAS = 4
_SURPRISES_BEFORE_RESTART = 8
_ROUNDING_GUARD = 1.000001  # keeps the covariance positive in single precision


class CellFilter:
    def __init__(self, model: CellModel, nominal_mah: int) -> None:
        self._model = model
        self._nominal_mah = nominal_mah
        self.state = array("f", (0, 1, 0, 1, 0, 0, 0))
        self._covariance = array("f", [0] * _STATES**2)
        self.reset(GAIN, 1, _GS * model.doubt)
        self.reset(OFFSET, 0, _OFFSET_SIGMA_C * min(1, 0.1 / model.doubt))
        self.reset(RESISTANCE, 1, model.doubt)
        self._whole_soc = 0
        self._fast_c = self._middle_c = self._unrest_c = 0.0
        self._surprises = 0
        self.quick_mv_per_c = 0.0  # the resistance 1 s after a step
        self._age_s = 0.0
        # What has happened since the last step.
        self.elapsed_ms = self.unknown_ms = 0
        self.charge_uas = self.balance_uas = 0
        self.samples = self.sum_mv = self.sum_ma = 0

    @property
    def soc(self) -> float:
        """Up to date with the last pass. May pass 0 or 1 a little, where cell and model differ."""
        return self._whole_soc / _SOC_STEPS + self._moved()

    @property
    def resistance_known(self) -> bool:
        return self.sigma(RESISTANCE) < 0.6 * self._model.doubt

    def sigma(self, state: int) -> float:
        return sqrt(max(self._covariance[state * (_STATES + 1)], 0))

    def reset(self, state: int, value: float, sigma: float) -> None:
        """Forgets all that was known of a state."""
        for other in range(_STATES):
            self._covariance[state * _STATES + other] = self._covariance[other * _STATES + state] = 0
        self._covariance[state * (_STATES + 1)] = sigma * sigma
        if state == SOC:
            self._whole_soc = int(value * _SOC_STEPS)
        else:
            self.state[state] = value

    def start(
        self, cell_mv: float, current_ma: float, temperature_c: float, stored: "tuple[float, float] | None"
    ) -> None:
        """Guesses from one voltage, unless that leaves room for a stored state of charge and its sigma."""
        model = self._model
        rate_c = current_ma / self._nominal_mah
        r0, r1, r2, r3, hysteresis_mv, error_mv = model.parameters(model.soc_at(cell_mv + 0.0), temperature_c)
        rest_mv = cell_mv - rate_c * (r0 + r1 / 2) * self.state[RESISTANCE]
        margin_mv = 2 * error_mv + hysteresis_mv + abs(rate_c) * (r0 * model.doubt + r1 / 2 + r2 + r3) / 2
        low, soc, high = (model.soc_at(rest_mv + side * margin_mv) for side in (-1, 0, 1))
        sigma = max(high - low, 0.02) / 2
        if stored:
            outside = max(low - stored[0], stored[0] - high, 0)
            if outside < 0.05:
                soc, sigma = stored[0], max(stored[1], 0.03, 2 * outside)
        self.reset(SOC, soc, sigma)
        self._fast_c = self._middle_c = rate_c / 2
        self._unrest_c = 0.1
        self.reset(SLOW, 0, _UNSEEN_C)
        self.reset(BIAS, 0, _BIAS_SHARE * error_mv + _BIAS_MV)
        self.reset(BRANCH, 1 if low > 0.9 else 0, 0.2 if low > 0.9 else 0.6)
        self._age_s = 0.0
        self._surprises = 0
        self._clear_sums()

    def step(self, temperature_c: float) -> None:
        """Takes in the sums since the last step."""
        state = self.state
        span_s = self.elapsed_ms / 1000
        rate_c = self.charge_uas / self.elapsed_ms / self._nominal_mah - state[OFFSET]
        moved = self._moved()
        soc = self._whole_soc / _SOC_STEPS + moved / 2
        r0, r1, r2, r3, hysteresis_mv, error_mv = self._model.parameters(soc, temperature_c)
        self.quick_mv_per_c = (r0 + r1 / (self._model.tau_s[0] + 0.5) + r2 / self._model.tau_s[1]) * state[
            RESISTANCE
        ]

        # The voltage is a mean over the span, so it is compared with the pairs' mean currents.
        fast_c, self._fast_c = _lag(self._fast_c, rate_c, span_s / self._model.tau_s[0])
        middle_c, self._middle_c = _lag(self._middle_c, rate_c, span_s / self._model.tau_s[1])
        self._predict(span_s, rate_c, moved, error_mv)
        if self.samples:
            sampled_c = self.sum_ma / self.samples / self._nominal_mah - state[OFFSET]
            load_mv = r0 * sampled_c + r1 * fast_c + r2 * middle_c * _S2 + r3 * state[SLOW] * _S3
            fixed_mv = r2 * middle_c * (1 - _S2) + r3 * state[SLOW] * (1 - _S3)
            cell_mv = self.sum_mv / self.samples
            rest_mv = (
                cell_mv - fixed_mv - state[RESISTANCE] * load_mv - state[BIAS] - state[BRANCH] * hysteresis_mv
            )
            # Readings are taken in the balancer's pauses, when the fast pair is not at its mean.
            balance_mv = r1 * self.balance_uas / self.elapsed_ms / self._nominal_mah
            doubt_mv = (
                _NOISE_DOUBT
                * self._model.doubt
                * (abs(r0 * sampled_c) + abs(r1 * fast_c) + abs(r2 * middle_c))
            )
            doubt_mv += r2 * _UNSEEN_C * exp(-self._age_s / self._model.tau_s[1]) * 2
            noise = _NOISE_MV**2 + error_mv * error_mv + doubt_mv * doubt_mv + balance_mv * balance_mv
            slopes = [0.0, 0.0, 0.0, load_mv, r3 * (state[RESISTANCE] * _S3 + 1 - _S3), 1.0, hysteresis_mv]
            if not self._correct(soc, rest_mv, slopes, noise):
                self.start(cell_mv, sampled_c * self._nominal_mah, temperature_c, None)
        self._age_s += span_s
        self._whole_soc = min(
            max(self._whole_soc + round(state[SOC] * _SOC_STEPS), -_SOC_STEPS // 20), _SOC_STEPS * 21 // 20
        )
        state[SOC] = 0
        self._clear_sums()

    def _moved(self) -> float:
        state = self.state
        return (self.charge_uas / self._nominal_mah - state[OFFSET] * self.elapsed_ms) * state[GAIN] / 3.6e6

    def _clear_sums(self) -> None:
        self.elapsed_ms = self.unknown_ms = self.charge_uas = self.balance_uas = 0
        self.samples = self.sum_mv = self.sum_ma = 0

    def _predict(self, span_s: float, rate_c: float, moved: float, error_mv: float) -> None:
        state, covariance, model = self.state, self._covariance, self._model
        hours = span_s / 3600
        by_gain, by_offset = rate_c * hours, -state[GAIN] * hours
        for k in range(_STATES):
            covariance[k] += (
                by_gain * covariance[GAIN * _STATES + k] + by_offset * covariance[OFFSET * _STATES + k]
            )
        covariance[0] += by_gain * covariance[GAIN] + by_offset * covariance[OFFSET]
        for k in range(1, _STATES):
            covariance[k * _STATES] = covariance[k]
        state[SOC] = moved

        travel = max(abs(self._middle_c) - _RESTING_C, 0) * hours
        unknown = _UNSEEN_C * self.unknown_ms / 3.6e6
        balanced = 0.05 * self.balance_uas / self._nominal_mah / 3.6e6
        # Errors of unseen current keep their sign, so they add up as a sigma does and not as a variance.
        unseen = unknown + abs(balanced)
        covariance[0] += _COUNT_WANDER * travel + (unseen * (2 * self.sigma(SOC) + unseen) if unseen else 0)
        covariance[GAIN * (_STATES + 1)] += _GAIN_WANDER * travel
        covariance[OFFSET * (_STATES + 1)] += _OFFSET_WANDER * span_s
        covariance[RESISTANCE * (_STATES + 1)] += _RESISTANCE_WANDER * model.doubt**2 * travel
        self._fade(SLOW, span_s / model.tau_s[2], rate_c, _SLOW_DOUBT * model.doubt * self._middle_c)
        self._unrest_c += (rate_c - self._unrest_c) * min(span_s / _UNREST_S, 1)
        stirred = max(travel, (abs(self._unrest_c) - _RESTING_C) * hours)
        self._fade(BIAS, stirred / _BIAS_REACH, 0, _BIAS_SHARE * error_mv + _BIAS_MV)
        if travel:
            moved = (self._middle_c + self._fast_c) * hours / 2
            self._fade(BRANCH, abs(moved) * model.hysteresis_rate, 1 if moved > 0 else -1, _BRANCH_SIGMA)

    def _fade(self, index: int, spans: float, target: float, sigma: float) -> None:
        """Moves a state towards `target` for `spans` time constants, and its uncertainty towards `sigma`."""
        covariance = self._covariance
        kept = exp(-spans)
        self.state[index] = target + (self.state[index] - target) * kept
        row = index * _STATES
        for k in range(_STATES):
            covariance[row + k] = covariance[k * _STATES + index] = covariance[row + k] * kept
        covariance[row + index] = covariance[row + index] * kept + sigma * sigma * (1 - kept * kept)

    def _correct(self, soc: float, rest_mv: float, slopes: "list[float]", noise: float) -> bool:
        """Learns from the open-circuit voltage that was seen. False if it has long been out of all reach."""
        state, covariance, model = self.state, self._covariance, self._model
        sigma = self.sigma(SOC)
        surprise_mv = rest_mv - model.ocv_mv(soc)
        slopes[SOC] = model.slope_mv(soc, max(sigma, _MIN_REACH))
        if surprise_mv * surprise_mv > _CHORD * noise:
            # The tangent misleads this far out, as when a flat curve meets its knee: take the chord.
            reach = model.soc_at(rest_mv) - soc
            if abs(reach) > 0.005:
                slopes[SOC] = surprise_mv / reach
        shared = []
        variance = noise
        for row in range(_STATES):
            at = row * _STATES
            total = covariance[at] * slopes[SOC]
            for k in range(RESISTANCE, _STATES):
                total += covariance[at + k] * slopes[k]
            shared.append(total)
            variance += total * slopes[row]

        excess = surprise_mv * surprise_mv / (variance * _SURPRISE_SIGMAS**2)
        self._surprises = self._surprises + 1 if excess > 1 else 0
        if excess > 1:
            variance *= excess  # the wilder a reading, the less it counts
        for row in range(_STATES):
            gain = shared[row] / variance
            state[row] += gain * surprise_mv
            at = row * _STATES
            for k in range(row + 1):
                covariance[at + k] = covariance[k * _STATES + row] = covariance[at + k] - gain * shared[k]
            covariance[at + row] *= _ROUNDING_GUARD
        state[GAIN] = min(max(state[GAIN], 0.6), 2.5)
        state[RESISTANCE] = min(max(state[RESISTANCE], 0.1), 10)
        state[BRANCH] = min(max(state[BRANCH], -1), 1)
        return self._surprises < _SURPRISES_BEFORE_RESTART


_BRANCH_SIGMA = 0.1
_MIN_REACH = 0.02
_BIAS_MV = 1
_UNREST_S = 3600
_S2 = 1
_S3 = 0
_GS = 0.3
_HF = 0
_CHORD = 9


def _lag(start: float, target: float, spans: float) -> "tuple[float, float]":
    """The mean and the end of a first-order lag that runs for `spans` time constants."""
    change = (target - start) * (1 - exp(-spans))
    return target - change / spans, start + change
