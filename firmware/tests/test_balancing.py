"""Balancing with the flyback on the twin. bench/balancing.py has the whole cycles."""

from statistics import fmean

import pytest

from bench import balancing as bench
from firmware.tests.rig import FIELD_PACK


def spread(values):
    return max(values) - min(values)


def moved_mah(rig):
    truth = rig.truth()
    return sum(truth["flyback_filled_mah"] + truth["flyback_drained_mah"])


@pytest.mark.parametrize("strategy", ["voltage", "predictive"])
def test_tap_resistance_neither_misleads_nor_reverses_it(start, strategy):
    rig = start(
        FIELD_PACK,
        board={"tap_mohm": 50},
        pack={"rest_mv": [3800, 3860, 3800, 3800]},
        settings={"balance_ma": 1000, "balancing": strategy},
    )
    rig.advance(70)
    for _ in range(20):  # through bursts and pauses; the taps alone would add 150 mV
        rig.advance(0.3)
        assert spread(rig.battery.read("cells")["cells_mv"]) < 65
    rig.advance(1500)
    truth = rig.truth()
    assert spread(truth["cells_v"]) <= 0.015 and spread(truth["soc_pct"]) < 1.5
    assert truth["flyback_filled_mah"] == [0] * 4
    assert [mah > 0 for mah in truth["flyback_drained_mah"]] == [False, True, False, False]
    assert not rig.events("trip")


@pytest.mark.parametrize("model", [pytest.param("nmc", marks=pytest.mark.soak), "lfp"])
def test_a_matched_pack_sees_no_current(start, model):
    errors = {"afe_cell_error_mv": [2, -2, 0, 1]}
    rig = start(board=errors, pack={"model": model, "soc_pct": 90}, settings={"preset": model}, adapter_v=24)
    rig.advance_until(3600, check_s=10, fw_charger="done")
    rig.hold(400, adapter_v=0, load_a=2.5)
    assert rig["flyback_selections"] == 0


@pytest.mark.parametrize("strategy", ["voltage", "predictive"])
def test_resistance_under_load_is_not_taken_for_charge(start, strategy):
    pack = {"resistance_mohm": [51, 69, 60, 60], "soc_pct": 80}
    rig = start(pack=pack, settings={"balancing": strategy}, load_a=1.25)
    rig.advance(600)
    assert moved_mah(rig) == 0


def test_a_voltage_that_jumps_is_no_ground_for_moving_charge(start):
    rig = start()
    rig.hold(600, force_mv=[0, 4050, 0, 0])
    assert rig["flyback_selections"] == 0


def test_a_weak_cell_is_carried_to_the_end_of_a_discharge(start):
    pack = {"capacity_mah": [2000, 2500, 2500, 2500], "soc_pct": 50}
    rig = start(pack=pack, settings={"capacity_mah": 2500}, load_a=1.25)
    rig.advance(2000)
    midway, promised_mah = rig.truth(), rig.battery.status().remaining_mah
    rig.advance_until(7200, check_s=10, discharge_fet=0)
    truth = rig.truth()
    assert promised_mah == pytest.approx(truth["discharged_mah"] - midway["discharged_mah"], abs=100)
    # The weak cell holds 1000 mAh; sharing at 90 % would give 1180.
    assert truth["discharged_mah"] > 1165 and max(truth["soc_pct"]) < 1.5
    assert truth["flyback_filled_mah"][0] < 275 and sum(truth["flyback_drained_mah"]) < 25


