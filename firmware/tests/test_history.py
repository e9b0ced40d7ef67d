"""History, events, counters and time, through restarts and failing memory."""

import struct

import pytest

from ubms.storage import layout, records, settings
from ubms.storage.pages import MemoryPages, checksum
from ubms_host.boards import load_board
from ubms_host.link.payloads import Refused

FASTEST = {"history_interval_s": 6}
NOON_S = 1_800_014_400


def planted(fill):
    """A configured 24LC256, after `fill(pages)` has written to it."""
    values = settings.initial_values(load_board("pico")[0], "nmc", FASTEST)
    pages = MemoryPages(64, bytearray(layout.image_with_settings("24LC256", values)))
    fill(pages)
    return bytes(pages.image)


@pytest.mark.parametrize("eeprom", ["24LC256", "AT24C32"])
def test_short_records_agree_with_the_twin(start, eeprom):
    rig = start(board={"eeprom": eeprom}, settings={"history_interval_s": 20}, load_a=1, warm_up_s=45)
    rig.hold(5, load_a=3)
    rig.hold(32, load_a=1)
    *_, pulsed, last = history = rig.battery.short_history()
    assert [record.pack_time_s for record in history] == [20, 40, 60, 80]
    assert (pulsed.mean_ma, pulsed.peak_ma, last.mean_ma) == pytest.approx((-1500, -3000, -1000), rel=0.02)
    assert last.pack_mv == pytest.approx(1000 * sum(rig["cells_v"]), abs=10)
    assert (last.soc_pct, last.temperature_c) == pytest.approx(
        (rig["fw_soc_pct"], rig["temperature_c"]), abs=1
    )


def test_records_suit_a_large_pack(start):
    pack = {"cells": 15, "capacity_mah": 280_000, "resistance_mohm": 0.3, "soc_pct": 99}
    rig = start(board={"shunt_mohm": 0.5}, pack=pack, settings=FASTEST, load_a=150, warm_up_s=20)
    last = rig.battery.short_history()[-1]
    assert (last.mean_ma, last.pack_mv) == pytest.approx((-150_000, 1000 * sum(rig["cells_v"])), rel=0.005)


def test_time_without_power_is_a_gap_and_dates_are_never_invented(start):
    rig = start(settings=FASTEST, warm_up_s=20)
    rig.battery.set_date(NOON_S + rig.time_s)
    rig.power_cycle(off_s=3600, warm_up_s=20)  # no host sees this stretch
    rig.power_cycle(off_s=7200, warm_up_s=20)
    rig.battery.set_date(NOON_S + rig.time_s)
    history = rig.battery.short_history()
    assert [record.after_gap for record in history] == [True, False, False] * 3
    seconds = [record.time and record.time.timestamp() - NOON_S for record in history]
    assert seconds[3:6] == [None] * 3
    assert seconds[:3] + seconds[6:] == pytest.approx([6, 12, 18, 10_846, 10_852, 10_858], abs=2.5)
    times_s = [record.pack_time_s for record in history]
    assert times_s == sorted(set(times_s)) and times_s[-1] < 62


def test_counters_and_charge_survive_a_restart(start):
    rig = start(pack={"model": "lfp", "soc_pct": 100}, settings={"preset": "lfp"}, load_a=3, warm_up_s=1000)
    rig.hold(10, load_a=0)
    before = rig.battery.status()
    rig.power_cycle(off_s=600)
    after = rig.battery.status()
    assert (after.totals, after.extremes, after.cycles) == (before.totals, before.extremes, 0.3)
    assert after.soc_pct == pytest.approx(rig["soc1_pct"], abs=2)  # which LFP's voltage could not tell


def test_cleared_counters_stay_cleared_and_the_day_keeps_its_charge(start):
    rig = start(settings={"history_interval_s": 3600}, pack={"soc_pct": 60}, load_a=2, warm_up_s=900)
    rig.hold(10, load_a=0)
    assert rig.battery.status().deep_discharges.under_50 == 1
    rig.battery.write("clear_counters", b"zero")
    rig.power_cycle()
    status = rig.battery.status()
    assert (status.totals.discharged_mah, status.cycles, status.deep_discharges.under_50) == (0, 0, 0)
    assert status.extremes.peak_discharge_ma == 0
    rig.advance(86_400)
    assert rig.battery.daily_history()[0].discharged_mah == pytest.approx(rig["discharged_mah"], abs=3)
    assert [event.kind for event in rig.battery.events()].count("cleared") == 1


