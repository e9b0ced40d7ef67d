"""Every row of the fault table, tripped and released through the twin."""

from typing import NamedTuple

import pytest

from firmware.tests.rig import FIELD_PACK, changes
from ubms.control.faults import FAULTS


class Case(NamedTuple):
    cause: dict
    trips_s: tuple  # not before, and by
    fets: tuple  # charge and discharge, while it is active
    cure: dict
    releases_s: float  # by
    setup: dict = {}
    needs_reset: bool = False
    cells: tuple = ()  # the setting as cause, and as cure


def cell_2_at(cell_mv):
    return {"force_mv": [0, cell_mv, 0, 0]}


MILD, CHARGING = {"temperature_c": 25}, {"adapter_v": 24}
CASES = {
    "overcurrent": Case({"load_a": 5}, (0, 0.6), (1, 0), {"load_a": 0}, 7),
    "short_circuit": Case({"load_a": 30}, (0, 0.6), (1, 0), {"load_a": 0}, 7),
    "overvoltage": Case(cell_2_at(4300), (1.7, 2.8), (0, 1), cell_2_at(4050), 2),
    "undervoltage": Case(cell_2_at(2700), (3.7, 4.8), (1, 0), cell_2_at(3200), 2),
    "charge_cold": Case({"temperature_c": -2}, (2, 4.5), (0, 1), {"temperature_c": 4}, 5),
    "charge_hot": Case({"temperature_c": 47}, (2, 4.5), (0, 1), {"temperature_c": 41}, 5),
    "discharge_cold": Case({"temperature_c": -22}, (2, 4.5), (0, 0), MILD, 5),
    "discharge_hot": Case({"temperature_c": 62}, (2, 4.5), (0, 0), MILD, 5),
    "charge_overcurrent": Case({"load_a": -5}, (0.5, 1.3), (0, 1), {"load_a": 0}, 16),
    "open_tap": Case({"open_tap": 2}, (0.5, 1.3), (0, 0), {"open_tap": 0}, 4),
    "thermistor": Case({"ntc": "open"}, (1, 3.5), (0, 1), {"ntc": "ok"}, 7),
    "dead_cell": Case(cell_2_at(1200), (1, 1.8), (0, 0), cell_2_at(0), 11),
    "stale": Case({"freeze_current": True}, (0.8, 1.8), (0, 0), {"freeze_current": False}, 2),
    "chip_fault": Case({"afe": "xready"}, (0, 0.6), (0, 0), {}, 5),
    "chip_config": Case({"afe": "reset"}, (0, 0.6), (0, 0), {}, 4),
    "bus": Case({"i2c": "stuck"}, (0.5, 1.1), (1, 1), {"i2c": "ok"}, 2),  # no way to reach the FETs
    "fet_failed": Case(
        {"charge_fet": "short", "load_a": -1, "temperature_c": -2},
        (4, 7.5),
        (1, 0),
        {"charge_fet": "ok", "load_a": 0} | MILD,
        6,
        needs_reset=True,
    ),
    "charge_timeout": Case(
        {"force_mv": [2900] * 4} | CHARGING,
        (60, 62),
        (0, 1),
        {"adapter_v": 0},
        2,
        {"settings": {"precharge_limit_min": 1}},
    ),
    "charger_fault": Case({"buck_switch": "open"}, (1, 2.5), (0, 1), {"buck_switch": "ok"}, 16, CHARGING),
    "overload": Case(
        {"load_a": 2},
        (10, 11),
        (1, 0),
        {"load_a": 0},
        7,
        {"settings": {"enforce_limit": "on", "discharge_ma": 1000, "peak_s": 0}},
    ),
    "balancer_fault": Case(
        {"flyback": "open", "soc_pct": [80, 80, 60, 80]},
        (1, 120),
        (1, 1),
        {"flyback": "ok"},
        16,
        {"settings": {"balancing": "voltage"}},
    ),
    "extra_cell": Case({}, (0.7, 2), (0, 0), {}, 2, {"pack": {"cells": 5}}, cells=(4, 5)),
    "storage": Case(
        {"eeprom": "absent"}, (0, 7), (1, 1), {"eeprom": "ok"}, 7, {"settings": {"history_interval_s": 6}}
    ),
}


