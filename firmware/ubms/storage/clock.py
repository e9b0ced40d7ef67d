"""Time without a clock chip.

*Pack time* counts the seconds for which the firmware has run, over all its restarts. The timeline log
says from which pack time on the date is known; every restart makes it unknown until a host connects.
"""

from ubms.storage import records
from ubms.storage.pages import WriteError
from ubms.storage.store import Store

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ubms.storage.pages import Job

_DRIFT_S = 120  # a date this far off is noted anew,
_REDATE_S = 86_400  # but only this often, so that two hosts that disagree cannot flush the timeline
_FREE_REDATES = 2


class PackClock:
    def __init__(self, store: Store) -> None:
        self._store = store
        self.uptime_s = 0
        self.boot_time_s = 0  # the pack time at this boot
        self._part_ms = 0
        self._boot_unix_s: int | None = None
        self._dated_at_s = self._redates = 0

    @property
    def time_s(self) -> int:
        return self.boot_time_s + self.uptime_s

    @property
    def unix_s(self) -> int | None:
        return None if self._boot_unix_s is None else self._boot_unix_s + self.uptime_s

    def advance(self, elapsed_ms: int) -> None:
        self._part_ms += elapsed_ms
        self.uptime_s += self._part_ms // 1000
        self._part_ms %= 1000

    def resume(self, latest_s: int) -> None:
        """Goes on from the latest pack time found in any record. Call it with the logs open."""
        newest = self._store.logs["timeline"].newest()
        entry_s, entry_unix_s = records.unpack_timeline(newest) if newest else (0, None)
        latest_s = max(latest_s, entry_s)
        self.boot_time_s = latest_s + 1 if latest_s else 0
        if entry_unix_s is not None:
            try:
                self._store.append("timeline", records.pack_timeline(self.boot_time_s, None))
            except WriteError as error:  # what a write-protected chip holds can still be read
                self._store.note_failure(error)

    def set_date(self, unix_s: int) -> None:
        known_s = self.unix_s
        if known_s is not None:
            too_soon = self._redates >= _FREE_REDATES and self.uptime_s - self._dated_at_s < _REDATE_S
            if abs(unix_s - known_s) < _DRIFT_S or too_soon:
                return
            self._redates += 1
        since_s = 0 if known_s is None else self.uptime_s  # the first date reaches back to the boot
        self._boot_unix_s = boot_unix_s = unix_s - self.uptime_s
        self._dated_at_s = self.uptime_s

        def note() -> "Job":
            yield
            self._store.append(
                "timeline", records.pack_timeline(self.boot_time_s + since_s, boot_unix_s + since_s)
            )

        self._store.later(note)
