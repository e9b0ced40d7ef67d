"""`ubms cell convert` and the CSV that it writes."""

import json
from dataclasses import fields

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from bench._big_log import CAPACITY_AH, write_pulse_log
from host.tests.logs_support import (
    CURRENT_A,
    HEADER,
    TIME_S,
    VOLTAGE_V,
    plain_lines,
    read,
    write,
    write_rows,
)
from ubms_host.cell.logs import Block, ReadOptions, source
from ubms_host.cell.logs.names import SCALES
from ubms_host.cell.logs.writer import format_block
from ubms_host.cli.cell_convert import convert
from ubms_host.errors import UbmsError


def run(*arguments):
    return CliRunner().invoke(convert, list(map(str, arguments)), catch_exceptions=False)


def test_convert_writes_our_format_and_says_what_it_found(tmp_path):
    path = write_rows(tmp_path, "t/s,I/mA,U/V", TIME_S, CURRENT_A * -1000, VOLTAGE_V)
    words = run(path, "--out", tmp_path / "out.csv").stdout
    assert "100 rows" in words and "'I/mA' in mA" in words and "discharge-positive" in words
    lines = (tmp_path / "out.csv").read_text().splitlines()
    assert lines[:2] == ["time_s,current_a,voltage_v,temperature_c,ah", "0,0,3.9,,"]
    assert lines[21] == "600,-2.5,3.765,," and len(lines) == 101


def test_json_and_options(tmp_path):
    path = write(tmp_path, plain_lines())
    options = ("--json", "--sign", "discharge-positive", "--current-unit", "ma")
    summary = json.loads(run(path, "--out", tmp_path / "out.csv", *options).stdout)
    assert summary["ranges"]["current_a"] == [-0.00125, 0.0025] and summary["ranges"]["ah"] is None
    assert summary["notes"] == ["The voltage contradicts --sign discharge-positive."]


def test_the_options_offer_every_field_and_unit():
    options = {option.name: option for option in convert.params}
    assert {field.name for field in fields(ReadOptions)} <= set(options)
    for quantity, units in SCALES.items():
        assert list(options[f"{quantity}_unit"].type.choices) == list(units)


def test_the_input_is_never_overwritten(tmp_path):
    path = write(tmp_path, plain_lines())
    (tmp_path / "link.csv").symlink_to(path)
    with pytest.raises(UbmsError, match="input file"):
        run(path, "--out", tmp_path / "link.csv")
    assert path.read_text().startswith(HEADER)


def test_an_error_late_in_the_file_keeps_the_old_output(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "CHUNK_BYTES", 200)
    path, out = write(tmp_path, [*plain_lines(), "3000,0,3.7.1", "3030,0,3.7"]), tmp_path / "out.csv"
    out.write_text("old")
    with pytest.raises(UbmsError, match="line 102"):
        run(path, "--out", out)
    assert out.read_text() == "old" and len(list(tmp_path.iterdir())) == 2


def test_a_log_of_several_chunks_converts_to_itself(tmp_path):
    path, out = tmp_path / "big.csv", tmp_path / "out.csv"
    rows = write_pulse_log(path, 5_000_000)
    assert json.loads(run(path, "--out", out, "--json").stdout)["rows"] == rows
    assert out.read_bytes() == path.read_bytes()
    assert -CAPACITY_AH < read(out).ah[-1] < 0


VALUES = st.floats(-1e16, 1e16) | st.decimals(-99999, 99999, places=4).map(float) | st.just(float("nan"))


@given(st.lists(st.tuples(*[VALUES] * 5), min_size=1, max_size=6))
def test_written_numbers_keep_twelve_digits_of_their_column(rows):
    table = np.array(rows)
    lines = format_block(Block(*table.T)).decode().splitlines()
    back = np.array([[float(field or "nan") for field in line.split(",")] for line in lines])
    assert np.array_equal(np.isnan(back), np.isnan(table))
    table, back = np.nan_to_num(table), np.nan_to_num(back)
    assert np.all(np.abs(back - table) <= 1e-12 * np.abs(table).max(axis=0) + 1e-15)
