"""`ubms selftest`: checks a board's wiring."""

import click

from ubms_host.battery import Battery
from ubms_host.cli.common import Number, json_option, like_ctrl_c, port_option, print_json
from ubms_host.errors import UbmsError
from ubms_host.selftest import STEPS, Options, Report, StepResult, run

_COLOURS = {"pass": "green", "skip": None, "warn": "yellow", "fail": "red"}
_STEP_WIDTH = 12


@click.command()
@port_option
@click.option("--load-ma", type=click.IntRange(20, 200_000), help="The current of a load that you connected.")
@click.option("--adapter-v", type=Number(5, 130), help="The voltage of the connected adapter.")
@click.option("--passive", is_flag=True, help="Only read: for a pack in service.")
@click.option(
    "--only",
    type=click.Choice([step.name for step in STEPS]),
    multiple=True,
    help="Run this step; repeatable.",
)
@json_option
def selftest(
    port: str,
    load_ma: int | None,
    adapter_v: float | None,
    passive: bool,
    only: tuple[str, ...],
    as_json: bool,
) -> None:
    """Check a board step by step, and name the wire or part to look at.

    It opens both FETs for a few seconds, which interrupts the load. Switches and settings are put back.
    """
    options = Options(passive, load_ma, round(1000 * adapter_v) if adapter_v else None, only)
    # So that the switches are put back when the program is killed or its terminal closes.
    with like_ctrl_c("SIGTERM", "SIGHUP"), Battery(port) as battery:
        if as_json:
            report = run(battery, options)
            print_json(report.to_dict())
        else:
            click.echo(f"Testing {battery.identity.board}, firmware {battery.identity.version}\n")
            report = run(battery, options, _show_step)
    if not report.passed:
        steps = ", ".join(step.step for step in report.steps if step.result == "fail")
        raise UbmsError(f"The self-test failed: {steps}.")
    if not as_json:
        click.echo(f"\n{_summary(report)}")


def _show_step(step: StepResult) -> None:
    for place, finding in enumerate(step.findings):
        mark = click.style(finding.result.upper(), fg=_COLOURS[finding.result])
        click.echo(f"{'' if place else step.step:<{_STEP_WIDTH}}{mark}  {finding.text}")
        if finding.look_at:
            click.echo(f"{'':<{_STEP_WIDTH + 6}}{finding.look_at}")


def _summary(report: Report) -> str:
    passes, warnings, skips = (len(report.findings(result)) for result in ("pass", "warn", "skip"))
    return f"No defect found: {passes} passed, {warnings} to look into, {skips} skipped."


COMMANDS = [selftest]
