"""`ubms mqtt`: the bridge to MQTT and Home Assistant."""

import os
from pathlib import Path

import click

from ubms_host import UbmsError
from ubms_host.cli.common import FILE, Number, port_option, require_extra, until_stopped

_PASSWORD_VARIABLE = "UBMS_MQTT_PASSWORD"


@click.command()
@port_option
@click.option("--broker", metavar="HOST[:PORT]", required=True, help="The port is 1883, or 8883 with TLS.")
@click.option("--name", default="Battery", show_default=True, help="The device's name in Home Assistant.")
@click.option("--id", "pack_id", metavar="ID", help="The pack's level in topics.  [default: from the name]")
@click.option(
    "--interval",
    "interval_s",
    metavar="S",
    type=Number(0.2, 3600),
    default=5.0,
    show_default=True,
    help="Seconds between reports. A fault or another mode is reported at once.",
)
@click.option("--allow-control", is_flag=True, help="Obey the two switches and the reset of faults.")
@click.option("--let-sleep", is_flag=True, help="Ask the board only once an interval, so that it can sleep.")
@click.option("--username", metavar="NAME", envvar="UBMS_MQTT_USERNAME", show_envvar=True)
@click.option("--password-file", type=FILE, help=f"A file with the password; or set {_PASSWORD_VARIABLE}.")
@click.option("--tls", is_flag=True, help="Encrypt, and check the broker's certificate.")
@click.option("--ca-file", type=FILE, help="Trust this authority instead of the system's. Implies --tls.")
@click.option("--cert-file", type=FILE, help="A client certificate. Implies --tls.")
@click.option("--key-file", type=FILE, help="Its key, unless that is in the same file.")
@click.option("--topic-prefix", metavar="TOPIC", default="ubms", show_default=True)
@click.option("--discovery-prefix", metavar="TOPIC", default="homeassistant", show_default=True)
def mqtt(
    port: str,
    broker: str,
    name: str,
    pack_id: str | None,
    interval_s: float,
    allow_control: bool,
    let_sleep: bool,
    username: str | None,
    password_file: Path | None,
    tls: bool,
    ca_file: Path | None,
    cert_file: Path | None,
    key_file: Path | None,
    topic_prefix: str,
    discovery_prefix: str,
) -> None:
    """Publish the pack to MQTT and Home Assistant, until Ctrl-C.

    It waits for the board and for the broker, and outlives restarts of both.
    It is read-only unless --allow-control is given.

    \b
    Examples:
      ubms mqtt --port /dev/ttyUSB0 --broker homeassistant.local --name "Shed battery"
      ubms mqtt --broker mqtt.example.org --tls --username ubms --password-file secret.txt
    """
    require_extra("mqtt", "paho")
    import logging

    from ubms_host.mqtt.address import Address, Login, read_password, tls_context
    from ubms_host.mqtt.bridge import Bridge, Options
    from ubms_host.mqtt.discovery import Topics

    try:
        address = Address.parse(broker, tls or bool(ca_file or cert_file))
        topics = Topics.checked(name, pack_id, topic_prefix, discovery_prefix)
    except UbmsError as error:
        raise click.UsageError(str(error)) from error
    if key_file and not cert_file:
        raise click.UsageError("--key-file needs --cert-file.")
    password = read_password(password_file) if password_file else os.environ.get(_PASSWORD_VARIABLE) or None
    if password and not username:
        raise click.UsageError("A password needs --username.")
    login = Login(username, password, tls_context(ca_file, cert_file, key_file) if address.tls else None)
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    with until_stopped():
        Bridge(port, Options(address, login, topics, interval_s, allow_control, let_sleep)).run()


COMMANDS = [mqtt]
