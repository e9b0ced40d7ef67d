"""Rewrites the tables that the docs take from the code. With --check, only says whether they are current.

A page marks such a table with `<!-- generated:NAME -->` and `<!-- /generated -->`.
"""

import re
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from ubms.control import faults
from ubms.link import messages
from ubms.storage import layout, settings
from ubms.storage.pages import MemoryPages
from ubms_host.boards import load_board, pin_table
from ubms_host.explanations import FAULT_HELP, REASON_HELP, SETTING_HELP

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"(<!-- generated:(\w+) -->\n).*?(<!-- /generated -->)", re.DOTALL)

FIELD_TYPES = {"B": "u8", "b": "i8", "H": "u16", "h": "i16", "I": "u32", "i": "i32", "4s": "4 bytes"}
ENDINGS = {
    faults.AUTO: "by itself",
    faults.RETRY: "retry",
    faults.UNLOAD: "unload",
    faults.UNPLUG: "unplug",
    faults.LATCH: "latch",
    faults.REFILL: "refill",
}
BLOCKED = {faults.CHARGE: "charge", faults.DISCHARGE: "discharge", faults.BALANCE: "balancing"}


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join("| " + " | ".join(map(str, line)) + " |\n" for line in lines)


def settings_table(_page: Path) -> str:
    presets = [settings.initial_values(load_board("pico")[0], name, {}) for name in settings.CHEMISTRIES]
    rows = []
    for key, row in enumerate(settings.SETTINGS):
        named = bool(row.choices) and isinstance(row.choices[0], str)
        defaults = [str(row.choices[values[row.name]] if named else values[row.name]) for values in presets]
        default = defaults[0] if len(set(defaults)) == 1 else " / ".join(defaults)
        allowed = ", ".join(map(str, row.choices)) or f"{row.low} to {row.high}"
        rows.append((key, f"`{row.name}`", default, allowed, SETTING_HELP[row.name]))
    return table(("Key", "Name", "Default", "Range", "Meaning"), rows)


def order_table(_page: Path) -> str:
    rows = [(f"`{lower}`", f"`{higher}`", margin) for lower, higher, margin in settings.ORDER]
    return table(("This", "stays under", "by at least"), rows)


def faults_table(_page: Path) -> str:
    def level(value: int | str) -> str:
        return f"`{value}`" if isinstance(value, str) else str(value)

    rows = []
    for bit, fault in enumerate(faults.FAULTS):
        trip = f"`{fault.reading}` {'>' if fault.side == faults.ABOVE else '<'} {level(fault.trip)}"
        release = "the trip level" if fault.release is None else level(fault.release)
        if fault.reading.endswith("_dc"):
            release = f"{faults.TEMPERATURE_HYSTERESIS_DC / 10:g} °C inside"
        blocks = ", ".join(name for flag, name in BLOCKED.items() if fault.blocks & flag) or "nothing"
        times = (f"{fault.delay_ms / 1000:g} s", f"{release}, {fault.release_ms / 1000:g} s")
        rows.append((bit, f"`{fault.name}`", trip, *times, ENDINGS[fault.ends], blocks))
    return table(("Bit", "Fault", "Trips when", "Delay", "Releases at, after", "Ends", "Blocks"), rows)


def remedies_table(_page: Path) -> str:
    return table(
        ("Fault", "Meaning", "What to do"), [(f"`{name}`", *text) for name, text in FAULT_HELP.items()]
    )


def reasons_table(_page: Path) -> str:
    return table(("Reason", "Meaning"), [(f"`{name}`", text) for name, text in REASON_HELP.items()])


def message_table(rows: Sequence[messages.Message]) -> str:
    def data(message: messages.Message) -> str:
        types = [FIELD_TYPES[letter] for letter in re.findall(r"4s|\w", message.layout)]
        if message.tail:
            types.append("bytes" if message.tail == "s" else f"{FIELD_TYPES[message.tail]}[]")
        return ", ".join(f"{kind} `{name}`" for kind, name in zip(types, message.fields.split(), strict=True))

    return table(("Id", "Name", "Data"), [(row.id, row.name, data(row) or "none") for row in rows])


def layout_table(_page: Path) -> str:
    def holds(eeprom: str, name: str) -> str:
        first_page, page_count = layout.area(eeprom, name)
        if not page_count:
            return "in the MCU's flash"
        text = f"pages {first_page} to {first_page + page_count - 1}"
        if name in layout.LOGS:
            pages = MemoryPages(layout.EEPROMS[eeprom][0], bytearray())
            text += f": {layout.ring(pages, eeprom, name).capacity} records"
        return text

    rows = [(f"`{name}`", *(holds(eeprom, name) for eeprom in layout.EEPROMS)) for name in layout.AREAS]
    return table(("Area", *layout.EEPROMS), rows)


TABLES: dict[str, Callable[[Path], str]] = {
    "settings": settings_table,
    "order": order_table,
    "faults": faults_table,
    "remedies": remedies_table,
    "reasons": reasons_table,
    "reads": lambda _page: message_table(messages.READS),
    "writes": lambda _page: message_table(messages.WRITES),
    "layout": layout_table,
    "pins": lambda page: pin_table(load_board(str(page.with_suffix(".py")))[0]).strip() + "\n",
}


def filled(page: Path) -> str:
    return BLOCK.sub(lambda block: block[1] + TABLES[block[2]](page) + block[3], page.read_text("utf-8"))


def main() -> None:
    pages = [*ROOT.glob("docs/*.md"), *ROOT.glob("boards/*.md")]
    outdated = [page for page in pages if filled(page) != page.read_text("utf-8")]
    if outdated and "--check" in sys.argv:
        sys.exit(f"Run `make docs`: tables are out of date in {', '.join(page.name for page in outdated)}")
    for page in outdated:
        page.write_text(filled(page), "utf-8")


if __name__ == "__main__":
    main()
