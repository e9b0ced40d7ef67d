"""Quantities and states as people read them."""

from datetime import datetime

from ubms_host.status import Status

UNKNOWN = "unknown"

CHARGER_TEXT = {
    "precharge": "precharging a deeply discharged pack",
    "cc": "constant current",
    "cv": "constant voltage",
}
WARNING_TEXT = {
    "low_charge": "The charge is low.",
    "weak_adapter": "The adapter sags, so the charger has backed off.",
    "no_eeprom": "There is no EEPROM, so no history is kept.",
}


def quantity(value: float | None, unit: str, style: str = "") -> str:
    return UNKNOWN if value is None else f"{value:{style}} {unit}".rstrip()


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def flyback_activity(status: Status) -> str:
    """Such as "filling cell 2"; empty while no cell is served."""
    flyback = status.flyback
    return f"{flyback.direction}ing cell {flyback.cell}" if flyback and flyback.cell else ""


def cell_balancing(status: Status, number: int) -> str | None:
    """What is being done to a cell: "fill", "drain" or "bleed"."""
    if status.flyback and status.flyback.cell == number:
        return status.flyback.direction
    return "bleed" if number in status.balancing_cells else None


def volts(voltage_mv: int | None) -> str:
    return UNKNOWN if voltage_mv is None else f"{voltage_mv / 1000:.2f} V"


def on_off(state: bool | None) -> str:
    return UNKNOWN if state is None else "on" if state else "off"


def duration(time_s: float) -> str:
    """The two largest units, such as "3 h 5 min"."""
    minutes, seconds = divmod(round(time_s), 60)
    hours, minutes = divmod(minutes, 60)
    days, hours = divmod(hours, 24)
    if days or hours:
        return f"{days} d {hours} h" if days else f"{hours} h {minutes} min"
    return f"{minutes} min" if minutes else f"{seconds} s"


def local_time(time: datetime) -> str:
    """A form that spreadsheets also take for a date."""
    return f"{time:%Y-%m-%d %H:%M:%S}"


def time_left(status: Status) -> str:
    if status.time_to_full_s is not None:
        return f"full in {duration(status.time_to_full_s)}"
    return "" if status.time_to_empty_s is None else f"empty in {duration(status.time_to_empty_s)}"
