"""`ubms cell fit`, `verify`, `replay` and `compare` on a cell whose parameters are known."""

import json

import numpy as np
import pytest

from bench._cell_scores import STARTS, soc_errors
from host.tests import cell_support as known
from host.tests.cell_support import cell, cell_json, drive_steps, pulse_steps, simulate, slow_steps, write
from host.tests.support import rows_of
from ubms_host import cellmodel
from ubms_host.cell import trace
from ubms_host.cell.logs import Block
from ubms_host.cell.replay import Replay
from ubms_host.errors import UbmsError


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The logs' names say nothing of what they are."""
    folder = tmp_path_factory.mktemp("cell")
    write(folder / "a.csv", simulate(pulse_steps(), 5))
    write(folder / "b.csv", simulate(slow_steps()))
    write(folder / "=c.csv", simulate(drive_steps(1)))
    write(folder / "d.csv", simulate(pulse_steps()))
    write(folder / "unseen.csv", simulate(drive_steps(2), 15))
    return folder


@pytest.fixture(scope="module")
def fitted(folder):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        return cell_json(
            "fit", "a.csv", "b.csv", "=c.csv", "d.csv", "--out", "model.json", "--report", "report"
        )


@pytest.fixture
def model_file(folder, fitted):
    return folder / "model.json"


def steady_mohm(model, soc=0.5, temperature_c=25):
    return cellmodel.to_firmware(model).resistance_mv_per_c(soc, temperature_c) * 1000 / model.capacity_mah


def fit(tmp_path, *logs, options=(), without=()):
    files = [write(tmp_path / f"{k}.csv", log, without) for k, log in enumerate(logs)]
    summary = cell_json("fit", *files, "--out", tmp_path / "model.json", *options)
    return summary, cellmodel.load(tmp_path / "model.json")


def test_kinds_temperatures_and_capacities_come_from_the_content(fitted):
    found = [(log["kind"], log["temperature_c"]) for log in fitted["logs"]]
    assert found == [("pulse", 5), ("slow", 25), ("drive", 25), ("pulse", 25)]
    assert fitted["capacity_mah"] == pytest.approx(5000, abs=5)
    assert fitted["charge_capacity_mah"] == pytest.approx(5000 / 0.99, abs=5)
    assert fitted["coulombic_efficiency_pct"] == pytest.approx(99, abs=0.1)
    assert fitted["notes"] == []


def test_the_curve_and_the_resistances_are_the_cells(model_file):
    model = cellmodel.load(model_file)
    circuit = cellmodel.to_firmware(model)
    for soc in (0.12, 0.25, 0.45, 0.6, 0.8, 0.95):
        assert circuit.ocv_mv(soc) == pytest.approx(1000 * np.interp(soc, known.OCV_SOC, known.OCV_V), abs=4)
        for at_c in (5, 15, 25):
            assert steady_mohm(model, soc, at_c) == pytest.approx(
                known.STEADY_MOHM * known.colder(at_c), rel=0.08
            )
    assert max(model.hysteresis_mv[1]) < 3


def test_the_uncertainty_is_small_where_the_logs_are_and_large_where_not(model_file):
    sigma_mohm = cellmodel.load(model_file).identification["r0_sigma_mohm"][0]
    assert 0 < sigma_mohm[8] < 2
    assert sigma_mohm[0] > sigma_mohm[8]


def test_single_pulses_give_the_cells_two_pairs(folder, fitted):
    pulses = [row for row in rows_of(folder / "report/pulses_2rc.csv") if row["file"] == "d.csv"]
    short = [row for row in pulses if float(row["duration_s"]) < 11]
    assert len(short) == 20
    truth = {"r0_mohm": 18, "r1_mohm": 7, "tau1_s": 5, "c1_f": 5 / 0.007, "r2_mohm": 11, "tau2_s": 55}
    for name, value in truth.items():
        assert np.median([float(row[name]) for row in short]) == pytest.approx(value, rel=0.1)
    one, two = (rows_of(folder / f"report/table_{pairs}rc.csv") for pairs in (1, 2))
    assert {row["temperature_c"] for row in one} == {"5", "25"}
    assert all(float(a["rmse_mv"]) > float(b["rmse_mv"]) for a, b in zip(one, two, strict=True))


def test_the_report_links_its_plots_and_keeps_names_as_text(folder, fitted):
    page = (folder / "report/index.html").read_text()
    for name in ("ocv", "parameters", "residuals", "table_1rc", "table_2rc"):
        assert f"{name}.png" in page
        assert (folder / f"report/{name}.png").read_bytes().startswith(b"\x89PNG")
    assert rows_of(folder / "report/logs.csv")[2]["file"] == "'=c.csv"


