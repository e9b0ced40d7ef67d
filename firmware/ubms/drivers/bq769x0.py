"""The BQ76920, BQ76930 and BQ76940 front ends: measure, switch, bleed, and keep the limits programmed."""

from time import sleep_ms

from machine import Pin
from micropython import const

from ubms.control.readings import Readings
from ubms.description import AFE_GROUPS, Board
from ubms.drivers import bq_levels
from ubms.drivers.bq_link import Block, BqLink
from ubms.drivers.i2c_bus import I2cBus

_SYS_STAT = const(0x00)  # writing 1 to a bit clears it
_CC_READY = const(0x80)
_XREADY = const(0x20)
_OVRD_ALERT = const(0x10)
_OV = const(0x04)
_UV_SCD_OCD = const(0x0B)
_TRIPS = const(0x0F)  # OCD, SCD, OV, UV: the order of the fault table's first rows
_CELLBAL1 = const(0x01)
_SYS_CTRL1 = const(0x04)
_LOAD_PRESENT = const(0x80)
_ADC_EN_THERMISTOR = const(0x18)
_SYS_CTRL2 = const(0x05)
_CC_EN = const(0x40)
_DSG_ON = const(0x02)
_CHG_ON = const(0x01)
_PROTECT1 = const(0x06)
_CC_CFG = const(0x0B)
_VC1 = const(0x0C)
_TS1 = const(0x2C)
_CC_IN_BLOCK = const(6)
_ADCGAIN1 = const(0x50)
_ADCGAIN2 = const(0x59)
_ADC_MASK = const(0x3FFF)

# The bits of SYS_CTRL1 to CC_CFG that must read back as written.
_FIXED_BITS = b"\x1b\xe0\x9f\x7f\xf0\xff\xff\x3f"

_CELLS_SETTLE_MS = (500, 750, 1200)  # by groups: the datasheet's time, and one more conversion
_THERMISTOR_SETTLE_MS = const(2250)  # a conversion every 2 s, on a loose clock
_ALARM_WAIT_MS = const(3000)
_ALARM_TRIES = const(3)
_ALARM_FORGET_MS = const(60_000)
_SUSPECT_JUMP = const(64)  # counts


