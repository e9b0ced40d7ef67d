"""Reads and checks a scenario, and works out everything that the twin needs to start."""

import copy
import os
import random
from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from statistics import fmean
from typing import Any

from ubms.description import Board
from ubms.storage import layout
from ubms.storage.settings import SettingError, initial_values
from ubms_host import cellmodel
from ubms_host.boards.loader import board_names, board_source, load_board
from ubms_host.paths import BOARDS_DIR
from ubms_host.settings import ROWS
from ubms_host.sim import keys
from ubms_host.sim.errors import ScenarioError
from ubms_host.sim.values import Choice, check_table, near_miss, shown
from ubms_host.textfile import read_toml

EXAMPLES_DIR = BOARDS_DIR / "sim" / "examples"
_FILE_LIMIT_BYTES = 2_000_000
_EVENT_LIMIT = 50_000
_SECTIONS = ("board", "pack", "settings", "event")
_HOMES = dict.fromkeys(["preset", *ROWS], "in [settings]") | {
    name: home for home, table in reversed(keys.TABLES.items()) for name in table
}


@dataclass
class Scenario:
    """A checked scenario. Relative paths in its events count from `folder`."""

    name: str
    folder: Path
    duration_s: float
    setup: dict[str, Any]  # for `sim.twin.Twin` and `sim.mcu.Mcu`
    board_source: str
    image: bytes  # the EEPROM at the start; without one, the settings file
    inputs: list[Path]  # the files it was made from
    events: list[dict[str, Any]] = field(default_factory=list)

    @property
    def cells(self) -> int:
        return int(self.setup["pack"]["cells"])

    @property
    def eeprom(self) -> str | None:
        part: str = self.setup["board"]["eeprom"]
        return None if part == "none" else part

    def check_event(self, event: object, place: str = "the event") -> dict[str, Any]:
        checked = _check(event, keys.EVENT, place, self.cells)
        for first, second in (("load_a", "load_file"), ("soc_pct", "rest_mv")):
            if first in checked and second in checked:
                raise ScenarioError(f"{first} and {second} are both in {place}. Keep one of them.")
        for key in ("eeprom", "eeprom_cut_at_byte"):
            if key in checked and not self.eeprom:
                raise ScenarioError(f"{key} in {place} needs an EEPROM, and the board has none.")
        if "lose_writes" in checked or "lose_writes_to" in checked:
            checked = {"lose_writes": 1, "lose_writes_to": 0} | checked
        if "load_file" in checked:
            checked["load_file"] = _locate(self.folder, checked["load_file"])
        return checked


def examples() -> dict[str, Path]:
    return {path.stem: path for path in sorted(EXAMPLES_DIR.glob("*.toml"))}


def load_scenario(source: Scenario | Mapping[str, Any] | str | PathLike[str] | None) -> Scenario:
    """From a dictionary, a TOML file or the name of an example. None gives all the defaults."""
    if isinstance(source, Scenario):
        return source
    if source is None or isinstance(source, Mapping):
        return _build(source or {}, "scenario", Path.cwd())
    path = Path(source)
    if not path.exists() or path.is_dir():
        name = str(source).lower().removesuffix(".toml")
        if name in examples():
            path = examples()[name]
        elif not path.exists():
            guess = near_miss(name, examples())
            hint = f"Did you mean {guess}?" if guess else "`ubms sim examples` lists the examples."
            raise ScenarioError(f"There is no scenario file or example called {source}. {hint}")
    table = read_toml(path, _FILE_LIMIT_BYTES)
    try:
        scenario = _build(table, path.stem, path.absolute().parent)
    except ScenarioError as error:
        raise ScenarioError(f"{source}: {error}") from None
    scenario.inputs.append(path)
    return scenario


def _check(table: object, known: dict[str, keys.Key], place: str, cells: int = 0) -> dict[str, Any]:
    return check_table(table, {name: key.kind for name, key in known.items()}, place, cells, _HOMES)


def _with_defaults(given: dict[str, Any], known: dict[str, keys.Key], cells: int = 0) -> dict[str, Any]:
    return {
        name: None if key.default is None else key.kind.check(name, key.default, cells)
        for name, key in known.items()
    } | given


