"""Boils the passes down to the records of the short and the daily history."""

import struct

from ubms.control.readings import Readings
from ubms.storage import records
from ubms.storage.counters import Counters, from_stored, higher, lower, to_stored

DAY_S = 86_400
_DAY_LAYOUT = "<IiiIhhI"
DAY_STORED_BYTES = struct.calcsize(_DAY_LAYOUT)


class Interval:
    """The short record in the making."""

    def __init__(self) -> None:
        self._after_gap = True
        self._clear()

    def _clear(self) -> None:
        self._known_ms = self._charge_mas = self._part_uas = self._peak_ma = self._faults = 0

    def add(self, current_ma: int | None, faults: int, elapsed_ms: int) -> None:
        self._faults |= faults
        if current_ma is not None:
            self._known_ms += elapsed_ms
            whole_mas, self._part_uas = divmod(self._part_uas + current_ma * elapsed_ms, 1000)
            self._charge_mas += whole_mas
            if abs(current_ma) > abs(self._peak_ma):
                self._peak_ma = current_ma

    def close(self, time_s: int, readings: Readings, soc_permille: int | None) -> bytes:
        known_ms = self._known_ms
        record = records.pack_short(
            time_s,
            readings.pack_mv,
            (1000 * self._charge_mas + self._part_uas + known_ms // 2) // known_ms if known_ms else None,
            self._peak_ma if known_ms else None,
            soc_permille,
            readings.temperature_dc,
            self._faults,
            self._after_gap,
        )
        self._after_gap = False
        self._clear()
        return record


class Day:
    """The daily record in the making. A day is 24 hours of pack time, and goes on through restarts."""

    def __init__(self, counters: Counters) -> None:
        self._counters = counters
        self.begin(0)

    def begin(self, start_s: int) -> None:
        self.start_s = start_s
        self._charged_before_mah = self._counters.charged.mah
        self._discharged_before_mah = self._counters.discharged.mah
        self._peak_ma = self._faults = 0
        self._min_dc: int | None = None
        self._max_dc: int | None = None
        self._has_gap = False

    def add(self, readings: Readings, faults: int) -> None:
        self._faults |= faults
        self._peak_ma = max(self._peak_ma, readings.discharge_ma or 0)
        self._min_dc = lower(self._min_dc, readings.min_dc)
        self._max_dc = higher(self._max_dc, readings.max_dc)

    def clear_counters(self) -> None:
        """The day's own charge is kept, as a distance from the new zero."""
        self._charged_before_mah -= self._counters.charged.mah
        self._discharged_before_mah -= self._counters.discharged.mah
        self._counters.clear()

    def close(self) -> bytes:
        record = records.pack_daily(
            self.start_s,
            self._peak_ma,
            self._min_dc,
            self._max_dc,
            self._counters.charged.mah - self._charged_before_mah,
            self._counters.discharged.mah - self._discharged_before_mah,
            self._faults,
            self._has_gap,
        )
        self.begin(self.start_s + DAY_S)
        return record

    def dump(self) -> bytes:
        starts = (self.start_s, self._charged_before_mah, self._discharged_before_mah)
        extremes = (self._peak_ma, to_stored(self._min_dc), to_stored(self._max_dc))
        return struct.pack(_DAY_LAYOUT, *starts + extremes + (self._faults,))

    def restore(self, blob: bytes) -> None:
        fields = struct.unpack(_DAY_LAYOUT, blob)
        self.start_s, self._charged_before_mah, self._discharged_before_mah, self._peak_ma = fields[:4]
        self._min_dc, self._max_dc, self._faults = from_stored(fields[4]), from_stored(fields[5]), fields[6]
        self._has_gap = True
