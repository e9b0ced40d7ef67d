"""The bytes of each history record. The host reads them with these same functions."""

import struct

RECORD_BYTES = 14
TIMELINE_BYTES = 8

SHORT_TIME_WRAP_S = 1 << 24  # 194 days; the short history spans 43 at the most
_AFTER_GAP = 1 << 23  # above the fault bits: the power was off before or during this record
_UNKNOWN_WORD = 0x8000
_UNKNOWN_SOC = 250
_UNKNOWN_C = 0  # temperatures are stored plus _ZERO_C, which keeps frost clear of the escaped bytes
_ZERO_C = 100
_UNKNOWN_24 = -0x800000

# `code` is a fault's position, a reset cause, a setting's key, or 0.
EVENT_KINDS = (
    "trip",
    "release",
    "reset",
    "stop",
    "setting",
    "configured",
    "switch",
    "ship",
    "model",
    "cleared",
)


def pack_short(
    time_s: int,
    pack_mv: int | None,
    mean_ma: int | None,
    peak_ma: int | None,
    soc_permille: int | None,
    temperature_dc: int | None,
    faults: int,
    after_gap: bool,
) -> bytes:
    fields = struct.pack(
        "<HHHBB",
        0 if pack_mv is None else (pack_mv + 1) // 2,
        _pack_current(mean_ma),
        _pack_current(peak_ma),
        _UNKNOWN_SOC if soc_permille is None else (soc_permille + 2) // 5,
        _pack_temperature(temperature_dc),
    )
    return _pack_24(time_s) + fields + _pack_24(faults | _AFTER_GAP * after_gap)


def unpack_short(record: bytes) -> "dict[str, int | None]":
    pack_2mv, mean, peak, soc, temperature = struct.unpack_from("<HHHBB", record, 3)
    fields = _unpack_ends(record, 1)
    fields["pack_mv"] = 2 * pack_2mv or None
    fields["mean_ma"] = _unpack_current(mean)
    fields["peak_ma"] = _unpack_current(peak)
    fields["soc_permille"] = None if soc == _UNKNOWN_SOC else 5 * soc
    fields["temperature_c"] = _unpack_temperature(temperature)
    return fields


def pack_daily(
    start_s: int,
    peak_discharge_ma: int,
    min_dc: int | None,
    max_dc: int | None,
    charged_mah: int,
    discharged_mah: int,
    faults: int,
    after_gap: bool,
) -> bytes:
    fields = struct.pack(
        "<HBBHH",
        _pack_current(peak_discharge_ma),
        _pack_temperature(min_dc),
        _pack_temperature(max_dc),
        _shrink(charged_mah, 15),
        _shrink(discharged_mah, 15),
    )
    # Rounded up, so that a day which starts at a boot is not dated before that boot.
    return _pack_24((start_s + 59) // 60) + fields + _pack_24(faults | _AFTER_GAP * after_gap)


def unpack_daily(record: bytes) -> "dict[str, int | None]":
    peak, low, high, charged, discharged = struct.unpack_from("<HBBHH", record, 3)
    fields = _unpack_ends(record, 60)
    fields["peak_discharge_ma"] = _unpack_current(peak)
    fields["min_c"] = _unpack_temperature(low)
    fields["max_c"] = _unpack_temperature(high)
    fields["charged_mah"] = _grow(charged)
    fields["discharged_mah"] = _grow(discharged)
    return fields


def pack_event(
    time_s: int, kind: int, code: int, cell: int, value: int | None, limit: int | None, skipped: int
) -> bytes:
    numbers = b"".join(_pack_24(_UNKNOWN_24 if number is None else number) for number in (value, limit))
    return struct.pack("<IBBBB", time_s, kind, code, cell, min(skipped, 250)) + numbers


def unpack_event(record: bytes) -> "dict[str, int | None]":
    time_s, kind, code, cell, skipped = struct.unpack_from("<IBBBB", record)
    fields = {"time_s": time_s, "kind": kind, "code": code, "cell": cell or None, "skipped": skipped}
    for name, offset in (("value", 8), ("limit", 11)):
        number = (unpack_24(record, offset) ^ 0x800000) - 0x800000
        fields[name] = None if number == _UNKNOWN_24 else number
    return fields


def pack_timeline(time_s: int, unix_s: int | None) -> bytes:
    """From this pack time on the date is known, and was `unix_s` then; or it is unknown."""
    return struct.pack("<II", time_s, unix_s or 0)


def unpack_timeline(record: bytes) -> "tuple[int, int | None]":
    time_s, unix_s = struct.unpack("<II", record)
    return time_s, unix_s or None


def unpack_24(record: bytes, offset: int = 0) -> int:
    return int.from_bytes(record[offset : offset + 3], "little")


def _pack_24(number: int) -> bytes:
    return (number & 0xFFFFFF).to_bytes(3, "little")


def _unpack_ends(record: bytes, time_step_s: int) -> "dict[str, int | None]":
    bits = unpack_24(record, 11)
    time_s = unpack_24(record) * time_step_s
    return {"time_s": time_s, "faults": bits & ~_AFTER_GAP, "after_gap": bits // _AFTER_GAP}


def _shrink(size: int, max_shift: int) -> int:
    """Twelve bits and a shift above them: exact up to 4095, within 0.025 % beyond."""
    for shift in range(max_shift + 1):
        rounded = (size + (1 << shift >> 1)) >> shift
        if rounded <= 0xFFF:
            return shift << 12 | rounded
    return max_shift << 12 | 0xFFF


def _grow(word: int) -> int:
    return (word & 0xFFF) << (word >> 12)


def _pack_current(current_ma: int | None) -> int:
    if current_ma is None:
        return _UNKNOWN_WORD  # "minus zero"
    return _shrink(abs(current_ma), 7) | (0x8000 if current_ma < 0 else 0)


def _unpack_current(word: int) -> int | None:
    if word == _UNKNOWN_WORD:
        return None
    return -_grow(word & 0x7FFF) if word & 0x8000 else _grow(word)


def _pack_temperature(temperature_dc: int | None) -> int:
    return _UNKNOWN_C if temperature_dc is None else max(1, min(250, (temperature_dc + 5) // 10 + _ZERO_C))


def _unpack_temperature(stored: int) -> int | None:
    return None if stored == _UNKNOWN_C else stored - _ZERO_C