def test_a_wrong_cell_count_leaves_no_mark_on_the_counters(start):
    rig = start(pack={"soc_pct": 60})
    for cells in (5, 4):
        rig.battery.configure(cells=cells)
        rig.advance(20)
    status = rig.battery.status()
    assert status.extremes.min_cell_mv == pytest.approx(1000 * min(rig["cells_v"]), abs=10)
    assert (status.deep_discharges.under_50, status.deep_discharges.to_0) == (0, 0)


def test_a_switch_is_stored_even_when_the_gauge_has_used_up_its_writes(start):
    rig = start(pack={"capacity_mah": 200, "soc_pct": 90})
    for load_a in (3, -3) * 2:
        rig.hold(150, load_a=load_a)
    rig.battery.switch("discharge", False)
    rig.power_cycle()
    assert not rig.battery.status().discharge_switch


def test_a_stored_charge_that_the_cells_contradict_is_dropped(start):
    rig = start(pack={"soc_pct": 90}, load_a=1, warm_up_s=200)
    rig.hold(5, mcu="off", load_a=0, soc_pct=30)
    rig.hold(10, mcu="on")
    assert rig["fw_soc_pct"] == pytest.approx(30, abs=6)


def test_changes_of_settings_are_logged_with_old_and_new(start):
    rig = start()
    rig.battery.configure(charge_ma=1000, charge_min_c=-5)
    rig.advance(1)
    logged = [(event.name, event.value, event.limit) for event in rig.events("setting")]
    assert logged == [("charge_ma", 1000, 2500), ("charge_min_c", -5, 0)]


def test_a_recurring_fault_cannot_flush_the_log(start):
    rig = start()
    rig.hold(5, ntc="open")
    rig.hold(8, ntc="ok")
    for _ in range(150):
        rig.hold(5, temperature_c=50)
        rig.hold(5, temperature_c=25)
    trips = rig.events("trip")
    assert trips[0].name == "thermistor" and len(trips) <= 12
    assert sum(1 + event.skipped for event in trips[1:]) == 128


def test_the_trip_that_keeps_the_pack_off_is_logged_however_often_it_came_before(start):
    rig = start()
    for _ in range(12):
        rig.hold(5, temperature_c=50)
        rig.hold(5, temperature_c=25)
    rig.hold(70, temperature_c=50)
    last = rig.events()[-1]
    assert (last.kind, last.name, last.skipped) == ("trip", "charge_hot", 4)
    rig.hold(6, temperature_c=25)
    assert rig.events()[-1].kind == "release"


def test_a_board_that_keeps_restarting_cannot_flush_the_log(start):
    rig = start(temperature_c=50)
    for _ in range(70):
        rig.power_cycle(0.1, 1.5)
    rig.advance(3)
    assert len(rig.events("reset")) == 8 and rig.events("trip")[0].name == "charge_hot"


def test_a_power_cut_at_each_byte_of_a_record_loses_at_most_that_record(start):
    rig = start(settings=FASTEST, warm_up_s=26)
    held = [record.pack_time_s for record in rig.battery.short_history()]
    for cut in range(1, 64, 3):
        rig.hold(7, eeprom_cut_at_byte=cut)
        rig.hold(8, eeprom_cut_at_byte=0, mcu="reset")
        history = rig.battery.short_history()
        times_s = [record.pack_time_s for record in history]
        assert times_s[: len(held)] == held and times_s == sorted(set(times_s)) and not history.unreadable
        held = times_s


