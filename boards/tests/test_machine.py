"""The twin's RP2040, met by small programs in place of the firmware."""

import textwrap

import pytest
from pytest import approx

from ubms_host.sim import FirmwareCrash, Simulation, Violation

IMPORTS = "import machine, select, time\nfrom machine import *\n"
GATE = "pwm = PWM(Pin(2), freq=39060, duty_u16=20000)\n"
IDLE = "while True: time.sleep_ms(100)\n"
SERIAL = "uart = UART(0, 9600, bits=8, parity=1, stop=1, tx=Pin(0), rx=Pin(1))\n"
ECHO = """
poller = select.poll()
poller.register(uart, select.POLLIN)
while poller.poll(100000):
    uart.write(uart.read())
"""
BUS = "bus = I2C(0, scl=Pin(5), sda=Pin(4), freq=100000, timeout=20000)\n"


@pytest.fixture
def running(tmp_path):
    def start(*program, runtime=None, **board):
        (tmp_path / "boot.py").write_text(IMPORTS)
        (tmp_path / "main.py").write_text(
            "".join(textwrap.dedent(part) for part in program), encoding="utf-8"
        )
        board = {"afe_start": "booted", "mcu_clock_error_ppm": 0} | board
        return Simulation({"board": board, "settings": {"preset": "none"}}, runtime, firmware_dir=tmp_path)

    return start


@pytest.mark.parametrize(
    ("name", "program"),
    [
        ("i2c_too_fast", "I2C(0, scl=Pin(5), sda=Pin(4)).writeto(8, b'')"),
        ("negative_duty", GATE + "pwm.duty_u16(-100)"),
        (
            "negative_duty",  # stored straight into slice 1's compare register
            GATE + "import uctypes\nwords = uctypes.bytearray_at(0x40050000, 160)\n"
            "def tick(_):\n    words[8] = -1\nTimer(freq=5000, hard=True, callback=tick)",
        ),
        ("negative_duty", GATE + "Timer(freq=5000, hard=True, callback=lambda _: pwm.duty_u16(-1))"),
        ("sleep_with_pwm", GATE + "lightsleep(10)"),
        ("watchdog_in_sleep", "WDT(timeout=500)\nlightsleep(600)"),
        ("flash_write_while_converting", GATE + "open('settings.bin', 'wb')"),
        ("pin_contention", "Pin(4, Pin.OUT, value=1)"),
    ],
)
def test_violations_are_named_and_cannot_be_swallowed(running, name, program):
    with running(f"try:\n{textwrap.indent(program, '  ')}\nexcept Exception: pass\n") as sim:
        with pytest.raises(Violation) as caught:
            sim.advance(2)
        assert caught.value.name == name
        assert sim.truth()["time_s"] == caught.value.time_s < 1
        with pytest.raises(Violation):
            sim.advance(1)


@pytest.mark.parametrize("runtime", [None, "cpython"])
def test_an_uncaught_exception_names_its_place(running, runtime):
    with running("print('hello')\n1 // 0\n", runtime=runtime) as sim:
        with pytest.raises(FirmwareCrash, match=r'(?s)ZeroDivisionError.*main.py", line 2'):
            sim.advance(1)
        assert sim.console == ["hello"]


def test_a_hard_handler_may_not_allocate(running):
    with running("kept = []\nTimer(freq=5000, hard=True, callback=lambda _: kept.append([1]))\n") as sim:
        if sim.runtime != "micropython":
            pytest.skip("only MicroPython can lock its heap")
        with pytest.raises(FirmwareCrash, match="MemoryError"):
            sim.advance(1)


def test_ticks_wrap_at_30_bits_and_follow_the_crystal(running):
    program = (
        "a = time.ticks_ms()\nlightsleep(100000)\nb = time.ticks_ms()\nprint(a, b, time.ticks_diff(b, a))\n"
    )
    with running(program, start_ticks_ms=2**30 - 1000, mcu_clock_error_ppm=10_000) as sim:
        sim.advance(99.3)
        first, last, difference = map(int, sim.console[0].split())
    assert first == 2**30 - 798 and last == approx(99_200, abs=15) and difference == last + 798


@pytest.mark.parametrize(("event", "duty"), [("ctrl_c", 0.305), ("exception", 0.305), ("raw_reset", 1)])
def test_pwm_outlives_the_program(running, event, duty):
    with running(GATE, IDLE) as sim:
        sim.advance(1)
        sim.apply(firmware=event)
        sim.advance(1)
        assert sim.truth()["buck_duty"] == approx(duty, abs=0.001)
        assert not sim.truth()["firmware_running"]
        sim.apply(mcu="off")
        assert sim.truth()["buck_duty"] == 0


