"""Where the firmware and the boards are: inside an installed wheel, or in the checkout."""

from pathlib import Path

_PACKAGE_DIR = Path(__file__).resolve().parent
_BUNDLED_DIR = _PACKAGE_DIR / "bundled"
_ROOT_DIR = _BUNDLED_DIR if _BUNDLED_DIR.is_dir() else _PACKAGE_DIR.parents[1]

FIRMWARE_DIR = _ROOT_DIR / "firmware"
BOARDS_DIR = _ROOT_DIR / "boards"
