"""The list of ports, which also takes a typed URL and offers the simulated pack."""

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QComboBox

from ubms_host import list_ports
from ubms_host.gui.session import Session
from ubms_host.link.ports import PortInfo

SIMULATED = "Simulated pack"
_NOTE = "  ·  "  # between a port and what is known about it


class PortChooser(QComboBox):
    entered = Signal()

    def __init__(self, session: Session, last_port: str) -> None:
        super().__init__(editable=True, insertPolicy=QComboBox.InsertPolicy.NoInsert)
        self._session, self._last_port = session, last_port
        self.setAccessibleName("Port")
        self.setCompleter(None)  # type: ignore[arg-type]  # COM1 must not turn into COM10
        self.setFixedWidth(self.fontMetrics().horizontalAdvance("0") * 44)
        editor = self.lineEdit()
        assert editor
        editor.setPlaceholderText("A serial port, or socket://HOST:PORT")
        self._list([])
        self.setEditText(last_port)
        self.look_for_ports()

    @property
    def port(self) -> str:
        return self.currentText().partition(_NOTE)[0].strip()

    def look_for_ports(self) -> None:
        self._session.in_background(list_ports, self._list)

    def _list(self, ports: list[PortInfo]) -> None:
        items = []
        for found in ports:
            note = "USB console, only for flashing" if found.micropython_console else found.description
            items.append(found.port + (f"{_NOTE}{note}" if note else ""))
        if self._last_port and self._last_port not in [SIMULATED, *(found.port for found in ports)]:
            items.append(self._last_port)
        items.append(SIMULATED)
        if items != [self.itemText(index) for index in range(self.count())]:
            typed, was_open = self.currentText(), self.view().isVisible()
            self.clear()
            self.addItems(items)
            self.setCurrentIndex(self.findText(typed))
            self.setEditText(typed)
            if was_open:
                super().showPopup()  # at its new height

    def showPopup(self) -> None:
        self.look_for_ports()
        super().showPopup()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            self.entered.emit()
        else:
            super().keyPressEvent(event)
