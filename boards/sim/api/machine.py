"""`machine`, with the hazards of the rp2 port."""

from sim import pads
from sim.errors import Violation
from sim.mcu import Mcu, Reset

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from sim.bus import Device

mcu: Mcu = None  # type: ignore[assignment]  # set by `api.attach`

PWRON_RESET, WDT_RESET = 1, 3
_EIO, _ENODEV, _ETIMEDOUT = 5, 19, 110
_KEEP: "Any" = -1
_AFE_MAX_HZ = 100_000


class Pin:
    IN, OUT, OPEN_DRAIN = pads.IN, pads.OUT, pads.OPEN_DRAIN
    PULL_UP, PULL_DOWN = pads.PULL_UP, pads.PULL_DOWN
    IRQ_FALLING, IRQ_RISING = pads.IRQ_FALLING, pads.IRQ_RISING

    def __init__(
        self, number: int, mode: "int | None" = None, pull: "int | None" = None, *, value: object = None
    ) -> None:
        if not (isinstance(number, int) and 0 <= number < len(mcu.pads)):
            raise ValueError("invalid pin")
        self.pad = mcu.pads[number]
        if mode is not None:
            self.init(mode, pull, value=value)

    def init(self, mode: int, pull: "int | None" = None, *, value: object = None) -> None:
        self.pad.mode, self.pad.pull = mode, pull or 0
        self.value(self.pad.latch if value is None else value)

    def value(self, level: object = None) -> "int | None":
        mcu.spend(4)
        pad = self.pad
        if level is None:
            return mcu.level(pad)
        pad.latch = 1 if level else 0
        if pad.mode == pads.OUT and pad.latch and pad.role in ("sda", "scl", "button"):
            raise Violation("pin_contention", f"GP{pad.number} drives high a line that others pull low")
        mcu.follow(pad)
        return None

    __call__ = value

    def on(self) -> None:
        self.value(1)

    def off(self) -> None:
        self.value(0)

    def irq(self, handler: "Callable[[Pin], object] | None" = None, trigger: int = 12) -> None:
        self.pad.on_edge = (lambda: handler(self)) if handler else None
        self.pad.edges = trigger


class ADC:
    def __init__(self, pin: "Pin | int") -> None:
        self._pad = pin.pad if isinstance(pin, Pin) else Pin(pin if pin > 3 else 26 + pin).pad
        if self._pad.number < 26:
            raise ValueError("Pin doesn't have ADC capabilities")
        self._pad.mode = pads.ANALOG

    def read_u16(self) -> int:
        return self._pad.reading_u16 if mcu.ticker.in_handler else mcu.read_adc(self._pad)


class PWM:
    """Nothing stops it but a hard reset or the firmware itself."""

    def __init__(self, pin: Pin, *, freq: "int | None" = None, duty_u16: "int | None" = None) -> None:
        self._pad = pin.pad
        self._pad.mode = pads.PWM
        if freq is not None:
            self.freq(freq)
        self.duty_u16(self._pad.duty_u16 if duty_u16 is None else duty_u16)

    def freq(self, freq_hz: "int | None" = None) -> int:
        if freq_hz is not None:
            if not 8 <= freq_hz <= pads.SYSTEM_HZ // 2:
                raise ValueError("freq too small" if freq_hz < 8 else "freq too large")
            self._pad.pwm_hz = freq_hz
            if self._pad.role == "buck_gate":
                mcu.twin.buck.pwm_hz = freq_hz
        return self._pad.pwm_hz

    def duty_u16(self, duty: "int | None" = None) -> "int | None":
        pad = self._pad
        if duty is None:
            return pad.duty_u16
        pad.set_duty(duty, mcu.clock.now_us)
        pad.frozen = None
        if not mcu.ticker.in_handler:
            if duty < 0:
                raise Violation("negative_duty", f"a duty of {duty} holds GP{pad.number} on")
            mcu.follow(pad)
        return None

    def deinit(self) -> None:
        for pad in mcu.pads:
            if pad.number // 2 % 8 == self._pad.number // 2 % 8:
                pad.halt_pwm(mcu.clock.now_us)
        mcu.follow_pads()


class Timer:
    ONE_SHOT, PERIODIC = 0, 1

    def __init__(self, number: int = -1, **options: "Any") -> None:
        if number != -1:
            raise ValueError("Timer doesn't exist")
        if options:
            self.init(**options)

    def init(
        self,
        *,
        callback: "Callable[[Any], object]",
        mode: int = 1,
        period: int = 0,
        freq: float = 0,
        hard: bool = False,
    ) -> None:
        self.deinit()
        period_us = int(1e6 / freq) if freq else 1000 * period
        if not hard:
            mcu.start_soft_timer(self, period_us, mode == Timer.PERIODIC, lambda: callback(self))
        elif mcu.ticker.timer or mode != Timer.PERIODIC:
            raise Violation("not_modelled", "the twin has one hard timer, and it is periodic")
        else:
            mcu.ticker.start(self, callback, period_us)

    def deinit(self) -> None:
        mcu.stop_timer(self)


class WDT:
    def __init__(self, id: int = 0, timeout: int = 5000) -> None:
        if timeout > 8388:
            raise ValueError("timeout exceeds 8388")
        mcu.arm_watchdog(1000 * timeout)

    def feed(self) -> None:
        mcu.feed_watchdog()


