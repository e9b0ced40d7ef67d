"""The reader on real cycler exports and laboratory logs."""

import csv

import numpy as np
import pytest

from host.tests.logs_support import read, write_rows
from ubms_host.errors import UbmsError

EXPORTS = {  # the tester's temperature in the first row, read off the file
    "arbin_mits.csv": 24.66422,
    "arbin_classic.csv": 25.174373626708984,
    "maccor.txt": np.nan,  # its sensors are open and read -2500 °C
    "neware_flat.csv": np.nan,
    "neware_nested.csv": 26.61,
    "biologic.txt": 22.185871,
    "basytec.txt": 25.47953,
    "digatron.csv": 26.64191,
}


def assert_as_expected(log, cell_data, name):
    with (cell_data / "exports/expected.csv").open() as file:
        expected = next(row for row in csv.DictReader(file) if row["file"] == name)
    found = {
        "rows": len(log),
        "first_time_s": log.time_s[0],
        "last_time_s": log.time_s[-1],
        "min_voltage_v": log.voltage_v.min(),
        "max_voltage_v": log.voltage_v.max(),
        "min_current_a": log.current_a.min(),
        "max_current_a": log.current_a.max(),
    }
    assert found == pytest.approx({key: float(expected[key]) for key in found}, rel=1e-8)


@pytest.mark.parametrize("name", EXPORTS)
def test_exports_read_with_their_true_values(cell_data, name):
    log = read(cell_data / "exports" / name)
    assert_as_expected(log, cell_data, name)
    assert log.temperature_c[0] == pytest.approx(EXPORTS[name], nan_ok=True)


@pytest.mark.parametrize("name", [name for name in EXPORTS if name not in ("digatron.csv", "arbin_mits.csv")])
def test_the_net_counter_follows_the_integral_of_the_current(cell_data, name):
    """The other two have too few rows under load to integrate."""
    log = read(cell_data / "exports" / name)
    integral_ah = np.cumsum(np.diff(log.time_s) * log.current_a[1:]) / 3600
    assert np.abs(log.ah[1:] - log.ah[0] - integral_ah).max() < 0.01 * np.ptp(integral_ah)


@pytest.mark.parametrize("name", EXPORTS)
def test_exports_saved_again_by_a_german_spreadsheet(cell_data, tmp_path, name):
    text = (cell_data / "exports" / name).read_text("utf-8-sig")
    separator = ";" if name == "digatron.csv" else "\t" if name.endswith(".txt") else ","
    rows = [[field.replace(".", ",") for field in line.split(separator)] for line in text.splitlines()]
    width = max(map(len, rows))
    path = tmp_path / name
    with path.open("w", encoding="cp1252", errors="replace", newline="") as file:
        csv.writer(file, delimiter=";").writerows(row + [""] * (width - len(row)) for row in rows)
    assert_as_expected(read(path), cell_data, name)


def test_neware_without_its_test_time_is_timed_by_its_steps(cell_data, tmp_path):
    rows = [line.split(",") for line in (cell_data / "exports/neware_flat.csv").read_text().splitlines()]
    path = tmp_path / "steps.csv"
    path.write_text("".join(",".join(row[:5] + row[6:]) + "\n" for row in rows))
    assert read(path).time_s[-1] == pytest.approx(195987, abs=5)  # each step is rounded to a second


def test_maccor_without_its_state_is_refused(cell_data):
    with pytest.raises(UbmsError, match=r"one sign only.*--state-column"):
        read(cell_data / "exports/maccor.txt", state_column="none")


def laboratory_logs(cell_data):
    paths = sorted(path for path in cell_data.glob("*/*.csv") if path.parent.name != "exports")
    assert paths
    return [(path, np.loadtxt(path, delimiter=",", skiprows=1)) for path in paths]


def test_our_own_format_reads_unchanged(cell_data):
    for path, table in laboratory_logs(cell_data):
        log = read(path)
        assert np.array_equal(np.column_stack(list(vars(log).values())), table), path


def test_parts_of_real_logs_get_the_right_sign_or_are_refused(cell_data, tmp_path):
    random = np.random.default_rng(5)
    outcomes = []
    for path, table in laboratory_logs(cell_data):
        start = random.integers(max(len(table) - 2000, 1))
        time_s, current_a, voltage_v = table[start : start + 2000, :3].T
        part = write_rows(
            tmp_path, "Time (s),I (A),U (V)", time_s, current_a * random.choice((-1, 1)), voltage_v
        )
        try:
            assert np.array_equal(read(part).current_a, current_a), path
            outcomes.append(True)
        except UbmsError as error:
            assert "--sign" in str(error)
            outcomes.append(False)
    assert np.mean(outcomes) > 0.9
