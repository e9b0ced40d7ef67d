"""Every message, in the plain and the checked form."""

import struct
import time

import pytest

from ubms.control.preset_models import preset_model
from ubms.link import messages
from ubms.storage.settings import CHEMISTRIES, key_of, preset_values
from ubms_host.link.frames import Frame
from ubms_host.link.payloads import READS, WRITES, unpack, write_requests

LOGS = [name for name, message in READS.items() if message.query == messages.LOG_QUERY]

# The reference design's reads and their layouts, as the protocol fixes them; * is a word per cell.
FIXED_LAYOUTS = {
    1: "BH*",
    2: "i",
    3: "h",
    4: "I",
    5: "HI",
    6: "IIH",
    7: "I",
    8: "HHHH",
    9: "IHh",
    10: "HHH",
    11: "IIII",
    12: "bbbb",
    13: "I",
    14: "H*",
}


def write(rig, checked, name, *values):
    """Sends a write's packets, and gives the reason of a refusal or None."""
    for packet in write_requests(name, *values):
        reply = rig.ask(rig.frame(packet.id, packet.data, True, checked))
        if reply.id == messages.REFUSAL_ID:
            assert reply.data[0] == packet.id
            if reply.data[1:] == bytes([messages.NOT_NOW, messages.NOT_NOW_CAUSES.index("not_idle")]):
                pytest.skip("needs an idle pack, because this board stores in the MCU's flash")
            return reply.data[1]
        assert (reply.id, reply.data) == (packet.id, b"")
    return None


def test_every_read_is_answered_in_its_layout(rig, checked):
    for name, message in READS.items():
        if name in LOGS:
            continue
        reply = rig.ask(rig.frame(message.id, bytes(struct.calcsize(message.query)), checked=checked))
        assert reply.id == message.id, name
        assert list(unpack(name, reply)) == message.fields.split()
        if layout := FIXED_LAYOUTS.get(message.id):
            assert len(reply.data) == struct.calcsize("<" + layout.replace("*", "H" * rig.settings["cells"]))


def test_the_readings_are_those_of_a_pack(rig, checked):
    def read(message_id):
        layout = FIXED_LAYOUTS[message_id].replace("*", "H" * rig.settings["cells"])
        return struct.unpack("<" + layout, rig.ask(rig.frame(message_id, checked=checked)).data)

    rig.require_healthy()
    wanted = rig.settings
    count, _, *cells_mv = read(1)
    assert count == wanted["cells"]
    assert all(wanted["dead_cell_mv"] < cell_mv < wanted["ov_trip_mv"] + 100 for cell_mv in cells_mv)
    assert -wanted["overcurrent_ma"] <= read(2)[0] <= wanted["charge_overcurrent_ma"]
    assert wanted["discharge_min_c"] <= read(3)[0] / 10 <= wanted["discharge_max_c"]
    soc_permille, left_mah = read(5)
    design_mah, present_mah, _ = read(6)
    assert design_mah == wanted["capacity_mah"]
    # Cells that are out of balance cannot give all of their capacity.
    assert 0.7 * soc_permille - 20 <= 1000 * left_mah / present_mah <= soc_permille + 20
    shunt_uohm, gain_uv, offset_mv = read(9)
    assert shunt_uohm == wanted["shunt_uohm"] and 365 <= gain_uv <= 396 and -128 <= offset_mv <= 127
    assert read(10) == tuple(wanted[name] for name in ("charge_mv", "ov_trip_mv", "uv_trip_mv"))
    assert read(11)[:2] == (wanted["charge_ma"], wanted["termination_ma"])
    assert read(12)[:2] == (wanted["charge_max_c"], wanted["charge_min_c"])
    assert read(13) == (0,)
    assert read(14)[0] == wanted["history_interval_s"]
    assert rig.ask(rig.frame(17, checked=checked)).data.startswith(b"ubms\x01")


