"""A log of fixed-size records that shares pages between records and still survives a scrambled page.

A page holds one group of records. Each append rewrites the growing group, by turns on the group's
own page and on the next one, timed so that the full group lands on its own. The copy from the
append before is therefore never on the page being written, and every page wears alike.

A page is a tag (lap in the top five bits, records − 1 in the low three), the records, and a CRC-24.
"""

from ubms.storage.pages import FORMAT_VERSION, Pages, checksum, read_sound

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ubms.storage.pages import Job

_LAPS = 32
_CRC_BYTES = 3
_SPARE_PAGES = 2  # the growing group's two


class Ring:
    def __init__(self, pages: Pages, first_page: int, page_count: int, record_bytes: int) -> None:
        self._pages = pages
        self._first_page = first_page
        self._page_count = page_count
        self.record_bytes = record_bytes
        self._per_page = (pages.page_bytes - 1 - _CRC_BYTES) // record_bytes
        self.capacity = (page_count - _SPARE_PAGES) * self._per_page
        self.wrap = _LAPS * page_count * self._per_page  # record numbers count modulo this
        self.next_number = 0
        self.count = 0
        self._growing = b""

    @property
    def oldest_number(self) -> int:
        return (self.next_number - self.count) % self.wrap

    def open(self) -> "Job":
        """Finds the newest record.

        Going down the pages, tags only get older but for one jump, so few need their CRC checked.
        """
        end = None
        for index in range(self._page_count - 1, -1, -1):
            if index % 8 == 0:
                yield
            claim = self._end_by_tag(index, self._pages.read(self._first_page + index, 1)[0])
            newer = claim is not None and (end is None or 0 < (claim - end) % self.wrap < self.wrap // 2)
            if newer and claim is not None and self._read_group(claim):
                end = claim
        yield
        # A tag damaged on the bus may have hidden the last appends.
        self.next_number = end or 0
        ahead = 1
        while ahead <= 2 * self._per_page:
            found = self._read_group((self.next_number + ahead) % self.wrap)
            if found:
                self.next_number = (self.next_number + ahead) % self.wrap
                end = self.next_number
            ahead = 1 if found else ahead + 1
            yield
        partial = self.next_number % self._per_page
        self._growing = self._read_group(self.next_number) if partial else b""
        full_count = self.capacity + partial
        self.count = min(self.next_number, full_count)
        if end is not None and self._read_group((end - full_count + self._per_page) % self.wrap):
            self.count = full_count  # the numbers have wrapped

    def append(self, record: bytes) -> None:
        end = (self.next_number + 1) % self.wrap
        page, tag = self._place(end)
        group = self._growing + record
        content = bytes((tag,)) + group
        self._pages.write(page, content + self._checksum(page, content))
        self.next_number = end
        self._growing = group if end % self._per_page else b""
        self.count = min(self.count + 1, self.capacity + end % self._per_page)

    def read(self, number: int) -> bytes:
        """The records from this one to the end of its page; none if it is not held or not sound."""
        if (number - self.oldest_number) % self.wrap >= self.count:
            return b""
        position = number % self._per_page
        growing = number // self._per_page == self.next_number // self._per_page
        group_end = (number - position + self._per_page) % self.wrap
        group = self._growing if growing else self._read_group(group_end)
        return group[position * self.record_bytes :]

    def newest(self) -> bytes:
        return self.read((self.next_number - 1) % self.wrap)

    def _place(self, end: int) -> tuple[int, int]:
        """The page and tag of the copy whose last record is `end` − 1."""
        group, position = divmod((end - 1) % self.wrap, self._per_page)
        lap, index = divmod(group, self._page_count)
        index += (self._per_page - 1 - position) % 2
        return self._first_page + index % self._page_count, lap << 3 | position

    def _end_by_tag(self, index: int, tag: int) -> int | None:
        position = tag & 7
        if position >= self._per_page:
            return None
        own_index = (index - (self._per_page - 1 - position) % 2) % self._page_count
        return (((tag >> 3) * self._page_count + own_index) * self._per_page + position + 1) % self.wrap

    def _read_group(self, end: int) -> bytes:
        page, tag = self._place(end)
        size = 1 + ((tag & 7) + 1) * self.record_bytes + _CRC_BYTES

        def is_sound(content: bytes) -> bool:
            return content[0] == tag and content[-_CRC_BYTES:] == self._checksum(page, content[:-_CRC_BYTES])

        content = read_sound(lambda: self._pages.read(page, size), is_sound)
        return content[1:-_CRC_BYTES] if content else b""

    @staticmethod
    def _checksum(page: int, content: bytes) -> bytes:
        return checksum(FORMAT_VERSION << 16 | page, content, _CRC_BYTES)
