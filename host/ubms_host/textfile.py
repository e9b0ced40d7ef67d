"""Reads text files as people save them, and writes files whole or not at all."""

import codecs
import io
import os
import re
import secrets
import shutil
import stat
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from ubms_host.errors import UbmsError

STRAY_BYTES = "ubms-stray-bytes"
"""Name of the decoding error handler that reads a byte that does not fit as Windows-1252."""

_BYTE_ORDER_MARKS = (  # UTF-32 first: its little-endian mark starts with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_BINARY_FORMATS = (
    (b"PK\x03\x04", "a workbook or a ZIP archive"),
    (b"\xd0\xcf\x11\xe0", "an Excel or Word document"),
    (b"\x1f\x8b", "compressed with gzip"),
    (b"%PDF", "a PDF document"),
    (b"MATLAB 5.0", "a MATLAB file"),
    (b"MATLAB 7.3", "a MATLAB file"),
)
_SNIFF_BYTES = 4096
_TOML_STRING_OR_ODD_SPACE = re.compile(r"""("(?:\\.|[^"\\\n])*"|'[^'\n]*')|[\xa0\u2000-\u200b\u202f\u3000]""")
_TOML_HINTS = (
    (r"=\s*[-+]?\d+,\d", "Write numbers with a decimal point and no thousands mark."),
    (r"[“”‘’]", 'Use straight quotes (").'),
    (r"=\s*−", "Use a hyphen (-) as the minus sign."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*[-+]?[\d.]+\s*[^\W\d_eE]", "Write the number without its unit."),
    (r'=\s*"[^"]*\\', "Put a path with backslashes in single quotes."),
    (r"=\s*(?!true|false)[^\W\d]", "Put text in double quotes."),
)


def _read_stray_bytes(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(STRAY_BYTES, _read_stray_bytes)


def detect_encoding(path: Path | str, head: bytes) -> str:
    """The encoding of a file that starts with `head`. Refuses a binary file.

    Anything unmarked counts as UTF-8: decoded with STRAY_BYTES, that covers Windows-1252 too,
    and leaves the ASCII of every other code page intact.
    """
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    for magic, what in _BINARY_FORMATS:
        if head.startswith(magic):
            raise UbmsError(f"{path} is {what}, not plain text. Save or export it as text.")
    head = head[:_SNIFF_BYTES]
    even_zeros, odd_zeros = head[0::2].count(0), head[1::2].count(0)
    if odd_zeros > len(head) / 4 and even_zeros < odd_zeros / 8:
        return "utf-16-le"
    if even_zeros > len(head) / 4 and odd_zeros < even_zeros / 8:
        return "utf-16-be"
    if 0 in head.rstrip(b"\0") or (head and not head.strip(b"\0")):
        raise _binary_file(path)
    return "utf-8"


def _binary_file(path: Path | str) -> UbmsError:
    return UbmsError(f"{path} is a binary file, not plain text. Save or export it as text.")


@contextmanager
def explaining(action: str, path: Path | str) -> Iterator[None]:
    """Turns an OSError into "Cannot <action> <path>: <cause>"."""
    try:
        yield
    except BrokenPipeError:
        raise  # the reader of a pipe has seen enough; click ends quietly
    except OSError as error:
        raise UbmsError(f"Cannot {action} {path}: {(error.strerror or str(error)).lower()}.") from error


def read_text(path: Path | str, limit_bytes: int) -> str:
    """The file's text, with `\\n` for every kind of line end."""
    with explaining("read", path), open(path, "rb") as file:
        data = file.read(limit_bytes + 1)
    if len(data) > limit_bytes:
        raise UbmsError(f"{path} is larger than the limit of {limit_bytes:,} bytes. Is it the right file?")
    text = data.decode(detect_encoding(path, data), STRAY_BYTES)
    if "\0" in text:
        raise _binary_file(path)
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def without_code_fence(text: str) -> str:
    """Blanks the ``` lines that come along from a web page. The other lines keep their numbers."""
    return re.sub(r"(?m)^```\w*[ \t]*$", "", text)


def read_toml(path: Path | str, limit_bytes: int) -> dict[str, Any]:
    """The file's tables. Forgives what copying from a web page adds: a code fence and no-break spaces."""
    text = without_code_fence(read_text(path, limit_bytes))
    text = _TOML_STRING_OR_ODD_SPACE.sub(lambda match: match[1] or " ", text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise UbmsError(_toml_message(path, text, str(error))) from error
    except (RecursionError, ValueError) as error:
        raise UbmsError(f"{path} is not usable TOML: a value is too long or nested too deeply.") from error


def _toml_message(path: Path | str, text: str, complaint: str) -> str:
    cause, _, place = complaint.rpartition(" (at ")
    lines = text.rstrip().split("\n")
    found = re.match(r"line (\d+)", place)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1].strip()[:80]
    if cause.startswith("Cannot overwrite"):
        cause, hint = "A key is given twice", "Keep one of them."
    else:
        hint = next((hint for pattern, hint in _TOML_HINTS if re.search(pattern, line)), "")
    return (
        f"{path}, line {number}, is not valid TOML: {cause[:1].lower()}{cause[1:]}: {line!r}. {hint}".strip()
    )


class _Output(io.FileIO):
    """Explains its own failures, so that an OSError of the caller's is not blamed on the file."""

    def __init__(self, descriptor: int, path: Path | str) -> None:
        super().__init__(descriptor, "w")
        self._path = path

    def write(self, data: Any, /) -> int:
        with explaining("write", self._path):
            return super().write(data)


def _as_stream(descriptor: int, path: Path | str, mode: str) -> IO[Any]:
    binary = io.BufferedWriter(_Output(descriptor, path))
    return binary if "b" in mode else io.TextIOWrapper(binary, encoding="utf-8", newline="")


def _open_if_special(path: Path | str) -> int | None:
    """A descriptor for a device, a pipe or our own standard output, none of which can be replaced."""
    try:
        status = os.stat(path)
    except FileNotFoundError:
        return None
    for descriptor in (1, 2):
        try:
            if os.path.samestat(status, os.fstat(descriptor)):
                return os.dup(descriptor)
        except OSError:  # closed by whoever started us
            continue
    # Opening without truncating also refuses a directory and a write-protected file.
    descriptor = os.open(path, os.O_WRONLY | getattr(os, "O_BINARY", 0))
    if stat.S_ISREG(status.st_mode):
        os.close(descriptor)
        return None
    return descriptor


@contextmanager
def replacing(path: Path | str, mode: str = "w") -> Iterator[IO[Any]]:
    """A file to write, which takes the place of `path` only if the block ends without an exception.

    `mode` is "wb", or "w" for UTF-8 with line ends as written. A link is followed, and an
    existing file's permissions are kept.
    """
    with explaining("write", path):
        special = _open_if_special(path)
    if special is not None:
        with _as_stream(special, path, mode) as file:
            yield file
        return

    require_folder_of(path)
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.part")
    with explaining("write", path):
        descriptor = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0), 0o666)
    try:
        with _as_stream(descriptor, path, mode) as file:
            yield file
            if not file.closed:
                file.flush()
                with explaining("write", path):
                    os.fsync(descriptor)
        with explaining("write", path):
            if target.exists():
                shutil.copymode(target, draft)
            os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def require_folder_of(output: Path | str) -> None:
    if not os.path.exists(output) and not Path(os.path.realpath(output)).parent.is_dir():
        raise UbmsError(f"Cannot write {output}: the folder {Path(output).parent} does not exist.")


def refuse_overwriting(source: Path | str, output: Path | str) -> None:
    """Stops a command whose output is its input, under any name."""
    if os.path.isfile(source) and os.path.isfile(output) and os.path.samefile(source, output):
        raise UbmsError(f"{output} is the input file and would be overwritten. Choose another name.")