def _claim(pin: Pin, mode: int, block: int, first: int, what: str) -> pads.Pad:
    """Each I2C and UART signal can use only every fourth pin, and each such pin only one of two blocks."""
    number = pin.pad.number
    if number % 4 != first or block != (number // 2 if mode == pads.I2C else (number + 4) // 8) % 2:
        raise ValueError(f"bad {what} pin")
    pin.pad.mode = mode
    mcu.follow(pin.pad)
    return pin.pad


class I2C:
    def __init__(self, block: int, *, scl: Pin, sda: Pin, freq: int = 400_000, timeout: int = 50_000) -> None:
        self._sda = _claim(sda, pads.I2C, block, 2 * block, "SDA")
        self._scl = _claim(scl, pads.I2C, block, 2 * block + 1, "SCL")
        self._wired = self._sda.role == "sda" and self._scl.role == "scl"
        self._freq_hz, self._timeout_us = freq, timeout
        self._byte_us = 9_000_000 // freq

    def scan(self) -> "list[int]":
        found = []
        for address in range(0x08, 0x78):
            try:
                self.writeto(address, b"")
                found.append(address)
            except OSError:
                pass
        return found

    def writeto(self, address: int, data: "bytes | bytearray | memoryview", stop: bool = True) -> int:
        """A refused data byte raises nothing: it only lowers the count."""
        device = self._start(address, False, len(data), _EIO if data else _ENODEV)
        acks = mcu.twin.bus.write(device, data)
        if stop:
            device.stop()
        return acks

    def readfrom_into(self, address: int, buffer: "bytearray | memoryview", stop: bool = True) -> None:
        mcu.twin.bus.read(self._start(address, True, len(buffer), _EIO), buffer)

    def readfrom_mem_into(
        self, address: int, register: int, buffer: "bytearray | memoryview", *, addrsize: int = 8
    ) -> None:
        device = self._start(address, False, addrsize >> 3, _EIO)
        if addrsize == 16:
            device.write_byte(register >> 8 & 0xFF)
        device.write_byte(register & 0xFF)
        mcu.twin.bus.read(self._start(address, True, len(buffer), _EIO), buffer)

    def readfrom_mem(self, address: int, register: int, count: int, *, addrsize: int = 8) -> bytes:
        buffer = bytearray(count)
        self.readfrom_mem_into(address, register, buffer, addrsize=addrsize)
        return bytes(buffer)

    def writeto_mem(self, address: int, register: int, data: bytes, *, addrsize: int = 8) -> None:
        self.writeto(address, register.to_bytes(addrsize >> 3, "big") + data)

    def _start(self, address: int, reading: bool, count: int, refused_errno: int) -> "Device":
        """Sends the address, and spends the time that `count` more bytes take."""
        if self._freq_hz > _AFE_MAX_HZ:
            raise Violation("i2c_too_fast", f"the bus runs at {self._freq_hz} Hz; the BQ769x0 takes 100 kHz")
        bus, duration_us = mcu.twin.bus, count * self._byte_us
        connected = self._sda.mode == pads.I2C and self._scl.mode == pads.I2C and self._wired
        if bus.held_for_clocks or not connected or duration_us > self._timeout_us:
            mcu.spend(self._timeout_us)
            raise OSError(_ETIMEDOUT, "ETIMEDOUT")
        mcu.spend(self._byte_us + 20)
        device = bus.devices.get(address)
        if not (device and device.start(reading)):
            raise OSError(refused_errno, "no acknowledgement")
        mcu.spend(duration_us)
        return device


class UART:
    def __init__(self, block: int, baudrate: int = 115_200, *, tx: Pin, rx: Pin, **options: "Any") -> None:
        roles = _claim(tx, pads.UART, block, 0, "TX").role, _claim(rx, pads.UART, block, 1, "RX").role
        if roles != ("tx", "rx"):
            raise Violation("not_modelled", "the UART is not on the pins that lead to the host")
        self._baud = baudrate
        mcu.line.close()
        mcu.line.receive_limit = mcu.line.send_limit = 256
        self.init(baudrate, **options)

    def init(
        self,
        baudrate: int = 0,
        bits: int = _KEEP,
        parity: "int | None" = _KEEP,
        stop: int = _KEEP,
        *,
        rxbuf: int = 0,
        txbuf: int = 0,
    ) -> None:
        line = mcu.line
        line.baud = self._baud = baudrate or self._baud
        old_bits, old_parity, old_stop = line.format
        line.format = (
            old_bits if bits == _KEEP else bits,
            old_parity if parity == _KEEP else parity,
            old_stop if stop == _KEEP else stop,
        )
        line.receive_limit, line.send_limit = rxbuf or line.receive_limit, txbuf or line.send_limit

    def any(self) -> int:
        mcu.spend(10)
        return len(mcu.line.received)

    def readinto(self, buffer: "bytearray | memoryview", limit: int = 1 << 20) -> "int | None":
        line = mcu.line
        count = min(self.any(), len(buffer), limit)
        buffer[:count], line.received = line.received[:count], line.received[count:]
        return count or None

    def read(self, limit: int = 1 << 20) -> "bytes | None":
        buffer = bytearray(min(limit, self.any()))
        return bytes(buffer) if self.readinto(buffer) else None

    def write(self, data: "bytes | bytearray | memoryview") -> "int | None":
        mcu.spend(20)
        return mcu.line.send(data) or None

    def txdone(self) -> bool:
        mcu.spend(10)
        return mcu.line.sent_all()


def lightsleep(duration_ms: int) -> None:
    mcu.lightsleep(mcu.true_us(1000 * duration_ms))


def idle() -> None:
    mcu.spend(1000)


def reset() -> None:
    mcu.interrupt(Reset("software"))
    mcu.spend(1)


def reset_cause() -> int:
    """`reset` works through the watchdog, so the chip cannot tell the two apart."""
    return PWRON_RESET if mcu.reset_cause == "power_on" else WDT_RESET


def freq() -> int:
    return pads.SYSTEM_HZ


def disable_irq() -> int:
    """Handlers run only where the firmware lets time pass."""
    return 0


def enable_irq(state: int) -> None:
    return None
