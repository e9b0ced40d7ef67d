"""Runs at every reset, soft ones too. PWM and the watchdog can outlive a soft reset, so it sees to both."""

import gc

from board import BOARD
from machine import Pin

for gate_pin in BOARD.gate_pins():
    Pin(gate_pin, Pin.OUT, value=0)

from ubms.drivers import watchdog  # noqa: E402  (the gates come first)

watchdog.feed_in_background()

# Collecting often while the modules load keeps them together. Otherwise they end up scattered through the
# whole heap, and leave no gap over 2 KB. The application then collects at moments of its own choosing.
gc.threshold(24_000)
