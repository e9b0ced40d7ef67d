"""An RP2040 running the official MicroPython image, advanced in emulated time by its caller."""

import operator
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

from littlefs import LittleFS, UserContext
from rp2040py.device.bootrom import BOOTROM_B1
from rp2040py.device.load_flash import load_uf2
from rp2040py.execute_batch import execute_batch
from rp2040py.rp2040 import RP2040
from rp2040py.simulator import Simulator
from rp2040py.utils.logging import ConsoleLogger, LogLevel

from emulator.timer import ExactTimer
from emulator.usb import UsbSerial

_MACHINE = b"Raspberry Pi Pico with RP2040"
# Where the Pico's MicroPython keeps its file system.
_FS_START = 0xA0000
_FS_BLOCK_BYTES = 4096
_FS_BLOCKS = 352
_FS_END = _FS_START + _FS_BLOCKS * _FS_BLOCK_BYTES


class EmulatorError(Exception):
    """The emulated board did not do what was waited for."""


class WrongImage(Exception):
    """No check can run on this file."""


class Chip:
    def __init__(self, uf2: Path) -> None:
        self._simulator = Simulator()
        self.mcu = mcu = self._simulator.rp2040
        self.clock = self._simulator.clock
        mcu.logger = ConsoleLogger(LogLevel.ERROR)
        mcu.load_bootrom(BOOTROM_B1)
        _load_image(uf2, mcu)
        # This hook runs at every call, and a built-in function costs far less than the default one.
        mcu.core.bl_taken = operator.is_  # type: ignore[assignment]
        mcu.watchdog.on_watchdog_trigger = self._on_watchdog
        ExactTimer(mcu)
        self.usb = UsbSerial(mcu)
        self.watchdog_resets_s: list[float] = []
        self.on_reset: Callable[[], None] = lambda: None
        self._pause = self.clock.create_alarm(self.pause)
        mcu.leave_reset()

    @property
    def now_s(self) -> float:
        return float(self.clock.nanos) / 1e9

    @property
    def has_frozen_firmware(self) -> bool:
        return b"ubms/app.py" in bytes(self.mcu.flash[:_FS_START])

    @property
    def asleep(self) -> bool:
        """In `lightsleep`, which runs the system clock from the crystal."""
        return not self.mcu.clocks.sys_ctrl & 1

    def pause(self) -> None:
        """Makes `run` look at its condition after this instruction."""
        self._simulator.stopped = True

    def run(self, duration_s: float, until: Callable[[], object] = lambda: False) -> bool:
        """Returns True as soon as `until` holds, which is asked every emulated millisecond."""
        end_ns = self.clock.nanos + duration_s * 1e9
        while not until():
            left_ns = end_ns - self.clock.nanos
            if left_ns < 1:
                return False
            self._pause.schedule(min(left_ns, 1e6))
            self._simulator.stopped = False
            while not self._simulator.stopped:
                execute_batch(self._simulator, 1)
        return True

    def wait_for(self, what: str, condition: Callable[[], object], timeout_s: float) -> None:
        if not self.run(timeout_s, condition):
            printed = self.usb.received[-600:].decode(errors="replace").strip()
            raise EmulatorError(
                f"no {what} within {timeout_s:g} s. The board printed: {printed or 'nothing'}"
            )

    def reset(self) -> None:
        """As the RUN pin does, or a loss of power: only the flash is kept."""
        self.mcu.watchdog.write_uint32(0, 0)  # rp2040py would leave it counting
        self.mcu.watchdog.reset()
        self._restart(from_watchdog=False)

    def write_files(self, files: Mapping[str, bytes]) -> None:
        """Replaces the file system at once, which takes minutes through the REPL."""
        context = UserContext(buffsize=_FS_END - _FS_START)
        system = _file_system(context)
        system.format()
        system.mount()
        for path, content in files.items():
            if "/" in path:
                system.makedirs(path.rpartition("/")[0], exist_ok=True)
            with system.open(path, "wb") as file:
                file.write(content)
        system.unmount()
        self.mcu.flash[_FS_START:_FS_END] = context.buffer

    def read_files(self) -> dict[str, bytes]:
        system = _file_system(UserContext(buffer=bytearray(self.mcu.flash[_FS_START:_FS_END])))
        system.mount()
        files = {}
        for folder, _, names in system.walk("/"):
            for name in names:
                with system.open(f"{folder}/{name}", "rb") as file:
                    files[f"{folder}/{name}".lstrip("/")] = file.read()
        return files

    def _on_watchdog(self) -> None:
        self.watchdog_resets_s.append(self.now_s)
        self.mcu.watchdog.write_uint32(0, 0)
        self._restart(from_watchdog=True)

    def _restart(self, from_watchdog: bool) -> None:
        self.mcu.enter_reset(from_watchdog=from_watchdog)
        self.mcu.leave_reset()
        self.on_reset()


def _load_image(uf2: Path, mcu: RP2040) -> None:
    with suppress(ValueError):  # not a UF2 file, or one for other addresses
        load_uf2(uf2, mcu)
        if _MACHINE in bytes(mcu.flash[:_FS_START]):
            return
    raise WrongImage(f"{uf2} is not MicroPython for the Pico. Get RPI_PICO's UF2 from micropython.org.")


def _file_system(context: UserContext) -> LittleFS:
    return LittleFS(context, mount=False, block_size=_FS_BLOCK_BYTES, block_count=_FS_BLOCKS, prog_size=256)
