"""The buck's current loop: an integer PI with input feed-forward, run from a hard timer.

The PI's output is the voltage wanted at the switch node. Dividing it by the adapter's voltage gives
the duty, so a moving adapter is corrected before the current shows it.

Currents and voltages are in the ADC's 16-bit counts. Every word of the state stays non-negative,
because a 64-bit MicroPython does not sign-extend what viper loads.
"""

from array import array

import micropython
from micropython import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from ubms.viper_types import ptr32

RATE_HZ = const(5000)
GAIN_BITS = const(12)
COUNTER_MASK = const(0x3FFFFFFF)

# Words of the state. The pass writes these:
LEASE = const(0)  # ticks left; at 0 the loop holds the gate off
SETPOINT = const(1)
KP = const(2)
KI = const(3)
MAX_ERROR = const(4)  # bounds the slew
CEILING = const(5)  # the highest output, which also bounds the voltage on an open output
MAX_DUTY = const(6)
SENSE_FLOOR = const(7)  # a reading under this comes from a dead amplifier, and holds the gate off
# The loop writes these:
INTEGRAL = const(8)
DUTY = const(9)
ADAPTER = const(10)  # lightly filtered
SATURATED = const(11)
TICKS = const(12)  # this and the next run freely, and wrap at COUNTER_MASK
CURRENT_SUM = const(13)  # of 12-bit counts
_WORDS = const(14)


def new_state() -> "array[int]":
    return array("i", [0] * _WORDS)


def make_tick(
    state: "array[int]",
    read_current: "Callable[[], int]",
    read_adapter: "Callable[[], int]",
    write_duty: "Callable[[int], object]",
) -> "Callable[[object], int]":
    """The timer's handler. It is a closure so that it looks up no name and allocates nothing."""

    @micropython.viper
    def tick(_timer: object) -> int:
        words = ptr32(state)
        current = int(read_current())
        adapter = int(read_adapter()) | 1  # viper does not check for division by zero
        words[TICKS] = (words[TICKS] + 1) & COUNTER_MASK
        words[CURRENT_SUM] = (words[CURRENT_SUM] + (current >> 4)) & COUNTER_MASK
        words[ADAPTER] = (3 * words[ADAPTER] + adapter) >> 2

        duty = 0
        integral = 0
        lease = words[LEASE]
        if lease > 0:
            words[LEASE] = lease - 1
        if lease > 0 and current >= words[SENSE_FLOOR]:
            error = words[SETPOINT] - current
            if error > words[MAX_ERROR]:
                error = words[MAX_ERROR]
            elif error < 0 - words[MAX_ERROR]:
                error = 0 - words[MAX_ERROR]

            # Anti-windup: the integral never exceeds what the switch may or can give.
            ceiling = (adapter * (words[MAX_DUTY] >> 4)) >> 12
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
            if output > 0:  # the PWM drivers turn a negative duty into 100 %
                duty = ((output << 15) // adapter) << 1

        words[INTEGRAL] = integral
        words[DUTY] = duty
        write_duty(duty)
        return duty

    return tick
