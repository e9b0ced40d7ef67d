"""A status as it appears on the terminal."""

from collections.abc import Iterable, Iterator

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from ubms_host.status import Status
from ubms_host.wording import (
    CHARGER_TEXT,
    UNKNOWN,
    WARNING_TEXT,
    cell_balancing,
    duration,
    flyback_activity,
    on_off,
    quantity,
    time_left,
    volts,
)

_MODE_STYLES = {"fault": "bold red", "unconfigured": "bold yellow", "limited": "bold yellow"}
_Row = tuple[str, str | Text]


def render(status: Status, details: bool) -> RenderableType:
    parts = [_facts(_now(status))]
    if status.cells_mv:
        parts += [Text(), _cells(status)]
    if details:
        parts += [Text(), _facts(_details(status))]
    return Group(*parts)


def one_line(status: Status) -> str:
    cells = " ".join("?" if cell_mv is None else str(cell_mv) for cell_mv in status.cells_mv)
    parts = (
        quantity(status.soc_pct, "%", "5.1f"),
        quantity(status.current_ma, "mA", "6"),
        f"{cells} mV",
        quantity(status.temperature_c, "°C"),
        status.mode,
        f"charger {status.charger}",
        *_flyback_in_brief(status),
        *status.faults,
    )
    return "  ".join(parts)


def _flyback_in_brief(status: Status) -> Iterator[str]:
    if (flyback := status.flyback) and flyback.cell:
        moved_mah = (flyback.filled_mah or 0) + (flyback.drained_mah or 0)
        yield f"{flyback_activity(status)} ({moved_mah} mAh moved)"


def _facts(rows: Iterable[_Row]) -> RenderableType:
    table = Table.grid(padding=(0, 1))
    table.add_column(style="bold", min_width=13, no_wrap=True)
    table.add_column(overflow="fold")
    for row in rows:
        table.add_row(*row)
    return table


def _join(*parts: object) -> str:
    return ", ".join(str(part) for part in parts if part)


def _now(status: Status) -> Iterator[_Row]:
    yield "Mode", Text.assemble((status.mode, _MODE_STYLES.get(status.mode, "")), f": {status.reason_text}")
    for fault in status.fault_details:
        yield "Fault", Text.assemble((fault.name, "bold red"), f": {fault.text}\n{fault.remedy}")
    for warning in status.warnings:
        yield "Warning", Text(WARNING_TEXT.get(warning, warning), "yellow")
    left = status.remaining_mah is not None and f"{status.remaining_mah} mAh left"
    yield "Charge", _join(quantity(status.soc_pct, "%"), left, time_left(status))
    spread = status.spread_mv is not None and f"cells within {status.spread_mv} mV"
    yield "Voltage", _join(volts(status.pack_mv), spread)
    yield "Current", _current(status)
    yield (
        "Temperature",
        _join(
            quantity(status.temperature_c, "°C"), status.heater and "heater on", status.cooler and "cooler on"
        ),
    )
    adapter = status.adapter_mv is not None and f"adapter at {volts(status.adapter_mv)}"
    yield "Charger", _join(CHARGER_TEXT.get(status.charger, status.charger), adapter)
    if flyback := status.flyback:
        now = flyback_activity(status) or "idle"
        if flyback.current_ma:
            now += f" at {abs(flyback.current_ma)} mA"
        yield "Flyback", f"{now}; moved {flyback.filled_mah} mAh into cells and {flyback.drained_mah} mAh out"
    yield (
        "FETs",
        _join(
            _fet("charge", status.charge_fet, status.charge_switch),
            _fet("discharge", status.discharge_fet, status.discharge_switch),
        ),
    )
    yield (
        "Allowed now",
        _join(
            f"{quantity(status.charge_limit_ma, 'mA')} in",
            f"{quantity(status.discharge_limit_ma, 'mA')} out",
            status.discharge_limit_ma and status.peak_left_s and f"{status.peak_left_s} s of peak left",
        ),
    )


def _current(status: Status) -> str:
    if not status.current_ma:
        return quantity(status.current_ma, "mA")
    direction = "in" if status.current_ma > 0 else "out"
    power = status.power_w and f"{abs(status.power_w):.1f} W {direction}"
    return _join(f"{status.current_ma:+} mA", power)


def _fet(path: str, on: bool | None, allowed: bool) -> str:
    return f"{path} {on_off(on)}" + ("" if allowed else " (switched off)")


def _cells(status: Status) -> RenderableType:
    def charge(soc_pct: float | None, sigma_pct: float | None) -> str:
        if soc_pct is None:
            return UNKNOWN
        return f"{soc_pct} %" if sigma_pct is None else f"{soc_pct} ± {sigma_pct} %"

    numbers = range(1, len(status.cells_mv) + 1)
    columns = {
        "Cell": list(map(str, numbers)),
        "Voltage": [quantity(cell_mv, "mV") for cell_mv in status.cells_mv],
        "Charge": list(map(charge, status.cell_soc_pct, status.cell_soc_sigma_pct)),
        "Resistance": [quantity(resistance, "mΩ") for resistance in status.resistance_mohm],
        "Capacity": [quantity(capacity, "mAh") for capacity in status.cell_capacity_mah],
        "Balancing": [cell_balancing(status, number) or "no" for number in numbers],
    }
    table = Table(box=None, pad_edge=False)
    for title in columns:
        table.add_column(title, justify="right")
    for row in zip(*columns.values(), strict=True):
        table.add_row(*row)
    return table


def _details(status: Status) -> Iterator[_Row]:
    trips, totals, extremes = status.trip_levels, status.totals, status.extremes
    deep, checks = status.deep_discharges, status.diagnostics
    capacity = status.capacity_mah and f"{status.capacity_mah} of {status.design_capacity_mah} mAh"
    cycles = status.cycles is not None and f"{status.cycles} cycles"
    yield "Health", _join(quantity(status.health_pct, "%"), capacity, cycles)
    if trips.ov_trip_mv:
        yield (
            "Trips",
            f"under {trips.uv_trip_mv} or over {trips.ov_trip_mv} mV, "
            f"overcurrent {quantity(trips.overcurrent_ma, 'mA')}, "
            f"short circuit {quantity(trips.short_circuit_ma, 'mA')}",
        )
    if totals.charged_mah is not None:
        yield (
            "Lifetime",
            f"{totals.charged_mah} mAh ({quantity(totals.charged_wh, 'Wh', '.1f')}) in, "
            f"{totals.discharged_mah} mAh ({quantity(totals.discharged_wh, 'Wh', '.1f')}) out",
        )
    if seen := _join(
        extremes.max_cell_mv is not None and f"{extremes.min_cell_mv} to {extremes.max_cell_mv} mV",
        extremes.max_c is not None and f"{extremes.min_c} to {extremes.max_c} °C",
        extremes.peak_charge_ma and f"{extremes.peak_charge_ma} mA in",
        extremes.peak_discharge_ma and f"{extremes.peak_discharge_ma} mA out",
    ):
        yield "Extremes", seen
    if deep.under_50 is not None:
        yield (
            "Discharges",
            f"{deep.under_50} under 50 %, {deep.under_20} under 20 %, "
            f"{deep.under_10} under 10 %, {deep.to_0} to empty",
        )
    since = f"up {duration(status.uptime_s)} (reset: {status.reset_cause.replace('_', ' ')})"
    yield "Board", _join(status.board, f"firmware {status.version}", since)
    yield (
        "Errors",
        f"{quantity(checks.bus_errors, '')} on I2C, {quantity(checks.frame_errors, '')} on the UART",
    )
