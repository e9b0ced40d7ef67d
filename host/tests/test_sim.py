"""The real firmware on the twin, through `Simulation`, `Server` and the command line."""

import json
import os
import signal
import subprocess
import sys
import time

import pytest
import serial
from click.testing import CliRunner
from pytest import approx

from host.tests.support import UBMS, rows_of, wait_until
from ubms_host import Battery, UbmsError
from ubms_host.cli import build_cli
from ubms_host.sim import ConditionTimeout, Server, Simulation, examples
from ubms_host.sim.server import BOOT_S

READ_CURRENT = bytes.fromhex("FEC30202")


def ubms(*arguments, **environment):
    command = [*UBMS, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)


def charging(soc_pct=30, **more):
    return {"pack": {"soc_pct": soc_pct}, "event": [{"adapter_v": 24}]} | more


def test_a_seed_repeats_and_the_runtimes_agree():
    def outcome(seed, runtime=None):
        with Simulation(charging(seed=seed), runtime) as sim:
            sim.advance(15)
            return sim.truth()["charged_mah"]

    first = outcome(1)
    assert first > 5
    assert outcome(1) == first != outcome(2)
    assert outcome(1, "cpython") == approx(first, rel=1e-3)


@pytest.mark.parametrize(("soc_pct", "charge_ma"), [(30, 2500), (30, 300), (93, 2500)])
def test_skipping_settled_ticks_does_not_change_the_result(tmp_path, soc_pct, charge_ma):
    """In continuous and discontinuous conduction, and up to constant voltage; with a moving adapter."""
    currents_a, truths = [], []
    for skip in (True, False):
        scenario = charging(soc_pct, skip_settled=skip, settings={"charge_ma": charge_ma})
        scenario["event"] += [{"at_s": 14.1, "adapter_v": 26}, {"at_s": 16.1, "load_a": 0.1}]
        with Simulation(scenario, trace=tmp_path / "trace.csv") as sim:
            sim.advance(20)
            truths.append(sim.truth())
        currents_a.append([float(row["current_a"]) for row in rows_of(tmp_path / "trace.csv")])
    skipped, full = truths
    assert skipped["loop_ticks"] < full["loop_ticks"] / 4
    assert skipped["charged_mah"] == approx(full["charged_mah"], rel=0.005)
    assert skipped["cells_v"] == approx(full["cells_v"], abs=0.001)
    assert currents_a[0] == approx(currents_a[1], rel=0.01, abs=0.01)


def test_advance_until_and_its_timeout():
    with Simulation() as sim:
        sim.advance_until(10, discharge_fet=1, fw_faults__lacks="undervoltage")
        sim.apply(force_mv=[0, 2600, 0, 0])
        assert 3 < sim.advance_until(10, fw_faults__has="undervoltage", cell2_v__below=2.7) < 6
        start_s = sim.time_s
        with pytest.raises(ConditionTimeout, match="discharge_fet=0"):
            sim.advance_until(70, discharge_fet=1)
        assert sim.time_s == approx(start_s + 70)
        with pytest.raises(UbmsError, match="Did you mean fw_charger"):
            sim.advance_until(1, fw_charge="cc")


def test_the_trace_has_means_over_each_row_and_a_log_plays_back(tmp_path):
    (tmp_path / "load.csv").write_text("time_s,current_a\n0,-2\n0.25,0\n1,-1\n2,0.5\n")
    (tmp_path / "run.toml").write_text(
        '[[event]]\nat_s = 8\nmcu = "off"\n[[event]]\nat_s = 5\nload_file = "load.csv"\n'
    )
    with Simulation(tmp_path / "run.toml", trace=tmp_path / "trace.csv") as sim:
        sim.advance(9)
    rows = rows_of(tmp_path / "trace.csv")
    assert [float(row["time_s"]) for row in rows] == list(range(10))
    assert [float(row["current_a"]) for row in rows[5:]] == [0, -0.5, -1, 0.5, 0]
    assert (rows[7]["fw_mode"], rows[9]["fw_mode"], rows[9]["discharge_fet"]) == ("normal", "", "1")


@pytest.mark.parametrize("part", ["AT24C32", "none"])
def test_an_existing_image_wins_over_the_settings(tmp_path, part):
    image = tmp_path / "eeprom.bin"
    for capacity_mah in (2000, 3000):
        with Simulation(
            {"board": {"eeprom": part}, "pack": {"capacity_mah": capacity_mah}}, eeprom=image
        ) as sim:
            sim.advance(4)
            assert Battery(sim.port).status().design_capacity_mah == 2000


def test_an_image_of_another_size_is_refused_and_kept(tmp_path):
    image = tmp_path / "notes.txt"
    image.write_text("mine")
    with pytest.raises(UbmsError, match="32,768 bytes"):
        Simulation(eeprom=image, trace=tmp_path / "trace.csv")
    assert image.read_text() == "mine" and list(tmp_path.iterdir()) == [image]


def test_a_described_board_has_only_its_own_parts():
    with Simulation(charging(board={"description": "pico-breakout"})) as sim:
        sim.advance(6)
        status = Battery(sim.port).status()
        assert (status.board, status.discharge_fet, sim.truth()["charged_mah"]) == ("pico-breakout", True, 0)


