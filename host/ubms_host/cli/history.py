"""`ubms history`: the logs in the board's EEPROM."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import click

from ubms_host import Battery, DailyRecord, Event, History, Refused, ShortRecord, UbmsError
from ubms_host.cli.common import json_option, note, port_option, print_json, progress_bar
from ubms_host.csv_files import write_history
from ubms_host.history import Record
from ubms_host.pictures import picture_format
from ubms_host.textfile import replacing
from ubms_host.wording import counted, local_time


class _Log(NamedTuple):
    fetch: Callable[..., History[Any]]
    kind: type[Record]
    numbers: dict[str, str]  # the table's columns: field and heading
    texts: dict[str, str]


_LOGS = {
    "short": _Log(
        Battery.short_history,
        ShortRecord,
        {
            "pack_mv": "Pack mV",
            "mean_ma": "Mean mA",
            "peak_ma": "Peak mA",
            "soc_pct": "Charge %",
            "temperature_c": "°C",
        },
        {"faults": "Faults"},
    ),
    "daily": _Log(
        Battery.daily_history,
        DailyRecord,
        {
            "charged_mah": "In mAh",
            "discharged_mah": "Out mAh",
            "peak_discharge_ma": "Peak out mA",
            "min_c": "Min °C",
            "max_c": "Max °C",
        },
        {"faults": "Faults"},
    ),
    "events": _Log(Battery.events, Event, {}, {"kind": "Event", "name": "Name", "text": "What happened"}),
}
_output_path = click.Path(dir_okay=False, readable=False, path_type=Path)


@click.command()
@click.argument("log", type=click.Choice(list(_LOGS), case_sensitive=False))
@port_option
@click.option("--last", metavar="N", type=click.IntRange(1), help="Fetch only the newest N records.")
@click.option("--csv", "csv_path", type=_output_path, help="Write a CSV file instead of the table.")
@click.option(
    "--plot", "plot_path", type=_output_path, help="Draw a .png, .svg or .pdf instead of the table."
)
@json_option
def history(
    log: str, port: str, last: int | None, csv_path: Path | None, plot_path: Path | None, as_json: bool
) -> None:
    """Show the last hours (short), the last days (daily), or the trips, resets and changes (events).

    Records come oldest first. The board has no clock: a record has a date if a host connected
    while the power stayed on. The others show pack time, which counts only time with power.

    \b
    Examples:
      ubms history events --last 20
      ubms history short --plot today.png
      ubms history daily --csv days.csv
    """
    if csv_path and plot_path and csv_path.resolve() == plot_path.resolve():
        raise click.UsageError("--csv and --plot need different files.")
    if plot_path:
        from ubms_host import history_plot

        image_format = picture_format(plot_path)
    with ExitStack() as files:  # opened first, so that a bad path does not waste a download
        csv_file = files.enter_context(replacing(csv_path)) if csv_path else None
        plot_file = files.enter_context(replacing(plot_path, "wb")) if plot_path else None
        records = _download(port, _LOGS[log], last)
        if csv_file:
            write_history(csv_file, _LOGS[log].kind, records)
        if plot_file:
            history_plot.draw(records).savefig(plot_file, format=image_format, dpi=120)
    if records.unreadable:
        note(f"Left out as damaged, or overwritten during the download: {records.unreadable} of the records.")
    if as_json:
        print_json([record.to_dict() for record in records])
    elif csv_path or plot_path:
        names = " and ".join(str(path) for path in (csv_path, plot_path) if path)
        empty = "" if records else "This log has no records yet. "
        note(f"{empty}Wrote {counted(len(records), 'record')} to {names}.")
    elif records:
        click.echo(_table(_LOGS[log], records))
    else:
        click.echo("This log has no records yet.")


def _download(port: str, log: _Log, last: int | None) -> History[Any]:
    with Battery(port) as battery, progress_bar("Downloading") as progress:
        try:
            return log.fetch(battery, progress, last=last)
        except Refused as refusal:
            if refusal.cause != "not_fitted":
                raise
            raise UbmsError("This board has no EEPROM, so it keeps no history.") from refusal


def _table(log: _Log, records: Sequence[Any]) -> str:
    """Plain columns: a row never wraps, and a thousand print at once."""
    columns = log.numbers | log.texts
    rows = [["Time", *columns.values()]]
    rows += [[_when(record), *(_cell(getattr(record, field)) for field in columns)] for record in records]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    aligns = "<" + ">" * len(log.numbers) + "<" * len(log.texts)
    lines = []
    for row, before, record in zip(rows, [None, None, *records], [None, *records], strict=False):
        if before and getattr(record, "after_gap", False):
            during = " during the day below" if isinstance(record, DailyRecord) else ""
            lines.append(f"--- the power was off{during} ---")
        cells = (f"{text:{align}{width}}" for text, align, width in zip(row, aligns, widths, strict=True))
        lines.append("  ".join(cells).rstrip())
    return "\n".join(lines)


def _when(record: Record) -> str:
    if record.time:
        return local_time(record.time)
    days, rest_s = divmod(record.pack_time_s, 86_400)
    return f"pack day {days} {rest_s // 3600:02}:{rest_s // 60 % 60:02}:{rest_s % 60:02}"


def _cell(value: object) -> str:
    return ", ".join(value) if isinstance(value, list) else "?" if value is None else str(value)


COMMANDS = [history]
