"""Live plots, the board's logs, CSV files, and a line that hangs."""

import re
import shutil
import threading
from types import SimpleNamespace

import numpy as np
import pytest
from PySide6.QtCore import QPoint, QPointF, Qt, QTimer
from PySide6.QtGui import QWheelEvent
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

from host.tests.gui_support import CONTROL, LEFT, TIMEOUT_MS, user  # noqa: F401
from host.tests.support import rows_of
from ubms.storage import layout
from ubms.storage.layout import MemoryPages
from ubms_host import Battery
from ubms_host.gui.plots import thinned
from ubms_host.gui.samples import Samples
from ubms_host.link.ports import open_port
from ubms_host.sim import Simulation

# ruff: noqa: F811

SETTINGS = {"preset": "nmc", "history_interval_s": 6}


@pytest.fixture(scope="module")
def lived_in(tmp_path_factory):
    """An EEPROM with 15 minutes at 1 A, and in them an overvoltage and a power cut."""
    events = [
        {"at_s": 2, "load_a": 1},
        {"at_s": 300, "force_mv": [0, 4300, 0, 0]},
        {"at_s": 320, "force_mv": 0},
        {"at_s": 600, "mcu": "reset"},
    ]
    path = tmp_path_factory.mktemp("board") / "eeprom.bin"
    with Simulation({"settings": SETTINGS, "event": events}, eeprom=path) as sim:
        sim.advance(900)
    return path


def width_s(plots):
    return plots.span_s[1] - plots.span_s[0]


def test_live_plots_follow_zoom_and_export(user, tmp_path):
    user.connect({"pack": {"rest_mv": [3700, 3750, 3800, 3850]}})
    user.open_tab("Live plots")
    live, plots = user.window.live, user.window.live.plots
    user.board.apply(load_a=2)
    user.wait(lambda: plots.curves["current_ma"].getData()[1][-1] == pytest.approx(-2, abs=0.02))
    cells_v = [plots.curves[f"cell{number}_mv"].getData()[1][-1] for number in (1, 2, 3, 4)]
    assert (
        np.diff(cells_v) == pytest.approx([0.05] * 3, abs=0.015) and not plots.curves["cell5_mv"].isVisible()
    )

    before_s, middle = width_s(plots), QPointF(plots.view.width() / 2, 60)
    nothing = (Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier, Qt.ScrollPhase.NoScrollPhase, False)
    on_screen = plots.view.viewport().mapToGlobal(middle)
    QApplication.sendEvent(
        plots.view.viewport(), QWheelEvent(middle, on_screen, QPoint(), QPoint(0, 120), *nothing)
    )
    assert width_s(plots) < 0.9 * before_s and not live.follow.isChecked()
    zoomed_s, count = plots.span_s, len(live.samples)
    user.wait(lambda: len(live.samples) > count)
    assert plots.span_s == zoomed_s
    QTest.mouseClick(plots.view.viewport(), LEFT)
    user.press(Qt.Key.Key_Left)
    assert (
        plots.span_s[0] < zoomed_s[0] and " V" not in plots.readout.text() and "4: 3." in plots.readout.text()
    )
    user.press(Qt.Key.Key_Minus)
    assert width_s(plots) > zoomed_s[1] - zoomed_s[0]
    user.press(Qt.Key.Key_Home)
    assert live.follow.isChecked() and plots.span_s[1] >= live.samples.times_s[-1]

    user.press(Qt.Key.Key_E, CONTROL)
    user.choose_file(tmp_path / "live.csv")
    user.see("Exported")
    last = rows_of(tmp_path / "live.csv")[-1]
    assert int(last["current_ma"]) == pytest.approx(-2000, abs=20) and "cell5_mv" not in last


def test_recording_continues_a_file_and_spares_another(user, tmp_path):
    user.connect({"event": [{"at_s": 0, "load_a": 1}]})
    path, counts = tmp_path / "run.csv", []
    for answer in (None, "Add to it"):
        user.click("Record")
        user.choose_file(path)
        if answer:
            user.answer(answer)
        user.wait(lambda: re.search(r"\(([3-9]|\d\d+) rows", user.window.recorder.text()))
        user.click("Stop recording")
        user.see("Recorded")
        counts.append(int(user.window.outcome.text().split()[2]))
    assert len(rows_of(path)) == sum(counts)
    assert int(rows_of(path)[-1]["current_ma"]) == pytest.approx(-1000, abs=20)

    (tmp_path / "taxes.csv").write_text("precious\n")
    user.click("Record")
    user.choose_file(tmp_path / "taxes.csv")
    user.answer("Add to it")
    user.see("The recording has stopped")
    assert (tmp_path / "taxes.csv").read_text() == "precious\n" and user.button("Record…")
    user.click("Dismiss")
    assert not user.window.alerts.isVisible()


def test_the_logs_are_plotted_listed_and_exported(user, lived_in, tmp_path):
    user.connect({"event": [{"at_s": 0, "load_a": 0}]}, speed=30, eeprom=shutil.copy(lived_in, tmp_path))
    short, events = user.window.short_history, user.window.events
    user.open_tab("Short history")
    user.see("marks a fault: overvoltage")
    assert "power was off" in user.text() and "running time" in user.text()
    currents_a = short.plots.curves["mean_ma"].getData()[1]
    assert np.nanmedian(currents_a[:140]) == pytest.approx(-1, abs=0.02) and np.isnan(currents_a).any()
    marks_s = short.plots.marks.getData()[0]
    assert len(marks_s) and all(300 <= time_s <= 336 for time_s in marks_s)
    user.click("Export CSV")
    user.choose_file(tmp_path / "short.csv")
    user.see("Exported")
    assert len(rows_of(tmp_path / "short.csv")) == len(short.records) > 140

    user.open_tab("Events")
    model = events.table.model()
    user.wait(model.rowCount)
    user.type(events.filter, "OVERVOLT")
    assert [model.index(line, 1).data()[2:] for line in range(model.rowCount())] == ["Release", "Trip"]
    events.table.setFocus()
    user.press(Qt.Key.Key_A, CONTROL)
    user.press(Qt.Key.Key_C, CONTROL)
    assert "Overvoltage\t2\t" in QApplication.clipboard().text()
    user.board.apply(force_mv=[0, 0, 0, 4300])
    user.wait(lambda: model.index(0, 3).data() == "4")  # a new trip appears by itself


