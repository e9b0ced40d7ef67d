"""Options and output that the commands share."""

import json
import math
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ubms_host.errors import UbmsError

if TYPE_CHECKING:
    from rich.console import Console, RenderableType


FILE = click.Path(readable=False, path_type=Path)
"""Left unchecked: whatever opens the file explains a failure better than click does."""


class Number(click.FloatRange):
    """click's own range lets nan through."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        return self.fail("nan is not a number.", param, ctx) if math.isnan(number) else number


def _require_port(context: click.Context, _: click.Parameter, port: str | None) -> str:
    if not (port and port.strip()) and not context.resilient_parsing:
        raise click.UsageError("Give --port PORT or set UBMS_PORT. `ubms ports` lists the ports.", context)
    return (port or "").strip()


port_option = click.option(
    "--port",
    "-p",
    metavar="PORT",
    envvar="UBMS_PORT",
    show_envvar=True,
    callback=_require_port,
    help="The board's serial port, or a pyserial URL such as socket://HOST:PORT.",
)
"""Passes `port: str`."""

json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
"""Passes `as_json: bool`."""


@contextmanager
def like_ctrl_c(*signal_names: str) -> Iterator[None]:
    """Makes these signals raise KeyboardInterrupt, where the system has them."""
    names = signal_names if threading.current_thread() is threading.main_thread() else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    before = {number: signal.signal(number, signal.default_int_handler) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def until_stopped() -> Iterator[None]:
    """Makes Ctrl-C, and a service manager's SIGTERM, the normal end."""
    with like_ctrl_c("SIGTERM"), suppress(KeyboardInterrupt):
        yield


def require_extra(extra: str, *modules: str) -> None:
    """Says how to install the extra of the command with the same name, if one of its modules is missing."""
    if missing := [name for name in modules if find_spec(name) is None]:
        raise UbmsError(
            f"`ubms {extra}` needs the extra `{extra}` ({', '.join(missing)} not found). "
            f'In your clone of ubms, run: pip install ".[{extra}]"'
        )


def print_json(value: Any) -> None:
    click.echo(json.dumps(value, indent=2))


def note(text: str) -> None:
    """A remark that is no part of the result."""
    click.echo(text, err=True)


def console(stderr: bool = False) -> "Console":
    """Prints text as it is, never as markup. Nothing is wrapped in a pipe or a file."""
    from rich.console import Console

    output = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not output.is_terminal:
        output.width = 200
    return output


def show(content: "RenderableType") -> None:
    """Prints a table or the like, without the spaces that pad its lines."""
    output = console()
    with output.capture() as captured:
        output.print(content)
    click.echo("\n".join(line.rstrip() for line in captured.get().splitlines()))


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int], None]]:
    """Gives a function of (done, total) that draws a bar, if standard error is a terminal."""
    from rich.progress import MofNCompleteColumn, Progress

    output = console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=output, transient=True, disable=not output.is_terminal) as bar:
        task = bar.add_task(title, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
