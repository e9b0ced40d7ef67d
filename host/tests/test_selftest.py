"""The self-test against the twin: sound boards pass, and each defect is found and named."""

import json
import re
import signal
from contextlib import contextmanager
from dataclasses import replace

import pytest
from click.testing import CliRunner

from ubms_host import Battery, UbmsError, selftest
from ubms_host.cli import build_cli
from ubms_host.selftest import Options
from ubms_host.sim import Simulation

BREAKOUT = {"description": "pico-breakout"}


@contextmanager
def connected(board=None, pack=None, settings=None, later=None, **event):
    """`event` holds from the start; `later` begins once the board is running."""
    events = [event, *([{"at_s": 4, **later}] if later else [])]
    scenario = {"board": board or {}, "pack": pack or {}, "settings": settings or {}, "event": events}
    with Simulation(scenario) as sim:
        sim.advance(5 if later else 1)
        with Battery(sim.port, clock=None) as battery:
            yield sim, battery


def run(options=None, only=(), **scenario):
    with connected(**scenario) as (_, battery):
        before = state_of(battery)
        report = selftest.run(battery, replace(options or Options(), only=only))
        assert state_of(battery) == before
        return report


def state_of(battery):
    status = battery.status(full=False)
    return battery.settings(), status.charge_switch, status.discharge_switch


def codes(report, result):
    return [finding.code for finding in report.findings(result)]


SOUND = {
    "load and adapter": (
        {"load_a": 0.5, "adapter_v": 24, "options": Options(load_ma=500, adapter_mv=24_000)},
        {"taps_hold", "eeprom_writes", "discharge_fet_works", "charges", "flyback_serves"},
        [],
    ),
    "nothing connected": (
        {},
        {"both_off", "amplifier_zero"},
        ["needs_load", "needs_charger", "needs_adapter"],
    ),
    "no settings": (
        {"settings": {"preset": "none"}, "adapter_v": 24},
        {"answers", "cells_read", "thermistor_reads", "eeprom_reads", "adapter_reads"},
        ["needs_settings"] * 5,
    ),
    "breakout with an outside charger": (
        {"board": BREAKOUT | {"eeprom": "none", "afe": "BQ7692006"}, "load_a": -1},
        {"charge_fet_works"},
        ["no_eeprom", "needs_load", "not_fitted", "not_fitted"],
    ),
    "fifteen cells": (
        {"board": BREAKOUT | {"shunt_mohm": 0.5}, "pack": {"cells": 15, "capacity_mah": 20_000}, "load_a": 5},
        {"taps_hold", "discharge_fet_works"},
        ["needs_charger", "not_fitted", "not_fitted"],
    ),
    "full cells": (
        {"pack": {"soc_pct": 100}, "adapter_v": 24},
        {"adapter_reads"},
        ["needs_load", "needs_room", "needs_room"],
    ),
    "nearly full cells": (
        {"pack": {"soc_pct": 90}, "adapter_v": 24},
        {"charges"},
        ["needs_load", "needs_room"],
    ),
}


@pytest.mark.parametrize("case", SOUND)
def test_a_sound_board_passes_and_says_what_it_skipped(case):
    scenario, passes, skips = SOUND[case]
    report = run(**scenario)
    assert report.findings("fail") + report.findings("warn") == []
    assert passes <= set(codes(report, "pass"))
    assert codes(report, "skip") == skips


ADAPTER = {"adapter_v": 24}
LOAD = {"load_a": 0.5, "options": Options(load_ma=500)}
HIDDEN = {"open_tap_shift_mv": 0}  # the input keeps its voltage, as a filter capacitor does