def _locate(folder: Path, typed: str) -> Path:
    """Beside the scenario, or else in the working directory."""
    path = Path(os.path.expanduser(typed))  # unlike Path's own, it takes a name like ~load.csv
    return path.absolute() if path.exists() and not (folder / path).exists() else folder / path


def _build(table: Mapping[str, Any], name: str, folder: Path) -> Scenario:
    for key in table:
        if key not in _SECTIONS and key not in _HOMES:
            guess = near_miss(str(key), [*_SECTIONS, *keys.TOP])
            known = f"It takes {', '.join(keys.TOP)}, [board], [pack], [settings] and [[event]]."
            hint = f"Did you mean {guess}?" if guess else known
            raise ScenarioError(f"Unknown key {shown(key)} in the scenario. {hint}")
    top = _check({key: table[key] for key in table if key not in _SECTIONS}, keys.TOP, "the scenario")
    top = _with_defaults(top, keys.TOP)
    raw_board, raw_pack = _section(table, "board"), _section(table, "pack")

    described = _check(
        {key: raw_board[key] for key in raw_board if key == "description"}, keys.BOARD, "[board]"
    )
    description, board_path = _description(described.get("description", "pico"), folder)
    cells = keys.PACK["cells"].kind.check("cells in [pack]", raw_pack.get("cells", description.cells), 0)
    inputs = [board_path]
    pack = _pack(_check(raw_pack, keys.PACK, "[pack]", cells), cells, folder, inputs)
    board = _board(_check(raw_board, keys.BOARD, "[board]", cells), description, cells)

    changes = {
        "name": description.name if described else "sim",
        "afe": board["afe"][:7],
        "cells": cells,
        "shunt_uohm": round(board["shunt_mohm"] * 1000),
        "eeprom": None if board["eeprom"] == "none" else board["eeprom"],
        "bleed_ohm": None if board["balancer"] == "none" else description.bleed_ohm or 91,
    }
    if board["balancer"] != "flyback":
        changes["flyback"] = None
    elif not description.flyback:
        raise ScenarioError(f'The board {description.name} has no flyback. Set balancer = "passive".')
    board["bleed_ohm"] = changes["bleed_ohm"] if described else None
    fitted = copy.copy(description)
    vars(fitted).update(changes)
    setup = {
        "seed": top["seed"],
        "skip_settled": top["skip_settled"],
        "board": board,
        "pack": pack,
        "wiring": _wiring(description) if described else None,
        "board_changes": changes,
    }
    image = _image(_section(table, "settings"), fitted, setup)
    scenario = Scenario(name, folder, top["duration_s"], setup, board_source(board_path), image, inputs)

    events = table.get("event", [])
    if not isinstance(events, list | tuple):
        raise ScenarioError("Each event needs a header with double brackets: [[event]].")
    if len(events) > _EVENT_LIMIT:
        raise ScenarioError(
            f"There are more than {_EVENT_LIMIT:,} events. Play a long profile with load_file."
        )
    checked = [scenario.check_event(event, f"event {number}") for number, event in enumerate(events, 1)]
    scenario.events = sorted(checked, key=lambda event: event.get("at_s", 0))
    inputs += [event["load_file"] for event in checked if "load_file" in event]
    return scenario


def _section(table: Mapping[str, Any], name: str) -> Mapping[str, Any]:
    section = table.get(name, {})
    if not isinstance(section, Mapping):
        raise ScenarioError(f"{name} must be a table, under a header with single brackets: [{name}].")
    return section


def _description(typed: str, folder: Path) -> tuple[Board, Path]:
    beside = _locate(folder, typed)
    description, path = load_board(beside if typed not in board_names() and beside.is_file() else typed)
    if description.port != "rp2":
        raise ScenarioError(f"The twin has an RP2040, so it cannot run the {description.port} board {typed}.")
    return description, path


