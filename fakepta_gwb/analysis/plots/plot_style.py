"""The colours and markers that all plots share. Series differ in marker as well as in colour."""

import importlib
from types import ModuleType

# Okabe and Ito's palette, which people with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
MARKERS = ("o", "s", "^", "D", "v", "P")
LINE_STYLES = ("-", "--", "-.", ":", "-", "--")


def use_style() -> None:
    """Give your own Matplotlib figures the look of this package's plots.

    Lines then cycle through colours that suit colour-blind readers, each with its own line style,
    and figures use the constrained layout. This changes Matplotlib's global `rcParams`.
    """
    import matplotlib.rcsetup

    colours = matplotlib.rcsetup.cycler(color=COLOURS)
    line_styles = matplotlib.rcsetup.cycler(linestyle=LINE_STYLES)
    matplotlib.rcParams["axes.prop_cycle"] = colours + line_styles
    matplotlib.rcParams["figure.constrained_layout.use"] = True


def pyplot() -> ModuleType:
    """`matplotlib.pyplot`, which is slow to import, and so is imported only when it is needed."""
    return importlib.import_module("matplotlib.pyplot")
