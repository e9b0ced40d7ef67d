"""Fetches the records of one log, with several requests in flight."""

import struct
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from ubms.link.messages import LOG_INFO
from ubms.storage.pages import FORMAT_VERSION
from ubms_host.errors import UbmsError
from ubms_host.link.line import BITS_PER_BYTE, Line
from ubms_host.link.payloads import accepted, read_request

Progress = Callable[[int, int], None]
"""Called with how much is done and how much there is. It may raise to cancel."""

_REPLY_RECORD_BYTES = 56  # the most that a reply holds
_REPLY_WIRE_BYTES = 64
_BATCH_S = 1.0  # the line runs empty between batches, and is then free for other requests


@dataclass(frozen=True)
class LogInfo:
    version: int
    record_bytes: int
    oldest: int
    count: int
    wrap: int  # record numbers count modulo this

    @classmethod
    def parse(cls, data: bytes, record_bytes: int) -> "LogInfo":
        if len(data) >= struct.calcsize(LOG_INFO):
            info = cls(*struct.unpack_from(LOG_INFO, data))
            if info.version <= FORMAT_VERSION and info.record_bytes == record_bytes and info.wrap:
                return info
        raise UbmsError("The board's history has a newer format than this tool reads. Update ubms.")

    def places(self, last: int | None, after: int | None) -> range:
        """Which records are wanted, counted from the oldest. If `after` has expired, all are newer."""
        first = 0 if last is None else max(0, self.count - last)
        if after is not None and (place := (after - self.oldest) % self.wrap) < self.count:
            first = max(first, place + 1)
        return range(first, self.count)


def download(line: Line, message: str, info: LogInfo, places: range, progress: Progress) -> dict[int, bytes]:
    """Records by number, oldest first, without those that are unreadable or expire meanwhile.

    A record keeps its number while the log grows, so the result is the log as `info` saw it.
    """
    size, per_reply = info.record_bytes, _REPLY_RECORD_BYTES // info.record_bytes
    # The oldest record starts a page, so spans cut from there do not straddle pages.
    cuts = [places.start, *(place for place in places[1:] if place % per_reply == 0), places.stop]
    spans = deque(filter(None, map(range, cuts, cuts[1:])))
    batch_size = max(1, round(_BATCH_S * line.baud / BITS_PER_BYTE / _REPLY_WIRE_BYTES))
    records: dict[int, bytes] = {}
    done = 0
    progress(done, len(places))
    while spans:
        batch = [spans.popleft() for _ in range(min(batch_size, len(spans)))]
        # The sequence already pairs a reply with its request. Packet number 0 never needs an escape.
        requests = [read_request(message, (info.oldest + span.start) % info.wrap, 0) for span in batch]
        for span, reply in zip(batch, line.exchange(requests), strict=True):
            data = accepted(reply)[:-1]
            count = min(len(data) // size, len(span))
            records |= {span[index]: data[index * size : (index + 1) * size] for index in range(count)}
            settled = max(count, 1)
            done += settled
            if span[settled:]:
                spans.appendleft(span[settled:])
        progress(done, len(places))
    return {(info.oldest + place) % info.wrap: records[place] for place in sorted(records)}
