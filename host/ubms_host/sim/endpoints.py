"""Where clients reach a served board: a pseudo-terminal or a loopback TCP port. Neither ever blocks."""

import os
import select
import socket
import sys
from contextlib import suppress

from ubms_host.errors import UbmsError

if sys.platform != "win32":
    import fcntl
    import termios
    import tty


class TcpEndpoint:
    """Serves one client at a time, as a serial port does. A newcomer takes the line over."""

    baud = 0  # follows the board

    def __init__(self, port: int) -> None:
        try:
            self._listener = socket.create_server(("127.0.0.1", port))
        except OSError as error:
            cause = os.strerror(error.errno).lower() if error.errno else error
            raise UbmsError(f"Cannot listen on TCP port {port}: {cause}. Choose another, or 0.") from error
        self._client: socket.socket | None = None
        self.name = f"socket://127.0.0.1:{self._listener.getsockname()[1]}"

    def receive(self, limit: int, wait_s: float) -> bytes:
        watched = [self._listener, self._client] if self._client and limit else [self._listener]
        ready = select.select(watched, [], [], wait_s)[0]
        if self._client and self._client in ready:
            with suppress(OSError):
                if data := self._client.recv(limit):
                    return data
            self._hang_up()
        if self._listener in ready:
            self._hang_up()
            with suppress(OSError):
                self._client = self._listener.accept()[0]
                self._client.setblocking(False)
                self._client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return b""

    def send(self, data: bytes) -> None:
        """What nobody takes is lost, as on a wire."""
        if self._client:
            with suppress(OSError):
                self._client.send(data)

    def close(self) -> None:
        self._hang_up()
        self._listener.close()

    def _hang_up(self) -> None:
        if self._client:
            self._client.close()
            self._client = None


class PtyEndpoint:
    """Holds the client's side open too, so that the terminal outlives every client."""

    def __init__(self) -> None:
        self._ours, self._theirs = os.openpty()
        self.name = os.ttyname(self._theirs)
        self.baud = 9600
        self._rates = {getattr(termios, name): int(name[1:]) for name in dir(termios) if _is_rate(name)}
        tty.setraw(self._theirs)
        attributes = termios.tcgetattr(self._theirs)
        attributes[4] = attributes[5] = termios.B9600
        termios.tcsetattr(self._theirs, termios.TCSANOW, attributes)
        os.set_blocking(self._ours, False)

    def receive(self, limit: int, wait_s: float) -> bytes:
        ready = select.select([self._ours] if limit else [], [], [], wait_s)[0]
        self._follow_client()
        with suppress(BlockingIOError):
            return os.read(self._ours, limit) if ready else b""
        return b""

    def send(self, data: bytes) -> None:
        with suppress(BlockingIOError):
            os.write(self._ours, data)

    def close(self) -> None:
        os.close(self._ours)
        os.close(self._theirs)

    def _follow_client(self) -> None:
        """Takes the client's baud rate, and makes sure that its next request for parity succeeds.

        Linux drops a terminal's parity, and the C library fails a request that then changes nothing.
        Every serial library sets CLOCAL, so clearing it gives the next request something to change.
        """
        attributes = termios.tcgetattr(self._theirs)
        self.baud = self._rates.get(attributes[5], 0)
        if sys.platform == "linux" and attributes[2] & termios.CLOCAL:
            fcntl.ioctl(self._theirs, termios.TIOCSSOFTCAR, bytes(4))  # touches no other setting


def _is_rate(name: str) -> bool:
    return name[0] == "B" and name[1:].isdigit()


def open_endpoint(tcp_port: int | None) -> TcpEndpoint | PtyEndpoint:
    """A pseudo-terminal, unless a TCP port is asked for (0 is any) or the system has none."""
    if tcp_port is None and sys.platform != "win32":
        with suppress(OSError):
            return PtyEndpoint()
    return TcpEndpoint(tcp_port or 0)
