"""`ubms gui`: the desktop application."""

import os
import sys

import click

from ubms_host import UbmsError
from ubms_host.cli.common import require_extra

_DISPLAY_VARIABLES = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")


@click.command()
@click.option(
    "--port",
    "-p",
    metavar="PORT",
    envvar="UBMS_PORT",
    show_envvar=True,
    help="Connect to this serial port or pyserial URL at once.",
)
@click.option("--sim", is_flag=True, help="Start with a simulated pack.")
@click.option(
    "--theme",
    type=click.Choice(["system", "light", "dark"], case_sensitive=False),
    help="The colours. The choice is remembered.",
)
@click.pass_context
def gui(context: click.Context, port: str | None, sim: bool, theme: str | None) -> None:
    """Open the desktop application.

    \b
    Examples:
      ubms gui --sim
      ubms gui --port /dev/ttyUSB0
    """
    if sim and context.get_parameter_source("port") == click.core.ParameterSource.COMMANDLINE:
        raise click.UsageError("Give --sim or --port, not both.")
    require_extra("gui", "PySide6", "pyqtgraph")
    if sys.platform not in ("win32", "darwin") and not any(map(os.environ.get, _DISPLAY_VARIABLES)):
        raise UbmsError("There is no display for the window. Use a desktop, `ssh -X`, or `ubms watch`.")
    try:
        import PySide6.QtWidgets  # noqa: F401  # before pyqtgraph, which would take any Qt that it finds
    except ImportError as error:
        raise UbmsError(
            f"Qt cannot load: {error}.\nOn Debian or Ubuntu: apt install libegl1 libgl1 libglib2.0-0 "
            "libxkbcommon0 libdbus-1-3 libfontconfig1 libxcb-cursor0"
        ) from error
    from ubms_host.gui.app import run
    from ubms_host.gui.port_chooser import SIMULATED

    context.exit(run(SIMULATED if sim else (port or "").strip() or None, theme))


COMMANDS = [gui]
