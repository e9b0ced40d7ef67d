"""Stops, stalls, resets and the tick wrap."""

import pytest

from firmware.tests.rig import FIELD_PACK

TICK_WRAP_MS = 2**30


@pytest.mark.parametrize("how", ["ctrl_c", "exception", "soft_reset", "raw_reset"])
def test_every_stop_turns_everything_off(start, how):
    rig = start(pack={"temperature_c": 4, "soc_pct": [80, 90, 80, 80]}, adapter_v=24, warm_up_s=25)
    assert rig["buck_gate"] and rig["heater"]
    rig.hold(0.1, firmware=how)
    truth = rig.truth()
    assert not any([truth["buck_gate"], truth["heater"], *truth["bleed"], *rig.fets])


@pytest.mark.parametrize("how", ["exception", "soft_reset"])
def test_the_next_start_begins_at_duty_zero(start, how):
    rig = start(adapter_v=24, warm_up_s=15)
    rig.hold(0.2, firmware=how)
    rig.advance_until(8, check_s=0.0002, buck_duty__above=0)
    assert rig["buck_duty"] < 0.05


def test_after_ctrl_c_the_board_stays_at_the_repl_with_its_watchdog_fed(start):
    rig = start(adapter_v=24, warm_up_s=10)
    rig.hold(30, firmware="ctrl_c")
    rig.hold(60, firmware="raw_reset")  # as mpremote does before it copies
    assert ([reset["cause"] for reset in rig["resets"]], rig["buck_gate"], rig.fets) == (["soft"], 0, (0, 0))


def test_a_stalled_pass_stops_the_buck_and_then_resets_the_board(start):
    rig = start(FIELD_PACK, adapter_v=24, warm_up_s=10)
    rig.hold(1.4, firmware="stall")
    assert (rig["buck_duty"], rig["reset_count"]) == (0, 0)  # the loop's own lease
    rig.advance(0.65)
    assert rig["reset_count"] == 1
    rig.advance_until(6, fw_charger="cc")
    assert [event.name for event in rig.events("reset")] == ["power_on", "watchdog"]


def test_each_reset_is_logged_with_its_cause(start):
    rig = start()
    rig.hold(8, firmware="exception")
    rig.battery.restart()
    rig.advance(3)
    rig.hold(8, firmware="soft_reset")
    rig.power_cycle()
    causes = ["power_on", "exception", "command", "interrupt", "power_on"]
    assert [event.name for event in rig.events("reset")] == causes


def test_a_fault_delay_and_a_charge_run_through_the_tick_wrap(start):
    board = {"start_ticks_ms": TICK_WRAP_MS - 21_000}
    rig = start(FIELD_PACK, board=board, every_s=0.25, adapter_v=24, warm_up_s=20)
    rig.apply(temperature_c=25, force_mv=[0, 2700, 0, 0])
    assert rig.advance_until(6, check_s=0.05, fw_faults__has="undervoltage") == pytest.approx(4.25, abs=0.4)
    rig.hold(20, force_mv=[0] * 4)
    assert rig.battery.clock().uptime_s == pytest.approx(rig.time_s, abs=1.5)
    assert (rig["fw_charger"], rig["reset_count"]) == ("cc", 0)


def test_a_flood_on_the_uart_does_not_hold_up_the_passes(start):
    rig = start(settings={"baud": 115_200}, adapter_v=24)
    rig.port.baudrate = 115_200
    before = rig["passes"]
    rig.port.write(bytes.fromhex("FE C3 14 14") * 26_000)
    rig.advance(10)
    assert rig["passes"] - before == pytest.approx(40, abs=1)
    assert len(rig.port.received) > 10_000 and rig["reset_count"] == 0


def test_the_heap_does_not_grow(start):
    rig = start(settings={"history_interval_s": 6}, runtime="micropython", adapter_v=24)
    heap_bytes = []
    for _ in range(5):
        rig.hold(100, temperature_c=50)
        rig.hold(100, temperature_c=25)
        rig.battery.status()
        heap_bytes.append(rig["heap_bytes"])
    assert heap_bytes[-1] - heap_bytes[1] < 1000
