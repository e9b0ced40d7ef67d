"""How the voltage answers the current: the evidence for the current's sign and unit.

A cell's voltage follows a step of charging current at once, and drifts with a steady one.
"""

from dataclasses import dataclass

import numpy as np

from ubms_host.cell.logs.names import CHARGING, DISCHARGING
from ubms_host.cell.logs.records import Floats

ACTIVE_SHARE = 1 / 16  # of the peak current; less may be noise or an offset
SURE_STEPS = 6
_MIN_ANSWER_V = 0.002
_OUTLINE_INTERVAL_S = 10.0
_MAX_STEPS = 20_000


@dataclass(frozen=True)
class Votes:
    """Evidence that the file's positive current is charge, and that it is discharge."""

    charge: float
    discharge: float
    count: int = 0

    def sign(self, majority: float = 0.8) -> int:
        """1 or -1 for what a clear majority says, else 0."""
        total = self.charge + self.discharge
        if not total or max(self.charge, self.discharge) < majority * total:
            return 0
        return 1 if self.charge > self.discharge else -1


def _steps(current: Floats, voltage_v: Floats, threshold: float) -> Floats:
    """Each step of current, and the voltage's change in the same row, the next and the one before."""
    change = np.diff(current)
    at = np.flatnonzero(np.abs(change) > threshold)
    early, before, after, late = (voltage_v.take(at + shift, mode="clip") for shift in (-1, 0, 1, 2))
    steps = np.column_stack((change[at], after - before, late - after, before - early))
    steps[:, 1:] *= np.abs(steps[:, 1:]) >= _MIN_ANSWER_V
    return steps[steps[:, 1:].any(axis=1)]


def _answers(steps: Floats) -> tuple[Floats, Floats]:
    """The steps that the voltage answered, and its answers, which some loggers record a row late or early."""
    strengths = np.abs(steps[:, 0] @ (np.sign(steps[:, 1:]) * np.sqrt(np.abs(steps[:, 1:]))))
    # Few steps prove no early answer: the voltage also plunges just before a discharge is cut off.
    lag = np.argmax(strengths * (1.5, 1, len(steps) >= SURE_STEPS))
    answered = steps[steps[:, 1 + lag] != 0]
    return answered[:, 0], answered[:, 1 + lag]


class Response:
    """Gathers the evidence block by block, in bounded memory. The current is in the file's unit and sign."""

    def __init__(self) -> None:
        self.lowest = self.highest = 0.0
        self._steps: Floats = np.empty((0, 4))
        self._outline: list[Floats] = []  # rows of (time, current, voltage), one every few seconds
        self._tail: Floats = np.empty((0, 3))
        self._sums_by_state = np.zeros((2, 2))  # [charging, discharging][positive, negative current]

    @property
    def peak(self) -> float:
        return max(self.highest, -self.lowest)

    @property
    def has_both_signs(self) -> bool:
        return min(self.highest, -self.lowest) > self.peak / 50

    def add(self, time_s: Floats, current: Floats, voltage_v: Floats, direction: Floats | None) -> None:
        if direction is not None:
            for row, state in enumerate((CHARGING, DISCHARGING)):
                flowing = current[direction == state]
                self._sums_by_state[row] += flowing[flowing > 0].sum(), -flowing[flowing < 0].sum()
        if np.isnan(current.sum() + voltage_v.sum()):
            known = ~np.isnan(current + voltage_v)
            time_s, current, voltage_v = time_s[known], current[known], voltage_v[known]
        if not len(current):
            return
        self.lowest, self.highest = min(self.lowest, current.min()), max(self.highest, current.max())

        steps = _steps(
            np.concatenate((self._tail[:, 1], current)),
            np.concatenate((self._tail[:, 2], voltage_v)),
            self.peak * ACTIVE_SHARE,
        )
        self._steps = np.concatenate((self._steps, steps))
        if len(self._steps) > 2 * _MAX_STEPS:
            self._steps = self._steps[np.argsort(-np.abs(self._steps[:, 0]))[:_MAX_STEPS]]

        marks = int(min((time_s[-1] - time_s[0]) / _OUTLINE_INTERVAL_S, 2000)) + (1 if self._outline else 50)
        at = np.unique(np.searchsorted(time_s, np.linspace(time_s[0], time_s[-1], marks, endpoint=False)))
        self._outline.append(np.column_stack((time_s[at], current[at], voltage_v[at])))
        self._tail = np.array([[time_s[-1], current[-1], voltage_v[-1]]])

    def outline(self) -> Floats:
        return np.concatenate([*self._outline, self._tail])

    def _large_steps(self) -> Floats:
        steps: Floats = self._steps[np.abs(self._steps[:, 0]) > self.peak * ACTIVE_SHARE]
        return steps

    def step_votes(self) -> Votes:
        steps = self._large_steps()
        if not len(steps):  # a ramp or a sine has steps only when seen from afar
            _, current, voltage_v = self.outline().T
            steps = _steps(current, voltage_v, self.peak / 4)
        change, answer_v = _answers(steps)
        # The root keeps any one jump from outvoting the rest.
        weights = change * np.sign(answer_v) * np.sqrt(np.abs(answer_v))
        return Votes(float(weights[weights > 0].sum()), float(-weights[weights < 0].sum()), len(change))

    def drifts_v(self) -> Floats:
        """For each stretch of steady current, how far the voltage moved in the current's direction."""
        _, current, voltage_v = self.outline().T
        steady = (np.abs(current[1:]) > self.peak * ACTIVE_SHARE) & (
            np.abs(np.diff(current)) < np.abs(current[1:]) / 10
        )
        moves_v = np.sign(current[1:]) * np.diff(voltage_v)
        return np.bincount(np.cumsum(~steady)[steady], moves_v[steady], 1).astype(np.float64)

    def state_votes(self) -> Votes:
        (charge_up, charge_down), (discharge_up, discharge_down) = self._sums_by_state
        return Votes(charge_up + discharge_down, charge_down + discharge_up)

    @property
    def state_gives_direction(self) -> bool:
        """Whether the current is a magnitude: positive even where the state column says discharge."""
        (charge_up, charge_down), (discharge_up, discharge_down) = self._sums_by_state
        is_positive = discharge_up > 20 * discharge_down and charge_up >= 20 * charge_down
        return bool(is_positive and not self.has_both_signs)

    def resistance(self) -> float | None:
        """The typical volts per unit of current."""
        change, answer_v = _answers(self._large_steps())
        return float(np.median(np.abs(answer_v / change))) if len(change) else None
