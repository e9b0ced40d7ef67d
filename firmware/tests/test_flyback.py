"""The flyback's driver and its safety, on the twin, which ends a run at any misuse of switches or gates."""

import pytest

from ubms_host.sim import Simulation

HIGH_CELL = {"pack": {"soc_pct": [60, 72, 60, 60]}}
LOW_CELL = {"pack": {"soc_pct": [60, 60, 48, 60]}}


@pytest.fixture
def converting(start):
    """Like `start`, but runs on until a full burst is under way."""

    def make(base=HIGH_CELL, **options):
        rig = start(base, warm_up_s=50, **options)
        until_converting(rig)
        rig.advance(2)  # the first burst only probes the taps
        assert rig["flyback_gate"]
        return rig

    return make


def until_converting(rig, timeout_s=30):
    end_s = rig.time_s + timeout_s
    while not rig["flyback_gate"]:
        assert rig.time_s < end_s, "the flyback did not start"
        rig.advance(0.1)


def is_off(rig):
    truth = rig.truth()
    return not (truth["flyback_gate"] or truth["flyback_cell"])


@pytest.mark.parametrize("balance_ma", [150, 1000])
@pytest.mark.parametrize(("base", "cell", "sign"), [(HIGH_CELL, 2, -1), (LOW_CELL, 3, 1)])
def test_it_regulates_its_current_in_both_directions(converting, base, cell, sign, balance_ma):
    rig = converting(base, settings={"balance_ma": balance_ma})
    assert rig[f"balance{cell}_a"] == pytest.approx(sign * balance_ma / 1000, rel=0.04, abs=0.01)


@pytest.mark.parametrize(
    ("cells", "model", "cell", "soc_pct"),
    [(3, "nmc", 3, 45), (4, "nmc", 1, 75), (4, "lto", 4, 90), (10, "nmc", 10, 45), (15, "nmc", 15, 75)],
)
def test_at_full_current_the_peak_and_the_on_time_stay_bounded(converting, cells, model, cell, soc_pct):
    socs = [soc_pct if number == cell else 60 for number in range(1, cells + 1)]
    rig = converting({}, pack={"cells": cells, "model": model, "soc_pct": socs}, settings={"preset": model})
    truth = rig.truth()
    assert 1.3 < abs(truth[f"balance{cell}_a"]) < 2.7
    assert 4.5 < truth["flyback_max_peak_a"] < 6.3
    assert truth["flyback_max_on_us"] <= 9.01


def test_it_counts_the_charge_that_it_moves(converting):
    rig = converting({"pack": {"soc_pct": [54, 70, 60, 60]}})
    rig.advance(420)
    report, truth = rig.battery.read("flyback"), rig.truth()
    assert truth["flyback_filled_mah"][0] > 40 and truth["flyback_drained_mah"][1] > 40
    assert report["filled_mah"] == pytest.approx(sum(truth["flyback_filled_mah"]), rel=0.035, abs=1)
    assert report["drained_mah"] == pytest.approx(sum(truth["flyback_drained_mah"]), rel=0.035, abs=1)


def test_skipping_settled_ticks_does_not_change_the_charge_moved():
    moved_mah = []
    for skip_settled in (True, False):
        with Simulation(
            HIGH_CELL | {"skip_settled": skip_settled, "settings": {"balancing": "voltage"}}
        ) as sim:
            sim.advance(12)
            moved_mah.append(sim.truth()["flyback_drained_mah"][1])
    assert moved_mah[0] > 1
    assert moved_mah[0] == pytest.approx(moved_mah[1], rel=0.01)


@pytest.mark.parametrize("stop", ["ctrl_c", "exception", "soft_reset", "raw_reset"])
def test_both_converters_are_off_within_100_ms_of_a_stop(converting, stop):
    rig = converting(adapter_v=24)
    assert rig["buck_gate"]
    rig.hold(0.1, firmware=stop)
    assert is_off(rig) and not rig["buck_gate"]


