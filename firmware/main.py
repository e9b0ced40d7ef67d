"""Builds the application for this board and runs it."""

from board import BOARD

from ubms import app

app.main(BOARD)
