"""The pack at a glance, and its switches."""

from typing import Literal

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox, QProgressBar, QSizePolicy

from ubms_host import Snapshot, Status
from ubms_host.gui import dialogs
from ubms_host.gui.alerts import reset_faults
from ubms_host.gui.cell_bars import CellBars
from ubms_host.gui.session import Session
from ubms_host.gui.widgets import STRETCH, Card, Facts, Scrolled, button, column, label, row, set_tone
from ubms_host.gui.words import amps, capital
from ubms_host.wording import CHARGER_TEXT, UNKNOWN, duration, on_off, quantity, volts

_MODE_TONES = {"normal": "good", "limited": "warning", "unconfigured": "warning", "fault": "danger"}
_TEMPERATURE_FAULTS = {"_hot": "Too hot", "_cold": "Too cold", "thermistor": "Thermistor fault"}


class Tile(Card):
    def __init__(self, title: str) -> None:
        self.figure, self.detail = label(role="figure"), label(role="muted", wrap=True)
        super().__init__(self.figure, self.detail, STRETCH, title=title, gap_px=2)
        # Equal widths, whatever they show, so that nothing jumps.
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.setMinimumWidth(self.fontMetrics().horizontalAdvance("0") * 22)

    def show_value(self, figure: str, detail: str, tone: str = "") -> None:
        self.figure.setText(capital(figure))
        self.detail.setText(capital(detail))
        set_tone(self.figure, tone)


class Switch(QCheckBox):
    """Shows the board's state, never the wish: a click only asks for the other one."""

    def __init__(self, text: str, path: Literal["charge", "discharge"], session: Session) -> None:
        super().__init__(text)
        self._path, self._session = path, session
        self.fet = label(role="muted")

    def nextCheckState(self) -> None:
        if self._path == "discharge" and self.isChecked():
            consequence = "Whatever the pack supplies loses its power."
            dialogs.ask(self, "Switch the output off?", consequence, {"Switch off": lambda: self._set(False)})
        else:
            self._set(not self.isChecked())

    def _set(self, on: bool) -> None:
        success = f"The {self._path} switch is {on_off(on)}."
        self._session.command(lambda battery: battery.switch(self._path, on), success)

    def show_state(self, allowed: bool, fet_on: bool | None) -> None:
        self.setChecked(allowed)
        self.fet.setText(f"FET {on_off(fet_on)}")


class Overview(Scrolled):
    def __init__(self, session: Session) -> None:
        self.tiles = {
            title: Tile(title) for title in ("Mode", "Charge", "Time left", "Current", "Temperature")
        }
        self._gauge = QProgressBar(maximum=1000, textVisible=False)
        self._gauge.setAccessibleName("Charge")
        self.tiles["Charge"].box.insertWidget(3, self._gauge)
        self.tiles["Charge"].box.insertSpacing(3, 3)
        self.bars = CellBars()
        self.pack, self.health, self.discharges = Facts("Pack"), Facts("Health"), Facts("Discharges")
        self.charge_switch = Switch("Allow charging", "charge", session)
        self.discharge_switch = Switch("Allow discharging", "discharge", session)
        switches = Card(
            *(row(switch, STRETCH, switch.fet) for switch in (self.charge_switch, self.discharge_switch)),
            button("Reset faults", lambda: reset_faults(session)),
            STRETCH,
            title="Control",
            gap_px=2,
        )
        cards = row(self.pack, self.health, self.discharges, switches)
        for place, share in enumerate((5, 5, 4, 5)):
            cards.setStretch(place, share)
        tiles = row(*self.tiles.values())
        for place in range(tiles.count()):
            tiles.setStretch(place, 1)
        page = column(tiles, Card(self.bars), cards)
        page.setStretch(1, 1)
        super().__init__(page)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        session.updated.connect(self._show)

    def _show(self, snapshot: Snapshot) -> None:
        content = self.widget()
        assert content
        content.setEnabled(not snapshot.stale)
        if status := snapshot.status:
            self._show_tiles(status)
            self._show_facts(status)
            self.bars.show_status(status)
            self.charge_switch.show_state(status.charge_switch, status.charge_fet)
            self.discharge_switch.show_state(status.discharge_switch, status.discharge_fet)

    def _show_tiles(self, status: Status) -> None:
        mode = "not set up" if status.mode == "unconfigured" else status.mode
        reason = status.reason_text.partition(";")[0] if status.mode == "unconfigured" else status.reason_text
        self.tiles["Mode"].show_value(mode, reason, _MODE_TONES.get(status.mode, ""))
        low = "low_charge" in status.warnings
        left = "" if status.remaining_mah is None else f"{status.remaining_mah} mAh left"
        self.tiles["Charge"].show_value(quantity(status.soc_pct, "%", ".0f"), left, "warning" if low else "")
        self._gauge.setValue(round(10 * (status.soc_pct or 0)))
        set_tone(self._gauge, "warning" if low else "good")
        self.tiles["Time left"].show_value(*_time_left(status))
        self.tiles["Current"].show_value(*_current(status))
        self.tiles["Temperature"].show_value(*_temperature(status))

    def _show_facts(self, status: Status) -> None:
        charger = CHARGER_TEXT.get(status.charger, status.charger)
        self.pack.show_values(
            {
                "Voltage": volts(status.pack_mv),
                "Cell spread": quantity(status.spread_mv, "mV"),
                "Adapter": volts(status.adapter_mv),
                "Charger": "precharge" if status.charger == "precharge" else charger,
            }
        )
        self.health.show_values(
            {
                "Health": quantity(status.health_pct, "%", ".0f"),
                "Capacity": quantity(status.capacity_mah, "mAh"),
                "Design capacity": quantity(status.design_capacity_mah, "mAh"),
                "Cycles": quantity(status.cycles, ""),
            }
        )
        deep = status.deep_discharges
        self.discharges.show_values(
            {
                "Under 50 %": quantity(deep.under_50, ""),
                "Under 20 %": quantity(deep.under_20, ""),
                "Under 10 %": quantity(deep.under_10, ""),
                "To empty": quantity(deep.to_0, ""),
            }
        )


def _time_left(status: Status) -> tuple[str, str]:
    if status.time_to_full_s is not None:
        return duration(status.time_to_full_s), "until full"
    if status.time_to_empty_s is not None:
        return duration(status.time_to_empty_s), "until empty"
    return "–", "fully charged" if status.charger == "done" else "no estimate"


def _current(status: Status) -> tuple[str, str]:
    if status.current_ma is None:
        return UNKNOWN, ""
    if abs(status.current_ma) < 5:  # which rounds to no current at all
        return amps(0), "at rest"
    way = "into the pack" if status.current_ma > 0 else "out of the pack"
    power = f"{abs(status.power_w):.1f} W " if status.power_w else ""
    return amps(status.current_ma, "+.2f"), power + way


def _temperature(status: Status) -> tuple[str, str, str]:
    faults = [
        text for end, text in _TEMPERATURE_FAULTS.items() if any(f.endswith(end) for f in status.faults)
    ]
    near = ["near its limit"] if status.reason in ("hot", "cold") else []
    running = [f"{name} on" for name in ("heater", "cooler") if getattr(status, name)]
    figure = quantity(status.temperature_c, "°C", ".1f").replace("-", "−")
    return figure, ", ".join(faults + near + running), "danger" if faults else "warning" if near else ""
