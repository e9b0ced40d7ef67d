"""`ubms cell convert`, and what every command that reads a cell log shares with it."""

import functools
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ubms_host.cli.common import FILE, print_json, progress_bar, require_extra

if TYPE_CHECKING:
    from ubms_host.cell.logs import ReadOptions


def _choice(*names: str) -> dict[str, Any]:
    return {"type": click.Choice(names, case_sensitive=False), "metavar": "|".join(names)}


_COLUMN = {"metavar": "COLUMN"}
_COUNT = {"type": click.IntRange(1, 999), "metavar": "N"}
_READ_OPTIONS: dict[str, tuple[dict[str, Any], str]] = {  # by field of ReadOptions
    "time_column": (_COLUMN, "The time's column, by name or by number from 1."),
    "current_column": (_COLUMN, "The current's column."),
    "voltage_column": (_COLUMN, "The voltage's column."),
    "temperature_column": (_COLUMN, "The temperature's column, or 'none'."),
    "ah_column": (_COLUMN, "The charge counter's column, or 'none'."),
    "state_column": (_COLUMN, "The column that says charge or discharge, or 'none'."),
    "time_unit": (_choice("s", "ms", "us", "min", "h", "d"), "The time's unit."),
    "current_unit": (_choice("A", "mA", "uA"), "The current's unit."),
    "voltage_unit": (_choice("V", "mV", "uV"), "The voltage's unit."),
    "temperature_unit": (_choice("C", "K", "F"), "The temperature's unit."),
    "ah_unit": (_choice("Ah", "mAh", "uAh", "As"), "The charge counter's unit."),
    "sign": (_choice("charge-positive", "discharge-positive"), "Which current is positive in the log."),
    "cell": (_COUNT, "The cell to take from a pack's log, instead of the mean of all."),
    "series_cells": (_COUNT, "Divide a pack's voltage by this many cells."),
    "encoding": ({"metavar": "NAME"}, "The text encoding, such as cp1251."),
    "separator": (_choice("comma", "semicolon", "tab", "pipe", "space"), "What separates the columns."),
    "decimal": (_choice("point", "comma"), "The decimal mark."),
    "date_order": (_choice("day-first", "month-first"), "How to read a date like 01/02/2026."),
}


def require_cell_extra() -> None:
    require_extra("cell", "numpy", "scipy", "pyarrow")


def read_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the options that settle an ambiguous log, and passes them on as `options: ReadOptions`."""

    @functools.wraps(command)
    def with_options(*args: Any, **kwargs: Any) -> None:
        given = {name: kwargs.pop(name) for name in _READ_OPTIONS}
        if given["cell"] and (given["voltage_column"] or given["series_cells"]):
            raise click.UsageError("--cell goes with neither --voltage-column nor --series-cells.")
        require_cell_extra()
        from ubms_host.cell.logs import ReadOptions

        command(*args, options=ReadOptions(**given), **kwargs)

    for name, (settings, text) in reversed(_READ_OPTIONS.items()):
        click.option(f"--{name.replace('_', '-')}", help=text, **settings)(with_options)
    return with_options


@click.command()
@click.argument("file", type=FILE)
@click.option("--out", required=True, type=FILE, help="The CSV file to write.")
@click.option("--json", "as_json", is_flag=True, help="Print what was detected as JSON.")
@read_options
def convert(file: Path, out: Path, as_json: bool, options: "ReadOptions") -> None:
    """Convert a cycler export or a recording to time_s,current_a,voltage_v,temperature_c,ah.

    Header, separator, encoding, decimal mark, units and the current's sign are detected. The
    other options are for the rare file that leaves one of them open.
    """
    from ubms_host.cell.logs.convert import convert_log

    to_standard_output = _is_standard_output(out)
    if to_standard_output and as_json:
        raise click.UsageError("--json needs standard output for itself. Give --out a file.")
    with progress_bar("Converting, in MB") as advance:
        summary = convert_log(file, out, options, lambda done, total: advance(done // 10**6, total // 10**6))
    if as_json:
        print_json(summary)
    else:
        click.echo(_in_words(summary, out), err=to_standard_output)


def _is_standard_output(path: Path) -> bool:
    try:
        return os.path.samestat(path.stat(), os.fstat(sys.stdout.fileno())) and path != Path(os.devnull)
    except (OSError, ValueError):
        return False


def _in_words(summary: dict[str, Any], out: Path) -> str:
    header = f"header in line {summary['header_line']}" if summary["header_line"] else "no header"
    lines = [
        f"Wrote {summary['rows']:,} rows to {out}",
        f"  {'format':14} {summary['encoding']}, {summary['separator']}-separated, "
        f"decimal {summary['decimal']}, {header}",
    ]
    for name, origin in summary["columns"].items():
        if origin and summary["ranges"][name]:
            low, high = summary["ranges"][name]
            sources = ", ".join(map(repr, origin["from"]))
            lines.append(f"  {name:14} {low:.7g} to {high:.7g}, from {sources} in {origin['unit']}")
        else:
            lines.append(f"  {name:14} empty")
    lines.append(f"  {'sign':14} {summary['sign']} in the source: {summary['sign_reason']}")
    return "\n".join(lines + [f"Note: {note}" for note in summary["notes"]])
