"""A user at the window: finds controls by their words, and works them with real mouse and key events."""

import gc
import os
from contextlib import ExitStack

os.environ["QT_QPA_PLATFORM"] = "offscreen"

import pytest
from PySide6.QtCore import QEvent, QPoint, QSettings, Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import (
    QAbstractButton,
    QApplication,
    QFileDialog,
    QLabel,
    QLineEdit,
    QMessageBox,
)

from host.tests.support import TIMEOUT_S
from ubms_host.gui.window import MainWindow
from ubms_host.sim import Server

TIMEOUT_MS = 1000 * TIMEOUT_S
LEFT, CONTROL = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.ControlModifier


class User:
    def __init__(self, qtbot, stack, folder):
        self._qtbot, self._stack = qtbot, stack
        self.preferences = QSettings(str(folder / "preferences.ini"), QSettings.Format.IniFormat)
        self.window = MainWindow(self.preferences)
        self.window.resize(1200, 820)
        self.window.show()
        self.activate()

    def activate(self):
        """What a window manager does when a dialog closes."""
        self.window.activateWindow()
        self.wait(self.window.isActiveWindow)

    def serve(self, scenario=None, speed=10, eeprom=None):
        self.board = self._stack.enter_context(Server(scenario, speed, eeprom, tcp_port=0))

    def connect(self, scenario=None, **options):
        self.serve(scenario, **options)
        self.type(self.window.ports.lineEdit(), self.board.port)
        self.click("Connect")
        self.wait(lambda: self.status and self.status.cells_mv and self.status.reason != "starting")

    @property
    def status(self):
        return self.window.session.latest.status

    def wait(self, condition):
        self._qtbot.waitUntil(lambda: bool(condition()), timeout=TIMEOUT_MS)

    def text(self, parent=None):
        return "\n".join(w.text() for w in (parent or self.window).findChildren(QLabel) if w.isVisible())

    def see(self, words):
        self.wait(lambda: words in self.text())

    def button(self, words, parent=None):
        buttons = (parent or self.window).findChildren(QAbstractButton)
        return next((b for b in buttons if b.isVisible() and words in b.text().replace("&", "")), None)

    def click(self, words, parent=None):
        self.wait(lambda: (found := self.button(words, parent)) and found.isEnabled())
        target = self.button(words, parent)
        QTest.mouseClick(target, LEFT, pos=QPoint(12, target.height() // 2))

    def type(self, editor, text):
        QTest.mouseClick(editor, LEFT)
        QTest.keyClick(editor, Qt.Key.Key_A, CONTROL)
        QTest.keyClick(editor, Qt.Key.Key_Delete)
        QTest.keyClicks(editor, text)

    def press(self, key, modifier=Qt.KeyboardModifier.NoModifier):
        """On whatever has the focus."""
        QTest.keyClick(QApplication.focusWidget() or self.window, key, modifier)

    def pick(self, choice, words):
        QTest.mouseClick(choice, LEFT, pos=QPoint(choice.width() - 8, choice.height() // 2))
        view = choice.view()
        self.wait(view.isVisible)
        for _ in range(choice.count()):
            QTest.keyClick(view, Qt.Key.Key_Up)
        while view.currentIndex().data() != words:
            assert view.currentIndex().row() < choice.count() - 1, f"{words} is not offered"
            QTest.keyClick(view, Qt.Key.Key_Down)
        QTest.keyClick(view, Qt.Key.Key_Enter)
        self.activate()

    def pick_from_menu(self, menu, words):
        menu.popup(self.window.pos())
        action = next(action for action in menu.actions() if words in action.text().replace("&", ""))
        QTest.mouseClick(menu, LEFT, pos=menu.actionGeometry(action).center())

    def menu(self, title, words):
        menus = {action.text().replace("&", ""): action for action in self.window.menuBar().actions()}
        self.pick_from_menu(menus[title].menu(), words)

    def open_tab(self, title):
        tabs = self.window.tabs
        place = next(place for place in range(tabs.count()) if tabs.tabText(place).startswith(title))
        QTest.mouseClick(tabs, LEFT, pos=tabs.tabRect(place).center())

    def dialog(self, kind=QMessageBox):
        return next((dialog for dialog in self.window.findChildren(kind) if dialog.isVisible()), None)

    def answer(self, words):
        """Returns the question."""
        self.wait(self.dialog)
        question = self.text(self.dialog())
        self.click(words, self.dialog())
        self.activate()
        return question

    def choose_file(self, path):
        self.wait(lambda: self.dialog(QFileDialog))
        name = self.dialog(QFileDialog).findChild(QLineEdit, "fileNameEdit")
        name.setText(str(path))  # as if pasted: typing opens a list of completions
        QTest.keyClick(name, Qt.Key.Key_Enter)
        self.wait(lambda: not self.dialog(QFileDialog))
        if not self.dialog():
            self.activate()

    def leave(self):
        self.window.settings.discard()
        self.window.close()
        self.window.deleteLater()
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)


@pytest.fixture
def user(qtbot, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))  # where Qt's file dialog keeps its history
    monkeypatch.setattr("ubms_host.gui.session.POLL_S", 0.15)
    monkeypatch.setattr("ubms_host.gui.session._STALE_AFTER_MS", TIMEOUT_MS)  # the machine may be busy
    monkeypatch.setattr("ubms_host.gui.port_chooser.list_ports", list)
    gc.disable()  # as in the application: Qt's objects must not be collected on another thread
    try:
        with ExitStack() as stack:
            someone = User(qtbot, stack, tmp_path)
            yield someone
            someone.leave()
        del someone.window
    finally:
        gc.collect(0)
        gc.enable()
