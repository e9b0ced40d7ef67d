"""The reference board's circuit on an ST Nucleo-G474RE. Pins go by their Arduino header names."""

from ubms.description import Board, Buck, Flyback

BOARD = Board(
    name="nucleo-g474re",
    port="stm32",
    afe="BQ76920",
    cells=4,
    shunt_uohm=22_000,
    i2c_id=-1,  # in software
    sda_pin="D14",
    scl_pin="D6",  # not the usual D15: that is also BOOT0, and a pull-up there can stop the boot
    uart_id=1,
    tx_pin="D1",
    rx_pin="D0",
    eeprom="24LC256",
    bleed_ohm=91,
    afe_boot_pin="D8",
    led_pin="LED1",
    button_pin="D2",
    heater_pin="D4",
    cooler_pin="D12",
    buck=Buck(gate_pin="D9", current_pin="A0", adapter_pin="A1"),
    flyback=Flyback(
        drive_pin="D7",
        window_pin="CN10_14",
        address_pins=("CN7_1", "CN7_2", "CN7_3", "CN7_35"),
        enable_pin="CN10_4",
        polarity_pin="CN10_2",
        direction_pin="CN10_1",
        current_pin="A4",
    ),
)
