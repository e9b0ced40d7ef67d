"""The library's words and numbers, as the window gives them."""

from ubms_host.wording import UNKNOWN

# The library's messages point to commands; here they point to what stands for those.
_FOR_COMMANDS = {
    "`ubms reset-faults`": "“Reset faults”",
    "`ubms config preset`": "a preset under Settings",
    "`ubms config export`": "“Back up”",
    "`ubms config get`": "The Settings page",
    "`ubms ports`": "the port chooser",
    "`ubms status`": "the overview",
    " (--overwrite)": "",
}
_SHORT_WORDS = {"ov": "overvoltage", "uv": "undervoltage", "cv": "constant-voltage", "fet": "FET"}
_SHORT_WORDS |= {"min": "minimum", "max": "maximum", "topup": "top-up"}


def plain(message: object) -> str:
    text = str(message)
    for command, words in _FOR_COMMANDS.items():
        text = text.replace(f". {command}", f". {capital(words)}").replace(command, words)
    return text


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def title_of(name: str) -> str:
    """A name from one of the firmware's tables: "ov_trip" is "Overvoltage trip"."""
    return capital(" ".join(_SHORT_WORDS.get(word, word) for word in name.split("_")))


def amps(current_ma: float | None, style: str = ".2f") -> str:
    return UNKNOWN if current_ma is None else f"{current_ma / 1000:{style}} A".replace("-", "−")
