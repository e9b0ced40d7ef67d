"""What each log is: its kind, its temperature, and the charge that it moved."""

from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np

from ubms_host.cell.circuit import Floats
from ubms_host.cell.pulses import Pulse, find_pulses, fit_pulses
from ubms_host.cell.trace import ROOM_C, Trace
from ubms_host.errors import UbmsError

_FIT_STEP_S = 1.0
_MAX_FIT_ROWS = 250_000
_SLOW_HOURS = 7.0  # a slow test would take at least this long to move its charge at its usual current
_SAME_TEMPERATURE_C = 5.0
_MAX_TEMPERATURES = 5
_KNEE = 0.88  # an emptied cell falls under this share of its middle voltage, whatever its chemistry


class Kind(StrEnum):
    SLOW = "slow"
    PULSE = "pulse"
    DRIVE = "drive"
    STEADY = "steady"  # a plain charge or discharge, too fast to show the open-circuit voltage


@dataclass
class Log:
    name: str
    kind: Kind
    trace: Trace  # in steps of 1 s or more, always with a temperature
    has_temperature: bool
    spikes: int
    pulses: list[Pulse]
    soc: Floats = field(default_factory=lambda: np.empty(0))  # of each row, once the log is placed

    def __post_init__(self) -> None:
        trace = self.trace
        self.charge_ah = charge_ah = trace.charge_ah()
        self.temperature_c = float(
            np.average(trace.temperature_c, weights=np.abs(trace.current_a) * trace.span_s)
        )
        fallen_ah = np.maximum.accumulate(charge_ah) - charge_ah
        self.discharged_ah = float(fallen_ah.max())
        self.charged_ah = float((charge_ah - np.minimum.accumulate(charge_ah)).max())
        self.depth_ah = max(self.discharged_ah, self.charged_ah)

    @property
    def dynamic(self) -> bool:
        return self.kind in (Kind.PULSE, Kind.DRIVE)

    @property
    def empties_the_cell(self) -> bool:
        voltage_v, low = self.trace.voltage_v, self.charge_ah < self.charge_ah.min() + 0.03 * self.depth_ah
        middle_v = np.average(voltage_v, weights=np.abs(self.trace.current_a) * self.trace.span_s)
        return bool(voltage_v[low].min() < _KNEE * middle_v)

    @property
    def closes_a_cycle(self) -> bool:
        """Whether it empties the cell and also charges it to the voltage at which the discharge began."""
        lowest = int(self.charge_ah.argmin())
        before_v, after_v = self.trace.voltage_v[: lowest + 1], self.trace.voltage_v[lowest:]
        both_ways = min(self.charged_ah, self.discharged_ah) > 0.75 * self.depth_ah
        return both_ways and self.empties_the_cell and after_v.max() > before_v.max() - 0.03


def examine(name: str, fine: Trace, spikes: int = 0) -> Log:
    if len(fine) < 20 or not np.any(fine.current_a[1:]):
        raise UbmsError(
            f"{name} has under 20 rows or no current, so it says nothing about the cell. Leave it out."
        )
    step_s = max(_FIT_STEP_S, np.ptp(fine.time_s) / _MAX_FIT_ROWS if len(fine) > _MAX_FIT_ROWS else 0)
    trace = fine.averaged(step_s)
    known = np.flatnonzero(~np.isnan(trace.temperature_c))
    first_c = trace.temperature_c[known[0]] if len(known) else ROOM_C
    trace = replace(trace, temperature_c=np.nan_to_num(trace.temperature_c, nan=first_c))
    kind = _kind_of(trace, len(find_pulses(fine)))
    return Log(name, kind, trace, bool(len(known)), spikes, fit_pulses(fine) if kind is Kind.PULSE else [])


def _kind_of(trace: Trace, pulses: int) -> Kind:
    size_a = np.abs(trace.current_a)
    moved = size_a * trace.span_s
    usual_a = np.average(size_a, weights=moved)
    steps = np.count_nonzero(np.abs(np.diff(trace.current_a)) > 0.2 * usual_a)
    if pulses >= 3 and steps < 16 * pulses:
        return Kind.PULSE
    if steps >= 40:
        return Kind.DRIVE
    return Kind.SLOW if np.ptp(trace.charge_ah()) / usual_a >= _SLOW_HOURS else Kind.STEADY


def reference_logs(logs: list[Log]) -> list[Log]:
    """The logs that define capacity: the full slow discharges nearest to 25 °C, or else the deepest log."""
    deepest = max(logs, key=lambda log: log.depth_ah)
    slow = [log for log in logs if log.kind is Kind.SLOW and log.discharged_ah > 0.85 * deepest.depth_ah]
    slow = [log for log in slow if log.empties_the_cell]
    if not slow:
        return [deepest]
    best_c = min((log.temperature_c for log in slow), key=lambda at_c: abs(at_c - ROOM_C))
    return [log for log in slow if abs(log.temperature_c - best_c) < _SAME_TEMPERATURE_C]


def temperature_knots(logs: list[Log]) -> Floats:
    """The temperatures at which the logs were taken, with near ones merged.

    A log in which the cell's temperature moves far, such as one test through several chamber
    settings, counts at both ends of its range.
    """
    groups = []
    for log in logs:
        low_c, high_c = np.percentile(log.trace.temperature_c, (10, 90))
        wide = high_c - low_c > 3 * _SAME_TEMPERATURE_C
        groups += [[at_c] for at_c in ((low_c, log.temperature_c, high_c) if wide else (log.temperature_c,))]
    groups.sort()
    while len(groups) > 1:
        gaps_c = np.diff([np.mean(group) for group in groups])
        k = int(gaps_c.argmin())
        if gaps_c[k] >= _SAME_TEMPERATURE_C and len(groups) <= _MAX_TEMPERATURES:
            break
        groups[k : k + 2] = [groups[k] + groups[k + 1]]
    return np.array([np.mean(group) for group in groups]).round(1)


def step_resistance_ohm(trace: Trace) -> float:
    """How the voltage answers a change of current from one row to the next."""
    step_a, step_v = np.diff(trace.current_a), np.diff(trace.voltage_v)
    large = np.abs(step_a) >= 0.2 * np.abs(step_a).max()
    return float(np.median(step_v[large] / step_a[large])) if step_a.any() else 0.0
