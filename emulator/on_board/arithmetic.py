"""Runs on the board and on the desktop. Prints the firmware's results at the ends of its ranges."""

import json
from array import array
from binascii import crc32, hexlify

from ubms.control import current_loop as loop
from ubms.control.gauge import Gauge
from ubms.control.preset_models import preset_model
from ubms.control.readings import Readings
from ubms.drivers import bq_levels
from ubms.storage import records
from ubms.storage.counters import Counters

_SHUNTS_UOHM = (500, 22_000, 100_000)
_ADC_ENDS = (0, 1, 0x8000, 0xFFFF)


def _show(group: str, case: object, results: "list[object]") -> None:
    print(json.dumps([group, str(case), results]))


def _hex(data: bytes) -> str:
    return hexlify(data).decode()


def conversions() -> None:
    for factory in ((0x00, 0x80, 0x00), (0xFF, 0x7F, 0xFF)):
        trim = bq_levels.Trim(*factory)
        _show("conversions", factory, [trim.cell_mv(code) for code in (0, 1, 0x2000, 0x3FFF)])
        for shunt_uohm in _SHUNTS_UOHM:
            for cell_mv, current_ma in ((1600, 80), (4500, 420_000)):
                settings = {"ov_trip_mv": cell_mv, "uv_trip_mv": cell_mv, "shunt_uohm": shunt_uohm}
                settings["overcurrent_ma"] = settings["short_circuit_ma"] = current_ma
                levels = bq_levels.Levels(settings, trim)
                results = [_hex(levels.registers), levels.ov_mv, levels.uv_mv, levels.short_circuit_ma]
                _show("conversions", (factory, shunt_uohm, cell_mv), results)
    for shunt_uohm in _SHUNTS_UOHM:
        words = (0, 1, 0x7FFF, 0x8000, 0xFFFF)
        _show("conversions", shunt_uohm, [bq_levels.current_ma(word, shunt_uohm) for word in words])
    for code in (1, 100, 1000, 4320, 8000, 8638, 0x3FFF):
        resistance_ohm = bq_levels.thermistor_ohm(code)
        _show("conversions", code, [resistance_ohm])
        _show("thermistor", code, [bq_levels.thermistor_dc(resistance_ohm)])


def current_loops() -> None:
    """With the reference board's gains and with far larger ones, and the free counters about to wrap."""
    for gain, max_error in ((80, 7500), (8000, 0xFFFF)):
        for setpoint in (0, 0xFFFF):
            for integral in (0, 0xFFFF << loop.GAIN_BITS):
                state = loop.new_state()
                for first, register, steps in ((0, 2, 0x7FFF), (loop.FLYBACK, 4, 0x1FFF)):
                    state[first + loop.REGISTER], state[first + loop.STEPS] = register, steps
                    state[first + loop.LEASE], state[first + loop.KI] = 14, gain
                    state[first + loop.SETPOINT], state[first + loop.INTEGRAL] = setpoint, integral
                    state[first + loop.TICKS] = state[first + loop.CURRENT_SUM] = loop.COUNTER_MASK - 3
                state[loop.KP], state[loop.MAX_ERROR] = gain, max_error
                state[loop.CEILING], state[loop.MAX_DUTY] = 0xFFFF, 0xFFF
                state[loop.FLYBACK + loop.MAX_DRIVE] = state[loop.FLYBACK + loop.HIGH] = 0xFFFF
                state[loop.FLYBACK + loop.MIRROR] = setpoint if integral else 0
                state[loop.FLYBACK + loop.STRETCH], state[loop.FLYBACK + loop.WINDOW_REGISTER] = 1023, 5
                _show("current loops", (gain, setpoint, integral), _run_ticks(state))


def _run_ticks(state: "array[int]") -> "list[object]":
    registers, counts = array("i", [0] * 3), [0, 0]
    tick = loop.make_tick((state, registers, lambda channel: counts[channel], 0, 1, 0))
    results: list[object] = []
    for counts[1] in reversed(_ADC_ENDS):
        for counts[0] in _ADC_ENDS:
            tick(None)
            results += [registers[1], registers[2], crc32(state)]
    return results


def counters() -> None:
    for shunt_uohm, capacity_mah, current_ma, pack_mv in (
        (500, 500_000, 553_000, 67_500),
        (100_000, 50, 2, 4800),
    ):
        for start in (0, 0xFFFF, (1 << 30) - 9, (1 << 31) - 9):
            totals, readings = Counters({"shunt_uohm": shunt_uohm, "capacity_mah": capacity_mah}), Readings()
            totals.charged.mah = totals.charged.wh = totals.discharged.mah = totals.cycle_tenths = start
            readings.pack_mv = pack_mv
            for sign, elapsed_ms in ((1, 1), (1, 8000), (-1, 250), (-1, 8000)):
                readings.current_ma = sign * current_ma
                totals.step(readings, 500, elapsed_ms)
            totals.restore(totals.dump())
            _show(
                "counters",
                (capacity_mah, start),
                [_hex(totals.dump()), totals.charged.mah, totals.charged.wh],
            )
    for sign, time_s in ((1, 0), (-1, 0xFFFFFFFF)):
        stored = (
            records.pack_short(time_s, 67_500, sign * 553_000, sign, 1000, sign * 850, 0x7FFFFF, True),
            records.pack_daily(time_s, 553_000, -400, 850, 13_000_000, 1, 0x7FFFFF, False),
            records.pack_event(time_s, 0, 22, 15, sign * 553_000, None, 1000),
        )
        _show("counters", time_s, [_hex(record) for record in stored])


def gauge() -> None:
    """Cells that follow the model's curve, for the smallest and largest pack, cold and hot, slow and fast."""
    for chemistry, capacity_mah, current_ma, temperature_dc, soc in (
        ("nmc", 500_000, -553_000, -400, 1.0),
        ("nmc", 500_000, 60, 850, 0.5),
        ("lfp", 50, 200, 250, 0.0),
        ("lto", 50, -1, 850, 0.02),
    ):
        model = preset_model(chemistry)
        estimator = Gauge(model, 3, capacity_mah)
        shares: list[object] = []
        for step in range(36):
            cell_mv = round(model.ocv_mv(soc + step * current_ma / capacity_mah / 900))
            estimator.update([cell_mv - 3, cell_mv, cell_mv + 3], current_ma, temperature_dc, 4000, [0, 0, 0])
            if step % 6 == 5:
                shares += [estimator.soc_permille, estimator.health_permille]
                shares += estimator.cell_soc_permille
                shares.append(1000 * (estimator.remaining_mah or 0) // max(1000, capacity_mah))
        _show("gauge", (chemistry, current_ma), shares + estimator.cell_sigma_permille)


def run() -> None:
    conversions()
    current_loops()
    counters()
    gauge()