@pytest.mark.parametrize("event", [{"firmware": "soft_reset"}, {"mcu": "reset"}, {"firmware": "stall"}])
def test_it_starts_again_after_a_reset(converting, event):
    rig = converting(LOW_CELL)
    rig.hold(3, **event)
    assert is_off(rig) and rig["reset_count"] == 1
    until_converting(rig, timeout_s=70)


def test_the_loop_stops_by_itself_when_the_pass_stalls(converting):
    rig = converting()
    rig.hold(1.1, stall_s=1.5)  # the stall begins within a pass, and the lease is three
    assert not rig["flyback_gate"] and not rig["reset_count"]


def test_the_pass_notices_a_dead_loop(converting):
    rig = converting()
    rig.hold(0.55, firmware="stop_timer")
    assert is_off(rig)
    rig.advance(1.5)
    assert rig.faults == {"balancer_fault"}


def test_a_stuck_bus_stops_both_converters_within_a_second(converting):
    rig = converting(adapter_v=24)
    rig.hold(1, i2c="stuck")
    assert is_off(rig) and not rig["buck_gate"]


@pytest.mark.parametrize(
    ("event", "fault", "within_s"),
    [
        ({"temperature_c": 65}, "discharge_hot", 2.5),
        ({"load_a": 6}, "overcurrent", 0.6),
        ({"ntc": "open"}, "thermistor", 2.5),
        ({"afe": "xready"}, "chip_fault", 0.3),
        ({"open_tap": 2}, "open_tap", 0.6),
        ({"force_mv": [0, 0, 2700, 0]}, "undervoltage", 0.6),
    ],
)
@pytest.mark.parametrize("base", [HIGH_CELL, LOW_CELL])
def test_it_stops_on_a_fault(converting, base, event, fault, within_s):
    rig = converting(base)
    rig.hold(within_s, **event)
    assert is_off(rig)
    rig.advance_until(5, fw_faults__has=fault)


@pytest.mark.parametrize("cell", [1, 2, 4])
def test_a_cell_that_changes_as_a_burst_starts_is_not_hidden_by_it(converting, cell):
    rig = converting(board={"tap_mohm": 20})
    while rig["flyback_gate"]:
        rig.advance(0.05)
    until_converting(rig)
    rig.hold(1.6, force_mv=[3500 * (number == cell) for number in range(1, 5)])
    assert rig.battery.read("cells")["cells_mv"][cell - 1] == pytest.approx(3500, abs=10)


def test_a_cell_that_collapses_under_it_does_not_saturate_the_transformer(converting):
    rig = converting(LOW_CELL)
    rig.advance(12)
    until_converting(rig)
    rig.hold(0.01, force_mv=[0, 0, 500, 0])
    assert not rig["flyback_gate"]


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        ({"flyback": "open"}, "no current"),
        ({"flyback_sense": "dead"}, "sense amplifier"),
        ({"flyback_sense": "high"}, "sense amplifier"),
    ],
)
def test_a_broken_converter_is_named_and_the_pack_works_on(converting, event, cause):
    rig = converting(LOW_CELL, load_a=0.5)
    rig.hold(2.5, **event)
    assert is_off(rig) and rig.fets == (1, 1)
    (fault,) = rig.battery.status().fault_details
    assert fault.name == "balancer_fault" and cause in fault.text


def test_a_blown_fuse_is_tried_three_times_and_then_latches(converting):
    rig = converting()
    rig.hold(90, flyback="open")
    selections = rig["flyback_selections"]
    rig.hold(60, flyback="ok")
    assert rig["flyback_selections"] == selections and len(rig.events("trip")) == 3
    rig.battery.reset_faults()
    until_converting(rig)


def test_switching_it_off_or_changing_the_cell_count_stops_it(converting):
    rig = converting({"pack": {"cells": 5, "soc_pct": [60, 60, 60, 60, 72]}})
    rig.battery.configure({"balancing": "off"})
    rig.advance(0.3)
    assert is_off(rig)
    rig.battery.configure({"balancing": "predictive"})
    until_converting(rig)
    rig.battery.configure({"cells": 4})
    rig.advance(0.3)
    assert is_off(rig)
