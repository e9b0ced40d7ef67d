"""The file system of a board whose console has been taken over."""

import ast
from base64 import b64encode
from collections.abc import Callable
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path

from ubms_host.flash.console import BoardError, Console

PARTIAL = "ubms.part"  # no file takes its real name before it is whole and verified

_CHUNK_BYTES = 3072
_TRIES = 3


@dataclass(frozen=True)
class Entry:
    size_bytes: int
    digest: str | None  # None for a folder

    def holds(self, content: bytes) -> bool:
        return self.digest == sha256(content).hexdigest()


class BoardFiles:
    """Making one starts the feeding of the watchdog, which lasts until the next reset."""

    def __init__(self, console: Console) -> None:
        self._console = console
        console.run(Path(__file__).with_name("on_board.py").read_text("utf-8"))

    def top_names(self) -> list[str]:
        return list(self._console.value("os.listdir()"))

    def entries(self, name: str) -> dict[str, Entry]:
        """A file, or a folder followed by all that it holds."""
        lines = self._console.run(f"describe({name!r})").splitlines()
        return {path: Entry(size, digest) for path, size, digest in map(ast.literal_eval, lines)}

    def space(self) -> tuple[int, int]:
        """The bytes in a block, and the free blocks."""
        block_bytes, _, _, free_blocks = self._console.value("os.statvfs(os.getcwd())[:4]")
        return block_bytes, free_blocks

    def mentions(self, path: str, word: str) -> bool:
        return bool(self._console.value(f"mentions({path!r}, {word.encode()!r})"))

    def make_folder(self, path: str) -> None:
        self._console.run(f"os.mkdir({path!r})")

    def remove(self, path: str, entry: Entry) -> None:
        self._console.run(f"os.{'remove' if entry.digest else 'rmdir'}({path!r})")

    def rename(self, path: str, new_path: str) -> None:
        self._console.run(f"os.rename({path!r}, {new_path!r})")

    def write(self, path: str, content: bytes, on_progress: Callable[[int], None]) -> None:
        for _ in range(_TRIES):
            for start in range(0, len(content) or 1, _CHUNK_BYTES):
                encoded = b64encode(content[start : start + _CHUNK_BYTES])
                self._console.run(f"store({PARTIAL!r}, {'ab' if start else 'wb'!r}, {encoded!r})")
                on_progress(min(len(content), start + _CHUNK_BYTES))
            if Entry(len(content), self._console.value(f"digest({PARTIAL!r})")).holds(content):
                self.rename(PARTIAL, path)
                return
        raise BoardError(f"{path} arrived damaged {_TRIES} times")
