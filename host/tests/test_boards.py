"""Board descriptions. Pin facts come from the RP2040's datasheet and MicroPython's NUCLEO_G474RE files."""

import copy
import inspect
import json
import re

import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from ubms import description
from ubms.storage.settings import initial_values
from ubms_host import UbmsError
from ubms_host.boards import (
    board_names,
    board_source,
    cautions,
    load_board,
    pin_rows,
    pin_table,
    problems,
    wiring,
)
from ubms_host.boards.mcus import MCUS
from ubms_host.cli import build_cli

PICO, PICO_FILE = load_board("pico")
NUCLEO = load_board("nucleo-g474re")[0]
BREAKOUT, BREAKOUT_FILE = load_board("pico-breakout")
SOURCE = BREAKOUT_FILE.read_text("utf-8")


def changed(board, **changes):
    """`buck__max_ma=1` changes the buck."""
    board = copy.deepcopy(board)
    for field, value in changes.items():
        part, _, name = field.rpartition("__")
        setattr(getattr(board, part) if part else board, name, value)
    return board


def ubms(*arguments):
    return CliRunner().invoke(build_cli(), arguments)


@pytest.mark.parametrize("name", board_names())
def test_each_board_loads_under_its_name_and_its_page_has_its_pins(name):
    board, path = load_board(name)
    assert board.name == name
    assert all("bleed transistor" in caution and name == "pico-10s" for caution in cautions(board))
    assert pin_table(board) in path.with_suffix(".md").read_text("utf-8")


def test_names():
    assert {"pico", "pico-breakout", "nucleo-g474re"} <= set(board_names())
    assert load_board(" Pico_Breakout ")[1] == BREAKOUT_FILE
    with pytest.raises(UbmsError, match="Did you mean nucleo-g474re"):
        load_board("nucleo")
    with pytest.raises(UbmsError, match="pico, pico-10s, pico-breakout"):
        load_board("")


def test_every_pin_of_the_description_has_a_role():
    """So that a new part's pins cannot escape the checks and the tables."""
    fields = {
        name if part is description.Board else f"{part.__name__.lower()}.{name}"
        for _, part in inspect.getmembers(description, inspect.isclass)
        for name in inspect.signature(part).parameters
        if name.endswith(("_pin", "_pins"))
    }
    assert fields == {role.field for role in wiring.ROLES}


def test_rp2040_functions():
    def having(function):
        return [gpio for gpio, pin in MCUS["rp2"].pins.items() if function in pin.functions]

    assert having("uart0_tx") == [0, 12, 16, 28]
    assert having("uart1_rx") == [5, 9, 21, 25]
    assert having("i2c0_sda") == [0, 4, 8, 12, 16, 20, 24, 28]
    assert having("i2c1_scl") == [3, 7, 11, 15, 19, 23, 27]
    assert having("adc") == [26, 27, 28, 29]


def test_header_positions():
    pico = {row.pin: row.header for row in pin_rows(PICO)}
    assert [pico[name] for name in ("GP0", "GP4", "GP16", "GP19", "GP28")] == [
        f"pin {number}" for number in (1, 6, 21, 25, 34)
    ]
    nucleo = MCUS["stm32"].pins
    names = {"A5": "PC0", "A2": "PA4", "D2": "PA10", "D13": "PA5", "LED1": "PA5", "C6": "PC6"}
    names |= {"CN7_4": "PD2", "CN7_21": "PB7", "CN7_38": "PC0", "CN10_23": "PA8", "CN10_33": "PA10"}
    assert {name: nucleo[name].name for name in names} == names


