"""The flyback: each cell's switches, both directions, and its current-sense amplifier."""

from collections.abc import Iterator

from ubms_host.fault_text import FaultDetail
from ubms_host.selftest.bench import PASS_S, Bench
from ubms_host.selftest.charger import LOOP_STOPPED, converter_problem
from ubms_host.selftest.findings import Finding, failed, passed, skipped

_DRAIN, _FILL = -1, 1
_POLLS = 14  # of a pass each: the switches close, the readings settle, and the burst runs

_FAULT_PARTS = {
    "loop_stopped": LOOP_STOPPED,
    "no_current": "Check the fuses and switches of {taps}, the bridge, and the gate logic and drivers.",
    "uncontrolled_current": "Pull the flyback's fuses. Test its FETs for a short, and the amplifier's sign.",
    "sense_amplifier": "Check its current-sense amplifier: supply, reference and the wire to the MCU's ADC.",
}


def check_flyback(bench: Bench) -> Iterator[Finding]:
    if not bench.battery.read("flyback")["fitted"]:
        yield skipped("not_fitted", "This board has none.")
        return
    bench.refresh()
    if fault := bench.explain("balancer_fault"):
        yield _fault_finding(fault, "the taps")
    elif hindrance := bench.hindrance("Serving each cell", "balance"):
        yield hindrance
    elif bench.settings["balancing"] not in ("voltage", "predictive"):
        yield skipped("switched_off", "It is not in use.", "Run `ubms config set balancing=predictive`.")
    else:
        yield _serve_each_cell(bench)


def _serve_each_cell(bench: Bench) -> Finding:
    """Every cell is drained. The other direction differs only in the gate logic, so one cell shows that."""
    for cell, direction in [*((cell, _DRAIN) for cell in range(1, bench.number("cells") + 1)), (1, _FILL)]:
        answering_cell = _serve(bench, cell, direction)
        if answering_cell == cell:
            continue
        if answering_cell:
            text = f"With cell {cell} selected, the current shows in cell {answering_cell}."
            look_at = (
                "Check the order of the address lines, and of the wires from the decoder to the switches."
            )
            return failed("flyback_wrong_cell", text, look_at)
        if fault := bench.explain("balancer_fault"):
            return _fault_finding(fault, f"the two taps of cell {cell}")
        text = f"Serving cell {cell}: it would take a cell past a limit of voltage, current or temperature."
        return skipped("needs_room", text, "Test again with warm cells that are neither full nor flat.")
    return passed("flyback_serves", "It reaches every cell, and works in both directions.")


def _serve(bench: Bench, cell: int, direction: int) -> int:
    """The cell whose reading followed the current; 0 if none flowed."""
    bench.battery.flyback_test(cell, fill=direction == _FILL)
    for _ in range(_POLLS):
        bench.pause(PASS_S)
        now = bench.battery.read("flyback")
        if (now["cell"], now["direction"]) == (cell, direction) and now["answering_cell"]:
            return int(now["answering_cell"])
    bench.refresh()
    return 0


def _fault_finding(fault: FaultDetail, taps: str) -> Finding:
    problem = converter_problem(fault)
    code = "flyback_" + problem.removeprefix("sense_")
    return failed(code, fault.text, _FAULT_PARTS[problem].format(taps=taps))
