"""The simulator's process: which runtime it uses, and the exchange of commands with it."""

import json
import os
import shutil
import subprocess
import sys
import threading
from collections import deque
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ubms_host.errors import UbmsError
from ubms_host.paths import BOARDS_DIR
from ubms_host.sim.errors import SimulationError

_MARK = b"\x1e"  # starts a reply; other output is the firmware's
_HEAP = "heapsize=4M"
_CONSOLE_LINES = 200
_HUNG_AFTER_S = 300


def find_runtime(wanted: str | None) -> tuple[str, list[str]]:
    """The runtime's name and its command. By default MicroPython from PyPI or the PATH, or else CPython."""
    wanted = (wanted or os.environ.get("UBMS_RUNTIME", "")).strip().lower()
    if wanted not in ("", "micropython", "cpython"):
        raise UbmsError(f"The runtime (UBMS_RUNTIME) cannot be {wanted!r}. Choose micropython or cpython.")
    if wanted != "cpython":
        if find_spec("micropython_run") and find_spec("micropython_unix"):
            return "micropython", [sys.executable, "-m", "micropython_unix", "-X", _HEAP]
        if program := shutil.which("micropython"):
            return "micropython", [program, "-X", _HEAP]
        if wanted:
            raise UbmsError("MicroPython was asked for, but not found. Put its unix port on the PATH.")
    return "cpython", [sys.executable, "-I", "-S", "-X", "utf8"]


class Process:
    def __init__(self, command: list[str], setup_file: Path, flash_dir: Path) -> None:
        self.console: deque[str] = deque(maxlen=_CONSOLE_LINES)
        start = (
            f"import sys; sys.path.insert(0, {str(BOARDS_DIR)!r}); "
            f"from sim import runner; runner.main({str(setup_file)!r})"
        )
        self._process = subprocess.Popen(
            [*command, "-c", start],
            cwd=flash_dir,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            start_new_session=True,  # a Ctrl-C is for us; the process ends when its input does
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._sent, self._answered = 1, 0  # it greets without being asked
        self._hung = False
        self._closed = threading.Event()
        threading.Thread(target=self._end_if_hung, daemon=True).start()

    def ask(self, command: dict[str, Any]) -> dict[str, Any]:
        """If an interrupt left an earlier reply unread, that one is dropped."""
        assert self._process.stdin
        self._sent += 1
        with suppress(OSError):  # if it has gone, its last words say why
            self._process.stdin.write(json.dumps(command).encode() + b"\n")
            self._process.stdin.flush()
        return self.reply()

    def reply(self) -> dict[str, Any]:
        assert self._process.stdout
        for line in self._process.stdout:
            printed, mark, text = line.partition(_MARK)
            if printed:
                self.console.append(printed.decode(errors="replace").rstrip())
            if mark:
                reply: dict[str, Any] = json.loads(text)
                self._answered = reply["number"] + 1
                if self._answered >= self._sent:
                    return reply
        if self._hung:
            raise SimulationError(
                f"The firmware ran for {_HUNG_AFTER_S} s without letting simulated time pass."
            )
        cause = self.console[-1] if self.console else f"exit status {self._process.wait()}"
        error = SimulationError(f"The simulator's process ended: {cause}")
        error.add_note("\n".join(self.console))
        raise error

    def close(self) -> None:
        self._closed.set()
        self._process.kill()
        for stream in (self._process.stdin, self._process.stdout):
            with suppress(OSError):
                assert stream
                stream.close()
        self._process.wait()

    def _end_if_hung(self) -> None:
        awaited = None
        while not self._closed.wait(_HUNG_AFTER_S):
            if awaited == self._sent > self._answered:
                self._hung = True
                self._process.kill()
            awaited = self._sent if self._sent > self._answered else None
