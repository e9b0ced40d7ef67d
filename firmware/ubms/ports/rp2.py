"""The RP2040."""

import struct
from time import sleep_ms

import machine
from machine import I2C, PWM, UART, Pin, Timer
from micropython import const
from uctypes import bytearray_at

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from ubms.description import Board, PinId

UART_WRITE_BYTES = 256  # a write is buffered, so these keep a fast line busy through a pass

_PWM_BASE = const(0x40050000)
_SLICE_BYTES = const(20)
_SLICE_CC = const(12)  # channel A's duty, then B's
_SLICE_TOP = const(16)
_USB_POWER_PIN = const(24)
_DOZE_MS = const(10)


def open_i2c(board: "Board", freq_hz: int, timeout_us: int) -> I2C:
    return I2C(board.i2c_id, scl=Pin(board.scl_pin), sda=Pin(board.sda_pin), freq=freq_hz, timeout=timeout_us)


def open_uart(board: "Board", baud: int) -> UART:
    tx, rx = Pin(board.tx_pin), Pin(board.rx_pin)
    return UART(
        board.uart_id, baud, bits=8, parity=1, stop=1, tx=tx, rx=rx, rxbuf=256, txbuf=UART_WRITE_BYTES
    )


def open_pwm(pin: "PinId", freq_hz: int) -> PWM:
    return PWM(Pin(pin), freq=freq_hz, duty_u16=0)


def pwm_registers() -> bytearray:
    """For the current loop, in which `duty_u16` would take 5 µs."""
    return bytearray_at(_PWM_BASE, 8 * _SLICE_BYTES)


def locate_duty(pin: "PinId") -> tuple[int, int]:
    """For a pin just opened: the steps in its period, and which 16 bits of the registers hold its duty."""
    start = (int(pin) >> 1 & 7) * _SLICE_BYTES
    top = struct.unpack_from("<H", pwm_registers(), start + _SLICE_TOP)[0]
    return top + 1, (start + _SLICE_CC) // 2 + (int(pin) & 1)


def start_hard_timer(freq_hz: int, handler: "Callable[[Timer], None]") -> Timer:
    return Timer(-1, freq=freq_hz, hard=True, callback=handler)


def sleep(board: "Board", uart: UART, baud: int, duration_ms: int, on_host: "Callable[[Pin], None]") -> None:
    """Stops the clocks until the time is up or a pin interrupts. The bytes that wake it are lost.

    Without its clock USB cannot answer a computer that has just been plugged in, so on USB power it waits.
    """
    rx, usb_power = Pin(board.rx_pin), Pin(_USB_POWER_PIN, Pin.IN, Pin.PULL_DOWN)
    if usb_power.value():
        while duration_ms > 0 and not uart.any():
            sleep_ms(_DOZE_MS)
            duration_ms -= _DOZE_MS
        return
    rx.irq(on_host, Pin.IRQ_FALLING)
    usb_power.irq(on_host, Pin.IRQ_RISING)
    machine.lightsleep(duration_ms)
    rx.irq(None)
    usb_power.irq(None)
    uart.init(baud)  # waking changes the peripheral clock


def reset_cause() -> str:
    return "watchdog" if machine.reset_cause() == machine.WDT_RESET else "power_on"
