"""What goes into the log reader and what comes out."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Progress = Callable[[int, int], object]
"""Receives the bytes done and the file's size."""


@dataclass(frozen=True)
class ReadOptions:
    """Settles what a file leaves open; None leaves it to detection. Each is a command-line option.

    A column is given by its name, or its number counted from 1. "none" ignores an optional one.
    """

    time_column: str | None = None
    current_column: str | None = None
    voltage_column: str | None = None
    temperature_column: str | None = None
    ah_column: str | None = None
    state_column: str | None = None
    time_unit: str | None = None
    current_unit: str | None = None
    voltage_unit: str | None = None
    temperature_unit: str | None = None
    ah_unit: str | None = None
    sign: Literal["charge-positive", "discharge-positive"] | None = None
    cell: int | None = None
    series_cells: int | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["day-first", "month-first"] | None = None


@dataclass(frozen=True)
class Block:
    """Consecutive rows of a log. Time is never missing and never falls; elsewhere NaN means unknown.

    Charging is positive, in `current_a` and in the tester's net charge counter `ah`.
    """

    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    temperature_c: Floats
    ah: Floats

    def __len__(self) -> int:
        return len(self.time_s)


class LogError(Exception):
    """A log cannot be read with certainty. The reader adds the file's name and makes it a UbmsError."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


class Notes:
    """What the reader assumed, mended or left out, for the user to see."""

    def __init__(self) -> None:
        self._statements: list[str] = []
        self._tallies: dict[str, tuple[int, int]] = {}

    def add(self, statement: str) -> None:
        if statement not in self._statements:
            self._statements.append(statement)

    def tally(self, what: str, lines: NDArray[np.int64]) -> None:
        if len(lines):
            count, first_line = self._tallies.get(what, (0, int(lines[0])))
            self._tallies[what] = count + len(lines), first_line

    def sentences(self) -> list[str]:
        return self._statements + [
            f"{what}: line {line}" + (f" and {count - 1:,} more." if count > 1 else ".")
            for what, (count, line) in self._tallies.items()
        ]
