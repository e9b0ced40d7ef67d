"""The small parts that the pages are made of."""

from collections.abc import Callable, Mapping

from PySide6.QtCore import Qt
from PySide6.QtGui import QWheelEvent
from PySide6.QtWidgets import (
    QBoxLayout,
    QComboBox,
    QFrame,
    QGridLayout,
    QHBoxLayout,
    QLabel,
    QLayout,
    QPushButton,
    QScrollArea,
    QVBoxLayout,
    QWidget,
)

GAP_PX = 10
STRETCH = None

_Item = QWidget | QLayout | None


def label(text: str = "", role: str = "", wrap: bool = False) -> QLabel:
    """Shows its text as it is: a port's or a file's name is never markup."""
    widget = QLabel(text)
    widget.setTextFormat(Qt.TextFormat.PlainText)
    widget.setProperty("role", role)
    widget.setWordWrap(wrap)
    return widget


def button(text: str, action: Callable[[], object], role: str = "") -> QPushButton:
    widget = QPushButton(text)
    widget.setProperty("role", role)
    widget.setAutoDefault(True)  # Enter presses it, as Space does
    widget.clicked.connect(lambda: action())
    return widget


def set_tone(widget: QWidget, tone: str) -> None:
    """`tone` is "accent", "good", "warning", "danger" or empty. It only ever adds to what the words say."""
    if (widget.property("tone") or "") != tone:
        widget.setProperty("tone", tone)
        widget.style().unpolish(widget)
        widget.style().polish(widget)


def fill(box: QBoxLayout, *items: _Item, gap_px: int = GAP_PX) -> QBoxLayout:
    box.setContentsMargins(0, 0, 0, 0)
    box.setSpacing(gap_px)
    for item in items:
        if item is STRETCH:
            box.addStretch(1)
        elif isinstance(item, QLayout):
            box.addLayout(item)
        elif item:
            box.addWidget(item)
    return box


def row(*items: _Item, gap_px: int = GAP_PX) -> QBoxLayout:
    return fill(QHBoxLayout(), *items, gap_px=gap_px)


def column(*items: _Item, gap_px: int = GAP_PX) -> QBoxLayout:
    return fill(QVBoxLayout(), *items, gap_px=gap_px)


def holding(layout: QLayout) -> QWidget:
    widget = QWidget()
    widget.setLayout(layout)
    return widget


class Scrolled(QScrollArea):
    def __init__(self, layout: QLayout) -> None:
        super().__init__()
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setWidgetResizable(True)
        self.setWidget(holding(layout))


class Card(QFrame):
    def __init__(self, *items: _Item, title: str = "", gap_px: int = 6) -> None:
        super().__init__()
        self.setProperty("role", "card")
        heading = [label(title, "caption")] if title else []
        self.box = fill(QVBoxLayout(self), *heading, *items, gap_px=gap_px)
        self.box.setContentsMargins(14, 10, 14, 10)


class Facts(Card):
    """Named values, a line each."""

    def __init__(self, title: str) -> None:
        self._grid = QGridLayout()
        super().__init__(self._grid, STRETCH, title=title)
        self._grid.setVerticalSpacing(4)
        self.values: dict[str, QLabel] = {}

    def show_values(self, values: Mapping[str, str]) -> None:
        for name, text in values.items():
            if name not in self.values:
                line = len(self.values)
                self.values[name] = label()
                self._grid.addWidget(label(name, "muted"), line, 0)
                self._grid.addWidget(self.values[name], line, 1, Qt.AlignmentFlag.AlignRight)
            self.values[name].setText(text)


class Choice(QComboBox):
    def __init__(self, name: str, items: Mapping[str, object]) -> None:
        super().__init__()
        self.setAccessibleName(name)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setMaxVisibleItems(16)
        for text, value in items.items():
            self.addItem(text, value)

    def choose(self, value: object) -> None:
        self.setCurrentIndex(self.findData(value))

    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()  # scrolling past a setting must not change it
