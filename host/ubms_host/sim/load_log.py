"""Turns a log's `time_s` and `current_a` columns into the list of load changes that the twin plays."""

import csv
import math
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import TextIO

from ubms_host.sim.errors import ScenarioError
from ubms_host.sim.keys import MAX_DURATION_S
from ubms_host.textfile import STRAY_BYTES, detect_encoding, explaining

_FILE_LIMIT_BYTES = 500_000_000
_LINE_LIMIT = 100_000
_HEADER_WITHIN_LINES = 50
_CURRENT_LIMIT_A = 2000
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$)")  # not a spreadsheet's #DIV/0! or #N/A
_AMPERES = {"current_a": 1.0, "current_ma": 0.001}
_MAYBE_THOUSANDS = re.compile(r"[-−+]?[1-9]\d{0,2}[.,]\d{3}")


def write_load_changes(log: Path, changes: Path) -> None:
    """Each sample holds until the next. The last holds as long as the one before it; then the load is off."""
    first_s = last_s = step_s = last_a = None
    with changes.open("w") as output:
        for number, time_s, current_a in _samples(log):
            first_s = time_s if first_s is None else first_s
            if last_s is not None and time_s < last_s:
                raise ScenarioError(f"{log}, line {number}: time_s goes backwards. Sort the rows by time.")
            if time_s - first_s > MAX_DURATION_S or abs(current_a) > _CURRENT_LIMIT_A:
                raise ScenarioError(
                    f"{log}, line {number}: the values are too large for seconds and amperes."
                )
            if last_s is not None and time_s > last_s:
                step_s = time_s - last_s
            if current_a != last_a:
                output.write(f"{round((time_s - first_s) * 1e6)} {0.0 - current_a}\n")
            last_s, last_a = time_s, current_a
        if first_s is None or last_s is None:
            raise ScenarioError(f"{log} has no rows with a time and a current.")
        output.write(f"{round((last_s + (step_s or 1.0) - first_s) * 1e6)} 0\n")


def _samples(log: Path) -> Iterator[tuple[int, float, float]]:
    with explaining("read", log):
        if log.stat().st_size > _FILE_LIMIT_BYTES:
            raise ScenarioError(
                f"{log} is larger than the limit of {_FILE_LIMIT_BYTES:,} bytes. Thin it out."
            )
        with log.open("rb") as raw:
            encoding = detect_encoding(log, raw.read(4096))
        with log.open(encoding=encoding, errors=STRAY_BYTES) as file:
            lines = _lines(log, file)
            header_line, separator, names = _find_header(log, lines)
            current_name = next(name for name in _AMPERES if name in names)
            columns = names.index("time_s"), names.index(current_name)
            rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
            marks = _Marks(log, separator, current_name)
            try:
                for row in rows:
                    number = header_line + rows.line_num
                    if any(row[len(names) :]):
                        raise ScenarioError(f"{log}, line {number}, has more fields than its header.")
                    texts = [row[column].strip() if column < len(row) else "" for column in columns]
                    if not texts[1] or _COMMENT.match(row[0]):
                        continue
                    if _name(texts[0]) in ("time_s", "s"):  # a row of units, or the header again
                        if _name(texts[1]) not in (current_name, current_name.removeprefix("current_")):
                            raise ScenarioError(
                                f"{log}, line {number}: {texts[1][:30]!r} stands under {current_name}. "
                                "Call the column current_a or current_ma, whichever is right."
                            )
                    else:
                        marks.note(number, *texts)
                        time_s, current = (_number(log, number, text, separator) for text in texts)
                        yield number, time_s, current * _AMPERES[current_name]
            except csv.Error as error:
                raise ScenarioError(f"{log}, line {header_line + rows.line_num}: {error}.") from None
            marks.finish()


class _Marks:
    """Refuses points and commas that could mark thousands as well as decimals."""

    def __init__(self, log: Path, separator: str, current_name: str) -> None:
        self._log = log
        self._seen: set[str] = set()
        self._comma_separated = separator == ","
        self._are_decimal = current_name == "current_a"  # no pack carries kA
        self._doubtful: tuple[int, str] | None = None

    def note(self, line: int, time_text: str, current_text: str) -> None:
        if self._comma_separated:  # a point is then decimal, and `_number` refuses a comma
            return
        for text in (time_text, current_text):
            if marks := {".", ","}.intersection(text):
                self._seen |= marks
                if _MAYBE_THOUSANDS.fullmatch(text):
                    self._doubtful = self._doubtful or (line, text)
                else:
                    self._are_decimal = True
        if len(self._seen) > 1:
            raise ScenarioError(
                f"{self._log}, line {line}: numbers have both points and commas. "
                "Save them without thousands marks."
            )

    def finish(self) -> None:
        if self._doubtful and not self._are_decimal:
            line, text = self._doubtful
            raise ScenarioError(
                f"{self._log}, line {line}: the mark in {text!r} can stand for decimals or for thousands. "
                "Save the numbers without thousands marks, or the current as current_a."
            )


def _lines(log: Path, file: TextIO) -> Iterator[str]:
    while line := file.readline(_LINE_LIMIT):
        if len(line) == _LINE_LIMIT:
            raise ScenarioError(f"{log} has a line of over {_LINE_LIMIT:,} characters. Is it the right file?")
        yield line


def _name(field: str) -> str:
    return re.sub(r"[\W_]+", "_", field.lower()).strip("_")


def _find_header(log: Path, lines: Iterator[str]) -> tuple[int, str, list[str]]:
    for number, line in enumerate(islice(lines, _HEADER_WITHIN_LINES), 1):
        for separator in ",;\t| ":
            names = [_name(field) for field in next(csv.reader([line], delimiter=separator), [])]
            if "time_s" in names and not _AMPERES.keys().isdisjoint(names):
                return number, separator, names
    raise ScenarioError(
        f"{log} has no header with time_s and current_a. `ubms cell convert` makes one from an export."
    )


def _number(log: Path, line: int, text: str, separator: str) -> float:
    """A comma is a decimal mark, except in a comma-separated file, where it could also mark thousands."""
    plain = text.replace("−", "-")
    try:
        value = float(plain if separator == "," else plain.replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ScenarioError(f"{log}, line {line}: {text[:30]!r} is not a plain number, such as -1234.5.")
    return value
