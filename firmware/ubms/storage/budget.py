"""A limit on how often something may be written, to spare the memory."""

# Two slots by turns then take 240 writes a day each: over 11 years to their rated million.
_REFILL_S = 180


class WriteBudget:
    def __init__(self, burst: int, at_start: int) -> None:
        self._burst = burst
        self._writes = at_start
        self._refilled_at_s = 0

    def take(self, uptime_s: int, reserve: int = 0) -> bool:
        """`reserve` writes are left for more important callers."""
        earned = (uptime_s - self._refilled_at_s) // _REFILL_S
        self._refilled_at_s += earned * _REFILL_S
        self._writes = min(self._burst, self._writes + earned)
        if self._writes <= reserve:
            return False
        self._writes -= 1
        return True
