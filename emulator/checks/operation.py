"""The board as a user meets it: installing, running, stopping, updating and sleeping."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import fmean

from bench import Figure
from emulator.checks.setups import (
    BUSY_PACK,
    BUSY_SETTINGS,
    CHARGE_MA,
    firmware_for,
    installed_rig,
    on_board_source,
    require,
    wait_for_both_converters,
)
from emulator.flashing import run_flash
from emulator.repl import CTRL_C, Repl
from emulator.rig import Rig
from ubms_host import Battery

_RAISE_PIN, _STALL_PIN, _BROKEN_PIN = 20, 21, 22  # not used on the reference board
_SLOW_COPY_S = 60


def install(uf2: Path) -> Iterator[Figure]:
    """From a Pico with only MicroPython and a blank EEPROM, through a charge, to each way of stopping."""
    rig = Rig(uf2, BUSY_PACK | {"settings": {"preset": "none"}})
    chip = rig.chip
    report = run_flash(chip, "--board", "pico", "--preset", "nmc")
    yield Figure("Files installed by `ubms flash`", len(report["copied"]), "", at_least=1)
    chip.wait_for("FETs", lambda: all(rig.twin.afe.fets()), 8)

    battery = rig.battery()
    cells = zip(battery.status().cells_mv, rig.twin.pack.cells, strict=True)
    errors_mv = [abs((shown_mv or 0) - 1000 * cell.voltage_v(0.0)) for shown_mv, cell in cells]
    yield Figure("Status: largest error of a cell", max(errors_mv), "mV", at_most=3)
    battery.configure(BUSY_SETTINGS | {"balancing": "bleed"})
    yield from _trip_and_release(rig, battery)
    battery.configure(BUSY_SETTINGS)
    wait_for_both_converters(rig)
    yield from _hold_current(rig)

    began_s = chip.now_s
    chip.usb.send(CTRL_C)
    yield _gates_off(rig, "Ctrl-C", began_s)
    _restart_with_saboteur(rig)
    began_s = _sabotage(rig, _RAISE_PIN)
    yield _gates_off(rig, "an exception", began_s)

    battery = _after_watchdog(rig)
    kept_ma = int(battery.settings().values["charge_ma"])
    yield Figure("`charge_ma` after a reset", kept_ma, "mA", at_least=CHARGE_MA, at_most=CHARGE_MA)


def update(uf2: Path) -> Iterator[Figure]:
    """A slow update of a board with its converters running and its watchdog armed; then a stall."""
    rig = Rig(uf2, BUSY_PACK)
    chip = rig.chip
    stale = {} if chip.has_frozen_firmware else {"ubms/retired.mpy": b"M"}
    chip.write_files(firmware_for(rig) | stale | {"model.bin": b"\xff" * 64})
    wait_for_both_converters(rig)
    dawdled: list[bool] = []
    heard_s: list[float] = []

    def dawdle(data: bytes) -> None:
        heard_s.append(chip.now_s)
        if data.startswith(b"store(") and not dawdled:
            dawdled.append(chip.run(_SLOW_COPY_S, lambda: rig.pins.any_gate_on or any(rig.twin.afe.fets())))

    with tempfile.TemporaryDirectory() as folder:
        description = Path(folder, "renamed.py")
        description.write_text(rig.scenario.board_source.replace('"pico"', '"renamed"'), "utf-8")
        run_flash(chip, "--board", str(description), "--preset", "lfp", on_data=dawdle)
    began_s = heard_s[0]
    require(dawdled == [False] and not rig.pins.any_gate_on, "a gate or a FET was on during the update")
    yield Figure("Update: time taken", chip.now_s - began_s, "s", at_least=_SLOW_COPY_S)
    yield Figure("Update: resets", len(chip.watchdog_resets_s), "", at_most=0)
    yield Figure(
        "Update: gates off for good after", 1000 * (rig.pins.gates_off_since_s - began_s), "ms", at_most=100
    )
    files = chip.read_files()
    require("ubms/retired.mpy" not in files and "model.bin" in files, "the update removed the wrong files")

    wait_for_both_converters(rig)
    battery = rig.battery()
    require(battery.identity.board == "renamed", "the old description is still in use")
    require(battery.settings().values["charge_ma"] == CHARGE_MA, "the update changed the settings")
    boots = [event for event in battery.events() if event.kind == "reset"]
    require(len(boots) == 2, f"the history holds {len(boots)} boots instead of 2")

    _restart_with_saboteur(rig)
    began_s = _sabotage(rig, _STALL_PIN)
    battery = _after_watchdog(rig)
    yield Figure("Stalled protection: gates off after", rig.pins.gates_off_since_s - began_s, "s", at_most=1)
    yield Figure("Stalled protection: reset after", chip.watchdog_resets_s[-1] - began_s, "s", at_most=2)
    require(battery.clock().reset_cause == "watchdog", "the watchdog's reset was not given as the cause")


def sleep(uf2: Path) -> Iterator[Figure]:
    """`machine.lightsleep`, waking by the host's first byte, and staying reachable on USB power."""
    rig = installed_rig(uf2, {"settings": {"sleep_after_s": 2}})
    chip = rig.chip
    chip.wait_for("FETs", lambda: all(rig.twin.afe.fets()), 8)
    chip.wait_for("sleep", lambda: chip.asleep, 15)
    yield Figure("Idle: share of the time asleep", _asleep_pct(rig), "%", at_least=90)

    chip.wait_for("sleep", lambda: chip.asleep, 2)
    began_s = chip.now_s
    rig.battery()
    yield Figure("Asleep: time until the host is answered", chip.now_s - began_s, "s", at_most=0.5)

    chip.wait_for("sleep", lambda: chip.asleep, 15)
    began_s = chip.now_s
    rig.power_usb(True)
    chip.wait_for("waking", lambda: not chip.asleep, 2)
    yield Figure("Asleep: time to wake on USB power", 1000 * (chip.now_s - began_s), "ms", at_most=10)
    chip.run(3)
    yield Figure("Idle on USB power: share of the time asleep", _asleep_pct(rig), "%", at_most=0)
    require(Repl(chip).run("print(6 * 7)") == "42\n", "the REPL does not answer")
    require(not chip.watchdog_resets_s, "the watchdog expired")


