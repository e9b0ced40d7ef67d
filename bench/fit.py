"""Memory and time of `ubms cell fit`, `verify` and `replay` on a large log, against only parsing it.

UBMS_BENCH_LOG_MB sets the size (2000).
"""

import os
import tempfile
from pathlib import Path

from bench import OUTPUT_DIR, Figure, _big_log
from bench._process_cost import PARSE_ONLY, cost
from ubms_host import cellmodel


def _command_cost(*arguments: str | Path) -> tuple[float, float]:
    return cost("-m", "ubms_host", "cell", *arguments)


def run() -> list[Figure]:
    size_bytes = float(os.environ.get("UBMS_BENCH_LOG_MB", 2000)) * 1e6
    with tempfile.TemporaryDirectory(dir=OUTPUT_DIR) as folder:
        log, model = Path(folder, "log.csv"), Path(folder, "model.json")
        small_rows = _big_log.write_pulse_log(log, int(size_bytes / 4))
        small_s, _ = _command_cost("fit", log, "--out", model)
        rows = _big_log.write_pulse_log(log, int(size_bytes))
        size_mb = log.stat().st_size / 1e6
        parse_s, _ = cost("-c", PARSE_ONLY, log)
        fit_s, fit_mb = _command_cost("fit", log, "--out", model)
        verify_s, verify_mb = _command_cost("verify", model, log)
        replay_s, replay_mb = _command_cost("replay", model, log, "--out", os.devnull)
        fitted = cellmodel.load(model)
    fitted_mohm = cellmodel.to_firmware(fitted).resistance_mv_per_c(0.5, 25) * 1000 / fitted.capacity_mah
    true_mohm = 1000 * (_big_log.R0_OHM + sum(ohm for ohm, _ in _big_log.RC_PAIRS))
    return [
        Figure("Size of the log", size_mb, "MB"),
        Figure("Peak memory of fit", fit_mb, "MB", at_most=500),
        Figure("Time of fit / only parsing", fit_s / parse_s, "×", at_most=3),
        Figure(
            "Time a row / that of a log a quarter the size",
            fit_s / rows / (small_s / small_rows),
            "×",
            at_most=1.2,
        ),
        Figure(
            "Error of the fitted steady resistance", abs(fitted_mohm / true_mohm - 1) * 100, "%", at_most=5
        ),
        Figure("Peak memory of verify", verify_mb, "MB", at_most=500),
        Figure("Time of verify / only parsing", verify_s / parse_s, "×"),
        Figure("Peak memory of replay", replay_mb, "MB", at_most=500),
        Figure("Time of replay / only parsing", replay_s / parse_s, "×"),
    ]
