"""Ten cells on a Raspberry Pi Pico and a BQ76930, with the flyback, a small shunt and an outside charger."""

from ubms.description import Board, Flyback

BOARD = Board(
    name="pico-10s",
    port="rp2",
    afe="BQ76930",
    cells=10,
    shunt_uohm=2_000,
    i2c_id=0,
    sda_pin=4,
    scl_pin=5,
    uart_id=0,
    tx_pin=0,
    rx_pin=1,
    eeprom="24LC256",
    bleed_ohm=47,  # with a transistor for each cell
    afe_boot_pin=19,
    led_pin=25,
    button_pin=18,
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
