"""Tests that know a board only by its serial port. See docs/hil.md."""
