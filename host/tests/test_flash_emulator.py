"""What can be checked of `make emulate` without MicroPython's image."""

import pytest
from click.testing import CliRunner

from emulator.__main__ import main
from emulator.checks.arithmetic import desktop_results
from emulator.checks.setups import ON_BOARD_DIR, on_board_source
from ubms_host.flash.build import compile_module


@pytest.mark.parametrize("content", [b"", b"<html>" * 200])
def test_another_file_is_refused(tmp_path, content):
    (tmp_path / "pico.uf2").write_bytes(content)
    result = CliRunner().invoke(main, ["--uf2", str(tmp_path / "pico.uf2")])
    assert result.exit_code == 1
    assert "is not MicroPython for the Pico" in result.stderr


def test_the_programs_for_the_board_compile():
    names = [path.stem for path in ON_BOARD_DIR.glob("*.py")]
    assert names
    assert all(compile_module(name, on_board_source(name), "rp2").startswith(b"M") for name in names)


def test_the_arithmetic_reaches_the_ends_of_its_ranges():
    results = desktop_results()
    assert results["conversions"]["500"][2:4] == [553_107, -553_124]  # 32767 and -32768 × 8.44 µV / 0.5 mΩ
    duties = [duty for values in results["current loops"].values() for duty in values[::3]]
    assert (min(duties), round(max(duties) / 0x7FFF, 2)) == (0, 1.0)
    assert results["counters"][str((500_000, 2**31 - 9))][1] == 2**31 - 1
    socs = [soc for values in results["gauge"].values() for soc in values[:-3:6]]
    assert min(socs) < 50 < 950 < max(socs)
