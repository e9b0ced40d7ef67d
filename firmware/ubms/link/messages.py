"""The message table: what each id carries. The firmware packs by it and the host unpacks by it."""

from collections import namedtuple

PROTOCOL_VERSION = 1

# `layout` is a little-endian struct format for the space-separated `fields`. If `tail` is a format
# letter, the last field is a list of such items up to the end of the data; "s" makes it bytes.
# `query` is the format of a read request's data.
Message = namedtuple("Message", ("id", "name", "layout", "fields", "tail", "query"))

UNKNOWN_16, UNKNOWN_32 = 0x8000, 0x80000000

REFUSAL_ID = 0
UNKNOWN_MESSAGE, WRONG_SIZE, OUT_OF_RANGE, NOT_NOW, STORAGE_FAILED = 1, 2, 3, 4, 5
# The detail of OUT_OF_RANGE for a setting: its key, the problem, the bound, and the key of the
# setting that imposes the bound (NO_KEY for none). For a cell model the detail is the cause, in ASCII.
SETTING_REFUSAL = "<BBiB"
NO_KEY = 0x7F
# The detail of NOT_NOW is one byte, a position in this list.
NOT_NOW_CAUSES = ("unconfigured", "not_idle", "too_often", "starting", "not_fitted", "out_of_order", "fault")

# A log is read with no data, which gives LOG_INFO, or with LOG_QUERY (first record, packet number),
# which gives as many whole records as fit, none if that one is unreadable, and the packet number.
LOG_INFO = "<BBHHH"  # format version, record size, oldest record, records held, where numbers wrap
LOG_QUERY = "<HB"

# A write with a tail spans packets: up to PACKET_BYTES of data, then a packet number that counts
# from 0 and has LAST_PACKET set on the last one. Only the last makes it act.
PACKET_BYTES = 26
LAST_PACKET = 0x80
MAX_WRITE_BYTES = 1200
SETTING_CHANGE = "<Bi"  # key and value; the data of the settings write is a run of these
SETTINGS_PER_READ = 6

# fmt: off
READS = (
    Message(1, "cells", "BH", "count balancing_mask cells_mv", "H", ""),
    Message(2, "current", "i", "current_ma", "", ""),
    Message(3, "temperature", "h", "temperature_dc", "", ""),
    Message(4, "adapter", "I", "adapter_mv", "", ""),
    Message(5, "charge", "HI", "soc_permille remaining_mah", "", ""),
    Message(6, "health", "IIH", "design_mah capacity_mah health_permille", "", ""),
    Message(7, "cycles", "I", "tenths", "", ""),
    Message(8, "deep_discharges", "HHHH", "under_50 under_20 under_10 to_0", "", ""),
    Message(9, "calibration", "IHh", "shunt_uohm gain_uv offset_mv", "", ""),
    Message(10, "voltage_limits", "HHH", "charge_mv ov_trip_mv uv_trip_mv", "", ""),
    Message(11, "current_limits", "IIII", "charge_ma termination_ma overcurrent_ma short_circuit_ma", "", ""),
    Message(12, "temperature_limits", "bbbb", "charge_max_c charge_min_c discharge_max_c discharge_min_c",
            "", ""),
    Message(13, "protections", "I", "mask", "", ""),
    Message(14, "resistance", "H", "history_interval_s resistance_dmohm", "H", ""),
    Message(15, "short_history", "", "data", "s", LOG_QUERY),
    Message(16, "daily_history", "", "data", "s", LOG_QUERY),
    Message(17, "identify", "4sB", "magic protocol board_and_version", "s", ""),
    Message(18, "events", "", "data", "s", LOG_QUERY),
    Message(19, "timeline", "", "data", "s", LOG_QUERY),
    Message(20, "status", "BBBBBIihIHI", "mode reason charger flags warnings faults current_ma "
            "temperature_dc adapter_mv soc_permille remaining_mah", "", ""),
    Message(21, "outlook", "IIHIIh", "charge_limit_ma discharge_limit_ma peak_left_s time_to_full_s "
            "time_to_empty_s offset_ma", "", ""),
    Message(22, "totals", "IIIHIH", "charged_mah discharged_mah charged_wh charged_mwh discharged_wh "
            "discharged_mwh", "", ""),
    Message(23, "extremes", "HHhhII", "min_cell_mv max_cell_mv min_dc max_dc peak_charge_ma "
            "peak_discharge_ma", "", ""),
    Message(24, "trip_levels", "HHIIHH", "ov_trip_mv uv_trip_mv overcurrent_ma short_circuit_ma chip_ov_mv "
            "chip_uv_mv", "", ""),
    Message(25, "fault", "BBBiii", "index latched cell value limit release", "", "<B"),
    Message(26, "settings", "BBB", "configured count first_key values", "i", "<B"),
    Message(27, "cell_soc", "", "soc_permille", "H", ""),
    Message(28, "cell_soc_sigma", "", "sigma_permille", "H", ""),
    Message(29, "cell_capacity", "I", "design_mah per_10000_of_design", "H", ""),
    Message(30, "clock", "IIIB", "uptime_s pack_time_s unix_s reset_cause", "", ""),
    Message(31, "diagnostics", "BBIIBIHHhH", "afe_address afe_crc bus_errors frame_errors storage_problem "
            "heap_bytes pass_ms worst_pass_ms buck_ma buck_duty_permille", "", ""),
    Message(32, "inputs", "HHH", "ts1_10ohm ts2_10ohm ts3_10ohm raw_cells_mv", "H", ""),
    Message(33, "model", "H", "uploaded_bytes", "", ""),
    Message(34, "parts", "BBBB", "afe_groups eeprom_kib bleed buck", "", ""),
    Message(35, "flyback", "BBbhIIB", "fitted cell direction current_ma filled_mah drained_mah "
            "answering_cell", "", ""),
)

WRITES = (
    Message(1, "design_capacity", "I", "capacity_mah", "", ""),
    Message(2, "voltage_limits", "HHH", "charge_mv ov_trip_mv uv_trip_mv", "", ""),
    Message(3, "current_limits", "IIII", "charge_ma termination_ma overcurrent_ma short_circuit_ma", "", ""),
    Message(4, "temperature_limits", "bbbb", "charge_max_c charge_min_c discharge_max_c discharge_min_c",
            "", ""),
    Message(5, "history_interval", "H", "history_interval_s", "", ""),
    Message(6, "reset_faults", "", "", "", ""),
    Message(7, "settings", "", "changes", "s", ""),
    Message(8, "preset", "B", "chemistry", "", ""),
    Message(9, "switch", "BB", "discharge on", "", ""),
    Message(10, "clock", "I", "unix_s", "", ""),
    Message(11, "ship", "4s", "key", "", ""),
    Message(12, "restart", "4s", "key", "", ""),
    Message(13, "model", "", "blob", "s", ""),
    Message(14, "bleed_test", "B", "cell", "", ""),
    Message(15, "flyback_test", "Bb", "cell direction", "", ""),
    Message(16, "clear_counters", "4s", "key", "", ""),
)
# fmt: on

# The data of the writes that cannot be undone, so that noise cannot pass for one of them.
SHIP_KEY, RESTART_KEY, CLEAR_KEY = b"ship", b"boot", b"zero"
