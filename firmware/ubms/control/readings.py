"""What one pass knows about the pack. None is *unknown*."""


class Readings:
    def __init__(self) -> None:
        self.forget_front_end()

        # From the buck's driver.
        self.adapter_mv: int | None = None
        self.buck_ma = 0
        self.buck_problem = 0

        # From the flyback's balancer, and what the charger asks of it.
        self.flyback_ma = 0  # into the served cell
        self.flyback_problem = 0
        self.cells_steady = True  # no current of its own has polarised them lately
        self.wants_steady_cells = False

        # From the plausibility checks: only what can be believed.
        self.cells_mv: list[int | None] = []
        self.sound_cells_mv: list[int] | None = None  # the same, if every cell is known
        self.pack_mv: int | None = None
        self.min_cell_mv: int | None = None
        self.max_cell_mv: int | None = None
        self.current_ma: int | None = None
        self.discharge_ma: int | None = None
        self.min_dc: int | None = None  # temperatures are in 0.1 °C
        self.max_dc: int | None = None
        self.temperature_dc: int | None = None
        self.age_ms: int | None = None
        self.tap_error_mv: int | None = None
        self.tap_cell = 0  # the cell below the broken wire
        self.bad_thermistor: int | None = None
        self.fet_leak_ma: int | None = None

        # From the other parts, for the fault table.
        self.unloaded = False
        self.overdue_phase = 0
        self.excess_ma = 0
        self.storage_problem = 0

    def forget_front_end(self) -> None:
        """What the front end's driver fills in."""
        self.raw_cells_mv: list[int] | None = None
        self.raw_current_ma: int | None = None
        self.thermistors_ohm: list[int] | None = None
        self.unused_input_mv: int | None = None  # the highest
        self.fresh = False  # a conversion has ended since the last pass
        self.charge_fet: bool | None = None
        self.discharge_fet: bool | None = None
        self.load_present = False  # means something only while the charge FET is off
        self.chip_trips = 0  # a mask of faults
        self.chip_alarm: int | None = None
        self.bad_register: int | None = None
        self.bus_down: int | None = None

    def cell_of(self, reading: str) -> int:
        """The cell, from 1, that a reading is about; 0 for none."""
        if reading == "tap_error_mv":
            return self.tap_cell
        if reading in ("min_cell_mv", "max_cell_mv") and self.sound_cells_mv:
            return self.sound_cells_mv.index(getattr(self, reading)) + 1
        return 0
