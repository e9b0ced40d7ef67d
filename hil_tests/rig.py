"""A board under test. Waits are in the board's own time, so they hold at any simulator speed."""

import itertools

import pytest

from ubms_host import Refused
from ubms_host.link.frames import Frame

_REPLY_WAIT_S = 2.5  # a write to the MCU's flash takes up to 2 s
_START_S = 15
_ATTEMPTS = 10  # of something that a busy computer may be too slow for


class Rig:
    def __init__(self, battery, settings):
        self.battery = battery
        self.settings = settings  # the user's
        self.parts = battery.parts()
        self.found = self.wait_for("the first readings", _has_started, _START_S)
        self._sequences = itertools.count(0xFC)  # starts on the escaped values

    def frame(self, message_id, data=b"", write=False, checked=True):
        return Frame(message_id, data, write, next(self._sequences) % 256 if checked else None)

    def ask(self, request):
        """The reply to one frame, sent once. A good line loses nothing, so there is no retry."""
        line = self.battery.line
        self.battery.read("current")  # wakes the board, and is the last reply on its way
        line.send(request.encode())
        for reply in line.listen(_REPLY_WAIT_S):
            if (reply.write, reply.sequence) == (request.write, request.sequence):
                return reply
        pytest.fail(f"no reply to {request}")

    def wait_for(self, what, holds, within_s):
        status = self.battery.status(full=False)
        deadline_s = status.uptime_s + within_s
        while not holds(status):
            assert status.uptime_s <= deadline_s, f"waited {within_s} s for {what}; the status is {status}"
            status = self.battery.status(full=False)
        return status

    def catch(self, what, start, holds, lasts_s, within_s):
        """As `wait_for`, for a state that `start` brings about and that soon ends by itself.

        It is started again only if two polls were so far apart that all of it could lie between them.
        """
        for _ in range(_ATTEMPTS):
            last_s = self.battery.clock().uptime_s
            start()
            status = self.battery.status(full=False)
            deadline_s = status.uptime_s + within_s
            while not holds(status) and status.uptime_s - last_s < lasts_s:
                assert status.uptime_s <= deadline_s, (
                    f"waited {within_s} s for {what}; the status is {status}"
                )
                last_s, status = status.uptime_s, self.battery.status(full=False)
            if holds(status):
                return status
        pytest.fail(f"never saw {what}, and this computer was too busy to look every {lasts_s} s")

    def promptly(self, action, under_s):
        """The result of the first run of `action` that takes the board less than this time."""
        for _ in range(_ATTEMPTS):
            began_s = self.battery.clock().uptime_s
            result = action()
            if self.battery.clock().uptime_s - began_s < under_s:
                return result
        pytest.fail(f"this computer was too busy to finish within {under_s} s")

    def watch(self, duration_s):
        """The statuses of the next few seconds."""
        seen = [self.battery.status(full=False)]
        while seen[-1].uptime_s < seen[0].uptime_s + duration_s:
            seen.append(self.battery.status(full=False))
        return seen

    def configure_or_skip(self, **changes):
        """For limits moved past a reading, which a pack near the end of its range has no room for."""
        try:
            self.battery.configure(changes)
        except Refused as refusal:
            if refusal.cause not in ("out_of_range", "not_idle"):
                raise
            pytest.skip(f"needs a change of settings that the board refuses as it is now: {refusal.why}")

    def require_healthy(self):
        if self.found.faults:
            pytest.skip(f"needs a pack without faults, and this one has {', '.join(self.found.faults)}")
        for path in ("charge", "discharge"):
            if not getattr(self.found, f"{path}_switch"):
                pytest.skip(f"needs the {path} switch on, and it was found off")
        return self.wait_for("both FETs on", lambda now: now.charge_fet and now.discharge_fet, _START_S)

    def require_eeprom(self):
        if not self.parts.eeprom_kib:
            pytest.skip("needs an EEPROM")

    def restart(self):
        self.battery.restart()
        return self.wait_for("the first readings", _has_started, _START_S)

    def restore_settings(self):
        if self.battery.settings().values == self.settings:
            return
        try:
            self.battery.configure(self.settings)
        except Refused as refusal:
            if refusal.cause != "not_idle":
                raise
            # A board without an EEPROM stores only while no current flows.
            for path in ("charge", "discharge"):
                self.battery.switch(path, False)
            self.watch(3)
            self.battery.configure(self.settings)
        assert self.battery.settings().values == self.settings

    def restore(self):
        self.restore_settings()
        status = self.battery.status(full=False)
        for path in ("charge", "discharge"):
            if getattr(status, f"{path}_switch") != getattr(self.found, f"{path}_switch"):
                self.battery.switch(path, getattr(self.found, f"{path}_switch"))
        self.wait_for("the faults to clear", lambda now: set(now.faults) <= set(self.found.faults), 20)


def _has_started(status):
    return (status.reason != "starting" and status.pack_time_s is not None) or bool(status.faults)
