"""The bridge to MQTT and Home Assistant. `bridge` and `broker` need the extra `mqtt`."""
