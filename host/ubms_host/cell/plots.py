"""Plots of a fitted model and of its errors."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ubms_host import cellmodel
from ubms_host.cell.circuit import Floats
from ubms_host.cell.survey import Kind, Log
from ubms_host.cell.tables import Row, parameter_rows
from ubms_host.cell.verify import fitted_voltage_v
from ubms_host.cellmodel import Model
from ubms_host.pictures import picture_format
from ubms_host.textfile import replacing

_SOC_LABEL = "State of charge, %"
_MAX_POINTS = 15_000
_MAX_LOGS = 24


def save(figure: Figure, path: Path) -> None:
    file_format = picture_format(path)
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    with replacing(path, "wb") as file:
        figure.savefig(file, format=file_format, dpi=90)


def ocv(model: Model, logs: list[Log]) -> Figure:
    figure = Figure(figsize=(12, 5), layout="constrained")
    axes = figure.subplots()
    circuit = cellmodel.to_firmware(model)
    hysteresis_mv = np.array([circuit.parameters(pct / 100, 25)[4] for pct in model.ocv_soc_pct])
    branches_mv = np.array(model.ocv_mv) + np.outer((-1, 1), hysteresis_mv)
    axes.fill_between(model.ocv_soc_pct, *branches_mv, alpha=0.25, label="between the branches, at 25 °C")
    axes.errorbar(model.ocv_soc_pct, model.ocv_mv, model.identification["ocv_sigma_mv"], label="model ± σ")
    for number, log in enumerate((log for log in logs if log.kind is Kind.SLOW), 1):
        rows = slice(None, None, len(log.soc) // _MAX_POINTS + 1)
        label = f"slow test at {log.temperature_c:.0f} °C"
        axes.plot(
            log.soc[rows] * 100, log.trace.voltage_v[rows] * 1000, lw=0.8, color=f"C{number}", label=label
        )
    axes.set(title="Open-circuit voltage", xlabel=_SOC_LABEL, ylabel="mV")
    axes.legend()
    return figure


def parameters(model: Model) -> Figure:
    titles = {"r0_mohm": "R0, mΩ"}
    titles |= {f"r{k}_mohm": f"R{k} (τ = {tau_s:g} s), mΩ" for k, tau_s in enumerate(model.tau_s, 1)}
    titles |= {"hysteresis_mv": "Hysteresis, mV", "error_mv": "RMS residual, mV"}
    return _panels("The model's tables, ± σ", parameter_rows(model), titles)


def pulse_table(summary: list[Row], pairs: int) -> Figure:
    titles = {"r0_mohm": "R0, mΩ"}
    for k in range(1, pairs + 1):
        titles |= {f"r{k}_mohm": f"R{k}, mΩ", f"tau{k}_s": f"τ{k}, s"}
    titles |= {"rmse_mv": "RMS residual, mV"} if pairs == 2 else {}
    return _panels(f"{pairs}RC circuit of single pulses, mean ± σ", summary, titles)


def _panels(title: str, rows: list[Row], titles: dict[str, str]) -> Figure:
    """A panel for each named column, against the state of charge, with a line for each temperature."""
    figure = Figure(figsize=(12, 3.5 * len(titles) / 3), layout="constrained")
    figure.suptitle(title)
    for axes, (name, label) in zip(
        np.ravel(figure.subplots(len(titles) // 3, 3)), titles.items(), strict=True
    ):
        stem, unit = name.rsplit("_", 1)
        for at_c in sorted({row["temperature_c"] for row in rows}):
            line = [row for row in rows if row["temperature_c"] == at_c]
            soc_pct, values = np.array([(row["soc_pct"], row[name]) for row in line]).T
            sigma = np.array([row.get(f"{stem}_sigma_{unit}") or 0 for row in line])
            axes.plot(soc_pct, values, marker=".", label=f"{at_c:.0f} °C")
            axes.fill_between(soc_pct, values - sigma, values + sigma, alpha=0.2)
        # Values near empty can be tens of times the rest.
        everywhere = [row[name] for row in rows]
        top = min(1.2 * max(everywhere), 3 * float(np.percentile(everywhere, 70)))
        axes.set(title=label, xlabel=_SOC_LABEL, ylim=(0, max(top, 1e-3)))
    figure.axes[0].legend()
    return figure


def residuals(model: Model, logs: list[Log]) -> Figure:
    logs = logs[:_MAX_LOGS]
    figure = Figure(figsize=(12, 0.6 + 1.9 * len(logs)), layout="constrained")
    for part, log in zip(figure.subfigures(len(logs), squeeze=False)[:, 0], logs, strict=True):
        sample = np.array([log.trace.time_s, log.trace.voltage_v, fitted_voltage_v(model, log)])
        voltage, error = part.subplots(1, 2)
        _draw_comparison(voltage, error, sample[:, :: len(log.soc) // _MAX_POINTS + 1], log.name)
    figure.axes[0].legend(loc="lower left")
    return figure


def verification(sample: Floats, name: str) -> Figure:
    figure = Figure(figsize=(12, 6), layout="constrained")
    voltage, error = figure.subplots(2, sharex=True)
    _draw_comparison(voltage, error, sample, name)
    voltage.legend()
    return figure


def _draw_comparison(voltage: Axes, error: Axes, sample: Floats, name: str) -> None:
    time_s, measured_v, model_v = sample
    hours = (time_s - time_s[0]) / 3600
    voltage.plot(hours, measured_v, lw=0.6, color="0.3", label="measured")
    voltage.plot(hours, model_v, lw=0.6, color="C1", alpha=0.8, label="model")
    voltage.set_title(Path(name).name, parse_math=False, loc="left", fontsize=10)
    voltage.set(ylabel="V")
    error_mv = (model_v - measured_v) * 1000
    limit_mv = max(2 * float(np.percentile(np.abs(error_mv), 98)), 1)
    error.plot(hours, error_mv, lw=0.5)
    error.set(ylabel="Model − cell, mV", xlabel="Time, h", ylim=(-limit_mv, limit_mv))
