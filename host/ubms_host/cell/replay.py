"""Runs the firmware's gauge over a log, in passes like a board's."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from ubms.control.cell_model import CellModel
from ubms.control.gauge import Gauge
from ubms_host.cell.circuit import Floats
from ubms_host.cell.logs import Block
from ubms_host.cell.trace import require_one_cell
from ubms_host.errors import UbmsError
from ubms_host.textfile import replacing

_PASS_MS = 250
_LONGEST_PASS_MS = 1500
_MAX_PASSES_PER_ROW = 40
_NO_BALANCING = [0]


class Replay:
    """A gauge on one cell. It sees time, current, voltage and temperature, and never `ah`."""

    def __init__(self, model: CellModel, capacity_mah: float, stored_soc: float | None = None) -> None:
        # A board counts whole mA. A small cell becomes several in parallel, to keep its resolution.
        self._parallel = math.ceil(1000 / capacity_mah)
        self.gauge = Gauge(model, 1, round(capacity_mah * self._parallel))
        if stored_soc is not None:
            self.gauge.assume_soc(stored_soc)
        self._first_s: float | None = None
        self._row_ms = 0.0  # the time of the last row
        self._pass_ms = 0  # and of the last pass
        self._open_uas = 0.0  # the charge since that pass

    def run(self, block: Block) -> Floats:
        """The state of charge in % that the pack would show at each row; NaN until it shows one."""
        first = self._first_s is None
        if self._first_s is None:
            self._first_s = float(block.time_s[0])
        time_ms = (block.time_s - self._first_s) * 1000
        current_ma = block.current_a * 1000 * self._parallel
        charge_uas = self._open_uas + np.cumsum(
            np.nan_to_num(current_ma) * np.diff(time_ms, prepend=self._row_ms)
        )
        # A pass ends at the first row of each quarter second; faster rows only add their charge.
        slot = np.floor(np.append(self._row_ms, time_ms) / _PASS_MS + 1e-6)
        due = np.diff(slot) > 0
        due[0] |= first
        rows = np.flatnonzero(due)
        columns = (time_ms.round(), charge_uas, current_ma, block.voltage_v * 1000, block.temperature_c * 10)
        shown = [self.gauge.soc_permille, *self._passes(*(column[rows].tolist() for column in columns))]
        self._row_ms = float(time_ms[-1])
        self._open_uas = float(charge_uas[-1] - (charge_uas[rows[-1]] if len(rows) else 0))
        soc_pct: Floats = np.array(shown, dtype=np.float64)[np.cumsum(due)] / 10
        return soc_pct

    def findings(self) -> dict[str, float | None]:
        """What the gauge believes now."""
        gauge, parallel = self.gauge, self._parallel
        resistance_dmohm = gauge.cell_resistance_dmohm[0]
        return {
            "soc_pct": (gauge.soc_permille or 0) / 10,
            "sigma_pct": (gauge.cell_sigma_permille[0] or 0) / 10,
            "capacity_mah": gauge.capacity_mah / parallel,
            "resistance_mohm": resistance_dmohm and resistance_dmohm * parallel / 10,
            "offset_ma": gauge.offset_ma / parallel,
        }

    def _passes(self, *columns: list[float]) -> Iterator[int | None]:
        gauge, counted_uas = self.gauge, 0.0
        for time_ms, charge_uas, row_ma, cell_mv, temperature_dc in zip(*columns, strict=True):
            span_ms = int(time_ms) - self._pass_ms
            mean_ma = (charge_uas - counted_uas) / span_ms if span_ms else row_ma
            current_ma = None if math.isnan(row_ma) else round(mean_ma)
            self._pass_ms, counted_uas = int(time_ms), charge_uas
            known_dc = None if math.isnan(temperature_dc) else round(temperature_dc)
            # A long row's current flowed throughout, but its voltage is of its end only.
            passes = min(max(math.ceil(span_ms / _LONGEST_PASS_MS), 1), _MAX_PASSES_PER_ROW)
            for _ in range(passes - 1):
                gauge.update(None, current_ma, known_dc, span_ms // passes, _NO_BALANCING)
            cells_mv = None if math.isnan(cell_mv) else [round(cell_mv)]
            gauge.update(cells_mv, current_ma, known_dc, span_ms // passes + span_ms % passes, _NO_BALANCING)
            yield gauge.soc_permille


def write_replay(replay: Replay, blocks: Iterable[Block], out: Path) -> int:
    """Writes `time_s,soc_pct`, a row for each of the log's, and returns how many."""
    schema = pa.schema([("time_s", pa.float64()), ("soc_pct", pa.float64())])
    rows = 0
    with replacing(out, "wb") as file:
        file.write(b"time_s,soc_pct\n")
        for block in blocks:
            require_one_cell("The log", block.voltage_v[np.isfinite(block.voltage_v)])
            text = pa.BufferOutputStream()
            table = pa.table([block.time_s, pa.array(replay.run(block), from_pandas=True)], schema=schema)
            csv.write_csv(table, text, csv.WriteOptions(include_header=False))
            file.write(text.getvalue())
            rows += len(block)
        if replay.gauge.soc_permille is None:
            raise UbmsError("The log has no row with a voltage, so the gauge never started.")
    return rows
