"""One value kept in several slots, so that a power cut leaves the whole old or the whole new one."""

import struct

from ubms.storage.pages import FORMAT_VERSION, NewerFormatError, Pages, checksum, read_sound

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ubms.storage.pages import Job

_HEADER = "<BBH"  # format version, sequence, bytes of data; the data and a CRC-32 follow
_HEADER_BYTES = 4
_CRC_BYTES = 4


class Slots:
    def __init__(self, pages: Pages, first_page: int, page_count: int, slot_count: int) -> None:
        self._pages = pages
        self._first_page = first_page
        self._slot_pages = page_count // slot_count
        self._slot_count = slot_count
        self.capacity_bytes = self._slot_pages * pages.page_bytes - _HEADER_BYTES - _CRC_BYTES
        self._newest = slot_count - 1
        self._sequence = 0

    def load(self) -> bytes | None:
        """The newest whole value, if there is one."""
        newest = None
        for slot in range(self._slot_count):
            content = self._read_slot(self._first_page + slot * self._slot_pages)
            if content and (newest is None or 0 < (content[1] - newest[1]) & 0xFF < 0x80):
                newest = content
                self._newest, self._sequence = slot, content[1]
        if newest is None:
            return None
        if newest[0] > FORMAT_VERSION:
            raise NewerFormatError("newer format")
        return newest[_HEADER_BYTES:-_CRC_BYTES]

    def save(self, data: bytes) -> "Job":
        """Writes over the oldest slot. `load` must have run first, to find out which that is."""
        if len(data) > self.capacity_bytes:
            raise ValueError("too large for its slot")
        slot = (self._newest + 1) % self._slot_count
        sequence = (self._sequence + 1) & 0xFF
        page = self._first_page + slot * self._slot_pages
        content = struct.pack(_HEADER, FORMAT_VERSION, sequence, len(data)) + data
        content += checksum(page, content, _CRC_BYTES)
        page_bytes = self._pages.page_bytes
        for start in range(0, len(content), page_bytes):
            yield
            self._pages.write(page + start // page_bytes, content[start : start + page_bytes])
        self._newest, self._sequence = slot, sequence

    def _read_slot(self, page: int) -> bytes | None:
        pages = self._pages

        def read() -> bytes:
            header = pages.read(page, _HEADER_BYTES)
            data_bytes = struct.unpack(_HEADER, header)[2]
            if data_bytes > self.capacity_bytes:
                return header
            size = _HEADER_BYTES + data_bytes + _CRC_BYTES
            return b"".join(
                pages.read(page + start // pages.page_bytes, min(pages.page_bytes, size - start))
                for start in range(0, size, pages.page_bytes)
            )

        def is_sound(content: bytes) -> bool:
            body = content[:-_CRC_BYTES]
            return bool(body) and content[-_CRC_BYTES:] == checksum(page, body, _CRC_BYTES)

        return read_sound(read, is_sound)