@pytest.mark.parametrize(
    ("board", "changes", "reason"),
    [
        (PICO, {"led_pin": 4}, "sda_pin and led_pin are both GP4"),
        (PICO, {"buck__adapter_pin": 26}, "buck.current_pin and buck.adapter_pin are both GP26"),
        (PICO, {"led_pin": 24}, "GP24, which belongs to the sensing of USB power"),
        (PICO, {"led_pin": 30}, "led_pin is 30.*0 to 29"),
        (PICO, {"led_pin": "GP3"}, "led_pin is 'GP3'"),
        (PICO, {"led_pin": True}, "led_pin is True"),
        (PICO, {"sda_pin": None}, "sda_pin is None"),
        (PICO, {"buck__current_pin": 22}, "GP22, which has no ADC. These have: GP26, GP27"),
        (PICO, {"sda_pin": 5, "scl_pin": 4}, "sda_pin is GP5, which has no I2C0 SDA"),
        (PICO, {"i2c_id": 1}, "no I2C1 SDA"),
        (PICO, {"i2c_id": 2}, "i2c_id must be 0 or 1"),
        (PICO, {"tx_pin": 1, "rx_pin": 0}, "no UART0 TX"),
        (PICO, {"cells": 6}, "3 to 5 cells; 6 need a BQ76930"),
        (PICO, {"afe": "BQ76940"}, "9 to 15 cells; 4 need a BQ76920"),
        (PICO, {"cells": 16}, "cells must be a whole number from 3 to 15"),
        (PICO, {"afe": "BQ76952"}, "afe must be"),
        (PICO, {"port": "esp32"}, "port must be 'rp2' or 'stm32'"),
        (PICO, {"eeprom": "24LC512"}, "eeprom must be"),
        (PICO, {"eeprom": None, "eeprom_optional": True}, "which chip"),
        (PICO, {"name": "my board"}, "name must be"),
        (PICO, {"shunt_uohm": 22}, "shunt_uohm must be a whole number from 500"),
        (PICO, {"shunt_uohm": 0.022}, "shunt_uohm must be a whole number"),
        (PICO, {"shunt_uohm": 70_000}, "shunt is too large.*210 mV"),
        (PICO, {"bleed_ohm": 0}, "bleed_ohm must be"),
        (PICO, {"buck": True}, r"buck must be Buck\(...\)"),
        (PICO, {"buck__sense_mv_per_a": 1000}, "3800 mV at 3700 mA"),
        (PICO, {"buck__sense_mv_per_a": 50}, "only 150 mV"),
        (PICO, {"buck__sense_zero_mv": 0}, "sense_zero_mv must be"),
        (PICO, {"buck__divider_top_ohm": 80_000}, "up to 16.5 V"),
        (PICO, {"buck__divider_top_ohm": 1_000_000}, "at most 130 V"),
        (PICO, {"afe": "BQ76930", "cells": 10}, "charge 10 cells"),
        (PICO, {"buck__inductance_uh": 10}, "ripple"),
        (PICO, {"buck__inductance_uh": 1000, "buck__pwm_hz": 200_000}, "overflow"),
        (PICO, {"buck__pwm_hz": 1000}, "pwm_hz must be"),
        (PICO, {"flyback__window_pin": 15}, "must rise together"),
        (PICO, {"buck__gate_pin": 22}, "share PWM slice 3"),
        (PICO, {"flyback__address_pins": (8, 9)}, "count to 5.*at least 3"),
        (PICO, {"flyback__address_pins": 8}, "must list enough pins"),
        (PICO, {"flyback__max_ma": 3500}, "over half"),
        (PICO, {"flyback__sense_mv_per_a": 500}, "±1800 mV"),
        (PICO, {"flyback__sense_mv_per_a": 100}, "only 270 mV"),
        (PICO, {"flyback__primary_nh": 500}, "only 357 ns"),
        (PICO, {"flyback__primary_mohm": 400}, "more than a cell can drive"),
        (PICO, {"flyback__switch_ms": 300}, "switch_ms must be"),
        (NUCLEO, {"flyback__drive_pin": "B0"}, "no PWM PAIR. These have:.*PA8"),
        (NUCLEO, {"heater_pin": "D13"}, "led_pin and heater_pin are both PA5"),
        (NUCLEO, {"scl_pin": "D15"}, "BOOT0"),
        (NUCLEO, {"i2c_id": 1}, "must be -1.*software"),
        (NUCLEO, {"uart_id": 2}, "must be 1 or 3.*console"),
        (NUCLEO, {"uart_id": 3}, "no UART3 TX. These have: PB10"),
        (NUCLEO, {"heater_pin": "D5"}, "PB4, which is pulled high"),
        (NUCLEO, {"button_pin": "C13"}, "high when pressed"),
        (NUCLEO, {"buck__gate_pin": "D3"}, "PB3, which has no PWM"),
        (NUCLEO, {"buck__current_pin": "D3"}, "no ADC"),
        (NUCLEO, {"led_pin": 25}, "give a name"),
    ],
)
def test_a_description_that_cannot_work_is_refused_with_the_reason(board, changes, reason):
    found = problems(changed(board, **changes))
    assert any(re.search(reason, problem) for problem in found), found


@pytest.mark.parametrize(("gate_pin", "shared"), [(3, True), (18, True), (19, True), (20, False)])
def test_two_converters_cannot_share_a_pwm_slice(monkeypatch, gate_pin, shared):
    monkeypatch.setattr(wiring, "ROLES", (*wiring.ROLES, wiring.Role("other.gate_pin", "Gate", "", "pwm")))
    board = changed(PICO, button_pin=None, afe_boot_pin=None)
    board.other = description.Buck(gate_pin=gate_pin, current_pin=0, adapter_pin=0)
    assert ["share PWM slice 1" in problem for problem in problems(board)] == [True] * shared


