"""Weeks of simulated time. `make soak` runs these."""

import random

import pytest

from firmware.tests.rig import FIELD_PACK
from ubms.storage import layout

pytestmark = pytest.mark.soak

HOUR_S, DAY_S, TICK_WRAP_MS = 3600, 86_400, 2**30
CYCLE = (
    [{"adapter_v": 24}] * 2 + [{"adapter_v": 0}] * 3 + [{"load_a": 1.3}] * 3 + [{"load_a": 0}] * 4
)  # by hour
FAULTS = [
    ({"temperature_c": 63}, {"temperature_c": 25}),
    ({"temperature_c": -5}, {"temperature_c": 25}),
    ({"ntc": "open"}, {"ntc": "ok"}),
    ({"open_tap": 2}, {"open_tap": 0}),
    ({"i2c": "stuck"}, {"i2c": "ok"}),
    ({"i2c_error_rate": 0.1}, {"i2c_error_rate": 0}),
    ({"force_mv": [0, 4300, 0, 0]}, {"force_mv": [0] * 4}),
    ({"force_mv": [0, 0, 2700, 0]}, {"force_mv": [0] * 4}),
    ({"afe": "xready"}, {}),
    ({"afe": "reset"}, {}),
    ({"afe": "adc_off"}, {}),
]
CUTS = [({"mcu": "off"}, {"mcu": "on"}), ({"firmware": "exception"}, {}), ({"firmware": "stall"}, {})]


def test_two_weeks_of_cycling_with_faults_and_power_cuts(start):
    """The first day crosses the tick wrap and the last four have no resets, so that the heap could grow."""
    rng = random.Random(14)
    rig = start(
        board={"start_ticks_ms": TICK_WRAP_MS - 1000 * HOUR_S // 2},
        pack={"capacity_mah": [2450, 2500, 2550, 2500]},
        settings={"history_interval_s": 6},
        runtime="micropython",
        watch_high_mv=4260,
        watch_low_mv=2790,
    )
    totals_by_day, heap_by_day = [(0, 0)], []
    for hour in range(14 * 24):
        rig.hold(rng.uniform(10, 3000), **CYCLE[hour % len(CYCLE)])
        trouble = [({"ntc": "short"}, {"ntc": "ok"}), rng.choice(FAULTS)]  # one recurs, one is drawn
        if 24 <= hour < 10 * 24 and rng.random() < 0.15:
            torn_write = {"eeprom_cut_at_byte": rng.randint(1, 200)}, {"eeprom_cut_at_byte": 0, "mcu": "on"}
            trouble.append(rng.choice([*CUTS, torn_write, torn_write]))
        for cause, cure in trouble:
            rig.hold(rng.uniform(5, 40), **cause)
            rig.hold(30, **cure)
        rig.advance((hour + 1) * HOUR_S - rig.time_s)
        truth = rig.truth()
        assert truth["longest_outside_s"] < 5.5, f"in hour {hour}"  # the chip's longest delay
        if hour % 24 == 23:
            totals_by_day.append((truth["charged_mah"], truth["discharged_mah"]))
            heap_by_day.append(truth["heap_bytes"])

    rig.hold(HOUR_S, adapter_v=24)  # makes up for the time without power
    truth, days, short = rig.truth(), rig.battery.daily_history(), rig.battery.short_history(last=100)
    assert truth["reset_count"] > 15 and len(days) == 14 and not days.unreadable
    for day, before, after in zip(days, totals_by_day, totals_by_day[1:], strict=False):
        assert after[1] - before[1] > 4000, "the pack has stopped cycling"
        # A day of pack time slips against the twin's by the minutes without power, at the start of a charge.
        assert day.discharged_mah == pytest.approx(after[1] - before[1], rel=0.03)
    summed_mah = sum(day.charged_mah for day in days), sum(day.discharged_mah for day in days)
    assert summed_mah == pytest.approx(totals_by_day[-1], rel=0.02)
    assert short[-1].mean_ma == pytest.approx(1000 * truth["current_a"], abs=80)
    assert short[-1].soc_pct == pytest.approx(min(truth["soc_pct"]), abs=5)
    assert max(truth["eeprom_page_writes"]) / 14 <= 270
    assert heap_by_day[-1] - heap_by_day[-4] < 1000


def test_thirteen_days_from_just_before_the_tick_wrap(start):
    """The counter wraps a second time on the thirteenth day, in the middle of a charge."""
    rig = start(FIELD_PACK, board={"start_ticks_ms": TICK_WRAP_MS - 11_000}, adapter_v=24, warm_up_s=10)
    for wrap_s in (11, 11 + TICK_WRAP_MS / 1000):
        if wrap_s > DAY_S:
            rig.hold(wrap_s - 300 - rig.time_s, adapter_v=0)
            rig.hold(299, adapter_v=24)
        before = rig["fw_soc_pct"]
        rig.apply(force_mv=[0, 4300, 0, 0], temperature_c=25)
        assert rig.advance_until(3, check_s=0.05, fw_faults__has="overvoltage") > 1.7
        rig.hold(30, force_mv=[0] * 4)
        assert (rig["fw_charger"], rig["fw_soc_pct"]) == ("cc", pytest.approx(before, abs=1.5))
    rig.hold(13 * DAY_S - rig.time_s, adapter_v=0)
    assert rig.battery.clock().uptime_s == pytest.approx(rig.time_s, rel=30e-6)  # the crystal's tolerance
    assert rig["reset_count"] == 0


def test_the_same_setting_once_a_second_for_a_day_is_written_once(start):
    rig = start()
    for second in range(DAY_S):
        rig.battery.set_history_interval(600)
        rig.advance(max(0, 6 + second - rig.time_s))
    assert max(rig["eeprom_page_writes"][: layout.area("24LC256", "settings")[1]]) == 1
