"""What the window shows until a board has answered."""

from collections.abc import Callable

from PySide6.QtCore import Qt
from PySide6.QtGui import QIcon
from PySide6.QtWidgets import QWidget

from ubms_host import Snapshot
from ubms_host.gui import theme
from ubms_host.gui.port_chooser import SIMULATED
from ubms_host.gui.session import Session
from ubms_host.gui.widgets import STRETCH, button, column, label, row
from ubms_host.gui.words import plain


class Welcome(QWidget):
    def __init__(self, session: Session, simulate: Callable[[], object]) -> None:
        super().__init__()
        self._session = session
        logo, self.headline, self.advice = (
            label(),
            label(role="figure", wrap=True),
            label(role="muted", wrap=True),
        )
        logo.setPixmap(QIcon(str(theme.ICONS / "ubms.svg")).pixmap(72))
        for widget in (logo, self.headline, self.advice):
            widget.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._simulate = button("Try a simulated pack", simulate, "primary")
        offer = row(STRETCH, self._simulate, STRETCH)
        self.setLayout(column(STRETCH, logo, self.headline, self.advice, offer, STRETCH, gap_px=16))
        session.updated.connect(self._show)

    def _show(self, snapshot: Snapshot) -> None:
        name = self._session.name
        if name is None:
            headline = "No battery is connected"
            advice = "Choose its port above, or run the real firmware on a simulated board."
        elif name == SIMULATED:
            headline, advice = "Starting the simulated pack…", ""
        else:
            headline = f"Looking for a board on {name}…"
            advice = "" if snapshot == Snapshot() else f"{plain(snapshot.problem)}\nStill trying."
        self.headline.setText(headline)
        self.advice.setText(advice)
        self._simulate.setVisible(name != SIMULATED)
