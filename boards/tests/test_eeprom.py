"""The twin's EEPROMs against their datasheets."""

import pytest

from boards.tests.support import Rig


def write(rig, address, data):
    return rig.send(address.to_bytes(2, "big") + data, rig.twin.eeprom)


def read(rig, address, count):
    return rig.fetch(address.to_bytes(2, "big"), count, rig.twin.eeprom)


@pytest.mark.parametrize(("part", "size", "page"), [("AT24C32", 4096, 32), ("24LC256", 32768, 64)])
def test_writes_wrap_in_the_page_and_reads_around_the_chip(part, size, page):
    rig = Rig(eeprom=part)
    write(rig, size + page - 2, b"abcd")  # unused address bits are ignored
    rig.wait(0.005)
    assert read(rig, page - 2, 4) == b"ab\xff\xff"
    assert read(rig, size - 1, 3) == b"\xffcd"
    assert rig.twin.eeprom.page_writes[:2] == [1, 0]


def test_it_is_deaf_during_the_write_cycle():
    rig = Rig()
    write(rig, 0, b"a")
    rig.wait(0.0049)
    assert write(rig, 0, b"") is None
    rig.wait(0.0001)
    assert write(rig, 0, b"") == 2


def test_write_protection_shows_only_in_a_read_back():
    rig = Rig()
    rig.apply(eeprom="protected")
    assert write(rig, 0, b"abc") == 5
    assert read(rig, 0, 3) == b"\xff" * 3


def test_a_failing_part_gets_a_bit_wrong():
    rig = Rig()
    rig.apply(eeprom="failing")
    write(rig, 70, bytes(8))
    rig.wait(0.005)
    assert int.from_bytes(read(rig, 70, 8)).bit_count() == 1


def test_a_power_cut_scrambles_that_whole_page_and_no_other():
    rig = Rig()
    memory = rig.twin.eeprom.memory
    memory[:] = bytes(len(memory))
    rig.apply(eeprom_cut_at_byte=3)
    write(rig, 0, b"ab")
    rig.wait(0.005)
    assert rig.mcu.powered
    write(rig, 64, b"cd")
    assert not rig.mcu.powered
    assert any(memory[66:128])
    assert memory[:64] == b"ab" + bytes(62) and not any(memory[128:])
