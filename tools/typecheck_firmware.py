"""Runs `mypy --strict` on the firmware and the board files, once against each port's MicroPython stubs.

    python tools/typecheck_firmware.py [rp2|stm32]...

The stub packages cannot share an environment, so each is installed under build/ when it is first needed.
They also replace the standard library's stubs, so a call that only CPython has is an error.
"""

import shutil
import subprocess
import sys
from pathlib import Path

ROOT_DIR = Path(__file__).resolve().parents[1]
PORTS = ("rp2", "stm32")
STUBS_RELEASE = "1.28"

_CONFIG = """\
[mypy]
strict = True
no_site_packages = True
# Errors inside the stubs are not ours.
follow_imports = silent
follow_imports_for_stubs = True
custom_typeshed_dir = {stubs}
mypy_path = {stubs}, {root}/firmware
cache_dir = {stubs}/mypy-cache
"""


def install_stubs(port: str) -> Path:
    folder = ROOT_DIR / "build" / f"stubs-{port}-{STUBS_RELEASE}"
    if not folder.is_dir():
        partial = folder.with_name(folder.name + "-partial")  # so that a broken download is not kept
        shutil.rmtree(partial, ignore_errors=True)
        package = f"micropython-{port}-stubs=={STUBS_RELEASE}.*"
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
        if subprocess.run([*pip, "--target", str(partial), package]).returncode:
            sys.exit(f"Could not install {package}.")
        partial.rename(folder)
    return folder


def sources(port: str) -> list[str]:
    """Everything that can be flashed to a board of this port."""
    firmware = ROOT_DIR / "firmware"
    other_ports = [firmware / "ubms" / "ports" / f"{other}.py" for other in PORTS if other != port]
    files = [*firmware.glob("*.py"), *firmware.glob("ubms/**/*.py"), *ROOT_DIR.glob("boards/*.py")]
    return sorted(str(file.relative_to(ROOT_DIR)) for file in files if file not in other_ports)


def passes(port: str) -> bool:
    stubs = install_stubs(port)
    (stubs / "board.pyi").write_text(
        "from ubms.description import Board\n\nBOARD: Board\n"
    )  # made by flashing
    config = stubs / "mypy.ini"
    config.write_text(_CONFIG.format(stubs=stubs, root=ROOT_DIR))
    print(f"{port}:", flush=True)
    mypy = [sys.executable, "-m", "mypy", "--config-file", str(config)]
    return subprocess.run([*mypy, *sources(port)], cwd=ROOT_DIR).returncode == 0


def main(ports: list[str]) -> int:
    if not set(ports) <= set(PORTS):
        print(__doc__, file=sys.stderr)
        return 2
    results = [passes(port) for port in ports or PORTS]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
