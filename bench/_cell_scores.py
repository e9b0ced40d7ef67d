"""Fits models to the public laboratory data, and scores them and the gauge on the logs left out."""

import os
from functools import cache
from pathlib import Path

import numpy as np

from ubms.control.cell_model import CellModel
from ubms_host.cell import survey, trace
from ubms_host.cell.circuit import Floats
from ubms_host.cell.fit import fit_model
from ubms_host.cell.logs import Block, read_blocks
from ubms_host.cell.replay import Replay
from ubms_host.cell.verify import Verification, verify
from ubms_host.cellmodel import Model

DATA_DIR = Path(os.environ.get("UBMS_CELL_DATA", Path(__file__).parents[1] / "../shared/cells"))
PANASONIC, A123 = "panasonic_18650pf", "a123_26650"
CAPACITY_MAH = {PANASONIC: 2997, A123: 2578}  # of the slow discharge at 25 °C
STARTS = ("no stored state", "80 % stored on the full cell", "a third of the way in")
_SENSOR_GAIN, _SENSOR_OFFSET_A, _SETTLING_S = 1.01, 0.025, 600


def fit_files(*files: Path) -> Model:
    return fit_model([survey.examine(f.name, *trace.condense(f.name, read_blocks(f))) for f in files])


@cache
def panasonic_model(folder: Path) -> Model:
    patterns = ("ocv_*", "hppc_*", "drive_*_mixed1.csv")
    return fit_files(*(file for pattern in patterns for file in sorted((folder / PANASONIC).glob(pattern))))


def panasonic_drives(folder: Path, temperature_c: int) -> list[Path]:
    return [
        f for f in sorted((folder / PANASONIC).glob(f"drive_{temperature_c}C_*")) if "mixed1" not in f.name
    ]


def a123_model(drive: Path) -> Model:
    return fit_files(*sorted(drive.parent.glob("ocv_*")), drive)


def a123_drives(folder: Path) -> list[Path]:
    return sorted((folder / A123).glob("drive_*"))


def verify_file(model: Model, file: Path) -> Verification:
    return verify(model, trace.pieces(file.name, read_blocks(file)))


@cache
def _columns(file: Path) -> Floats:
    return np.loadtxt(file, delimiter=",", skiprows=1).T


def soc_errors(
    model: CellModel, file: Path, start: str, capacity_mah: float | None = None
) -> tuple[float, float]:
    """The RMS error in points of the gauge, and of counting from a voltage guess, with a flawed sensor."""
    capacity_mah = capacity_mah or CAPACITY_MAH[file.parent.name]
    columns = _columns(file)
    first = columns.shape[1] // 3 if start == STARTS[2] else 0
    time_s, current_a, voltage_v, temperature_c, ah = columns[:, first:]
    stored = 0.8 if start == STARTS[1] else None
    sensed_a = current_a * _SENSOR_GAIN + _SENSOR_OFFSET_A
    block = Block(time_s, sensed_a, voltage_v, temperature_c, np.full(len(ah), np.nan))
    gauged = Replay(model, capacity_mah, stored).run(block) / 100
    moved = np.cumsum(sensed_a * np.diff(time_s, prepend=time_s[0])) / 3.6 / capacity_mah
    counted = np.clip((stored or model.soc_at(voltage_v[0] * 1000)) + moved, 0, 1)
    scored = time_s - time_s[0] > _SETTLING_S
    errors = (np.array([gauged, counted]) - (1 + ah * 1000 / capacity_mah))[:, scored]
    gauge_pct, counting_pct = 100 * np.sqrt(np.mean(errors**2, axis=1))
    return float(gauge_pct), float(counting_pct)


def mean_soc_errors(model: CellModel, files: list[Path], start: str) -> tuple[float, float]:
    gauge_pct, counting_pct = np.mean([soc_errors(model, file, start) for file in files], axis=0)
    return float(gauge_pct), float(counting_pct)
