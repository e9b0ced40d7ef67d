"""Connecting, the overview, faults, a lost link, the keyboard and the themes."""

import os
import re
import signal
import subprocess
import sys
import threading
from dataclasses import replace
from itertools import product

import pytest
from click.testing import CliRunner
from PySide6.QtCore import Qt
from PySide6.QtGui import QAction, QColor, QImage
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QAbstractButton, QApplication, QComboBox, QLineEdit, QSlider, QWidget

from host.tests.gui_support import CONTROL, user  # noqa: F401
from host.tests.support import TIMEOUT_S, UBMS, wait_until
from ubms_host import UbmsError
from ubms_host.cli import build_cli
from ubms_host.gui import theme
from ubms_host.link.ports import PortInfo

# ruff: noqa: F811


def figure(user, title):
    text = user.window.overview.tiles[title].figure.text()
    return float(found[0]) if (found := re.match(r"[-+]?[\d.]+", text.replace("−", "-"))) else text


def is_colourful(widget):
    image = widget.grab().toImage()
    points = product(range(0, image.width(), 7), range(0, image.height(), 7))
    return any(max(rgb := image.pixelColor(*point).getRgb()[:3]) - min(rgb) > 60 for point in points)


def test_a_newcomer_charges_loads_and_heats_the_simulated_pack(user):
    window, panel = user.window, user.window.simulator
    user.click("Try a simulated pack")
    user.see("Live")
    user.pick(panel.speed, "10 × as fast")
    user.click("24 V adapter")
    user.see("constant current")
    user.wait(lambda: figure(user, "Current") == pytest.approx(2.5, abs=0.1))
    user.see("Until full")
    assert figure(user, "Charge") == pytest.approx(62, abs=8)

    user.click("24 V adapter")
    QTest.keyClick(panel.load.slider, Qt.Key.Key_PageUp)
    user.wait(lambda: figure(user, "Current") == pytest.approx(-1, abs=0.02))
    user.see("Until empty")
    QTest.keyClick(panel.temperature.slider, Qt.Key.Key_End)
    user.see("too hot to discharge")
    assert figure(user, "Temperature") == pytest.approx(70, abs=2)

    first = panel.server
    user.pick(panel.cells, "15 cells")
    user.wait(lambda: len(window.overview.bars.cells) == 15 and window.session.online)
    user.click("outside charger")
    user.wait(lambda: figure(user, "Current") == pytest.approx(1.25, abs=0.02))
    user.pick(panel.trouble, "Broken sense wire")
    user.wait(lambda: window.overview.bars.cells[1].texts[1] == "?")
    assert not window.overview.horizontalScrollBar().isVisible()

    second = panel.server
    user.click("Disconnect")
    user.see("No battery is connected")
    user.wait(lambda: first.wait(0) and second.wait(0))


def test_each_cell_shows_its_own_values(user):
    rest_mv = [3850, 3950, 3850]
    user.connect({"pack": {"cells": 3, "rest_mv": rest_mv}, "settings": {"balancing": "bleed"}}, speed=40)
    bars = user.window.overview.bars
    user.wait(lambda: bars.cells[0].voltage_mv)
    assert [1000 * float(cell.texts[1]) for cell in bars.cells] == pytest.approx(rest_mv, abs=12)
    assert bars.cells[1].remark == "highest"
    user.board.apply(adapter_v=24)
    user.wait(lambda: "▼" in bars.cells[1].texts[-1])
    assert "Cell 2, Voltage" in bars.accessibleDescription()

    status = replace(user.status, resistance_mohm=[61.5, None, 70.0], cell_capacity_mah=[2400, 2500, None])
    bars.show_status(status)
    assert [cell.texts[3:5] for cell in bars.cells] == [("61.5", "2400"), ("?", "2500"), ("70.0", "?")]


@pytest.mark.parametrize(("odd_pct", "mark"), [(72, "▼ drain"), (48, "▲ fill")])
def test_active_balancing_shows_its_cell_and_direction(user, odd_pct, mark):
    user.connect({"pack": {"soc_pct": [60, odd_pct, 60, 60]}}, speed=40)
    user.wait(lambda: user.window.overview.bars.cells[1].texts[-1] == mark)
    user.open_tab("Details")
    user.see(f"{mark[2:]}ing cell 2")


