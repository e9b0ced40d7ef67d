"""The BQ769x0's driver and the plausibility checks, against a misbehaving twin."""

import pytest

from firmware.tests.rig import FIELD_PACK, changes

CC_CFG = 0x0B
STAIRS_MV = [3600, 3700, 3800, 3900]


@pytest.mark.parametrize("adc_on", [False, True])
@pytest.mark.parametrize(
    ("afe", "cells", "address", "crc"),
    [
        ("BQ7692000", 3, 8, False),
        ("BQ7692003", 4, 8, True),
        ("BQ7692006", 5, 24, False),
        ("BQ7693007", 7, 24, True),
    ],
)
def test_every_variant_is_programmed_before_a_fet_closes(start, afe, cells, address, crc, adc_on):
    rig = start(board={"afe": afe, "afe_adc_on_at_boot": adc_on}, pack={"cells": cells}, warm_up_s=0)
    while rig["afe_registers"][CC_CFG] != 0x19:
        assert rig.fets == (0, 0) and rig.time_s < 3
        rig.advance(0.01)
    rig.advance_until(4, charge_fet=1, discharge_fet=1)
    found = rig.battery.diagnostics()
    assert (found.afe_address, found.afe_crc, found.bus_errors) == (address, crc, 0)


@pytest.mark.parametrize(
    ("afe", "cells"),
    [
        (f"BQ769{size}003", n)
        for size, low, high in ((2, 3, 5), (3, 6, 10), (4, 9, 15))
        for n in range(low, high + 1)
    ],
)
def test_each_cell_is_read_from_its_own_input_and_unused_inputs_are_ignored(start, afe, cells):
    true_mv = [3500 + 20 * cell for cell in range(cells)]
    rig = start(
        board={"afe": afe}, pack={"cells": cells}, seed=cells, force_mv=true_mv, unused_inputs_wander=True
    )
    rig.advance(10)
    status = rig.battery.status()
    assert status.cells_mv == pytest.approx(true_mv, abs=2)
    assert (status.faults, status.temperature_c) == ([], pytest.approx(25, abs=0.5))


@pytest.mark.parametrize("cells", [3, 4])
def test_a_cell_at_zero_is_a_fault_not_a_smaller_pack(start, cells):
    rig = start(pack={"cells": cells})
    rig.hold(2, force_mv=[0, 1] + [0] * (cells - 2))
    status = rig.battery.status()
    assert (len(status.cells_mv), status.fault_details[0].cell, rig.fets) == (cells, 2, (0, 0))
    assert "dead_cell" in status.faults


@pytest.mark.parametrize(("register", "address"), [("all", CC_CFG), ("CC_CFG", CC_CFG), ("OV_TRIP", 0x09)])
def test_a_write_that_never_sticks_keeps_the_fets_off_and_is_named(start, register, address):
    rig = start(every_s=0.05, ignore_writes_to=register, warm_up_s=20)
    assert [(fault.name, fault.value) for fault in rig.battery.status().fault_details] == [
        ("chip_config", address)
    ]
    assert not any(row["charge_fet"] or row["discharge_fet"] for row in rig.rows())


def test_damaged_reads_are_counted_and_never_published(start):
    rig = start(FIELD_PACK, force_mv=STAIRS_MV)
    rig.apply(i2c_damage_every=20)
    while rig["passes"] < 1000:
        assert rig.battery.read("cells")["cells_mv"] == pytest.approx(STAIRS_MV, abs=2)
        rig.advance(0.18)
    rig.hold(1, i2c_damage_every=0)
    assert rig.battery.diagnostics().bus_errors == rig["i2c_damaged_reads"] >= 100
    assert not rig.events("trip")


@pytest.mark.parametrize("afe", ["BQ7692003", "BQ7692002"])
def test_a_noisy_bus_publishes_no_wrong_value(start, afe):
    rig = start(board={"afe": afe}, force_mv=STAIRS_MV, load_a=1, i2c_error_rate=0.05, warm_up_s=10)
    known = 0
    for _ in range(300):
        cells_mv = rig.battery.read("cells")["cells_mv"]
        known += None not in cells_mv
        assert None in cells_mv or cells_mv == pytest.approx(STAIRS_MV, abs=2)
        rig.advance(0.2)
    assert known > 270


def test_a_bus_held_through_a_reset_is_clocked_free(start):
    rig = start(FIELD_PACK)
    rig.hold(1.8, i2c="held", mcu="reset")
    assert None not in rig.battery.read("cells")["cells_mv"]


def test_a_bus_stuck_for_good_stops_the_charger_but_not_the_uart(start):
    rig = start(FIELD_PACK, adapter_v=24, warm_up_s=10)
    rig.hold(1, i2c="stuck")
    assert not rig["buck_gate"]
    rig.advance(30)
    status = rig.battery.status()
    assert (status.charge_fet, status.discharge_fet, status.current_ma, status.temperature_c) == (None,) * 4
    assert status.cells_mv == [None] * 4 and "bus" in status.faults and rig["reset_count"] == 0


