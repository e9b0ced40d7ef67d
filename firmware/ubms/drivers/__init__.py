"""The only code that knows registers and pins."""
