"""A board for `ubms flash` and mpremote: MicroPython's REPL protocol on loopback, over the unix port."""

import ast
import json
import socket
import subprocess
import threading
from contextlib import suppress
from functools import partial
from pathlib import Path

from ubms_host.paths import BOARDS_DIR, FIRMWARE_DIR
from ubms_host.sim import load_scenario
from ubms_host.sim.process import find_runtime

# As the official image of 1.28 reports itself.
PICO = {
    "name": "micropython",
    "version": (1, 28, 0, ""),
    "_machine": "Raspberry Pi Pico with RP2040",
    "_mpy": 4870,
}
_RAW_BANNER = b"raw REPL; CTRL-B to exit\r\n>"
_BANNER = b'MicroPython v1.28.0; Raspberry Pi Pico with RP2040\r\nType "help()" for more information.\r\n>>> '


class Unplugged(Exception):
    pass


def _send(connection, data):
    connection.sendall(data)
    if hasattr(
        socket, "TCP_QUICKACK"
    ):  # or each of mpremote's small writes waits 40 ms for the last one's ACK
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)


class LoopbackBoard:
    """`tamper(source)` sees each command first. It may change it, or raise `Unplugged`."""

    def __init__(self, folder, scenario=None, heap_bytes=240_000, **implementation):
        self.flash = folder / "flash"
        self.flash.mkdir()
        self.tamper = lambda source: source
        self.swallowed_interrupts = 0
        self.run_for_s = 0  # how long main.py really runs when it is started
        self.state = "prompt"  # or "raw", "running"
        scenario = load_scenario(scenario or {"settings": {"preset": "none"}})
        setup = scenario.setup | {
            "image": list(scenario.image),
            "implementation": PICO | implementation,
            "heap_bytes": heap_bytes,
            "firmware_dir": str(FIRMWARE_DIR),
            "boards_dir": str(BOARDS_DIR),
        }
        (folder / "setup.json").write_text(json.dumps(setup))
        script = Path(__file__).with_name("flash_board.py")
        self._process = subprocess.Popen(
            [*find_runtime("micropython")[1], script, folder / "setup.json"],
            cwd=self.flash,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        self._busy = threading.Lock()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = f"socket://127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._serve, daemon=True).start()

    def close(self):
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        with self._busy:
            self._process.communicate()

    def files(self):
        """Once the last connection has been served to its end."""
        with self._busy:
            paths = [path for path in self.flash.rglob("*") if path.is_file()]
            return {path.relative_to(self.flash).as_posix(): path.read_bytes() for path in paths}

    def put(self, files):
        for name, content in files.items():
            (self.flash / name).parent.mkdir(parents=True, exist_ok=True)
            (self.flash / name).write_bytes(content)

    def value(self, expression):
        with self._busy:
            printed, error = self._execute(f"print(repr({expression}))")
        assert not error, error
        return ast.literal_eval(printed)

    def _execute(self, source):
        print(json.dumps(source), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())

    def _serve(self):
        with suppress(OSError):
            while True:
                connection, _ = self._listener.accept()
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                with (
                    self._busy,
                    connection,
                    connection.makefile("rb") as stream,
                    suppress(Unplugged, OSError),
                ):
                    while key := stream.read(1):
                        self._on_key(key, stream, partial(_send, connection))

    def _on_key(self, key, stream, send):
        if self.state == "running":
            if key == b"\x03" and self.swallowed_interrupts:
                self.swallowed_interrupts -= 1
            elif key == b"\x03":
                self.state = "prompt"
                send(b"Traceback (most recent call last):\r\nKeyboardInterrupt: \r\n" + _BANNER)
        elif key == b"\x01":
            self.state = "raw"
            send(_RAW_BANNER)
        elif key == b"\x02":
            self.state = "prompt"
            send(_BANNER)
        elif key == b"\x04":
            self._soft_reset(send)
        elif key == b"\x05" and self.state == "raw":
            self._paste(stream, send)

    def _soft_reset(self, send):
        self._execute(None)
        error = self._run_script("boot.py")
        if self.state == "raw":
            send(b"OK\r\nMPY: soft reboot\r\n" + error + _RAW_BANNER)
        elif not error and (self.flash / "main.py").exists() and not (error := self._run_main()):
            self.state = "running"
            send(b"MPY: soft reboot\r\n")
        else:
            send(b"MPY: soft reboot\r\n" + error + _BANNER)

    def _run_script(self, name):
        script = self.flash / name
        return self._execute(script.read_text())[1].encode() if script.exists() else b""

    def _run_main(self):
        if not self.run_for_s:
            return b""
        self._execute(f"time_up.after({self.run_for_s * 1_000_000})")
        error = self._run_script("main.py")
        self._execute("time_up.cancel()")
        return b"" if b"KeyboardInterrupt" in error else error

    def _paste(self, stream, send):
        assert stream.read(2) == b"A\x01"
        send(b"R\x01\xff\xff")  # a window that never closes
        source = bytearray()
        while (key := stream.read(1)) != b"\x04":
            if not key:
                raise Unplugged
            source += key
        send(b"\x04")
        printed, error = self._execute(self.tamper(source.decode()))
        send(f"{printed}\x04{error}\x04>".encode())
