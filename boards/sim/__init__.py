"""The twin of the board, in plain Python for both MicroPython and CPython.

It is written from the datasheets and from physics, and shares no constant, table or conversion with the
firmware. `twin.Twin` is everything around the MCU, `mcu.Mcu` is the RP2040, `api` holds the modules that
the firmware imports, and `runner` boots the firmware on them.
"""
