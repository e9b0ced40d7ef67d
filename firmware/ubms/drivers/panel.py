"""The plain pins: LED, button, heater and cooler. Each may be absent."""

from machine import Pin

from ubms.description import Board

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ubms.description import PinId

_BLINK_PASSES = 10


class Panel:
    def __init__(self, board: Board) -> None:
        self._led = _output(board.led_pin)
        self._heater = _output(board.heater_pin)
        self._cooler = _output(board.cooler_pin)
        self._blink_step = 0
        self._levels = (False, False, False)
        self._pressed = False
        if board.button_pin is not None:
            self._button = Pin(board.button_pin, Pin.IN, Pin.PULL_UP)
            self._button.irq(self._on_button, Pin.IRQ_FALLING)

    def take_press(self) -> bool:
        pressed, self._pressed = self._pressed, False
        return pressed

    def set_outputs(self, led_pct: int, heater: bool, cooler: bool) -> None:
        """The LED is lit for `led_pct` of every ten calls."""
        self._blink_step = (self._blink_step + 1) % _BLINK_PASSES
        levels = (self._blink_step * 100 < led_pct * _BLINK_PASSES, heater, cooler)
        if levels != self._levels:
            self._levels = levels
            for pin, level in zip((self._led, self._heater, self._cooler), levels):
                if pin:
                    pin.value(level)

    def _on_button(self, button: Pin) -> None:
        if not button.value():  # a spike is over by the time this runs
            self._pressed = True


def _output(pin_id: "PinId | None") -> Pin | None:
    return None if pin_id is None else Pin(pin_id, Pin.OUT, value=0)
