"""Runs the real `ubms flash` against the emulated board's USB port, over loopback."""

import json
import select
import socket
import subprocess
import sys
from collections.abc import Callable
from typing import Any

from emulator.chip import Chip, EmulatorError

_STEP_S = 0.0005
_IDLE_WALL_S = 0.005


def run_flash(
    chip: Chip, *arguments: str, on_data: Callable[[bytes], None] = lambda _: None
) -> dict[str, Any]:
    """The command's JSON. `on_data` sees what it sends, before the board does."""
    chip.wait_for("USB port", lambda: chip.usb.connected, 5)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = f"socket://127.0.0.1:{listener.getsockname()[1]}"
        command = [sys.executable, "-m", "ubms_host", "flash", "--json", "--port", port, *arguments]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
            while process.poll() is None:
                if select.select([listener], [], [], 0.1)[0]:
                    with listener.accept()[0] as connection:
                        _relay(chip, connection, on_data)
                    break
            printed, complaint = process.communicate()
    if process.returncode:
        raise EmulatorError(f"ubms flash failed: {complaint}")
    return dict(json.loads(printed))


def _relay(chip: Chip, connection: socket.socket, on_data: Callable[[bytes], None]) -> None:
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    chip.usb.take()
    try:
        while True:
            chip.run(_STEP_S)
            connection.sendall(chip.usb.take())
            if select.select([connection], [], [], _IDLE_WALL_S if chip.mcu.core.waiting else 0)[0]:
                data = connection.recv(4096)
                if not data:
                    return
                on_data(data)
                chip.usb.send(data)
    except ConnectionError:
        return
