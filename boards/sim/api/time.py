"""`time`, on the virtual clock. Ticks wrap at 2³⁰, as on a 32-bit port."""

from sim.mcu import Mcu

mcu: Mcu = None  # type: ignore[assignment]  # set by `api.attach`

_MASK = (1 << 30) - 1
_HALF = 1 << 29
_CALL_US = 8  # so that a loop that only watches the clock still ends


def ticks_us() -> int:
    mcu.spend(_CALL_US)
    return mcu.ticks_us() & _MASK


def ticks_ms() -> int:
    mcu.spend(_CALL_US)
    return mcu.ticks_us() // 1000 & _MASK


def ticks_diff(later: int, earlier: int) -> int:
    return (later - earlier + _HALF & _MASK) - _HALF


def ticks_add(ticks: int, delta: int) -> int:
    if not -_HALF < delta < _HALF:
        raise OverflowError("ticks interval overflow")
    return ticks + delta & _MASK


def sleep_us(duration_us: int) -> None:
    mcu.spend(mcu.true_us(max(0, duration_us)) + _CALL_US)


def sleep_ms(duration_ms: int) -> None:
    sleep_us(1000 * duration_ms)


def sleep(duration_s: float) -> None:
    sleep_us(int(duration_s * 1e6))
