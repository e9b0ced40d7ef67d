"""The main window: the connection on top, the pages under it, and the menus."""

from collections.abc import Callable
from functools import partial

from PySide6.QtCore import QByteArray, QSettings, QSize, Qt, QTimer
from PySide6.QtGui import QAction, QActionGroup, QCloseEvent, QGuiApplication, QIcon, QKeySequence
from PySide6.QtWidgets import QFrame, QMainWindow, QMenu, QSizePolicy, QStackedWidget, QTabBar, QWidget

from ubms import VERSION
from ubms_host import Battery, Snapshot
from ubms_host.gui import dialogs, theme
from ubms_host.gui.alerts import Alerts, reset_faults
from ubms_host.gui.details import Details
from ubms_host.gui.events_page import EventsPage
from ubms_host.gui.history_page import daily_history_page, short_history_page
from ubms_host.gui.live_page import LivePage
from ubms_host.gui.overview import Overview
from ubms_host.gui.port_chooser import SIMULATED, PortChooser
from ubms_host.gui.recorder import Recorder
from ubms_host.gui.session import Session
from ubms_host.gui.settings_page import SettingsPage
from ubms_host.gui.simulator import SimulatorPanel
from ubms_host.gui.welcome import Welcome
from ubms_host.gui.widgets import GAP_PX, STRETCH, button, column, holding, label, row, set_tone

_SIZE = QSize(1200, 820)
_OUTCOME_SHOWN_MS = 10_000
_KEYS = """Tab and Shift+Tab move between controls; Space or Enter presses one.
Ctrl+1 to Ctrl+7 show a page, and Ctrl+Tab the next.
In a plot, + and − zoom, ← and → move, and Home resets.
The menus list the other keys."""


