"""The flyback balancer: its multiplexer, its pulses, and the gains and lease of its current loop.

Two PWM outputs rise together. While `drive` is high, the winding on the giving side is on. From then
until `window` falls, the other winding's FET rectifies. The transformer empties in every period, so the
drive's width alone bounds the peak current.
"""

from time import sleep_us, ticks_diff, ticks_ms

from machine import ADC, Pin
from micropython import const

from ubms.control import current_loop as loop
from ubms.drivers.loop_timer import Lockout, read_adc, take_mean

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from ubms.control.readings import Readings
    from ubms.description import Flyback
    from ubms.drivers.loop_timer import LoopTimer

_LEASE_TICKS = const(3750)  # three passes
_ADC_MV = const(3300)
_ZERO_TOLERANCE = const(1200)  # 60 mV
_IDLE_PCT = const(4)  # of each period, for voltages that move between two passes
_RECTIFY_PCT = const(90)  # of the expected fall; the body diode carries the rest

# Positions in faults.BUCK_PROBLEMS.
_LOOP_STOPPED = const(1)
_NO_CURRENT = const(2)
_UNCONTROLLED = const(3)
_SENSE_AMPLIFIER = const(4)


class FlybackDriver:
    def __init__(self, flyback: "Flyback", timer: "LoopTimer") -> None:
        self.flyback = flyback
        self._timer = timer
        self._current_adc = timer.adcs[2] = ADC(Pin(flyback.current_pin))
        self._span_ma = _ADC_MV * 1000 // flyback.sense_mv_per_a
        self._nominal_zero = self._zero = (flyback.sense_zero_mv << 16) // _ADC_MV
        self._state = memoryview(timer.state)[loop.FLYBACK :]
        self._last = [0, 0]
        self._pwms: list[Any] = []  # window and drive, while running
        self.cell = 0  # on the multiplexer: from 1, negative to drain it, 0 for none
        self._switched_at = ticks_ms()
        self._period_ns = self._setpoint_ma = 0
        self._lockout = Lockout()

    def measure(self, readings: "Readings", elapsed_ms: int) -> None:
        """Gives the mean current into the cell since the last pass."""
        problem = flyback_ma = 0
        if self._pwms:
            mean, state = take_mean(self._state, self._last), self._state
            flyback_ma = ((mean or self._zero) - self._zero + 2 >> 2) * self._span_ma + 8192 >> 14
            if mean is None:
                problem = _LOOP_STOPPED
            elif state[loop.TRIPPED]:
                problem, flyback_ma = _UNCONTROLLED, 0
            elif (
                state[loop.INTEGRAL] >> 8 >= state[loop.MAX_DRIVE] and 8 * abs(flyback_ma) < self._setpoint_ma
            ):
                problem = _NO_CURRENT
        else:
            reading = read_adc(self._current_adc)
            if abs(reading - self._nominal_zero) < _ZERO_TOLERANCE:
                self._zero += (reading - self._zero + 8) >> 4
            else:
                problem = _SENSE_AMPLIFIER
        if problem:
            self.stop()  # a dead loop leaves the PWM at its last duty
        readings.flyback_ma, readings.flyback_problem = flyback_ma, self._lockout.step(problem, elapsed_ms)

    def drive(self, cell: int, setpoint_ma: int, cells_mv: list[int]) -> None:
        """Takes one step a pass towards this cell and current, and renews the loop's lease."""
        if self.cell and (cell != self.cell or (self._pwms and not setpoint_ma)):
            self.stop()
        if not cell or self._lockout.problem:
            return
        if self._pwms or not 0 <= ticks_diff(ticks_ms(), self._switched_at) < self.flyback.switch_ms:
            if not self.cell:
                self._select(cell)
            elif setpoint_ma:
                self._regulate(setpoint_ma, cells_mv[abs(cell) - 1], sum(cells_mv))

    def stop(self) -> None:
        """Needs no I2C. The switches open only once the transformer is empty."""
        self._state[loop.REGISTER] = self._state[loop.LEASE] = 0
        for pwm in self._pwms:
            pwm.duty_u16(0)
        if self._pwms:
            self._timer.restart()
            sleep_us(self._period_ns // 500 + 1)
            self._pwms = []
        for pin in self.flyback.gate_pins():
            Pin(pin, Pin.OUT, value=0)
        self.cell, self._switched_at = 0, ticks_ms()

    def _select(self, cell: int) -> None:
        flyback, number = self.flyback, abs(cell)
        for bit, pin in enumerate(flyback.address_pins):
            Pin(pin, Pin.OUT, value=number >> bit & 1)
        Pin(flyback.polarity_pin, Pin.OUT, value=1 - number % 2)
        Pin(flyback.direction_pin, Pin.OUT, value=int(cell > 0))
        Pin(flyback.enable_pin, Pin.OUT, value=1)
        self.cell, self._switched_at = cell, ticks_ms()

    def _regulate(self, setpoint_ma: int, cell_mv: int, pack_mv: int) -> None:
        """Times the pulses for boundary conduction at the peak current; the loop shortens them for less."""
        flyback, state, draining = self.flyback, self._state, self.cell < 0
        # As seen from the primary, with each winding's drop at half the peak.
        ratio, peak_ma = flyback.turns_ratio, flyback.peak_ma
        primary_drop_mv = flyback.primary_mohm * peak_ma // 2000
        secondary_drop_mv = flyback.secondary_mohm * peak_ma // (2000 * ratio * ratio)
        if draining:
            rise_mv, fall_mv = cell_mv - primary_drop_mv, pack_mv // ratio + secondary_drop_mv
        else:
            rise_mv, fall_mv = pack_mv // ratio - secondary_drop_mv, cell_mv + primary_drop_mv
        rise_mv = max(rise_mv, 1)
        rise_ns = min(flyback.primary_nh * peak_ma // rise_mv, flyback.max_on_ns)
        fall_ns = max(1, rise_ns * rise_mv // fall_mv)
        if not self._pwms:
            self._period_ns = (rise_ns + fall_ns + flyback.dead_ns) * 100 // (100 - _IDLE_PCT)
        period_ns = self._period_ns
        busy_ns = min(rise_ns + fall_ns, period_ns * (100 - _IDLE_PCT) // 100 - flyback.dead_ns)
        max_drive = (busy_ns * rise_ns // (rise_ns + fall_ns) << 14) // period_ns << 2

        # The current goes with the square of the drive. This gain closes up to half an error each tick.
        full_ma = peak_ma * (rise_ns if draining else fall_ns) // (2 * period_ns) + 1
        setpoint = (setpoint_ma << 14) // self._span_ma << 2
        state[loop.KI] = (max_drive << 7) // (((full_ma + setpoint_ma) << 14) // self._span_ma << 2) + 1
        state[loop.MIRROR] = mirror = 0xFFFF if draining else 0
        zero, trip = self._zero ^ mirror, (peak_ma * 3 // 5 << 14) // self._span_ma << 2
        state[loop.LOW], state[loop.HIGH], state[loop.SETPOINT] = (
            max(0, zero - trip // 4),
            zero + trip,
            zero + setpoint,
        )
        state[loop.MAX_DRIVE], state[loop.STRETCH] = (
            max_drive,
            256 + fall_ns * (256 * _RECTIFY_PCT // 100) // rise_ns,
        )
        state[loop.LEASE], self._setpoint_ma = _LEASE_TICKS, min(setpoint_ma, full_ma)
        if not self._pwms:
            self._start()

    def _start(self) -> None:
        flyback, state, timer = self.flyback, self._state, self._timer
        state[loop.INTEGRAL] = state[loop.TRIPPED] = 0
        take_mean(state, self._last)
        pwm_hz = 1_000_000_000 // self._period_ns
        self._pwms = [timer.port.open_pwm(pin, pwm_hz) for pin in (flyback.window_pin, flyback.drive_pin)]
        state[loop.WINDOW_REGISTER] = timer.port.locate_duty(flyback.window_pin)[1]
        state[loop.STEPS], state[loop.REGISTER] = timer.port.locate_duty(flyback.drive_pin)
        timer.restart()
