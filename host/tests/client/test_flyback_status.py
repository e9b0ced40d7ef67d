"""How the library and the commands show the flyback."""

import json
import re

import pytest

from host.tests.support import rows_of

LOW_CELL = {"pack": {"soc_pct": [60, 60, 45, 60]}, "settings": {"balancing": "voltage", "balance_ma": 1000}}


def test_status_shows_the_cell_the_direction_and_the_charge_moved(start):
    board = start(**LOW_CELL)
    board.sim.advance(120)
    flyback = json.loads(board.run("status", "--json").stdout)["flyback"]
    assert (flyback["cell"], flyback["direction"], flyback["drained_mah"]) == (3, "fill", 0)
    assert flyback["current_ma"] == pytest.approx(1000, abs=20)
    assert flyback["filled_mah"] == pytest.approx(board.sim.truth()["flyback_filled_mah"][2], abs=2)
    text = board.run("status").stdout
    assert re.search(r"Flyback +filling cell 3 at \d+ mA; moved \d\d mAh into cells and 0 mAh out", text)
    assert re.search(r"^ +3 .* fill$", text, re.MULTILINE)


def test_watch_shows_and_records_it(start, tmp_path):
    board = start(**LOW_CELL)
    board.sim.advance(60)
    text = board.run("watch", "--count", 1, "--csv", tmp_path / "live.csv").stdout
    assert re.search(r"filling cell 3 \(1\d mAh moved\)", text)
    (row,) = rows_of(tmp_path / "live.csv")
    assert row["flyback_cell"] == "3" and int(row["flyback_current_ma"]) > 900


def test_a_board_without_one_shows_none(start):
    board = start(board={"balancer": "passive"})
    assert board.connect().status().flyback is None
    assert "Flyback" not in board.run("status").stdout
