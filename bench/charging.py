"""The charger against the twin's truth, and against an ideal source and a slow regulator on the same twin."""

import csv
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bench import OUTPUT_DIR, Figure
from sim.errors import Violation
from sim.twin import Twin
from ubms_host import Battery
from ubms_host.sim import Simulation, load_scenario

CHARGE_A, CHARGE_V, TERMINATION_A = 2.5, 4.2, 0.1
REFERENCE_PACK = {"soc_pct": 5, "resistance_mohm": [69, 58, 62, 68]}
LOW_ADAPTER_V, HIGH_ADAPTER_V = 22.5, 26.0
HARD_CHARGES: list[tuple[dict[str, Any], str, int]] = [
    ({"soc_pct": [70, 70, 90, 70]}, "nmc", 4200),
    ({"soc_pct": 99}, "nmc", 4200),
    ({"soc_pct": 85, "resistance_mohm": 400}, "nmc", 4200),
    ({"soc_pct": 85, "temperature_c": 4}, "nmc", 4200),
    ({"soc_pct": 90, "model": "lfp", "resistance_mohm": 20}, "lfp", 3550),
    ({"soc_pct": 90, "model": "lto", "resistance_mohm": 20}, "lto", 2700),
]


def plugged_in(pack: dict[str, Any], adapter_v: float = 24, **tables: dict[str, Any]) -> dict[str, Any]:
    return {"pack": pack, "event": [{"adapter_v": adapter_v}], **tables}


def read_trace(path: Path) -> list[dict[str, str]]:
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def error_pct(currents_a: list[float]) -> float:
    return 100 * max(abs(current_a / CHARGE_A - 1) for current_a in currents_a)


def ideal_charge_s() -> float:
    """A source that gives exactly the current, and then holds the highest cell at exactly the voltage."""
    twin = Twin(load_scenario({"pack": REFERENCE_PACK}).setup)
    twin.circuit.drive_fets(True, True)
    current_a = CHARGE_A
    while current_a >= TERMINATION_A:
        twin.circuit.feed(current_a)
        twin.clock.run_to(twin.clock.now_us + 250_000)
        twin.circuit.catch_up()
        current_a = min(CHARGE_A, *((CHARGE_V - cell.emf_v) / cell.series_ohm for cell in twin.pack.cells))
    return twin.clock.now_us / 1e6


def whole_charge() -> Iterator[Figure]:
    trace = OUTPUT_DIR / "charge.csv"
    with Simulation(plugged_in(REFERENCE_PACK), trace=trace) as sim:
        sim.advance_until(7200, check_s=0.5, fw_charger="cv")
        sim.advance(2)
        true_mohm = sim.truth()["resistance_1s_mohm"]
        sim.advance_until(7200, check_s=1, fw_charger="done")
        charge_s, measured_mohm = sim.time_s, Battery(sim.port).status().resistance_mohm
        over_mv = sim.truth()["max_cell_mv"] - 1000 * CHARGE_V
    constant_a = [float(row["current_a"]) for row in read_trace(trace) if row["fw_charger"] == "cc"]
    yield Figure(
        "Constant current, worst second after the 10 s ramp", error_pct(constant_a[10:]), "%", at_most=2
    )
    yield Figure(
        "Time from 5 % to termination, against ideal CC-CV", charge_s / ideal_charge_s(), "×", at_most=1.03
    )
    worst = max(abs((mohm or 0) / true - 1) for mohm, true in zip(measured_mohm, true_mohm, strict=True))
    yield Figure("Cell resistance, worst cell", 100 * worst, "%", at_most=5)
    yield Figure("Highest cell over charge_mv, reference pack", over_mv, "mV", at_most=20)


def overshoot_mv(pack: dict[str, Any], preset: str, charge_mv: int, loads_a: tuple[float, ...] = ()) -> float:
    with Simulation(plugged_in(pack, settings={"preset": preset})) as sim:
        sim.advance_until(3600, fw_charger="cv")
        for load_a in loads_a:
            sim.apply(load_a=load_a)
            sim.advance(40)
        sim.advance(300)
        return float(sim.truth()["max_cell_mv"] - charge_mv)


def fast_loop_error_pct() -> float:
    trace = OUTPUT_DIR / "adapter.csv"
    scenario = plugged_in({}, LOW_ADAPTER_V) | {"skip_settled": False}
    with Simulation(scenario, trace=trace, every_s=0.001) as sim:
        sim.advance(15)
        for adapter_v in (HIGH_ADAPTER_V, LOW_ADAPTER_V) * 3:
            sim.apply(adapter_v=adapter_v)
            sim.advance(0.61)
    return error_pct([float(row["current_a"]) for row in read_trace(trace)[15_000:]])


def slow_regulator_error_pct() -> float:
    """Every 500 ms it sets the very duty that the current needs, which no real one could better."""
    twin = Twin(load_scenario({}).setup)
    twin.circuit.drive_fets(True, True)
    twin.buck.look_at_terminals()
    twin.adapter.ramp_to(LOW_ADAPTER_V, 0)

    def run_ms(count: int) -> list[float]:
        means_a = []
        for _ in range(count):
            steps_a = []
            for _ in range(5):
                steps_a.append(twin.buck.step(200))
                twin.clock.run_to(twin.clock.now_us + 200)
            means_a.append(sum(steps_a) / 5)
        return means_a

    twin.buck.gate = 0.6
    for _ in range(200):
        twin.buck.gate += 0.005 * (CHARGE_A - run_ms(5)[-1])
    twin.adapter.ramp_to(HIGH_ADAPTER_V, 10_000)
    try:
        return error_pct(run_ms(500))
    except Violation:  # the inductor saturates first
        return error_pct([twin.buck.current_a])


def spread() -> Iterator[Figure]:
    """The reference design states its spread, and so the target, in per cent of the voltage."""
    pack = {"soc_pct": [5, 7, 5, 7]}
    with Simulation(plugged_in(pack, board={"balancer": "passive"})) as sim:
        sim.advance_until(10_000, check_s=1, fw_charger="done")
        for when in ("at termination", "an hour later"):
            volts, socs_pct = sim.truth()["cells_v"], sim.truth()["soc_pct"]
            yield Figure(f"Spread of voltage {when}", 100 * (max(volts) / min(volts) - 1), "%", at_most=0.5)
            yield Figure(f"Spread of charge {when}", max(socs_pct) - min(socs_pct), "points")
            sim.advance(3600)


def run() -> list[Figure]:
    hard_mv = max(overshoot_mv(*charge) for charge in HARD_CHARGES)
    loaded_mv = overshoot_mv({"soc_pct": 92}, "nmc", 4200, (1, 0, 2, 0, 2.8, 0))
    return [
        *whole_charge(),
        Figure("The same, worst of six hard packs", hard_mv, "mV", at_most=20),
        Figure("The same, with a load that comes and goes", loaded_mv, "mV", at_most=20),
        Figure("Adapter between 22.5 and 26 V in 10 ms: peak error", fast_loop_error_pct(), "%", at_most=5),
        Figure("The same with a regulator that acts every 500 ms", slow_regulator_error_pct(), "%"),
        *spread(),
    ]
