"""Virtual time, in whole microseconds."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

NEVER = 1 << 61


class Alarm:
    def __init__(self, clock: "Clock", ring: "Callable[[], None]") -> None:
        self.due_us = NEVER
        self.ring = ring
        self._clock = clock

    def set(self, due_us: int) -> None:
        self.due_us = due_us
        if due_us < self._clock.next_us:
            self._clock.next_us = due_us

    def after(self, delay_us: int) -> None:
        self.set(self._clock.now_us + delay_us)

    def cancel(self) -> None:
        self.due_us = NEVER


class Clock:
    """Rings alarms in order of time, and those due together in the order they were made."""

    def __init__(self) -> None:
        self.now_us = 0
        self.next_us = NEVER  # no alarm is due before this
        self.end_us = 0  # where the present `run_to` is going
        self.interrupted = False  # set by an alarm to end `run_to` at once
        self._alarms: list[Alarm] = []

    def alarm(self, ring: "Callable[[], None]") -> Alarm:
        self._alarms.append(Alarm(self, ring))
        return self._alarms[-1]

    def run_to(self, end_us: int) -> None:
        self.end_us = end_us
        while self.next_us <= end_us and not self.interrupted:
            first_us = second_us = NEVER
            for alarm in self._alarms:
                due_us = alarm.due_us
                if due_us < second_us:
                    if due_us < first_us:
                        first, first_us, second_us = alarm, due_us, first_us
                    else:
                        second_us = due_us
            if first_us > end_us:
                self.next_us = first_us
                break
            self.next_us = second_us
            if first_us > self.now_us:
                self.now_us = first_us
            first.due_us = NEVER
            first.ring()
        if not self.interrupted and end_us > self.now_us:
            self.now_us = end_us
