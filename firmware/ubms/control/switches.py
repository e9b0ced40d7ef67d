"""Decides the two FETs from what protection and the user allow."""

from ubms.control.faults import CHARGE, DISCHARGE
from ubms.control.protection import Protection
from ubms.control.readings import Readings

# An open FET still passes the other direction through its body diode. Over the first current the
# FET is closed to spare it, and under the second it opens again.
DIODE_LIMIT_MA = 350
_DIODE_RELEASE_MA = 200
# Each reversal lets some charge through the blocked way. This many times that must flow back first.
_REPAYMENT = 10
_MAX_DEBT_MAS = 1 << 28
_READING_LAG_MS = 750
_CHARGING_MA = 100
_LOAD_PROBE_MS = 3000


class Switches:
    def __init__(self) -> None:
        self.enabled = CHARGE | DISCHARGE  # the user's switches
        self.started = False  # the first readings are in
        self.allowed = 0  # the directions in which current may flow
        self.charge_fet = False
        self.discharge_fet = False
        self._probe_wait_ms = self._debt_mas = self._sparing_ms = 0

    def step(self, readings: Readings, protection: Protection, configured: bool, elapsed_ms: int) -> None:
        # What is already on rides out a fault's delay; what is off stays off through it.
        known = configured and readings.sound_cells_mv is not None and readings.bad_thermistor is not None
        self.started = self.started or known
        may_start = ~protection.pending if known else 0
        self.allowed = self.enabled & ~protection.blocked & (self.allowed | may_start)

        current_ma = readings.current_ma or 0
        charge, discharge = bool(self.allowed & CHARGE), bool(self.allowed & DISCHARGE)
        if charge == discharge:
            self._debt_mas, self._sparing_ms, spare_diode = 0, 0, False
        else:
            spare_diode = self._spares_diode(current_ma if charge else -current_ma, elapsed_ms)
        self.charge_fet, self.discharge_fet = charge or spare_diode, discharge or spare_diode

        # The chip can see the load only with the charge FET open too, so open that for one pass.
        charging = current_ma > _CHARGING_MA
        readings.unloaded = charging or (readings.charge_fet is False and not readings.load_present)
        self._probe_wait_ms = max(0, self._probe_wait_ms - elapsed_ms)
        if protection.waits_for_unload and not charging and not self._probe_wait_ms:
            self.charge_fet = False
            self._probe_wait_ms = _LOAD_PROBE_MS

    def open_all(self) -> None:
        self.allowed = 0
        self.started = self.charge_fet = self.discharge_fet = False

    def _spares_diode(self, allowed_way_ma: int, elapsed_ms: int) -> bool:
        moved_mas = allowed_way_ma * elapsed_ms // 1000
        if allowed_way_ma > 0:
            self._debt_mas = max(0, self._debt_mas - moved_mas)
        elif allowed_way_ma < -_CHARGING_MA and self._sparing_ms > 0:
            self._debt_mas = min(self._debt_mas - _REPAYMENT * moved_mas, _MAX_DEBT_MAS)
        closed = self._sparing_ms == _READING_LAG_MS
        spare = not self._debt_mas and allowed_way_ma > (_DIODE_RELEASE_MA if closed else DIODE_LIMIT_MA)
        self._sparing_ms = _READING_LAG_MS if spare else max(0, self._sparing_ms - elapsed_ms)
        return spare
