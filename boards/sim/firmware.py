"""Boots the firmware as the rp2 port does, again after every reset."""

import builtins
import io
import sys

from sim.clock import NEVER
from sim.errors import Violation
from sim.events import Events
from sim.mcu import InjectedError, Mcu, Reset
from sim.observer import Observer
from sim.standin import ON_MICROPYTHON

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

real_open = open

_START_US = 200_000  # from reset to boot.py
_FLASH_WRITE_US = 50_000
_REMEMBERED_RESETS = 200


def traceback_text(error: BaseException) -> str:
    if ON_MICROPYTHON:
        text = io.StringIO()
        sys.print_exception(error, text)  # type: ignore[attr-defined]
        return text.getvalue()
    return "".join(__import__("traceback").format_exception(error))


class Firmware:
    def __init__(self, mcu: Mcu, events: Events, observer: Observer, setup: "dict[str, Any]") -> None:
        self.resets: list[dict[str, Any]] = []
        self.reset_count = self.flash_writes = 0
        self._mcu, self._events, self._observer = mcu, events, observer
        self._directories: list[str] = setup["firmware_dirs"]
        self._board_file: str = setup["board_file"]
        self._board_changes: dict[str, Any] = setup["board_changes"]
        mcu.on_exception = self._fail

    def run_for_ever(self) -> None:
        mcu = self._mcu
        for directory in reversed(self._directories):
            sys.path.insert(0, directory)
        setattr(builtins, "open", self._open)  # noqa: B010  (a type checker would refuse the assignment)
        scripts = ["boot.py", "main.py"]
        while True:
            try:
                self._boot(scripts)
                self._stay_at_repl()
                cause = self._events.soft_reset
                self._note_reset("soft")
                mcu.soft_reset()
            except Reset as reset:
                cause = reset.cause
                self._note_reset(cause)
                mcu.hard_reset(cause)
            scripts = ["boot.py"] if cause == "raw_reset" else ["boot.py", "main.py"]

    def _boot(self, scripts: "list[str]") -> None:
        for name in list(sys.modules):
            if name in ("board", "ubms") or name.startswith("ubms."):
                del sys.modules[name]
        names = {"__name__": "__main__"}
        try:
            self._mcu.spend(_START_US)
            self._provide_board()
            self._observer.firmware_running = True
            for script in scripts:
                self._execute(f"{self._directories[0]}/{script}", names)
        except KeyboardInterrupt:
            pass
        except Exception as error:
            self._fail(error)
        finally:
            self._observer.firmware_running = False

    def _stay_at_repl(self) -> None:
        while not self._events.soft_reset:
            try:
                self._mcu.spend(NEVER >> 1)
            except (KeyboardInterrupt, InjectedError):
                pass

    def _provide_board(self) -> None:
        names: dict[str, Any] = {"__name__": "board"}
        self._execute(self._board_file, names)
        for name, value in self._board_changes.items():
            setattr(names["BOARD"], name, value)
        module: Any = type("board", (), {"BOARD": names["BOARD"]})
        sys.modules["board"] = module

    def _execute(self, path: str, names: "dict[str, Any]") -> None:
        with real_open(path, encoding="utf-8") as file:
            code = compile(file.read(), path, "exec")
        exec(code, names)

    def _note_reset(self, cause: str) -> None:
        self._events.soft_reset = None
        self.reset_count += 1
        self.resets.append({"time_s": self._mcu.clock.now_us / 1e6, "cause": cause})
        del self.resets[:-_REMEMBERED_RESETS]

    def _fail(self, error: Exception) -> None:
        if not isinstance(error, InjectedError):
            raise Violation("firmware_exception", traceback_text(error))

    def _open(self, path: str, mode: str = "r", *more: "Any", **options: "Any") -> "Any":
        """The working directory is the MCU's flash. Writing it stops every interrupt."""
        if mode not in ("r", "rb", "rt"):
            if self._mcu.twin.buck.gate or self._mcu.twin.flyback.switching:
                raise Violation("flash_write_while_converting", f"writing {path} halts the current loop")
            self._mcu.spend(_FLASH_WRITE_US)
            self.flash_writes += 1
        return real_open(path, mode, *more, **options)