def test_a_fitted_model_drives_the_cells(tmp_path, monkeypatch):
    def table(ohm):
        return [[2 * ohm] * 2, [ohm] * 2]

    model = {"capacity_mah": 3000, "ocv_soc": [0, 1], "ocv_v": [3.2, 4.2], "hysteresis_v": [0, 0]}
    model |= {"hysteresis_rate": 0, "tau_s": [10], "r_soc": [0, 1], "r_temperature_c": [0, 25]}
    model |= {"r0_ohm": table(0.02), "rc_ohm": [table(0.01)], "resistance_mohm": 30}
    monkeypatch.setattr("ubms_host.cellmodel.twin_parameters", lambda _: model)
    (tmp_path / "cell.json").touch()
    with Simulation({"pack": {"model": tmp_path / "cell.json"}, "event": [{"at_s": 5, "load_a": 1}]}) as sim:
        sim.advance(15)
        assert sim.truth()["cell1_v"] == approx(3.7 - 10 / 10_800 - 0.02 - 0.01 * 0.632, abs=1e-4)


def test_run_prints_one_json_value_and_draws(tmp_path):
    scenario = tmp_path / "short.toml"
    scenario.write_text(
        'duration_s = 41\n[[event]]\nat_s = 5\nload_a = 1\n[[event]]\nat_s = 30\nmcu = "off"\n'
    )
    done = ubms("sim", "run", scenario, "--json", "--plot", tmp_path / "run.png", UBMS_RUNTIME="cpython")
    result = json.loads(done.stdout)
    assert (result["runtime"], result["simulated_s"]) == ("cpython", 41)
    assert result["discharged_mah"] == approx(10, abs=0.001)
    assert result["status"]["current_ma"] == approx(-1000, abs=10)
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")


def test_run_refuses_to_overwrite_its_scenario(tmp_path):
    scenario = tmp_path / "mine.toml"
    scenario.write_text("duration_s = 1\n")
    done = ubms("sim", "run", scenario, "--trace", scenario)
    assert (done.returncode, scenario.read_text()) == (1, "duration_s = 1\n")
    assert "would be overwritten" in done.stderr


def ask_current(port):
    for _ in range(100):  # the board may still be booting, or asleep
        port.write(READ_CURRENT)
        if port.read(1) == b"\xfe":
            return True
    return False


@pytest.mark.parametrize("tcp_port", [None, 0])
def test_clients_with_odd_parity_come_and_go(tcp_port):
    with Server(speed=2, tcp_port=tcp_port) as server:
        for _ in range(3):
            with serial.serial_for_url(server.port, 9600, parity="O", timeout=0.2) as port:
                assert ask_current(port)
        server.apply(force_mv=3900)
        assert server.truth()["cells_v"] == [3.9] * 4
        with pytest.raises(UbmsError, match="lod_a"):
            server.apply(lod_a=1)
    assert server.error is None


def test_a_bad_event_is_refused_and_the_served_board_goes_on(tmp_path):
    (tmp_path / "notes.csv").write_text("no,log\n")
    with Server(tcp_port=0) as server:
        for event, cause in (
            ({"at_s": 9, "load_a": 1}, "at_s"),
            ({"load_file": tmp_path / "missing.csv"}, "Cannot read"),
            ({"load_file": tmp_path / "notes.csv"}, "no header"),
        ):
            with pytest.raises(UbmsError, match=cause):
                server.apply(**event)
        server.apply(force_mv=3900)
        assert server.truth()["cells_v"] == [3.9] * 4
    assert server.error is None


def test_a_load_file_that_was_rewritten_plays_its_new_content(tmp_path):
    with Simulation() as sim:
        sim.advance(5)
        for current_a in (-1, -2):
            (tmp_path / "load.csv").write_text(f"time_s,current_a\n0,{current_a}\n9,0\n")
            sim.apply(load_file=tmp_path / "load.csv")
            sim.advance(1)
            assert sim.truth()["current_a"] == approx(current_a)


def test_the_server_does_not_outrun_the_wall_clock():
    started_s = time.monotonic()
    with Server(speed=10) as server:
        wait_until(lambda: server.time_s >= BOOT_S + 3)
        assert server.time_s - BOOT_S <= 10 * (time.monotonic() - started_s)


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_serve_names_its_port_first_and_saves_the_eeprom(tmp_path, stop):
    command = [*UBMS, "sim", "serve", "--eeprom", tmp_path / "eeprom.bin"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as server:
        try:
            with serial.serial_for_url(server.stdout.readline().strip(), 9600, timeout=0.2) as port:
                assert ask_current(port)
        finally:
            server.send_signal(stop)
        assert server.wait() == 0
    assert (tmp_path / "eeprom.bin").stat().st_size == 32768


@pytest.mark.soak
@pytest.mark.parametrize("name", examples())
def test_every_example_runs_to_its_end(name):
    result = json.loads(ubms("sim", "run", name, "--json").stdout)
    assert result["reset_count"] == 0 and result["status"]
    assert result["charged_mah"] + result["discharged_mah"] > 100


def test_without_pseudo_terminals_it_serves_tcp(monkeypatch):
    def none_left():
        raise OSError("out of pty devices")

    monkeypatch.setattr("os.openpty", none_left, raising=False)
    with Server() as server, Battery(server.port) as battery:
        assert server.port.startswith("socket://127.0.0.1:")
        assert len(battery.status().cells_mv) == 4


def test_without_micropython_it_runs_on_cpython_and_says_so(monkeypatch, tmp_path):
    monkeypatch.delenv("UBMS_RUNTIME", raising=False)
    monkeypatch.setattr("ubms_host.sim.process.find_spec", lambda _: None)
    monkeypatch.setenv("PATH", str(tmp_path))
    (tmp_path / "short.toml").write_text("duration_s = 5\n")
    result = CliRunner().invoke(build_cli(), ["sim", "run", str(tmp_path / "short.toml"), "--json"])
    assert json.loads(result.stdout)["runtime"] == "cpython"
    assert "runs on CPython" in result.stderr
