"""A board on a serial port, with a method for each of its commands."""

import struct
import time
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from os import PathLike, fspath
from typing import Literal, Self, TypeVar

from ubms.link import messages
from ubms.storage.records import RECORD_BYTES, TIMELINE_BYTES
from ubms.storage.settings import SETTINGS, key_of
from ubms_host import fault_text, history
from ubms_host.download import LogInfo, Progress, download
from ubms_host.errors import UbmsError
from ubms_host.history import DailyRecord, Event, History, ShortRecord
from ubms_host.link import LinkError
from ubms_host.link.frames import Frame
from ubms_host.link.line import Line
from ubms_host.link.payloads import (
    Fields,
    Refused,
    accepted,
    name_at,
    printable,
    read_request,
    unpack,
    write_requests,
)
from ubms_host.link.ports import PORT_ERRORS, Port, open_port
from ubms_host.settings import STATES, Settings, Value, number_of, parse_changes, shown
from ubms_host.status import (
    LIVE_READS,
    SLOW_READS,
    Calibration,
    Clock,
    Diagnostics,
    Identity,
    Inputs,
    Parts,
    Status,
    TripLevels,
    build_status,
)

_SLOW_READS_PER_POLL = 2
_STARTING_TRIES, _STARTING_PAUSE_S = 20, 0.25
_PASS_S = 0.3
_RESTART_PAUSE_S = 1.0  # so that it is the new run that answers
_EARLIEST_DATE_S = 1_735_689_600  # 2025; a computer that says less has not set its own clock yet

T = TypeVar("T")


