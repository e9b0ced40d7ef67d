"""Files as they are saved: encodings, separators, headers, odd lines and damage."""

import re
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from host.tests.logs_support import (
    AH,
    CURRENT_A,
    HEADER,
    TEMPERATURE_C,
    TIME_S,
    VOLTAGE_V,
    assert_is_the_test,
    lines_of,
    plain_lines,
    read,
    read_with_notes,
    write,
    write_rows,
)
from ubms_host.cell.logs import read_blocks, source
from ubms_host.errors import UbmsError

ROWS = plain_lines()[1:]
MILLI = lines_of("t/s,I/mA,U/mV", TIME_S, CURRENT_A * 1000, VOLTAGE_V * 1000)


def grouped(line, mark):
    return re.sub(r"(\d)(\d{3})\b", rf"\1{mark}\2", line.replace(",", ";"))


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings_and_line_ends_across_chunks(tmp_path, monkeypatch, encoding, end):
    monkeypatch.setattr(source, "CHUNK_BYTES", 301)
    lines = lines_of("t (s),I (µA),U (V),T (°C)", TIME_S, CURRENT_A * 1e6, VOLTAGE_V, TEMPERATURE_C)
    log = read(write(tmp_path, lines, encoding, end))
    assert_is_the_test(log)
    assert np.array_equal(log.temperature_c, TEMPERATURE_C)


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("时间(s),电流(A),电压(V)", "gbk"),
        ("時間(s),電流(A),電圧(V)", "cp932"),
        ("Время (s),Ток (A),Напряжение (V)", "cp1251"),
    ],
)
def test_headers_in_other_code_pages(tmp_path, header, encoding):
    assert_is_the_test(read(write(tmp_path, [header, *ROWS], encoding)))


LAYOUTS = {
    "decimal comma": [line.replace(",", ";").replace(".", ",") for line in plain_lines()],
    "quoted decimal comma": [
        '"' + line.replace(",", '","').replace(".", ",") + '"' for line in plain_lines()
    ],
    "pipes": [line.replace(",", " | ") for line in plain_lines()],
    "spaces": [line.replace(",", " ") for line in plain_lines()],
    "aligned": ["".join(f"{field:>14}" for field in line.split(",")) for line in plain_lines()],
    "each line in one cell": [f'"{line}"' for line in plain_lines()],
    "thousands commas": [grouped(line, ",") for line in MILLI],
    "thousands points": [grouped(line, ".") for line in MILLI],
    "thousands spaces": [grouped(line, "\xa0") for line in MILLI],
    "typographic minus": [line.replace("-", "−") for line in plain_lines()],
    "units in cells": ["t,i,u", *(re.sub("(.*),(.*),(.*)", r"\1 s,\2 A,\3 V", row) for row in ROWS)],
    "units row": ["Time,Current,Voltage", "s,mA,mV", *MILLI[1:]],
    "units as names": ["Report,of,today", "Seconds,Amps,Volts", *ROWS],
    "glued units": ["timeSec,CURRENTMA,voltagemv", *MILLI[1:]],
    "German": ['Zeit in s,"Strom, mA",Spannung [mV]', *MILLI[1:]],
    "commented header": ["# logger 2.1", "# " + HEADER, *ROWS],
    "title and plan": [
        "sep=,",
        "Test 7",
        "Step,Time,Current,Voltage",
        "1,600,0,0",
        "2,600,2,3",
        "",
        HEADER,
        *ROWS,
    ],
    "index column": ["," + HEADER, *(f"{n},{row}" for n, row in enumerate(ROWS))],
    "set points beside": [
        "Set current (A),Voltage limit (V)," + HEADER,
        *(f"9,4.2,{row}" for row in ROWS),
    ],
    "odd lines between": [HEADER, *ROWS[:30], "", ",,", "# paused", HEADER, "900,Paused,by user", *ROWS[30:]],
    "line break in a remark": [
        "Remark," + HEADER,
        f'"two\nlines",{ROWS[0]}',
        *(f"x,{row}" for row in ROWS[1:]),
    ],
    "continued after a crash": [HEADER, *ROWS[:30], "890,-2", *ROWS[30:]],
    "stray quotes": ["Remark," + HEADER, *(f'5" cell,{row}' for row in ROWS)],
    "ragged remarks": [HEADER + ",Remark", ROWS[0] + ",start", *ROWS[1:]],
    "summary": [*plain_lines(), "", "Average,-0.25,3.8", "Capacity (Ah),0.42", "End of test"],
    "summary beside an index": [
        "No," + HEADER,
        *(f"{n},{row}" for n, row in enumerate(ROWS)),
        "Total,148500,-25,378",
    ],
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts_read_like_the_plain_file(tmp_path, name):
    assert_is_the_test(read(write(tmp_path, LAYOUTS[name])))


def test_a_file_cut_anywhere_in_its_last_line_gives_no_wrong_value(tmp_path):
    path = write_rows(tmp_path, HEADER, TIME_S[:36], CURRENT_A[:36], [f"{v:.4f}" for v in VOLTAGE_V[:36]])
    whole = path.read_bytes().rstrip()
    for end in range(whole.rindex(b"\n") + 2, len(whole)):
        path.write_bytes(whole[:end] + b"\0" * (end % 2 * 500))  # a power cut can leave zeros
        log, notes = read_with_notes(path)
        assert_is_the_test(log, slice(35))
        assert "line 37" in notes
    path.write_bytes(whole)
    assert_is_the_test(read(path), slice(36))


@pytest.mark.parametrize("blank", ["", "NaN", "n/a", "#DIV/0!", "inf"])
def test_a_missing_value_keeps_its_row(tmp_path, blank):
    log, notes = read_with_notes(write(tmp_path, [HEADER, *ROWS[:5], f"150,0,{blank}", *ROWS[6:]]))
    assert len(log) == 100 and np.flatnonzero(np.isnan(log.voltage_v)) == [5]
    assert "line 7" in notes


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("150,0,3.9x1", "'3.9x1' in 'Voltage"),
        ("15O,0,3.9", "'15O' in 'Time"),
        ("150,3.9\n180,3.9", "2 values, the header 3"),
        ("150,0,3,9", "4 values, the header 3"),
        ("Time (s),Voltage (V),Current (A)", "other columns"),
        ("10,0,3.9", "goes backwards"),
    ],
)
def test_a_damaged_line_is_named(tmp_path, monkeypatch, line, message):
    monkeypatch.setattr(source, "CHUNK_BYTES", 300)
    with pytest.raises(UbmsError, match=rf"log\.csv, line 62: .*{message}"):
        read(write(tmp_path, [HEADER, *ROWS[:60], line, *ROWS[60:]]))


