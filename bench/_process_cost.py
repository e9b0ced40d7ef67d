"""What a Python process costs, and the bare parse of a log to compare it with."""

import subprocess
import sys
from pathlib import Path

PARSE_ONLY = """
import sys
import pyarrow as pa
from pyarrow import csv
types = dict.fromkeys(("time_s", "current_a", "voltage_v", "temperature_c", "ah"), pa.float64())
options = csv.ReadOptions(use_threads=False), csv.ParseOptions(), csv.ConvertOptions(column_types=types)
for batch in csv.open_csv(sys.argv[1], *options):
    pass
"""
# A child starts with its parent's peak memory as its own, so a small process stands between.
_REPORT_COST = """
import resource, subprocess, sys
subprocess.run([sys.executable, *sys.argv[1:]], stdout=subprocess.DEVNULL, check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6)
"""


def cost(*arguments: str | Path) -> tuple[float, float]:
    """CPU seconds, the system's share included, and peak resident megabytes of a Python process."""
    cpu_s, memory_mb = subprocess.check_output([sys.executable, "-c", _REPORT_COST, *arguments]).split()
    return float(cpu_s), float(memory_mb)
