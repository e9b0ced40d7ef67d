"""The heater and the cooler."""

from ubms.control.readings import Readings

_PAST_RELEASE_C = 5  # once started, the heater goes on until the pack may charge


class Climate:
    def __init__(self, settings: dict[str, int], has_heater: bool, has_cooler: bool) -> None:
        self._settings = settings
        self._has_heater = has_heater
        self._has_cooler = has_cooler
        self.heater = False
        self.cooler = False

    def step(self, readings: Readings, allowed: bool, adapter_present: bool) -> None:
        """The heater runs from the adapter only, so it can never flatten the pack."""
        settings, low_dc, high_dc = self._settings, readings.min_dc, readings.max_dc
        if not allowed or low_dc is None or high_dc is None:
            self.heater = self.cooler = False
            return
        off_c = max(settings["heater_off_c"], settings["charge_min_c"] + _PAST_RELEASE_C)
        cold = low_dc < 10 * (off_c if self.heater else settings["heater_on_c"])
        hot = high_dc > 10 * settings["cooler_off_c" if self.cooler else "cooler_on_c"]
        self.heater = self._has_heater and adapter_present and cold and not hot
        self.cooler = self._has_cooler and hot
