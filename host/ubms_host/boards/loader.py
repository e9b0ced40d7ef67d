"""Finds a board file, by name or by path, and runs it as the board will."""

import ast
import difflib
import os
import traceback
from pathlib import Path

from ubms.description import Board
from ubms_host.boards.checks import problems
from ubms_host.errors import UbmsError
from ubms_host.paths import BOARDS_DIR
from ubms_host.textfile import read_text, without_code_fence

_FILE_LIMIT_BYTES = 50_000
_ONLY_IMPORT = "ubms.description"


def board_names() -> list[str]:
    """The boards that come with ubms."""
    return sorted(path.stem.replace("_", "-") for path in BOARDS_DIR.glob("[!_.]*.py"))


def load_board(name_or_path: str | os.PathLike[str]) -> tuple[Board, Path]:
    """A checked description and its file. Raises UbmsError if the file is broken or the board cannot work."""
    board, path = load_unchecked(os.fspath(name_or_path))
    first, *others = problems(board) or [""]
    if first:
        more = f"\n`ubms boards {path}` lists {len(others)} more." if others else ""
        raise UbmsError(f"{path} cannot work: {first}{more}")
    return board, path


def load_unchecked(name_or_path: str) -> tuple[Board, Path]:
    path = _find(name_or_path)
    return _run(path), path


def board_source(path: Path) -> str:
    """The file's text as MicroPython needs it, however an editor saved it or a web page spaced it."""
    return without_code_fence(read_text(path, _FILE_LIMIT_BYTES).replace("\xa0", " "))


def _find(typed: str) -> Path:
    name, names = typed.strip().lower().replace("_", "-"), board_names()
    if name in names:
        return BOARDS_DIR / f"{name.replace('-', '_')}.py"
    if name.endswith(".py") or os.path.dirname(typed) or os.path.isfile(typed):
        return Path(os.path.expanduser(typed))
    near = [known for known in names if name and known.startswith(name)]
    near = near or difflib.get_close_matches(name, names, n=1)
    hint = f"Did you mean {near[0]}?" if near else f"Choose {', '.join(names)}, or give a board file's path."
    raise UbmsError(f"There is no board called {typed[:40]!r}. {hint}")


def _run(path: Path) -> Board:
    source = board_source(path)
    try:
        tree = ast.parse(source)
    except (SyntaxError, RecursionError, MemoryError) as error:
        line, cause = getattr(error, "lineno", 1), getattr(error, "msg", "it is nested too deeply")
        raise UbmsError(f"{path}, line {line}: {cause}. A board file is Python.") from error
    _refuse_other_imports(path, tree)
    names: dict[str, object] = {"__name__": "board"}
    try:
        exec(compile(tree, str(path), "exec"), names)
    except (Exception, SystemExit) as error:
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        line = frames[-1].lineno if frames else getattr(error, "lineno", 1)
        cause = str(getattr(error, "msg", error)).replace(".__init__()", "").replace("keyword-only ", "")
        raise UbmsError(f"{path}, line {line}: {cause or type(error).__name__}.") from error
    board = names.get("BOARD")
    if not isinstance(board, Board):
        raise UbmsError(f"{path} must set BOARD = Board(...). `ubms boards pico --source` prints an example.")
    return board


def _refuse_other_imports(path: Path, tree: ast.AST) -> None:
    """boot.py needs the file to switch the gates off, so it must not be able to fail there."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            modules = [node.module] if isinstance(node, ast.ImportFrom) else [a.name for a in node.names]
            for module in modules:
                if module != _ONLY_IMPORT:
                    raise UbmsError(
                        f"{path}, line {node.lineno}: it imports {module}. "
                        f"A board file runs on both computer and board, and imports only {_ONLY_IMPORT}."
                    )
