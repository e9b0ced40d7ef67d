"""A simulated board whose time passes only when it is told to."""

import itertools
import json
import math
import shutil
import tempfile
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import cache, partial
from os import PathLike
from pathlib import Path
from typing import IO, Any, Self

from ubms.storage import layout
from ubms_host.errors import UbmsError
from ubms_host.paths import FIRMWARE_DIR
from ubms_host.sim.errors import ConditionTimeout, FirmwareCrash, ScenarioError, SimulationError, Violation
from ubms_host.sim.load_log import write_load_changes
from ubms_host.sim.process import Process, find_runtime
from ubms_host.sim.scenario import Scenario, load_scenario
from ubms_host.sim.values import near_miss
from ubms_host.textfile import explaining, refuse_overwriting, replacing

FilePath = str | PathLike[str]

FINEST_ROW_S = 0.001
_STRIDE_US = 60_000_000  # so that progress shows, and an interrupt never waits long
_SETTINGS_FILE_LIMIT_BYTES = 4000
_COMPARISONS = ("is", "not", "above", "below", "has", "lacks")


class Simulation:
    """The firmware on the twin, at time 0 until it is advanced.

    `eeprom` is an image that wins over the scenario's settings, or a file that is read if it exists and
    written on closing. `trace` is a CSV file, written on closing. `firmware_dir` holds another `boot.py`
    and `main.py` to run.
    """

    def __init__(
        self,
        scenario: Scenario | Mapping[str, Any] | FilePath | None = None,
        runtime: str | None = None,
        eeprom: bytes | FilePath | None = None,
        trace: FilePath | None = None,
        every_s: float = 1,
        firmware_dir: FilePath = FIRMWARE_DIR,
    ) -> None:
        if not FINEST_ROW_S <= every_s < math.inf:
            raise UbmsError(f"The trace's rows must be at least {FINEST_ROW_S} s apart, not {every_s}.")
        self.scenario = load_scenario(scenario)
        self.runtime, command = find_runtime(runtime)
        self.port = Port(self)
        self._now_us = 0
        self._ended: SimulationError | None = None
        self._load_numbers = itertools.count()
        self._eeprom_output: IO[bytes] | None = None
        self._trace_output: IO[bytes] | None = None
        with ExitStack() as stack:
            self._folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="ubms-sim-")))
            self.flash_dir = self._folder / "flash"
            image = self._first_image(eeprom)
            outputs = [Path(path) for path in (trace, eeprom) if isinstance(path, str | PathLike)]
            refuse_clashes(self.scenario, outputs)
            # Opened now, so that a file that cannot be written is reported before the run, not after it.
            if isinstance(eeprom, str | PathLike):
                self._eeprom_output = stack.enter_context(replacing(Path(eeprom), "wb"))
            if trace is not None:
                self._trace_output = stack.enter_context(replacing(Path(trace), "wb"))
            setup_file = self._write_setup(image, every_s, Path(firmware_dir))
            self._process = Process(command, setup_file, self.flash_dir)
            stack.callback(self._process.close)
            self.columns: list[str] = self._process.reply()["columns"]
            self._resources: ExitStack | None = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Writes the trace and the EEPROM file, also after a violation or an interrupt."""
        resources, self._resources = self._resources, None
        if resources is None:
            return
        with resources:
            if self._eeprom_output:
                self._eeprom_output.write(self.eeprom_image())
            if self._trace_output:
                self.stop_trace()
                with (self._folder / "trace.csv").open("rb") as rows:
                    shutil.copyfileobj(rows, self._trace_output)

    @property
    def time_s(self) -> float:
        return self._now_us / 1e6

    @property
    def console(self) -> list[str]:
        """The last lines that the firmware printed."""
        return list(self._process.console)

    def advance(self, seconds: float, progress: Callable[[float], object] | None = None) -> None:
        """`progress` is given `time_s` now and then."""
        end_us = self._now_us + _microseconds(seconds)
        while self._now_us < end_us:
            self._run(end_us)
            if progress:
                progress(self.time_s)

    def advance_until(self, timeout_s: float, *, check_s: float = 0.25, **conditions: object) -> float:
        """Runs until all conditions hold, and returns the seconds that took.

        A condition is `column=value`, or `column__how=value` with `not`, `above`, `below`, or `has` and
        `lacks` for one name in `fw_faults`. Raises ConditionTimeout.
        """
        if not conditions:
            raise UbmsError("advance_until needs a condition, such as discharge_fet=0.")
        checks = [self._condition(name, wanted) for name, wanted in conditions.items()]
        start_us, end_us = self._now_us, self._now_us + _microseconds(timeout_s)
        while not self._run(end_us, conditions=checks, check_us=max(100, _microseconds(check_s)))["met"]:
            if self._now_us >= end_us:
                truth = self.truth()
                shown = dict.fromkeys([*(self.columns[check[0]] for check in checks), *self.columns[-3:]])
                state = ", ".join(f"{name}={truth[name]!r}" for name in shown)
                raise ConditionTimeout(f"{conditions} did not happen within {timeout_s} s. Now {state}.")
        return (self._now_us - start_us) / 1e6

    def apply(self, **event: object) -> None:
        """An event, now."""
        self.prepare(**event)()

    def prepare(self, **event: object) -> Callable[[], object]:
        """Checks an event and reads its file, on any thread. The function that it returns applies it."""
        if "at_s" in event:
            raise ScenarioError("at_s has no meaning in an event that is applied now.")
        return partial(
            self._ask, "apply", event=_for_twin(self.scenario.check_event(event), self._load_changes)
        )

    def truth(self) -> dict[str, Any]:
        """The twin's state and totals, and the firmware's belief. Works after a violation too."""
        truth: dict[str, Any] = self._ask("truth")["truth"]
        return truth

    def reset_extremes(self) -> None:
        """Starts the `max_*`, `min_*` and `longest_outside_s` of `truth` anew."""
        self._ask("reset_extremes")

    def stop_trace(self) -> None:
        self._ask("stop_trace")

    def stop_events(self) -> None:
        """Drops the scenario's events that are still to come."""
        self._ask("stop_events")

    def eeprom_image(self) -> bytes:
        """On a board without an EEPROM, the settings file in the MCU's flash."""
        path = self._folder / "eeprom.bin" if self.scenario.eeprom else self.flash_dir / layout.SETTINGS_FILE
        self._ask("save_eeprom", path=str(path))
        return path.read_bytes() if path.exists() else b""

    def wait_for_bytes(self, count: int, timeout_s: float) -> None:
        """Runs until the port holds `count` bytes, or for `timeout_s`."""
        end_us = self._now_us + _microseconds(timeout_s)
        while self.port.in_waiting < count and self._now_us < end_us:
            self._run(end_us, until_bytes=count - self.port.in_waiting)

    def _run(self, end_us: int, **until: object) -> dict[str, Any]:
        if not self._ended:
            reply = self._ask("advance", duration_us=min(_STRIDE_US, end_us - self._now_us), **until)
        if self._ended:
            raise self._ended
        return reply

    def _ask(self, action: str, **arguments: object) -> dict[str, Any]:
        port = self.port
        command = {"do": action, "baud": port.baudrate, **arguments}
        if port.unsent:
            command["send"], port.unsent = port.unsent.hex(), bytearray()
        reply = self._process.ask(command)
        self._now_us = reply["now_us"]
        port.received += bytes.fromhex(reply.get("received", ""))
        if reply.get("violation") == "firmware_exception":
            self._ended = self._ended or FirmwareCrash(reply["detail"], self.time_s)
        elif "violation" in reply:
            self._ended = self._ended or Violation(reply["violation"], reply["detail"], self.time_s)
        return reply

    def _condition(self, name: str, wanted: object) -> tuple[int, str, object]:
        column, _, how = name.partition("__")
        if column not in self.columns:
            hint = f" Did you mean {guess}?" if (guess := near_miss(column, self.columns)) else ""
            raise UbmsError(f"{column} is not a column of the trace.{hint}")
        if (how or "is") not in _COMPARISONS:
            raise UbmsError(f"{name} must end in one of: {', '.join(_COMPARISONS)}.")
        return self.columns.index(column), how or "is", wanted

    def _first_image(self, eeprom: bytes | FilePath | None) -> bytes:
        part = self.scenario.eeprom
        limit = layout.size_bytes(part) if part else _SETTINGS_FILE_LIMIT_BYTES
        if isinstance(eeprom, bytes | bytearray):
            name, image = "The image", bytes(eeprom)
        elif eeprom is not None and Path(eeprom).exists():
            with explaining("read", Path(eeprom)), Path(eeprom).open("rb") as file:
                name, image = str(eeprom), file.read(limit + 1)
        else:
            name, image = "", b""
        if not image:
            return self.scenario.image
        if len(image) > limit or (part and len(image) < limit):
            holder = (
                f"the scenario's {part}, which has {limit:,} bytes" if part else "a board without an EEPROM"
            )
            raise UbmsError(
                f"{name} is not an image of {holder}. Change [board] eeprom, or use another file."
            )
        return image

    def _write_setup(self, image: bytes, every_s: float, firmware_dir: Path) -> Path:
        folder, scenario = self._folder, self.scenario
        self.flash_dir.mkdir()
        (folder / "eeprom.bin").write_bytes(image if scenario.eeprom else b"")
        if image and not scenario.eeprom:
            (self.flash_dir / layout.SETTINGS_FILE).write_bytes(image)
        (folder / "board.py").write_text(scenario.board_source, encoding="utf-8")
        load_changes = cache(self._load_changes)  # many events may play one file
        with (folder / "events.jsonl").open("w", encoding="utf-8") as file:
            for event in scenario.events:
                timed = _for_twin(event, load_changes) | {"at_us": _microseconds(event.get("at_s", 0))}
                file.write(json.dumps(timed, ensure_ascii=False) + "\n")
        setup = scenario.setup | {
            "firmware_dirs": [str(firmware_dir.absolute()), str(FIRMWARE_DIR)],
            "board_file": str(folder / "board.py"),
            "eeprom_file": str(folder / "eeprom.bin"),
            "events_file": str(folder / "events.jsonl"),
            "trace_file": str(folder / "trace.csv") if self._trace_output else None,
            "every_us": _microseconds(every_s),
        }
        (folder / "setup.json").write_text(json.dumps(setup, ensure_ascii=False), encoding="utf-8")
        return folder / "setup.json"

    def _load_changes(self, log: Path) -> str:
        changes = self._folder / f"load{next(self._load_numbers)}.txt"
        write_load_changes(log, changes)
        return str(changes)


