"""The battery itself: its parts wired together, one pass through them, and the commands it obeys."""

from ubms.control import faults
from ubms.control.bleed import new_balancer
from ubms.control.cell_model import CellModel
from ubms.control.charger import Charger
from ubms.control.climate import Climate
from ubms.control.faults import BALANCE, CHARGE, DISCHARGE
from ubms.control.forecast import Forecast
from ubms.control.gauge import Gauge
from ubms.control.limits import Limits
from ubms.control.plausibility import Plausibility
from ubms.control.preset_models import preset_model
from ubms.control.protection import Guard, Protection
from ubms.control.readings import Readings
from ubms.control.supervisor import Supervisor
from ubms.control.switches import Switches
from ubms.description import Board
from ubms.drivers.flash_file import FlashFile
from ubms.hardware import Hardware
from ubms.storage.config import Config
from ubms.storage.recorder import Recorder
from ubms.storage.settings import CHEMISTRIES
from ubms.storage.store import Store

_UNDERVOLTAGE = faults.mask_of("undervoltage")
_GAUGE_SETTINGS = ("chemistry", "cells", "capacity_mah")
_SHORT_CIRCUIT = faults.mask_of("short_circuit")
_LOAD_RETRY_MS = 5000
_LOW_PERMILLE = 250
_SAME_CHEMISTRY_MV = 300  # at half charge


