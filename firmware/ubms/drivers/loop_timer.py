"""The one hard timer that runs the current loops of both converters, and what their drivers share."""

from machine import disable_irq, enable_irq

from ubms.control.current_loop import COUNTER_MASK, CURRENT_SUM, RATE_HZ, TICKS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from collections.abc import Callable
    from typing import Any

    from machine import ADC

    Tick = Callable[[object], int]


class LoopTimer:
    def __init__(self, port: "Any") -> None:
        self.port = port
        self.buck_tick: Tick | None = None
        self.add_flyback: Callable[[Tick | None], Tick] | None = None  # its tick calls the buck's
        self._timer: Any = None

    def restart(self) -> None:
        """Call after changing either loop."""
        tick = self.add_flyback(self.buck_tick) if self.add_flyback else self.buck_tick
        if self._timer:
            self._timer.deinit()
        self._timer = self.port.start_hard_timer(RATE_HZ, tick) if tick else None


def read_adc(adc: "ADC") -> int:
    """One converter serves all channels, and the other loop's tick could switch it under our read."""
    state = disable_irq()
    counts = adc.read_u16()
    enable_irq(state)
    return counts


def take_mean(state: "array[int]", last: list[int]) -> int | None:
    """A loop's mean reading since `last`, which it moves on; None if there was no tick."""
    ticks = -1
    while ticks != state[TICKS]:  # again, if a tick came in between
        ticks, total = state[TICKS], state[CURRENT_SUM]
    count, added = ticks - last[0] & COUNTER_MASK, total - last[1] & COUNTER_MASK
    last[0], last[1] = ticks, total
    return (added << 4) // count if count else None