def test_every_log_gives_its_size_and_its_records(rig, checked):
    for name in LOGS:
        reply = rig.ask(rig.frame(READS[name].id, checked=checked))
        if not rig.parts.eeprom_kib:
            assert (reply.id, reply.data[1]) == (messages.REFUSAL_ID, messages.NOT_NOW)
            continue
        _, record_bytes, oldest, count, wrap = struct.unpack(messages.LOG_INFO, reply.data)
        newest = (oldest + max(count - 1, 0)) % wrap
        reply = rig.ask(rig.frame(READS[name].id, struct.pack("<HB", newest, 42), checked=checked))
        assert reply.data[-1] == 42 and len(reply.data) % record_bytes == 1, name
        assert len(reply.data) > record_bytes or not count, name


def test_writes_of_limits(rig, checked):
    """Each one tightens a limit by the smallest step."""
    for name, field, step in (
        ("voltage_limits", "charge_mv", -1),
        ("current_limits", "charge_ma", -1),
        ("temperature_limits", "charge_max_c", -1),
        ("history_interval", "history_interval_s", 1 if rig.settings["history_interval_s"] < 3600 else -1),
    ):
        values = rig.battery.settings().values
        values[field] += step
        assert write(rig, checked, name, *(values[field] for field in WRITES[name].fields.split())) is None
        assert rig.battery.settings().values == values


def test_write_of_the_design_capacity(rig, checked):
    """Another capacity would make the gauge forget what it has learnt, so this writes the same one."""
    assert write(rig, checked, "design_capacity", rig.settings["capacity_mah"]) is None
    assert write(rig, checked, "design_capacity", 0) == messages.OUT_OF_RANGE
    assert rig.battery.settings().values == rig.settings


def test_write_of_settings_in_several_packets(rig, checked):
    names = ("charge_mv", "charge_ma", "charge_max_c", "discharge_max_c", "discharge_ma", "peak_ma")
    changes = {name: rig.settings[name] - 1 for name in names}
    data = b"".join(struct.pack("<Bi", key_of(name), value) for name, value in changes.items())
    assert (
        write(rig, checked, "settings", data + struct.pack("<Bi", key_of("cells"), 0))
        == messages.OUT_OF_RANGE
    )
    assert rig.battery.settings().values == rig.settings
    assert write(rig, checked, "settings", data) is None
    assert rig.battery.settings().values == rig.settings | changes


def test_write_of_the_preset(rig, checked):
    chemistry = CHEMISTRIES.index(rig.settings["chemistry"])
    preset = preset_values(chemistry) | {"chemistry": rig.settings["chemistry"]}
    assert write(rig, checked, "preset", len(CHEMISTRIES)) == messages.OUT_OF_RANGE
    if any(rig.settings[name] != value for name, value in preset.items()):
        pytest.skip("the preset would replace limits that were chosen for this pack")
    rig.configure_or_skip(charge_mv=rig.settings["charge_mv"] - 10)
    assert write(rig, checked, "preset", chemistry) is None
    assert rig.battery.settings().values == rig.settings


def test_write_of_a_model(rig, checked):
    before_bytes = rig.battery.model_bytes()
    assert write(rig, checked, "model", b"not a model" * 5) == messages.OUT_OF_RANGE
    assert rig.battery.model_bytes() == before_bytes
    if before_bytes:
        pytest.skip("the board has an uploaded cell model, which could not be read back and restored")
    blob = preset_model(rig.settings["chemistry"])._words.tobytes()
    try:
        assert write(rig, checked, "model", blob) is None
        assert rig.battery.model_bytes() == len(blob)
    finally:
        if rig.battery.model_bytes():
            rig.battery.upload_model(b"")
    assert rig.battery.model_bytes() == 0


def test_write_of_a_switch(rig, checked):
    assert write(rig, checked, "switch", 0, 0) is None
    assert not rig.battery.status(full=False).charge_switch
    assert write(rig, checked, "switch", 2, 1) == messages.OUT_OF_RANGE


