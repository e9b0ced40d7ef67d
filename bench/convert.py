"""Memory and time of `ubms cell convert` on a large log, against only parsing that log.

UBMS_BENCH_LOG_MB sets the size (2000). Twice that much disk is needed while it runs.
"""

import os
import tempfile
from pathlib import Path

from bench import OUTPUT_DIR, Figure
from bench._big_log import write_pulse_log
from bench._process_cost import PARSE_ONLY, cost


def _measure(size_mb: float) -> tuple[float, float, float, float]:
    """The log's size, the CPU time to parse it and to convert it, and the memory to convert it."""
    with tempfile.TemporaryDirectory(dir=OUTPUT_DIR) as folder:
        log, out = Path(folder, "log.csv"), Path(folder, "out.csv")
        rows = write_pulse_log(log, int(size_mb * 1e6))
        parse_s, _ = cost("-c", PARSE_ONLY, log)
        convert_s, memory_mb = cost("-m", "ubms_host", "cell", "convert", log, "--out", out)
        with out.open("rb") as file:
            lines = sum(piece.count(b"\n") for piece in iter(lambda: file.read(1 << 20), b""))
        if lines != rows + 1:
            raise RuntimeError(f"{rows} rows became {lines - 1}")
        return log.stat().st_size / 1e6, parse_s, convert_s, memory_mb


def run() -> list[Figure]:
    wanted_mb = float(os.environ.get("UBMS_BENCH_LOG_MB", 2000))
    small_mb, _, small_s, _ = _measure(wanted_mb / 4)
    size_mb, parse_s, convert_s, memory_mb = _measure(wanted_mb)
    growth = (convert_s / size_mb) / (small_s / small_mb)
    return [
        Figure("Size of the log", size_mb, "MB"),
        Figure("Peak memory of convert", memory_mb, "MB", at_most=500),
        Figure("CPU time of parsing alone", parse_s, "s"),
        Figure("CPU time of convert", convert_s, "s"),
        Figure("Convert against parsing alone", convert_s / parse_s, "×", at_most=3),
        Figure("CPU time per byte, against a log a quarter the size", growth, "×", at_most=1.25),
    ]
