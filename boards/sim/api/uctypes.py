"""`uctypes`, for the only registers that the twin has: the PWM's."""

from sim.errors import Violation
from sim.mcu import Mcu

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array

_PWM_BASE = 0x40050000

mcu: Mcu = None  # type: ignore[assignment]  # set by `api.attach`


def bytearray_at(address: int, size: int) -> "array[int]":
    if address != _PWM_BASE or size > 4 * len(mcu.pwm_registers):
        raise Violation("not_modelled", f"the twin has no {size} bytes of registers at {address:#x}")
    return mcu.pwm_registers
