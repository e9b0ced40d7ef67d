"""The desktop application. Its modules need the extra `gui`; `app.run` starts it."""
