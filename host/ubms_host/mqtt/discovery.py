"""The topics of one pack, and the messages that announce it to Home Assistant."""

import re
import unicodedata
import zlib
from dataclasses import dataclass
from typing import Any

from ubms import VERSION
from ubms_host.errors import UbmsError
from ubms_host.mqtt.entities import CONTROLS, Entity
from ubms_host.status import Status

ONLINE, OFFLINE = "online", "offline"
_NAME_LIMIT_CHARS, _PREFIX_LIMIT_CHARS = 64, 200


def id_from(name: str) -> str:
    """A name as one topic level. What ASCII cannot spell is kept as a checksum, so names stay apart."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", name.lower()) if not unicodedata.combining(c))
    words = re.findall("[a-z0-9]+", plain)
    if not words or not plain.isascii():
        words.append(f"{zlib.crc32(name.encode()):08x}")
    return "_".join(words)


@dataclass(frozen=True)
class Topics:
    name: str = "Battery"
    pack_id: str = "battery"
    prefix: str = "ubms"
    discovery_prefix: str = "homeassistant"

    @classmethod
    def checked(cls, name: str, pack_id: str | None, prefix: str, discovery_prefix: str) -> "Topics":
        """From what a user typed. Nothing of it can act as a wildcard or reach another pack's topics."""
        name = name.strip()
        if not (name and name.isprintable() and len(name) <= _NAME_LIMIT_CHARS):
            raise UbmsError(f"--name must be 1 to {_NAME_LIMIT_CHARS} printable characters.")
        if pack_id is not None and not re.fullmatch(f"[A-Za-z0-9_-]{{1,{_NAME_LIMIT_CHARS}}}", pack_id):
            raise UbmsError(f"--id takes up to {_NAME_LIMIT_CHARS} ASCII letters, digits, _ and -.")
        return cls(
            name,
            pack_id or id_from(name),
            _checked_prefix("--topic-prefix", prefix),
            _checked_prefix("--discovery-prefix", discovery_prefix),
        )

    @property
    def node_id(self) -> str:
        return f"ubms_{self.pack_id}"

    @property
    def base(self) -> str:
        return f"{self.prefix}/{self.pack_id}"

    @property
    def availability(self) -> str:
        return f"{self.base}/availability"

    @property
    def state(self) -> str:
        return f"{self.base}/state"

    @property
    def status(self) -> str:
        return f"{self.base}/status"

    @property
    def birth(self) -> str:
        """Where Home Assistant says that it has started."""
        return f"{self.discovery_prefix}/status"

    def command(self, key: str) -> str:
        return f"{self.base}/{key}/set"

    def config(self, platform: str, key: str) -> str:
        return f"{self.discovery_prefix}/{platform}/{self.node_id}/{key}/config"


def _checked_prefix(option: str, typed: str) -> str:
    prefix = typed.strip().rstrip("/")
    plain = prefix.isprintable() and not re.search(r"^\$|[+#]|//", prefix)
    if not (plain and 0 < len(prefix) <= _PREFIX_LIMIT_CHARS):
        raise UbmsError(
            f"{option} must be a plain topic of up to {_PREFIX_LIMIT_CHARS} characters, such as home/power, "
            "without +, #, an empty level or a leading $."
        )
    return prefix


def configs(
    topics: Topics, entities: list[Entity], status: Status, expire_after_s: int
) -> dict[str, dict[str, Any]]:
    """Each entity's discovery message, by its topic."""
    shared = {
        "availability_topic": topics.availability,
        "device": {
            "identifiers": [topics.node_id],
            "name": topics.name,
            "manufacturer": "ubms",
            "model": status.board,
            "sw_version": status.version,
        },
        "origin": {"name": "ubms", "sw_version": VERSION},
    }
    messages = {}
    for entity in entities:
        config = (
            {"name": entity.name, "unique_id": f"{topics.node_id}_{entity.key}"} | shared | entity.options
        )
        if entity.read:
            # JSON's null renders as "None", which is Home Assistant's word for unknown.
            config |= {"state_topic": topics.state, "value_template": f"{{{{ value_json.{entity.key} }}}}"}
        if entity in CONTROLS:
            config |= {"command_topic": topics.command(entity.key), "qos": 1, "retain": False}
        else:
            # A broker that crashes while the bridge dies keeps "online" and sends no last will.
            config["expire_after"] = expire_after_s
        messages[topics.config(entity.platform, entity.key)] = config
    return messages