def test_verify_on_another_drive_at_a_temperature_between(folder, model_file, tmp_path):
    result = cell_json("verify", model_file, folder / "unseen.csv", "--plot", tmp_path / "plot.svg")
    assert result["rmse_mv"] < 5
    assert result["max_error_pct"] < 1
    assert result["above_30_pct_soc"]["rows"] + result["below_30_pct_soc"]["rows"] == result["rows"]
    assert "<svg" in (tmp_path / "plot.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("fit", "log.csv", "--out", "no/cell.json"), "folder no does not exist"),
        (("verify", "cell.json", "log.csv", "--plot", "no/plot.png"), "folder no does not exist"),
        (("verify", "cell.json", "log.csv", "--plot", "plot.doc"), ".png"),
    ],
)
def test_a_bad_output_is_refused_before_any_input_is_read(tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(UbmsError, match=cause):
        cell(*arguments)


def test_verify_reports_an_error_that_was_put_in(model_file, tmp_path):
    log = simulate(drive_steps(3))
    log["voltage_v"] += 0.05
    assert cell_json("verify", model_file, write(tmp_path / "log.csv", log))["rmse_mv"] == pytest.approx(
        50, abs=3
    )


def test_verify_says_when_a_log_cannot_have_started_full(model_file, tmp_path):
    log = write(tmp_path / "log.csv", simulate([(60, 0, 5), (3000, 0.5, 5), (60, 0, 5)], soc=0.3))
    assert "--start-soc" in cell("verify", model_file, log).stderr
    assert cell_json("verify", model_file, log, "--start-soc", 30)["rmse_mv"] < 6


@pytest.mark.parametrize("start", STARTS)
def test_the_gauge_is_within_a_point_on_this_makers_cell(folder, model_file, start):
    model = cellmodel.to_firmware(cellmodel.load(model_file))
    assert soc_errors(model, folder / "unseen.csv", start, 5000)[0] < 1


def test_replay_writes_a_row_for_each_and_never_reads_ah(model_file, tmp_path):
    log = simulate([(20, -1, 0.01), *drive_steps(4, 0.3), (1800, -0.3, 60)], soc=0.9)
    true_pct = 90 + log["ah"] * 20
    outputs = []
    for ah in (log["ah"], np.arange(len(true_pct)) % 7):
        cell(
            "replay", model_file, write(tmp_path / "log.csv", log | {"ah": ah}), "--out", tmp_path / "soc.csv"
        )
        outputs.append((tmp_path / "soc.csv").read_text())
    assert outputs[0] == outputs[1]
    assert outputs[0].startswith("time_s,soc_pct\n")
    time_s, soc_pct = np.loadtxt(tmp_path / "soc.csv", delimiter=",", skiprows=1).T
    assert time_s == pytest.approx(log["time_s"], abs=1e-6)
    assert np.abs(soc_pct - true_pct).max() < 1.5


def test_replay_is_the_same_in_blocks_of_any_size(model_file):
    model = cellmodel.to_firmware(cellmodel.load(model_file))
    columns = list(simulate([(30, -1, 0.1), *drive_steps(5, 0.05)]).values())
    whole, replay = Replay(model, 5000).run(Block(*columns)), Replay(model, 5000)
    parts = [replay.run(Block(*(column[k : k + 7] for column in columns))) for k in range(0, len(whole), 7)]
    assert np.concatenate(parts) == pytest.approx(whole, abs=0.1)


def test_replay_with_a_presets_model_needs_a_capacity(folder, tmp_path):
    arguments = ("replay", "nmc", folder / "=c.csv", "--out", tmp_path / "soc.csv")
    with pytest.raises(UbmsError, match="--capacity-mah"):
        cell(*arguments)
    assert cell_json(*arguments, "--capacity-mah", 5000)["soc_pct"] == pytest.approx(15, abs=3)


def test_hysteresis_is_found_where_the_cell_has_it(tmp_path):
    _, model = fit(
        tmp_path, *(simulate(steps, hysteresis_v=0.02) for steps in (slow_steps(1), pulse_steps()))
    )
    assert model.hysteresis_mv[0][8] == pytest.approx(20, abs=3)


def test_a_log_that_starts_part_full_is_placed_there(tmp_path):
    charge = simulate([(60, 0, 10), (3600, 0.5, 10), (600, 0, 10)], soc=0.2)
    summary, _ = fit(tmp_path, simulate(slow_steps()), simulate(drive_steps(1, 0.4), soc=0.65), charge)
    assert [log["start_soc_pct"] for log in summary["logs"]] == pytest.approx([100, 65, 20], abs=3)
    assert summary["logs"][2]["kind"] == "steady"


def test_a_coin_cell_with_coarse_rows_and_neither_temperature_nor_ah(tmp_path):
    logs = (simulate(steps, capacity_ah=0.04) for steps in (slow_steps()[:3], drive_steps(1, row_s=5)))
    summary, model = fit(tmp_path, *logs, without=("temperature_c", "ah"))
    assert model.capacity_mah == pytest.approx(40, abs=0.1)
    assert steady_mohm(model) == pytest.approx(known.STEADY_MOHM * 125, rel=0.1)
    assert summary["coulombic_efficiency_pct"] is None
    assert "25 °C is assumed" in summary["notes"][0]


@pytest.mark.parametrize("steps", [pulse_steps(6), drive_steps(1)], ids=["pulse", "drive"])
def test_without_a_slow_test_the_capacity_is_a_stated_guess_or_given(tmp_path, steps):
    summary, model = fit(tmp_path, simulate(steps))
    assert "capacity is a guess" in summary["notes"][0]
    assert model.capacity_mah == pytest.approx(5000, rel=0.15)
    summary, model = fit(tmp_path, simulate(steps), options=("--capacity-mah", 5000))
    assert summary["notes"] == []
    assert cellmodel.to_firmware(model).ocv_mv(0.6) == pytest.approx(3850, abs=12)


def test_slow_tests_alone_give_a_model_that_admits_its_resistance_is_rough(tmp_path):
    summary, model = fit(tmp_path, simulate(slow_steps()))
    assert "No pulse or drive log" in summary["notes"][0]
    assert cellmodel.to_firmware(model).rough


def test_discharges_that_only_the_testers_counter_saw_are_counted(tmp_path):
    log = simulate(pulse_steps())
    logged = np.abs(log["current_a"] + 2.5) > 0.01
    summary, _ = fit(tmp_path, simulate(slow_steps()), {name: column[logged] for name, column in log.items()})
    assert summary["logs"][1]["lowest_soc_pct"] == pytest.approx(100 + log["ah"].min() * 20, abs=1)


def test_spikes_are_removed_but_one_row_pulses_are_not():
    log = simulate([(100, -0.2, 1), (1, -3, 1), (100, -0.2, 1)])
    clean = {name: column.copy() for name, column in log.items()}
    log["voltage_v"][30], log["current_a"][150] = 0.0, 40.0
    condensed, spikes = trace.condense("log", [Block(*log.values())])
    assert spikes == 2
    assert condensed.voltage_v == pytest.approx(clean["voltage_v"], abs=0.003)
    assert condensed.current_a == pytest.approx(clean["current_a"])


def test_a_long_log_is_held_in_bounded_rows_with_its_charge(monkeypatch):
    monkeypatch.setattr(trace, "_MAX_ROWS", 1000)
    log = simulate([(seconds, rate, 0.1) for seconds, rate, _ in drive_steps(1, 0.3)])
    blocks = (Block(*(column[k : k + 500] for column in log.values())) for k in range(0, len(log["ah"]), 500))
    condensed, _ = trace.condense("log", blocks)
    assert 300 < len(condensed) <= 1000
    assert condensed.charge_ah()[-1] == pytest.approx(log["ah"][-1])


@pytest.mark.parametrize(
    ("log", "options", "cause"),
    [
        (simulate([(600, 0, 1)]), (), "no current"),
        (simulate([(5, 0, 1), (5, -1, 1)]), (), "under 20 rows"),
        (simulate([(60, 0, 1), (10, -1, 1), (600, 0, 1)]), (), "--capacity-mah"),
        (simulate(drive_steps(1)), ("--capacity-mah", 2000), "more than --capacity-mah"),
        (simulate(drive_steps(1)), ("--capacity-mah", "nan"), "not a number"),
    ],
)
def test_a_refused_fit_names_the_cause_and_keeps_the_old_model(tmp_path, log, options, cause):
    (tmp_path / "model.json").write_text("old")
    with pytest.raises(UbmsError, match=cause):
        fit(tmp_path, log, options=options)
    assert (tmp_path / "model.json").read_text() == "old"


def test_no_command_overwrites_its_input(folder, model_file):
    log = folder / "d.csv"
    for arguments in (("fit", log, "--out", log), ("replay", model_file, log, "--out", model_file)):
        with pytest.raises(UbmsError, match="overwritten"):
            cell(*arguments)


def test_compare_gives_statistics_over_cells(model_file, tmp_path):
    files = [tmp_path / f"{mah}.json" for mah in (4900, 5000, 5100)]
    for file in files:
        file.write_text(json.dumps(json.loads(model_file.read_text()) | {"capacity_mah": int(file.stem)}))
    rows = {row.pop("quantity"): row for row in cell_json("compare", *files)}
    assert rows["capacity_mah"] == {"count": 3, "mean": 5000, "sigma": 100, "min": 4900, "max": 5100}
    assert rows["steady_at_50_pct_mohm"]["mean"] == pytest.approx(known.STEADY_MOHM, rel=0.08)
