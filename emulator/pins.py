"""Connects the twin's converters and plain outputs to the RP2040's pins, PWM and ADC."""

from functools import partial

from rp2040py.gpio_pin import FUNCTION_PWM, GPIOPinState
from rp2040py.peripherals import pwm

from emulator.chip import Chip
from sim.adc import Adc
from sim.noise import Noise
from sim.pads import SYSTEM_HZ, WIRING
from sim.twin import Twin

_GATES = ("buck_gate", "flyback_drive", "flyback_window")
_ADDRESS = tuple(f"flyback_address{bit}" for bit in range(4))
_SELECTORS = (*_ADDRESS, "flyback_enable", "flyback_polarity", "flyback_direction")
_FIRST_ADC_PIN = 26
_STEP_US = 200  # of the converters, unless a pin changes or the ADC samples sooner


class Pins:
    def __init__(self, chip: Chip, twin: Twin, seed: int) -> None:
        self.gates_off_since_s = 0.0
        self._chip, self._twin = chip, twin
        self._adc = Adc(Noise(seed, "adc"))
        self._stepped_us = 0
        self._step_alarm = chip.clock.create_alarm(self.catch_up)
        mcu = chip.mcu
        for role in ("sda", "scl"):
            mcu.gpio[WIRING[role]].set_input_value(True)  # the pull-ups
        for role in (*_GATES, *_SELECTORS, "afe_boot", "heater", "cooler"):
            mcu.gpio[WIRING[role]].add_listener(lambda *_: self._follow_pins())
        chip.on_reset = self._follow_pins
        self._start_conversion, mcu.adc.on_adc_read = mcu.adc.on_adc_read, self._sample
        for channel in mcu.pwm.channels:
            # The converters are averaged models, so single edges would only cost time.
            channel.alarm_a.enable = channel.alarm_b.enable = channel.alarm_bottom.enable = False
            channel.write_register = partial(self._write_pwm, channel)  # type: ignore[method-assign]

    @property
    def any_gate_on(self) -> bool:
        return bool(self._twin.buck.gate or self._twin.flyback.switching)

    def is_high(self, role: str) -> bool:
        return bool(self._chip.mcu.gpio[WIRING[role]].value == GPIOPinState.HIGH)

    def catch_up(self) -> None:
        """Brings the twin to the chip's time."""
        twin, now_us = self._twin, int(self._chip.clock.nanos // 1000)
        buck, step_us = twin.buck, now_us - self._stepped_us
        if not step_us:
            return
        if buck.gate or buck.current_a or twin.circuit.buck_a:
            buck.look_at_terminals()
            twin.circuit.feed(buck.step(step_us))
        else:
            twin.adapter.rest()
        if twin.flyback.switching:
            twin.flyback.step(step_us)
        twin.clock.run_to(now_us)
        self._stepped_us = now_us
        if self.any_gate_on or twin.circuit.buck_a:
            self._step_alarm.schedule(_STEP_US * 1000)

    def _slice(self, role: str) -> pwm.PWMChannel:
        return self._chip.mcu.pwm.channels[WIRING[role] // 2 % 8]

    def _frequency_hz(self, role: str) -> int:
        return SYSTEM_HZ * 16 // (self._slice(role).div or 16) // (self._slice(role).top + 1)

    def _duty(self, role: str) -> float:
        """A halted slice may freeze at either level, and the worse is taken."""
        if self._chip.mcu.gpio[WIRING[role]].function_select != FUNCTION_PWM:
            return float(self.is_high(role))
        channel = self._slice(role)
        level = channel.cc >> 16 * (WIRING[role] % 2) & 0xFFFF
        return min(1.0, level / (channel.top + 1)) if channel.csr & pwm.CSR_EN else float(level > 0)

    def _write_pwm(self, channel: pwm.PWMChannel, offset: int, value: int) -> None:
        if channel.read_register(offset) != value or offset == pwm.CHN_TOP:
            pwm.PWMChannel.write_register(channel, offset, value)
            self._follow_gates()

    def _follow_gates(self) -> None:
        self.catch_up()
        buck, flyback = self._twin.buck, self._twin.flyback
        was_on = self.any_gate_on
        buck.gate, drive, window = map(self._duty, _GATES)
        buck.pwm_hz = self._frequency_hz("buck_gate")
        if drive or window or flyback.switching:
            flyback.set_gates(drive, window, self._frequency_hz("flyback_drive"))
        if self.any_gate_on:
            self._step_alarm.schedule(_STEP_US * 1000)
        elif was_on:
            self.gates_off_since_s = self._chip.now_s

    def _follow_pins(self) -> None:
        self._follow_gates()
        twin, is_high = self._twin, self.is_high
        address = sum(is_high(role) << bit for bit, role in enumerate(_ADDRESS))
        cell = address if is_high("flyback_enable") else 0
        twin.flyback.select(cell, is_high("flyback_polarity"), is_high("flyback_direction"))
        twin.afe.drive_ts1(is_high("afe_boot"))
        twin.switch_heater(is_high("heater"))
        twin.pack.fan_on = is_high("cooler")

    def _sample(self, channel: int) -> None:
        self.catch_up()
        twin, pin = self._twin, _FIRST_ADC_PIN + channel
        volts = 0.0
        if pin == WIRING["buck_current"]:
            volts = twin.buck.sense_v() + twin.buck.sense_ripple_v()
        elif pin == WIRING["flyback_current"]:
            volts = twin.flyback.sense_v()
        elif pin == WIRING["adapter"]:
            volts = twin.adapter.divided_v()
        self._chip.mcu.adc.channel_values[channel] = self._adc.read_u16(volts, True) >> 4
        self._start_conversion(channel)