@pytest.mark.parametrize("name", [fault.name for fault in FAULTS])
def test_each_fault_trips_blocks_and_releases(start, name):
    case = CASES[name]
    rig = start(**case.setup)
    assert (rig.faults, rig.fets) == (set(), (1, 1))

    rig.apply(**case.cause)
    if case.cells:
        rig.battery.configure(cells=case.cells[0])
    assert case.trips_s[0] - 0.05 <= rig.advance_until(case.trips_s[1], check_s=0.05, fw_faults__has=name)
    rig.advance(0.3)
    assert rig.fets == case.fets
    assert rig["fw_mode"] == ("standby" if name == "storage" else "fault")
    assert name in rig.battery.status(full=False).faults

    rig.apply(**case.cure)
    if case.cells:
        rig.battery.configure(cells=case.cells[1])
    if case.needs_reset:
        rig.advance(60)
        assert rig.faults == {name}
        rig.apply(button=True)
    rig.advance_until(case.releases_s, fw_faults="")
    rig.advance_until(1, charge_fet=1, discharge_fet=1)
    rig.advance(6)
    assert [event.kind for event in rig.events() if event.name == name] == ["trip", "release"]


def test_a_trip_is_told_with_its_cell_value_and_limit(start):
    rig = start()
    rig.hold(4, **cell_2_at(4300))
    (fault,) = rig.battery.status().fault_details
    (event,) = rig.events("trip")
    assert (fault.cell, event.cell) == (2, 2)
    assert (fault.value, event.value) == pytest.approx((4300, 4300), abs=2)
    assert 4243 < fault.limit == event.limit <= 4250


@pytest.mark.parametrize("sets_while_latched", [True, False])
@pytest.mark.parametrize(
    ("bad_mv", "good_mv", "fet"), [(4300, 4050, "charge_fet"), (2700, 3200, "discharge_fet")]
)
def test_a_fet_comes_back_although_the_write_that_clears_its_flag_is_lost(
    start, bad_mv, good_mv, fet, sets_while_latched
):
    rig = start(FIELD_PACK, board={"afe_fet_sets_while_latched": sets_while_latched})
    rig.hold(5, lose_writes=1, **cell_2_at(bad_mv))
    assert not rig[fet]
    rig.apply(lose_writes=1, **cell_2_at(good_mv))
    rig.advance_until(5, **{fet: 1})
    assert rig["reset_count"] == 0


@pytest.mark.parametrize(
    ("load_a", "loaded_mv", "rested_mv", "fet"),
    [(3, 2750, 2950, "discharge_fet"), (-1.5, 4260, 4180, "charge_fet")],
)
def test_a_rebound_does_not_make_the_fet_chatter(start, load_a, loaded_mv, rested_mv, fet):
    rig = start(FIELD_PACK, every_s=0.25, load_a=load_a)
    rig.apply(**cell_2_at(loaded_mv))
    rig.advance_until(6, **{fet: 0})
    rig.hold(600, **cell_2_at(rested_mv))
    assert len(rig.events("trip") + rig.events("release")) == 1
    assert changes(rig.rows(), fet) == [0, 1, 0]


@pytest.mark.parametrize(
    ("cause", "eased", "other_way_a"),
    [
        (cell_2_at(4300), cell_2_at(4180), 2),
        ({"temperature_c": -5}, {}, 2),
        ({"ntc": "short"}, {}, 2),
        (cell_2_at(2700), cell_2_at(2900), -2),
    ],
)
def test_the_other_direction_stays_usable_without_heating_a_body_diode(start, cause, eased, other_way_a):
    rig = start()
    rig.hold(6, **cause)
    rig.hold(60, load_a=other_way_a, **eased)
    truth = rig.truth()
    assert truth["fw_faults"] and truth["current_a"] == pytest.approx(-other_way_a)
    assert truth["body_diode_s"] < 1

    rig.hold(0.8, load_a=-other_way_a)
    assert rig["current_a"] == 0


def test_an_empty_cells_rebound_does_not_bring_the_load_back(start):
    rig = start(pack={"soc_pct": 10, "resistance_mohm": 200}, every_s=1, load_a=2, warm_up_s=1200)
    assert min(rig["cells_v"]) > 3.102 and changes(rig.rows(), "discharge_fet") == [0, 1, 0]


@pytest.mark.parametrize(
    ("bad_mv", "on_s", "off_s", "trips"),
    [(4300, 1.4, 0.6, True), (4300, 0.25, 0.25, True), (2700, 3, 1, True), (2700, 2, 15, False)],
)
def test_pulses_shorter_than_the_delay_add_up_unless_they_are_rare(start, bad_mv, on_s, off_s, trips):
    rig = start()
    for _ in range(20):
        rig.hold(on_s, **cell_2_at(bad_mv))
        rig.hold(off_s, **cell_2_at(4150 if bad_mv > 4000 else 3000))
    assert bool(rig.faults) == trips


