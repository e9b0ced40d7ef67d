"""The BQ76920, BQ76930 and BQ76940 behind their registers, from TI's datasheet SLUSBK2I."""

from sim.circuit import Circuit
from sim.clock import NEVER, Clock
from sim.errors import Violation
from sim.noise import Noise
from sim.sensors import Sensors

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

SYS_STAT, CELLBAL1, SYS_CTRL1, SYS_CTRL2, PROTECT1, PROTECT2, PROTECT3 = 0, 1, 4, 5, 6, 7, 8
OV_TRIP, UV_TRIP, CC_CFG, VC1, BAT, TS1, CC = 9, 10, 11, 0x0C, 0x2A, 0x2C, 0x32

_OCD, _SCD, _OV, _UV, _OVRD_ALERT, _XREADY, _CC_READY = 0x01, 0x02, 0x04, 0x08, 0x10, 0x20, 0x80
_TEMP_SEL, _ADC_EN, _LOAD_PRESENT = 0x08, 0x10, 0x80
_CHG_ON, _DSG_ON, _CC_ONESHOT, _CC_EN, _DELAY_DIS = 0x01, 0x02, 0x20, 0x40, 0x80

_WRITABLE = (0, 0x1F, 0x1F, 0x1F, 0x1B, 0xFF, 0xBF, 0x7F, 0xFF, 0xFF, 0xFF, 0x3F)
_OCD_MV = (
    (8, 11, 14, 17, 19, 22, 25, 28, 31, 33, 36, 39, 42, 44, 47, 50),
    (17, 22, 28, 33, 39, 44, 50, 56, 61, 67, 72, 78, 83, 89, 94, 100),
)
_SCD_MV = ((22, 33, 44, 56, 67, 78, 89, 100), (44, 67, 89, 111, 133, 155, 178, 200))
_OCD_DELAY_MS = (8, 20, 40, 80, 160, 320, 640, 1280)
_SCD_DELAY_US = (70, 100, 200, 400)
_OV_DELAY_S = (1, 2, 4, 8)
_UV_DELAY_S = (1, 4, 8, 16)
_FIRST_DATA_US = (250_000, 400_000, 800_000)
_UNUSED_BELOW_CODE = 0x0518


