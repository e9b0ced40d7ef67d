"""`ubms flash`."""

import os
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ubms import VERSION
from ubms.storage.settings import CHEMISTRIES
from ubms_host.cli.common import json_option, note, print_json, progress_bar

if TYPE_CHECKING:
    from ubms_host.flash.install import Report

_EXAMPLES = """\b
Examples:
  ubms flash --board pico --preset nmc --cells 4 --capacity-mah 3000
  ubms flash --board pico                      an update
  ubms flash --board my_board.py --port /dev/ttyACM1
  ubms flash --board pico --compile-only build/pico
"""


@click.command(epilog=_EXAMPLES)
@click.option("--board", "board_name", required=True, metavar="NAME|FILE", help="See `ubms boards`.")
@click.option(
    "--preset",
    type=click.Choice(CHEMISTRIES, case_sensitive=False),
    help="The cells' chemistry, for a board that has no settings yet.",
)
@click.option("--cells", type=int, help="With --preset: cells in series. The board's own by default.")
@click.option("--capacity-mah", type=int, help="With --preset: the pack's capacity.")
@click.option("--port", "-p", metavar="PORT", help="The board's USB port, if there are several.")
@click.option(
    "--compile-only",
    "folder",
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    help="Only write the board's files to this folder.",
)
@json_option
def flash(
    board_name: str,
    preset: str | None,
    cells: int | None,
    capacity_mah: int | None,
    port: str | None,
    folder: Path | None,
    as_json: bool,
) -> None:
    """Install or update the firmware. Settings and history are kept.

    The FETs are open meanwhile, so the pack's load loses its power.
    """
    from ubms_host.boards import board_source, cautions, load_board
    from ubms_host.flash.build import build, write_folder
    from ubms_host.flash.console import Console, choose_port
    from ubms_host.flash.first_settings import values_for
    from ubms_host.flash.install import install

    given = {"cells": cells, "capacity_mah": capacity_mah}
    overrides: dict[str, int | str] = {name: value for name, value in given.items() if value is not None}
    if overrides and not preset:
        raise click.UsageError(
            "--cells and --capacity-mah need --preset. `ubms config set` changes them later."
        )
    if folder and (preset or port):
        raise click.UsageError("--compile-only touches no board, so it takes neither --preset nor --port.")
    board, path = load_board(board_name)
    for caution in cautions(board):
        note(f"Caution: {caution}")
    settings = values_for(board, preset, overrides) if preset else None
    files = build(board.port, board_source(path))
    result = {"board": board.name, "version": VERSION}

    if folder:
        write_folder(files, folder)
        if as_json:
            print_json(result | {"files": sorted(files)})
        else:
            click.echo(f"Wrote {len(files)} files for {board.name} to {folder}.")
        return

    port = port or choose_port(os.environ.get("UBMS_PORT", "").strip())
    with Console(port) as console, progress_bar("Copying") as progress:
        note(f"Stopping the board on {port}.")
        report = install(console, board, files, settings, progress)
    if as_json:
        print_json(result | {"port": port} | asdict(report))
    else:
        click.echo(f"ubms {VERSION} for {board.name} is running on MicroPython {report.micropython}.")
        click.echo("\n".join(_summary(report, preset, settings or {})))


def _summary(report: "Report", preset: str | None, settings: dict[str, int]) -> list[str]:
    lines = [
        f"Files: {len(report.copied)} copied and verified, {report.unchanged} unchanged, "
        f"{len(report.removed)} removed."
    ]
    if report.frozen:
        lines.append("The package is frozen into the board's MicroPython, and was not copied.")
    lines += [f"The board's own {name} is now {spare}." for name, spare in report.set_aside.items()]
    if report.settings == "stored":
        lines.append(f"Settings: {preset}, {settings['cells']} cells, {settings['capacity_mah']} mAh.")
    elif report.settings == "kept":
        lines.append("The board has settings, so --preset was NOT applied. `ubms config` changes them.")
    else:
        lines.append("Settings are untouched. A new board stays off until it has some: see --preset.")
    return lines


COMMANDS = [flash]
