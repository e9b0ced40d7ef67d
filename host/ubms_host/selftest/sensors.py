"""The cell taps and the thermistors."""

from collections.abc import Iterator

from ubms.drivers.bq_levels import cell_inputs, thermistor_dc
from ubms_host.selftest.bench import Bench, ReadingLost
from ubms_host.selftest.findings import Finding, doubtful, failed, passed

_NO_CELL_MV = 500  # the front end's own idea of an unused input
_ANY_CELL_MAX_MV = 4700
_UNEVEN_MV = 300
_BLEED_SETTLE_S = 1.0
_COLLAPSE_MV = 400  # a sound wire gives a few mV, as the chip pauses the bleeding to measure
_BLEED_ENDS_S = 4.0

_SHORTED_OHM = 360
_OPEN_OHM = 320_000  # about −50 °C, and where the message's field ends
_INDOORS_C = (0, 50)


def check_taps(bench: Bench) -> Iterator[Finding]:
    bench.refresh()
    cells_mv = _raw_cells_mv(bench)
    if wrong := list(_passive_findings(bench, cells_mv)):
        yield from wrong
        return
    listed = ", ".join(map(str, cells_mv))
    if (spread_mv := max(cells_mv) - min(cells_mv)) > _UNEVEN_MV:
        odd = max(cells_mv, key=lambda cell_mv: abs(cell_mv * len(cells_mv) - sum(cells_mv)))
        cell, count = cells_mv.index(odd) + 1, len(cells_mv)
        yield doubtful(
            "uneven_cells",
            f"The cells read {listed} mV, {spread_mv} mV apart.",
            f"Measure cell {cell} with a meter. If that disagrees, check {_wires(bench, cell, count)}.",
        )
    else:
        yield passed("cells_read", f"{len(cells_mv)} cells read {listed} mV.")
    yield from _bleed_each(bench)


def _raw_cells_mv(bench: Bench) -> list[int]:
    raw = bench.battery.inputs().raw_cells_mv
    cells_mv = [cell_mv for cell_mv in raw if cell_mv is not None]
    if len(cells_mv) < len(raw):
        raise ReadingLost("cells")
    return cells_mv


def _wire(bench: Bench, tap: int, cells: int) -> str:
    """The sense wire above cell `tap`; 0 is the one below cell 1."""
    if tap == 0:
        return "the sense wire from cell 1's negative end to VC0"
    pin = cell_inputs(bench.parts.afe_groups, cells)[tap - 1] + 1
    place = f"cell {tap}'s positive end" if tap == cells else f"between cells {tap} and {tap + 1}"
    return f"the sense wire from {place} to VC{pin}"


def _wires(bench: Bench, cell: int, cells: int) -> str:
    return f"{_wire(bench, cell - 1, cells)} and {_wire(bench, cell, cells)}"


def _passive_findings(bench: Bench, cells_mv: list[int]) -> Iterator[Finding]:
    count = len(cells_mv)
    if (fault := bench.explain("open_tap")) and fault.cell:
        below_mv, above_mv = cells_mv[fault.cell - 1 : fault.cell + 1]
        yield failed(
            "open_tap",
            f"Cells {fault.cell} and {fault.cell + 1} read {below_mv} and {above_mv} mV: a wire is loose.",
            f"Check {_wire(bench, fault.cell, count)}, and its resistor.",
        )
        return
    for cell, cell_mv in enumerate(cells_mv, 1):
        wires = _wires(bench, cell, count)
        if cell_mv < _NO_CELL_MV:
            bench.explained_faults |= {"dead_cell", "undervoltage"}
            yield failed(
                "no_cell",
                f"Cell {cell} reads {cell_mv} mV.",
                f"Check that the `cells` setting ({count}) matches the pack. If so, check {wires}: "
                "broken, swapped or shorted.",
            )
        elif cell_mv > _ANY_CELL_MAX_MV:
            yield failed(
                "two_cells",
                f"Cell {cell} reads {cell_mv} mV, more than any one cell.",
                f"Disconnect the pack, and check the order of {wires}.",
            )


def _bleed_each(bench: Bench) -> Iterator[Finding]:
    """A loose input keeps a plausible voltage on its filter capacitor, until bleeding empties that."""
    if not bench.parts.bleed:
        return
    if hindrance := bench.hindrance("Bleeding each cell", "balance"):
        yield hindrance
        return
    count = bench.number("cells")
    for cell in range(1, count + 1):
        before_mv = _raw_cells_mv(bench)
        bench.battery.bleed_test(cell)
        bench.pause(_BLEED_SETTLE_S)
        moved_mv = [now - before for now, before in zip(_raw_cells_mv(bench), before_mv, strict=True)]
        # A load that comes on moves every cell alike.
        fall_mv = sorted(moved_mv)[count // 2] - moved_mv[cell - 1]
        if fall_mv > _COLLAPSE_MV:
            bench.explained_faults |= {"dead_cell", "undervoltage", "overvoltage"}
            yield failed(
                "loose_tap",
                f"Cell {cell}'s reading falls by {fall_mv} mV when it bleeds.",
                f"Check {_wire(bench, _loose_tap(cell, moved_mv), count)}, and its resistor.",
            )
            return
    yield passed("taps_hold", "Every reading holds while its cell bleeds.")
    bench.wait_until(lambda status: count not in status.balancing_cells, _BLEED_ENDS_S)


def _loose_tap(cell: int, moved_mv: list[int]) -> int:
    """The neighbour across the loose wire gains what the cell loses. An end wire has no neighbour."""
    if cell < len(moved_mv) and moved_mv[cell] > _COLLAPSE_MV / 2:
        return cell
    if cell == 1 or moved_mv[cell - 2] > _COLLAPSE_MV / 2:
        return cell - 1
    return cell


def check_thermistors(bench: Bench) -> Iterator[Finding]:
    bench.explained_faults.add("thermistor")
    for number, ohm in enumerate(bench.battery.inputs().thermistors_ohm[: bench.parts.afe_groups], 1):
        if ohm is None:
            raise ReadingLost("thermistor")
        yield _judge_thermistor(f"TS{number}", ohm)


def _judge_thermistor(pin: str, ohm: int) -> Finding:
    if ohm <= _SHORTED_OHM:
        look_at = f"Look for a short between {pin} and its ground, or in the thermistor's leads."
        return failed("thermistor_short", f"{pin} reads {ohm} Ω.", look_at)
    if ohm >= _OPEN_OHM:
        look_at = f"Check that a 10 kΩ thermistor is on {pin}, and both of its wires."
        return failed("thermistor_open", f"{pin} is open.", look_at)
    temperature_c = thermistor_dc(ohm) / 10
    text = f"{pin} reads {ohm / 1000:.1f} kΩ, which is {temperature_c:.1f} °C."
    if _INDOORS_C[0] <= temperature_c <= _INDOORS_C[1]:
        return passed("thermistor_reads", text)
    side = "cold" if temperature_c < 0 else "hot"
    look_at = f"If the cells are not that {side}, the part on {pin} is no 10 kΩ 103AT."
    return doubtful("thermistor_value", text, look_at)
