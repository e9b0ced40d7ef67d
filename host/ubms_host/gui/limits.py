"""Which changes of the settings give the cells less protection."""

from collections.abc import Mapping

_HIGHER_IS_WIDER = {
    *("charge_mv", "ov_trip_mv", "ov_release_mv"),
    *("charge_ma", "precharge_ma", "discharge_ma", "peak_ma", "peak_s", "balance_ma"),
    *("overcurrent_ma", "short_circuit_ma", "charge_overcurrent_ma"),
    *("charge_max_c", "discharge_max_c", "cooler_on_c"),
    *("precharge_limit_min", "cv_limit_min", "charge_limit_pct"),
}
_LOWER_IS_WIDER = {
    *("uv_trip_mv", "uv_release_mv", "dead_cell_mv", "precharge_mv"),
    *("charge_min_c", "discharge_min_c", "enforce_limit", "low_limit_pct"),
}
_NO_LIMITS = {
    *("capacity_mah", "termination_ma", "topup_drop_mv", "adapter_min_mv", "low_warning_pct"),
    *("heater_on_c", "heater_off_c", "cooler_off_c", "sleep_after_s", "history_interval_s", "baud"),
}


def widens(name: str, old: int, new: int) -> bool:
    if name in _HIGHER_IS_WIDER:
        return new > old
    if name in _LOWER_IS_WIDER:
        return new < old
    if name == "ship_margin_mv":  # 0 is never
        return old != 0 and (new == 0 or new > old)
    # The chemistry, the cell count and the shunt are unsafe when wrong either way. So may be a new row.
    return new != old and name not in _NO_LIMITS and not name.startswith("balanc")


def widened(before: Mapping[str, int], changes: Mapping[str, int]) -> list[str]:
    return [name for name, number in changes.items() if widens(name, before[name], number)]
