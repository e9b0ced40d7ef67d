"""The RP2040's pins, and what the board connects to them."""

from array import array

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

# The reference board. A scenario's board description replaces this.
WIRING = {
    "tx": 0,
    "rx": 1,
    "buck_gate": 2,
    "sda": 4,
    "scl": 5,
    "flyback_drive": 6,
    "flyback_window": 7,
    "flyback_address0": 8,
    "flyback_address1": 9,
    "flyback_address2": 10,
    "flyback_address3": 11,
    "flyback_enable": 12,
    "flyback_polarity": 13,
    "flyback_direction": 14,
    "heater": 16,
    "cooler": 17,
    "button": 18,
    "afe_boot": 19,
    "led": 25,
    "buck_current": 26,
    "flyback_current": 27,
    "adapter": 28,
}
IN, OUT, OPEN_DRAIN, PWM, I2C, UART, ANALOG = range(7)
PULL_UP, PULL_DOWN = 1, 2
IRQ_FALLING, IRQ_RISING = 4, 8
SYSTEM_HZ = 125_000_000
_SLICE_WORDS, _CC, _TOP = 5, 3, 4
_STEPS = 0x8000  # whatever the frequency: `Ticker` applies the real resolution where it matters


def new_pwm_registers() -> "array[int]":
    """Of the eight slices. Only CC and TOP have a meaning."""
    return array("i", [_STEPS - 1 if word % _SLICE_WORDS == _TOP else 0 for word in range(8 * _SLICE_WORDS)])


class Pad:
    def __init__(self, number: int, role: str, pwm_registers: "array[int]") -> None:
        self._registers = pwm_registers
        self._cc, self._shift = number // 2 % 8 * _SLICE_WORDS + _CC, number % 2 * 16
        self.number = number
        self.role = role
        self.applied = 0.0  # the `high_share` that the board last saw
        self.reading_u16 = 0  # for the ADC in a hard handler, which may not allocate
        self.reset()

    def reset(self) -> None:
        self.mode, self.pull, self.latch = IN, PULL_DOWN, 0
        self.duty_u16, self.pwm_hz = 0, 1907
        self._registers[self._cc] = self._level = 0
        self.pulse_until_us = 0  # a new duty applies only at the counter's next wrap
        self.frozen: int | None = None  # the level at which its PWM slice was halted
        self.on_edge: Callable[[], object] | None = None
        self.edges = 0

    def set_duty(self, duty_u16: int, now_us: int) -> None:
        if self.duty_u16 and not duty_u16:
            self.pulse_until_us = now_us + 1_000_000 // self.pwm_hz
        self.duty_u16 = duty_u16 if duty_u16 < 65535 else 65535
        self._level = self.duty_u16 >> 1 & _STEPS - 1
        word = self._registers[self._cc]
        self._registers[self._cc] = word & ~(0xFFFF << self._shift) | self._level << self._shift

    def follow_register(self, now_us: int) -> None:
        """Takes up what a hard handler has stored there."""
        level = self._registers[self._cc] >> self._shift & 0xFFFF
        if level != self._level:
            if not level:
                self.pulse_until_us = now_us + 1_000_000 // self.pwm_hz
            self._level = level
            self.duty_u16 = 2 * (level if level < _STEPS else level - 0x10000)

    def high_share(self) -> float:
        """The share of time for which the pin is driven high."""
        if self.mode == PWM:
            if self.frozen is not None:
                return self.frozen
            return self.duty_u16 / 65535 if 0 <= self.duty_u16 < 65535 else 1.0
        return self.latch if self.mode == OUT else 0.0

    def pulls_low(self) -> bool:
        return self.mode in (OUT, OPEN_DRAIN) and not self.latch

    def halt_pwm(self, now_us: int) -> None:
        """A pin that was still pulsing may stay at either level. The twin takes the worse."""
        if self.frozen is None:
            self.frozen = int(self.duty_u16 != 0 or now_us < self.pulse_until_us)
