"""A Raspberry Pi Pico and a BQ76920 module: protection, gauge and bleed balancing, with no converters."""

from ubms.description import Board

BOARD = Board(
    name="pico-breakout",
    port="rp2",
    afe="BQ76920",
    cells=4,
    shunt_uohm=5_000,  # modules differ: set yours with `ubms config set shunt_uohm=...`
    i2c_id=0,
    sda_pin=4,
    scl_pin=5,
    uart_id=0,
    tx_pin=0,
    rx_pin=1,
    eeprom="24LC256",
    eeprom_optional=True,
    bleed_ohm=205,  # two cell resistors of 100 Ω and the chip's switch
    afe_boot_pin=19,
    led_pin=25,
    button_pin=18,
)