def _asleep_pct(rig: Rig) -> float:
    samples = []
    rig.chip.run(3, lambda: samples.append(rig.chip.asleep))
    return 100 * fmean(samples)


def _trip_and_release(rig: Rig, battery: Battery) -> Iterator[Figure]:
    chip, fets = rig.chip, rig.twin.afe.fets
    began_s = chip.now_s
    rig.force_cell(2, 4.3)
    chip.wait_for("trip", lambda: fets() == (False, True), 5)
    yield Figure("Cell at 4300 mV: charge FET off after", chip.now_s - began_s, "s", at_least=1.75, at_most=3)
    chip.run(0.3)
    require(battery.status(full=False).faults == ["overvoltage"], "the trip is not reported as overvoltage")
    began_s = chip.now_s
    rig.force_cell(2, 0)
    chip.wait_for("release", lambda: all(fets()), 8)
    yield Figure("Cell back to normal: charge FET on after", chip.now_s - began_s, "s", at_most=5)


def _hold_current(rig: Rig) -> Iterator[Figure]:
    """The twin's sense amplifier is up to 4 % off, and the charger trims that out only slowly."""
    chip, buck = rig.chip, rig.twin.buck
    chip.run(2)
    currents_ma: list[float] = []
    for adapter_v in (24, 27, 24):
        rig.set_adapter(adapter_v)
        chip.run(0.1, lambda: currents_ma.append(1000 * buck.current_a))
    what = f"Charging at {CHARGE_MA} mA through adapter steps of 3 V"
    yield Figure(
        f"{what}: mean", fmean(currents_ma), "mA", at_least=0.95 * CHARGE_MA, at_most=1.05 * CHARGE_MA
    )
    yield Figure(f"{what}: largest error", max(abs(each - CHARGE_MA) for each in currents_ma), "mA")


def _gates_off(rig: Rig, cause: str, began_s: float) -> Figure:
    """Also waits for the rest of the stop."""
    rig.chip.wait_for("traceback", lambda: b"Traceback" in rig.chip.usb.received, 2)
    outputs = (
        *rig.twin.afe.fets(),
        rig.pins.any_gate_on,
        *map(rig.pins.is_high, ("heater", "flyback_enable")),
    )
    require(not any(outputs), f"an output is still on after {cause}")
    time_ms = 1000 * (rig.pins.gates_off_since_s - began_s)
    return Figure(f"Gates off after {cause}", time_ms, "ms", at_least=0, at_most=100)


def _restart_with_saboteur(rig: Rig) -> None:
    Repl(rig.chip).start(f"{on_board_source('saboteur')}\nrun({_RAISE_PIN}, {_STALL_PIN}, {_BROKEN_PIN})")
    wait_for_both_converters(rig)


def _sabotage(rig: Rig, pin: int) -> float:
    """Returns when the broken step began, which it shows on a pin."""
    chip = rig.chip
    chip.mcu.gpio[pin].set_input_value(True)
    chip.wait_for("broken step", lambda: chip.mcu.gpio[_BROKEN_PIN].output_value, 1)
    return chip.now_s - 0.001  # `wait_for` looks once a millisecond


def _after_watchdog(rig: Rig) -> Battery:
    chip = rig.chip
    chip.wait_for("reset by the watchdog", lambda: chip.watchdog_resets_s, 3)
    rig.set_adapter(0)
    chip.run(2.5)
    return rig.battery()
