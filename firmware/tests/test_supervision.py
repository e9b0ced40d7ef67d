"""Modes, published limits, heater and cooler, forecasts, sleep and SHIP mode."""

import pytest

from firmware.tests.rig import FIELD_PACK, changes


def now(rig):
    return rig.battery.status(full=False)


@pytest.mark.parametrize(
    ("pack", "event", "mode", "reason"),
    [
        ({}, {}, "standby", "idle"),
        ({}, {"load_a": 1}, "normal", "discharging"),
        ({}, {"adapter_v": 24}, "normal", "charging"),
        ({"soc_pct": 6}, {"load_a": 0.2}, "limited", "low_charge"),
        ({"temperature_c": 3}, {"adapter_v": 24}, "limited", "cold"),
        ({"temperature_c": 43}, {"adapter_v": 24}, "limited", "hot"),
        ({"temperature_c": 50}, {}, "fault", "protection"),
    ],
)
def test_each_mode_has_its_reason(start, pack, event, mode, reason):
    status = now(start(pack=pack, warm_up_s=15, **event))
    assert (status.mode, status.reason) == (mode, reason)


@pytest.mark.parametrize(
    ("soc_pct", "warned", "limit_ma"), [(30, False, 3000), (15, True, 3000), (7, True, 1500)]
)
def test_low_charge_warns_and_then_limits(start, soc_pct, warned, limit_ma):
    status = now(start(pack={"soc_pct": soc_pct}, settings={"discharge_ma": 3000, "peak_s": 0}))
    assert ("low_charge" in status.warnings, status.discharge_limit_ma) == (warned, limit_ma)


@pytest.mark.parametrize(
    ("limit", "sign", "soc_pct"), [("charge_limit_ma", -1, 95), ("discharge_limit_ma", 1, 4)]
)
def test_a_source_or_load_that_obeys_the_limit_never_trips_the_pack(start, limit, sign, soc_pct):
    rig = start(pack={"soc_pct": [soc_pct, 50, 50, 50]}, board={"balancer": "none"})
    limits_ma = []
    for _ in range(600):
        limits_ma.append(rig.battery.read("outlook")[limit])
        rig.hold(2, load_a=sign * limits_ma[-1] / 1000)
    assert limits_ma[0] > 500 and limits_ma[-1] < limits_ma[0] / 5
    assert 2850 < rig["min_cell_mv"] < rig["max_cell_mv"] < 4220 and not rig.events("trip")


def test_the_charge_limit_falls_when_cold_hot_or_nearly_full_and_the_charger_obeys(start):
    rig = start(adapter_v=24, settings={"heater_on_c": -40})
    for temperature_c, share in ((25, 1), (5, 0.625), (43, 0.625), (50, 0)):
        for _ in range(4):
            rig.hold(4, temperature_c=temperature_c)
        assert now(rig).charge_limit_ma == pytest.approx(2500 * share, abs=250)
        assert 1000 * rig["current_a"] == pytest.approx(now(rig).charge_limit_ma, abs=80)
    assert now(start(pack={"soc_pct": 87, "resistance_mohm": 10})).charge_limit_ma <= 1250


@pytest.mark.parametrize("enforce", ["off", "on"])
def test_peak_current_is_allowed_for_its_time_and_cut_only_if_asked(start, enforce):
    rig = start(
        pack={"soc_pct": 80}, settings={"discharge_ma": 2000, "peak_ma": 4000, "enforce_limit": enforce}
    )
    rig.hold(28, load_a=3.5)
    assert (now(rig).discharge_limit_ma, now(rig).mode) == (4000, "normal")
    rig.advance(3)
    assert (now(rig).discharge_limit_ma, now(rig).reason) == (2000, "peak_used")
    rig.advance(12)
    assert rig["discharge_fet"] == (enforce == "off")
    rig.hold(110, load_a=0)
    assert now(rig).discharge_limit_ma == 2000
    rig.advance(15)
    assert now(rig).discharge_limit_ma == 4000


def test_a_cold_pack_on_an_adapter_warms_up_and_then_charges(start):
    rig = start(pack={"temperature_c": -8}, every_s=1, warm_up_s=60)
    assert not rig["heater"]  # never from the cells
    rig.apply(adapter_v=24)
    rig.advance_until(2, heater=1)
    rig.advance_until(3600, check_s=1, heater=0)
    assert rig["temperature_c"] == pytest.approx(10, abs=1)
    rig.advance(10)
    rows = rig.rows()
    assert next(row["temperature_c"] for row in rows if row["current_a"] > 0) == pytest.approx(3, abs=1)
    assert changes(rows, "heater") == [0, 1, 0]


