"""The RP2040 as the firmware meets it: time passing, pins, callbacks, the watchdog, sleep and resets."""

from sim import pads
from sim.adc import Adc
from sim.clock import NEVER
from sim.errors import Violation
from sim.noise import Noise
from sim.pads import Pad
from sim.ticker import Ticker
from sim.twin import Twin
from sim.uart import Line

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_PASS_US = 15_000
_PASS_US_PER_CELL = 1000
_CALLBACK_QUEUE = 8
_PRESS_US = 150_000


class Reset(BaseException):
    """Unwinds the firmware. Until it has, every call that takes time raises it again."""

    def __init__(self, cause: str) -> None:
        self.cause = cause


class InjectedError(RuntimeError):
    """An exception that the scenario asked for."""


class Mcu:
    def __init__(self, twin: Twin, setup: "dict[str, Any]") -> None:
        seed, board = setup["seed"], setup["board"]
        self.twin = twin
        self.clock = clock = twin.clock
        roles = {number: role for role, number in (setup["wiring"] or pads.WIRING).items()}
        self.pwm_registers = pads.new_pwm_registers()
        self.pads = [Pad(number, roles.get(number, ""), self.pwm_registers) for number in range(30)]
        self.wired = {pad.role: pad for pad in self.pads if pad.role}
        self.adc = Adc(Noise(seed, "adc"))
        self.ticker = Ticker(twin, self.adc, self.wired, setup["skip_settled"])
        self.ticker.on_pins_changed = self.follow_pads
        self.ticker.on_exception = self.report_exception
        self.line = Line(clock, Noise(seed, "uart"))
        self.line.on_byte_to_board = self._hear_byte
        self.on_exception: Callable[[Exception], None] = lambda _: None
        self.powered = True
        self.reset_cause = "power_on"
        self.stall_us = 0
        self.passes = self.led_on_us = self.asleep_us = self.off_us = 0
        self.button_down = False
        self.throw: BaseException | None = None  # raised in the firmware as soon as it lets time pass

        ppm = board["mcu_clock_error_ppm"]
        self._clock_ppm = Noise(seed, "crystal").below(41) - 20 if ppm is None else int(ppm)
        self._ticks_origin_us, self._first_ticks_us = 0, 1000 * int(board["start_ticks_ms"])
        self._pass_us = _PASS_US + _PASS_US_PER_CELL * len(twin.pack.cells)
        self._callbacks: list[Callable[[], object]] = []
        self._in_callback = self._waiting_for_byte = False
        self._soft_timers: dict[object, tuple[int, int, Callable[[], object]]] = {}  # due, period, callback
        self._watchdog_us = self._led_since_us = self._dozing_since_us = 0
        self._soft_timer = clock.alarm(self._ring_soft_timers)
        self._watchdog = clock.alarm(self._bite)
        self._release = clock.alarm(lambda: self._move_button(False))
        if twin.eeprom:
            twin.eeprom.on_cut = self.power_off

    # Time

    def ticks_us(self) -> int:
        """By the MCU's own crystal, before the wrap."""
        elapsed_us = self.clock.now_us - self._ticks_origin_us
        return self._first_ticks_us + elapsed_us + elapsed_us * self._clock_ppm // 1_000_000

    def true_us(self, own_us: int) -> int:
        return own_us - own_us * self._clock_ppm // 1_000_000

    def spend(self, duration_us: int) -> None:
        """Lets time pass while the firmware computes or waits."""
        clock = self.clock
        end_us = clock.now_us + duration_us
        if self.ticker.in_handler:
            return
        if end_us < clock.next_us and not clock.interrupted:
            clock.now_us = end_us
            return
        clock.run_to(end_us)
        while clock.interrupted:
            self._attend()
            clock.run_to(end_us)

    def wait_for_byte(self, duration_us: int) -> None:
        clock = self.clock
        end_us = clock.now_us + duration_us
        self._waiting_for_byte = True
        try:
            while not self.line.received and clock.now_us < end_us:
                clock.run_to(end_us)
                if clock.interrupted:
                    self._attend()
        finally:
            self._waiting_for_byte = False

    def lightsleep(self, duration_us: int) -> None:
        """Any interrupt ends it early."""
        self.spend(50)
        for pad in self.pads:
            if pad.mode == pads.PWM and pad.high_share():
                raise Violation("sleep_with_pwm", f"lightsleep freezes the PWM on GP{pad.number}, maybe high")
        self.line.asleep, self._dozing_since_us = True, self.clock.now_us
        self.clock.run_to(self.clock.now_us + duration_us)
        self.asleep_us += self.clock.now_us - self._dozing_since_us
        self.line.wake()
        self.spend(500)  # the crystal and the PLLs start again

    def awake_us(self) -> int:
        dozing_us = self.clock.now_us - self._dozing_since_us if self.line.asleep or not self.powered else 0
        return self.clock.now_us - self.asleep_us - self.off_us - dozing_us

    def interrupt(self, exception: BaseException) -> None:
        if not isinstance(self.throw, Reset):
            self.throw = exception
        self.clock.interrupted = True

    def schedule(self, callback: "Callable[[], object]") -> None:
        """Soft callbacks run between bytecodes and never nest. A full queue drops them silently."""
        if len(self._callbacks) < _CALLBACK_QUEUE:
            self._callbacks.append(callback)
        self.clock.interrupted = True

    def report_exception(self, error: Exception) -> None:
        self.on_exception(error)

    def _attend(self) -> None:
        if isinstance(self.throw, Reset):
            raise Reset(self.throw.cause)
        self.clock.interrupted = False
        if self._in_callback:
            return
        while self._callbacks:
            self._in_callback = True
            try:
                self._callbacks.pop(0)()
            except Exception as error:
                self.report_exception(error)
            finally:
                self._in_callback = False
        if self.throw:
            exception, self.throw = self.throw, None
            raise exception

    # Timers and the watchdog

    def start_soft_timer(
        self, timer: object, delay_us: int, repeat: bool, call: "Callable[[], object]"
    ) -> None:
        self._soft_timers[timer] = (self.clock.now_us + delay_us, delay_us if repeat else 0, call)
        self._ring_soft_timers()

    def stop_timer(self, timer: object) -> None:
        if timer is self.ticker.timer:
            self.ticker.stop()
        self._soft_timers.pop(timer, None)

    def _ring_soft_timers(self) -> None:
        for timer, (due_us, period_us, call) in list(self._soft_timers.items()):
            if due_us <= self.clock.now_us:
                self.schedule(call)
                if period_us:
                    self._soft_timers[timer] = (due_us + period_us, period_us, call)
                else:
                    del self._soft_timers[timer]
        self._soft_timer.set(min([NEVER] + [entry[0] for entry in self._soft_timers.values()]))

    def arm_watchdog(self, timeout_us: int) -> None:
        self._watchdog_us = timeout_us
        self._watchdog.after(timeout_us)

    def feed_watchdog(self) -> None:
        """A feed from the main program marks the end of a pass, whose computing time is charged here."""
        if not self._in_callback:
            if self.stall_us:
                stall_us, self.stall_us = self.stall_us, 0
                self.spend(stall_us)
            self.passes += 1
            self.ticker.note_pass()
            self.spend(self._pass_us)
        self._watchdog.after(self._watchdog_us)

    def _bite(self) -> None:
        if self.line.asleep:
            raise Violation("watchdog_in_sleep", "the watchdog expired in lightsleep, which hangs an RP2040")
        self.interrupt(Reset("watchdog"))

    # Power and resets

    def power_off(self) -> None:
        if self.powered:
            if self.twin.eeprom:
                self.twin.eeprom.lose_power()
            self.interrupt(Reset("power_on"))
            self.powered = False
            if not self.line.asleep:
                self._dozing_since_us = self.clock.now_us
            self._release_pads()

    def power_on(self) -> None:
        if not self.powered:
            self.powered = self.clock.interrupted = True

    def hard_reset(self, cause: str) -> None:
        """Pads return to weak pull-downs. Waits here for as long as the power is off."""
        self.soft_reset()
        self._watchdog.cancel()
        self._release_pads()
        self.line.close()
        self._dozing_since_us = self.clock.now_us
        while not self.powered:
            self.clock.run_to(NEVER - 1)
            self.clock.interrupted = False
        self.off_us += self.clock.now_us - self._dozing_since_us
        self.reset_cause = cause
        self._ticks_origin_us, self._first_ticks_us = self.clock.now_us, 0

    def _release_pads(self) -> None:
        self.ticker.stop()
        for pad in self.pads:
            pad.reset()
        self.follow_pads()

    def soft_reset(self) -> None:
        """Outputs and the watchdog carry on. Only PWM slices 0 to 3 are halted."""
        self.throw, self.clock.interrupted, self.stall_us = None, False, 0
        self._callbacks, self._soft_timers = [], {}
        self.ticker.stop()
        for pad in self.pads:
            pad.on_edge = None
            if pad.mode == pads.PWM and pad.number // 2 % 8 < 4:
                pad.halt_pwm(self.clock.now_us)
        self.follow_pads()

    # Pins

    def follow_pads(self) -> None:
        for pad in self.wired.values():
            self.follow(pad)

    def follow(self, pad: Pad) -> None:
        """Lets the board see a pin's new state."""
        if self.ticker.in_handler:
            self.ticker.pins_changed = True
            return
        twin, role = self.twin, pad.role
        share = float(not pad.pulls_low()) if role == "scl" else pad.high_share()
        if share == pad.applied:
            return
        if role == "led":
            self.led_on_us, self._led_since_us = self.led_total_us(), self.clock.now_us
        pad.applied = share
        if role == "buck_gate":
            twin.buck.gate, twin.buck.pwm_hz = share, pad.pwm_hz if pad.mode == pads.PWM else twin.buck.pwm_hz
            self.ticker.disturb()
        elif role.startswith("flyback_"):
            self._follow_flyback()
        elif role == "heater":
            twin.switch_heater(share > 0.0)
        elif role == "cooler":
            twin.pack.fan_on = share > 0.0
        elif role == "afe_boot":
            twin.afe.drive_ts1(share > 0.0)
        elif role == "scl" and share:
            twin.bus.clock_pulse()

    def _follow_flyback(self) -> None:
        """All its pins at once, the gates first: in a reset they fall together, and the switches are slow."""
        levels = {
            role[8:]: pad.high_share() for role, pad in self.wired.items() if role.startswith("flyback_")
        }
        self.ticker.follow_flyback_gates()
        address = sum([int(levels.get(f"address{bit}", 0)) << bit for bit in range(4)])
        self.twin.flyback.select(
            address if levels["enable"] else 0, bool(levels["polarity"]), bool(levels["direction"])
        )
        self.ticker.disturb()

    def level(self, pad: Pad) -> int:
        if pad.mode == pads.OUT or pad.pulls_low():
            return pad.latch
        if pad.role == "sda":
            return int(not self.twin.bus.held_for_clocks)
        if pad.role == "button" and self.button_down:
            return 0
        return int(pad.role in ("scl", "rx") or pad.pull == pads.PULL_UP)

    def output(self, role: str) -> float:
        return self.wired[role].applied if role in self.wired else 0.0

    def led_total_us(self) -> int:
        return self.led_on_us + int(self.output("led") * (self.clock.now_us - self._led_since_us))

    def read_adc(self, pad: Pad) -> int:
        self.spend(10)
        twin, volts = self.twin, 0.0
        if pad.role == "buck_current":
            volts = twin.buck.sense_v()
        elif pad.role == "flyback_current":
            volts = twin.flyback.sense_v()
        elif pad.role == "adapter":
            if not twin.buck.current_a:
                twin.adapter.rest()
            volts = twin.adapter.divided_v()
        return self.adc.read_u16(volts, True)

    def press_button(self) -> None:
        self._move_button(True)
        self._release.after(_PRESS_US)

    def _move_button(self, down: bool) -> None:
        self.button_down = down
        self._edge("button", pads.IRQ_FALLING if down else pads.IRQ_RISING)

    def _hear_byte(self) -> None:
        self._edge("rx", pads.IRQ_FALLING | pads.IRQ_RISING)
        if self._waiting_for_byte:
            self.clock.interrupted = True

    def _edge(self, role: str, edges: int) -> None:
        pad = self.wired.get(role)
        if pad and pad.on_edge and pad.edges & edges:
            self.schedule(pad.on_edge)
