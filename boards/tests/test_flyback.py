"""The twin's flyback against the table in Valda's thesis, against physics, and against misuse."""

from itertools import product

import pytest

from sim.errors import Violation
from sim.flyback_circuit import PRIMARY_OHM, SECONDARY_OHM, Period, ramp_time_s
from sim.twin import Twin
from ubms_host.sim import load_scenario

PEAK_A = 6
# Ten cells at 3.0 to 4.2 V: the least and the most of each.
PUBLISHED = {
    "draining": {
        "primary_a": (2.43, 2.70),
        "secondary_a": (0.18, 0.31),
        "net_a": (2.12, 2.52),
        "khz": (114, 162),
        "primary_us": (5.18, 7.39),
        "secondary_us": (0.99, 1.38),
    },
    "filling": {
        "primary_a": (2.31, 2.54),
        "secondary_a": (0.20, 0.33),
        "net_a": (1.98, 2.34),
        "khz": (126, 175),
        "primary_us": (4.74, 6.52),
        "secondary_us": (0.99, 1.39),
    },
}


def boundary_times_s(draining, cell_v, pack_v):
    sides = [(cell_v, PRIMARY_OHM), (pack_v / 2, SECONDARY_OHM)]
    (giver_v, giver_ohm), (taker_v, taker_ohm) = sides if draining else sides[::-1]
    return ramp_time_s(0, PEAK_A, giver_v, giver_ohm), ramp_time_s(PEAK_A, 0, -taker_v, taker_ohm)


def at_boundary(draining, cell_v, pack_v):
    rise_s, fall_s = boundary_times_s(draining, cell_v, pack_v)
    period = Period(draining, cell_v, pack_v, rise_s + fall_s, rise_s, rise_s + 0.98 * fall_s)
    primary_a, referred_a = period.conducted_a if draining else period.conducted_a[::-1]
    primary_s, secondary_s = (rise_s, fall_s) if draining else (fall_s, rise_s)
    return {
        "primary_a": primary_a,
        "secondary_a": referred_a / 2,
        "net_a": primary_a - referred_a / 2,
        "khz": 1e-3 / (rise_s + fall_s),
        "primary_us": primary_s * 1e6,
        "secondary_us": secondary_s * 1e6,
    }


def efficiency(draining, rectified=0.95, cell_v=3.7, pack_v=14.8):
    """`rectified` is the share of the fall for which the rectifier is on."""
    rise_s, fall_s = boundary_times_s(draining, cell_v, pack_v)
    period = Period(draining, cell_v, pack_v, 2 * (rise_s + fall_s), rise_s, rise_s + rectified * fall_s)
    cell_w, pack_w = period.primary_a * cell_v, period.secondary_a * pack_v
    return -pack_w / cell_w if draining else -cell_w / pack_w


@pytest.mark.parametrize("direction", PUBLISHED)
def test_boundary_conduction_gives_the_published_table(direction):
    corners = [
        at_boundary(direction == "draining", cell_v, cell_v + 9 * others_v)
        for cell_v, others_v in product((3.0, 4.2), repeat=2)
    ]
    for name, published in PUBLISHED[direction].items():
        values = [corner[name] for corner in corners]
        assert (min(values), max(values)) == pytest.approx(published, rel=0.03), name


@pytest.mark.parametrize("draining", [True, False])
def test_switching_and_diodes_cost_more_than_conduction_alone(draining):
    figures = at_boundary(draining, 3.7, 14.8)
    cell_w, pack_w = figures["primary_a"] * 3.7, figures["secondary_a"] * 14.8
    conduction = min(cell_w, pack_w) / max(cell_w, pack_w)
    assert 0.90 < conduction < 0.94
    assert conduction - 0.05 < efficiency(draining) < conduction - 0.015
    assert efficiency(draining, rectified=0) < efficiency(draining) - 0.03  # the body diode alone
    assert efficiency(draining, rectified=1.5) < efficiency(draining) - 0.01  # energy goes back and forth


