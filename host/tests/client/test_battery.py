"""The client library against the real firmware on the twin."""

import json
from itertools import pairwise

import pytest

from host.tests.client.lines import NoisyCable
from ubms.control.preset_models import preset_model
from ubms_host import Battery, LinkError, Refused
from ubms_host.link.frames import Parser
from ubms_host.status import SLOW_READS

CELLS_MV = [3600, 3700, 3800, 3900]


def lose_reply(board, is_chosen):
    """Drops the first reply to a chosen request, after the board has acted on it."""
    cable, write = board.cable, board.cable.write

    def lossy_write(data):
        write(data)
        if is_chosen(Parser().feed(data)[0]):
            cable.write = write
            board.sim.advance(0.8)
            cable.reset_input_buffer()

    cable.write = lossy_write


def test_status_agrees_with_the_twin(start):
    board = start(900, pack={"soc_pct": [60, 62, 64, 66], "temperature_c": -5}, load_a=1.5)
    status, truth = board.connect().status(), board.sim.truth()
    assert status.cells_mv == pytest.approx([1000 * cell_v for cell_v in truth["cells_v"]], abs=3)
    assert status.pack_mv == sum(status.cells_mv)
    assert status.current_ma == pytest.approx(-1500, abs=10)
    assert status.power_w == pytest.approx(-1.5 * sum(truth["cells_v"]), rel=0.01)
    assert status.spread_mv == pytest.approx(1000 * (max(truth["cells_v"]) - min(truth["cells_v"])), abs=4)
    assert status.temperature_c == pytest.approx(truth["temperature_c"], abs=1)
    assert status.cell_soc_pct == pytest.approx(truth["soc_pct"], abs=10)
    assert status.cell_capacity_mah == pytest.approx([2500] * 4, rel=0.1)
    assert status.time_to_empty_s == pytest.approx(status.remaining_mah / 1500 * 3600, rel=0.05)
    assert status.totals.discharged_mah == pytest.approx(375, abs=4)
    assert status.totals.discharged_wh == pytest.approx(0.375 * status.pack_mv / 1000, rel=0.05)
    assert status.extremes.min_c == pytest.approx(-5, abs=1)
    assert (status.uptime_s, status.discharge_fet, status.board) == (pytest.approx(900, abs=2), True, "sim")
    assert json.loads(json.dumps(status.to_dict())) == status.to_dict()


def test_a_fault_comes_with_its_cell_value_limit_and_remedy(start):
    status = start(5, force_mv=[0, 4300, 0, 0], pack={"rest_mv": 4150}).connect().status()
    (fault,) = status.fault_details
    assert (status.mode, status.faults, status.charge_fet) == ("fault", ["overvoltage"], False)
    assert (fault.cell, fault.unit, fault.blocks, fault.release) == (2, "mV", ["charge"], 4100)
    assert fault.value == pytest.approx(4300, abs=2) and fault.limit == pytest.approx(4250, abs=6)
    assert "cell 2" in fault.text and "below 4100 mV" in fault.remedy


def test_what_cannot_be_measured_is_none(start):
    board = start()
    board.sim.apply(i2c="stuck")
    board.sim.advance(3)
    status = board.connect().status()
    assert "bus" in status.faults
    assert status.cells_mv == [None] * 4
    assert {status.pack_mv, status.current_ma, status.temperature_c, status.charge_fet} == {None}
    assert (status.spread_mv, status.power_w) == (None, None)


def test_lifetime_counts_are_unknown_until_the_board_has_read_its_eeprom(start):
    board = start(60, load_a=2)
    battery = board.connect()
    battery.restart()  # which saves them
    board.sim.apply(eeprom="absent", mcu="reset")
    board.sim.advance(4)
    status = battery.status()
    assert status.reason == "no_storage"
    assert {status.totals.discharged_mah, status.cycles, status.deep_discharges.under_50} == {None}

    board.sim.apply(eeprom="ok", load_a=0)
    board.sim.advance(30)
    polled_mah = [battery.status(full=False).totals.discharged_mah for _ in SLOW_READS]
    assert polled_mah[-1] == pytest.approx(2000 * 60 / 3600, abs=4)
    assert set(polled_mah) <= {None, polled_mah[-1]}


