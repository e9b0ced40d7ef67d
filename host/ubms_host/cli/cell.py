"""`ubms cell`: from a cell's test logs to a model, and from that model to a board."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ubms.storage.settings import CHEMISTRIES
from ubms_host import Battery
from ubms_host.cli.cell_convert import convert, read_options, require_cell_extra
from ubms_host.cli.common import (
    FILE,
    Number,
    json_option,
    note,
    port_option,
    print_json,
    progress_bar,
    show,
)
from ubms_host.errors import UbmsError
from ubms_host.pictures import picture_format
from ubms_host.textfile import refuse_overwriting, require_folder_of

if TYPE_CHECKING:
    from ubms_host.cell.logs import Block, ReadOptions


_CAPACITY, _PERCENT = Number(0.01, 10_000_000), Number(0, 100)


@click.group()
def cell() -> None:
    """Identify a cell's model from test logs, check it, and give it to a board.

    \b
    Example:
      ubms cell fit slow.csv pulses_25C.csv drive_25C.csv --out cell.json --report report
      ubms cell verify cell.json another_drive.csv
      ubms cell upload cell.json --port /dev/ttyUSB0
    """


@cell.command()
@click.argument("files", nargs=-1, required=True, type=FILE)
@click.option("--out", required=True, type=FILE, help="The model to write, as JSON.")
@click.option("--report", type=FILE, metavar="DIR", help="Also write plots, tables and index.html here.")
@click.option(
    "--capacity-mah", type=_CAPACITY, metavar="MAH", help="For logs without a slow discharge to empty."
)
@json_option
@read_options
def fit(
    files: tuple[Path, ...],
    out: Path,
    report: Path | None,
    capacity_mah: float | None,
    as_json: bool,
    options: "ReadOptions",
) -> None:
    """Fit one model to slow, pulse and drive logs of a cell, at any temperatures.

    Each log's kind and temperature are found from its content. Best is a slow discharge and charge,
    and a pulse test and a drive log at each temperature, each starting from full.
    """
    from ubms_host import cellmodel
    from ubms_host.cell import survey, tables, trace
    from ubms_host.cell.fit import fit_model

    require_folder_of(out)
    for file in files:
        refuse_overwriting(file, out)
    if report and report.exists() and not report.is_dir():
        raise UbmsError(f"{report} is a file. Give --report a folder.")
    distinct = {file.resolve(): file for file in files}.values()
    logs = [survey.examine(str(file), *trace.condense(str(file), _read(file, options))) for file in distinct]
    model = fit_model(logs, capacity_mah)
    cellmodel.save(model, out)
    page = None
    if report:
        from ubms_host.cell.report import write_report

        page = write_report(report, model, logs, [*files, out])
    found = model.identification
    for remark in found["notes"]:
        note(f"Note: {remark}")
    if as_json:
        paths = {"model": str(out), "report": page and str(page)}
        print_json(paths | tables.headline(model) | {"logs": found["logs"], "notes": found["notes"]})
        return
    shown = ("file", "kind", "temperature_c", "start_soc_pct", "lowest_soc_pct", "pulses", "rmse_mv")
    _show_rows([{name: row[name] for name in shown} for row in found["logs"]])
    click.echo()
    for name, value in tables.headline(model).items():
        click.echo(f"{name:26}{tables.as_text(value) or 'not measured'}")
    click.echo(f"\nWrote {out}" + (f" and {page}" if page else ""))


@cell.command()
@click.argument("model_file", metavar="MODEL", type=FILE)
@click.argument("log", type=FILE)
@click.option(
    "--start-soc", type=_PERCENT, default=100, metavar="PCT", help="If the log does not start full."
)
@click.option("--plot", type=FILE, metavar="FILE", help="Draw both voltages and the error (PNG, SVG or PDF).")
@json_option
@read_options
def verify(
    model_file: Path, log: Path, start_soc: float, plot: Path | None, as_json: bool, options: "ReadOptions"
) -> None:
    """Show the model's voltage error on a log that starts full."""
    from ubms_host import cellmodel
    from ubms_host.cell import trace, verify

    if plot:
        picture_format(plot)  # so that a bad name does not waste the run
        require_folder_of(plot)
        refuse_overwriting(log, plot)
        refuse_overwriting(model_file, plot)
    result = verify.verify(
        cellmodel.load(model_file), trace.pieces(str(log), _read(log, options)), start_soc / 100
    )
    if result.lowest_soc < -0.05 or result.highest_soc > 1.05:
        note(
            f"Note: counted from {start_soc:g} %, the log runs from {result.lowest_soc:.0%} to "
            f"{result.highest_soc:.0%}. If it starts elsewhere, give --start-soc."
        )
    if plot:
        from ubms_host.cell import plots

        plots.save(plots.verification(result.sample, str(log)), plot)
    whole, high, low = (errors.summary() for errors in (result.whole, result.high_soc, result.low_soc))
    if as_json:
        print_json((whole or {}) | {"above_30_pct_soc": high, "below_30_pct_soc": low})
    else:
        parts = {"all": whole, "above 30 %": high, "below 30 %": low}
        _show_rows([{"charge": name} | part for name, part in parts.items() if part])


