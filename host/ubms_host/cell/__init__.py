"""Cell identification: from test logs to a model, and checks of that model. Needs the extra `cell`."""
