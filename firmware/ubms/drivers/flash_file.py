"""A file in the MCU's flash, for what has no room in an EEPROM.

Writing flash stops every interrupt for up to 400 ms, so callers write only while the pack is idle.
"""

from ubms.storage.pages import Pages, WriteError

_ENOENT = 2
_BLANK = b"\xff"


class FlashFile(Pages):
    def __init__(self, path: str, page_bytes: int) -> None:
        self._path = path
        self.page_bytes = page_bytes

    def read(self, page: int, size: int) -> bytes:
        data = b""
        try:
            with open(self._path, "rb") as file:
                file.seek(page * self.page_bytes)
                data = file.read(size)
        except OSError as error:
            if error.errno != _ENOENT:
                raise
        return data + _BLANK * (size - len(data))

    def write(self, page: int, data: bytes) -> None:
        with open(self._path, "ab") as file:  # makes the file, and any pages before this one
            file.write(_BLANK * max(0, page * self.page_bytes - file.seek(0, 2)))
        with open(self._path, "r+b") as file:
            file.seek(page * self.page_bytes)
            file.write(data)
        if self.read(page, len(data)) != data:
            raise WriteError("not stored")
