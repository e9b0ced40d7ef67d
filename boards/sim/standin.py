"""A stand-in for the `micropython` module and viper's casts, so that the firmware runs on CPython."""

import builtins
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

ON_MICROPYTHON = sys.implementation.name == "micropython"


def _nothing(*_arguments: object) -> None:
    return None


def _unchanged(value: "Any") -> "Any":
    return value


heap_lock: "Any" = __import__("micropython").heap_lock if ON_MICROPYTHON else _nothing
heap_unlock: "Any" = __import__("micropython").heap_unlock if ON_MICROPYTHON else _nothing


def _pointer(typecode: "Any") -> "Any":
    """Unlike viper's, it checks its bounds and refuses a value that would not fit the word."""

    def cast(buffer: "Any") -> "Any":
        if getattr(buffer, "typecode", None) == typecode:
            return buffer
        return memoryview(buffer).cast("B").cast(typecode)

    return cast


def install() -> None:
    """On MicroPython it adds only what the unix port lacks, and the compiler still sees to viper."""
    functions = {"const": _unchanged, "heap_lock": heap_lock, "heap_unlock": heap_unlock}
    functions["alloc_emergency_exception_buf"] = functions["kbd_intr"] = _nothing
    if not ON_MICROPYTHON:
        functions["native"] = functions["viper"] = _unchanged
        casts = {"ptr8": _pointer("B"), "ptr16": _pointer("H"), "ptr32": _pointer("i")}
        casts["uint"] = lambda value: int(value) & 0xFFFFFFFF
        for name, cast in casts.items():
            setattr(builtins, name, cast)
    module: Any = type("micropython", (), {})() if ON_MICROPYTHON else type(sys)("micropython")
    for name, function in functions.items():
        setattr(module, name, function)
    sys.modules["micropython"] = module
