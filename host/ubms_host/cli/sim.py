"""`ubms sim`: the firmware on a simulated board."""

import os
import signal
from pathlib import Path

import click

from ubms_host.cli.common import Number, json_option, note, print_json, progress_bar, until_stopped

_FILE = click.Path(dir_okay=False, path_type=Path)
_eeprom_option = click.option(
    "--eeprom",
    type=_FILE,
    help="Keep the raw EEPROM image in this file. One that exists wins over the scenario's [settings].",
)


def _note_fallback(runtime: str) -> None:
    if runtime == "cpython" and not os.environ.get("UBMS_RUNTIME"):
        note("MicroPython's unix port was not found, so the firmware runs on CPython.")


@click.group()
def sim() -> None:
    """Run the firmware on a simulated board."""


@sim.command()
@click.argument("scenario")
@click.option("--trace", type=_FILE, help="Write the truth and the firmware's belief to this CSV file.")
@click.option(
    "--every",
    "every_s",
    type=Number(0.001, 1e9),
    default=1.0,
    metavar="S",
    help="Seconds between rows of the trace: 1 by default, 0.001 at the finest.",
)
@click.option("--plot", type=_FILE, help="Draw the run into this .png, .svg or .pdf file.")
@_eeprom_option
@json_option
def run(
    scenario: str, trace: Path | None, every_s: float, plot: Path | None, eeprom: Path | None, as_json: bool
) -> None:
    """Run a scenario at full speed. SCENARIO is a TOML file or the name of an example.

    \b
    Examples:
      ubms sim run demo --plot demo.png
      ubms sim run mine.toml --trace mine.csv --every 0.1 --json
    """
    from ubms_host.sim import load_scenario
    from ubms_host.sim.run import run_scenario, summary

    loaded = load_scenario(scenario)
    if late_s := [event["at_s"] for event in loaded.events if event.get("at_s", 0) > loaded.duration_s]:
        note(
            f"The run ends at {loaded.duration_s:g} s, before the event at {late_s[0]:g} s. Raise duration_s."
        )
    with progress_bar("Simulating seconds") as report:
        result = run_scenario(
            loaded, trace, every_s, plot, eeprom, lambda time_s: report(int(time_s), int(loaded.duration_s))
        )
    _note_fallback(result["runtime"])
    if as_json:
        print_json(result)
        return
    click.echo(summary(result))
    for label, path in (("Trace", trace), ("Plot", plot), ("EEPROM", eeprom)):
        if path:
            click.echo(f"{label:<14}{path}")


@sim.command()
@click.argument("scenario", required=False)
@click.option(
    "--speed",
    type=Number(0.01, 100_000),
    default=1.0,
    metavar="X",
    help="Simulated seconds per second, as far as this computer keeps up. 1 by default.",
)
@_eeprom_option
@click.option(
    "--tcp",
    "tcp_port",
    type=click.IntRange(0, 65535),
    metavar="PORT",
    help="Listen on this loopback TCP port (0 picks one) instead of a pseudo-terminal.",
)
def serve(scenario: str | None, speed: float, eeprom: Path | None, tcp_port: int | None) -> None:
    """Offer a simulated board on a port, until interrupted. The first line of output is the port.

    \b
    Examples:
      ubms sim serve demo --speed 20
      ubms sim serve --tcp 7700     (then: ubms status --port socket://127.0.0.1:7700)
    """
    from ubms_host.sim import Server

    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job starts without it
    with until_stopped(), Server(scenario, speed, eeprom, tcp_port) as server:
        click.echo(server.port)
        _note_fallback(server.runtime)
        note(f"In another terminal, try: ubms status --port {server.port}\nCtrl-C stops the board.")
        try:
            while not server.wait(0.2):
                pass
        except KeyboardInterrupt:
            for number in (signal.SIGINT, signal.SIGTERM):  # a second one must not cut the saving short
                signal.signal(number, signal.SIG_IGN)
        server.close()
        if server.error:
            raise server.error


@sim.command("examples")
@click.argument("name", required=False)
@json_option
def list_examples(name: str | None, as_json: bool) -> None:
    """List the example scenarios, or print the one called NAME to start your own from.

    \b
    Example:
      ubms sim examples demo > mine.toml
    """
    from ubms_host.sim import ScenarioError, examples

    texts = {each: path.read_text(encoding="utf-8") for each, path in examples().items()}
    if name and name not in texts:
        raise ScenarioError(f"There is no example called {name}. Choose from: {', '.join(texts)}.")
    abouts = {each: text.splitlines()[0].lstrip("# ") for each, text in texts.items()}
    if as_json:
        chosen = [name] if name else list(texts)
        print_json([{"name": each, "about": abouts[each], "toml": texts[each]} for each in chosen])
    elif name:
        click.echo(texts[name], nl=False)
    else:
        click.echo("\n".join(f"{each:<14}{about}" for each, about in abouts.items()))


COMMANDS = [sim]
