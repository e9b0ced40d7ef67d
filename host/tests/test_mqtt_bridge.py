"""The bridge between the simulator and a real broker."""

import json
import logging
import os
import subprocess
import sys
import threading
from contextlib import ExitStack, closing

import pytest
from click.testing import CliRunner
from paho.mqtt.client import MQTTv5

from host.tests.mqtt_support import (
    HOST,
    MOSQUITTO,
    Broker,
    HomeAssistant,
    make_certificate,
    needs_mosquitto,
)
from host.tests.support import TIMEOUT_S, UBMS, wait_until
from ubms_host import Battery
from ubms_host.cli import build_cli
from ubms_host.mqtt import broker
from ubms_host.mqtt.address import Login, tls_context
from ubms_host.mqtt.bridge import Bridge, Options
from ubms_host.mqtt.discovery import Topics
from ubms_host.sim import Server

AVAILABILITY, STATE = "ubms/battery/availability", "ubms/battery/state"
CHARGE, DISCHARGE = "ubms/battery/charge_switch/set", "ubms/battery/discharge_switch/set"


class Home:
    """A board, a broker, and whatever a test starts beside them."""

    def __init__(self, stack, folder):
        self._stack, self._folder = stack, folder
        self.board = stack.enter_context(Server(speed=10, tcp_port=0))

    def add_broker(self, running=True, **options):
        self.broker = self._stack.enter_context(closing(Broker(self._folder, **options)))
        if running:
            self.broker.start()

    def watch(self, **options):
        return self._stack.enter_context(closing(HomeAssistant(self.broker, **options)))

    def bridge(self, login=None, interval_s=0.2, **options):
        """Returns a function that stops it."""
        bridge = Bridge(
            self.board.port, Options(self.broker.address, login or Login(), Topics(), interval_s, **options)
        )
        thread = threading.Thread(target=bridge.run)
        thread.start()

        def stop():
            bridge.stop()
            thread.join()

        self._stack.callback(stop)
        return stop

    def arguments(self, *more):
        return ["mqtt", "--port", self.board.port, "--broker", f"{HOST}:{self.broker.port}", *map(str, more)]

    def launch(self, *more, **environment):
        command = [*UBMS, *self.arguments(*more)]
        process = subprocess.Popen(command, env=os.environ | environment, stderr=subprocess.PIPE, text=True)
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        return process


@pytest.fixture
def home(tmp_path, caplog, monkeypatch):
    if not MOSQUITTO:  # amqtt never answers a client that tries MQTT 5
        monkeypatch.setitem(broker._ANSWER_S, MQTTv5, 0.2)
    caplog.set_level(logging.INFO)
    with ExitStack() as stack:
        yield Home(stack, tmp_path)


def test_a_fault_is_reported_at_once_and_announced_again_when_home_assistant_starts(home):
    home.add_broker()
    assistant = home.watch()
    home.bridge(interval_s=3600)
    wait_until(lambda: assistant.count(STATE) >= 2)  # the second is for those who subscribe late
    home.board.apply(force_mv=[0, 0, 4300, 0])
    assistant.wait_for("Fault", "ON")
    assert "cell 3" in assistant.state("Faults")
    wait_until(lambda: json.loads(assistant.latest["ubms/battery/status"])["faults"] == ["overvoltage"])

    restarted = home.watch()
    wait_until(
        lambda: len(restarted.entities) == len(assistant.entities) and AVAILABILITY in restarted.latest
    )
    assert not any(message.retain for message in restarted.messages if message.topic == STATE)
    restarted.publish("homeassistant/status", "online")
    restarted.wait_for("Mode", "fault")
    wait_until(lambda: assistant.count("homeassistant/sensor/ubms_battery/mode/config") == 2)


def test_a_board_that_may_sleep_is_asked_only_once_an_interval(home):
    home.add_broker()
    assistant = home.watch()
    home.bridge(interval_s=3600, let_sleep=True)
    assistant.wait_for("Fault", "OFF")
    home.board.apply(force_mv=[4300, 0, 0, 0])
    wait_until(lambda: home.board.truth()["fw_faults"])
    tripped_s = home.board.time_s
    wait_until(lambda: home.board.time_s > tripped_s + 15)  # longer than the usual time between polls
    assert assistant.state("Fault") == "OFF"


