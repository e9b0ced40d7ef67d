"""Serial lines for tests of the host link: scripted, noisy, and unplugged. All run in virtual time."""

import random

import serial

from ubms.link import frames as firmware_frames

BYTE_S = 11 / 9600


class ScriptedPort:
    """A device that says `answer(bytes sent to it)`, and `chatter` whenever it has nothing else to say."""

    name = "scripted"

    def __init__(self, answer=lambda sent: b"", chatter=b""):
        self.answer, self.chatter = answer, chatter
        self.baudrate, self.timeout = 9600, None
        self.time_s = 0.0
        self.sent = []
        self.unread = b""

    def write(self, data):
        self.sent.append(data)
        self.unread += self.answer(data)

    def read(self, size):
        self.unread = self.unread or self.chatter
        data, self.unread = self.unread[:size], self.unread[size:]
        self.time_s += size * BYTE_S if len(data) == size else self.timeout
        return data

    def reset_input_buffer(self):
        self.unread = b""


def scripted_board(handle=lambda request: b"", identity=b"ubms\x01bench 1.2.3"):
    """A port whose board gives `handle(request)` as its reply's data, or no reply for None."""
    parser = firmware_frames.Parser()

    def answer(sent):
        wire = b""
        for request in filter(None, map(parser.feed, sent)):
            data = identity if request.header == 0x80 | 17 else handle(request)
            if data is not None:
                wire += firmware_frames.Frame(request.header, request.sequence, data).encode()
        return wire

    return ScriptedPort(answer)


class Cable:
    """Sits between the host and a port. Closing it leaves the port open for the next connection."""

    name = "cable"

    def __init__(self, port):
        self.port = port
        self.plugged = True
        self.unplug_after_bytes = None

    baudrate = property(
        lambda self: self.port.baudrate, lambda self, rate: setattr(self.port, "baudrate", rate)
    )
    timeout = property(
        lambda self: self.port.timeout, lambda self, time_s: setattr(self.port, "timeout", time_s)
    )

    def write(self, data):
        self._require_plugged()
        return self.port.write(data)

    def read(self, size):
        self._require_plugged()
        data = self.port.read(size)
        if self.unplug_after_bytes is not None:
            self.unplug_after_bytes -= len(data)
            if self.unplug_after_bytes <= 0:
                self.plugged, self.unplug_after_bytes = False, None
        return data

    def reset_input_buffer(self):
        self._require_plugged()
        self.port.reset_input_buffer()

    def close(self):
        pass

    def _require_plugged(self):
        if not self.plugged:
            raise serial.SerialException("device disconnected")


class NoisyCable(Cable):
    """In both directions: flips a bit in 10 % of the frames, cuts 5 % short, and puts junk between them."""

    def __init__(self, port, seed=1, max_junk_bytes=20):
        super().__init__(port)
        self.noisy = True
        self.frames = 0
        self.damaged_requests = self.damaged_replies = 0
        self._random = random.Random(seed)
        self._max_junk_bytes = max_junk_bytes
        self._arriving = self._unread = b""

    def write(self, data):
        wire, damaged = self._spoil(data)
        self.damaged_requests += damaged
        return self.port.write(wire)

    def read(self, size):
        while len(self._unread) < size:
            frame_bytes = 1 + (self._arriving[1] & 0x3F) if len(self._arriving) > 1 else 2
            if len(self._arriving) < frame_bytes:
                more = self.port.read(frame_bytes - len(self._arriving))
                if not more:
                    break
                self._arriving += more
            else:
                wire, damaged = self._spoil(self._arriving)
                self.damaged_replies += damaged
                self._arriving, self._unread = b"", self._unread + wire
        data, self._unread = self._unread[:size], self._unread[size:]
        return data

    def _spoil(self, frame):
        if not self.noisy:
            return frame, False
        self.frames += 1
        wire, luck = bytearray(frame), self._random.random()
        if luck < 0.10:
            wire[self._random.randrange(len(wire))] ^= 1 << self._random.randrange(8)
        elif luck < 0.15:
            del wire[self._random.randrange(1, len(wire)) :]
        return self._random.randbytes(self._random.randint(0, self._max_junk_bytes)) + wire, luck < 0.15
