"""`ubms flash` through real mpremote, against real MicroPython on the twin."""

import json
import os
import re
import shlex
import shutil
import socket
import subprocess
import sys
from itertools import count
from pathlib import Path

import pytest
from click.testing import CliRunner

from host.tests.flash_support import LoopbackBoard, Unplugged
from ubms import VERSION
from ubms.storage import layout, slots
from ubms_host.boards import board_source, load_board
from ubms_host.cli import build_cli
from ubms_host.errors import UbmsError
from ubms_host.flash import build, console
from ubms_host.flash.first_settings import values_for
from ubms_host.flash.install import install
from ubms_host.link.ports import PortInfo
from ubms_host.sim.process import find_runtime

pytestmark = [
    pytest.mark.skipif(find_runtime(None)[0] != "micropython", reason="needs MicroPython's unix port"),
    pytest.mark.xdist_group("flash"),
]

PICO, PICO_FILE = load_board("pico")
VIPER = b"M\x06\x13\x1f"  # the header of format 6.3 with armv6m code
SCRIPTS = {"boot.py": b"import ubms", "main.py": b"import ubms"}
OLD = SCRIPTS | {
    "ubms/a.mpy": VIPER + b"old",
    "ubms/same.mpy": VIPER,
    "ubms/gone/b.mpy": VIPER,
    "board.mpy": b"M\x06\x00old",
}
NEW = SCRIPTS | {
    "ubms/a.mpy": VIPER + bytes(range(256)) * 14,
    "ubms/same.mpy": VIPER,
    "ubms/new/c.mpy": VIPER,
    "board.mpy": b"M\x06\x00new",
}
USERS = {"settings.bin": b"settings", "model.bin": b"model", "notes/log.txt": b"mine"}
NO_EEPROM = {"board": {"description": "pico-breakout", "eeprom": "none"}, "settings": {"preset": "none"}}


@pytest.fixture(scope="module")
def firmware():
    return build.build("rp2", board_source(PICO_FILE))


@pytest.fixture
def make_board(tmp_path, monkeypatch):
    monkeypatch.setattr(console, "START_WATCH_S", 0.1)
    boards = []

    def make(files=(), scenario=None, **implementation):
        folder = tmp_path / f"board{len(boards)}"
        folder.mkdir()
        boards.append(LoopbackBoard(folder, scenario, **implementation))
        boards[-1].put(dict(files))
        return boards[-1]

    yield make
    for board in boards:
        board.close()


def flash(board, files, settings=None, description=PICO, progress=lambda *_: None):
    with console.Console(board.port) as opened:
        return install(opened, description, files, settings, progress)


def ubms(*arguments, **environment):
    return CliRunner(env={"UBMS_PORT": None} | environment).invoke(
        build_cli(), ["flash", *map(str, arguments)]
    )


def running_settings(board):
    pack = "modules['ubms.app'].running.pack"
    return board.value(f"{pack}.settings if {pack}.config.in_force else None")


def eeprom(board):
    return board.value("bytes(twin.eeprom.memory)")


def test_a_new_board_ends_up_running_with_the_preset(make_board, firmware):
    board = make_board()
    board.run_for_s = 4
    result = ubms("--board", "pico", "--preset", "LFP", "--capacity-mah", 3200, "--port", board.port)
    assert result.exit_code == 0, result.output
    assert f"{len(firmware)} copied and verified" in result.stdout
    assert "lfp, 4 cells, 3200 mAh" in result.stdout
    assert board.files() == firmware
    assert board.state == "running"
    settings = running_settings(board)
    assert (settings["ov_trip_mv"], settings["capacity_mah"]) == (3650, 3200)


def test_a_preset_never_replaces_settings(make_board, firmware):
    board = make_board(firmware, {"settings": {"charge_ma": 1234}})
    before = eeprom(board)
    result = ubms("--board", "pico", "--preset", "lto", "--json", UBMS_PORT=board.port)
    report = json.loads(result.stdout)
    assert (report["settings"], report["copied"], report["unchanged"]) == ("kept", [], len(firmware))
    assert eeprom(board) == before
    assert board.state == "running"


