"""The commands as processes, on a real port and in real time."""

import json
import os
import signal
import subprocess
import sys

import pytest

from host.tests.support import TIMEOUT_S, UBMS
from ubms_host.sim import Server

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs pseudo-terminals and signals")


@pytest.fixture(scope="module")
def port():
    server = Server({"settings": {"preset": "nmc"}})
    yield server.port
    server.close()


def ubms(*arguments, stdout=subprocess.PIPE):
    return subprocess.Popen(
        [*UBMS, *arguments],
        stdout=stdout,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job inherits "ignore"
    )


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_watch_holds_the_port_and_ends_cleanly(port, stop):
    with ubms("watch", "--port", port, "--json", "--wait") as watch:
        try:
            first_line = watch.stdout.readline()
            assert (
                "in use by another program"
                in ubms("status", "--port", port).communicate(timeout=TIMEOUT_S)[1]
            )
        finally:
            watch.send_signal(stop)
        readings = json.loads(first_line + watch.stdout.read())
        assert len(readings[0]["cells_mv"]) == 4
        assert watch.wait(TIMEOUT_S) == 0 and "Traceback" not in watch.stderr.read()


def test_a_closed_pipe_ends_it_quietly(port):
    with ubms("watch", "--port", port, "--wait", "--interval", "0.1") as watch:
        watch.stdout.readline()
        watch.stdout.close()
        watch.wait(TIMEOUT_S)
        assert watch.stderr.read() == ""


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_is_named():
    with open("/dev/full", "w") as full, ubms("ports", "--json", stdout=full) as ports:
        errors = ports.communicate(timeout=TIMEOUT_S)[1]
    assert errors.startswith("Error: No space left") and "Traceback" not in errors
