"""Every key of a scenario: the values it takes, its default, and its meaning for the manual."""

from typing import Any, NamedTuple

from ubms_host.sim.values import CellNumber, Choice, Flag, Kind, Number, PerCell, Text

MAX_DURATION_S = 400 * 86_400
CELL_RANGES = {"BQ76920": range(3, 6), "BQ76930": range(6, 11), "BQ76940": range(9, 16)}
BUILT_IN_MODELS = ("nmc", "lfp", "lto")

_PARTS = [family + suffix for family in CELL_RANGES for suffix in ("00", "01", "02", "03", "06")]
_REGISTER_NAMES = "SYS_STAT CELLBAL1 CELLBAL2 CELLBAL3 SYS_CTRL1 SYS_CTRL2 PROTECT1 PROTECT2 PROTECT3"
_REGISTERS = {name: at for at, name in enumerate([*_REGISTER_NAMES.split(), "OV_TRIP", "UV_TRIP", "CC_CFG"])}
_SOC = PerCell(-5, 110)
_REST = PerCell(0, 5000)
_TEMPERATURE = PerCell(-50, 110)
_SWITCH = Choice("ok", "open", "short")


class Key(NamedTuple):
    kind: Kind
    meaning: str
    default: Any = None


TOP = {
    "duration_s": Key(Number(0, MAX_DURATION_S), "Length of `sim run`", 3600),
    "seed": Key(Number(0, 2**31 - 1, whole=True), "Seeds all noise and every part's tolerances", 1),
    "skip_settled": Key(Flag(), "`false` runs every tick of the current loop, with all its noise", True),
}

BOARD = {
    "description": Key(
        Text(), "An RP2040 board's name or file: sets pins, fitted parts and the defaults below"
    ),
    "afe": Key(
        Choice(*sorted([*_PARTS, "BQ7693007"])), "Part number; by default the smallest `…03` that fits"
    ),
    "shunt_mohm": Key(Number(0.05, 1000), "The real shunt, and the default for its setting", 22),
    "eeprom": Key(Choice("24LC256", "AT24C32", "none"), "`24LC256`, `AT24C32` or `none`", "24LC256"),
    "balancer": Key(
        Choice("flyback", "passive", "none"),
        "`flyback` (with bleed resistors), `passive` (those alone) or `none`",
        "flyback",
    ),
    "tap_mohm": Key(Number(0, 10_000), "Resistance of each sense wire", 0),
    "afe_start": Key(Choice("ship", "booted"), "`ship` if the board has a boot pin, else `booted`"),
    "afe_gain_uv": Key(Number(365, 396, whole=True), "Factory gain; seeded"),
    "afe_offset_mv": Key(Number(-128, 127, whole=True), "Factory offset; seeded"),
    "afe_cell_error_mv": Key(PerCell(-50, 50), "Error left after the trim, by cell; seeded within ±0.4"),
    "afe_current_error_pct": Key(Number(-10, 10), "Gain error of the coulomb counter; seeded within ±0.3"),
    "afe_clock_error_pct": Key(Number(-10, 10), "Error of its 250 ms period; seeded within ±3.5"),
    "afe_adc_on_at_boot": Key(Flag(), "ADC_EN is set after a boot", False),
    "afe_fet_sets_while_latched": Key(Flag(), "A FET can be switched on while its fault is latched", True),
    "afe_trips_at_equal": Key(Flag(), "A code equal to the OV or UV threshold trips", False),
    "afe_good_sample_restarts_delay": Key(Flag(), "Otherwise a good sample only counts the delay back", True),
    "afe_keeps_partial_write": Key(Flag(), "The bytes before a wrong CRC are stored", True),
    "eeprom_blank": Key(Choice("ff", "zero", "random"), 'A new EEPROM under `preset = "none"`', "ff"),
    "mcu_clock_error_ppm": Key(Number(-20_000, 20_000, whole=True), "Crystal error; seeded within ±20"),
    "start_ticks_ms": Key(Number(0, 2**30 - 1, whole=True), "`ticks_ms()` at the start; wraps at 2³⁰", 0),
}

