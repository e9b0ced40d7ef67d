"""The RP2040's timer, with alarms that ring on the microsecond."""

from rp2040py.peripherals import timer
from rp2040py.rp2040 import RP2040

_TIMER_PAGE = 0x40054


class ExactTimer(timer.RPTimer):
    """Takes the place of rp2040py's, which rings up to 1 µs early. The SDK then sets the alarm again."""

    def __init__(self, mcu: RP2040) -> None:
        super().__init__(mcu, mcu.timer.name)
        mcu.timer = mcu.peripherals[_TIMER_PAGE] = self

    def write_uint32(self, offset: int, value: int) -> None:
        super().write_uint32(offset, value)
        if offset in timer.ALARM_REGS:
            whole_us, fraction_us = divmod(self._micros(), 1)
            wait_us = max(0.0, (value - whole_us) % 2**32 - fraction_us)
            self.alarms[timer.ALARM_REGS.index(offset)].clock_alarm.schedule(wait_us * 1000 + 1)
