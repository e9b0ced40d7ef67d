"""A small test of a simple cell, to be written in many ways, and a way to read it back whole."""

import numpy as np

from ubms_host.cell.logs import Block, CellLog, ReadOptions

# Rest, discharge, rest, charge, rest: 20 rows each, 30 s apart. The cell has 2 Ah and 50 mΩ.
TIME_S = np.arange(100) * 30.0
CURRENT_A = np.repeat([0.0, -2.5, 0.0, 1.25, 0.0], 20)
AH = np.round(np.cumsum(CURRENT_A * 30 / 3600), 6)
VOLTAGE_V = np.round(3.9 + 0.5 * AH + 0.05 * CURRENT_A, 3)
TEMPERATURE_C = np.round(24.5 + TIME_S / 1000, 2)
HEADER = "Time (s),Current (A),Voltage (V)"


def lines_of(header, *columns):
    rows = zip(*columns, strict=True)
    return [header, *(",".join(x if isinstance(x, str) else f"{x:.13g}" for x in row) for row in rows)]


def plain_lines():
    return lines_of(HEADER, TIME_S, CURRENT_A, VOLTAGE_V)


def write(folder, lines, encoding="utf-8", end="\n"):
    path = folder / "log.csv"
    path.write_bytes("".join(line + end for line in lines).encode(encoding))
    return path


def write_rows(folder, header, *columns):
    return write(folder, lines_of(header, *columns))


def read_with_notes(path, **options):
    log = CellLog(path, ReadOptions(**options))
    columns = zip(*(vars(block).values() for block in log.blocks()), strict=True)
    return Block(*map(np.concatenate, columns)), " ".join(log.notes)


def read(path, **options):
    return read_with_notes(path, **options)[0]


def assert_is_the_test(log, rows=slice(None), start_s=0.0):
    np.testing.assert_allclose(log.time_s, TIME_S[rows] + start_s, atol=1e-3)
    np.testing.assert_allclose(log.current_a, CURRENT_A[rows])
    np.testing.assert_allclose(log.voltage_v, VOLTAGE_V[rows])
