"""Packs requests and unpacks replies by the firmware's message table, and explains refusals."""

import struct
from collections.abc import Sequence
from typing import Any

from ubms.link import messages
from ubms.storage.settings import SETTINGS, SettingError
from ubms_host.errors import UbmsError
from ubms_host.explanations import NOT_NOW_HELP
from ubms_host.link.frames import Frame

READS = {message.name: message for message in messages.READS}
WRITES = {message.name: message for message in messages.WRITES}

Fields = dict[str, Any]

_UNKNOWN = {
    "H": messages.UNKNOWN_16,
    "h": -messages.UNKNOWN_16,
    "I": messages.UNKNOWN_32,
    "i": -messages.UNKNOWN_32,
}
_OTHER_VERSION = "its firmware and this tool differ in version, so update the older one"
_REASONS = {
    messages.UNKNOWN_MESSAGE: ("unknown_message", f"it does not know this request; {_OTHER_VERSION}"),
    messages.WRONG_SIZE: ("wrong_size", f"the request has the wrong size; {_OTHER_VERSION}"),
    messages.OUT_OF_RANGE: ("out_of_range", "a value is out of range"),
    messages.NOT_NOW: ("not_now", "it cannot do this now"),
    messages.STORAGE_FAILED: (
        "storage_failed",
        "it could not store the change; check the EEPROM and its write-protect pin",
    ),
}
_TEXT_DETAIL_ID = WRITES["model"].id


class Refused(UbmsError):
    """The board understood a request and did not carry it out.

    `cause` is one of NOT_NOW_CAUSES, or unknown_message, wrong_size, out_of_range or storage_failed.
    `setting` names the setting at fault, if one is. `why` is the explanation alone.
    """

    def __init__(self, refusal: Frame) -> None:
        refused_id, reason = refusal.data.ljust(2, b"\0")[:2]
        detail = refusal.data[2:]
        self.cause, self.why = _REASONS.get(reason, ("unknown", f"reason {reason}"))
        self.setting: str | None = None
        if reason == messages.NOT_NOW and detail:
            self.cause = name_at(messages.NOT_NOW_CAUSES, detail[0])
            self.why = NOT_NOW_HELP.get(self.cause, self.why)
        elif reason == messages.OUT_OF_RANGE and refused_id == _TEXT_DETAIL_ID and detail:
            self.why = printable(detail)
        elif reason == messages.OUT_OF_RANGE and len(detail) == struct.calcsize(messages.SETTING_REFUSAL):
            key, problem, bound, because_key = struct.unpack(messages.SETTING_REFUSAL, detail)
            names = [setting.name for setting in SETTINGS]
            if key < len(names):
                because = None if because_key == messages.NO_KEY else name_at(names, because_key)
                self.setting, self.why = names[key], str(SettingError(names[key], problem, bound, because))
        super().__init__(f"The board refused: {self.why}.")


def name_at(names: Sequence[str], number: int) -> str:
    """The name of a code. Newer firmware may know more codes than this tool."""
    return names[number] if 0 <= number < len(names) else f"unknown_{number}"


def names_in(names: Sequence[str], mask: int) -> list[str]:
    return [name_at(names, bit) for bit in range(mask.bit_length()) if mask >> bit & 1]


def printable(text: bytes) -> str:
    """Text from a board, without anything that a terminal would obey."""
    return "".join(chr(byte) if 32 <= byte < 127 else "?" for byte in text)


def read_request(name: str, *query: int) -> Frame:
    message = READS[name]
    return Frame(message.id, struct.pack(message.query, *query) if query else b"")


def write_requests(name: str, *values: int | bytes) -> list[Frame]:
    """The packets of a write."""
    message = WRITES[name]
    if not message.tail:
        try:
            return [Frame(message.id, struct.pack("<" + message.layout, *values), write=True)]
        except struct.error as error:
            raise UbmsError(f"{values} does not fit the {name} message ({message.fields}).") from error
    (data,) = values
    assert isinstance(data, bytes)
    if len(data) > messages.MAX_WRITE_BYTES:
        raise UbmsError(f"The {name} has {len(data)} bytes, and a board takes {messages.MAX_WRITE_BYTES}.")
    starts = range(0, max(len(data), 1), messages.PACKET_BYTES)
    packets = []
    for number, start in enumerate(starts):
        mark = bytes([number | messages.LAST_PACKET * (start == starts[-1])])
        packets.append(Frame(message.id, data[start : start + messages.PACKET_BYTES] + mark, write=True))
    return packets


def accepted(reply: Frame) -> bytes:
    """The data of a reply. Raises Refused for a refusal."""
    if reply.id == messages.REFUSAL_ID:
        raise Refused(reply)
    return reply.data


def unpack(name: str, reply: Frame) -> Fields:
    """The fields of a read's reply, with None for unknown. Any that newer firmware adds are left out."""
    message, data = READS[name], accepted(reply)
    layout = struct.Struct("<" + message.layout)
    tail = data[layout.size :]
    if len(data) < layout.size or (message.tail and len(tail) % struct.calcsize("<" + message.tail)):
        raise UbmsError(f"The board's {name} reply has the wrong size: {_OTHER_VERSION}.")
    letters = filter(str.isalpha, message.layout)
    values = [_known(value, letter) for value, letter in zip(layout.unpack_from(data), letters, strict=True)]
    if message.tail == "s":
        values.append(tail)
    elif message.tail:
        values.append(
            [_known(item, message.tail) for (item,) in struct.iter_unpack("<" + message.tail, tail)]
        )
    return dict(zip(message.fields.split(), values, strict=True))


def unknown_fields(name: str) -> Fields:
    return dict.fromkeys(READS[name].fields.split())


def _known(value: Any, letter: str) -> Any:
    return None if value == _UNKNOWN.get(letter) else value
