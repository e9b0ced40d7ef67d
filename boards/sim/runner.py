"""The simulator's process. It runs in lockstep with the host, which sends one JSON command a line.

Commands are served from inside an alarm, with the firmware halted on the stack below. Replies start with
`MARK`; any other output is the firmware's own.
"""

import json
import sys
from binascii import hexlify, unhexlify

from sim import api, standin
from sim.errors import Violation
from sim.events import Events
from sim.firmware import Firmware, real_open
from sim.mcu import Mcu
from sim.observer import Observer
from sim.twin import Twin

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

MARK = "\x1e"

_COMPARISONS: "dict[str, Callable[[Any, Any], bool]]" = {
    "is": lambda value, wanted: value == wanted,
    "not": lambda value, wanted: value != wanted,
    "above": lambda value, wanted: value is not None and value > wanted,
    "below": lambda value, wanted: value is not None and value < wanted,
    "has": lambda value, wanted: value is not None and wanted in value.split("|"),
    "lacks": lambda value, wanted: value is not None and wanted not in value.split("|"),
}


class Runner:
    def __init__(self, setup: "dict[str, Any]") -> None:
        with real_open(setup["eeprom_file"], "rb") as file:
            self._twin = twin = Twin(setup, file.read())
        self._mcu = mcu = Mcu(twin, setup)
        self._clock = clock = twin.clock
        self._events = Events(mcu, real_open)
        self._event_file = real_open(setup["events_file"])
        self._event_alarm = clock.alarm(self._apply_events)
        self._observer = Observer(mcu)
        self._firmware = Firmware(mcu, self._events, self._observer, setup)
        self._pause = clock.alarm(self._check)  # made last, so that it rings last
        self._end_us = self._check_us = self._wanted_bytes = self._commands = 0
        self._conditions: list[tuple[int, str, Any]] = []
        mcu.line.on_byte_to_host = self._count_bytes
        self._read_event()
        self._pause.set(0)
        if setup["trace_file"]:
            self._observer.start_trace(real_open(setup["trace_file"], "w"), setup["every_us"])

    def run(self) -> None:
        api.attach(self._mcu)
        api.install()
        api.gc.mark_twin()
        try:
            self._firmware.run_for_ever()
        except Violation as violation:
            self._observer.stop_trace()
            self._reply({"violation": violation.name, "detail": violation.detail})
            while True:  # the wreck can still be looked at
                self._serve()
                self._reply({"violation": violation.name, "detail": violation.detail})

    def _read_event(self) -> None:
        line = self._event_file.readline()
        if line:
            self._next_event = json.loads(line)
            self._event_alarm.set(self._next_event["at_us"])

    def _apply_events(self) -> None:
        self._events.apply(self._next_event)
        self._read_event()

    def _count_bytes(self) -> None:
        if len(self._mcu.line.to_host) == self._wanted_bytes:
            self._end_us = self._clock.now_us
            self._pause.after(0)

    def _check(self) -> None:
        met = False
        if self._conditions:
            row = self._observer.row()
            met = all(_COMPARISONS[how](row[column], wanted) for column, how, wanted in self._conditions)
        if met or self._clock.now_us >= self._end_us:
            self._reply({"met": met, "columns": None if self._commands else self._observer.columns})
            self._serve()
        else:
            self._pause.set(min(self._end_us, self._clock.now_us + self._check_us))

    def _serve(self) -> None:
        """Answers commands until one lets time pass."""
        while True:
            text = sys.stdin.readline()
            if not text:
                self._observer.stop_trace()
                raise SystemExit
            command = json.loads(text)
            self._commands += 1
            if "send" in command:
                self._mcu.line.host_write(unhexlify(command["send"]))
            self._mcu.line.host_baud = command["baud"]
            if command["do"] != "advance":
                self._reply(self._answer(command))
                continue
            self._end_us = self._clock.now_us + command["duration_us"]
            self._wanted_bytes = command.get("until_bytes", 0)
            self._conditions, self._check_us = command.get("conditions", []), command.get("check_us", 0)
            self._pause.set(self._clock.now_us if self._conditions else self._end_us)
            return

    def _answer(self, command: "dict[str, Any]") -> "dict[str, Any]":
        action, twin, firmware = command["do"], self._twin, self._firmware
        if action == "apply":
            self._events.apply(command["event"])
        elif action == "truth":
            truth = self._observer.truth()
            truth["resets"], truth["reset_count"] = firmware.resets, firmware.reset_count
            truth["flash_writes"] = firmware.flash_writes
            return {"truth": truth}
        elif action == "reset_extremes":
            twin.circuit.catch_up()
            twin.circuit.records.reset_extremes(twin.circuit.current_a)
        elif action == "stop_trace":
            self._observer.stop_trace()
        elif action == "stop_events":
            self._event_alarm.cancel()
        elif action == "save_eeprom" and twin.eeprom:
            with real_open(command["path"], "wb") as file:
                file.write(twin.eeprom.memory)
        return {}

    def _reply(self, reply: "dict[str, Any]") -> None:
        line = self._mcu.line
        reply["now_us"], reply["number"] = self._clock.now_us, self._commands
        if line.to_host:
            reply["received"], line.to_host = hexlify(line.to_host).decode(), bytearray()
        sys.stdout.write(MARK + json.dumps(reply) + "\n")
        sys.stdout.flush()


def main(setup_path: str) -> None:
    standin.install()
    if not standin.ON_MICROPYTHON:
        __import__("traceback")  # while it can still import the real `time`
    with real_open(setup_path) as file:
        runner = Runner(json.load(file))
    runner.run()
