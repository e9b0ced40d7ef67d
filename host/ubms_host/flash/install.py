"""The update itself.

The start scripts are removed first and put back last. Without them nothing of the firmware runs, so
however the update ends, the board runs the whole old version, the whole new one, or nothing.
"""

from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count
from pathlib import PurePosixPath

from ubms.description import Board
from ubms_host.download import Progress
from ubms_host.errors import UbmsError
from ubms_host.flash import first_settings
from ubms_host.flash.board_files import PARTIAL, BoardFiles, Entry
from ubms_host.flash.build import DESCRIPTION, PACKAGE, START_SCRIPTS, Files
from ubms_host.flash.compatibility import ask_runtime, files_for
from ubms_host.flash.console import BoardError, ConnectionLost, Console

_SOURCE_DESCRIPTION = "board.py"  # MicroPython would import it in place of the compiled one
_FOLDER_BLOCKS = 2
_UNFINISHED = (
    "The board stays off, with its settings and history kept, until `ubms flash` has run to its end."
)


@dataclass
class Report:
    micropython: str
    frozen: bool  # the package is built into that MicroPython
    copied: list[str] = field(default_factory=list)
    removed: list[str] = field(default_factory=list)
    unchanged: int = 0
    set_aside: dict[str, str] = field(default_factory=dict)  # other programs' files, and their new names
    settings: str = "untouched"  # or "stored"; or "kept", if a preset was given and not needed


def install(
    console: Console, board: Board, files: Files, settings: dict[str, int] | None, progress: Progress
) -> Report:
    """Ends with the firmware running. `settings` are for a board that has none."""
    console.take_over()
    try:
        runtime = ask_runtime(console)
        files = files_for(runtime, board.port, files)
        update = _Update(BoardFiles(console), files, Report(runtime.release, bool(runtime.frozen_version)))
    except BaseException as error:
        if not isinstance(error, ConnectionLost):
            with suppress(ConnectionLost):
                console.restart()  # nothing has changed, so the board carries on
        if isinstance(error, BoardError):
            raise UbmsError(f"The board failed before anything was changed: {error}") from error
        raise

    try:
        update.apply(progress)
    except BoardError as error:
        raise UbmsError(f"The update failed: {error}.\n{_UNFINISHED}") from error
    except ConnectionLost as error:
        raise UbmsError(f"{error}\n{_UNFINISHED}") from error
    except KeyboardInterrupt:
        raise UbmsError(f"The update was interrupted.\n{_UNFINISHED}") from None

    try:
        if settings:
            console.take_over()  # so that the old modules are forgotten
            stored = first_settings.store_if_none(console, board, settings)
            update.report.settings = "stored" if stored else "kept"
    except BoardError as error:
        console.restart()
        raise UbmsError(f"The firmware is installed, but {error}, then flash again.") from error
    console.restart()
    if cause := console.watch_start():
        raise UbmsError(f"The firmware is installed, but stopped as it started: {cause}")
    return update.report


class _Update:
    """Making one only looks at the board."""

    def __init__(self, board_files: BoardFiles, files: Files, report: Report) -> None:
        self.report = report
        self._board, self._files = board_files, files
        names = board_files.top_names()
        self._present: dict[str, Entry] = {}
        for name in (*START_SCRIPTS, _SOURCE_DESCRIPTION, DESCRIPTION, PARTIAL, PACKAGE):
            if name in names:
                self._present |= board_files.entries(name)
        for name in filter(self._is_foreign, (*reversed(START_SCRIPTS), _SOURCE_DESCRIPTION)):
            spares = (f"{name}.old{number or ''}" for number in count())
            report.set_aside[name] = next(spare for spare in spares if spare not in names)
            del self._present[name]

        self._folders = sorted({str(up) for path in files for up in PurePosixPath(path).parents[:-1]})
        # In reverse, so that a folder is empty by its turn.
        report.removed = [path for path in reversed(self._present) if path not in (*files, *self._folders)]
        changed = {path for path in files if not self._is_current(path)}
        if changed or report.removed:
            modules = [path for path in files if path in changed and path not in START_SCRIPTS]
            report.copied = [*modules, *START_SCRIPTS]
        report.unchanged = len(files) - len(report.copied)
        self._check_space()

    def apply(self, progress: Progress) -> None:
        board, present, report = self._board, self._present, self.report
        for name in (*reversed(START_SCRIPTS), _SOURCE_DESCRIPTION):
            if name in report.set_aside:
                board.rename(name, report.set_aside[name])
            elif name in present and name in report.copied:
                board.remove(name, present[name])
        for path in report.removed:
            board.remove(path, present[path])
        for folder in self._folders:
            if folder not in present:
                board.make_folder(folder)
        done_bytes, total_bytes = 0, sum(len(self._files[path]) for path in report.copied)

        def note(file_bytes: int) -> None:
            progress(done_bytes + file_bytes, total_bytes)

        for path in report.copied:
            board.write(path, self._files[path], note)
            done_bytes += len(self._files[path])

    def _is_current(self, path: str) -> bool:
        return path in self._present and self._present[path].holds(self._files[path])

    def _is_foreign(self, name: str) -> bool:
        if name not in self._present:
            return False
        return name == _SOURCE_DESCRIPTION or not self._board.mentions(name, PACKAGE)

    def _check_space(self) -> None:
        block_bytes, free_blocks = self._board.space()
        report, present = self.report, self._present
        new = [-(-len(self._files[path]) // block_bytes) for path in report.copied]
        old = [
            present[path].size_bytes // block_bytes
            for path in report.copied + report.removed
            if path in present
        ]
        folder_blocks = _FOLDER_BLOCKS * sum(folder not in present for folder in self._folders)
        lacking_blocks = sum(new) + max(new, default=0) + folder_blocks - sum(old) - free_blocks
        if lacking_blocks > 0:
            raise UbmsError(
                f"The board's file system needs {-(-lacking_blocks * block_bytes // 1024)} KB more. "
                "Remove other files from it, with `mpremote ls` and `mpremote rm`."
            )
