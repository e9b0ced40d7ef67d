"""A file in the MCU's flash, for what has no room in an EEPROM.

Writing flash stops every interrupt for up to 400 ms, so callers write only while the pack is idle.
"""

import os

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
        start = page * self.page_bytes
        with open(self._path, "r+b" if self._path in os.listdir() else "wb") as file:
            file.write(_BLANK * max(0, start - file.seek(0, 2)))  # any pages missing before this one
            file.seek(start)
            file.write(data)
        if self.read(page, len(data)) != data:
            raise WriteError("not stored")