def test_it_is_read_only_by_default_and_withdraws_what_an_earlier_run_announced(home):
    home.add_broker()
    assistant = home.watch()
    stop = home.bridge(allow_control=True)
    assistant.wait_for("Allow discharging", "ON")
    stop()
    assistant.wait_for("Mode", "unavailable")
    for node, name in (("ubms_battery", "Cell 5 voltage"), ("ubms_other", "Another pack's")):
        assistant.publish(
            f"homeassistant/sensor/{node}/cell5_v/config", json.dumps({"name": name}), retain=True
        )

    home.bridge()
    assistant.wait_for("Discharge FET", "ON")
    gone = {"Allow charging", "Allow discharging", "Reset faults", "Cell 5 voltage"}
    wait_until(lambda: not gone & set(assistant.entities))
    assistant.publish(DISCHARGE, "OFF")
    reports = assistant.count(STATE)
    wait_until(lambda: assistant.count(STATE) > reports + 4)
    assert home.board.truth()["discharge_fet"]
    assert {"Another pack's", "Cell 4 voltage"} <= set(assistant.entities)


def test_cells_are_not_withdrawn_while_the_board_cannot_read_its_settings(home):
    with Battery(home.board.port) as battery:
        battery.configure(cells=5)  # one more than the board assumes without settings
    home.add_broker()
    assistant = home.watch()
    home.bridge()
    wait_until(lambda: "Cell 5 voltage" in assistant.entities)
    home.board.apply(eeprom="absent", mcu="reset")
    wait_until(lambda: '"no_storage"' in assistant.latest.get("ubms/battery/status", ""))
    reports = assistant.count(STATE)
    wait_until(lambda: assistant.count(STATE) > reports + 2)
    assert "Cell 5 voltage" in assistant.entities


def test_commands_switch_the_pack_and_reset_its_faults(home, caplog):
    home.add_broker()
    assistant = home.watch()
    home.bridge(allow_control=True)
    assistant.wait_for("Discharge FET", "ON")
    for word, fet in (("OFF", False), (" on\n", True)):
        assistant.command("Allow discharging", word)
        assistant.wait_for("Allow discharging", word.strip().upper())
        assert home.board.truth()["discharge_fet"] == fet

    for junk in ("toggle", b"\xff\xfe", "OFF" + " " * 5000):
        assistant.command("Allow discharging", junk)
    wait_until(lambda: caplog.text.count("It takes ON or OFF") == 3)
    assert home.board.truth()["discharge_fet"]

    home.board.apply(force_mv=[4300, 0, 0, 0])
    assistant.wait_for("Fault", "ON")
    home.board.apply(force_mv=[4200, 0, 0, 0])  # under the trip, over the release
    wait_until(lambda: float(assistant.state("Cell 1 voltage")) < 4.22)
    assert assistant.state("Fault") == "ON"
    assistant.command("Reset faults", "PRESS")
    assistant.wait_for("Fault", "OFF")


def test_a_command_that_the_broker_retained_is_not_obeyed(home, caplog):
    home.add_broker()
    assistant = home.watch()
    assistant.publish(DISCHARGE, "OFF", retain=True)
    home.bridge(allow_control=True)
    assistant.wait_for("Discharge FET", "ON")
    wait_until(lambda: "Ignored the retained command 'OFF'" in caplog.text)
    assistant.publish(CHARGE, "OFF")  # commands are obeyed in order
    assistant.wait_for("Allow charging", "OFF")
    assert home.board.truth()["discharge_fet"]


@needs_mosquitto
def test_a_command_is_not_obeyed_even_as_it_is_being_retained(home):
    home.add_broker()
    assistant = home.watch()
    home.bridge(allow_control=True)
    assistant.wait_for("Discharge FET", "ON")
    assistant.publish(DISCHARGE, "OFF", retain=True)
    assistant.publish(CHARGE, "OFF")
    assistant.wait_for("Allow charging", "OFF")
    assert home.board.truth()["discharge_fet"]


def test_it_outlives_the_board_and_drops_commands_meanwhile(home, caplog):
    home.add_broker()
    assistant = home.watch()
    home.bridge(allow_control=True)
    assistant.wait_for("Discharge FET", "ON")
    home.board.apply(mcu="off")
    assistant.wait_for("Mode", "unavailable")
    assistant.publish(DISCHARGE, "OFF")
    wait_until(lambda: "Could not obey 'OFF'" in caplog.text)
    home.board.apply(mcu="on", load_a=1)
    assistant.wait_for("Mode", "normal")
    assert assistant.state("Allow discharging") == "ON"


def test_it_waits_for_the_broker_and_outlives_it(home, caplog):
    home.add_broker(running=False)
    home.bridge(allow_control=True)
    wait_until(lambda: "Cannot reach" in caplog.text)
    for word in ("OFF", "ON"):
        home.broker.start()
        assistant = home.watch()
        assistant.wait_for("Discharge FET", "ON")
        assistant.command("Allow charging", word)
        assistant.wait_for("Allow charging", word)
        home.broker.crash()


