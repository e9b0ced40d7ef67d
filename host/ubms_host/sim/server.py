"""A simulated board that keeps pace with the wall clock, behind a port that any client can open."""

import queue
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import Any, Self

from ubms_host.errors import UbmsError
from ubms_host.link.line import BITS_PER_BYTE
from ubms_host.sim.endpoints import open_endpoint
from ubms_host.sim.scenario import Scenario
from ubms_host.sim.simulation import FilePath, Simulation

SPEED_RANGE = (0.01, 100_000)
BOOT_S = 4  # simulated at full speed first, so that the first client meets a board that is up
_TURN_S = 0.004  # of wall time: how long a byte may wait on its way in or out
_MAX_DEBT_S = 0.25  # of wall time: a machine that falls further behind does not try to catch up
_BACKLOG_BYTES = 4096  # beyond this a client that floods the line has to wait


class Server:
    """Serves from its own thread until `close`. Every method may be called from any thread.

    `port` is what a client opens. If the run ends by itself, `error` says why and the port goes away.
    """

    def __init__(
        self,
        scenario: Scenario | Mapping[str, Any] | FilePath | None = None,
        speed: float = 1,
        eeprom: FilePath | None = None,
        tcp_port: int | None = None,
        runtime: str | None = None,
    ) -> None:
        self.speed = speed
        self.error: UbmsError | None = None
        self._endpoint = open_endpoint(tcp_port)
        with ExitStack() as on_failure:
            on_failure.callback(self._endpoint.close)
            self._simulation = on_failure.enter_context(Simulation(scenario, runtime, eeprom))
            self._simulation.advance(BOOT_S)
            on_failure.pop_all()
        self.port = self._endpoint.name
        self.runtime = self._simulation.runtime
        self.scenario = self._simulation.scenario
        self._events: queue.SimpleQueue[Callable[[], object]] = queue.SimpleQueue()
        self._lock = threading.Lock()
        self._stopping, self._stopped = threading.Event(), threading.Event()
        threading.Thread(target=self._serve, name="ubms simulator", daemon=True).start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def speed(self) -> float:
        """Simulated seconds per second, as far as the machine keeps up."""
        return self._speed

    @speed.setter
    def speed(self, speed: float) -> None:
        if not SPEED_RANGE[0] <= speed <= SPEED_RANGE[1]:
            raise UbmsError(f"The speed must be from {SPEED_RANGE[0]} to {SPEED_RANGE[1]:,}, not {speed}.")
        self._speed = speed

    @property
    def time_s(self) -> float:
        return self._simulation.time_s

    def apply(self, **event: object) -> None:
        """Checks an event and returns at once. It happens within milliseconds."""
        self._events.put(self._simulation.prepare(**event))

    def truth(self) -> dict[str, Any]:
        with self._lock:
            if self._stopping.is_set():
                raise self.error or UbmsError("The simulated board has been stopped.")
            self._apply_events()
            return self._simulation.truth()

    def wait(self, timeout_s: float | None = None) -> bool:
        """Whether the run has ended."""
        return self._stopped.wait(timeout_s)

    def close(self) -> None:
        """Returns once the EEPROM file is saved."""
        self._stopping.set()
        self._stopped.wait()

    def _serve(self) -> None:
        try:
            with self._simulation:
                try:
                    self._keep_pace()
                finally:
                    with self._lock:
                        self._stopping.set()
        except UbmsError as error:
            self.error = error
        finally:
            self._endpoint.close()
            self._stopped.set()

    def _keep_pace(self) -> None:
        simulation, endpoint, port = self._simulation, self._endpoint, self._simulation.port
        owed_s = backlog = 0.0  # simulated time that is due, and bytes still on the wire
        stride_s = 0.5  # the simulated time that this machine manages in a turn
        last_s = time.monotonic()
        while not self._stopping.is_set():
            data = endpoint.receive(max(0, _BACKLOG_BYTES - int(backlog)), 0 if owed_s else _TURN_S)
            now_s = time.monotonic()
            owed_s = min(owed_s + (now_s - last_s) * self._speed, _MAX_DEBT_S * self._speed)
            step_s, last_s = min(owed_s, stride_s), now_s
            with self._lock:
                self._apply_events()
                port.baudrate = endpoint.baud
                port.write(data)
                simulation.advance(step_s)
                answer = port.read(port.in_waiting)
            if answer:
                endpoint.send(answer)
            owed_s -= step_s
            backlog = max(0.0, backlog + len(data) - step_s * (endpoint.baud or 115_200) / BITS_PER_BYTE)
            if step_s == stride_s:
                stride_s = max(0.25, stride_s * (0.7 if time.monotonic() - now_s > _TURN_S else 1.2))

    def _apply_events(self) -> None:
        while not self._events.empty():
            self._events.get()()
