"""Plans the charge to move between cells, so that they reach full together and empty together.

Each cell is compared with the median cell, which moves the least charge, at both ends: by what it holds
above its own empty, and by the room it has under its own full. A difference that both ends agree on is
one of charge, and is moved at once. The rest is one of capacity, and must be moved back in every cycle;
so it waits until the end that the pack is heading for draws near, and a shallow cycle moves nothing.
"""

_LOSS_PCT = 12  # of the charge moved
_EARLY_PCT = 8  # of the capacity: the work should be done this far before the end
_NOTABLE_PCT = 2  # of the capacity: a smaller gain is left out of the charge that the pack shows
_LEVEL_PERMILLE = 4  # of the capacity: a smaller difference is left alone, until the end is near


class Planner:
    def __init__(self) -> None:
        self.mismatched = False  # the cells differ by more than their estimates are in doubt
        self.moves: list[tuple[int, int]] = []  # cell from 1 and mAh into it, the more urgent first
        self.shared_mah = (0, 0)  # the pack's remaining charge and its room, once the plan is carried out
        self._levelling = False

    def plan(
        self, held_mah: list[int], room_mah: list[int], doubt_mah: int, pack_ma: int, converter_ma: int
    ) -> None:
        """Starts afresh from the estimates every time, which takes up losses and errors as they accrue."""
        cells = len(held_mah)
        size_mah = (sum(held_mah) + sum(room_mah)) // cells
        median_held_mah, median_room_mah = sorted(held_mah)[cells // 2], sorted(room_mah)[(cells - 1) // 2]
        for_empty = [median_held_mah - mah for mah in held_mah]
        for_full = [mah - median_room_mah for mah in room_mah]
        needs = [sorted((0, empty, full))[1] for empty, full in zip(for_empty, for_full)]

        band_mah = size_mah * _LEVEL_PERMILLE // 1000
        start_mah = max(doubt_mah, 2 * band_mah)
        self.mismatched = max(map(abs, for_empty + for_full)) > (band_mah if self.mismatched else start_mah)
        self._levelling = max(map(abs, needs)) > (band_mah if self._levelling else start_mah)
        self.moves, self.shared_mah = [], (0, 0)
        if not (self.mismatched and converter_ma):
            return

        # What the converter can move for each mAh through the pack, with C/2 allowed for at any time.
        pace_pct = 100 * converter_ma // max(abs(pack_ma), size_mah // 2, 1)
        shared_mah = _shared_mah(held_mah, for_empty, pace_pct), _shared_mah(room_mah, for_full, pace_pct)
        if sum(shared_mah) - min(held_mah) - min(room_mah) > size_mah * _NOTABLE_PCT // 100:
            self.shared_mah = shared_mah
        at_end, left_mah = (for_full, min(room_mah)) if pack_ma > 0 else (for_empty, min(held_mah))
        deferrable_mah = (left_mah - size_mah * _EARLY_PCT // 100) * pace_pct // 200  # at half the pace
        if pack_ma and sum(map(abs, at_end)) > deferrable_mah:
            needs, band_mah = at_end, size_mah // 1000 + max(0, left_mah) // 100
        elif not self._levelling:
            return

        # The cell that would end the run comes first: serving it wins as much as serving all the others.
        for mah in (min(needs), max(needs)) if pack_ma > 0 else (max(needs), min(needs)):
            if abs(mah) > band_mah:
                self.moves.append((needs.index(mah) + 1, mah))


def _shared_mah(left_mah: list[int], needs: list[int], pace_pct: int) -> int:
    """The mean less the losses, or as much of the way there as there is time for."""
    work_mah = sum(map(abs, needs))
    mean_mah, least_mah = (sum(left_mah) - work_mah * _LOSS_PCT // 100) // len(needs), min(left_mah)
    done_pct = min(100, mean_mah * pace_pct // max(work_mah, 1))
    return max(0, least_mah + max(0, mean_mah - least_mah) * max(0, done_pct) // 100)
