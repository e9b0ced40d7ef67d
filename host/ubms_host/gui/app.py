"""Starts the desktop application."""

import gc
import signal

from PySide6.QtCore import QSettings, QTimer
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
    # Qt's objects must die on Qt's thread, so garbage is collected here, not wherever Python happens to be.
    # The timer also gives Python its turn to see a signal.
    gc.freeze()
    gc.disable()
    tick = QTimer(interval=_TICK_MS)
    tick.timeout.connect(lambda: gc.get_count()[0] > gc.get_threshold()[0] and gc.collect())
    tick.start()
    return app.exec()
