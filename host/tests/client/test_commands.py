"""The commands that talk to a board, against the real firmware on the twin."""

import json
import subprocess
import sys
from datetime import datetime
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

from host.tests.support import rows_of
from ubms_host.cli import build_cli

PROMISED = (
    "cells_mv current_ma temperature_c adapter_mv soc_pct capacity_mah health_pct cycles resistance_mohm "
    "cell_capacity_mah charge_fet discharge_fet faults mode charger"
)


@pytest.fixture
def watched(start, monkeypatch):
    """A charging pack, with the host's clocks on the simulation's time. `on_sleep` runs at each wait."""
    board = start(10, adapter_v=24)
    board.on_sleep = lambda: None

    def sleep(wait_s):
        board.sim.advance(max(wait_s, 0.001))
        board.on_sleep()

    clock = SimpleNamespace(sleep=sleep, monotonic=lambda: board.sim.time_s)
    monkeypatch.setattr("ubms_host.cli.watch.time", clock)
    calendar = SimpleNamespace(now=lambda: datetime.fromtimestamp(board.unix_s()))
    monkeypatch.setattr("ubms_host.poller.datetime", calendar)
    return board


def test_status(start):
    board = start(20, adapter_v=24, pack={"cells": 5, "soc_pct": 20}, settings={"charge_ma": 1000})
    status = board.json("status")
    assert set(PROMISED.split()) <= set(status)
    assert (status["mode"], status["charger"], len(status["cells_mv"])) == ("normal", "cc", 5)
    assert status["current_ma"] == pytest.approx(1000, rel=0.02)
    text = board.run("status").stdout
    assert "constant current" in text and "full in" in text and "None" not in text


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        ({"settings": {"preset": "none"}}, "unconfigured: no settings"),
        ({"i2c": "stuck"}, "FETs          charge unknown"),
        ({"ntc": "open"}, "Temperature   unknown"),
        ({"board": {"eeprom": "none"}}, "no EEPROM"),
        ({"pack": {"cells": 15}, "open_tap": 7}, "above cell 7"),
    ],
)
def test_status_of_a_pack_in_trouble(start, scenario, words):
    board = start(8, **scenario)
    text = board.run("status").stdout + board.run("watch", "--count", 1).stdout
    assert words in text and "None" not in text


def test_config_set_shows_the_level_in_force(start):
    board = start()
    # 3 A through 22 mΩ is 66 mV, and the front end's next step down is 61 mV.
    assert "3000 mA (in force: 2772 mA)" in board.run("config", "set", "overcurrent_ma=3000").stdout
    board.run("config", "set", "charge_min_c=-5", "enforce_limit=on")
    assert board.json("config", "get", "charge_min_c") == {"charge_min_c": -5}
    assert board.json("config", "get")["enforce_limit"] == "on"
    assert "Cells in series [3 to 15]" in board.run("config", "get").stdout


@pytest.mark.parametrize(
    ("bad", "exit_code", "words"),
    [
        ("capacity_mah=0", 1, "capacity_mah must be at least 50"),
        ("shunt_uohm=0", 1, "shunt_uohm must be at least 500"),
        ("cells=6", 1, "cells must be at most 5"),
        ("ov_release_mv=4300", 1, "at most 4230 with this ov_trip_mv"),
        ("charge_mv=4.2", 1, "whole number of mV"),
        ("chrage_ma=500", 1, "Did you mean charge_ma"),
        ("peak_s=2", 1, "given twice"),
        ("charge_ma", 2, "NAME=VALUE"),
    ],
)
def test_a_bad_setting_changes_nothing(start, bad, exit_code, words):
    board = start()
    before = board.json("config", "get")
    result = board.run("config", "set", "peak_s=1", bad, "--json", exit_code=exit_code)
    assert words in result.stderr and result.stdout == ""
    assert board.json("config", "get") == before


def test_preset_keeps_what_is_not_chemistry(start):
    board = start(settings={"charge_ma": 777})
    assert "charge_mv: 4200 -> 3550 mV" in board.run("config", "preset", "LFP").stdout
    assert board.json("config", "get", "chemistry", "charge_ma") == {"chemistry": "lfp", "charge_ma": 777}


def test_an_export_configures_a_blank_board(start, tmp_path):
    file = tmp_path / "pack.toml"
    board = start(settings={"preset": "lto", "capacity_mah": 1300, "charge_min_c": -7, "baud": 38400})
    wanted = board.json("config", "export", file)
    saved = file.read_text()

    blank = start(settings={"preset": "none"})
    assert "no settings" in blank.run("config", "export", file, exit_code=1).stderr
    assert file.read_text() == saved
    assert "config preset" in blank.run("config", "set", "charge_ma=500", exit_code=1).stderr
    assert "these are defaults" in blank.run("config", "get").stderr
    blank.run("config", "import", file)
    assert blank.json("config", "get") == wanted
    assert "already has" in blank.run("config", "import", file).stdout


