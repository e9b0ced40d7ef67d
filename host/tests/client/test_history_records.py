"""Downloading and dating records, against a scripted log."""

import io
import math
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from host.tests.client.lines import scripted_board
from ubms.control.faults import FAULTS
from ubms.storage import records
from ubms_host import UbmsError, csv_files, fault_text, history, history_plot
from ubms_host.download import LogInfo, download
from ubms_host.link.line import Line

NOON = 1_800_014_400
UNDATED = history.Timeline([], 0)


def timeline(*entries, now_s=10_000):
    return history.Timeline([entry and records.pack_timeline(*entry) for entry in entries], now_s)


def short(time_s, line, after_gap=False, faults=0, temperature_dc=251):
    record = records.pack_short(time_s, 14_800, -1500, -2200, 555, temperature_dc, faults, after_gap)
    return history.decode_short(0, record, line)


def event(kind, code, cell=0, value=None, limit=None, skipped=0):
    record = records.pack_event(5, records.EVENT_KINDS.index(kind), code, cell, value, limit, skipped)
    return history.decode_event(0, record, UNDATED)


@given(
    oldest=st.integers(0, 99),
    count=st.integers(0, 60),
    per_reply=st.integers(1, 4),
    unreadable=st.sets(st.integers(0, 99), max_size=12),
    last=st.none() | st.integers(0, 70),
)
def test_every_readable_record_comes_once_and_in_order(oldest, count, per_reply, unreadable, last):
    def reply(request):
        number, packet = struct.unpack("<HB", request.data)
        data = b""
        while len(data) < 14 * per_reply and number % 100 not in unreadable:  # newer records too: it grows
            data, number = data + bytes([number % 100]) * 14, number + 1
        return data + bytes([packet])

    info, steps = LogInfo(1, 14, oldest, count, 100), []
    places = info.places(last, None)
    got = download(
        Line(scripted_board(reply), "port"), "events", info, places, lambda *step: steps.append(step)
    )
    wanted = [(oldest + place) % 100 for place in range(count) if last is None or count - place <= last]
    assert list(got.items()) == [
        (number, bytes([number]) * 14) for number in wanted if number not in unreadable
    ]
    assert steps == sorted(steps) and steps[-1] == (len(wanted), len(wanted))


@pytest.mark.parametrize(("after", "first"), [(95, 1), (99, 5), (0, 6), (4, 10), (94, 0)])
def test_resuming_across_the_wrap(after, first):
    assert LogInfo(1, 14, oldest=95, count=10, wrap=100).places(None, after) == range(first, 10)


@pytest.mark.parametrize(("version", "size"), [(200, 14), (1, 16)])
def test_a_newer_format_is_refused(version, size):
    with pytest.raises(UbmsError, match="newer format"):
        LogInfo.parse(struct.pack("<BBHHH", version, size, 0, 5, 100), 14)


def test_dates_come_only_from_the_stretch_that_a_host_dated():
    line = timeline((100, NOON), (500, None), (900, None), (900, NOON + 86_400))
    dates = [line.date_of(time_s) for time_s in (99, 100, 499, 500, 899, 960)]
    assert [date and date.timestamp() for date in dates] == [
        None,
        NOON,
        NOON + 399,
        None,
        None,
        NOON + 86_460,
    ]


def test_an_unreadable_timeline_entry_leaves_its_neighbourhood_undated():
    line = timeline((0, NOON), (100, NOON + 5000), None, (900, NOON + 9000))
    assert [bool(line.date_of(time_s)) for time_s in (50, 150, 899, 900)] == [True, False, False, True]


@given(st.integers(0, 2**31), st.integers(-3600, 43 * 86_400))
def test_short_records_get_their_whole_time_back(time_s, age_s):
    assert short(time_s, timeline(now_s=time_s + age_s)).pack_time_s == time_s


@pytest.mark.parametrize(
    ("fields", "name", "text"),
    [
        (("trip", 2, 2, 4301, 4250), "overvoltage", "(cell 2 at 4301 mV, limit 4250 mV)."),
        (("release", 3, 1, 3120, 3100), "undervoltage", "Cleared (cell 1 at 3120 mV, limit 3100 mV)."),
        (("trip", 4, 0, -35, 0), "charge_cold", "(-3.5 °C, limit 0.0 °C)."),
        (("trip", 9, 2, 1150, 0), "open_tap", "(above cell 2)."),
        (("trip", 10, 0, 2, 0), "thermistor", "(TS2)."),
        (("trip", 14, 0, 11, 0), "chip_config", "(register 0x0B)."),
        (("trip", 18, 0, 2, 0), "charger_fault", "(no current)."),
        (("trip", 1, 0, None, 9090, 250), "short_circuit", "(limit 9090 mA). 250 or more like it"),
        (("trip", 99, 0, 1, 0), "unknown_99", "does not know"),
        (("reset", 1), "watchdog", "Started: the watchdog"),
        (("setting", 5, 0, 1000, 2500), "charge_ma", "from 2500 mA to 1000 mA"),
        (("setting", 0, 0, 1, 0), "chemistry", "from nmc to lfp"),
        (("setting", 120, 0, 1, 0), "unknown_120", "from 0 to 1"),
        (("configured", 2), "lto", "LTO"),
        (("switch", 1, 0, 0), "discharge", "off"),
        (("ship", 1), "ship", "flat cells"),
        (("model", 0, 0, 640), "model", "640 bytes"),
    ],
)
def test_events_in_plain_words(fields, name, text):
    assert event(*fields).name == name
    assert text in event(*fields).text


@given(st.binary(min_size=14, max_size=14))
def test_any_bytes_make_a_record_whose_csv_is_ascii(record):
    for decode in (history.decode_short, history.decode_daily, history.decode_event):
        decoded, file = decode(0, record, timeline((0, NOON))), io.StringIO()
        csv_files.write_history(file, type(decoded), [decoded])
        assert file.getvalue().isascii() and len(file.getvalue().splitlines()) == 2


@pytest.mark.parametrize("index", range(len(FAULTS)))
def test_every_fault_has_words_with_and_without_readings(index):
    for fault in (fault_text.describe(index), fault_text.describe(index, 1, 2, 1, 100, 90)):
        assert "None" not in fault.text + fault.remedy and "not know" not in fault.text
        assert ("reset-faults" in fault.remedy) == fault.latched


def test_a_plot_breaks_its_lines_at_gaps_and_unknowns_and_invents_no_date():
    line = timeline((0, NOON), (200, None))
    log = [
        short(60, line),
        short(120, line, temperature_dc=None),
        short(260, line, True, 4),
        short(320, line),
    ]
    voltage, _, _, temperature, faults = history_plot.draw(log).axes
    assert [math.isnan(y) for y in voltage.lines[0].get_ydata()] == [False, False, True, False, False]
    assert [math.isnan(y) for y in temperature.lines[0].get_ydata()] == [False, True, True, False, False]
    assert faults.get_xlabel().startswith("Pack time")
    assert history_plot.draw(log[:2]).axes[-1].get_xlabel().startswith("Time")
