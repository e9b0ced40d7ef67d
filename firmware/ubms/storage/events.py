"""The event log, and the thinning that keeps one recurring event from flushing it or wearing the chip."""

from ubms.control.states import RESET_CAUSES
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
_COMMANDS_LOGGED_IN_FULL = 32
_TRIP, _RELEASE = EVENT_KINDS.index("trip"), EVENT_KINDS.index("release")
_FIRST_COMMAND = EVENT_KINDS.index("setting")
_USER_CAUSES = (RESET_CAUSES.index("command"), RESET_CAUSES.index("interrupt"))
_LASTING_S = 60
_THINNING = 4
_QUIET_S = 12 * 3600
_RECALLED_EVENTS = 64


class Run:
    def __init__(self, in_full: int) -> None:
        self._in_full = in_full
        self.count = self.skipped = self.last_s = 0
        self.next_logged = 1
        self.lasting_s = _LASTING_S

    def admit(self, time_s: int) -> bool:
        if time_s - self.last_s > _QUIET_S:
            self.count, self.next_logged, self.lasting_s = 0, 1, _LASTING_S
        self.count += 1
        self.last_s = time_s
        if self.count < self.next_logged:
            return False
        self.next_logged = self.count + 1 if self.count < self._in_full else self.count * _THINNING
        return True


class EventLog:
    def __init__(self, store: Store, clock: PackClock) -> None:
        self._store = store
        self._clock = clock
        self._runs: dict[int, Run] = {}
        self._skipped_trips: dict[int, tuple[int, int, int | None, int | None]] = {}  # that are still active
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

    def log_lasting_trips(self) -> None:
        """A skipped trip that lasts is logged after all. Each time, it must last twice as long."""
        for code, (uptime_s, cell, value, limit) in self._skipped_trips.items():
            trips, releases = self._run(_TRIP, code), self._run(_RELEASE, code)
            if self._clock.uptime_s - uptime_s >= trips.lasting_s:
                del self._skipped_trips[code]
                trips.lasting_s *= 2
                trips.skipped -= 1
                trips.next_logged = releases.next_logged = 0
                self._store.later(lambda: self.write(uptime_s, "trip", code, cell, value, limit))  # noqa: B023
                return

    def write(
        self, uptime_s: int, kind: str, code: int, cell: int, value: int | None, limit: int | None
    ) -> "Job":
        yield
        time_s, kind_number = self._clock.boot_time_s + uptime_s, EVENT_KINDS.index(kind)
        run = self._run(kind_number, code)
        before = run.count, run.next_logged
        if kind == "release":
            self._skipped_trips.pop(code, None)
        if not run.admit(time_s):
            run.skipped += 1
            if kind == "trip":
                self._skipped_trips[code] = (uptime_s, cell, value, limit)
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
            by_user = kind >= _FIRST_COMMAND or (kind > _RELEASE and code in _USER_CAUSES)
            self._runs[key] = Run(_COMMANDS_LOGGED_IN_FULL if by_user else _LOGGED_IN_FULL)
        return self._runs[key]
