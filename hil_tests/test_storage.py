"""Settings and history, across a restart."""

import pytest

from ubms_host import Refused


def test_bad_settings_are_refused_with_their_reason(rig, battery):
    with pytest.raises(Refused, match=r"ov_release_mv must be at most .* ov_trip_mv"):
        battery.configure(peak_s=1, ov_release_mv=min(rig.settings["ov_trip_mv"], 4450))
    assert battery.settings().values == rig.settings


def test_settings_switches_and_charge_survive_a_restart(rig, battery, given_port):
    changes = {"charge_ma": rig.settings["charge_ma"] - 1, "charge_max_c": rig.settings["charge_max_c"] - 1}
    rig.require_healthy()
    rig.configure_or_skip(**changes)
    battery.switch("charge", False)
    # Longer than a restart keeps the host away, which in the simulator's fast time is 16 s or more.
    least_s = 10 if given_port else 60
    rig.wait_for("some uptime", lambda now: now.uptime_s > least_s, least_s + 2)
    before = battery.status()
    after = rig.restart()
    assert after.uptime_s < before.uptime_s
    assert battery.settings().values == rig.settings | changes
    if rig.parts.eeprom_kib:
        assert battery.status().cell_soc_pct == pytest.approx(before.cell_soc_pct, abs=2)
        assert not after.charge_switch
        assert after.pack_time_s >= before.pack_time_s
        assert battery.status().reset_cause == "command"


def test_the_short_history_records_the_pack(rig, battery):
    rig.require_eeprom()
    start = rig.require_healthy()
    battery.configure(history_interval_s=6)
    now = rig.watch(14)[-1]
    older, newer = battery.short_history(last=2)
    assert start.pack_time_s <= older.pack_time_s < newer.pack_time_s <= battery.clock().pack_time_s
    assert newer.pack_time_s - older.pack_time_s == 6
    assert newer.pack_mv == pytest.approx(now.pack_mv, rel=0.05)
    assert newer.soc_pct == pytest.approx(now.soc_pct, abs=2)
    assert newer.temperature_c == pytest.approx(now.temperature_c, abs=2)
    assert newer.time is not None and not newer.after_gap
    assert battery.short_history(after=older.number)[0] == newer


def test_every_log_downloads_whole_and_in_order(rig, battery):
    rig.require_eeprom()
    for download in (battery.short_history, battery.daily_history, battery.events):
        records = download()
        times_s = [record.pack_time_s for record in records]
        assert times_s == sorted(times_s)
        assert records.unreadable <= 4  # a full log drops its oldest page when it grows
    assert "reset" in {event.kind for event in records} or len(records) > 20