def test_the_heater_goes_on_until_the_pack_may_charge(start):
    rig = start(pack={"temperature_c": 4}, settings={"charge_min_c": 10}, adapter_v=24)
    rig.hold(5, temperature_c=12)
    assert rig["heater"]
    rig.advance_until(600, check_s=1, fw_charger="cc")


def test_the_cooler_has_hysteresis(start):
    rig = start()
    for temperature_c, on in ((38, 0), (42, 1), (37, 1), (33, 0)):
        rig.hold(4, temperature_c=temperature_c)
        assert rig["cooler"] == now(rig).cooler == on


def test_times_to_full_and_to_empty_come_true(start):
    rig = start(pack={"soc_pct": 25}, load_a=2, warm_up_s=60)
    status = now(rig)
    assert status.time_to_full_s is None
    assert rig.advance_until(3600, check_s=1, discharge_fet=0) == pytest.approx(
        status.time_to_empty_s, rel=0.15
    )

    rig = start(pack={"soc_pct": 70}, adapter_v=24, warm_up_s=60)
    status = now(rig)
    assert status.time_to_empty_s is None
    assert rig.advance_until(5400, check_s=1, fw_charger="done") == pytest.approx(
        status.time_to_full_s, rel=0.25
    )


def is_sleeping(rig, seconds=10):
    before_s = rig["awake_s"]
    rig.advance(seconds)
    return rig["awake_s"] - before_s < 0.1 * seconds


@pytest.mark.parametrize("event", [{"load_a": 0.5}, {"adapter_v": 24}, {"button": True}])
def test_a_sleeping_pack_is_woken(start, event):
    rig = start(warm_up_s=40)
    assert is_sleeping(rig) and rig.fets == (1, 1)
    rig.hold(1.5, **event)
    assert not is_sleeping(rig) and rig["reset_count"] == 0


def test_the_hosts_first_request_after_sleep_succeeds_within_a_second(start):
    rig = start()
    battery = rig.battery
    for pause_s in (40, 40.2, 40.5, 40.97):
        rig.advance(pause_s)
        assert is_sleeping(rig)
        asked_s = rig.time_s
        assert battery.read("current")["current_ma"] == pytest.approx(0, abs=2)
        assert rig.time_s - asked_s < 1


def test_a_sleeping_pack_still_counts_and_protects(start):
    rig = start(load_a=0.015, warm_up_s=3600)
    assert is_sleeping(rig)
    assert rig.battery.status().totals.discharged_mah == pytest.approx(15, abs=1.5)
    rig.hold(60, load_a=0)
    rig.apply(temperature_c=65)
    rig.advance_until(6, charge_fet=0, discharge_fet=0)


@pytest.mark.parametrize("wake", [{"button": True}, {"adapter_v": 24}, "host"])
def test_ship_mode_lasts_until_something_wakes_the_pack(start, wake):
    rig = start(load_a=0.5)
    rig.battery.ship()
    rig.advance(600)
    status = now(rig)
    assert (rig["afe_shipped"], rig.fets, status.reason, status.faults) == (True, (0, 0), "shipped", [])
    rig.battery.reset_faults() if wake == "host" else rig.apply(**wake)
    rig.advance_until(6, charge_fet=1, discharge_fet=1)
    assert [event.kind for event in rig.events()] == ["reset", "ship"]


def test_a_board_without_settings_does_not_judge_its_cells_flat(start):
    assert not start(pack={"model": "lto"}, settings={"preset": "none"}, warm_up_s=700)["afe_shipped"]


def test_a_pack_far_below_undervoltage_powers_down_and_an_adapter_rescues_it(start):
    rig = start(FIELD_PACK, pack={"rest_mv": 2400}, warm_up_s=590)
    assert not rig["afe_shipped"]
    rig.advance(20)
    assert rig["afe_shipped"]
    rig.hold(60, adapter_v=24)
    assert rig["fw_charger"] == "precharge" and rig["current_a"] > 0.2
    assert not start(FIELD_PACK, pack={"rest_mv": 2600}, warm_up_s=700)["afe_shipped"]
