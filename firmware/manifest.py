"""For building a MicroPython with ubms frozen in, which then runs from flash: see docs/flashing.md."""

include("$(PORT_DIR)/boards/manifest.py")  # type: ignore[name-defined]  # noqa: F821
package("ubms", opt=3)  # type: ignore[name-defined]  # noqa: F821
