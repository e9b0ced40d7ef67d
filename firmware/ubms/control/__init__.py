"""Decisions: readings in, wishes out, no I/O."""
