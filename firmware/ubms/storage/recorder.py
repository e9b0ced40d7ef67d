"""Everything that the pack remembers besides its settings: when to write it, and how to pick it up again."""

import struct

from ubms.control.readings import Readings
from ubms.control.states import RESET_CAUSES
from ubms.storage import counters, history, records
from ubms.storage.budget import WriteBudget
from ubms.storage.clock import PackClock
from ubms.storage.events import EventLog
from ubms.storage.settings import SETTINGS
from ubms.storage.store import Store

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from ubms.storage.pages import Job

# The checkpoint is the pack time, the counters, the day in the making, and then the caller's own state.
_COUNTERS_AT = 4
_DAY_AT = _COUNTERS_AT + counters.STORED_BYTES
_EXTRA_AT = _DAY_AT + history.DAY_STORED_BYTES

_CHECKPOINT_S = 1800
_CHECKPOINT_PERMILLE = 10
_RESERVED_WRITES = 40  # for coming to rest and for the user's commands


class Recorder:
    def __init__(self, store: Store, settings: dict[str, int], dump_extra: "Callable[[], bytes]") -> None:
        self._store = store
        self._settings = settings
        self._dump_extra = dump_extra
        self.clock = PackClock(store)
        self.counters = counters.Counters(settings)
        self.events = EventLog(store, self.clock)
        self.logs_open = False
        self.reset_cause = 0
        self._interval = history.Interval()
        self._day = history.Day(self.counters)
        self._interval_start_s = self._checkpoint_time_s = 0
        self._budget = WriteBudget(burst=240, at_start=140)
        self._saved_at_s = 0
        self._saved_permille: int | None = None
        self._was_idle = True

    def open(self, reset_cause: str) -> None:
        """Queues the search of the logs ahead of anything that is written to them."""
        self.reset_cause = RESET_CAUSES.index(reset_cause)
        self._store.start(self._open_logs, self._log_reset)

    def restore(self) -> bytes:
        """Takes up the last checkpoint, and returns the caller's part of it."""
        blob = self._store.state.load() if self._store.state else None
        if not blob or len(blob) < _EXTRA_AT:
            return b""
        self._checkpoint_time_s = struct.unpack_from("<I", blob)[0]
        self.counters.restore(blob[_COUNTERS_AT:_DAY_AT])
        self._day.restore(blob[_DAY_AT:_EXTRA_AT])
        return blob[_EXTRA_AT:]

    def step(
        self, readings: Readings, soc_permille: int | None, faults: int, idle: bool, elapsed_ms: int
    ) -> None:
        self.counters.step(readings, soc_permille, elapsed_ms)
        self._interval.add(readings.current_ma, faults, elapsed_ms)
        self._day.add(readings, faults)
        if not self.logs_open:
            return
        if faults:
            self.events.log_lasting_trips()
        uptime_s, time_s = self.clock.uptime_s, self.clock.time_s
        if uptime_s - self._interval_start_s >= self._settings["history_interval_s"]:
            self._interval_start_s = uptime_s
            self._append("short_history", self._interval.close(time_s, readings, soc_permille), routine=True)
        if time_s - self._day.start_s >= history.DAY_S:
            self._append("daily_history", self._day.close(), routine=False)
            self.checkpoint()

        if self._saved_permille is None:
            self._saved_permille = soc_permille
        moved = abs((soc_permille or 0) - (self._saved_permille or 0)) >= _CHECKPOINT_PERMILLE
        came_to_rest, self._was_idle = idle and not self._was_idle, idle
        if moved or came_to_rest or uptime_s - self._saved_at_s >= _CHECKPOINT_S:
            self._saved_permille = soc_permille
            self.checkpoint(_RESERVED_WRITES // 2 if came_to_rest else _RESERVED_WRITES)

    def checkpoint(self, reserve: int = 0) -> None:
        """Saves counters and state soon, if the chip's life allows."""
        self._saved_at_s = self.clock.uptime_s
        if self.logs_open and self._budget.take(self.clock.uptime_s, reserve):
            self._store.later(self._save)

    def clear_counters(self) -> None:
        self.events.add("cleared", value=self.counters.cycle_tenths)
        self._day.clear_counters()
        self.checkpoint()

    def log_settings(self, before: dict[str, int] | None) -> None:
        """One event for each change, or one for a board's first settings."""
        if before is None:
            self.events.add("configured", self._settings["chemistry"])
            return
        uptime_s = self.clock.uptime_s
        changes = [(key, self._settings[row.name], before[row.name]) for key, row in enumerate(SETTINGS)]
        changes = [change for change in changes if change[1] != change[2]]

        def job() -> "Job":
            while changes:
                key, new, old = changes[0]
                yield from self.events.write(uptime_s, "setting", key, 0, new, old)
                changes.pop(0)

        self._store.later(job)

    def _save(self) -> "Job":
        assert self._store.state
        blob = (
            struct.pack("<I", self.clock.time_s)
            + self.counters.dump()
            + self._day.dump()
            + self._dump_extra()
        )
        return self._store.save(self._store.state, blob)

    def _append(self, log: str, record: bytes, routine: bool) -> None:
        def job() -> "Job":
            yield
            self._store.append(log, record)

        self._store.later(job, routine)

    def _open_logs(self) -> "Job":
        logs = self._store.logs
        for ring in logs.values():
            yield from ring.open()
        yield from self.events.recall()
        self._resume_time()
        self.logs_open = True

    def _log_reset(self) -> "Job":
        if self.events.announced_stop is not None:  # to the RP2040 every reset looks like its watchdog's
            self.reset_cause = self.events.announced_stop
        return self.events.write(0, "reset", self.reset_cause, 0, None, None)

    def _resume_time(self) -> None:
        logs, latest_s = self._store.logs, self._checkpoint_time_s
        event, day, short = (logs[name].newest() for name in ("events", "daily_history", "short_history"))
        if event:
            latest_s = max(latest_s, records.unpack_event(event)["time_s"] or 0)
        day_end_s = 60 * records.unpack_24(day) + history.DAY_S if day else 0
        latest_s = max(latest_s, day_end_s)
        if short:  # it holds only the low bits of its time
            ahead_s = (records.unpack_24(short) - latest_s) % records.SHORT_TIME_WRAP_S
            latest_s += ahead_s if ahead_s < records.SHORT_TIME_WRAP_S // 2 else 0
        self.clock.resume(latest_s)
        # The power may have failed between a day's record and the checkpoint that follows it.
        if self._day.start_s + 60 < day_end_s or self.clock.time_s - self._day.start_s > 2 * history.DAY_S:
            self._day.begin(max(day_end_s, self.clock.boot_time_s - history.DAY_S))
