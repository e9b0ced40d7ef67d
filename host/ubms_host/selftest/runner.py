"""The order of the steps, and what each one relies on."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from ubms_host.battery import Battery
from ubms_host.link.payloads import Refused
from ubms_host.selftest import charger, chips, fets, flyback, sensors
from ubms_host.selftest.bench import Bench, Options, ReadingLost
from ubms_host.selftest.findings import Finding, Report, StepResult, doubtful, failed, passed, skipped

_START_S = 6  # the first readings, and the delays of the faults that they may raise


@dataclass(frozen=True)
class Step:
    name: str
    check: Callable[[Bench], Iterator[Finding]]
    relies_on: tuple[str, ...] = ()  # if one of these failed, this step would only repeat it, or be unsafe


def _other_faults(bench: Bench) -> Iterator[Finding]:
    faults = bench.refresh().fault_details
    for fault in faults:
        if fault.name not in bench.explained_faults:
            yield doubtful("fault", fault.text, fault.remedy)
    if not faults:
        yield passed("no_faults", "No fault is active.")
    elif all(fault.name in bench.explained_faults for fault in faults):
        yield skipped("see_above", f"Active, as found above: {', '.join(fault.name for fault in faults)}.")


STEPS = (
    Step("front-end", chips.check_front_end),
    Step("taps", sensors.check_taps, ("front-end",)),
    Step("thermistor", sensors.check_thermistors, ("front-end",)),
    Step("eeprom", chips.check_eeprom),
    Step("fets", fets.check_fets, ("front-end", "taps")),
    Step("charger", charger.check_charger, ("front-end", "taps", "fets")),
    Step("flyback", flyback.check_flyback, ("front-end", "taps")),
    Step("protection", _other_faults),
)


def run(
    battery: Battery, options: Options | None = None, on_step: Callable[[StepResult], None] = lambda _: None
) -> Report:
    """Runs the steps. Switches and settings end as they began, whatever is raised on the way."""
    bench = Bench(battery, options or Options())
    bench.wait_until(lambda status: status.uptime_s >= _START_S, _START_S + 1)
    results = []
    for step in STEPS:
        if bench.options.only and step.name not in bench.options.only:
            continue
        result = StepResult(step.name, _findings(bench, step))
        if result.result == "fail":
            bench.failed_steps.append(step.name)
        results.append(result)
        on_step(result)
    return Report(battery.identity.board, battery.identity.version, results)


def _findings(bench: Bench, step: Step) -> list[Finding]:
    if broken := [name for name in step.relies_on if name in bench.failed_steps]:
        return [skipped("relies_on_failed_step", f"Not checked until the {broken[0]} step passes.")]
    findings = []
    try:
        for finding in step.check(bench):
            findings.append(finding)  # one by one: those before an exception still count
    except ReadingLost:
        look_at = "Look for a loose wire at the front end: its supply, SDA and SCL."
        findings.append(failed("readings_lost", "The readings stopped during this step.", look_at))
    except Refused as refusal:
        findings.append(skipped("refused", str(refusal), "Run the test again."))
    return findings
