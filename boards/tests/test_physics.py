"""Cells, FETs, adapter and buck against closed-form answers."""

import math
import statistics
from itertools import pairwise

import pytest
from pytest import approx

from boards.tests.support import Rig
from sim.adc import Adc
from sim.chemistry import chemistry_for
from sim.errors import Violation
from sim.noise import Noise

HUGE = {"capacity_mah": 2_000_000}  # neither its charge nor its temperature moves


@pytest.mark.parametrize(
    ("model", "nominal_v", "full_v"), [("nmc", 3.7, 4.2), ("lfp", 3.25, 3.6), ("lto", 2.3, 2.7)]
)
def test_curves_rise_and_run_away_beyond_their_ends(model, nominal_v, full_v):
    chemistry = chemistry_for(model)
    assert all(low < high for low, high in pairwise(chemistry.volts))
    assert chemistry.soc_at(full_v) == approx(1, abs=0.005)
    assert chemistry.soc_at(full_v + 0.4) < 1.06
    assert -0.05 < chemistry.soc_at(1.0) < 0
    volts = [Rig({"model": model, "soc_pct": pct}).volts() for pct in range(5, 100, 10)]
    assert statistics.fmean(volts) == approx(nominal_v, abs=0.06)


def test_charge_and_energy_add_up():
    rig = Rig({"capacity_mah": [2000, 2500, 3000, 2500]}).close_fets()
    rig.apply(load_a=1, leak_ma=[0, 0, 0, 100])
    rig.wait(900)
    assert [100 * cell.soc for cell in rig.cells] == approx([37.5, 40, 41.67, 39], abs=0.01)
    totals = rig.circuit.records.summary()
    assert totals["discharged_mah"] == approx(250, abs=0.01)
    assert totals["discharged_wh"] == approx(0.25 * 4 * 3.62, rel=0.01)


def test_resistance_after_one_second_and_in_the_steady_state():
    rig = Rig(HUGE).close_fets()
    rest_v, promised_ohm = rig.volts(), rig.cells[0].resistance_1s_ohm()
    rig.apply(load_a=1)
    rig.wait(1)
    assert rest_v - rig.volts() == approx(promised_ohm, rel=0.002)
    rig.wait(1800)
    assert rest_v - rig.volts() == approx(0.060, rel=0.01)


def test_cold_and_empty_cells_resist_more():
    warm, cold, empty = (
        Rig(pack).cells[0].resistance_1s_ohm() for pack in ({}, {"temperature_c": 0}, {"soc_pct": 2})
    )
    assert 1.7 < cold / warm < 3 and 1.2 < empty / warm < 2


def test_lfp_rests_higher_after_a_charge_than_after_a_discharge():
    rested_v = []
    for start_pct, load_a in ((30, -5), (70, 5)):
        rig = Rig({"model": "lfp", "soc_pct": start_pct, "resistance_mohm": 10}).close_fets()
        rig.apply(load_a=load_a)
        rig.wait(360)
        rig.apply(load_a=0)
        rig.wait(1500)
        rested_v.append(rig.volts())
    assert 0.015 < rested_v[0] - rested_v[1] < 0.04


def test_the_heater_needs_the_adapter_and_the_fan_cools():
    rig = Rig()
    rig.twin.switch_heater(True)
    rig.wait(60)
    assert rig.twin.pack.temperature_c() == approx(25, abs=0.001)
    rig.apply(adapter_v=24)
    rig.wait(60)
    assert rig.twin.pack.temperature_c() == approx(25 + 10 * 60 / (4 * 45), abs=0.25)

    left_k = []
    for fan_on in (False, True):
        rig = Rig({"temperature_c": 45})
        rig.apply(ambient_c=25)
        rig.twin.pack.fan_on = fan_on
        rig.wait(300)
        left_k.append(rig.twin.pack.temperature_c() - 25)
    assert math.log(20 / left_k[1]) == approx(3 * math.log(20 / left_k[0]), rel=0.01)


@pytest.mark.parametrize(("fets", "out_a", "in_a"), [(0, 0, 0), (1, 0, 1), (2, -1, 0), (3, -1, 1)])
def test_an_open_fet_blocks_one_direction(fets, out_a, in_a):
    rig = Rig()
    rig.write(0x05, fets)
    for load_a, expected_a in ((1, out_a), (-1, in_a)):
        rig.apply(load_a=load_a)
        rig.wait(1)
        assert rig.circuit.current_a == expected_a
    assert rig.circuit.records.body_diode_s == approx(1 if fets in (1, 2) else 0)


def test_failed_fets_ignore_their_gates():
    rig = Rig()
    rig.apply(load_a=1, discharge_fet="short")
    assert rig.circuit.current_a == -1
    rig.close_fets().apply(load_a=-1, charge_fet="open")
    assert rig.circuit.current_a == 0