def test_quick_polls_come_round_to_every_message(start):
    board = start(load_a=2)
    battery = board.connect()
    first = battery.status(full=False)
    assert first.health_pct is not None
    board.sim.advance(60)
    polls = [battery.status(full=False) for _ in range(len(SLOW_READS) // 2 + 1)]
    assert polls[0].uptime_s > 60
    assert polls[-1].totals.discharged_mah > first.totals.discharged_mah + 30
    battery.configure(ov_trip_mv=4300)
    assert battery.status(full=False).trip_levels.ov_trip_mv == pytest.approx(4300, abs=6)


@pytest.mark.parametrize("baud", [9600, 19200, 38400, 57600, 115200])
def test_a_sleeping_board_answers_within_a_second_at_any_rate(start, baud):
    board = start(settings={"baud": baud})

    def fall_asleep(pause_s):
        board.sim.advance(pause_s)
        while not board.sim.truth()["asleep"]:
            board.sim.advance(0.01)
            assert board.sim.time_s < 500
        return board.sim.time_s

    for pause_s in (40.1, 40.35, 40.6, 40.85):
        start_s = fall_asleep(pause_s)
        battery = Battery(board.open(), clock=None)
        assert board.sim.time_s - start_s < 1 and battery.line.baud == baud
    start_s = fall_asleep(40)
    battery.clock()
    assert board.sim.time_s - start_s < 1


@pytest.mark.parametrize("acknowledged", [True, False])
def test_a_change_of_baud_rate_is_followed(start, acknowledged):
    board = start()
    battery = board.connect()
    if not acknowledged:
        lose_reply(board, lambda request: request.write)
    battery.configure(baud=57600, peak_s=7)
    assert (battery.line.baud, battery.settings()["peak_s"]) == (57600, 7)
    battery.restart()
    assert battery.status().reset_cause == "command"
    assert battery.clock().unix_s == pytest.approx(board.unix_s(), abs=2)


def test_a_lost_refusal_still_names_its_cause(start):
    board = start()
    battery = board.connect()
    before = battery.settings()
    lose_reply(board, lambda request: request.write and request.data[-1] & 0x80)
    with pytest.raises(Refused, match="ov_release_mv must be at most 4230") as caught:
        battery.configure(before.values | {"peak_s": 1, "ov_release_mv": 4300})
    assert caught.value.setting == "ov_release_mv"
    assert battery.settings() == before


def test_the_reference_designs_writes(start):
    battery = start().connect()
    battery.set_design_capacity(2558)
    battery.set_voltage_limits(4100, 4200, 2900)
    battery.set_current_limits(1000, 80, 3000, 7000)
    battery.set_temperature_limits(40, 5, 55, -10)
    battery.set_history_interval(10)
    wanted = {"capacity_mah": 2558, "charge_mv": 4100, "ov_release_mv": 4050, "uv_release_mv": 3200}
    wanted |= {"charge_ma": 1000, "termination_ma": 80, "overcurrent_ma": 3000, "short_circuit_ma": 7000}
    wanted |= {"charge_max_c": 40, "charge_min_c": 5, "discharge_max_c": 55, "discharge_min_c": -10}
    assert battery.settings().values.items() >= (wanted | {"history_interval_s": 10}).items()


def test_parts_inputs_and_bleed_test(start):
    board = start(board={"afe_gain_uv": 380, "afe_offset_mv": -5}, pack={"rest_mv": CELLS_MV})
    battery = board.connect()
    assert (battery.parts().eeprom_kib, battery.parts().buck) == (32, True)
    assert (battery.calibration().gain_uv, battery.calibration().offset_mv) == (380, -5)
    assert battery.inputs().thermistors_ohm == [pytest.approx(10_000, rel=0.02), None, None]
    assert battery.inputs().raw_cells_mv == pytest.approx(CELLS_MV, abs=3)
    battery.bleed_test(3)
    board.sim.advance(1)
    assert board.sim.truth()["bleed"] == [0, 0, 1, 0]
    assert battery.status().balancing_cells == [3]


@pytest.mark.parametrize("eeprom", ["24LC256", "none"])
def test_a_model_goes_up_and_away_again(start, eeprom):
    battery, steps = start(board={"eeprom": eeprom}).connect(), []
    blob = preset_model("nmc")._words.tobytes()
    battery.upload_model(blob, lambda *step: steps.append(step))
    assert battery.model_bytes() == len(blob)
    assert steps[-1][0] == steps[-1][1] == len(steps)
    with pytest.raises(Refused, match="format"):
        battery.upload_model(bytes(100))
    battery.upload_model(b"")
    assert battery.model_bytes() == 0


def test_history_keeps_dates_gaps_and_undated_stretches_apart(start):
    board = start(0.5, load_a=1, settings={"history_interval_s": 10})
    board.connect()
    first_run_s = board.unix_s() - board.sim.time_s
    for _ in range(2):  # no host sees the second run, so it stays undated
        board.sim.advance(35)
        board.sim.apply(mcu="off")
        board.sim.advance(1000)
        board.sim.apply(mcu="on")
    third_run_s = board.unix_s()
    board.sim.advance(25)
    log = board.connect().short_history()
    assert [record.after_gap for record in log] == [True, False, False] * 2 + [True, False]
    times_s = [record.time and record.time.timestamp() for record in log]
    assert times_s[:3] == pytest.approx([first_run_s + 10 * count for count in (1, 2, 3)], abs=2)
    assert times_s[3:6] == [None] * 3
    assert times_s[6:] == pytest.approx([third_run_s + 10, third_run_s + 20], abs=2)
    assert log[-1].mean_ma == pytest.approx(-1000, abs=10)


@pytest.mark.parametrize(("eeprom", "held"), [("24LC256", 1024), ("AT24C32", 108)])
def test_a_full_log_that_grows_downloads_over_a_noisy_line(start, eeprom, held):
    board = start(6 * (held + 10), board={"eeprom": eeprom}, settings={"history_interval_s": 6})
    clean = {record.number: record for record in board.connect().short_history()}
    board.cable = NoisyCable(board.sim.port)
    battery = board.connect()
    noisy = battery.short_history()
    assert battery.line.retries > 10 and len(noisy) + noisy.unreadable >= held and noisy.unreadable <= 4
    assert all(record == clean.get(record.number, record) for record in noisy)
    steps_s = [newer.pack_time_s - older.pack_time_s for older, newer in pairwise(noisy)]
    assert set(steps_s[4:]) <= {6, 7}  # a sleeping board may close an interval a second late
    newer = battery.short_history(after=noisy[-1].number)
    assert newer[0].pack_time_s - noisy[-1].pack_time_s in (6, 7)


def test_field_case_noisy_line(start):
    board = start(pack={"rest_mv": CELLS_MV}, settings={"balancing": "off"})
    before = board.connect().settings().values
    cable = board.cable = NoisyCable(board.sim.port)
    battery, interval_s = board.connect(), 100
    while cable.frames < 1000:
        status = battery.status()
        assert status.cells_mv == pytest.approx(CELLS_MV, abs=3)
        assert abs(status.current_ma) < 5 and status.temperature_c == pytest.approx(25, abs=1)
        assert (status.faults, status.design_capacity_mah) == ([], 2500)
        interval_s += 1
        battery.configure(history_interval_s=interval_s)
        assert battery.settings().values == before | {"history_interval_s": interval_s}

    cable.noisy = False
    board.sim.advance(0.5)
    battery.status()
    retries = battery.line.retries
    errors = battery.status().diagnostics.frame_errors
    assert battery.line.retries == retries
    # A frame whose start byte is hit is only junk, and junk that holds a start byte is a damaged frame.
    assert errors >= 0.85 * cable.damaged_requests > 40
    assert battery.line.damaged_frames >= 0.85 * cable.damaged_replies > 40


def test_a_board_that_loses_power_is_reported(start):
    board = start()
    battery = board.connect()
    board.sim.apply(mcu="off")
    with pytest.raises(LinkError, match="stopped answering"):
        battery.status()
    board.sim.apply(mcu="on")
    assert board.connect().events()[-1].kind == "reset"
