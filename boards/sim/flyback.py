"""The flyback balancer on its board: slow cell switches, polarity bridge, taps and sense amplifier."""

from math import exp

from sim.circuit import Circuit
from sim.clock import Clock
from sim.errors import Violation
from sim.flyback_circuit import PRIMARY_OHM, SATURATION_A, Period
from sim.noise import Noise

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

# Photovoltaic gate drivers are slow, and slower to let go than to close.
_CLOSES_FROM_US, _CLOSED_BY_US, _OPEN_BY_US = 2000, 20_000, 30_000
_SATURATION_US = 1000
_CLAMP_US = 1_000_000  # for which the primary's suppressor can take the whole output
_MIN_DEAD_S = 30e-9

_SENSE_V_PER_A = 0.4
_SENSE_ZERO_V = 1.65
_SENSE_TAU_US = 47
_APPLY_US = 2000  # through a transient the cells follow this often


class Flyback:
    def __init__(self, clock: Clock, circuit: Circuit, noise: Noise) -> None:
        self.failure = self.sense_failure = "ok"
        self.open_tap = 0
        self.switching = False  # a gate is pulsing, or is stuck on
        self.cell = 0  # whose switches are driven, from 1
        self.primary_a = self.secondary_a = 0.0  # into that cell, and into the pack
        self.peak_a = self.max_peak_a = self.max_drive_s = 0.0
        self.selections = 0
        self.on_change: Callable[[], None] = lambda: None
        # For the front end, which converts its inputs in turn.
        self.changed_us = 0
        self.drops_before_v: list[float] = []
        self._clock, self._circuit, self._pack = clock, circuit, circuit.pack
        self._sense_v_per_a = _SENSE_V_PER_A * (1.0 + noise.within(0.03))
        self._sense_zero_v = _SENSE_ZERO_V + noise.within(0.015)
        self._filling = False
        self._path = self._opening = (0, False)  # the cell, and whether the bridge is crossed
        self._selected_us = self._released_us = self._applied_us = -_OPEN_BY_US
        self._timing = (1.0, 0.0, 0.0)
        self._solved: tuple[object, ...] = ()
        self._filtered_a = self._applied_a = self._solved_v = 0.0
        self._saturated_us = self._clamped_since_us = 0

    def select(self, cell: int, crossed: bool, filling: bool) -> None:
        """Follows the decoder, whose `cell` is 0 while it is not enabled, and the two other logic inputs."""
        if self.failure == "misrouted" and cell in (1, 3):
            cell = 4 - cell
        path, now_us = (cell, crossed) if cell else (0, False), self._clock.now_us
        if self.switching and (path != self._path or filling != self._filling):
            raise Violation("flyback_switched_live", "its switches or direction change while it converts")
        self._filling = filling
        if path == self._path:
            return
        if self._path[0] and now_us - self._selected_us >= _CLOSES_FROM_US:
            self._opening, self._released_us = self._path, now_us
        self._path, self._selected_us, self.cell = path, now_us, cell
        if not cell:
            return
        self.selections += 1
        if now_us + _CLOSES_FROM_US < self._released_us + _OPEN_BY_US and self._opening != path:
            detail = f"cell {cell} is selected while the switches of cell {self._opening[0]} are still closed"
            raise Violation("multiplexer_short", detail)
        if cell > len(self._pack.cells):
            raise Violation("multiplexer_no_cell", f"cell {cell} is selected, and there is none")
        if crossed != (cell % 2 == 0):
            raise Violation("flyback_reversed", f"the bridge puts cell {cell} on the primary backwards")

    def set_gates(self, drive: float, window: float, pwm_hz: int) -> None:
        """`drive` and `window` are the shares of each period, from its start, for which the pins are high."""
        self._timing = (1.0 / pwm_hz, drive / pwm_hz, window / pwm_hz)
        self.switching = bool(drive or window)
        if not self.switching:
            self.primary_a = self.secondary_a = self.peak_a = self._filtered_a = 0.0
            self._solved, self._saturated_us, self._clamped_since_us = (), 0, 0
            self.apply()
        elif not self.cell or self._clock.now_us - self._selected_us < _CLOSED_BY_US:
            raise Violation("flyback_unconnected", "it converts before a cell's switches have closed")
        elif window > drive and (1.0 - window) / pwm_hz < _MIN_DEAD_S:
            raise Violation("flyback_shoot_through", "the rectifier is still on when the next pulse starts")

    def step(self, step_us: int) -> float:
        """Runs for a tick of the loop, and returns by how much the primary's current changed."""
        before_a, now_us = self.primary_a, self._clock.now_us
        cell, current_a = self._pack.cells[self.cell - 1], self._circuit.current_a
        open_v = cell.voltage_v(current_a) - cell.series_ohm * cell.tap_a
        inputs = (self._timing, self.failure, self.open_tap)
        if inputs != self._solved or abs(open_v - self._solved_v) > 0.002:
            self._solve(open_v, cell.series_ohm + 2.0 * self._pack.tap_ohm)
            self._solved, self._solved_v = inputs, open_v
        self._filtered_a = self.primary_a + (self._filtered_a - self.primary_a) * exp(
            -step_us / _SENSE_TAU_US
        )

        self._saturated_us = self._saturated_us + step_us if self.peak_a > SATURATION_A else 0
        if self._saturated_us > _SATURATION_US:
            raise Violation("transformer_saturated", f"the flyback's current peaks at {self.peak_a:.1f} A")
        if self._clamped_since_us and now_us - self._clamped_since_us > _CLAMP_US:
            raise Violation("flyback_open_primary", "it has fed an open circuit for more than a second")
        if now_us - self._applied_us >= _APPLY_US:
            self.apply()
        return abs(self.primary_a - before_a)

    def apply(self) -> None:
        """Passes the present currents on to the cells."""
        pack, now_us = self._pack, self._clock.now_us
        if abs(self.primary_a - self._applied_a) < 0.001 and (self.primary_a or not pack.string_a):
            return
        self._circuit.catch_up()
        if bool(self.primary_a) != bool(self._applied_a):
            self.changed_us, self.drops_before_v = now_us, self.drops_v()
        self._applied_a, self._applied_us = self.primary_a, now_us
        for number, cell in enumerate(pack.cells, 1):
            cell.tap_a = self.primary_a if number == self.cell else 0.0
        pack.string_a = self.secondary_a
        pack.refresh()
        self.on_change()

    def drops_v(self) -> "list[float]":
        """What its currents add to each cell's reading at once."""
        pack = self._pack
        return [
            cell.series_ohm * (cell.tap_a + pack.string_a) + pack.tap_drop_v(index)
            for index, cell in enumerate(pack.cells)
        ]

    def sense_v(self) -> float:
        if self.sense_failure != "ok":
            return 3.3 if self.sense_failure == "high" else 0.0
        return self._sense_zero_v + self._sense_v_per_a * self._filtered_a

    def _solve(self, open_v: float, source_ohm: float) -> None:
        """A capacitor across the primary leaves the cell and its taps only the mean current."""
        pack = self._pack
        pack_v = max(0.1, pack.emf_v + pack.series_ohm * self._circuit.current_a)
        connected = self.failure != "open" and not (self.open_tap and 0 <= self.cell - self.open_tap <= 1)
        primary_a = self.primary_a
        for _ in range(20):
            cell_v = max(0.01, open_v + source_ohm * primary_a)
            period = Period(not self._filling, cell_v, pack_v, *self._timing)
            error_a = period.primary_a - primary_a
            if abs(error_a) < 0.02 and not period.continuous:
                break
            siemens = 1.0 / PRIMARY_OHM if period.continuous else abs(period.primary_a) / cell_v
            primary_a += error_a / (1.0 + source_ohm * siemens)
        self.primary_a, self.secondary_a, self.peak_a = period.primary_a, period.secondary_a, period.peak_a
        if not connected:
            self.primary_a, self.secondary_a = 0.0, min(0.0, self.secondary_a)
            if self._filling and not self._clamped_since_us:
                self._clamped_since_us = self._clock.now_us
        self.max_peak_a = max(self.max_peak_a, self.peak_a)
        self.max_drive_s = max(self.max_drive_s, self._timing[1])
