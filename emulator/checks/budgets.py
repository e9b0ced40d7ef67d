"""Boot time, the current loop's tick and the heap, all from one ordinary boot."""

from collections.abc import Iterator
from pathlib import Path
from statistics import fmean

from rp2040py.irq import IRQ

from bench import Figure
from emulator.checks.setups import BUSY_PACK, installed_rig, is_charging, require, wait_for_both_converters
from emulator.chip import Chip, EmulatorError
from emulator.i2c import Transfer
from emulator.repl import Repl
from emulator.rig import Rig
from ubms_host.flash.compatibility import expected_heap_bytes

_FIRST_IRQ_EXCEPTION = 16
_TIMER_EXCEPTION = _FIRST_IRQ_EXCEPTION + IRQ.TIMER_3  # the SDK's alarm pool, which runs machine.Timer
_CYCLE_NS = 8
_HEAP_BLOCK_BYTES = 16
_LIMIT_REGISTERS = range(0x06, 0x0B)  # PROTECT1 to UV_TRIP


def tick_times_us(chip: Chip, count: int) -> list[float]:
    """From entry into the timer's interrupt to the return from it, an instruction at a time."""
    core, clock = chip.mcu.core, chip.clock
    times_us: list[float] = []
    inside_ns, end_s = 0, chip.now_s + count * 0.001
    while len(times_us) <= count:
        require(chip.now_s < end_s, "the timer does not tick")
        if core.waiting:
            clock.tick(clock.nanos_to_next_alarm)
            continue
        step_ns = core.execute_instruction() * _CYCLE_NS
        clock.tick(step_ns)
        if core.ipsr == _TIMER_EXCEPTION:
            inside_ns += step_ns
        elif inside_ns and not core.ipsr:
            times_us.append(inside_ns / 1000)
            inside_ns = 0
    return times_us[1:]  # the first may have been under way


def _tick_figures(chip: Chip, what: str, limit_us: float) -> Iterator[Figure]:
    times_us = tick_times_us(chip, 200)
    yield Figure(f"Tick, {what}: mean of 200", fmean(times_us), "µs")
    yield Figure(f"Tick, {what}: longest", max(times_us), "µs", at_most=limit_us)


class LimitWatch:
    """Sees on the bus when the front end's limit registers have all been written, and read back since."""

    def __init__(self, rig: Rig) -> None:
        self.verified_s: float | None = None
        self._rig = rig
        self._unwritten, self._unread = set(_LIMIT_REGISTERS), set(_LIMIT_REGISTERS)
        rig.bus.on_transfer_end = self._note

    def _note(self, transfer: Transfer) -> None:
        port = self._rig.twin.afe_port
        if transfer.address != port.address or not transfer.written:
            return
        first = transfer.written[0]
        if transfer.read_bytes:
            read = set(range(first, first + transfer.read_bytes // (2 if port.has_crc else 1)))
            self._unread -= read - self._unwritten
        elif first in _LIMIT_REGISTERS:
            self._unwritten.discard(first)
            self._unread.add(first)
            self.verified_s = None
        if not self._unread and self.verified_s is None:
            self.verified_s = self._rig.chip.now_s


def budgets(uf2: Path) -> Iterator[Figure]:
    """Time to program the limits, one tick of the current loop, and the heap with everything on."""
    rig = installed_rig(uf2, BUSY_PACK)
    chip, limits = rig.chip, LimitWatch(rig)
    chip.wait_for("FETs", lambda: all(rig.twin.afe.fets()), 8)
    if limits.verified_s is None:
        raise EmulatorError("the FETs came on before the limits were read back")
    yield Figure("Reset to limits programmed and verified", limits.verified_s, "s", at_most=3)
    yield Figure("Reset to FETs on", chip.now_s, "s")

    wait_for_both_converters(rig)
    yield from _tick_figures(chip, "both converters", 35)
    with rig.battery() as battery:  # which also uses whatever serves the host, before the heap is measured
        battery.status()
        battery.events()
        battery.configure(balancing="bleed")
    chip.wait_for("buck alone", lambda: is_charging(rig) and not rig.twin.flyback.cell, 5)
    yield from _tick_figures(chip, "buck alone", 25)

    heap = Repl(chip).run("import gc, micropython; gc.collect(); micropython.mem_info()")
    heap_kb = _number_after("used: ", heap) / 1000
    yield Figure("Heap in use after a collection", heap_kb, "KB", at_most=90)
    gap_kb = _number_after("max free sz: ", heap) * _HEAP_BLOCK_BYTES / 1000
    yield Figure("Largest free stretch of the heap", gap_kb, "KB", at_least=16)
    if not chip.has_frozen_firmware:
        expected_kb = expected_heap_bytes(chip.read_files()) / 1000
        yield Figure("The heap that `ubms flash` reckons with", expected_kb, "KB", at_least=heap_kb)


def _number_after(label: str, text: str) -> int:
    return int(text.partition(label)[2].split()[0].rstrip(","))
