"""The kinds of value that a scenario's keys take. Each checks a value and returns it ready for the twin."""

import difflib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from os import PathLike, fspath
from typing import Any, Protocol

from ubms_host.sim.errors import ScenarioError


class Kind(Protocol):
    def check(self, name: str, value: object, cells: int) -> Any: ...


def shown(value: object) -> str:
    text = str(value).lower() if isinstance(value, bool) else repr(value).replace("'", '"')
    return text if len(text) <= 40 else text[:37] + "..."


@dataclass(frozen=True)
class Number:
    low: float
    high: float
    whole: bool = False

    def check(self, name: str, value: object, cells: int) -> float:
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise ScenarioError(f"{name} must be a number, not {shown(value)}.")
        if not self.low <= value <= self.high:
            raise ScenarioError(f"{name} must be from {self.low:,} to {self.high:,}, not {shown(value)}.")
        if self.whole and value != int(value):
            raise ScenarioError(f"{name} must be a whole number, not {value}.")
        return int(value) if self.whole else float(value)


@dataclass(frozen=True)
class PerCell:
    """One number for all cells, or a list with one for each."""

    low: float
    high: float

    def check(self, name: str, value: object, cells: int) -> list[float]:
        values = value if isinstance(value, list | tuple) else [value] * cells
        if len(values) != cells:
            raise ScenarioError(f"{name} has {len(values)} values, but the pack has {cells} cells.")
        return [Number(self.low, self.high).check(name, each, cells) for each in values]


class CellNumber:
    """A cell, counted from 1, or 0 for none."""

    def check(self, name: str, value: object, cells: int) -> float:
        return Number(0, cells, whole=True).check(name, value, cells)


class Choice:
    """A word, in any letter case. Given a mapping, the twin gets the word's value."""

    def __init__(self, *words: str, **meanings: int) -> None:
        self.meanings: dict[str, str | int] = {word: word for word in words} | meanings

    def check(self, name: str, value: object, cells: int) -> str | int:
        for word, meaning in self.meanings.items():
            if isinstance(value, str) and value.strip().lower() == word.lower():
                return meaning
        raise ScenarioError(f"{name} cannot be {shown(value)}. Choose from: {', '.join(self.meanings)}.")


class Flag:
    def check(self, name: str, value: object, cells: int) -> bool:
        if not isinstance(value, bool):
            raise ScenarioError(f"{name} must be true or false, not {shown(value)}.")
        return value


class Text:
    def check(self, name: str, value: object, cells: int) -> str:
        if not isinstance(value, str | PathLike) or not fspath(value).strip() or "\0" in fspath(value):
            raise ScenarioError(f"{name} must be a name or a path in quotes, not {shown(value)}.")
        return str(fspath(value)).strip()


def near_miss(word: str, known: Collection[str]) -> str | None:
    by_stem = [name for name in known if name.rpartition("_")[0] == word.lower()]
    return next(iter(by_stem + difflib.get_close_matches(word.lower(), known, 1, 0.7)), None)


def check_table(
    table: object, kinds: Mapping[str, Kind], place: str, cells: int, homes: Mapping[str, str]
) -> dict[str, Any]:
    """`place` names the table in messages, and `homes` says where the keys of other tables belong."""
    if not isinstance(table, Mapping):
        raise ScenarioError(f"{place} must be a table of keys and values, not {shown(table)}.")
    for key in table:
        if key in kinds:
            continue
        if key in homes:
            hint = f"It belongs {homes[key]}."
        elif guess := near_miss(str(key), kinds):
            hint = f"Did you mean {guess}?"
        else:
            hint = f"The keys are: {', '.join(kinds)}."
        raise ScenarioError(f"Unknown key {shown(key)} in {place}. {hint}")
    return {key: kinds[key].check(f"{key} in {place}", value, cells) for key, value in table.items()}
