"""`ubms boards`: lists the boards, or checks one and shows its wiring."""

from dataclasses import asdict
from typing import Any

import click

from ubms.description import Board
from ubms_host.boards import board_names, board_source, cautions, load_board, pin_rows, problems
from ubms_host.boards.loader import load_unchecked
from ubms_host.boards.mcus import MCUS
from ubms_host.cli.common import json_option, print_json, show
from ubms_host.errors import UbmsError


@click.command()
@click.argument("board_name", metavar="[BOARD]", required=False)
@click.option("--source", is_flag=True, help="Print the board's file, as a start for your own.")
@json_option
def boards(board_name: str | None, source: bool, as_json: bool) -> None:
    """List the boards, or check one and show its pins.

    BOARD is a name from the list, or the path of your own board file.
    """
    if source and (board_name is None or as_json):
        raise click.UsageError("--source needs a BOARD, and does not go with --json.")
    if board_name is None:
        _list_all(as_json)
    elif source:
        click.echo(board_source(load_board(board_name)[1]), nl=False)
    else:
        _show_one(board_name, as_json)


def _list_all(as_json: bool) -> None:
    known = [load_board(name)[0] for name in board_names()]
    if as_json:
        print_json([_fields(board) for board in known])
    else:
        _show_table(("Board", "MCU", "Parts"), [(b.name, MCUS[b.port].name, _parts(b)) for b in known])


def _show_one(name_or_path: str, as_json: bool) -> None:
    board, path = load_unchecked(name_or_path)
    if found := problems(board):
        listed = found[0] if len(found) == 1 else "".join(f"\n  - {problem}" for problem in found)
        raise UbmsError(f"{path} cannot work: {listed}".replace(": \n", ":\n"))
    rows = [asdict(row) for row in pin_rows(board)]
    page = path.with_suffix(".md")
    if as_json:
        print_json(_fields(board) | {"file": str(path), "pins": rows, "cautions": cautions(board)})
        return
    click.echo(f"{board.name}: {MCUS[board.port].name}, {_parts(board)}\n")
    _show_table(("Signal", "MCU pin", "On the board", "Goes to"), [tuple(row.values()) for row in rows])
    click.echo()
    for caution in cautions(board):
        click.echo(f"Caution: {caution}")
    click.echo(f"{path} passes every check." + (f" Wiring: {page}" if page.is_file() else ""))


def _fields(part: object) -> dict[str, Any]:
    return {
        name: _fields(value) if hasattr(value, "__dict__") else value for name, value in vars(part).items()
    }


def _parts(board: Board) -> str:
    parts = [board.afe, f"{board.cells} cells", f"{board.shunt_uohm / 1000:g} mΩ shunt"]
    if board.eeprom:
        parts.append(f"{board.eeprom} if fitted" if board.eeprom_optional else board.eeprom)
    parts += [name for name, value in vars(board).items() if hasattr(value, "__dict__")]  # the converters
    return ", ".join(parts)


def _show_table(headings: tuple[str, ...], rows: list[tuple[str, ...]]) -> None:
    from rich.table import Table

    table = Table(*headings, box=None, pad_edge=False)
    for row in rows:
        table.add_row(*row)
    show(table)


COMMANDS = [boards]
