"""The settings table, its presets, and the checks that a set must pass."""

from collections import namedtuple

from ubms.description import AFE_CELLS, Board
from ubms.drivers.bq_levels import CURRENT_RANGES_UV

# `choices` are the names of the values 0, 1, 2…, or the only numbers allowed. A default of None
# comes from the preset, the board or the capacity: see `initial_values`.
Setting = namedtuple("Setting", ("name", "default", "low", "high", "choices"))

CHEMISTRIES = ("nmc", "lfp", "lto")
BALANCING = ("off", "bleed", "voltage", "predictive")
BAUD_RATES = (9600, 19200, 38400, 57600, 115200)

# A row's position is its key on the wire and in the EEPROM: only ever append.
SETTINGS = (
    Setting("chemistry", None, 0, 2, CHEMISTRIES),
    Setting("cells", None, 3, 15, ()),
    Setting("capacity_mah", 2500, 50, 500_000, ()),
    Setting("shunt_uohm", None, 500, 100_000, ()),
    Setting("charge_mv", None, 2000, 4400, ()),
    Setting("charge_ma", None, 20, 200_000, ()),
    Setting("termination_ma", None, 5, 50_000, ()),
    Setting("precharge_mv", None, 1500, 3500, ()),
    Setting("precharge_ma", None, 10, 50_000, ()),
    Setting("topup_drop_mv", None, 30, 600, ()),
    Setting("precharge_limit_min", 120, 1, 1440, ()),
    Setting("cv_limit_min", 180, 1, 1440, ()),
    Setting("charge_limit_pct", 150, 110, 400, ()),
    Setting("adapter_min_mv", 22_000, 8000, 80_000, ()),
    Setting("ov_trip_mv", None, 2050, 4500, ()),
    Setting("ov_release_mv", None, 1800, 4450, ()),
    Setting("uv_trip_mv", None, 1600, 4200, ()),
    Setting("uv_release_mv", None, 1650, 4350, ()),
    Setting("dead_cell_mv", None, 600, 2500, ()),
    Setting("ship_margin_mv", 300, 0, 1000, ()),
    Setting("overcurrent_ma", None, 80, 210_000, ()),
    Setting("short_circuit_ma", None, 220, 420_000, ()),
    Setting("charge_overcurrent_ma", None, 50, 400_000, ()),
    Setting("charge_min_c", None, -40, 60, ()),
    Setting("charge_max_c", None, -20, 70, ()),
    Setting("discharge_min_c", None, -40, 60, ()),
    Setting("discharge_max_c", None, -20, 85, ()),
    Setting("balancing", 3, 0, len(BALANCING) - 1, BALANCING),
    Setting("balance_start_mv", None, 2000, 4400, ()),
    Setting("balance_start_spread_mv", 10, 3, 300, ()),
    Setting("balance_stop_spread_mv", 3, 1, 250, ()),
    Setting("discharge_ma", None, 20, 200_000, ()),
    Setting("peak_ma", None, 20, 200_000, ()),
    Setting("peak_s", 30, 0, 600, ()),
    Setting("enforce_limit", 0, 0, 1, ("off", "on")),
    Setting("low_warning_pct", 20, 0, 90, ()),
    Setting("low_limit_pct", 10, 0, 90, ()),
    Setting("heater_on_c", 5, -40, 40, ()),
    Setting("heater_off_c", 10, -39, 45, ()),
    Setting("cooler_on_c", 40, 1, 85, ()),
    Setting("cooler_off_c", 35, 0, 84, ()),
    Setting("sleep_after_s", 30, 0, 3600, ()),
    Setting("history_interval_s", 60, 6, 3600, ()),
    Setting("baud", 9600, 9600, 115_200, BAUD_RATES),
    Setting("balance_ma", 2500, 100, 10_000, ()),
)

