"""The fit's findings as rows, for CSV files and the terminal."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from ubms_host import cellmodel
from ubms_host.cell.survey import Log, temperature_knots
from ubms_host.cellmodel import Model

Row = dict[str, Any]
SOC_STEPS_PCT = np.array([0, 5, 10, 15, 20, 25, 30, 40, 50, 60, 70, 80, 90, 100])
_PULSE_FACTS = ("file", "time_s", "duration_s", "current_a", "temperature_c", "soc_pct")


def as_text(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(map(as_text, value))
    return "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)


def headline(model: Model) -> Row:
    found = model.identification
    resistance_mv_per_c = cellmodel.to_firmware(model).resistance_mv_per_c(0.5, 25)
    return {
        "capacity_mah": round(model.capacity_mah, 1),
        **{
            name: found[name]
            for name in ("discharge_capacity_mah", "charge_capacity_mah", "coulombic_efficiency_pct")
        },
        "steady_resistance_mohm": round(resistance_mv_per_c * 1000 / model.capacity_mah, 2),
        "tau_s": model.tau_s,
        "temperature_c": model.temperature_c,
    }


def parameter_rows(model: Model) -> list[Row]:
    """The model's tables, a row for each temperature and state of charge."""
    found = model.identification
    columns = {"r0_mohm": model.r0_mohm, "r0_sigma_mohm": found["r0_sigma_mohm"]}
    for k, (table, sigma) in enumerate(zip(model.rc_mohm, found["rc_sigma_mohm"], strict=True), 1):
        columns |= {f"r{k}_mohm": table, f"r{k}_sigma_mohm": sigma}
    columns |= {"hysteresis_mv": model.hysteresis_mv, "hysteresis_sigma_mv": found["hysteresis_sigma_mv"]}
    columns |= {"error_mv": model.error_mv}
    return [
        {"temperature_c": at_c, "soc_pct": soc_pct}
        | {name: table[row][column] for name, table in columns.items()}
        for row, at_c in enumerate(model.temperature_c)
        for column, soc_pct in enumerate(model.soc_pct)
    ]


def ocv_rows(model: Model) -> list[Row]:
    curve = zip(model.ocv_soc_pct, model.ocv_mv, model.identification["ocv_sigma_mv"], strict=True)
    return [dict(zip(("soc_pct", "ocv_mv", "ocv_sigma_mv"), point, strict=True)) for point in curve]


def pulse_rows(logs: list[Log], pairs: int) -> list[Row]:
    """A row for each pulse, with its circuit of one or two RC pairs."""
    rows = []
    for log in logs:
        for pulse in log.pulses:
            soc_pct = 100 * float(np.interp(pulse.time_s, log.trace.time_s, log.soc))
            facts = (log.name, pulse.time_s, pulse.duration_s, pulse.current_a, pulse.temperature_c, soc_pct)
            row = dict(zip(_PULSE_FACTS, facts, strict=True))
            rows.append(row | {"ocv_mv": pulse.ocv_mv} | pulse.circuits[pairs - 1].columns())
    return rows


def pulse_summary(logs: list[Log], pairs: int) -> list[Row]:
    """The mean and deviation of the pulses nearest to each temperature and step of charge."""
    temperatures_c = temperature_knots([log for log in logs if log.pulses])
    groups = defaultdict(list)
    for row in pulse_rows(logs, pairs):
        at_c = temperatures_c[np.abs(temperatures_c - row["temperature_c"]).argmin()]
        groups[float(at_c), int(SOC_STEPS_PCT[np.abs(SOC_STEPS_PCT - row["soc_pct"]).argmin()])].append(row)
    summary = []
    for (at_c, soc_pct), rows in sorted(groups.items()):
        line: Row = {"temperature_c": at_c, "soc_pct": soc_pct, "pulses": len(rows)}
        for name in list(rows[0])[len(_PULSE_FACTS) :]:
            stem, unit = name.rsplit("_", 1)
            spread = _statistics(row[name] for row in rows)
            line |= {name: spread["mean"], f"{stem}_sigma_{unit}": spread["sigma"]}
        summary.append(line)
    return summary


def compare_cells(models: list[Model]) -> list[Row]:
    """Statistics over models that were each fitted to one cell of a type."""
    values: dict[str, list[float]] = defaultdict(list)
    for model in models:
        values["capacity_mah"].append(model.capacity_mah)
        for name in ("charge_capacity_mah", "coulombic_efficiency_pct"):
            if isinstance(value := model.identification.get(name), int | float):
                values[name].append(value)
        circuit = cellmodel.to_firmware(model)
        for soc_pct in (20, 50, 80):
            r0, *pairs, _, _ = circuit.parameters(soc_pct / 100, 25)
            values[f"ocv_at_{soc_pct}_pct_mv"].append(circuit.ocv_mv(soc_pct / 100))
            values[f"r0_at_{soc_pct}_pct_mohm"].append(r0 * 1000 / model.capacity_mah)
            values[f"steady_at_{soc_pct}_pct_mohm"].append((r0 + sum(pairs)) * 1000 / model.capacity_mah)
    return [{"quantity": name} | _statistics(found) for name, found in values.items()]


def _statistics(values: Iterable[float]) -> Row:
    sample = np.fromiter(values, float)
    return {
        "count": len(sample),
        "mean": float(sample.mean()),
        "sigma": float(sample.std(ddof=1)) if len(sample) > 1 else None,
        "min": float(sample.min()),
        "max": float(sample.max()),
    }