def test_write_of_the_date(rig, checked):
    assert write(rig, checked, "clock", 0) == messages.OUT_OF_RANGE
    assert write(rig, checked, "clock", round(time.time())) is None
    assert rig.battery.clock().unix_s == pytest.approx(time.time(), abs=3600)


def test_reset_of_the_faults(rig, checked):
    rig.require_healthy()  # a latched fault is its owner's to clear
    assert write(rig, checked, "reset_faults") is None
    assert rig.battery.status(full=False).faults == []


def test_bleed_test(rig, checked):
    rig.require_healthy()
    if not rig.parts.bleed:
        assert write(rig, checked, "bleed_test", 1) == messages.NOT_NOW
        return
    assert write(rig, checked, "bleed_test", rig.settings["cells"] + 1) == messages.OUT_OF_RANGE

    def start():
        assert write(rig, checked, "bleed_test", 1 + checked) is None

    rig.catch(
        "the bleed resistor", start, lambda now: 1 + checked in now.balancing_cells, lasts_s=3, within_s=3
    )


def test_flyback_test(rig, checked):
    rig.require_healthy()
    if not rig.battery.read("flyback")["fitted"]:
        assert write(rig, checked, "flyback_test", 1, -1) == messages.NOT_NOW
        return
    assert write(rig, checked, "flyback_test", rig.settings["cells"] + 1, -1) == messages.OUT_OF_RANGE
    assert write(rig, checked, "flyback_test", 1, 0) == messages.OUT_OF_RANGE
    if rig.settings["balancing"] not in ("voltage", "predictive") or rig.battery.status().soc_pct > 85:
        pytest.skip("needs the flyback in use, and cells with room for its current")

    def start():
        assert write(rig, checked, "flyback_test", 1 + checked, -1) is None

    def drains(now):
        return (now.flyback.cell, now.flyback.direction) == (1 + checked, "drain")

    rig.catch("the flyback", start, drains, lasts_s=2, within_s=3)
    rig.wait_for("its end", lambda now: now.flyback.cell != 1 + checked, 10)


def test_what_cannot_be_undone_needs_its_key(rig, checked):
    """No right key is tried: only the button could end SHIP mode, and the counters are the user's."""
    before_s = rig.battery.clock().uptime_s
    assert write(rig, checked, "ship", messages.RESTART_KEY) == messages.OUT_OF_RANGE
    assert write(rig, checked, "restart", messages.SHIP_KEY) == messages.OUT_OF_RANGE
    assert write(rig, checked, "clear_counters", messages.SHIP_KEY) == messages.OUT_OF_RANGE
    after = rig.battery.status(full=False)
    assert after.uptime_s >= before_s and after.reason != "shipped"


def test_refusals(rig, checked):
    for is_write in (False, True):
        request = rig.frame(40, write=is_write, checked=checked)
        assert rig.ask(request) == Frame(0, bytes([40, 1]), is_write, request.sequence)
    for message in WRITES.values():
        wrong = b"" if message.tail else bytes(struct.calcsize("<" + message.layout) + 1)
        assert rig.ask(rig.frame(message.id, wrong, True, checked)).data == bytes([message.id, 2])
    assert rig.ask(rig.frame(2, b"\0", checked=checked)).data == bytes([2, 2])


def test_a_repeated_checked_write_acts_once(rig):
    first, second = [time_s for time_s in (71, 72, 73) if time_s != rig.settings["history_interval_s"]][:2]
    assert write(rig, False, "history_interval", second) is None

    def write_and_repeat():
        request = rig.frame(5, struct.pack("<H", first), write=True)
        assert rig.ask(request).id == 5
        assert write(rig, False, "history_interval", second) is None
        assert rig.ask(request).id == 5

    rig.promptly(write_and_repeat, under_s=5)  # the board knows a repeat for that long
    assert rig.battery.settings()["history_interval_s"] == second
