"""Compiles the firmware and a board's description into the files that the board holds."""

import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from ubms_host.errors import UbmsError
from ubms_host.paths import FIRMWARE_DIR
from ubms_host.textfile import explaining

Files = dict[str, bytes]
"""Contents by their path on the board."""

PACKAGE = "ubms"
DESCRIPTION = "board.mpy"
START_SCRIPTS = ("boot.py", "main.py")  # MicroPython runs these only as source, in this order
ARCHITECTURES = {"rp2": "armv6m", "stm32": "armv7emsp"}


def build(port: str, description_source: str) -> Files:
    """For one of the ARCHITECTURES. The other ports' modules are left out."""
    other_ports = {FIRMWARE_DIR / PACKAGE / "ports" / f"{name}.py" for name in ARCHITECTURES if name != port}
    sources = {
        path.relative_to(FIRMWARE_DIR).with_suffix(".mpy").as_posix(): path.read_text("utf-8")
        for path in sorted((FIRMWARE_DIR / PACKAGE).rglob("*.py"))
        if path not in other_ports
    }
    sources[DESCRIPTION] = description_source
    with ThreadPoolExecutor() as pool:
        compiled = pool.map(lambda name: compile_module(name, sources[name], port), sources)
        files = dict(zip(sources, compiled, strict=True))
    return files | {name: (FIRMWARE_DIR / name).read_text("utf-8").encode() for name in START_SCRIPTS}


def without_package(files: Files) -> Files:
    """For a MicroPython that has it frozen in."""
    return {name: content for name, content in files.items() if not name.startswith(f"{PACKAGE}/")}


def compile_module(path: str, source: str, port: str) -> bytes:
    """Line numbers and folders are left out of tracebacks, which saves 6 KB of the board's heap."""
    import mpy_cross

    name = Path(path).with_suffix(".py").name
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, name).write_text(source, "utf-8")
        arguments = (f"-march={ARCHITECTURES[port]}", "-O3", "-o", "out.mpy", name)
        try:
            compiler = mpy_cross.run(*arguments, cwd=folder, stderr=subprocess.PIPE, errors="replace")
        except OSError as error:
            raise UbmsError(f"Cannot run mpy-cross: {error.strerror}. Install mpy-cross again.") from error
        _, complaint = compiler.communicate()
        if compiler.returncode:
            cause = " ".join(complaint.removeprefix("Traceback (most recent call last):").split())
            raise UbmsError(f"MicroPython cannot compile {name}: {cause}")
        return Path(folder, "out.mpy").read_bytes()


def write_folder(files: Files, folder: Path) -> None:
    """The folder must be new, empty, or written by this before."""
    with explaining("write", folder):
        if folder.is_dir() and any(folder.iterdir()) and not (folder / DESCRIPTION).is_file():
            raise UbmsError(f"{folder} holds other files. Name a new or empty folder.")
        for stale in (folder / PACKAGE).rglob("*.mpy"):
            stale.unlink()
        for name in sorted(files, key=lambda name: name != DESCRIPTION):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(files[name])
