"""The RP2040's I2C controller on the twin's bus, with the time that each bit takes."""

from collections.abc import Callable
from dataclasses import dataclass, field

from rp2040py.irq import IRQ
from rp2040py.peripherals import i2c
from rp2040py.rp2040 import RP2040

from sim.bus import AfePort, Bus
from sim.eeprom import Eeprom
from sim.errors import Violation

_I2C0_PAGE = 0x40044
_CYCLE_NS = 8
_SHORTEST_BIT_NS = 10_000


@dataclass
class Transfer:
    """From a START to the STOP."""

    address: int = 0
    written: bytearray = field(default_factory=bytearray)
    read_bytes: int = 0


class TimedI2c(i2c.RPI2C):
    """Takes the place of I2C0. `catch_up` brings the twin to the present."""

    def __init__(self, mcu: RP2040, bus: Bus, catch_up: Callable[[], None]) -> None:
        super().__init__(mcu, "I2C0", IRQ.I2C0)
        mcu.i2c[0] = mcu.peripherals[_I2C0_PAGE] = self
        self.busy_s = 0.0
        self.on_transfer_end: Callable[[Transfer], None] = lambda _: None
        self._transfer = Transfer()
        self._bus, self._catch_up = bus, catch_up
        self._device: AfePort | Eeprom | None = None
        self._due: Callable[[], None] = lambda: None
        self._alarm = mcu.clock.create_alarm(self._ring)
        self.on_start = lambda _: self._after(1, self.complete_start)
        self.on_connect = lambda address, mode: self._after(9, lambda: self._connect(address, bool(mode)))
        self.on_write_byte = lambda byte: self._after(9, lambda: self._write(byte))
        self.on_read_byte = lambda _: self._after(9, self._read)
        self.on_stop = lambda: self._after(1, self._end)

    def reset(self) -> None:
        super().reset()
        self._alarm.cancel()

    def read_uint32(self, offset: int) -> int:
        if self._busy and offset in (i2c.IC_RAW_INTR_STAT, i2c.IC_RXFLR) and self._rx_fifo.empty:
            self.rp2040.core.waiting = True  # the same time passes as in polling, and far faster
        value = super().read_uint32(offset)
        if offset == i2c.IC_RAW_INTR_STAT:
            # The real flag rises once the byte is out, also after a NACK; rp2040py's rises before.
            sent = self._tx_fifo.empty and not self._busy
            return value | i2c.R_TX_EMPTY if sent else value & ~i2c.R_TX_EMPTY
        return value

    def _after(self, bits: int, action: Callable[[], None]) -> None:
        bit_ns = (self.scl_low_period + self.scl_high_period) * _CYCLE_NS
        if bit_ns < _SHORTEST_BIT_NS:
            raise Violation("bus_too_fast", f"I2C runs at {1e6 / bit_ns:.0f} kHz")
        self._due = action
        self.busy_s += bits * bit_ns / 1e9
        self._alarm.schedule(bits * bit_ns)

    def _ring(self) -> None:
        self.rp2040.core.waiting = False
        self._catch_up()
        self._due()

    def _connect(self, address: int, reading: bool) -> None:
        self._transfer.address = address
        device = self._bus.devices.get(address)
        self._device = device if device and device.start(reading) else None
        self.complete_connect(self._device is not None)

    def _write(self, byte: int) -> None:
        self._transfer.written.append(byte)
        self.complete_write(self._device is not None and self._device.write_byte(byte))

    def _read(self) -> None:
        byte = bytearray(b"\xff")
        if self._device:
            self._device.read_into(byte)
        self._transfer.read_bytes += 1
        self.complete_read(byte[0])

    def _end(self) -> None:
        if self._device:
            self._device.stop()
            self._device = None
        transfer, self._transfer = self._transfer, Transfer()
        self.on_transfer_end(transfer)
        self.complete_stop()
