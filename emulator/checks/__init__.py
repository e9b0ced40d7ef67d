"""The checks. Each takes the UF2's path and yields figures, or raises EmulatorError."""