# What the chemistry decides: a name, then its value for NMC, LFP and LTO.
PRESETS = (
    ("chemistry", 0, 1, 2),
    ("charge_mv", 4200, 3550, 2700),
    ("precharge_mv", 3000, 2700, 1900),
    ("topup_drop_mv", 100, 230, 200),
    ("ov_trip_mv", 4250, 3650, 2800),
    ("ov_release_mv", 4100, 3400, 2600),
    ("uv_trip_mv", 2800, 2500, 1800),
    ("uv_release_mv", 3100, 2900, 2100),
    ("dead_cell_mv", 1500, 1500, 1000),
    ("charge_min_c", 0, 0, -20),
    ("charge_max_c", 45, 45, 55),
    ("discharge_min_c", -20, -20, -30),
    ("discharge_max_c", 60, 60, 60),
    ("balance_start_mv", 3900, 3400, 2500),
)
MAX_OV_TRIP_MV = (4500, 3900, 3000)  # by chemistry

# The first setting must stay under the second by at least the margin.
ORDER = (
    ("charge_mv", "ov_trip_mv", 20),
    ("ov_release_mv", "ov_trip_mv", 20),
    ("uv_trip_mv", "uv_release_mv", 20),
    ("uv_trip_mv", "charge_mv", 50),
    ("uv_release_mv", "ov_trip_mv", 20),
    ("uv_trip_mv", "ov_release_mv", 20),
    ("dead_cell_mv", "uv_trip_mv", 50),
    ("precharge_mv", "charge_mv", 100),
    ("termination_ma", "charge_ma", 1),
    ("charge_ma", "charge_overcurrent_ma", 1),
    ("overcurrent_ma", "short_circuit_ma", 1),
    ("charge_min_c", "charge_max_c", 5),
    ("discharge_min_c", "discharge_max_c", 5),
    ("balance_stop_spread_mv", "balance_start_spread_mv", 1),
    ("low_limit_pct", "low_warning_pct", 0),
    ("heater_on_c", "heater_off_c", 1),
    ("cooler_off_c", "cooler_on_c", 1),
    ("heater_off_c", "cooler_off_c", 0),
)

TOO_LOW, TOO_HIGH, NOT_A_CHOICE, UNKNOWN = 1, 2, 3, 4
_CC_RATED_UV = 200_000


class SettingError(ValueError):
    """Why a set was refused. `because` names the setting that imposes `bound`, if one does."""

    def __init__(self, name: str, problem: int, bound: int = 0, because: str | None = None) -> None:
        self.name = name
        self.problem = problem
        self.bound = bound
        self.because = because

    def __str__(self) -> str:
        if self.problem == UNKNOWN:
            return f"there is no setting called {self.name}"
        if self.problem == NOT_A_CHOICE:
            choices = ", ".join(str(choice) for choice in SETTINGS[key_of(self.name)].choices)
            return f"{self.name} must be one of {choices}"
        side = "least" if self.problem == TOO_LOW else "most"
        cause = f" with this {self.because}" if self.because else ""
        return f"{self.name} must be at {side} {self.bound}{cause}"


def key_of(name: str) -> int:
    for key, setting in enumerate(SETTINGS):
        if setting.name == name:
            return key
    raise SettingError(name, UNKNOWN)


def preset_values(chemistry: int) -> dict[str, int]:
    return {row[0]: int(row[1 + chemistry]) for row in PRESETS}


def check(values: dict[str, int], board: Board) -> None:
    """Raises SettingError unless the whole set can run on this board."""
    for setting in SETTINGS:
        _check_alone(setting, values[setting.name])
    _check_range("cells", values["cells"], *AFE_CELLS[board.afe])
    _check_range("ov_trip_mv", values["ov_trip_mv"], 0, MAX_OV_TRIP_MV[values["chemistry"]], "chemistry")
    for lower, higher, margin in ORDER:
        if values[lower] + margin > values[higher]:
            raise SettingError(lower, TOO_HIGH, values[higher] - margin, higher)
    _check_currents(values)


def initial_values(board: Board, preset: str, overrides: "dict[str, int | str]") -> dict[str, int]:
    """A whole, checked set: the preset, the overrides, and currents that suit capacity and shunt."""
    values = {setting.name: setting.default for setting in SETTINGS if setting.default is not None}
    values.update(preset_values(_number("chemistry", preset)))
    values["cells"] = board.cells
    values["shunt_uohm"] = board.shunt_uohm
    for name, value in overrides.items():
        values[name] = _number(name, value)
    _add_currents(values, board)
    check(values, board)
    return values


def _number(name: str, value: int | str) -> int:
    setting = SETTINGS[key_of(name)]
    if isinstance(value, str):
        if value not in setting.choices:
            raise SettingError(name, NOT_A_CHOICE)
        value = int(setting.choices.index(value))
    _check_alone(setting, value)
    return value


