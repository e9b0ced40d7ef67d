"""Makes the twin importable as `sim`, as the simulator's process does."""

import sys

from ubms_host.paths import BOARDS_DIR

sys.path.append(str(BOARDS_DIR))
