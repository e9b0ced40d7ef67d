"""The charger, from flat to full."""

import pytest

from firmware.tests.rig import FIELD_PACK, changes


def test_a_whole_charge_and_discharge_of_the_reference_pack(start):
    rig = start(pack={"soc_pct": 0, "resistance_mohm": [69, 58, 62, 68]}, every_s=1, adapter_v=24)
    rig.advance_until(7200, check_s=0.5, fw_charger="cv")
    rig.advance(2)
    true_mohm = rig["resistance_1s_mohm"]
    rig.advance_until(3600, check_s=1, fw_charger="done")
    status = rig.battery.status()
    assert status.resistance_mohm == pytest.approx(true_mohm, rel=0.05)
    assert rig["max_cell_mv"] <= 4220 and min(rig["soc_pct"]) > 98
    assert (status.soc_pct, status.totals.charged_mah) == pytest.approx((100, rig["charged_mah"]), rel=0.01)

    rig.apply(adapter_v=0, load_a=1.5)
    rig.advance_until(7200, check_s=1, discharge_fet=0)
    rig.advance(60)
    status, truth = rig.battery.status(), rig.truth()
    assert (status.faults, status.soc_pct, truth["min_cell_mv"] > 2750) == (["undervoltage"], 0, True)
    assert status.totals.discharged_wh == pytest.approx(truth["discharged_wh"], rel=0.01)
    assert status.cycles in (0.9, 1.0) and truth["discharged_mah"] == pytest.approx(
        2448, rel=0.03
    )  # as published
    assert set(vars(status.deep_discharges).values()) == {1}

    rows = rig.rows()
    assert changes(rows, "fw_charger")[-4:] == ["cc", "cv", "done", "off"]
    constant_a = [row["current_a"] for row in rows if row["fw_charger"] == "cc"][10:]
    assert (min(constant_a), max(constant_a)) == pytest.approx((2.5, 2.5), rel=0.02)


@pytest.mark.parametrize(
    ("pack", "preset", "charge_mv"),
    [
        ({"soc_pct": [80, 80, 92, 80]}, "nmc", 4200),  # the highest cell rules, not the pack
        ({"soc_pct": 99}, "nmc", 4200),
        ({"soc_pct": 90, "resistance_mohm": 400}, "nmc", 4200),
        ({"soc_pct": 95, "resistance_mohm": 10, "cells": 3}, "nmc", 4200),
        ({"soc_pct": 90, "temperature_c": 6}, "nmc", 4200),
        ({"soc_pct": 90, "model": "lfp", "cells": 5, "resistance_mohm": 20}, "lfp", 3550),
        ({"soc_pct": 90, "model": "lto", "cells": 5, "resistance_mohm": 20}, "lto", 2700),
    ],
)
def test_the_highest_cell_is_held_at_the_charge_voltage(start, pack, preset, charge_mv):
    rig = start(pack=pack, settings={"preset": preset}, adapter_v=24)
    rig.advance_until(600, fw_charger="cv")
    rig.advance(240)
    assert charge_mv - 3 <= rig["max_cell_mv"] <= charge_mv + 20
    assert not rig.events("trip")


@pytest.mark.parametrize("charge_ma", [150, 600, 3000])
def test_the_current_is_trimmed_against_the_front_end(start, charge_ma):
    rig = start(settings={"charge_ma": charge_ma}, seed=charge_ma, adapter_v=24, warm_up_s=20)
    before_mah = rig["charged_mah"]
    rig.advance(36)
    assert (rig["charged_mah"] - before_mah) * 100 == pytest.approx(charge_ma, rel=0.02)


def test_a_moving_adapter_barely_moves_the_current(start):
    rig = start(every_s=0.001, adapter_v=22.5, warm_up_s=13)
    for adapter_v in (26, 22.5):
        rig.hold(0.4, adapter_v=adapter_v)
    assert all(row["current_a"] == pytest.approx(2.5, rel=0.05) for row in rig.rows() if row["time_s"] > 12.9)


@pytest.mark.parametrize("soc_pct", [88, 97])
def test_a_load_is_fed_on_the_side_and_may_go_at_any_time(start, soc_pct):
    rig = start(FIELD_PACK, pack={"soc_pct": soc_pct}, adapter_v=24, load_a=1.2, warm_up_s=45)
    if soc_pct < 90:
        assert rig["current_a"] == pytest.approx(1.5, rel=0.02)
    for load_a in (0, 2, 0, 1, 0):
        rig.hold(40, load_a=load_a)
    assert rig["max_cell_mv"] <= 4220 and not rig.events("trip")


def test_a_load_may_leave_cells_whose_resistance_is_not_yet_known(start):
    rig = start(pack={"soc_pct": 95, "resistance_mohm": 200}, adapter_v=24, load_a=2, warm_up_s=120)
    rig.hold(10, load_a=0)
    assert rig["max_cell_mv"] <= 4220


def test_the_pack_may_be_changed_in_the_middle_of_the_resistance_test(start):
    rig = start(pack={"soc_pct": 95, "cells": 5}, adapter_v=24)
    assert rig.battery.identity
    rig.advance_until(120, fw_charger="cv")
    rig.advance(2.3)
    rig.battery.configure(cells=4)
    rig.advance(5)
    assert (rig.faults, rig["reset_count"]) == ({"extra_cell"}, 0)


def test_a_restless_load_does_not_keep_the_charge_from_ending(start):
    rig = start(pack={"soc_pct": 98}, settings={"cv_limit_min": 20}, adapter_v=24, every_s=1)
    for _ in range(70):
        rig.hold(10, load_a=0.8)
        rig.hold(10, load_a=0.1)
    assert not rig.events("trip") and rig["soc1_pct"] > 92
    assert "done" in changes(rig.rows(), "fw_charger")


