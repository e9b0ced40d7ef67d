"""Discovery and state against Home Assistant's rules, for statuses of the real firmware."""

import json
import math
import re
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from host.tests.mqtt_support import render
from ubms_host import Battery, UbmsError
from ubms_host.mqtt.address import Address, read_password
from ubms_host.mqtt.discovery import Topics, configs
from ubms_host.mqtt.entities import entities_of, state_of
from ubms_host.mqtt.meters import Meters
from ubms_host.sim import Simulation

# From Home Assistant's sensor documentation: the units and state classes that each device class takes.
MEASURED = {"measurement"}
SENSOR_CLASSES = {
    "battery": ({"%"}, MEASURED),
    "current": ({"A", "mA"}, MEASURED),
    "duration": ({"d", "h", "min", "s"}, MEASURED),
    "energy": ({"Wh", "kWh", "MWh"}, {"total", "total_increasing"}),
    "enum": ({None}, {None}),
    "power": ({"W", "kW"}, MEASURED),
    "temperature": ({"°C", "°F", "K"}, MEASURED),
    "voltage": ({"V", "mV"}, MEASURED),
}
BINARY_CLASSES = {None, "battery", "battery_charging", "problem", "running"}


def status_after(seconds, scenario):
    with Simulation(scenario) as sim:
        sim.advance(seconds)
        return Battery(sim.port).status()


@pytest.fixture(scope="module")
def discharging():
    pack = {"cells": 15, "soc_pct": 80}
    return status_after(185, {"pack": pack, "event": [{"at_s": 5, "load_a": 2, "temperature_c": 30}]})


def announced(status, allow_control=True):
    return configs(Topics(), entities_of(len(status.cells_mv), allow_control), status, 75)


def shown(status):
    payload = json.dumps(state_of(status, entities_of(len(status.cells_mv), True)))
    return {c["name"]: render(c, payload) for c in announced(status).values() if "state_topic" in c}


def test_every_entity_follows_the_rules_of_its_class(discharging):
    messages, states = announced(discharging), shown(discharging)
    assert len({config["unique_id"] for config in messages.values()}) == len(messages)
    for topic, config in messages.items():
        platform = re.fullmatch(r"homeassistant/(\w+)/[a-zA-Z0-9_-]+/[a-zA-Z0-9_-]+/config", topic)[1]
        assert config["device"]["identifiers"] and config["origin"]["name"] and config["availability_topic"]
        assert ("command_topic" in config) == (platform in ("switch", "button"))
        assert not config.get("retain")
        state, device_class = states.get(config["name"]), config.get("device_class")
        if platform == "sensor" and device_class:
            units, state_classes = SENSOR_CLASSES[device_class]
            assert config.get("unit_of_measurement") in units and config.get("state_class") in state_classes
        if "state_class" in config:
            assert state == "unknown" or math.isfinite(float(state))
        elif device_class == "enum":
            assert state in config["options"]
        elif platform in ("binary_sensor", "switch"):
            assert state in ("ON", "OFF") and device_class in BINARY_CLASSES


def test_values_are_in_the_units_announced(discharging):
    states = shown(discharging)
    cells_v = [float(states[f"Cell {number} voltage"]) for number in range(1, 16)]
    assert all(3.6 < cell_v < 4.1 for cell_v in cells_v) and "Cell 16 voltage" not in states
    pack_v = float(states["Voltage"])
    assert pack_v == pytest.approx(sum(cells_v))
    assert float(states["Current"]) == pytest.approx(-2, abs=0.02)
    assert float(states["Power"]) == pytest.approx(-2 * pack_v, rel=0.01)
    assert float(states["Temperature"]) == pytest.approx(30, abs=2)
    assert float(states["Energy discharged"]) == pytest.approx(2 * pack_v * 180 / 3600 / 1000, rel=0.05)
    assert (states["Energy charged"], states["Charging"], states["Fault"]) == ("0.0", "OFF", "OFF")


def test_energy_totals_suit_the_energy_dashboard(discharging):
    totals = [config for config in announced(discharging).values() if config.get("device_class") == "energy"]
    assert [(c["name"], c["unit_of_measurement"], c["state_class"]) for c in totals] == [
        ("Energy charged", "kWh", "total_increasing"),
        ("Energy discharged", "kWh", "total_increasing"),
    ]