def test_the_daily_history_is_plotted_and_exported(user, tmp_path):
    with Simulation({"event": [{"at_s": 5, "load_a": 2}, {"at_s": 185, "load_a": 0}]}) as sim:
        sim.advance(190)
        Battery(sim.port).restart()  # which saves the state
        pages = MemoryPages(64, bytearray(sim.eeprom_image()))
    # Simulating a whole day takes too long, so the stored pack time is moved on to the day's end.
    state = layout.slots(pages, "24LC256", "state")
    list(state.save((86_400).to_bytes(4, "little") + state.load()[4:]))
    (tmp_path / "day.bin").write_bytes(pages.image)
    user.connect(eeprom=tmp_path / "day.bin")
    user.wait(lambda: user.status.uptime_s > 3)
    user.open_tab("Daily history")
    user.see("1 record at")
    curves = user.window.daily_history.plots.curves
    assert curves["discharged_mah"].getData()[1] == pytest.approx([0.1], abs=0.003)
    user.click("Export CSV")
    user.choose_file(tmp_path / "daily.csv")
    user.see("Exported 1 record")
    assert int(rows_of(tmp_path / "daily.csv")[0]["peak_discharge_ma"]) == pytest.approx(2000, abs=20)


def test_a_board_without_an_eeprom_says_why_it_has_no_logs(user):
    user.connect({"board": {"eeprom": "none"}})
    user.open_tab("Events")
    user.see("keeps no logs")
    assert not user.button("Export CSV").isEnabled()


class HangingPort:
    """A port whose reads hang while `flowing` is clear. It notes who uses it."""

    def __init__(self, name):
        vars(self).update(port=open_port(name), flowing=threading.Event(), threads=set())
        self.flowing.set()

    def __getattr__(self, name):
        self.threads.add(threading.current_thread())
        if name == "read":
            self.flowing.wait()
        return getattr(self.port, name)

    def __setattr__(self, name, value):
        setattr(self.port, name, value)


def test_the_window_works_while_the_line_hangs_in_a_download(user, lived_in, tmp_path):
    user.serve(speed=10, eeprom=shutil.copy(lived_in, tmp_path))
    line, window = HangingPort(user.board.port), user.window
    try:
        window.session.open("a slow line", lambda: Battery(line))
        user.wait(lambda: user.status and user.status.discharge_fet and window.settings.rows["cells"].stored)
        line.flowing.clear()
        user.open_tab("Short history")
        user.open_tab("Overview")
        user.click("Allow charging")
        window.session.findChild(QTimer).start(1)  # its patience runs out
        user.see("The board is not answering")  # although no read has failed yet
        assert not window.overview.bars.isEnabled()
        window.session.findChild(QTimer).setInterval(TIMEOUT_MS)
        user.open_tab("Short history")
        order = []
        window.session.commanded.connect(lambda: order.append(window.short_history.downloading))
        line.flowing.set()
        user.wait(lambda: order)
        assert order == [True], "the switch had to wait for the download"
        user.wait(lambda: window.short_history.records)

        records = window.short_history.records
        line.flowing.clear()
        user.click("Download again")
        user.click("Cancel")
        line.flowing.set()
        user.see("was cancelled")
        assert window.short_history.records is records and threading.main_thread() not in line.threads
    finally:
        line.flowing.set()
        window.session.open(None)
        for thread in line.threads - {threading.main_thread()}:
            thread.join(10)
        line.port.close()


def reading(current_ma):
    values = dict.fromkeys(("pack_mv", "temperature_c", "soc_pct", "adapter_mv"))
    return SimpleNamespace(current_ma=current_ma, cells_mv=[3700, None, 3700], **values)


def test_the_oldest_readings_make_room():
    samples = Samples(keep=160)
    for second in range(1000):
        samples.add(reading(second), second)
    assert 160 <= len(samples) <= 170
    assert (
        list(samples.times_s) == list(samples.columns()["current_ma"]) == list(range(1000))[-len(samples) :]
    )


def test_a_pause_breaks_the_line_and_time_never_runs_back():
    samples = Samples(keep=160)
    for time_s in (1000, 1001, 1100, 500):
        samples.add(reading(7), time_s)
    assert list(np.isnan(samples.columns()["current_ma"])) == [False, False, True, False, False]
    assert all(np.diff(samples.times_s) > 0) and np.isnan(samples.columns()["cell2_mv"]).all()


def test_thinning_a_day_keeps_a_one_second_spike():
    values = np.zeros(86_400, np.float32)
    values[[12_345, 70_001]] = 9, -4
    values[12_346] = np.nan
    times_s, kept = thinned(np.arange(86_400.0), values)
    assert len(times_s) == len(kept) <= 1200 and (np.nanmax(kept), np.nanmin(kept)) == (9, -4)
    assert np.isnan(kept).sum() == 1 and all(np.diff(times_s) >= 0)