def test_a_flat_pack_is_precharged_with_its_output_off(start):
    rig = start(FIELD_PACK, pack={"rest_mv": 2600}, every_s=0.5, adapter_v=24)
    rig.advance_until(3600, check_s=1, current_a__above=1.4)
    rows = rig.rows()
    assert all(row["current_a"] <= 0.3 for row in rows if row["cell1_v"] < 3.0)
    assert changes(rows, "discharge_fet") == [0, 1]
    assert next(row["cell1_v"] for row in rows if row["discharge_fet"]) == pytest.approx(3.1, abs=0.01)


def test_a_flat_pack_recovers_with_its_load_still_attached(start):
    rig = start(pack={"rest_mv": 2750}, load_a=1, adapter_v=24)
    rig.advance_until(1800, check_s=1, fw_faults="", current_a__above=1.5)


def test_a_dead_cell_is_not_charged(start):
    rig = start(FIELD_PACK, pack={"rest_mv": 2600}, force_mv=[0, 0, 1200, 0], adapter_v=24, warm_up_s=60)
    assert ("dead_cell", 3) in [(fault.name, fault.cell) for fault in rig.battery.status().fault_details]
    assert rig["charged_mah"] == 0


def test_noise_and_bleeding_do_not_delay_the_end(start):
    rig = start(
        FIELD_PACK, pack={"soc_pct": [96, 98, 96, 96]}, adapter_v=24, current_noise_ma=30, warm_up_s=120
    )
    rig.advance_until(3600, check_s=1, current_a__below=0.16)
    assert any(rig["bleed"]) and rig["fw_charger"] == "cv"
    rig.advance_until(300, fw_charger="done")


def test_a_leaking_cell_ends_the_charge_at_the_time_limit(start):
    rig = start(FIELD_PACK, pack={"soc_pct": 98}, adapter_v=24, leak_ma=[200] * 4)
    rig.advance_until(600, fw_charger="cv")
    assert rig.advance_until(4 * 3600, check_s=5, fw_faults__has="charge_timeout") == pytest.approx(
        10_800, abs=20
    )
    rig.advance(600)
    assert "cv" in rig.battery.status().fault_details[0].text and rig["current_a"] == 0


def test_constant_current_that_goes_on_far_past_the_capacity_is_ended(start):
    rig = start(settings={"capacity_mah": 100, "charge_ma": 2000}, adapter_v=24)
    rig.advance_until(300, fw_faults__has="charge_timeout")
    assert rig["charged_mah"] == pytest.approx(150, rel=0.03)


def test_a_full_pack_is_topped_up_only_after_it_has_fallen(start):
    rig = start(pack={"soc_pct": 100}, adapter_v=24)
    rig.advance_until(300, fw_charger="done")
    rig.advance(1800)
    assert rig["fw_charger"] == "done"
    rig.apply(load_a=0.5)
    rig.advance_until(3600, check_s=1, fw_charger__not="done")
    assert 89 < rig["soc1_pct"] < 98


@pytest.mark.parametrize("limit_a", [0.4, 1.2])
def test_a_weak_adapter_is_asked_for_what_it_can_give(start, limit_a):
    rig = start(adapter_v=24, adapter_limit_a=limit_a, every_s=1, warm_up_s=700)
    assert "weak_adapter" in rig.battery.status().warnings and not rig.events("trip")
    rows = rig.rows()[30:]
    possible_a = limit_a * 24 / 16.5
    assert sum(row["current_a"] for row in rows) / len(rows) > 0.7 * possible_a
    assert sum(row["adapter_v"] < 21.5 for row in rows) < 5


@pytest.mark.parametrize(("adapter_v", "cells"), [(21.5, 4), (24, 7)])
def test_an_adapter_that_is_too_low_starts_nothing(start, adapter_v, cells):
    rig = start(pack={"cells": cells}, adapter_v=adapter_v, warm_up_s=20)
    assert (rig["loop_ticks"], rig.faults) == (0, set())


def test_unplugging_in_mid_charge_is_no_fault(start):
    rig = start(adapter_v=24, warm_up_s=15)
    for gap_s in (0.1, 0.6, 3):
        rig.hold(gap_s, adapter_v=0)
        rig.hold(15, adapter_v=24)
        assert rig["current_a"] > (2.45 if gap_s > 1 else 1.8)
    assert rig["max_current_a"] < 3 and not rig.events("trip")


@pytest.mark.parametrize(
    ("defect", "problem"),
    [
        ({"buck_sense": "dead"}, "sense amplifier"),
        ({"buck_sense": "high"}, "uncontrolled current"),
        ({"firmware": "stop_timer"}, "loop stopped"),
        ({"charge_fet": "open"}, "no current"),
    ],
)
def test_a_defect_of_the_buck_stops_it_without_a_surge(start, defect, problem):
    rig = start(adapter_v=24, warm_up_s=15)
    rig.hold(2.5, **defect)
    assert (rig["buck_gate"], rig["max_current_a"] < 2.7) == (0, True)
    assert problem in rig.battery.status().fault_details[0].text


def test_a_shorted_buck_switch_is_cut_off_by_the_charge_fet(start):
    rig = start(adapter_v=24, warm_up_s=15)
    rig.hold(2, buck_switch="short")
    assert rig["current_a"] == 0
    rig.advance(120)
    assert (rig["charge_fet"], rig["charged_mah"] < 20) == (0, True)
