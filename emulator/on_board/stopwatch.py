"""Runs on the board. Prints the microseconds that each pass takes, and its parts if asked."""

from time import ticks_diff, ticks_us  # type: ignore[attr-defined]

from ubms.pack import Pack

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_parts_us: dict[str, int] = {}


def time_passes(with_parts: bool) -> None:
    """Timing the parts slows the pass a little."""
    one_pass = Pack.one_pass

    def timed_pass(pack: Pack, elapsed_ms: int) -> None:
        if with_parts and pack.passes == 0:
            for owner in (pack, pack.hardware):
                for name, part in owner.__dict__.items():
                    _time_methods(name, part)
        _parts_us.clear()
        began = ticks_us()
        one_pass(pack, elapsed_ms)
        print("pass", ticks_diff(ticks_us(), began), _parts_us)

    Pack.one_pass = timed_pass  # type: ignore[assignment]


def _time_methods(part_name: str, part: object) -> None:
    if getattr(type(part), "__module__", "").startswith("ubms"):
        for name, method in type(part).__dict__.items():
            if not name.startswith("__") and type(method) is type(time_passes):
                setattr(part, name, _timed(part_name + "." + name, getattr(part, name)))


def _timed(label: str, method: "Any") -> "Any":
    def timed(*arguments: object, **named: object) -> object:
        began = ticks_us()
        result = method(*arguments, **named)
        _parts_us[label] = ticks_diff(ticks_us(), began) + _parts_us.get(label, 0)
        return result

    return timed
