"""The `ubms` command.

Every module of this package that has a `COMMANDS` list adds those commands. Such a module
imports heavy libraries inside its commands, so that `ubms --help` and `ubms status` start fast.
"""

import importlib
import io
import pkgutil
import sys
from typing import Any

import click

from ubms import VERSION
from ubms_host.errors import UbmsError

_EXAMPLES = """\b
Examples:
  ubms sim serve                      a simulated board; it prints its port
  ubms status --port /dev/ttyUSB0
  export UBMS_PORT=/dev/ttyUSB0       saves giving --port each time
  ubms config set charge_ma=1000
  ubms history events
"""


class _Group(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except UbmsError as error:
            raise click.ClickException(str(error)) from error
        except BrokenPipeError:
            raise  # click ends quietly
        except OSError as error:  # such as a full disk behind standard output
            subject = f"{error.filename}: " if error.filename else ""
            raise click.ClickException(f"{subject}{error.strerror or error}.") from error


def build_cli() -> click.Group:
    settings = {"help_option_names": ["-h", "--help"], "max_content_width": 110}

    @click.group(cls=_Group, context_settings=settings, epilog=_EXAMPLES)
    @click.version_option(VERSION, prog_name="ubms")
    def ubms() -> None:
        """Talk to a ubms battery, simulate one, or flash a board."""

    for module in pkgutil.iter_modules(__path__):
        for command in getattr(importlib.import_module(f"{__name__}.{module.name}"), "COMMANDS", ()):
            ubms.add_command(command)
    return ubms


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # not every code page has Ω
    build_cli()(prog_name="ubms")
