"""The last day of readings, in memory that is claimed once and never grows."""

import csv
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ubms_host import Status
from ubms_host.settings import ROWS
from ubms_host.textfile import replacing

Times = NDArray[np.float64]
Values = NDArray[np.float32]

PACK_COLUMNS = ("current_ma", "pack_mv", "temperature_c", "soc_pct", "adapter_mv")
CELL_COLUMNS = tuple(f"cell{number}_mv" for number in range(1, ROWS["cells"].high + 1))
COLUMNS = PACK_COLUMNS + CELL_COLUMNS
_DAY_OF_READINGS = 86_400
_GAP_S = 5.0  # lines break where readings are further apart


class Samples:
    """NaN is unknown. Times are Unix seconds and always rise."""

    def __init__(self, keep: int = _DAY_OF_READINGS) -> None:
        self._keep = keep
        room = keep + keep // 16  # so that the oldest need dropping only now and then
        self._times_s = np.full(room, np.nan)
        self._values = np.full((len(COLUMNS), room), np.nan, np.float32)
        self._count = 0
        self.cell_count = 0

    def __len__(self) -> int:
        return self._count

    def clear(self) -> None:
        self._count = self.cell_count = 0

    @property
    def times_s(self) -> Times:
        return self._times_s[: self._count]

    def columns(self) -> dict[str, Values]:
        names = COLUMNS[: len(PACK_COLUMNS) + self.cell_count]
        return dict(zip(names, self._values[:, : self._count], strict=False))

    def add(self, status: Status, time_s: float) -> None:
        if self._count:
            step_s = time_s - self._times_s[self._count - 1]
            if step_s < 0:  # the computer's clock was set back, so the earlier readings move with it
                self._times_s[: self._count] += step_s - 1
            elif step_s > _GAP_S:
                self._append(time_s - step_s / 2, [])
        cells_mv = status.cells_mv[: len(CELL_COLUMNS)]
        self.cell_count = max(self.cell_count, len(cells_mv))
        self._append(time_s, [getattr(status, name) for name in PACK_COLUMNS] + cells_mv)

    def _append(self, time_s: float, values: list[float | None]) -> None:
        if self._count == len(self._times_s):
            for series in (self._times_s, *self._values):
                series[: self._keep] = series[-self._keep :]
            self._count = self._keep
        self._times_s[self._count] = time_s
        self._values[:, self._count] = np.nan
        self._values[: len(values), self._count] = np.array(values, np.float32)
        self._count += 1


def write_csv(path: Path, times_s: Times, columns: dict[str, Values]) -> int:
    """Writes the columns under the names that a recording gives them, and returns the number of rows."""
    table = np.array(list(columns.values())).T
    read = ~np.isnan(table).all(axis=1)
    with replacing(path) as file:
        writer = csv.writer(file)
        writer.writerow(["time", "time_s", *columns])
        for time_s, values in zip(times_s[read].tolist(), table[read], strict=True):
            time = datetime.fromtimestamp(time_s).astimezone().isoformat(timespec="milliseconds")
            texts = [f"{value:g}".replace("nan", "") for value in values.tolist()]
            writer.writerow([time, f"{time_s - times_s[0]:.3f}", *texts])
    return int(read.sum())
