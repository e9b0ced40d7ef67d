"""The model's equations over whole arrays. `ubms.control.cell_model` states them."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dtbtrs

from ubms_host.cellmodel import RC_PAIRS, Model

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]


def relax(target: Floats, spans: Floats, start: float = 0.0) -> Floats:
    """A first-order lag at the end of each row; a row lasts `spans` time constants."""
    kept = np.exp(-spans)
    # x[n] - kept[n] x[n-1] = (1 - kept[n]) target[n] is a bidiagonal system, which LAPACK solves in one pass.
    bands = np.ones((2, len(kept)), order="F")
    bands[1, :-1] = -kept[1:]
    driven = (1 - kept) * target
    driven[0] += kept[0] * start
    solution: Floats = dtbtrs(bands, driven, uplo="L", diag="U")[0]
    return solution


def branch_of(
    fast_c: Floats, middle_c: Floats, span_s: Floats, hysteresis_rate: float, start: float
) -> Floats:
    """The hysteresis branch, -1 to 1. It follows the first two pairs, so a brief reversal counts less."""
    moved = (fast_c + middle_c) * span_s / 7200
    return relax(np.sign(moved), np.abs(moved) * hysteresis_rate, start)


def first_branch(soc: float) -> float:
    """Where a log starts: only a charge gets a cell to full, and only a discharge to empty."""
    return min(max(2 * soc - 1, -1.0), 1.0)


def locate(values: Floats, axis: Floats) -> tuple[Indices, Indices, Floats]:
    """The two knots around each value, and the share of the upper one. Values past the ends are held."""
    position = np.interp(values, axis, np.arange(len(axis)))
    low = position.astype(np.intp)
    return low, np.minimum(low + 1, len(axis) - 1), position - low


def corners(
    soc: Floats, temperature_c: Floats, socs: Floats, temperatures_c: Floats
) -> list[tuple[Indices, Floats]]:
    """For bilinear interpolation: the four flat indices into a table, each with its weight."""
    left, right, across = locate(soc, socs)
    below, above, up = locate(temperature_c, temperatures_c)
    return [
        (row * len(socs) + column, row_weight * column_weight)
        for row, row_weight in ((below, 1 - up), (above, up))
        for column, column_weight in ((left, 1 - across), (right, across))
    ]


@dataclass
class Circuit:
    """A model and its state, which carries over from one block of a log to the next."""

    model: Model
    soc: float = 1.0
    branch: float = 1.0
    lagged_c: list[float] = field(default_factory=lambda: [0.0] * RC_PAIRS)

    def run(
        self, span_s: Floats, current_a: Floats, temperature_c: Floats, moved: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The state of charge and the voltage at the end of each row.

        `moved` gives each row's change in the state of charge, in place of counting the current.
        """
        model = self.model
        rate_c = current_a * 1000 / model.capacity_mah
        if moved is None:
            moved = rate_c * span_s / 3600
        soc = self.soc + np.cumsum(moved)
        lagged_c = [
            relax(rate_c, span_s / tau_s, x) for tau_s, x in zip(model.tau_s, self.lagged_c, strict=True)
        ]
        branch = branch_of(lagged_c[0], lagged_c[1], span_s, model.hysteresis_rate, self.branch)
        self.soc, self.branch, self.lagged_c = soc[-1], branch[-1], [x[-1] for x in lagged_c]

        around = corners(soc * 100, temperature_c, np.array(model.soc_pct), np.array(model.temperature_c))
        arrhenius = np.exp(model.resistance_fall_pct_per_c / 100 * (25 - temperature_c))
        drivers = [x * arrhenius for x in (rate_c, *lagged_c)] + [branch]
        voltage_mv = np.interp(soc * 100, model.ocv_soc_pct, model.ocv_mv)
        for driver, table in zip(drivers, model.tables_as_stored(), strict=False):
            flat = np.ravel(table)
            voltage_mv += driver * sum(flat[index] * weight for index, weight in around)
        return soc, voltage_mv / 1000
