"""Why a description cannot work. Each check yields sentences that name the field to change."""

import re
from collections.abc import Callable, Collection, Iterator
from itertools import combinations

from ubms.description import AFE_CELLS, Board, Buck, Flyback
from ubms.storage import settings
from ubms.storage.layout import EEPROMS
from ubms_host.boards.buck_checks import BUCK_RANGES, FULL_CELL_MV, buck_problems
from ubms_host.boards.flyback_checks import FLYBACK_RANGES, flyback_problems
from ubms_host.boards.mcus import MCUS, Mcu
from ubms_host.boards.wiring import Use, uses

_NAME = r"[A-Za-z0-9][A-Za-z0-9._-]{0,23}"  # it shares one frame with the version
_SHUNT = settings.SETTINGS[settings.key_of("shunt_uohm")]
_CHIP_BLEED_MA = {"BQ76920": 50, "BQ76930": 5, "BQ76940": 5}

# The optional parts: the board's field, its class, the range of each number, and its own checks.
_PARTS: tuple[tuple[str, type, dict[str, tuple[int, int]], Callable[..., Iterator[str]]], ...] = (
    ("buck", Buck, BUCK_RANGES, buck_problems),
    ("flyback", Flyback, FLYBACK_RANGES, flyback_problems),
)


def problems(board: Board) -> list[str]:
    """Empty if the board can work. Each stage relies on those before it."""
    for stage in (_malformed_fields, _impossible_design):
        if found := list(stage(board)):
            return found
    return []


def cautions(board: Board) -> list[str]:
    """What works only with hardware that a description cannot show. For a board without problems."""
    found = [
        f"{use.field} is {use.pin.name}; {use.pin.caution}."
        for use in uses(board)
        if use.pin and use.pin.caution
    ]
    if board.bleed_ohm and (bleed_ma := FULL_CELL_MV // board.bleed_ohm) > _CHIP_BLEED_MA[board.afe]:
        found.append(
            f"bleed_ohm gives {bleed_ma} mA, and the {board.afe}'s own switches take "
            f"{_CHIP_BLEED_MA[board.afe]} mA: the board needs a bleed transistor for each cell."
        )
    return found


def _malformed_fields(board: Board) -> Iterator[str]:
    if not (isinstance(board.name, str) and re.fullmatch(_NAME, board.name)):
        yield f"name must be 1 to 24 letters, digits, dots or dashes, not {_shown(board.name)}."
    yield from _unless_one_of("port", board.port, MCUS)
    yield from _unless_one_of("afe", board.afe, AFE_CELLS)
    yield from _unless_one_of("eeprom", board.eeprom, [*EEPROMS, None])
    yield from _unless_one_of("eeprom_optional", board.eeprom_optional, (True, False))
    yield from _unless_within("cells", board.cells, 3, 15)
    yield from _unless_within("shunt_uohm", board.shunt_uohm, _SHUNT.low, _SHUNT.high)
    if board.bleed_ohm is not None:
        yield from _unless_within("bleed_ohm", board.bleed_ohm, 5, 10_000)
    for field, part_class, ranges, _ in _PARTS:
        part = getattr(board, field)
        if isinstance(part, part_class):
            for name, (low, high) in ranges.items():
                yield from _unless_within(f"{field}.{name}", getattr(part, name), low, high)
        elif part is not None:
            yield f"{field} must be {part_class.__name__}(...) or None, not {_shown(part)}."


def _impossible_design(board: Board) -> Iterator[str]:
    yield from _pin_problems(board, MCUS[board.port])
    fewest, most = AFE_CELLS[board.afe]
    if not fewest <= board.cells <= most:
        fitting = " or ".join(afe for afe, (low, high) in AFE_CELLS.items() if low <= board.cells <= high)
        yield f"a {board.afe} measures {fewest} to {most} cells; {board.cells} need a {fitting}."
        return
    if board.eeprom_optional and not board.eeprom:
        yield "eeprom_optional is set, but eeprom does not say which chip to look for."
    found: list[str] = []
    for field, _, _, part_problems in _PARTS:
        if part := getattr(board, field):
            found += part_problems(board, part)
    yield from found or _preset_problems(board)


def _preset_problems(board: Board) -> Iterator[str]:
    """The firmware builds a preset's settings at boot, so it could not even start."""
    for chemistry in settings.CHEMISTRIES:
        try:
            settings.initial_values(board, chemistry, {})
        except settings.SettingError as error:
            yield f"the {chemistry} preset does not fit it: {error}."
            return


def _pin_problems(board: Board, mcu: Mcu) -> Iterator[str]:
    bad_buses = []
    for bus, ids in mcu.bus_ids.items():
        for problem in _unless_one_of(f"{bus}_id", getattr(board, f"{bus}_id"), ids):
            bad_buses.append(bus)
            yield f"on the {mcu.name}, {problem} {mcu.bus_hints.get(bus, '')}".rstrip()
    used = list(uses(board))
    for use in used:
        needs = use.role.needs or ""
        function = "" if needs.startswith(tuple(bad_buses)) else needs.format(**vars(board))
        yield from _unsuitable_pin(board, mcu, use, function)
    for first, second in combinations(used, 2):
        yield from _clash(first, second)


def _unsuitable_pin(board: Board, mcu: Mcu, use: Use, function: str) -> Iterator[str]:
    pin = use.pin
    if pin is None:
        yield f"{use.field} is {_shown(use.pin_id)}, which is no free pin of the {mcu.name}: {mcu.pin_hint}."
    elif pin.taken_by:
        yield f"{use.field} is {pin.name}, which belongs to {pin.taken_by}."
    elif pin.high_at_reset and use.pin_id in board.gate_pins():
        yield f"{use.field} is {pin.name}, which is pulled high in every reset and would switch power on."
    elif function and function not in pin.functions:
        free = (other for other in mcu.pins.values() if not other.taken_by)
        able = dict.fromkeys(other.name for other in free if function in other.functions)
        what = function.upper().replace("_", " ")
        yield f"{use.field} is {pin.name}, which has no {what}. These have: {', '.join(able)}."


def _clash(first: Use, second: Use) -> Iterator[str]:
    if first.pin is None or second.pin is None:
        return
    share_unit = first.pin.pwm_unit is not None and first.pin.pwm_unit == second.pin.pwm_unit
    if first.pin is second.pin:
        yield f"{first.field} and {second.field} are both {first.pin.name}."
    elif _is_pwm(first) and _is_pwm(second) and first.part == second.part and not share_unit:
        yield f"{first.field} and {second.field} must rise together: put them on one PWM slice or timer."
    elif _is_pwm(first) and _is_pwm(second) and first.part != second.part and share_unit:
        yield (
            f"{first.field} ({first.pin.name}) and {second.field} ({second.pin.name}) share PWM "
            f"{first.pin.pwm_unit}, which has only one frequency."
        )


def _is_pwm(use: Use) -> bool:
    return (use.role.needs or "").startswith("pwm")


def _unless_one_of(field: str, value: object, choices: Collection[object]) -> Iterator[str]:
    if not any(type(value) is type(choice) and value == choice for choice in choices):
        yield f"{field} must be {' or '.join(map(repr, choices))}, not {_shown(value)}."


def _unless_within(field: str, value: object, low: int, high: int) -> Iterator[str]:
    if type(value) is not int or not low <= value <= high:
        yield f"{field} must be a whole number from {low} to {high}, not {_shown(value)}."


def _shown(value: object) -> str:
    return "a huge number" if isinstance(value, int) and value.bit_length() > 64 else repr(value)[:40]