def test_settings_of_a_later_format_are_kept(make_board, firmware, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(slots, "FORMAT_VERSION", 9)
        board = make_board(firmware, {"settings": {"preset": "nmc"}})
    before = eeprom(board)
    assert before[0] == 9
    assert flash(board, firmware, values_for(PICO, "lfp", {})).settings == "kept"
    assert eeprom(board) == before


def test_without_an_eeprom_the_preset_goes_to_flash_once(make_board):
    breakout, path = load_board("pico-breakout")
    files = build.build("rp2", board_source(path))
    board = make_board(files, NO_EEPROM)
    board.run_for_s = 2
    assert flash(board, files, values_for(breakout, "lto", {}), breakout).settings == "stored"
    stored = board.files()[layout.SETTINGS_FILE]
    assert flash(board, files, values_for(breakout, "nmc", {}), breakout).settings == "kept"
    assert board.files()[layout.SETTINGS_FILE] == stored
    assert running_settings(board)["charge_mv"] == 2700


@pytest.mark.parametrize("condition", ["absent", "protected"])
def test_an_eeprom_that_takes_no_settings_is_named(make_board, firmware, condition):
    board = make_board(firmware)
    board.value(f"setattr(twin.eeprom, 'condition', {condition!r})")
    with pytest.raises(UbmsError, match=r"firmware is installed, but .* EEPROM's wiring"):
        flash(board, firmware, values_for(PICO, "nmc", {}))
    assert board.state == "running"


def test_an_update_copies_what_changed_and_removes_what_is_stale(make_board):
    board = make_board(OLD | USERS | {"ubms/a.py": b"would be imported first", "ubms.part": b"half"})
    steps = []
    report = flash(board, NEW, progress=lambda *step: steps.append(step))
    assert board.files() == NEW | USERS
    assert not (board.flash / "ubms/gone").exists()
    assert report.copied == ["ubms/a.mpy", "ubms/new/c.mpy", "board.mpy", "boot.py", "main.py"]
    total = sum(len(NEW[path]) for path in report.copied)
    assert steps == sorted(steps)
    assert steps[-1] == (total, total)


def test_another_programs_files_are_set_aside(make_board):
    theirs = {"main.py": b"blink()", "boot.py": b"pass", "board.py": b"LED = 25", "main.py.old": b"older"}
    board = make_board(theirs)
    flash(board, NEW)
    kept = {"main.py.old1": b"blink()", "boot.py.old": b"pass", "board.py.old": b"LED = 25"}
    assert board.files() == NEW | kept | {"main.py.old": b"older"}


def test_an_update_cut_before_any_command_never_leaves_a_mix_that_starts(make_board):
    board, outcomes = make_board(), []
    for cut_at in count():
        shutil.rmtree(board.flash / "ubms", ignore_errors=True)
        board.put(OLD | USERS)
        commands = count()

        def unplug(source, commands=commands, cut_at=cut_at):
            if re.match(r"os\.|store", source) and next(commands) == cut_at:  # the others change nothing
                raise Unplugged
            return source

        board.tamper = unplug
        try:
            flash(board, NEW)
            break
        except UbmsError as error:
            assert "Lost the connection" in str(error)
            assert "stays off" in str(error)
        left = board.files()
        outcomes.append("old" if left == OLD | USERS else "mixed" if "main.py" in left else "off")
        for name, content in left.items():
            assert name == "ubms.part" or content in (OLD.get(name), NEW.get(name), USERS.get(name))
        board.tamper = lambda source: source
        flash(board, NEW)
        assert board.files() == NEW | USERS
    assert outcomes == ["old"] + ["off"] * 15


def test_ctrl_c_on_the_computer_says_what_it_left(make_board):
    def interrupt(*_):
        raise KeyboardInterrupt

    board = make_board(OLD)
    with pytest.raises(UbmsError, match=r"interrupted.\nThe board stays off"):
        flash(board, NEW, progress=interrupt)
    assert "main.py" not in board.files()


def test_a_damaged_copy_is_sent_again_or_else_reported(make_board):
    board = make_board(OLD)
    damaged = count()
    board.tamper = lambda source: (
        source.replace("TQYT", "TQYU") if "TQYT" in source and next(damaged) < 2 else source
    )
    flash(board, NEW)
    assert board.files() == NEW

    board = make_board(OLD)
    board.tamper = lambda source: source.replace("TQYT", "TQYU")
    with pytest.raises(UbmsError, match=r"ubms/a\.mpy arrived damaged"):
        flash(board, NEW)
    assert "main.py" not in board.files()


def test_the_watchdog_is_fed_through_a_slow_copy_even_without_boot_py(make_board):
    board = make_board({name: OLD[name] for name in OLD if name not in SCRIPTS})
    board.value("mcu.arm_watchdog(2_000_000)")
    board.tamper = lambda source: source + "\nmcu.spend(10_000_000)" * source.startswith("store")
    flash(board, NEW)
    assert board.value("twin.clock.now_us") >= 60_000_000
    assert board.files() == NEW


def test_a_swallowed_ctrl_c_is_sent_again(make_board, monkeypatch):
    monkeypatch.setattr(console, "INTERRUPT_WAITS_S", (0.2, 10))
    board = make_board(OLD)
    board.state, board.swallowed_interrupts = "running", 1
    flash(board, NEW)
    assert board.files() == NEW


def test_firmware_that_fails_as_it_starts_is_reported(make_board):
    board = make_board()
    board.run_for_s = 1
    with pytest.raises(UbmsError, match="stopped as it started: MemoryError: ubms"):
        flash(board, NEW | {"main.py": b"raise MemoryError('ubms')"})


@pytest.mark.parametrize(
    ("implementation", "message"),
    [
        ({"version": (1, 25, 0, "")}, "MicroPython 1.25.0, and ubms needs MicroPython 1.26"),
        ({"name": "circuitpython", "version": (9, 2, 1)}, "runs circuitpython 9.2.1"),
        ({"_machine": "Raspberry Pi Pico2 with RP2350"}, "RP2350, but the description is for an RP2040"),
        ({"version": (2, 0, 0, ""), "_mpy": 4 << 10 | 7}, r"format 7.0, .* makes 6.3.*mpy-cross==2.0.\*"),
        ({"heap_bytes": 117_000}, r"has 117 KB of heap, .* needs about \d+ KB .*\n.*frozen in"),
        ({"_mpy": 4 << 10 | 2 << 8 | 6}, "format 6.2"),
        ({"_mpy": 3 << 8 | 6}, "runs no machine code, and ubms has armv6m"),
    ],
)
def test_an_unfit_micropython_is_refused_and_left_running(make_board, firmware, implementation, message):
    board = make_board(OLD, **implementation)
    board.state = "running"
    with pytest.raises(UbmsError, match=message):
        flash(board, firmware)
    assert board.files() == OLD
    assert board.state == "running"


def freeze(board, folder, version):
    (folder / "ubms").mkdir()
    (folder / "ubms" / "__init__.py").write_text(f"VERSION = {version!r}")
    board.tamper = lambda source: source.replace("'.frozen'", repr(str(folder)))


def test_a_frozen_package_is_used_and_no_longer_hidden_by_files(make_board, firmware, tmp_path):
    board = make_board(OLD | USERS, heap_bytes=117_000)
    freeze(board, tmp_path, VERSION)
    assert flash(board, firmware).frozen
    assert board.files() == USERS | {name: firmware[name] for name in ("boot.py", "main.py", "board.mpy")}
    assert not (board.flash / "ubms").exists()


def test_a_frozen_package_of_another_version_is_refused(make_board, firmware, tmp_path):
    board = make_board(OLD)
    freeze(board, tmp_path, "0.0.1")
    with pytest.raises(UbmsError, match=r"has ubms 0\.0\.1 frozen in"):
        flash(board, firmware)
    assert board.files() == OLD


def test_a_full_file_system_is_refused_before_any_change(make_board):
    board = make_board(OLD)
    board.tamper = lambda source: "print((4096, 4096, 352, 2))" if "statvfs" in source else source
    with pytest.raises(UbmsError, match=r"needs \d+ KB more"):
        flash(board, NEW)
    assert board.files() == OLD
    assert board.state == "running"


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("--board pica", 1, "Did you mean pico?"),
        ("--board pico --cells 4", 2, "need --preset"),
        ("--board pico --preset lead", 2, "nmc"),
        ("--board pico --preset nmc --cells 6", 1, "cells must be at most 5"),
        ("--board pico --preset nmc --capacity-mah 0", 1, "capacity_mah must be at least"),
        ("--board pico --preset nmc --compile-only out", 2, "touches no board"),
        ("--board pico --port ./missing", 1, "There is no port ./missing"),
    ],
)
def test_bad_arguments_name_their_cause(arguments, status, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = ubms(*arguments.split())
    assert (result.exit_code, result.stdout) == (status, "")
    assert message in result.stderr


def test_a_silent_port_is_not_a_console(monkeypatch, capsys):
    monkeypatch.setattr(console, "INTERRUPT_WAITS_S", (0.05, 0.05))
    with socket.create_server(("127.0.0.1", 0)) as silent:
        opened = console.Console(f"socket://127.0.0.1:{silent.getsockname()[1]}")
        with opened, pytest.raises(UbmsError, match="No MicroPython console answers"):
            opened.take_over()
    assert not capsys.readouterr().out


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="no pseudo-terminals")
def test_a_silent_pseudo_terminal_is_not_waited_for_as_a_board_is(monkeypatch):
    monkeypatch.setattr(console, "INTERRUPT_WAITS_S", (0.05,))
    ends, waits_s = os.openpty(), []
    with console.Console(os.ttyname(ends[1])) as opened:
        serial = opened._transport.serial
        monkeypatch.setattr(serial, "read", lambda _: waits_s.append(serial.timeout) or b"")
        with pytest.raises(UbmsError, match="No MicroPython console answers"):
            opened.take_over()
    for end in ends:
        os.close(end)
    assert set(waits_s) == {0.05}