def test_what_the_board_does_not_know_is_unknown_not_zero():
    states = shown(status_after(12, {"event": [{"at_s": 4, "ntc": "open", "open_tap": 2}]}))
    for name in ("Temperature", "Voltage", "Power", "Cell spread", "Cell 2 voltage", "Time to full"):
        assert states[name] == "unknown"
    assert states["Fault"] == "ON" and "thermistor" in states["Faults"] and "cell 2" in states["Faults"]


def test_active_balancing_counts_as_balancing():
    uneven = status_after(70, {"pack": {"soc_pct": [60, 72, 60, 60]}})
    assert not uneven.balancing_cells and shown(uneven)["Balancing"] == "ON"
    assert shown(replace(uneven, flyback=None))["Balancing"] == "OFF"


def test_a_blank_board_has_a_state():
    states = shown(status_after(3, {"settings": {"preset": "none"}}))
    assert (states["Mode"], states["Discharge FET"]) == ("unconfigured", "OFF")


def test_a_state_from_newer_firmware_is_unknown(discharging):
    assert shown(replace(discharging, mode="unknown_9"))["Mode"] == "unknown"


@pytest.mark.parametrize(
    ("board_wh", "warnings", "published_wh"),
    [
        ([5, 4, 4.5, 6], [], [5, 5, 5, 6]),  # a power cut
        ([9000, None, 8990, 9001], [], [9000, None, 9000, 9001]),
        ([9000, 0, 1], [], [9000, 0, 1]),  # another board
        ([5, 0, 1], ["no_eeprom"], [5, 0, 1]),  # counts from zero at each boot
    ],
)
def test_totals_fall_only_when_the_count_begins_anew(discharging, board_wh, warnings, published_wh):
    meters = Meters()
    for total_wh, expected_wh in zip(board_wh, published_wh, strict=True):
        status = replace(
            discharging, warnings=warnings, totals=replace(discharging.totals, charged_wh=total_wh)
        )
        state = state_of(status, entities_of(0, False))
        meters.steady(state, status)
        assert state["charged_kwh"] == (expected_wh and pytest.approx(expected_wh / 1000))


def test_a_dip_is_held_although_the_capacity_is_unknown_for_a_while(discharging):
    meters = Meters()
    for total_wh, design_mah in ((9000, 2500), (8990, None)):
        totals = replace(discharging.totals, charged_wh=total_wh)
        status = replace(discharging, design_capacity_mah=design_mah, totals=totals)
        state = state_of(status, entities_of(0, False))
        meters.steady(state, status)
    assert state["charged_kwh"] == 9


@given(st.text(max_size=70))
def test_any_name_is_refused_or_becomes_one_plain_topic_level(name):
    try:
        topics = Topics.checked(name, None, "ubms", "homeassistant")
    except UbmsError as error:
        assert "--name" in str(error)
    else:
        assert re.fullmatch(r"ubms/[a-z0-9_]+/state", topics.state) and topics.name == name.strip()


def test_names_in_other_scripts_keep_packs_apart():
    ids = [Topics.checked(name, None, "a", "b").pack_id for name in ("Kůlna #2", "Сарай 1", "Гараж 1")]
    assert ids[0] == "kulna_2" and ids[1] != ids[2]


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        ("localhost", Address("localhost", 1883)),
        (" 127.0.0.1:1884 ", Address("127.0.0.1", 1884)),
        ("MQTTS://localhost/", Address("localhost", 8883, tls=True)),
        ("[::1]:99", Address("::1", 99)),
    ],
)
def test_addresses(typed, expected):
    assert Address.parse(typed) == expected


@given(st.text("ab.:[]/@1 -é", max_size=14))
def test_any_address_is_refused_or_reads_back(typed):
    try:
        address = Address.parse(typed)
    except UbmsError as error:
        assert "broker" in str(error)
    else:
        assert Address.parse(str(address)).port == address.port


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_password_files_as_editors_save_them(tmp_path, encoding):
    (tmp_path / "secret").write_bytes("\r\n sésame ouvre \r\n\r\n".encode(encoding))
    assert read_password(tmp_path / "secret") == " sésame ouvre "
