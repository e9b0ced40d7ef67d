"""Finds the table in a file: its separator, its header and where the rows begin."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

from ubms_host.cell.logs.names import cell_number, match, split_unit, squash
from ubms_host.cell.logs.numbers import is_blank, is_number
from ubms_host.cell.logs.records import LogError, ReadOptions
from ubms_host.cell.logs.times import form_of

SEPARATORS = {"tab": "\t", "semicolon": ";", "comma": ",", "pipe": "|", "space": " "}
MAX_PREAMBLE_LINES = 2000
MAX_COLUMNS = 2000
SAMPLE_ROWS = 1000
_MAX_HEADER_CHARS = 50_000
_MAX_PLAN_ROWS = 30  # a table this short, above a longer one, is the test plan
_ROLES = {"time": ("test_time", "clock", "step_time"), "current": ("current",), "voltage": ("voltage",)}


@dataclass(frozen=True)
class Header:
    separator: str
    names: list[str]  # with the units of a units row added in brackets
    bare_names: list[str]
    line: int  # 0 if the file has no header
    first_row_line: int
    indent: int  # empty fields before each record, where cycle and step rows are interleaved
    sample: list[list[str]]  # the first rows of data, padded to the header's width
    width: int  # fields in a usual row
    min_width: int  # fields in a row that leaves out its empty ones at the end

    def column(self, index: int) -> list[str]:
        return [row[index] for row in self.sample]


def split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [field.strip('"') for field in re.findall(r'"[^"]*"|\S+', line)]
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return line.split(separator)


def split_names(line: str, separator: str) -> list[str]:
    line = line[:_MAX_HEADER_CHARS].lstrip("~#%\ufeff")
    if separator == " ":
        line = re.sub(r"(?<=\S) (?=[(\[])", "", line)
        if "  " in line.strip():  # aligned columns, whose names may hold single spaces
            return re.split(r"\s{2,}", line.strip())
    return [name.strip() for name in split(line, separator)]


def find_named(names: list[str], wanted: str) -> list[int]:
    """The columns that an option can mean: by exact name, by number, or by name without case and unit."""
    if exact := [index for index, name in enumerate(names) if name == wanted]:
        return exact
    if wanted.isdecimal() and len(wanted) < 6:
        return [int(wanted) - 1] if 1 <= int(wanted) <= len(names) else []
    key = squash(wanted)
    return [index for index, name in enumerate(names) if key and squash(name) == key] or [
        index for index, name in enumerate(names) if key and key in {split_unit(q, name)[0] for q in _ROLES}
    ]


def missing_quantities(names: list[str], options: ReadOptions) -> list[str]:
    def is_present(quantity: str) -> bool:
        if wanted := getattr(options, f"{quantity}_column"):
            return bool(find_named(names, wanted))
        if quantity == "voltage" and any(cell_number(name) for name in names):
            return True
        return any(match(role, name) for name in names for role in _ROLES[quantity])

    return [quantity for quantity in _ROLES if not is_present(quantity)]


def _is_value(field: str) -> bool:
    return is_number(field) or form_of(field) is not None


def _is_data(fields: list[str]) -> bool:
    """Two values or more, and not mostly words."""
    filled = [field for field in fields[:12] if not is_blank(field)]
    values = sum(map(_is_value, filled))
    return (values >= 2 and values >= len(filled) / 4) or sum(map(_is_value, fields[12:40])) >= 3


def _filled_width(fields: list[str]) -> int:
    return next((count for count in range(len(fields), 0, -1) if fields[count - 1].strip()), 0)


def _with_units(names: list[str], units: list[str]) -> list[str]:
    units = [unit.strip(" ()[]") for unit in units] + [""] * len(names)
    return [f"{name} [{unit}]" if squash(unit) else name for name, unit in zip(names, units, strict=False)]


def _is_units_row(fields: list[str]) -> bool:
    """Units and no names. A header may call a column "Amps", but then it has "Time" or the like too."""
    filled = [field for field in fields if squash(field)]
    has_unit = any(split_unit(quantity, field)[0] == "" for field in filled for quantity in _ROLES)
    fits = (match(role, field) for field in filled for roles in _ROLES.values() for role in roles)
    return has_unit and not _is_data(fields) and not any(fit and fit.stem for fit in fits)


def _header_at(lines: list[str], index: int, separator: str, sample_rows: int = SAMPLE_ROWS) -> Header:
    """The table whose header is lines[index]; -1 stands for none."""
    bare = names = split_names(lines[index], separator) if index >= 0 else []
    start = index + 1
    while start < len(lines) and not lines[start].strip(separator + " "):
        start += 1
    if names and start < len(lines) and _is_units_row(units := split_names(lines[start], separator)):
        names, start = _with_units(bare, units), start + 1

    rows = []
    for line in lines[start : start + sample_rows]:
        fields = split(line, separator)
        if _is_data(fields):
            rows.append(fields)
        elif rows and is_other_header(line, separator, bare):
            break
    indent = next((count for count, name in enumerate(names) if name), 0)
    records = [row for row in rows if not any(field.strip() for field in row[:indent])]
    rows, indent = (records, indent) if records else (rows, 0)
    width = Counter(map(len, rows)).most_common(1)[0][0] if rows else len(names)
    if not names:
        bare = names = [f"column {number + 1}" for number in range(width)]
    filled_widths = Counter(map(_filled_width, rows))
    min_width = min((filled for filled, count in filled_widths.items() if count > 2), default=width)
    sample = [[field.strip() for field in row] + [""] * (len(names) - len(row)) for row in rows]
    return Header(separator, names, bare, index + 1, start + 1, indent, sample, width, min(min_width, width))


def is_other_header(line: str, separator: str, names: list[str]) -> bool:
    """Whether the line starts a table with other columns than `names`."""
    other = split_names(line, separator)[:MAX_COLUMNS]
    if list(filter(None, map(squash, other))) == list(filter(None, map(squash, names))) or _is_units_row(
        other
    ):
        return False
    return bool(other) and other[0] != "" and not missing_quantities(other, ReadOptions())


def find_header(lines: list[str], options: ReadOptions) -> Header:
    separators = [SEPARATORS[options.separator]] if options.separator else list(SEPARATORS.values())
    complete: list[Header] = []
    partial: list[tuple[int, int, str]] = []
    for separator in separators:
        if separator == " " and (complete or partial):
            break  # any prose splits at spaces, so they are the last resort
        for index in _lines_above_data(lines, separator):
            header = _header_at(lines, index, separator, 3 * _MAX_PLAN_ROWS)
            if not header.sample:
                continue
            missing = missing_quantities(header.names, options)
            if not missing and len(header.sample) > _MAX_PLAN_ROWS:
                return _header_at(lines, index, separator)
            if not missing:
                complete.append(header)
            elif header.width >= 2:
                partial.append((len(header.sample) * (4 - len(missing)), index, separator))
    if complete:
        best = max(complete, key=lambda header: len(header.sample))
        return _header_at(lines, best.line - 1, best.separator)
    if partial:
        _, index, separator = max(partial, key=lambda entry: entry[:2])
        raise _columns_missing(_header_at(lines, index, separator), options)
    if not any(line.strip() for line in lines):
        raise LogError("the file is empty.")
    if any(
        not missing_quantities(split_names(line, mark), options)
        for line in lines[:50]
        for mark in separators[:4]
    ):
        raise LogError("no rows of numbers follow the header.")
    raise LogError(
        f"there are no rows of time, current and voltage in the first {MAX_PREAMBLE_LINES} lines. "
        "Is it a log, saved as text?"
    )


def _lines_above_data(lines: list[str], separator: str) -> list[int]:
    """The lines that could be a header: words, with values soon below. -1 stands for no header."""
    found: list[int] = []
    words: list[int] = []
    rows_in_a_run = 0
    for index, line in enumerate(lines[:MAX_PREAMBLE_LINES]):
        fields = split(line, separator) if separator in line or separator == " " else []
        if len(fields) < 2 or len(fields) > MAX_COLUMNS or not _filled_width(fields):
            continue
        if not _is_data(fields):
            words.append(index)
            rows_in_a_run = 0
            continue
        if words or not found:
            # Nearest first, but a row of units only after the names above it have had their chance.
            nearest = words[:-4:-1] or [-1]
            found += sorted(nearest, key=lambda above: _is_units_row(split_names(lines[above], separator)))
            words = []
        rows_in_a_run += 1
        if rows_in_a_run > 10 * _MAX_PLAN_ROWS or len(found) > 100:
            break
    return found


def _columns_missing(header: Header, options: ReadOptions) -> LogError:
    missing = missing_quantities(header.names, options)
    flags = ", ".join(f"--{quantity}-column" for quantity in missing)
    if not header.line:
        return LogError(
            f"the {header.width} columns have no names. Give their numbers, from 1, with {flags}."
        )
    wanted = getattr(options, f"{missing[0]}_column")
    what = f"column {wanted!r}" if wanted else f"{' or '.join(missing)} column"
    cause = f"there is no {what} among {list_names(header.names)}"
    return LogError(f"{cause}. Give its name or number with {flags}.", header.line)


def list_names(names: list[str]) -> str:
    shown = [repr(name[:30]) for name in names if name]
    return ", ".join(shown[:12]) + (f" and {len(shown) - 12} more" if len(shown) > 12 else "")
