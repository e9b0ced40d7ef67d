"""The window's link to a board. All that can wait runs on other threads, and ends in a call on Qt's."""

import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from PySide6.QtCore import QObject, Qt, QTimer, Signal

from ubms_host import Battery, LinkError, Poller, Snapshot, UbmsError
from ubms_host.download import Progress
from ubms_host.gui.words import plain

POLL_S = 1.0
_STALE_AFTER_MS = 2750  # whatever the line is busy with; the poller notices only between requests

T = TypeVar("T")
Failed = Callable[[Exception], object]
Source = str | Callable[[], Battery]


class Cancelled(UbmsError):
    pass


class Session(QObject):
    opened = Signal()  # another board, or none: forget the last one
    updated = Signal(Snapshot)
    came_online = Signal()
    commanded = Signal()  # the board took a command
    said = Signal(str, bool)  # an outcome for the user, and whether it is a failure
    _posted = Signal(object)

    def __init__(self, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self.name: str | None = None
        self.latest = Snapshot()
        self._poller: Poller | None = None
        self._generation = 0
        self._waiting: deque[Callable[[Battery], None]] = deque()
        self._worker = ThreadPoolExecutor(1, "ubms files")  # one, so that rows are written in order
        self._posted.connect(self._call, Qt.ConnectionType.QueuedConnection)
        self._silence = QTimer(self, singleShot=True, interval=_STALE_AFTER_MS)
        self._silence.setTimerType(Qt.TimerType.PreciseTimer)
        self._silence.timeout.connect(self._fall_silent)

    @property
    def online(self) -> bool:
        return not self.latest.stale

    def open(self, name: str | None, source: Source | None = None) -> None:
        """Leaves the present board for `source`. With a name alone, one is on its way."""
        if self._poller:
            self._poller.stop(wait=False)
        self._generation += 1
        self._waiting = deque()
        self.name, self._poller = name, None
        self.latest = Snapshot()
        self.opened.emit()
        self.take(self.latest)
        if source:
            self._poller = Poller(source, self._for_this_board(self.take), interval_s=POLL_S)
            self._poller.start()

    def close(self) -> None:
        """Returns once every file is written."""
        self.open(None)
        self._worker.submit(lambda: None).result()

    def take(self, snapshot: Snapshot) -> None:
        was_online, self.latest = self.online, snapshot
        if self.online:
            self._silence.start()
        else:
            self._silence.stop()
        self.updated.emit(snapshot)
        if self.online and not was_online:
            self.came_online.emit()

    def _fall_silent(self) -> None:
        self.take(replace(self.latest, problem="The board is not answering."))

    def complain(self, error: Exception) -> None:
        self.said.emit(plain(error) if isinstance(error, UbmsError) else f"Internal error: {error!r}", True)

    def say(self, text: str) -> None:
        self.said.emit(text, False)

    def run(self, command: Callable[[Battery], T], done: Callable[[T], object], failed: Failed) -> None:
        """Runs a short command at once, even in the middle of a download."""
        job = self._submit(command, done, failed)
        self._waiting.append(job)

    def command(self, command: Callable[[Battery], object], success: str) -> None:
        """Changes something on the board, and tells the user how that went."""

        def done(_: object) -> None:
            self.say(success)
            self.commanded.emit()

        self.run(command, done, self.complain)

    def download(
        self,
        fetch: Callable[[Battery, Progress], T],
        progress: Progress,
        done: Callable[[T], object],
        failed: Failed,
    ) -> Callable[[], None]:
        """Returns a function that cancels it; `failed` then gets Cancelled."""
        cancelled, waiting, show = threading.Event(), self._waiting, self._for_this_board(progress)

        def pause(battery: Battery, count: int, total: int) -> None:
            if cancelled.is_set():
                raise Cancelled("The download was cancelled.")
            show(count, total)
            for job in waiting.copy():  # switching a pack off must not wait for a log
                job(battery)

        self._submit(lambda battery: fetch(battery, partial(pause, battery)), done, failed)
        return cancelled.set

    def in_background(
        self, work: Callable[[], T], done: Callable[[T], object] | None = None, failed: Failed | None = None
    ) -> None:
        """For files and other slow things that do not use the line."""

        def report(future: Future[T]) -> None:
            if isinstance(error := future.exception(), Exception):
                self._post(partial(failed or self.complain, error))
            elif done:
                self._post(partial(done, future.result()))

        self._worker.submit(work).add_done_callback(report)

    def _submit(
        self, command: Callable[[Battery], T], done: Callable[[T], object], failed: Failed
    ) -> Callable[[Battery], None]:
        """Queues a job that runs once, whoever calls it first."""
        unclaimed, waiting = threading.Lock(), self._waiting

        def finish(report: Callable[[Any], object], outcome: object) -> None:
            with suppress(ValueError):
                waiting.remove(job)
            report(outcome)

        post = self._for_this_board(finish)

        def job(battery: Battery) -> None:
            if unclaimed.acquire(blocking=False):
                try:
                    post(done, command(battery))
                except Exception as error:
                    post(failed, error)
                    if isinstance(error, LinkError):
                        raise  # so that the poller reconnects

        def never_ran(_: object = None) -> None:
            if unclaimed.acquire(blocking=False):
                post(failed, LinkError("The board is offline, so nothing was done."))

        if self._poller and self.online:
            self._poller.submit(job).add_done_callback(never_ran)
        else:
            never_ran()
        return job

    def _for_this_board(self, action: Callable[..., object]) -> Callable[..., None]:
        """`action` for any thread to call. It is dropped if the user has moved on to another board."""
        generation = self._generation

        def if_current(*arguments: object) -> None:
            if generation == self._generation:
                action(*arguments)

        return lambda *arguments: self._post(partial(if_current, *arguments))

    def _post(self, action: Callable[[], object]) -> None:
        with suppress(RuntimeError):  # the window is gone
            self._posted.emit(action)

    def _call(self, action: Callable[[], object]) -> None:
        action()