@pytest.mark.parametrize("condition", ["absent", "protected", "failing"])
def test_a_failing_eeprom_is_reported_and_the_pack_stays_protected(start, condition):
    rig = start(settings=FASTEST, load_a=1)
    rig.hold(400, eeprom=condition)
    assert (rig.battery.status().faults, rig["current_a"]) == (["storage"], -1)
    with pytest.raises(Refused):
        rig.battery.configure(charge_ma=1000)
    assert rig.battery.settings().values["charge_ma"] == 2500
    rig.apply(temperature_c=65)
    rig.advance_until(5, discharge_fet=0)
    assert rig.battery.diagnostics().worst_pass_ms < 100 and rig["reset_count"] == 0


def test_an_eeprom_that_is_silent_at_boot_is_waited_for_and_not_overwritten(start):
    rig = start(temperature_c=50)
    rig.hold(6, temperature_c=25)
    before = rig.events()
    rig.hold(20, eeprom="absent", mcu="reset")
    assert (rig.battery.status().reason, rig.faults, rig.fets) == ("no_storage", {"storage"}, (0, 0))
    rig.apply(eeprom="ok")
    rig.advance_until(8, fw_faults="", discharge_fet=1)
    rig.advance(3)
    after = rig.events()
    assert after[:3] == before and [event.name for event in after[3:]] == ["power_on", "storage", "storage"]


def test_what_a_later_release_stored_is_named_and_left_alone(start):
    def fill(pages):
        content = bytes((2, 9, 3, 0)) + b"new"
        pages.write(4, content + checksum(4, content, 4))

    image = planted(fill)
    rig = start(image=image, warm_up_s=20)
    assert "newer format" in rig.battery.status().fault_details[0].text and rig.fets == (0, 0)
    with pytest.raises(Refused):
        rig.battery.preset("nmc")
    assert rig.eeprom_image() == image


def test_record_numbers_roll_over(start):
    def fill(pages):
        ring = layout.ring(pages, "24LC256", "short_history")
        ring.next_number = ring.wrap - 5 - 1027
        for time_s in range(1, 1028):
            ring.append(records.pack_short(time_s, 15_000, 0, 0, 500, 250, 0, False))

    rig = start(image=planted(fill), warm_up_s=123)
    rig.power_cycle(warm_up_s=8)
    times_s = [record.pack_time_s for record in rig.battery.short_history(last=30)]
    assert times_s == [*range(1019, 1028), *range(1034, 1034 + 120, 6), 1155]


@pytest.mark.parametrize("start_mah", [65_530, 2**31 // 3600 - 5, 2**30 - 5])
def test_lifetime_totals_cross_powers_of_two_without_falling(start, start_mah):
    def fill(pages):
        unseen = [-0x8000] * 4
        counters = struct.pack("<IIHIIHII4HBhhhhii", 0, 0, 0, start_mah, *[0] * 9, *unseen, 0, 0)
        day = struct.pack("<IIIIhhI", 0, 0, start_mah, 0, *unseen[:2], 0)
        for _ in layout.slots(pages, "24LC256", "state").save(bytes(4) + counters + day):
            pass

    rig = start(image=planted(fill), load_a=3, warm_up_s=27)
    rig.hold(8, load_a=0)
    rig.power_cycle()
    assert rig.battery.status().totals.discharged_mah - start_mah == pytest.approx(
        rig["discharged_mah"], abs=1.2
    )


def test_a_day_goes_on_through_a_restart_and_agrees_with_the_twin(start):
    rig = start(settings={"history_interval_s": 3600}, pack={"soc_pct": 60}, load_a=2, warm_up_s=900)
    rig.hold(300, load_a=-1, temperature_c=10)
    rig.hold(60, load_a=0, temperature_c=50)
    rig.power_cycle(off_s=1000)
    rig.hold(86_400, temperature_c=20)
    (day,) = rig.battery.daily_history()
    truth = rig.truth()
    assert (day.charged_mah, day.discharged_mah) == pytest.approx(
        (truth["charged_mah"], truth["discharged_mah"]), abs=3
    )
    assert (day.peak_discharge_ma, day.min_c, day.max_c) == pytest.approx((2000, 10, 50), rel=0.01, abs=1)
    assert (day.faults, day.after_gap) == (["charge_hot"], True)