def test_xready_is_cleared_after_three_seconds(start):
    rig = start(FIELD_PACK, load_a=2)
    rig.hold(2.5, afe="xready")
    assert rig.fets == (0, 0)
    rig.advance_until(2, current_a=-2)


def test_xready_that_survives_three_tries_latches(start):
    rig = start(FIELD_PACK, adapter_v=24)
    rig.hold(15, afe="xready_stuck")
    rig.hold(120, afe="ok")
    assert (rig.faults, rig.fets, rig["buck_gate"]) == ({"chip_fault"}, (0, 0), 0)
    rig.apply(button=True)
    rig.advance_until(6, fw_charger="cc")


def test_frozen_readings_pause_the_charge_until_a_rewrite_and_a_fresh_conversion(start):
    rig = start(FIELD_PACK, adapter_v=24, warm_up_s=15)
    rig.apply(force_sys_ctrl1=0x64)
    rig.advance_until(2, check_s=0.05, fw_charger="paused", current_a=0)
    assert rig.advance_until(5, fw_charger="cc") > 0.25
    assert rig["afe_registers"][4] & 0x18 == 0x18
    assert [(event.name, event.value) for event in rig.events("trip")] == [("chip_config", 4)]


def test_cell_registers_that_freeze_with_nothing_else_wrong_stop_the_charge(start):
    rig = start(FIELD_PACK, settings={"charge_ma": 1000}, adapter_v=24, warm_up_s=15)
    rig.hold(400, freeze_cells=True)
    assert (rig.faults, rig["current_a"]) == ({"stale"}, 0)


@pytest.mark.parametrize("at_boot", [False, True])
@pytest.mark.parametrize("shift_mv", [1150, 420, -420])
def test_an_open_tap_is_named_and_stops_everything(start, shift_mv, at_boot):
    break_wire = {"open_tap": 2, "open_tap_shift_mv": shift_mv}
    rig = start(FIELD_PACK, pack={"rest_mv": 3720}, adapter_v=24, **break_wire if at_boot else {})
    rig.hold(5, **break_wire)
    for _ in range(2):
        status = rig.battery.status()
        assert [(fault.name, fault.cell) for fault in status.fault_details] == [("open_tap", 2)]
        assert [cell_mv is None for cell_mv in status.cells_mv] == [False, True, True, False]
        assert (rig.fets, rig["buck_gate"], sum(rig["bleed"])) == ((0, 0), 0, 0)
        rig.advance(300)


def test_a_tap_that_opens_beside_a_bleeding_cell_is_named(start):
    rig = start(board={"balancer": "passive"}, pack={"soc_pct": [88, 95, 88, 88]}, warm_up_s=0)
    rig.advance_until(200, balance2_a__below=0)
    rig.hold(5, open_tap=2)
    assert rig.faults == {"open_tap"}


@pytest.mark.parametrize(
    ("event", "faults"),
    [({"soc_pct": [50, 68, 22, 50]}, set()), ({"open_tap": 2, "open_tap_shift_mv": 420}, {"open_tap"})],
)
def test_a_reset_accepts_changed_cells_but_not_an_open_tap(start, event, faults):
    rig = start(board={"balancer": "none"})
    rig.hold(10, **event)
    assert rig.faults == {"open_tap"}
    rig.hold(10, button=True)
    assert rig.faults == faults


def test_mismatched_cells_under_load_steps_are_no_open_tap(start):
    rig = start(pack={"soc_pct": [45, 12, 80, 45], "resistance_mohm": [60, 120, 30, 60]})
    for load_a in (4, -3, 0, 3):
        rig.hold(12, load_a=load_a)
    assert "open_tap" not in [event.name for event in rig.events()]


@pytest.mark.parametrize("ntc", ["open", "short"])
def test_a_broken_thermistor_is_one_steady_fault(start, ntc):
    rig = start(FIELD_PACK, adapter_v=24, every_s=1)
    rig.hold(600, ntc=ntc, ntc_noise_counts=5)
    assert (rig.battery.status().temperature_c, rig["current_a"], rig["heater"]) == (None, 0, 0)
    assert changes(rig.rows(), "fw_faults") == ["", "thermistor"]


def test_the_worst_of_several_thermistors_counts(start):
    rig = start(pack={"cells": 15, "temperature_c": [25] * 10 + [50] * 5}, warm_up_s=8)
    assert (rig.faults, rig["fw_temperature_c"]) == ({"charge_hot"}, pytest.approx(50, abs=1))


def test_signed_registers(start):
    trim = {"afe_gain_uv": 380, "afe_offset_mv": -5, "afe_current_error_pct": 0}
    rig = start(FIELD_PACK, board=trim, load_a=2, force_mv=[3757] * 4)
    calibration, status = rig.battery.calibration(), rig.battery.status()
    assert (calibration.gain_uv, calibration.offset_mv) == (380, -5)
    assert (status.current_ma, status.cells_mv[0]) == pytest.approx((-2000, 3757), abs=4)


def test_a_front_end_that_appears_late_is_found(start):
    rig = start(afe="absent", warm_up_s=60)
    assert rig.faults == {"bus"}
    rig.apply(afe="ok")
    rig.advance_until(8, charge_fet=1, discharge_fet=1, fw_faults="")
