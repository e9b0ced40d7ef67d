"""The model's file and blob, a board that is given one, and a twin that is driven by one."""

import json
import math
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware.tests.rig import Rig
from host.tests.cell_support import cell, cell_json
from ubms.control.cell_model import CellModel
from ubms.control.gauge import Gauge
from ubms_host import cellmodel
from ubms_host.cell.circuit import Circuit
from ubms_host.errors import UbmsError

DOCUMENT = {
    "format": "ubms cell model",
    "version": 1,
    "capacity_mah": 2000,
    "ocv_soc_pct": [0, 10, 100],
    "ocv_mv": [3000, 3300, 4200],
    "soc_pct": [0, 100],
    "temperature_c": [0, 25],
    "tau_s": [2, 20, 200],
    "r0_mohm": [[100, 60], [50, 30]],
    "rc_mohm": [[[20, 20], [10, 10]], [[10, 10], [5, 5]], [[10, 10], [5, 5]]],
    "hysteresis_mv": [[0, 0], [0, 0]],
    "hysteresis_rate": 20,
    "error_mv": [[5, 5], [5, 5]],
    "resistance_fall_pct_per_c": 2,
    "resistance_doubt_pct": 10,
}
MODEL = cellmodel.Model(**{key: value for key, value in DOCUMENT.items() if key not in ("format", "version")})
BLOB = cellmodel.to_blob(MODEL)


@pytest.fixture
def model_file(tmp_path):
    (tmp_path / "model.json").write_text(json.dumps(DOCUMENT))
    return tmp_path / "model.json"


def test_the_blob_is_laid_out_as_documented():
    words = struct.unpack(f"<{len(BLOB) // 2}H", BLOB)
    assert words[:11] == (0x434D, 1, 3, 2, 2, 20, 200, 2000, 200, 200, 100)
    assert words[11:21] == (0, 1000, 10000, 30000, 33000, 42000, 0, 10000, 2730, 2980)
    assert words[23:25] == (1000, 600)  # 50 and 30 mΩ of a 2 Ah cell, in 0.1 mV per C


def test_the_board_reads_what_the_file_says():
    model = CellModel.from_bytes(BLOB)
    assert model.ocv_mv(0.55) == pytest.approx(3750)
    assert model.soc_at(3150) == pytest.approx(0.05)
    assert model.slope_mv(0.5) == pytest.approx(1000)
    assert model.parameters(0.5, 25) == pytest.approx([80, 20, 10, 10, 0, 5])
    assert model.resistance_mv_per_c(0.5, 0) == pytest.approx(240, rel=0.002)
    assert model.resistance_mv_per_c(0.5, 45) == pytest.approx(120 * math.exp(-0.4))


def test_the_hosts_circuit_follows_ohms_law_and_the_exponentials():
    soc, voltage_v = Circuit(MODEL, 0.5).run(np.ones(20), np.full(20, -2.0), np.full(20, 25.0))
    assert soc[-1] == pytest.approx(0.5 - 20 / 3600)
    drop_mohm = (
        50 - 20 * soc[-1] + sum(r * (1 - math.exp(-20 / tau)) for r, tau in ((10, 2), (5, 20), (5, 200)))
    )
    assert voltage_v[-1] == pytest.approx(3.2 + soc[-1] - 2e-3 * drop_mohm)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_saved_model_loads_as_it_was(model_file, encoding):
    cellmodel.save(MODEL, model_file)
    model_file.write_bytes(model_file.read_text().replace("\n", "\r\n").encode(encoding))
    assert cellmodel.load(model_file) == MODEL


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 2}, "Update ubms"),
        ({"format": "other"}, "not a cell model"),
        ({"colour": 1}, "unknown key 'colour'"),
        ({"capacity_mah": 0}, "capacity_mah"),
        ({"capacity_mah": math.nan}, "capacity_mah"),
        ({"ocv_mv": [3000, 3300]}, "ocv_mv must be 3 numbers"),
        ({"ocv_mv": [3300, 3000, 4200]}, "open-circuit voltage"),
        ({"ocv_mv": [3.0, 3.3, 4.2]}, "open-circuit voltage"),
        ({"r0_mohm": [[-1, 60], [50, 30]]}, "negative or too large"),
        ({"tau_s": [20, 2, 200]}, "time constants"),
        ({"temperature_c": [], "r0_mohm": []}, "rc_mohm must be"),
    ],
)
def test_a_bad_model_is_refused_with_its_cause(model_file, change, cause):
    model_file.write_text(json.dumps(DOCUMENT | change))
    with pytest.raises(UbmsError, match=cause):
        cellmodel.load(model_file)


