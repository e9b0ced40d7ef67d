"""How much of its time an idle pack's MCU is awake, and how soon it answers."""

from bench import Figure
from ubms_host import Battery
from ubms_host.sim import Simulation

_HOUR_S = 3600


def awake_pct(cells: int) -> float:
    with Simulation({"pack": {"cells": cells}}) as sim:
        sim.advance(60)
        before_s = sim.truth()["awake_s"]
        sim.advance(_HOUR_S)
        return float(100 * (sim.truth()["awake_s"] - before_s) / _HOUR_S)


def slowest_wake_s() -> float:
    with Simulation() as sim:
        battery, waits_s = Battery(sim.port), []
        for step in range(20):
            sim.advance(40 + step / 20)
            asked_s = sim.time_s
            battery.read("status")
            waits_s.append(sim.time_s - asked_s)
        return max(waits_s)


def run() -> list[Figure]:
    return [
        Figure("Awake in standby, 4 cells", awake_pct(4), "%", at_most=5),
        Figure("Awake in standby, 15 cells", awake_pct(15), "%", at_most=5),
        Figure("First request after sleep, slowest of 20", slowest_wake_s(), "s", at_most=1),
    ]
