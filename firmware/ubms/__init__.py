"""Battery management firmware for MicroPython. `app.py` is the place to start reading."""

VERSION = "0.1.0"
