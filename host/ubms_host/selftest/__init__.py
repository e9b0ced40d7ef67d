"""Checks a board's wiring step by step, over its UART: `run(battery)`."""

from ubms_host.selftest.bench import Options
from ubms_host.selftest.findings import Finding, Report, StepResult
from ubms_host.selftest.runner import STEPS, run

__all__ = ["STEPS", "Finding", "Options", "Report", "StepResult", "run"]
