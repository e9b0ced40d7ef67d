"""Runs the fault table over the readings."""

from ubms.control import faults
from ubms.control.faults import FAULTS
from ubms.control.readings import Readings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from ubms.drivers.bq_levels import Levels

_CHIP_VOLTAGE_TRIPS = faults.mask_of("overvoltage", "undervoltage")
_CLEAR = -250
_WIND_BACK = 4
_JUMP_MV = 100  # in one pass
_CHARGING_MA = 20
_REBOUND_MV = 300


class Guard:
    """One row of the table, with its levels resolved and its state."""

    def __init__(self, index: int) -> None:
        self.index = index
        self.fault = FAULTS[index]
        self.trip = self.release = 0
        self.active = False
        self.latched = False
        self.cell = 0  # this and the value are from the last trip or release
        self.value: int | None = None
        self.held_ms = _CLEAR  # how long the reading has called for a change
        self.strikes = 0
        self.tripped_at_s = 0


class Protection:
    def __init__(self, settings: dict[str, int], on_change: "Callable[[Guard], None]") -> None:
        self._settings = settings
        self._on_change = on_change
        self.guards = [Guard(index) for index in range(len(FAULTS))]
        self.levels: dict[str, int] = {}
        self.active_mask = 0
        self.blocked = 0
        self.pending = 0  # what the faults that are waiting out their delay would block
        self.waits_for_unload = False
        self._uptime_s = self._cell_before_mv = 0
        self._refilled = False
        self.configure(None)

    def configure(self, chip: "Levels | None") -> None:
        """Resolves the levels. Of a setting and the chip's rounding of it, the one that trips first holds."""
        self.chip = chip
        self.levels = levels = dict(self._settings)
        if chip:
            levels["ov_trip_mv"] = min(levels["ov_trip_mv"], chip.ov_mv)
            levels["uv_trip_mv"] = max(levels["uv_trip_mv"], chip.uv_mv)
            levels["overcurrent_ma"] = chip.overcurrent_ma
            levels["short_circuit_ma"] = chip.short_circuit_ma
        for guard in self.guards:
            fault = guard.fault
            guard.trip = guard.release = levels.get(fault.trip, fault.trip)
            if fault.reading.endswith("_dc"):
                guard.trip *= 10
                guard.release = guard.trip - fault.side * faults.TEMPERATURE_HYSTERESIS_DC
            elif fault.release is not None:
                guard.release = levels.get(fault.release, fault.release)
        self._rows = [(guard, guard.fault.reading, guard.fault.side) for guard in self.guards]
        self._fixed_rows = [row for row in self._rows if isinstance(row[0].fault.trip, int)]

    def step(self, readings: Readings, elapsed_ms: int, uptime_s: int, configured: bool) -> None:
        """Without settings, the rows that need them are left out: their levels would be guesses."""
        self._uptime_s = uptime_s
        self.pending = 0
        self.waits_for_unload = False
        if readings.chip_trips and configured:
            self._follow_chip(readings)
        for guard, reading, side in self._rows if configured else self._fixed_rows:
            value = getattr(readings, reading)
            if guard.active:
                self._try_release(guard, readings, value, elapsed_ms)
            elif value is None:
                pass  # neither restarts the delay nor counts towards it
            elif (value - guard.trip) * side <= 0:
                if guard.held_ms > _CLEAR:  # wound back slowly, so that pulses add up
                    guard.held_ms = max(_CLEAR, guard.held_ms - elapsed_ms // _WIND_BACK)
            elif _has_held(guard, guard.fault.delay_ms, elapsed_ms):
                self._change(guard, True, readings)
            else:
                self.pending |= guard.fault.blocks

    def reset(self, readings: Readings) -> None:
        """Ends every fault whose reading is known to be short of its trip level."""
        for guard, reading, side in self._rows:
            value = getattr(readings, reading)
            guard.strikes = 0
            if guard.active and value is not None and (value - guard.trip) * side <= 0:
                self._change(guard, False, readings)

    def _follow_chip(self, readings: Readings) -> None:
        """The chip has waited out its own delay. With a tap open, though, it judged a false voltage."""
        trips = readings.chip_trips & ~(_CHIP_VOLTAGE_TRIPS if readings.tap_error_mv else 0)
        for guard in self.guards:
            if trips >> guard.index & 1:
                guard.held_ms = _CLEAR
                if not guard.active:
                    self._change(guard, True, readings)

    def _try_release(self, guard: Guard, readings: Readings, value: int | None, elapsed_ms: int) -> None:
        fault = guard.fault
        if guard.latched or value is None:
            return
        rebounding = fault.ends == faults.REFILL and self._is_rebounding(value, guard.release, readings)
        if rebounding or (value - guard.release) * fault.side > 0:
            guard.held_ms = _CLEAR
        elif _has_held(guard, fault.release_ms, elapsed_ms):
            if fault.ends != faults.UNLOAD or readings.unloaded:
                self._change(guard, False, readings)
            else:
                self.waits_for_unload = True

    def _is_rebounding(self, cell_mv: int, release_mv: int, readings: Readings) -> bool:
        """Relieved of its load an empty cell can creep past the release level, only to fall again at once."""
        jumped, self._cell_before_mv = cell_mv - self._cell_before_mv > _JUMP_MV, cell_mv
        if cell_mv < release_mv:
            self._refilled = False
        elif jumped or (readings.current_ma or 0) > _CHARGING_MA or cell_mv > release_mv + _REBOUND_MV:
            self._refilled = True
        return not self._refilled

    def _change(self, guard: Guard, active: bool, readings: Readings) -> None:
        fault = guard.fault
        guard.active, guard.latched, guard.held_ms = active, False, _CLEAR
        guard.value = getattr(readings, fault.reading)
        guard.cell = readings.cell_of(fault.reading) or (0 if active else guard.cell)
        if active:
            if fault.reading == "discharge_ma" and (guard.value or 0) < guard.trip:
                guard.value = None  # the chip ended it before it could be measured
            in_a_row = self._uptime_s - guard.tripped_at_s < faults.RETRY_WINDOW_S
            guard.strikes = guard.strikes + 1 if in_a_row else 1
            guard.tripped_at_s = self._uptime_s
            struck_out = fault.ends in (faults.RETRY, faults.UNLOAD) and guard.strikes >= faults.RETRIES
            guard.latched = struck_out or fault.ends == faults.LATCH
        self.active_mask ^= 1 << guard.index
        self.blocked = 0
        for other in self.guards:
            if other.active:
                self.blocked |= other.fault.blocks
        self._on_change(guard)


def _has_held(guard: Guard, needed_ms: int, elapsed_ms: int) -> bool:
    """Time counts from the first pass that saw the condition, to within half a pass."""
    guard.held_ms = 0 if guard.held_ms == _CLEAR else min(guard.held_ms + elapsed_ms, needed_ms)
    return guard.held_ms >= needed_ms - 125
