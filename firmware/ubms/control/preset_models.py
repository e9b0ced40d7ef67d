"""Typical cells of each chemistry, for a board that has been given no model of its own.

Their stated errors allow for the spread between makers, which makes the gauge lean on counting.
"""

from ubms.control.cell_model import ZERO_C, CellModel, assemble


def preset_model(chemistry: str) -> CellModel:
    soc_pct = (0, 1, 2, 4, 7, 10, 15, 20, 30, 40, 50, 60, 70, 80, 90, 95, 98, 100)
    # fmt: off
    if chemistry == "nmc":
        ocv_mv = (3000, 3135, 3220, 3305, 3375, 3430, 3480, 3528, 3598,
                  3648, 3705, 3792, 3888, 3980, 4078, 4124, 4158, 4188)
        resistance_mv_per_c, hysteresis_mv, error_mv = 140, 0, 45
    elif chemistry == "lfp":
        ocv_mv = (2550, 2760, 2890, 3030, 3150, 3196, 3213, 3236, 3271,
                  3291, 3298, 3303, 3316, 3338, 3342, 3347, 3362, 3530)
        resistance_mv_per_c, hysteresis_mv, error_mv = 110, 16, 25
    elif chemistry == "lto":
        ocv_mv = (1820, 1950, 2015, 2075, 2112, 2132, 2155, 2175, 2205,
                  2235, 2265, 2305, 2362, 2430, 2510, 2565, 2625, 2690)
        resistance_mv_per_c, hysteresis_mv, error_mv = 100, 0, 40
    else:
        raise ValueError("no preset model for " + chemistry)
    # fmt: on
    # Columns: 0, 8, 25, 85 and 100 %. Near empty resistance rises; near full makers differ least.
    tables = []
    for share_pct in (52, 12, 20, 16):
        rises = (13, 11, 10, 10, 10) if share_pct > 50 else (30, 17, 10, 10, 10)
        tables += [resistance_mv_per_c * share_pct * rise // 100 for rise in rises]
    tables += [hysteresis_mv * 10] * 5 + [error_mv * rise for rise in (20, 16, 12, 8, 3)]
    return CellModel(
        assemble(
            (30, 400, 4000, 200, 250, 400),  # τ 3, 40, 400 s; hysteresis rate 20; 2.5 %/°C; doubt 40 %
            [pct * 100 for pct in soc_pct],
            [mv * 10 for mv in ocv_mv],
            (0, 800, 2500, 8500, 10_000),
            (ZERO_C + 250,),
            tables,
        )
    )
