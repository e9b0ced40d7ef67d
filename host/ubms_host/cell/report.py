"""The report of a fit: one page of HTML, its plots, and its tables as CSV."""

import csv
from html import escape
from pathlib import Path

from ubms_host.cell import plots, tables
from ubms_host.cell.survey import Log
from ubms_host.cell.tables import Row
from ubms_host.cellmodel import Model
from ubms_host.textfile import explaining, refuse_overwriting, replacing

_STYLE = (
    "body{font:15px sans-serif;max-width:75em;margin:2em auto;padding:0 1em}img{max-width:100%}"
    "table{border-collapse:collapse}td,th{padding:.2em .7em;text-align:right;border-bottom:1px solid #ddd}"
)


def write_report(folder: Path, model: Model, logs: list[Log], keep: list[Path]) -> Path:
    """Returns the page. `keep` are files that must not be overwritten."""
    sheets = {
        "logs": model.identification["logs"],
        "ocv": tables.ocv_rows(model),
        "parameters": tables.parameter_rows(model),
    }
    figures = {
        "ocv": plots.ocv(model, logs),
        "parameters": plots.parameters(model),
        "residuals": plots.residuals(model, logs),
    }
    if any(log.pulses for log in logs):
        for pairs in (1, 2):
            sheets[f"pulses_{pairs}rc"] = tables.pulse_rows(logs, pairs)
            sheets[f"table_{pairs}rc"] = summary = tables.pulse_summary(logs, pairs)
            figures[f"table_{pairs}rc"] = plots.pulse_table(summary, pairs)
    for path in keep:
        for name in ("index.html", *(f"{name}.csv" for name in sheets), *(f"{name}.png" for name in figures)):
            refuse_overwriting(path, folder / name)

    with explaining("create", folder):
        folder.mkdir(parents=True, exist_ok=True)
    for name, rows in sheets.items():
        _write_csv(folder / f"{name}.csv", rows)
    for name, figure in figures.items():
        plots.save(figure, folder / f"{name}.png")
    page = [
        f"<!doctype html><meta charset=utf-8><title>Cell model</title><style>{_STYLE}</style>",
        "<h1>Cell model</h1>",
        _html_table([tables.headline(model)]),
        *(f"<p><b>Note:</b> {escape(note)}" for note in model.identification["notes"]),
        "<h2>Logs</h2>",
        _html_table(sheets["logs"]),
        *(f'<p><img src="{name}.png" alt="{name}">' for name in figures),
        "<h2>Tables</h2><ul>",
        *(f'<li><a href="{name}.csv">{name}.csv</a>' for name in sheets),
        "</ul>",
    ]
    with replacing(folder / "index.html") as file:
        file.write("\n".join(page) + "\n")
    return folder / "index.html"


def _write_csv(path: Path, rows: list[Row]) -> None:
    def field(value: object) -> str:
        # A spreadsheet would run a file's name that starts like a formula.
        return f"'{value}" if isinstance(value, str) and value[:1] in "=+-@\t\r" else tables.as_text(value)

    with replacing(path) as file:
        writer = csv.writer(file)
        writer.writerow(rows[0])
        writer.writerows(map(field, row.values()) for row in rows)


def _html_table(rows: list[Row]) -> str:
    lines = ["<tr>" + "".join(f"<th>{name.replace('_', ' ')}" for name in rows[0])]
    lines += ["<tr>" + "".join(f"<td>{escape(tables.as_text(v))}" for v in row.values()) for row in rows]
    return "<table>" + "\n".join(lines) + "</table>"