class MainWindow(QMainWindow):
    def __init__(self, preferences: QSettings) -> None:
        super().__init__()
        self._preferences = preferences
        chosen_theme = str(preferences.value("theme", "system"))
        self._theme = chosen_theme if chosen_theme in theme.CHOICES else "system"
        theme.apply(self._theme)
        QGuiApplication.styleHints().colorSchemeChanged.connect(self._apply_theme)
        self.setWindowIcon(QIcon(str(theme.ICONS / "ubms.svg")))

        self.session = session = Session(self)
        bar = self._make_bar()
        self.alerts = Alerts(session, lambda: self.show_page(self.settings))
        self.welcome = Welcome(session, partial(self.connect_to, SIMULATED))
        self.overview, self.live = Overview(session), LivePage(session)
        self.short_history, self.daily_history = short_history_page(session), daily_history_page(session)
        self.events, self.settings = EventsPage(session), SettingsPage(session)
        self.details = Details(session)
        self._pages: dict[str, QWidget] = {
            "Overview": self.overview,
            "Live plots": self.live,
            "Short history": self.short_history,
            "Daily history": self.daily_history,
            "Events": self.events,
            "Settings": self.settings,
            "Details": self.details,
        }
        self._stack = QStackedWidget()
        for title, page in self._pages.items():
            self.tabs.addTab(title)
            self._stack.addWidget(page)
        self._stack.addWidget(self.welcome)
        self.simulator = SimulatorPanel(session, self.settings.if_saved)
        body = column(self.alerts, self._stack, self.simulator)
        body.setContentsMargins(*[GAP_PX + 2] * 4)
        body.setStretch(1, 1)
        self.setCentralWidget(holding(column(bar, body, gap_px=0)))
        self._board_actions: list[QAction] = []
        self._make_menus()

        self.tabs.currentChanged.connect(self._show_current_page)
        self.settings.unsaved_changed.connect(self._mark_unsaved)
        session.updated.connect(self._show_link)
        session.came_online.connect(self._remember_port)
        session.said.connect(self._show_outcome)
        session.open(None)
        self.resize(_SIZE.boundedTo(self.screen().availableSize() * 0.94))
        if isinstance(geometry := preferences.value("geometry"), QByteArray):
            self.restoreGeometry(geometry)
        self.ports.setFocus()

    def _make_bar(self) -> QFrame:
        self.ports = PortChooser(self.session, str(self._preferences.value("port", "")))
        self.ports.entered.connect(self._connect_to_chosen)
        self.ports.activated.connect(self._show_connect_button)
        self.ports.editTextChanged.connect(self._show_connect_button)
        self._connect = button("Connect", self._connect_or_disconnect)
        self._connect.setMinimumWidth(self.fontMetrics().horizontalAdvance("Disconnect") + 28)
        self.link = label(role="strong")
        self.recorder = Recorder(self.session)
        self.tabs = QTabBar(drawBase=False, expanding=False)
        self.tabs.setAccessibleName("Pages")
        self.outcome = label(role="muted", wrap=True)
        self.outcome.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.outcome.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self._outcome_timer = QTimer(self, singleShot=True, interval=_OUTCOME_SHOWN_MS)
        self._outcome_timer.timeout.connect(self.outcome.clear)
        top = row(self.ports, self._connect, self.link, self.outcome, self.recorder)
        top.setStretch(3, 1)
        layout = column(top, row(self.tabs, STRETCH), gap_px=5)
        layout.setContentsMargins(GAP_PX + 2, 6, GAP_PX + 2, 0)
        bar = QFrame()
        bar.setProperty("role", "bar")
        bar.setLayout(layout)
        return bar

    def _make_menus(self) -> None:
        def add(menu: QMenu, text: str, action: Callable[[], object], keys: str = "") -> QAction:
            item = menu.addAction(text)
            item.setShortcut(QKeySequence(keys))
            item.triggered.connect(lambda: action())
            return item

        file, pack, view, about = map(self.menuBar().addMenu, ("&File", "&Pack", "&View", "&Help"))
        add(file, "Choose a &port", self._focus_ports, "Ctrl+L")
        add(file, "&Connect or disconnect", self._connect.click, "Ctrl+K")
        add(file, "Start or stop &recording…", self.recorder.click, "Ctrl+R")
        self._export = add(file, "&Export this page…", partial(self._tell_page, "export"), "Ctrl+E")
        add(file, "&Quit", self.close, "Ctrl+Q")
        self._refresh = add(pack, "Read this page &again", partial(self._tell_page, "refresh"), "F5")
        self._board_actions += [
            add(pack, "&Save the settings", self._save_settings, "Ctrl+S"),
            add(pack, "Reset &faults", partial(reset_faults, self.session), "Ctrl+Shift+R"),
            add(pack, "&Restart the firmware…", self._ask_to_restart),
            add(pack, "Switch off for s&torage…", self._ask_to_ship),
        ]
        for place, (title, page) in enumerate(self._pages.items(), 1):
            add(view, title, partial(self.show_page, page), f"Ctrl+{place}")
        add(view, "&Next page", partial(self._turn_page, 1), "Ctrl+Tab")
        add(view, "&Previous page", partial(self._turn_page, -1), "Ctrl+Shift+Tab")
        view.addSeparator()
        themes = QActionGroup(self)
        self._theme_items: dict[str, QAction] = {}
        for choice in theme.CHOICES:
            item = themes.addAction(
                add(view, f"&{choice.capitalize()} theme", partial(self.set_theme, choice))
            )
            item.setCheckable(True)
            item.setChecked(choice == self._theme)
            self._theme_items[choice] = item
        add(about, "&Keys", partial(dialogs.tell, self, "Keys", _KEYS), "F1")
        add(
            about,
            "&About",
            partial(dialogs.tell, self, f"ubms {VERSION}", "Battery management for 3 to 15 cells."),
        )

    # The connection

    def connect_to(self, port: str | None) -> None:
        """`port` may be SIMULATED, or None to disconnect."""
        self.simulator.stop()
        if port:
            self.ports.setEditText(port)
        if port == SIMULATED:
            self.simulator.start()
        else:
            self.session.open(port, port)

    def _focus_ports(self) -> None:
        self.ports.setFocus(Qt.FocusReason.ShortcutFocusReason)

    @property
    def _is_on_chosen_port(self) -> bool:
        return self.session.name is not None and self.ports.port in (self.session.name, "")

    def _connect_to_chosen(self) -> None:
        if not self.ports.port:
            self.ports.showPopup()
        elif not self._is_on_chosen_port:
            self.settings.if_saved(partial(self.connect_to, self.ports.port))

    def _connect_or_disconnect(self) -> None:
        if self._is_on_chosen_port:
            self.settings.if_saved(partial(self.connect_to, None))
        else:
            self._connect_to_chosen()

    def _show_connect_button(self) -> None:
        self._connect.setText("Disconnect" if self._is_on_chosen_port else "Connect")

    def _remember_port(self) -> None:
        self._preferences.setValue("port", self.session.name)

    def _show_link(self, snapshot: Snapshot) -> None:
        if not self.session.name:
            text, tone = "○ Not connected", ""
        elif snapshot.stale:
            text, tone = "✕ Offline" if snapshot.status else "○ Connecting…", "warning"
        else:
            text, tone = "● Live", "good"
        self.link.setText(text)
        set_tone(self.link, tone)
        self.setWindowTitle(f"{self.session.name} – ubms" if self.session.name else "ubms")
        for action in self._board_actions:
            action.setEnabled(not snapshot.stale)
        self._show_connect_button()
        self._show_current_page()

    def _show_outcome(self, text: str, failed: bool) -> None:
        self.outcome.setText("" if failed else f"✓ {text}")  # a failure has a banner, which stays
        self._outcome_timer.start()

    def _ask_to_restart(self) -> None:
        restart = partial(self.session.command, Battery.restart, "The firmware has restarted.")
        consequence = "The output is off for a moment. Settings and history are kept."
        dialogs.ask(self, "Restart the firmware?", consequence, {"Restart": restart})

    def _ask_to_ship(self) -> None:
        ship = partial(self.session.command, Battery.ship, "The pack is off. Its button wakes it.")
        consequence = "This cuts the output, and it may take the pack's button to wake it."
        dialogs.ask(self, "Switch the pack off for storage?", consequence, {"Switch off": ship})

    # The pages

    def show_page(self, page: QWidget) -> None:
        self.tabs.setCurrentIndex(self._stack.indexOf(page))

    def _turn_page(self, step: int) -> None:
        self.tabs.setCurrentIndex((self.tabs.currentIndex() + step) % self.tabs.count())

    def _show_current_page(self) -> None:
        has_values = self.session.latest.status is not None
        if has_values != self.tabs.isEnabled():
            self.tabs.setEnabled(has_values)
            if has_values and self.ports.hasFocus() and self._is_on_chosen_port:
                self.tabs.setFocus()
        self._stack.setCurrentIndex(self.tabs.currentIndex() if has_values else len(self._pages))
        self._export.setEnabled(hasattr(self._stack.currentWidget(), "export"))
        self._refresh.setEnabled(hasattr(self._stack.currentWidget(), "refresh"))

    def _tell_page(self, method: str) -> None:
        getattr(self._stack.currentWidget(), method)()

    def _save_settings(self) -> None:
        self.show_page(self.settings)
        self.settings.save()

    def _mark_unsaved(self, count: int) -> None:
        title = f"Settings ({count} unsaved)" if count else "Settings"
        self.tabs.setTabText(self._stack.indexOf(self.settings), title)

    def set_theme(self, choice: str) -> None:
        self._theme = choice
        self._theme_items[choice].setChecked(True)
        self._preferences.setValue("theme", choice)
        self._apply_theme()

    def _apply_theme(self) -> None:
        theme.apply(self._theme)

    def closeEvent(self, event: QCloseEvent) -> None:
        if self.settings.unsaved:
            event.ignore()
            self.settings.if_saved(self.close)
            return
        self._preferences.setValue("geometry", self.saveGeometry())
        self.simulator.stop()
        self.session.close()
