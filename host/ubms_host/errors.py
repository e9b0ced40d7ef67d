"""The error that reaches users as a message instead of a traceback."""


class UbmsError(Exception):
    """Something failed or was refused. The text is one or two lines: the cause and the way out."""
