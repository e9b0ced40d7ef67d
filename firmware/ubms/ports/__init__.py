"""The few lines that differ between MicroPython ports. Each module offers the same functions."""