# By the steps that find it: the defect, the findings that are failures, and what to look at.
DEFECTS = {}
DEFECTS["front-end eeprom"] = {
    "front end unpowered": ({"afe": "absent"}, ["no_front_end"], "BAT and REGSRC"),
    "module not wired": (
        {"board": BREAKOUT | {"eeprom": "none"}, "afe": "absent"},
        ["no_front_end"],
        "REGSRC.*SDA and SCL",
    ),
    "SDA shorted": ({"i2c": "stuck"}, ["dead_bus", "eeprom_silent"], "SDA and SCL"),
    "ALERT pulled up": ({"later": {"afe": "alert_stuck"}}, ["alert_high"], "ALERT needs"),
    "internal fault": ({"later": {"afe": "xready_stuck"}}, ["chip_fault"], "TS pin"),
    "limits not kept": ({"ignore_writes_to": "OV_TRIP"}, ["chip_config"], "supply"),
    "converter stopped": ({"later": {"freeze_current": True}}, ["stale"], "CAP1"),
}
DEFECTS["flyback"] = {
    "flyback's fuse blown": ({"flyback": "open"}, ["flyback_no_current"], "fuses and switches of .* cell 1"),
    "flyback's amplifier dead": ({"flyback_sense": "dead"}, ["flyback_amplifier"], "supply, reference"),
    "cells 1 and 3 swapped": ({"flyback": "misrouted"}, ["flyback_wrong_cell"], "address lines"),
}
DEFECTS["taps"] = {
    "tap open": ({"open_tap": 2}, ["open_tap"], "between cells 2 and 3 to VC2"),
    "tap 1 loose": ({"open_tap": 1, **HIDDEN}, ["loose_tap"], "between cells 1 and 2 to VC1"),
    "tap 3 loose": ({"open_tap": 3, **HIDDEN}, ["loose_tap"], "between cells 3 and 4 to VC3"),
    "top tap loose": ({"open_tap": 4, **HIDDEN}, ["loose_tap"], "cell 4's positive end to VC5"),
    "tap loose in the second group": (
        {"board": BREAKOUT, "pack": {"cells": 8}, "open_tap": 5, **HIDDEN},
        ["loose_tap"],
        "between cells 5 and 6 to VC6",
    ),
    "bottom cell shorted": ({"force_mv": [1, 0, 0, 0]}, ["no_cell"], "to VC0 and .* to VC1"),
    "fewer cells than set": (
        {"pack": {"cells": 3}, "settings": {"cells": 4}},
        ["no_cell"],
        "`cells` setting",
    ),
    "input across two cells": ({"force_mv": [0, 6000, 0, 0]}, ["two_cells"], "order of .*VC1 and .*VC2"),
}
DEFECTS["thermistor"] = {
    "thermistor open": ({"ntc": "open"}, ["thermistor_open"], "thermistor is on TS1"),
    "thermistor shorted": ({"ntc": "short"}, ["thermistor_short"], "short between TS1"),
}
DEFECTS["eeprom"] = {
    "EEPROM missing": ({"eeprom": "absent"}, ["eeprom_silent"], "A0, A1 and A2"),
    "EEPROM comes loose": ({"later": {"eeprom": "absent"}}, ["eeprom_silent"], "A0, A1 and A2"),
    "EEPROM protected": ({"eeprom": "protected"}, ["eeprom_not_writable"], "WP pin"),
    "EEPROM fails later": ({"later": {"eeprom": "failing"}}, ["eeprom_not_writable"], "WP pin"),
}
DEFECTS["fets"] = {
    "discharge FET shorted": (
        {"later": {"discharge_fet": "short", "load_a": 1}},
        ["fet_conducts"],
        "discharge FET",
    ),
    "discharge FET shorted from the start": (
        {"discharge_fet": "short", "load_a": 1},
        ["fet_conducts"],
        "discharge FET",
    ),
    "charge FET shorted": (
        {"later": {"charge_fet": "short", "load_a": -1}},
        ["fet_conducts"],
        "the charge FET",
    ),
    "discharge FET open": ({"discharge_fet": "open", **LOAD}, ["no_load_current"], "gate wire from DSG"),
    "FET bits stuck": ({"later": {"ignore_writes_to": "SYS_CTRL2"}}, ["gate_does_not_follow"], "supply"),
    "terminals shorted": ({"load_a": 100}, ["terminals_shorted"], "short at the pack's terminals"),
    "current offset": ({"current_offset_ma": 50}, ["current_offset"], "SRP and SRN"),
    "shunt not sensed": ({"shunt_sense": "shorted", **LOAD}, ["no_load_current"], "SRP and SRN"),
    "shunt reversed, load": ({"shunt_sense": "reversed", **LOAD}, ["shunt_reversed"], "Swap"),
    "shunt reversed, outside charger": (
        {"board": BREAKOUT, "shunt_sense": "reversed", "load_a": -1},
        ["shunt_reversed"],
        "Swap",
    ),
    "shunt of another value": (
        {"board": BREAKOUT | {"shunt_mohm": 2}, "settings": {"shunt_uohm": 5000}, **LOAD},
        ["shunt_value"],
        "seems to be 2 mΩ",
    ),
}
DEFECTS["fets charger"] = {
    "shunt reversed, buck": ({"shunt_sense": "reversed", **ADAPTER}, ["shunt_reversed"], "Swap"),
    "shunt not sensed, buck": ({"shunt_sense": "shorted", **ADAPTER}, ["shunt_silent"], "SRP and SRN"),
    "shunt of another value, buck": (
        {"settings": {"shunt_uohm": 15_000}, **ADAPTER},
        ["currents_disagree"],
        "shunt_uohm",
    ),
}
DEFECTS["charger"] = {
    "amplifier dead": ({"buck_sense": "dead"}, ["amplifier"], "amplifier: its supply"),
    "amplifier at its rail": ({"buck_sense": "high", **ADAPTER}, ["amplifier"], "amplifier: its supply"),
    "buck switch open": ({"buck_switch": "open", **ADAPTER}, ["buck_no_current"], "gate signal"),
    "buck switch shorted": (
        {"buck_switch": "short", **ADAPTER},
        ["buck_uncontrolled_current"],
        "for a short",
    ),
    "charge FET open": ({"charge_fet": "open", **ADAPTER}, ["buck_no_current"], "the charge FET"),
    "divider's top open": (
        {"adapter_divider": "top_open", "options": Options(adapter_mv=24_000), **ADAPTER},
        ["adapter_divider"],
        "upper resistor",
    ),
    "divider's bottom open, voltage not given": (
        {"adapter_divider": "bottom_open", **ADAPTER},
        ["adapter_divider"],
        "lower resistor",
    ),
    "divider's bottom open": (
        {"adapter_divider": "bottom_open", "options": Options(adapter_mv=24_000), **ADAPTER},
        ["adapter_divider"],
        "lower resistor",
    ),
}


