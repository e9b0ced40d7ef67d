"""The gauge on the twin's cells, and in the whole firmware."""

import ast
import math
from array import array
from itertools import pairwise
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bench._gauge_rig import Rig, capacity_on_the_board_mah
from firmware.tests.rig import FIELD_PACK
from ubms.control import cell_filter, cell_model
from ubms.control.gauge import Gauge
from ubms.control.preset_models import preset_model

CHEMISTRIES = ("nmc", "lfp", "lto")


def largest_step_permille(rig, since=0):
    return max(abs(after - before) for before, after in pairwise(rig.shown_permille[since:]))


def test_nothing_is_shown_before_the_first_voltages():
    gauge = Gauge(preset_model("nmc"), 15, 2500)
    gauge.update(None, 0, None, 250, [0] * 15)
    gauge.mark_full()
    assert (gauge.soc_permille, gauge.remaining_mah, gauge.cell_soc_permille[0]) == (None, None, None)
    for _ in range(4):
        gauge.update([3700] * 15, 0, None, 250, [0] * 15)
    assert gauge.soc_permille == pytest.approx(500, abs=30)
    assert len(gauge.dump()) <= 110


@pytest.mark.parametrize(("low", "high", "true_mah"), [(0.2, 0.8, 2000), (0.4, 1, 2900)])
def test_capacity_health_and_resistance_are_learnt_in_three_partial_cycles(low, high, true_mah):
    rig = Rig(capacities_mah=[true_mah], soc=high)
    assert not rig.gauge.capacity_known
    rig.cycle(3, low, high)
    assert rig.gauge.capacity_known
    assert rig.gauge.capacity_mah == pytest.approx(true_mah, rel=0.02)
    assert rig.gauge.health_permille == pytest.approx(min(true_mah / 2.5, 1000), abs=16)
    assert rig.gauge.cell_resistance_dmohm[0] == pytest.approx(
        rig.cells[0].resistance_1s_ohm() * 1e4, rel=0.15
    )


@pytest.mark.parametrize("chemistry", CHEMISTRIES)
def test_full_cycles_find_the_capacity_and_show_both_ends_without_a_jump(chemistry):
    rig = Rig(chemistry, [2100])
    rig.cycle(2, 0, 1)
    assert abs(rig.capacity_errors_pct()[0]) < 1.5
    assert rig.gauge.soc_permille == 1000
    since = len(rig.shown_permille)
    rig.discharge(1.25)
    rig.run(0, 3600)
    assert rig.gauge.soc_permille <= 5
    assert largest_step_permille(rig, since) <= 15


def test_each_cell_of_a_mismatched_pack_is_learnt_despite_a_converters_error():
    rig = Rig(capacities_mah=[2000, 2500, 2800])
    rig.balance_gain = 1.03
    for _ in range(2):
        for direction, move in ((-1, rig.charge), (1, rig.discharge)):
            rig.cells[0].tap_a = 0.2 * direction
            rig.pack.refresh()
            move(1.25)
            rig.cells[0].tap_a = 0
            rig.pack.refresh()
            rig.run(0, 1800)
    assert rig.capacity_errors_pct() == pytest.approx([0, 0, 0], abs=2)
    true_mah = [cell.soc * cell.capacity_as / 3.6 for cell in rig.cells]
    assert [rig.gauge.cell_charge_mah(k) for k in range(3)] == pytest.approx(true_mah, abs=40)


def test_the_pack_is_limited_by_its_lowest_and_its_highest_cell():
    rig = Rig(capacities_mah=[2500, 2500])
    rig.cells[0].rest_at(0.3)
    rig.cells[1].rest_at(0.8)
    rig.run(0, 60)
    assert rig.gauge.remaining_mah == pytest.approx(750, abs=40)
    assert rig.gauge.soc_permille == pytest.approx(600, abs=25)


@pytest.mark.parametrize("chemistry", ["nmc", "lfp"])
def test_an_offset_is_learnt_at_rest_and_a_real_drain_is_still_counted(chemistry):
    rig = Rig(chemistry, [3000], 0.6, 3000)
    rig.offset_ma = -3
    rig.run(0, 2 * 86_400)  # 5 points if it were counted
    assert rig.gauge.offset_ma == -3
    assert max(abs(permille - 600) for permille in rig.shown_permille) <= 30
    before = rig.gauge.soc_permille
    rig.run(-0.03, 43_200)
    assert before - rig.gauge.soc_permille == pytest.approx(120, abs=15)


