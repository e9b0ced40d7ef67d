"""Runs at every reset, soft ones too. PWM and the watchdog can outlive a soft reset, so it sees to both."""

from board import BOARD
from machine import Pin

for gate_pin in BOARD.gate_pins():
    Pin(gate_pin, Pin.OUT, value=0)

from ubms.drivers import watchdog  # noqa: E402  (the gates come first)

watchdog.feed_in_background()
