"""What the values mean: time, units, sign, charge counters and packs."""

from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest

from host.tests.logs_support import (
    AH,
    CURRENT_A,
    HEADER,
    TEMPERATURE_C,
    TIME_S,
    VOLTAGE_V,
    assert_is_the_test,
    read,
    read_with_notes,
    write_rows,
)
from ubms_host.cell.logs import source
from ubms_host.errors import UbmsError

START = datetime(2026, 2, 1, 23, 40, tzinfo=UTC)  # the test runs past midnight
MOMENTS = [START + timedelta(seconds=s) for s in TIME_S]
STEP = np.arange(100) // 20
STATES = np.array(["Rest", "CC DChg", "Rest", "CC Chg", "Rest"])[STEP]


@pytest.fixture(params=[1 << 20, 350], ids=["whole", "chunked"])
def chunks(request, monkeypatch):
    monkeypatch.setattr(source, "CHUNK_BYTES", request.param)


def stamps(pattern):
    return [moment.strftime(pattern) for moment in MOMENTS]


def timed(folder, name, times):
    return write_rows(folder, f"{name},Current (A),Voltage (V)", times, CURRENT_A, VOLTAGE_V)


TIMES = {
    "hours": ("Test Time / h", TIME_S / 3600),
    "milliseconds": ("time_ms", TIME_S * 1000),
    "duration": ("TestTime", [f"0d {timedelta(seconds=s)}.0" for s in TIME_S]),
    "ISO": ("timestamp", stamps("%Y-%m-%dT%H:%M:%S.%fZ")),
    "daylight saving": (
        "time",
        [m.astimezone(timezone(timedelta(hours=-4 - (n > 50)))).isoformat() for n, m in enumerate(MOMENTS)],
    ),
    "day first": ("Date", stamps("%d/%m/%Y %H:%M:%S")),
    "month first": ("Date Time", stamps("%m/%d/%y %I:%M:%S %p")),
    "month name": ("Date", stamps("%d-%b-%Y %H:%M:%S")),
    "date and time apart": ("Date,Time", stamps("%d.%m.%Y,%H:%M:%S")),
    "Unix": ("time", START.timestamp() + TIME_S),
    "Unix milliseconds": ("timestamp", (START.timestamp() + TIME_S) * 1000),
    "spreadsheet days": ("Date", 46054.9 + TIME_S / 86400),
    "step time": ("Step Time (s)", np.where(STEP, TIME_S % 600 + 30, TIME_S)),
    "unnamed step time": ("Time (s)", np.where(STEP, TIME_S % 600 + 30, TIME_S)),
}


@pytest.mark.parametrize("form", TIMES)
def test_forms_of_time(tmp_path, chunks, form):
    assert_is_the_test(read(timed(tmp_path, *TIMES[form])))


@pytest.mark.parametrize(("pattern", "start_s"), [("%H:%M:%S", 85200), ("%M:%S.0", 2400)])
def test_a_time_that_wraps_is_carried_on(tmp_path, pattern, start_s):
    assert_is_the_test(read(timed(tmp_path, "Time", stamps(pattern))), start_s=start_s)


def test_a_step_shorter_than_the_next_ones_first_interval(tmp_path):
    columns = [1, 1, 2, 2, 3], [0, 1, 10, 20, 5], [0, 0, -1, -1, 0], [4, 4, 3.9, 3.89, 3.98]
    path = write_rows(tmp_path, "Step,Step Time (s),I (A),U (V)", *columns)
    assert list(read(path).time_s) == [0, 1, 11, 21, 26]


def test_a_resumed_test_keeps_its_pause(tmp_path):
    moments = [(m + timedelta(hours=n >= 50)).isoformat() for n, m in enumerate(MOMENTS)]
    path = write_rows(tmp_path, "Date," + HEADER, moments, TIME_S % 1500, CURRENT_A, VOLTAGE_V)
    assert read(path).time_s[-1] == TIME_S[-1] + 3600


def test_rows_newest_first_are_refused(tmp_path):
    with pytest.raises(UbmsError, match="oldest first"):
        read(write_rows(tmp_path, HEADER, TIME_S[::-1], CURRENT_A[::-1], VOLTAGE_V[::-1]))


def test_dates_that_leave_the_order_open(tmp_path):
    path = timed(tmp_path, "Date", [text.replace("02/02", "09/02") for text in stamps("%d/%m/%Y %H:%M:%S")])
    with pytest.raises(UbmsError, match="--date-order"):
        read(path)
    assert read(path, date_order="day-first").time_s[-1] == TIME_S[-1] + 7 * 86400


