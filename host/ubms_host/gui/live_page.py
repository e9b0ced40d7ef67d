"""The readings since connecting, as plots."""

from pathlib import Path

from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QCheckBox, QWidget

from ubms_host import Snapshot
from ubms_host.gui import dialogs
from ubms_host.gui.plots import Panel, PlotStack
from ubms_host.gui.samples import CELL_COLUMNS, Samples, write_csv
from ubms_host.gui.session import Session
from ubms_host.gui.widgets import STRETCH, Choice, button, column, row
from ubms_host.wording import counted

_PANELS = (
    Panel("Cells", "V", 1e-3, 3, 0.02, {name: str(n) for n, name in enumerate(CELL_COLUMNS, 1)}, height=4),
    Panel("Current", "A", 1e-3, 3, 0.2, {"current_ma": ""}),
    Panel("Charge", "%", 1, 1, 2, {"soc_pct": ""}),
    Panel("Temp.", "°C", 1, 1, 2, {"temperature_c": ""}),
)
_SPANS_S = {"Last minute": 60, "Last 10 minutes": 600, "Last hour": 3600, "Last 6 hours": 21_600}
_SPANS_S |= {"Last 24 hours": 86_400}
_SHORTEST_S = 30


class LivePage(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.samples = Samples()
        self.span = Choice("Time shown", _SPANS_S)
        self.span.choose(600)
        self.follow = QCheckBox("Follow the newest reading")
        self.follow.setChecked(True)
        self.plots = PlotStack("Live plots", _PANELS)
        export = button("Export CSV…", self.export)
        self.setLayout(column(row(self.span, self.follow, STRETCH, export), self.plots))
        self.span.activated.connect(self._go_to_newest)
        self.follow.clicked.connect(self._draw)
        self.plots.reset.connect(self._go_to_newest)
        self.plots.moved.connect(lambda: self.follow.setChecked(False))
        session.opened.connect(self._forget)
        session.updated.connect(self._add)

    def _forget(self) -> None:
        self.samples.clear()
        self._go_to_newest()

    def _add(self, snapshot: Snapshot) -> None:
        if snapshot.status and snapshot.time and not snapshot.stale:
            self.samples.add(snapshot.status, snapshot.time.timestamp())
            self._draw()

    def _go_to_newest(self) -> None:
        self.follow.setChecked(True)
        self._draw()

    def showEvent(self, _: QShowEvent) -> None:
        self._draw()

    def _draw(self) -> None:
        if not self.isVisible():
            return
        times_s, span_s = self.samples.times_s, None
        if self.follow.isChecked() and len(times_s):
            start_s = max(times_s[0], times_s[-1] - self.span.currentData())
            span_s = (float(start_s), float(max(times_s[-1], start_s + _SHORTEST_S)))
        self.plots.show_data(times_s, self.samples.columns(), span_s)

    def export(self) -> None:
        dialogs.choose_file(self, "Export the live readings", "live.csv", self._export_to)

    def _export_to(self, path: Path) -> None:
        times_s = self.samples.times_s.copy()
        columns = {name: values.copy() for name, values in self.samples.columns().items()}
        self._session.in_background(
            lambda: write_csv(path, times_s, columns),
            lambda rows: self._session.say(f"Exported {counted(rows, 'reading')} to {path}."),
        )
