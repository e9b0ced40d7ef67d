"""Plain words for the rows of the firmware's tables. They live here to spare the board's memory."""

from typing import NamedTuple

SETTING_HELP = {
    "chemistry": "Kind of cell. It picks the default cell model and caps the overvoltage trip",
    "cells": "Cells in series",
    "capacity_mah": "Design capacity of the pack",
    "shunt_uohm": "Resistance of the current shunt. Every current scales with it",
    "charge_mv": "Voltage at which the charger holds the highest cell",
    "charge_ma": "Charging current. The board's own charger stops short at what its buck can give",
    "termination_ma": "A charge ends when the current at constant voltage falls under this",
    "precharge_mv": "A cell under this gets only the precharge current",
    "precharge_ma": "Current for a deeply discharged pack",
    "topup_drop_mv": "A full pack charges again when its highest cell is this far under charge_mv",
    "precharge_limit_min": "Time limit of precharge",
    "cv_limit_min": "Time limit of the constant-voltage phase",
    "charge_limit_pct": "Time limit of constant current, as a share of the time the capacity should take",
    "adapter_min_mv": "Adapter voltage needed to start; the charger backs off when it sags below",
    "ov_trip_mv": "A cell over this stops charging",
    "ov_release_mv": "Charging may resume when every cell is under this",
    "uv_trip_mv": "A cell under this stops discharging",
    "uv_release_mv": "Discharging may resume when every cell is over this",
    "dead_cell_mv": "A cell under this is damaged and is never charged",
    "ship_margin_mv": "An idle pack this far under uv_trip_mv for 10 minutes enters SHIP mode; 0 never does",
    "overcurrent_ma": "Discharge current that trips after 20 ms",
    "short_circuit_ma": "Discharge current that trips after 100 µs",
    "charge_overcurrent_ma": "Charging current that trips",
    "charge_min_c": "No charging below this",
    "charge_max_c": "No charging above this",
    "discharge_min_c": "No discharging below this",
    "discharge_max_c": "No discharging above this",
    "balancing": "How the cells are balanced",
    "balance_start_mv": "Only cells over this are bled, unless a charge is forecast to leave them high",
    "balance_start_spread_mv": "A cell this far over the lowest starts to be bled",
    "balance_stop_spread_mv": "Bleeding stops this far over the lowest cell",
    "discharge_ma": "Continuous discharge current that the pack publishes",
    "peak_ma": "Discharge current that the pack publishes while its peak allowance lasts",
    "peak_s": "Length of the peak allowance; it refills in four times as long",
    "enforce_limit": "Cut a load that stays over the published limit",
    "low_warning_pct": "Warn at this state of charge",
    "low_limit_pct": "Halve the published discharge current at this state of charge",
    "heater_on_c": "The heater starts below this, if an adapter is present",
    "heater_off_c": "The heater stops above this",
    "cooler_on_c": "The cooler starts above this",
    "cooler_off_c": "The cooler stops below this",
    "sleep_after_s": "Quiet time before the MCU sleeps; 0 never sleeps",
    "history_interval_s": "Time between records of the short history",
    "baud": "Speed of the UART",
    "balance_ma": "The most that the flyback moves into or out of a cell",
}


class FaultHelp(NamedTuple):
    meaning: str
    remedy: str


_UNLOAD = "Remove the load; after three trips in a row, also reset the faults"
_WARM, _COOL = "Let the pack warm up", "Let the pack cool down"