class Battery:
    """Connects at once, at whatever baud rate the board uses. Use it from one thread; see `Poller`.

    `port` is a device, a pyserial URL, or an open pyserial-like object, which stays open afterwards.
    The board gets the date from `clock`, in Unix seconds; None leaves its date alone.
    `patience` stretches every timeout. Every failure is a UbmsError: LinkError if the board
    cannot be reached, Refused if it says no.
    """

    def __init__(
        self,
        port: str | PathLike[str] | Port,
        *,
        clock: Callable[[], float] | None = time.time,
        patience: float = 1,
    ) -> None:
        self.between_batches: Callable[[], None] = lambda: None  # runs in a download's pauses
        self._clock = clock
        self._own_port: Port | None = None
        self._slow_replies: dict[str, Fields] = {}
        self._slow_turns = deque(SLOW_READS)
        if isinstance(port, str | PathLike):
            name = fspath(port)
            port = self._own_port = open_port(name)
        else:
            name = getattr(port, "name", None) or "the port"
        try:
            self.line = Line(port, name, patience)
            self.identity = self._connect()
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._own_port:
            with suppress(*PORT_ERRORS):
                self._own_port.close()

    def _connect(self) -> Identity:
        reply = self.line.find_board(read_request("identify"))
        if reply.id == messages.REFUSAL_ID or not reply.data.startswith(b"ubms"):
            raise LinkError(f"The device on {self.line.name} is not a ubms board. Check the port.")
        fields = unpack("identify", reply)
        if fields["protocol"] > messages.PROTOCOL_VERSION:
            raise LinkError(
                f"The board on {self.line.name} speaks protocol {fields['protocol']}, "
                f"and this tool only {messages.PROTOCOL_VERSION}. Update ubms."
            )
        self._slow_replies.clear()
        self.give_date()
        board, _, version = printable(fields["board_and_version"]).rpartition(" ")
        return Identity(board, version, fields["protocol"])

    # Any message, by its name in the firmware's table.

    def read(self, name: str, *query: int) -> Fields:
        request = read_request(name, *query)
        return self._persistently(lambda: unpack(name, self.line.exchange([request])[0]))

    def write(self, name: str, *values: int | bytes, progress: Progress | None = None) -> None:
        packets = write_requests(name, *values)
        self._slow_replies.clear()
        self._persistently(lambda: self._send_packets(packets, progress))

    def _send_packets(self, packets: list[Frame], progress: Progress | None) -> None:
        for done, packet in enumerate(packets, 1):
            accepted(self.line.exchange([packet])[0])
            if progress:
                progress(done, len(packets))

    def _persistently(self, request: Callable[[], T]) -> T:
        """Asks again while the board is starting, or has lost track of a message's packets.

        It also says the latter to a repeated last packet, when its real refusal was lost.
        """
        for _ in range(_STARTING_TRIES):
            try:
                return request()
            except Refused as refusal:
                if refusal.cause not in ("starting", "out_of_order"):
                    raise
            self.line.pause(_STARTING_PAUSE_S)
        return request()

    # Readings

    def status(self, *, full: bool = True) -> Status:
        """Everything about the pack now.

        For polling, `full=False` takes half the time: it reads the measurements and states,
        and only two of the slow-changing messages, by turns. The rest is kept from earlier calls.
        """
        slow = list(self._slow_turns)
        if not full and self._slow_replies:
            slow = slow[:_SLOW_READS_PER_POLL]
            self._slow_turns.rotate(-_SLOW_READS_PER_POLL)
        names = [*LIVE_READS, *slow]
        replies = self._slow_replies
        for name, reply in zip(
            names, self.line.exchange([read_request(name) for name in names]), strict=True
        ):
            refused = reply.id == messages.REFUSAL_ID and name not in ("status", "clock")
            replies[name] = {} if refused else unpack(name, reply)
        mask = replies["status"]["faults"]
        indexes = [index for index in range(mask.bit_length()) if mask >> index & 1]
        details = self.line.exchange([read_request("fault", index) for index in indexes])
        faults = [
            fault_text.describe(index)
            if reply.id == messages.REFUSAL_ID
            else fault_text.describe(**unpack("fault", reply))
            for index, reply in zip(indexes, details, strict=True)
        ]
        return build_status(self.identity, replies, faults)

    def trip_levels(self) -> TripLevels:
        return TripLevels(**self.read("trip_levels"))

    def calibration(self) -> Calibration:
        return Calibration(**self.read("calibration"))

    def clock(self) -> Clock:
        return Clock.from_fields(self.read("clock"))

    def diagnostics(self) -> Diagnostics:
        return Diagnostics.from_fields(self.read("diagnostics"))

    def inputs(self) -> Inputs:
        *thermistors, raw_cells_mv = self.read("inputs").values()
        return Inputs([None if tens is None else 10 * tens for tens in thermistors], raw_cells_mv)

    def parts(self) -> Parts:
        fields = self.read("parts")
        return Parts(fields["afe_groups"], fields["eeprom_kib"], bool(fields["bleed"]), bool(fields["buck"]))

    def model_bytes(self) -> int:
        """The size of the uploaded cell model; 0 while the preset's is in use."""
        return int(self.read("model")["uploaded_bytes"] or 0)

    # Settings

    def settings(self) -> Settings:
        first = self.read("settings", 0)
        keys = range(len(first["values"]), min(first["count"], len(SETTINGS)), messages.SETTINGS_PER_READ)
        replies = self.line.exchange([read_request("settings", key) for key in keys])
        numbers = first["values"] + [
            item for reply in replies for item in unpack("settings", reply)["values"]
        ]
        values = {row.name: shown(row.name, number) for row, number in zip(SETTINGS, numbers, strict=False)}
        return Settings(name_at(STATES, first["configured"]), values)

    def configure(self, changes: Mapping[str, Value] | None = None, /, **more: Value) -> None:
        """Changes settings, all of them or none. A board that has none yet needs `chemistry` among them."""
        numbers = parse_changes([*(changes or {}).items(), *more.items()])
        if not numbers:
            return
        data = b"".join(struct.pack(messages.SETTING_CHANGE, key_of(name), numbers[name]) for name in numbers)
        baud = numbers.get("baud", self.line.baud)
        try:
            self.write("settings", data)
        except LinkError:
            if baud == self.line.baud:
                raise
            # The acknowledgement may be all that was lost, and the board now listens at the new rate.
            self.line.baud = baud
            self._connect()
            self.write("settings", data)
        if baud != self.line.baud:
            self.line.pause(_PASS_S)  # the board switches after its acknowledgement
            self.line.baud = baud

    def preset(self, chemistry: str) -> None:
        """Sets the voltages and temperatures of "nmc", "lfp" or "lto"; on a blank board, everything."""
        self.write("preset", number_of("chemistry", chemistry))

    def set_design_capacity(self, capacity_mah: int) -> None:
        self.write("design_capacity", capacity_mah)

    def set_voltage_limits(self, charge_mv: int, ov_trip_mv: int, uv_trip_mv: int) -> None:
        """Unlike `configure`, this moves the release levels along with the trips."""
        self.write("voltage_limits", charge_mv, ov_trip_mv, uv_trip_mv)

    def set_current_limits(
        self, charge_ma: int, termination_ma: int, overcurrent_ma: int, short_circuit_ma: int
    ) -> None:
        self.write("current_limits", charge_ma, termination_ma, overcurrent_ma, short_circuit_ma)

    def set_temperature_limits(
        self, charge_max_c: int, charge_min_c: int, discharge_max_c: int, discharge_min_c: int
    ) -> None:
        self.write("temperature_limits", charge_max_c, charge_min_c, discharge_max_c, discharge_min_c)

    def set_history_interval(self, history_interval_s: int) -> None:
        self.write("history_interval", history_interval_s)

    def upload_model(self, blob: bytes, progress: Progress | None = None) -> None:
        """Gives the board a cell model. An empty one returns it to its preset's."""
        self.write("model", bytes(blob), progress=progress)

    # Control

    def reset_faults(self) -> None:
        """Clears latched faults. One whose cause remains stays, or trips again."""
        self.write("reset_faults")

    def switch(self, path: Literal["charge", "discharge"], on: bool) -> None:
        """Allows or forbids one direction. Protection may keep an allowed one off."""
        if path not in ("charge", "discharge"):
            raise UbmsError(f"There is no switch called {path!r}; they are charge and discharge.")
        self.write("switch", path == "discharge", bool(on))

    def bleed_test(self, cell: int) -> None:
        """Switches one cell's bleed resistor on for 3 s."""
        self.write("bleed_test", cell)

    def flyback_test(self, cell: int, fill: bool = False) -> None:
        """Has the flyback drain or fill one cell for 2 s, if the cells' limits allow it."""
        self.write("flyback_test", cell, 1 if fill else -1)

    def set_date(self, unix_s: float) -> None:
        self.write("clock", round(unix_s))

    def give_date(self) -> None:
        """Offers the date from `clock`, as on connecting. A board that will not take it still works."""
        if self._clock and (unix_s := self._clock()) >= _EARLIEST_DATE_S:
            with suppress(Refused):
                self.set_date(unix_s)

    def ship(self) -> None:
        """Switches the pack off for storage. A board that the pack supplies stops answering."""
        self.write("ship", messages.SHIP_KEY)
        self.line.pause(_PASS_S)  # it acts after its acknowledgement

    def clear_counters(self) -> None:
        """Sets cycles, deep discharges, totals and extremes to zero."""
        self.write("clear_counters", messages.CLEAR_KEY)

    def restart(self) -> None:
        """Restarts the firmware, and returns once it answers again."""
        self.write("restart", messages.RESTART_KEY)
        self.line.pause(_RESTART_PAUSE_S)
        try:
            self.identity = self._connect()
        except LinkError:
            self.identity = self._connect()  # a slow boot outlasts one search

    # Logs

    def short_history(
        self, progress: Progress | None = None, *, last: int | None = None, after: int | None = None
    ) -> History[ShortRecord]:
        """The records, oldest first: all, the `last` few, or those `after` the one with that number."""
        return self._history("short_history", history.decode_short, progress, last, after)

    def daily_history(
        self, progress: Progress | None = None, *, last: int | None = None, after: int | None = None
    ) -> History[DailyRecord]:
        return self._history("daily_history", history.decode_daily, progress, last, after)

    def events(
        self, progress: Progress | None = None, *, last: int | None = None, after: int | None = None
    ) -> History[Event]:
        return self._history("events", history.decode_event, progress, last, after)

    def _history(
        self,
        log: str,
        decode: history.Decoder[history.R],
        progress: Progress | None,
        last: int | None,
        after: int | None,
    ) -> History[history.R]:
        def pause(done: int, total: int) -> None:
            if progress:
                progress(done, total)
            self.between_batches()

        info = LogInfo.parse(self.read(log)["data"], RECORD_BYTES)
        places = info.places(last, after)
        records = download(self.line, log, info, places, pause)
        timeline = self._timeline()
        result = History(decode(number, record, timeline) for number, record in records.items())
        result.unreadable = len(places) - len(result)
        return result

    def _timeline(self) -> history.Timeline:
        info = LogInfo.parse(self.read("timeline")["data"], TIMELINE_BYTES)
        entries = download(self.line, "timeline", info, range(info.count), lambda *_: None)
        numbers = [(info.oldest + place) % info.wrap for place in range(info.count)]
        return history.Timeline(map(entries.get, numbers), self.clock().pack_time_s or 0)
