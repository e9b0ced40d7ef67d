"""What Home Assistant shows of a pack: one row an entity, from which its discovery and its state follow."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from ubms.control import states
from ubms_host.status import Status
from ubms_host.wording import flyback_activity

ON, OFF = "ON", "OFF"
_STATE_LIMIT_CHARS = 255  # Home Assistant drops a longer state

Value = float | str | None
Reader = Callable[[Status], Any]

_DIAGNOSTIC: dict[str, Any] = {"entity_category": "diagnostic"}
_ON_REQUEST: dict[str, Any] = _DIAGNOSTIC | {"enabled_by_default": False}
_LIFETIME = {"state_class": "total_increasing"}


@dataclass(frozen=True)
class Entity:
    platform: str
    key: str  # in the state's JSON, and in the entity's unique id
    name: str
    read: Callable[[Status], Value] | None  # a button has no state
    options: dict[str, Any] = field(default_factory=dict)  # discovery keys


def _number(
    key: str, name: str, device_class: str | None, unit: str | None, decimals: int, read: Reader, **more: Any
) -> Entity:
    options = {
        "device_class": device_class,
        "unit_of_measurement": unit,
        "state_class": "measurement",
        "suggested_display_precision": decimals,
    } | more
    return Entity("sensor", key, name, read, {key: item for key, item in options.items() if item is not None})


def _choice(key: str, name: str, choices: tuple[str, ...], **more: Any) -> Entity:
    def read(status: Status) -> str | None:
        # Newer firmware may know more states, and one that was not announced is an error to Home Assistant.
        return state if (state := getattr(status, key)) in choices else None

    return Entity("sensor", key, name, read, {"device_class": "enum", "options": list(choices)} | more)


def _flag(key: str, name: str, read: Reader, platform: str = "binary_sensor", **options: Any) -> Entity:
    def on_off(status: Status) -> str | None:
        return None if (state := read(status)) is None else ON if state else OFF

    return Entity(platform, key, name, on_off, options)


def _thousands(value: float | None) -> float | None:
    return None if value is None else round(value / 1000, 6)


def _minutes(time_s: int | None) -> int | None:
    return None if time_s is None else round(time_s / 60)


def _charging(status: Status) -> bool | None:
    # The reason names a fault or a limit when there is one, and the coulomb counter has an offset.
    if status.current_ma is None:
        return None
    return status.reason == "charging" or status.current_ma > max(20, (status.design_capacity_mah or 0) / 100)


def _balancing(status: Status) -> bool:
    return bool(status.balancing_cells or flyback_activity(status))


def _fault_text(status: Status) -> str:
    return " ".join(fault.text for fault in status.fault_details)[:_STATE_LIMIT_CHARS] or "No fault"


def _electric(key: str, name: str, read_milli: Reader, decimals: int = 2, **more: Any) -> Entity:
    device_class, unit = ("voltage", "V") if key.endswith("_v") else ("current", "A")
    return _number(key, name, device_class, unit, decimals, lambda s: _thousands(read_milli(s)), **more)


def _energy(key: str, name: str, read_wh: Reader) -> Entity:
    return _number(key, name, "energy", "kWh", 3, lambda s: _thousands(read_wh(s)), **_LIFETIME)


_PACK = (
    _number("soc_pct", "Charge", "battery", "%", 0, lambda s: s.soc_pct),
    _electric("pack_v", "Voltage", lambda s: s.pack_mv),
    _electric("current_a", "Current", lambda s: s.current_ma),
    _number("power_w", "Power", "power", "W", 1, lambda s: s.power_w and round(s.power_w, 2)),
    _number("temperature_c", "Temperature", "temperature", "°C", 1, lambda s: s.temperature_c),
    _energy("charged_kwh", "Energy charged", lambda s: s.totals.charged_wh),
    _energy("discharged_kwh", "Energy discharged", lambda s: s.totals.discharged_wh),
    _number("remaining_mah", "Remaining", None, "mAh", 0, lambda s: s.remaining_mah, icon="mdi:battery-70"),
    _number("to_full_min", "Time to full", "duration", "min", 0, lambda s: _minutes(s.time_to_full_s)),
    _number("to_empty_min", "Time to empty", "duration", "min", 0, lambda s: _minutes(s.time_to_empty_s)),
    _choice("mode", "Mode", states.MODES, icon="mdi:state-machine"),
    _choice("charger", "Charger", states.CHARGER_STATES, icon="mdi:power-plug-battery"),
    Entity("sensor", "fault_text", "Faults", _fault_text, {"icon": "mdi:alert-circle-outline"}),
    _flag("fault", "Fault", lambda s: s.faults, device_class="problem"),
    _flag("low_charge", "Low charge", lambda s: "low_charge" in s.warnings, device_class="battery"),
    _flag("charging", "Charging", _charging, device_class="battery_charging"),
    _flag("balancing", "Balancing", _balancing, device_class="running", **_DIAGNOSTIC),
    _flag("charge_fet", "Charge FET", lambda s: s.charge_fet, **_DIAGNOSTIC),
    _flag("discharge_fet", "Discharge FET", lambda s: s.discharge_fet, **_DIAGNOSTIC),
    _flag("heater", "Heater", lambda s: s.heater, device_class="running", **_ON_REQUEST),
    _flag("cooler", "Cooler", lambda s: s.cooler, device_class="running", **_ON_REQUEST),
    _electric("adapter_v", "Adapter voltage", lambda s: s.adapter_mv, 1, **_DIAGNOSTIC),
    _electric("charge_limit_a", "Charge limit", lambda s: s.charge_limit_ma, **_DIAGNOSTIC),
    _electric("discharge_limit_a", "Discharge limit", lambda s: s.discharge_limit_ma, **_DIAGNOSTIC),
    _number("spread_mv", "Cell spread", "voltage", "mV", 0, lambda s: s.spread_mv, **_DIAGNOSTIC),
    _number("health_pct", "Health", None, "%", 0, lambda s: s.health_pct, icon="mdi:heart", **_DIAGNOSTIC),
    _number("capacity_mah", "Capacity", None, "mAh", 0, lambda s: s.capacity_mah, **_DIAGNOSTIC),
    _number("cycles", "Cycles", None, None, 1, lambda s: s.cycles, **_LIFETIME, **_DIAGNOSTIC),
)

CONTROLS = (
    _flag("charge_switch", "Allow charging", lambda s: s.charge_switch, "switch"),
    _flag("discharge_switch", "Allow discharging", lambda s: s.discharge_switch, "switch"),
    Entity("button", "reset_faults", "Reset faults", None, {"icon": "mdi:restart-alert"}),
)


def _cell(index: int) -> Iterator[Entity]:
    key, name = f"cell{index + 1}", f"Cell {index + 1}"

    def item_of(values: str) -> Reader:
        return lambda status: next(iter(getattr(status, values)[index:]), None)

    yield _electric(f"{key}_v", f"{name} voltage", item_of("cells_mv"), 3, **_DIAGNOSTIC)
    for ending, what, unit, decimals, values in (
        ("soc_pct", "charge", "%", 0, "cell_soc_pct"),
        ("resistance_mohm", "resistance", "mΩ", 1, "resistance_mohm"),
        ("capacity_mah", "capacity", "mAh", 0, "cell_capacity_mah"),
    ):
        yield _number(
            f"{key}_{ending}", f"{name} {what}", None, unit, decimals, item_of(values), **_ON_REQUEST
        )


def entities_of(cell_count: int, allow_control: bool) -> list[Entity]:
    cells = [entity for index in range(cell_count) for entity in _cell(index)]
    return [*_PACK, *cells, *(CONTROLS if allow_control else ())]


def state_of(status: Status, entities: list[Entity]) -> dict[str, Value]:
    return {entity.key: entity.read(status) for entity in entities if entity.read}
