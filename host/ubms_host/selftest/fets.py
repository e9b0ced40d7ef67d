"""The two FETs and the shunt. Only a current shows whether a FET conducts, so much here needs a load."""

from collections.abc import Iterator

from ubms.drivers.bq_levels import CC_STEP_NV
from ubms_host.selftest.bench import PASS_S, Bench, Path
from ubms_host.selftest.findings import Finding, failed, passed, skipped

_ZERO_COUNTS = 12  # four times the coulomb counter's worst offset
_MIN_ZERO_MA = 15
_LEAK_MA = 100  # a steady current under this is more likely an offset than a FET
_LOAD_TOLERANCE = 0.2
_GATE_S = 2.0

SHUNT_WIRES = "Check the wires from the shunt's two ends to SRP and SRN"
SHUNT_REVERSED = "Swap the shunt's sense wires: SRP goes to its end at the cells."


def zero_band_ma(bench: Bench) -> int:
    return max(_MIN_ZERO_MA, _ZERO_COUNTS * CC_STEP_NV // bench.number("shunt_uohm"))


def check_fets(bench: Bench) -> Iterator[Finding]:
    bench.refresh()
    if fault := bench.explain("fet_failed"):
        yield _conducts_while_off(bench.sample("current", "current_ma"), fault.text)
    elif hindrance := bench.hindrance("Switching"):
        yield hindrance
    else:
        yield from _switch_each(bench)


def _switch_each(bench: Bench) -> list[Finding]:
    """A list, not a generator: the switches must be back before the caller sees anything."""
    with bench.switching() as switch:
        switch("charge", False)
        switch("discharge", False)
        if stuck := _gate_problem(bench, "charge", False) or _gate_problem(bench, "discharge", False):
            return [stuck]
        zero_ma = bench.sample("current", "current_ma")
        if abs(zero_ma) > zero_band_ma(bench):
            text = f"With both FETs off the current reads {zero_ma} mA."
            if abs(zero_ma) < _LEAK_MA:
                return [failed("current_offset", text, f"{SHUNT_WIRES}, and their filter.")]
            bench.explained_faults.add("fet_failed")
            return [_conducts_while_off(zero_ma, text)]
        findings = [passed("both_off", f"Both switch off, and the current then reads {zero_ma} mA.")]

        if not (hindrance := _cannot_close(bench, "discharge")):
            switch("discharge", True)
            hindrance = _gate_problem(bench, "discharge", True)
        findings.append(hindrance or _judge_load(bench, bench.sample("current", "current_ma") - zero_ma))
        if findings[-1].result == "fail":
            return findings

        if not (hindrance := _cannot_close(bench, "charge")):
            switch("charge", True)
            hindrance = _gate_problem(bench, "charge", True)
        findings.append(hindrance or _judge_outside_charger(bench, zero_ma))
        return findings


def _cannot_close(bench: Bench, path: Path) -> Finding | None:
    what = f"The {path} FET"
    if not bench.user_allows(path):
        return skipped("switched_off", f"{what}: its switch is off.", f"Run `ubms switch {path} on`.")
    hindrance = bench.hindrance(what, path)
    return (path == "discharge" and _tripped(bench)) or hindrance


def _tripped(bench: Bench) -> Finding | None:
    trip = bench.explain("short_circuit") or bench.explain("overcurrent")
    if not trip:
        return None
    return failed(
        "terminals_shorted",
        f"The discharge FET trips when it closes. {trip.text}",
        "Look for a short at the pack's terminals or too heavy a load, and check `shunt_uohm`.",
    )


def _gate_problem(bench: Bench, path: Path, on: bool) -> Finding | None:
    if bench.wait_until(lambda status: getattr(status, f"{path}_fet") is on, _GATE_S):
        return None
    if on and (trip := _tripped(bench)):
        return trip
    return failed(
        "gate_does_not_follow",
        f"The front end does not turn the {path} FET {'on' if on else 'off'} when told to.",
        "Check the front end's supply and that ALERT is low; `ubms history events` may show a passing fault.",
    )


def _conducts_while_off(current_ma: int, text: str) -> Finding:
    which = "a" if abs(current_ma) < _LEAK_MA else "the charge" if current_ma > 0 else "the discharge"
    return failed(
        "fet_conducts",
        text,
        f"Disconnect load and charger, and test {which} FET for a short, or for a ground wire around it. "
        "If the reading stays, a wire to SRP or SRN is open or they are swapped.",
    )


def _judge_load(bench: Bench, current_ma: int) -> Finding:
    """With only the discharge FET on, nothing can charge the cells."""
    known_ma, drawn_ma = bench.options.load_ma, -current_ma
    if current_ma > zero_band_ma(bench):
        bench.explained_faults.add("fet_failed")
        return failed("shunt_reversed", f"A load reads as a charge of {current_ma} mA.", SHUNT_REVERSED)
    bench.load_ma = drawn_ma if drawn_ma > zero_band_ma(bench) else 0
    if not bench.load_ma:
        if known_ma:
            return failed(
                "no_load_current",
                f"The discharge FET is on, but the load of {known_ma} mA does not show.",
                "If the load has no power, check the discharge FET and its gate wire from DSG. "
                "If it has, check the shunt's wires to SRP and SRN, and for a ground wire around it.",
            )
        needs = "Connect a load of 100 mA or more, and give its current with --load-ma."
        return skipped("needs_load", "The discharge FET and the shunt: no load draws current.", needs)
    if known_ma and abs(drawn_ma - known_ma) > _LOAD_TOLERANCE * known_ma + zero_band_ma(bench):
        likely_uohm = round(bench.number("shunt_uohm") * drawn_ma / known_ma, -2)
        return failed(
            "shunt_value",
            f"The load of {known_ma} mA reads as {drawn_ma} mA, so every current limit is as far out.",
            f"The shunt seems to be {likely_uohm / 1000:g} mΩ. Set `shunt_uohm` to its marking.",
        )
    return passed("discharge_fet_works", f"The discharge FET cuts and passes a load of {drawn_ma} mA.")


def _judge_outside_charger(bench: Bench, zero_ma: int) -> Finding:
    """The board's own charger stops with the FET's switch, so only another one can show the FET cutting."""
    if bench.parts.buck and bench.status.charger != "off":
        return passed("charge_fet_follows", "The charge FET switches on; the charger step tries it.")
    bench.pause(PASS_S)
    current_ma = bench.sample("current", "current_ma") - zero_ma
    if current_ma > zero_band_ma(bench):
        return passed("charge_fet_works", f"The charge FET cuts and passes a charge of {current_ma} mA.")
    if current_ma < -zero_band_ma(bench) and bench.load_ma == 0:
        return failed("shunt_reversed", f"A charge reads as a load of {-current_ma} mA.", SHUNT_REVERSED)
    needs = "Connect the adapter." if bench.parts.buck else "Connect a charger to the pack's terminals."
    return skipped("needs_charger", "The charge FET: nothing is charging.", needs)
