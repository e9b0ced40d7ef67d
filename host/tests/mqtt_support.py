"""A real broker on loopback, and a client that reads it as Home Assistant does.

The broker is Mosquitto where that is installed, else amqtt. UBMS_TEST_BROKER=amqtt forces the latter.
"""

import getpass
import json
import os
import shutil
import socket
import subprocess
import sys
import threading

import jinja2
import pytest
from paho.mqtt.client import CallbackAPIVersion, Client

from host.tests.support import TIMEOUT_S, wait_until
from ubms_host.mqtt.address import Address

HOST = "127.0.0.1"
MOSQUITTO = os.environ.get("UBMS_TEST_BROKER") != "amqtt" and (
    shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin:/usr/local/sbin")
)
needs_mosquitto = pytest.mark.skipif(not MOSQUITTO, reason="amqtt has no MQTT 5 and asks for no certificate")

_AMQTT = """
import asyncio, json, sys
from amqtt.broker import Broker
async def serve():
    await Broker(json.loads(sys.argv[1])).start()
    await asyncio.Event().wait()
asyncio.run(serve())
"""


def make_certificate(folder, name):
    """Self-signed, for loopback. Returns the certificate's file and its key's."""
    if not shutil.which("openssl"):
        pytest.skip("no openssl to make a certificate")
    certificate, key = folder / f"{name}.pem", folder / f"{name}.key"
    command = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1"]
    command += ["-nodes", "-days", "2", "-subj", f"/CN={name}", "-addext", f"subjectAltName=IP:{HOST}"]
    subprocess.run([*command, "-out", certificate, "-keyout", key], check=True, capture_output=True)
    return certificate, key


class Broker:
    """Keeps nothing over a restart. While it is down its port stays reserved, and refuses connections."""

    def __init__(self, folder, login=None, certificate=None, client_authority=None):
        self.login, self.certificate = login, certificate
        self._process = self._reservation = None
        self.port = self._reserve(0)
        self.address = Address(HOST, self.port, bool(certificate))
        self._command = self._mosquitto(folder, client_authority) if MOSQUITTO else self._amqtt(folder)

    def _reserve(self, port):
        self._reservation = socket.socket()
        self._reservation.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._reservation.bind((HOST, port))
        return self._reservation.getsockname()[1]

    def _mosquitto(self, folder, client_authority):
        lines = [f"listener {self.port} {HOST}", f"user {getpass.getuser()}", "set_tcp_nodelay true"]
        lines += [f"allow_anonymous {'false' if self.login else 'true'}"]
        if self.login:
            subprocess.run(["mosquitto_passwd", "-b", "-c", folder / "users", *self.login], check=True)
            lines += [f"password_file {folder / 'users'}"]
        if self.certificate:
            lines += [f"certfile {self.certificate[0]}", f"keyfile {self.certificate[1]}"]
        if client_authority:
            lines += [f"cafile {client_authority}", "require_certificate true"]
        (folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
        return [MOSQUITTO, "-c", folder / "mosquitto.conf"]

    def _amqtt(self, folder):
        listener = {"type": "tcp", "bind": f"{HOST}:{self.port}"}
        plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
        if self.login:
            from argon2 import PasswordHasher

            (folder / "users").write_text(f"{self.login[0]}:{PasswordHasher(1, 64, 1).hash(self.login[1])}\n")
            plugins = {
                "amqtt.plugins.authentication.FileAuthPlugin": {"password_file": str(folder / "users")}
            }
        if self.certificate:
            listener |= {
                "ssl": True,
                "certfile": str(self.certificate[0]),
                "keyfile": str(self.certificate[1]),
            }
        return [
            sys.executable,
            "-c",
            _AMQTT,
            json.dumps({"listeners": {"default": listener}, "plugins": plugins}),
        ]

    def start(self):
        if sys.platform != "linux":  # which alone lets the broker listen on a port that is still reserved
            self._reservation.close()
        self._process = subprocess.Popen(self._command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        wait_until(self._listens)

    def _listens(self):
        assert self._process.poll() is None, "the broker ended"
        with socket.socket() as probe:
            return probe.connect_ex((HOST, self.port)) == 0

    def crash(self):
        if self._process:
            self._process.kill()
            self._process.wait()

    def close(self):
        self.crash()
        self._reservation.close()


class HomeAssistant:
    """Keeps every message, and finds entities and their states through discovery alone."""

    def __init__(self, broker, certificate=None):
        self.messages = []
        self.latest = {}
        self._client = client = Client(CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
        if broker.login:
            client.username_pw_set(*broker.login)
        if broker.certificate:
            client.tls_set(str(broker.certificate[0]), *map(str, certificate or ()))
        subscribed = threading.Event()
        client.on_connect = lambda *_: client.subscribe("#")
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = self._keep
        client.connect(HOST, broker.port)
        client.loop_start()
        assert subscribed.wait(TIMEOUT_S)

    def _keep(self, _client, _data, message):
        self.latest = self.latest | {message.topic: message.payload.decode(errors="replace")}
        self.messages.append(message)

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()

    def publish(self, topic, payload, retain=False):
        self._client.publish(topic, payload, qos=1, retain=retain).wait_for_publish(TIMEOUT_S)

    def count(self, topic):
        return sum(message.topic == topic for message in self.messages)

    @property
    def entities(self):
        """Discovery messages by the entity's name."""
        found = (
            json.loads(text) for topic, text in self.latest.items() if topic.endswith("/config") and text
        )
        return {config["name"]: config for config in found}

    def state(self, name):
        config = self.entities.get(name)
        if not config or self.latest.get(config["availability_topic"]) != "online":
            return "unavailable"
        return render(config, self.latest.get(config["state_topic"], "{}"))

    def wait_for(self, name, state):
        wait_until(lambda: self.state(name) == state)

    def command(self, name, payload, retain=False):
        self.publish(self.entities[name]["command_topic"], payload, retain)


def render(config, payload):
    text = jinja2.Template(config["value_template"]).render(value_json=json.loads(payload))
    return "unknown" if text in ("None", "") else text
