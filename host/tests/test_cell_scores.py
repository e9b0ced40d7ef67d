"""The targets on real cells. `make bench` has the whole table."""

from statistics import mean

import pytest

from bench import _cell_scores as scores
from bench._cell_scores import STARTS
from ubms.control.preset_models import preset_model
from ubms_host.cellmodel import to_firmware


def test_the_panasonic_logs_are_understood(cell_data):
    model = scores.panasonic_model(cell_data)
    assert model.capacity_mah == pytest.approx(2997, abs=3)
    for log in model.identification["logs"]:
        assert log["kind"] == {"ocv": "slow", "hppc": "pulse", "drive": "drive"}[log["file"].split("_")[0]]
        assert log["start_soc_pct"] == 100
    assert "does not close" in model.identification["notes"][0]


def test_voltage_on_the_drives_left_out(cell_data):
    model = scores.panasonic_model(cell_data)
    results = [scores.verify_file(model, file) for file in scores.panasonic_drives(cell_data, 25)]
    assert mean(result.whole.rmse_mv for result in results) <= 15
    assert min(result.high_soc.within_1_pct for result in results) >= 99


@pytest.mark.parametrize("start", STARTS)
@pytest.mark.parametrize(("temperature_c", "target"), [(25, 0.7), (10, 0.7), (0, 1.5)])
def test_the_gauge_on_the_drives_left_out(cell_data, temperature_c, target, start):
    model = to_firmware(scores.panasonic_model(cell_data))
    assert (
        scores.mean_soc_errors(model, scores.panasonic_drives(cell_data, temperature_c), start)[0] <= target
    )


def test_the_gauge_on_lfp(cell_data):
    drives = scores.a123_drives(cell_data)
    (fitted,) = (file for file in drives if "dyn20" in file.name)
    model = to_firmware(scores.a123_model(fitted))
    assert max(scores.soc_errors(model, file, STARTS[0])[0] for file in drives if file != fitted) <= 3


@pytest.mark.parametrize("start", [STARTS[0], STARTS[2]])
def test_a_presets_model_is_never_clearly_worse_than_counting(cell_data, start):
    for chemistry, files in (
        ("nmc", scores.panasonic_drives(cell_data, 25)),
        ("lfp", scores.a123_drives(cell_data)[1:4]),
    ):
        gauge, counting = scores.mean_soc_errors(preset_model(chemistry), files, start)
        assert gauge < counting + 1.5
