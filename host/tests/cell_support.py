"""Test logs of a cell whose parameters are known, and a way to run `ubms cell` on them."""

import json
import math

import numpy as np
from click.testing import CliRunner

from ubms_host.cli import build_cli
from ubms_host.errors import UbmsError

# A 5 Ah NMC cell with two RC pairs. Neither its curve nor its time constants are on the fit's grids.
CAPACITY_AH = 5.0
OCV_SOC = (0, 0.03, 0.08, 0.17, 0.33, 0.52, 0.71, 0.86, 1)
OCV_V = (2.9, 3.2, 3.37, 3.48, 3.62, 3.77, 3.96, 4.08, 4.19)
R0_OHM, PAIRS = 0.018, ((0.007, 5.0), (0.011, 55.0))
STEADY_MOHM = 36.0
COLUMNS = ("time_s", "current_a", "voltage_v", "temperature_c", "ah")


def colder(temperature_c):
    return math.exp(3000 * (1 / (temperature_c + 273.15) - 1 / 298.15))


def simulate(steps, temperature_c=25.0, soc=1.0, capacity_ah=CAPACITY_AH, hysteresis_v=0.0):
    """`steps` are (seconds, current in C, seconds a row). Returns the log's columns by name."""
    span_s = np.concatenate([[0]] + [[row_s] * round(seconds / row_s) for seconds, _, row_s in steps])
    rate_c = np.concatenate([[0]] + [[rate] * round(seconds / row_s) for seconds, rate, row_s in steps])
    current_a = rate_c * capacity_ah
    ah = np.cumsum(current_a * span_s) / 3600
    scale = colder(temperature_c) * CAPACITY_AH / capacity_ah
    excess_v, pairs_v, branch = [], [0.0] * len(PAIRS), 1.0
    for row_s, amperes in zip(span_s.tolist(), current_a.tolist(), strict=True):
        for k, (ohm, tau_s) in enumerate(PAIRS):
            pairs_v[k] += (amperes * ohm * scale - pairs_v[k]) * (1 - math.exp(-row_s / tau_s))
        branch = min(max(branch + amperes * row_s / 3600 / capacity_ah * 50, -1), 1)
        excess_v.append(amperes * R0_OHM * scale + sum(pairs_v) + branch * hysteresis_v)
    noise_v = np.random.default_rng(1).normal(0, 3e-4, len(ah))
    voltage_v = np.interp(soc + ah / capacity_ah, OCV_SOC, OCV_V) + excess_v + noise_v
    columns = (np.cumsum(span_s), current_a, voltage_v, np.full(len(ah), temperature_c), ah)
    return dict(zip(COLUMNS, columns, strict=True))


def slow_steps(efficiency=0.99):
    return [
        (600, 0, 60),
        (72_000, -0.05, 120),
        (3600, 0, 120),
        (72_000, 0.05 / efficiency, 120),
        (600, 0, 60),
    ]


def pulse_steps(sets=10):
    pulses = [(10, -1, 0.2), (60, 0, 0.5), (400, 0, 10), (10, 0.5, 0.2), (60, 0, 0.5), (400, 0, 10)]
    return [(60, 0, 10)] + [*pulses, (660, -0.5, 10), (900, 0, 10)] * sets


def drive_steps(seed, depth=0.85, row_s=1):
    random, steps, moved = np.random.default_rng(seed), [], 0.0
    while moved < depth:
        seconds, rate = row_s * int(random.integers(2, 15)), round(random.uniform(-2.2, 0.7), 2)
        steps.append((seconds, rate if steps else -1, row_s))
        moved -= seconds * steps[-1][1] / 3600
    return steps


def write(path, log, without=()):
    names = [name for name in log if name not in without]
    np.savetxt(path, np.transpose([log[n] for n in names]), "%.6f", ",", header=",".join(names), comments="")
    return path


def cell(*arguments):
    """Runs `ubms cell`, and raises the UbmsError that a user would see."""
    result = CliRunner().invoke(build_cli(), ["cell", *map(str, arguments)])
    if not isinstance(result.exception, SystemExit | None):
        raise result.exception
    if result.exit_code:
        raise UbmsError(result.stderr)
    return result


def cell_json(*arguments):
    return json.loads(cell(*arguments, "--json").stdout)
