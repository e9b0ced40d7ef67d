"""The cell model's and the gauge's errors on public laboratory data (UBMS_CELL_DATA) and on the twin."""

from collections.abc import Iterator
from statistics import mean

from bench import Figure
from bench import _cell_scores as scores
from bench._cell_scores import DATA_DIR, STARTS
from bench._gauge_rig import Rig, capacity_on_the_board_mah
from ubms.control.preset_models import preset_model
from ubms_host.cellmodel import to_firmware

_TARGET_POINTS = {25: 0.7, 10: 0.7, 0: 1.5}


def _voltage() -> Iterator[Figure]:
    model = scores.panasonic_model(DATA_DIR)
    for at_c in _TARGET_POINTS:
        results = [scores.verify_file(model, file) for file in scores.panasonic_drives(DATA_DIR, at_c)]
        what, room = f"18650PF at {at_c} °C: model's", at_c == 25
        rmse_mv = mean(result.whole.rmse_mv for result in results)
        yield Figure(f"{what} error", rmse_mv, "mV RMS", at_most=15 if room else None)
        within_pct = mean(result.high_soc.within_1_pct for result in results)
        yield Figure(
            f"{what} samples within 1 %, above 30 % SoC", within_pct, "%", at_least=99 if room else None
        )
        yield Figure(
            f"{what} error under 30 % SoC", mean(result.low_soc.rmse_mv for result in results), "mV RMS"
        )


def _panasonic() -> Iterator[Figure]:
    model = to_firmware(scores.panasonic_model(DATA_DIR))
    for at_c, target in _TARGET_POINTS.items():
        files = scores.panasonic_drives(DATA_DIR, at_c)
        for start in STARTS:
            gauge, counting = scores.mean_soc_errors(model, files, start)
            what = f"18650PF at {at_c} °C, {start}"
            yield Figure(f"{what}: gauge", gauge, "points", at_most=target)
            yield Figure(
                f"{what}: preset model",
                scores.mean_soc_errors(preset_model("nmc"), files, start)[0],
                "points",
            )
            yield Figure(f"{what}: counting", counting, "points")


def _a123() -> Iterator[Figure]:
    drives = scores.a123_drives(DATA_DIR)
    models = {fitted: to_firmware(scores.a123_model(fitted)) for fitted in drives}
    for start in STARTS:
        errors = [
            scores.soc_errors(model, file, start)
            for fitted, model in models.items()
            for file in drives
            if file != fitted
        ]
        gauge, counting = zip(*errors, strict=True)
        what, target = f"A123, {start}", 3 if start == STARTS[0] else None
        yield Figure(
            f"{what}: gauge, mean of {len(gauge)} pairs of logs", mean(gauge), "points", at_most=target
        )
        yield Figure(f"{what}: gauge, worst pair", max(gauge), "points", at_most=target)
        yield Figure(
            f"{what}: preset model", scores.mean_soc_errors(preset_model("lfp"), drives, start)[0], "points"
        )
        yield Figure(f"{what}: counting", mean(counting), "points")


def _twin() -> Iterator[Figure]:
    worst_pct = max(abs(mah / 2000 - 1) * 100 for mah in capacity_on_the_board_mah(2000))
    yield Figure(
        "Whole board, 2000 mAh set as 2500: capacity after three cycles of 80 to 20 %",
        worst_pct,
        "%",
        at_most=2,
    )
    for chemistry in ("nmc", "lto", "lfp"):
        for low, high, mah in ((0.2, 0.8, 2000), (0.4, 1.0, 2900)):
            rig = Rig(chemistry, [mah], high)
            rig.cycle(3, low, high)
            what = f"{chemistry} preset, {mah} mAh set as 2500: three cycles of {high:.0%} to {low:.0%}"
            yield Figure(
                what, abs(rig.capacity_errors_pct()[0]), "%", at_most=2 if chemistry == "nmc" else None
            )
        rig = Rig(chemistry, [2000])
        rig.cycle(2, 0, 1)
        yield Figure(
            f"{chemistry} preset: the same after two full cycles", abs(rig.capacity_errors_pct()[0]), "%"
        )
        rig = Rig(chemistry, [3000], 0.6, 3000)
        rig.offset_ma = -3
        rig.run(0, 14 * 86_400)
        worst_points = max(abs(permille - 600) for permille in rig.shown_permille) / 10
        yield Figure(
            f"{chemistry} preset: error in 14 days of rest with -3 mA of offset",
            worst_points,
            "points",
            at_most=3,
        )
        before = rig.shown_permille[-1]
        rig.run(-0.03, 86_400)
        counted = (before - rig.shown_permille[-1]) / 10
        yield Figure(f"{chemistry} preset: then 30 mA for 24 h", counted, "points", at_least=21, at_most=27)


def run() -> list[Figure]:
    if not DATA_DIR.is_dir():
        print(f"No cell data in {DATA_DIR}; set UBMS_CELL_DATA for the figures on real cells.")
        return list(_twin())
    return [*_voltage(), *_panasonic(), *_a123(), *_twin()]
