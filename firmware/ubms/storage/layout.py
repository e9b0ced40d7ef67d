"""Which pages hold what. Released layouts never change."""

from ubms.storage import settings
from ubms.storage.pages import MemoryPages, Pages
from ubms.storage.records import RECORD_BYTES, TIMELINE_BYTES
from ubms.storage.ring import Ring
from ubms.storage.slots import Slots

# Bytes in a page, then the pages of each of the AREAS, in that order.
AREAS = ("settings", "state", "model", "timeline", "events", "daily_history", "short_history")
EEPROMS = {
    "24LC256": (64, (8, 12, 38, 8, 36, 152, 258)),
    "AT24C32": (32, (16, 16, 0, 4, 14, 22, 56)),
}
LOGS = AREAS[3:]
_STATE_SLOT_BYTES = 256

# What has no room in an EEPROM goes in the MCU's flash: a file of two slots, a page each.
SETTINGS_FILE, SETTINGS_SLOT_BYTES = "settings.bin", 256
MODEL_FILE, MODEL_SLOT_BYTES = "model.bin", 1216


def area(eeprom: str, name: str) -> tuple[int, int]:
    """The first page and the number of pages."""
    counts = EEPROMS[eeprom][1]
    index = AREAS.index(name)
    return sum(counts[:index]), counts[index]


def size_bytes(eeprom: str) -> int:
    page_bytes, counts = EEPROMS[eeprom]
    return page_bytes * sum(counts)


def slots(pages: Pages, eeprom: str, name: str) -> Slots:
    first_page, page_count = area(eeprom, name)
    slot_count = page_count * pages.page_bytes // _STATE_SLOT_BYTES if name == "state" else 2
    return Slots(pages, first_page, page_count, slot_count)


def file_slots(pages: Pages) -> Slots:
    return Slots(pages, 0, 2, 2)


def ring(pages: Pages, eeprom: str, name: str) -> Ring:
    first_page, page_count = area(eeprom, name)
    return Ring(pages, first_page, page_count, TIMELINE_BYTES if name == "timeline" else RECORD_BYTES)


def image_with_settings(eeprom: str | None, values: dict[str, int]) -> bytes:
    """A new EEPROM that holds only these settings; without an EEPROM, the settings file."""
    if eeprom:
        pages = MemoryPages(EEPROMS[eeprom][0], bytearray(b"\xff" * size_bytes(eeprom)))
        store = slots(pages, eeprom, "settings")
    else:
        pages = MemoryPages(SETTINGS_SLOT_BYTES, bytearray(b"\xff" * 2 * SETTINGS_SLOT_BYTES))
        store = file_slots(pages)
    for _ in store.save(settings.encode(values)):
        pass
    return bytes(pages.image)
