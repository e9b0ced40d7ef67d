"""Fixtures for every test suite."""

import os
import random
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _same_sequence_numbers():
    """The host's first one is random. It decides which frames need escapes, and so shifts the twin's time."""
    random.seed(1)


@pytest.fixture(scope="session")
def cell_data():
    """The folder of public laboratory data, which is not part of the project."""
    folder = Path(os.environ.get("UBMS_CELL_DATA", Path(__file__).parent / "../shared/cells")).resolve()
    if not folder.is_dir():
        problem = f"no cell data in {folder}; set UBMS_CELL_DATA"
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(problem)
    return folder
