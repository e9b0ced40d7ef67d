"""The simulated pack: the real firmware on the twin, and controls for the world around it."""

from collections.abc import Callable
from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox, QSlider, QWidget

from ubms.storage.settings import CHEMISTRIES, preset_values
from ubms_host import Snapshot, UbmsError
from ubms_host.gui.port_chooser import SIMULATED
from ubms_host.gui.session import Session
from ubms_host.gui.widgets import STRETCH, Card, Choice, label, row
from ubms_host.gui.words import amps
from ubms_host.settings import ROWS
from ubms_host.sim import Server

_ADAPTER_V = 24
_BUCK_CELLS = 5  # the most that the board's own charger fills from that; more get an outside charger
_OUTSIDE_CHARGER_A = 1.25
_SPEEDS = {"Real time": 1, "10 × as fast": 10, "60 × as fast": 60, "600 × as fast": 600}
_NO_TROUBLE = {"force_mv": 0, "ntc": "ok", "open_tap": 0, "uart": "ok"}
_TROUBLES = {
    "No trouble": None,
    "Cell 2 overcharged": "overcharged",
    "Broken sense wire": "open_tap",
    "Broken thermistor": "ntc",
    "Serial cable pulled": "uart",
}
_UNEVENNESS = (0.2, -0.7, 1.0, -0.3, 0.6, -1.0, 0.0, 0.8, -0.5, 0.4, -0.9, 0.1, 0.7, -0.2, -0.6)  # by cell


def scenario_for(cells: int, chemistry: str) -> dict[str, Any]:
    """Cells that differ a little, as real ones do."""
    shares = _UNEVENNESS[:cells]
    pack = {
        "cells": cells,
        "model": chemistry,
        "soc_pct": [62 + 2.5 * share for share in shares],
        "capacity_mah": [2500 - 50 * share for share in shares],
        "resistance_mohm": [60 + 6 * share for share in shares],
    }
    return {"pack": pack, "settings": {"preset": chemistry, "capacity_mah": 2500, "history_interval_s": 10}}


class Dial(QWidget):
    """A slider between its name and its value."""

    def __init__(self, name: str, low: int, high: int, text_of: Callable[[int], str]) -> None:
        super().__init__()
        self.slider = QSlider(Qt.Orientation.Horizontal)
        self.slider.setRange(low, high)
        self.slider.setAccessibleName(name)
        value = label(text_of(self.slider.value()), "strong")
        value.setMinimumWidth(self.fontMetrics().horizontalAdvance("−00 °C") + 10)
        self.slider.valueChanged.connect(lambda number: value.setText(text_of(number)))
        self.setLayout(row(label(name), self.slider, value))


