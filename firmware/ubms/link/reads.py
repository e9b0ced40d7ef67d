"""The answer to each read of the message table: a method of the same name that gives its fields."""

import gc
import struct

from ubms import VERSION
from ubms.control import faults, states
from ubms.link import messages
from ubms.link.frames import Parser
from ubms.link.refusal import Refusal, not_now
from ubms.pack import Pack
from ubms.storage import layout
from ubms.storage.pages import FORMAT_VERSION
from ubms.storage.ring import Ring
from ubms.storage.settings import SETTINGS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from ubms.storage.counters import Counters

    Fields = Sequence[int | None]

_LOG_BYTES_PER_FRAME = 56

# The reference design has one bit for each of these pairs. The second fault also keeps its own.
_SHARED_BITS = (
    ("overcurrent", "charge_overcurrent"),
    ("charge_cold", "discharge_cold"),
    ("charge_hot", "discharge_hot"),
)


class Reads:
    def __init__(self, pack: Pack, parser: Parser) -> None:
        self._pack = pack
        self._parser = parser
        self._readings = pack.readings
        self._settings = pack.settings
        self.pass_ms = self.worst_pass_ms = 0

    def identify(self) -> bytes:
        return b"ubms" + bytes((messages.PROTOCOL_VERSION,)) + f"{self._pack.board.name} {VERSION}".encode()

    def cells(self) -> "Fields":
        return [len(self._readings.cells_mv), self._pack.balancer.mask] + self._readings.cells_mv

    def current(self) -> "Fields":
        return (self._readings.current_ma,)

    def temperature(self) -> "Fields":
        return (self._readings.temperature_dc,)

    def adapter(self) -> "Fields":
        return (self._readings.adapter_mv,)

    def charge(self) -> "Fields":
        return self._pack.gauge.soc_permille, self._pack.gauge.remaining_mah

    def health(self) -> "Fields":
        if not self._pack.config.in_force:
            return None, None, None
        return self._settings["capacity_mah"], self._pack.gauge.capacity_mah, self._pack.gauge.health_permille

    def cycles(self) -> "Fields":
        return (self._counters.cycle_tenths,)

    def deep_discharges(self) -> "Fields":
        return self._counters.deep_discharges

    def calibration(self) -> "Fields":
        trim = self._pack.hardware.afe.trim
        return self._settings["shunt_uohm"], trim.gain_uv if trim else None, trim.offset_mv if trim else None

    def voltage_limits(self) -> "Fields":
        return self._shown("charge_mv", "ov_trip_mv", "uv_trip_mv")

    def current_limits(self) -> "Fields":
        return self._shown("charge_ma", "termination_ma", "overcurrent_ma", "short_circuit_ma")

    def temperature_limits(self) -> "Fields":
        return self._shown("charge_max_c", "charge_min_c", "discharge_max_c", "discharge_min_c")

    def protections(self) -> "Fields":
        mask = self._pack.protection.active_mask
        for first, second in _SHARED_BITS:
            if mask & faults.mask_of(second):
                mask |= faults.mask_of(first)
        return (mask,)

    def resistance(self) -> "Fields":
        return [self._settings["history_interval_s"]] + list(self._pack.gauge.cell_resistance_dmohm)

    def status(self) -> "Fields":
        pack, readings, charger, gauge = self._pack, self._readings, self._pack.charger, self._pack.gauge
        switches, climate = pack.switches.enabled, pack.climate
        fets = (
            pack.hardware.afe.shipped or readings.charge_fet is not None,
            readings.charge_fet,
            readings.discharge_fet,
        )
        low = gauge.soc_permille is not None and gauge.soc_permille <= 10 * self._settings["low_warning_pct"]
        return (
            states.MODES.index(pack.supervisor.mode),
            states.REASONS.index(pack.supervisor.reason),
            states.CHARGER_STATES.index(charger.state if charger else "off"),
            _bits(
                fets + (switches & faults.CHARGE, switches & faults.DISCHARGE, climate.heater, climate.cooler)
            ),
            _bits((low, charger and charger.adapter_present and charger.adapter_weak, not pack.store.eeprom)),
            pack.protection.active_mask,
            readings.current_ma,
            readings.temperature_dc,
            readings.adapter_mv,
            gauge.soc_permille,
            gauge.remaining_mah,
        )

    def outlook(self) -> "Fields":
        pack, limits, gauge = self._pack, self._pack.limits, self._pack.gauge
        to_full_s = to_empty_s = None
        if gauge.remaining_mah is not None:
            phase = pack.charger.state if pack.charger else "off"
            to_full_s = pack.forecast.time_to_full_s(max(0, gauge.capacity_mah - gauge.remaining_mah), phase)
            to_empty_s = pack.forecast.time_to_empty_s(gauge.remaining_mah)
        return (
            limits.charge_ma,
            limits.discharge_ma,
            limits.peak_left_s,
            to_full_s,
            to_empty_s,
            gauge.offset_ma,
        )

    def totals(self) -> "Fields":
        into, out = self._counters.charged, self._counters.discharged
        return into.mah, out.mah, into.wh, into.uwh // 1000, out.wh, out.uwh // 1000

    def extremes(self) -> "Fields":
        seen = self._counters
        return (
            seen.min_cell_mv,
            seen.max_cell_mv,
            seen.min_dc,
            seen.max_dc,
            seen.peak_charge_ma,
            seen.peak_discharge_ma,
        )

    def trip_levels(self) -> "Fields":
        levels, chip = self._pack.protection.levels, self._pack.protection.chip
        if not chip:
            return [None] * 6
        in_force = [
            levels[name] for name in ("ov_trip_mv", "uv_trip_mv", "overcurrent_ma", "short_circuit_ma")
        ]
        return in_force + [chip.ov_mv, chip.uv_mv]

    def fault(self, index: int) -> "Fields":
        if index >= len(faults.FAULTS):
            raise Refusal(messages.OUT_OF_RANGE)
        guard = self._pack.protection.guards[index]
        return index, guard.latched, guard.cell, guard.value, guard.trip, guard.release

    def settings(self, first_key: int) -> "Fields":
        if first_key >= len(SETTINGS):
            raise Refusal(messages.OUT_OF_RANGE)
        rows = SETTINGS[first_key : first_key + messages.SETTINGS_PER_READ]
        return [self._pack.config.state, len(SETTINGS), first_key] + self._shown(*[row.name for row in rows])

    def cell_soc(self) -> "Fields":
        return self._pack.gauge.cell_soc_permille

    def cell_soc_sigma(self) -> "Fields":
        return self._pack.gauge.cell_sigma_permille

    def cell_capacity(self) -> "Fields":
        design_mah, known = self._settings["capacity_mah"], self._pack.config.in_force
        shares = [
            (10_000 * mah + design_mah // 2) // design_mah for mah in self._pack.gauge.cell_capacity_mah
        ]
        return [design_mah] + shares if known else [None] * (1 + len(shares))

    def clock(self) -> "Fields":
        recorder = self._pack.recorder
        time_s = recorder.clock.time_s if recorder.logs_open or not self._pack.store.eeprom else None
        return recorder.clock.uptime_s, time_s, recorder.clock.unix_s, recorder.reset_cause

    def diagnostics(self) -> "Fields":
        link, buck = self._pack.hardware.afe.link, self._pack.hardware.buck
        errors = (link.errors, self._parser.errors, self._pack.store.problem)
        buck_now = (self._readings.buck_ma, buck.duty_permille) if buck else (None, None)
        return (
            (link.address, link.has_crc)
            + errors
            + (gc.mem_alloc(), self.pass_ms, self.worst_pass_ms)
            + buck_now
        )

    def inputs(self) -> "Fields":
        """Before the plausibility checks, for finding wiring faults."""
        thermistors: list[int | None] = [ohm // 10 for ohm in self._readings.thermistors_ohm or ()]
        cells_mv: Fields = [None] * self._settings["cells"]
        cells_mv = self._readings.raw_cells_mv or cells_mv
        return (thermistors + [None] * 3)[:3] + list(cells_mv)

    def model(self) -> "Fields":
        return (self._pack.model_bytes,)

    def parts(self) -> "Fields":
        pack, eeprom = self._pack, self._pack.store.eeprom
        eeprom_kib = layout.size_bytes(eeprom) // 1024 if eeprom else 0
        return pack.hardware.afe.groups, eeprom_kib, bool(pack.board.bleed_ohm), bool(pack.board.buck)

    def flyback(self) -> "Fields":
        return self._pack.balancer.report()

    def log_info(self, name: str) -> bytes:
        ring = self._ring(name)
        return struct.pack(
            messages.LOG_INFO, FORMAT_VERSION, ring.record_bytes, ring.oldest_number, ring.count, ring.wrap
        )

    def log_records(self, name: str, number: int) -> tuple[bytes, int]:
        """As many records as a frame can hold, and their size."""
        ring = self._ring(name)
        if number >= ring.wrap:
            raise Refusal(messages.OUT_OF_RANGE)
        data = b""
        while len(data) < _LOG_BYTES_PER_FRAME:
            more = ring.read((number + len(data) // ring.record_bytes) % ring.wrap)
            if not more:
                break
            data += more
        return data[:_LOG_BYTES_PER_FRAME], ring.record_bytes

    @property
    def _counters(self) -> "Counters":
        if not self._pack.config.loaded:  # their zeros would pass for a new pack's
            raise Refusal(messages.STORAGE_FAILED)
        return self._pack.recorder.counters

    def _ring(self, name: str) -> Ring:
        store = self._pack.store
        if not store.eeprom:
            raise not_now("not_fitted")
        if not self._pack.recorder.logs_open:
            raise Refusal(messages.STORAGE_FAILED) if store.problem else not_now("starting")
        return store.logs[name]

    def _shown(self, *names: str) -> list[int]:
        return [self._pack.config.shown[name] for name in names]


def _bits(flags: "Sequence[object]") -> int:
    return sum(1 << bit for bit, flag in enumerate(flags) if flag)
