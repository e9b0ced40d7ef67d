"""Reads a cell log, whatever wrote it, as blocks of seconds, amperes, volts, degrees and ampere-hours.

source -> layout (names, columns) -> table (numbers, times) -> reader (timeline, units, sign, counter)
"""

from ubms_host.cell.logs.reader import CellLog, read_blocks
from ubms_host.cell.logs.records import Block, Progress, ReadOptions

__all__ = ["Block", "CellLog", "Progress", "ReadOptions", "read_blocks"]
