"""The STM32G474, as MicroPython's NUCLEO_G474RE build sets it up."""

from time import ticks_add, ticks_diff, ticks_ms

import machine
import pyb
from machine import UART, Pin, SoftI2C
from pyb import Timer
from uctypes import bytearray_at

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from ubms.description import Board, PinId

UART_WRITE_BYTES = 8  # a write returns only once it is sent: 9 ms for these at 9600 baud

_TICK_TIMER = 2
_PWM_CHANNELS = {"A4": 2, "A6": 1, "A7": 2, "B0": 3, "B1": 4, "B5": 2, "C6": 1, "C7": 2, "C8": 3, "C9": 4}
_FLYBACK_CHANNELS = {"A8": 1, "A9": 2, "A10": 3, "A11": 4}  # on TIM1; the buck's, above, are on TIM3
_CCR1_ADDRESSES = {3: 0x40000434, 1: 0x40012C34}  # by timer; the other channels follow, a word each
_FIRST_ADDRESS = 0x40000400
_ETIMEDOUT = 110


class _I2c:
    """In software, since the build's only I2C has SCL on BOOT0, where a pull-up can stop the boot.

    `SoftI2C` takes a held SDA for acknowledgements and zeros, so this fails as the hardware would.
    """

    def __init__(self, scl: Pin, sda: Pin, freq_hz: int, timeout_us: int) -> None:
        self._sda = sda
        self._bus = SoftI2C(scl, sda, freq=freq_hz, timeout=timeout_us)

    def writeto(self, address: int, data: bytes) -> int:
        self._require_free()
        return int(self._bus.writeto(address, data))

    def readfrom_mem_into(self, address: int, register: int, into: bytearray, addrsize: int) -> None:
        self._require_free()
        self._bus.readfrom_mem_into(address, register, into, addrsize=addrsize)
        self._require_free()

    def _require_free(self) -> None:
        if not self._sda.value():
            raise OSError(_ETIMEDOUT)


class _Pwm:
    """On `pyb.Timer`, since `machine.PWM` chooses its own timer, which could be the tick's."""

    def __init__(self, pin: pyb.Pin, freq_hz: int) -> None:
        number, output = _timer_output(pin)
        timer = Timer(number, freq=freq_hz)
        self._steps = timer.period() + 1
        channel = timer.channel(output, Timer.PWM, pin=pin, pulse_width=0)
        self._set_width = channel.pulse_width

    def duty_u16(self, duty: int) -> None:
        self._set_width(duty * self._steps >> 16)


def _timer_output(pin: pyb.Pin) -> tuple[int, int]:
    name = pin.name()
    return (1, _FLYBACK_CHANNELS[name]) if name in _FLYBACK_CHANNELS else (3, _PWM_CHANNELS[name])


def open_i2c(board: "Board", freq_hz: int, timeout_us: int) -> _I2c:
    return _I2c(Pin(board.scl_pin), Pin(board.sda_pin), freq_hz, timeout_us)


def open_uart(board: "Board", baud: int) -> UART:
    """The build fixes each UART's pins. `bits` does not count the parity bit."""
    return UART(board.uart_id, baud, bits=8, parity=1, stop=1, rxbuf=256)


def open_pwm(pin: "PinId", freq_hz: int) -> _Pwm:
    return _Pwm(pyb.Pin(pin), freq_hz)


def pwm_registers() -> bytearray:
    return bytearray_at(_FIRST_ADDRESS, _CCR1_ADDRESSES[1] + 16 - _FIRST_ADDRESS)


def locate_duty(pin: "PinId") -> tuple[int, int]:
    number, output = _timer_output(pyb.Pin(pin))
    return Timer(number).period() + 1, (_CCR1_ADDRESSES[number] - _FIRST_ADDRESS) // 2 + 2 * (output - 1)


def start_hard_timer(freq_hz: int, handler: "Callable[[Timer], None]") -> Timer:
    return Timer(_TICK_TIMER, freq=freq_hz, callback=handler)  # hard by default; machine.Timer counts in ms


def sleep(board: "Board", uart: UART, baud: int, duration_ms: int, on_host: "Callable[[Pin], None]") -> None:
    """Halts only the CPU, between interrupts. `lightsleep` would stop the ticks, and so the pack's time."""
    until = ticks_add(ticks_ms(), duration_ms)
    while ticks_diff(until, ticks_ms()) > 0 and not uart.any():
        machine.idle()


def reset_cause() -> str:
    causes = {
        machine.WDT_RESET: "watchdog",
        machine.HARD_RESET: "reset_pin",
        machine.SOFT_RESET: "soft_reset",
    }
    return causes.get(machine.reset_cause(), "power_on")
