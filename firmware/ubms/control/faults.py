"""The fault table: everything that can stop the pack, and how each stop ends."""

from collections import namedtuple

# What a fault blocks.
CHARGE, DISCHARGE, BALANCE = 1, 2, 4
ALL = CHARGE | DISCHARGE | BALANCE

ABOVE, BELOW = 1, -1

# How a fault ends, once its reading has been back past the release level for `release_ms`.
AUTO = 0  # by itself
RETRY = 1  # by itself, but it latches at the third trip in a row
UNLOAD = 2  # like RETRY, and only once the load is gone
UNPLUG = 3  # when the adapter is unplugged, or by a reset of the faults
LATCH = 4  # only by a reset of the faults
REFILL = 5  # by itself, but not by the rebound of a cell that is empty
RETRIES = 3
RETRY_WINDOW_S = 600  # trips further apart than this are not in a row

# `reading` is an attribute of `Readings`; while it is unknown the fault neither trips nor ends.
# `trip` and `release` are numbers or settings. A release of None is the trip level, or
# TEMPERATURE_HYSTERESIS_DC inside it.
Fault = namedtuple(
    "Fault", ("name", "reading", "side", "trip", "release", "delay_ms", "release_ms", "ends", "blocks")
)
TEMPERATURE_HYSTERESIS_DC = 30

# A row's position is its bit on the wire and in the history: only ever append, up to 23 rows.
# fmt: off
FAULTS = (
    Fault("overcurrent", "discharge_ma", ABOVE, "overcurrent_ma", None, 750, 3000, UNLOAD,
          DISCHARGE | BALANCE),
    Fault("short_circuit", "discharge_ma", ABOVE, "short_circuit_ma", None, 0, 3000, UNLOAD,
          DISCHARGE | BALANCE),
    Fault("overvoltage", "max_cell_mv", ABOVE, "ov_trip_mv", "ov_release_mv", 2000, 1000, AUTO, CHARGE),
    Fault("undervoltage", "min_cell_mv", BELOW, "uv_trip_mv", "uv_release_mv", 4000, 1000, REFILL,
          DISCHARGE | BALANCE),
    Fault("charge_cold", "min_dc", BELOW, "charge_min_c", None, 2000, 2000, AUTO, CHARGE),
    Fault("charge_hot", "max_dc", ABOVE, "charge_max_c", None, 2000, 2000, AUTO, CHARGE | BALANCE),
    Fault("discharge_cold", "min_dc", BELOW, "discharge_min_c", None, 2000, 2000, AUTO, DISCHARGE | BALANCE),
    Fault("discharge_hot", "max_dc", ABOVE, "discharge_max_c", None, 2000, 2000, AUTO, DISCHARGE | BALANCE),
    Fault("charge_overcurrent", "current_ma", ABOVE, "charge_overcurrent_ma", None, 500, 15_000, RETRY,
          CHARGE | BALANCE),
    Fault("open_tap", "tap_error_mv", ABOVE, 0, None, 500, 3000, AUTO, ALL),
    Fault("thermistor", "bad_thermistor", ABOVE, 0, None, 1000, 4000, AUTO, CHARGE | BALANCE),
    Fault("dead_cell", "min_cell_mv", BELOW, "dead_cell_mv", None, 1000, 10_000, AUTO, ALL),
    Fault("stale", "age_ms", ABOVE, 1000, 500, 0, 1000, AUTO, ALL),
    Fault("chip_fault", "chip_alarm", ABOVE, 0, None, 0, 500, AUTO, ALL),
    Fault("chip_config", "bad_register", ABOVE, 0, None, 0, 500, AUTO, ALL),
    Fault("bus", "bus_down", ABOVE, 0, None, 500, 1000, AUTO, ALL),
    Fault("fet_failed", "fet_leak_ma", ABOVE, 150, None, 2000, 0, LATCH, ALL),
    Fault("charge_timeout", "overdue_phase", ABOVE, 0, None, 0, 0, UNPLUG, CHARGE),
    Fault("charger_fault", "buck_problem", ABOVE, 0, None, 1000, 15_000, RETRY, CHARGE),
    Fault("overload", "excess_ma", ABOVE, 0, None, 10_000, 3000, UNLOAD, DISCHARGE),
    Fault("storage", "storage_problem", ABOVE, 0, None, 0, 0, AUTO, 0),
    Fault("balancer_fault", "flyback_problem", ABOVE, 0, None, 1000, 15_000, RETRY, BALANCE),
    Fault("extra_cell", "unused_input_mv", ABOVE, 500, None, 1000, 1000, AUTO, ALL),
)
# fmt: on

# The values of the readings that are codes; 0 is "all is well".
OVERDUE_PHASES = ("none", "precharge", "cc", "cv")
BUCK_PROBLEMS = ("none", "loop_stopped", "no_current", "uncontrolled_current", "sense_amplifier")
STORAGE_PROBLEMS = ("none", "no_answer", "write_failed", "newer_format")
CHIP_ALARMS = ("none", "xready", "alert_pin")


def mask_of(*names: str) -> int:
    return sum(1 << index for index, fault in enumerate(FAULTS) if fault.name in names)


def names_of(mask: int) -> list[str]:
    return [fault.name for index, fault in enumerate(FAULTS) if mask >> index & 1]
