"""The real firmware on the twin, for tests of the library and the commands. All in virtual time."""

import json
import random

import pytest
from click.testing import CliRunner

from host.tests.client.lines import Cable
from ubms_host import Battery, LinkError
from ubms_host.cli import build_cli
from ubms_host.sim import Simulation

START_UNIX_S = 1_800_000_000


class Board:
    """A simulation, the cable to it, and a host whose clock runs with it."""

    def __init__(self, sim):
        self.sim = sim
        self.cable = Cable(sim.port)

    def unix_s(self):
        return START_UNIX_S + self.sim.time_s

    def open(self, _name=None):
        if not self.cable.plugged:
            raise LinkError("There is no port cable.")
        self.cable.baudrate = 9600
        return self.cable

    def connect(self):
        return Battery(self.open(), clock=self.unix_s)

    def run(self, *arguments, exit_code=0, typed=None):
        result = CliRunner().invoke(
            build_cli(), list(map(str, arguments)), typed, {"UBMS_PORT": "cable"}, catch_exceptions=False
        )
        assert result.exit_code == exit_code, result.output
        assert exit_code != 1 or 1 <= len(result.stderr.splitlines()) <= 2
        return result

    def json(self, *arguments, exit_code=0):
        return json.loads(self.run(*arguments, "--json", exit_code=exit_code).stdout)


@pytest.fixture
def start(monkeypatch):
    """`start(pack={...}, adapter_v=24)` gives a running Board. Other keywords are its first event."""
    simulations = []
    monkeypatch.setattr("ubms_host.link.line.random", random.Random(1))

    def start(after_s=3, board=None, pack=None, settings=None, eeprom_image=None, **event):
        scenario = {
            "board": board or {},
            "pack": pack or {},
            "settings": {"preset": "nmc"} | (settings or {}),
            "event": [event] if event else [],
        }
        simulations.append(Simulation(scenario, eeprom=eeprom_image))
        running = Board(simulations[-1])
        running.sim.advance(after_s)
        monkeypatch.setattr("ubms_host.battery.open_port", running.open)
        monkeypatch.setitem(Battery.__init__.__kwdefaults__, "clock", running.unix_s)
        return running

    yield start
    for sim in simulations:
        sim.close()
