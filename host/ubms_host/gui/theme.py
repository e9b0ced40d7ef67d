"""The light and the dark theme. Widgets name a `role` and a `tone`, and the style sheet does the rest."""

from dataclasses import asdict, dataclass
from pathlib import Path
from string import Template

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QFontInfo, QGuiApplication, QPalette
from PySide6.QtWidgets import QApplication

CHOICES = ("system", "light", "dark")
ICONS = Path(__file__).parent / "icons"


@dataclass(frozen=True)
class Colors:
    window: str
    card: str
    track: str  # the empty part of a bar, and what the pointer is over
    line: str
    text: str
    muted: str
    stale: str
    action: str  # under white text
    accent: str
    good: str
    warning: str
    danger: str
    accent_fill: str
    warning_fill: str
    danger_fill: str
    accent_wash: str
    warning_wash: str
    danger_wash: str
    series: tuple[str, ...]


LIGHT = Colors(
    window="#f2f4f7",
    card="#ffffff",
    track="#e9edf2",
    line="#d3d9e1",
    text="#18202b",
    muted="#566170",
    stale="#8b8f94",
    action="#1f66d1",
    accent="#1a5fc8",
    good="#13794a",
    warning="#8f5400",
    danger="#bd2323",
    accent_fill="#4185e8",
    warning_fill="#e79a1f",
    danger_fill="#dd4444",
    accent_wash="#e6effd",
    warning_wash="#fff3d9",
    danger_wash="#fdeaea",
    series=("#1a5fc8", "#b85400", "#13794a", "#9b3fb5", "#00778a", "#b8306b", "#6b6b00", "#566170"),
)
DARK = Colors(
    window="#12161c",
    card="#1c222b",
    track="#29313d",
    line="#394352",
    text="#e7ebf1",
    muted="#9ba6b5",
    stale="#73777d",
    action="#2a6fd8",
    accent="#6aa7ff",
    good="#4ccb8c",
    warning="#f2b84b",
    danger="#ff8078",
    accent_fill="#4a8df0",
    warning_fill="#e5a63a",
    danger_fill="#e85c55",
    accent_wash="#1a2a44",
    warning_wash="#372c14",
    danger_wash="#3d1d20",
    series=("#6aa7ff", "#ffa24d", "#4ccb8c", "#d394ea", "#4ccfe0", "#ff8ab8", "#d2d25a", "#9ba6b5"),
)

