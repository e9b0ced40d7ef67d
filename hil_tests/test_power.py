"""Charging and discharging. These need an adapter or a load, and say so when there is none."""

import statistics

import pytest

_LOAD_MA = 100
_SETTLE_S = 20


def usual_current_ma(statuses):
    return statistics.median(status.current_ma for status in statuses)  # the resistance test is an outlier


@pytest.fixture
def charging(rig):
    now = rig.require_healthy()
    if not rig.parts.buck:
        pytest.skip("needs a board with a charger")
    if (now.adapter_mv or 0) < rig.settings["adapter_min_mv"]:
        pytest.skip(f"needs an adapter of at least {rig.settings['adapter_min_mv'] / 1000:g} V")
    if (
        max(now.cells_mv) > rig.settings["charge_mv"] - 150
        or min(now.cells_mv) < rig.settings["precharge_mv"]
    ):
        pytest.skip("needs a pack that is neither nearly full nor flat")


@pytest.fixture
def load_ma(rig, battery):
    rig.require_healthy()
    battery.switch("charge", False)
    drawn_ma = -rig.watch(2)[-1].current_ma
    if drawn_ma < _LOAD_MA:
        pytest.skip(f"needs a steady load of at least {_LOAD_MA} mA")
    return drawn_ma


@pytest.mark.usefixtures("charging")
def test_the_charger_holds_its_current_and_stops_when_told(rig, battery):
    wanted_ma = max(min(rig.settings["charge_ma"], 1000) // 2, rig.settings["termination_ma"] + 1)
    rig.configure_or_skip(charge_ma=wanted_ma)
    near = pytest.approx(wanted_ma, rel=0.02, abs=5)
    rig.wait_for("constant current", lambda now: now.charger == "cc" and now.current_ma == near, _SETTLE_S)
    assert usual_current_ma(rig.watch(5)) == near

    battery.switch("charge", False)
    stopped = rig.wait_for("the charger to stop", lambda now: now.current_ma < 10, 2)
    assert stopped.charger in ("off", "paused")
    assert battery.diagnostics().buck_duty_pct == 0


def test_a_load_is_counted(rig, battery, load_ma):
    before = rig.promptly(battery.status, under_s=2)  # so that its totals belong to its uptime
    seen = rig.watch(12)
    after = rig.promptly(battery.status, under_s=2)
    drawn_mah = -usual_current_ma(seen) * (after.uptime_s - before.uptime_s) / 3600
    assert after.totals.discharged_mah - before.totals.discharged_mah == pytest.approx(
        drawn_mah, abs=1.3, rel=0.2
    )
    assert after.totals.charged_mah == before.totals.charged_mah
    assert after.reason in ("discharging", "low_charge")


def test_overcurrent(rig, battery, load_ma):
    """The front end's own comparator, set under the load."""
    trip_ma = load_ma * 3 // 4
    lowest_ma = -(-8_000_000 // rig.settings["shunt_uohm"])  # its lowest step is 8 mV
    if trip_ma < lowest_ma:
        pytest.skip(f"needs a load of at least {lowest_ma * 4 // 3 + 1} mA")
    rig.configure_or_skip(
        overcurrent_ma=trip_ma, short_circuit_ma=min(4 * trip_ma, rig.settings["short_circuit_ma"])
    )
    try:
        tripped = rig.wait_for("overcurrent", lambda now: now.faults and not now.discharge_fet, 3)
        assert tripped.faults == ["overcurrent"]
        assert abs(rig.watch(1)[-1].current_ma) < 20
    finally:
        rig.restore_settings()
        battery.reset_faults()
    rig.wait_for("the load to run again", lambda now: now.current_ma < -_LOAD_MA and not now.faults, 8)
