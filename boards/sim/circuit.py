"""The power path: cells, shunt, the two low-side FETs with their body diodes, and the load."""

from sim.cells import Pack
from sim.clock import Clock
from sim.records import Records

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

BODY_DIODE_V = 0.7
_FETS_AND_WIRES_OHM = 0.018
_LOAD_KNEE = 0.7  # under this share of the pack's voltage a load acts as a resistor
_NOTABLE_STEP_A = 0.02
_STEPS_APART_US = 5000  # closer ones count as one, which bounds their list


class Circuit:
    """Holds the shunt current constant between changes, and brings the cells up to date when asked."""

    def __init__(self, clock: Clock, pack: Pack, shunt_ohm: float) -> None:
        self.pack = pack
        self.shunt_ohm = shunt_ohm
        self.records = Records(pack)
        self.current_a = 0.0
        self.load_a = 0.0  # negative is an outside charger
        self.load_max_v = 0.0  # that charger's voltage limit, if it has one
        self.buck_a = 0.0
        self.charge_on = self.discharge_on = False  # whether each FET's channel conducts
        self.charge_failure = self.discharge_failure = "ok"
        self.steps: list[tuple[int, float]] = []  # since the front end last looked: when, and from what
        self.alarm_under_a = -1e9
        self.on_heavy_current: Callable[[], None] = lambda: None
        self._clock = clock
        self._path_ohm = shunt_ohm + _FETS_AND_WIRES_OHM
        self._charge_as = self._stepped_as = 0.0
        self._since_us = self._stepped_us = clock.now_us

    def charge_as(self) -> float:
        """Through the shunt since the start."""
        return self._charge_as + self.current_a * (self._clock.now_us - self._since_us) * 1e-6

    def catch_up(self) -> None:
        """Steps the cells to the present."""
        now_us = self._clock.now_us
        if now_us == self._stepped_us:
            return
        step_s = (now_us - self._stepped_us) * 1e-6
        charge_as = self.charge_as()
        mean_a = (charge_as - self._stepped_as) / step_s
        self._stepped_us, self._stepped_as = now_us, charge_as
        self.pack.step(mean_a, step_s)
        self.records.note(mean_a, self.current_a, step_s, self.charge_on, self.discharge_on)
        if self.load_max_v and self.load_a < 0.0:
            self.feed(self.buck_a)

    def drive_fets(self, charge: bool, discharge: bool) -> None:
        self.charge_on = charge if self.charge_failure == "ok" else self.charge_failure == "short"
        self.discharge_on = discharge if self.discharge_failure == "ok" else self.discharge_failure == "short"

    def drawn_a(self) -> float:
        """What the load takes while the terminals are near the pack's voltage."""
        if self.load_a < 0.0 and self.load_max_v:
            room_v = self.load_max_v - self.pack.emf_v - (0.0 if self.discharge_on else BODY_DIODE_V)
            return max(self.load_a, min(0.0, -room_v / (self.pack.series_ohm + self._path_ohm)))
        return self.load_a

    def seen_by_buck(self, buck_a: float) -> "tuple[float, float]":
        """The terminals as a voltage behind a resistance, at about this buck current."""
        emf_v, ohm = self.pack.emf_v, self.pack.series_ohm + self._path_ohm
        load_a = self.drawn_a()
        if buck_a >= load_a:
            if not self.charge_on:  # nothing takes the surplus, so the terminals rise steeply
                return emf_v - 1000.0 * load_a, 1000.0
            return emf_v - ohm * load_a + (0.0 if self.discharge_on else BODY_DIODE_V), ohm
        if not self.discharge_on:
            return 0.0, _LOAD_KNEE * emf_v / load_a
        return max(0.0, emf_v - ohm * load_a - (0.0 if self.charge_on else BODY_DIODE_V)), ohm

    def feed(self, buck_a: float) -> None:
        """Sets the shunt current from what the buck gives, the load takes and the FETs allow."""
        self.buck_a = buck_a
        current_a = buck_a - self.drawn_a() if self.load_a else buck_a
        if current_a >= 0.0:
            if not self.charge_on:
                current_a = 0.0
        elif self.discharge_on:
            current_a = max(current_a, -self.pack.emf_v / (self.pack.series_ohm + self._path_ohm))
        else:
            current_a = 0.0

        before_a, now_us = self.current_a, self._clock.now_us
        self._charge_as += before_a * (now_us - self._since_us) * 1e-6
        self._since_us, self.current_a = now_us, current_a
        notable = abs(current_a - before_a) > _NOTABLE_STEP_A
        if notable and not (self.steps and now_us - self.steps[-1][0] < _STEPS_APART_US):
            self.steps.append((now_us, before_a))
        records = self.records
        if current_a > records.max_current_a:
            records.max_current_a = current_a
        if current_a < records.min_current_a:
            records.min_current_a = current_a
        if current_a < self.alarm_under_a:
            self.on_heavy_current()

    def current_at_a(self, time_us: int) -> float:
        for step_us, before_a in self.steps:
            if step_us > time_us:
                return before_a
        return self.current_a

    def load_pulls_up(self) -> bool:
        """With the discharge FET open, a load lifts the negative terminal, and the CHG pin with it."""
        return not self.discharge_on and self.load_a > self.buck_a