def test_a_lower_charge_voltage_still_shows_100_while_the_cells_show_the_truth():
    rig = Rig()
    rig.full_v = 4.0
    rig.charge(1.25)
    rig.run(0, 7200)
    assert rig.gauge.soc_permille >= 995
    assert abs(rig.errors_pct[-1]) < 2


def test_a_trip_with_much_left_shows_0_and_creeps_back():
    rig = Rig(soc=0.7)
    rig.empty_v = 3.6
    rig.discharge(2.5)
    assert rig.gauge.soc_permille == 0
    rig.run(0, 1800)
    assert rig.gauge.soc_permille == pytest.approx(rig.cells[0].soc * 1000, abs=30)
    assert rig.gauge.capacity_mah == 2500


@pytest.mark.parametrize("seconds", [16, 300])
def test_a_false_voltage_does_not_rewrite_the_capacity(seconds):
    rig = Rig(capacities_mah=[2300], soc=1)
    rig.cycle(1, 0, 1)
    rig.run_to(-1.25, 0.4)
    rig.run(1.25, 600)
    for forced_v, duration_s in ((4.31, seconds), (0, 600)):
        rig.cells[0].forced_v = forced_v
        rig.pack.refresh()
        rig.run(1.25, duration_s)
    assert rig.gauge.capacity_mah == pytest.approx(2300, rel=0.02)
    assert abs(rig.errors_pct[-1]) < 3


def test_other_cells_are_followed_without_a_jump():
    rig = Rig(soc=0.8)
    rig.run(0, 600)
    rig.cells[0].rest_at(0.3)
    rig.run(0, 1200)
    assert rig.gauge.soc_permille == pytest.approx(300, abs=20)
    assert largest_step_permille(rig) <= 10
    assert rig.gauge.cell_capacity_mah == [2500]


def test_a_cell_that_leaks_at_rest_is_followed_within_the_presets_error():
    rig = Rig(capacities_mah=[2500, 2500], soc=0.9)
    rig.run(0, 3600)
    rig.cells[0].leak_a = 0.5
    rig.run(0, 7200)
    assert rig.gauge.cell_soc_permille == [pytest.approx(500, abs=150), pytest.approx(900, abs=20)]


def test_it_counts_while_voltages_are_unknown_and_grows_unsure_while_the_current_is():
    rig = Rig(soc=0.8)
    rig.run(0, 60)
    before = rig.gauge.soc_permille
    for _ in range(900):
        rig.step(-1.0, believable=False)
    assert before - rig.gauge.soc_permille == pytest.approx(200, abs=2)
    for _ in range(1800):
        rig.gauge.update([3800], None, None, 1000, [0])
    assert rig.gauge.cell_sigma_permille[0] > 300


def test_a_restart_keeps_the_charge_on_a_plateau_and_what_was_learnt():
    rig = Rig("lfp", [2100])
    rig.cycle(2, 0, 1)
    rig.run_to(-1.25, 0.45)
    rig.gauge.set_resistance([345])
    before = rig.gauge
    rig.restart()
    rig.run(0, 2)
    assert rig.gauge.soc_permille == pytest.approx(before.soc_permille, abs=3)
    assert rig.gauge.capacity_mah == pytest.approx(before.capacity_mah, abs=2)
    assert (rig.gauge.capacity_known, rig.gauge.cell_resistance_dmohm) == (True, [345])


def test_a_stored_charge_that_the_cells_contradict_is_dropped_and_the_capacity_kept():
    rig = Rig(capacities_mah=[2000], soc=1)
    rig.cycle(1, 0, 1)
    rig.restart()
    rig.cells[0].rest_at(0.3)
    rig.run(0, 2)
    assert rig.gauge.soc_permille == pytest.approx(300, abs=20)
    assert rig.gauge.cell_capacity_mah[0] == pytest.approx(2000, rel=0.03)


@pytest.mark.parametrize(
    "damage", [lambda blob: blob[:-1], lambda blob: b"\x02" + blob[1:], lambda blob: blob + blob[5:]]
)
def test_a_stored_state_of_another_shape_is_ignored(damage):
    stored = Gauge(preset_model("nmc"), 1, 2000).dump()
    gauge = Gauge(preset_model("nmc"), 1, 2500)
    gauge.restore(damage(stored))
    assert gauge.cell_capacity_mah == [2500]
    gauge.restore(stored)
    assert gauge.cell_capacity_mah == [2000]


PASSES = st.tuples(
    st.none() | st.lists(st.integers(0, 6000), min_size=2, max_size=2),
    st.none() | st.integers(-300_000, 300_000),
    st.none() | st.integers(-500, 1250),
    st.integers(0, 10_000) | st.just(3_600_000),
    st.lists(st.integers(-3000, 3000), min_size=2, max_size=2),
)


