"""Keeps lifetime totals from running backwards.

A board that loses power forgets what it counted since it last saved. Home Assistant takes a total that
falls for a new meter, and would count all of it once more.
"""

from ubms_host.mqtt.entities import Value
from ubms_host.status import Status

_HIGHEST_CELL_V = 4.5


class Meters:
    def __init__(self) -> None:
        self._highest: dict[str, float] = {}
        self._design_mah = 0

    def steady(self, state: dict[str, Value], status: Status) -> None:
        """Holds each total in `state` until the board catches up. A count that began anew passes."""
        self._design_mah = status.design_capacity_mah or self._design_mah
        full_kwh = self._design_mah * len(status.cells_mv) * _HIGHEST_CELL_V / 1e6
        stored = "no_eeprom" not in status.warnings
        # A board saves many times in one charge, so a power cut cannot cost it a whole one.
        for key, one_charge in (("charged_kwh", full_kwh), ("discharged_kwh", full_kwh), ("cycles", 1.0)):
            total = state[key]
            if isinstance(total, int | float):
                highest = self._highest.get(key, total)
                held = stored and 0 < highest - total < one_charge
                state[key] = self._highest[key] = highest if held else total