def test_a_fault_is_told_in_words_and_can_be_reset(user):
    user.connect()
    user.board.apply(force_mv=[0, 0, 4300, 0])
    user.see("Overvoltage")
    told = user.text(user.window.alerts)
    assert re.search(r"cell 3 at 4(29|30)\d mV, limit 42[45]\d mV", told)
    assert "Charging is stopped" in told and "below 4100 mV" in told
    assert figure(user, "Mode") == "Fault" and "fault" in user.window.overview.bars.cells[2].remark

    user.board.apply(force_mv=[0, 0, 4200, 0])  # under the trip, over the release
    user.wait(lambda: user.status.cells_mv[2] < 4220)
    assert "Overvoltage" in user.text()
    user.click("Reset faults", user.window.alerts)
    user.wait(lambda: not user.window.alerts.isVisible())


def test_the_output_is_switched_off_only_after_a_question(user):
    user.connect()
    switch = user.window.overview.discharge_switch
    user.click("Allow discharging")
    user.answer("Cancel")
    user.click("Allow charging")
    user.see("The charge switch is off")
    assert switch.isChecked() and user.board.truth()["discharge_fet"]
    user.click("Allow discharging")
    user.answer("Switch off")
    user.wait(lambda: not switch.isChecked())
    assert not user.board.truth()["discharge_fet"]

    resets = user.board.truth()["reset_count"]
    user.menu("Pack", "Restart")
    user.answer("Restart")
    user.see("has restarted")
    assert user.board.truth()["reset_count"] == resets + 1

    user.click("Allow discharging")
    user.wait(lambda: user.board.truth()["discharge_fet"])
    user.menu("Pack", "for storage")
    user.answer("Switch off")
    user.see("Its button wakes it")
    user.wait(lambda: not user.board.truth()["discharge_fet"])


def test_a_lost_link_greys_the_values_and_comes_back_by_itself(user):
    user.connect()
    overview = user.window.overview
    user.wait(lambda: is_colourful(overview))
    user.board.apply(uart="unplugged")
    user.see("Offline: these values are from")
    assert not is_colourful(overview) and not overview.charge_switch.isEnabled()
    user.board.apply(uart="ok", load_a=1)
    user.wait(lambda: figure(user, "Current") == pytest.approx(-1, abs=0.02))
    assert "Offline" not in user.text() and is_colourful(overview)


def test_the_chooser_lists_ports_and_a_bad_one_is_explained(user, tmp_path, monkeypatch):
    missing = str(tmp_path / "<b>tty")
    found = [PortInfo(missing, "FT232R", "0403:6001", None, False)]
    monkeypatch.setattr("ubms_host.gui.port_chooser.list_ports", lambda: found)
    ports = user.window.ports
    user.pick(ports, "Simulated pack")  # opening the list looks again
    user.wait(lambda: ports.count() == 2)
    user.pick(ports, f"{missing}  ·  FT232R")
    user.click("Connect")
    user.see(f"There is no port {missing}.")
    assert "`" not in user.text() and user.preferences.value("port") is None
    user.connect()
    assert user.preferences.value("port") == user.board.port


def test_every_control_is_reached_by_the_keyboard_and_has_a_name(user):
    window = user.window
    user.press(Qt.Key.Key_Down)
    user.press(Qt.Key.Key_Enter)
    user.wait(lambda: user.status and window.settings.rows["cells"].stored)
    for place in range(window.tabs.count()):
        user.press(Qt.Key(Qt.Key.Key_1 + place), CONTROL)
        assert window.tabs.currentIndex() == place
        user.wait(lambda: "Downloading" not in user.text())
        controls = {
            widget
            for widget in window.findChildren(QWidget)
            if isinstance(widget, QAbstractButton | QComboBox | QLineEdit | QSlider)
            and widget.isVisible()
            and widget.isEnabled()
            and not isinstance(widget.parent(), QComboBox | QLineEdit)
        }
        reached = set()
        for _ in range(len(controls) + 8):
            user.press(Qt.Key.Key_Tab)
            reached.add(QApplication.focusWidget())
        assert controls | {window.tabs} <= reached
        assert all(c.accessibleName() or (isinstance(c, QAbstractButton) and c.text()) for c in controls)


