"""`ubms reset-faults`, `switch`, `ship`, `restart` and `clear-counters`."""

import sys
from typing import Any, Literal

import click

from ubms_host import Battery, Status, UbmsError
from ubms_host.cli.common import json_option, port_option, print_json

_SETTLE_TRIES, _SETTLE_PAUSE_S = 3, 0.3  # a command shows in the status after the board's next pass
_yes_option = click.option("--yes", "-y", is_flag=True, help="Do not ask.")


def _report(as_json: bool, result: dict[str, Any], text: str, failed: bool = False) -> None:
    if as_json:
        print_json(result)
    if failed:
        raise UbmsError(text)
    if not as_json:
        click.echo(text)


def _explain(status: Status, names: list[str]) -> str:
    advice = [f"{fault.text} {fault.remedy}" for fault in status.fault_details if fault.name in names]
    return f"{', '.join(names)}.\n{' '.join(advice)}"


def _confirm(question: str, otherwise: str) -> None:
    click.echo(f"{question} Go on? [y/N] ", nl=False, err=True)
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise UbmsError(f"Not confirmed, so {otherwise}. Answer y, or give --yes.")


@click.command("reset-faults")
@port_option
@json_option
def reset_faults(port: str, as_json: bool) -> None:
    """Clear latched faults.

    A fault whose cause remains stays; the command then names it and fails.

    \b
    Example:
      ubms reset-faults --port /dev/ttyUSB0
    """
    with Battery(port) as battery:
        before = battery.status()
        battery.reset_faults()
        for _ in range(_SETTLE_TRIES):
            battery.line.pause(_SETTLE_PAUSE_S)
            after = battery.status(full=False)
            if not after.faults:
                break
    cleared = [name for name in before.faults if name not in after.faults]
    sentences = [f"Cleared: {', '.join(cleared)}."] if cleared else []
    if before.reason == "shipped" and after.reason != "shipped":
        sentences.append("The pack is waking from SHIP mode.")
    if after.faults:
        sentences.append(f"Still active: {_explain(after, after.faults)}")
    text = " ".join(sentences) or "No fault is active."
    _report(as_json, {"cleared": cleared, "faults": after.faults}, text, failed=bool(after.faults))


@click.command()
@click.argument("path", type=click.Choice(["charge", "discharge"], case_sensitive=False))
@click.argument("state", type=click.Choice(["on", "off"], case_sensitive=False))
@port_option
@json_option
def switch(path: Literal["charge", "discharge"], state: str, port: str, as_json: bool) -> None:
    """Allow or forbid charging or discharging.

    Protection has the last word. If a fault keeps the FET off, the switch is still set,
    and the command names the fault and fails.

    \b
    Examples:
      ubms switch charge off
      ubms switch discharge on
    """
    on = state == "on"
    with Battery(port) as battery:
        battery.switch(path, on)
        for _ in range(_SETTLE_TRIES):
            status = battery.status(full=False)
            fet = status.charge_fet if path == "charge" else status.discharge_fet
            if fet == on:
                break
            battery.line.pause(_SETTLE_PAUSE_S)
    blockers = [fault.name for fault in status.fault_details if path in fault.blocks] if on else []
    text = f"The {path} switch is {state}"
    if blockers:
        text += f", but protection blocks it: {_explain(status, blockers)}"
    elif fet is None:
        text += ", but the state of its FET is unknown. See `ubms status`."
    elif on and not fet:
        text += f", but its FET is off: {status.reason_text}."
    elif fet and not on:
        text += ". Its FET stays on while current flows the other way, to spare its body diode."
    else:
        text += "."
    names = ("charge_switch", "discharge_switch", "charge_fet", "discharge_fet", "faults")
    failed = bool(blockers) or fet is None or (on and not fet)
    _report(as_json, {name: getattr(status, name) for name in names}, text, failed)


@click.command()
@port_option
@_yes_option
@json_option
def ship(port: str, yes: bool, as_json: bool) -> None:
    """Switch the pack off for storage or transport.

    The front end enters SHIP mode and both FETs open. A board that the pack supplies
    loses its power, and only its button wakes it.

    \b
    Example:
      ubms ship --port /dev/ttyUSB0
    """
    with Battery(port) as battery:
        if not yes:
            _confirm(
                "This cuts the output, and it may take the button to wake the pack.", "the pack stays on"
            )
        battery.ship()
    _report(as_json, {"shipped": True}, "The pack is in SHIP mode. Press its button to wake it.")


@click.command()
@port_option
@json_option
def restart(port: str, as_json: bool) -> None:
    """Restart the firmware, and wait until it answers.

    Settings, history and the state of charge are kept. The output is off for a moment.

    \b
    Example:
      ubms restart --port /dev/ttyUSB0
    """
    with Battery(port) as battery:
        battery.restart()
        identity = battery.identity
    _report(as_json, {"restarted": True}, f"Restarted: {identity.board}, firmware {identity.version}.")


@click.command("clear-counters")
@port_option
@_yes_option
@json_option
def clear_counters(port: str, yes: bool, as_json: bool) -> None:
    """Set the lifetime counters to zero, as for new cells.

    These are the cycles, deep discharges, totals and extremes. Settings and history are kept.

    \b
    Example:
      ubms clear-counters --port /dev/ttyUSB0
    """
    with Battery(port) as battery:
        if not yes:
            _confirm("Cycles, deep discharges, totals and extremes will be gone for good.", "they are kept")
        battery.clear_counters()
    _report(as_json, {"cleared": True}, "The lifetime counters start from zero.")


COMMANDS = [reset_faults, switch, ship, restart, clear_counters]
