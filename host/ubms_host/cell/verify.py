"""Runs a log's current through a model and compares the voltages."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from ubms_host.cell.circuit import Circuit, Floats, first_branch
from ubms_host.cell.survey import Log
from ubms_host.cell.trace import ROOM_C, Trace
from ubms_host.cellmodel import Model

LOW_SOC = 0.3


@dataclass
class Errors:
    """Running statistics of the model's voltage less the measured one."""

    rows: int = 0
    _squares_v2: float = 0.0
    _worst_v: float = 0.0
    _worst_share: float = 0.0
    _within_1_pct: int = 0

    def add(self, error_v: Floats, voltage_v: Floats) -> None:
        size_v = np.abs(error_v)
        share = size_v / np.maximum(voltage_v, 0.1)
        self.rows += len(error_v)
        self._squares_v2 += float(error_v @ error_v)
        self._worst_v = float(size_v.max(initial=self._worst_v))
        self._worst_share = float(share.max(initial=self._worst_share))
        self._within_1_pct += int(np.count_nonzero(share <= 0.01))

    @property
    def rmse_mv(self) -> float:
        return 1000 * float(np.sqrt(self._squares_v2 / self.rows))

    @property
    def within_1_pct(self) -> float:
        """The share of the rows, in %, at which the model is within 1 % of the cell."""
        return 100 * self._within_1_pct / self.rows

    def summary(self) -> dict[str, float] | None:
        if not self.rows:
            return None
        return {
            "rows": self.rows,
            "rmse_mv": round(self.rmse_mv, 2),
            "max_error_mv": round(1000 * self._worst_v, 1),
            "max_error_pct": round(100 * self._worst_share, 2),
            "within_1_pct_share_pct": round(self.within_1_pct, 2),
        }


@dataclass
class Verification:
    whole: Errors = field(default_factory=Errors)
    high_soc: Errors = field(default_factory=Errors)
    low_soc: Errors = field(default_factory=Errors)
    lowest_soc: float = 1.0
    highest_soc: float = 0.0
    # Evenly thinned rows for a plot: time in s, measured and model voltage.
    sample: Floats = field(default_factory=lambda: np.empty((3, 0)))


def verify(model: Model, pieces: Iterable[Trace], start_soc: float = 1.0) -> Verification:
    circuit = Circuit(model, start_soc, first_branch(start_soc))
    result, stride = Verification(), 1
    for piece in pieces:
        soc, model_v = circuit.run(
            piece.span_s, piece.current_a, np.nan_to_num(piece.temperature_c, nan=ROOM_C)
        )
        error_v, high = model_v - piece.voltage_v, soc > LOW_SOC
        result.whole.add(error_v, piece.voltage_v)
        result.high_soc.add(error_v[high], piece.voltage_v[high])
        result.low_soc.add(error_v[~high], piece.voltage_v[~high])
        result.lowest_soc = float(soc.min(initial=result.lowest_soc))
        result.highest_soc = float(soc.max(initial=result.highest_soc))
        result.sample = np.hstack(
            [result.sample, [x[::stride] for x in (piece.time_s, piece.voltage_v, model_v)]]
        )
        while result.sample.shape[1] > 40_000:
            result.sample, stride = result.sample[:, ::2], stride * 2
    return result


def fitted_voltage_v(model: Model, log: Log) -> Floats:
    """The model's voltage along a log that the fit has placed on the charge axis."""
    trace, start_soc = log.trace, float(log.soc[0])
    circuit = Circuit(model, start_soc, first_branch(start_soc))
    return circuit.run(
        trace.span_s, trace.current_a, trace.temperature_c, np.diff(log.soc, prepend=start_soc)
    )[1]
