"""Carries a pack's state to the broker, and commands back, through restarts of either."""

import json
import logging
import math
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial

from paho.mqtt.client import MQTTMessage, topic_matches_sub

from ubms_host import Battery, Poller, Snapshot, Status, UbmsError
from ubms_host.mqtt import discovery, entities
from ubms_host.mqtt.address import Address, Login
from ubms_host.mqtt.broker import Connection, Rejected, Unreachable
from ubms_host.mqtt.discovery import OFFLINE, ONLINE, Topics
from ubms_host.mqtt.meters import Meters

log = logging.getLogger(__name__)

_POLL_S = 1.0
_FIRST_RETRY_S, _LAST_RETRY_S = 0.5, 10.0
_STEADY_S = 10.0  # a connection that ends sooner counts as a failed try
_SETTLE_S = 1.0  # Home Assistant subscribes to the state some time after it reads a discovery message
_WAITING_COMMANDS = 8

_Command = Callable[[Battery], None]
_COMMANDS: dict[str, dict[str, _Command]] = {  # by entity, then by payload
    "charge_switch": {
        entities.ON: lambda battery: battery.switch("charge", True),
        entities.OFF: lambda battery: battery.switch("charge", False),
    },
    "discharge_switch": {
        entities.ON: lambda battery: battery.switch("discharge", True),
        entities.OFF: lambda battery: battery.switch("discharge", False),
    },
    "reset_faults": {"PRESS": Battery.reset_faults},
}


@dataclass(frozen=True)
class Options:
    address: Address
    login: Login
    topics: Topics
    interval_s: float = 5.0
    allow_control: bool = False
    let_sleep: bool = False


