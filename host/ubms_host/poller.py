"""Keeps a board's status fresh through unplugged cables and restarts, and runs commands on the same line."""

import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from os import PathLike
from typing import Any, Self, TypeVar

from ubms_host.battery import Battery
from ubms_host.errors import UbmsError
from ubms_host.link import LinkError
from ubms_host.status import Status

_RECONNECT_S = 0.5
_HEARTBEAT_S = 1.0  # with the 1.5 s that a silent read takes, a lost link shows within 3 s
_DATE_EVERY_S = 3600

T = TypeVar("T")


@dataclass(frozen=True)
class Snapshot:
    """The last status and when it was read. While there is a `problem`, they are stale."""

    status: Status | None = None
    time: datetime | None = None
    problem: str | None = "Connecting."

    @property
    def stale(self) -> bool:
        return self.problem is not None


class Poller:
    """Polls on a thread of its own between `start` and `stop`, or in the caller's by `step`.

    `source` is a port's name, or a function that connects. `on_update` gets a Snapshot every
    `interval_s`, and at each failure; it runs on the polling thread. Between updates that are far
    apart the link is still checked each second, unless `heartbeat` is off to let the board sleep.
    """

    def __init__(
        self,
        source: str | PathLike[str] | Callable[[], Battery],
        on_update: Callable[[Snapshot], None] = lambda _: None,
        *,
        interval_s: float = 1.0,
        heartbeat: bool = True,
        monotonic: Callable[[], float] = time.monotonic,
    ) -> None:
        self.latest = Snapshot()
        self.interval_s = interval_s
        self._connect = partial(Battery, source) if isinstance(source, str | PathLike) else source
        self._on_update = on_update
        self._heartbeat_s = _HEARTBEAT_S if heartbeat else float("inf")
        self._monotonic = monotonic
        self._battery: Battery | None = None
        self._poll_at_s = self._check_at_s = self._dated_at_s = self._polled_at_s = monotonic()
        self._jobs: queue.SimpleQueue[tuple[Callable[[Battery], Any], Future[Any]] | None] = (
            queue.SimpleQueue()
        )
        self._stopping = False
        self._thread = threading.Thread(target=self._run, name="ubms poller", daemon=True)

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        self._thread.start()

    def stop(self, wait: bool = True) -> None:
        """Ends a download at its next pause, cancels waiting commands, and closes the port."""
        self._stopping = True
        self._jobs.put(None)
        if not self._thread.is_alive():
            self._finish()
        elif wait and threading.current_thread() is not self._thread:
            self._thread.join()

    def submit(self, command: Callable[[Battery], T]) -> Future[T]:
        """Runs `command` between polls, and polls right after it. Polls go on during a download.

        While the link is down it fails with LinkError, so that it cannot act at a surprising time later.
        """
        future: Future[T] = Future()
        self._jobs.put((command, future))
        if self._stopping:
            future.cancel()
        return future

    def step(self) -> float:
        """Does what is due, and returns the seconds until something is due again."""
        try:
            if self._battery or self._monotonic() >= self._poll_at_s:
                self._poll_if_due()
        except UbmsError as error:
            self._lose(error)
        return max(0.0, min(self._poll_at_s, self._check_at_s) - self._monotonic())

    def _run(self) -> None:
        try:
            while not self._stopping:
                wait_s = self.step()
                try:
                    job = self._jobs.get(timeout=wait_s)
                except queue.Empty:
                    continue
                if job:
                    self._execute(*job)
        finally:
            self._stopping = True
            self._finish()

    def _poll_if_due(self) -> None:
        if self._stopping:
            raise LinkError("The connection was closed.")
        if not self._battery:
            self._battery = self._connect()
            self._battery.between_batches = self._poll_if_due
            self._poll_at_s = self._dated_at_s = self._monotonic()
        now_s = self._monotonic()
        if now_s >= self._poll_at_s:
            self._poll(self._battery, now_s)
        elif now_s >= self._check_at_s:
            self._battery.read("current")
        else:
            return
        self._check_at_s = now_s + self._heartbeat_s

    def _poll(self, battery: Battery, now_s: float) -> None:
        before, read_at = self.latest.status, datetime.now().astimezone()
        status = battery.status(full=self.interval_s > 2 * _HEARTBEAT_S)
        restarted = before is not None and status.uptime_s < before.uptime_s + now_s - self._polled_at_s - 2
        if (restarted and not self.latest.stale) or now_s - self._dated_at_s >= _DATE_EVERY_S:
            self._dated_at_s = now_s
            battery.give_date()
        self._polled_at_s = now_s
        # Keeps to the grid, but does not make up for missed polls.
        self._poll_at_s += self.interval_s
        if self._poll_at_s <= now_s:
            self._poll_at_s = now_s + self.interval_s
        self._publish(Snapshot(status, read_at, None))

    def _execute(self, command: Callable[[Battery], Any], future: Future[Any]) -> None:
        if self._stopping:
            future.cancel()
        if not future.set_running_or_notify_cancel():
            return
        if not self._battery:
            future.set_exception(LinkError(self.latest.problem))
            return
        try:
            future.set_result(command(self._battery))
        except Exception as error:
            if isinstance(error, LinkError):
                self._lose(error)
            future.set_exception(error)
        self._poll_at_s = self._monotonic()

    def _lose(self, error: UbmsError) -> None:
        self._publish(replace(self.latest, problem=str(error)))
        self._disconnect()
        self._poll_at_s = self._check_at_s = self._monotonic() + _RECONNECT_S
        # What was asked while the link was failing must not act once it is back.
        while not self._jobs.empty():
            if job := self._jobs.get():
                self._execute(*job)

    def _publish(self, snapshot: Snapshot) -> None:
        self.latest = snapshot
        if not self._stopping:
            self._on_update(snapshot)

    def _disconnect(self) -> None:
        battery, self._battery = self._battery, None
        if battery:
            battery.close()

    def _finish(self) -> None:
        self._lose(LinkError("The connection was closed."))
