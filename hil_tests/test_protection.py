"""Trips, provoked by moving a limit past the present reading. No limit is ever widened."""

import pytest

_MARGIN_MV, _MARGIN_C = 120, 5


def past_the_highest_cell(rig, now):
    trip_mv = max(now.cells_mv) - _MARGIN_MV - max(now.current_ma, 0) // 8
    wanted = {
        "ov_trip_mv": trip_mv,
        "ov_release_mv": trip_mv - 20,
        "charge_mv": trip_mv - 20,
        "precharge_mv": trip_mv - 120,
    }
    return {name: min(value, rig.settings[name]) for name, value in wanted.items()}


def past_the_lowest_cell(rig, now):
    # LFP cells rest close under their overvoltage release, which the trip has to stay below.
    trip_mv = min(min(now.cells_mv) + _MARGIN_MV, rig.settings["ov_release_mv"] - 20)
    if trip_mv < min(now.cells_mv) + _MARGIN_MV // 2:
        pytest.skip("needs a pack that is less full")
    return {
        "uv_trip_mv": trip_mv,
        "uv_release_mv": max(trip_mv + 20, rig.settings["uv_release_mv"]),
        "ship_margin_mv": 0,  # or a run that is cut short could end in SHIP mode
    }


def past_the_temperature(name, side):
    return lambda rig, now: {name: round(now.temperature_c) + side * _MARGIN_C}


# The fault, the FET that it opens, its bit in the reference design's read, and how to provoke it.
TRIPS = [
    ("overvoltage", "charge", 0x04, past_the_highest_cell),
    ("undervoltage", "discharge", 0x08, past_the_lowest_cell),
    ("charge_cold", "charge", 0x10, past_the_temperature("charge_min_c", +1)),
    ("charge_hot", "charge", 0x20, past_the_temperature("charge_max_c", -1)),
    ("discharge_cold", "discharge", 0x10, past_the_temperature("discharge_min_c", +1)),
    ("discharge_hot", "discharge", 0x20, past_the_temperature("discharge_max_c", -1)),
]


def blocked(status, path):
    """The FET is off, or conducts only the other way, to spare its body diode."""
    other_way = status.current_ma < 0 if path == "charge" else status.current_ma > 0
    return getattr(status, f"{path}_limit_ma") == 0 and (getattr(status, f"{path}_fet") is False or other_way)


@pytest.mark.parametrize(("fault", "path", "bit", "provoke"), TRIPS, ids=[trip[0] for trip in TRIPS])
def test_trip_and_release(rig, battery, fault, path, bit, provoke):
    rig.require_healthy()
    if rig.parts.buck:  # so that the charger does not move the cells across the new limit
        battery.switch("charge", path == "charge")
    rig.configure_or_skip(**provoke(rig, battery.status(full=False)))
    tripped = rig.wait_for(fault, lambda now: fault in now.faults and blocked(now, path), 8)
    assert tripped.mode == "fault" and tripped.faults == [fault]
    (detail,) = tripped.fault_details
    assert (detail.value > detail.limit) == fault.endswith(("overvoltage", "hot"))
    assert (detail.cell is not None) == fault.endswith("voltage")
    assert battery.read("protections")["mask"] & bit

    battery.reset_faults()
    battery.switch(path, True)
    assert blocked(battery.status(full=False), path), "a command overrode the protection"

    rig.restore_settings()
    rig.wait_for("the release", lambda now: not now.faults and getattr(now, f"{path}_fet"), 8)
    if rig.parts.eeprom_kib:
        logged = [event.kind for event in battery.events(last=24) if event.name == fault]
        if not logged and any(event.skipped for event in battery.events()):
            pytest.skip("it tripped and released, but the event log thins out events that recur")
        assert logged[-2:] == ["trip", "release"]


@pytest.mark.parametrize("path", ["charge", "discharge"])
def test_switch(rig, battery, path):
    rig.require_healthy()
    battery.switch(path, False)
    rig.wait_for(f"{path} off", lambda now: blocked(now, path), 3)
    battery.switch(path, True)
    rig.wait_for(
        f"{path} on", lambda now: getattr(now, f"{path}_fet") and getattr(now, f"{path}_limit_ma"), 3
    )
