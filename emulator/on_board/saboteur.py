"""Runs on the board. Starts the firmware again, with two spare pins that break its protection step."""

from time import sleep_ms  # type: ignore[attr-defined, unused-ignore]

from board import BOARD  # type: ignore[import-not-found, unused-ignore]
from machine import Pin  # type: ignore[import-not-found, unused-ignore]

from ubms import app
from ubms.control.protection import Protection


def run(raise_pin: int, stall_pin: int, broken_pin: int) -> None:
    step, must_raise, must_stall = Protection.step, Pin(raise_pin, Pin.IN), Pin(stall_pin, Pin.IN)
    broken = Pin(broken_pin, Pin.OUT, value=0)

    def broken_step(*arguments: object) -> None:
        broken.value(must_raise.value() or must_stall.value())
        if must_raise.value():
            raise RuntimeError("sabotage")
        while must_stall.value():
            sleep_ms(1)
        step(*arguments)  # type: ignore[arg-type]

    Protection.step = broken_step  # type: ignore[method-assign, assignment]
    app.running = None
    app.main(BOARD)