PACK = {
    "cells": Key(Number(3, 15, whole=True), "Cells in series", 4),
    "model": Key(Text(), "`nmc`, `lfp`, `lto`, or the path of a model from `ubms cell fit`", "nmc"),
    "capacity_mah": Key(PerCell(10, 2_000_000), "A fitted model brings its own default", 2500),
    "soc_pct": Key(_SOC, "Charge at the start", 50),
    "rest_mv": Key(_REST, "Rested voltage at the start, in place of `soc_pct`"),
    "resistance_mohm": Key(
        PerCell(0.01, 5000),
        "Steady-state, at 25 °C and mid charge. A fitted model brings its own default",
        60,
    ),
    "temperature_c": Key(_TEMPERATURE, "Of the cells and their surroundings", 25),
}

EVENT = {
    "at_s": Key(Number(0, MAX_DURATION_S), "When the event happens", 0),
    "adapter_v": Key(Number(0, 100), "Adapter voltage; 0 is unplugged", 0),
    "ramp_ms": Key(Number(0, 3_600_000), "Time that the adapter takes to a new voltage", 10),
    "adapter_limit_a": Key(Number(0, 100), "Its current limit", 3.5),
    "load_a": Key(Number(-2000, 2000), "Current drawn through the FETs; negative is an outside charger", 0),
    "load_max_v": Key(Number(0, 100), "Voltage limit of that outside charger; 0 is none", 0),
    "load_file": Key(Text(), "Plays a CSV file's `time_s` and `current_a` (charging positive) once"),
    "temperature_c": Key(_TEMPERATURE, "Sets the surroundings and the cells at once"),
    "ambient_c": Key(_TEMPERATURE, "Sets the surroundings only"),
    "soc_pct": Key(_SOC, "Swaps in rested cells at this charge"),
    "rest_mv": Key(_REST, "Swaps in rested cells at this voltage"),
    "force_mv": Key(PerCell(0, 6000), "Forced terminal voltage by cell; 0 releases it", 0),
    "leak_ma": Key(PerCell(0, 100_000), "Internal leak by cell", 0),
    "current_offset_ma": Key(Number(-100_000, 100_000), "Error added to the coulomb counter", 0),
    "current_noise_ma": Key(Number(0, 100_000), "Uniform noise of ± this on each of its results", 0),
    "shunt_sense": Key(Choice("ok", "reversed", "shorted"), "Its wires: `ok`, `reversed`, `shorted`", "ok"),
    "ntc": Key(Choice("ok", "open", "short", "100k"), "Thermistor: `ok`, `open`, `short`, `100k`", "ok"),
    "ntc_noise_counts": Key(Number(0, 1000), "Uniform noise of ± this on its reading", 0.7),
    "open_tap": Key(CellNumber(), "The sense wire above this cell breaks; 0 mends it", 0),
    "open_tap_shift_mv": Key(Number(-5000, 5000), "That cell then reads this much low, the next high", 1150),
    "open_bleed": Key(CellNumber(), "This cell's bleed resistor is open; 0 mends it", 0),
    "unused_inputs_wander": Key(Flag(), "Unused cell inputs wander from −5 to +30 mV", False),
    "charge_fet": Key(_SWITCH, "`ok`, `open` or `short`", "ok"),
    "discharge_fet": Key(_SWITCH, "`ok`, `open` or `short`", "ok"),
    "buck_switch": Key(_SWITCH, "`ok`, `open` or `short`", "ok"),
    "buck_sense": Key(
        Choice("ok", "dead", "high"), "Its amplifier: `ok`, `dead` (0 V), `high` (3.3 V)", "ok"
    ),
    "flyback": Key(
        Choice("ok", "open", "misrouted"),
        "`ok`, `open` (a blown fuse), `misrouted` (cells 1 and 3 swapped)",
        "ok",
    ),
    "flyback_sense": Key(Choice("ok", "dead", "high"), "Its amplifier: `ok`, `dead`, `high`", "ok"),
    "adapter_divider": Key(Choice("ok", "top_open", "bottom_open"), "`ok`, `top_open`, `bottom_open`", "ok"),
    "i2c": Key(Choice("ok", "stuck", "held"), "SDA low for good (`stuck`) or for 9 clocks (`held`)", "ok"),
    "i2c_error_rate": Key(Number(0, 1), "Share of transfers with a flipped data or CRC bit", 0),
    "i2c_damage_every": Key(Number(0, 10**9, whole=True), "Damages the CRC of one front-end read in N", 0),
    "afe": Key(
        Choice(
            "ok",
            "xready",
            "xready_stuck",
            "alert",
            "alert_stuck",
            "adc_off",
            "reset",
            "ship",
            "boot",
            "absent",
        ),
        "Once: `xready`, `alert`, `adc_off`, `reset` (and booted again), `ship`, `boot`. "
        "Until `ok`: `xready_stuck`, `alert_stuck`, `absent`",
    ),
    "lose_writes": Key(Number(0, 10**9, whole=True), "The next N writes to `lose_writes_to` are lost"),
    "lose_writes_to": Key(
        Choice(**_REGISTERS), "A register; acknowledging CC_READY alone does not count", "SYS_STAT"
    ),
    "ignore_writes_to": Key(Choice(none=-1, all=256, **_REGISTERS), "A register, `all` or `none`", "none"),
    "force_sys_ctrl1": Key(Number(0, 255, whole=True), "Puts this into SYS_CTRL1, until it is written"),
    "freeze_cells": Key(Flag(), "The cell registers stop changing", False),
    "freeze_current": Key(Flag(), "The coulomb counter stops, and with it CC_READY", False),
    "eeprom": Key(
        Choice("ok", "protected", "absent", "failing"),
        "`ok`, `protected` (WP high), `absent`, `failing` (a wrong bit in each write)",
        "ok",
    ),
    "eeprom_cut_at_byte": Key(
        Number(0, 10**9, whole=True), 'Acts as `mcu = "off"` in the write of the Nth byte from now; 0 disarms'
    ),
    "mcu": Key(
        Choice("off", "on", "reset"), "Power of MCU and EEPROM: `off`, `on`, or both as `reset`", "on"
    ),
    "button": Key(Flag(), "`true` presses it once"),
    "firmware": Key(
        Choice("ctrl_c", "exception", "soft_reset", "raw_reset", "stall", "stop_timer"),
        "`ctrl_c`, `exception`, `soft_reset` (Ctrl-C, Ctrl-D), `raw_reset` (as `mpremote` does: only "
        "`boot.py` runs), `stall` (the next pass never ends), `stop_timer` (the current loop's)",
    ),
    "stall_s": Key(Number(0, 86_400), "The next pass takes this much longer"),
    "uart": Key(Choice("ok", "unplugged"), "`ok` or `unplugged`", "ok"),
    "uart_error_rate": Key(Number(0, 1), "Share of bytes with a flipped bit, both ways", 0),
    "uart_noise_per_s": Key(Number(0, 1000), "Stray bytes, both ways", 0),
    "watch_high_mv": Key(Number(0, 6000), "Upper limit for `longest_outside_s`"),
    "watch_low_mv": Key(Number(0, 6000), "Lower limit for `longest_outside_s`"),
}

TABLES = {
    "at the top, before any table": TOP,
    "in [board]": BOARD,
    "in [pack]": PACK,
    "in an [[event]]": EVENT,
}


def manual_table(keys: dict[str, Key]) -> str:
    """The keys as the Markdown table that docs/simulator.md holds."""
    rows = ["| Key | Default | Meaning |", "| --- | --- | --- |"]
    for name, key in keys.items():
        default = str(key.default).lower() if isinstance(key.default, bool) else key.default
        rows.append(f"| `{name}` | {'' if default is None else default} | {key.meaning} |")
    return "\n".join(rows)