@pytest.mark.parametrize(
    ("lines", "message", "options"),
    [
        (ROWS, "no names.*--time-column", {"time_column": "1", "current_column": "2", "voltage_column": "3"}),
        (
            ["Time (s),Shunt,Voltage (V)", *ROWS],
            "no current column",
            {"current_column": "shunt"},
        ),
        (
            [HEADER + ",Voltage (V)", *(row + ",3.3" for row in ROWS)],
            "can be any of.*--voltage-column",
            {"voltage_column": "3"},
        ),
        (
            ["t/s;I/mA;U", *(grouped(row, ",") for row in MILLI[1:])],
            "decimals or thousands.*--decimal",
            {"decimal": "point"},
        ),
        (
            ["Time (s),Current (A/m2),Voltage (V)", *ROWS],
            "--current-column",
            {"current_column": "2", "current_unit": "A"},
        ),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(tmp_path, lines, message, options):
    path = write(tmp_path, lines)
    with pytest.raises(UbmsError, match=message):
        read(path)
    assert_is_the_test(read(path, **options))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "empty"),
        (HEADER.encode(), "no rows"),
        (b"Dear diary,\ntoday it rained.\n", "no rows"),
        (b"PK\x03\x04" + bytes(50), "workbook"),
        (b"x" * 4_000_000, "longer than 1 MB"),
    ],
    ids=range(5),
)
def test_what_is_no_log_is_refused(tmp_path, data, message):
    (tmp_path / "file").write_bytes(data)
    with pytest.raises(UbmsError, match=message):
        read(tmp_path / "file")


def test_progress_rises_to_the_size_of_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "CHUNK_BYTES", 300)
    path, calls = write(tmp_path, plain_lines()), []
    blocks = list(read_blocks(path, progress=lambda *call: calls.append(call)))
    assert len(blocks) > 2 and calls == sorted(calls) and calls[-1] == (path.stat().st_size,) * 2


DAMAGE = st.sampled_from(
    [b"", b",", b";", b'"', b"\n", b"\r", b"\xff", b"\0", b"-", b"e999", b":", b" ", b"x"]
)


@settings(max_examples=150)
@given(st.lists(st.tuples(st.integers(0, 1300), st.integers(0, 30), DAMAGE), min_size=1, max_size=4))
def test_any_damage_gives_sound_blocks_or_a_message(tmp_path_factory, edits):
    columns = (column[10:50] for column in (TIME_S, CURRENT_A, VOLTAGE_V, TEMPERATURE_C, AH))
    path = write_rows(tmp_path_factory.getbasetemp(), HEADER + ",T (C),Ah", *columns)
    data = bytearray(path.read_bytes())
    for at, length, replacement in edits:
        data[at : at + length] = replacement
    path.write_bytes(data)
    with suppress(UbmsError):
        assert np.all(np.diff(read(path).time_s) >= 0)
