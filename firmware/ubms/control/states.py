"""Names of the states that the pack reports. A name's position is its number on the wire."""

MODES = ("unconfigured", "standby", "normal", "limited", "fault")
REASONS = (
    "no_settings",
    "bad_settings",
    "idle",
    "shipped",
    "starting",
    "charging",
    "discharging",
    "balancing",
    "low_charge",
    "low_cell",
    "hot",
    "cold",
    "no_temperature",
    "peak_used",
    "protection",
    "no_storage",
)
CHARGER_STATES = ("off", "precharge", "cc", "cv", "done", "paused")
RESET_CAUSES = ("power_on", "watchdog", "reset_pin", "soft_reset", "command", "interrupt", "exception")

# Bit numbers in the status message.
FLAGS = ("fets_known", "charge_fet", "discharge_fet", "charge_switch", "discharge_switch", "heater", "cooler")
WARNINGS = ("low_charge", "weak_adapter", "no_eeprom")
