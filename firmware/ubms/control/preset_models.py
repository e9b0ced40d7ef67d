"""Typical cells of each chemistry, for a board that has been given no model of its own."""

from ubms.control.cell_model import CellModel


def preset_model(chemistry: str) -> CellModel:
    soc_permille = (0, 20, 50, 100, 200, 400, 600, 800, 950, 1000)
    if chemistry == "nmc":
        return CellModel(soc_permille, (2850, 3120, 3290, 3400, 3510, 3645, 3800, 3980, 4120, 4190))
    if chemistry == "lfp":
        return CellModel(soc_permille, (2500, 2880, 3080, 3200, 3245, 3293, 3303, 3335, 3345, 3500))
    if chemistry == "lto":
        return CellModel(soc_permille, (1800, 1990, 2080, 2130, 2180, 2250, 2330, 2460, 2600, 2690))
    raise ValueError("no preset model for " + chemistry)
