"""What needs the user's attention, above every page: a lost link, faults, warnings and failed commands."""

from collections.abc import Callable

from PySide6.QtCore import Qt
from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import QFrame, QHBoxLayout, QLabel, QVBoxLayout, QWidget

from ubms_host import Battery, FaultDetail, Snapshot, Status
from ubms_host.gui.session import Session
from ubms_host.gui.widgets import GAP_PX, Scrolled, button, column, fill, label, set_tone
from ubms_host.gui.words import capital, plain, title_of
from ubms_host.wording import WARNING_TEXT

_BLOCKED = {"charge": "charging", "discharge": "discharging", "balance": "balancing"}
_TALLEST_PX = 180  # beyond this the faults scroll, and leave room for the page


class Banner(QFrame):
    def __init__(self, tone: str, action: tuple[str, Callable[[], object]] | None = None) -> None:
        super().__init__()
        self.setProperty("role", "banner")
        set_tone(self, tone)
        self._tone = tone
        self._lines = column(gap_px=2)
        self._labels: list[QLabel] = []
        box = fill(QHBoxLayout(self))
        box.setContentsMargins(14, 8, 14, 8)
        box.addLayout(self._lines, 1)
        if action:
            box.addWidget(button(*action), 0, Qt.AlignmentFlag.AlignTop)
        self.hide()

    def show_items(self, items: list[tuple[str, str]]) -> None:
        """Each item is a headline and what follows it. Without any the banner is hidden."""
        lines = [line for item in items for line in item]
        while len(self._labels) < len(lines):
            headline = len(self._labels) % 2 == 0
            self._labels.append(label(role="strong" if headline else "", wrap=True))
            set_tone(self._labels[-1], self._tone if headline else "")
            self._labels[-1].setContentsMargins(0, 4 if headline and len(self._labels) > 1 else 0, 0, 0)
            self._lines.addWidget(self._labels[-1])
        for place, widget in enumerate(self._labels):
            text = lines[place] if place < len(lines) else ""
            widget.setText(text)
            widget.setVisible(bool(text))
        self.setVisible(bool(items))


def tell_fault(fault: FaultDetail) -> tuple[str, str]:
    *others, last = [_BLOCKED.get(what, what) for what in fault.blocks] or [""]
    stopped = f"{', '.join(others)} and {last} are" if others else f"{last} is"
    effect = f"{capital(stopped)} stopped. " if last else ""
    return f"⚠ {title_of(fault.name)}. {fault.text}", effect + plain(fault.remedy)


def reset_faults(session: Session) -> None:
    session.command(Battery.reset_faults, "Faults reset. One whose cause remains stays.")


class Alerts(Scrolled):
    def __init__(self, session: Session, open_settings: Callable[[], object]) -> None:
        self._session = session
        self.failure = Banner("danger", ("Dismiss", lambda: self._show_outcome("", False)))
        self.link = Banner("warning")
        self.faults = Banner("danger", ("Reset faults", lambda: reset_faults(session)))
        self.setup = Banner("accent", ("Open the settings", open_settings))
        self.warnings = Banner("warning")
        self._banners = (self.failure, self.link, self.faults, self.setup, self.warnings)
        super().__init__(fill(QVBoxLayout(), *self._banners, gap_px=GAP_PX // 2))
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.hide()
        session.updated.connect(self._show)
        session.said.connect(self._show_outcome)

    def _show_outcome(self, text: str, failed: bool) -> None:
        self.failure.show_items([(f"✕ {text}", "")] if failed else [])
        self._fit()

    def _show(self, snapshot: Snapshot) -> None:
        self.link.show_items(self._link_items(snapshot))
        status = snapshot.status
        self.faults.show_items([tell_fault(fault) for fault in status.fault_details] if status else [])
        self.setup.show_items(_setup_items(status))
        warnings = (
            " ".join(WARNING_TEXT.get(name, title_of(name)) for name in status.warnings) if status else ""
        )
        self.warnings.show_items([(f"Warning: {warnings}", "")] if warnings else [])
        for banner in (self.faults, self.setup, self.warnings):
            banner.setEnabled(not snapshot.stale)
        self._fit()

    def _link_items(self, snapshot: Snapshot) -> list[tuple[str, str]]:
        if not (snapshot.stale and snapshot.time):
            return []
        headline = f"Offline: these values are from {snapshot.time:%H:%M:%S}. Reconnecting…"
        return [(headline, plain(snapshot.problem))]

    def _fit(self) -> None:
        content: QWidget | None = self.widget()
        assert content
        self.setVisible(any(not banner.isHidden() for banner in self._banners))
        height_px = content.heightForWidth(self.viewport().width())
        self.setFixedHeight(min(max(height_px, 0), _TALLEST_PX))
        scrolls = height_px > _TALLEST_PX
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus if scrolls else Qt.FocusPolicy.NoFocus)

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self._fit()


def _setup_items(status: Status | None) -> list[tuple[str, str]]:
    if not status or status.mode != "unconfigured":
        return []
    return [("This board is not set up, so its outputs are off.", f"{capital(status.reason_text)}.")]
