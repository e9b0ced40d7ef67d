"""How a simulation fails."""

from ubms_host.errors import UbmsError


class ScenarioError(UbmsError):
    """A scenario or an event cannot be run as it is written."""


class SimulationError(UbmsError):
    """The run ended early, and cannot go on."""


class Violation(SimulationError):
    """The firmware did something that would damage or hang a real board."""

    def __init__(self, name: str, detail: str, time_s: float) -> None:
        super().__init__(f"The twin stopped the run at {time_s:.3f} s with {name}: {detail}.")
        self.name = name
        self.time_s = time_s


class FirmwareCrash(SimulationError):
    """An exception that no event asked for escaped from the firmware or one of its handlers."""

    def __init__(self, traceback: str, time_s: float) -> None:
        lines = traceback.strip().splitlines()
        place = next((line.strip() for line in reversed(lines) if line.lstrip().startswith("File ")), "")
        super().__init__(f"The firmware crashed at {time_s:.3f} s with {lines[-1]}\n{place}")
        self.add_note(traceback)
        self.traceback = traceback
        self.time_s = time_s


class ConditionTimeout(UbmsError):
    """What `advance_until` waited for did not happen. The run can go on."""
