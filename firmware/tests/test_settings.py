"""The settings table and its checks."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ubms.control.faults import FAULTS
from ubms.control.states import REASONS
from ubms.link.messages import NOT_NOW_CAUSES
from ubms.storage import settings
from ubms.storage.settings import SETTINGS, SettingError
from ubms_host import explanations
from ubms_host.boards import load_board

PICO = load_board("pico")[0]


def test_the_reference_pack_gets_the_reference_designs_values():
    values = settings.initial_values(PICO, "nmc", {})
    assert (values["cells"], values["capacity_mah"]) == (4, 2500)
    assert (values["charge_mv"], values["charge_ma"], values["termination_ma"]) == (4200, 2500, 100)
    assert (values["overcurrent_ma"], values["short_circuit_ma"]) == pytest.approx((4550, 9090), abs=5)
    assert [values[f"{way}_{end}_c"] for way in ("charge", "discharge") for end in ("min", "max")] == [
        0,
        45,
        -20,
        60,
    ]


@given(st.sampled_from(settings.CHEMISTRIES), st.integers(50, 500_000), st.integers(500, 100_000))
def test_every_preset_suits_every_capacity_and_shunt(preset, capacity_mah, shunt_uohm):
    values = settings.initial_values(PICO, preset, {"capacity_mah": capacity_mah, "shunt_uohm": shunt_uohm})
    assert values["charge_ma"] <= capacity_mah  # never over 1 C unasked
    assert settings.decode(settings.encode(values)) == values


@pytest.mark.parametrize("row", SETTINGS, ids=lambda row: row.name)
def test_each_setting_is_refused_outside_its_range(row):
    for value in (row.low - 1, row.high + 1):
        with pytest.raises(SettingError, match=f"^{row.name} must be at"):
            settings.initial_values(PICO, "nmc", {row.name: value})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cells": 6}, "cells must be at most 5"),
        ({"ov_release_mv": 4300}, "ov_release_mv must be at most 4230 with this ov_trip_mv"),
        ({"charge_mv": 4250}, "charge_mv must be at most 4230 with this ov_trip_mv"),
        ({"uv_trip_mv": 3100}, "uv_trip_mv must be at most 3080 with this uv_release_mv"),
        ({"chemistry": 1}, "ov_trip_mv must be at most 3900 with this chemistry"),
        ({"termination_ma": 2500}, "termination_ma must be at most 2499 with this charge_ma"),
        ({"overcurrent_ma": 6000}, "overcurrent_ma must be at most 4773 with this shunt_uohm"),
        ({"overcurrent_ma": 300}, "overcurrent_ma must be at least 364 with this shunt_uohm"),
        ({"charge_min_c": 44}, "charge_min_c must be at most 40 with this charge_max_c"),
        ({"baud": 10_000}, "baud must be one of 9600, 19200, 38400, 57600, 115200"),
    ],
)
def test_a_refusal_names_its_cause(change, message):
    with pytest.raises(SettingError) as refusal:
        settings.check(settings.initial_values(PICO, "nmc", {}) | change, PICO)
    assert str(refusal.value) == message


@given(st.binary(max_size=250))
def test_any_stored_bytes_decode_and_are_judged_without_a_crash(blob):
    with pytest.raises(SettingError):
        settings.check(settings.decode(blob), PICO)


def test_a_set_stored_before_rows_were_added_gets_their_defaults():
    values = settings.initial_values(PICO, "lfp", {"cells": 5})
    assert settings.decode(settings.encode(values)[:-6]) == values


def test_every_row_is_explained():
    assert set(explanations.SETTING_HELP) == {row.name for row in SETTINGS}
    assert set(explanations.FAULT_HELP) == {fault.name for fault in FAULTS}
    assert tuple(explanations.REASON_HELP) == REASONS
    assert tuple(explanations.NOT_NOW_HELP) == NOT_NOW_CAUSES