@pytest.mark.parametrize(("wait_us", "duty"), [(0, 1), (26, 0)])
def test_deinit_freezes_the_gate_unless_a_period_at_zero_has_passed(running, wait_us, duty):
    with running(GATE, f"pwm.duty_u16(0)\ntime.sleep_us({wait_us})\npwm.deinit()\n") as sim:
        sim.advance(1)
        assert sim.truth()["buck_duty"] == duty


def test_the_watchdog_resets_without_running_finally_blocks(running):
    program = """
        print(reset_cause() == WDT_RESET)
        dog = WDT(timeout=2000)
        try:
            while True:
                dog.feed()
                time.sleep_ms(100)
        finally:
            open("last words", "w")
    """
    with running(program) as sim:
        sim.advance(5)
        sim.apply(firmware="stall")
        sim.advance(3)
        assert sim.truth()["resets"] == [{"time_s": approx(6.95, abs=0.07), "cause": "watchdog"}]
        assert sim.console == ["False", "True"]
        assert not list(sim.flash_dir.iterdir())


def test_a_soft_timer_runs_at_the_repl_until_a_soft_reset(running):
    with running("dog = WDT(timeout=1000)\nt = Timer(period=300, callback=lambda _: dog.feed())\n") as sim:
        sim.advance(10)
        sim.apply(firmware="raw_reset")
        sim.advance(1.1)
        assert [reset["cause"] for reset in sim.truth()["resets"]] == ["soft", "watchdog"]


def test_every_tick_runs_once_the_feeds_stop(running):
    program = "dog = WDT(timeout=8000)\nTimer(freq=5000, hard=True, callback=lambda _: 0)\n"
    with running(program, "for _ in range(8):\n dog.feed()\n time.sleep_ms(231)\n", IDLE) as sim:
        sim.advance(2.3)
        skipping = sim.truth()["loop_ticks"]
        sim.advance(1)
        assert 8 * 4 <= skipping < 400
        assert sim.truth()["loop_ticks"] - skipping == approx(5000, abs=1)


def test_the_uart_runs_at_its_true_speed_and_garbles_another(running):
    with running(SERIAL, ECHO) as sim:
        sim.advance(1)
        sim.port.write(bytes(range(200)))
        assert sim.port.read(200) == bytes(range(200))
        assert sim.time_s - 1 == approx(201 * 11 / 9600, rel=0.002)
        assert sim.port.read(1) == b"" and sim.time_s == approx(2.23, abs=0.01)
        sim.port.baudrate = 19200
        sim.port.write(b"hello")
        assert sim.port.read(5) not in (b"", b"hello")


@pytest.mark.parametrize(("after_sleep", "works"), [("", False), ("uart.init(9600)\n", True)])
def test_a_byte_wakes_a_sleeper_and_is_lost(running, after_sleep, works):
    sleep = "Pin(1).irq(lambda _: 0, Pin.IRQ_FALLING)\nlightsleep(60000)\n"
    with running(SERIAL, sleep, after_sleep, ECHO) as sim:
        sim.advance(10)
        assert sim.truth()["awake_s"] == approx(0.2, abs=0.001)
        sim.port.write(b"!hello")
        assert (sim.port.read(9) == b"hello") == works


def test_bus_time_errors_and_recovery_by_clocking(running):
    program = """
        def attempt(address):
            start = time.ticks_us()
            try:
                bus.readfrom_mem_into(address, 0, bytearray(20))
                print(0, time.ticks_diff(time.ticks_us(), start))
            except OSError as error:
                print(error.errno, time.ticks_diff(time.ticks_us(), start))
        attempt(8)
        attempt(9)
        time.sleep(1)
        attempt(8)
        scl, sda, clocks = Pin(5, Pin.OPEN_DRAIN, value=1), Pin(4, Pin.OPEN_DRAIN, value=1), 0
        while not sda.value():
            scl.value(0)
            scl.value(1)
            clocks += 1
        print(clocks, 0)
        attempt(8)
    """
    with running(BUS, program, BUS, "attempt(8)\n") as sim:
        sim.advance(0.5)
        sim.apply(i2c="held")
        sim.advance(1)
        outcomes, times_us = zip(*(map(int, line.split()) for line in sim.console), strict=True)
    assert outcomes == (0, 5, 110, 9, 110, 0)
    assert times_us[0] == approx(23 * 90, rel=0.03) and times_us[2] == approx(20_000, rel=0.01)


def test_button_and_led(running):
    program = """
        led, button = Pin(25, Pin.OUT), Pin(18, Pin.IN, Pin.PULL_UP)
        button.irq(lambda pin: led.value(not pin.value()), Pin.IRQ_FALLING | Pin.IRQ_RISING)
    """
    with running(program) as sim:
        sim.advance(1)
        sim.apply(button=True)
        sim.advance(1)
        assert sim.truth()["led_on_s"] == approx(0.15, abs=0.001)
