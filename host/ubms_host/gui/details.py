"""The rest of the status: limits in force, lifetime totals, extremes and the board itself."""

from PySide6.QtWidgets import QGridLayout

from ubms_host import Snapshot, Status
from ubms_host.gui.session import Session
from ubms_host.gui.widgets import GAP_PX, STRETCH, Facts, Scrolled, column
from ubms_host.gui.words import amps
from ubms_host.wording import duration, flyback_activity, quantity

_COLUMNS = 3


def _flyback(status: Status) -> dict[str, dict[str, str]]:
    if not status.flyback:
        return {}
    return {
        "Active balancer": {
            "Now": flyback_activity(status) or "idle",
            "Current into that cell": amps(status.flyback.current_ma if status.flyback.cell else 0),
            "Filled since the start": quantity(status.flyback.filled_mah, "mAh"),
            "Drained since the start": quantity(status.flyback.drained_mah, "mAh"),
        }
    }


def _sections(status: Status) -> dict[str, dict[str, str]]:
    trips, totals, extremes, checks = status.trip_levels, status.totals, status.extremes, status.diagnostics
    return {
        "Allowed now": {
            "Charging current": amps(status.charge_limit_ma),
            "Discharge current": amps(status.discharge_limit_ma),
            "Peak allowance": quantity(status.peak_left_s, "s"),
        },
        "Trip levels in force": {
            "Overvoltage": quantity(trips.ov_trip_mv, "mV"),
            "Undervoltage": quantity(trips.uv_trip_mv, "mV"),
            "Overcurrent": amps(trips.overcurrent_ma),
            "Short circuit": amps(trips.short_circuit_ma),
        },
        "Lifetime totals": {
            "Charge in": quantity(totals.charged_mah, "mAh"),
            "Charge out": quantity(totals.discharged_mah, "mAh"),
            "Energy in": quantity(totals.charged_wh, "Wh", ".1f"),
            "Energy out": quantity(totals.discharged_wh, "Wh", ".1f"),
        },
        "Lifetime extremes": {
            "Highest cell": quantity(extremes.max_cell_mv, "mV"),
            "Lowest cell": quantity(extremes.min_cell_mv, "mV"),
            "Hottest": quantity(extremes.max_c, "°C"),
            "Coldest": quantity(extremes.min_c, "°C"),
            "Peak current in": amps(extremes.peak_charge_ma),
            "Peak current out": amps(extremes.peak_discharge_ma),
        },
        "Board": {
            "Board": status.board,
            "Firmware": status.version,
            "Running for": duration(status.uptime_s),
            "Last reset": status.reset_cause.replace("_", " "),
        },
        "Diagnostics": {
            "I2C errors": quantity(checks.bus_errors, ""),
            "UART errors": quantity(checks.frame_errors, ""),
            "Longest pass": quantity(checks.worst_pass_ms, "ms"),
            "Current offset": quantity(status.current_offset_ma, "mA"),
        },
    } | _flyback(status)


class Details(Scrolled):
    def __init__(self, session: Session) -> None:
        self._grid = QGridLayout()
        self._grid.setSpacing(GAP_PX)
        super().__init__(column(self._grid, STRETCH))
        self.cards: dict[str, Facts] = {}
        session.updated.connect(self._show)

    def _show(self, snapshot: Snapshot) -> None:
        sections = _sections(snapshot.status) if snapshot.status else {}
        for title, values in sections.items():
            if title not in self.cards:
                line, place = divmod(len(self.cards), _COLUMNS)
                self.cards[title] = Facts(title)
                self._grid.addWidget(self.cards[title], line, place)
                self._grid.setColumnStretch(place, 1)
            self.cards[title].show_values(values)
        for title, card in self.cards.items():
            card.setVisible(title in sections)
            card.setEnabled(not snapshot.stale)
