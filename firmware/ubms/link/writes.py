"""What each write of the message table does: a method of the same name that takes its fields.

A method that stores something returns a job, and the write is acknowledged when that has finished.
"""

import struct

from ubms.control.cell_model import CellModel
from ubms.control.faults import BALANCE, CHARGE, DISCHARGE
from ubms.control.states import RESET_CAUSES
from ubms.drivers import watchdog
from ubms.link import messages
from ubms.link.refusal import Refusal, not_now
from ubms.pack import Pack
from ubms.storage import settings as table
from ubms.storage.budget import WriteBudget
from ubms.storage.slots import Slots

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from ubms.storage.pages import Job

_YEARS_2020_TO_2100_S = (1_577_836_800, 4_102_444_800)
_DETAIL_BYTES = 50


class Writes:
    def __init__(self, pack: Pack) -> None:
        self._pack = pack
        self._budget = WriteBudget(burst=200, at_start=200)
        self.after_reply: Callable[[], None] | None = None  # for what would cut the reply short

    def design_capacity(self, capacity_mah: int) -> "Job":
        return self._change(capacity_mah=capacity_mah)

    def voltage_limits(self, charge_mv: int, ov_trip_mv: int, uv_trip_mv: int) -> "Job":
        old = self._pack.config.shown
        return self._change(
            charge_mv=charge_mv,
            ov_trip_mv=ov_trip_mv,
            ov_release_mv=old["ov_release_mv"] + ov_trip_mv - old["ov_trip_mv"],
            uv_trip_mv=uv_trip_mv,
            uv_release_mv=old["uv_release_mv"] + uv_trip_mv - old["uv_trip_mv"],
        )

    def current_limits(
        self, charge_ma: int, termination_ma: int, overcurrent_ma: int, short_ma: int
    ) -> "Job":
        return self._change(
            charge_ma=charge_ma,
            termination_ma=termination_ma,
            overcurrent_ma=overcurrent_ma,
            short_circuit_ma=short_ma,
        )

    def temperature_limits(
        self, charge_max: int, charge_min: int, discharge_max: int, discharge_min: int
    ) -> "Job":
        return self._change(
            charge_max_c=charge_max,
            charge_min_c=charge_min,
            discharge_max_c=discharge_max,
            discharge_min_c=discharge_min,
        )

    def history_interval(self, interval_s: int) -> "Job":
        return self._change(history_interval_s=interval_s)

    def settings(self, data: bytes) -> "Job":
        size = struct.calcsize(messages.SETTING_CHANGE)
        if len(data) % size:
            raise Refusal(messages.WRONG_SIZE)
        changes = {}
        for start in range(0, len(data), size):
            key, value = struct.unpack_from(messages.SETTING_CHANGE, data, start)
            if key >= len(table.SETTINGS):
                detail = struct.pack(messages.SETTING_REFUSAL, key, table.UNKNOWN, 0, messages.NO_KEY)
                raise Refusal(messages.OUT_OF_RANGE, detail)
            changes[table.SETTINGS[key].name] = value
        return self._change(**changes)

    def preset(self, chemistry: int) -> "Job":
        return self._store_settings(self._pack.config.with_preset(chemistry))

    def model(self, blob: bytes) -> "Job":
        """An empty one returns to the preset's model."""
        self._require_settings()
        if blob:
            try:
                CellModel.from_bytes(blob)
            except ValueError as error:
                raise Refusal(messages.OUT_OF_RANGE, str(error).encode()[:_DETAIL_BYTES]) from None
        yield from self._save(self._pack.store.model, blob)
        self._pack.apply_model(blob)

    def reset_faults(self) -> None:
        self._pack.reset_faults()

    def switch(self, discharge: int, on: int) -> "Job":
        if discharge > 1 or on > 1:
            raise Refusal(messages.OUT_OF_RANGE)
        self._require_settings()
        self._pack.switch(DISCHARGE if discharge else CHARGE, bool(on))
        yield from self._let_passes_run(2)  # one switches, the next sees it
        yield from self._let_store_finish()

    def clock(self, unix_s: int) -> "Job":
        if not _YEARS_2020_TO_2100_S[0] <= unix_s < _YEARS_2020_TO_2100_S[1]:
            raise Refusal(messages.OUT_OF_RANGE)
        if not self._pack.config.loaded:
            raise Refusal(messages.STORAGE_FAILED)
        self._pack.recorder.clock.set_date(unix_s)
        return self._let_store_finish()

    def bleed_test(self, cell: int) -> None:
        pack = self._pack
        self._require_settings()
        if not pack.board.bleed_ohm:
            raise not_now("not_fitted")
        if not 1 <= cell <= pack.settings["cells"]:
            raise Refusal(messages.OUT_OF_RANGE)
        if pack.protection.blocked & BALANCE:
            raise not_now("fault")
        pack.balancer.test(cell)

    def flyback_test(self, cell: int, direction: int) -> None:
        pack = self._pack
        self._require_settings()
        if not 1 <= cell <= pack.settings["cells"] or direction not in (1, -1):
            raise Refusal(messages.OUT_OF_RANGE)
        if pack.protection.blocked & BALANCE:
            raise not_now("fault")
        if not pack.balancer.test_flyback(cell * direction):
            raise not_now("not_fitted")

    def ship(self, key: bytes) -> "Job":
        if key != messages.SHIP_KEY:
            raise Refusal(messages.OUT_OF_RANGE)
        if self._pack.readings.bus_down:
            raise not_now("fault")
        self._pack.announce_ship(by_command=True)
        self.after_reply = self._pack.ship
        return self._let_store_finish()

    def restart(self, key: bytes) -> "Job":
        if key != messages.RESTART_KEY:
            raise Refusal(messages.OUT_OF_RANGE)
        self._pack.recorder.checkpoint()
        self._pack.recorder.events.add("stop", RESET_CAUSES.index("command"))
        self.after_reply = self._reset
        return self._let_store_finish()

    def clear_counters(self, key: bytes) -> "Job":
        if key != messages.CLEAR_KEY:
            raise Refusal(messages.OUT_OF_RANGE)
        self._require_settings()
        if self._pack.store.problem:  # the old counts would be back after a restart
            raise Refusal(messages.STORAGE_FAILED)
        yield from self._let_store_finish()  # nothing is saved until the logs are open
        self._pack.recorder.clear_counters()
        yield from self._let_store_finish()

    def _reset(self) -> None:
        self._pack.hardware.all_off()
        watchdog.reset_now()

    def _let_passes_run(self, count: int) -> "Job":
        until = self._pack.passes + count
        while self._pack.passes < until:
            yield

    def _let_store_finish(self) -> "Job":
        while self._pack.store.busy:
            yield

    def _require_settings(self) -> None:
        if not self._pack.config.in_force:
            raise not_now("unconfigured")

    def _change(self, **changes: int) -> "Job":
        values = self._pack.config.changed(changes)
        if values is None:
            raise not_now("unconfigured") if self._pack.config.loaded else Refusal(messages.STORAGE_FAILED)
        return self._store_settings(values)

    def _store_settings(self, values: dict[str, int]) -> "Job":
        pack = self._pack
        if pack.config.in_force and values == pack.settings:
            return
        yield from self._save(pack.store.settings, table.encode(values))
        if values["baud"] != pack.settings["baud"]:
            self.after_reply = lambda: pack.hardware.line.set_baud(values["baud"])
        recount = values["cells"] != pack.settings["cells"]
        pack.apply_settings(values)
        yield from self._let_passes_run(int(recount))

    def _save(self, slots: Slots, data: bytes) -> "Job":
        pack = self._pack
        if not pack.config.loaded:
            raise Refusal(messages.STORAGE_FAILED)
        in_flash = slots in pack.store.in_flash
        if in_flash and (pack.supervisor.flow or pack.hardware.converting):
            raise not_now("not_idle")
        if not self._budget.take(pack.recorder.clock.uptime_s):
            raise not_now("too_often")
        for _ in pack.store.save(slots, data):
            if not in_flash:  # there, no pass may start a converter between the check and the write
                yield
