"""Seeded noise that is the same on every runtime."""

_MODULUS = 2_147_483_647


class Noise:
    """A Lehmer generator. Each part has its own stream, so that one part's use leaves the others' alone."""

    def __init__(self, seed: int, stream: str) -> None:
        state = seed % _MODULUS
        for letter in stream * 2:  # squaring keeps neighbouring seeds from giving related streams
            state = (state * state + 7919 * ord(letter) + seed) % _MODULUS
        self._state = state or 1

    def fraction(self) -> float:
        self._state = state = self._state * 48271 % _MODULUS
        return state / _MODULUS

    def within(self, limit: float) -> float:
        """Uniform between -limit and limit."""
        self._state = state = self._state * 48271 % _MODULUS
        return (state / 1_073_741_823.5 - 1.0) * limit

    def bell(self, deviation: float) -> float:
        """Nearly normal, and bounded at three deviations."""
        return self.within(deviation) + self.within(deviation) + self.within(deviation)

    def below(self, count: int) -> int:
        self._state = state = self._state * 48271 % _MODULUS
        return state * count // _MODULUS
