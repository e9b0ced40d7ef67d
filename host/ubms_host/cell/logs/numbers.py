"""Numbers as cyclers, spreadsheets and people write them."""

import math
import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ubms_host.cell.logs.names import SCALES, unit_named
from ubms_host.cell.logs.records import Floats, Mask

_NO_VALUE = re.compile(r"|[-+]?(nan|inf|infinity)|n/?a|n\.a\.|null|none|-+|—|\?|#.*", re.IGNORECASE)
_NUMBER = re.compile(
    r"(?P<sign>[-+(]?)\s*(?P<digits>[.,]?\d(?:[\d.,' ]*[\d.,])?)(?P<exponent>[eE][-+]?\d+)?(?P<end>[-)]?)"
    r"\s*(?P<unit>[^\W\d_]{1,4}|°[CF])?",
)
_GROUPED = {
    mark: re.compile(rf"[1-9]\d{{0,2}}([{other}' ]\d{{3}})+(\{mark}\d*)?") for mark, other in (".,", ",.")
}


def _tidy(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-").replace("’", "'")
    return text.strip()


def is_number(text: str) -> bool:
    return len(text) < 60 and _NUMBER.fullmatch(_tidy(text).lstrip("'")) is not None


def is_blank(text: str) -> bool:
    """Whether the text is one of the ways to say that there is no value."""
    return _NO_VALUE.fullmatch(text.strip()) is not None


def unit_beside(quantity: str, texts: Iterable[str]) -> str | None:
    """The unit typed beside the first number, as in "3.7 V"."""
    found = next(filter(None, (_NUMBER.fullmatch(_tidy(text)) for text in texts)), None)
    return unit_named(quantity, found["unit"]) if found and found["unit"] else None


def decimal_marks(texts: Iterable[str]) -> tuple[set[str], set[str]]:
    """The marks that must be decimal marks, and those that might also mark thousands, as in 1,234."""
    certain, doubtful = set(), set()
    for text in set(texts):
        found = _NUMBER.fullmatch(_tidy(text))
        marks = re.findall("[.,]", found["digits"]) if found else []
        if not found or not marks:
            continue
        if len(marks) > 1 and marks[0] == marks[-1]:
            if re.fullmatch(r"\d{1,3}([.,]\d{3})+", found["digits"]):
                certain.add("," if marks[0] == "." else ".")
        elif re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", found["digits"]) and not found["exponent"]:
            doubtful.add(marks[0])
        else:
            certain.add(marks[-1])
    return certain, doubtful


def parse_number(text: str, decimal: str, quantity: str, unit: str | None) -> float | None:
    """The value in the column's unit: NaN where the text says there is none, None if it is no number."""
    text = _tidy(text[:60]).lstrip("'")
    if is_blank(text):
        return math.nan
    found = _NUMBER.fullmatch(text)
    if not found or (found["sign"] + found["end"]) not in ("", "+", "-", "()"):
        return None
    digits = found["digits"]
    if _GROUPED[decimal].fullmatch(digits):
        digits = re.sub(rf"[^\d{decimal}]", "", digits)
    if not re.fullmatch(rf"\d*\{decimal}?\d*", digits):
        return None
    value = float(digits.replace(",", ".") + (found["exponent"] or ""))
    if found["unit"] and (typed := unit_named(quantity, found["unit"])) != unit:
        if not typed or not unit or quantity == "temperature":
            return None
        value *= SCALES[quantity][typed] / SCALES[quantity][unit]
    elif found["unit"] and unit is None:
        return None
    return -value if found["sign"] in ("-", "(") or found["end"] else value


def to_floats(array: pa.Array | pa.ChunkedArray) -> Floats:
    return np.asarray(array.cast(pa.float64()).to_numpy(zero_copy_only=False), np.float64)


def to_mask(array: pa.Array) -> Mask:
    return np.asarray(array.fill_null(False).to_numpy(zero_copy_only=False), np.bool_)


def parse_numbers(texts: pa.Array, decimal: str, quantity: str, unit: str | None) -> tuple[Floats, Mask]:
    """The values, and which texts are neither a number nor a blank."""
    plain = pc.match_substring_regex(texts, rf"^-?(\d+\{decimal}?\d*|\{decimal}\d+)([eE][-+]?\d{{1,3}})?$")
    values = to_floats(pc.replace_substring(pc.if_else(plain, texts, None), ",", ".")).copy()
    unreadable = np.zeros(len(texts), np.bool_)
    odd_rows = np.flatnonzero(~to_mask(plain))
    if len(odd_rows):
        odd = texts.take(odd_rows).dictionary_encode()
        parsed = [parse_number(text, decimal, quantity, unit) for text in odd.dictionary.to_pylist()]
        which = odd.indices.to_numpy()
        values[odd_rows] = np.array(parsed, np.float64)[which]
        unreadable[odd_rows] = np.array([value is None for value in parsed])[which]
    values[np.isinf(values)] = np.nan
    return values, unreadable
