"""The firmware on the twin, with a host on its UART."""

import csv
import tempfile
from functools import cached_property
from pathlib import Path

from ubms_host import Battery
from ubms_host.sim import Simulation

# The pack of the field cases.
FIELD_PACK = {
    "board": {"shunt_mohm": 5},
    "pack": {"capacity_mah": 3000},
    "settings": {"charge_ma": 1500, "termination_ma": 150},
}


class Rig(Simulation):
    """Keywords other than the scenario's tables make up an event at time 0."""

    def __init__(
        self,
        base=None,
        *,
        board=(),
        pack=(),
        settings=(),
        image=None,
        every_s=None,
        seed=1,
        runtime=None,
        **event,
    ):
        tables = {"board": board, "pack": pack, "settings": settings}
        scenario = {name: (base or {}).get(name, {}) | dict(table) for name, table in tables.items()}
        self._trace_dir = tempfile.TemporaryDirectory()
        self._trace_file = Path(self._trace_dir.name, "trace.csv")
        trace = {"trace": self._trace_file, "every_s": every_s} if every_s else {}
        super().__init__(scenario | {"seed": seed, "event": [event]}, runtime, eeprom=image, **trace)

    def __exit__(self, *_):
        self.close()
        self._trace_dir.cleanup()

    @cached_property
    def battery(self):
        return Battery(self.port, clock=None)

    def __getitem__(self, name):
        return self.truth()[name]

    @property
    def faults(self):
        return set(filter(None, self["fw_faults"].split("|")))

    @property
    def fets(self):
        truth = self.truth()
        return truth["charge_fet"], truth["discharge_fet"]

    def hold(self, seconds, **event):
        self.apply(**event)
        self.advance(seconds)

    def power_cycle(self, off_s=1, warm_up_s=5):
        self.hold(off_s, mcu="off")
        self.hold(warm_up_s, mcu="on")

    def events(self, kind=None):
        return [event for event in self.battery.events() if kind in (None, event.kind)]

    def rows(self):
        """Ends the run and gives its trace."""
        self.close()
        with self._trace_file.open(newline="") as file:
            return [
                {name: text if name.startswith("fw_") else float(text) for name, text in row.items()}
                for row in csv.DictReader(file)
            ]


def changes(rows, column):
    """The column's values, without repeats."""
    values = [row[column] for row in rows]
    return [value for index, value in enumerate(values) if not index or value != values[index - 1]]
