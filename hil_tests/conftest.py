"""Gives each test a board, and gives the board back as it was found."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from hil_tests.rig import Rig
from ubms_host import Battery, UbmsError, settings

_HERE = Path(__file__).parent
_SIMULATOR_SPEED = 4
_SIMULATOR_PATIENCE = 4  # it shares the computer with other tests


def pytest_addoption(parser):
    parser.addoption("--port", help="serial port of the board for hil_tests; by default, a simulated one")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """There is one board, so under pytest-xdist one worker runs all of these tests."""
    if config.pluginmanager.hasplugin("xdist"):
        for item in items:
            if _HERE in item.path.parents:
                item.add_marker(pytest.mark.xdist_group("hil"))


@pytest.fixture(scope="session")
def given_port(pytestconfig):
    return pytestconfig.getoption("--port", None) or os.environ.get("UBMS_HIL_PORT")


@pytest.fixture(scope="package")
def port(given_port):
    if given_port:
        yield given_port
        return
    command = ["sim", "serve", str(_HERE / "simulated.toml"), "--speed", str(_SIMULATOR_SPEED)]
    with subprocess.Popen(
        [sys.executable, "-m", "ubms_host", *command], stdout=subprocess.PIPE, text=True
    ) as sim:
        try:
            yield sim.stdout.readline().strip() or pytest.fail("`ubms sim serve` did not start")
        finally:
            sim.terminate()


@pytest.fixture(scope="package")
def session_rig(port, given_port, tmp_path_factory):
    try:
        battery = Battery(port, patience=1 if given_port else _SIMULATOR_PATIENCE)
    except UbmsError as error:
        raise pytest.fail.Exception(str(error), pytrace=False) from None
    with battery:
        found = battery.settings()
        if found.state != "in_force":
            pytest.fail("The board has no valid settings. Start with `ubms config preset`.", pytrace=False)
        rig = Rig(battery, found.values)
        # For a run that is killed, or loses its cable, before it can restore them.
        backup = Path("hil-backup.toml") if given_port else tmp_path_factory.mktemp("hil") / "backup.toml"
        if backup.exists() and settings.read_file(backup) != found.values:
            advice = f"`ubms config import {backup}` restores its settings. Do that, or delete the file."
            pytest.fail(f"An earlier run was cut short. {advice}", pytrace=False)
        settings.write_file(backup, found.values)
        yield rig
        rig.restore()
        backup.unlink()


@pytest.fixture
def rig(session_rig):
    yield session_rig
    session_rig.restore()


@pytest.fixture
def battery(rig):
    return rig.battery


@pytest.fixture(params=["plain", "checked"])
def checked(request):
    return request.param == "checked"
