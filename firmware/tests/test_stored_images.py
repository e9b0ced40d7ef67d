"""Every release must open what earlier ones stored. Add images for a new format; never replace one.

Each image was written by a pack of 5 LFP cells of 3000 mAh. It drew 2 A for 30 minutes, was at 50 °C for a
minute, and rested. Its host connected at START_S, the power was cut for 1000 s, and a day passed.
The 24LC256 also holds an uploaded cell model.
"""

import gzip
from pathlib import Path

import pytest

START_S = 1_800_000_000
PACK = {"cells": 5, "model": "lfp", "capacity_mah": 3000, "soc_pct": 100 * 2 / 3}


@pytest.mark.parametrize("eeprom", ["24LC256", "AT24C32"])
def test_format_1(start, eeprom):
    image = gzip.decompress((Path(__file__).parent / f"images/v1-{eeprom}.bin.gz").read_bytes())
    rig = start(board={"eeprom": eeprom}, pack=PACK, image=image, warm_up_s=8)
    battery = rig.battery

    values, status = battery.settings().values, battery.status()
    assert (values["chemistry"], values["cells"], values["capacity_mah"]) == ("lfp", 5, 3000)
    assert (values["charge_ma"], values["charge_min_c"], values["history_interval_s"]) == (1234, -3, 1200)
    assert (status.totals.discharged_mah, status.cycles) == (pytest.approx(1000, abs=10), 0.3)
    assert (status.soc_pct, status.extremes.max_c) == pytest.approx((66.7, 50), abs=3)
    assert (status.charge_switch, status.discharge_switch) == (False, True)

    (day,) = battery.daily_history()
    assert (day.discharged_mah, day.peak_discharge_ma) == pytest.approx((1000, 2000), rel=0.01)
    assert (day.faults, day.after_gap) == (["charge_hot"], True)

    short = battery.short_history()
    assert len(short) >= 72 and short[0].mean_ma == pytest.approx(-2000, rel=0.01)
    assert short[0].time.timestamp() == pytest.approx(START_S + 1200, abs=8)
    assert short[-1].time is None

    assert [(event.kind, event.name) for event in battery.events() if event.kind != "model"][:7] == [
        ("reset", "power_on"),
        ("setting", "charge_ma"),
        ("setting", "charge_min_c"),
        ("trip", "charge_hot"),
        ("release", "charge_hot"),
        ("switch", "charge"),
        ("reset", "power_on"),
    ]
    assert (battery.model_bytes() > 0) == (eeprom == "24LC256")
