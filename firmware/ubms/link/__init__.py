"""The UART protocol: frames, the message table and the request server."""
