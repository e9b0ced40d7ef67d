"""The modules that the firmware imports, as MicroPython's rp2 port has them, acting on one `Mcu`."""

import sys

from sim.api import gc, machine, select, time, uctypes
from sim.mcu import Mcu


def attach(mcu: Mcu) -> None:
    machine.mcu = select.mcu = time.mcu = uctypes.mcu = mcu


def install() -> None:
    """From here on, `import machine` and the like give these modules."""
    sys.modules.update({"gc": gc, "machine": machine, "select": select, "time": time, "uctypes": uctypes})
