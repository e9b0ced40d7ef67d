"""Fits every table of a model at once, to whole logs, by non-negative least squares.

For given time constants and hysteresis rate the voltage is linear in the tables. The unknowns are
the steps of the open-circuit curve (so that it can only rise), then R0 to R3 in volts per C as at
25 °C and the hysteresis in volts, each on a grid of state of charge and temperature.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, optimize, sparse

from ubms_host.cell.circuit import Floats, branch_of, corners, first_branch, locate, relax
from ubms_host.cell.survey import Kind, Log

# Knots crowd where lithium cells of any chemistry bend: at both ends.
OCV_SOC = np.array([0, 0.5, 1, 2, 3, 4.5, 6, 8, *np.arange(10, 97.6, 2.5), 98.5, 99.2, 99.7, 100]) / 100
TABLE_SOC = np.array([0, 5, 10, 15, 20, 25, 30, 40, 55, 70, 85, 100]) / 100
TABLES = 5

# A slow or steady test is needed only for what the others leave open.
_LOG_WEIGHT = {Kind.DRIVE: 1.0, Kind.PULSE: 1.0, Kind.STEADY: 0.2, Kind.SLOW: 0.2}
_ROW_WEIGHT_S = 10.0  # a row counts by its length, up to this
_HALF_WEIGHT_C = 3.0  # the rate at which a row counts half: few packs are driven so hard
_GOOD_FIT_V = 0.015  # a stretch with larger residuals counts less, lest the knee at empty bend the rest
_MAX_ROWS = 12_000  # of one log
_TYPICAL_V_PER_C = np.array([0.07, 0.015, 0.025, 0.02])
_SMOOTH_RESISTANCE, _SMOOTH_HYSTERESIS, _SMOOTH_OCV = 5e-4, 3.0, 5e-7
_TYPICAL_PULL, _HYSTERESIS_PULL = 1e-7, 1e-5

_CANDIDATES = ((2.0, 4.0, 8.0), (20.0, 40.0, 80.0), (250.0, 500.0, 1000.0), (10.0, 25.0, 60.0, 150.0))


@dataclass(frozen=True)
class Shape:
    """What the voltage is not linear in."""

    capacity_ah: float
    temperatures_c: Floats
    resistance_fall_per_c: float
    dynamics: tuple[float, ...] = (4.0, 40.0, 500.0, 25.0)  # τ1, τ2, τ3 in s, and the hysteresis rate

    @property
    def table_size(self) -> int:
        return len(self.temperatures_c) * len(TABLE_SOC)


@dataclass(frozen=True)
class Solution:
    shape: Shape
    ocv_v: Floats
    ocv_sigma_v: Floats
    tables: Floats  # by table, temperature and state of charge
    tables_sigma: Floats
    error_v: Floats  # the RMS residual around each knot


class _Rows:
    """The rows of one log that take part, and how much each counts."""

    def __init__(self, log: Log, capacity_ah: float) -> None:
        self.log = log
        trace = log.trace
        self.rate_c = trace.current_a / capacity_ah
        weight = np.minimum(trace.span_s, _ROW_WEIGHT_S)
        # Drawn at random rather than by stride, which could fall in step with a repeating load.
        chance = np.minimum(1, (weight / weight.sum() + 1 / len(trace)) * _MAX_ROWS / 2)
        self.kept = np.flatnonzero(np.random.default_rng(0).random(len(trace)) < chance)
        weight = (weight / chance)[self.kept]
        self.prior_weight = weight / weight.sum() * _LOG_WEIGHT[log.kind]
        self.prior_weight /= 1 + (self.rate_c[self.kept] / _HALF_WEIGHT_C) ** 2
        self.weight = self.prior_weight
        self.soc = log.soc[self.kept]
        self.voltage_v = trace.voltage_v[self.kept]
        self.temperature_c = trace.temperature_c[self.kept]

    def design(self, shape: Shape) -> sparse.csr_matrix:
        *tau_s, hysteresis_rate = shape.dynamics
        span_s, soc = self.log.trace.span_s, self.log.soc
        arrhenius = np.exp(shape.resistance_fall_per_c * (25 - self.temperature_c))
        rates_c = [self.rate_c, *(relax(self.rate_c, span_s / tau) for tau in tau_s)]
        branch = branch_of(rates_c[1], rates_c[2], span_s, hysteresis_rate, first_branch(soc[0]))
        drivers = [rate_c[self.kept] * arrhenius for rate_c in rates_c] + [branch[self.kept]]
        low, high, share = locate(self.soc, OCV_SOC)
        columns, values = [low, high], [1 - share, share]
        for index, weight in corners(self.soc, self.temperature_c, TABLE_SOC, shape.temperatures_c):
            columns += [len(OCV_SOC) + table * shape.table_size + index for table in range(TABLES)]
            values += [driver * weight for driver in drivers]
        starts = np.arange(len(self.kept) + 1) * len(columns)
        size = (len(self.kept), len(OCV_SOC) + TABLES * shape.table_size)
        return sparse.csr_matrix((np.ravel(values, order="F"), np.ravel(columns, order="F"), starts), size)

    def reweigh(self, residual_v: Floats) -> None:
        stretch = np.clip(self.soc * 40, 0, 40).astype(np.intp)
        squares = np.bincount(stretch, self.prior_weight * residual_v**2)[stretch]
        variance = squares / np.bincount(stretch, self.prior_weight)[stretch]
        self.weight = self.prior_weight / (1 + variance / _GOOD_FIT_V**2)


class Regression:
    def __init__(self, logs: list[Log], shape: Shape) -> None:
        self._rows = [_Rows(log, shape.capacity_ah) for log in logs]
        self._shape = shape
        self._total_v_per_c = np.full(shape.table_size, _TYPICAL_V_PER_C.sum())
        self._solve(shape)
        self._settle()

    def search_dynamics(self) -> None:
        """Tries other time constants and hysteresis rates, one at a time, and keeps what fits better."""
        best_cost = self._solve(self._shape)
        for position, candidates in enumerate(_CANDIDATES):
            kept = self._shape.dynamics
            for candidate in sorted(set(candidates) - {kept[position]}):
                shape = replace(self._shape, dynamics=(*kept[:position], candidate, *kept[position + 1 :]))
                if (cost := self._solve(shape)) < best_cost:
                    best_cost, self._shape = cost, shape
        self._solve(self._shape)
        self._settle()

    def solution(self) -> Solution:
        shape, knots = self._shape, len(OCV_SOC)
        sigma = np.sqrt(np.diag(self._covariance()))
        grid = (TABLES, len(shape.temperatures_c), len(TABLE_SOC))
        tables, tables_sigma = self._values[knots:].reshape(grid), sigma[knots:].reshape(grid)
        return Solution(shape, self._values[:knots], sigma[:knots], tables, tables_sigma, self._error_v())

    def _settle(self) -> None:
        """Reweighs by the residuals, and makes the smoothing relative to the resistance found."""
        for _ in range(2):
            for rows, residual_v in zip(self._rows, self._residuals_v, strict=True):
                rows.reweigh(residual_v)
            tables = self._values[len(OCV_SOC) :].reshape(TABLES, -1)
            self._total_v_per_c = tables[:4].sum(axis=0) + 0.01
            self._solve(self._shape)

    def _solve(self, shape: Shape) -> float:
        """Solves for `shape` and returns the weighted sum of squares."""
        self._designs = [rows.design(shape) for rows in self._rows]
        penalty, pull = self._penalty(shape)
        normal, right = penalty.copy(), pull
        for rows, design in zip(self._rows, self._designs, strict=True):
            weighted = design.T.multiply(rows.weight).tocsr()
            normal += (weighted @ design).toarray()
            right += weighted @ rows.voltage_v
        from_steps = linalg.block_diag(np.tri(len(OCV_SOC)), np.eye(TABLES * shape.table_size))
        root = linalg.cholesky(normal)
        target = linalg.solve_triangular(root, right, trans="T")
        self._values = from_steps @ optimize.nnls(root @ from_steps, target, maxiter=50 * len(right))[0]
        self._normal, self._penalty_matrix = normal, penalty
        pairs = list(zip(self._rows, self._designs, strict=True))
        self._residuals_v = [design @ self._values - rows.voltage_v for rows, design in pairs]
        return float(
            sum(rows.weight @ error**2 for rows, error in zip(self._rows, self._residuals_v, strict=True))
        )

    def _penalty(self, shape: Shape) -> tuple[Floats, Floats]:
        """Fills in what the logs leave open: like the neighbours, and failing that like a typical cell."""
        temperatures, socs = np.eye(len(shape.temperatures_c)), np.eye(len(TABLE_SOC))
        along = np.kron(temperatures, np.diff(socs, axis=0))
        differences = np.vstack([along, np.kron(np.diff(temperatures, axis=0), socs)])
        relative = differences * (np.abs(differences) @ (0.1 / self._total_v_per_c))[:, None]
        widths = np.diff(OCV_SOC)[:, None]
        bends = np.diff(np.diff(np.eye(len(OCV_SOC)), axis=0) / widths, axis=0) * widths[1:] / widths.max()
        each = np.eye(shape.table_size)
        resistance = _SMOOTH_RESISTANCE * relative.T @ relative + _TYPICAL_PULL * each
        hysteresis = _SMOOTH_HYSTERESIS * differences.T @ differences + _HYSTERESIS_PULL * each
        curve = _SMOOTH_OCV * bends.T @ bends
        penalty = linalg.block_diag(curve + 1e-13 * np.eye(len(OCV_SOC)), *[resistance] * 4, hysteresis)
        typical = np.repeat(np.append(_TYPICAL_V_PER_C, 0), shape.table_size)
        return penalty, np.append(np.zeros(len(OCV_SOC)), _TYPICAL_PULL * typical)

    def _covariance(self) -> Floats:
        """A sandwich estimate over stretches of each log, since neighbouring residuals are alike."""
        spread = np.zeros_like(self._normal)
        squares = weights = 0.0
        for rows, design, residual_v in zip(self._rows, self._designs, self._residuals_v, strict=True):
            count = len(residual_v)
            stretches = sparse.csr_matrix(
                (rows.weight * residual_v, (np.arange(count) * 40 // count, np.arange(count)))
            )
            scores = (stretches @ design).toarray()
            spread += scores.T @ scores
            squares, weights = squares + rows.weight @ residual_v**2, weights + rows.weight.sum()
        # The smoothing is a guess too, which is all there is at a knot that no log reaches.
        spread += self._penalty_matrix * squares / weights / len(TABLE_SOC)
        inverse: Floats = linalg.inv(self._normal)
        return inverse @ spread @ inverse

    def _error_v(self) -> Floats:
        shape = self._shape
        squares, weights = np.zeros((2, shape.table_size))
        for rows, residual_v in zip(self._rows, self._residuals_v, strict=True):
            for index, share in corners(rows.soc, rows.temperature_c, TABLE_SOC, shape.temperatures_c):
                squares += np.bincount(index, rows.prior_weight * share * residual_v**2, shape.table_size)
                weights += np.bincount(index, rows.prior_weight * share, shape.table_size)
        # A knot with next to no data is not to be trusted.
        unseen_v, unseen_weight = 0.2, 1e-6
        error_v: Floats = np.sqrt((squares + unseen_weight * unseen_v**2) / (weights + unseen_weight))
        return error_v.reshape(-1, len(TABLE_SOC))
