"""Durations like `1d 02:03:04.5` and dates with a time of day, as seconds."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ubms_host.cell.logs.numbers import to_floats, to_mask
from ubms_host.cell.logs.records import Floats, LogError

DAY_S = 86400.0
_SECONDS = r"(?P<second>\d{1,2}(?:[.,]\d+|:\d{3})?)"
_HALF_DAY = r"\s*(?P<half>[AaPp])?(?:\.?[Mm]\.?)?"
_DAYS = r"(?:(?P<days>\d{1,5})(?:\s*[dD](?:ays?)?,?\s*|[-. ]))?"
DURATION = rf"^{_DAYS}(?P<hour>\d{{1,6}}):(?P<minute>\d{{1,2}}):{_SECONDS}{_HALF_DAY}$"
TWO_PARTS = r"^(?P<minute>\d{1,6}):(?P<second>\d{2}(?:[.,]\d+)?)$"
DATE = (
    r"^(?P<first>\d{1,4}|[A-Za-z]{3,9})[-/. ]+(?P<middle>\d{1,2}|[A-Za-z]{3,9})"
    r"[-/., ]+(?P<last>\d{1,4})[T ,_]+"
    rf"(?P<hour>\d{{1,2}}):(?P<minute>\d{{2}})(?::{_SECONDS})?{_HALF_DAY}"
    r"\s*(?:Z|UTC|GMT)?(?:(?P<zone_sign>[-+])(?P<zone_hour>\d{2}):?(?P<zone_minute>\d{2})?)?$"
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def form_of(text: str) -> str | None:
    """The pattern that the text follows: DATE, DURATION or TWO_PARTS."""
    return next(
        (form for form in (DATE, DURATION, TWO_PARTS) if re.match(form, text.strip(), re.ASCII)), None
    )


class _Parts:
    """The groups of a pattern, for a whole column at once."""

    def __init__(self, texts: pa.Array, pattern: str) -> None:
        groups = pc.extract_regex(texts, pattern)
        self._groups = dict(zip((field.name for field in groups.type), groups.flatten(), strict=True))

    def number(self, name: str) -> Floats:
        """0 where the group is absent, NaN where the pattern does not match."""
        texts = pc.utf8_lpad(self._groups[name], 1, "0")
        if name == "second":
            texts = pc.replace_substring(pc.replace_substring(texts, ",", "."), ":", ".")
        return to_floats(texts)

    def number_or_month(self, name: str) -> tuple[Floats, bool]:
        texts = self._groups[name]
        is_word = pc.utf8_is_alpha(texts)
        if not to_mask(is_word).any():
            return to_floats(texts), False
        return to_floats(
            pc.index_in(pc.utf8_lower(pc.utf8_slice_codeunits(texts, 0, 3)), pa.array(_MONTHS))
        ) + 1, True

    def flag(self, name: str, letter: str) -> Floats:
        return to_mask(pc.equal(pc.utf8_lower(self._groups[name]), letter)).astype(np.float64)

    def time_of_day_s(self) -> Floats:
        hour, morning, afternoon = self.number("hour"), self.flag("half", "a"), self.flag("half", "p")
        hour = np.where(morning + afternoon > 0, hour % 12 + 12 * afternoon, hour)
        return hour * 3600 + self.number("minute") * 60 + self.number("second")


def parse_durations(texts: pa.Array, form: str) -> Floats:
    """Seconds, NaN where a text is no duration. TWO_PARTS is read as minutes and seconds."""
    parts = _Parts(texts, form)
    if form == TWO_PARTS:
        return parts.number("minute") * 60 + parts.number("second")
    return parts.number("days") * DAY_S + parts.time_of_day_s()


def _days_since_1970(year: Floats, month: Floats, day: Floats) -> Floats:
    valid = (month >= 1) & (month <= 12) & (day >= 1) & np.isfinite(year)
    months = np.where(valid, (np.where(year < 100, year + 2000, year) - 1970) * 12 + month - 1, 0)
    start, end = (
        (months + step).astype(np.int64).astype("M8[M]").astype("M8[D]").astype(float) for step in (0, 1)
    )
    return np.where(valid & (day <= end - start), start + day - 1, np.nan)


class Dates:
    """Turns dates into seconds since the first one.

    Whether 01/02 is in January or February stays open until it matters: when the date changes.
    """

    def __init__(self, order: str | None) -> None:
        self._orders = [order] if order else ["day-first", "month-first"]
        self._origin_day: dict[str, float] = {}
        self._origin_s = 0.0

    def parse(self, texts: pa.Array) -> Floats:
        parts = _Parts(texts, DATE)
        zone_s = (parts.number("zone_hour") * 60 + parts.number("zone_minute")) * 60
        seconds = parts.time_of_day_s() - zone_s * (1 - 2 * parts.flag("zone_sign", "-"))
        days = self._days_by_order(parts)
        valid_counts = {order: np.count_nonzero(np.isfinite(day)) for order, day in days.items()}
        self._orders = [order for order in self._orders if valid_counts[order] == max(valid_counts.values())]
        valid = np.flatnonzero(np.isfinite(days[self._orders[0]]))
        if not len(valid):
            return days[self._orders[0]]
        if not self._origin_day:
            self._origin_day = {order: days[order][valid[0]] for order in self._orders}
            self._origin_s = seconds[valid[0]]
        elapsed = {order: days[order] - self._origin_day[order] for order in self._orders}
        if not np.array_equal(elapsed[self._orders[0]], elapsed[self._orders[-1]], equal_nan=True):
            self._orders = [
                order for order, day in elapsed.items() if np.abs(np.diff(day[valid], prepend=0)).max() <= 3
            ]
            if len(self._orders) != 1:
                raise LogError(
                    f"dates like {texts[valid[-1]].as_py()!r} can be read day first or month first. "
                    "Say which with --date-order."
                )
        return np.round(elapsed[self._orders[0]] * DAY_S + (seconds - self._origin_s), 6)

    def _days_by_order(self, parts: _Parts) -> dict[str, Floats]:
        first, first_is_month = parts.number_or_month("first")
        middle, middle_is_month = parts.number_or_month("middle")
        last = parts.number("last")
        year_first = first > 31
        year = np.where(year_first, first, last)
        days = {}
        for order in self._orders:
            month_first = ~year_first & (first_is_month or (order == "month-first" and not middle_is_month))
            day = np.where(year_first, last, np.where(month_first, middle, first))
            days[order] = _days_since_1970(year, np.where(month_first, first, middle), day)
        return days
