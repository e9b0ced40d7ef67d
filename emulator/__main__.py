"""`python -m emulator --uf2 FILE [NAME…]` runs the checks and prints their figures."""

import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import click

from bench import Figure, show
from emulator.checks import arithmetic, budgets, operation, passes, viper
from emulator.chip import EmulatorError, WrongImage
from sim.errors import Violation
from ubms_host.errors import UbmsError

Check = Callable[[Path], Iterator[Figure]]

CHECKS: dict[str, Check] = {
    "install": operation.install,
    "update": operation.update,
    "sleep": operation.sleep,
    "arithmetic": arithmetic.compare,
    "viper": viper.against_bytecode,
    "budgets": budgets.budgets,
    "pass": passes.four_cells,
    "pass15": passes.fifteen_cells,
}
ON_REQUEST: dict[str, Check] = {"profile": passes.profile}


def run_check(name: str, check: Check, uf2: Path) -> bool:
    """What was measured before a failure is still shown."""
    figures: list[Figure] = []
    try:
        for figure in check(uf2):
            figures.append(figure)
            click.echo(f"{name}: {figure.what}: {figure.value:.4g} {figure.unit}", err=True)
    except (EmulatorError, UbmsError, Violation) as error:
        show(name, figures)
        print(f"\nFAILED: {error}", flush=True)
        return False
    return show(name, figures)


@click.command()
@click.option("--uf2", required=True, type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.argument("names", nargs=-1, type=click.Choice([*CHECKS, *ON_REQUEST]))
def main(uf2: Path, names: tuple[str, ...]) -> None:
    """Run the firmware on an emulated Pico. UF2 is the Pico's MicroPython, from micropython.org."""
    known = CHECKS | ON_REQUEST
    try:
        missed = [name for name in names or CHECKS if not run_check(name, known[name], uf2)]
    except WrongImage as error:
        raise click.ClickException(str(error)) from error
    if missed:
        sys.exit(f"\nMissed or failed: {', '.join(missed)}")


if __name__ == "__main__":
    main()
