"""The schedule: a pass every 250 ms, the host and the store in the time left, and sleep when idle."""

import gc
from time import sleep_ms, ticks_add, ticks_diff, ticks_ms

import micropython

from ubms.control.faults import names_of
from ubms.control.states import RESET_CAUSES
from ubms.description import Board
from ubms.drivers import watchdog
from ubms.link.server import Server
from ubms.pack import Pack

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

PASS_MS = 250
SLEEPING_PASS_MS = 1000  # well inside the watchdog's time: on an RP2040 it must not expire in sleep
_STEP_MS = 25  # the longest step of the server or the store
_PASSES_PER_COLLECTION = 4  # a step of the gauge leaves 11 KB of floats; more of them would split the heap
_GARBAGE_BYTES = 48_000  # collects sooner after a burst, as in a download, at the price of a longer pass
_PUMP_MS = 2
_LAST_WORDS_MS = 600

running: "App | None" = None  # for the REPL and for debuggers


def main(board: Board) -> None:
    """However this ends, everything is off afterwards."""
    global running
    micropython.alloc_emergency_exception_buf(100)
    running = app = App(board)
    try:
        app.run()
    except KeyboardInterrupt:
        try:
            app.stop("interrupt")
        finally:
            watchdog.feed_in_background()  # someone wants the REPL
        raise
    except Exception:
        app.stop("exception")
        raise
    finally:
        app.pack.hardware.all_off()


class App:
    def __init__(self, board: Board) -> None:
        self.pack = Pack(board)
        self._line = self.pack.hardware.line
        self._server = Server(self._line, self.pack)

    def run(self) -> None:
        pack, line = self.pack, self._line
        gc.threshold(_GARBAGE_BYTES)
        gc.collect()
        dog = watchdog.arm()
        passes = 0
        began = due = ticks_ms()
        while True:
            previous, began = began, ticks_ms()
            pack.one_pass(ticks_diff(began, previous))
            dog.feed()
            self._server.note_pass_time(ticks_diff(ticks_ms(), began))

            passes = (passes + 1) % _PASSES_PER_COLLECTION
            if not passes:
                gc.collect()  # here, rather than in the middle of something
            if pack.supervisor.must_ship and pack.config.in_force:
                self._ship_flat_pack()
            due = ticks_add(due if abs(ticks_diff(began, due)) < _STEP_MS else began, PASS_MS)
            if self._serve_until(due):
                line.sleep(max(1, SLEEPING_PASS_MS - ticks_diff(ticks_ms(), began)))

    def stop(self, cause: str) -> None:
        self.pack.hardware.all_off()
        self.pack.recorder.events.add("stop", RESET_CAUSES.index(cause))
        if cause != "exception":  # a state that has just failed is not worth keeping
            self.pack.recorder.checkpoint()
        self._finish_storing()

    def belief(self) -> "tuple[float | None, float | None, str, str, str]":
        """State of charge in %, °C, mode, charger and faults: a glance that disturbs nothing."""
        pack = self.pack
        soc_permille, temperature_dc = pack.gauge.soc_permille, pack.readings.temperature_dc
        return (
            None if soc_permille is None else soc_permille / 10,
            None if temperature_dc is None else temperature_dc / 10,
            pack.supervisor.mode,
            pack.charger.state if pack.charger else "off",
            "|".join(names_of(pack.protection.active_mask)) if pack.protection.active_mask else "",
        )

    def _may_sleep(self) -> bool:
        pack = self.pack
        if self._line.heard:
            self._line.heard = False
            pack.supervisor.stay_awake()
        if not pack.supervisor.may_sleep or pack.hardware.converting or pack.protection.pending:
            return False
        return not pack.store.busy and self._server.idle and self._line.sent_all

    def _serve_until(self, due: "Any") -> bool:
        """No step starts unless it can end before the next pass. Returns early, with True, to sleep."""
        store, server = self.pack.store, self._server
        while True:
            left_ms = ticks_diff(due, ticks_ms())
            if left_ms < _STEP_MS:
                while not self._line.can_send and ticks_diff(due, ticks_ms()) > _PUMP_MS:
                    self._line.wait(1)
                    self._line.pump()
                sleep_ms(max(0, ticks_diff(due, ticks_ms())))
                return False
            served = server.step()
            if store.busy and ticks_diff(due, ticks_ms()) >= _STEP_MS:
                store.step()
            elif self._may_sleep():
                return True
            elif not served:
                self._line.wait(left_ms if server.idle else 1)

    def _ship_flat_pack(self) -> None:
        self.pack.announce_ship(by_command=False)
        self._finish_storing()
        self.pack.ship()

    def _finish_storing(self) -> None:
        deadline = ticks_add(ticks_ms(), _LAST_WORDS_MS)
        while self.pack.store.busy and ticks_diff(deadline, ticks_ms()) > 0:
            self.pack.store.step()
