"""From examined logs to a model: capacity, where each log lies on the charge axis, and the tables."""

from dataclasses import replace
from typing import Any

import numpy as np

from ubms.control.preset_models import preset_model
from ubms_host import cellmodel
from ubms_host.cell.circuit import Floats, Indices, branch_of, relax
from ubms_host.cell.regression import OCV_SOC, TABLE_SOC, Regression, Shape, Solution
from ubms_host.cell.survey import Kind, Log, reference_logs, step_resistance_ohm, temperature_knots
from ubms_host.cell.verify import fitted_voltage_v
from ubms_host.cellmodel import Model
from ubms_host.errors import UbmsError

# A log that seems to get this far is taken to have been fully charged. Under load it is harder to tell.
_NEARLY_FULL, _NEARLY_FULL_UNDER_LOAD = 0.95, 0.9
_LEAST_RANGE = 0.05
_PLATEAU_V = 0.03  # over a tenth of the capacity
_TYPICAL_FALL_PER_C = 0.025
_MIN_ERROR_MV, _MAX_ERROR_MV = 2.0, 400.0
_MAX_STORED_V_PER_C = 6.5
_DOUBT_PCT, _DOUBT_WITHOUT_STEPS_PCT = 10.0, 40.0
_POOR_FIT_MV = 60.0
_PLAUSIBLE_EFFICIENCY_PCT = (95.0, 101.0)


def fit_model(logs: list[Log], capacity_mah: float | None = None) -> Model:
    """Identifies one model from all logs, and sets each log's `soc`."""
    references = reference_logs(logs)
    notes: list[str] = []
    capacity_ah = _place_references(references, capacity_mah, notes)
    deepest = max(logs, key=lambda log: log.depth_ah)
    if capacity_mah and deepest.depth_ah > 1.05 * capacity_ah:
        raise UbmsError(f"{deepest.name} moves {deepest.depth_ah * 1000:.0f} mAh, more than --capacity-mah.")
    shape = Shape(capacity_ah, temperature_knots(references), _resistance_fall_per_c(logs))
    first = Regression(references, shape).solution()
    for log in logs:
        if not len(log.soc):
            _place(log, _highest_soc(log, first), capacity_ah)

    regression = Regression(logs, replace(shape, temperatures_c=temperature_knots(logs)))
    dynamic = any(log.dynamic for log in logs)
    if dynamic:
        regression.search_dynamics()
    else:
        notes.append("No pulse or drive log: the resistances are little more than typical values.")
    solution = regression.solution()
    model = _as_model(solution, _DOUBT_PCT if dynamic else _DOUBT_WITHOUT_STEPS_PCT)
    try:
        cellmodel.to_blob(model)
    except UbmsError as error:
        raise UbmsError(
            f"The logs give no usable model ({error}). Are they all of one type of cell?"
        ) from None
    return replace(model, identification=_identification(model, solution, logs, references, notes))


def _place_references(references: list[Log], capacity_mah: float | None, notes: list[str]) -> float:
    """Puts the logs that define the charge axis on it, and returns the capacity in Ah."""
    first = references[0]
    if first.kind is Kind.SLOW and first.empties_the_cell:
        for log in references:
            # Slow tests of several cells each end at their own empty.
            _place(log, 1.0, capacity_mah / 1000 if capacity_mah else _capacity_ah(log))
        return (
            capacity_mah / 1000 if capacity_mah else float(np.mean([_capacity_ah(log) for log in references]))
        )

    lowest_soc, highest_soc = _typical_range(first)
    if capacity_mah:
        highest_soc = min(max(highest_soc, first.depth_ah * 1000 / capacity_mah), 1.0)
    elif highest_soc - lowest_soc < _LEAST_RANGE:
        raise UbmsError(
            "No log discharges the cell far enough to show its capacity. Add one, or give --capacity-mah."
        )
    else:
        capacity_mah = first.depth_ah * 1000 / (highest_soc - lowest_soc)
        notes.append(
            f"No slow discharge to empty, so the capacity is a guess: by a typical cell's voltages, "
            f"{first.name} spans {lowest_soc:.0%} to {highest_soc:.0%}. "
            "Add a slow discharge, or give --capacity-mah."
        )
    _place(first, highest_soc, capacity_mah / 1000)
    return capacity_mah / 1000


