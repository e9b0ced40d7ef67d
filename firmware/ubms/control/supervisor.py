"""The pack's mode, and when it may sleep or must power down."""

from ubms.control.readings import Readings
from ubms.drivers.bq_levels import CC_STEP_NV

_STANDBY_AFTER_MS = 5000
_SHIP_AFTER_MS = 600_000
_LONG_MS = 3_600_000  # timers stop here


class Supervisor:
    def __init__(self, settings: dict[str, int]) -> None:
        self._settings = settings
        self.mode = "unconfigured"
        self.reason = "starting"
        self.flow = 0  # 1 charging, -1 discharging
        self._activity = "idle"
        self._idle_ms = _STANDBY_AFTER_MS
        self._quiet_ms = self._flat_ms = 0

    @property
    def idle(self) -> bool:
        return self._idle_ms >= _STANDBY_AFTER_MS

    @property
    def may_sleep(self) -> bool:
        after_ms = 1000 * self._settings["sleep_after_s"]
        return after_ms > 0 and self._quiet_ms >= after_ms

    @property
    def must_ship(self) -> bool:
        return self._flat_ms >= _SHIP_AFTER_MS

    @property
    def led_pct(self) -> int:
        return 100 if self.mode == "fault" else (0, 50, 10)[self.flow]

    def stay_awake(self) -> None:
        self._quiet_ms = 0

    def note_shipped(self) -> None:
        self._flat_ms = 0
        if self.mode != "unconfigured":
            self.mode, self.reason = "standby", "shipped"

    def watch(
        self, readings: Readings, converting: str | None, adapter_present: bool, elapsed_ms: int
    ) -> None:
        """`converting` is the activity to show for a converter that runs."""
        settings = self._settings
        # Less than this is the sensor's own offset, or too little to stay awake for. It is still counted.
        idle_ma = max(20, settings["capacity_mah"] // 200, 5 * CC_STEP_NV // settings["shunt_uohm"])
        current_ma = readings.current_ma or 0
        self.flow = 1 if current_ma > idle_ma else -1 if current_ma < -idle_ma else 0
        if self.flow or converting:
            self._activity = (converting or "idle", "charging", "discharging")[self.flow]
            self._idle_ms = self._quiet_ms = 0
        else:
            self._idle_ms = min(self._idle_ms + elapsed_ms, _LONG_MS)
            self._quiet_ms = min(self._quiet_ms + elapsed_ms, _LONG_MS)

        margin_mv, low_mv = settings["ship_margin_mv"], readings.min_cell_mv
        flat = margin_mv > 0 and low_mv is not None and low_mv < settings["uv_trip_mv"] - margin_mv
        self._flat_ms = self._flat_ms + elapsed_ms if flat and self.flow <= 0 and not adapter_present else 0

    def choose_mode(
        self, unconfigured_reason: str | None, held_reason: str | None, blocked: int, limit_reason: str | None
    ) -> None:
        """`held_reason` is why the FETs are open although nothing is wrong."""
        if unconfigured_reason:
            self.mode, self.reason = "unconfigured", unconfigured_reason
        elif blocked and held_reason != "shipped":
            self.mode, self.reason = "fault", "protection"
        elif held_reason:
            self.mode, self.reason = "standby", held_reason
        elif limit_reason:
            self.mode, self.reason = "limited", limit_reason
        elif self.idle:
            self.mode, self.reason = "standby", "idle"
        else:
            self.mode, self.reason = "normal", self._activity
