"""Memory that is written a page at a time, and the careful read that both kinds of store use."""

from binascii import crc32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Generator

    # Slow work, cut into steps of about one page so that it can run between passes.
    Job = Generator[None, None, None]

FORMAT_VERSION = 1
_READ_TRIES = 16
_ALIKE_FAILURES = 3


class WriteError(OSError):
    """The memory answered, but does not hold what was written."""


class NewerFormatError(OSError):
    """A later release wrote this, so it must be neither believed nor written over."""


class Pages:
    """A power cut during `write` may scramble that page, and no other. Both methods raise OSError."""

    page_bytes = 0

    def read(self, page: int, size: int) -> bytes:
        """The first `size` bytes of a page."""
        raise NotImplementedError

    def write(self, page: int, data: bytes) -> None:
        """Stores `data` at the start of a page, and checks that it is there."""
        raise NotImplementedError


class MemoryPages(Pages):
    """An image in RAM, for making and examining images on the host."""

    def __init__(self, page_bytes: int, image: bytearray) -> None:
        self.page_bytes = page_bytes
        self.image = image

    def read(self, page: int, size: int) -> bytes:
        start = page * self.page_bytes
        return bytes(self.image[start : start + size])

    def write(self, page: int, data: bytes) -> None:
        start = page * self.page_bytes
        self.image[start : start + len(data)] = data


def checksum(page: int, data: bytes, size: int) -> bytes:
    """CRC-32 started from the page number, so that data which landed on the wrong page fails it."""
    crc: int = crc32(data, page + 1)
    return crc.to_bytes(4, "little")[:size]


def read_sound(read: "Callable[[], bytes]", is_sound: "Callable[[bytes], bool]") -> bytes | None:
    """The data if it passes the check, or None if it keeps failing it in the same way.

    The bus has no checksum: one bad read must not make good data look lost.
    """
    failures = []
    for _ in range(_READ_TRIES):
        data = read()
        if is_sound(data):
            return data
        failures.append(crc32(data))
        if failures.count(failures[-1]) == _ALIKE_FAILURES:
            return None
    raise OSError("unsteady read")
