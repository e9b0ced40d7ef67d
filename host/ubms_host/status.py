"""What a board reports about its pack, in users' units. None is unknown; charging current is positive.

To add a message: name it in LIVE_READS or SLOW_READS, give `Status` its fields, and fill them
in `build_status`. A read that the board refuses arrives there with every field None.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from ubms.control import states
from ubms.control.faults import STORAGE_PROBLEMS
from ubms_host.explanations import REASON_HELP
from ubms_host.fault_text import FAULT_NAMES, FaultDetail
from ubms_host.link.payloads import Fields, name_at, names_in, unknown_fields

LIVE_READS = ("status", "cells", "outlook", "clock", "flyback")
SLOW_READS = (
    "health",
    "cycles",
    "deep_discharges",
    "resistance",
    "totals",
    "extremes",
    "trip_levels",
    "cell_soc",
    "cell_soc_sigma",
    "cell_capacity",
    "diagnostics",
)


@dataclass(frozen=True)
class Identity:
    board: str
    version: str
    protocol: int


@dataclass(frozen=True)
class Clock:
    uptime_s: int
    pack_time_s: int | None  # counts only while the board has power; unknown until the logs are open
    unix_s: int | None
    reset_cause: str

    @classmethod
    def from_fields(cls, fields: Fields) -> "Clock":
        cause = name_at(states.RESET_CAUSES, fields["reset_cause"])
        return cls(fields["uptime_s"], fields["pack_time_s"], fields["unix_s"] or None, cause)


@dataclass(frozen=True)
class TripLevels:
    """The levels in force after rounding, and the front end's own voltage trips behind them."""

    ov_trip_mv: int | None
    uv_trip_mv: int | None
    overcurrent_ma: int | None
    short_circuit_ma: int | None
    chip_ov_mv: int | None
    chip_uv_mv: int | None


@dataclass(frozen=True)
class Totals:
    charged_mah: int | None
    discharged_mah: int | None
    charged_wh: float | None
    discharged_wh: float | None


@dataclass(frozen=True)
class Extremes:
    min_cell_mv: int | None
    max_cell_mv: int | None
    min_c: float | None
    max_c: float | None
    peak_charge_ma: int | None
    peak_discharge_ma: int | None


@dataclass(frozen=True)
class DeepDischarges:
    """How often the state of charge fell under each percentage."""

    under_50: int | None
    under_20: int | None
    under_10: int | None
    to_0: int | None


@dataclass(frozen=True)
class Diagnostics:
    afe_address: int | None
    afe_crc: bool | None
    bus_errors: int | None
    frame_errors: int | None
    storage_problem: str | None
    heap_bytes: int | None
    pass_ms: int | None
    worst_pass_ms: int | None
    buck_ma: int | None
    buck_duty_pct: float | None

    @classmethod
    def from_fields(cls, fields: Fields) -> "Diagnostics":
        address, problem = fields["afe_address"] or None, fields["storage_problem"]
        return cls(
            afe_address=address,
            afe_crc=bool(fields["afe_crc"]) if address else None,
            bus_errors=fields["bus_errors"],
            frame_errors=fields["frame_errors"],
            storage_problem=None if problem is None else name_at(STORAGE_PROBLEMS, problem),
            heap_bytes=fields["heap_bytes"],
            pass_ms=fields["pass_ms"],
            worst_pass_ms=fields["worst_pass_ms"],
            buck_ma=fields["buck_ma"],
            buck_duty_pct=tenths(fields["buck_duty_permille"]),
        )


@dataclass(frozen=True)
class Flyback:
    """The active balancer. The totals count from the board's last start."""

    cell: int | None  # the one that it serves, from 1
    direction: str | None  # "fill" is from the pack into that cell, "drain" the other way
    current_ma: int | None  # into the cell, during a burst
    filled_mah: int | None
    drained_mah: int | None

    @classmethod
    def from_fields(cls, fields: Fields) -> "Flyback | None":
        if not fields["fitted"]:
            return None
        direction = {1: "fill", -1: "drain"}.get(fields["direction"])
        totals_mah = fields["filled_mah"], fields["drained_mah"]
        return cls(fields["cell"] or None, direction, fields["current_ma"], *totals_mah)


@dataclass(frozen=True)
class Inputs:
    """The front end's inputs before any plausibility check, the unused ones too."""

    thermistors_ohm: list[int | None]
    raw_cells_mv: list[int | None]


@dataclass(frozen=True)
class Parts:
    afe_groups: int  # of five cell inputs each
    eeprom_kib: int
    bleed: bool
    buck: bool


@dataclass(frozen=True)
class Calibration:
    shunt_uohm: int | None
    gain_uv: int | None
    offset_mv: int | None