@cell.command()
@click.argument("model_file", metavar="MODEL", type=FILE)
@click.argument("log", type=FILE)
@click.option("--out", required=True, type=FILE, help="The CSV file to write: time_s,soc_pct.")
@click.option("--start-soc", type=_PERCENT, metavar="PCT", help="Acts as a stored value, which may be wrong.")
@click.option(
    "--capacity-mah", type=_CAPACITY, metavar="MAH", help="The capacity setting; by default the model's."
)
@json_option
@read_options
def replay(
    model_file: Path,
    log: Path,
    out: Path,
    start_soc: float | None,
    capacity_mah: float | None,
    as_json: bool,
    options: "ReadOptions",
) -> None:
    """Run the firmware's gauge over a log.

    MODEL is a fitted model, or nmc, lfp or lto for a preset's, which needs --capacity-mah.
    """
    from dataclasses import replace

    from ubms.control.preset_models import preset_model
    from ubms_host import cellmodel
    from ubms_host.cell.replay import Replay, write_replay

    refuse_overwriting(log, out)
    refuse_overwriting(model_file, out)
    if str(model_file) not in CHEMISTRIES:
        model = cellmodel.load(model_file)
        circuit, capacity_mah = cellmodel.to_firmware(model), capacity_mah or model.capacity_mah
    elif capacity_mah:
        circuit = preset_model(str(model_file))
    else:
        raise click.UsageError("A preset's model has no capacity. Give --capacity-mah.")
    run = Replay(circuit, capacity_mah, None if start_soc is None else start_soc / 100)
    rows = write_replay(run, _read(log, replace(options, ah_column="none")), out)
    result = {"rows": rows} | run.findings()
    if as_json:
        print_json(result)
    else:
        note(f"Wrote {rows:,} rows to {out}. It ends at {result['soc_pct']} ± {result['sigma_pct']} %.")


@cell.command()
@click.argument("models", nargs=-1, required=True, type=FILE)
@json_option
def compare(models: tuple[Path, ...], as_json: bool) -> None:
    """Statistics over several cells of one type, from a model fitted to each."""
    if len(models) < 2:
        raise click.UsageError("Give two models or more.")
    require_cell_extra()
    from ubms_host import cellmodel
    from ubms_host.cell.tables import compare_cells

    rows = compare_cells([cellmodel.load(path) for path in models])
    (print_json if as_json else _show_rows)(rows)


@cell.command()
@click.argument("model_file", metavar="[MODEL]", required=False, type=FILE)
@click.option("--remove", is_flag=True, help="Return to the preset's model instead.")
@port_option
@json_option
def upload(model_file: Path | None, remove: bool, port: str, as_json: bool) -> None:
    """Give a board its cell model. A power cut leaves the old model or the new one."""
    from ubms_host import cellmodel

    if remove == bool(model_file):
        raise click.UsageError("Give either MODEL or --remove.")
    model = cellmodel.load(model_file) if model_file else None
    blob = cellmodel.to_blob(model) if model else b""
    with Battery(port) as battery:
        if model and (stored := battery.settings()).state != "none":
            cellmodel.check_suits(model, int(stored["charge_mv"]))
        with progress_bar("Uploading") as progress:
            battery.upload_model(blob, progress)
    if as_json:
        print_json({"model": model_file and str(model_file), "bytes": len(blob)})
    else:
        click.echo(f"The board now gauges with {model_file or 'the model of its preset'}.")


def _read(path: Path, options: "ReadOptions") -> Iterator["Block"]:
    from ubms_host.cell.logs import CellLog

    log = CellLog(path, options)
    with progress_bar(path.name) as progress:
        yield from log.blocks(progress)
    for remark in log.notes:
        note(f"Note: {path}: {remark}")


def _show_rows(rows: list[dict[str, Any]]) -> None:
    from rich.table import Table

    from ubms_host.cell.tables import as_text

    table = Table(box=None, pad_edge=False)
    for name, value in rows[0].items():
        table.add_column(name, justify="left" if isinstance(value, str) else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(as_text, row.values()))
    show(table)


cell.add_command(convert)
COMMANDS = [cell]
