"""The event log, and the thinning that keeps one recurring event from flushing it or wearing the chip."""

from ubms.storage import records
from ubms.storage.clock import PackClock
from ubms.storage.records import EVENT_KINDS, RECORD_BYTES
from ubms.storage.store import Store

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ubms.storage.pages import Job

# Of a run of like events the first few are all logged, and then only every fourth, sixteenth and so on.
# A run ends when the event has stayed away for _QUIET_S.
_LOGGED_IN_FULL = 8
_THINNING = 4
_QUIET_S = 12 * 3600
_RECALLED_EVENTS = 64


class Run:
    def __init__(self) -> None:
        self.count = self.skipped = self.last_s = 0
        self.next_logged = 1

    def admit(self, time_s: int) -> bool:
        if time_s - self.last_s > _QUIET_S:
            self.count, self.next_logged = 0, 1
        self.count += 1
        self.last_s = time_s
        if self.count < self.next_logged:
            return False
        self.next_logged = self.count + 1 if self.count < _LOGGED_IN_FULL else self.count * _THINNING
        return True


class EventLog:
    def __init__(self, store: Store, clock: PackClock) -> None:
        self._store = store
        self._clock = clock
        self._runs: dict[int, Run] = {}
        self.announced_stop: int | None = None  # the cause, if the last thing logged was a stop

    def recall(self) -> "Job":
        """Picks the runs up from the log, so that a board that keeps restarting is thinned too."""
        ring = self._store.logs["events"]
        self._runs = {}
        left = min(ring.count, _RECALLED_EVENTS)
        while left > 0:
            yield
            page = ring.read((ring.next_number - left) % ring.wrap)
            left -= max(1, len(page) // RECORD_BYTES)
            for start in range(0, len(page), RECORD_BYTES):
                event = records.unpack_event(page[start : start + RECORD_BYTES])
                kind, code = event["kind"] or 0, event["code"] or 0
                self._run(kind, code).admit(event["time_s"] or 0)
                self.announced_stop = code if kind == EVENT_KINDS.index("stop") else None

    def add(
        self, kind: str, code: int = 0, cell: int = 0, value: int | None = None, limit: int | None = None
    ) -> None:
        uptime_s = self._clock.uptime_s  # the pack time is not known until the logs are open
        self._store.later(lambda: self.write(uptime_s, kind, code, cell, value, limit))

    def write(
        self, uptime_s: int, kind: str, code: int, cell: int, value: int | None, limit: int | None
    ) -> "Job":
        yield
        time_s, kind_number = self._clock.boot_time_s + uptime_s, EVENT_KINDS.index(kind)
        run = self._run(kind_number, code)
        before = run.count, run.next_logged
        if not run.admit(time_s):
            run.skipped += 1
            return
        try:
            self._store.append(
                "events", records.pack_event(time_s, kind_number, code, cell, value, limit, run.skipped)
            )
        except OSError:
            run.count, run.next_logged = before  # the store may try this job again
            raise
        run.skipped = 0

    def _run(self, kind: int, code: int) -> Run:
        key = kind << 8 | code
        if key not in self._runs:
            self._runs[key] = Run()
        return self._runs[key]
