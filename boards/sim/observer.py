"""Looks at the run without taking part in it: trace rows, and the whole truth on request."""

import sys

from sim.api import gc
from sim.mcu import Mcu
from sim.standin import ON_MICROPYTHON

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, TextIO

_BELIEF_COLUMNS = ("fw_soc_pct", "fw_temperature_c", "fw_mode", "fw_charger", "fw_faults")


class Observer:
    def __init__(self, mcu: Mcu) -> None:
        self.firmware_running = False
        self._mcu, self._twin = mcu, mcu.twin
        self._trace: TextIO | None = None
        self._row_alarm = mcu.clock.alarm(self._write_row)
        self._every_us = 0
        numbers = range(1, len(mcu.twin.pack.cells) + 1)
        formats = [("time_s", ".3f"), ("current_a", ".4f"), ("temperature_c", ".2f")]
        formats += [("charge_fet", "d"), ("discharge_fet", "d"), ("buck_duty", ".4f")]
        formats += [(f"cell{number}_v", ".4f") for number in numbers]
        formats += [(f"soc{number}_pct", ".3f") for number in numbers]
        formats += [(f"balance{number}_a", ".4f") for number in numbers]
        formats += [("adapter_v", ".2f"), ("heater", "d"), ("cooler", "d")]
        formats += [(name, "s") for name in _BELIEF_COLUMNS]
        self.columns = [name for name, _ in formats]
        self._row_format = ",".join(["%" + style for _, style in formats]) + "\n"

    def belief(self) -> "tuple[Any, ...]":
        app = getattr(sys.modules.get("ubms.app"), "running", None)
        if app and self.firmware_running and self._mcu.powered:
            return tuple(app.belief())
        return (None,) * len(_BELIEF_COLUMNS)

    def row(self) -> "list[Any]":
        """The values of `columns` at this instant."""
        twin, mcu = self._twin, self._mcu
        circuit, cells = twin.circuit, twin.pack.cells
        circuit.catch_up()
        if not twin.buck.current_a:
            twin.adapter.rest()
        row: list[Any] = [mcu.clock.now_us / 1e6, circuit.current_a, twin.pack.temperature_c()]
        row += [int(circuit.charge_on), int(circuit.discharge_on), twin.buck.gate]
        row += [cell.voltage_v(circuit.current_a) for cell in cells]
        row += [100.0 * cell.soc for cell in cells]
        row += [cell.bleed_a + cell.tap_a for cell in cells]
        row += [twin.adapter.volts, int(twin.adapter.heater_on), int(twin.pack.fan_on)]
        row += self.belief()
        return row

    def start_trace(self, file: "TextIO", every_us: int) -> None:
        self._trace, self._every_us = file, every_us
        file.write(",".join(self.columns) + "\n")
        self._row_totals_as = self._totals_as()
        self._row_alarm.after(0)

    def stop_trace(self) -> None:
        self._row_alarm.cancel()
        if self._trace:
            self._trace.close()
            self._trace = None

    def _totals_as(self) -> "list[float]":
        return [self._twin.circuit.charge_as()] + [cell.balanced_as for cell in self._twin.pack.cells]

    def _write_row(self) -> None:
        self._row_alarm.after(self._every_us)
        row, totals_as = self.row(), self._totals_as()
        per_s = 1e6 / self._every_us
        means_a = [(now - before) * per_s for now, before in zip(totals_as, self._row_totals_as)]
        self._row_totals_as = totals_as
        count = len(means_a) - 1
        row[1], row[6 + 2 * count : 6 + 3 * count] = means_a[0], means_a[1:]
        soc_pct, temperature_c, mode, charger, faults = row[-5:]
        row[-5] = "" if soc_pct is None else f"{soc_pct:.1f}"
        row[-4] = "" if temperature_c is None else f"{temperature_c:.1f}"
        row[-3:] = [mode or "", charger or "", faults or ""]
        if self._trace:
            self._trace.write(self._row_format % tuple(row))

    def truth(self) -> "dict[str, Any]":
        heap_bytes = gc.mem_alloc() if ON_MICROPYTHON else None
        twin, mcu = self._twin, self._mcu
        cells, afe, eeprom = twin.pack.cells, twin.afe, twin.eeprom
        truth = dict(zip(self.columns, self.row()))
        truth.update(twin.circuit.records.summary())
        truth.update(
            {
                "cells_v": [cell.voltage_v(twin.circuit.current_a) for cell in cells],
                "soc_pct": [100.0 * cell.soc for cell in cells],
                "temperatures_c": [cell.temperature_c for cell in cells],
                "balance_a": [cell.bleed_a + cell.tap_a for cell in cells],
                "balanced_mah": [cell.balanced_as / 3.6 for cell in cells],
                "bleed": [twin.sensors.bleeding >> index & 1 for index in twin.sensors.inputs],
                "resistance_1s_mohm": [1000 * cell.resistance_1s_ohm() for cell in cells],
                "buck_a": twin.buck.current_a,
                "buck_gate": int(twin.buck.gate > 0.0),
                "flyback_gate": int(twin.flyback.switching),
                "flyback_cell": twin.flyback.cell,
                "flyback_selections": twin.flyback.selections,
                "flyback_filled_mah": [cell.filled_as / 3.6 for cell in cells],
                "flyback_drained_mah": [cell.drained_as / 3.6 for cell in cells],
                "flyback_max_peak_a": twin.flyback.max_peak_a,
                "flyback_max_on_us": twin.flyback.max_drive_s * 1e6,
                "loop_running": mcu.ticker.timer is not None,
                "loop_ticks": mcu.ticker.ticks,
                "led": int(mcu.output("led") > 0.0),
                "led_on_s": mcu.led_total_us() / 1e6,
                "mcu_on": mcu.powered,
                "firmware_running": self.firmware_running and mcu.powered,
                "asleep": mcu.line.asleep,
                "awake_s": mcu.awake_us() / 1e6,
                "passes": mcu.passes,
                "heap_bytes": heap_bytes,
                "afe_registers": list(afe.registers[:0x5A]),
                "afe_shipped": afe.shipped,
                "afe_boots": afe.boots,
                "i2c_transfers": twin.bus.transfers,
                "i2c_damaged_reads": twin.bus.damaged_reads,
                "i2c_damaged_writes": twin.bus.damaged_writes,
                "uart_damaged_bytes": mcu.line.damaged_bytes,
                "eeprom_page_writes": eeprom.page_writes if eeprom else [],
                "eeprom_written_bytes": eeprom.written_bytes if eeprom else 0,
            }
        )
        return truth
