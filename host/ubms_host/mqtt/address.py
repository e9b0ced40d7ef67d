"""Where the broker is, and how to be let in."""

import re
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn

from ubms_host.errors import UbmsError
from ubms_host.textfile import explaining, read_text

_PLAIN_PORT, _TLS_PORT = 1883, 8883
_PASSWORD_LIMIT_BYTES = 4096
_ADDRESS = re.compile(
    r"(?:(?P<scheme>mqtts?)://)?(?:\[(?P<ipv6>[\w:.%]+)\]|(?P<host>[\w.-]{1,253}))(?::(?P<port>\d{1,5}))?/?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Address:
    host: str
    port: int
    tls: bool = False

    @classmethod
    def parse(cls, typed: str, tls: bool = False) -> "Address":
        if "@" in typed:  # and so is not repeated in the message
            raise UbmsError("Keep the login out of --broker: use --username, and --password-file.")
        found = _ADDRESS.fullmatch(typed.strip())
        if not found or not _is_host(found["ipv6"] or found["host"]):
            raise UbmsError(f"--broker takes HOST, HOST:PORT or [IPv6]:PORT, not {typed[:60]!r}.")
        tls = tls or (found["scheme"] or "").lower() == "mqtts"
        port = int(found["port"] or (_TLS_PORT if tls else _PLAIN_PORT))
        if not 1 <= port <= 65535:
            raise UbmsError(f"The broker's port must be 1 to 65535, not {port}.")
        return cls(found["ipv6"] or found["host"], port, tls)

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def _is_host(name: str) -> bool:
    try:
        name.encode("idna")
    except UnicodeError:
        return False
    return True


@dataclass(frozen=True)
class Login:
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None


def read_password(path: Path) -> str:
    """The file's one line. Spaces belong to the password; blank lines do not."""
    lines = [line for line in read_text(path, _PASSWORD_LIMIT_BYTES).split("\n") if line.strip()]
    if len(lines) != 1:
        raise UbmsError(
            f"{path} has {len(lines)} lines of text. It must hold the password alone, on one line."
        )
    return lines[0]


def tls_context(ca_file: Path | None, cert_file: Path | None, key_file: Path | None) -> ssl.SSLContext:
    """Always checks the broker's certificate and name: against `ca_file`, or else the system's store."""

    def refuse_passphrase() -> NoReturn:
        raise UbmsError(f"The key in {key_file or cert_file} has a passphrase. Give one without.")

    for path in filter(None, (ca_file, cert_file, key_file)):
        with explaining("read", path):
            path.open("rb").close()
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except ssl.SSLError as error:
        raise UbmsError(f"{ca_file} holds no certificate in PEM form. Is it the right file?") from error
    if cert_file:
        try:
            context.load_cert_chain(cert_file, key_file, refuse_passphrase)
        except ssl.SSLError as error:
            raise UbmsError(
                f"{cert_file} is not a PEM certificate whose key is in {key_file or 'the same file'}. "
                "Check --cert-file and --key-file."
            ) from error
    return context
