"""Scenario and load files: what is accepted, and what the messages say."""

import re
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ubms_host import UbmsError
from ubms_host.paths import BOARDS_DIR
from ubms_host.sim import ScenarioError, examples, keys, load_scenario
from ubms_host.sim.load_log import write_load_changes


def test_defaults():
    scenario = load_scenario({})
    board, pack = scenario.setup["board"], scenario.setup["pack"]
    assert (scenario.duration_s, scenario.setup["seed"], scenario.cells) == (3600, 1, 4)
    assert (board["afe"], board["shunt_mohm"], board["eeprom"]) == ("BQ7692003", 22, "24LC256")
    assert [pack[key][3] for key in ("capacity_mah", "soc_pct", "resistance_mohm")] == [2500, 50, 60]


@pytest.mark.parametrize("name", examples())
def test_examples_load(name):
    assert load_scenario(name).events


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"duraton_s": 1}, 'Unknown key "duraton_s" in the scenario. Did you mean duration_s?'),
        ({"events": []}, "Did you mean event?"),
        ({"pack": {"capacity_ah": 2}}, "Did you mean capacity_mah?"),
        ({"pack": {"adapter_v": 2}}, "It belongs in an [[event]]."),
        ({"event": [{}, {"load": 2}]}, 'Unknown key "load" in event 2. Did you mean load_a?'),
        ({"event": {"load_a": 2}}, "double brackets"),
        ({"pack": [{}]}, "single brackets"),
        ({"pack": {"soc_pct": [1, 2]}}, "has 2 values, but the pack has 4 cells"),
        ({"pack": {"soc_pct": 1, "rest_mv": 3700}}, "Keep one"),
        ({"pack": {"cells": 4.5}}, "whole number"),
        ({"pack": {"cells": 6}, "board": {"afe": "BQ7692003"}}, 'set afe = "BQ7693003"'),
        ({"pack": {"model": "nicd"}}, "neither a file nor one of: nmc, lfp, lto"),
        ({"pack": {"model": "~cell.json"}}, "neither a file"),
        ({"board": {"afe": "BQ7692007"}}, "cannot be"),
        ({"board": {"description": "nucleo-g474re"}}, "RP2040"),
        ({"duration_s": float("nan")}, "must be from 0"),
        ({"duration_s": "1 h"}, "must be a number"),
        ({"event": [{"open_tap": 5}]}, "open_tap in event 1 must be from 0 to 4"),
        ({"event": [{"eeprom": "absent"}], "board": {"eeprom": "none"}}, "needs an EEPROM"),
        ({"event": [{}] * 50_001}, "more than 50,000 events"),
        ({"settings": {"charge_mvv": 1}}, "Did you mean charge_mv?"),
        ({"settings": {"ov_release_mv": 4300}}, "ov_release_mv"),
        ({"settings": {"preset": "none", "cells": 4}}, "stores no settings"),
        ("dmeo", "Did you mean demo?"),
    ],
)
def test_mistakes_are_named(scenario, message):
    with pytest.raises(ScenarioError, match=re.escape(message)):
        load_scenario(scenario)


VALUES = st.recursive(
    st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=4)
    | st.sampled_from(["ok", "none", 4, 50]),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=2), inner, max_size=1),
    max_leaves=4,
)


def tables(names):
    return st.dictionaries(st.sampled_from(sorted(names)), VALUES, max_size=2)


@settings(max_examples=150)
@given(
    tables([*keys.TOP, "board", "pack", "event", "settings"])
    | st.fixed_dictionaries({"board": tables(keys.BOARD)})
    | st.fixed_dictionaries({"pack": tables(keys.PACK)})
    | st.fixed_dictionaries({"settings": tables(["preset", "cells", "charge_ma", "shunt_uohm"])})
    | st.fixed_dictionaries({"event": st.lists(tables(keys.EVENT), max_size=2)})
)
def test_any_input_gives_a_scenario_or_a_message(table):
    with suppress(UbmsError):
        assert 3 <= load_scenario(table).cells <= 15


def changes(tmp_path, content):
    (tmp_path / "log.csv").write_bytes(content)
    write_load_changes(tmp_path / "log.csv", tmp_path / "changes")
    return [tuple(map(float, line.split())) for line in (tmp_path / "changes").read_text().splitlines()]


@pytest.mark.parametrize(
    "content",
    [
        b"time_s,current_a\ns,A\n# a, note\n10,-1.5\n11,-1.5\n12,0.5\n",
        b"My log\r\n\r\nCurrent (A);Time [s];note\r\n-1,5;10;caf\xe9\r\n;;\r\n-1,5;11;\r\n0,5;12;\r\n",
        b"time_s;current_ma\n[s];(mA)\n10,000;-1500,000\n11,000;-1500,000\n12,000;500,000\n",
        "time_s\tcurrent_ma\n10\t−1500\n11\t-1500\n11.5\t\n12\t500".encode("utf-16"),
    ],
)
def test_load_files_as_people_save_them(tmp_path, content):
    assert changes(tmp_path, content) == [(0, 1.5), (2e6, -0.5), (3e6, 0)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"t,i\n0,1\n", "no header with time_s and current_a"),
        (b"time_s,current_a\n", "no rows"),
        (b"time_s,current_a\n1,1\n0,1\n", "line 3: time_s goes backwards"),
        (b"time_s,current_a\n0,nan\n", "line 2: 'nan' is not a plain number"),
        (b"time_s,current_a\n#DIV/0!,1\n", "line 2: '#DIV/0!' is not a plain number"),
        (b"time_s;current_a\n0;1,5\n1.200;1\n", "line 3: numbers have both points and commas"),
        (b"time_s;current_ma\n0;-1.500\n30;-500\n", "line 2: the mark in '-1.500' can stand for"),
        (b"time_s\tcurrent_ma\n0\t-500\n30\t-1,500\n", "line 3: the mark in '-1,500' can stand for"),
        (b"time_s,current_a\ns,mA\n0,-1500\n", "line 2: 'mA' stands under current_a"),
        (b"time_s,current_a\n0,1,5\n", "more fields than its header"),
    ],
)
def test_broken_load_files(tmp_path, content, message):
    with pytest.raises(ScenarioError, match=message):
        changes(tmp_path, content)


def test_the_manual_lists_every_key():
    manual = (BOARDS_DIR.parent / "docs" / "simulator.md").read_text(encoding="utf-8")
    for table in keys.TABLES.values():
        assert keys.manual_table(table) in manual
