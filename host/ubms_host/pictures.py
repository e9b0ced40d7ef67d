"""What the commands that draw share."""

from pathlib import Path

from ubms_host.errors import UbmsError


def picture_format(path: Path) -> str:
    """By the name's ending. A name without one, such as /dev/stdout, gets a PNG."""
    from matplotlib.backend_bases import FigureCanvasBase

    ending = path.suffix[1:].lower() or "png"
    if ending not in FigureCanvasBase.get_supported_filetypes() or ending == "pgf":  # which needs LaTeX
        raise UbmsError(f"Cannot draw {path}. End its name in .png, .svg or .pdf.")
    return ending
