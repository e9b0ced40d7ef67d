"""The one hard timer that runs the current loops of both converters, and what their drivers share."""

from machine import ADC, disable_irq, enable_irq

from ubms.control.current_loop import (
    COUNTER_MASK,
    CURRENT_SUM,
    FLYBACK,
    RATE_HZ,
    REGISTER,
    TICKS,
    make_tick,
    new_state,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from typing import Any

_LOCKOUT_MS = 2000


class LoopTimer:
    def __init__(self, port: "Any") -> None:
        self.port = port
        self.state = new_state()
        self.adcs: list[ADC | None] = [None] * 3  # the buck's current, the adapter, the flyback's current
        self._timer: Any = None

    def restart(self) -> None:
        """Call after setting or clearing either loop's REGISTER."""
        if self._timer:
            self._timer.deinit()
            self._timer = None
        if self.state[REGISTER] or self.state[FLYBACK + REGISTER]:
            tick = make_tick((self.state, self.port.pwm_registers(), ADC.read_u16) + tuple(self.adcs))
            self._timer = self.port.start_hard_timer(RATE_HZ, tick)


class Lockout:
    """Keeps a converter's problem up after it has been stopped, for long enough that its fault trips."""

    def __init__(self) -> None:
        self.problem = self._left_ms = 0

    def step(self, problem: int, elapsed_ms: int) -> int:
        if problem:
            self.problem, self._left_ms = problem, _LOCKOUT_MS
        elif self._left_ms > 0:
            self._left_ms -= elapsed_ms
        else:
            self.problem = 0
        return self.problem


def read_adc(adc: ADC) -> int:
    """One converter serves all channels, and the other loop's tick could switch it under our read."""
    state = disable_irq()
    counts = adc.read_u16()
    enable_irq(state)
    return counts


def take_mean(state: "array[int] | memoryview", last: list[int]) -> int | None:
    """A loop's mean reading since `last`, which it moves on; None if there was no tick."""
    ticks = -1
    while ticks != state[TICKS]:  # again, if a tick came in between
        ticks, total = state[TICKS], state[CURRENT_SUM]
    count, added = ticks - last[0] & COUNTER_MASK, total - last[1] & COUNTER_MASK
    last[0], last[1] = ticks, total
    return (added << 4) // count if count else None
