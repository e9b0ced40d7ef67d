"""Everything on the board but the MCU, wired together."""

from sim.afe import Afe
from sim.buck import Adapter, Buck
from sim.bus import AfePort, Bus
from sim.cells import Cell, Pack
from sim.chemistry import chemistry_for
from sim.circuit import Circuit
from sim.clock import Clock
from sim.eeprom import Eeprom
from sim.flyback import Flyback
from sim.noise import Noise
from sim.sensors import Sensors

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_BLEED_LOOP_OHM = 2 * 43 + 5.0


class Twin:
    """`setup` is what `ubms_host.sim.scenario.Scenario.setup` gives: `seed`, `board` and `pack`."""

    def __init__(self, setup: "dict[str, Any]", eeprom_image: bytes = b"") -> None:
        seed, board = setup["seed"], setup["board"]
        self.clock = clock = Clock()
        self.pack = pack = Pack(_build_cells(setup["pack"]), board["tap_mohm"] / 1000)
        self.circuit = circuit = Circuit(clock, pack, board["shunt_mohm"] / 1000)
        self.adapter = Adapter(clock)
        self.buck = Buck(clock, circuit, self.adapter, Noise(seed, "buck"))
        self.flyback = Flyback(clock, circuit, Noise(seed, "flyback"))
        self.flyback.on_change = self.buck.look_at_terminals
        bleed_ohm = None if board["balancer"] == "none" else board["bleed_ohm"] or _BLEED_LOOP_OHM
        self.sensors = Sensors(circuit, int(board["afe"][5]) - 1, bleed_ohm, Noise(seed, "sensors"))
        self.sensors.flyback = self.flyback
        self.afe = Afe(clock, circuit, self.sensors, board, Noise(seed, "afe"))
        self.afe_port = AfePort(clock, self.afe, board["afe"], board["afe_keeps_partial_write"])
        self.eeprom = None
        if board["eeprom"] != "none":
            self.eeprom = Eeprom(clock, board["eeprom"], eeprom_image, Noise(seed, "eeprom"))
        self.bus = Bus(self.afe_port, self.eeprom, Noise(seed, "bus"))
        self.on_disturbance: Callable[[], None] = lambda: None  # for whoever steps the buck
        self.afe.on_switch = self.resolve
        if board["afe_start"] == "booted":
            self.afe.boot()

    def resolve(self) -> None:
        """Works out the currents after a change. The cells must have been caught up before it."""
        circuit = self.circuit
        self.sensors.update_bleed()
        circuit.drive_fets(*self.afe.fets())
        circuit.feed(circuit.buck_a)
        self.buck.look_at_terminals()
        self.on_disturbance()

    def switch_heater(self, on: bool) -> None:
        self.adapter.heater_on = on
        self.update_heater()
        self.on_disturbance()

    def update_heater(self) -> None:
        """Call when the adapter's voltage has settled somewhere new."""
        if not self.buck.current_a:
            self.adapter.rest()
        heater_w = self.adapter.heater_w()
        if abs(heater_w - self.pack.heater_w) > 0.05:
            self.circuit.catch_up()
            self.pack.warm()
            self.pack.heater_w = heater_w


def _build_cells(pack: "dict[str, Any]") -> "list[Cell]":
    chemistry = chemistry_for(pack["model"])
    cells = []
    for index in range(pack["cells"]):
        cell = Cell(
            chemistry,
            pack["capacity_mah"][index],
            pack["resistance_mohm"][index],
            pack["temperature_c"][index],
        )
        if pack["rest_mv"]:
            cell.rest_at(chemistry.soc_at(pack["rest_mv"][index] / 1000))
        else:
            cell.rest_at(pack["soc_pct"][index] / 100)
        cells.append(cell)
    return cells
