"""The life of the EEPROM's busiest page, at the fastest interval, with hard cycling and a recurring fault."""

from bench import Figure
from ubms_host.sim import Simulation

_RATED_WRITES = 1_000_000
_WARM_UP_HOURS = 8  # uses up the allowance of state saves that a boot starts with
_HOURS = 12


def years_of_life(eeprom: str) -> float:
    events: list[dict[str, float | str]] = []
    for half_hour in range(2 * (_WARM_UP_HOURS + _HOURS)):
        start_s = 1800 * half_hour
        events.append({"at_s": start_s, "load_a": -2 if half_hour % 2 else 2})
        for at_s in range(start_s, start_s + 1800, 120):
            events += [{"at_s": at_s + 10, "ntc": "open"}, {"at_s": at_s + 14, "ntc": "ok"}]
    settings = {"history_interval_s": 6}
    with Simulation(
        {"board": {"eeprom": eeprom}, "pack": {"soc_pct": 80}, "settings": settings, "event": events}
    ) as sim:
        sim.advance(3600 * _WARM_UP_HOURS)
        before = sim.truth()["eeprom_page_writes"]
        sim.advance(3600 * _HOURS)
        after = sim.truth()["eeprom_page_writes"]
    busiest: int = max(now - then for now, then in zip(after, before, strict=True))
    return _RATED_WRITES / (busiest * 24 / _HOURS) / 365.25


def run() -> list[Figure]:
    return [
        Figure(
            f"Busiest page of {eeprom} reaches a million writes in",
            years_of_life(eeprom),
            "years",
            at_least=10,
        )
        for eeprom in ("24LC256", "AT24C32")
    ]
