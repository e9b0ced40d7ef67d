"""MicroPython that is sent to the board for the length of an update. It needs none of the firmware."""

import os
from binascii import a2b_base64, hexlify
from hashlib import sha256

import machine  # type: ignore[import-not-found, unused-ignore]

_FOLDER = 0x4000

# A watchdog outlives a soft reset, and an update that was cut short leaves no boot.py to feed it.
_watchdog = machine.WDT(timeout=8000)
_feeder = machine.Timer(-1, period=500, callback=lambda _: _watchdog.feed())


def digest(path: str) -> str:
    hasher = sha256()
    with open(path, "rb") as file:
        while data := file.read(512):
            hasher.update(data)
    return hexlify(hasher.digest()).decode()


def describe(path: str) -> None:
    """Prints a line for a file, or for a folder and then all that it holds."""
    status = os.stat(path)
    if status[0] & _FOLDER:
        print(repr((path, 0, None)))
        for name in os.listdir(path):
            describe(path + "/" + name)
    else:
        print(repr((path, status[6], digest(path))))


def mentions(path: str, word: bytes) -> bool:
    with open(path, "rb") as file:
        return word in file.read(2000)


def store(path: str, mode: str, encoded: bytes) -> None:
    with open(path, mode) as file:
        file.write(a2b_base64(encoded))
