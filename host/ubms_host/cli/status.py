"""`ubms ports` and `ubms status`."""

from dataclasses import asdict

import click

from ubms_host import Battery, list_ports
from ubms_host.cli.common import json_option, note, port_option, print_json, show


@click.command()
@json_option
def ports(as_json: bool) -> None:
    """List this computer's serial ports.

    None is opened. A simulated board's port is not listed: `ubms sim serve` prints it.
    """
    found = list_ports()
    if as_json:
        print_json([asdict(info) for info in found])
        return
    if not found:
        note("No serial ports. Plug in the UART adapter, or try a simulated board with `ubms sim serve`.")
    for info in found:
        remarks = (
            info.description,
            info.usb_id and f"USB {info.usb_id}",
            info.serial_number and f"serial number {info.serial_number}",
            "a MicroPython console, for `ubms flash`" if info.micropython_console else None,
        )
        click.echo(f"{info.port:<16}  {', '.join(filter(None, remarks))}".rstrip())


@click.command()
@port_option
@json_option
def status(port: str, as_json: bool) -> None:
    """Show everything about the pack now.

    \b
    Examples:
      ubms status --port /dev/ttyUSB0
      ubms status --port COM3 --json
    """
    with Battery(port) as battery:
        now = battery.status()
    if as_json:
        print_json(now.to_dict())
    else:
        from ubms_host.cli.status_view import render

        show(render(now, details=True))


COMMANDS = [ports, status]
