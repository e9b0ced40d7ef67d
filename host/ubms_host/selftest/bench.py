"""The board under test: readings that are waited for, and changes that are always put back."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from statistics import median_low
from typing import Literal

from ubms_host.battery import Battery
from ubms_host.errors import UbmsError
from ubms_host.fault_text import FaultDetail
from ubms_host.selftest.findings import Finding, skipped
from ubms_host.status import Status

PASS_S = 0.25
_SAMPLES = 3
_RESTORE_TRIES = 3

Path = Literal["charge", "discharge"]


@dataclass(frozen=True)
class Options:
    passive: bool = False  # only read: no switching, bleeding or writing
    load_ma: int | None = None  # what the user knows to be connected
    adapter_mv: int | None = None
    only: tuple[str, ...] = ()  # names of steps; none means all


class Bench:
    """All waiting goes through the link, so a simulated board runs the test in its own time."""

    def __init__(self, battery: Battery, options: Options) -> None:
        self.battery = battery
        self.options = options
        self.parts = battery.parts()
        self.settings = battery.settings()
        self.failed_steps: list[str] = []
        self.explained_faults: set[str] = set()
        self.load_ma: int | None = None  # once the FET step has looked for one
        self.status = battery.status()
        self._switches: dict[Path, bool] = {
            "charge": self.status.charge_switch,
            "discharge": self.status.discharge_switch,
        }

    def number(self, setting: str) -> int:
        return int(self.settings[setting])

    def pause(self, wait_s: float) -> None:
        self.battery.line.pause(wait_s)

    def refresh(self) -> Status:
        self.status = self.battery.status(full=False)
        return self.status

    def wait_until(self, condition: Callable[[Status], object], limit_s: float) -> bool:
        began_s = self.refresh().uptime_s
        for _ in range(round(limit_s / PASS_S)):  # bounded, should the board restart
            if condition(self.status) or self.status.uptime_s - began_s > limit_s:
                break
            self.pause(PASS_S)
            self.refresh()
        return bool(condition(self.status))

    def sample(self, message: str, field: str) -> int:
        """The median of a reading over a few passes."""
        values = []
        for _ in range(_SAMPLES):
            self.pause(PASS_S)
            values.append(self.battery.read(message)[field])
        if None in values:
            raise ReadingLost(field)
        return int(median_low(values))

    def explain(self, name: str) -> FaultDetail | None:
        """The fault, if it is active. The caller reports it, so the last step need not."""
        self.explained_faults.add(name)
        return next((fault for fault in self.status.fault_details if fault.name == name), None)

    def hindrance(self, what: str, *blocked: str, only_reads: bool = False) -> Finding | None:
        """Why a check, which needs these to be unblocked, cannot be made now."""
        if self.options.passive and not only_reads:
            return skipped("passive", f"{what}: left out of a passive test.")
        if self.settings.state != "in_force":
            return skipped(
                "needs_settings", f"{what}: needs settings.", "Run `ubms config preset nmc|lfp|lto`."
            )
        faults = [fault.name for fault in self.refresh().fault_details if set(fault.blocks) & set(blocked)]
        if faults:
            return skipped(
                "blocked", f"{what}: protection forbids it ({', '.join(faults)}).", "Mend that first."
            )
        return None

    def user_allows(self, path: Path) -> bool:
        return self._switches[path]

    @contextmanager
    def switching(self) -> Iterator[Callable[[Path, bool], None]]:
        """Gives a function that sets a switch. It never turns on one that the user had off."""
        touched: list[Path] = []

        def switch(path: Path, on: bool) -> None:
            if self._switches[path]:
                touched.append(path)
                self.battery.switch(path, on)

        def restore() -> None:
            for path in dict.fromkeys(touched):
                self.battery.switch(path, True)

        commands = [f"ubms switch {path} on" for path, on in self._switches.items() if on]
        with _restoring(restore, commands):
            yield switch

    @contextmanager
    def setting(self, name: str, value: int) -> Iterator[None]:
        before = self.settings[name]
        with _restoring(lambda: self.battery.configure({name: before}), [f"ubms config set {name}={before}"]):
            self.battery.configure({name: value})
            yield


class ReadingLost(Exception):
    """A reading became unknown in the middle of a step."""


@contextmanager
def _restoring(restore: Callable[[], None], commands: list[str]) -> Iterator[None]:
    """Restores however the block ends, through more Ctrl-C too; if it cannot, says how to by hand."""
    try:
        yield
    finally:
        interrupt: KeyboardInterrupt | None = None
        cause = "It was interrupted again and again."
        for _ in range(_RESTORE_TRIES):
            try:
                restore()
                break
            except KeyboardInterrupt as again:
                interrupt = again
            except UbmsError as error:
                cause = str(error)
        else:
            by_hand = " and ".join(f"`{command}`" for command in commands)
            raise UbmsError(f"{cause}\nThe self-test could not put the board back as it was: run {by_hand}.")
        if interrupt:
            raise interrupt
