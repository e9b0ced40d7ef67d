"""The reference board: a Raspberry Pi Pico, a BQ76920 and the converters."""

from ubms.description import Board, Buck, Flyback

BOARD = Board(
    name="pico",
    port="rp2",
    afe="BQ76920",
    cells=4,
    shunt_uohm=22_000,
    i2c_id=0,
    sda_pin=4,
    scl_pin=5,
    uart_id=0,
    tx_pin=0,
    rx_pin=1,
    eeprom="24LC256",
    bleed_ohm=91,
    afe_boot_pin=19,
    led_pin=25,
    button_pin=18,
    heater_pin=16,
    cooler_pin=17,
    buck=Buck(gate_pin=2, current_pin=26, adapter_pin=28),
    flyback=Flyback(
        drive_pin=6,
        window_pin=7,
        address_pins=(8, 9, 10, 11),
        enable_pin=12,
        polarity_pin=13,
        direction_pin=14,
        current_pin=27,
    ),
)