def test_a_write_protected_eeprom_is_named(start):
    board = start(eeprom="protected")
    assert "write-protect" in board.run("config", "set", "peak_s=1", exit_code=1).stderr


def test_switch(start):
    board = start(load_a=1)
    assert board.run("switch", "discharge", "off").stdout == "The discharge switch is off.\n"
    assert board.sim.truth()["discharge_fet"] == 0
    assert board.json("switch", "discharge", "on")["discharge_fet"] is True
    assert "body diode" in board.run("switch", "charge", "off").stdout


def test_no_command_overrides_protection(start):
    board = start(8, pack={"rest_mv": 2700})
    assert "undervoltage" in board.run("switch", "discharge", "on", exit_code=1).stderr
    assert board.json("reset-faults", exit_code=1) == {"cleared": [], "faults": ["undervoltage"]}
    assert board.sim.truth()["discharge_fet"] == 0


def test_reset_faults_clears_a_latched_one(start):
    board = start()
    assert board.run("reset-faults").stdout == "No fault is active.\n"
    board.run("switch", "discharge", "off")
    board.sim.apply(discharge_fet="short", load_a=1)
    board.sim.advance(5)
    board.sim.apply(discharge_fet="ok", load_a=0)
    board.sim.advance(5)
    assert "latched" in board.run("status").stdout
    assert board.run("reset-faults").stdout == "Cleared: fet_failed.\n"


def test_ship_asks_first(start):
    board = start()
    for answer in ("n\n", "\n", ""):
        assert "Not confirmed" in board.run("ship", typed=answer, exit_code=1).stderr
    assert not board.sim.truth()["afe_shipped"]
    board.run("ship", typed="y\n")
    assert board.sim.truth()["afe_shipped"]
    assert "waking from SHIP mode" in board.run("reset-faults").stdout
    assert not board.sim.truth()["afe_shipped"]


def test_reset_faults_advises_on_every_fault_that_stays(start):
    board = start()
    board.run("config", "set", "cells=5")
    board.sim.advance(6)
    complaint = board.run("reset-faults", exit_code=1).stderr
    assert "Charge the pack" in complaint and "the cells setting" in complaint


def test_clearing_the_counters_asks_first(start):
    board = start(500, load_a=2)  # 275 mAh of 2500
    board.sim.apply(load_a=0)
    assert "Not confirmed" in board.run("clear-counters", typed="\n", exit_code=1).stderr
    assert board.json("status")["cycles"] == 0.1
    board.run("clear-counters", typed="y\n")
    assert board.json("status")["totals"]["discharged_mah"] == 0
    assert "cleared, at 0.1 cycles" in board.run("history", "events").stdout


def test_a_new_capacity_alone_brings_a_word_on_the_currents(start):
    board = start(settings={"charge_ma": 2400})
    assert "charge_ma is 2400 mA" in board.run("config", "set", "capacity_mah=500").stderr
    assert not board.run("config", "set", "capacity_mah=600", "charge_ma=600").stderr


def test_restart(start):
    board = start(60)
    board.run("restart")
    assert board.json("status")["uptime_s"] < 10


def test_history_as_table_json_csv_and_plot(start, tmp_path):
    board = start(0.5, load_a=1)
    assert "no records" in board.run("history", "daily").stdout
    assert board.json("history", "daily", "--plot", tmp_path / "none.png") == []
    board.sim.advance(130)
    board.sim.apply(mcu="reset", temperature_c=-3)
    board.sim.advance(130)

    table = board.run("history", "short").stdout.splitlines()
    assert len(table) == 6 and "power was off" in table[3] and table[-1].endswith("charge_cold")
    records = board.json(
        "history", "short", "--csv", tmp_path / "short.csv", "--plot", tmp_path / "short.svg"
    )
    rows = rows_of(tmp_path / "short.csv")
    assert [int(row["pack_mv"]) for row in rows] == [record["pack_mv"] for record in records]
    assert [row["faults"] for row in rows] == ["", "", "charge_cold", "charge_cold"]
    assert datetime.fromisoformat(rows[0]["time"]).astimezone() == datetime.fromisoformat(records[0]["time"])
    assert "Current (A)" in (tmp_path / "short.svg").read_text()

    (trip,) = board.json("history", "events", "--last", 1, "--plot", tmp_path / "events.png")
    assert (trip["name"], trip["limit"], trip["unit"]) == ("charge_cold", 0, "°C")
    assert trip["value"] == pytest.approx(-3, abs=1)


