"""The simulator's speed and memory, and how its cells compare with the reference design's measured pack."""

import os
import tempfile
from pathlib import Path
from typing import Any

from bench import Figure
from ubms_host.sim import Simulation

_CHARGING = {"pack": {"soc_pct": 10}, "event": [{"adapter_v": 24}]}
_DISCHARGING = {"pack": {"soc_pct": 90}, "event": [{"load_a": 1}]}
_FIFTEEN_CELLS = {"pack": {"cells": 15, "soc_pct": 90}, "event": [{"load_a": 1}]}
_SETTLING_S = 120


def _cpu_s(scenario: dict[str, Any], duration_s: float) -> float:
    before = os.times()
    with Simulation(scenario) as sim:
        sim.advance(duration_s)
    return sum(os.times()[:4]) - sum(before[:4])


def _speed(scenario: dict[str, Any], duration_s: float) -> float:
    """Simulated seconds per second of CPU time in both processes, without the start."""
    settling_s = min(_SETTLING_S, duration_s / 4)
    start_s = _cpu_s(scenario, settling_s)
    return duration_s / (_cpu_s(scenario, settling_s + duration_s) - start_s)


def _reference_pack() -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder, Simulation("demo", trace=Path(folder, "trace.csv")) as sim:
        sim.advance_until(600, fw_charger="cc")
        constant_current_s = sim.advance_until(7200, check_s=1, fw_charger="cv")
        at_cv = sim.truth()
        sim.advance_until(7200, check_s=1, fw_charger="done")
        full = sim.truth()
        sim.advance_until(7200, check_s=1, current_a__below=-1)
        sim.reset_extremes()
        sim.advance_until(7200, check_s=1, discharge_fet=0)
        empty = sim.truth()
    growth = ((empty["heap_bytes"] or 0) - (at_cv["heap_bytes"] or 0)) / 1000
    return [
        Figure("Heap growth over the last 3 h of the demo, with a trace", growth, "kB", at_most=16),
        Figure("Demo: constant current (measured: about 38)", constant_current_s / 60, "min"),
        Figure("Demo: charged (measured: 2558)", full["charged_mah"], "mAh"),
        Figure("Demo: peak while charging (measured: 39.5)", full["max_temperature_c"], "°C"),
        Figure("Demo: discharged (measured: 2448)", empty["discharged_mah"], "mAh"),
        Figure("Demo: peak while discharging (measured: 34.6)", empty["max_temperature_c"], "°C"),
    ]


def run() -> list[Figure]:
    times = "× real time"
    return [
        Figure("Speed, 4 cells, a charge from 10 %", _speed(_CHARGING, 4200), times, at_least=200),
        Figure("Speed, 4 cells, sleeping", _speed({}, 7200), times, at_least=1000),
        Figure("Speed, 4 cells, discharging", _speed(_DISCHARGING, 1800), times),
        Figure("Speed, 15 cells, discharging", _speed(_FIFTEEN_CELLS, 900), times),
        Figure("Speed, charging with every tick", _speed(_CHARGING | {"skip_settled": False}, 20), times),
        *_reference_pack(),
    ]
