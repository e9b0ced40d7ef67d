"""The classic analysis of a pulse test: a 1RC and a 2RC circuit for each pulse and the rest after it."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.optimize import least_squares

from ubms_host.cell.circuit import Floats, relax
from ubms_host.cell.trace import ROOM_C, Trace

_PULSE_S = (0.9, 1800.0)
_REST_S = 20.0  # at least, before and after
_RELAXATION_S = 600.0  # at most
_MAX_PULSES = 400  # of one log; more are sampled evenly
_ROWS_PER_PHASE = 40
_LONGEST_TAU_S = 1000.0


@dataclass(frozen=True)
class Thevenin:
    r0_mohm: float
    rp_mohm: tuple[float, ...]
    tau_s: tuple[float, ...]
    rmse_mv: float

    def columns(self) -> dict[str, float]:
        values = {"r0_mohm": self.r0_mohm}
        for k, (rp_mohm, tau_s) in enumerate(zip(self.rp_mohm, self.tau_s, strict=True), 1):
            values |= {f"r{k}_mohm": rp_mohm, f"c{k}_f": tau_s * 1000 / rp_mohm, f"tau{k}_s": tau_s}
        return values | {"rmse_mv": self.rmse_mv}


@dataclass(frozen=True)
class Pulse:
    time_s: float
    duration_s: float
    current_a: float
    temperature_c: float
    ocv_mv: float  # at the end of the rest before it
    circuits: tuple[Thevenin, Thevenin]  # with one RC pair, and with two


def find_pulses(trace: Trace) -> list[tuple[int, int, int]]:
    """The first row, the first row of the rest and the end of that rest, for each steady pulse."""
    size_a = np.abs(trace.current_a)
    edges = np.flatnonzero(np.diff(size_a > 0.01 * size_a.max(), prepend=False, append=False))
    starts, ends = edges[::2], edges[1::2]
    time_s = np.append(trace.time_s[0], trace.time_s)  # when each row begins
    rest_ends = np.append(starts[1:], len(trace))
    duration_s = time_s[ends] - time_s[starts]
    rested = (time_s[starts] - time_s[np.append(0, ends[:-1])] >= _REST_S) | (starts == starts[:1])
    rests = time_s[rest_ends] - time_s[ends] >= _REST_S
    fits = rested & rests & (starts > 0) & (ends - starts >= 3) & (rest_ends - ends >= 3)
    found = []
    for k in np.flatnonzero(fits & (duration_s >= _PULSE_S[0]) & (duration_s <= _PULSE_S[1])):
        plateau_a = trace.current_a[starts[k] + 1 : ends[k] - 1]
        if plateau_a.std() < 0.1 * abs(plateau_a.mean()):
            found.append((int(starts[k]), int(ends[k]), int(rest_ends[k])))
    return found


def fit_pulses(trace: Trace) -> list[Pulse]:
    found = find_pulses(trace)
    fitted = (_fit_pulse(trace, *rows) for rows in found[:: len(found) // _MAX_PULSES + 1])
    return [pulse for pulse in fitted if pulse]


def _fit_pulse(trace: Trace, start: int, end: int, rest_end: int) -> Pulse | None:
    began_s, ended_s = trace.time_s[start - 1], trace.time_s[end - 1]
    if trace.span_s[start] > 0.2 * (ended_s - began_s):
        return None  # sampled too coarsely to tell R0 from the rest
    rest_end = min(rest_end, int(np.searchsorted(trace.time_s, ended_s + _RELAXATION_S)))
    if rest_end - end < 3:
        return None
    before = trace.voltage_v[min(int(np.searchsorted(trace.time_s, began_s - 2)), start - 1) : start]
    ocv_v = float(before.mean())
    window = _log_spaced(trace[start:rest_end], end - start)
    circuits = _fit_circuit(window, ocv_v, 1), _fit_circuit(window, ocv_v, 2)
    if any(min(circuit.r0_mohm, *circuit.rp_mohm) <= 0 for circuit in circuits):
        return None
    temperature_c = float(np.nan_to_num(trace.temperature_c[start], nan=ROOM_C))
    current_a = float(np.median(trace.current_a[start:end]))
    return Pulse(float(began_s), float(ended_s - began_s), current_a, temperature_c, ocv_v * 1000, circuits)


def _log_spaced(window: Trace, pulse_rows: int) -> Trace:
    """Keeps every row just after each edge and ever fewer later, so that each decade of time counts alike."""
    last = np.unique(
        np.concatenate(
            [
                offset + np.geomspace(1, rows, _ROWS_PER_PHASE).round().astype(np.intp) - 1
                for offset, rows in ((0, pulse_rows), (pulse_rows, len(window) - pulse_rows))
            ]
        )
    )
    span_s = np.diff(np.cumsum(window.span_s)[last], prepend=0)
    current_a = np.diff(window.charge_ah()[last], prepend=0) * 3600 / span_s
    return Trace(window.time_s[last], span_s, current_a, window.voltage_v[last], window.temperature_c[last])


def _fit_circuit(window: Trace, ocv_v: float, pairs: int) -> Thevenin:
    """Searches the time constants; for given ones the resistances and the slope of the OCV are linear."""
    # Between counting each row alike, which favours the edges, and each second alike, which hides them.
    weight = np.sqrt(np.sqrt(window.span_s) / np.sqrt(window.span_s).mean())
    rise_v = (window.voltage_v - ocv_v) * weight
    fixed = [window.charge_ah(), window.current_a]

    def solve(log_tau: Floats) -> tuple[Floats, Floats]:
        design = np.column_stack(
            fixed + [relax(window.current_a, window.span_s / t) for t in np.exp(log_tau)]
        )
        design *= weight[:, None]
        normal = design.T @ design
        ohms = np.linalg.solve(normal + 1e-10 * np.diag(np.diag(normal)), design.T @ rise_v)
        return ohms, design @ ohms - rise_v

    # A pair that settles within a few rows cannot be told from R0.
    shortest_s = min(5 * float(np.median(window.span_s[:3])), _LONGEST_TAU_S / 10)
    bounds = np.log((shortest_s, _LONGEST_TAU_S))
    grid = np.linspace(bounds[0], bounds[1], 12)[1:-1]
    first = min(
        map(np.array, combinations(grid[::pairs], pairs)), key=lambda x: float(np.square(solve(x)[1]).sum())
    )
    log_tau = np.sort(
        least_squares(lambda x: solve(x)[1] * 1000, first, bounds=bounds, xtol=1e-3, ftol=1e-4).x
    )
    ohms, residual_v = solve(log_tau)
    rmse_mv = float(np.sqrt(np.mean(residual_v**2)) * 1000)
    return Thevenin(
        float(ohms[1] * 1000), tuple((ohms[2:] * 1000).tolist()), tuple(np.exp(log_tau).tolist()), rmse_mv
    )
