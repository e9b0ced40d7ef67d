"""The watchdog. Once started it cannot be stopped, so while the firmware is not running a timer feeds it."""

from machine import WDT, Timer, reset
from micropython import const

_TIMEOUT_MS = const(2000)
_BACKGROUND_TIMEOUT_MS = const(8000)  # nearly the RP2040's longest; outlasts any flash erase
_BACKGROUND_FEED_MS = const(500)

_feeder = Timer(-1)


def feed_in_background() -> None:
    """Lets the board sit at the REPL, as for an update. Only for when every output is off."""
    watchdog = WDT(timeout=_BACKGROUND_TIMEOUT_MS)
    # MicroPython looks for a Ctrl-C only at jumps, so a callback without any cannot swallow one.
    _feeder.init(period=_BACKGROUND_FEED_MS, callback=lambda _: watchdog.feed())


def reset_now() -> None:
    reset()


def arm() -> WDT:
    """From now on only the caller feeds it."""
    _feeder.deinit()
    return WDT(timeout=_TIMEOUT_MS)
