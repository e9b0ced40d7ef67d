"""Rings, slots and records on an image in memory, with a power cut at every byte."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ubms.control.faults import FAULTS
from ubms.storage import layout, records
from ubms.storage.pages import MemoryPages, NewerFormatError, checksum
from ubms.storage.ring import Ring
from ubms.storage.slots import Slots


class PowerCut(Exception):
    pass


class FragilePages(MemoryPages):
    """Loses power after `bytes_left` more bytes, and leaves that page in the given state."""

    def __init__(self, page_bytes, image, bytes_left=None, damage="scramble"):
        super().__init__(page_bytes, bytearray(image))
        self.bytes_left, self.damage = bytes_left, damage
        self.writes = [0] * (len(image) // page_bytes)

    def write(self, page, data):
        assert len(data) <= self.page_bytes
        self.writes[page] += 1
        if self.bytes_left is None or self.bytes_left > len(data):
            self.bytes_left = self.bytes_left and self.bytes_left - len(data)
            return super().write(page, data)
        rng, torn = random.Random(page * 1000 + self.bytes_left), data[: self.bytes_left]
        old = self.read(page, self.page_bytes)
        new = data + old[len(data) :]
        left = {
            "torn": torn,
            "erased": torn.ljust(self.page_bytes, b"\xff"),
            "scramble": bytes(
                rng.choice((a, b, 0xFF, rng.randrange(256))) for a, b in zip(old, new, strict=True)
            ),
        }
        super().write(page, left[self.damage])
        raise PowerCut


class NoisyPages(MemoryPages):
    def __init__(self, page_bytes, image, seed):
        super().__init__(page_bytes, image)
        self.rng = random.Random(seed)

    def read(self, page, size):
        data = bytearray(super().read(page, size))
        if self.rng.random() < 0.1:
            data[self.rng.randrange(size)] ^= 1 << self.rng.randrange(8)
        return bytes(data)


def finish(job):
    for _ in job:
        pass


def record(number, size=14):
    return random.Random(number).randbytes(size)


def opened(pages, page_count=5, size=14):
    ring = Ring(pages, 1, page_count, size)
    finish(ring.open())
    return ring


def contents(ring):
    return [
        ring.read((ring.oldest_number + index) % ring.wrap)[: ring.record_bytes]
        for index in range(ring.count)
    ]


@pytest.mark.parametrize(("page_bytes", "size"), [(64, 14), (32, 14), (64, 8), (32, 8)])
@pytest.mark.parametrize("damage", ["torn", "erased", "scramble"])
def test_a_cut_at_any_byte_of_any_append_loses_only_that_record(page_bytes, size, damage):
    pages = FragilePages(page_bytes, b"\xff" * 7 * page_bytes)
    ring = opened(pages, size=size)
    for number in range(2 * 5 * (page_bytes // size) + 3):  # every position on every page, twice round
        held, image = contents(ring), bytes(pages.image)
        ring.append(record(number, size))
        for cut in range(page_bytes + 1):
            victim = FragilePages(page_bytes, image, cut, damage)
            try:
                opened(victim, size=size).append(record(number, size))
                break
            except PowerCut:
                victim.bytes_left = None
            after = opened(victim, size=size)
            assert contents(after) in (held, contents(ring))
            after.append(b"x" * size)
            assert contents(opened(victim, size=size))[-1] == b"x" * size
    assert pages.writes[0] == pages.writes[6] == 0  # its neighbours


@pytest.mark.parametrize("page_bytes", [32, 64])
def test_the_newest_record_is_found_after_every_append_through_the_wrap_of_its_numbers(page_bytes):
    pages = MemoryPages(page_bytes, bytearray(random.Random(1).randbytes(6 * page_bytes)))  # a used chip
    ring = opened(pages)
    assert ring.count == 0
    for number in range(ring.wrap + 3 * ring.capacity):
        ring.append(record(number))
        count, ring = ring.count, opened(pages)
        assert ring.count == count >= min(number + 1, ring.capacity)
        assert contents(ring) == [record(n) for n in range(number + 1 - count, number + 1)]


def test_damaged_reads_do_not_lose_the_newest_records():
    image = bytearray(b"\xff" * 64 * 41)
    ring = opened(MemoryPages(64, image), 40)
    for number in range(400):
        ring.append(record(number))
        assert opened(NoisyPages(64, image, number), 40).next_number == number + 1


def test_a_bad_page_hides_only_its_own_records():
    pages = MemoryPages(64, bytearray(b"\xff" * 64 * 11))
    ring = opened(pages, 10)
    for number in range(30):
        ring.append(record(number))
    pages.image[3 * 64 + 9] ^= 1
    assert contents(opened(pages, 10)) == [b"" if 8 <= n < 12 else record(n) for n in range(30)]


@pytest.mark.parametrize("slot_count", [2, 3])
@pytest.mark.parametrize("damage", ["torn", "erased", "scramble"])
def test_a_cut_at_any_byte_of_a_save_leaves_the_whole_old_or_the_whole_new(slot_count, damage):
    image, old = b"\xff" * 64 * 4 * slot_count, None
    for generation in range(2 * slot_count):
        new = record(generation, 150)
        for cut in range(200):
            victim = FragilePages(64, image, cut, damage)
            slots = Slots(victim, 0, 4 * slot_count, slot_count)
            assert slots.load() == old
            try:
                finish(slots.save(new))
                break
            except PowerCut:
                assert Slots(victim, 0, 4 * slot_count, slot_count).load() in (old, new)
        image, old = bytes(victim.image), new


def test_slots_follow_their_sequence_through_its_wrap_and_through_noise():
    image = bytearray(random.Random(2).randbytes(64 * 3))
    for generation in range(600):
        slots = Slots(NoisyPages(64, image, generation), 0, 3, 3)
        assert slots.load() == (record(generation - 1) if generation else None)
        finish(slots.save(record(generation)))


def test_a_later_format_is_not_misread():
    pages = MemoryPages(64, bytearray(b"\xff" * 128))
    content = bytes((2, 1, 3, 0)) + b"new"
    pages.write(0, content + checksum(0, content, 4))
    with pytest.raises(NewerFormatError):
        Slots(pages, 0, 2, 2).load()


@pytest.mark.parametrize(
    ("eeprom", "size", "least"), [("24LC256", 32_768, (1024, 600, 128)), ("AT24C32", 4096, (108, 40, 24))]
)
def test_what_each_chip_holds(eeprom, size, least):
    assert layout.size_bytes(eeprom) == size
    pages = MemoryPages(layout.EEPROMS[eeprom][0], bytearray(size))
    held = [
        layout.ring(pages, eeprom, name).capacity for name in ("short_history", "daily_history", "events")
    ]
    assert all(have >= need for have, need in zip(held, least, strict=True))


currents = st.none() | st.integers(-420_000, 420_000)
temperatures = st.none() | st.integers(-550, 1400)
fault_masks = st.integers(0, (1 << len(FAULTS)) - 1)


def close_to(stored, true, step):
    return stored is None if true is None else abs(stored - true) <= max(step / 2, abs(true) / 4000)


@given(
    st.none() | st.integers(100, 15 * 6300),
    currents,
    st.none() | st.integers(0, 1000),
    temperatures,
    fault_masks,
)
def test_a_short_record_holds_any_pack(pack_mv, current_ma, soc_permille, temperature_dc, faults):
    packed = records.pack_short(
        123_456, pack_mv, current_ma, current_ma, soc_permille, temperature_dc, faults, True
    )
    fields = records.unpack_short(packed)
    assert len(packed) == records.RECORD_BYTES
    assert (fields["time_s"], fields["faults"], fields["after_gap"]) == (123_456, faults, 1)
    assert close_to(fields["pack_mv"], pack_mv, 2) and close_to(fields["soc_permille"], soc_permille, 5)
    assert close_to(fields["mean_ma"], current_ma, 0) and close_to(fields["peak_ma"], current_ma, 0)
    assert close_to(fields["temperature_c"], temperature_dc and temperature_dc / 10, 1)


@given(st.integers(0, 30 * 365 * 1440), st.integers(0, 420_000), st.integers(0, 24 * 420_000), fault_masks)
def test_a_daily_record_holds_any_pack(start_min, peak_ma, charge_mah, faults):
    packed = records.pack_daily(
        60 * start_min, peak_ma, -402, None, charge_mah, charge_mah // 2, faults, False
    )
    fields = records.unpack_daily(packed)
    assert len(packed) == records.RECORD_BYTES
    assert (fields["time_s"], fields["min_c"], fields["max_c"]) == (60 * start_min, -40, None)
    assert (fields["faults"], fields["after_gap"]) == (faults, 0)
    assert close_to(fields["peak_discharge_ma"], peak_ma, 0)
    assert close_to(fields["charged_mah"], charge_mah, 0) and close_to(
        fields["discharged_mah"], charge_mah // 2, 0
    )


@given(st.integers(0, 2**32 - 1), st.integers(0, 15), st.none() | st.integers(-500_000, 500_000))
def test_an_event_comes_back_exactly(time_s, cell, value):
    fields = records.unpack_event(records.pack_event(time_s, 1, 20, cell, value, -7, 3))
    expected = {"kind": 1, "code": 20, "cell": cell or None, "value": value, "limit": -7, "skipped": 3}
    assert fields == expected | {"time_s": time_s}
