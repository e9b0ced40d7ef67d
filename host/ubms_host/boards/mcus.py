"""What each pin of the supported microcontrollers can do under MicroPython."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class McuPin:
    name: str  # as in the MCU's datasheet
    header: str  # where it is on the development board
    functions: frozenset[str]  # such as "adc", "pwm", "i2c0_sda" or "uart1_tx"
    pwm_unit: str | None = None  # outputs of one unit share its frequency
    taken_by: str | None = None  # why it cannot be used at all
    high_at_reset: bool = False
    caution: str | None = None


@dataclass(frozen=True)
class Mcu:
    name: str
    pins: Mapping[int | str, McuPin]  # by everything that `machine.Pin` accepts
    pin_hint: str
    bus_ids: Mapping[str, tuple[int, ...]]
    bus_hints: Mapping[str, str] = field(default_factory=dict)


_PICO_HEADER = dict(
    enumerate((1, 2, 4, 5, 6, 7, 9, 10, 11, 12, 14, 15, 16, 17, 19, 20, 21, 22, 24, 25, 26, 27, 29))
)
_PICO_HEADER |= {26: 31, 27: 32, 28: 34}
_PICO_INTERNAL = {23: "its regulator's mode", 29: "measuring VSYS"}
_PICO_LED = 25
_RP2_TAKEN = {24: "the sensing of USB power, which keeps the firmware from sleeping"}


def _rp2040_pin(gpio: int) -> McuPin:
    functions = {"pwm", "pwm_pair", f"i2c{gpio >> 1 & 1}_{'scl' if gpio & 1 else 'sda'}"}
    if gpio & 3 < 2:
        functions.add(f"uart{gpio + 4 >> 3 & 1}_{'rx' if gpio & 1 else 'tx'}")
    if gpio >= 26:
        functions.add("adc")
    header = f"pin {_PICO_HEADER[gpio]}" if gpio in _PICO_HEADER else "its LED" if gpio == _PICO_LED else ""
    caution = f"a Pico uses it for {_PICO_INTERNAL[gpio]}" if gpio in _PICO_INTERNAL else None
    return McuPin(
        f"GP{gpio}",
        header,
        frozenset(functions),
        f"slice {gpio >> 1 & 7}",
        _RP2_TAKEN.get(gpio),
        caution=caution,
    )


_RP2040 = Mcu(
    name="RP2040",
    pins={gpio: _rp2040_pin(gpio) for gpio in range(30)},
    pin_hint="give a GPIO number from 0 to 29",
    bus_ids={"i2c": (0, 1), "uart": (0, 1)},
)

# Every pin of the Nucleo's two long headers, in their order; "-" is a supply or nothing.
_NUCLEO_HEADERS = {
    "CN7": "C10 C11 C12 D2 - - - - - - - - A13 - A14 - A15 - - - B7 - C13 - C14 - C15 A0 F0 A1 F1 A4 - B0 "
    "C2 C1 C3 C0",
    "CN10": "C9 C8 B8 C6 B9 C5 - - - - A5 A12 A6 A11 A7 B12 B6 B11 C7 - A9 B2 A8 B1 B10 B15 B4 B14 B5 B13 "
    "B3 - A10 - C4",
}
# MicroPython tries these names first, so "A2" to "A5" and "D2" are not the MCU pins of those names.
_NUCLEO_ARDUINO = {
    "A": "A0 A1 A4 B0 C1 C0",
    "D": "C5 C4 A10 B3 B5 B4 B10 A8 A9 C7 B6 A7 A6 A5 B9 B8",
}
_NUCLEO_TAKEN = {
    "A13": "the debugger",
    "A14": "the debugger",
    "B8": "BOOT0: high at reset, it can start ST's bootloader in place of the firmware",
    "C13": "the Nucleo's own button, which is high when pressed",
    "C14": "the 32 kHz crystal",
    "C15": "the 32 kHz crystal",
    "F0": "the 24 MHz crystal",
    "F1": "the 24 MHz crystal",
}
_G474_FUNCTIONS = {
    "adc": "A0 A1 A4 A5 A6 A7 B2 B11 C0 C1 C2 C3 C4 C5",  # those that are only on ADC1 or ADC2
    "pwm": "A4 A6 A7 B0 B1 B5 C6 C7 C8 C9",  # TIM3, as in ubms.ports.stm32
    "pwm_pair": "A8 A9 A10 A11",  # TIM1, likewise
    "uart1_tx": "C4",  # MicroPython's build for the board fixes these
    "uart1_rx": "C5",
    "uart3_tx": "B10",
    "uart3_rx": "B11",
}
_G474_PULLED_UP = ("A15", "B4")  # JTAG pins
_SOFTWARE_I2C = -1


def _nucleo_pins() -> dict[int | str, McuPin]:
    arduino = {
        cpu: f"{row}{number}"
        for row, names in _NUCLEO_ARDUINO.items()
        for number, cpu in enumerate(names.split())
    }
    by_cpu_name: dict[int | str, McuPin] = {}
    by_board_name: dict[int | str, McuPin] = {}
    for header, names in _NUCLEO_HEADERS.items():
        for position, cpu in enumerate(names.split(), 1):
            if cpu == "-":
                continue
            functions = {name for name, pins in _G474_FUNCTIONS.items() if cpu in pins.split()}
            by_cpu_name[cpu] = by_board_name[f"{header}_{position}"] = pin = McuPin(
                name=f"P{cpu}",
                header=f"{header} pin {position}" + (f", {arduino[cpu]}" if cpu in arduino else ""),
                functions=frozenset(functions | {f"i2c{_SOFTWARE_I2C}_sda", f"i2c{_SOFTWARE_I2C}_scl"}),
                pwm_unit="TIM3" if "pwm" in functions else "TIM1" if "pwm_pair" in functions else None,
                taken_by=_NUCLEO_TAKEN.get(cpu),
                high_at_reset=cpu in _G474_PULLED_UP,
            )
            if cpu in arduino:
                by_board_name[arduino[cpu]] = pin
    return by_cpu_name | by_board_name | {"LED1": by_cpu_name["A5"]}


_NUCLEO_G474RE = Mcu(
    name="STM32G474",
    pins=_nucleo_pins(),
    pin_hint='give a name such as "D7", "CN10_4" or, for PC6, "C6"',
    bus_ids={"i2c": (_SOFTWARE_I2C,), "uart": (1, 3)},
    bus_hints={
        "i2c": "The bus is driven in software, because the only I2C in hardware has its SCL on BOOT0.",
        "uart": "LPUART1, on the USB connector, is MicroPython's console.",
    },
)

MCUS = {"rp2": _RP2040, "stm32": _NUCLEO_G474RE}
