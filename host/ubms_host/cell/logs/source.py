"""A log file as a stream of whole lines in UTF-8, whatever its encoding and line ends."""

import codecs
import re
import stat
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from ubms_host.cell.logs.records import LogError
from ubms_host.textfile import STRAY_BYTES, detect_encoding, explaining

CHUNK_BYTES = 1 << 20  # a chunk's arrays stay in the processor's cache
MAX_LINE_BYTES = 1 << 20
_QUOTED_LINE = re.compile(rb'(?m)^"((?:[^"\n]|"")*+)"[,;\t]*$')


@dataclass(frozen=True)
class Chunk:
    data: bytes  # lines end in \n; only the file's last line may lack it
    first_line: int
    line_count: int
    bytes_done: int
    is_last: bool

    def lines(self) -> list[str]:
        text = self.data.decode("utf-8", STRAY_BYTES).removesuffix("\n")
        lines = text.split("\n")
        if '"' in text:
            _join_quoted_breaks(lines)
        return lines


class Source:
    """The file up to the size it had when opened, so that a log still being recorded reads alike twice."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path = path
        with explaining("read", path):
            status = path.stat()
            if not stat.S_ISREG(status.st_mode):
                kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
                raise LogError(f"this is {kind}. Give the name of a log file.")
            with path.open("rb") as file:
                self._head = file.read(1 << 16)
        self.size_bytes = status.st_size
        self._has_quoted_lines = False
        self.encoding = _text_codec(encoding) if encoding else detect_encoding(path, self._head)

    def is_legacy(self) -> bool:
        """Whether the file passes for UTF-8 only because stray bytes are read as Windows-1252."""
        try:
            codecs.getincrementaldecoder("utf-8")().decode(self._head)
        except UnicodeDecodeError:
            return self.encoding == "utf-8"
        return False

    def chunks(self) -> Iterator[Chunk]:
        # Freeing one large buffer makes glibc keep that much heap. Otherwise it hands each chunk's
        # arrays back to the system and faults them in again, which costs a tenth of the run time.
        bytes(16 * CHUNK_BYTES)
        first_line, rest = 1, b""
        for data, bytes_done in self._utf8_pieces():
            is_last = bytes_done == self.size_bytes
            if is_last:
                data, rest = (rest + data).rstrip(b"\0\x1a"), b""  # what a power cut or DOS leaves at the end
            else:
                # A final \r may be half of a \r\n, so it waits for the next piece.
                end = data.rfind(b"\n") + 1 or data.rfind(b"\r", 0, -1) + 1
                if not end:
                    rest += data
                    if len(rest) > MAX_LINE_BYTES and rest.strip(b"\0"):
                        raise LogError("the line is longer than 1 MB. Is this a log?", first_line)
                    rest = rest[: MAX_LINE_BYTES + 1]
                    continue
                data, rest = rest + memoryview(data)[:end], data[end:]
            if b"\r" in data:
                data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            if first_line == 1:
                data = data.removeprefix(codecs.BOM_UTF8)
                self._has_quoted_lines = _are_quoted_whole(data)
            if self._has_quoted_lines:
                data = _QUOTED_LINE.sub(lambda line: line[1].replace(b'""', b'"'), data)
            count = int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))
            count += not data.endswith(b"\n")
            yield Chunk(data, first_line, count, bytes_done, is_last)
            first_line += count

    def _utf8_pieces(self) -> Iterator[tuple[bytes, int]]:
        decoder = None
        if not self.encoding.startswith("utf-8"):
            decoder = codecs.getincrementaldecoder(self.encoding)("replace")
        with explaining("read", self.path), self.path.open("rb") as file:
            left = self.size_bytes
            while left:
                # The last piece is never short, so that it holds any footer with the rows before it.
                wanted = left if left < 2 * CHUNK_BYTES else CHUNK_BYTES
                data = file.read(wanted)
                if len(data) < wanted:
                    raise LogError("the file shrank while it was read. Try again.")
                left -= wanted
                try:
                    yield (
                        decoder.decode(data).encode(errors="replace") if decoder else data,
                        self.size_bytes - left,
                    )
                except UnicodeError as error:
                    raise LogError(f"this is not {self.encoding} text. Check --encoding.") from error


def _join_quoted_breaks(lines: list[str]) -> None:
    """Puts a row with a line break in a quoted value on one line. Blank lines keep the numbering."""
    unbalanced = [index for index, line in enumerate(lines) if line.count('"') % 2]
    for start, end in pairwise(unbalanced):
        opens = re.search(r'(^|[,;\t|] ?)"[^"]*$', lines[start].replace('""', "'"))
        if opens and end - start < 10 and re.match(r'([^"]|"")*+"($|[,;\t|])', lines[end]):
            lines[start : end + 1] = [" ".join(lines[start : end + 1])] + [""] * (end - start)


def _are_quoted_whole(data: bytes) -> bool:
    """Whether a spreadsheet that expected another separator saved each row as one quoted cell."""
    lines = data[-20_000:].split(b"\n")[-30:]
    return sum(_QUOTED_LINE.fullmatch(line) is not None for line in lines) > len(lines) / 2


def _text_codec(name: str) -> str:
    try:
        b"test".decode(name, "replace")
    except (LookupError, UnicodeError) as error:
        raise LogError(f"no encoding is called {name!r}. Try --encoding utf-8 or cp1252.") from error
    return codecs.lookup(name).name
