"""How long a pass takes, and where the time goes."""

import ast
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from statistics import fmean
from typing import Any

from bench import Figure
from emulator.checks.setups import BUSY_PACK, LARGEST_PACK, require, rig_at_repl, wait_for_both_converters
from emulator.rig import Rig

_PASSES = 20  # more than the longest cycle of work: a step of each cell's filter, and a collection
_NOTABLE_MS = 0.25


def four_cells(uf2: Path) -> Iterator[Figure]:
    """A pass of 4 cells while charging and balancing, so with the current loop's interrupts in it."""
    rig = _start(uf2, BUSY_PACK, with_parts=False)
    wait_for_both_converters(rig)
    rig.chip.usb.take()
    busy_before_s = rig.bus.busy_s
    times_ms = [time_ms for time_ms, _ in _collect(rig, _PASSES)]
    yield Figure("Pass, 4 cells, charging and balancing: mean", fmean(times_ms), "ms", at_most=30)
    yield Figure("Of that, bus time", (rig.bus.busy_s - busy_before_s) * 1000 / len(times_ms), "ms")
    yield Figure("Pass, 4 cells, charging and balancing: longest", max(times_ms), "ms")


def fifteen_cells(uf2: Path) -> Iterator[Figure]:
    """Every pass of 15 cells from the first on, through a load, a trip and a step of each cell's filter."""
    rig = _start(uf2, LARGEST_PACK, with_parts=False)
    rig.twin.circuit.load_a = 1.0
    passes = _collect(rig, 2 * _PASSES)
    require(all(rig.twin.afe.fets()), "the FETs of the 15-cell pack did not come on")
    rig.twin.circuit.load_a = 0.0  # under a load the charge FET stays on, to spare its diode
    rig.force_cell(7, 4.3)
    passes += _collect(rig, _PASSES)
    require(not rig.twin.afe.fets()[0], "the 15-cell pack did not trip")
    times_ms = [time_ms for time_ms, _ in passes]
    yield Figure("Pass, 15 cells: longest", max(times_ms), "ms", at_most=100)
    yield Figure("Pass, 15 cells: mean", fmean(times_ms), "ms")


def profile(uf2: Path) -> Iterator[Figure]:
    """The time in each part's methods, with what they call."""
    rig = _start(uf2, BUSY_PACK, with_parts=True)
    wait_for_both_converters(rig)
    rig.chip.usb.take()
    passes = _collect(rig, _PASSES)
    yield Figure("Mean pass, slowed by the timing", fmean(time_ms for time_ms, _ in passes), "ms")
    totals_us = sum((Counter(parts_us) for _, parts_us in passes), Counter[str]())
    for name, total_us in totals_us.most_common():
        longest_ms = max(parts_us.get(name, 0) for _, parts_us in passes) / 1000
        if longest_ms > _NOTABLE_MS:
            yield Figure(f"{name} (at most {longest_ms:.1f})", total_us / 1000 / len(passes), "ms")


def _start(uf2: Path, scenario: dict[str, Any], with_parts: bool) -> Rig:
    rig, repl = rig_at_repl(uf2, scenario, "stopwatch")
    repl.start(f"import stopwatch; stopwatch.time_passes({with_parts}); import start")
    return rig


def _collect(rig: Rig, count: int) -> list[tuple[float, dict[str, int]]]:
    usb = rig.chip.usb
    rig.chip.wait_for(f"{count} passes", lambda: usb.received.count(b"}\r\n") >= count, 4 + count / 4)
    lines = re.findall(r"pass (\d+) (\{.*\})", usb.take().decode())
    return [(int(time_us) / 1000, ast.literal_eval(parts)) for time_us, parts in lines]
