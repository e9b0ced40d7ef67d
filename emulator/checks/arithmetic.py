"""The same arithmetic with 32-bit integers and single floats, and on the desktop."""

import json
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bench import Figure
from emulator.checks.setups import ON_BOARD_DIR, require, rig_at_repl
from ubms_host.paths import BOARDS_DIR, FIRMWARE_DIR
from ubms_host.sim.process import find_runtime

# Floats may round either way at the last digit shown. Everything else must be the same.
_TOLERANCES = {"thermistor": (1, "× 0.1 °C"), "gauge": (1, "‰")}
_START = "import arithmetic; arithmetic.run()"

Results = dict[str, dict[str, list[Any]]]


def compare(uf2: Path) -> Iterator[Figure]:
    desktop = desktop_results()
    _, repl = rig_at_repl(uf2, {}, "arithmetic")
    board = _parse(repl.run(_START))
    for group, cases in desktop.items():
        require(board.get(group, {}).keys() == cases.keys(), f"the board ran other cases of {group}")
        pairs = [pair for case in cases for pair in zip(cases[case], board[group][case], strict=True)]
        if group in _TOLERANCES:
            tolerance, unit = _TOLERANCES[group]
            largest = max(abs(ours - theirs) for ours, theirs in pairs)
            yield Figure(
                f"{group}: largest difference in {len(pairs)} results", largest, unit, at_most=tolerance
            )
        else:
            different = sum(ours != theirs for ours, theirs in pairs)
            yield Figure(f"{group}: differences in {len(pairs)} results", different, "", at_most=0)


def desktop_results() -> Results:
    folders = [str(folder) for folder in (FIRMWARE_DIR, BOARDS_DIR, ON_BOARD_DIR)]
    program = f"import sys; sys.path[:0] = {folders!r}; from sim import standin; standin.install(); {_START}"
    result = subprocess.run([*find_runtime(None)[1], "-c", program], capture_output=True, text=True)
    require(not result.returncode, f"on the desktop: {result.stdout[-600:]}{result.stderr}")
    return _parse(result.stdout)


def _parse(printed: str) -> Results:
    results: Results = {}
    for group, case, values in map(json.loads, printed.splitlines()):
        results.setdefault(group, {})[case] = values
    return results