def test_other_sound_boards_pass():
    assert problems(changed(BREAKOUT, afe="BQ76940", cells=15, shunt_uohm=500, eeprom="AT24C32")) == []
    assert problems(changed(BREAKOUT, i2c_id=1, sda_pin=26, scl_pin=27, uart_id=1, tx_pin=8, rx_pin=9)) == []
    assert problems(changed(PICO, heater_pin=3)) == []  # a plain output may sit on a slice in use
    assert problems(changed(NUCLEO, button_pin="D5")) == []


def test_cautions():
    assert "20 mA" in cautions(changed(BREAKOUT, afe="BQ76930", cells=8))[0]
    assert "measuring VSYS" in cautions(changed(BREAKOUT, led_pin=29))[0]


FIELDS = [*vars(PICO), *(f"buck__{name}" for name in vars(PICO.buck))]
ODD_VALUES = st.one_of(
    st.integers(-2, 40),
    st.integers(0, 200_000),
    st.sampled_from([None, True, 1.5, "", "D7", [], {}, 10**5000]),
)


@settings(max_examples=200)
@given(st.sampled_from([PICO, NUCLEO]), st.sampled_from(FIELDS), ODD_VALUES)
def test_any_value_is_either_refused_in_words_or_lets_the_firmware_start(board, field, value):
    board = changed(board, **{field: value})
    if not problems(board):
        assert initial_values(board, "nmc", {})["cells"] == board.cells
        assert "I2C SDA" in pin_table(board)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_users_file_however_it_was_saved(tmp_path, monkeypatch, encoding):
    (tmp_path / "my board.py").write_text(SOURCE, encoding, newline="\r\n")
    monkeypatch.chdir(tmp_path)
    board, path = load_board("my board.py")
    assert vars(board) == vars(BREAKOUT)
    assert board_source(path) == SOURCE


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("", "must set BOARD"),
        ("BOARD = 1", "must set BOARD"),
        ("\nBOARD = Board(", "line 2: '\\(' was never closed"),
        ("\n\nBOARD = Board()", "line 3: name 'Board' is not defined"),
        (SOURCE.replace("led_pin", "lamp_pin"), "unexpected keyword argument 'lamp_pin'"),
        (SOURCE.replace("cells=4,", ""), "missing 1 required argument: 'cells'"),
        (SOURCE.replace("cells=4,", "cells=4, cells=5,"), "keyword argument repeated"),
        ("import machine\n" + SOURCE, "line 1: it imports machine"),
        ("raise SystemExit", "SystemExit"),
        ("x" * 60_000, "larger than the limit"),
        ("PK\3\4", "ZIP archive"),
        (
            SOURCE.replace("led_pin=25", "led_pin=4").replace("cells=4", "cells=9"),
            "both GP4.\n.*lists 1 more",
        ),
    ],
    ids=range(12),
)
def test_a_broken_file_is_refused_with_the_place(tmp_path, text, reason):
    path = tmp_path / "mine.py"
    path.write_text(text, "utf-8")
    with pytest.raises(UbmsError, match=reason):
        load_board(path)


def test_a_missing_file_and_a_folder(tmp_path):
    for path in (tmp_path / "none.py", tmp_path):
        with pytest.raises(UbmsError, match="Cannot read"):
            load_board(path)


def test_command_lists_and_shows():
    assert "RP2040     BQ76920, 4 cells, 5 mΩ shunt, 24LC256 if fitted" in ubms("boards").stdout
    assert [board["name"] for board in json.loads(ubms("boards", "--json").stdout)] == board_names()
    assert re.search(r"Buck gate +GP2 +pin 4", ubms("boards", "pico").stdout)
    shown = json.loads(ubms("boards", "pico", "--json").stdout)
    assert (shown["buck"]["gate_pin"], shown["pins"][0]["pin"]) == (2, "GP4")
    assert ubms("boards", "--source").exit_code == 2


def test_command_checks_a_copy_and_lists_every_problem(tmp_path):
    path = tmp_path / "mine.py"
    path.write_text(source := ubms("boards", "pico", "--source").stdout, "utf-8")
    assert "passes every check" in ubms("boards", str(path)).stdout
    path.write_text(
        source.replace("led_pin=25", "led_pin=4").replace("current_pin=26", "current_pin=3"), "utf-8"
    )
    result = ubms("boards", str(path), "--json")
    assert (result.exit_code, result.stdout) == (1, "")
    assert "both GP4" in result.stderr
    assert "no ADC" in result.stderr