def _typical_range(log: Log) -> tuple[float, float]:
    """The lowest and highest state of charge of a log, by the preset curve that is nearest to it."""
    trace = log.trace
    rest_mv = (trace.voltage_v - trace.current_a * max(step_resistance_ohm(trace), 0)) * 1000
    near_ah = 0.003 * log.depth_ah
    low_mv = rest_mv[log.charge_ah <= log.charge_ah.min() + near_ah][-1]
    high_mv = rest_mv[_fullest_row(log)]
    middle_mv = np.median(rest_mv)
    curves = [preset_model(chemistry) for chemistry in ("lto", "lfp", "nmc")]
    curve = curves[0 if middle_mv < 2800 else 1 if high_mv < 3700 and middle_mv < 3400 else 2]
    highest_soc = curve.soc_at(high_mv)
    on_top = highest_soc >= _NEARLY_FULL_UNDER_LOAD or curve.slope_mv(highest_soc) < 300
    return curve.soc_at(low_mv), 1.0 if on_top else highest_soc


def _capacity_ah(log: Log) -> float:
    return log.discharged_ah if log.discharged_ah > 0.75 * log.depth_ah else log.charged_ah


def _fullest_row(log: Log) -> int:
    """The first row, unless the log charges the cell well past it; regeneration alone does not count."""
    if log.closes_a_cycle:
        return int(log.charge_ah[: log.charge_ah.argmin() + 1].argmax())
    fullest = int(log.charge_ah.argmax())
    return fullest if log.charge_ah[fullest] - log.charge_ah[0] > 0.02 * log.depth_ah else 0


def _place(log: Log, highest_soc: float, capacity_ah: float) -> None:
    soc = highest_soc + (log.charge_ah - log.charge_ah[_fullest_row(log)]) / capacity_ah
    if log.kind is Kind.SLOW and log.closes_a_cycle:
        # Over days, a tester's offset adds up; left in, it would pass for hysteresis.
        lowest = int(soc.argmin())
        soc[lowest:] = np.interp(soc[lowest:], (soc[lowest], soc[lowest:].max()), (soc[lowest], highest_soc))
    log.soc = soc


