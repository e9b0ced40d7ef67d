"""The host side of ubms: client library, command line, simulator launcher and tools."""