class Afe:
    """Conversions, protection and power states. `bus.AfePort` speaks I2C for it."""

    def __init__(
        self, clock: Clock, circuit: Circuit, sensors: Sensors, board: "dict[str, Any]", noise: Noise
    ) -> None:
        self.groups = int(board["afe"][5]) - 1
        self.registers = bytearray(256)
        self.shipped = True
        self.answers_from_us = NEVER
        self.boots = 0
        self.on_switch: Callable[[], None] = lambda: None  # a FET or a bleed resistor has changed
        # Injected faults.
        self.cells_frozen = self.counter_frozen = self.ts1_high = False
        self.stuck_flags = 0  # of SYS_STAT
        self.lost_register, self.lost_writes, self.ignored_register = -1, 0, -1
        # Points on which the datasheet is silent, or disagrees with itself.
        self._adc_on_at_boot = board["afe_adc_on_at_boot"]
        self._fet_sets_while_latched = board["afe_fet_sets_while_latched"]
        self._equal_trips = int(board["afe_trips_at_equal"])
        self._good_sample_restarts = board["afe_good_sample_restarts_delay"]

        def trim(name: str, drawn: float) -> float:
            return drawn if board[name] is None else float(board[name])

        self._gain_uv = int(trim("afe_gain_uv", 372 + noise.below(18)))
        self._offset_mv = int(trim("afe_offset_mv", noise.below(70) - 20))
        self._period_us = int(250_000 * (1.0 + trim("afe_clock_error_pct", noise.within(3.5)) / 100))
        self._counts_per_v = (1.0 + trim("afe_current_error_pct", noise.within(0.3)) / 100) / 8.44e-6
        self._counter_offset = noise.within(1.0)
        errors_mv = board["afe_cell_error_mv"] or [noise.within(0.4) for _ in sensors.inputs]
        self._codes_per_v = 1e6 / self._gain_uv
        self._zero_codes = [(mv - self._offset_mv) * 1000 / self._gain_uv + 0.5 for mv in errors_mv]
        self._unused = [index for index in range(5 * self.groups) if index not in sensors.inputs]
        self._clock, self._circuit, self._sensors, self._noise = clock, circuit, sensors, noise
        self._conversion = clock.alarm(self._convert)
        self._one_shot = clock.alarm(self._finish_one_shot)
        self._overcurrent = clock.alarm(lambda: self.trip(_OCD, _DSG_ON))
        self._short_circuit = clock.alarm(lambda: self.trip(_SCD, _DSG_ON))
        self._boot_pulse = clock.alarm(self.boot)
        circuit.on_heavy_current = self._compare_current
        self._conversion.after(self._period_us)

    def drive_ts1(self, high: bool) -> None:
        """Only a pulse of 2 ms is sure to boot the chip."""
        if high and not self.ts1_high:
            self._boot_pulse.after(2000)
        elif not high:
            self._boot_pulse.cancel()
        self.ts1_high = high

    def boot(self) -> None:
        if not self.shipped or self._circuit.pack.emf_v < 4.5 * self.groups:
            return
        registers, noise = self.registers, self._noise
        for address in range(256):  # what the datasheet does not list is undefined
            absent = VC1 + 10 * self.groups <= address < BAT or TS1 + 2 * self.groups <= address < CC
            undefined = absent or address > CC + 1 or self.groups < address < SYS_CTRL1
            registers[address] = noise.below(256) if undefined else 0
        code = self._gain_uv - 365
        registers[0x50] = registers[0x50] & 0xF3 | code >> 3 << 2
        registers[0x59] = registers[0x59] & 0x1F | (code & 7) << 5
        registers[0x51] = self._offset_mv & 0xFF
        registers[OV_TRIP], registers[UV_TRIP] = 0xAC, 0x97
        registers[SYS_CTRL1] = _ADC_EN if self._adc_on_at_boot else 0
        registers[SYS_STAT] = self.stuck_flags
        self.shipped = False
        self.boots += 1
        self.answers_from_us = self._clock.now_us + 1000
        self._cells_from_us = self._clock.now_us + _FIRST_DATA_US[self.groups - 1]
        self._high_samples = self._low_samples = self._conversions = self._ship_step = 0
        self._start_counting()
        self._conversion.after(self._period_us)
        self._apply()

    def ship(self) -> None:
        self.shipped, self.answers_from_us = True, NEVER
        self.registers[: SYS_CTRL2 + 1] = bytes(SYS_CTRL2 + 1)
        self._one_shot.cancel()
        self._apply()

    def internal_fault(self, lasting: bool) -> None:
        self.stuck_flags = _XREADY if lasting else 0
        self.registers[CELLBAL1 : CELLBAL1 + self.groups] = bytes(self.groups)
        self.trip(_XREADY, _CHG_ON | _DSG_ON)

    def alert_pulled_high(self, lasting: bool) -> None:
        self.stuck_flags = _OVRD_ALERT if lasting else 0
        self.trip(_OVRD_ALERT, _CHG_ON | _DSG_ON)

    def force_sys_ctrl1(self, value: int) -> None:
        self.registers[SYS_CTRL1] = value

    def stop_adc(self) -> None:
        self.registers[SYS_CTRL1] &= ~_ADC_EN

    def trip(self, flag: int, fets: int) -> None:
        if not self.shipped:
            self.registers[SYS_STAT] |= flag
            self.registers[SYS_CTRL2] &= ~fets
            self._apply()

    def fets(self) -> "tuple[bool, bool]":
        control = self.registers[SYS_CTRL2]
        return bool(control & _CHG_ON), bool(control & _DSG_ON)

    def prepare_read(self) -> None:
        registers = self.registers
        if not registers[SYS_CTRL2] & _CHG_ON and self._circuit.load_pulls_up():
            registers[SYS_CTRL1] |= _LOAD_PRESENT
        else:
            registers[SYS_CTRL1] &= ~_LOAD_PRESENT

    def write(self, address: int, value: int) -> None:
        registers = self.registers
        if address > CC_CFG or self.groups < address < SYS_CTRL1 or self.ignored_register in (address, 256):
            return
        # An acknowledgement of CC_READY alone comes every pass, and is not the write that a test means.
        if self.lost_writes and address == self.lost_register and (address or value != _CC_READY):
            self.lost_writes -= 1
            return
        if address == SYS_STAT:
            registers[SYS_STAT] &= ~(value & ~self.stuck_flags)
            return
        before, value = registers[address], value & _WRITABLE[address]
        if address == SYS_CTRL2:
            value = self._permitted(value)
            if value & ~before & (_CC_EN | _CC_ONESHOT):
                self._start_counting()
                if value & _CC_ONESHOT:
                    self._one_shot.after(self._period_us)
        registers[address] = value
        if address == SYS_CTRL1:
            shut = value & 3
            if shut == 2 and self._ship_step == 1:
                self.ship()
            self._ship_step = 1 if shut == 1 and not before & 3 else 0
        if value != before:
            self._apply()

    def _permitted(self, control: int) -> int:
        status = self.registers[SYS_STAT]
        if control & _CC_EN or status & _CC_READY:
            control &= ~_CC_ONESHOT
        if self.stuck_flags:
            return control & ~(_CHG_ON | _DSG_ON)
        if not self._fet_sets_while_latched:
            if status & (_OV | _OVRD_ALERT | _XREADY):
                control &= ~_CHG_ON
            if status & (_UV | _OCD | _SCD | _OVRD_ALERT | _XREADY):
                control &= ~_DSG_ON
        return control

    def _apply(self) -> None:
        """Makes the outputs and comparators follow the registers."""
        registers, circuit = self.registers, self._circuit
        bleeding = 0
        for group in range(self.groups):
            bleeding |= registers[CELLBAL1 + group] << 5 * group
        self._check_neighbours(bleeding)
        circuit.catch_up()
        self._sensors.bleeding = bleeding
        supply_ua = 130 if registers[SYS_CTRL2] & _CC_EN else 60 if registers[SYS_CTRL1] & _ADC_EN else 40
        circuit.pack.drain_a = (0.6 if self.shipped else supply_ua) * 1e-6
        self.on_switch()
        self._compare_current()

    def _check_neighbours(self, bleeding: int) -> None:
        inputs = self._sensors.inputs
        for index in self._unused:
            if bleeding >> index & 1:
                raise Violation("bleed_on_unused_input", f"CB{index + 1} is set, but that input has no cell")
        for number in range(1, len(inputs)):
            low, high = inputs[number - 1], inputs[number]
            if low // 5 == high // 5 and bleeding >> low & 1 and bleeding >> high & 1:
                raise Violation("adjacent_bleed", f"cells {number} and {number + 1} bleed at the same time")

    def _compare_current(self) -> None:
        registers, circuit = self.registers, self._circuit
        first, second = registers[PROTECT1], registers[PROTECT2]
        amps_per_mv = -0.001 / circuit.shunt_ohm
        overcurrent_a = _OCD_MV[first >> 7][second & 15] * amps_per_mv
        short_a = _SCD_MV[first >> 7][first & 7] * amps_per_mv
        for alarm, limit_a, delay_us in (
            (self._overcurrent, overcurrent_a, 1000 * _OCD_DELAY_MS[second >> 4]),
            (self._short_circuit, short_a, _SCD_DELAY_US[first >> 3 & 3]),
        ):
            if self.shipped or circuit.current_a >= limit_a:
                alarm.cancel()
            elif alarm.due_us == NEVER:
                alarm.after(delay_us)
        limit_a = max(overcurrent_a, short_a)
        circuit.alarm_under_a = 1e9 if circuit.current_a < limit_a else limit_a  # to see it end, too

    def _convert(self) -> None:
        circuit, registers, sensors = self._circuit, self.registers, self._sensors
        self._conversion.after(self._period_us)
        circuit.catch_up()
        if not self.shipped:
            if registers[SYS_CTRL2] & _CC_EN and self._clock.now_us - self._counted_us >= self._period_us:
                self._count()
            if registers[SYS_CTRL1] & _ADC_EN:
                if not self.cells_frozen and self._clock.now_us >= self._cells_from_us:
                    self._convert_cells()
                self._conversions += 1
                if self._conversions % 8 == 0:
                    self._convert_temperatures()
                    if sensors.bleeding:
                        sensors.update_bleed()
            if circuit.pack.emf_v < 3.6 * self.groups:
                self.ship()
        if circuit.steps:
            circuit.steps = []

    def _convert_cells(self) -> None:
        registers, sensors, scale = self.registers, self._sensors, self._codes_per_v
        dither = self._noise.below(1 << 30)  # two bits for each cell
        total, highest, lowest = 0, 0, 0x3FFF
        volts = sensors.cell_volts(self._clock.now_us, self._period_us)
        for cell_v, zero, index in zip(volts, self._zero_codes, sensors.inputs):
            code = int(cell_v * scale + zero) + (dither & 1) - (dither >> 1 & 1)
            dither >>= 2
            code = 0 if code < 0 else 0x3FFF if code > 0x3FFF else code
            registers[VC1 + 2 * index], registers[VC1 + 1 + 2 * index] = code >> 8, code & 0xFF
            total += code
            if code > highest:
                highest = code
            if _UNUSED_BELOW_CODE <= code < lowest:
                lowest = code
        for index in self._unused:
            code = max(0, int((sensors.unused_v() - self._offset_mv * 0.001) * scale))
            self._store(VC1 + 2 * index, code)
            total += code
        self._store(BAT, total >> 2)

        high = highest + self._equal_trips > 0x2008 + 16 * registers[OV_TRIP]
        low = lowest - self._equal_trips < 0x1000 + 16 * registers[UV_TRIP]
        if high or self._high_samples:
            delay_s = _OV_DELAY_S[registers[PROTECT3] >> 4 & 3]
            self._high_samples = self._time_limit(self._high_samples, high, delay_s, _OV, _CHG_ON)
        if low or self._low_samples:
            delay_s = _UV_DELAY_S[registers[PROTECT3] >> 6]
            self._low_samples = self._time_limit(self._low_samples, low, delay_s, _UV, _DSG_ON)

    def _time_limit(self, samples: int, outside: bool, delay_s: int, flag: int, fet: int) -> int:
        if not outside:
            return 0 if self._good_sample_restarts else samples - 1
        needed = 0 if self.registers[SYS_CTRL2] & _DELAY_DIS else 4 * delay_s
        if samples < needed:
            return samples + 1
        if self.registers[SYS_CTRL2] & fet or not self.registers[SYS_STAT] & flag:
            self.trip(flag, fet)
        return needed

    def _convert_temperatures(self) -> None:
        for group in range(self.groups):
            if not self.registers[SYS_CTRL1] & _TEMP_SEL:
                volts = 1.2 - 0.0042 * (self._circuit.pack.temperature_c() - 25.0)
            elif group == 0 and self.ts1_high:
                volts = 2.9
            else:
                volts = self._sensors.thermistor_v(group)
            self._store(TS1 + 2 * group, max(0, int(volts / 382e-6 + 0.5)))

    def _start_counting(self) -> None:
        self._counted_us, self._counted_as = self._clock.now_us, self._circuit.charge_as()

    def _count(self) -> None:
        since_us, since_as = self._counted_us, self._counted_as
        self._start_counting()
        if not self.counter_frozen:
            mean_a = (self._counted_as - since_as) * 1e6 / max(1, self._counted_us - since_us)
            counts = self._sensors.shunt_v(mean_a) * self._counts_per_v + self._counter_offset
            self._store(CC, max(-32768, min(32767, round(counts + self._noise.within(1.0)))) & 0xFFFF)
            self.registers[SYS_STAT] |= _CC_READY

    def _finish_one_shot(self) -> None:
        self.registers[SYS_CTRL2] &= ~_CC_ONESHOT
        self._count()

    def _store(self, address: int, word: int) -> None:
        self.registers[address], self.registers[address + 1] = word >> 8, word & 0xFF