@pytest.mark.parametrize("tap_mohm", [pytest.param(0, marks=pytest.mark.soak), 20])
def test_it_works_beside_the_charger(start, tap_mohm):
    rig = start(
        FIELD_PACK,
        board={"tap_mohm": tap_mohm},
        pack={"soc_pct": [93, 96, 90, 93]},
        adapter_v=24,
        current_noise_ma=30,
        every_s=5,
    )
    rig.advance_until(7200, check_s=5, fw_charger="done")
    truth, status = rig.truth(), rig.battery.status()
    assert truth["max_cell_mv"] <= 4220 and not rig.events("trip")
    assert spread(truth["soc_pct"]) < 2  # of 6: this near full, the voltage limit leaves it little current
    assert status.resistance_mohm == pytest.approx(truth["resistance_1s_mohm"], rel=0.1)
    rig.advance(600)
    if tap_mohm:  # they slowed it, so it carries on at rest: by filling the low cell, as bleeding could not
        assert spread(rig["soc_pct"]) < spread(truth["soc_pct"]) - 0.1
        assert min(rig["soc_pct"]) > min(truth["soc_pct"]) + 0.05
    else:
        assert spread(rig["soc_pct"]) < 1 and min(rig["soc_pct"]) > 99
    rows = [row for row in rig.rows() if row["time_s"] <= truth["time_s"]]
    minutes_a = [fmean(row["current_a"] for row in rows[at - 12 : at]) for at in range(24, len(rows))]
    assert 5 * sum(current_a < 0.15 for current_a in minutes_a) < 300


def test_it_keeps_a_nearly_full_cell_under_the_charge_voltage(start):
    rig = start(pack={"soc_pct": [99, 99, 90, 99]})
    rig.advance(900)
    assert rig["flyback_filled_mah"][2] > 100 and rig["max_cell_mv"] <= 4220


def test_it_keeps_to_the_cells_charge_current(start):
    rig = start(pack={"soc_pct": [60, 60, 45, 60]}, settings={"charge_ma": 400}, every_s=1)
    rig.advance(90)
    assert 0.4 < max(row["balance3_a"] for row in rig.rows()) < 0.52


def test_it_charges_no_cell_that_is_too_cold(start):
    rig = start(pack={"soc_pct": [60, 60, 45, 60], "temperature_c": -10})
    rig.advance(120)
    assert moved_mah(rig) == 0
    before_pct = rig["soc3_pct"]
    rig.hold(120, load_a=0.5)
    assert moved_mah(rig) > 5 and rig["soc3_pct"] <= before_pct
    rig.hold(1, load_a=0)
    assert not rig["flyback_gate"]


def test_a_leaking_cell_does_not_flatten_an_idle_pack(start):
    pack = {"capacity_mah": 500, "resistance_mohm": 300}
    rig = start(pack=pack, settings={"balancing": "voltage"}, leak_ma=[0, 200, 0, 0])
    rig.advance(4000)
    # Sharing the leak of 222 mAh would take every cell from 50 % to 37 %.
    assert moved_mah(rig) > 50 and rig["soc1_pct"] > 41
    before_mah = moved_mah(rig)
    rig.advance(300)
    assert moved_mah(rig) == before_mah


def test_a_nearly_empty_idle_pack_is_left_alone(start):
    rig = start(pack={"soc_pct": [12, 12, 4, 12]})
    rig.advance(200)
    assert rig["flyback_selections"] == 0


def test_it_stays_awake_to_balance_and_sleeps_afterwards(start):
    rig = start(pack={"soc_pct": [60, 65, 60, 60]})
    rig.advance(80)
    status = rig.battery.status()
    assert (status.mode, status.reason) == ("normal", "balancing")
    rig.advance(600)
    awake_s = rig["awake_s"]
    rig.advance(100)
    assert rig["awake_s"] - awake_s < 10 and spread(rig["soc_pct"]) < 1


def test_the_charge_shown_counts_on_what_will_be_moved(start):
    rig = start(pack={"soc_pct": [60, 60, 30, 60]}, settings={"balance_ma": 2000})
    rig.advance(400)
    assert rig["soc3_pct"] < 40
    assert rig["fw_soc_pct"] == pytest.approx(fmean(rig["soc_pct"]), abs=3)
    rig.battery.configure(balancing="off")
    rig.advance(400)
    assert rig["fw_soc_pct"] == pytest.approx(100 * rig["soc3_pct"] / (100 - spread(rig["soc_pct"])), abs=3)


@pytest.mark.soak
@pytest.mark.parametrize("name", ["weak", "ten-steps", "seed1"])
def test_the_third_discharge_comes_near_the_bound(name):
    pack = bench.PACKS[name]
    delivered_mah = bench.delivered_mah(pack, "predictive", None)
    assert delivered_mah >= 0.98 * bench.bound_mah(pack.capacities_mah, pack.load_a)