def test_an_outside_charger_holds_its_voltage():
    rig = Rig({"soc_pct": 85}).close_fets()
    rig.apply(load_a=-2.5, load_max_v=16.8)
    rig.wait(1200)
    current_a = rig.circuit.current_a
    assert 0 < current_a < 0.5
    assert 4 * rig.volts() + current_a * 0.023 == approx(16.8, abs=0.001)


def test_time_outside_the_watched_limits_counts_only_with_the_fet_on():
    rig = Rig().close_fets()
    rig.apply(watch_high_mv=4250, force_mv=[0, 4300, 0, 0])
    rig.wait(3)
    rig.write(0x05, 0x02)
    rig.wait(10)
    assert rig.circuit.records.longest_outside_s == approx(3, abs=0.01)


def test_converter_current_in_the_taps_shifts_three_readings():
    rig = Rig(tap_mohm=50)
    rig.cells[1].tap_a = 1.0
    assert [rig.twin.pack.tap_drop_v(index) for index in range(4)] == approx([-0.05, 0.1, -0.05, 0])


def open_loop(duty, fets=3, **event):
    rig = Rig().close_fets()
    rig.write(0x05, fets)
    rig.apply(force_mv=4000, adapter_v=24, **event)
    rig.wait(0.05)
    rig.twin.buck.gate = duty
    for _ in range(500):
        rig.twin.buck.look_at_terminals()
        rig.circuit.feed(rig.twin.buck.step(200))
    return rig


def switched_mean_a(duty):
    """The same circuit, switched in steps of 1/400 period instead of averaged."""
    current_a, mean_a, step_s = 0.0, 0.0, 1 / 39_060 / 400
    for _ in range(200):
        input_v, mean_a = 24 - 0.08 * duty * mean_a, 0.0
        for step in range(400):
            node_v = input_v if step < round(duty * 400) else -0.4
            current_a = max(0.0, current_a + (node_v - 0.35 - 16 - 0.173 * current_a) * step_s / 100e-6)
            mean_a += current_a / 400
    return mean_a


@pytest.mark.parametrize("duty", [0.2, 0.5, 0.66, 0.70, 0.71])
def test_the_averaged_buck_agrees_with_a_switched_one(duty):
    assert open_loop(duty).circuit.current_a == approx(switched_mean_a(duty), rel=0.03)


def test_a_weak_adapter_sags_until_its_limit_is_met():
    rig = open_loop(0.9, adapter_limit_a=1)
    assert 0.9 * rig.circuit.current_a == approx(1, rel=0.01)
    assert rig.twin.adapter.volts == approx(16.6 / 0.9, rel=0.01)


def test_the_load_takes_the_bucks_current_first():
    rig = open_loop(0.71, load_a=1)
    assert rig.circuit.current_a == approx(rig.twin.buck.current_a - 1, abs=0.001)


@pytest.mark.parametrize(("duty", "buck_a", "pack_a"), [(0.3, 1.14, 0), (0.6, 2, 0), (0.745, 3.56, 1.56)])
def test_a_cut_off_load_must_be_fed_before_the_pack_charges(duty, buck_a, pack_a):
    """By Ohm's law: the load is 5.6 Ω up to its 2 A, and the pack lies behind a body diode."""
    rig = open_loop(duty, fets=1, load_a=2)
    assert (rig.twin.buck.current_a, rig.circuit.current_a) == approx((buck_a, pack_a), abs=0.06)


def test_a_saturated_inductor_ends_the_run():
    with pytest.raises(Violation, match="inductor_saturated"):
        open_loop(1.0, adapter_limit_a=30)


def test_the_adc_has_wide_codes_and_about_nine_effective_bits():
    adc = Adc(Noise(1, "adc"))
    volts = [step * 3.28 / 20_000 for step in range(20_000)]
    codes = [adc.read_u16(each, False) >> 4 for each in volts]
    assert codes.count(1536) > 7 * codes.count(1500)
    noisy = [adc.read_u16(each, True) / 16 for each in volts]
    slope, intercept = statistics.linear_regression(volts, noisy)
    error = statistics.pstdev(
        code - slope * each - intercept for each, code in zip(volts, noisy, strict=True)
    )
    assert slope == approx(4096 / 3.3, rel=0.002)
    assert 12 - math.log2(error * math.sqrt(12)) == approx(8.7, abs=0.2)


def test_neighbouring_seeds_give_unrelated_noise():
    firsts = [Noise(seed, "afe").fraction() for seed in range(500)]
    assert statistics.fmean(firsts) == approx(0.5, abs=0.05)
    assert abs(statistics.correlation(firsts[:-1], firsts[1:])) < 0.15
