"""Whether the MicroPython on a board can run the compiled files."""

from dataclasses import dataclass

from ubms_host.errors import UbmsError
from ubms_host.flash.build import Files
from ubms_host.flash.console import Console

OLDEST_RELEASE = (1, 26)  # the first with hard timers on rp2

_CHIPS = {"rp2": "RP2040", "stm32": "STM32G474"}
# By their number in an .mpy header.
_ARCHITECTURES = ("no", "x86", "x64", "armv6", "armv6m", "armv7m", "armv7em", "armv7emsp", "armv7emdp")
_QUESTION = "(i.name, i.version[:3], getattr(i, '_machine', sys.platform), getattr(i, '_mpy', 0))"


@dataclass(frozen=True)
class Runtime:
    name: str
    version: tuple[int, int, int]
    machine: str
    mpy: int  # as `sys.implementation._mpy`

    @property
    def release(self) -> str:
        return ".".join(map(str, self.version))


def ask_runtime(console: Console) -> Runtime:
    console.run("import sys; i = sys.implementation")
    return Runtime(*console.value(_QUESTION))


def check_runtime(runtime: Runtime, port: str, files: Files) -> None:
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
    # Only a file with viper code names a sub-version and an architecture.
    header = max((content[1:3] for name, content in files.items() if name.endswith(".mpy")), key=bytes)
    made, taken = f"{header[0]}.{header[1] & 3}", f"{runtime.mpy & 0xFF}.{runtime.mpy >> 8 & 3}"
    if made != taken:
        raise UbmsError(
            f"MicroPython {runtime.release} takes .mpy format {taken}, and mpy-cross here makes {made}. "
            f'Run: pip install "mpy-cross=={runtime.version[0]}.{runtime.version[1]}.*"'
        )
    made_for, runs = header[1] >> 2 & 0xF, runtime.mpy >> 10 & 0xF
    if made_for != runs:
        raise UbmsError(
            f"This build of MicroPython runs {_architecture(runs)} machine code, and ubms has "
            f"{_architecture(made_for)}. Install the official one from micropython.org."
        )


def _architecture(number: int) -> str:
    return _ARCHITECTURES[number] if number < len(_ARCHITECTURES) else "another processor's"
