"""The serial line to a board: ports, frames, retries, and the data of each message."""

from ubms_host.errors import UbmsError


class LinkError(UbmsError):
    """The board cannot be reached. Connecting again may help."""
