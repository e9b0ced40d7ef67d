"""Gives settings to a board that has none, through the drivers that have just been installed."""

from ubms.description import Board
from ubms.storage import layout, settings
from ubms.storage.pages import NewerFormatError, Pages
from ubms.storage.slots import Slots
from ubms_host.errors import UbmsError
from ubms_host.flash.console import BoardError, Console

_OPEN_EEPROM = """
from board import BOARD
from ubms.drivers.eeprom import Eeprom
from ubms.drivers.i2c_bus import I2cBus
pages = Eeprom(I2cBus(BOARD), {})
"""
_OPEN_FILE = """
from ubms.drivers.flash_file import FlashFile
pages = FlashFile({!r}, {})
"""


class _RemotePages(Pages):
    def __init__(self, console: Console, page_bytes: int) -> None:
        self._console = console
        self.page_bytes = page_bytes

    def read(self, page: int, size: int) -> bytes:
        return bytes(self._console.value(f"pages.read({page}, {size})"))

    def write(self, page: int, data: bytes) -> None:
        self._console.run(f"pages.write({page}, {data!r})")


def values_for(board: Board, preset: str, overrides: dict[str, int | str]) -> dict[str, int]:
    try:
        return settings.initial_values(board, preset, overrides)
    except settings.SettingError as error:
        raise UbmsError(f"These settings cannot work on {board.name}: {error}.") from error


def store_if_none(console: Console, board: Board, values: dict[str, int]) -> bool:
    """Whether they were stored."""
    try:
        slots = _open_slots(console, board)
        if slots.load() is not None:
            return False
        for _ in slots.save(settings.encode(values)):
            pass
    except NewerFormatError:
        return False  # kept, like any other settings
    except (BoardError, OSError) as error:
        place = "the EEPROM's wiring and its WP pin" if board.eeprom else "the board's file system"
        raise BoardError(f"the settings could not be stored ({error}). Check {place}") from error
    return True


def _open_slots(console: Console, board: Board) -> Slots:
    if board.eeprom:
        page_bytes = layout.EEPROMS[board.eeprom][0]
        console.run(_OPEN_EEPROM.format(page_bytes))
        if not board.eeprom_optional or console.value("pages.answers()"):
            first_page, page_count = layout.area(board.eeprom, "settings")
            return Slots(_RemotePages(console, page_bytes), first_page, page_count, 2)
    console.run(_OPEN_FILE.format(layout.SETTINGS_FILE, layout.SETTINGS_SLOT_BYTES))
    return Slots(_RemotePages(console, layout.SETTINGS_SLOT_BYTES), 0, 2, 2)
