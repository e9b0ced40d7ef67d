"""Decides which way a log's current flows."""

from dataclasses import dataclass

import numpy as np

from ubms_host.cell.logs.layout import Layout
from ubms_host.cell.logs.names import CHARGING, DISCHARGING, RESTING, SCALES, UNKNOWN
from ubms_host.cell.logs.records import Floats, LogError
from ubms_host.cell.logs.response import ACTIVE_SHARE, SURE_STEPS, Response, Votes
from ubms_host.cell.logs.table import Rows

_CLEAR_DRIFT_V = 0.010
_LARGE_DRIFT_V = 0.100
_NOISE_A = 0.005
_WAY_OUT = "--sign charge-positive or --sign discharge-positive"


@dataclass(frozen=True)
class Sign:
    factor: int  # 1 or -1; 0 where each row's state gives the direction
    reason: str
    is_assumed: bool = False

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
    return steps.sign(0.95) != 0 and (steps.count >= SURE_STEPS or steps.sign() * drift_v > _CLEAR_DRIFT_V)


def decide_sign(response: Response, layout: Layout, current_unit: str) -> Sign:
    if not response.peak:
        return Sign(1, "no current flows")
    if layout.state and response.state_gives_direction:
        return Sign(0, f"{layout.state.name!r} gives the direction")
    steps, states, drifts_v = response.step_votes(), response.state_votes(), response.drifts_v()
    if layout.written_by == "board" and (steps.count < SURE_STEPS or steps.sign(0.95) >= 0):
        return Sign(1, "as ubms records it")  # a pack's voltage also moves for reasons of its own

    if layout.state and states.sign(0.95):
        if steps.count >= SURE_STEPS and steps.sign() == -states.sign():
            raise LogError(
                f"{layout.state.name!r} and the voltage disagree about the current's sign. Give {_WAY_OUT}."
            )
        return Sign(states.sign(), f"as {layout.state.name!r} shows")
    if _is_only_noise(response, steps, current_unit):
        return Sign(1, "no current flows but noise")

    is_ripple = np.abs(response.outline()[:, 1]).min() > response.peak / 2  # steps of one steady current
    if not response.has_both_signs and _goes_both_ways(steps if not is_ripple else Votes(0, 0), drifts_v):
        raise LogError(
            "the current has one sign only, yet the voltage shows both charge and discharge. Name the "
            f"column that tells them apart with --state-column, or give {_WAY_OUT}."
        )
    drift_v = float(drifts_v.sum())
    if steps.sign() and (steps.count >= 3 or steps.sign() * drift_v > -_LARGE_DRIFT_V):
        return Sign(steps.sign(), "from the voltage's answer to steps of current")
    if not steps.count or is_ripple:
        if abs(drift_v) > (_LARGE_DRIFT_V / 2 if layout.written_by else _CLEAR_DRIFT_V):
            return Sign(1 if drift_v > 0 else -1, "from the voltage's drift under steady current")
        if layout.written_by:
            return Sign(1, "as ubms writes it", is_assumed=True)
    raise LogError(f"the voltage does not show whether positive current is charge. Give {_WAY_OUT}.")


def _goes_both_ways(steps: Votes, drifts_v: Floats) -> bool:
    """Whether the voltage follows the current at some times and opposes it at others."""
    is_divided = steps.count > 0 and not steps.sign(0.97 if steps.count >= 4 * SURE_STEPS else 0.8)
    return is_divided or min(drifts_v.max(), -drifts_v.min()) > _LARGE_DRIFT_V


def _is_only_noise(response: Response, steps: Votes, current_unit: str) -> bool:
    _, current, voltage_v = response.outline().T
    return bool(
        response.peak * SCALES["current"][current_unit] < _NOISE_A
        and abs(np.median(current)) < response.peak / 2
        and not steps.sign()
        and (not steps.count or np.ptp(voltage_v) < _CLEAR_DRIFT_V)
    )


class Directions:
    """Signs an unsigned current by the state column."""

    def __init__(self, layout: Layout, peak: float) -> None:
        assert layout.state is not None
        self._state, self._active = layout.state, peak * ACTIVE_SHARE
        self._last = float(RESTING)

    def signed(self, rows: Rows, current: Floats) -> Floats:
        assert rows.directions is not None
        states = rows.directions
        before = np.concatenate(([self._last], states[:-1]))
        self._last = states[-1]
        # The row that ends a step often has a state of its own, and still that step's current.
        states = np.where(
            np.isin(states, (UNKNOWN, RESTING)) & (np.abs(current) > self._active), before, states
        )
        flows = np.isin(states, (CHARGING, DISCHARGING))
        if (unexplained := ~flows & (np.abs(current) > self._active)).any():
            raise LogError(
                f"the current has no sign, and {self._state.name!r} gives no direction. "
                "Choose another column with --state-column, or give --sign.",
                int(rows.lines[unexplained.argmax()]),
            )
        # A negative current while discharging is regeneration: the log has a sign after all.
        return np.where(states == DISCHARGING, 0.0 - current, np.where(flows, np.abs(current), current))
