"""The `ubms` command.

Every module of this package that has a `COMMANDS` list adds those commands. Such a module
imports heavy libraries inside its commands, so that `ubms --help` and `ubms status` start fast.
"""

import importlib
import pkgutil
import sys

import click

from ubms import VERSION
from ubms_host.errors import UbmsError


def build_cli() -> click.Group:
    @click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
    @click.version_option(VERSION, prog_name="ubms")
    def ubms() -> None:
        """Talk to a ubms battery, simulate one, or flash a board."""

    for module in pkgutil.iter_modules(__path__):
        for command in getattr(importlib.import_module(f"{__name__}.{module.name}"), "COMMANDS", ()):
            ubms.add_command(command)
    return ubms


def main() -> None:
    try:
        build_cli()(prog_name="ubms")
    except UbmsError as error:
        click.echo(f"Error: {error}", err=True)
        sys.exit(1)
