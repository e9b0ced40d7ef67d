"""Writes blocks as CSV.

Arrow's writer is much slower than its parser, because it searches for each number's
shortest form. Here numbers become scaled integers, whose digits are looked up four at a time
into a matrix of fixed width; the padding is then deleted in one sweep.
"""

import math
from dataclasses import fields
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from ubms_host.cell.logs.records import Block, Floats

COLUMNS = tuple(field.name for field in fields(Block))
HEADER = ",".join(COLUMNS).encode() + b"\n"
_SIGNIFICANT_DIGITS = 13  # of a column's largest value; more would show the noise of unit conversions
_MAX_DECIMALS = 15
_MAX_FIXED = 1e13
_PAD = b"\0"

Words = NDArray[np.uint32]  # four characters each


def _words(texts: list[str]) -> Words:
    return np.frombuffer(b"".join(text.encode().ljust(4, _PAD) for text in texts), np.uint32)


# Each table's second half serves where the zeros at that end of the number are left out.
_WHOLE_LAST = _words([f"{n:04}" for n in range(10_000)] + [str(n) for n in range(10_000)])
_WHOLE = _words([f"{n:04}" for n in range(10_000)] + [str(n or "") for n in range(10_000)])
_POINT = _words([f".{n:03}" for n in range(1000)] + [f".{n:03}".rstrip("0").rstrip(".") for n in range(1000)])
_FRACTION = _words([f"{n:04}" for n in range(10_000)] + [f"{n:04}".rstrip("0") for n in range(10_000)])
_SHORT_WHOLE = {  # with the separator before it and its sign, a number under 100 fits one word
    start: _words([f"{start}{sign}{n}" for sign in ("", "-") for n in range(100)]) for start in "\n,"
}


def format_block(block: Block) -> bytearray:
    """The block's rows, each ended by a line feed. NaN is an empty field."""
    words = []
    for name in COLUMNS:
        words += _column_words(getattr(block, name), "\n" if name == COLUMNS[0] else ",")
    # Where no row fills a word, the next one overlaps its padding: there is less to delete.
    widths = [len(np.bitwise_or.reduce(word).tobytes().rstrip(_PAD)) for word in words]
    row_bytes = sum(widths[:-1]) + 4
    text = bytearray(len(block) * row_bytes + 1)
    for word, offset in zip(words, accumulate(widths, initial=0), strict=False):
        np.ndarray(len(block), np.uint32, text, offset, (row_bytes,))[:] = word
    text[0], text[-1] = 0, ord("\n")  # each row was made with its line feed in front
    return text.translate(None, _PAD)


def _column_words(values: Floats, start: str) -> list[Words]:
    lowest, highest = float(values.min()), float(values.max())
    if not math.isfinite(highest - lowest):
        missing = ~np.isfinite(values)
        if missing.all():
            return [_words([start])]
        if missing.any():
            first, *others = _column_words(np.where(missing, 0.0, values), start)
            return [
                np.where(missing, _words([start]), first),
                *(word * ~missing for word in others),
            ]
    peak = max(highest, -lowest)
    if peak >= _MAX_FIXED:
        texts = np.array([start + repr(value) for value in values.tolist()], "S28")
        return list(texts.view(np.uint32).reshape(len(values), -1).T)

    scaled, decimals = _fixed_point(np.abs(values) if lowest < 0 else values, peak)
    whole = scaled // 10**decimals
    is_negative = (values < 0) & (scaled > 0) if lowest < 0 else None
    words = _whole_words(whole, is_negative, start)
    return words + _fraction_words(scaled - whole * 10**decimals, decimals) if decimals else words


def _fixed_point(magnitudes: Floats, peak: float) -> tuple[NDArray[np.int64], int]:
    """The values as integers, with as few words of decimals as keep all their significant digits."""
    decimals = min(_SIGNIFICANT_DIGITS - (math.floor(math.log10(peak)) + 1 if peak else 0), _MAX_DECIMALS)
    scaled = np.rint(magnitudes * 10.0**decimals).astype(np.int64)
    for fewer in (0, 3, 7, 11, 15):
        if fewer >= decimals:
            return scaled * 10 ** (fewer - decimals), fewer
        divisor = 10 ** (decimals - fewer)
        if not (scaled[::500] % divisor).any():  # a cheap look before the full one
            shorter = scaled // divisor
            if np.array_equal(shorter * divisor, scaled):
                return shorter, fewer
    raise AssertionError("the last choice has the most decimals")


def _whole_words(whole: NDArray[np.int64], is_negative: NDArray[np.bool_] | None, start: str) -> list[Words]:
    largest = int(whole.max())
    if largest < 100:
        return [_SHORT_WHOLE[start].take(whole if is_negative is None else whole + 100 * is_negative)]
    words, table = [], _WHOLE_LAST
    while largest >= 10_000:
        higher = whole // 10_000
        words.append(table.take(whole - higher * 10_000 + 10_000 * (higher == 0)))
        whole, largest, table = higher, largest // 10_000, _WHOLE
    words.append(table[10_000:].take(whole))
    plus, minus = _words([start]), _words([start + "-"])
    words.append(plus if is_negative is None else np.where(is_negative, minus, plus))
    return words[::-1]


def _fraction_words(fraction: NDArray[np.int64], decimals: int) -> list[Words]:
    words, table = [], _POINT
    for left in range(decimals - 3, 0, -4):
        digits = fraction // 10**left
        fraction = fraction - digits * 10**left
        words.append(table.take(digits + len(table) // 2 * (fraction == 0)))
        table = _FRACTION
    return [*words, table[len(table) // 2 :].take(fraction)]
