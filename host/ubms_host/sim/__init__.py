"""Runs the firmware against the twin of the board, in a process of its own."""

from ubms_host.sim.errors import ConditionTimeout, FirmwareCrash, ScenarioError, SimulationError, Violation
from ubms_host.sim.scenario import Scenario, examples, load_scenario
from ubms_host.sim.server import Server
from ubms_host.sim.simulation import Simulation

__all__ = [
    "ConditionTimeout",
    "FirmwareCrash",
    "Scenario",
    "ScenarioError",
    "Server",
    "Simulation",
    "SimulationError",
    "Violation",
    "examples",
    "load_scenario",
]