def test_the_port_is_the_only_console(monkeypatch):
    ports = [PortInfo("uart", None, "0403:6001", None, False)]
    monkeypatch.setattr(console, "list_ports", lambda: ports)
    with pytest.raises(UbmsError, match="No MicroPython board"):
        console.choose_port(None)
    ports.append(PortInfo("pico", None, "2e8a:0005", None, True))
    assert console.choose_port("uart") == "pico"
    ports.append(PortInfo("nucleo", None, "0483:374e", None, False))
    assert console.choose_port("nucleo") == "nucleo"
    with pytest.raises(UbmsError, match="Several boards are plugged in: pico, nucleo"):
        console.choose_port("uart")


def test_compile_only_writes_the_ports_files_and_spares_other_folders(tmp_path):
    out = tmp_path / "a" / "out"
    assert ubms("--board", "pico", "--compile-only", out).exit_code == 0
    assert ubms("--board", "nucleo-g474re", "--compile-only", out).exit_code == 0
    assert {path.stem for path in out.glob("ubms/ports/*")} == {"__init__", "stm32"}
    assert (out / "ubms/control/current_loop.mpy").read_bytes()[2] >> 2 == 7  # armv7emsp

    (tmp_path / "main.py").write_text("mine")
    assert "holds other files" in ubms("--board", "pico", "--compile-only", tmp_path).stderr
    assert (tmp_path / "main.py").read_text() == "mine"


def test_python_that_micropython_lacks_is_refused_with_its_line():
    with pytest.raises(UbmsError, match=r"cannot compile board\.py: .*line 2.*SyntaxError"):
        build.compile_module("board.mpy", "x = 1\nmatch x:\n    case 1: pass\n", "rp2")


def test_the_documented_mpremote_commands_install_and_update(make_board, tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "flashing.md").read_text("utf-8")
    first, update = re.findall(r"(?m)^mpremote (.*cp -r.*) \+ reset$", page)
    board = make_board(USERS)
    board.tamper = lambda source: source.replace("os.stat('')", "os.stat('.')")  # as a board takes it
    for command, files in ((first, OLD), (update, NEW)):
        build.write_folder(files, tmp_path / "out")
        mpremote = [sys.executable, "-m", "mpremote", "connect", board.port, *shlex.split(command)]
        subprocess.run(mpremote, cwd=tmp_path / "out", check=True)
        assert board.files() == files | USERS