class SimulatorPanel(Card):
    """`if_saved` runs an action once the user agrees to lose any unsaved settings."""

    def __init__(self, session: Session, if_saved: Callable[[Callable[[], object]], None]) -> None:
        self._session, self._if_saved = session, if_saved
        self.server: Server | None = None
        self._started: list[Server] = []  # touched only by the session's worker
        self._starts = 0
        self._pack = (4, CHEMISTRIES[0])
        counts = range(ROWS["cells"].low, ROWS["cells"].high + 1)
        self.cells = Choice("Simulated cells", {f"{count} cells": count for count in counts})
        self.chemistry = Choice("Simulated chemistry", {name.upper(): name for name in CHEMISTRIES})
        self.speed = Choice("Simulation speed", _SPEEDS)
        self.trouble = Choice("Simulated trouble", _TROUBLES)
        self.adapter = QCheckBox()
        self.load = Dial("Load", 0, 60, lambda tenths: amps(100 * tenths, ".1f"))
        self.temperature = Dial("Temperature", -30, 70, lambda degrees: f"{degrees} °C".replace("-", "−"))
        self._runtime = label(role="muted")
        choices = (self.cells, self.chemistry, self.speed, self.trouble)
        super().__init__(
            row(label(SIMULATED, "caption"), self._runtime, STRETCH, *choices),
            row(self.adapter, self.load, self.temperature, gap_px=28),
        )
        self._show_pack()
        for choice in (self.cells, self.chemistry):
            choice.activated.connect(self._change_pack)
        self.speed.activated.connect(self._set_speed)
        self.trouble.activated.connect(self._set_trouble)
        self.adapter.clicked.connect(self._set_currents)
        self.load.slider.valueChanged.connect(self._set_currents)
        self.temperature.slider.valueChanged.connect(self._set_temperature)
        session.updated.connect(self._notice_end)
        self.hide()

    def start(self) -> None:
        self.stop()
        self.adapter.setChecked(False)
        self.load.slider.setValue(0)
        self.temperature.slider.setValue(25)
        self.trouble.choose(None)
        self._show_pack()
        self.show()
        self._session.open(SIMULATED)
        scenario, start = scenario_for(*self._pack), self._starts

        def launch() -> Server:
            self._started.append(Server(scenario))
            return self._started[-1]

        def connect(server: Server) -> None:
            if start == self._starts:
                self.server = server
                cpython = server.runtime == "cpython"
                self._runtime.setText(
                    f"on {'CPython, for want of MicroPython' if cpython else 'MicroPython'}"
                )
                self._session.open(SIMULATED, server.port)
                for catch_up in (
                    self._set_speed,
                    self._set_currents,
                    self._set_temperature,
                    self._set_trouble,
                ):
                    catch_up()

        def fail(error: Exception) -> None:
            if start == self._starts:
                self._give_up(error)

        self._session.in_background(launch, connect, fail)

    def stop(self) -> None:
        self._starts += 1
        self.server = None
        self._session.in_background(self._close_servers)
        self.hide()

    def _close_servers(self) -> None:
        while self._started:
            self._started.pop().close()

    def _notice_end(self, snapshot: Snapshot) -> None:
        if snapshot.stale and self.server and self.server.error:
            self._give_up(UbmsError(f"The simulation has ended. {self.server.error}"))

    def _give_up(self, error: Exception) -> None:
        self.stop()
        self._session.open(None)
        self._session.complain(error)

    def _show_pack(self) -> None:
        self.cells.choose(self._pack[0])
        self.chemistry.choose(self._pack[1])
        own = self._pack[0] <= _BUCK_CELLS
        self.adapter.setText(f"{_ADAPTER_V} V adapter" if own else f"{_OUTSIDE_CHARGER_A} A outside charger")

    def _change_pack(self) -> None:
        def restart() -> None:
            focused = self.focusWidget()
            self._pack = wanted
            self.start()
            if focused:
                focused.setFocus()

        wanted = (self.cells.currentData(), self.chemistry.currentData())
        self._show_pack()  # in case the user thinks better of it
        if wanted != self._pack:
            self._if_saved(restart)

    def _apply(self, **event: object) -> None:
        if self.server:
            self.server.apply(**event)

    @property
    def _preset(self) -> dict[str, int]:
        return preset_values(CHEMISTRIES.index(self._pack[1]))

    def _set_speed(self) -> None:
        if self.server:
            self.server.speed = self.speed.currentData()

    def _set_currents(self) -> None:
        cells, load_a, plugged_in = self._pack[0], self.load.slider.value() / 10, self.adapter.isChecked()
        if cells <= _BUCK_CELLS:
            self._apply(adapter_v=_ADAPTER_V * plugged_in, load_a=load_a)
        else:
            full_v = cells * self._preset["charge_mv"] / 1000
            self._apply(load_a=load_a - _OUTSIDE_CHARGER_A * plugged_in, load_max_v=full_v)

    def _set_temperature(self) -> None:
        self._apply(temperature_c=self.temperature.slider.value())

    def _set_trouble(self) -> None:
        overcharged_mv = [0, self._preset["ov_trip_mv"] + 60] + [0] * (self._pack[0] - 2)
        events: dict[str, dict[str, object]] = {
            "overcharged": {"force_mv": overcharged_mv},
            "open_tap": {"open_tap": 2},
            "ntc": {"ntc": "open"},
            "uart": {"uart": "unplugged"},
        }
        self._apply(**_NO_TROUBLE | events.get(self.trouble.currentData(), {}))
