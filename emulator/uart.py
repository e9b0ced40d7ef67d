"""The RP2040's UART with its bit times, and the host's end of the line as a pyserial-like port."""

from collections import deque

from rp2040py.peripherals import uart

from emulator.chip import Chip

_UART0_PAGE = 0x40034
_FIFO_BYTES = 32
_BITS_PER_BYTE = 11
_TX_FULL, _BUSY = 1 << 5, 1 << 3
_FROM_USB_PLL = 2  # of the peripheral clock's sources
_FORMAT_MASK, _8_BITS_ODD_PARITY = 0x6E, 0x62
_BAUD_TOLERANCE = 0.03


class TimedUart(uart.RPUART):
    """Takes the place of UART0, which sends in no time and never lowers its transmit interrupt."""

    def __init__(self, chip: Chip) -> None:
        mcu, original = chip.mcu, chip.mcu.uart[0]
        super().__init__(mcu, original.name, original.irq, original.dreq)
        mcu.uart[0] = mcu.peripherals[_UART0_PAGE] = self
        self._unsent: deque[int] = deque()
        self._sent = chip.clock.create_alarm(self._finish_byte)

    @property
    def baud_rate(self) -> int:
        """The peripheral clock is 48 MHz after a reset and 125 MHz after a sleep."""
        clock_hz = 48e6 if self.rp2040.clocks.peri_ctrl >> 5 & 7 == _FROM_USB_PLL else 125e6
        return round(clock_hz / 16 / self.baud_divider) if self.baud_divider else 0

    @property
    def flags(self) -> int:
        flags = super().flags
        if self._unsent:
            flags = flags & ~uart.TXFE | _BUSY
        return flags | _TX_FULL if len(self._unsent) >= _FIFO_BYTES else flags

    def check_interrupts(self) -> None:
        self.rp2040.set_interrupt(self.irq, bool(self._interrupt_status & self._interrupt_mask))

    def reset(self) -> None:
        super().reset()
        self._unsent.clear()
        self._sent.cancel()

    def write_uint32(self, offset: int, value: int) -> None:
        if offset != uart.UARTDR:
            super().write_uint32(offset, value)
            return
        self._unsent.append(value & 0xFF)
        if len(self._unsent) == 1:
            self._start_byte()

    def _start_byte(self) -> None:
        self._sent.schedule(_BITS_PER_BYTE * 1e9 / self.baud_rate)

    def _finish_byte(self) -> None:
        byte = self._unsent.popleft()
        if self.on_byte:
            self.on_byte(byte)
        if self._unsent:
            self._start_byte()
        self._interrupt_status |= uart.UARTTXINTR
        self.check_interrupts()


class HostPort:
    """For `ubms_host.Battery`. Emulated time passes while it reads."""

    name = "the emulated UART"

    def __init__(self, chip: Chip, rx_pin: int) -> None:
        self.baudrate = 9600
        self.timeout: float | None = 0.02
        self._chip = chip
        self._uart = TimedUart(chip)
        self._uart.on_byte = self._receive
        self._rx = chip.mcu.gpio[rx_pin]
        self._rx.set_input_value(True)
        self._unsent: deque[int] = deque()
        self._received = bytearray()
        self._missed_start = False
        self._sent = chip.clock.create_alarm(self._finish_byte)

    def write(self, data: bytes) -> int:
        idle = not self._unsent
        self._unsent.extend(data)
        if idle and data:
            self._start_byte()
        return len(data)

    def read(self, size: int = 1) -> bytes:
        self._chip.run(self.timeout or 0, lambda: len(self._received) >= size)
        data = bytes(self._received[:size])
        del self._received[:size]
        return data

    def reset_input_buffer(self) -> None:
        self._received.clear()

    def close(self) -> None:
        self._unsent.clear()
        self._sent.cancel()

    def _in_step(self) -> bool:
        same_format = self._uart.read_uint32(uart.UARTLCR_H) & _FORMAT_MASK == _8_BITS_ODD_PARITY
        return same_format and abs(self._uart.baud_rate / self.baudrate - 1) < _BAUD_TOLERANCE

    def _receive(self, byte: int) -> None:
        if self._in_step():
            self._received.append(byte)

    def _start_byte(self) -> None:
        self._missed_start = self._chip.asleep
        self._rx.set_input_value(False)
        self._rx.set_input_value(True)
        self._sent.schedule(_BITS_PER_BYTE * 1e9 / self.baudrate)

    def _finish_byte(self) -> None:
        byte = self._unsent.popleft()
        if self._uart.enabled and self._in_step() and not (self._missed_start or self._chip.asleep):
            self._uart.feed_byte(byte)
        if self._unsent:
            self._start_byte()