def _add_currents(values: dict[str, int], board: Board) -> None:
    """Fills in the currents that are missing; each follows those before it."""
    capacity_mah, shunt_uohm = values["capacity_mah"], values["shunt_uohm"]

    def fill(name: str, wanted_ma: int) -> int:
        setting = SETTINGS[key_of(name)]
        return values.setdefault(name, max(setting.low, min(wanted_ma, setting.high)))

    def within(wanted_ma: int, low_uv: int, high_uv: int) -> int:
        return max(_to_ma(low_uv, shunt_uohm), min(wanted_ma, _to_ma(high_uv, shunt_uohm)))

    fine, coarse = CURRENT_RANGES_UV
    wanted_ma = min(max(4550, 3 * capacity_mah), values.get("short_circuit_ma", 1 << 29) // 2)
    overcurrent_ma = fill("overcurrent_ma", within(wanted_ma, fine[0], coarse[1]))
    fill("short_circuit_ma", within(2 * overcurrent_ma, fine[2], coarse[3]))
    usual_ma = min(capacity_mah, board.buck.max_ma * 5 // 6) if board.buck else capacity_mah // 2
    charge_ma = fill("charge_ma", min(usual_ma, _to_ma(coarse[1], shunt_uohm) * 2 // 3))
    fill("termination_ma", min(capacity_mah // 25, charge_ma // 4))
    fill("precharge_ma", capacity_mah // 12)
    wanted_ma = max(4550, 3 * charge_ma // 2, min(capacity_mah, overcurrent_ma))
    fill("charge_overcurrent_ma", min(wanted_ma, _CC_RATED_UV * 1000 // shunt_uohm))
    fill("discharge_ma", min(3 * capacity_mah, overcurrent_ma * 4 // 5))
    fill("peak_ma", min(9 * capacity_mah // 2, overcurrent_ma * 19 // 20))


def _check_alone(setting: Setting, value: int) -> None:
    _check_range(setting.name, value, setting.low, setting.high)
    if setting.choices and isinstance(setting.choices[0], int) and value not in setting.choices:
        raise SettingError(setting.name, NOT_A_CHOICE)


def _check_range(name: str, value: int, low: int, high: int, because: str | None = None) -> None:
    if value < low:
        raise SettingError(name, TOO_LOW, low, because)
    if value > high:
        raise SettingError(name, TOO_HIGH, high, because)


def _check_currents(values: dict[str, int]) -> None:
    """The front end compares shunt voltages in steps, and a trip is only ever rounded down to one."""
    shunt_uohm = values["shunt_uohm"]
    fine, coarse = CURRENT_RANGES_UV
    for name, low_uv, high_uv in (
        ("overcurrent_ma", fine[0], coarse[1]),
        ("short_circuit_ma", fine[2], coarse[3]),
    ):
        # Up to 5 % over the top step is no further from a step than any other value can be.
        high_ma = _to_ma(high_uv * 21 // 20, shunt_uohm)
        _check_range(name, values[name], _to_ma(low_uv, shunt_uohm), high_ma, "shunt_uohm")
    rated_ma = _CC_RATED_UV * 1000 // shunt_uohm
    _check_range("charge_overcurrent_ma", values["charge_overcurrent_ma"], 0, rated_ma, "shunt_uohm")


def _to_ma(shunt_uv: int, shunt_uohm: int) -> int:
    """The least current that gives at least this voltage."""
    return (shunt_uv * 1000 + shunt_uohm - 1) // shunt_uohm


def encode(values: dict[str, int]) -> bytes:
    """Three bytes a setting, in the table's order."""
    return b"".join((values[setting.name] & 0xFFFFFF).to_bytes(3, "little") for setting in SETTINGS)


def decode(blob: bytes) -> dict[str, int]:
    """The stored values, unchecked. Settings added to the table since then get their defaults."""
    values = {setting.name: setting.default or 0 for setting in SETTINGS}
    for key in range(min(len(blob) // 3, len(SETTINGS))):
        unsigned = int.from_bytes(blob[3 * key : 3 * key + 3], "little")
        values[SETTINGS[key].name] = (unsigned ^ 0x800000) - 0x800000
    return values
