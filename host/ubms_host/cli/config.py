"""`ubms config`: read, change, save and restore a board's settings."""

from collections.abc import Callable, Iterable
from dataclasses import asdict
from pathlib import Path

import click

from ubms.storage.settings import CHEMISTRIES
from ubms_host import Battery, Refused, UbmsError, settings
from ubms_host.cli.common import FILE, json_option, note, port_option, print_json, show
from ubms_host.explanations import SETTING_HELP
from ubms_host.settings import with_unit

_NOT_IN_FORCE = {
    "none": "The board has no settings yet; these are defaults. Start with `ubms config preset`.",
    "invalid": "The stored settings are not valid, so the outputs are off. `ubms config set` repairs them.",
}
_file_argument = click.argument("file", type=FILE)


@click.group()
def config() -> None:
    """Read, change, save and restore the settings.

    Voltages are per cell. A change applies whole or not at all, and is stored on the board.

    \b
    Examples:
      ubms config preset lfp
      ubms config set capacity_mah=3000 charge_ma=1500
      ubms config export pack.toml
    """


@config.command()
@click.argument("names", metavar="[NAME]...", nargs=-1)
@port_option
@json_option
def get(names: tuple[str, ...], port: str, as_json: bool) -> None:
    """Show all settings, or those named.

    \b
    Examples:
      ubms config get
      ubms config get charge_mv --json
    """
    wanted = [settings.known_name(name) for name in names]
    with Battery(port) as battery:
        stored = battery.settings()
        in_force = _rounded_trips(battery, stored)
    if missing := [name for name in wanted if name not in stored.values]:
        raise UbmsError(f"This board's firmware has no {missing[0]} yet. Update it with `ubms flash`.")
    values = {name: stored[name] for name in wanted} or stored.values
    if stored.state in _NOT_IN_FORCE:
        note(_NOT_IN_FORCE[stored.state])
    if as_json:
        print_json(values)
    elif wanted:
        for name, value in values.items():
            click.echo(f"{name} = {value}{in_force.get(name, '')}")
    else:
        from rich.table import Table

        table = Table(box=None, pad_edge=False)
        table.add_column("Setting", no_wrap=True)
        table.add_column("Value", no_wrap=True, justify="right")
        table.add_column("Meaning")
        for name, value in values.items():
            meaning = f"{SETTING_HELP[name]} [{settings.allowed(name)}]{in_force.get(name, '')}"
            table.add_row(name, with_unit(name, value), meaning)
        show(table)


@config.command("set")
@click.argument("assignments", metavar="NAME=VALUE...", nargs=-1, required=True)
@port_option
@json_option
def set_(assignments: tuple[str, ...], port: str, as_json: bool) -> None:
    """Change settings, all of them or none.

    Give settings that depend on each other in one command. A board without settings takes
    the change if it includes the chemistry, and works out the rest.

    \b
    Examples:
      ubms config set charge_ma=1000 charge_min_c=5
      ubms config set charge_mv=4100 ov_trip_mv=4150 ov_release_mv=4000
      ubms config set chemistry=lfp cells=4 capacity_mah=6000
    """
    pairs = [assignment.partition("=") for assignment in assignments]
    for name, equals, _ in pairs:
        if not (name and equals):
            raise click.UsageError(f"Write NAME=VALUE without spaces, such as charge_ma=1000, not {name!r}.")
    changes = settings.parse_changes((name, value) for name, _, value in pairs)
    _apply(port, lambda battery: battery.configure(changes), changes, as_json)


@config.command()
@click.argument("chemistry", type=click.Choice(CHEMISTRIES, case_sensitive=False))
@port_option
@json_option
def preset(chemistry: str, port: str, as_json: bool) -> None:
    """Set the voltages and temperatures for a chemistry.

    Other settings stay as they are; a board without any gets defaults for them.

    \b
    Example:
      ubms config preset lfp
    """
    _apply(port, lambda battery: battery.preset(chemistry), (), as_json)


@config.command()
@_file_argument
@port_option
@json_option
def export(file: Path, port: str, as_json: bool) -> None:
    """Save the settings to a TOML file.

    \b
    Example:
      ubms config export pack.toml
    """
    with Battery(port) as battery:
        stored = battery.settings()
    if stored.state == "none":
        raise UbmsError("The board has no settings to export. Start with `ubms config preset`.")
    settings.write_file(file, stored.values)
    if stored.state in _NOT_IN_FORCE:
        note(_NOT_IN_FORCE[stored.state])
    if as_json:
        print_json(stored.values)
    else:
        note(f"Saved {len(stored.values)} settings to {file}.")


@config.command("import")
@_file_argument
@port_option
@json_option
def import_(file: Path, port: str, as_json: bool) -> None:
    """Apply the settings in a TOML file, all of them or none.

    Settings that the file leaves out stay as they are.

    \b
    Example:
      ubms config import pack.toml
    """
    changes = settings.read_file(file)
    _apply(port, lambda battery: battery.configure(changes), (), as_json)


def _apply(port: str, change: Callable[[Battery], None], always_shown: Iterable[str], as_json: bool) -> None:
    with Battery(port) as battery:
        before = battery.settings()
        try:
            change(battery)
        except Refused as refusal:
            raise UbmsError(f"{refusal} Nothing was changed.") from refusal
        after = battery.settings()
        in_force = _rounded_trips(battery, after)
    if as_json:
        print_json(after.values)
        return
    fresh = before.state == "none"
    names = [name for name in after.values if fresh or name in always_shown or after[name] != before[name]]
    # One current trip picks the range of both, and the shunt scales them.
    if {"overcurrent_ma", "short_circuit_ma", "shunt_uohm"} & set(names):
        names += [name for name in in_force if name.endswith("_ma") and name not in names]
    for name in names:
        old = "" if fresh or before[name] == after[name] else f"{before[name]} -> "
        same = "" if fresh or old else ", as before"
        click.echo(f"{name}: {old}{with_unit(name, after[name])}{same}{in_force.get(name, '')}")
    if not names:
        click.echo("The board already has these settings.")
    if not fresh and after["chemistry"] != before["chemistry"] and after["charge_mv"] == before["charge_mv"]:
        note(f"The voltage limits are as they were. `ubms config preset {after['chemistry']}` sets them too.")
    if not fresh and "capacity_mah" in names and not any(name.endswith("_ma") for name in names):
        rates = (f"{name} is {after[name]} mA" for name in ("charge_ma", "discharge_ma"))
        note(f"The currents are as they were: {', '.join(rates)}. Check that they suit these cells.")


def _rounded_trips(battery: Battery, stored: settings.Settings) -> dict[str, str]:
    """A remark for each trip whose level in force differs from its setting."""
    if stored.state != "in_force":
        return {}
    return {
        name: f" (in force: {with_unit(name, level)})"
        for name, level in asdict(battery.trip_levels()).items()
        if level is not None and level != stored.values.get(name, level)
    }


COMMANDS = [config]
