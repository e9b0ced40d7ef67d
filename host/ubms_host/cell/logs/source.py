"""A log file as a stream of whole lines in UTF-8, whatever its encoding and line ends."""

import codecs
import stat
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ubms_host.cell.logs.records import LogError
from ubms_host.textfile import STRAY_BYTES, detect_encoding, explaining

CHUNK_BYTES = 1 << 20  # a chunk's arrays stay in the processor's cache
MAX_LINE_BYTES = 1 << 20


@dataclass(frozen=True)
class Chunk:
    data: bytes  # lines end in \n; only the file's last line may lack it
    first_line: int
    line_count: int
    bytes_done: int
    is_last: bool

    def lines(self) -> list[str]:
        return self.data.decode("utf-8", STRAY_BYTES).removesuffix("\n").split("\n")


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
                head = file.read(4096)
        self.size_bytes = status.st_size
        self.encoding = _text_codec(encoding) if encoding else detect_encoding(path, head)

    def chunks(self) -> Iterator[Chunk]:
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


def _text_codec(name: str) -> str:
    try:
        b"test".decode(name, "replace")
    except (LookupError, UnicodeError) as error:
        raise LogError(f"no encoding is called {name!r}. Try --encoding utf-8 or cp1252.") from error
    return codecs.lookup(name).name
