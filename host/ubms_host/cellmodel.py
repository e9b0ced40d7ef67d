"""A fitted cell model: its JSON file, the blob that a board stores, and the tables that drive the twin.

Needs no numpy, so `ubms cell upload` and the simulator work on a base install.
"""

import json
import math
import sys
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

from ubms.control.cell_model import FULL, MAX_BYTES, ZERO_C, CellModel, assemble
from ubms_host.errors import UbmsError
from ubms_host.textfile import read_text, replacing, without_code_fence

FORMAT = "ubms cell model"
VERSION = 1
RC_PAIRS = 3
_MAX_FILE_BYTES = 4_000_000
_TWIN_TEMPERATURES_C = range(-30, 71, 5)

Table = list[list[float]]  # a row for each of `temperature_c`, a column for each of `soc_pct`


@dataclass(frozen=True)
class Model:
    """The keys of the JSON file; docs/cell-models.md explains each."""

    capacity_mah: float
    ocv_soc_pct: list[float]
    ocv_mv: list[float]
    soc_pct: list[float]
    temperature_c: list[float]
    tau_s: list[float]
    r0_mohm: Table
    rc_mohm: list[Table]
    hysteresis_mv: Table
    hysteresis_rate: float
    error_mv: Table
    resistance_fall_pct_per_c: float
    resistance_doubt_pct: float
    identification: dict[str, Any] = field(default_factory=dict)  # for people; nothing is computed from it

    def tables_as_stored(self) -> list[Table]:
        """The six tables in the firmware's terms: resistances in mV per C as at 25 °C, the rest in mV."""
        scales = [
            self.capacity_mah / 1000 * math.exp(self.resistance_fall_pct_per_c / 100 * (temperature_c - 25))
            for temperature_c in self.temperature_c
        ]
        resistances = [
            [[mohm * scale for mohm in row] for row, scale in zip(table, scales, strict=True)]
            for table in (self.r0_mohm, *self.rc_mohm)
        ]
        return [*resistances, self.hysteresis_mv, self.error_mv]


def load(path: str | Path) -> Model:
    """Reads a model, and refuses one that a board would refuse."""
    text = without_code_fence(read_text(Path(path), _MAX_FILE_BYTES))
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise UbmsError(
            f"{path} is not a cell model: line {error.lineno} is not valid JSON ({error.msg.lower()}). "
            "JSON takes no comments and no trailing commas. `ubms cell fit` makes a model."
        ) from None
    except (ValueError, RecursionError) as error:
        raise UbmsError(f"{path} is not a cell model ({error}). Make one with `ubms cell fit`.") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise UbmsError(f'{path} is not a cell model: its "format" is not "{FORMAT}". Use `ubms cell fit`.')
    version = document.get("version")
    if type(version) is int and version > VERSION:
        raise UbmsError(f"{path} is a version {version} cell model; this ubms reads {VERSION}. Update ubms.")
    try:
        model = _from_document(document)
        to_blob(model)
    except (ValueError, UbmsError) as error:
        raise UbmsError(f"{path}: {error}. Correct it, or run `ubms cell fit` again.") from None
    return model


def save(model: Model, path: Path) -> None:
    """Writes a key a line, so that models compare well in version control."""
    document = {"format": FORMAT, "version": VERSION, **asdict(model)}
    lines = (f' "{key}": {json.dumps(value, allow_nan=False)}' for key, value in document.items())
    with replacing(path, "w") as file:
        file.write("{\n" + ",\n".join(lines) + "\n}\n")


def to_blob(model: Model) -> bytes:
    """The model as a board stores it, checked by the firmware's own reader."""
    try:
        words = assemble(
            [
                *(round(tau_s * 10) for tau_s in model.tau_s),
                round(model.hysteresis_rate * 10),
                round(model.resistance_fall_pct_per_c * 100),
                round(model.resistance_doubt_pct * 10),
            ],
            [round(pct * FULL / 100) for pct in model.ocv_soc_pct],
            [round(mv * 10) for mv in model.ocv_mv],
            [round(pct * FULL / 100) for pct in model.soc_pct],
            [round(temperature_c * 10) + ZERO_C for temperature_c in model.temperature_c],
            [round(value * 10) for table in model.tables_as_stored() for row in table for value in row],
        )
    except OverflowError:
        raise UbmsError("cell model: a value is negative or too large") from None
    if sys.byteorder != "little":
        raise UbmsError("cell models need a little-endian computer")
    blob = words.tobytes()
    if len(blob) > MAX_BYTES:
        raise UbmsError(f"cell model: its tables take {len(blob)} bytes, and a board holds {MAX_BYTES}")
    try:
        CellModel.from_bytes(blob)
    except ValueError as error:
        raise UbmsError(str(error)) from None
    return blob