class Port:
    """The host's end of the UART, with pyserial's interface. Waiting in `read` advances the simulation."""

    name = "the simulated port"

    def __init__(self, simulation: Simulation) -> None:
        self.baudrate = 9600  # 0 follows the board's rate, as a network port does
        self.timeout: float | None = 1.0
        self.unsent = bytearray()
        self.received = bytearray()
        self._simulation = simulation

    @property
    def in_waiting(self) -> int:
        return len(self.received)

    def write(self, data: bytes) -> int:
        self.unsent += data
        return len(data)

    def read(self, size: int = 1) -> bytes:
        """Without a timeout it gives up after a simulated hour, since nothing else could end the wait."""
        self._simulation.wait_for_bytes(size, 3600 if self.timeout is None else self.timeout)
        data = bytes(self.received[:size])
        del self.received[:size]
        return data

    def reset_input_buffer(self) -> None:
        self.received.clear()

    def flush(self) -> None:
        """The bytes leave as soon as time passes."""

    def close(self) -> None:
        """The simulation owns the line, and another client may use it next."""


def refuse_clashes(scenario: Scenario, outputs: list[Path]) -> None:
    for index, output in enumerate(outputs):
        for source in scenario.inputs:
            refuse_overwriting(source, output)
        if any(output.resolve() == other.resolve() for other in outputs[:index]):
            raise UbmsError(f"{output} is given for two different files. Choose another name for one.")


def _for_twin(event: dict[str, Any], load_changes: Callable[[Path], str]) -> dict[str, Any]:
    return event | {"load_file": load_changes(event["load_file"])} if "load_file" in event else event


def _microseconds(seconds: float) -> int:
    if not 0 <= seconds < 1e11:
        raise UbmsError(f"A time must be a number of seconds from 0 up, not {seconds}.")
    return round(seconds * 1e6)
