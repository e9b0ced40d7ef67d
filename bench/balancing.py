"""What mismatched packs deliver on the twin, against matched packs of the theoretical bound's capacity.

`python -m bench.balancing NAME…` runs single packs; the names are those of PACKS.
"""

import csv
import os
import random
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean
from typing import Any

from matplotlib.figure import Figure as Plot
from scipy.optimize import linprog

from bench import OUTPUT_DIR, Figure, show
from ubms.control.planner import Planner
from ubms_host.sim import Simulation

_EFFICIENCY = 0.9  # this and the next define the bound, and the cell-to-cell model
_CONVERTER_A = 2.0
_HOUR_S = 3600
_CYCLES = 3
_CHECK_S = 10
_STEPS_MAH = [10_200 + 200 * step for step in range(10)]
_ONE_WEAK_MAH = [9000] + [12_000] * 9


@dataclass(frozen=True)
class Pack:
    title: str
    capacities_mah: list[float] | list[int]
    target_pct: float | None = None
    load_a: float = 1.25
    nominal_mah: int = 2500  # all that the firmware is told
    resistances_mohm: list[float] | float = 60
    soc_pct: list[float] | float = 50
    strategies: tuple[str, ...] = ("predictive", "off")

    @property
    def outside_charger(self) -> bool:
        return len(self.capacities_mah) == 10

    def matched(self) -> "Pack":
        """It starts nearly full, which saves time and leads to the same full pack."""
        cells_mah = [bound_mah(self.capacities_mah, self.load_a)] * len(self.capacities_mah)
        return replace(
            self, capacities_mah=cells_mah, resistances_mohm=150_000 / self.nominal_mah, soc_pct=90
        )


def _seeded(seed: int) -> Pack:
    draw = random.Random(seed).uniform
    return Pack(
        f"Seed {seed}",
        [2500 * draw(0.85, 1.15) for _ in range(4)],
        resistances_mohm=[60 * draw(0.7, 1.3) for _ in range(4)],
        soc_pct=[50 + draw(-10, 10) for _ in range(4)],
    )


PACKS = {
    "weak": Pack(
        "2.0, 2.5, 2.5, 2.5 Ah",
        [2000, 2500, 2500, 2500],
        99,
        strategies=("predictive", "voltage", "bleed", "off"),
    ),
    "both": Pack("2.5, 2.5, 2.2, 2.8 Ah", [2500, 2500, 2200, 2800], 99),
    "ten-weak": Pack("One of 9 Ah, nine of 12 Ah", _ONE_WEAK_MAH, 98, 7, 12_000, 12.5),
    "ten-steps": Pack("10.2 to 12.0 Ah", _STEPS_MAH, 98, 7, 12_000, 12.5),
} | {f"seed{seed}": _seeded(seed) for seed in range(1, 9)}


def bound_mah(capacities_mah: list[float] | list[int], load_a: float) -> float:
    """The most that any use of a cell-to-pack converter can deliver. The unknowns: that, drains, fills."""
    cells = len(capacities_mah)
    rows = []
    for cell in range(cells):
        own = [float(other == cell) for other in range(cells)]
        drains = [share - _EFFICIENCY / cells for share in own]
        fills = [1 / (_EFFICIENCY * cells) - share for share in own]
        rows.append([1.0, *drains, *fills])
    rows.append([-_CONVERTER_A / load_a] + [1.0] * (2 * cells))
    return float(linprog([-1] + [0] * (2 * cells), A_ub=rows, b_ub=[*capacities_mah, 0]).x[0])


def cell_to_cell_mah(capacities_mah: list[int], load_ma: int = 7000) -> float:
    """The planner alone, on full cells of known capacity, with 2 A straight from one cell into another."""
    planner, held_mah = Planner(), [float(mah) for mah in capacities_mah]
    converter_ma, seconds = round(1000 * _CONVERTER_A), 0
    while min(held_mah) > 0:
        held = [round(mah) for mah in held_mah]
        room = [capacity - mah for capacity, mah in zip(capacities_mah, held, strict=True)]
        planner.plan(held, room, 0, -load_ma, converter_ma)
        if planner.moves:  # this converter needs a cell on both sides, where the flyback has the pack
            takers = [cell - 1 for cell, mah in planner.moves if mah > 0] or [held.index(min(held))]
            givers = [cell - 1 for cell, mah in planner.moves if mah < 0] or [held.index(max(held))]
            held_mah[givers[0]] -= converter_ma / _HOUR_S
            held_mah[takers[0]] += converter_ma * _EFFICIENCY / _HOUR_S
        held_mah = [mah - load_ma / _HOUR_S for mah in held_mah]
        seconds += 1
    return seconds * load_ma / _HOUR_S


def scenario(pack: Pack, strategy: str) -> dict[str, Any]:
    return {
        "board": {"description": "pico-10s" if pack.outside_charger else "pico"},
        "pack": {
            "cells": len(pack.capacities_mah),
            "capacity_mah": pack.capacities_mah,
            "resistance_mohm": pack.resistances_mohm,
            "soc_pct": pack.soc_pct,
        },
        "settings": {"capacity_mah": pack.nominal_mah, "balancing": strategy},
    }


def charge(sim: Simulation, pack: Pack) -> None:
    """The outside charger obeys nothing: C/2 up to 4.2 V a cell, until C/25 or an open FET."""
    if pack.outside_charger:
        sim.apply(load_a=-pack.nominal_mah / 2000, load_max_v=4.2 * len(pack.capacities_mah))
        sim.advance(60)
        sim.advance_until(8 * _HOUR_S, check_s=_CHECK_S, current_a__below=pack.nominal_mah / 25_000)
    else:
        sim.apply(adapter_v=24)
        sim.advance_until(8 * _HOUR_S, check_s=_CHECK_S, fw_charger="done")
    sim.apply(adapter_v=0, load_a=0)