@given(
    st.sampled_from(CHEMISTRIES),
    st.sampled_from([50, 2500, 600_000]),
    st.binary(min_size=18, max_size=18),
    st.lists(PASSES, max_size=12),
)
def test_no_input_breaks_it(chemistry, capacity_mah, stored, passes):
    gauge = Gauge(preset_model(chemistry), 2, capacity_mah)
    gauge.restore(b"\x01" + stored)
    for number, inputs in enumerate(passes):
        for _ in range(12):
            gauge.update(*inputs)
        (gauge.mark_full, gauge.mark_empty, gauge.dump)[number % 3]()
        assert gauge.soc_permille is None or 0 <= gauge.soc_permille <= 1000
        assert 0 <= gauge.health_permille <= 1000
        assert math.isfinite(gauge.cell_charge_mah(0))
    assert len(gauge.dump()) == 19


class _RoundEveryOperation(ast.NodeTransformer):
    def visit_BinOp(self, node):
        return ast.Call(ast.Name("_single", ast.Load()), [self.generic_visit(node)], [])


def in_single_precision(module):
    """A copy of the module in which every float result is rounded to 24 bits, as on an MCU."""
    tree = _RoundEveryOperation().visit(ast.parse(Path(module.__file__).read_text()))
    copy = ModuleType(module.__name__)
    word = array("f", [0])

    def single(value):
        if type(value) is not float:
            return value
        word[0] = value
        return word[0]

    vars(copy).update(_single=single)
    exec(compile(ast.fix_missing_locations(tree), module.__file__, "exec"), vars(copy))
    vars(copy).update(exp=lambda x: single(math.exp(x)))
    return copy


@pytest.mark.parametrize("days", [0.5, pytest.param(30, marks=pytest.mark.soak)])
def test_single_precision_changes_nothing_and_keeps_the_covariance_positive(monkeypatch, days):
    """A long rest is the hard case: charge and bias become almost perfectly correlated."""

    def run(model):
        rig = Rig(capacities_mah=[2200], soc=0.8, model=model)
        rig.offset_ma = 2
        for _ in range(2):
            rig.cycle(1, 0.2, 0.8)
            rig.run(0, days * 43_200)
            covariance = np.reshape(rig.gauge._filters[0]._covariance, (7, 7)).astype(float)
            sigma = np.sqrt(np.diag(covariance))
            assert np.linalg.eigvalsh(covariance / np.outer(sigma, sigma)).min() > 0
        return rig

    double = run(preset_model("nmc"))
    monkeypatch.setattr("ubms.control.gauge.CellFilter", in_single_precision(cell_filter).CellFilter)
    single = run(in_single_precision(cell_model).CellModel(double.model._words))
    assert np.abs(np.subtract(single.shown_permille, double.shown_permille)).max() <= 2
    assert single.gauge.capacity_mah == pytest.approx(double.gauge.capacity_mah, abs=3)


def test_a_milliampere_is_counted_in_a_large_pack():
    gauge = Gauge(preset_model("nmc"), 1, 100_000)
    gauge.update([3900], 0, 250, 250, [0])
    before_mah = gauge.cell_charge_mah(0)
    for _ in range(9000):
        gauge.update(None, -1, 250, 4000, [0])
    assert before_mah - gauge.cell_charge_mah(0) == pytest.approx(10, rel=0.03)


def test_the_firmware_keeps_its_charge_through_a_restart_under_load(start):
    rig = start(pack={"soc_pct": 80}, load_a=2.5)
    rig.advance(600)
    rig.power_cycle()
    rig.advance(300)
    assert rig["fw_soc_pct"] == pytest.approx(rig["soc1_pct"], abs=2.5)


@pytest.mark.soak
def test_the_firmware_learns_capacity_in_three_partial_cycles():
    assert capacity_on_the_board_mah(2000) == pytest.approx([2000] * 4, rel=0.02)


@pytest.mark.soak
def test_the_firmware_rests_14_days_with_a_sensor_offset(start):
    rig = start(FIELD_PACK, pack={"soc_pct": 60}, current_offset_ma=-3)
    for _ in range(14 * 4):
        rig.advance(6 * 3600)
        assert rig["fw_soc_pct"] == pytest.approx(60, abs=3)
    before_pct = rig["fw_soc_pct"]
    rig.hold(86_400, load_a=0.03)
    assert before_pct - rig["fw_soc_pct"] == pytest.approx(24, abs=3)
