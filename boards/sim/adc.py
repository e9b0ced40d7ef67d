"""The RP2040's ADC: 12 bits of 3.3 V, 8.7 of them effective, with the four wide codes of erratum E11."""

from sim.noise import Noise

_WIDE_CODES = (512, 1536, 2560, 3584)
_WIDE_STEPS = 9
_STEPS = 4096 + len(_WIDE_CODES) * (_WIDE_STEPS - 1)
_STEPS_PER_V = _STEPS / 3.3
_NOISE_STEPS = 1.5  # with the wide codes, this leaves 8.7 bits


def _readings() -> "list[int]":
    readings = []
    for code in range(4096):
        readings += [code << 4 | code >> 8] * (_WIDE_STEPS if code in _WIDE_CODES else 1)
    return readings


class Adc:
    def __init__(self, noise: Noise) -> None:
        self._noise = noise
        self._offset_steps = 3.0 + noise.within(2.0)
        self._readings = _readings()

    def read_u16(self, volts: float, noisy: bool) -> int:
        steps = volts * _STEPS_PER_V + self._offset_steps
        step = int(steps + self._noise.bell(_NOISE_STEPS) if noisy else steps)
        return self._readings[0 if step < 0 else step if step < _STEPS else -1]