FAULT_HELP = {
    "overcurrent": FaultHelp("The load drew too much current", _UNLOAD),
    "short_circuit": FaultHelp("The output was short-circuited", _UNLOAD),
    "overvoltage": FaultHelp("A cell's voltage is too high", "Discharge the pack a little"),
    "undervoltage": FaultHelp("A cell's voltage is too low", "Charge the pack"),
    "charge_cold": FaultHelp("The pack is too cold to charge", _WARM),
    "charge_hot": FaultHelp("The pack is too hot to charge", _COOL),
    "discharge_cold": FaultHelp("The pack is too cold to discharge", _WARM),
    "discharge_hot": FaultHelp("The pack is too hot to discharge", _COOL),
    "charge_overcurrent": FaultHelp(
        "The charging current was too high",
        "Turn the outside charger down; after three trips in a row, also reset the faults",
    ),
    "open_tap": FaultHelp(
        "The sense wire above a cell is broken",
        "Mend the wire above that cell; if you have changed cells instead, reset the faults",
    ),
    "thermistor": FaultHelp("A thermistor is open or shorted", "Check that thermistor and its wires"),
    "dead_cell": FaultHelp(
        "A cell is too deeply discharged to be safe, or is not connected",
        "Check its sense wires and the cells setting; if they are right, replace the cell",
    ),
    "stale": FaultHelp("The front end has stopped measuring", "Check the front end's supply"),
    "chip_fault": FaultHelp(
        "The front end reports an internal fault, or its ALERT pin is pulled high",
        "It is cleared up to three times; if it stays, check the TS and ALERT pins and reset the faults",
    ),
    "chip_config": FaultHelp(
        "A register of the front end lost its value or will not take it",
        "It is rewritten at once; if the fault stays, check the front end",
    ),
    "bus": FaultHelp("The front end does not answer on I2C", "Check SDA, SCL, their pull-ups and its supply"),
    "fet_failed": FaultHelp(
        "Current flows through a FET that is switched off",
        "Disconnect load and charger, replace the FET, then reset the faults",
    ),
    "charge_timeout": FaultHelp(
        "A phase of the charge took too long; a cell may be leaking",
        "Check the cells, then unplug the adapter or reset the faults",
    ),
    "balancer_fault": FaultHelp(
        "The flyback does not carry the current it should",
        "Check the cell taps and their fuses, the flyback's switches and its current-sense amplifier",
    ),
    "charger_fault": FaultHelp(
        "The charger's current does not follow its setpoint",
        "Check the buck and its sense amplifier; after three trips in a row, also reset the faults",
    ),
    "overload": FaultHelp("The load stayed over the published limit", _UNLOAD),
    "storage": FaultHelp(
        "The EEPROM cannot be read or written; a running pack stays protected",
        "Check the EEPROM, its wiring and its write-protect pin; for a newer format, flash a newer ubms",
    ),
    "extra_cell": FaultHelp(
        "An input that should be shorted has a cell on it, which nothing would watch",
        "Correct the cells setting, or the wiring of the unused inputs",
    ),
}

REASON_HELP = {
    "no_settings": "no settings are stored; choose a preset",
    "bad_settings": "the stored settings are not valid; repair them or choose a preset",
    "idle": "no current flows",
    "shipped": "in SHIP mode; press the button, plug in the adapter or reset the faults",
    "starting": "waiting for the first readings",
    "charging": "charging",
    "discharging": "discharging",
    "balancing": "balancing the cells",
    "low_charge": "the charge is low",
    "low_cell": "a cell is near its lower limit",
    "hot": "the pack is near its upper temperature limit",
    "cold": "the pack is near its lower temperature limit",
    "no_temperature": "the temperature is unknown",
    "peak_used": "the peak allowance is used up",
    "protection": "a protection has tripped",
    "no_storage": "the settings cannot be read; the storage fault says why",
}

NOT_NOW_HELP = {
    "unconfigured": "the board has no settings yet; start with `ubms config preset`",
    "not_idle": "the pack must be idle for this; remove the load and the adapter, or switch them off",
    "too_often": "too many writes for the EEPROM's life; try again in three minutes",
    "starting": "the board is still starting; try again in a moment",
    "not_fitted": "this board does not have the part that this needs",
    "out_of_order": "a packet of the message was lost; send it again",
    "fault": "a fault forbids it; see `ubms status`",
}
