"""Runs on the board. The buck's loop alone on its timer, regulating, with nothing else going on."""

import gc

from machine import ADC  # type: ignore[import-not-found, unused-ignore]

from ubms.control import current_loop as loop
from ubms.ports import rp2

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_GATE_PIN, _CURRENT_PIN, _ADAPTER_PIN = 2, 26, 28


def start(make_tick: "Any", registers: object) -> "tuple[Any, int]":
    """Returns the timer, and the bytes that a hundred ticks allocate."""
    state = loop.new_state()
    rp2.open_pwm(_GATE_PIN, 39_060)
    state[loop.STEPS], state[loop.REGISTER] = rp2.locate_duty(_GATE_PIN)
    state[loop.LEASE], state[loop.SETPOINT], state[loop.MAX_ERROR] = 100_000, 4000, 7500
    state[loop.KP], state[loop.KI], state[loop.CEILING], state[loop.MAX_DUTY] = 80, 1, 30_000, 3890
    tick = make_tick((state, registers, ADC.read_u16, ADC(_CURRENT_PIN), ADC(_ADAPTER_PIN), None))
    gc.collect()
    before = gc.mem_alloc()  # type: ignore[attr-defined, unused-ignore]
    for _ in range(100):
        tick(None)
    allocated = gc.mem_alloc() - before  # type: ignore[attr-defined, unused-ignore]
    return rp2.start_hard_timer(loop.RATE_HZ, tick), allocated
