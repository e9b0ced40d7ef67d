"""The settings form, against the settings that the simulated board then holds."""

import tomllib

import pytest
from PySide6.QtCore import Qt

from host.tests.gui_support import CONTROL, user  # noqa: F401
from ubms.storage.settings import SETTINGS
from ubms_host import Battery
from ubms_host.gui.limits import widens
from ubms_host.gui.setting_row import title_of_setting

# ruff: noqa: F811


def open_form(user, scenario=None):
    user.connect(scenario)
    user.open_tab("Settings")
    user.wait(user.window.settings.rows["cells"].isVisible)
    return user.window.settings.rows


def on_the_board(user, command=Battery.settings):
    outcome = []
    user.window.session.run(command, outcome.append, outcome.append)
    user.wait(lambda: outcome)
    return outcome[0]


def save(user, answer=None):
    user.click("Save to the board")
    question = answer and user.answer(answer)
    user.see("saved and in force")
    user.window.outcome.clear()
    return question


def test_every_row_of_the_table_is_shown_and_a_change_is_marked_until_saved(user):
    rows = open_form(user)
    assert [name for name, line in rows.items() if line.isVisible()] == [row.name for row in SETTINGS]
    assert {"mV", "2050 to 4500"} <= set(user.text(rows["ov_trip_mv"]).split("\n"))
    user.type(rows["charge_ma"].editor, "1500 mA")
    user.pick(rows["balancing"].editor, "off")
    assert "Unsaved, was 2500 mA" in user.text(rows["charge_ma"]) and "2 unsaved changes" in user.text()
    assert on_the_board(user)["charge_ma"] == 2500
    user.press(Qt.Key.Key_S, CONTROL)  # narrower limits need no question
    user.see("saved and in force")
    stored = on_the_board(user)
    assert (stored["charge_ma"], stored["balancing"]) == (1500, "off")
    assert "nsaved" not in user.text()

    user.type(user.window.settings.filter, "heater")
    assert [name for name, line in rows.items() if line.isVisible()] == ["heater_on_c", "heater_off_c"]


def test_a_wider_limit_is_saved_only_after_a_question(user):
    rows = open_form(user)
    for name, text in (("ov_trip_mv", "4300"), ("charge_min_c", "-5"), ("uv_trip_mv", "2900")):
        user.type(rows[name].editor, text)
    user.click("Save to the board")
    user.wait(user.dialog)
    user.wait(user.dialog().isActiveWindow)
    user.press(Qt.Key.Key_Enter)  # a hasty Enter cancels
    assert not user.dialog()
    assert on_the_board(user)["ov_trip_mv"] == 4250 and "3 unsaved changes" in user.text()
    question = save(user, "Widen and save")
    assert "4250 mV → 4300 mV" in question and "0 °C → -5 °C" in question and "2900" not in question
    assert on_the_board(user)["ov_trip_mv"] == 4300


def test_a_bad_value_is_explained_at_its_row_and_nothing_is_saved(user):
    rows = open_form(user)
    before = on_the_board(user)
    user.type(rows["history_interval_s"].editor, "30")
    for text, cause in (("9000", "at most 4400"), ("4.1", "whole number"), ("", "whole number")):
        user.type(rows["charge_mv"].editor, text)
        assert cause in user.text(rows["charge_mv"])
        user.click("Save to the board")
        assert "Nothing was saved" in user.text(user.window.alerts) and not user.dialog()
    user.type(rows["charge_mv"].editor, "4200")
    user.type(rows["ov_trip_mv"].editor, "4150")  # only the board checks one setting against another
    user.click("Save to the board")
    user.wait(lambda: "at most 4130" in user.text(rows["charge_mv"]))
    assert on_the_board(user) == before and "2 unsaved changes" in user.text()

    user.window.close()
    assert "Discard 2 unsaved changes?" in user.answer("Cancel") and user.window.isVisible()
    user.click("Discard changes")
    assert rows["ov_trip_mv"].editor.text() == "4250" and "nsaved" not in user.text()


def test_settings_that_changed_behind_the_form_are_not_overwritten_unseen(user):
    rows = open_form(user)
    user.type(rows["charge_ma"].editor, "2000")
    on_the_board(user, lambda battery: battery.configure(charge_ma=500))
    user.click("Save to the board")
    user.see("Unsaved, was 500 mA")
    assert "changed meanwhile" in user.text()
    assert "500 mA → 2000 mA" in save(user, "Widen and save")


def test_backup_preset_and_restore(user, tmp_path):
    rows = open_form(user, {"pack": {"rest_mv": 3400}, "settings": {"preset": "nmc", "charge_ma": 1234}})
    before = on_the_board(user)
    user.click("Back up")
    user.choose_file(tmp_path / "pack")
    user.see("Backed up")
    assert tomllib.loads((tmp_path / "pack.toml").read_text("utf-8"))["charge_ma"] == 1234

    user.pick_from_menu(user.button("Preset").menu(), "LFP")
    assert rows["charge_mv"].editor.text() == "3550" and on_the_board(user) == before
    assert "NMC → LFP" in save(user, "Widen and save")
    assert on_the_board(user)["ov_trip_mv"] == 3650

    (tmp_path / "bad.toml").write_text("charge_ma = 900\ncharge_volts = 4\n")
    user.click("Restore")
    user.choose_file(tmp_path / "bad.toml")
    user.see("no setting called 'charge_volts'")
    assert not user.window.settings.unsaved
    user.click("Restore")
    user.choose_file(tmp_path / "pack.toml")
    user.see("Unsaved, was 3650 mV")
    save(user, "Widen and save")
    assert on_the_board(user) == before


def test_a_blank_board_is_set_up_from_the_form(user):
    user.connect({"pack": {"model": "lfp"}, "settings": {"preset": "none"}})
    user.see("This board is not set up")
    user.click("Open the settings")
    rows = user.window.settings.rows
    user.wait(rows["chemistry"].isVisible)
    user.pick(rows["chemistry"].editor, "LFP")
    user.type(rows["capacity_mah"].editor, "1000")
    assert rows["charge_mv"].editor.text() == "3550"
    save(user)
    user.wait(lambda: user.status.discharge_fet)
    assert rows["charge_ma"].editor.text() == "1000"  # 1 C, worked out by the board
    assert "not set up" not in user.text()


@pytest.mark.parametrize(
    ("name", "safer", "riskier"),
    [
        ("charge_mv", 4100, 4200),
        ("uv_trip_mv", 3000, 2800),
        ("dead_cell_mv", 2000, 1000),
        ("short_circuit_ma", 5000, 9000),
        ("charge_max_c", 40, 50),
        ("discharge_min_c", -10, -30),
        ("cv_limit_min", 60, 600),
        ("enforce_limit", 1, 0),
        ("ship_margin_mv", 300, 0),
        ("ship_margin_mv", 100, 300),
    ],
)
def test_only_the_riskier_direction_widens(name, safer, riskier):
    assert widens(name, safer, riskier) and not widens(name, riskier, safer)


@pytest.mark.parametrize("name", ["cells", "shunt_uohm", "chemistry", "a_row_of_the_future"])
def test_some_changes_are_risky_either_way(name):
    assert widens(name, 1, 2) and widens(name, 2, 1) and not widens(name, 1, 1)


def test_no_two_settings_share_a_title():
    assert len({title_of_setting(row.name) for row in SETTINGS}) == len(SETTINGS)
