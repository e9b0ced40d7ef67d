"""A cell's equivalent circuit, as the gauge uses it:

    voltage = ocv(soc) + hysteresis × branch + R0 × rate + Σ Rk × (rate, lagged by τk)

`soc` is a fraction. `rate` is the current in C, and resistances are in mV per C, so that one
model serves any number of cells in parallel. `branch` is -1 after a discharge, +1 after a charge.
The model is one array of 16-bit words; docs/cell-models.md has the layout.
"""

from array import array
from math import exp

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

MAGIC = 0x434D
VERSION = 1
MAX_BYTES = 1200
HEADER_WORDS = 11
TABLES = 6  # R0, R1, R2, R3, hysteresis, error
FULL = 10_000  # the word for a state of charge of 1
ZERO_C = 2730  # the word for 0 °C, in steps of 0.1 °C


class CellModel:
    def __init__(self, words: "array[int]") -> None:
        self._words = words
        # Where each part starts.
        self._ocv = HEADER_WORDS + words[2]
        self._socs = self._ocv + words[2]
        self._temperatures = self._socs + words[3]
        self._tables = self._temperatures + words[4]
        self.tau_s = (words[5] / 10, words[6] / 10, words[7] / 10)
        self.hysteresis_rate = words[8] / 10  # `branch` settles over 1 / this of the capacity
        self.doubt = words[10] / 1000  # how far a real cell's resistance may be from this one's
        self.rough = self.doubt > 0.2  # a typical cell rather than a measured one

    @classmethod
    def from_bytes(cls, blob: bytes) -> "CellModel":
        """Raises ValueError, with the cause, for anything that is not a usable model."""
        _require(2 * HEADER_WORDS <= len(blob) <= MAX_BYTES and len(blob) % 2 == 0, "wrong length")
        words = array("H", bytes(blob))  # every supported MCU and host is little-endian
        _require(words[0] == MAGIC and words[1] > 0, "unknown format")
        _require(words[1] <= VERSION, "newer version")
        model = cls(words)
        model._check()
        return model

    def _check(self) -> None:
        words = self._words
        ocv, socs, temperatures, tables = self._ocv, self._socs, self._temperatures, self._tables
        size = words[3] * words[4]
        _require(words[2] > 1 and words[3] > 1 and size > 0, "empty table")
        _require(len(words) == tables + TABLES * size, "wrong length")
        for start, end, low, high, name in (
            (5, 8, 1, 65535, "time constants"),
            (HEADER_WORDS, ocv, 0, FULL, "charge axis"),
            (ocv, socs, 5000, 50000, "open-circuit voltage"),
            (socs, temperatures, 0, FULL, "charge axis"),
            (temperatures, tables, ZERO_C - 600, ZERO_C + 1200, "temperature axis"),
        ):
            rising = all(words[k] < words[k + 1] for k in range(start, end - 1))
            _require(rising and low <= words[start] and words[end - 1] <= high, "implausible " + name)
        _require(words[HEADER_WORDS] == 0 and words[ocv - 1] == FULL, "implausible charge axis")
        _require(words[9] <= 1000 and 0 < words[10] <= 1000, "implausible coefficient")
        _require(max(words[tables + 4 * size :]) <= 5000, "implausible hysteresis or error")
        _require(1 <= self.resistance_mv_per_c(0.5, 25) <= 3000, "implausible resistance")

    def _locate(self, start: int, end: int, word: float) -> "tuple[int, float]":
        """The segment of a rising axis that is nearest to `word`, and how far along it that is."""
        words = self._words
        whole = int(word)
        low, high = start, end - 1
        while high - low > 1:
            middle = (low + high) >> 1
            if words[middle] <= whole:
                low = middle
            else:
                high = middle
        return low - start, (word - words[low]) / (words[high] - words[low] or 1)

    def ocv_mv(self, soc: float) -> float:
        """The rested voltage, midway between the branches. Past 0 and 1 the end segments go on."""
        k, share = self._locate(HEADER_WORDS, self._ocv, soc * FULL)
        low = self._words[self._ocv + k]
        return (low + (self._words[self._ocv + k + 1] - low) * share) / 10

    def soc_at(self, rest_mv: float) -> float:
        """The inverse of `ocv_mv`, held within 0 to 1."""
        k, share = self._locate(self._ocv, self._socs, rest_mv * 10)
        low = self._words[HEADER_WORDS + k]
        return min(max((low + (self._words[HEADER_WORDS + k + 1] - low) * share) / FULL, 0.0), 1.0)

    def slope_mv(self, soc: float, reach: float = 0.02) -> float:
        """The rise of the rested voltage per whole capacity, over `reach` to either side."""
        soc = min(max(soc, 0.0), 1.0)
        low, high = max(soc - reach, 0.0), min(soc + reach, 1.0)
        return (self.ocv_mv(high) - self.ocv_mv(low)) / (high - low)

    def parameters(self, soc: float, temperature_c: float) -> "list[float]":
        """R0 to R3 in mV per C, then the hysteresis and the model's usual error in mV."""
        words = self._words
        column, right = self._locate(self._socs, self._temperatures, soc * FULL)
        row, up = self._locate(self._temperatures, self._tables, temperature_c * 10 + ZERO_C)
        right, up = min(max(right, 0.0), 1.0), min(max(up, 0.0), 1.0)
        next_row = words[3] if words[4] > 1 else 0
        at = self._tables + row * words[3] + column
        # Resistances are stored as at 25 °C, so that they follow Arrhenius outside the table too.
        scale = exp(words[9] * (25 - temperature_c) / 10_000) / 10
        values = []
        for table in range(TABLES):
            above = at + next_row
            low = words[at] + (words[at + 1] - words[at]) * right
            high = words[above] + (words[above + 1] - words[above]) * right
            values.append((low + (high - low) * up) * (scale if table < 4 else 0.1))
            at += words[3] * words[4]
        return values

    def resistance_mv_per_c(self, soc: float, temperature_c: float) -> float:
        """The steady-state resistance. Divided by a cell's capacity in Ah it is in mΩ."""
        return sum(self.parameters(soc, temperature_c)[:4])


def assemble(
    coefficients: "Sequence[int]",
    ocv_soc: "Sequence[int]",
    ocv: "Sequence[int]",
    socs: "Sequence[int]",
    temperatures: "Sequence[int]",
    tables: "Sequence[int]",
) -> "array[int]":
    """Lays the parts of a model out as its words."""
    words = array("H", (MAGIC, VERSION, len(ocv), len(socs), len(temperatures)))
    for part in (coefficients, ocv_soc, ocv, socs, temperatures, tables):
        words.extend(array("H", part))
    return words


def _require(condition: bool, problem: str) -> None:
    if not condition:
        raise ValueError("cell model: " + problem)
