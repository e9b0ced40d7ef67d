"""One switching period of the bidirectional flyback, from its RL segments.

Every current and voltage is as seen from the primary, so the transformer is one inductor.
"""

from math import exp, log

RATIO = 2
INDUCTANCE_H = 3.46e-6
PRIMARY_OHM = 0.062  # each with its FET and, here, the multiplexer
SECONDARY_OHM = 0.100 / RATIO**2
SATURATION_A = 10.2
DEAD_S = 60e-9  # the gate logic's delay from the drive's end to the rectifier's start

_BODY_DIODE_V = 0.75
_LEAKAGE = 0.015  # of the inductance; its energy goes into the snubber
_TURN_OFF_S = 12e-9
_NODE_FARAD = 1.2e-9  # both FETs and the windings
_GATES_J = 0.2e-6  # a period, from the pack


def ramp(start_a: float, volts: float, ohm: float, span_s: float) -> "tuple[float, float]":
    """The current at the end of a segment, and the charge that passed."""
    final_a, tau_s = volts / ohm, INDUCTANCE_H / ohm
    end_a = final_a + (start_a - final_a) * exp(-span_s / tau_s)
    return end_a, final_a * span_s - (end_a - start_a) * tau_s


def ramp_time_s(start_a: float, end_a: float, volts: float, ohm: float) -> float:
    final_a = volts / ohm
    return INDUCTANCE_H / ohm * log((final_a - start_a) / (final_a - end_a))


def _through_diode(start_a: float, volts: float, ohm: float, span_s: float) -> "tuple[float, float]":
    """Like `ramp`, against `volts`, but the current stops at zero."""
    if span_s <= 0.0 or start_a <= 0.0:
        return start_a, 0.0
    return ramp(start_a, -volts, ohm, min(span_s, ramp_time_s(start_a, 0.0, -volts, ohm)))


class Period:
    """The steady state at one timing: `primary_a` into the cell, and `secondary_a` into the pack."""

    def __init__(
        self, draining: bool, cell_v: float, pack_v: float, period_s: float, drive_s: float, window_s: float
    ) -> None:
        primary = (cell_v, PRIMARY_OHM, _BODY_DIODE_V)
        secondary = (pack_v / RATIO, SECONDARY_OHM, _BODY_DIODE_V / RATIO)
        self._giver, self._taker = (primary, secondary) if draining else (secondary, primary)
        self._times_s = period_s, drive_s, window_s
        end_a, given_as, taken_as = self._run(0.0)
        self.continuous = abs(end_a) > 1e-6
        if self.continuous:  # the map from start to end is a straight line: go to its fixed point
            slope = (self._run(end_a)[0] - end_a) / end_a
            _, given_as, taken_as = self._run(end_a / (1.0 - slope))

        self.conducted_a = given_as / period_s, taken_as / period_s  # before the losses of switching
        giver_v, taker_v = self._giver[0], self._taker[0]
        if drive_s:
            blocked_v, peak_a = giver_v + taker_v, self._turn_off_a
            snubbed_j = 0.5 * _LEAKAGE * INDUCTANCE_H * peak_a * peak_a
            lost_as = (snubbed_j + 0.5 * blocked_v * peak_a * _TURN_OFF_S) / (taker_v + _BODY_DIODE_V / 10)
            taken_as -= min(lost_as, max(0.0, taken_as))
            given_as += 0.5 * _NODE_FARAD * giver_v
        gates_a = _GATES_J / period_s / pack_v if drive_s else 0.0
        given_a, taken_a = given_as / period_s, taken_as / period_s
        self.primary_a = -given_a if draining else taken_a
        self.secondary_a = (taken_a if draining else -given_a) / RATIO - gates_a

    def _run(self, start_a: float) -> "tuple[float, float, float]":
        """The current at the period's end, and the charge out of the giver and into the taker."""
        period_s, drive_s, window_s = self._times_s
        giver_v, giver_ohm, giver_diode_v = self._giver
        taker_v, taker_ohm, taker_diode_v = self._taker
        peak_a, given_as = ramp(start_a, giver_v, giver_ohm, drive_s)
        current_a, taken_as, done_s = peak_a, 0.0, drive_s
        if window_s > drive_s + DEAD_S:
            current_a, taken_as = _through_diode(peak_a, taker_v + taker_diode_v, taker_ohm, DEAD_S)
            current_a, rectified_as = ramp(current_a, -taker_v, taker_ohm, window_s - drive_s - DEAD_S)
            taken_as, done_s = taken_as + rectified_as, window_s
        self._turn_off_a, self.peak_a = peak_a, max(peak_a, -current_a)
        if current_a < 0.0:  # the rectifier stayed on too long, and sends energy back
            end_a, returned_as = _through_diode(
                -current_a, giver_v + giver_diode_v, giver_ohm, period_s - done_s
            )
            return -end_a, given_as - returned_as, taken_as
        end_a, diode_as = _through_diode(current_a, taker_v + taker_diode_v, taker_ohm, period_s - done_s)
        return end_a, given_as, taken_as + diode_as
