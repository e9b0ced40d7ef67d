"""The buck charger: its pins, its units, and the current loop's gains and lease."""

from time import sleep_us

from machine import ADC, PWM, Pin

from ubms.control import current_loop as loop
from ubms.control.faults import BUCK_PROBLEMS
from ubms.control.readings import Readings
from ubms.description import Buck
from ubms.drivers.loop_timer import Lockout, LoopTimer, read_adc, take_mean

_ADC_MV = 3300
_LEASE_TICKS = loop.RATE_HZ * 3 // 4  # three passes
_MAX_ERROR_MA = 500
_BODY_DIODE_MV = 900
_ZERO_TOLERANCE_MV = 60
_UNCONTROLLED_MA = 700

_LOOP_STOPPED, _NO_CURRENT, _UNCONTROLLED, _SENSE_AMPLIFIER = range(1, len(BUCK_PROBLEMS))


class BuckDriver:
    def __init__(self, buck: Buck, timer: LoopTimer) -> None:
        self._timer = timer
        self._buck = buck
        self._current_adc = ADC(Pin(buck.current_pin))
        self._adapter_adc = ADC(Pin(buck.adapter_pin))
        divider_ohm = buck.divider_top_ohm + buck.divider_bottom_ohm
        self._adapter_span_mv = _ADC_MV * (divider_ohm // 100) // (buck.divider_bottom_ohm // 100)
        self._current_span_ma = _ADC_MV * 1000 // buck.sense_mv_per_a
        self._nominal_zero = self._zero = (buck.sense_zero_mv << 16) // _ADC_MV
        self._pwm: PWM | None = None
        self._setpoint_ma = 0
        self._last = [0, 0]
        self._lockout = Lockout()

        self._state = state = timer.state
        timer.adcs[:2] = [self._current_adc, self._adapter_adc]
        state[loop.MAX_DUTY] = 0xFFF * buck.max_duty_pct // 100
        state[loop.MAX_ERROR] = self._current_counts(_MAX_ERROR_MA)
        state[loop.SENSE_FLOOR] = self._nominal_zero // 4
        # L / T would cancel an error in one tick. These shares of it leave the poles well damped
        # for any series resistance.
        deadbeat_mohm = buck.inductance_uh * loop.RATE_HZ // 1000
        state[loop.KP] = self._gain(deadbeat_mohm * 35 // 100)
        self._continuous_ki = self._gain(deadbeat_mohm * 18 // 100)

    @property
    def running(self) -> bool:
        return self._pwm is not None

    @property
    def duty_permille(self) -> int:
        return self._state[loop.DUTY] * 1000 // (self._state[loop.STEPS] or 1)

    def measure(self, readings: Readings, elapsed_ms: int) -> None:
        problem = 0
        if self._pwm:
            adapter, current = self._state[loop.ADAPTER], take_mean(self._state, self._last)
            if current is None:
                problem, current = _LOOP_STOPPED, self._zero
        else:
            adapter, current = read_adc(self._adapter_adc), read_adc(self._current_adc)
            if abs(current - self._nominal_zero) < (_ZERO_TOLERANCE_MV << 16) // _ADC_MV:
                self._zero += (current - self._zero + 4) >> 3
        readings.adapter_mv = adapter_mv = (adapter >> 4) * self._adapter_span_mv >> 12
        readings.buck_ma = buck_ma = (current - self._zero >> 2) * self._current_span_ma >> 14
        if adapter_mv < self._adapter_span_mv >> 6:
            readings.adapter_mv = 0  # the ADC's offset
        elif current < self._state[loop.SENSE_FLOOR]:
            problem = _SENSE_AMPLIFIER

        if problem:
            self.stop()  # a dead loop leaves the PWM at its last duty
        if self._lockout.step(problem, elapsed_ms):
            problem = self._lockout.problem
        elif buck_ma > self._setpoint_ma + _UNCONTROLLED_MA:
            problem = _UNCONTROLLED
        elif self._state[loop.SATURATED] and 2 * buck_ma < self._setpoint_ma:
            reach = adapter // 100 * self._buck.max_duty_pct
            problem = _NO_CURRENT if reach > self._state[loop.CEILING] else 0  # else the adapter sags
        readings.buck_problem = problem

    def drive(self, setpoint_ma: int, readings: Readings) -> None:
        """Sets the current for the next pass, and renews the loop's lease."""
        pack_mv, adapter_mv = readings.pack_mv, readings.adapter_mv
        if setpoint_ma <= 0 or not pack_mv or not adapter_mv or self._lockout.problem:
            if self._pwm:
                self.stop()
            return
        buck, state = self._buck, self._state
        self._setpoint_ma = setpoint_ma = min(setpoint_ma, buck.max_ma)
        ceiling_mv = pack_mv + pack_mv // 32 + buck.diode_drop_mv + setpoint_ma * buck.series_mohm // 1000
        if not readings.discharge_fet:
            ceiling_mv += _BODY_DIODE_MV
        state[loop.CEILING] = min(0xFFFF, (ceiling_mv << 12) // self._adapter_span_mv << 4)
        state[loop.KI] = self._integral_gain(setpoint_ma, pack_mv + buck.diode_drop_mv, adapter_mv)
        state[loop.SETPOINT] = self._zero + self._current_counts(setpoint_ma)
        state[loop.LEASE] = _LEASE_TICKS
        if not self._pwm:
            self._start()

    def stop(self) -> None:
        """Needs no I2C. `PWM.deinit` could freeze the gate high, so the pin becomes a plain output."""
        state = self._state
        state[loop.REGISTER] = state[loop.LEASE] = self._setpoint_ma = 0
        if self._pwm:
            self._pwm.duty_u16(0)
            self._timer.restart()
            sleep_us(1_000_000 // self._buck.pwm_hz + 1)
            self._pwm = None
        Pin(self._buck.gate_pin, Pin.OUT, value=0)
        state[loop.INTEGRAL] = state[loop.DUTY] = state[loop.SATURATED] = 0

    def _start(self) -> None:
        state, timer = self._state, self._timer
        state[loop.ADAPTER] = read_adc(self._adapter_adc)
        take_mean(state, self._last)
        self._pwm = timer.port.open_pwm(self._buck.gate_pin, self._buck.pwm_hz)
        state[loop.STEPS], state[loop.REGISTER] = timer.port.locate_duty(self._buck.gate_pin)
        timer.restart()

    def _integral_gain(self, setpoint_ma: int, output_mv: int, adapter_mv: int) -> int:
        """In discontinuous conduction the current answers the duty some twenty times more weakly."""
        buck = self._buck
        reactance_mohm = buck.inductance_uh * buck.pwm_hz // 1000
        off_permille = max(250, 1000 - output_mv * 1000 // adapter_mv)
        boundary_ma = output_mv * off_permille // (2 * reactance_mohm)
        if 10 * setpoint_ma > 7 * boundary_ma or adapter_mv < output_mv * 9 // 8:
            return self._continuous_ki
        return self._gain(reactance_mohm * 150 // off_permille)

    def _gain(self, gain_mohm: int) -> int:
        """Volts of output per ampere of error, in the loop's counts."""
        span_mohm = self._adapter_span_mv * 1000 // self._current_span_ma
        return (gain_mohm << loop.GAIN_BITS) // span_mohm

    def _current_counts(self, current_ma: int) -> int:
        return (current_ma << 14) // self._current_span_ma << 2
