"""What the tests of several parts of the host share."""

import csv
import sys
import time

UBMS = [sys.executable, "-m", "ubms_host"]
TIMEOUT_S = 60  # only something that hangs takes this long, even on a busy machine


def wait_until(condition):
    deadline_s = time.monotonic() + TIMEOUT_S
    while not (result := condition()):
        assert time.monotonic() < deadline_s, "the condition never held"
        time.sleep(0.02)
    return result


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))
