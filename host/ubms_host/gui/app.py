"""Starts the desktop application."""

import gc
import signal

from PySide6.QtCore import QObject, QSettings, QTimer
from PySide6.QtWidgets import QApplication

from ubms_host.gui.window import MainWindow

_TICK_MS = 250


def run(port: str | None, theme: str | None) -> int:
    """Returns the exit status once the window is closed. `port` may be SIMULATED."""
    app = QApplication(["ubms"])
    window = MainWindow(QSettings("ubms", "gui"))
    if theme:
        window.set_theme(theme)
    if port:
        window.connect_to(port)
    window.show()

    def end(*_: object) -> None:
        window.settings.discard()
        window.close()
        app.quit()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: QTimer.singleShot(0, end))
    collect_garbage_on_this_thread(window)  # its timer also gives Python a turn to see a signal
    return app.exec()


def collect_garbage_on_this_thread(owner: QObject) -> None:
    """Qt's objects must die on Qt's thread, and Python would collect them on whichever is running."""

    def collect() -> None:
        if gc.get_count()[0] > gc.get_threshold()[0]:
            gc.collect()

    gc.freeze()  # what exists by now stays, and need not be searched each time
    gc.disable()
    tick = QTimer(owner, interval=_TICK_MS)
    tick.timeout.connect(collect)
    tick.start()
