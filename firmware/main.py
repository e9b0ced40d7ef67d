"""Builds the application for this board and runs it."""

from board import BOARD

from ubms.drivers import watchdog

try:
    from ubms import app

    app.main(BOARD)
except Exception:
    watchdog.arm()  # unfed, so that it starts us again, even after a failed import
    raise
