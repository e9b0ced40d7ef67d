"""The timer's handler alone, on CPython, where the stand-in's pointers refuse what 32 bits cannot hold."""

import importlib
import random
import sys
from array import array

import pytest

from ubms_host.paths import BOARDS_DIR

BUCK, DRIVE, WINDOW = 1, 2, 3  # places in the PWM's registers
BUCK_STEPS, FLYBACK_STEPS = 3200, 1100
ZERO = 32768  # of the flyback's amplifier


class Loops:
    def __init__(self, loop):
        self.loop, self.state, self.registers = loop, loop.new_state(), array("H", [0] * 4)
        self.adc = {"buck": 2000, "adapter": 39_700, "flyback": ZERO}
        self._tick = loop.make_tick((self.state, self.registers, self.adc.get, *self.adc))
        self.set(0, REGISTER=BUCK, STEPS=BUCK_STEPS, LEASE=10**6, SETPOINT=30_000, KP=80, KI=40)
        self.set(0, MAX_ERROR=7400, CEILING=30_000, MAX_DUTY=3891, SENSE_FLOOR=500)
        self.set(loop.FLYBACK, REGISTER=DRIVE, WINDOW_REGISTER=WINDOW, STEPS=FLYBACK_STEPS, LEASE=10**6)
        self.set(loop.FLYBACK, SETPOINT=ZERO + 8000, KI=250, MAX_DRIVE=42_000, STRETCH=360)
        self.set(loop.FLYBACK, LOW=ZERO - 7000, HIGH=ZERO + 28_000)

    def set(self, first, **words):
        for name, value in words.items():
            self.state[first + getattr(self.loop, name)] = value

    def tick(self, count=1, **readings):
        self.adc.update(readings)
        for _ in range(count):
            self._tick(None)
        return self.registers[BUCK], self.registers[DRIVE], self.registers[WINDOW]


@pytest.fixture
def loops(monkeypatch):
    monkeypatch.syspath_prepend(BOARDS_DIR)
    monkeypatch.setitem(sys.modules, "micropython", None)  # so that the stand-in is removed afterwards
    importlib.import_module("sim.standin").install()
    return Loops(importlib.import_module("ubms.control.current_loop"))


def test_each_loop_ends_with_its_own_lease(loops):
    loops.set(0, LEASE=30)
    loops.set(loops.loop.FLYBACK, LEASE=20)
    assert all(loops.tick(20))
    buck, drive, window = loops.tick()
    assert buck and not drive and not window
    assert loops.tick(10) == (0, 0, 0)


def test_the_adapters_voltage_is_fed_forward(loops):
    loops.tick(300)
    before = loops.tick(buck=30_000)[0]
    assert loops.tick(adapter=2 * 30_000)[0] == pytest.approx(before * 39_700 / 60_000, abs=1)


def test_neither_integrator_winds_up(loops):
    buck, drive, _ = loops.tick(5000)
    assert buck == pytest.approx(BUCK_STEPS * 30_000 / 39_700, abs=1)
    assert drive == FLYBACK_STEPS * 42_000 // 65_536
    after = loops.tick(buck=34_000, flyback=ZERO + 10_000)
    assert after[0] < buck and after[1] < drive


def test_a_dead_amplifier_holds_the_buck_off(loops):
    assert loops.tick(50, buck=0)[0] == 0


@pytest.mark.parametrize("reading", [0, ZERO - 8000, ZERO + 29_000])
def test_one_wild_reading_stops_the_flyback_for_good(loops, reading):
    loops.tick(20)
    assert loops.tick(flyback=reading)[1:] == (0, 0)
    assert loops.tick(20, flyback=ZERO)[1:] == (0, 0)


def test_draining_mirrors_the_current(loops):
    loops.set(loops.loop.FLYBACK, MIRROR=0xFFFF)
    drive = loops.tick(20)[1]
    assert loops.tick(flyback=ZERO - 12_000)[1] < drive


def test_no_readings_give_a_duty_out_of_bounds(loops):
    draw = random.Random(1)
    for _ in range(300):
        readings = {"buck": draw.randrange(65_536), "adapter": draw.randrange(65_536)}
        buck, drive, window = loops.tick(
            draw.randint(1, 30), flyback=ZERO + draw.randrange(16_000), **readings
        )
        assert buck <= 0.95 * BUCK_STEPS
        assert drive <= window <= FLYBACK_STEPS * 42_000 / 65_536 * 360 / 256
        assert min(loops.state) >= 0
