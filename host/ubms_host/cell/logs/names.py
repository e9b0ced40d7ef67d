"""What a column's name says: the quantity, how sure that is, and the unit."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

SCALES = {  # to seconds, amperes, volts, degrees and ampere-hours
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "min": 60.0, "h": 3600.0, "d": 86400.0},
    "current": {"A": 1.0, "mA": 1e-3, "uA": 1e-6},
    "voltage": {"V": 1.0, "mV": 1e-3, "uV": 1e-6},
    "temperature": {"C": 1.0, "K": 1.0, "F": 5 / 9},
    "ah": {"Ah": 1.0, "mAh": 1e-3, "uAh": 1e-6, "As": 1 / 3600},
}
ZERO_CELSIUS = {"C": 0.0, "K": 273.15, "F": 32.0}

_AMPS = "a|amps?|amperes?"
_AMP_HOURS = f"({_AMPS})(h|hrs?|hours?)"
_SPELLINGS = {  # of squashed units; "" is a remark in the unit's place that says nothing about scale
    "time": {
        "s": "s|secs?|seconds?|sek|sekunden|秒",
        "ms": "ms|msecs?|millis|milliseconds?",
        "us": "us|usecs?|micros|microseconds?",
        "min": "mins?|minutes?|minuten",
        "h": "h|hrs?|hours?|std|stunden",
        "d": "d|days?",
        "": ".*hhmmss.*|d*h+(m+|min)s+(ms|f+)?|mmss|utc|local|iso(8601)?|[ymd]{6,8}(hhmmss)?",
    },
    "current": {"A": _AMPS, "mA": f"(m|milli)({_AMPS})", "uA": f"(u|micro)({_AMPS})"},
    "voltage": {"V": "v|volts?|vdc", "mV": "(m|milli)(v|volts?)", "uV": "(u|micro)(v|volts?)"},
    "temperature": {
        "C": "(o|deg|degrees?|grad)?(c|celsius)",
        "K": "k|kelvin",
        "F": "(o|deg|degrees?)?(f|fahrenheit)",
    },
    "ah": {
        "Ah": _AMP_HOURS,
        "mAh": f"(m|milli){_AMP_HOURS}",
        "uAh": f"(u|micro){_AMP_HOURS}",
        "As": "as|c|coulombs?",
    },
}

_OF_CELL = "(cell|batt?|battery|terminal|measured|meas|actual|act)"
_TEMP = "(temperature?|temperatura|temp|温度)"
_CHARGE = "(capacity|cap|q|ah|容量)"
_NAMES = {  # squashed names, the surest first
    "test_time": (
        "(test|total|cumulative|cum|prog|program|elapsed|run|experiment)time|time(elapsed|total)|elapsed"
        "|totaltest(time)?|(test|programm|gesamt|lauf)zeit|总时间|测试时间|累计时间",
        "time|zeit|temps|tiempo|tempo|时间|時間|시간|время",
        "rel(ative)?time|duration|uptime|相对时间|t",
    ),
    "clock": (
        "(date(and)?time|timestamp|(dpt|real|abs|absolute|system|unix|epoch|utc|local)time|epoch|unix)(stamp)?"
        "|zeitstempel|绝对时间|系统时间",
        "date|datum|日期",
    ),
    "step_time": ("step(elapsed)?time|tstep|timeinstep|schritt(zeit|dauer)|工步时间",),
    "current": (
        f"{_OF_CELL}?(current|curr|cur|i){_OF_CELL}?|strom(starke)?|courant|intensite|corr(i)?ente"
        "|电流|電流|전류|ток",
    ),
    "voltage": (
        f"{_OF_CELL}?(voltage|volt|vol|u|v){_OF_CELL}?|ecell|eweece|spannung|tensione?|voltaje"
        "|电压|電[圧壓]|전압|напряжение",
        "ewe|e|potential",
        "pack(voltage)?|[uv]pack",
    ),
    "temperature": (
        rf"(cell|batt?|battery|surface|case|skin)+({_TEMP}|t)\d*|({_TEMP}|t)(cell|batt?|battery|surf|surface)\d*",
        f"{_TEMP}(measured)?|온도|температура",
        rf"(aux|log|ev)?{_TEMP}[a-z]?\d*|(aux)?t\d+|(thermocouple|ntc)\d*|t",
    ),
    "ambient": (rf"(chamber|ambient|amb|env|oven)({_TEMP}|t)?\d*|({_TEMP}|t)(chamber|ambient|amb|env)",),
    "net_ah": ("ah|ahaccu|accuah|qqo|qq0|net(capacity|charge|ah)|ahnet",),
    "charged_ah": (f"(charged?|chg|cha|充电){_CHARGE}|{_CHARGE}(charged?|chg|cha?)|charged|chgah",),
    "discharged_ah": (
        f"(discharged?|dchg|dis|dch|放电){_CHARGE}|{_CHARGE}(discharged?|dchg|dis|dch)|discharged",
    ),
    "any_ah": (f"{_CHARGE}|charge|ahstep|kapazitat|ladung",),
    "state": ("(step)?(state|status|mode|type|name)|md|command|direction|zustand|(工步)?(状态|类型)",),
    "step": ("step(index|number|no|id)?|ns|schritt|工步号",),
}
_QUANTITY_OF = {"test_time": "time", "clock": "time", "step_time": "time", "ambient": "temperature"} | {
    role: "ah" for role in _NAMES if role.endswith("_ah")
}
_BY_UNIT_ALONE = {  # the last resort: a fitting word or unit, and no sign that it is something else
    "test_time": "time",
    "current": "current",
    "voltage": "volt",
    "temperature": "temp(?!s)",
}
_SOMETHING_ELSE = re.compile(
    "set|limit|range|max|min|peak|target|control|ctrl|ref|nominal|end|start|delta|ocv|opencircuit|density|"
    "offset|error|adapter|supply|balance|cpu|mcu|board|fet|^d[a-z]d?t|^dt|sp$|step|cycle|pulse|rest|aux|amplitude"
)
LOOSE_RANK = 9
_BRACKETS = re.compile(r"(.*)[(\[{<]([^()\[\]]*)[)\]}>]\W*")
_LAST_WORD = re.compile(r"(.*?)(?:\sin)?[\s_/,:-]+((?:deg[\s_]?)?[^\s_/,:-]+)\s*")


@dataclass(frozen=True)
class Match:
    rank: int  # 0 is the surest
    unit: str | None
    stem: str


def squash(text: str) -> str:
    """Lower-case letters and digits alone, so that spelling, accents and mangled signs do not matter."""
    text = re.sub(r"[\ufffd?](?=[AV])", "u", text.replace("Â", "").replace("ï¿½", "\ufffd"))
    text = unicodedata.normalize("NFKD", text).casefold().replace("μ", "u")
    return unicodedata.normalize("NFC", "".join(char for char in text if char.isalnum()))


def unit_named(quantity: str, text: str) -> str | None:
    squashed = squash(text)
    spellings = _SPELLINGS.get(quantity, {})
    return next((unit for unit, pattern in spellings.items() if re.fullmatch(pattern, squashed)), None)


def split_unit(quantity: str, name: str) -> tuple[str, str | None]:
    """The squashed name without its unit, and that unit if it is one of this quantity."""
    name = unicodedata.normalize("NFKC", name).strip().removesuffix(" / 1")  # "/ 1" is for no unit
    for pattern in (_BRACKETS, _LAST_WORD):
        if (parts := pattern.fullmatch(name)) and (unit := unit_named(quantity, parts[2])) is not None:
            return squash(parts[1]), unit or None
    if unit := unit_named(quantity, name):
        return "", unit
    return squash(name), None


def has_foreign_unit(quantity: str, name: str) -> bool:
    """Whether the name gives a unit that is not known here, like "A/m²" or "10 mV"."""
    parts = _BRACKETS.fullmatch(unicodedata.normalize("NFKC", name))
    return bool(parts and squash(parts[2]) and unit_named(quantity, parts[2]) is None)


@lru_cache(maxsize=8192)
def match(role: str, name: str) -> Match | None:
    """How well a column's name fits a role: a key of _NAMES."""
    if len(name) > 80:
        return None
    quantity = _QUANTITY_OF.get(role, role)
    stem, unit = split_unit(quantity, name)
    for rank, pattern in enumerate(_NAMES[role]):
        if re.fullmatch(pattern, stem):
            return Match(rank, unit, stem)
        if re.fullmatch(pattern, squash(name)):  # the unit is part of the name: "Ah-Charge", "Charge Ah"
            return Match(rank, unit, stem)
        glued = re.match(f"(?:{pattern})(?=(.{{1,7}})$)", stem) if unit is None and len(stem) > 4 else None
        if glued and (glued_unit := unit_named(quantity, stem[glued.end() :])):  # "CurrentmA"
            return Match(rank, glued_unit, glued[0])
    if unit and role == f"{stem}_time":  # "Test (Sec)", "Step (Sec)"
        return Match(0, unit, stem)
    if not stem and unit and role in ("test_time", "current", "voltage", "temperature", "any_ah"):
        return Match(3 if len(squash(name)) > 1 else LOOSE_RANK, unit, stem)  # "Amps", "Seconds"
    if role in _BY_UNIT_ALONE and not _SOMETHING_ELSE.search(stem) and not has_foreign_unit(quantity, name):
        has_word = re.search(_BY_UNIT_ALONE[role], stem) is not None
        if has_word if role == "temperature" else unit and (has_word or role != "test_time"):
            return Match(LOOSE_RANK - has_word, unit, stem)
    return None


def cell_number(name: str) -> int | None:
    """3 for "cell3_mv", "V cell 3" and the like."""
    stem, unit = split_unit("voltage", name)
    found = re.fullmatch(r"(voltage|v|u)?cell(voltage|volt)?(\d{1,3})(voltage|volt)?", stem)
    return int(found[3]) if found and (unit or found[1] or found[2] or found[4]) else None


CHARGING, DISCHARGING, RESTING, UNKNOWN = 1, -1, 0, 2
_STATES = (
    (DISCHARGING, "d|dis|dsg|.*(disch|dchg|dch|dchrg|entlad|decharge|放电).*"),
    (CHARGING, "c|cha|.*(charg|chg|chrg|laden|充电).*"),
    (RESTING, "r|rest|pau|pause|idle|ocv|wait|搁置|静置"),
)


@lru_cache(maxsize=256)
def direction_of(state: str) -> int:
    """What an entry of a state column, like "D" or "CC Chg", says about the current."""
    squashed = squash(state[:80])
    return next((direction for direction, pattern in _STATES if re.fullmatch(pattern, squashed)), UNKNOWN)
