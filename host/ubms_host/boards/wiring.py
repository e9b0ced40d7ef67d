"""What each pin of a description is for. The checks and the pin tables both come from ROLES."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ubms.description import Board
from ubms_host.boards.mcus import MCUS, McuPin


@dataclass(frozen=True)
class Role:
    field: str  # from the board: "led_pin", or "buck.gate_pin". It holds one pin or a sequence of them
    signal: str  # "{n}" stands for the place in a sequence, from 0
    wiring: str
    needs: str | None = None  # one of McuPin.functions, filled in from the board's fields
    optional: bool = False


ROLES = (
    Role("sda_pin", "I2C SDA", "SDA of the front end and the EEPROM; 4.7 kΩ to 3V3", "i2c{i2c_id}_sda"),
    Role("scl_pin", "I2C SCL", "SCL of the front end and the EEPROM; 4.7 kΩ to 3V3", "i2c{i2c_id}_scl"),
    Role("tx_pin", "UART TX", "RX of the host's 3.3 V serial adapter", "uart{uart_id}_tx"),
    Role("rx_pin", "UART RX", "TX of the host's 3.3 V serial adapter; 47 kΩ to 3V3", "uart{uart_id}_rx"),
    Role("afe_boot_pin", "Front end boot", "1 kΩ and a diode, cathode to TS1", optional=True),
    Role("led_pin", "Status LED", "Lit when high", optional=True),
    Role("button_pin", "Button", "Push button to GND", optional=True),
    Role("heater_pin", "Heater", "Optocoupler of the heater's FET; 4.7 kΩ to GND", optional=True),
    Role("cooler_pin", "Cooler", "Optocoupler of the fan's FET; 4.7 kΩ to GND", optional=True),
    Role("buck.gate_pin", "Buck gate", "Isolator ahead of the gate driver; 4.7 kΩ to GND", "pwm"),
    Role("buck.current_pin", "Buck current", "Current-sense amplifier, through 1 kΩ; 47 nF to GND", "adc"),
    Role("buck.adapter_pin", "Adapter voltage", "Output of the adapter's divider", "adc"),
    Role("flyback.drive_pin", "Flyback drive", "DRIVE of the gate logic; 4.7 kΩ to GND", "pwm_pair"),
    Role("flyback.window_pin", "Flyback window", "WINDOW of the gate logic; 4.7 kΩ to GND", "pwm_pair"),
    Role("flyback.direction_pin", "Flyback direction", "FILL of the gate logic; high is into the cell"),
    Role("flyback.enable_pin", "Multiplexer enable", "Multiplexer and bridge; 4.7 kΩ to GND"),
    Role("flyback.address_pins", "Cell address {n}", "The multiplexer's decoder"),
    Role("flyback.polarity_pin", "Bridge polarity", "The bridge; high crosses it"),
    Role("flyback.current_pin", "Flyback current", "Its amplifier, through 1 kΩ; 47 nF to GND", "adc"),
)


@dataclass(frozen=True)
class Use:
    """One pin that a description names."""

    role: Role
    field: str
    signal: str
    pin_id: object
    pin: McuPin | None  # None if the MCU has no such pin

    @property
    def part(self) -> str:
        return self.role.field.rpartition(".")[0]


@dataclass(frozen=True)
class PinRow:
    signal: str
    pin: str
    header: str
    wiring: str


def uses(board: Board) -> Iterator[Use]:
    """The pins of every part that is fitted."""
    for role in ROLES:
        part, _, name = role.field.rpartition(".")
        owner = getattr(board, part) if part else board
        value: Any = getattr(owner, name, None)
        if owner is None or (value is None and role.optional):
            continue
        several = name.endswith("_pins") and isinstance(value, list | tuple)
        for place, pin_id in enumerate(value if several else [value]):
            well_typed = isinstance(pin_id, int | str) and not isinstance(pin_id, bool)
            pin = MCUS[board.port].pins.get(pin_id) if well_typed else None
            field = f"{role.field}[{place}]" if several else role.field
            yield Use(role, field, role.signal.format(n=place), pin_id, pin)


def pin_rows(board: Board) -> list[PinRow]:
    return [
        PinRow(use.signal, use.pin.name, use.pin.header, use.role.wiring) for use in uses(board) if use.pin
    ]


def pin_table(board: Board) -> str:
    """The pins as a Markdown table, without a final line end."""
    lines = ["| Signal | MCU pin | On the board | Goes to |", "| --- | --- | --- | --- |"]
    lines += [f"| {row.signal} | {row.pin} | {row.header} | {row.wiring} |" for row in pin_rows(board)]
    return "\n".join(lines)