def test_a_cell_that_boots_too_low_is_released_at_its_level(start):
    rig = start(**cell_2_at(2700), warm_up_s=8)
    rig.apply(**cell_2_at(3120))
    rig.advance_until(2, discharge_fet=1)


@pytest.mark.parametrize("half_period_s", [0.3, 0.6, 1])
def test_a_current_that_keeps_reversing_cannot_charge_a_cold_pack(start, half_period_s):
    rig = start(pack={"temperature_c": -15})
    for _ in range(100):
        rig.hold(half_period_s, load_a=0.5)
        rig.hold(half_period_s, load_a=-4)
    assert rig["charged_mah"] < 0.3 * rig["discharged_mah"]


def test_the_charger_does_not_feed_a_short_circuit(start):
    rig = start(adapter_v=24, warm_up_s=10)
    rig.hold(20, load_a=50)
    assert (rig.faults, rig["buck_gate"]) == ({"short_circuit"}, 0)
    rig.apply(load_a=0)
    rig.advance_until(6, fw_charger="cc")


def test_a_limit_moved_past_a_half_full_cell_does_not_empty_the_gauge(start):
    rig = start()
    rig.battery.configure(uv_trip_mv=3800, uv_release_mv=3850)
    rig.advance(6)
    assert (rig.faults, rig["fw_soc_pct"]) == ({"undervoltage"}, pytest.approx(50, abs=8))


def test_an_overload_keeps_the_output_off_until_it_is_removed_and_latches_at_the_third_time(start):
    rig = start(every_s=0.25)
    for strike in range(3):
        rig.hold(60, load_a=6)
        assert rig.faults == {"overcurrent"} and not rig["discharge_fet"]
        rig.hold(10, load_a=0)
        assert rig["discharge_fet"] == (strike < 2)
    assert rig.battery.status().fault_details[0].latched
    rig.battery.reset_faults()
    rig.advance(1)
    assert changes(rig.rows(), "discharge_fet") == [0, 1] * 4


def test_no_command_overrides_a_cause_that_is_still_there(start):
    rig = start(every_s=0.05, force_mv=[0, 4300, 2700, 0])
    rig.apply(button=True)
    rig.battery.reset_faults()
    for path in ("charge", "discharge"):
        rig.battery.switch(path, False)
        rig.battery.switch(path, True)
    rig.advance(5)
    assert rig.faults == {"overvoltage", "undervoltage"}
    assert not any(row["charge_fet"] or row["discharge_fet"] for row in rig.rows())  # not even at boot


def test_the_users_switches_act_at_once_and_outlive_a_restart(start):
    rig = start(load_a=1)
    rig.battery.switch("discharge", False)
    assert rig.fets == (1, 0) and rig.battery.status().discharge_fet is False
    rig.power_cycle()
    assert rig.fets == (1, 0)
    rig.battery.switch("discharge", True)
    assert rig["current_a"] == -1


@pytest.mark.parametrize(
    ("event", "fet"),
    [(cell_2_at(4300), "charge_fet"), (cell_2_at(2700), "discharge_fet"), ({"load_a": 5}, "discharge_fet")],
)
def test_the_chip_protects_with_the_mcu_dead(start, event, fet):
    rig = start()
    rig.hold(10, mcu="off")
    assert rig.fets == (1, 1)
    rig.apply(**event)
    rig.advance_until(5, **{fet: 0})


def test_lto_is_protected_below_the_chips_range(start):
    rig = start(pack={"model": "lto"}, settings={"preset": "lto"})
    rig.hold(3, **cell_2_at(2850))
    levels = rig.battery.trip_levels()
    assert (rig.faults, rig.fets, levels.ov_trip_mv) == ({"overvoltage"}, (0, 1), 2800)
    assert 3000 < levels.chip_ov_mv < 3300


@pytest.mark.parametrize(
    ("event", "share"), [({"ntc": "open"}, 1), ({"adapter_v": 24}, 0.5), ({"load_a": 1}, 0.1), ({}, 0)]
)
def test_the_led_tells_the_state(start, event, share):
    rig = start(warm_up_s=10, **event)
    before_s = rig["led_on_s"]
    rig.advance(50)
    assert (rig["led_on_s"] - before_s) / 50 == pytest.approx(share, abs=0.01)
