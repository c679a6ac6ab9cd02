"""The colours and markers that all plots share. Series differ in marker as well as in colour."""

import importlib
from types import ModuleType

# Okabe and Ito's palette, which people with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
MARKERS = ("o", "s", "^", "D", "v", "P")
LINE_STYLES = ("-", "--", "-.", ":", "-", "--")


def use_style() -> None:
    """Make Matplotlib cycle through the colours of these plots, each with its own line style."""
    import matplotlib.rcsetup

    colours = matplotlib.rcsetup.cycler(color=COLOURS)
    line_styles = matplotlib.rcsetup.cycler(linestyle=LINE_STYLES)
    matplotlib.rcParams["axes.prop_cycle"] = colours + line_styles
    matplotlib.rcParams["figure.constrained_layout.use"] = True


def pyplot() -> ModuleType:
    """`matplotlib.pyplot`, which is slow to import, and so is imported only when it is needed."""
    return importlib.import_module("matplotlib.pyplot")
