"""A cell's equivalent circuit, as the gauge uses it. States of charge are fractions, 0 to 1."""

import struct

VERSION = 1
MAX_BYTES = 1200


class CellModel:
    def __init__(self, soc_permille: "tuple[int, ...]", ocv_mv: "tuple[int, ...]") -> None:
        self._soc_permille = soc_permille
        self._ocv_mv = ocv_mv

    @classmethod
    def from_bytes(cls, blob: bytes) -> "CellModel":
        if not 10 <= len(blob) <= MAX_BYTES or len(blob) % 4 != 2:
            raise ValueError("cell model has the wrong length")
        words = struct.unpack(f"<{len(blob) // 2}H", blob)
        if words[0] != VERSION:
            raise ValueError("cell model is of a newer version")
        return cls(words[1::2], words[2::2])

    def ocv_mv(self, soc: float) -> float:
        return _interpolate(self._soc_permille, self._ocv_mv, soc * 1000)

    def soc_at(self, rest_mv: float) -> float:
        return _interpolate(self._ocv_mv, self._soc_permille, rest_mv) / 1000


def _interpolate(xs: "tuple[int, ...]", ys: "tuple[int, ...]", x: float) -> float:
    x = min(max(x, xs[0]), xs[-1])
    k = 1
    while xs[k] < x:
        k += 1
    return ys[k - 1] + (ys[k] - ys[k - 1]) * (x - xs[k - 1]) / (xs[k] - xs[k - 1])
