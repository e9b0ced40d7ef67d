"""Bleed balancing on the twin, which ends a run if neighbours bleed together."""

import pytest

PASSIVE = {"board": {"balancer": "passive"}}
BY_VOLTAGE = PASSIVE | {"settings": {"balancing": "bleed"}}


def bled_mah(rig):
    return [-mah for mah in rig["balanced_mah"]]


@pytest.mark.parametrize("strategy", ["bleed", "voltage", "predictive"])
@pytest.mark.parametrize(("start_mv", "bleeds"), [(3900, 1), (4000, 0)])
def test_at_rest_only_cells_over_the_start_voltage_bleed(start, strategy, start_mv, bleeds):
    settings = {"balancing": strategy, "balance_start_mv": start_mv}
    rig = start(PASSIVE, pack={"rest_mv": [3930, 3980, 3930, 3930]}, settings=settings, warm_up_s=100)
    assert rig["bleed"] == [0, bleeds, 0, 0] and any(bled_mah(rig)) == bleeds


def test_it_starts_at_one_spread_and_stops_at_the_other(start):
    settings = {"balance_start_spread_mv": 20, "balance_stop_spread_mv": 8}
    rig = start(
        BY_VOLTAGE, pack={"capacity_mah": 300, "rest_mv": [4000, 4015, 4000, 4026]}, settings=settings
    )
    rig.advance(1200)
    truth = rig.truth()
    assert truth["bleed"] == [0] * 4 and bled_mah(rig)[:3] == [0] * 3
    assert truth["cell4_v"] - truth["cell1_v"] == pytest.approx(0.008, abs=0.003)


def test_neighbours_take_turns(start):
    rig = start(BY_VOLTAGE, pack={"capacity_mah": 300, "rest_mv": [4040, 4040, 4040, 4000]})
    rig.advance(2400)
    assert max(rig["cells_v"]) - rig["cell4_v"] < 0.008


@pytest.mark.parametrize("strategy", ["bleed", "predictive"])
def test_nothing_bleeds_under_load(start, strategy):
    rig = start(PASSIVE, pack={"soc_pct": [90, 96, 90, 90]}, settings={"balancing": strategy}, load_a=0.5)
    before_mah = bled_mah(rig)  # from before the FETs closed
    rig.advance(200)
    assert bled_mah(rig) == before_mah


@pytest.mark.parametrize("strategy", ["bleed", "predictive"])
def test_resistance_is_not_taken_for_charge(start, strategy):
    pack = {"resistance_mohm": [69, 51, 60, 66], "soc_pct": 70}
    rig = start(PASSIVE, pack=pack, settings={"balancing": strategy}, adapter_v=24)
    rig.advance_until(5400, check_s=10, fw_charger="done")
    assert max(bled_mah(rig)) < 3


def test_predictive_bleeding_begins_with_the_charge(start):
    rigs = [
        start(PASSIVE, pack={"soc_pct": [20, 20, 22, 20]}, settings={"balancing": strategy}, adapter_v=24)
        for strategy in ("predictive", "bleed")
    ]
    for rig in rigs:
        rig.advance(300)
    assert [rig["bleed"] for rig in rigs] == [[0, 0, 1, 0], [0] * 4]


@pytest.mark.parametrize("options", [{"settings": {"balancing": "off"}}, {"board": {"balancer": "none"}}])
def test_switched_off_or_not_fitted_nothing_moves(start, options):
    rig = start(pack={"rest_mv": [4000, 4100, 4000, 4000]}, warm_up_s=100, **options)
    assert not any(bled_mah(rig))


def test_the_bleed_setting_leaves_a_flyback_alone(start):
    rig = start(pack={"rest_mv": [4000, 4100, 4000, 4000]}, settings={"balancing": "bleed"}, warm_up_s=100)
    assert rig["bleed"] == [0, 1, 0, 0] and rig["flyback_selections"] == 0


def test_the_resistors_trim_what_is_too_small_for_the_flyback(start):
    rig = start(pack={"rest_mv": [4150, 4157, 4150, 4150]}, settings={"balance_start_spread_mv": 5})
    rig.advance(200)
    assert rig["bleed"] == [0, 1, 0, 0] and rig["flyback_selections"] == 0
