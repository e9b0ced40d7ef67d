"""`select`, for the one UART."""

from sim.mcu import Mcu

mcu: Mcu = None  # type: ignore[assignment]  # set by `api.attach`

POLLIN = 1
_FOR_EVER_MS = 1 << 40


class Poll:
    def __init__(self) -> None:
        self._stream: object = None

    def register(self, stream: object, events: int = POLLIN) -> None:
        self._stream = stream

    def poll(self, timeout_ms: int = -1) -> "list[tuple[object, int]]":
        mcu.spend(20)
        mcu.wait_for_byte(mcu.true_us(1000 * (timeout_ms if timeout_ms >= 0 else _FOR_EVER_MS)))
        return [(self._stream, POLLIN)] if self._stream and mcu.line.received else []

    ipoll = poll


def poll() -> Poll:
    return Poll()
