"""The event log, as a table with the newest on top."""

from PySide6.QtCore import QSortFilterProxyModel, Qt, QTimer
from PySide6.QtGui import QKeyEvent, QKeySequence, QStandardItem, QStandardItemModel
from PySide6.QtWidgets import QApplication, QHeaderView, QLineEdit, QTableView

from ubms_host import Battery, Event, Snapshot
from ubms_host.gui.log_page import LogPage
from ubms_host.gui.session import Session
from ubms_host.gui.widgets import Card
from ubms_host.gui.words import title_of
from ubms_host.wording import duration, local_time

_HEADS = ("Time", "Kind", "Subject", "Cell", "What happened")
_KINDS = {"trip": "⚠ Trip", "release": "✓ Release"}
_ORDER = Qt.ItemDataRole.UserRole
_WRITTEN_AFTER_MS = 1500  # the board stores an event in its spare time


def _row(place: int, event: Event) -> list[QStandardItem]:
    time = local_time(event.time) if event.time else f"undated, {duration(event.pack_time_s)} of running"
    kind = _KINDS.get(event.kind, title_of(event.kind))
    subject = event.name if event.kind == "setting" else title_of(event.name)
    texts = (time, kind, subject, str(event.cell or ""), event.text)
    items = [QStandardItem(text) for text in texts]
    for item, order in zip(items, (place, kind, subject, event.cell or 0, event.text), strict=True):
        item.setData(order, _ORDER)
    return items


class _Table(QTableView):
    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.matches(QKeySequence.StandardKey.Copy):
            lines = sorted({index.row() for index in self.selectedIndexes()})
            cells = ([self.model().index(line, n).data() for n in range(len(_HEADS))] for line in lines)
            QApplication.clipboard().setText("\n".join(map("\t".join, cells)))
        else:
            super().keyPressEvent(event)


class EventsPage(LogPage):
    def __init__(self, session: Session) -> None:
        self.filter = QLineEdit(placeholderText="Filter", clearButtonEnabled=True)
        self.filter.setAccessibleName("Filter the events")
        self.filter.setFixedWidth(220)
        self.table = table = _Table()
        super().__init__(session, "event log", Event, Battery.events, Card(table), self.filter)
        self._model = QStandardItemModel(0, len(_HEADS), self)
        self._model.setHorizontalHeaderLabels(_HEADS)
        shown = QSortFilterProxyModel(self)
        shown.setSourceModel(self._model)
        shown.setSortRole(_ORDER)
        shown.setFilterKeyColumn(-1)
        shown.setFilterCaseSensitivity(Qt.CaseSensitivity.CaseInsensitive)
        self.filter.textChanged.connect(shown.setFilterFixedString)
        table.setAccessibleName("Events")
        table.setModel(shown)
        table.setShowGrid(False)
        table.setAlternatingRowColors(True)
        table.setTabKeyNavigation(False)
        table.setEditTriggers(QTableView.EditTrigger.NoEditTriggers)
        table.setSelectionBehavior(QTableView.SelectionBehavior.SelectRows)
        table.setSortingEnabled(True)
        table.sortByColumn(0, Qt.SortOrder.DescendingOrder)
        table.verticalHeader().hide()
        header = table.horizontalHeader()
        header.setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)
        header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        header.setStretchLastSection(True)
        self._faults: list[str] = []
        self._soon = QTimer(self, singleShot=True, interval=_WRITTEN_AFTER_MS)
        self._soon.timeout.connect(self.refresh)
        session.updated.connect(self._notice_faults)
        session.commanded.connect(self._soon.start)
        session.came_online.connect(self.refresh)

    def _notice_faults(self, snapshot: Snapshot) -> None:
        if snapshot.status and snapshot.status.faults != self._faults:
            self._faults = snapshot.status.faults
            self._soon.start()

    def show_records(self) -> str:
        self._model.setRowCount(0)
        for place, event in enumerate(self.records):
            self._model.appendRow(_row(place, event))
        return ""
