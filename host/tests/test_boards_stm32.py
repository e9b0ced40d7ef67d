"""The STM32 port's own logic, over stand-ins that keep the limits read in MicroPython's source."""

import ast
import importlib.util
import sys
import time
from types import SimpleNamespace
from unittest.mock import MagicMock

import pytest

from ubms_host.boards import load_board
from ubms_host.boards.mcus import MCUS
from ubms_host.paths import FIRMWARE_DIR

NUCLEO = load_board("nucleo-g474re")[0]
PINS = MCUS["stm32"].pins
TIMER_CLOCK_HZ = 85_000_000
TICKS_WRAP = 1 << 30
# TIM3's outputs, from the STM32G474's table of alternate functions.
TIM3_CHANNELS = {1: "PA6 PB4 PC6", 2: "PA4 PA7 PB5 PC7", 3: "PB0 PC8", 4: "PB1 PB7 PC9"}
TIM1_CHANNELS = {1: "PA8 PC0", 2: "PA9 PC1", 3: "PA10 PC2", 4: "PA11 PC3"}


class Pin:
    level = 1

    def __init__(self, name):
        self._name = PINS[name].name

    def name(self):
        return self._name.removeprefix("P")

    def value(self):
        return Pin.level


class Timer:
    PWM = 0
    last = None

    def __init__(self, number, *, freq=None, callback=None):
        freq = freq or Timer.last.freq  # a timer that is only named keeps running
        self.number, self.freq, self.callback, self.widths = number, freq, callback, []
        Timer.last = self

    def period(self):
        return TIMER_CLOCK_HZ // self.freq - 1

    def channel(self, number, mode, *, pin, pulse_width):
        assert f"P{pin.name()}" in {1: TIM1_CHANNELS, 3: TIM3_CHANNELS}[self.number][number].split()
        self.widths.append(pulse_width)
        return SimpleNamespace(pulse_width=self.widths.append)


@pytest.fixture
def port(monkeypatch):
    machine = MagicMock(Pin=Pin, now_ms=TICKS_WRAP - 100)
    machine.idle.side_effect = lambda: setattr(machine, "now_ms", machine.now_ms + 1)  # SysTick wakes it
    monkeypatch.setitem(sys.modules, "machine", machine)
    monkeypatch.setitem(sys.modules, "pyb", SimpleNamespace(Pin=Pin, Timer=Timer))
    monkeypatch.setitem(sys.modules, "uctypes", SimpleNamespace(bytearray_at=lambda *place: place))
    ticks = {
        "ticks_ms": lambda: machine.now_ms % TICKS_WRAP,
        "ticks_add": lambda ticks, more: (ticks + more) % TICKS_WRAP,
        "ticks_diff": lambda a, b: (a - b + TICKS_WRAP // 2) % TICKS_WRAP - TICKS_WRAP // 2,
    }
    for name, function in ticks.items():
        monkeypatch.setattr(time, name, function, raising=False)
    spec = importlib.util.spec_from_file_location("stm32", FIRMWARE_DIR / "ubms/ports/stm32.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def test_it_offers_what_the_rp2_port_does(port):
    rp2 = ast.parse((FIRMWARE_DIR / "ubms/ports/rp2.py").read_text("utf-8"))
    offered = [node.name for node in rp2.body if isinstance(node, ast.FunctionDef)]
    assert "open_uart" in offered
    assert [name for name in offered if not name.startswith("_") and not hasattr(port, name)] == []


@pytest.mark.parametrize("name", [name for name, pin in PINS.items() if pin.pwm_unit and len(name) < 4])
def test_every_pin_that_the_checks_allow_gives_pwm_from_duty_zero(port, name):
    pwm = port.open_pwm(name, 39_060)
    for duty in (0x8000, 0xFFFF, 0):
        pwm.duty_u16(duty)
    assert Timer.last.widths == [0, 1088, 2175, 0]  # of 2176 steps
    base, channels = {1: (0x40012C00, TIM1_CHANNELS), 3: (0x40000400, TIM3_CHANNELS)}[Timer.last.number]
    channel = next(number for number, pins in channels.items() if PINS[name].name in pins.split())
    steps, register = port.locate_duty(name)
    assert steps == 2176
    assert port.pwm_registers()[0] + 2 * register == base + 0x30 + 4 * channel  # TIMx_CCRn


def test_the_tick_has_a_timer_of_its_own(port):
    timer = port.start_hard_timer(5000, print)
    assert (timer.freq, timer.callback) == (5000, print)
    assert timer.number not in (1, 3)


def test_a_held_sda_is_a_timeout_as_on_hardware_i2c(port, monkeypatch):
    port.SoftI2C.return_value.writeto.return_value = 2  # a low SDA acknowledges everything
    bus = port.open_i2c(NUCLEO, 100_000, 20_000)
    assert bus.writeto(8, b"ab") == 2
    monkeypatch.setattr(Pin, "level", 0)
    for transfer in (
        lambda: bus.writeto(8, b"ab"),
        lambda: bus.readfrom_mem_into(8, 0, bytearray(2), addrsize=8),
    ):
        with pytest.raises(OSError, match="110"):
            transfer()


def test_sleep_lasts_across_the_tick_wrap_and_ends_with_a_byte(port):
    machine, began_ms = port.machine, port.machine.now_ms
    port.sleep(NUCLEO, SimpleNamespace(any=lambda: 0), 9600, 750, print)
    assert machine.now_ms - began_ms == 750
    port.sleep(NUCLEO, SimpleNamespace(any=lambda: machine.now_ms - began_ms >= 800), 9600, 750, print)
    assert machine.now_ms - began_ms == 800
