"""Applies a scenario's events. The host has checked their keys and values."""

from sim.clock import NEVER
from sim.mcu import InjectedError, Mcu, Reset

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any, TextIO

_ROUGH_US = 10_000  # for which the current loop runs with all its noise after an event
_HELD_CLOCKS = {"ok": 0, "held": 9, "stuck": -1}


class Events:
    def __init__(self, mcu: Mcu, open_file: "Callable[[str], TextIO]") -> None:
        self.soft_reset: str | None = None  # asked for at the REPL
        self._mcu, self._twin, self._open = mcu, mcu.twin, open_file
        self._log: TextIO | None = None
        self._log_start_us = 0
        self._next_load_a = 0.0
        self._log_alarm = mcu.clock.alarm(self._play_sample)
        self._ramp_end = mcu.clock.alarm(mcu.twin.update_heater)
        self._ramp_us = 10_000
        twin = self._twin
        # Keys that only set an attribute: its owner, its name, and the factor into its unit.
        self._plain: dict[str, tuple[object, str, float | None]] = {
            "adapter_limit_a": (twin.adapter, "limit_a", None),
            "load_max_v": (twin.circuit, "load_max_v", None),
            "charge_fet": (twin.circuit, "charge_failure", None),
            "discharge_fet": (twin.circuit, "discharge_failure", None),
            "watch_high_mv": (twin.circuit.records, "watch_high_v", 0.001),
            "watch_low_mv": (twin.circuit.records, "watch_low_v", 0.001),
            "current_offset_ma": (twin.sensors, "current_offset_a", 0.001),
            "current_noise_ma": (twin.sensors, "current_noise_a", 0.001),
            "shunt_sense": (twin.sensors, "shunt_sense", None),
            "adapter_divider": (twin.adapter, "divider", None),
            "ntc": (twin.sensors, "ntc", None),
            "ntc_noise_counts": (twin.sensors, "ntc_noise_counts", None),
            "unused_inputs_wander": (twin.sensors, "unused_wander", None),
            "open_bleed": (twin.sensors, "open_bleed", None),
            "freeze_cells": (twin.afe, "cells_frozen", None),
            "freeze_current": (twin.afe, "counter_frozen", None),
            "i2c_error_rate": (twin.bus, "error_rate", None),
            "i2c_damage_every": (twin.bus, "damage_every", None),
            "buck_switch": (twin.buck, "switch_failure", None),
            "buck_sense": (twin.buck, "sense_failure", None),
            "flyback": (twin.flyback, "failure", None),
            "flyback_sense": (twin.flyback, "sense_failure", None),
            "eeprom": (twin.eeprom, "condition", None),
            "eeprom_cut_at_byte": (twin.eeprom, "cut_in_bytes", None),
            "uart_error_rate": (mcu.line, "error_rate", None),
        }

    def apply(self, event: "dict[str, Any]") -> None:
        twin = self._twin
        twin.circuit.catch_up()
        for key, value in event.items():
            if key in self._plain:
                owner, name, factor = self._plain[key]
                setattr(owner, name, value * factor if factor else value)
        self._apply_to_cells(event)
        self._apply_to_power(event)
        self._apply_to_front_end(event)
        self._apply_to_mcu(event)
        twin.resolve()
        twin.update_heater()
        self._mcu.ticker.disturb(_ROUGH_US + max(0, twin.adapter.ramp_end_us - twin.clock.now_us))

    def _apply_to_cells(self, event: "dict[str, Any]") -> None:
        for index, cell in enumerate(self._twin.pack.cells):
            if "soc_pct" in event:
                cell.rest_at(event["soc_pct"][index] / 100)
            if "rest_mv" in event:
                cell.rest_at(cell.chemistry.soc_at(event["rest_mv"][index] / 1000))
            if "temperature_c" in event:
                cell.temperature_c = cell.ambient_c = event["temperature_c"][index]
            if "ambient_c" in event:
                cell.ambient_c = event["ambient_c"][index]
            if "force_mv" in event:
                cell.forced_v = event["force_mv"][index] / 1000
            if "leak_ma" in event:
                cell.leak_a = event["leak_ma"][index] / 1000
            cell.refresh()

    def _apply_to_power(self, event: "dict[str, Any]") -> None:
        twin = self._twin
        if "ramp_ms" in event:
            self._ramp_us = int(1000 * event["ramp_ms"])
        if "adapter_v" in event:
            twin.adapter.ramp_to(event["adapter_v"], self._ramp_us)
            self._ramp_end.after(self._ramp_us)
        if "load_a" in event:
            self._stop_log()
            twin.circuit.load_a = event["load_a"]
        if "load_file" in event:
            self._stop_log()
            self._log, self._log_start_us = self._open(event["load_file"]), twin.clock.now_us
            self._read_sample()

    def _apply_to_front_end(self, event: "dict[str, Any]") -> None:
        twin, afe = self._twin, self._twin.afe
        if "open_tap" in event:
            twin.sensors.open_tap = twin.flyback.open_tap = event["open_tap"]
        if "open_tap" in event or "open_tap_shift_mv" in event:
            twin.sensors.open_tap_shift_v = event.get("open_tap_shift_mv", 1150) / 1000
        if "i2c" in event:
            twin.bus.held_for_clocks = _HELD_CLOCKS[event["i2c"]]
        if "lose_writes" in event:
            afe.lost_register, afe.lost_writes = event["lose_writes_to"], event["lose_writes"]
        if "ignore_writes_to" in event:
            afe.ignored_register = event["ignore_writes_to"]
        if "force_sys_ctrl1" in event:
            afe.force_sys_ctrl1(event["force_sys_ctrl1"])
        action = event.get("afe")
        if action in ("ok", "absent"):
            twin.afe_port.absent, afe.stuck_flags = action == "absent", 0
        if action in ("xready", "xready_stuck"):
            afe.internal_fault(lasting=action == "xready_stuck")
        if action in ("alert", "alert_stuck"):
            afe.alert_pulled_high(lasting=action == "alert_stuck")
        if action == "adc_off":
            afe.stop_adc()
        if action in ("reset", "ship", "absent"):
            afe.ship()
        if action in ("reset", "boot"):
            afe.boot()

    def _apply_to_mcu(self, event: "dict[str, Any]") -> None:
        mcu = self._mcu
        if "uart" in event:
            mcu.line.unplugged = event["uart"] == "unplugged"
        if "uart_noise_per_s" in event:
            mcu.line.set_noise(event["uart_noise_per_s"])
        if event.get("button"):
            mcu.press_button()
        if "stall_s" in event:
            mcu.stall_us = int(event["stall_s"] * 1e6)
        if event.get("mcu") == "on":
            mcu.power_on()
        if event.get("mcu") in ("off", "reset"):
            mcu.power_off()
        if event.get("mcu") == "reset":
            mcu.power_on()

        action = event.get("firmware")
        if not mcu.powered or isinstance(mcu.throw, Reset):
            return
        if action in ("soft_reset", "raw_reset"):
            self.soft_reset = action
        if action in ("ctrl_c", "soft_reset", "raw_reset"):
            mcu.interrupt(KeyboardInterrupt())
        if action == "exception":
            mcu.interrupt(InjectedError("injected by the scenario"))
        if action == "stall":
            mcu.stall_us = NEVER >> 1
        if action == "stop_timer":
            mcu.ticker.stop()

    def _stop_log(self) -> None:
        self._log_alarm.cancel()
        if self._log:
            self._log.close()
            self._log = None

    def _read_sample(self) -> None:
        """Each line holds the microseconds since the log's start, and the load from then on."""
        fields = self._log.readline().split() if self._log else None
        if fields:
            self._next_load_a = float(fields[1])
            self._log_alarm.set(self._log_start_us + int(fields[0]))
        else:
            self._stop_log()

    def _play_sample(self) -> None:
        self._twin.circuit.catch_up()
        self._twin.circuit.load_a = self._next_load_a
        self._twin.resolve()
        self._read_sample()
