"""How much of the line's rate a history download turns into records, in the twin's virtual time."""

import random

from bench import Figure
from ubms.storage.records import RECORD_BYTES
from ubms.storage.settings import BAUD_RATES
from ubms_host import Battery
from ubms_host.link.line import BITS_PER_BYTE
from ubms_host.sim import Simulation

_INTERVAL_S = 6
_FULL_LOG_S = 1040 * _INTERVAL_S
_TARGET_PCT = 70


def _filled(eeprom: str) -> Simulation:
    """A pack that is still discharging, so that the log grows during the download."""
    sim = Simulation(
        {
            "board": {"eeprom": eeprom},
            "pack": {"soc_pct": 95},
            "settings": {"preset": "nmc", "history_interval_s": _INTERVAL_S},
            "event": [{"load_a": 0.8}],
        }
    )
    sim.advance(_FULL_LOG_S)
    return sim


def _download(sim: Simulation, battery: Battery) -> tuple[float, float]:
    """The share of the line's rate in record bytes, and the seconds, from the first request to the dates."""
    start_s = sim.time_s
    records = battery.short_history()
    taken_s = sim.time_s - start_s
    return 100 * len(records) * RECORD_BYTES * BITS_PER_BYTE / battery.line.baud / taken_s, taken_s


def _status_s(sim: Simulation, battery: Battery, full: bool) -> float:
    start_s, count = sim.time_s, 20
    for _ in range(count):
        battery.status(full=full)
    return (sim.time_s - start_s) / count


def run() -> list[Figure]:
    random.seed(1)  # the first sequence decides which replies need an escape
    figures: list[Figure] = []
    with _filled("24LC256") as sim, Battery(sim.port, clock=None) as battery:
        for rate in reversed(BAUD_RATES):
            battery.configure(baud=rate)
            share_pct, taken_s = _download(sim, battery)
            figures[:0] = [
                Figure(f"Records' share of the line at {rate} baud", share_pct, "%", at_least=_TARGET_PCT),
                Figure(f"Full short history at {rate} baud", taken_s, "s"),
            ]
        figures.append(Figure("Full status at 9600 baud", _status_s(sim, battery, full=True), "s"))
        figures.append(Figure("Polled status at 9600 baud", _status_s(sim, battery, full=False), "s"))
        sim.apply(uart_error_rate=0.002)
        figures.append(Figure("Share at 9600 baud, one byte in 500 damaged", _download(sim, battery)[0], "%"))
    with _filled("AT24C32") as sim, Battery(sim.port, clock=None) as battery:
        share_pct = _download(sim, battery)[0]
        figures.append(Figure("Share at 9600 baud from an AT24C32", share_pct, "%", at_least=_TARGET_PCT))
    return figures
