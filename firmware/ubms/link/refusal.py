"""How a handler says no."""

import struct

from ubms.link import messages
from ubms.storage.settings import SettingError, key_of


class Refusal(Exception):
    def __init__(self, reason: int, detail: bytes = b"") -> None:
        self.reason = reason
        self.detail = detail


def not_now(cause: str) -> Refusal:
    return Refusal(messages.NOT_NOW, bytes((messages.NOT_NOW_CAUSES.index(cause),)))


def bad_setting(error: SettingError) -> Refusal:
    because = key_of(error.because) if error.because else messages.NO_KEY
    detail = struct.pack(messages.SETTING_REFUSAL, key_of(error.name), error.problem, error.bound, because)
    return Refusal(messages.OUT_OF_RANGE, detail)
