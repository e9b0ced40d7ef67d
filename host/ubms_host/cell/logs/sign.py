"""Decides which way a log's current flows."""

from dataclasses import dataclass

import numpy as np

from ubms_host.cell.logs.layout import Layout
from ubms_host.cell.logs.names import CHARGING, DISCHARGING, RESTING, UNKNOWN
from ubms_host.cell.logs.records import Floats, LogError
from ubms_host.cell.logs.response import ACTIVE_SHARE, Response
from ubms_host.cell.logs.table import Rows

_CLEAR_DRIFT_V = 0.010
_LARGE_DRIFT_V = 0.100
_SURE_STEPS = 6
_WAY_OUT = "--sign charge-positive or --sign discharge-positive"


@dataclass(frozen=True)
class Sign:
    factor: int  # 1 or -1; 0 where each row's state gives the direction
    reason: str

    @property
    def name(self) -> str:
        return {1: "charge-positive", -1: "discharge-positive", 0: "unsigned"}[self.factor]


def is_settled(response: Response, layout: Layout) -> bool:
    """Whether more rows are unlikely to change the decision."""
    if layout.state and response.state_gives_direction:
        return True
    if layout.state and response.lowest >= -response.peak / 50:
        return False  # a discharge may still turn out to be positive too
    steps = response.step_votes()
    drift_v = response.drifts_v().sum()
    if not steps.count:
        return bool(abs(drift_v) > _LARGE_DRIFT_V)
    return steps.sign(0.95) != 0 and (steps.count >= _SURE_STEPS or steps.sign() * drift_v > _CLEAR_DRIFT_V)


def decide_sign(response: Response, layout: Layout) -> Sign:
    if not response.peak:
        return Sign(1, "no current flows")
    if layout.state and response.state_gives_direction:
        return Sign(0, f"{layout.state.name!r} gives the direction")
    steps, states, drifts_v = response.step_votes(), response.state_votes(), response.drifts_v()
    if layout.written_by == "board" and (steps.count < _SURE_STEPS or steps.sign(0.95) >= 0):
        return Sign(1, "as ubms records it")  # a pack's voltage also moves for reasons of its own

    if layout.state and states.sign(0.95):
        if steps.count >= _SURE_STEPS and steps.sign() == -states.sign():
            raise LogError(
                f"{layout.state.name!r} and the voltage disagree about which current is charge. Give {_WAY_OUT}."
            )
        return Sign(states.sign(), f"as {layout.state.name!r} shows")

    drifts_both_ways = min(drifts_v.max(), -drifts_v.min()) > _LARGE_DRIFT_V
    if not response.has_both_signs and (drifts_both_ways or (steps.count and not steps.sign())):
        if drifts_both_ways or not _is_noise(response):
            raise LogError(
                "the current has one sign only, yet the voltage shows both charge and discharge. Name the column "
                f"that tells them apart with --state-column, or give {_WAY_OUT}."
            )
    drift_v = float(drifts_v.sum())
    if steps.sign() and (steps.count >= 3 or steps.sign() * drift_v > -_LARGE_DRIFT_V):
        return Sign(steps.sign(), "from the voltage's answer to steps of current")
    if not steps.sign() and abs(drift_v) > (_LARGE_DRIFT_V / 2 if layout.written_by else _CLEAR_DRIFT_V):
        return Sign(1 if drift_v > 0 else -1, "from the voltage's drift under steady current")
    if layout.written_by and not steps.sign():
        return Sign(1, "as ubms writes it; the voltage does not tell")
    raise LogError(
        f"the voltage does not show whether positive current is charge or discharge. Give {_WAY_OUT}."
    )


def _is_noise(response: Response) -> bool:
    """Whether the steps are the ripple of one steady current, which never comes near zero."""
    current = np.abs(response.outline()[:, 1])
    return bool(current.min() > response.peak / 2)


class Directions:
    """Signs an unsigned current by the state column."""

    def __init__(self, layout: Layout, peak: float) -> None:
        assert layout.state is not None
        self._state, self._active = layout.state, peak * ACTIVE_SHARE
        self._last = float(RESTING)

    def signed(self, rows: Rows, current: Floats) -> Floats:
        states = rows[self._state]
        before = np.concatenate(([self._last], states[:-1]))
        self._last = states[-1]
        # The row that ends a step often has a state of its own, and still that step's current.
        states = np.where(
            np.isin(states, (UNKNOWN, RESTING)) & (np.abs(current) > self._active), before, states
        )
        flows = np.isin(states, (CHARGING, DISCHARGING))
        if (unexplained := ~flows & (np.abs(current) > self._active)).any():
            raise LogError(
                f"the current has no sign, and {self._state.name!r} says neither charge nor discharge. "
                "Choose another column with --state-column, or give --sign.",
                int(rows.lines[unexplained.argmax()]),
            )
        return np.where(flows, np.abs(current) * states, current)