def discharge_mah(sim: Simulation, pack: Pack) -> float:
    before_mah = sim.truth()["discharged_mah"]
    sim.apply(load_a=pack.load_a)
    sim.advance_until(8 * _HOUR_S, check_s=_CHECK_S, discharge_fet=0)
    sim.apply(load_a=0)
    return float(sim.truth()["discharged_mah"] - before_mah)


def delivered_mah(pack: Pack, strategy: str, trace: Path | None) -> float:
    """In the last discharge. Without balancing every cycle is like the first."""
    with Simulation(scenario(pack, strategy), trace=trace, every_s=30) as sim:
        for cycle in range(1 if strategy == "off" else _CYCLES):
            sim.advance(_HOUR_S if cycle else 5)
            charge(sim, pack)
            sim.advance(_HOUR_S)
            last_mah = discharge_mah(sim, pack)
    return last_mah


def plot(traces: dict[str, Path], path: Path) -> None:
    """The cells through the last cycle, a column for each strategy."""
    figure = Plot(figsize=(3.2 * len(traces), 6.5), layout="constrained")
    columns = figure.subplots(3, len(traces), sharex="col", sharey="row", squeeze=False).T
    panels = (("cell{}_v", "Voltage, V"), ("soc{}_pct", "Charge, %"), ("balance{}_a", "Balancing, A"))
    for (strategy, trace), axes in zip(traces.items(), columns, strict=True):
        with trace.open(newline="") as file:
            rows = list(csv.DictReader(file))
        plugged = [
            at
            for at in range(1, len(rows))
            if float(rows[at - 1]["adapter_v"]) < 1 < float(rows[at]["adapter_v"])
        ]
        rows = rows[plugged[-1] :]
        hours = [(float(row["time_s"]) - float(rows[0]["time_s"])) / _HOUR_S for row in rows]
        for axis, (column, label) in zip(axes, panels, strict=True):
            for cell, cell_mah in enumerate(PACKS["weak"].capacities_mah, 1):
                values = [float(row[column.format(cell)]) for row in rows]
                axis.plot(hours, values, linewidth=1, label=f"Cell {cell}, {cell_mah / 1000} Ah")
            axis.set_ylabel(label)
            axis.grid(alpha=0.3)
        axes[0].set_title(strategy)
        axes[-1].set_xlabel("Hours")
        for axis in axes:
            axis.label_outer()
    columns[-1][-1].legend(loc="lower right")
    figure.savefig(path, dpi=90)


def run(names: list[str] | None = None) -> list[Figure]:
    packs = {name: PACKS[name] for name in names or PACKS}
    traces = {strategy: OUTPUT_DIR / f"balancing-{strategy}.csv" for strategy in PACKS["weak"].strategies}
    with ThreadPoolExecutor(os.cpu_count()) as pool:  # each simulation is a process of its own
        jobs = {
            (name, strategy): pool.submit(
                delivered_mah, pack, strategy, traces[strategy] if name == "weak" else None
            )
            for name, pack in packs.items()
            for strategy in pack.strategies
        }
        jobs |= {
            (name, "matched"): pool.submit(delivered_mah, pack.matched(), "off", None)
            for name, pack in packs.items()
        }
    results_mah = {key: job.result() for key, job in jobs.items()}
    if "weak" in packs:
        plot(traces, OUTPUT_DIR / "balancing.png")
    return _figures(packs, results_mah)


def _figures(packs: dict[str, Pack], results_mah: dict[tuple[str, str], float]) -> list[Figure]:
    figures, seeded_pct, gains_mah = [], [], []
    for name, pack in packs.items():
        matched_mah, bound = results_mah[name, "matched"], bound_mah(pack.capacities_mah, pack.load_a)
        figures.append(Figure(f"{pack.title}: matched cells of {bound:.0f} mAh", matched_mah, "mAh"))
        for strategy in pack.strategies:
            mah = results_mah[name, strategy]
            target_pct = pack.target_pct if strategy == "predictive" else None
            what = f"{pack.title}: {strategy}, {mah:.0f} mAh"
            figures.append(Figure(what, 100 * mah / matched_mah, "%", at_least=target_pct))
        if pack.target_pct is None:
            seeded_pct.append(100 * results_mah[name, "predictive"] / matched_mah)
            gains_mah.append(results_mah[name, "predictive"] - results_mah[name, "off"])
    if seeded_pct:
        figures.append(Figure(f"{len(seeded_pct)} seeded packs, mean", fmean(seeded_pct), "%", at_least=98))
        figures.append(Figure("Their least gain over no balancing", min(gains_mah), "mAh", at_least=0))
    for title, cells_mah, published_mah in (
        ("steps", _STEPS_MAH, 11_060),
        ("one weak", _ONE_WEAK_MAH, 11_670),
    ):
        what = f"The planner on the cell-to-cell model, {title}"
        figures.append(Figure(what, cell_to_cell_mah(cells_mah), "mAh", at_least=published_mah - 20))
    return figures


if __name__ == "__main__":
    if unknown := [name for name in sys.argv[1:] if name not in PACKS]:
        sys.exit(f"No pack is called {unknown[0]}. Choose from: {', '.join(PACKS)}")
    OUTPUT_DIR.mkdir(parents=True, exist_ok=True)
    sys.exit(0 if show("balancing", run(sys.argv[1:])) else 1)