def test_the_theme_is_chosen_in_the_menu_and_remembered(user):
    user.connect()
    user.open_tab("Live plots")
    for name, is_dark in (("Dark", True), ("Light", False)):
        user.menu("View", f"{name} theme")
        for widget in (user.window, user.window.live.plots.view):
            mean = widget.grab().toImage().convertToFormat(QImage.Format.Format_RGB32)
            mean = mean.scaled(1, 1, mode=Qt.TransformationMode.SmoothTransformation)
            assert (mean.pixelColor(0, 0).lightness() < 128) == is_dark
        assert user.preferences.value("theme") == name.lower()


def test_the_menu_marks_a_theme_from_the_command_line(user):
    user.window.set_theme("dark")
    assert [item.text() for item in user.window.findChildren(QAction) if item.isChecked()] == ["&Dark theme"]


def test_an_abandoned_simulation_that_fails_leaves_the_next_board_alone(user, monkeypatch):
    moved_on, worker_done = threading.Event(), []

    def fail_late(_scenario):
        moved_on.wait(TIMEOUT_S)
        raise UbmsError("It could not start.")

    monkeypatch.setattr("ubms_host.gui.simulator.Server", fail_late)
    user.click("Try a simulated pack")
    user.connect()
    moved_on.set()
    user.window.session.in_background(list, worker_done.append)
    user.wait(lambda: worker_done)
    assert user.window.session.name == user.board.port


def contrast(*colours):
    """As WCAG 2 defines it."""

    def luminance(colour):
        linear = [
            c / 12.92 if c <= 0.04045 else ((c + 0.055) / 1.055) ** 2.4 for c in QColor(colour).getRgbF()
        ]
        return 0.2126 * linear[0] + 0.7152 * linear[1] + 0.0722 * linear[2]

    low, high = sorted(map(luminance, colours))
    return (high + 0.05) / (low + 0.05)


@pytest.mark.parametrize("colors", [theme.LIGHT, theme.DARK], ids=["light", "dark"])
def test_text_has_the_contrast_of_wcag_aa(colors):
    inks = (colors.text, colors.muted, colors.accent, colors.good, colors.warning, colors.danger)
    pairs = [*product(inks, (colors.card, colors.window)), *product(colors.series, [colors.card])]
    for tone in ("accent", "warning", "danger"):
        pairs += product((colors.text, getattr(colors, tone)), [getattr(colors, f"{tone}_wash")])
    assert [pair for pair in [*pairs, ("white", colors.action)] if contrast(*pair) < 4.5] == []


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere Qt keeps preferences out of the test's reach")
def test_the_command_opens_the_simulated_pack_and_ends_on_ctrl_c(tmp_path):
    environment = os.environ | {"XDG_CONFIG_HOME": str(tmp_path), "TMPDIR": str(tmp_path)}
    command = [*UBMS, "gui", "--sim", "--theme", "dark"]
    preferences = tmp_path / "ubms" / "gui.conf"
    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_until(lambda: preferences.exists() and "port=Simulated pack" in preferences.read_text())
            process.send_signal(signal.SIGINT)
            errors = process.communicate(timeout=TIMEOUT_S)[1]
        finally:
            process.kill()
    assert process.returncode == 0 and "Traceback" not in errors
    assert not list(tmp_path.glob("ubms-sim-*"))


def test_the_command_says_what_it_lacks(monkeypatch):
    def refusal(*options, **environment):
        result = CliRunner().invoke(build_cli(), ["gui", *options], env=environment)
        return result.exit_code, result.stderr

    monkeypatch.setattr("ubms_host.gui.app.run", lambda *_: pytest.fail("it opened a window"))
    assert refusal("--sim", "--port", "unused")[0] == 2
    if sys.platform == "linux":
        code, message = refusal(DISPLAY=None, WAYLAND_DISPLAY=None, QT_QPA_PLATFORM=None)
        assert code == 1 and "no display" in message
    monkeypatch.setitem(sys.modules, "pyqtgraph", None)
    code, message = refusal()
    assert code == 1 and "[gui]" in message