@pytest.mark.parametrize("ending", ["terminate", "kill"])
def test_the_command_logs_in_over_tls_and_goes_offline_however_it_ends(home, tmp_path, ending):
    certificate = make_certificate(tmp_path, "broker")
    home.add_broker(login=("ubms", "open sesame"), certificate=certificate)
    assistant = home.watch()
    options = ["--username", "ubms", "--ca-file", certificate[0], "--name", "Shed #1/+"]
    if ending == "kill":
        process = home.launch(*options, UBMS_MQTT_PASSWORD="open sesame")
    else:
        (tmp_path / "secret").write_text("open sesame\n")
        process = home.launch(*options, "--password-file", tmp_path / "secret", UBMS_MQTT_PASSWORD="stale")
    assistant.wait_for("Mode", "standby")
    mode = assistant.entities["Mode"]
    assert (mode["device"]["name"], mode["state_topic"]) == ("Shed #1/+", "ubms/shed_1/state")
    getattr(process, ending)()
    assistant.wait_for("Mode", "unavailable")
    log = process.communicate(timeout=TIMEOUT_S)[1]
    assert "Publishing to ubms/shed_1" in log and "sesame" not in log and "Traceback" not in log
    assert ending == "kill" or process.returncode == 0


def test_a_wrong_password_or_an_untrusted_broker_ends_the_command(home, tmp_path):
    certificate, stranger = make_certificate(tmp_path, "broker"), make_certificate(tmp_path, "stranger")
    home.add_broker(login=("ubms", "right"), certificate=certificate)
    for options, password, cause in (
        (["--ca-file", certificate[0]], "wrong", "refused the login"),
        (["--ca-file", stranger[0]], "right", "is not trusted"),
        (["--tls"], "right", "is not trusted"),
    ):
        arguments = home.arguments("--username", "ubms", *options)
        result = CliRunner().invoke(build_cli(), arguments, env={"UBMS_MQTT_PASSWORD": password})
        assert result.exit_code == 1 and cause in result.stderr


@needs_mosquitto
def test_client_certificates_and_what_is_said_without_one(home, tmp_path, caplog):
    certificate, client = make_certificate(tmp_path, "broker"), make_certificate(tmp_path, "client")
    home.add_broker(certificate=certificate, client_authority=client[0])
    for login, hint in (
        (Login(), "--tls"),
        (Login(tls=tls_context(certificate[0], None, None)), "--cert-file"),
    ):
        stop = home.bridge(login)
        wait_until(lambda hint=hint: hint in caplog.text)
        stop()
    home.bridge(Login(tls=tls_context(certificate[0], *client)))
    home.watch(certificate=client).wait_for("Mode", "standby")


@pytest.mark.parametrize(
    ("options", "exit_code", "cause"),
    [
        ([], 2, "--broker"),
        (["--broker", f"{HOST}:70000"], 2, "1 to 65535"),
        (["--broker", f"me:sesame@{HOST}"], 2, "--password-file"),
        (["--broker", "two words"], 2, "HOST:PORT"),
        (["--id", "a/#"], 2, "--id"),
        (["--topic-prefix", "home/+"], 2, "--topic-prefix"),
        (["--discovery-prefix", "$SYS"], 2, "--discovery-prefix"),
        (["--interval", "nan"], 2, "--interval"),
        (["--key-file", "one-line"], 2, "--cert-file"),
        (["--password-file", "one-line"], 2, "--username"),
        (["--password-file", "missing"], 1, "Cannot read missing"),
        (["--password-file", "two-lines"], 1, "on one line"),
        (["--ca-file", "one-line"], 1, "no certificate"),
        (["--cert-file", "one-line"], 1, "not a PEM certificate"),
    ],
)
def test_bad_options_are_refused_before_anything_is_opened(tmp_path, monkeypatch, options, exit_code, cause):
    monkeypatch.setattr(Bridge, "run", lambda _: pytest.fail("it went on to connect"))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "one-line").write_text("sesame\n")
    (tmp_path / "two-lines").write_text("me\nsesame\n")
    address = ["--broker", HOST] if options else []
    result = CliRunner().invoke(build_cli(), ["mqtt", "--port", "unused", *address, *options])
    assert result.exit_code == exit_code and cause in result.stderr and "sesame" not in result.output


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "paho", None)
    monkeypatch.setattr(Bridge, "run", lambda _: pytest.fail("it went on to connect"))
    result = CliRunner().invoke(build_cli(), ["mqtt", "--port", "unused", "--broker", HOST])
    assert result.exit_code == 1 and "[mqtt]" in result.stderr
