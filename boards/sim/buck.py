"""The adapter and the buck charger, averaged over a switching period."""

from math import exp, sin

from sim.circuit import Circuit
from sim.clock import Clock
from sim.errors import Violation
from sim.noise import Noise

_ADAPTER_OHM = 0.08
_INPUT_FARAD = 1000e-6
_HEATER_OHM = 57.6
_DIVIDER = 20 / (220 + 20)

_INDUCTANCE_H = 100e-6
_DROOP_PER_A2 = 0.0066  # 91.5 µH at 3.75 A
_SERIES_OHM = 0.09 + 0.03 + 0.03  # winding, switch or freewheel diode, output diode
_FREEWHEEL_V = 0.40
_OUTPUT_DIODE_V = 0.35
_SATURATION_A = 9.0
_SATURATION_US = 5000

_SENSE_V_PER_A = 0.75
_SENSE_ZERO_V = 0.1
_SENSE_TAU_S = 47e-6


def _near(current_a: float, load_a: float) -> bool:
    return abs(current_a - load_a) < 0.02 * load_a


class Adapter:
    """A current-limited supply, with the board's input capacitor."""

    def __init__(self, clock: Clock) -> None:
        self.limit_a = 3.5
        self.heater_on = False
        self.divider = "ok"
        self.volts = 0.0  # at the board, as of the last `draw` or `rest`
        self.ramp_end_us = 0
        self._clock = clock
        self._target_v = self._slope_v_per_us = self._sag_v = 0.0

    def ramp_to(self, target_v: float, ramp_us: int) -> None:
        self._slope_v_per_us = (target_v - self.open_circuit_v()) / max(1, ramp_us)
        self._target_v, self.ramp_end_us = target_v, self._clock.now_us + ramp_us

    def open_circuit_v(self, ahead_us: int = 0) -> float:
        left_us = self.ramp_end_us - self._clock.now_us - ahead_us
        return self._target_v - self._slope_v_per_us * left_us if left_us > 0 else self._target_v

    def draw(self, current_a: float, step_us: int) -> float:
        """The mean voltage over the next step."""
        if self.heater_on:
            current_a += self.volts / _HEATER_OHM
        open_v = self.open_circuit_v(step_us >> 1)
        limited_v = self.volts + (self.limit_a - current_a) * step_us * (1e-6 / _INPUT_FARAD)
        self.volts = volts = max(0.0, min(open_v - _ADAPTER_OHM * current_a, limited_v))
        self._sag_v = open_v - volts
        return volts

    def rest(self) -> None:
        """Where the voltage settles while the buck draws nothing."""
        self.volts = open_v = self.open_circuit_v()
        if self.heater_on:
            self.volts = min(open_v / (1.0 + _ADAPTER_OHM / _HEATER_OHM), self.limit_a * _HEATER_OHM)
        self._sag_v = open_v - self.volts

    def divided_v(self) -> float:
        share = _DIVIDER if self.divider == "ok" else float(self.divider == "bottom_open")
        return (self.open_circuit_v() - self._sag_v) * share

    def heater_w(self) -> float:
        return self.volts * self.volts / _HEATER_OHM if self.heater_on else 0.0


