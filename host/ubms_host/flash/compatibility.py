"""Whether the MicroPython on a board can run the firmware, and which files it needs for that."""

from dataclasses import dataclass

from ubms import VERSION
from ubms_host.errors import UbmsError
from ubms_host.flash.build import Files, without_package
from ubms_host.flash.console import Console

OLDEST_RELEASE = (1, 26)  # the first with hard timers on rp2

_HEAP_PER_MPY_BYTE = 1.65  # `make emulate ONLY=budgets` checks that this is enough
_WORKING_ROOM_BYTES = 16_000
_CHIPS = {"rp2": "RP2040", "stm32": "STM32G474"}
# By their number in an .mpy header.
_ARCHITECTURES = ("no", "x86", "x64", "armv6", "armv6m", "armv7m", "armv7em", "armv7emsp", "armv7emdp")

# A package in the file system would hide a frozen one, and boot.py may have imported it.
_QUESTIONS = """
import gc, sys
i, path = sys.implementation, sys.path[:]
sys.modules.pop('ubms', None)
sys.path[:] = ['.frozen']
try:
    frozen = __import__('ubms').VERSION
except ImportError:
    frozen = None
sys.path[:] = path
heap = gc.mem_free() + gc.mem_alloc()
answers = i.name, i.version[:3], getattr(i, '_machine', sys.platform), getattr(i, '_mpy', 0), heap, frozen
"""


@dataclass(frozen=True)
class Runtime:
    name: str
    version: tuple[int, int, int]
    machine: str
    mpy: int  # as `sys.implementation._mpy`
    heap_bytes: int
    frozen_version: str | None  # of the ubms that is built into it

    @property
    def release(self) -> str:
        return ".".join(map(str, self.version))


def ask_runtime(console: Console) -> Runtime:
    console.run(_QUESTIONS)
    return Runtime(*console.value("answers"))


def expected_heap_bytes(files: Files) -> int:
    """In use after a collection, once these files are running."""
    return round(_HEAP_PER_MPY_BYTE * sum(len(files[name]) for name in files if name.endswith(".mpy")))


def files_for(runtime: Runtime, port: str, files: Files) -> Files:
    """Those that this board needs. Raises UbmsError if it cannot run the firmware."""
    _check_identity(runtime, port)
    if runtime.frozen_version:
        if runtime.frozen_version != VERSION:
            raise UbmsError(
                f"The board's MicroPython has ubms {runtime.frozen_version} frozen in, not {VERSION}. "
                "Build and install that MicroPython again with this version."
            )
        files = without_package(files)
    needed_bytes = expected_heap_bytes(files) + _WORKING_ROOM_BYTES
    if runtime.heap_bytes < needed_bytes:
        raise UbmsError(
            f"The board has {runtime.heap_bytes // 1000} KB of heap, and the firmware needs about "
            f"{needed_bytes // 1000} KB to run from files.\n"
            "Install a MicroPython with ubms frozen in: see Frozen firmware in docs/flashing.md."
        )
    _check_format(runtime, files)
    return files


def _check_identity(runtime: Runtime, port: str) -> None:
    if runtime.name != "micropython" or runtime.version < OLDEST_RELEASE:
        found = "MicroPython" if runtime.name == "micropython" else runtime.name
        raise UbmsError(
            f"The board runs {found} {runtime.release}, and ubms needs MicroPython "
            f"{OLDEST_RELEASE[0]}.{OLDEST_RELEASE[1]} or later. Install it from micropython.org."
        )
    if _CHIPS[port] not in runtime.machine:
        raise UbmsError(
            f"The board is a {runtime.machine}, but the description is for an {_CHIPS[port]}. "
            "Check --board and --port."
        )


def _check_format(runtime: Runtime, files: Files) -> None:
    """Only a file with viper code names a sub-version and an architecture, and needs them to match."""
    version, features = max(content[1:3] for name, content in files.items() if name.endswith(".mpy"))
    made, taken = (version, features & 3), (runtime.mpy & 0xFF, runtime.mpy >> 8 & 3)
    made_for, runs = features >> 2 & 0xF, runtime.mpy >> 10 & 0xF
    if made[0] != taken[0] or (made_for and made != taken):
        raise UbmsError(
            f"MicroPython {runtime.release} takes .mpy format {taken[0]}.{taken[1]}, and mpy-cross makes "
            f'{made[0]}.{made[1]}. Run: pip install "mpy-cross=={runtime.version[0]}.{runtime.version[1]}.*"'
        )
    if made_for and made_for != runs:
        raise UbmsError(
            f"This build of MicroPython runs {_architecture(runs)} machine code, and ubms has "
            f"{_architecture(made_for)}. Install the official one from micropython.org."
        )


def _architecture(number: int) -> str:
    return _ARCHITECTURES[number] if number < len(_ARCHITECTURES) else "another processor's"
