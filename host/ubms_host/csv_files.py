"""CSV files of live readings and of history records."""

import csv
import io
import os
from collections.abc import Iterable
from dataclasses import fields
from datetime import datetime
from pathlib import Path
from typing import IO, Any, Self

from ubms_host.errors import UbmsError
from ubms_host.history import Record
from ubms_host.status import Status
from ubms_host.textfile import explaining, require_folder_of
from ubms_host.wording import local_time

_PACK_COLUMNS = (
    "current_ma",
    "pack_mv",
    "temperature_c",
    "soc_pct",
    "remaining_mah",
    "adapter_mv",
    "charge_fet",
    "discharge_fet",
    "balancing_cells",
    "pack_time_s",
)
_FLYBACK_COLUMNS = ("cell", "current_ma", "filled_mah", "drained_mah")
_STATE_COLUMNS = ("mode", "charger", "faults")
_LINE_LIMIT_BYTES = 4096
# Plain ASCII opens right in a spreadsheet whatever encoding it assumes.
_ASCII = str.maketrans({"°": "deg", "µ": "u", "Ω": "Ohm"})


def _field(value: Any) -> Any:
    if isinstance(value, list):
        return "|".join(map(str, value))
    if isinstance(value, str):
        return value.translate(_ASCII)
    if isinstance(value, datetime):
        return local_time(value)
    return int(value) if isinstance(value, bool) else value


def write_history(file: IO[str], kind: type[Record], records: Iterable[Record]) -> None:
    columns = [column.name for column in fields(kind) if column.name != "number"]
    writer = csv.writer(file)
    writer.writerow(columns)
    writer.writerows([_field(getattr(record, column)) for column in columns] for record in records)


class Recording:
    """Writes a row per status, straight to the disk. Nothing is touched before the first.

    An earlier recording of the same columns is continued, and its `time_s` runs on across the gap.
    Any other file is refused, unless `overwrite` is set.
    """

    def __init__(self, path: Path | str, overwrite: bool = False) -> None:
        self.path = path
        self.rows = 0
        self.continued = False
        self._overwrite = overwrite
        self._file: IO[bytes] | None = None
        self._cell_count = 0
        self._start: datetime | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._file:
            self._file.close()

    def add(self, status: Status, time: datetime) -> None:
        if not self._file:
            self._open(len(status.cells_mv))
        spare_columns = self._cell_count - len(status.cells_mv)
        if spare_columns < 0:
            raise UbmsError(
                f"The pack now has more cells than {self.path} has columns. Record to a new file."
            )
        self._start = self._start or time
        self._write(
            time.isoformat(timespec="milliseconds"),
            f"{(time - self._start).total_seconds():.3f}",
            *(_field(getattr(status, column)) for column in _PACK_COLUMNS),
            *(getattr(status.flyback, column, None) for column in _FLYBACK_COLUMNS),
            *status.cells_mv,
            *[None] * spare_columns,
            *(_field(getattr(status, column)) for column in _STATE_COLUMNS),
        )
        self.rows += 1

    def _open(self, cell_count: int) -> None:
        self._cell_count = cell_count
        cells = [f"cell{number}_mv" for number in range(1, cell_count + 1)]
        flyback = [f"flyback_{column}" for column in _FLYBACK_COLUMNS]
        header = ["time", "time_s", *_PACK_COLUMNS, *flyback, *cells, *_STATE_COLUMNS]
        require_folder_of(self.path)
        with explaining("write", self.path):
            self.continued = (
                not self._overwrite and os.path.isfile(self.path) and os.path.getsize(self.path) > 0
            )
            ends_mid_row = self.continued and self._inspect(header)
            self._file = open(self.path, "wb" if self._overwrite else "ab", buffering=0)  # noqa: SIM115
        if ends_mid_row:
            self._write()
        elif not self.continued:
            self._write(*header)

    def _inspect(self, header: list[str]) -> bool:
        """Takes the start time from an earlier recording, and says whether its last row was cut short."""
        with open(self.path, "rb") as file:
            old_header, first_row = (
                file.readline(_LINE_LIMIT_BYTES).decode("utf-8-sig", "replace").strip().split(",")
                for _ in "12"
            )
            try:
                self._start = datetime.fromisoformat(first_row[0]).astimezone() if first_row[0] else None
            except ValueError:
                old_header = []
            if old_header != header:
                raise UbmsError(
                    f"{self.path} exists and is not a recording of a pack like this one. "
                    "Choose another name, or overwrite it (--overwrite)."
                )
            file.seek(-1, os.SEEK_END)
            return file.read(1) != b"\n"

    def _write(self, *values: Any) -> None:
        assert self._file
        row = io.StringIO()
        csv.writer(row).writerow(values)
        with explaining("write", self.path):
            self._file.write(row.getvalue().encode())
