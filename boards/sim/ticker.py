"""Steps the converters and the firmware's hard timer together, and skips ahead while they are settled.

Through a disturbance every tick runs, with ADC noise, switching ripple and the PWM's resolution. The few
ticks that stand for a settled stretch have none of these, since over a real pass they would average out.
"""

from sim.adc import Adc
from sim.errors import Violation
from sim.pads import PWM, SYSTEM_HZ, Pad, new_pwm_registers
from sim.standin import heap_lock, heap_unlock
from sim.twin import Twin

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

_OPEN_LOOP_STEP_US = 200
_OPEN_LOOP_HOLD_US = 20_000
_TRUSTED_US = 300_000  # after a feed; past this every tick runs, so that a lease in ticks can run out
_CALM_TICKS = 4
_CALM_A = 0.0015
_CALM_FLYBACK_A = 0.003
_CALM_V = 0.001
_LARGE_STEP_A = 0.05
_DWELL_US = 40_000


class Ticker:
    def __init__(self, twin: Twin, adc: Adc, pads: "dict[str, Pad]", skipping: bool) -> None:
        self.in_handler = False
        self.pins_changed = False  # by the handler; the board follows once it has returned
        self.on_pins_changed: Callable[[], None] = lambda: None
        self.on_exception: Callable[[Exception], None] = lambda _: None
        self.ticks = 0
        self.timer: object = None
        self._handler: Callable[[object], object] | None = None
        self._twin, self._adc, self._skipping = twin, adc, skipping
        unwired = Pad(-1, "", new_pwm_registers())
        self._gate = pads.get("buck_gate", unwired)
        self._current, self._adapter = pads.get("buck_current", unwired), pads.get("adapter", unwired)
        self._drive, self._window = pads.get("flyback_drive", unwired), pads.get("flyback_window", unwired)
        self._primary = pads.get("flyback_current", unwired)
        self._period_us = _OPEN_LOOP_STEP_US
        self._origin_us = self._rough_until_us = self._trusted_until_us = self._dwell_until_us = 0
        self._calm = self._direction = self._steady = 0
        self._reversed = False
        self._holding = True
        self._held_a = self._calm_sum_a = 0.0
        self._alarm = twin.clock.alarm(self._run)
        twin.on_disturbance = self.disturb

    def start(self, timer: object, handler: "Callable[[object], object]", period_us: int) -> None:
        self.timer, self._handler, self._period_us = timer, handler, period_us
        self._origin_us = self._twin.clock.now_us
        self._holding = True
        self.note_pass()

    def stop(self) -> None:
        self.timer = self._handler = None

    def note_pass(self) -> None:
        self._trusted_until_us = self._twin.clock.now_us + _TRUSTED_US
        if self._handler:
            self.disturb()

    def disturb(self, rough_us: int = 0) -> None:
        """Ticks again. For `rough_us` the ticks have all their noise, and none is skipped."""
        twin = self._twin
        now_us = twin.clock.now_us
        self._rough_until_us = max(self._rough_until_us, now_us + rough_us)
        self._calm = 0
        if self._holding and (
            self._handler or twin.buck.duty() or twin.buck.current_a or twin.flyback.switching
        ):
            self._holding = False
            if not twin.buck.current_a:
                twin.adapter.rest()
            self._alarm.set(now_us + self._period_us - (now_us - self._origin_us) % self._period_us)

    def follow_flyback_gates(self) -> None:
        drive, window, flyback = self._drive, self._window, self._twin.flyback
        drive.applied, window.applied = drive.high_share(), window.high_share()
        if flyback.switching or drive.applied or window.applied:
            if not flyback.switching:
                self._dwell_until_us = self._twin.clock.now_us + _DWELL_US
            flyback.set_gates(drive.applied, window.applied, drive.pwm_hz)

    def _run(self) -> None:
        twin, gate, period_us = self._twin, self._gate, self._period_us
        clock, buck, adapter, feed = twin.clock, twin.buck, twin.adapter, twin.circuit.feed
        flyback = twin.flyback
        self._holding = False
        buck.look_at_terminals()
        while True:
            rough = not self._skipping or clock.now_us < self._rough_until_us
            duty_u16, before_a, before_v = gate.duty_u16, buck.current_a, adapter.volts
            if self._handler:
                self._interrupt(self._handler, rough)
            share = gate.high_share()
            if rough and gate.mode == PWM:
                steps = SYSTEM_HZ // gate.pwm_hz
                share = int(share * steps + 0.5) / steps
            gate.applied = buck.gate = share
            mean_a = 0.0
            if share or before_a or buck.switch_failure != "ok" or twin.circuit.buck_a:
                mean_a = buck.step(period_us)
                feed(mean_a)
            if self._drive.mode == PWM or flyback.switching:
                self.follow_flyback_gates()
                rough = (flyback.switching and flyback.step(period_us) > _CALM_FLYBACK_A) or rough

            if abs(buck.current_a - before_a) > _CALM_A or abs(adapter.volts - before_v) > _CALM_V or rough:
                self._calm = 0
                if not (self._handler or mean_a or buck.duty() or flyback.switching):
                    self._hold(0.0)
                    return
            elif self._is_settled(gate.duty_u16 - duty_u16, mean_a):
                self._hold(self._calm_sum_a / self._calm)
                return
            next_us = clock.now_us + period_us
            if next_us >= clock.next_us or next_us > clock.end_us or clock.interrupted:
                self._alarm.set(next_us)
                return
            clock.now_us = next_us

    def _interrupt(self, handler: "Callable[[object], object]", rough: bool) -> None:
        buck, read_u16 = self._twin.buck, self._adc.read_u16
        sense_v = buck.sense_v() + buck.sense_ripple_v() if rough else buck.sense_v()
        self._current.reading_u16 = read_u16(sense_v, rough)
        self._adapter.reading_u16 = read_u16(self._twin.adapter.divided_v(), rough)
        if self._drive.mode == PWM:
            self._primary.reading_u16 = read_u16(self._twin.flyback.sense_v(), rough)
        self.ticks += 1
        self.in_handler = True
        failure = None
        heap_lock()
        try:
            handler(self.timer)
        except Exception as error:
            failure = error
        finally:
            heap_unlock()
            self.in_handler = False
        if failure:
            self.stop()  # for good, as on the real port
            self.on_exception(failure)
        for pad in (self._gate, self._drive, self._window):
            if pad.mode == PWM:
                pad.follow_register(self._twin.clock.now_us)
        duty_u16 = min(self._gate.duty_u16, self._drive.duty_u16, self._window.duty_u16)
        if duty_u16 < 0:
            raise Violation("negative_duty", f"a duty of {duty_u16} holds a gate on")
        if self.pins_changed:
            self.pins_changed = False
            self.on_pins_changed()

    def _is_settled(self, duty_change: int, mean_a: float) -> bool:
        """A calm current is not enough: an integrator that still creeps one way has not arrived."""
        if not self._calm:
            self._direction = self._steady = 0
            self._reversed, self._calm_sum_a = False, 0.0
        if duty_change:
            self._reversed = self._reversed or duty_change * self._direction < 0
            self._direction, self._steady = duty_change, 0
        else:
            self._steady += 1
        self._calm += 1
        self._calm_sum_a += mean_a
        if self._calm < _CALM_TICKS or not (self._reversed or self._steady >= _CALM_TICKS):
            return False

        now_us = self._twin.clock.now_us
        if self._handler and abs(mean_a - self._held_a) > _LARGE_STEP_A:
            # The firmware averages over the ticks that ran, so the transient must not outweigh the rest.
            self._held_a, self._dwell_until_us = mean_a, now_us + _DWELL_US
            self._twin.circuit.catch_up()
        waiting = self._handler and not self._dwell_until_us <= now_us < self._trusted_until_us
        if waiting or self._calm > 2 * _CALM_TICKS:  # the mean of a long creep is not where it ended
            self._calm = 0
            return False
        return True

    def _hold(self, current_a: float) -> None:
        twin = self._twin
        self._holding, self._held_a = True, current_a
        twin.flyback.apply()
        twin.buck.hold(current_a)
        twin.circuit.feed(current_a)
        if twin.adapter.heater_on:
            twin.update_heater()
        if self._handler:
            self._alarm.set(self._trusted_until_us)
        elif twin.buck.duty() or twin.flyback.switching:
            self._alarm.after(_OPEN_LOOP_HOLD_US)
