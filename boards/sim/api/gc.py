"""`gc`. The twin shares the heap, so collections are left to the runtime; a pass's time includes them."""

import gc as _real

from sim.standin import ON_MICROPYTHON

_PICO_HEAP_BYTES = 236_912
_twin_bytes = 0


def _used_bytes() -> int:
    if not ON_MICROPYTHON:
        return 0
    _real.collect()
    return int(_real.mem_alloc())  # type: ignore[attr-defined]


def mark_twin() -> None:
    """What is allocated by now is not the firmware's."""
    global _twin_bytes
    _twin_bytes = _used_bytes()


def collect() -> None:
    return None


def threshold(amount: int = -1) -> int:
    return amount


def mem_alloc() -> int:
    """With 64-bit words, so about twice a Pico's figure. 0 on CPython."""
    return max(0, _used_bytes() - _twin_bytes)


def mem_free() -> int:
    return max(0, _PICO_HEAP_BYTES - mem_alloc() // 2)