@pytest.mark.parametrize(("current_scale", "voltage_scale"), [(1, 1), (1000, 1), (1000, 1000), (-1, 1000)])
def test_units_left_out_follow_from_the_physics_and_are_noted(tmp_path, current_scale, voltage_scale):
    path = write_rows(
        tmp_path, "time,current,voltage", TIME_S, CURRENT_A * current_scale, VOLTAGE_V * voltage_scale
    )
    log, notes = read_with_notes(path)
    assert_is_the_test(log)
    assert "--current-unit" in notes and "--time-unit" in notes


@pytest.mark.parametrize("seconds", [0.001, 60, 3600])
def test_a_counter_or_a_clock_shows_the_unit_of_time(tmp_path, seconds):
    for name, witness in (("Charge (Ah)", AH), ("Date", stamps("%Y-%m-%d %H:%M:%S"))):
        path = write_rows(
            tmp_path, f"Time,I (A),U (V),{name}", TIME_S / seconds, CURRENT_A, VOLTAGE_V, witness
        )
        assert_is_the_test(read(path))


def test_a_counter_shows_that_a_small_current_is_in_milliamperes(tmp_path):
    path = write_rows(tmp_path, "Time (s),Current,U (V),Capacity (mAh)", TIME_S, CURRENT_A, VOLTAGE_V, AH)
    assert read(path).current_a.min() == -0.0025


@pytest.mark.parametrize(
    ("header", "scales", "option", "unit"),
    [
        ("Time,I (A),U (V)", (1000, 1, 1), "time_unit", "ms"),
        ("t (s),Current,U (V)", (1, 100, 1), "current_unit", "mA"),
        ("t (s),I (A),U (V)", (1, 1000, 1), "current_unit", "mA"),
        ("t (s),I (A),Volts", (1, 1, 1000), "voltage_unit", "mV"),
        ("t (s),I (A),Voltage", (1, 1, 100), "voltage_unit", "mV"),
    ],
)
def test_a_doubtful_unit_is_asked_for(tmp_path, header, scales, option, unit):
    columns = [column * scale for column, scale in zip((TIME_S, CURRENT_A, VOLTAGE_V), scales, strict=True)]
    path = write_rows(tmp_path, header, *columns)
    with pytest.raises(UbmsError, match="--" + option.replace("_", "-")):
        read(path)
    index = ("time_unit", "current_unit", "voltage_unit").index(option)
    np.testing.assert_allclose(
        list(vars(read(path, **{option: unit})).values())[index], columns[index] / 1000
    )


def test_hours_without_a_unit_are_not_taken_for_seconds(tmp_path):
    path = write_rows(tmp_path, "Time,I (A),U (V)", TIME_S / 3600, np.full(100, -2.0), 4.1 - TIME_S / 3000)
    with pytest.raises(UbmsError, match="--time-unit"):
        read(path)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("Temp (°F)", TEMPERATURE_C * 1.8 + 32),
        ("T/K", TEMPERATURE_C + 273.15),
        ("Temp", TEMPERATURE_C + 273.15),
    ],
)
def test_the_cells_temperature_is_found_among_others(tmp_path, name, values):
    header = f"{HEADER},Chamber Temp (C),Aux Temp 1 (C),{name}"
    path = write_rows(tmp_path, header, TIME_S, CURRENT_A, VOLTAGE_V, [10] * 100, [-2500] * 100, values)
    np.testing.assert_allclose(read(path).temperature_c, TEMPERATURE_C)


@pytest.mark.parametrize("header", [HEADER, "time_s,current_a,voltage_v"])
def test_discharge_positive_is_turned_round(tmp_path, chunks, header):
    assert_is_the_test(read(write_rows(tmp_path, header, TIME_S, -CURRENT_A, VOLTAGE_V)))


@pytest.mark.parametrize("sign", [1, -1])
def test_one_steady_current_gets_its_sign_from_the_drift(tmp_path, sign):
    rows = slice(20, 40)
    assert_is_the_test(
        read(write_rows(tmp_path, HEADER, TIME_S[rows], sign * CURRENT_A[rows], VOLTAGE_V[rows])), rows
    )


@pytest.mark.parametrize("lag", [-1, 1])
def test_a_voltage_logged_a_row_off_still_shows_the_sign(tmp_path, lag):
    current_a = np.round(np.random.default_rng(1).normal(0, 2, 100), 3)
    path = write_rows(tmp_path, HEADER, TIME_S, -current_a, 3.7 + 0.05 * np.roll(current_a, lag))
    assert np.array_equal(read(path).current_a, current_a)


def test_a_long_noisy_rest_does_not_settle_the_sign(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "CHUNK_BYTES", 5000)
    noise = np.random.default_rng(2).normal(0, 0.001, (2, 3000))
    current_a = np.concatenate((noise[0], CURRENT_A))
    path = write_rows(tmp_path, HEADER, range(3100), -current_a, np.concatenate((3.9 + noise[1], VOLTAGE_V)))
    np.testing.assert_allclose(read(path).current_a, current_a)


