"""The pack's state of charge, counted from a voltage guess."""

import struct

from ubms.control.cell_model import CellModel

_DUMP_VERSION = 0


class Gauge:
    def __init__(self, model: CellModel, cells: int, capacity_mah: int) -> None:
        self._model = model
        self._charge_mas: list[int] = []
        self._rest_uas = [0] * cells
        self.soc_permille: int | None = None
        self.remaining_mah: int | None = None
        self.capacity_mah = capacity_mah
        self.health_permille = 1000
        self.offset_ma = 0
        self.capacity_known = False
        self.cell_soc_permille: list[int | None] = [None] * cells
        self.cell_sigma_permille: list[int | None] = [None] * cells
        self.cell_capacity_mah = [capacity_mah] * cells
        self.cell_resistance_dmohm: list[int | None] = [None] * cells

    def update(
        self,
        cells_mv: "list[int] | None",
        current_ma: "int | None",
        temperature_dc: "int | None",
        elapsed_ms: int,
        balance_ma: "list[int]",
    ) -> None:
        full_mas = self.capacity_mah * 3600
        if not self._charge_mas:
            if cells_mv is None:
                return
            self._charge_mas = [int(self._model.soc_at(mv) * full_mas) for mv in cells_mv]
        for index, charge_mas in enumerate(self._charge_mas):
            moved_uas = self._rest_uas[index] + ((current_ma or 0) + balance_ma[index]) * elapsed_ms
            self._rest_uas[index] = moved_uas % 1000
            self._charge_mas[index] = charge_mas = min(max(charge_mas + moved_uas // 1000, 0), full_mas)
            self.cell_soc_permille[index] = charge_mas // 36 * 10 // self.capacity_mah
            self.cell_sigma_permille[index] = 50
        self.remaining_mah = min(self._charge_mas) // 3600
        self.soc_permille = self.remaining_mah * 1000 // self.capacity_mah

    def mark_full(self) -> None:
        self._charge_mas = [self.capacity_mah * 3600] * len(self._rest_uas)

    def mark_empty(self) -> None:
        self._charge_mas = [0] * len(self._rest_uas)

    def set_resistance(self, resistance_dmohm: "list[int]") -> None:
        self.cell_resistance_dmohm = list(resistance_dmohm)

    def cell_charge_mah(self, index: int) -> float:
        return self._charge_mas[index] / 3600 if self._charge_mas else 0.0

    def dump(self) -> bytes:
        return struct.pack(f"<B{len(self._charge_mas)}I", _DUMP_VERSION, *self._charge_mas)

    def restore(self, blob: bytes) -> None:
        cells = len(self._rest_uas)
        if len(blob) == 1 + 4 * cells and blob[0] == _DUMP_VERSION:
            self._charge_mas = list(struct.unpack_from(f"<{cells}I", blob, 1))
