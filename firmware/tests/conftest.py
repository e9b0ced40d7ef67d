"""Fixtures for tests that run the firmware on the twin."""

from contextlib import ExitStack

import pytest

from firmware.tests.rig import Rig


@pytest.fixture
def start():
    """Makes a `Rig`, runs it until its FETs have had time to close, and closes it after the test."""
    with ExitStack() as stack:

        def make(*arguments, warm_up_s=5, **options):
            rig = stack.enter_context(Rig(*arguments, **options))
            rig.advance(warm_up_s)
            return rig

        yield make
