"""The desktop application, offscreen: its memory over a day, its longest freeze, and how soon it greys."""

import gc
import os
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

from PySide6.QtCore import QSettings, qInstallMessageHandler
from PySide6.QtWidgets import QApplication, QFileDialog

from bench import Figure
from ubms_host import Battery, Snapshot, Status
from ubms_host.gui.app import collect_garbage_on_this_thread
from ubms_host.gui.window import MainWindow
from ubms_host.sim import Server, Simulation

_HOURS = 26  # so that the day's buffer fills up and drops its oldest readings
_STATUS_EVERY_S = 15
_PAINT_EVERY = 300  # readings
_CABLE_PULLS = 5
_SCENARIO = {
    "pack": {"cells": 15, "soc_pct": 90},
    "settings": {"preset": "nmc", "history_interval_s": 6},
    "event": [
        {"at_s": 5, "load_a": 1.5},
        {"at_s": 1200, "temperature_c": 65},
        {"at_s": 1400, "temperature_c": 25, "load_a": -1},
    ],
}


def _resident_mb() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def _turn_ms() -> float:
    """Lets Qt do all that is due, and returns the processor time for which that held its thread."""
    start_s = time.thread_time()
    QApplication.processEvents()
    return 1000 * (time.thread_time() - start_s)


def _wait(condition: Callable[[], object]) -> float:
    """Returns the longest turn meanwhile, in ms."""
    longest_ms, deadline_s = _turn_ms(), time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline_s, "the window never got there"
        time.sleep(0.005)
        longest_ms = max(longest_ms, _turn_ms())
    return longest_ms


def _live_through(eeprom: Path) -> list[Status]:
    with Simulation(_SCENARIO, eeprom=eeprom) as sim:
        sim.advance(3)
        battery, statuses = Battery(sim.port), []
        while sim.time_s < 3000:
            statuses.append(battery.status(full=False))
            sim.advance(_STATUS_EVERY_S)
    return statuses


def _watch_a_day(window: MainWindow, statuses: list[Status], recording: Path) -> list[Figure]:
    session, start = window.session, datetime.now().astimezone()
    session.open("replay")
    session.take(Snapshot(statuses[0], start, None))
    window.recorder.click()
    dialog = window.findChildren(QFileDialog)[0]
    dialog.selectFile(str(recording))
    dialog.accept()
    window.live.span.choose(86_400)
    resident_mb, paints_ms = [], []
    for second in range(1, _HOURS * 3600 + 1):
        snapshot = Snapshot(
            replace(statuses[second // _STATUS_EVERY_S % len(statuses)]),
            start + timedelta(seconds=second),
            None,
        )
        if second % 3600 == 1800:
            snapshot = replace(snapshot, problem="The cable is pulled.")
        if second % _PAINT_EVERY:
            session.take(snapshot)
            continue
        window.show_page(window.live)
        written: list[None] = []
        session.in_background(lambda: None, written.append)
        _wait(written.__len__)
        start_s = time.thread_time()
        session.take(snapshot)
        window.repaint()
        paints_ms.append(1000 * (time.thread_time() - start_s))
        window.show_page(window.overview)
        _turn_ms()
        if second % 3600 == 0:
            resident_mb.append(_resident_mb())
    assert len(window.live.samples) >= 86_400 and recording.read_bytes().count(b"\n") > 86_400
    last_hour_ms = sorted(paints_ms[-3600 // _PAINT_EVERY :])
    return [
        Figure("Memory after the first hour, 15 cells, recording", resident_mb[0], "MB"),
        Figure(f"Its largest growth up to hour {_HOURS}", max(resident_mb) - resident_mb[0], "MB", at_most=5),
        Figure("A reading drawn over a day of 15 cells, median", last_hour_ms[len(last_hour_ms) // 2], "ms"),
    ]


def _use_a_line(window: MainWindow, eeprom: Path) -> list[Figure]:
    session, page = window.session, window.short_history
    with Server({"pack": _SCENARIO["pack"]}, eeprom=eeprom) as board:
        window.connect_to(board.port)
        _wait(lambda: session.online and window.settings.rows["cells"].stored)
        states: list[Snapshot] = []
        session.updated.connect(states.append)
        window.show_page(page)
        longest_ms = max(_wait(lambda: page.records), _turn_ms())
        count, stale_count = len(page.records), sum(state.stale for state in states)
        window.show_page(window.overview)
        waits_s = []
        for _ in range(_CABLE_PULLS):
            states.clear()
            _wait(lambda: states and session.online)  # right after a reading is the worst moment
            board.apply(uart="unplugged")
            pulled_s = time.monotonic()
            _wait(lambda: not window.overview.bars.isEnabled())
            waits_s.append(time.monotonic() - pulled_s)
            board.apply(uart="ok")
        window.connect_to(None)
    return [
        Figure(f"Longest freeze while {count} records download at 9600 baud", longest_ms, "ms", at_most=100),
        Figure("Times that the values went grey meanwhile", stale_count, "", at_most=0),
        Figure(f"From a pulled cable to grey values, worst of {_CABLE_PULLS}", max(waits_s), "s", at_most=3),
    ]


def run() -> list[Figure]:
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    qInstallMessageHandler(lambda *_: None)  # that platform remarks on every change of layout
    app = QApplication.instance() or QApplication(["ubms"])
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        statuses = _live_through(folder / "eeprom.bin")
        window = MainWindow(QSettings(str(folder / "preferences.ini"), QSettings.Format.IniFormat))
        window.resize(1200, 820)
        window.show()
        collect_garbage_on_this_thread(window)
        try:
            return _watch_a_day(window, statuses, folder / "day.csv") + _use_a_line(
                window, folder / "eeprom.bin"
            )
        finally:
            window.close()
            app.processEvents()
            gc.unfreeze()
            gc.enable()
