"""Tells a fault in plain words, with its cell, value and limit, and what will clear it."""

from dataclasses import dataclass

from ubms.control import faults
from ubms_host.explanations import FAULT_HELP
from ubms_host.link.payloads import name_at

FAULT_NAMES = [fault.name for fault in faults.FAULTS]
_ROWS = {fault.name: fault for fault in faults.FAULTS}

_UNITS = {"mv": "mV", "ma": "mA", "ms": "ms", "dc": "°C"}
_CODES = {
    "overdue_phase": faults.OVERDUE_PHASES,
    "buck_problem": faults.BUCK_PROBLEMS,
    "flyback_problem": faults.BUCK_PROBLEMS,
    "storage_problem": faults.STORAGE_PROBLEMS,
    "chip_alarm": faults.CHIP_ALARMS,
}
_BLOCKED = {"charge": faults.CHARGE, "discharge": faults.DISCHARGE, "balance": faults.BALANCE}


@dataclass(frozen=True)
class FaultDetail:
    """An active fault. `value`, `limit` and `release` are in `unit`; without one, `value` is a code."""

    name: str
    latched: bool
    cell: int | None
    value: float | None
    limit: float | None
    release: float | None
    unit: str | None
    blocks: list[str]
    text: str
    remedy: str


def unit_of(name: str) -> str | None:
    row = _ROWS.get(name)
    return _UNITS.get(row.reading.rpartition("_")[2]) if row else None


def in_unit(name: str, reading: int | None) -> float | None:
    """A fault's reading, from the board's number to `unit_of(name)`."""
    return reading / 10 if reading is not None and unit_of(name) == "°C" else reading


def evidence(name: str, cell: int | None, value: float | None, limit: float | None) -> str:
    """What was seen, such as "cell 2 at 4301 mV, limit 4250 mV". It may be empty."""
    reading, unit = _ROWS[name].reading if name in _ROWS else "", unit_of(name)
    if name == "open_tap":
        return f"above cell {cell}" if cell else ""
    if unit:
        seen = [f"cell {cell}" if cell else "", "" if value is None else f"{value} {unit}"]
        parts = [" at ".join(filter(None, seen)), f"limit {limit} {unit}" if limit or unit == "°C" else ""]
        return ", ".join(filter(None, parts[: 1 if limit is None else 2]))
    if not value:
        return ""
    if reading in _CODES:
        return name_at(_CODES[reading], int(value)).replace("_", " ")
    return {"bad_register": f"register 0x{int(value):02X}", "bad_thermistor": f"TS{value}"}.get(reading, "")


def sentence(name: str, cell: int | None, value: float | None, limit: float | None) -> str:
    meaning = FAULT_HELP[name].meaning if name in FAULT_HELP else "A fault that this tool does not know"
    seen = evidence(name, cell, value, limit)
    return f"{meaning} ({seen})." if seen else f"{meaning}."


def describe(
    index: int,
    latched: int = 0,
    cell: int | None = None,
    value: int | None = None,
    limit: int | None = None,
    release: int | None = None,
) -> FaultDetail:
    """A fault from the fields of the board's `fault` message."""
    name = name_at(FAULT_NAMES, index)
    row, unit = _ROWS.get(name), unit_of(name)
    seen, trip_level, release_level = (in_unit(name, number) for number in (value, limit, release))
    remedy = FAULT_HELP[name].remedy if name in FAULT_HELP else "Update this tool"
    if row and release not in (None, limit) and unit in ("mV", "°C"):
        remedy += f"; it clears {'below' if row.side == faults.ABOVE else 'above'} {release_level} {unit}"
    if latched:
        remedy += ". It is latched: `ubms reset-faults` clears it once the cause is gone"
    return FaultDetail(
        name=name,
        latched=bool(latched),
        cell=cell or None,
        value=seen,
        limit=trip_level if unit else None,
        release=release_level if unit else None,
        unit=unit,
        blocks=[what for what, bit in _BLOCKED.items() if row and row.blocks & bit],
        text=sentence(name, cell, seen, trip_level),
        remedy=remedy + ".",
    )
