"""The colours and markers that all plots share. Series differ in marker as well as in colour."""

import importlib
from typing import Any

# Okabe and Ito's palette, which people with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
MARKERS = ("o", "s", "^", "D", "v", "P")
LINE_STYLES = ("-", "--", "-.", ":", "-", "--")


def use_style() -> None:
    """Make Matplotlib cycle through the colours of these plots, each with its own line style."""
    import matplotlib.rcsetup

    cycle = matplotlib.rcsetup.cycler(color=COLOURS) + matplotlib.rcsetup.cycler(
        linestyle=LINE_STYLES
    )
    matplotlib.rcParams.update({"axes.prop_cycle": cycle, "figure.constrained_layout.use": True})


def pyplot() -> Any:
    return importlib.import_module("matplotlib.pyplot")