@dataclass(frozen=True)
class Status:
    """Lists have an item per cell, from the pack's negative end."""

    mode: str
    reason: str
    reason_text: str
    charger: str
    faults: list[str]
    fault_details: list[FaultDetail]
    warnings: list[str]

    cells_mv: list[int | None]
    pack_mv: int | None
    current_ma: int | None
    temperature_c: float | None
    adapter_mv: int | None

    charge_fet: bool | None
    discharge_fet: bool | None
    charge_switch: bool
    discharge_switch: bool
    heater: bool
    cooler: bool
    balancing_cells: list[int]  # those that bleed, counted from 1
    flyback: Flyback | None  # None on a board without one

    soc_pct: float | None
    remaining_mah: int | None
    time_to_full_s: int | None
    time_to_empty_s: int | None
    charge_limit_ma: int | None
    discharge_limit_ma: int | None
    peak_left_s: int | None
    current_offset_ma: int | None

    design_capacity_mah: int | None
    capacity_mah: int | None
    health_pct: float | None
    cycles: float | None
    resistance_mohm: list[float | None]
    cell_capacity_mah: list[int | None]
    cell_soc_pct: list[float | None]
    cell_soc_sigma_pct: list[float | None]

    trip_levels: TripLevels
    totals: Totals
    extremes: Extremes
    deep_discharges: DeepDischarges

    board: str
    version: str
    uptime_s: int
    pack_time_s: int | None
    reset_cause: str
    diagnostics: Diagnostics

    @property
    def spread_mv(self) -> int | None:
        """From the lowest cell to the highest; unknown unless every cell is known."""
        known_mv = [cell_mv for cell_mv in self.cells_mv if cell_mv is not None]
        return max(known_mv) - min(known_mv) if known_mv and known_mv == self.cells_mv else None

    @property
    def power_w(self) -> float | None:
        """Into the pack."""
        return (
            None if self.pack_mv is None or self.current_ma is None else self.pack_mv * self.current_ma / 1e6
        )

    def to_dict(self) -> dict[str, Any]:
        """The object that `ubms status --json` prints."""
        return asdict(self)


def tenths(number: int | None) -> float | None:
    return None if number is None else number / 10


def build_status(identity: Identity, replies: Mapping[str, Fields], faults: list[FaultDetail]) -> Status:
    read = {name: replies.get(name) or unknown_fields(name) for name in LIVE_READS + SLOW_READS}
    now, outlook, health = read["status"], read["outlook"], read["health"]
    totals, extremes = read["totals"], read["extremes"]
    cells_mv = read["cells"]["cells_mv"] or []
    balancing_mask = read["cells"]["balancing_mask"] or 0
    flags = names_in(states.FLAGS, now["flags"])
    reason = name_at(states.REASONS, now["reason"])
    clock = Clock.from_fields(read["clock"])
    design_mah = read["cell_capacity"]["design_mah"]

    def per_cell(message: str, field: str) -> list[int | None]:
        return [*(read[message][field] or ()), *[None] * len(cells_mv)][: len(cells_mv)]

    def energy_wh(direction: str) -> float | None:
        whole_wh, rest_mwh = totals[f"{direction}_wh"], totals[f"{direction}_mwh"]
        return None if whole_wh is None else round(whole_wh + (rest_mwh or 0) / 1000, 3)

    return Status(
        mode=name_at(states.MODES, now["mode"]),
        reason=reason,
        reason_text=REASON_HELP.get(reason, reason),
        charger=name_at(states.CHARGER_STATES, now["charger"]),
        faults=names_in(FAULT_NAMES, now["faults"]),
        fault_details=faults,
        warnings=names_in(states.WARNINGS, now["warnings"]),
        cells_mv=cells_mv,
        pack_mv=sum(cells_mv) if cells_mv and None not in cells_mv else None,
        current_ma=now["current_ma"],
        temperature_c=tenths(now["temperature_dc"]),
        adapter_mv=now["adapter_mv"],
        charge_fet="charge_fet" in flags if "fets_known" in flags else None,
        discharge_fet="discharge_fet" in flags if "fets_known" in flags else None,
        charge_switch="charge_switch" in flags,
        discharge_switch="discharge_switch" in flags,
        heater="heater" in flags,
        cooler="cooler" in flags,
        balancing_cells=[bit + 1 for bit in range(len(cells_mv)) if balancing_mask >> bit & 1],
        flyback=Flyback.from_fields(read["flyback"]),
        soc_pct=tenths(now["soc_permille"]),
        remaining_mah=now["remaining_mah"],
        time_to_full_s=outlook["time_to_full_s"],
        time_to_empty_s=outlook["time_to_empty_s"],
        charge_limit_ma=outlook["charge_limit_ma"],
        discharge_limit_ma=outlook["discharge_limit_ma"],
        peak_left_s=outlook["peak_left_s"],
        current_offset_ma=outlook["offset_ma"],
        design_capacity_mah=health["design_mah"],
        capacity_mah=health["capacity_mah"],
        health_pct=tenths(health["health_permille"]),
        cycles=tenths(read["cycles"]["tenths"]),
        resistance_mohm=[tenths(item) for item in per_cell("resistance", "resistance_dmohm")],
        cell_capacity_mah=[
            None if share is None or design_mah is None else round(design_mah * share / 10_000)
            for share in per_cell("cell_capacity", "per_10000_of_design")
        ],
        cell_soc_pct=[tenths(item) for item in per_cell("cell_soc", "soc_permille")],
        cell_soc_sigma_pct=[tenths(item) for item in per_cell("cell_soc_sigma", "sigma_permille")],
        trip_levels=TripLevels(**read["trip_levels"]),
        totals=Totals(
            totals["charged_mah"], totals["discharged_mah"], energy_wh("charged"), energy_wh("discharged")
        ),
        extremes=Extremes(
            extremes["min_cell_mv"],
            extremes["max_cell_mv"],
            tenths(extremes["min_dc"]),
            tenths(extremes["max_dc"]),
            extremes["peak_charge_ma"],
            extremes["peak_discharge_ma"],
        ),
        deep_discharges=DeepDischarges(**read["deep_discharges"]),
        board=identity.board,
        version=identity.version,
        uptime_s=clock.uptime_s,
        pack_time_s=clock.pack_time_s,
        reset_cause=clock.reset_cause,
        diagnostics=Diagnostics.from_fields(read["diagnostics"]),
    )
