"""The few lines that differ between MicroPython ports. Each module offers the same functions."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def load(name: str) -> "Any":
    """Imports only the port in use, which saves the others' memory."""
    return __import__("ubms.ports." + name, None, None, ("open_i2c",))
