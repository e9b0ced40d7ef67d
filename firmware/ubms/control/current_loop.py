"""Both converters' current loops, in the one handler that a hard timer runs.

The buck's is an integer PI whose output is the voltage wanted at the switch node. Dividing it by the
adapter's voltage gives the duty, so a moving adapter is corrected before the current shows it.
The flyback's integrates the error of the primary's current into the width of the drive pulse.

Currents and voltages are in the ADC's 16-bit counts. Every word of the state stays non-negative,
because a 64-bit MicroPython does not sign-extend what viper loads.
"""

from array import array

import micropython
from micropython import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from ubms.viper_types import ptr16, ptr32

RATE_HZ = const(5000)
GAIN_BITS = const(12)
COUNTER_MASK = const(0x3FFFFFFF)

# The state is the buck's words, and from FLYBACK on the flyback's. Both have these:
FLYBACK = const(16)
LEASE = const(0)  # ticks left; at 0 the loop holds its gates off
SETPOINT = const(1)
KI = const(3)
INTEGRAL = const(8)  # the loop writes this and the next two
TICKS = const(12)  # this and the next run freely, and wrap at COUNTER_MASK
CURRENT_SUM = const(13)  # of 12-bit counts
REGISTER = const(14)  # which 16 bits of the PWM's registers hold the duty; 0 while the loop is not running
STEPS = const(15)  # in the PWM's period

# The buck's own. The pass writes these:
KP = const(2)
MAX_ERROR = const(4)  # bounds the slew
CEILING = const(5)  # the highest output, which also bounds the voltage on an open output
MAX_DUTY = const(6)  # in 1/4096
SENSE_FLOOR = const(7)  # a reading under this comes from a dead amplifier, and holds the gate off
# The loop writes these:
DUTY = const(9)  # in steps
ADAPTER = const(10)  # lightly filtered
SATURATED = const(11)

# The flyback's own. Its currents are mirrored when draining, and INTEGRAL is the drive's duty times 256.
MIRROR = const(2)  # 0xFFFF when draining
MAX_DRIVE = const(4)
STRETCH = const(5)  # window over drive, times 256
LOW = const(6)  # a reading outside these two sets TRIPPED, which holds the gates off
HIGH = const(7)
TRIPPED = const(9)
WINDOW_REGISTER = const(10)


def new_state() -> "array[int]":
    return array("i", [0] * 2 * FLYBACK)


def make_tick(parts: "tuple[Any, ...]") -> "Callable[[object], object]":
    """The timer's handler: a closure, so that it looks up no name and allocates nothing.

    `parts` are the state, the PWM's registers, `ADC.read_u16`, and the ADCs of the buck's current, the
    adapter and the flyback's current. A call costs over 2 µs, so the tick makes none but to read those.
    """

    @micropython.viper
    def tick(_timer: object) -> object:
        state, pwm, read, buck_adc, adapter_adc, flyback_adc = parts
        words = ptr32(state)
        registers = ptr16(pwm)

        if words[REGISTER]:
            current = int(read(buck_adc))
            adapter = int(read(adapter_adc)) | 1  # viper does not check for division by zero
            words[TICKS] = (words[TICKS] + 1) & COUNTER_MASK
            words[CURRENT_SUM] = (words[CURRENT_SUM] + (current >> 4)) & COUNTER_MASK
            words[ADAPTER] = (3 * words[ADAPTER] + adapter) >> 2

            duty = 0
            integral = 0
            if words[LEASE]:
                words[LEASE] = words[LEASE] - 1  # viper makes `-=` slower
                if current >= words[SENSE_FLOOR]:
                    error = words[SETPOINT] - current
                    if error > words[MAX_ERROR]:
                        error = words[MAX_ERROR]
                    elif error + words[MAX_ERROR] < 0:
                        error = 0 - words[MAX_ERROR]

                    # Anti-windup: the integral never exceeds what the switch may or can give.
                    ceiling = (adapter * words[MAX_DUTY]) >> 12
                    if ceiling > words[CEILING]:
                        ceiling = words[CEILING]
                    integral = words[INTEGRAL] + words[KI] * error
                    words[SATURATED] = 0
                    if integral >= ceiling << GAIN_BITS:
                        integral = ceiling << GAIN_BITS
                        words[SATURATED] = 1
                    elif integral < 0:
                        integral = 0

                    output = (integral + words[KP] * error) >> GAIN_BITS
                    if output > ceiling:
                        output = ceiling
                    if output > 0:  # a negative duty would hold the gate on
                        duty = output * words[STEPS] // adapter
            words[INTEGRAL] = integral
            words[DUTY] = duty
            registers[words[REGISTER]] = duty

        if words[FLYBACK + REGISTER]:
            current = int(read(flyback_adc))
            words[FLYBACK + TICKS] = (words[FLYBACK + TICKS] + 1) & COUNTER_MASK
            words[FLYBACK + CURRENT_SUM] = (words[FLYBACK + CURRENT_SUM] + (current >> 4)) & COUNTER_MASK
            current ^= words[FLYBACK + MIRROR]
            if current < words[FLYBACK + LOW] or current > words[FLYBACK + HIGH]:
                words[FLYBACK + TRIPPED] = 1

            integral = 0
            if words[FLYBACK + LEASE] and not words[FLYBACK + TRIPPED]:
                words[FLYBACK + LEASE] = words[FLYBACK + LEASE] - 1
                error = words[FLYBACK + SETPOINT] - current
                integral = words[FLYBACK + INTEGRAL] + words[FLYBACK + KI] * error
                if integral > words[FLYBACK + MAX_DRIVE] << 8:
                    integral = words[FLYBACK + MAX_DRIVE] << 8
                elif integral < 0:
                    integral = 0
            words[FLYBACK + INTEGRAL] = integral

            drive = ((integral >> 8) * words[FLYBACK + STEPS]) >> 16
            window = (drive * words[FLYBACK + STRETCH]) >> 8
            pairs = ptr32(registers)
            drive_at = words[FLYBACK + REGISTER]
            window_at = words[FLYBACK + WINDOW_REGISTER]
            if drive_at ^ window_at != 1:
                registers[window_at] = window  # first: alone it would drive the other winding
                registers[drive_at] = drive
            elif drive_at & 1:  # an RP2040 copies a 16-bit store into both halves of the word
                pairs[drive_at >> 1] = drive << 16 | window
            else:
                pairs[drive_at >> 1] = window << 16 | drive
        return None  # viper takes no `-> None`

    return tick
