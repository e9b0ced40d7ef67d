"""The firmware on an emulated RP2040. `docs/emulator.md` says what it shows and how to run it."""

import sys

from ubms_host.paths import BOARDS_DIR

sys.path.append(str(BOARDS_DIR))  # the twin is the package `sim`