def _wiring(board: Board) -> dict[str, Any]:
    pins = {
        role: getattr(board, f"{role}_pin")
        for role in ("tx", "rx", "sda", "scl", "heater", "cooler", "button", "afe_boot", "led")
    }
    if buck := board.buck:
        pins |= {"buck_gate": buck.gate_pin, "buck_current": buck.current_pin, "adapter": buck.adapter_pin}
    if flyback := board.flyback:
        roles = ("drive", "window", "enable", "polarity", "direction", "current")
        pins |= {f"flyback_{role}": getattr(flyback, f"{role}_pin") for role in roles}
        pins |= {f"flyback_address{bit}": pin for bit, pin in enumerate(flyback.address_pins)}
    return {role: pin for role, pin in pins.items() if pin is not None}


def _board(given: dict[str, Any], description: Board, cells: int) -> dict[str, Any]:
    families = [
        family for family in (description.afe, *keys.CELL_RANGES) if cells in keys.CELL_RANGES[family]
    ]
    described = {
        "afe": families[0] + "03",
        "shunt_mohm": description.shunt_uohm / 1000,
        "eeprom": description.eeprom or "none",
        "balancer": "flyback" if description.flyback else "passive" if description.bleed_ohm else "none",
        "afe_start": "booted" if description.afe_boot_pin is None else "ship",
    }
    board = _with_defaults(described | given, keys.BOARD, cells)
    allowed = keys.CELL_RANGES[board["afe"][:7]]
    if cells not in allowed:
        raise ScenarioError(
            f"A {board['afe']} takes {allowed[0]} to {allowed[-1]} cells, and [pack] has cells = {cells}. "
            f'Change cells, or set afe = "{described["afe"]}".'
        )
    return board


def _pack(given: dict[str, Any], cells: int, folder: Path, inputs: list[Path]) -> dict[str, Any]:
    if "soc_pct" in given and "rest_mv" in given:
        raise ScenarioError("soc_pct and rest_mv are both in [pack]. Keep one of them.")
    pack = _with_defaults(given | {"cells": cells}, keys.PACK, cells)
    if pack["model"].lower() in keys.BUILT_IN_MODELS:
        return pack | {"model": pack["model"].lower()}
    path = _locate(folder, pack["model"])
    if not path.exists():
        raise ScenarioError(
            f"model in [pack] is {pack['model']!r}, which is neither a file nor one of: "
            f"{', '.join(keys.BUILT_IN_MODELS)}."
        )
    inputs.append(path)
    model = cellmodel.twin_parameters(path)
    capacities_mah = given.get("capacity_mah", [model["capacity_mah"]] * cells)
    scaled_mohm = [model["resistance_mohm"] * model["capacity_mah"] / each for each in capacities_mah]
    resistances_mohm = given.get("resistance_mohm", scaled_mohm)
    return pack | {"model": model, "capacity_mah": capacities_mah, "resistance_mohm": resistances_mohm}


def _image(table: Mapping[str, Any], board: Board, setup: dict[str, Any]) -> bytes:
    overrides = dict(table)
    preset = Choice(*keys.BUILT_IN_MODELS, "none").check(
        "preset in [settings]", overrides.pop("preset", "nmc"), 0
    )
    if preset == "none":
        if overrides:
            raise ScenarioError(
                f'preset = "none" stores no settings, so {next(iter(overrides))} cannot be set.'
            )
        size = layout.size_bytes(board.eeprom) if board.eeprom else 0
        blanks = {
            "ff": b"\xff" * size,
            "zero": bytes(size),
            "random": random.Random(setup["seed"]).randbytes(size),
        }
        return blanks[setup["board"]["eeprom_blank"]]

    defaults = {"cells": board.cells, "capacity_mah": round(fmean(setup["pack"]["capacity_mah"]))}
    checked = check_table(overrides, dict.fromkeys(ROWS, _SettingValue()), "[settings]", 0, _HOMES)
    try:
        values = initial_values(board, str(preset), defaults | checked)
    except SettingError as error:
        raise ScenarioError(f"[settings] cannot be stored: {str(error).rstrip('.')}.") from None
    return bytes(layout.image_with_settings(board.eeprom, values))


class _SettingValue:
    """Only the type: the firmware's own table checks the rest."""

    def check(self, name: str, value: object, cells: int) -> int | str:
        if isinstance(value, str):
            return value.strip().lower()
        if isinstance(value, int) or (isinstance(value, float) and value.is_integer()):
            return int(value)
        raise ScenarioError(f"{name} must be a whole number or a word, not {shown(value)}.")
