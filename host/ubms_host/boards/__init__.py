"""Board descriptions: finding and loading them, refusing those that cannot work, and their pin tables."""

from ubms_host.boards.checks import cautions, problems
from ubms_host.boards.loader import board_names, board_source, load_board
from ubms_host.boards.wiring import pin_rows, pin_table

__all__ = ["board_names", "board_source", "cautions", "load_board", "pin_rows", "pin_table", "problems"]
