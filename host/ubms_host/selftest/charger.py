"""The buck charger: its amplifier at rest, the adapter's divider, and a few seconds of charging."""

from collections.abc import Iterator
from dataclasses import replace

from ubms.control.faults import BUCK_PROBLEMS
from ubms_host.fault_text import FaultDetail
from ubms_host.selftest.bench import Bench
from ubms_host.selftest.fets import SHUNT_REVERSED, SHUNT_WIRES
from ubms_host.selftest.findings import Finding, doubtful, failed, passed, skipped

_ZERO_MA = 80
_ADAPTER_TOLERANCE = 0.08  # two resistors and the ADC's reference
_ADAPTER_EXCESS = 1.6  # times `adapter_min_mv`
_RAMP_S = 7.0
_ENOUGH_MA = 150  # to compare two sensors by
_AGREEMENT = 0.15

_AMPLIFIER = "Check the current-sense amplifier: its supply, its reference and the wire to the MCU's ADC."
_DIVIDER = "the adapter's divider and its wire to the MCU's ADC"
LOOP_STOPPED = "This is the firmware's fault, not the wiring's: read the error on the USB console."
_FAULT_PARTS = {
    "loop_stopped": LOOP_STOPPED,
    "no_current": "Follow the gate signal through the driver (has it 12 V?) to the buck's switch. Then check "
    "the inductor, the output diode and the charge FET.",
    "uncontrolled_current": "Unplug the adapter. Test the buck's switch for a short, and its pull-down.",
    "sense_amplifier": _AMPLIFIER,
}


def check_charger(bench: Bench) -> Iterator[Finding]:
    if not bench.parts.buck:
        yield skipped("not_fitted", "This board has none.")
        return
    bench.refresh()
    fault = bench.explain("charger_fault")
    if at_rest := _amplifier_at_rest(bench):
        yield at_rest
        if at_rest.result == "fail":
            return
    yield (adapter := _judge_adapter(bench))
    if adapter.result == "fail" or (adapter.result == "skip" and not fault):
        return
    outcome = _fault_finding(fault) if fault else _why_not_charge(bench) or _charge_briefly(bench)
    # If the adapter reads high, the buck gets too little duty.
    if adapter.result == "warn" and outcome.code == "buck_no_current":
        outcome = replace(adapter, result="fail", code="adapter_divider", text=outcome.text)
    yield outcome


def _amplifier_at_rest(bench: Bench) -> Finding | None:
    """None if the buck is running and may not be stopped."""
    running = bench.status.charger not in ("off", "done", "paused")
    if running and bench.options.passive:
        return None
    with bench.switching() as switch:
        if running:
            switch("charge", False)
        buck_ma = bench.sample("diagnostics", "buck_ma")
    text = f"Its amplifier reads {buck_ma} mA with the buck off."
    if abs(buck_ma) <= _ZERO_MA:
        return passed("amplifier_zero", text)
    feeding = buck_ma > 0 and bench.status.adapter_mv
    or_switch = " If it reads 0 without the adapter, the buck's switch is shorted." if feeding else ""
    return failed("amplifier", text, _AMPLIFIER + or_switch)


def converter_problem(fault: FaultDetail) -> str:
    """Of a fault of the buck or the flyback."""
    return BUCK_PROBLEMS[min(int(fault.value or 1), len(BUCK_PROBLEMS) - 1)]


def _fault_finding(fault: FaultDetail) -> Finding:
    problem = converter_problem(fault)
    return failed(f"buck_{problem}", fault.text, _FAULT_PARTS.get(problem, fault.remedy))


def _judge_adapter(bench: Bench) -> Finding:
    seen_mv, known_mv = bench.sample("adapter", "adapter_mv"), bench.options.adapter_mv
    least_mv = bench.number("adapter_min_mv")
    text = f"The adapter reads {seen_mv / 1000:.1f} V"
    if known_mv and abs(seen_mv - known_mv) > _ADAPTER_TOLERANCE * known_mv:
        look_at = f"Check the {'lower' if seen_mv > known_mv else 'upper'} resistor of {_DIVIDER}."
        return failed("adapter_divider", f"{text}, not {known_mv / 1000:g} V.", look_at)
    if not known_mv and seen_mv > _ADAPTER_EXCESS * least_mv:
        return doubtful(
            "adapter_high", f"{text}.", f"If it gives less, check the lower resistor of {_DIVIDER}."
        )
    if seen_mv <= least_mv:
        needs = f"Connect an adapter of over {least_mv / 1000:g} V. If one is connected, check {_DIVIDER}."
        return skipped("needs_adapter", f"Charging: needs an adapter. {text}.", needs)
    return passed("adapter_reads", f"{text}.")


def _why_not_charge(bench: Bench) -> Finding | None:
    if not bench.user_allows("charge"):
        return skipped("switched_off", "Charging: its switch is off.", "Run `ubms switch charge on`.")
    return bench.hindrance("Charging", "charge", only_reads=True)


def _charge_briefly(bench: Bench) -> Finding:
    """The board charges by itself. Its amplifier and the shunt measure the same current, and must agree."""
    bench.wait_until(lambda status: "charger_fault" in status.faults or status.charger == "done", _RAMP_S)
    if fault := bench.explain("charger_fault"):
        return _fault_finding(fault)
    pairs = [
        (bench.sample("diagnostics", "buck_ma"), bench.sample("current", "current_ma")) for _ in range(2)
    ]
    # The better of two, since the charger pauses once in a charge to measure the cells' resistance.
    buck_ma, shunt_ma = min(pairs, key=lambda pair: (pair[0] < _ENOUGH_MA, abs(pair[0] - pair[1])))
    shunt_ma += bench.load_ma or 0
    if buck_ma < _ENOUGH_MA and abs(shunt_ma) < _ENOUGH_MA:
        text = f"Charging: the cells take only {buck_ma} mA (charger: {bench.refresh().charger})."
        return skipped("needs_room", text, "Test again with cells that are neither full nor flat.")
    text = f"The buck's amplifier reads {buck_ma} mA, and cells and load take {shunt_ma} mA."
    if abs(shunt_ma - buck_ma) <= _AGREEMENT * buck_ma + _ZERO_MA / 2:
        return passed("charges", f"It charges. {text}")
    if bench.load_ma is None:
        return skipped("load_unknown", f"{text} A load would explain that.", "Let the fets step run too.")
    if shunt_ma < -_ZERO_MA:
        return failed("shunt_reversed", text, f"Unplug the adapter. {SHUNT_REVERSED}")
    if shunt_ma < buck_ma / 20:
        return failed("shunt_silent", text, f"Unplug the adapter. {SHUNT_WIRES}.")
    look_at = (
        "Check `shunt_uohm` against the shunt's marking, then the amplifier's gain against the description."
    )
    return failed("currents_disagree", text, look_at)