class Bridge:
    """`run` does the work, until `stop` or a KeyboardInterrupt. `source` is as for `Poller`."""

    def __init__(self, source: str | Callable[[], Battery], options: Options) -> None:
        self._options, self._topics = options, options.topics
        # Polls are more frequent than reports, so that a fault is reported at once.
        poll_s = options.interval_s if options.let_sleep else min(options.interval_s, _POLL_S)
        self._poller = Poller(
            source, lambda _: self._wake.set(), interval_s=poll_s, heartbeat=not options.let_sleep
        )
        self._wake, self._stopping = threading.Event(), threading.Event()
        self._inbox: queue.SimpleQueue[MQTTMessage] = queue.SimpleQueue()
        self._command_places = threading.Semaphore(_WAITING_COMMANDS)
        self._meters = Meters()
        self._told: dict[str, str] = {}
        self._cell_count = 0
        self._entities: list[entities.Entity] = []
        # What the broker has from us; each connection starts with none of it.
        self._availability: str | None = None
        self._announced_for: tuple[str, str, int] | None = None
        self._found_configs: set[str] = set()
        self._reported: tuple[object, ...] = ()
        self._report_at_s = 0.0

    def stop(self) -> None:
        self._stopping.set()
        self._wake.set()

    def run(self) -> None:
        """Raises Rejected if the first login fails. Once one has worked, it keeps trying whatever happens."""
        address, retry_s, was_accepted = self._options.address, _FIRST_RETRY_S, False
        with self._poller:
            while not self._stopping.is_set():
                try:
                    broker = Connection(
                        address, self._options.login, self._topics, self._hear, self._wake.set
                    )
                except (Rejected, Unreachable) as error:
                    if isinstance(error, Rejected) and not was_accepted:
                        raise
                    self._tell("broker", logging.WARNING, f"{error} Trying again.")
                else:
                    was_accepted, since_s = True, time.monotonic()
                    version = "5" if broker.version_5 else "3.1.1"
                    self._tell(
                        "broker",
                        logging.INFO,
                        f"Publishing to {self._topics.base} at {address}, in MQTT {version}.",
                    )
                    self._serve(broker)
                    if time.monotonic() - since_s > _STEADY_S:
                        retry_s = _FIRST_RETRY_S
                self._stopping.wait(retry_s)
                retry_s = min(2 * retry_s, _LAST_RETRY_S)

    def _serve(self, broker: Connection) -> None:
        self._availability = self._announced_for = None
        self._found_configs.clear()
        try:
            broker.subscribe(self._topics.birth)
            broker.subscribe(self._topics.config("+", "+"))
            for key in _COMMANDS if self._options.allow_control else ():
                broker.subscribe(self._topics.command(key))
            while not (broker.lost or self._stopping.is_set()):
                self._wake.clear()
                self._read_inbox()
                self._publish(broker)
                due_s = self._report_at_s - time.monotonic()
                self._wake.wait(due_s if 0 < due_s < _POLL_S else _POLL_S)
            if broker.lost:
                advice = "If this repeats, see that no other bridge has the same --name or --id."
                self._tell("broker", logging.WARNING, f"Lost the broker. {advice}")
        finally:
            broker.close()

    def _tell(self, subject: str, level: int, text: str) -> None:
        """Logs a state of affairs once, however often it is met."""
        if self._told.get(subject) != text:
            self._told[subject] = text
            log.log(level, "%s", text)

    # To the broker

    def _publish(self, broker: Connection) -> None:
        snapshot = self._poller.latest
        status = None if snapshot.stale else snapshot.status
        if status:
            self._tell("board", logging.INFO, f"Reading the {status.board} board, firmware {status.version}.")
            announced = self._announce(broker, status)
            self._report(broker, status, forced=announced or self._availability != ONLINE)
            if announced:
                self._report_at_s = min(self._report_at_s, time.monotonic() + _SETTLE_S)
        elif snapshot != Snapshot():  # else the first try is still under way
            self._tell("board", logging.WARNING, f"{snapshot.problem} Trying again.")
        availability = ONLINE if status else OFFLINE
        if availability != self._availability:
            self._availability = availability
            broker.publish(self._topics.availability, availability, retain=True)

    def _announce(self, broker: Connection, status: Status) -> bool:
        # Without its settings a board guesses the count. Withdrawing a cell would lose the user's names.
        counted = status.mode != "unconfigured" and bool(status.cells_mv)
        self._cell_count = max(len(status.cells_mv), 0 if counted else self._cell_count)
        pack = (status.board, status.version, self._cell_count)
        changed = pack != self._announced_for
        if changed:
            self._announced_for = pack
            self._found_configs |= self._config_topics()
            self._entities = entities.entities_of(self._cell_count, self._options.allow_control)
            expire_after_s = math.ceil(3 * self._options.interval_s + 60)
            for topic, config in discovery.configs(
                self._topics, self._entities, status, expire_after_s
            ).items():
                broker.publish(topic, json.dumps(config), retain=True)
        if counted and self._found_configs:
            for topic in self._found_configs - self._config_topics():
                broker.publish(topic, "", retain=True)
            self._found_configs.clear()
        return changed

    def _config_topics(self) -> set[str]:
        return {self._topics.config(entity.platform, entity.key) for entity in self._entities}

    def _report(self, broker: Connection, status: Status, forced: bool) -> None:
        headline = (status.mode, status.charger, status.faults, status.warnings)
        headline_and_switches = (*headline, status.charge_switch, status.discharge_switch)
        now_s = time.monotonic()
        if forced or headline_and_switches != self._reported or now_s >= self._report_at_s:
            self._reported, self._report_at_s = headline_and_switches, now_s + self._options.interval_s
            state = entities.state_of(status, self._entities)
            self._meters.steady(state, status)
            broker.publish(self._topics.state, json.dumps(state))
            broker.publish(self._topics.status, json.dumps(status.to_dict()))

    # From the broker

    def _hear(self, message: MQTTMessage) -> None:
        """On the connection's thread. A command goes straight to the board, and so can never act late."""
        for key, commands in _COMMANDS.items() if self._options.allow_control else ():
            if message.topic == self._topics.command(key):
                self._obey(message, commands)
                return
        self._inbox.put(message)
        self._wake.set()

    def _read_inbox(self) -> None:
        while not self._inbox.empty():
            message = self._inbox.get()
            if message.topic == self._topics.birth:
                if message.payload == ONLINE.encode():
                    self._announced_for = self._availability = None
            elif message.payload and topic_matches_sub(self._topics.config("+", "+"), message.topic):
                self._found_configs.add(message.topic)

    def _obey(self, message: MQTTMessage, commands: dict[str, _Command]) -> None:
        if not message.payload:
            return  # somebody clears a retained message
        word = message.payload[:40].decode(errors="replace").strip()
        what = f"{word!r} on {message.topic}"
        if message.retain:
            log.warning("Ignored the retained command %s. Publish commands without the retain flag.", what)
        elif word.upper() not in commands or len(message.payload) > 40:
            log.warning("Ignored %s. It takes %s.", what, " or ".join(commands))
        elif not self._command_places.acquire(blocking=False):
            log.warning("Ignored %s: %d commands are already waiting.", what, _WAITING_COMMANDS)
        else:
            self._poller.submit(commands[word.upper()]).add_done_callback(partial(self._obeyed, what))

    def _obeyed(self, what: str, outcome: Future[None]) -> None:
        self._command_places.release()
        error = UbmsError("The bridge is stopping.") if outcome.cancelled() else outcome.exception()
        if error:
            log.warning("Could not obey %s. %s", what, error)
        else:
            log.info("Obeyed %s.", what)