@pytest.mark.parametrize("all_steps", [False, pytest.param(True, marks=pytest.mark.soak)])
@pytest.mark.parametrize(("steps", "case"), [(steps, case) for steps in DEFECTS for case in DEFECTS[steps]])
def test_a_defect_is_found_and_its_part_named(steps, case, all_steps):
    """With all steps, this also shows that no sound part is blamed."""
    scenario, failures, look_at = DEFECTS[steps][case]
    report = run(only=() if all_steps else tuple(steps.split()), **scenario)
    assert codes(report, "fail") == failures
    assert re.search(look_at, report.findings("fail")[0].look_at)
    assert not report.passed


DOUBTS = {
    "noisy_bus": ({"i2c_error_rate": 0.2}, "Shorten SDA", "front-end"),
    "uneven_cells": ({"pack": {"rest_mv": [3700, 3700, 3300, 3700]}}, "Measure cell 3", "taps"),
    "thermistor_value": ({"ntc": "100k"}, "not that cold", "thermistor"),
    "adapter_high": ({"adapter_v": 36}, "lower resistor", "charger"),
    "fault": ({"pack": {"temperature_c": 48}}, "ool", "protection"),
}


@pytest.mark.parametrize("code", DOUBTS)
def test_what_may_be_a_defect_is_a_warning(code):
    scenario, look_at, step = DOUBTS[code]
    report = run(only=(step,), **scenario)
    assert report.passed
    assert report.findings("warn")[0].code == code
    assert look_at in report.findings("warn")[0].look_at


def after(step_name, action):
    return lambda step: step.step == step_name and action()


def test_a_wire_that_comes_off_during_the_test():
    with connected() as (sim, battery):
        report = selftest.run(battery, on_step=after("front-end", lambda: sim.apply(afe="absent")))
    assert codes(report, "fail")[0] == "readings_lost"


def test_a_current_loop_that_stops():
    with connected(**ADAPTER) as (sim, battery):
        report = selftest.run(
            battery, Options(passive=True), after("fets", lambda: sim.apply(firmware="stop_timer"))
        )
    assert codes(report, "fail") == ["buck_loop_stopped"]


def test_a_pack_in_storage():
    with connected() as (sim, battery):
        sim.advance(4)
        battery.ship()
        assert codes(selftest.run(battery), "fail") == ["shipped"]


def test_a_switch_that_the_user_had_off_stays_off_throughout():
    with connected(load_a=1, **ADAPTER) as (sim, battery):
        battery.switch("charge", False)
        battery.switch("discharge", False)
        before = sim.truth()
        report = selftest.run(battery)
        assert [sim.truth()[name] - before[name] for name in ("charged_mah", "discharged_mah")] == [0, 0]
    assert codes(report, "skip") == ["switched_off"] * 3


def test_a_passive_test_writes_nothing(monkeypatch):
    with connected(**ADAPTER) as (_, battery):
        monkeypatch.setattr(battery, "write", lambda name, *_: pytest.fail(f"wrote {name}"))
        report = selftest.run(battery, Options(passive=True))
    assert report.passed
    assert "charges" in codes(report, "pass")


