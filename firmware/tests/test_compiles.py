"""Every flashed file compiles for the real processors."""

import subprocess

import mpy_cross
import pytest

from ubms_host.paths import BOARDS_DIR, FIRMWARE_DIR

FILES = [*FIRMWARE_DIR.glob("*.py"), *FIRMWARE_DIR.glob("ubms/**/*.py"), *BOARDS_DIR.glob("*.py")]


@pytest.mark.parametrize("architecture", ["armv6m", "armv7emsp"])
def test_mpy_cross_accepts_every_file(architecture, tmp_path):
    assert len(FILES) > 40
    for file in FILES:
        arguments = (f"-march={architecture}", "-o", str(tmp_path / "out.mpy"), str(file))
        compiler = mpy_cross.run(*arguments, stderr=subprocess.PIPE)
        _, errors = compiler.communicate()
        assert compiler.returncode == 0, errors.decode()
