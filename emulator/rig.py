"""The reference board: the emulated RP2040 with the twin's parts on its bus and pins."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from rp2040py.gpio_pin import FUNCTION_PWM, GPIOPinState
from rp2040py.peripherals import pwm
from sim.adc import Adc
from sim.noise import Noise
from sim.pads import WIRING
from sim.twin import Twin

from emulator.chip import Chip
from emulator.i2c import TimedI2c
from emulator.uart import HostPort
from ubms_host import Battery
from ubms_host.sim.scenario import load_scenario

_FIRST_ADC_PIN = 26
_USB_SENSE_PIN = 24
_STEP_US = 200  # of the buck, unless its duty changes sooner
_SYSTEM_HZ = 125e6


class Rig:
    """`scenario` has the simulator's `board`, `pack` and `settings` tables."""

    def __init__(self, uf2: Path, scenario: Mapping[str, Any]) -> None:
        self.scenario = load_scenario(scenario)
        self.chip = chip = Chip(uf2)
        self.twin = twin = Twin(self.scenario.setup, self.scenario.image)
        self.bus = TimedI2c(chip.mcu, twin.bus, self.catch_up)
        self.port = HostPort(chip, WIRING["rx"])
        self.gate_high_until_s = 0.0  # when the buck's gate was last driven
        self._adc = Adc(Noise(self.scenario.setup["seed"], "adc"))
        self._stepped_us = 0
        self._step_alarm = chip.clock.create_alarm(self.catch_up)
        self._gate = chip.mcu.gpio[WIRING["buck_gate"]]
        self._slice = chip.mcu.pwm.channels[WIRING["buck_gate"] // 2 % 8]
        self._outputs: dict[str, Callable[[bool], None]] = {
            "afe_boot": twin.afe.drive_ts1,
            "heater": twin.switch_heater,
            "cooler": partial(setattr, twin.pack, "fan_on"),
        }
        self._connect()

    def battery(self) -> Battery:
        return Battery(self.port, clock=None)

    def plug_usb(self, plugged: bool) -> None:
        """Only the supply. The REPL stays connected, so that errors can be seen."""
        self.chip.mcu.gpio[_USB_SENSE_PIN].set_input_value(plugged)

    def set_adapter(self, volts: float) -> None:
        self.catch_up()
        self.twin.adapter.ramp_to(volts, 10_000)

    def force_cell(self, number: int, volts: float) -> None:
        """0 releases it."""
        self.catch_up()
        self.twin.circuit.catch_up()
        cell = self.twin.pack.cells[number - 1]
        cell.forced_v = volts
        cell.refresh()
        self.twin.resolve()

    def is_high(self, role: str) -> bool:
        return bool(self.chip.mcu.gpio[WIRING[role]].value == GPIOPinState.HIGH)

    def gate_duty(self) -> float:
        """A halted slice may freeze at either level, and the worse is taken."""
        if self._gate.function_select != FUNCTION_PWM:
            return float(self.is_high("buck_gate"))
        level = self._slice.cc >> 16 * (WIRING["buck_gate"] % 2) & 0xFFFF
        if not self._slice.csr & pwm.CSR_EN:
            return float(level > 0)
        return min(1.0, float(level / (self._slice.top + 1)))

    def catch_up(self) -> None:
        """Brings the twin to the chip's time."""
        twin, now_us = self.twin, int(self.chip.clock.nanos // 1000)
        buck = twin.buck
        if not (buck.gate or buck.current_a):
            twin.clock.run_to(now_us)
            twin.adapter.rest()
        elif now_us > self._stepped_us:
            buck.look_at_terminals()
            twin.circuit.feed(buck.step(now_us - self._stepped_us))
            twin.clock.run_to(now_us)
        self._stepped_us = now_us
        if buck.gate:
            self.gate_high_until_s = self.chip.now_s
        buck.gate = self.gate_duty()
        if buck.gate or buck.current_a:
            buck.pwm_hz = _SYSTEM_HZ * 16 / self._slice.div / (self._slice.top + 1)
            self._step_alarm.schedule(_STEP_US * 1000)
        elif twin.circuit.buck_a:
            twin.circuit.feed(0.0)

    def _connect(self) -> None:
        mcu = self.chip.mcu
        for role in ("sda", "scl"):
            mcu.gpio[WIRING[role]].set_input_value(True)  # the pull-ups
        for role in ("buck_gate", *self._outputs):
            mcu.gpio[WIRING[role]].add_listener(lambda *_: self._follow_pins())
        self.chip.on_reset = self._follow_pins

        # The buck is an averaged model, so single PWM edges would only cost time.
        for channel in mcu.pwm.channels:
            channel.alarm_a.enable = channel.alarm_b.enable = channel.alarm_bottom.enable = False
        write_register, start_conversion = self._slice.write_register, mcu.adc.on_adc_read

        def write_and_follow(offset: int, value: int) -> None:
            write_register(offset, value)
            self.catch_up()

        def sample(channel: int) -> None:
            self.catch_up()
            mcu.adc.channel_values[channel] = self._adc.read_u16(self._volts_at(channel), True) >> 4
            start_conversion(channel)

        self._slice.write_register = write_and_follow  # type: ignore[method-assign]
        mcu.adc.on_adc_read = sample

    def _follow_pins(self) -> None:
        self.catch_up()
        for role, follow in self._outputs.items():
            follow(self.is_high(role))

    def _volts_at(self, channel: int) -> float:
        pin, buck = _FIRST_ADC_PIN + channel, self.twin.buck
        if pin == WIRING["buck_current"]:
            return buck.sense_v() + buck.sense_ripple_v()
        return self.twin.adapter.divided_v() if pin == WIRING["adapter"] else 0.0