def to_firmware(model: Model) -> CellModel:
    return CellModel.from_bytes(to_blob(model))


def check_suits(model: Model, charge_mv: int) -> None:
    """Refuses a model of another chemistry than a pack's settings."""
    circuit = to_firmware(model)
    if not circuit.ocv_mv(0.45) < charge_mv < model.ocv_mv[-1] + 350:
        raise UbmsError(
            f"The model is of a cell that is full at {model.ocv_mv[-1]:.0f} mV, but the board charges to "
            f"{charge_mv} mV. Use this pack's model, or first set the right `ubms config preset`."
        )


def twin_parameters(path: str | Path) -> dict[str, Any]:
    """The model in `path` as plain tables in SI units, to be interpolated linearly."""
    model = load(path)
    circuit = to_firmware(model)
    ocv_soc = [pct / 100 for pct in model.ocv_soc_pct]
    r_soc = [pct / 100 for pct in model.soc_pct]
    ohms = [
        [
            [circuit.parameters(soc, at_c)[k] / model.capacity_mah for soc in r_soc]
            for at_c in _TWIN_TEMPERATURES_C
        ]
        for k in range(1 + RC_PAIRS)
    ]
    return {
        "capacity_mah": model.capacity_mah,
        "ocv_soc": ocv_soc,
        "ocv_v": [mv / 1000 for mv in model.ocv_mv],
        "hysteresis_v": [circuit.parameters(soc, 25)[4] / 1000 for soc in ocv_soc],
        "hysteresis_rate": model.hysteresis_rate,
        "tau_s": model.tau_s,
        "r_soc": r_soc,
        "r_temperature_c": list(_TWIN_TEMPERATURES_C),
        "r0_ohm": ohms[0],
        "rc_ohm": ohms[1:],
        "resistance_mohm": circuit.resistance_mv_per_c(0.5, 25) * 1000 / model.capacity_mah,
    }


def _from_document(document: dict[str, Any]) -> Model:
    if document.get("version") != VERSION:
        raise ValueError(f"version must be {VERSION}")
    names = [entry.name for entry in fields(Model)]
    for key in document:
        if key not in (*names, "format", "version"):
            raise ValueError(f"unknown key {key!r}")

    def length(key: str) -> int:
        if not isinstance(document.get(key), list):
            raise ValueError(f"{key} must be a list of numbers")
        return len(document[key])

    curve, table = (length("ocv_soc_pct"),), (length("temperature_c"), length("soc_pct"))
    shapes: dict[str, tuple[int, ...]] = {
        **dict.fromkeys(("ocv_soc_pct", "ocv_mv"), curve),
        **dict.fromkeys(("r0_mohm", "hysteresis_mv", "error_mv"), table),
        "temperature_c": table[:1],
        "soc_pct": table[1:],
        "tau_s": (RC_PAIRS,),
        "rc_mohm": (RC_PAIRS, *table),
    }
    for name in names:
        shape = shapes.get(name, ())
        if name != "identification" and not _has_shape(document.get(name), shape):
            wanted = " × ".join(map(str, shape)) + " numbers" if shape else "a number"
            raise ValueError(f"{name} must be {wanted}")
    if document["capacity_mah"] <= 0:
        raise ValueError("capacity_mah must be above 0")
    if not isinstance(document.get("identification", {}), dict):
        raise ValueError("identification must be an object")
    return Model(**{name: document[name] for name in names if name in document})


def _has_shape(value: object, shape: tuple[int, ...]) -> bool:
    if not shape:
        return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e9
    return isinstance(value, list) and len(value) == shape[0] and all(_has_shape(v, shape[1:]) for v in value)
