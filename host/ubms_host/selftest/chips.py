"""The two chips on the I2C bus."""

from collections.abc import Iterator

from ubms.control.faults import CHIP_ALARMS
from ubms_host.link.payloads import Refused
from ubms_host.selftest.bench import Bench
from ubms_host.selftest.findings import Finding, doubtful, failed, passed, skipped

_WATCH_S = 2.0
_STRAY_ERRORS = 1
_HARMLESS_SETTING = "low_warning_pct"
_BUS_WIRES = "Check SDA and SCL (swapped, or shorted to ground?), their pull-ups to 3V3, and the ground wire."


def check_front_end(bench: Bench) -> Iterator[Finding]:
    errors_before = bench.battery.diagnostics().bus_errors or 0
    bench.pause(_WATCH_S)
    status, diagnostics = bench.refresh(), bench.battery.diagnostics()
    bus_errors = (diagnostics.bus_errors or 0) - errors_before
    bus, alarm, config, stale = map(bench.explain, ("bus", "chip_fault", "chip_config", "stale"))

    if status.reason == "shipped":
        yield failed("shipped", "The front end is switched off for storage.", "Run `ubms reset-faults`.")
    elif bus or diagnostics.afe_address is None:
        yield _silent_front_end(bench)
    elif alarm and alarm.value == CHIP_ALARMS.index("alert_pin"):
        yield failed(
            "alert_high",
            "Something pulls the front end's ALERT pin high.",
            "ALERT needs 500 kΩ to 1 MΩ to VSS, and nothing else: no pull-up, no wire to the MCU.",
        )
    elif alarm:
        yield failed(
            "chip_fault",
            "The front end reports an internal fault (DEVICE_XREADY).",
            "Check that each TS pin has a thermistor or 10 kΩ, and the capacitors on CAP1, REGOUT and BAT.",
        )
    elif config:
        yield failed(
            "chip_config",
            config.text,
            "Check the front end's supply and its capacitors, and that it is the part the description names.",
        )
    elif stale:
        yield failed(
            "stale", stale.text, "Check the capacitor on CAP1; if it is sound, replace the front end."
        )
    else:
        crc = "with" if diagnostics.afe_crc else "without"
        yield passed(
            "answers", f"Answers at 0x{diagnostics.afe_address:02X}, {crc} CRC, and holds its limits."
        )
        if bus_errors > _STRAY_ERRORS:
            yield doubtful(
                "noisy_bus",
                f"{bus_errors} transfers were damaged in {_WATCH_S:.0f} s.",
                "Shorten SDA and SCL, run a ground wire beside them, and check their 4.7 kΩ pull-ups.",
            )


def _silent_front_end(bench: Bench) -> Finding:
    supply = (
        "Check that BAT and REGSRC have over 6 V, and the boot diode to TS1 (or press the module's button)."
    )
    if not bench.parts.eeprom_kib:
        return failed("no_front_end", "The front end does not answer.", f"{supply} {_BUS_WIRES}")
    if bench.battery.diagnostics().storage_problem == "no_answer" or not _eeprom_answers(bench):
        return failed("dead_bus", "Neither the front end nor the EEPROM answers.", _BUS_WIRES)
    return failed(
        "no_front_end", "The front end does not answer, but the EEPROM on the same bus does.", supply
    )


def _eeprom_answers(bench: Bench) -> bool:
    try:
        return not bench.battery.events(last=1).unreadable
    except Refused:
        return False


def check_eeprom(bench: Bench) -> Iterator[Finding]:
    if not bench.parts.eeprom_kib:
        yield skipped(
            "no_eeprom",
            "None was found at boot: settings are in the MCU's flash, and there is no history.",
            "If one is fitted, check its supply and that A0, A1 and A2 are grounded.",
        )
        return
    bench.explained_faults.add("storage")
    problem = bench.battery.diagnostics().storage_problem
    hindrance = bench.hindrance("Writing")
    if problem == "none" and not hindrance:
        problem = _try_writing(bench)

    if problem == "write_failed":
        yield failed(
            "eeprom_not_writable",
            "The EEPROM answers, but does not keep what is written.",
            f"Ground its WP pin, and check that it is a {bench.parts.eeprom_kib} KiB part, as described.",
        )
    elif problem != "none" or not _eeprom_answers(bench):
        yield failed(
            "eeprom_silent",
            "The EEPROM does not answer at 0x50.",
            "Check its supply, its SDA and SCL, and that A0, A1 and A2 are grounded.",
        )
    elif hindrance:
        yield passed("eeprom_reads", "Answers, and its newest event reads back whole.")
        yield hindrance
    else:
        yield passed("eeprom_writes", f"{bench.parts.eeprom_kib} KiB; a write reads back.")


def _try_writing(bench: Bench) -> str | None:
    """The board reads back whatever it stores, so changing a setting and changing it back is the test."""
    now_pct = bench.number(_HARMLESS_SETTING)
    if now_pct == bench.number("low_limit_pct") == 90:
        return "none"  # it can move neither way; the boot's own event was written and verified
    try:
        with bench.setting(_HARMLESS_SETTING, now_pct + 1 if now_pct < 90 else now_pct - 1):
            pass
    except Refused:
        if bench.battery.diagnostics().storage_problem == "none":
            raise
    return bench.battery.diagnostics().storage_problem