def test_a_failed_download_leaves_the_old_file(start, tmp_path):
    board, file = start(600, settings={"history_interval_s": 6}), tmp_path / "old.csv"
    file.write_text("old")
    assert "does not exist" in board.run("history", "short", "--csv", tmp_path / "no/a", exit_code=1).stderr
    for name in ("a.doc", "a.pgf"):  # matplotlib lists the second, but needs LaTeX for it
        assert ".png" in board.run("history", "short", "--plot", tmp_path / name, exit_code=1).stderr
    board.cable.unplug_after_bytes = 500
    assert "unplugged" in board.run("history", "short", "--csv", file, exit_code=1).stderr
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("old.csv", "old")]


def test_history_without_an_eeprom(start):
    assert "no EEPROM" in start(board={"eeprom": "none"}).run("history", "events", exit_code=1).stderr


def test_field_case_unplugged_host_leaves_a_gap_in_the_recording(watched, tmp_path):
    file, rows_on_disk = tmp_path / "log.csv", []

    def unplug_for_30_s():
        rows_on_disk.append(len(rows_of(file)))
        if len(rows_on_disk) == 3:
            watched.cable.unplug_after_bytes, watched.back_at_s = 7, watched.sim.time_s + 30
        watched.cable.plugged |= len(rows_on_disk) > 3 and watched.sim.time_s >= watched.back_at_s

    watched.on_sleep = unplug_for_30_s
    output = watched.run("watch", "--count", 6, "--csv", file).output
    assert 1 <= output.count("STALE") <= 2 and output.count("charger cc") == 6
    rows = rows_of(file)
    assert rows_on_disk[:3] == [1, 2, 3]
    assert [float(row["time_s"]) for row in rows] == pytest.approx([0, 1, 2, 33.3, 34.3, 35.3], abs=0.5)
    assert all(3700 < int(row["cell4_mv"]) < 4000 and row["mode"] == "normal" for row in rows)


def test_a_recording_is_continued_and_no_other_file_is_touched(watched, tmp_path):
    file = tmp_path / "log.csv"
    watched.run("watch", "--count", 2, "--csv", file)
    file.write_bytes(file.read_bytes()[:-2])  # as a power cut leaves it
    watched.sim.advance(100)
    assert "Continuing" in watched.run("watch", "--count", 1, "--csv", file).stderr
    assert [float(row["time_s"]) for row in rows_of(file)] == pytest.approx([0, 1, 101], abs=0.7)

    file.write_text("my notes\n")
    assert "--overwrite" in watched.run("watch", "--count", 1, "--csv", file, exit_code=1).stderr
    watched.cable.plugged = False
    watched.run("watch", "--csv", file, "--overwrite", exit_code=1)
    assert file.read_text() == "my notes\n"
    watched.on_sleep = lambda: setattr(watched.cable, "plugged", True)
    assert "Waiting" in watched.run("watch", "--count", 1, "--csv", file, "--overwrite", "--wait").stdout
    assert len(rows_of(file)) == 1


def test_ctrl_c_leaves_whole_json(watched):
    def press_ctrl_c():
        if watched.sim.time_s > 12.5:
            raise KeyboardInterrupt

    watched.on_sleep = press_ctrl_c
    readings = watched.json("watch")
    assert len(readings) == 3 and {"time", *PROMISED.split()} <= set(readings[0])


@pytest.mark.parametrize(
    "arguments",
    ["status", "switch heater on -p x", "watch -p x --interval nan", "watch -p x --count 0", "history -p x"],
)
def test_wrong_usage(arguments):
    assert CliRunner().invoke(build_cli(), arguments.split(), env={"UBMS_PORT": None}).exit_code == 2


def test_ports_gives_a_list():
    assert isinstance(json.loads(CliRunner().invoke(build_cli(), ["ports", "--json"]).stdout), list)


def test_help_and_status_load_no_heavy_library():
    script = """
import sys
from ubms_host.cli import build_cli, status_view
for arguments in (["--help"], ["status", "--port", "loop://"]):
    try:
        build_cli()(arguments)
    except SystemExit:
        pass
heavy = {"matplotlib", "numpy", "scipy", "pyarrow", "PySide6", "pyqtgraph", "paho"} & set(sys.modules)
sys.exit(" ".join(heavy) or 0)
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert "echoes" in result.stderr and "Traceback" not in result.stderr
