"""The reference board: the emulated RP2040 with the twin's parts on its bus and pins."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from emulator.chip import Chip
from emulator.i2c import TimedI2c
from emulator.pins import Pins
from emulator.uart import HostPort
from sim.pads import WIRING
from sim.twin import Twin
from ubms_host import Battery
from ubms_host.sim.scenario import load_scenario

_USB_POWER_PIN = 24
_ADAPTER_RAMP_US = 10_000


class Rig:
    """`scenario` has the simulator's `board`, `pack` and `settings` tables."""

    def __init__(self, uf2: Path, scenario: Mapping[str, Any]) -> None:
        self.scenario = load_scenario(scenario)
        self.chip = chip = Chip(uf2)
        self.twin = twin = Twin(self.scenario.setup, self.scenario.image)
        self.pins = Pins(chip, twin, self.scenario.setup["seed"])
        self.bus = TimedI2c(chip.mcu, twin.bus, self.pins.catch_up)
        self.port = HostPort(chip, WIRING["rx"])

    def battery(self) -> Battery:
        return Battery(self.port, clock=None)

    def power_usb(self, on: bool) -> None:
        """Only the supply. The REPL stays connected, so that errors can be seen."""
        self.chip.mcu.gpio[_USB_POWER_PIN].set_input_value(on)

    def set_adapter(self, volts: float) -> None:
        self.pins.catch_up()
        self.twin.adapter.ramp_to(volts, _ADAPTER_RAMP_US)

    def force_cell(self, number: int, volts: float) -> None:
        """0 releases it."""
        self.pins.catch_up()
        self.twin.circuit.catch_up()
        cell = self.twin.pack.cells[number - 1]
        cell.forced_v = volts
        cell.refresh()
        self.twin.resolve()
