"""Settings as they are typed and saved."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ubms.storage.settings import SETTINGS
from ubms_host import UbmsError, settings


def value_of(row):
    return st.sampled_from(row.choices) if row.choices else st.integers(row.low, row.high)


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "pack.toml").write_text(text, encoding)
        return settings.read_file(tmp_path / "pack.toml")

    return read


@given(st.fixed_dictionaries({row.name: value_of(row) for row in SETTINGS}))
def test_any_set_survives_its_file(tmp_path_factory, values):
    path = tmp_path_factory.getbasetemp() / "any.toml"
    settings.write_file(path, values)
    assert settings.read_file(path) == values


@given(st.sampled_from(SETTINGS), st.text() | st.integers() | st.floats() | st.booleans() | st.none())
def test_any_value_is_in_range_or_refused_by_name(row, value):
    try:
        number = settings.number_of(row.name, value)
    except UbmsError as error:
        assert row.name in str(error) and "\n" not in str(error)
    else:
        assert type(number) is int and row.low <= number <= row.high


def test_a_file_of_the_first_format(read):
    text = 'format = 1\nchemistry = "lfp"\ncharge_min_c = -5\nenforce_limit = "on"\nbaud = 19200\n'
    expected = {"chemistry": "lfp", "charge_min_c": -5, "enforce_limit": "on", "baud": 19200}
    assert read(text) == read(text.removeprefix("format = 1")) == read(text, "utf-16") == expected


@pytest.mark.parametrize(
    "text",
    [
        '[Settings]\nCharge_mA = 1500\nChemistry = "LFP"\nenforce_limit = true',
        'charge-ma = "1500 mA"\nchemistry = " lfp "\nenforce_limit = 1',
        'charge_ma = 1500.0\nchemistry = 1\nenforce_limit = "ON"',
    ],
)
def test_other_spellings(read, text):
    assert read(text) == {"charge_ma": 1500, "chemistry": "lfp", "enforce_limit": "on"}


def test_a_preset_gives_way_to_named_settings(read):
    values = read('charge_mv = 3500\npreset = "lfp"')
    assert (values["chemistry"], values["charge_mv"], values["ov_trip_mv"]) == ("lfp", 3500, 3650)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format = 2\nnew_thing = 1", "format 2.*Update"),
        ('format = "one"', "format must be a whole number"),
        ("# nothing", "holds no settings"),
        ("capacty_mah = 3000", "'capacty_mah'. Did you mean capacity_mah"),
        ("charge = 3000", "Did you mean charge_mv or charge_ma"),
        ("[pack]\ncells = 4", "no setting called 'pack'"),
        ("charge_mv = 4.2", "whole number of mV from 2000 to 4400, not '4.2'"),
        ("charge_ma = 20.000", "whole number of mA"),
        ('charge_ma = "2 A"', "whole number of mA"),
        ("cells = true", "whole number"),
        ("cells = [4]", "whole number"),
        ("capacity_mah = 0", "at least 50 mAh, not 0"),
        ("capacity_mah = 9999999999", "at most 500000"),
        ('chemistry = "lead"', "one of nmc, lfp, lto, not 'lead'"),
        ("baud = 14400", "one of 9600, 19200"),
        ("cells = 4\nCELLS = 5", "cells is given twice"),
        ("cells = ", "line 1"),
        ("# padding\n" * 20_000, "larger than the limit"),
    ],
    ids=lambda text: text[:24],
)
def test_bad_files_name_their_cause(read, text, message):
    with pytest.raises(UbmsError, match=rf"pack\.toml.*{message}"):
        read(text)
