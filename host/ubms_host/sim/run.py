"""Runs a scenario from start to end, and reports what happened."""

import shutil
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from ubms_host import wording
from ubms_host.battery import Battery
from ubms_host.errors import UbmsError
from ubms_host.link import LinkError
from ubms_host.pictures import picture_format
from ubms_host.sim import plot
from ubms_host.sim.scenario import Scenario
from ubms_host.sim.simulation import Simulation, refuse_clashes
from ubms_host.textfile import replacing

_ROW_LIMIT = 20_000_000
_PLOT_ROWS = 20_000
_LAST_WORD_S = 3.0  # the status is asked for this long before the firmware is stopped for good
_TOTALS = (
    *("charged_mah", "discharged_mah", "charged_wh", "discharged_wh", "max_cell_mv", "min_cell_mv"),
    *("max_temperature_c", "min_temperature_c", "max_current_a", "min_current_a", "awake_s"),
    *("cells_v", "soc_pct", "balanced_mah", "resistance_1s_mohm", "reset_count", "resets"),
    *("flyback_filled_mah", "flyback_drained_mah"),
)


def run_scenario(
    scenario: Scenario,
    trace: Path | None = None,
    every_s: float = 1,
    picture: Path | None = None,
    eeprom: Path | None = None,
    progress: Callable[[float], object] | None = None,
) -> dict[str, Any]:
    """The result that `ubms sim run --json` prints."""
    refuse_clashes(scenario, [path for path in (trace, picture, eeprom) if path])
    if trace and scenario.duration_s > _ROW_LIMIT * every_s:
        raise UbmsError(f"The trace would have more than {_ROW_LIMIT:,} rows. Raise --every.")
    if not trace:
        every_s = max(every_s, round(scenario.duration_s / _PLOT_ROWS))
    with ExitStack() as stack:
        rows = trace
        if picture:
            file_format = picture_format(picture)
            output = stack.enter_context(replacing(picture, "wb"))
        if picture and trace and trace.exists() and not trace.is_file():  # a pipe cannot be read back
            rows = None
        if picture and not rows:
            rows = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "trace.csv"
        started_s = time.perf_counter()
        with Simulation(scenario, eeprom=eeprom, trace=rows, every_s=every_s) as simulation:
            result = _play(simulation, started_s, progress)
        if picture and rows:
            plot.draw(rows, output, file_format, f"ubms simulation: {scenario.name}")
            if trace and rows != trace:
                with rows.open("rb") as source, replacing(trace, "wb") as target:
                    shutil.copyfileobj(source, target)
    return result


def _play(
    simulation: Simulation, started_s: float, progress: Callable[[float], object] | None
) -> dict[str, Any]:
    scenario, status = simulation.scenario, None
    if (silent_s := _silent_from_s(scenario)) > _LAST_WORD_S:
        simulation.advance(silent_s - _LAST_WORD_S, progress)
        status = _ask_status(simulation)
    simulation.advance(max(0.0, scenario.duration_s - simulation.time_s), progress)
    truth, wall_s = simulation.truth(), time.perf_counter() - started_s
    simulation.stop_trace()
    simulation.stop_events()
    if truth["mcu_on"]:
        status = _ask_status(simulation) or status
    result = {"runtime": simulation.runtime, "simulated_s": truth["time_s"], "wall_s": round(wall_s, 3)}
    return result | {name: _rounded(truth[name]) for name in _TOTALS} | {"status": status}


def _silent_from_s(scenario: Scenario) -> float:
    """When an event leaves the board unable to answer until the end, or else 0."""
    since_s: dict[str, float] = {}
    for event in scenario.events:
        at_s = event.get("at_s", 0)
        if at_s > scenario.duration_s:
            break
        for key, silencing in (
            ("mcu", ["off"]),
            ("uart", ["unplugged"]),
            ("firmware", ["ctrl_c", "raw_reset"]),
        ):
            if event.get(key) in silencing:
                since_s.setdefault(key, at_s)
            elif key in event:
                since_s.pop(key, None)
    return min(since_s.values(), default=0)


def _ask_status(simulation: Simulation) -> dict[str, Any] | None:
    """Gives the board no date, so that a run depends on nothing but its scenario."""
    simulation.port.baudrate = 0
    with suppress(LinkError):
        return Battery(simulation.port, clock=None).status().to_dict()
    return None


def _rounded(value: Any) -> Any:
    if isinstance(value, list):
        return [_rounded(each) for each in value]
    return round(value, 4) if isinstance(value, float) else value


def summary(result: dict[str, Any]) -> str:
    runtime = "MicroPython" if result["runtime"] == "micropython" else "CPython"
    speed = result["simulated_s"] / max(result["wall_s"], 0.001)
    lines = {
        "Simulated": f"{wording.duration(result['simulated_s'])} in {result['wall_s']:.1f} s "
        f"on {runtime} ({speed:,.0f} × real time)",
        "Charged": f"{result['charged_mah']:,.0f} mAh, {result['charged_wh']:.1f} Wh",
        "Discharged": f"{result['discharged_mah']:,.0f} mAh, {result['discharged_wh']:.1f} Wh",
        "Cell voltage": f"{result['min_cell_mv']:.0f} to {result['max_cell_mv']:.0f} mV",
        "Temperature": f"{result['min_temperature_c']:.1f} to {result['max_temperature_c']:.1f} °C",
        "True charge": ", ".join(f"{soc_pct:.1f}" for soc_pct in result["soc_pct"]) + " % at the end",
    }
    if result["reset_count"]:
        causes = ", ".join(dict.fromkeys(reset["cause"] for reset in result["resets"]))
        lines["Resets"] = f"{result['reset_count']} ({causes})"
    lines["Firmware"] = "gave no answer"
    if status := result["status"]:
        lines["Firmware"] = (
            f"mode {status['mode']}, charger {status['charger']}, "
            f"charge {wording.quantity(status['soc_pct'], '%')}, "
            f"faults: {', '.join(status['faults']) or 'none'}"
        )
    return "\n".join(f"{name:<14}{text}" for name, text in lines.items())
