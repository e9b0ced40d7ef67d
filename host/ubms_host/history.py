"""The records of a board's logs, with dates where the board knew them."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from typing import Any, Generic, TypeVar

from ubms.control.states import RESET_CAUSES
from ubms.storage import records
from ubms.storage.settings import CHEMISTRIES
from ubms_host import fault_text, settings
from ubms_host.fault_text import FAULT_NAMES
from ubms_host.link.payloads import name_at, names_in
from ubms_host.status import tenths

_RESET_TEXT = {
    "power_on": "the power came on",
    "watchdog": "the watchdog ran out",
    "reset_pin": "the reset pin was pulled",
    "soft_reset": "a soft reset",
    "command": "the host asked for it",
    "interrupt": "Ctrl-C on the console",
    "exception": "an error in the firmware",
}


@dataclass(frozen=True)
class Record:
    number: int  # its place in the board's log; see `after` in Battery.short_history
    time: datetime | None  # local; None if no host gave the date while the power stayed on
    pack_time_s: int

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"time": self.time and self.time.isoformat()}


@dataclass(frozen=True)
class ShortRecord(Record):
    """One interval, timed at its end. `after_gap` says that the power was off before it."""

    pack_mv: int | None
    mean_ma: int | None
    peak_ma: int | None
    soc_pct: float | None
    temperature_c: int | None
    faults: list[str]
    after_gap: bool


@dataclass(frozen=True)
class DailyRecord(Record):
    """24 hours of pack time, timed at their start. `after_gap` says that the power was off in them."""

    peak_discharge_ma: int | None
    min_c: int | None
    max_c: int | None
    charged_mah: int
    discharged_mah: int
    faults: list[str]
    after_gap: bool


@dataclass(frozen=True)
class Event(Record):
    """`name` is a fault, a setting, a reset's cause, a chemistry, a switch, or else the kind again.

    For a setting, `value` is the new value and `limit` the old one.
    """

    kind: str
    name: str
    cell: int | None
    value: float | str | None
    limit: float | str | None
    unit: str | None
    skipped: int  # like events left out before this one; 250 stands for any more
    text: str


R = TypeVar("R", bound=Record)


class History(list[R], Generic[R]):
    """Records, oldest first. `unreadable` counts those that were damaged or expired during the download."""

    unreadable = 0


class Timeline:
    """Gives pack times their dates."""

    def __init__(self, entries: Iterable[bytes | None], pack_time_s: int) -> None:
        """`entries` is the timeline log, with None for each unreadable entry."""
        self._newest_first: list[tuple[int, int | None]] = []
        since_s = 0
        for entry in entries:
            # A lost entry may have marked a power cut at any time after the entry before it.
            since_s, unix_s = records.unpack_timeline(entry) if entry else (since_s, None)
            self._newest_first.insert(0, (since_s, unix_s))
        self._now_s = pack_time_s

    def date_of(self, time_s: int) -> datetime | None:
        since_s, unix_s = next((entry for entry in self._newest_first if entry[0] <= time_s), (0, None))
        if unix_s is None:
            return None
        return datetime.fromtimestamp(unix_s + time_s - since_s, UTC).astimezone()

    def complete(self, low_bits_s: int) -> int:
        """A short record's whole pack time. It may lie ahead of a clock that a power cut set back."""
        latest_s = self._now_s + records.SHORT_TIME_WRAP_S // 8
        return latest_s - (latest_s - low_bits_s) % records.SHORT_TIME_WRAP_S


Decoder = Callable[[int, bytes, Timeline], R]


def decode_short(number: int, record: bytes, timeline: Timeline) -> ShortRecord:
    fields = _with_flags(records.unpack_short(record))
    time_s = timeline.complete(fields.pop("time_s"))
    fields["soc_pct"] = tenths(fields.pop("soc_permille"))
    return ShortRecord(number, timeline.date_of(time_s), time_s, **fields)


def decode_daily(number: int, record: bytes, timeline: Timeline) -> DailyRecord:
    fields = _with_flags(records.unpack_daily(record))
    time_s = fields.pop("time_s")
    return DailyRecord(number, timeline.date_of(time_s), time_s, **fields)


def _with_flags(fields: dict[str, Any]) -> dict[str, Any]:
    return fields | {
        "faults": names_in(FAULT_NAMES, fields["faults"]),
        "after_gap": bool(fields["after_gap"]),
    }


def decode_event(number: int, record: bytes, timeline: Timeline) -> Event:
    fields: dict[str, Any] = records.unpack_event(record)
    kind, code, cell = name_at(records.EVENT_KINDS, fields["kind"]), fields["code"], fields["cell"]
    name, value, limit, unit = kind, fields["value"], fields["limit"], None
    if kind in ("trip", "release"):
        name = name_at(FAULT_NAMES, code)
        unit = fault_text.unit_of(name)
        value, limit = fault_text.in_unit(name, value), fault_text.in_unit(name, limit) if unit else None
        seen = fault_text.evidence(name, cell, value, limit)
        cleared = f"Cleared ({seen})." if seen and unit else "Cleared."
        text = fault_text.sentence(name, cell, value, limit) if kind == "trip" else cleared
    elif kind in ("reset", "stop"):
        name = name_at(RESET_CAUSES, code)
        text = f"{'Started' if kind == 'reset' else 'Stopped'}: {_RESET_TEXT.get(name, name)}."
    elif kind == "setting":
        name = name_at(list(settings.ROWS), code)
        if name in settings.ROWS:
            unit = settings.unit_of(name) or None
            value, limit = (None if item is None else settings.shown(name, item) for item in (value, limit))
        text = f"Changed from {settings.with_unit(name, limit)} to {settings.with_unit(name, value)}."
    elif kind == "configured":
        name = name_at(CHEMISTRIES, code)
        text = f"Set up for {name.upper()} cells."
    elif kind == "switch":
        name, value = name_at(("charge", "discharge"), code), "on" if value else "off"
        text = f"Switched {value} by the host."
    elif kind == "ship":
        text = f"Entered SHIP mode {'to save its flat cells' if code else 'by command'}."
    elif kind == "model":
        text = f"Got a cell model of {value} bytes." if value else "Went back to the preset's cell model."
    elif kind == "cleared":
        value = (value or 0) / 10
        text = f"The lifetime counters were cleared, at {value:g} cycles."
    else:
        text = "An event that this tool does not know."
    if skipped := fields["skipped"]:
        text += f" {skipped}{' or more' if skipped >= 250 else ''} like it were left out before."
    time_s = fields["time_s"]
    return Event(
        number, timeline.date_of(time_s), time_s, kind, name, cell, value, limit, unit, skipped, text
    )