class Pack:
    def __init__(self, board: Board) -> None:
        self.board = board
        self.config = Config(board)
        self.settings = settings = self.config.values
        self.hardware = hardware = Hardware(board, settings)
        self.store = Store(board.eeprom, hardware.eeprom, FlashFile)
        self.recorder = Recorder(self.store, settings, self._dump_state)

        self.readings = Readings()
        self.plausibility = Plausibility(settings)
        self.protection = Protection(settings, self._on_fault)
        self.switches = Switches()
        self.limits = Limits(settings)
        self.charger = Charger(settings, board.buck) if board.buck else None
        self.balancer = new_balancer(settings, board, hardware.flyback)
        self.climate = Climate(settings, board.heater_pin is not None, board.cooler_pin is not None)
        self.forecast = Forecast(settings)
        self.supervisor = Supervisor(settings)

        self.passes = 0
        self.model_bytes = 0  # of the uploaded cell model
        self._load_wait_ms = 0
        self._adapter_was_present = False
        self._load()

    def one_pass(self, elapsed_ms: int) -> None:
        hardware, readings, protection = self.hardware, self.readings, self.protection
        afe, buck, charger, supervisor = hardware.afe, hardware.buck, self.charger, self.supervisor
        switches, balancer, configured = self.switches, self.balancer, self.config.in_force
        self.passes += 1
        self.recorder.clock.advance(elapsed_ms)

        # Measure, and check plausibility.
        if buck:
            buck.measure(readings, elapsed_ms)
        afe.measure(readings, elapsed_ms)
        balancer.measure(readings, elapsed_ms)
        readings.storage_problem = self.store.problem
        self.plausibility.check(readings, elapsed_ms)

        # Protect.
        if afe.levels is not protection.chip:
            protection.configure(afe.levels)
        protection.step(readings, elapsed_ms, self.recorder.clock.uptime_s, configured)
        switches.step(readings, protection, configured and not afe.shipped, elapsed_ms)

        # Gauge.
        gauge = self.gauge
        if configured:
            cells_mv = None if balancer.disturbed else readings.sound_cells_mv
            balance_ma = balancer.currents_ma(readings)
            gauge.update(cells_mv, readings.current_ma, readings.temperature_dc, elapsed_ms, balance_ma)
        self.limits.step(
            readings, switches.allowed, protection.levels["overcurrent_ma"], gauge.soc_permille, elapsed_ms
        )

        # Charge and balance.
        adapter_present = testing = False
        if charger:
            self._charge(charger, elapsed_ms)
            adapter_present, testing = charger.adapter_present, charger.resistance_test is not None
        may_balance = configured and not (protection.blocked | protection.pending) & BALANCE and not testing
        balancer.step(readings, may_balance, gauge, elapsed_ms)
        self.climate.step(readings, configured, adapter_present)

        # Set the outputs: the buck stops before its FET opens.
        converting = "charging" if buck and buck.running else "balancing" if balancer.served else None
        supervisor.watch(readings, converting, adapter_present, elapsed_ms)
        held_reason = "shipped" if afe.shipped else None if switches.started else "starting"
        supervisor.choose_mode(
            self.config.unconfigured_reason, held_reason, protection.blocked, self.limits.reason
        )
        if buck and charger:
            buck.drive(charger.setpoint_ma, readings)
        balancer.drive()
        afe.set_outputs(switches.charge_fet, switches.discharge_fet, balancer.mask)
        hardware.panel.set_outputs(supervisor.led_pct, self.climate.heater, self.climate.cooler)

        self._remember(elapsed_ms)
        self._notice_user(adapter_present)

    def _charge(self, charger: Charger, elapsed_ms: int) -> None:
        readings, switches, gauge = self.readings, self.switches, self.gauge
        allowed = bool(switches.allowed & CHARGE and switches.charge_fet and readings.charge_fet)
        allowed = allowed and not self.protection.active_mask & _SHORT_CIRCUIT  # the buck would feed it
        undervoltage = bool(self.protection.active_mask & _UNDERVOLTAGE)
        charger.step(
            readings, allowed, self.limits.own_charger_ma, undervoltage, gauge.soc_permille, elapsed_ms
        )
        test = charger.resistance_test
        if test and test.finished and test.result_dmohm:
            gauge.set_resistance(test.result_dmohm)
        if charger.became_full:
            gauge.mark_full()

    def _remember(self, elapsed_ms: int) -> None:
        readings, idle = self.readings, self.supervisor.idle
        self.store.advance(elapsed_ms, self.hardware.afe.link.bus.stuck)
        self.forecast.step(readings.current_ma or 0, idle)
        if self.config.in_force:
            self.recorder.step(
                readings, self.gauge.soc_permille, self.protection.active_mask, idle, elapsed_ms
            )
        elif not self.config.loaded:
            self._load_wait_ms -= elapsed_ms
            if self._load_wait_ms <= 0:
                self._load()

    def _notice_user(self, adapter_present: bool) -> None:
        if self.hardware.panel.take_press():
            self.reset_faults()
        if adapter_present and not self._adapter_was_present:
            self.hardware.afe.shipped = False
        self._adapter_was_present = adapter_present

    def _on_fault(self, guard: Guard) -> None:
        kind, limit = ("trip", guard.trip) if guard.active else ("release", guard.release)
        self.recorder.events.add(kind, guard.index, guard.cell, guard.value, limit)
        if not guard.active or 1 << guard.index != _UNDERVOLTAGE:
            return
        # Not when a limit has merely been moved past a half-full cell.
        lowest_permille = min(permille or 0 for permille in self.gauge.cell_soc_permille)
        if (guard.value or 0) < self.settings["precharge_mv"] or lowest_permille < _LOW_PERMILLE:
            self.gauge.mark_empty()

    def reset_faults(self) -> None:
        self.supervisor.stay_awake()
        self.hardware.afe.wake()
        self.plausibility.trust_present_cells()
        if self.charger:
            self.charger.forgive()
            self.readings.overdue_phase = 0
        self.protection.reset(self.readings)

    def switch(self, direction: int, on: bool) -> None:
        """The FET follows at the next pass, if protection agrees."""
        enabled = self.switches.enabled | direction if on else self.switches.enabled & ~direction
        if enabled != self.switches.enabled:
            self.switches.enabled = enabled
            self.recorder.events.add("switch", int(direction == DISCHARGE), value=int(on))
            self.recorder.checkpoint()

    def announce_ship(self, by_command: bool) -> None:
        readings = self.readings
        self.recorder.events.add(
            "ship", int(not by_command), readings.cell_of("min_cell_mv"), readings.min_cell_mv
        )
        self.recorder.checkpoint()

    def ship(self) -> None:
        """The caller has let the store finish: this may take the MCU's own supply away."""
        self.hardware.all_off()
        self.switches.open_all()
        self.hardware.afe.ship()
        self.supervisor.note_shipped()

    def apply_settings(self, values: dict[str, int]) -> None:
        """Puts a checked and stored set in force."""
        before, was_in_force = dict(self.settings), self.config.in_force
        self.config.apply(values)
        self.recorder.log_settings(before if was_in_force else None)
        if any(values[name] != before[name] for name in _GAUGE_SETTINGS):
            self.gauge = self._new_gauge(self._stored_model())
            self.balancer.mask = 0
            self.recorder.checkpoint()
            if self.charger:
                self.charger.restart()
        self._configure()

    def apply_model(self, blob: bytes) -> None:
        """Puts a checked and stored cell model in force. The gauge keeps what it can of its state."""
        state = self.gauge.dump()
        self.gauge = self._new_gauge(blob)
        self.gauge.restore(state)
        self.recorder.events.add("model", value=len(blob))

    def _configure(self) -> None:
        self.hardware.afe.configure()
        self.protection.configure(self.hardware.afe.levels)

    def _load(self) -> None:
        try:
            settings_blob, model_blob = self.store.settings.load(), self.store.model.load()
            state = self.recorder.restore()
        except OSError as error:
            self.store.note_failure(error)
            self._load_wait_ms = _LOAD_RETRY_MS
            self.gauge = self._new_gauge(None)
            return
        self.store.problem = 0
        self.config.restore(settings_blob)
        self.gauge = self._new_gauge(model_blob)
        if state:
            self.switches.enabled = state[0] & (CHARGE | DISCHARGE)
            self.gauge.restore(state[1:])
        self.recorder.open(self.hardware.reset_cause)
        self.hardware.line.set_baud(self.settings["baud"])
        self._configure()

    def _stored_model(self) -> bytes | None:
        try:
            return self.store.model.load()
        except OSError as error:
            self.store.note_failure(error)
            return None

    def _new_gauge(self, model_blob: bytes | None) -> Gauge:
        """An uploaded model of another chemistry, left from earlier cells, is passed over."""
        settings = self.settings
        model, self.model_bytes = preset_model(CHEMISTRIES[settings["chemistry"]]), 0
        try:
            uploaded = CellModel.from_bytes(model_blob or b"")
        except ValueError:
            uploaded = None
        if uploaded and abs(uploaded.ocv_mv(0.5) - model.ocv_mv(0.5)) < _SAME_CHEMISTRY_MV:
            model, self.model_bytes = uploaded, len(model_blob or b"")
        return Gauge(model, settings["cells"], settings["capacity_mah"])

    def _dump_state(self) -> bytes:
        return bytes((self.switches.enabled,)) + self.gauge.dump()