def interrupt_writes(monkeypatch, battery, names, numbers, error):
    """Raises `error` just after the board has taken the writes with these numbers, counted among `names`."""
    write, seen = battery.write, []

    def interrupted(name, *values):
        write(name, *values)
        if name in names:
            seen.append(name)
            if len(seen) in numbers:
                error()

    monkeypatch.setattr(battery, "write", interrupted)


def ctrl_c():
    raise KeyboardInterrupt


@pytest.mark.parametrize("numbers", [(1,), (3,), (4,), (4, 5), (9,)], ids=str)
def test_ctrl_c_at_any_change_leaves_the_board_as_it_was(monkeypatch, numbers):
    with connected(**ADAPTER) as (sim, battery):
        before = state_of(battery)
        interrupt_writes(monkeypatch, battery, ("settings", "switch"), numbers, ctrl_c)
        with pytest.raises(KeyboardInterrupt):
            selftest.run(battery, Options(only=("eeprom", "fets", "charger")))
        assert state_of(battery) == before
        assert (sim.truth()["charge_fet"], sim.truth()["discharge_fet"]) == (1, 1)


def test_with_the_cable_pulled_it_says_how_to_restore(monkeypatch):
    with connected(board={"balancer": "none"}) as (sim, battery):
        interrupt_writes(monkeypatch, battery, ("switch",), (2,), lambda: sim.apply(uart="unplugged"))
        with pytest.raises(UbmsError, match="`ubms switch charge on` and `ubms switch discharge on`"):
            selftest.run(battery)


def command(monkeypatch, battery, *arguments):
    monkeypatch.setattr("ubms_host.cli.selftest.Battery", lambda _port: battery)
    return CliRunner().invoke(build_cli(), ["selftest", "--port", "twin", *arguments])


def test_command_prints_each_step(monkeypatch):
    with connected(load_a=0.5) as (_, battery):
        result = command(monkeypatch, battery, "--load-ma", "500")
    assert result.exit_code == 0
    assert re.search(r"^thermistor +PASS  TS1 reads \d", result.stdout, re.MULTILINE)
    assert re.search(r"SKIP  Charging: needs an adapter.*\n +Connect an adapter of over 22 V", result.stdout)


def test_command_gives_json_and_fails_on_a_defect(monkeypatch):
    with connected(ntc="open") as (_, battery):
        result = command(monkeypatch, battery, "--json", "--passive")
    report = json.loads(result.stdout)
    assert (result.exit_code, report["passed"]) == (1, False)
    assert [step["step"] for step in report["steps"] if step["result"] == "fail"] == ["thermistor"]
    assert "failed: thermistor" in result.stderr


def test_command_restores_when_it_is_terminated(monkeypatch):
    with connected(board={"balancer": "none"}) as (_, battery):
        before = state_of(battery)
        interrupt_writes(monkeypatch, battery, ("switch",), (2,), lambda: signal.raise_signal(signal.SIGTERM))
        assert command(monkeypatch, battery).exit_code == 1
        assert state_of(battery) == before


@pytest.mark.parametrize(
    "arguments", [("--load-ma", "0.5"), ("--adapter-v", "nan"), ("--adapter-v", "24000")]
)
def test_command_refuses_bad_numbers(monkeypatch, arguments):
    assert command(monkeypatch, None, *arguments).exit_code == 2


def test_a_load_that_was_not_measured_is_not_blamed_on_the_charger():
    report = run(only=("charger",), load_a=1.5, **ADAPTER)
    assert (report.passed, codes(report, "skip")) == (True, ["load_unknown"])


@pytest.mark.soak
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("soc_pct", [1, 30, 85, 95, 99])
@pytest.mark.parametrize("model", ["nmc", "lfp", "lto"])
def test_no_sound_board_is_blamed(model, soc_pct, seed):
    scenario = {
        "seed": seed,
        "board": {"afe": ("BQ7692003", "BQ7692000", "BQ7692006")[seed], "tap_mohm": 50},
        "pack": {"model": model, "soc_pct": soc_pct, "cells": 3 + seed, "temperature_c": 5 + 15 * seed},
        "settings": {"preset": model},
        "event": [{"adapter_v": 24, "load_a": 0.2 * seed}],
    }
    with Simulation(scenario) as sim:
        sim.advance(1 + 20 * seed)
        with Battery(sim.port, clock=None) as battery:
            assert selftest.run(battery).findings("fail") == []
