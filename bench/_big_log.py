"""Writes a pulse test of any size, sampled at 500 Hz, from a cell with known parameters.

The cell starts full. Each set is a rest, a discharge pulse, a charge pulse and a longer discharge,
with rests between them. The sets share 90 % of the capacity, whatever their number.
"""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ubms_host.cell.logs import Block
from ubms_host.cell.logs.writer import HEADER, format_block

RATE_HZ = 500
CAPACITY_AH = 3.0
R0_OHM = 0.020
RC_PAIRS = ((0.008, 3.0), (0.012, 40.0))  # ohms, seconds
OCV_SOC = (0.0, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 0.9, 1.0)
OCV_V = (3.0, 3.3, 3.42, 3.52, 3.63, 3.79, 3.98, 4.07, 4.18)
_SET = (  # share of a set's time and current; None is the discharge to the next level
    (0.03, 0.0),
    (0.004, -6.0),
    (0.10, 0.0),
    (0.004, 3.0),
    (0.10, 0.0),
    (0.362, None),
    (0.40, 0.0),
)
_SET_S = 2500.0
_ROW_BYTES = 38
_BLOCK_ROWS = 30_000


def write_pulse_log(path: Path, size_bytes: int, seed: int = 1) -> int:
    """Writes about `size_bytes` of CSV and returns the number of rows."""
    rows = 0
    with path.open("wb") as file:
        file.write(HEADER)
        for block in _blocks(size_bytes / _ROW_BYTES / RATE_HZ, np.random.default_rng(seed)):
            file.write(format_block(block))
            rows += len(block)
    return rows


def _steps(duration_s: float) -> Iterator[tuple[int, float]]:
    """Rows and current of each step."""
    sets = max(math.ceil(duration_s / _SET_S), 4)
    set_s = duration_s / sets
    for share, current_a in _SET * sets:
        level_a = -min(0.9 * CAPACITY_AH * 3600 / sets / (share * set_s), 2 * CAPACITY_AH)
        yield max(round(share * set_s * RATE_HZ), 1), level_a if current_a is None else current_a


def _blocks(duration_s: float, noise: np.random.Generator) -> Iterator[Block]:
    row, ah, pairs_v = 0, 0.0, [0.0] * len(RC_PAIRS)
    for step_rows, current_a in _steps(duration_s):
        for done in range(0, step_rows, _BLOCK_ROWS):
            count = min(_BLOCK_ROWS, step_rows - done)
            elapsed_s = np.arange(1, count + 1) / RATE_HZ
            counter_ah = ah + current_a * elapsed_s / 3600
            voltage_v = np.interp(1 + counter_ah / CAPACITY_AH, OCV_SOC, OCV_V) + current_a * R0_OHM
            for index, (ohm, tau_s) in enumerate(RC_PAIRS):
                pair_v = current_a * ohm + (pairs_v[index] - current_a * ohm) * np.exp(-elapsed_s / tau_s)
                voltage_v += pair_v
                pairs_v[index] = pair_v[-1]
            yield Block(
                time_s=np.arange(row, row + count) / RATE_HZ,
                current_a=np.round(current_a + noise.normal(0, 5e-4, count), 4),
                voltage_v=np.round(voltage_v + noise.normal(0, 2e-4, count), 4),
                temperature_c=np.round(25 + noise.normal(0, 0.02, count), 2),
                ah=np.round(counter_ah, 5),
            )
            row, ah = row + count, counter_ah[-1]
