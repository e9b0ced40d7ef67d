"""One connection to the broker, from its handshake to its end. Nothing unsent outlives it."""

import ssl
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from ubms_host.errors import UbmsError
from ubms_host.mqtt.address import Address, Login
from ubms_host.mqtt.discovery import OFFLINE, Topics

_KEEPALIVE_S = 15  # the broker sends the last will after one and a half of these
# Some brokers without MQTT 5 do not refuse it, and just stay silent.
_ANSWER_S = {MQTTProtocolVersion.MQTTv5: 5.0, MQTTProtocolVersion.MQTTv311: 10.0}
_FAREWELL_S = 2
_LOGIN_REFUSALS = ("Bad user name or password", "Not authorized", "Banned")


class Unreachable(UbmsError):
    """Trying again may help."""


class Rejected(UbmsError):
    """The login or a certificate is wrong."""


class _Declined(Unreachable):
    """Something listens there, and did not take the connection."""


class Connection:
    """Connects at once. `on_message` and `on_lost` run on the connection's own thread."""

    def __init__(
        self,
        address: Address,
        login: Login,
        topics: Topics,
        on_message: Callable[[MQTTMessage], None],
        on_lost: Callable[[], None],
    ) -> None:
        self._address, self._login, self._topics = address, login, topics
        self._on_message, self._on_lost = on_message, on_lost
        try:
            self._connect(MQTTProtocolVersion.MQTTv5)
        except _Declined:
            self._connect(MQTTProtocolVersion.MQTTv311)

    def _connect(self, protocol: MQTTProtocolVersion) -> None:
        self.lost = False
        self.version_5 = protocol == MQTTProtocolVersion.MQTTv5
        self._verdict: ReasonCode | None = None
        self._answered = threading.Event()
        self._client = client = Client(
            CallbackAPIVersion.VERSION2, self._topics.node_id, protocol=protocol, reconnect_on_failure=False
        )
        client.will_set(self._topics.availability, OFFLINE, qos=1, retain=True)
        if self._login.username is not None:
            client.username_pw_set(self._login.username, self._login.password)
        if self._login.tls:
            client.tls_set_context(self._login.tls)
        client.on_connect = self._connected
        client.on_disconnect = self._disconnected
        client.on_message = lambda _client, _data, message: self._on_message(message)
        try:
            client.connect(self._address.host, self._address.port, _KEEPALIVE_S)
        except OSError as error:
            raise self._why_not(error) from error
        client.loop_start()
        self._answered.wait(_ANSWER_S[protocol])
        if self._verdict is None or self._verdict.is_failure:
            self._end()
            raise self._refusal()

    def _connected(self, _client: Client, _data: Any, _flags: Any, verdict: ReasonCode, _more: Any) -> None:
        self._verdict = verdict
        self._answered.set()

    def _disconnected(self, *_: Any) -> None:
        self.lost = True
        self._answered.set()
        self._on_lost()

    def _why_not(self, error: OSError) -> UbmsError:
        if isinstance(error, ssl.SSLCertVerificationError):
            return Rejected(
                f"The certificate of {self._address} is not trusted: {error.verify_message.rstrip('.')}. "
                "Give its authority with --ca-file, and use the host name that it was made for."
            )
        if isinstance(error, ssl.SSLError) or (self._login.tls and isinstance(error, ConnectionResetError)):
            return Unreachable(f"No TLS with {self._address}. Is that the broker's TLS port?")
        return Unreachable(f"Cannot reach {self._address}: {(error.strerror or str(error)).lower()}.")

    def _refusal(self) -> UbmsError:
        if self._verdict is None:
            need = "a client certificate (--cert-file)" if self._login.tls else "TLS (--tls)"
            return _Declined(f"{self._address} does not answer in MQTT. Does it need {need}?")
        if str(self._verdict) in _LOGIN_REFUSALS:
            return Rejected(
                f"The broker at {self._address} refused the login. "
                "Check --username, and UBMS_MQTT_PASSWORD or --password-file."
            )
        return _Declined(f"The broker at {self._address} refused: {str(self._verdict).lower()}.")

    def subscribe(self, topic: str) -> None:
        if self.version_5:
            # Without this, a retained message loses its mark when it is passed on as it arrives.
            self._client.subscribe(topic, options=SubscribeOptions(qos=1, retainAsPublished=True))
        else:
            self._client.subscribe(topic, qos=1)

    def publish(self, topic: str, payload: str, retain: bool = False) -> None:
        self._client.publish(topic, payload, qos=int(retain), retain=retain)

    def close(self) -> None:
        """Says "offline" itself: after a proper goodbye the broker drops the last will."""
        if not self.lost:
            with suppress(RuntimeError):
                farewell = self._client.publish(self._topics.availability, OFFLINE, qos=1, retain=True)
                farewell.wait_for_publish(_FAREWELL_S)
        self._end()

    def _end(self) -> None:
        self._client.disconnect()
        self._client.loop_stop()
