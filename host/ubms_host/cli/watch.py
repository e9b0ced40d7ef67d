"""`ubms watch`: a live view, and recording."""

import json
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime
from pathlib import Path

import click

from ubms_host import Poller, Snapshot, UbmsError
from ubms_host.cli.common import Number, console, json_option, note, port_option, until_stopped
from ubms_host.csv_files import Recording

View = Callable[[Snapshot], None]


@click.command()
@port_option
@click.option(
    "--interval",
    "interval_s",
    metavar="S",
    type=Number(0.01, 86_400),
    default=1.0,
    show_default=True,
    help="Seconds between readings.",
)
@click.option("--count", metavar="N", type=click.IntRange(1), help="Stop after this many readings.")
@click.option(
    "--csv",
    "csv_path",
    type=click.Path(dir_okay=False, readable=False, path_type=Path),
    help="Record a row per reading. An earlier recording in this file is continued.",
)
@click.option("--overwrite", is_flag=True, help="Start the CSV file anew.")
@click.option("--wait", is_flag=True, help="Keep trying if the board is not there at the start.")
@json_option
def watch(
    port: str,
    interval_s: float,
    count: int | None,
    csv_path: Path | None,
    overwrite: bool,
    wait: bool,
    as_json: bool,
) -> None:
    """Show the pack live, and record it, until Ctrl-C.

    If the link is lost, the values are marked as stale, nothing is recorded, and it reconnects
    by itself. Into a pipe it prints a line per reading; with --json, a list that grows.

    \b
    Examples:
      ubms watch
      ubms watch --interval 10 --csv charge.csv
      ubms watch --count 5 --json
    """
    updates: list[Snapshot] = []
    poller = Poller(port, updates.append, interval_s=interval_s, monotonic=time.monotonic)
    readings = 0
    with ExitStack() as stack:
        stack.callback(poller.stop)
        stack.enter_context(until_stopped())
        recording = stack.enter_context(Recording(csv_path, overwrite)) if csv_path else None
        view = stack.enter_context(
            _json_view() if as_json else _live_view() if sys.stdout.isatty() else _lines()
        )
        while readings != count:
            wait_s = poller.step()
            for snapshot in updates:
                if not (snapshot.status or wait):
                    raise UbmsError(snapshot.problem)
                if snapshot.status and snapshot.time and not snapshot.stale:
                    readings += 1
                    if recording:
                        recording.add(snapshot.status, snapshot.time)
                        if recording.continued and recording.rows == 1:
                            note(f"Continuing the recording in {csv_path}.")
                view(snapshot)
            updates.clear()
            if readings != count:
                time.sleep(wait_s)


def _stale_text(snapshot: Snapshot) -> str:
    since = f"STALE since {snapshot.time:%H:%M:%S}." if snapshot.time else "Waiting for the board."
    return f"{since} {snapshot.problem}"


def _saying_problems(show_reading: View, say: Callable[[str], None]) -> View:
    """A view that tells each problem once, however often the reconnecting meets it."""
    told: set[str | None] = set()

    def view(snapshot: Snapshot) -> None:
        if not snapshot.stale:
            told.clear()
            show_reading(snapshot)
        elif snapshot.problem not in told:
            told.add(snapshot.problem)
            say(f"{datetime.now():%H:%M:%S}  {_stale_text(snapshot)}")

    return view


@contextmanager
def _lines() -> Iterator[View]:
    from ubms_host.cli.status_view import one_line

    def show_reading(snapshot: Snapshot) -> None:
        assert snapshot.status
        click.echo(f"{snapshot.time:%H:%M:%S}  {one_line(snapshot.status)}")

    yield _saying_problems(show_reading, click.echo)


@contextmanager
def _json_view() -> Iterator[View]:
    separator = "["

    def show_reading(snapshot: Snapshot) -> None:
        nonlocal separator
        assert snapshot.status and snapshot.time
        reading = {"time": snapshot.time.isoformat(timespec="milliseconds")} | snapshot.status.to_dict()
        text, separator = separator + json.dumps(reading), ","
        click.echo(text)

    try:
        yield _saying_problems(show_reading, note)
    finally:
        if separator == ",":
            click.echo("]")
        elif isinstance(sys.exception(), KeyboardInterrupt):
            click.echo("[]")


@contextmanager
def _live_view() -> Iterator[View]:
    from rich.console import Group
    from rich.live import Live
    from rich.styled import Styled
    from rich.text import Text

    from ubms_host.cli.status_view import render

    def view(snapshot: Snapshot) -> None:
        values = render(snapshot.status, details=False) if snapshot.status else Text()
        if snapshot.stale:
            title = Text(f"{_stale_text(snapshot)} Reconnecting.", "bold yellow")
            values = Styled(values, "dim")
        else:
            title = Text(f"{snapshot.time:%H:%M:%S}  Ctrl-C stops", "dim")
        live.update(Group(title, values), refresh=True)

    with Live(console=console(), auto_refresh=False) as live:
        yield view


COMMANDS = [watch]
