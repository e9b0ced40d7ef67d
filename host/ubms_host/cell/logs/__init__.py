"""Reads a cell log, whatever wrote it, as blocks of seconds, amperes, volts, degrees and ampere-hours.

Bytes become lines in `source`, columns in `header` and `layout`, and arrays in `table`. `survey` settles
units and sign, and `reader` applies them.
"""

from ubms_host.cell.logs.reader import CellLog, read_blocks
from ubms_host.cell.logs.records import Block, Progress, ReadOptions

__all__ = ["Block", "CellLog", "Progress", "ReadOptions", "read_blocks"]