class Buck:
    """A diode-rectified buck, in continuous or discontinuous conduction, and its sense amplifier."""

    def __init__(self, clock: Clock, circuit: Circuit, adapter: Adapter, noise: Noise) -> None:
        self.gate = 0.0  # the share of time that the MCU holds the gate high
        self.pwm_hz = 39_060.0
        self.switch_failure = "ok"
        self.sense_failure = "ok"
        self.current_a = 0.0
        self._clock, self._circuit, self._adapter = clock, circuit, adapter
        self._sense_v_per_a = _SENSE_V_PER_A * (1.0 + noise.within(0.04))
        self._sense_zero_v = _SENSE_ZERO_V + noise.within(0.015)
        self._filtered_a = self._ripple_a = 0.0
        self._saturated_us = 0
        self._solved_ohm = self._solved_a = -1.0
        self._solved_us = 0
        self.look_at_terminals()

    def duty(self) -> float:
        """Of the switch itself."""
        return self.gate if self.switch_failure == "ok" else float(self.switch_failure == "short")

    def look_at_terminals(self) -> None:
        """Call after the cells, the FETs or the load have changed."""
        circuit = self._circuit
        self._terminals = circuit.seen_by_buck(self.current_a)
        self._linear = circuit.charge_on and circuit.discharge_on

    def step(self, step_us: int) -> float:
        """Runs the next `step_us` at the present gate duty, and returns the mean inductor current."""
        duty = self.gate if self.switch_failure == "ok" else self.duty()
        start_a = self.current_a
        input_v = self._adapter.draw(duty * start_a, step_us)
        drive_v = duty * (input_v + _FREEWHEEL_V) - _FREEWHEEL_V - _OUTPUT_DIODE_V
        source_v, ohm = self._terminals if self._linear else self._terminals_for(drive_v)
        stale = abs(ohm - self._solved_ohm) > 0.002 or abs(start_a - self._solved_a) > 0.3
        if stale or step_us != self._solved_us:
            self._solve(ohm, start_a, step_us)
        siemens, decay, mean_share, sense_share, sense_decay, henry = self._coefficients

        final_a = (drive_v - source_v) * siemens
        gap_a = start_a - final_a
        end_a, mean_a = final_a + gap_a * decay, final_a + gap_a * mean_share
        filtered_a = final_a + gap_a * sense_share + (self._filtered_a - start_a) * sense_decay

        if not self._linear:
            load_a = self._circuit.drawn_a()
            if (start_a - load_a) * (end_a - load_a) < 0.0 and not _near(start_a, load_a):
                end_a = load_a  # the terminals jump here, so the next step must look at them anew
                mean_a = min(mean_a, load_a) if start_a < load_a else max(mean_a, load_a)

        # The diodes stop the current at zero in each period, which puts a floor under its mean.
        output_v = max(0.0, source_v + ohm * max(0.0, end_a)) + _OUTPUT_DIODE_V
        self._ripple_a = half_ripple_a = max(0.0, input_v - output_v) * duty / (2.0 * henry * self.pwm_hz)
        if end_a < half_ripple_a:
            conducting = min(1.0, duty * (input_v + _FREEWHEEL_V) / (output_v + _FREEWHEEL_V))
            floor_a = half_ripple_a * conducting
            if ohm > 100.0:  # an open output rises until the current stops
                floor_a = min(floor_a, max(0.0, (input_v - source_v) / ohm))
            if end_a < floor_a:
                end_a, mean_a = floor_a, max(mean_a, floor_a)
                filtered_a = floor_a + (self._filtered_a - floor_a) * sense_decay
        self.current_a, self._filtered_a = end_a, filtered_a

        if end_a > _SATURATION_A and self.switch_failure == "ok":
            self._saturated_us += step_us
            if self._saturated_us > _SATURATION_US:
                raise Violation("inductor_saturated", f"the buck carries {end_a:.1f} A")
        else:
            self._saturated_us = 0
        return mean_a

    def hold(self, current_a: float) -> None:
        self.current_a = self._filtered_a = current_a

    def sense_v(self) -> float:
        if self.sense_failure != "ok":
            return 3.3 if self.sense_failure == "high" else 0.0
        return self._sense_zero_v + self._sense_v_per_a * self._filtered_a

    def sense_ripple_v(self) -> float:
        """What the filter leaves of the switching ripple, at this instant of the period."""
        if self.sense_failure != "ok":
            return 0.0
        peak_a = min(self._ripple_a, self.current_a) / (8.0 * self.pwm_hz * _SENSE_TAU_S)
        return (
            self._sense_v_per_a * peak_a * sin(6.283185307 * (self._clock.now_us * 1e-6 * self.pwm_hz % 1.0))
        )

    def _terminals_for(self, drive_v: float) -> "tuple[float, float]":
        """With a FET off the terminals jump where the buck's current passes the load's."""
        circuit = self._circuit
        load_a = circuit.drawn_a()
        if _near(self.current_a, load_a):
            under, over = circuit.seen_by_buck(0.0), circuit.seen_by_buck(load_a)
            offered_v = drive_v - _SERIES_OHM * load_a
            if offered_v < under[0] + under[1] * load_a:
                return under
            if offered_v > over[0] + over[1] * load_a:
                return over
            return offered_v - 50.0 * load_a, 50.0  # in between, the buck feeds just the load
        return circuit.seen_by_buck(self.current_a)

    def _solve(self, load_ohm: float, current_a: float, step_us: int) -> None:
        """The exact response of the RL circuit, and of the sense filter behind it, over one step."""
        self._solved_ohm, self._solved_a, self._solved_us = load_ohm, current_a, step_us
        henry = _INDUCTANCE_H / (1.0 + _DROOP_PER_A2 * current_a * current_a)
        ohm, step_s = load_ohm + _SERIES_OHM, step_us * 1e-6
        tau_s = henry / ohm
        decay, sense_decay = exp(-step_s / tau_s), exp(-step_s / _SENSE_TAU_S)
        sense_share = (tau_s * decay - _SENSE_TAU_S * sense_decay) / (tau_s - _SENSE_TAU_S or 1e-12)
        mean_share = (1.0 - decay) * tau_s / step_s
        self._coefficients = (1.0 / ohm, decay, mean_share, sense_share, sense_decay, henry)
