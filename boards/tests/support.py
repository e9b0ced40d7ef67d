"""The twin without firmware, worked by hand."""

from sim.events import Events
from sim.mcu import Mcu
from sim.twin import Twin
from ubms_host.sim import load_scenario

EXACT = {"afe_gain_uv": 382, "afe_offset_mv": 0, "afe_cell_error_mv": 0, "afe_clock_error_pct": 0}


class Rig:
    """A booted front end with no factory errors, a 5 mΩ shunt, and no CRC unless a part with it is chosen."""

    def __init__(self, pack=None, seed=1, **board):
        defaults = {"afe": "BQ7692002", "afe_start": "booted", "shunt_mohm": 5, "afe_current_error_pct": 0}
        self.scenario = load_scenario(
            {
                "seed": seed,
                "board": EXACT | defaults | board,
                "pack": pack or {},
                "settings": {"preset": "none"},
            }
        )
        self.twin = Twin(self.scenario.setup)
        self.mcu = Mcu(self.twin, self.scenario.setup)
        self.events = Events(self.mcu, open)
        self.cells, self.circuit, self.port = self.twin.pack.cells, self.twin.circuit, self.twin.afe_port
        self.wait(0.002)

    def wait(self, seconds):
        self.twin.clock.run_to(self.twin.clock.now_us + round(seconds * 1e6))
        self.circuit.catch_up()

    def apply(self, **event):
        self.events.apply(self.scenario.check_event(event))

    def send(self, data, device=None):
        """The number of ACKs, or None if the address was refused."""
        device = device or self.port
        if not device.start(False):
            return None
        acks = self.twin.bus.write(device, bytes(data))
        device.stop()
        return acks

    def fetch(self, address_bytes, count, device=None):
        device = device or self.port
        assert self.send(address_bytes, device) == len(address_bytes)
        assert device.start(True)
        buffer = bytearray(count)
        self.twin.bus.read(device, buffer)
        return bytes(buffer)

    def write(self, register, *values):
        assert self.send([register, *values]) == 1 + len(values)

    def read(self, register):
        return self.fetch([register], 1)[0]

    def word(self, register, signed=False):
        return int.from_bytes(self.fetch([register], 2), "big", signed=signed)

    def close_fets(self):
        """With the widest limits, and the ADC off."""
        self.write(0x06, 0x9F, 0x7F)
        self.write(0x05, 0x03)
        return self

    def volts(self, index=0):
        return self.cells[index].voltage_v(self.circuit.current_a)
