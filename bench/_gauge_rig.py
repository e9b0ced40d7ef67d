"""The gauge on the twin's cells alone, which is much faster than the whole simulated board."""

import random
from collections.abc import Callable, Sequence

from sim.cells import Cell, Pack
from sim.chemistry import chemistry_for
from ubms.control.cell_model import CellModel
from ubms.control.gauge import Gauge
from ubms.control.preset_models import preset_model
from ubms_host import Battery
from ubms_host.sim import Simulation

LIMITS_V = {"nmc": (2.8, 4.2), "lfp": (2.5, 3.6), "lto": (1.8, 2.7)}
_PASS_S = 2.0
_ADC_STEP_MV = 0.382


class Rig:
    """Cells in series, a sensor with `offset_ma` and `gain`, and a gauge that starts with the first pass."""

    def __init__(
        self,
        chemistry: str = "nmc",
        capacities_mah: Sequence[float] = (2500,),
        soc: float = 0.5,
        nominal_mah: int = 2500,
        resistance_mohm: float = 60,
        temperature_c: float = 25,
        model: CellModel | None = None,
    ) -> None:
        self.cells = [
            Cell(chemistry_for(chemistry), mah, resistance_mohm, temperature_c) for mah in capacities_mah
        ]
        for cell in self.cells:
            cell.rest_at(soc)
        self.pack = Pack(self.cells, 0.0)
        self.model, self.nominal_mah = model or preset_model(chemistry), nominal_mah
        self.gauge = Gauge(self.model, len(self.cells), nominal_mah)
        self.empty_v, self.full_v = LIMITS_V[chemistry]
        self.offset_ma, self.gain = 0.0, 1.0
        self.balance_gain = 1.0  # what the gauge is told of a converter's current / the truth
        self.shown_permille: list[int] = []
        self.errors_pct: list[float] = []  # of the first cell, at every pass
        self._current_a = 0.0
        self._noise = random.Random(1)

    def step(self, current_a: float, believable: bool = True) -> None:
        self._current_a = current_a
        self.pack.step(current_a, _PASS_S)
        noise = self._noise.gauss
        cells_mv = [
            round(
                round((cell.emf_v + cell.series_ohm * current_a) * 1000 / _ADC_STEP_MV + noise(0, 1))
                * _ADC_STEP_MV
            )
            for cell in self.cells
        ]
        self.gauge.update(
            cells_mv if believable else None,
            round(current_a * 1000 * self.gain + self.offset_ma + noise(0, 1)),
            round(self.pack.temperature_c() * 10),
            round(_PASS_S * 1000),
            [round(cell.side_a * 1000 * self.balance_gain) for cell in self.cells],
        )
        soc_permille, cell_permille = self.gauge.soc_permille, self.gauge.cell_soc_permille[0]
        if soc_permille is not None and cell_permille is not None:
            self.shown_permille.append(soc_permille)
            self.errors_pct.append(cell_permille / 10 - self.cells[0].soc * 100)

    def run(self, current_a: float, duration_s: float, until: Callable[[], bool] = lambda: False) -> None:
        for _ in range(round(duration_s / _PASS_S)):
            self.step(current_a)
            if until():
                return

    def run_to(self, current_a: float, soc: float) -> None:
        """Until the first cell truly has `soc`."""
        self.run(current_a, 1e6, lambda: (self.cells[0].soc - soc) * current_a >= 0)

    def charge(self, current_a: float) -> None:
        """Constant current, then constant voltage on the highest cell down to C/25."""
        while True:
            allowed_a = min((self.full_v - cell.emf_v) / cell.series_ohm for cell in self.cells)
            if allowed_a < self.nominal_mah / 25_000 and self._current_a >= 0:
                self.gauge.mark_full()
                return
            self.step(min(current_a, (allowed_a + max(self._current_a, 0)) / 2))

    def discharge(self, current_a: float) -> None:
        self.run(
            -current_a, 1e6, lambda: min(cell.voltage_v(-current_a) for cell in self.cells) < self.empty_v
        )
        self.gauge.mark_empty()

    def cycle(self, count: int, low: float, high: float) -> None:
        """At C/2 with rests of half an hour. 0 and 1 are the voltage limits."""
        current_a = self.nominal_mah / 2000
        self.run(0, 60)
        for _ in range(count):
            self.run_to(-current_a, low) if low else self.discharge(current_a)
            self.run(0, 1800)
            self.run_to(current_a, high) if high < 1 else self.charge(current_a)
            self.run(0, 1800)

    def restart(self) -> None:
        stored = self.gauge.dump()
        self.gauge = Gauge(self.model, len(self.cells), self.nominal_mah)
        self.gauge.restore(stored)

    def capacity_errors_pct(self) -> list[float]:
        pairs = zip(self.gauge.cell_capacity_mah, self.cells, strict=True)
        return [100 * (mah * 3.6 / cell.capacity_as - 1) for mah, cell in pairs]


def capacity_on_the_board_mah(true_mah: int) -> list[int]:
    """What the whole firmware, set to 2500 mAh, makes of its cells in three cycles between 80 and 20 %."""
    scenario = {"pack": {"capacity_mah": true_mah, "soc_pct": 80}, "settings": {"capacity_mah": 2500}}
    with Simulation(scenario) as simulation:
        simulation.advance(60)
        for load_a in (1.5, -1.5) * 3:
            simulation.apply(load_a=load_a)
            simulation.advance(0.6 * true_mah * 3.6 / abs(load_a))
            simulation.apply(load_a=0)
            simulation.advance(900)
        return [mah or 0 for mah in Battery(simulation.port, clock=None).status().cell_capacity_mah]