def test_the_current_goes_with_the_square_of_a_short_pulse():
    # V t² / 2 L T, while the winding's resistance hardly matters.
    assert Period(True, 3.7, 14.8, 8e-6, 1e-6, 0).primary_a == pytest.approx(-3.7e-12 / 55.36e-12, rel=0.02)


def test_a_transformer_that_cannot_empty_runs_up_to_its_volt_second_balance():
    period = Period(True, 3.7, 14.8, 8e-6, 6.4e-6, 7.9e-6)
    mean_a = (0.8 * 3.7 - 0.2 * 7.4) / (0.8 * 0.062 + 0.2 * 0.025)
    assert period.continuous
    assert period.primary_a == pytest.approx(-0.8 * mean_a, rel=0.03)


@pytest.fixture
def twin():
    return Twin(load_scenario({"board": {"tap_mohm": 50}}).setup)


def wait(twin, milliseconds):
    twin.clock.run_to(twin.clock.now_us + 1000 * milliseconds)


def run(twin, cell=2, filling=False, drive=0.5, window=0.7, ticks=20):
    twin.flyback.select(cell, cell % 2 == 0, filling)
    wait(twin, 25)
    twin.flyback.set_gates(drive, window, 115_000)
    for _ in range(ticks):
        twin.clock.run_to(twin.clock.now_us + 200)
        twin.flyback.step(200)


def test_its_current_shows_in_the_readings_of_the_cell_and_its_neighbours(twin):
    before_v = twin.sensors.cell_volts(0, 250_000)
    run(twin)
    primary_a, secondary_a = twin.flyback.primary_a, twin.flyback.secondary_a
    wait(twin, 300)
    after_v = twin.sensors.cell_volts(twin.clock.now_us, 250_000)
    changes_v = [after - before for after, before in zip(after_v, before_v, strict=True)]
    assert primary_a < -1 and secondary_a > 0.2
    assert changes_v[0] - changes_v[3] == pytest.approx(-0.05 * primary_a, abs=0.001)  # one shared tap
    assert changes_v[1] - changes_v[3] == pytest.approx((0.1 + 0.03) * primary_a, abs=0.003)


def test_an_input_that_was_converted_before_the_stop_still_shows_the_current(twin):
    run(twin)
    wait(twin, 300)
    twin.flyback.set_gates(0, 0, 115_000)
    wait(twin, 100)
    soon_v = twin.sensors.cell_volts(twin.clock.now_us, 250_000)[1]
    wait(twin, 200)
    assert twin.sensors.cell_volts(twin.clock.now_us, 250_000)[1] - soon_v > 0.1


def change_cells_at_once(twin):
    twin.flyback.select(1, False, False)
    wait(twin, 50)
    twin.flyback.select(0, False, False)
    wait(twin, 10)
    twin.flyback.select(3, False, False)


def release_under_current(twin):
    run(twin)
    twin.flyback.select(0, False, False)


def convert_too_soon(twin):
    twin.flyback.select(1, False, False)
    wait(twin, 5)
    twin.flyback.set_gates(0.3, 0, 115_000)


def fill_an_open_circuit(twin):
    twin.flyback.failure = "open"
    run(twin, filling=True, drive=0.2, window=0.5, ticks=5100)


@pytest.mark.parametrize(
    ("name", "misuse"),
    [
        ("multiplexer_short", change_cells_at_once),
        ("multiplexer_no_cell", lambda twin: twin.flyback.select(5, False, False)),
        ("flyback_reversed", lambda twin: twin.flyback.select(2, False, False)),
        ("flyback_switched_live", release_under_current),
        ("flyback_unconnected", convert_too_soon),
        ("flyback_shoot_through", lambda twin: run(twin, window=0.999)),
        ("transformer_saturated", lambda twin: run(twin, filling=True, drive=0.6, window=0.9)),
        ("transformer_saturated", lambda twin: run(twin, drive=0, window=0.9)),
        ("flyback_open_primary", fill_an_open_circuit),
    ],
)
def test_misuse_ends_the_run(twin, name, misuse):
    with pytest.raises(Violation) as caught:
        misuse(twin)
    assert caught.value.name == name