def test_a_voltage_that_tells_nothing_needs_the_sign(tmp_path):
    path = write_rows(tmp_path, HEADER, TIME_S, [2] * 100, [3.3] * 100)
    with pytest.raises(UbmsError, match="--sign"):
        read(path)
    assert set(read(path, sign="discharge-positive").current_a) == {-2}


@pytest.mark.parametrize("current", [np.abs(CURRENT_A), -CURRENT_A, CURRENT_A])
def test_a_state_column_gives_the_direction(tmp_path, chunks, current):
    assert_is_the_test(read(write_rows(tmp_path, HEADER + ",Status", TIME_S, current, VOLTAGE_V, STATES)))


def test_an_unsigned_current_without_a_state_is_refused(tmp_path, chunks):
    with pytest.raises(UbmsError, match="--state-column"):
        read(write_rows(tmp_path, HEADER, TIME_S, np.abs(CURRENT_A), VOLTAGE_V))


MOVED_AH = np.abs(CURRENT_A) * 30 / 3600
STEP_AH = np.cumsum(MOVED_AH.reshape(5, 20), axis=1).ravel()
COUNTERS = {
    "net": ("Ah", [AH]),
    "net, discharge positive": ("Capacity (mAh)", [-1000 * AH]),
    "throughput": ("Capacity (Ah)", [np.cumsum(MOVED_AH)]),
    "per step": ("Amp-hr", [STEP_AH]),
    "per step, signed": ("Ah-Step", [STEP_AH * np.sign(CURRENT_A)]),
    "two, per step": ("Chg. Cap.(Ah),DChg. Cap.(Ah)", [STEP_AH * (CURRENT_A > 0), STEP_AH * (CURRENT_A < 0)]),
    "two, without units": (
        "Charge_Capacity,Discharge_Capacity",
        [1000 * np.cumsum(MOVED_AH * (CURRENT_A > 0)), 1000 * np.cumsum(MOVED_AH * (CURRENT_A < 0))],
    ),
}


@pytest.mark.parametrize("kind", COUNTERS)
def test_every_kind_of_counter_becomes_the_net_charge(tmp_path, chunks, kind):
    names, columns = COUNTERS[kind]
    path = write_rows(tmp_path, f"{HEADER},{names}", TIME_S, CURRENT_A, VOLTAGE_V, *columns)
    np.testing.assert_allclose(read(path).ah, AH, atol=1e-6)


@pytest.mark.parametrize("values", [[2.9] * 100, AH * 7])
def test_a_column_that_does_not_count_the_current_is_left_out(tmp_path, values):
    log, notes = read_with_notes(
        write_rows(tmp_path, HEADER + ",Capacity (Ah)", TIME_S, CURRENT_A, VOLTAGE_V, values)
    )
    assert np.isnan(log.ah).all() and "does not follow the current" in notes


def test_a_recording_of_a_pack(tmp_path):
    cell_mv = VOLTAGE_V * 1000
    second_mv = ["" if n == 7 else value + 20 for n, value in enumerate(cell_mv)]
    header = (
        "time,time_s,current_ma,pack_mv,temperature_c,capacity_mah,cell1_mv,cell2_mv,cell3_mv,mode,faults"
    )
    columns = (
        stamps("%Y-%m-%dT%H:%M:%S+00:00"),
        TIME_S,
        CURRENT_A * 1000,
        3 * cell_mv,
        TEMPERATURE_C,
        [2000] * 100,
    )
    path = write_rows(
        tmp_path, header, *columns, cell_mv - 20, second_mv, cell_mv, ["normal"] * 100, [""] * 100
    )
    mean, notes = read_with_notes(path)
    np.testing.assert_allclose(mean.voltage_v, np.where(np.arange(100) == 7, np.nan, VOLTAGE_V))
    assert "mean of 3 cells" in notes and np.isnan(mean.ah).all()
    assert_is_the_test(read(path, cell=3))
    assert_is_the_test(read(path, series_cells=3))
    with pytest.raises(UbmsError, match="cells 1 to 3"):
        read(path, cell=4)


def test_a_trace_keeps_its_sign_when_a_forced_voltage_moves_against_the_current(tmp_path):
    header = "time_s,current_a,temperature_c,cell1_v,soc1_pct,balance1_a,cell2_v,fw_temperature_c"
    forced_v, zeros = np.where(CURRENT_A < 0, 4.3, 3.9), np.zeros(100)
    path = write_rows(
        tmp_path, header, TIME_S, CURRENT_A, TEMPERATURE_C, forced_v, zeros, zeros, forced_v, zeros + 9
    )
    log = read(path)
    assert np.array_equal(log.current_a, CURRENT_A) and np.array_equal(log.temperature_c, TEMPERATURE_C)