def _highest_soc(log: Log, first: Solution) -> float:
    """Slides a log along the open-circuit curve to where it fits best, with resistances of its own."""
    trace, shape = log.trace, first.shape
    fullest = _fullest_row(log)
    hysteresis_v = np.interp(OCV_SOC, TABLE_SOC, first.tables[4].mean(axis=0))
    # On a flat curve only the rise at the top tells where a log is, and then it tells for certain.
    calm = abs(trace.current_a[fullest]) < 0.1 * shape.capacity_ah
    if calm and trace.voltage_v[fullest] > np.interp(0.98, OCV_SOC, first.ocv_v + hysteresis_v):
        return 1.0
    below = (log.charge_ah - log.charge_ah[fullest]) / shape.capacity_ah
    rate_c = trace.current_a / shape.capacity_ah
    fast_c, middle_c = (relax(rate_c, trace.span_s / tau_s) for tau_s in shape.dynamics[:2])
    branch = branch_of(fast_c, middle_c, trace.span_s, shape.dynamics[3], 1.0 if fullest == 0 else -1.0)
    rates_c = np.column_stack([rate_c, fast_c, middle_c])

    def best_fit(rows: Indices) -> float:
        rows = rows[:: len(rows) // 3000 + 1]
        # Without steps in the current, a resistance could stand in for any shift.
        basis = np.linalg.qr(rates_c[rows])[0] if log.dynamic else np.zeros((len(rows), 1))
        drop_v = 0 if log.dynamic else trace.current_a[rows] * max(step_resistance_ohm(trace), 0)

        def misfit_v(highest_soc: float) -> float:
            soc = highest_soc + below[rows]
            rest_v = np.interp(soc, OCV_SOC, first.ocv_v) + branch[rows] * np.interp(
                soc, OCV_SOC, hysteresis_v
            )
            error_v = trace.voltage_v[rows] - drop_v - rest_v
            return float(np.abs(error_v - basis @ (basis.T @ error_v)).mean())

        return float(min(np.arange(1, min(-below.min(), 0.99), -0.0025).tolist(), key=misfit_v))

    # Near its fullest point a log's resistance is still constant. A plateau needs all of the log.
    best = best_fit(np.flatnonzero(below > -0.04))
    if np.ptp(np.interp((best - 0.1, best), OCV_SOC, first.ocv_v)) < _PLATEAU_V:
        best = best_fit(np.arange(len(trace)))
    return 1.0 if best >= (_NEARLY_FULL if calm else _NEARLY_FULL_UNDER_LOAD) else best


def _resistance_fall_per_c(logs: list[Log]) -> float:
    points = [(log.temperature_c, step_resistance_ohm(log.trace)) for log in logs if log.dynamic]
    points = [(at_c, ohm) for at_c, ohm in points if ohm > 0]
    if not points or np.ptp([at_c for at_c, _ in points]) < 8:
        return _TYPICAL_FALL_PER_C
    temperatures_c, ohms = np.transpose(points)
    return round(float(np.clip(-np.polyfit(temperatures_c, np.log(ohms), 1)[0], 0.005, 0.06)), 4)


def _listed(values: Floats, digits: int) -> Any:
    return np.round(values, digits).tolist()


def _mohm(shape: Shape, v_per_c: Floats) -> Floats:
    arrhenius = np.exp(shape.resistance_fall_per_c * (25 - shape.temperatures_c))
    mohm: Floats = np.minimum(v_per_c, _MAX_STORED_V_PER_C) * arrhenius[:, None] * 1000 / shape.capacity_ah
    return mohm


def _as_model(solution: Solution, doubt_pct: float) -> Model:
    shape = solution.shape
    # The board inverts the curve, so even a plateau must rise by one stored step from knot to knot.
    ramp_mv = 0.1 * np.arange(len(OCV_SOC))
    ocv_mv = np.maximum.accumulate(np.round(solution.ocv_v * 1000, 1) - ramp_mv) + ramp_mv
    resistances_mohm = _listed(_mohm(shape, solution.tables[:4]), 4)
    return Model(
        capacity_mah=round(shape.capacity_ah * 1000, 3),
        ocv_soc_pct=_listed(OCV_SOC * 100, 2),
        ocv_mv=_listed(ocv_mv, 1),
        soc_pct=_listed(TABLE_SOC * 100, 2),
        temperature_c=_listed(shape.temperatures_c, 1),
        tau_s=list(shape.dynamics[:3]),
        r0_mohm=resistances_mohm[0],
        rc_mohm=resistances_mohm[1:],
        hysteresis_mv=_listed(np.minimum(solution.tables[4] * 1000, _MAX_ERROR_MV), 1),
        hysteresis_rate=shape.dynamics[3],
        error_mv=_listed(np.clip(solution.error_v * 1000, _MIN_ERROR_MV, _MAX_ERROR_MV), 1),
        resistance_fall_pct_per_c=round(shape.resistance_fall_per_c * 100, 2),
        resistance_doubt_pct=doubt_pct,
    )


def _identification(
    model: Model, solution: Solution, logs: list[Log], references: list[Log], notes: list[str]
) -> dict[str, Any]:
    rows = [_describe(model, log) for log in logs]
    for log, row in zip(logs, rows, strict=True):
        if not log.has_temperature:
            notes.append(f"{log.name} has no temperature; 25 °C is assumed.")
        if row["median_error_mv"] > _POOR_FIT_MV:
            notes.append(
                f"{log.name} fits poorly ({row['rmse_mv']:.0f} mV RMS). Is it of the same type of cell?"
            )
    cycles = [log for log in references if log.closes_a_cycle]
    charged_mah = float(np.mean([log.charged_ah for log in cycles])) * 1000 if cycles else None
    efficiency_pct = (
        float(np.mean([log.discharged_ah / log.charged_ah for log in cycles])) * 100 if cycles else None
    )
    if efficiency_pct and not _PLAUSIBLE_EFFICIENCY_PCT[0] <= efficiency_pct <= _PLAUSIBLE_EFFICIENCY_PCT[1]:
        notes.append(
            f"The slow cycle does not close: {efficiency_pct:.1f} % of the charge put in came out. "
            "Suspect the tester's current offset, or a charge that stopped early."
        )
    sigma_mohm = _listed(_mohm(solution.shape, solution.tables_sigma[:4]), 4)
    return {
        "discharge_capacity_mah": round(float(np.mean([log.discharged_ah for log in references])) * 1000, 3),
        "charge_capacity_mah": charged_mah and round(charged_mah, 3),
        "coulombic_efficiency_pct": efficiency_pct and round(efficiency_pct, 2),
        "ocv_sigma_mv": _listed(solution.ocv_sigma_v * 1000, 1),
        "r0_sigma_mohm": sigma_mohm[0],
        "rc_sigma_mohm": sigma_mohm[1:],
        "hysteresis_sigma_mv": _listed(solution.tables_sigma[4] * 1000, 1),
        "logs": rows,
        "notes": notes,
    }


def _describe(model: Model, log: Log) -> dict[str, Any]:
    error_mv = (fitted_voltage_v(model, log) - log.trace.voltage_v) * 1000
    return {
        "file": log.name,
        "kind": str(log.kind),
        "temperature_c": round(log.temperature_c, 1),
        "start_soc_pct": round(float(log.soc[0]) * 100, 1),
        "lowest_soc_pct": round(float(log.soc.min()) * 100, 1),
        "discharged_mah": round(log.discharged_ah * 1000, 1),
        "charged_mah": round(log.charged_ah * 1000, 1),
        "pulses": len(log.pulses),
        "spikes_removed": log.spikes,
        "rmse_mv": round(float(np.sqrt(np.mean(error_mv**2))), 1),
        "median_error_mv": round(float(np.median(np.abs(error_mv))), 1),
    }
