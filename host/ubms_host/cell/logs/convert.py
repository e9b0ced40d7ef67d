"""Converts any log to ubms's own CSV."""

import math
import os
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from ubms_host.cell.logs.reader import CellLog
from ubms_host.cell.logs.records import Progress, ReadOptions
from ubms_host.cell.logs.writer import COLUMNS, HEADER, format_block
from ubms_host.textfile import refuse_overwriting, replacing

_BLOCKS_IN_CACHE = 16


def convert_log(
    path: Path, out: Path, options: ReadOptions, progress: Progress | None = None
) -> dict[str, Any]:
    """Writes `out` whole or not at all, and returns what was detected and written, ready for JSON."""
    refuse_overwriting(path, out)
    log = CellLog(path, options)
    rows = 0
    lowest, highest = np.full(len(COLUMNS), np.nan), np.full(len(COLUMNS), np.nan)
    with replacing(out, "wb") as file:
        file.write(HEADER)
        for number, block in enumerate(log.blocks(progress), 1):
            file.write(format_block(block))
            rows += len(block)
            if number % _BLOCKS_IN_CACHE == 0:
                _release_cache(file)
            lowest = np.fmin(lowest, [np.fmin.reduce(getattr(block, name)) for name in COLUMNS])
            highest = np.fmax(highest, [np.fmax.reduce(getattr(block, name)) for name in COLUMNS])
    ranges = {
        name: [float(f"{low + 0:.12g}"), float(f"{high + 0:.12g}")] if math.isfinite(high - low) else None
        for name, low, high in zip(COLUMNS, lowest, highest, strict=True)
    }
    return {"rows": rows, **log.describe(), "ranges": ranges, "notes": log.notes}


def _release_cache(file: IO[bytes]) -> None:
    """Lets the system reuse the pages already written, instead of filling all memory with the output."""
    if hasattr(os, "posix_fadvise"):
        with suppress(OSError):  # a pipe has no pages
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
