"""Settings as users write them: named choices, units, and files."""

import difflib
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from ubms.storage.settings import NOT_A_CHOICE, SETTINGS, TOO_HIGH, TOO_LOW, SettingError, preset_values
from ubms_host.errors import UbmsError
from ubms_host.explanations import SETTING_HELP
from ubms_host.textfile import read_toml, replacing

FILE_FORMAT = 1
_FILE_LIMIT_BYTES = 100_000
STATES = ("none", "in_force", "invalid")  # of the stored settings, by their number on the wire

ROWS = {setting.name: setting for setting in SETTINGS}
_UNITS = {"mv": "mV", "ma": "mA", "mah": "mAh", "uohm": "µΩ", "c": "°C", "s": "s", "min": "min", "pct": "%"}

Value = int | str


@dataclass(frozen=True)
class Settings:
    """A board's settings. Unless `state` is "in_force", `values` are the defaults or the invalid set."""

    state: str
    values: dict[str, Value]

    def __getitem__(self, name: str) -> Value:
        return self.values[name]


def unit_of(name: str) -> str:
    return _UNITS.get(name.rpartition("_")[2], "")


def choice_names(name: str) -> tuple[str, ...]:
    return tuple(choice for choice in ROWS[name].choices if isinstance(choice, str))


def allowed(name: str) -> str:
    """The values that a setting takes on its own; other settings may narrow them."""
    row = ROWS[name]
    return ", ".join(map(str, row.choices)) or f"{row.low} to {row.high}"


def shown(name: str, number: int) -> Value:
    """A setting's number on the wire as users see it."""
    names = choice_names(name)
    return names[number] if 0 <= number < len(names) else number


def with_unit(name: str, value: Value | None) -> str:
    return "unknown" if value is None else f"{value} {unit_of(name)}".rstrip()


def known_name(typed: str) -> str:
    name = typed.strip().lower().replace("-", "_")
    if name in ROWS:
        return name
    near = [known for known in ROWS if known.rpartition("_")[0] == name]
    near = near or difflib.get_close_matches(name, ROWS, n=1)
    hint = f"Did you mean {' or '.join(near)}?" if near else "`ubms config get` lists them."
    raise UbmsError(f"There is no setting called {typed[:40]!r}. {hint}")


def number_of(name: str, value: object) -> int:
    """A value as typed or read from a file, as its number on the wire. Raises unless it is in range."""
    row, names = ROWS[name], choice_names(name)
    if isinstance(value, bool) and names == ("off", "on"):
        return int(value)
    if isinstance(value, str):
        value = value.strip()
        if value.lower() in names:
            return names.index(value.lower())
        digits = rf"([-+]?\d{{1,18}})\s*(?:{re.escape(unit_of(name))})?"
        if found := re.fullmatch(digits, re.sub(r"(?<=\d)_(?=\d)", "", value), re.IGNORECASE):
            value = int(found[1])
    # 20.000 may mean twenty thousand, so a small number with a point passes only where none is that large.
    if isinstance(value, float) and value.is_integer() and (value >= 1000 or row.high < 1000):
        value = int(value)
    if row.choices and not (type(value) is int and value in (range(len(names)) or row.choices)):
        raise UbmsError(f"{SettingError(name, NOT_A_CHOICE)}, not {str(value)[:40]!r}.")
    if type(value) is not int:
        unit = f" of {unit_of(name)}" if unit_of(name) else ""
        raise UbmsError(f"{name} must be a whole number{unit} from {allowed(name)}, not {str(value)[:40]!r}.")
    if not row.low <= value <= row.high:
        problem, bound = (TOO_LOW, row.low) if value < row.low else (TOO_HIGH, row.high)
        raise UbmsError(f"{SettingError(name, problem, bound)} {unit_of(name)}".rstrip() + f", not {value}.")
    return value


def parse_changes(changes: Iterable[tuple[str, object]]) -> dict[str, int]:
    numbers: dict[str, int] = {}
    for typed, value in changes:
        name = known_name(typed)
        if name in numbers:
            raise UbmsError(f"{name} is given twice. Keep one of them.")
        numbers[name] = number_of(name, value)
    return numbers


def read_file(path: Path | str) -> dict[str, Value]:
    """The settings in a TOML file, at its top or under [settings]. `preset` stands for a chemistry's rows."""
    items: list[tuple[str, object]] = []
    for key, value in read_toml(path, _FILE_LIMIT_BYTES).items():
        items += value.items() if key.lower() == "settings" and isinstance(value, dict) else [(key, value)]
    special = {key.lower(): value for key, value in items if key.lower() in ("format", "preset")}
    version = str(special.get("format", 1))
    if not re.fullmatch(r"[1-9]\d{0,8}", version):
        raise UbmsError(f"{path}: format must be a whole number such as {FILE_FORMAT}, not {version!r}.")
    if int(version) > FILE_FORMAT:
        raise UbmsError(f"{path} has format {version}, and this tool reads up to {FILE_FORMAT}. Update ubms.")
    try:
        numbers = preset_values(number_of("chemistry", special["preset"])) if "preset" in special else {}
    except UbmsError as error:
        raise UbmsError(f"{path}: {str(error).replace('chemistry', 'preset', 1)}") from error
    try:
        numbers |= parse_changes((key, value) for key, value in items if key.lower() not in special)
    except UbmsError as error:
        raise UbmsError(f"{path}: {error}") from error
    if not numbers:
        raise UbmsError(f"{path} holds no settings. `ubms config export` writes such a file.")
    return {name: shown(name, number) for name, number in numbers.items()}


def write_file(path: Path | str, values: Mapping[str, Value]) -> None:
    lines = ["# Settings of a ubms battery, for `ubms config import`. Voltages are per cell."]
    lines += [f"format = {FILE_FORMAT}", ""]
    for name, value in values.items():
        assignment = f'{name} = "{value}"' if isinstance(value, str) else f"{name} = {value}"
        lines.append(f"{assignment:<32}# {SETTING_HELP[name]}")
    with replacing(path) as file:
        file.write("\n".join(lines) + "\n")
