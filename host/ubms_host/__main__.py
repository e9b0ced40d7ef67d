"""Lets `python -m ubms_host` stand in for `ubms`."""

from ubms_host.cli import main

main()
