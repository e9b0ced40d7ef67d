"""The board's stores, and the queue of writes that runs in the time left after each pass."""

from ubms.control.faults import STORAGE_PROBLEMS
from ubms.storage import layout
from ubms.storage.pages import NewerFormatError, Pages, WriteError
from ubms.storage.ring import Ring
from ubms.storage.slots import Slots

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from ubms.storage.pages import Job

_QUEUE_LIMIT = 32
_ROUTINE_LIMIT = 4  # routine work leaves the rest of the queue to events
_RETRY_MS = 5000
_PROBLEMS = {WriteError: "write_failed", NewerFormatError: "newer_format"}


class Store:
    def __init__(
        self, eeprom: str | None, pages: Pages | None, open_file: "Callable[[str, int], Pages]"
    ) -> None:
        self.eeprom = eeprom if pages else None
        self.state: Slots | None = None
        self.logs: dict[str, Ring] = {}
        self.settings = layout.file_slots(open_file(layout.SETTINGS_FILE, layout.SETTINGS_SLOT_BYTES))
        self.model = layout.file_slots(open_file(layout.MODEL_FILE, layout.MODEL_SLOT_BYTES))
        self.in_flash = [self.settings, self.model]
        if eeprom and pages:
            self.settings = layout.slots(pages, eeprom, "settings")
            self.state = layout.slots(pages, eeprom, "state")
            self.logs = {name: layout.ring(pages, eeprom, name) for name in layout.LOGS}
            if layout.area(eeprom, "model")[1]:
                self.model = layout.slots(pages, eeprom, "model")
        self.problem = 0  # a position in STORAGE_PROBLEMS
        self._queue: list[Callable[[], Job]] = []
        self._job: Job | None = None
        self._wait_ms = 0
        self._started = False

    @property
    def busy(self) -> bool:
        return self._started and bool(self._queue) and self._wait_ms <= 0

    def start(self, *first_jobs: "Callable[[], Job]") -> None:
        """Nothing runs before these, which find where the logs end."""
        self._queue[:0] = list(first_jobs) if self.eeprom else []
        self._started = True

    def later(self, make_job: "Callable[[], Job]", routine: bool = False) -> None:
        """Queues work for the EEPROM. Work is dropped, not waited for, when too much is waiting."""
        if self.eeprom and len(self._queue) < (_ROUTINE_LIMIT if routine else _QUEUE_LIMIT):
            self._queue.append(make_job)

    def advance(self, elapsed_ms: int, bus_stuck: bool) -> None:
        """A stuck bus is not the EEPROM's fault, so the work just waits for it."""
        self._wait_ms = max(int(bus_stuck), self._wait_ms - elapsed_ms)

    def step(self) -> None:
        """One step of the oldest job. A silent chip is tried again later; a bad page loses only its job."""
        if not self.busy:
            return
        job, self._job = self._job, None  # whatever cuts it short, even Ctrl-C, it then starts afresh
        try:
            job = job or self._queue[0]()
            next(job)
            self._job = job
        except StopIteration:
            self._queue.pop(0)
        except OSError as error:
            self.note_failure(error)
            if isinstance(error, WriteError):
                self._queue.pop(0)
            else:
                self._wait_ms = _RETRY_MS

    def note_failure(self, error: OSError) -> None:
        self.problem = STORAGE_PROBLEMS.index(_PROBLEMS.get(type(error), "no_answer"))

    def save(self, slots: Slots, data: bytes) -> "Job":
        yield from slots.save(data)
        self.problem = 0

    def append(self, log: str, record: bytes) -> None:
        self.logs[log].append(record)
        self.problem = 0
