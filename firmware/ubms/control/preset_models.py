"""Typical cells of each chemistry, for a board that has been given no model of its own.

Their stated errors are wide enough for any maker's cell, which makes the gauge lean on counting.
"""

from ubms.control.cell_model import ZERO_C, CellModel, assemble


def preset_model(chemistry: str) -> CellModel:
    soc_pct = (0, 1, 2, 4, 7, 10, 15, 20, 30, 40, 50, 60, 70, 80, 90, 95, 98, 100)
    # fmt: off
    if chemistry == "nmc":
        ocv_mv = (2800, 3000, 3110, 3240, 3345, 3400, 3455, 3505, 3580,
                  3635, 3705, 3800, 3890, 3980, 4075, 4120, 4160, 4190)
        resistance_mv_per_c, hysteresis_mv, error_mv = 140, 5, 30
    elif chemistry == "lfp":
        ocv_mv = (2400, 2730, 2880, 3030, 3160, 3200, 3215, 3240, 3275,
                  3293, 3298, 3303, 3318, 3335, 3340, 3345, 3365, 3520)
        resistance_mv_per_c, hysteresis_mv, error_mv = 100, 18, 20
    elif chemistry == "lto":
        ocv_mv = (1750, 1910, 1990, 2060, 2105, 2130, 2160, 2180, 2215,
                  2250, 2285, 2330, 2390, 2460, 2540, 2595, 2645, 2690)
        resistance_mv_per_c, hysteresis_mv, error_mv = 80, 3, 40
    else:
        raise ValueError("no preset model for " + chemistry)
    # fmt: on
    # Near empty, resistance rises and makers differ most. Columns: 0, 8, 25 and 100 %.
    tables = []
    for share_pct in (55, 12, 18, 15):
        tables += [resistance_mv_per_c * share_pct * rise // 100 for rise in (20, 14, 10, 10)]
    tables += [hysteresis_mv * 10] * 4 + [error_mv * rise for rise in (40, 20, 10, 7)]
    return CellModel(
        assemble(
            (40, 400, 6000, 200, 250, 400),  # τ 4, 40, 600 s; hysteresis rate 20; 2.5 %/°C; doubt 40 %
            [pct * 100 for pct in soc_pct],
            [mv * 10 for mv in ocv_mv],
            (0, 800, 2500, 10_000),
            (ZERO_C + 250,),
            tables,
        )
    )