_STYLE = Template("""
QMenuBar, QFrame[role=bar] { background: $card; }
QFrame[role=bar] { border-bottom: 1px solid $line; }
QMenuBar::item:selected, QMenu::item:selected { background: $action; color: white; }
QMenu { background: $card; border: 1px solid $line; padding: 4px; }
QMenu::item { padding: 5px 18px; }
QFrame[role=card] { background: $card; border: 1px solid $line; border-radius: 10px; }
QFrame[role=banner] { background: $accent_wash; border: 1px solid $accent; border-radius: 10px; }
QFrame[role=banner][tone=warning] { background: $warning_wash; border-color: $warning; }
QFrame[role=banner][tone=danger] { background: $danger_wash; border-color: $danger; }
QFrame[role=banner]:disabled { background: $card; border-color: $line; }

QLabel[role=muted], QLabel[role=caption] { color: $muted; }
QLabel[role=caption], QLabel[role=strong] { font-weight: 600; }
QLabel#qt_msgbox_label { font-weight: 600; }
QLabel[role=figure] { font-size: ${figure_pt}pt; font-weight: 600; }
QLabel[tone=accent] { color: $accent; }
QLabel[tone=good] { color: $good; }
QLabel[tone=warning] { color: $warning; }
QLabel[tone=danger] { color: $danger; }
QLabel:disabled, QCheckBox:disabled { color: $stale; }

QPushButton, QComboBox, QLineEdit {
    background: $card; border: 1px solid $line; border-radius: 6px; padding: 5px 10px;
}
QPushButton:hover { background: $track; }
QPushButton:checked { background: $accent_wash; border-color: $accent; font-weight: 600; }
QPushButton[role=primary] { background: $action; border-color: $action; color: white; }
QPushButton[tone=danger] { color: $danger; }
QLineEdit[tone=accent], QComboBox[tone=accent] { background: $accent_wash; border-color: $accent; }
QLineEdit[tone=danger], QComboBox[tone=danger] { background: $danger_wash; border-color: $danger; }
QPushButton:focus, QComboBox:focus, QLineEdit:focus { border: 2px solid $accent; padding: 4px 9px; }
QPushButton[role=primary]:focus { border-color: $text; }
QPushButton:disabled, QComboBox:disabled, QLineEdit:disabled {
    background: $window; border-color: $line; color: $stale;
}
QPushButton, QCheckBox, QSlider, QTabBar { outline: none; }
QComboBox { combobox-popup: 0; }
QComboBox::drop-down { border: none; width: 22px; }
QComboBox::down-arrow { image: url("$icons/down.svg"); width: 11px; height: 11px; }
QCheckBox { border: 2px solid transparent; border-radius: 6px; padding: 2px; spacing: 7px; }
QCheckBox:focus, QSlider:focus, QGraphicsView:focus, QTableView:focus { border-color: $accent; }
QCheckBox::indicator { width: 15px; height: 15px; border: 1px solid $muted; border-radius: 4px; }
QCheckBox::indicator:checked { background: $action; border-color: $action; image: url("$icons/tick.svg"); }
QCheckBox::indicator:checked:disabled { background: $stale; border-color: $stale; }
QSlider { border: 2px solid transparent; border-radius: 6px; min-height: 20px; }
QSlider::groove { height: 4px; background: $line; border-radius: 2px; }
QSlider::handle { width: 14px; margin: -5px 0; background: $accent; border-radius: 7px; }
QSlider::handle:disabled { background: $stale; }
QProgressBar { background: $track; border: none; border-radius: 3px; max-height: 6px; }
QProgressBar::chunk { background: $accent; border-radius: 3px; }
QProgressBar[tone=good]::chunk { background: $good; }
QProgressBar[tone=warning]::chunk { background: $warning; }
QProgressBar::chunk:disabled { background: $stale; }

QTabBar::tab { color: $muted; padding: 9px 14px; border-bottom: 3px solid transparent; }
QTabBar::tab:hover { color: $text; }
QTabBar::tab:selected { color: $text; border-bottom-color: $accent; }
QTabBar::tab:selected:focus { background: $accent_wash; }
QTabBar::tab:disabled { color: $stale; border-bottom-color: transparent; }
QGraphicsView, QTableView { background: $card; border: 2px solid transparent; border-radius: 6px; }
QTableView::item { padding: 0 6px; }
QHeaderView { background: $card; }
QHeaderView::section {
    background: $card; color: $muted; font-weight: 600; padding: 6px 8px;
    border: none; border-bottom: 1px solid $line;
}
QScrollBar:vertical { background: transparent; width: 12px; }
QScrollBar:horizontal { background: transparent; height: 12px; }
QScrollBar::handle { background: $line; border-radius: 4px; margin: 2px; min-height: 30px; min-width: 8px; }
QScrollBar::add-line, QScrollBar::sub-line { width: 0; height: 0; }
QScrollBar::add-page, QScrollBar::sub-page { background: none; }
""")

_current = LIGHT


def colors() -> Colors:
    """For what paints itself."""
    return _current


def apply(choice: str) -> None:
    global _current
    app = QApplication.instance()
    assert isinstance(app, QApplication)
    system_is_dark = QGuiApplication.styleHints().colorScheme() == Qt.ColorScheme.Dark
    wanted = DARK if choice == "dark" or (choice == "system" and system_is_dark) else LIGHT
    if wanted is _current and app.styleSheet():
        return
    _current = wanted
    if not app.styleSheet():
        app.setStyle("Fusion")  # the one style that obeys a palette on every system
    app.setPalette(_palette(wanted))
    figure_pt = round(2 * QFontInfo(app.font()).pointSizeF())
    app.setStyleSheet(_STYLE.substitute(asdict(wanted), icons=ICONS.as_posix(), figure_pt=figure_pt))


def _palette(theme: Colors) -> QPalette:
    palette = QPalette(QColor(theme.card), QColor(theme.window))
    role = QPalette.ColorRole
    texts = (role.WindowText, role.Text, role.ButtonText, role.ToolTipText)
    for color, roles in (
        (theme.text, texts),
        (theme.card, (role.Base, role.ToolTipBase)),
        (theme.window, (role.AlternateBase,)),
        (theme.muted, (role.PlaceholderText,)),
        (theme.action, (role.Highlight,)),
        ("white", (role.HighlightedText,)),
    ):
        for each in roles:
            palette.setColor(each, QColor(color))
    for each in texts:
        palette.setColor(QPalette.ColorGroup.Disabled, each, QColor(theme.stale))
    return palette