class Bq769x0:
    def __init__(self, bus: I2cBus, board: Board, settings: dict[str, int]) -> None:
        self.link = BqLink(bus)
        self.groups = AFE_GROUPS[board.afe]
        self._settings = settings
        pin_id = board.afe_boot_pin
        self._boot_pin = None if pin_id is None else Pin(pin_id, Pin.OUT, value=0)
        self._main = Block(_SYS_STAT, _VC1 + 10 * self.groups)
        self._control = Block(_SYS_STAT, _VC1)
        self._sensors = Block(_TS1, 8)
        self.trim: bq_levels.Trim | None = None
        self.levels: bq_levels.Levels | None = None
        self.shipped = False
        self._inputs: list[int] = []
        self._unused_inputs: list[int] = []
        self._expected = b""  # SYS_CTRL1 to CC_CFG
        self._found = False
        self._must_program = True
        self._bad_register = 0
        self._running_ms = 0  # since the converters were known to run, up to the settling time
        self._last_ts1 = 0
        self._alarm_ms = self._alarm_tries = 0
        self.all_off()  # the chip keeps its state through a reset of the MCU

    def configure(self) -> None:
        """Follows a change of the settings at once, or else as soon as the chip answers."""
        self._must_program = True
        if self._found and not self.shipped:
            try:
                self._program()
            except OSError:
                self._found = False

    def measure(self, readings: Readings, elapsed_ms: int) -> None:
        """Fills in what the chip gives, and unknowns for the rest. Never raises for a fault of the bus."""
        readings.forget_front_end()
        try:
            if self.shipped and not self.link.find():
                return
            self.shipped = False
            if self._found:
                self._running_ms = min(self._running_ms + elapsed_ms, _THERMISTOR_SETTLE_MS)
            else:
                self._find()
            if self._must_program:
                self._program()
            self._measure(readings, elapsed_ms)
        except OSError:
            readings.forget_front_end()
            readings.bus_down = 1
            self._found = False

    def set_outputs(self, charge: bool, discharge: bool, bleed_mask: int) -> None:
        """Bit 0 of the mask is cell 1. A write that is lost is made again after the next `measure`."""
        if not self._found or self.shipped:
            return
        registers = self._main.data
        wanted = (_CHG_ON if charge else 0) | (_DSG_ON if discharge else 0)
        try:
            if wanted != registers[_SYS_CTRL2] & (_CHG_ON | _DSG_ON):
                self._switch(wanted)
            if bleed_mask or any(registers[_CELLBAL1 : _CELLBAL1 + self.groups]):
                self._bleed(bleed_mask)
        except OSError:
            self._found = False

    def all_off(self) -> None:
        """For when the firmware stops: the chip has no watchdog, and would keep FETs and bleeding on."""
        try:
            if self._found or self.link.find():
                self.link.write(_SYS_CTRL2, _CC_EN)
                for group in range(self.groups):
                    self.link.write(_CELLBAL1 + group, 0)
        except OSError:
            pass

    def ship(self) -> None:
        """Powers the chip down. If that fails it still answers, and `shipped` falls again."""
        self.all_off()
        try:
            for step in (0, 1, 2):
                self.link.write(_SYS_CTRL1, step)
        except OSError:
            pass
        self.shipped = self._must_program = True
        self._found = False
        self._running_ms = 0

    def wake(self) -> None:
        """Leaves SHIP mode at the next `measure`, and tries again to clear an alarm."""
        self.shipped = False
        self._alarm_tries = 0

    def _find(self) -> None:
        link = self.link
        if not link.find():
            self._pulse_boot_pin()
            if not link.find():
                raise OSError("absent")
        first, second = Block(_ADCGAIN1, 2), Block(_ADCGAIN2, 1)
        link.read(first, twice=True)
        link.read(second, twice=True)
        self.trim = bq_levels.Trim(first.data[0], first.data[1], second.data[0])
        if self._running_ms == 0:
            self.all_off()
        self._found = True

    def _pulse_boot_pin(self) -> None:
        if self._boot_pin and not self.link.bus.stuck:
            self._boot_pin.value(1)
            sleep_ms(3)
            self._boot_pin.value(0)
            sleep_ms(10)
            self._running_ms = 0  # the pulse is on the thermistor's pin

    def _program(self) -> None:
        """Writes the registers that differ; `_measure` reads them back."""
        assert self.trim
        self.levels = bq_levels.Levels(self._settings, self.trim)
        self._inputs = bq_levels.cell_inputs(self.groups, self._settings["cells"])
        self._unused_inputs = [index for index in range(5 * self.groups) if index not in self._inputs]
        self._expected = bytes((_ADC_EN_THERMISTOR, _CC_EN)) + self.levels.registers
        self.link.read(self._control, twice=True)
        for index in range(len(_FIXED_BITS) - 1, -1, -1):  # limits first, the converters last
            if self._control.data[_SYS_CTRL1 + index] & _FIXED_BITS[index] != self._expected[index]:
                self.link.write(_SYS_CTRL1 + index, self._expected[index])
                if index < _PROTECT1 - _SYS_CTRL1:
                    self._running_ms = 0
        self._must_program = False

    def _measure(self, readings: Readings, elapsed_ms: int) -> None:
        link, registers = self.link, self._main.data
        link.read(self._main)
        if self._wrong_register(registers):
            link.read(self._main, twice=True)
            wrong = self._wrong_register(registers)
            if wrong:
                self._bad_register = wrong
                self._running_ms = 0
                self.all_off()
                self._program()

        status = registers[_SYS_STAT]
        alarm = status & (_XREADY | _OVRD_ALERT)
        self._read_sensors()
        to_clear = status & (_CC_READY | _TRIPS) | self._alarm_to_clear(alarm, elapsed_ms)
        if to_clear:
            link.write(_SYS_STAT, to_clear)

        readings.chip_trips = status & _TRIPS
        readings.chip_alarm = 0 if not alarm else 1 if alarm & _XREADY else 2
        readings.charge_fet = bool(registers[_SYS_CTRL2] & _CHG_ON)
        readings.discharge_fet = bool(registers[_SYS_CTRL2] & _DSG_ON)
        readings.load_present = bool(registers[_SYS_CTRL1] & _LOAD_PRESENT)
        if self._running_ms >= _CELLS_SETTLE_MS[self.groups - 1] and not alarm & _XREADY:
            self._convert(readings, bool(status & _CC_READY))
        readings.bad_register = self._bad_register
        readings.bus_down = 0

    def _wrong_register(self, registers: bytearray) -> int:
        expected = self._expected
        for index in range(_CC_CFG - _SYS_CTRL1, -1, -1):  # CC_CFG first: it tells of a reset
            if registers[_SYS_CTRL1 + index] & _FIXED_BITS[index] != expected[index]:
                return _SYS_CTRL1 + index
        return 0

    def _read_sensors(self) -> None:
        """The slow thermistor vouches for this block's address; if it jumps, the block is read again."""
        sensors = self._sensors
        self.link.read(sensors)
        if abs(sensors.word(0) - self._last_ts1) > _SUSPECT_JUMP:
            self.link.read(sensors, twice=True)
        self._last_ts1 = sensors.word(0)

    def _convert(self, readings: Readings, fresh: bool) -> None:
        assert self.trim
        registers, sensors = self._main.data, self._sensors
        gain_uv, offset_mv = self.trim.gain_uv, self.trim.offset_mv
        cells_mv = []
        for cell_input in self._inputs + self._unused_inputs:
            at = _VC1 + 2 * cell_input
            code = (registers[at] << 8 | registers[at + 1]) & _ADC_MASK
            cells_mv.append((code * gain_uv + 500) // 1000 + offset_mv)
        readings.raw_cells_mv = cells_mv[: len(self._inputs)]
        readings.unused_input_mv = max(cells_mv[len(self._inputs) :] or (0,))
        readings.raw_current_ma = bq_levels.current_ma(
            sensors.word(_CC_IN_BLOCK), self._settings["shunt_uohm"]
        )
        readings.fresh = fresh
        if self._running_ms >= _THERMISTOR_SETTLE_MS:
            readings.thermistors_ohm = [
                bq_levels.thermistor_ohm(sensors.word(2 * group) & _ADC_MASK) for group in range(self.groups)
            ]
            if fresh:
                self._bad_register = 0

    def _alarm_to_clear(self, alarm: int, elapsed_ms: int) -> int:
        """An alarm is given time to pass before it is cleared, and only a few times in a row."""
        if not alarm:
            self._alarm_ms = min(0, self._alarm_ms) - elapsed_ms
            if self._alarm_ms < -_ALARM_FORGET_MS:
                self._alarm_ms = self._alarm_tries = 0
            return 0
        self._alarm_ms = min(max(0, self._alarm_ms) + elapsed_ms, _ALARM_WAIT_MS)
        if self._alarm_ms < _ALARM_WAIT_MS or self._alarm_tries >= _ALARM_TRIES:
            return 0
        self._alarm_ms = 0
        self._alarm_tries += 1
        return alarm

    def _switch(self, wanted: int) -> None:
        """The chip may trip between our read and this write, which would undo the trip: so look again."""
        self.link.write(_SYS_CTRL2, _CC_EN | wanted)
        if wanted:
            self.link.read(self._control)
            status = self._control.data[_SYS_STAT]
            allowed = wanted
            if status & _UV_SCD_OCD:
                allowed &= ~_DSG_ON
            if status & _OV:
                allowed &= ~_CHG_ON
            if status & (_XREADY | _OVRD_ALERT):
                allowed = 0
            if allowed != wanted:
                self.link.write(_SYS_CTRL2, _CC_EN | allowed)

    def _bleed(self, cell_mask: int) -> None:
        if cell_mask & cell_mask >> 1:
            raise ValueError("neighbouring cells must not bleed together")
        input_mask = 0
        for cell, cell_input in enumerate(self._inputs):
            input_mask |= (cell_mask >> cell & 1) << cell_input
        for group in range(self.groups):
            wanted = input_mask >> 5 * group & 0x1F
            if wanted != self._main.data[_CELLBAL1 + group] & 0x1F:
                self.link.write(_CELLBAL1 + group, wanted)
