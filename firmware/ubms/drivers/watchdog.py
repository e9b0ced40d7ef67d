"""The watchdog. Once started it cannot be stopped, so while the firmware is not running a timer feeds it."""

from machine import WDT, Timer, reset

TIMEOUT_MS = 2000
_BACKGROUND_TIMEOUT_MS = 8000  # nearly the RP2040's longest; outlasts any flash erase
_BACKGROUND_FEED_MS = 500

_feeder: "Timer | None" = None  # the reference keeps the timer alive


def feed_in_background() -> None:
    """Lets the board sit at the REPL, as for an update. Only for when every output is off."""
    global _feeder
    watchdog = WDT(timeout=_BACKGROUND_TIMEOUT_MS)
    _feeder = Timer(-1, period=_BACKGROUND_FEED_MS, callback=lambda _: watchdog.feed())


def reset_now() -> None:
    reset()


def arm() -> WDT:
    """From now on only the caller feeds it."""
    global _feeder
    if _feeder:
        _feeder.deinit()
        _feeder = None
    return WDT(timeout=TIMEOUT_MS)
