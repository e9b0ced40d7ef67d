"""What a board file says about its hardware. Each file in `boards/` sets `BOARD` to one `Board`."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    PinId = int | str  # a GPIO number on rp2, a name such as "B8" on stm32

# Groups of five cell inputs, and the cell counts that each front end can measure.
AFE_GROUPS = {"BQ76920": 1, "BQ76930": 2, "BQ76940": 3}
AFE_CELLS = {"BQ76920": (3, 5), "BQ76930": (6, 10), "BQ76940": (9, 15)}


class Buck:
    """The charger: a diode-rectified buck, its current-sense amplifier and the adapter's divider."""

    def __init__(
        self,
        *,
        gate_pin: "PinId",
        current_pin: "PinId",
        adapter_pin: "PinId",
        pwm_hz: int = 39_060,
        inductance_uh: int = 100,
        max_ma: int = 3000,
        diode_drop_mv: int = 700,  # this and the next are upper bounds, from the switch to the cells
        series_mohm: int = 300,
        max_duty_pct: int = 95,  # a bootstrap gate driver needs some off time
        sense_mv_per_a: int = 750,
        sense_zero_mv: int = 100,
        divider_top_ohm: int = 220_000,
        divider_bottom_ohm: int = 20_000,
    ) -> None:
        self.gate_pin = gate_pin
        self.current_pin = current_pin
        self.adapter_pin = adapter_pin
        self.pwm_hz = pwm_hz
        self.inductance_uh = inductance_uh
        self.max_ma = max_ma
        self.diode_drop_mv = diode_drop_mv
        self.series_mohm = series_mohm
        self.max_duty_pct = max_duty_pct
        self.sense_mv_per_a = sense_mv_per_a
        self.sense_zero_mv = sense_zero_mv
        self.divider_top_ohm = divider_top_ohm
        self.divider_bottom_ohm = divider_bottom_ohm


class Flyback:
    """The active balancer: a synchronous flyback between the pack and one cell, chosen by a multiplexer."""

    def __init__(
        self,
        *,
        drive_pin: "PinId",  # this and the next are two outputs of one PWM unit
        window_pin: "PinId",
        direction_pin: "PinId",  # high: from the pack into the cell
        enable_pin: "PinId",  # of the multiplexer and the bridge
        address_pins: "tuple[PinId, ...]",  # the cell's number from 1, lowest bit first
        polarity_pin: "PinId",  # high crosses the bridge, for even cells
        current_pin: "PinId",
        turns_ratio: int = 2,  # secondary over primary
        primary_nh: int = 3460,
        primary_mohm: int = 62,
        secondary_mohm: int = 100,
        peak_ma: int = 6000,  # in the primary; well under saturation
        max_ma: int = 2700,  # its mean
        max_on_ns: int = 9000,
        dead_ns: int = 100,
        switch_ms: int = 50,  # the longest that a cell's switches take to open or close
        efficiency_pct: int = 89,
        sense_mv_per_a: int = 400,  # positive into the cell
        sense_zero_mv: int = 1650,
    ) -> None:
        self.drive_pin = drive_pin
        self.window_pin = window_pin
        self.direction_pin = direction_pin
        self.enable_pin = enable_pin
        self.address_pins = address_pins
        self.polarity_pin = polarity_pin
        self.current_pin = current_pin
        self.turns_ratio = turns_ratio
        self.primary_nh = primary_nh
        self.primary_mohm = primary_mohm
        self.secondary_mohm = secondary_mohm
        self.peak_ma = peak_ma
        self.max_ma = max_ma
        self.max_on_ns = max_on_ns
        self.dead_ns = dead_ns
        self.switch_ms = switch_ms
        self.efficiency_pct = efficiency_pct
        self.sense_mv_per_a = sense_mv_per_a
        self.sense_zero_mv = sense_zero_mv

    def gate_pins(self) -> "list[PinId]":
        """In the order in which they must fall."""
        return [self.window_pin, self.drive_pin, self.enable_pin]


class Board:
    """Pins and parts. A part that is `None` is not fitted."""

    def __init__(
        self,
        *,
        name: str,
        port: str,  # "rp2" or "stm32"
        afe: str,  # the front end has no ID register; its address and CRC are found at boot
        cells: int,  # the default for the `cells` setting
        shunt_uohm: int,  # the default for the `shunt_uohm` setting
        i2c_id: int,
        sda_pin: "PinId",
        scl_pin: "PinId",
        uart_id: int,
        tx_pin: "PinId",
        rx_pin: "PinId",
        eeprom: str | None = None,  # "24LC256" or "AT24C32"
        eeprom_optional: bool = False,  # if it does not answer at boot, use the MCU's flash
        bleed_ohm: int | None = None,  # the whole loop: both cell resistors and the switch
        afe_boot_pin: "PinId | None" = None,  # through a diode to TS1
        led_pin: "PinId | None" = None,
        button_pin: "PinId | None" = None,  # to ground
        heater_pin: "PinId | None" = None,
        cooler_pin: "PinId | None" = None,
        buck: Buck | None = None,
        flyback: Flyback | None = None,
    ) -> None:
        self.name = name
        self.port = port
        self.afe = afe
        self.cells = cells
        self.shunt_uohm = shunt_uohm
        self.i2c_id = i2c_id
        self.sda_pin = sda_pin
        self.scl_pin = scl_pin
        self.uart_id = uart_id
        self.tx_pin = tx_pin
        self.rx_pin = rx_pin
        self.eeprom = eeprom
        self.eeprom_optional = eeprom_optional
        self.bleed_ohm = bleed_ohm
        self.afe_boot_pin = afe_boot_pin
        self.led_pin = led_pin
        self.button_pin = button_pin
        self.heater_pin = heater_pin
        self.cooler_pin = cooler_pin
        self.buck = buck
        self.flyback = flyback

    def gate_pins(self) -> "list[PinId]":
        """The outputs that switch power. All are off when low."""
        pins = [self.buck.gate_pin if self.buck else None, self.heater_pin, self.cooler_pin]
        return [pin for pin in pins if pin is not None] + (self.flyback.gate_pins() if self.flyback else [])
