"""The packs that the checks use, and the steps that they share."""

from pathlib import Path
from typing import Any

from emulator.chip import EmulatorError
from emulator.repl import Repl
from emulator.rig import Rig
from ubms_host.flash.build import Files, build, compile_module, without_package

CHARGE_MA = 700  # the charger ramps up, so a small current is reached soon

# One cell is high enough to be balanced, and the pack is cold enough to be heated.
BUSY_SETTINGS: dict[str, int | str] = {
    "charge_ma": CHARGE_MA,
    "balancing": "voltage",
    "heater_on_c": 28,
    "heater_off_c": 30,
    "history_interval_s": 6,
}
BUSY_PACK: dict[str, Any] = {"pack": {"soc_pct": [70, 70, 85, 70]}, "settings": BUSY_SETTINGS}
LARGEST_PACK: dict[str, Any] = {"pack": {"cells": 15, "soc_pct": [70, 80, 70] * 5}}

ON_BOARD_DIR = Path(__file__).parents[1] / "on_board"


def require(condition: object, otherwise: str) -> None:
    if not condition:
        raise EmulatorError(otherwise)


def on_board_source(name: str) -> str:
    return (ON_BOARD_DIR / f"{name}.py").read_text("utf-8")


def firmware_for(rig: Rig) -> Files:
    changes = rig.scenario.setup["board_changes"]
    fitted = "".join(f"\nBOARD.{name} = {changes[name]!r}" for name in ("afe", "cells"))
    files = build("rp2", rig.scenario.board_source + fitted)
    return without_package(files) if rig.chip.has_frozen_firmware else files


def installed_rig(uf2: Path, scenario: dict[str, Any]) -> Rig:
    """At power-on, with the firmware already in its flash."""
    rig = Rig(uf2, scenario)
    rig.chip.write_files(firmware_for(rig))
    return rig


def rig_at_repl(
    uf2: Path, scenario: dict[str, Any], *modules: str, extra: Files | None = None
) -> tuple[Rig, Repl]:
    """With the firmware installed but not started, beside these modules of `on_board`."""
    rig = Rig(uf2, scenario)
    files = firmware_for(rig) | (extra or {})
    files["start.py"] = files.pop("main.py")
    for name in modules:
        files[f"{name}.mpy"] = compile_module(name, on_board_source(name), "rp2")
    rig.chip.write_files(files)
    rig.chip.run(0.15)  # for boot.py
    return rig, Repl(rig.chip)


def is_charging(rig: Rig) -> bool:
    return rig.twin.buck.current_a > 0.9 * CHARGE_MA / 1000


def wait_for_both_converters(rig: Rig) -> None:
    rig.set_adapter(24)
    rig.chip.wait_for("charging and balancing", lambda: is_charging(rig) and rig.twin.flyback.switching, 25)
