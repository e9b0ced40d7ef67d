"""Installs the firmware: `build` compiles it, `console` reaches the board, `install` does the update."""