JSON_VALUES = st.recursive(
    st.none() | st.floats() | st.integers() | st.text(max_size=3), st.lists, max_leaves=6
)


@given(st.sampled_from(sorted(DOCUMENT)), JSON_VALUES)
def test_any_value_under_any_key_loads_or_is_refused(tmp_path_factory, key, value):
    path = tmp_path_factory.getbasetemp() / "any_model.json"
    path.write_text(json.dumps(DOCUMENT | {key: value}))
    try:
        assert cellmodel.twin_parameters(path)["resistance_mohm"] > 0
    except UbmsError as error:
        assert path.name in str(error)


@given(
    st.dictionaries(st.integers(0, len(BLOB) - 1), st.integers(0, 255), max_size=3),
    st.sampled_from([0, 0, 0, 1, 2]),
)
def test_a_damaged_blob_is_refused_or_safe_to_gauge_with(damage, cut):
    blob = bytes(damage.get(k, byte) for k, byte in enumerate(BLOB[: len(BLOB) - cut]))
    try:
        gauge = Gauge(CellModel.from_bytes(blob), 1, 2000)
    except ValueError as error:
        assert str(error).startswith("cell model: ")
        return
    for count in range(60):
        gauge.update([3700 - 10 * count], -2000 * (count % 3), 250 - 8 * count, 4000, [0])
        assert 0 <= gauge.soc_permille <= 1000


def test_a_blob_of_a_newer_version_is_refused_as_such():
    with pytest.raises(ValueError, match="newer version"):
        CellModel.from_bytes(BLOB[:2] + b"\x02\x00" + BLOB[4:])


def test_a_model_drives_the_twin(model_file):
    with Rig(pack={"model": str(model_file), "soc_pct": 55}) as rig:
        rig.advance(5)
        assert rig["cell1_v"] == pytest.approx(3.75, abs=0.001)
        rig.hold(36, load_a=2)
        pairs_mohm = 10 + 5 * (1 - math.exp(-36 / 20)) + 5 * (1 - math.exp(-36 / 200))
        assert rig["cell1_v"] == pytest.approx(3.74 - 2e-3 * (39.2 + pairs_mohm), abs=0.002)


@pytest.fixture
def board(model_file, monkeypatch):
    """Cells of the model, which at 3500 mV hold 30 %, where the preset's curve says 17 %."""
    with Rig(pack={"model": str(model_file), "soc_pct": 30}) as rig:
        rig.advance(5)
        monkeypatch.setattr("ubms_host.cli.cell.Battery", lambda port: rig.battery)
        yield rig


def test_an_uploaded_model_is_used_and_survives_a_restart(board, model_file):
    assert board["fw_soc_pct"] < 20
    assert cell_json("upload", model_file, "--port", "twin")["bytes"] == len(BLOB)
    board.advance(300)
    assert board["fw_soc_pct"] == pytest.approx(30, abs=1)
    board.power_cycle()
    assert board.battery.model_bytes() == len(BLOB)
    assert board["fw_soc_pct"] == pytest.approx(30, abs=1)
    cell("upload", "--remove", "--port", "twin")
    assert board.battery.model_bytes() == 0


def test_a_model_of_another_chemistry_is_not_uploaded(board, model_file):
    model_file.write_text(json.dumps(DOCUMENT | {"ocv_mv": [2500, 3200, 3500]}))
    with pytest.raises(UbmsError, match="charges to 4200 mV"):
        cell("upload", model_file, "--port", "twin")
    assert board.battery.model_bytes() == 0
