"""What all figures share."""

from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from ..support.errors import InputError
from ..support.writing import atomically

BLUE, ORANGE, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "0.6"  # safe for colour-blind readers
_SETTINGS: Any = {
    "font.size": 10,
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "axes.labelsize": 12,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.min_exponent": 4,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "savefig.dpi": 170,
    "figure.constrained_layout.use": True,
    **{f"{axis}tick.direction": "in" for axis in "xy"},
    "xtick.top": True,
    "ytick.right": True,
}


def styled() -> Any:
    return matplotlib.rc_context(_SETTINGS)


def save(figure: Figure, path: Path, overwrite: bool) -> None:
    formats = figure.canvas.get_supported_filetypes()
    if path.suffix[1:].lower() not in formats:
        raise InputError(
            f"cannot tell a figure's format from the name {path}; end it with .png, .pdf or .svg"
        )
    with atomically(path, overwrite=overwrite) as temporary:
        figure.savefig(temporary)
