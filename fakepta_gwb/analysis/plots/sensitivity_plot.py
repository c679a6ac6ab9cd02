"""The picture of an array's sensitivity curves."""

from typing import TYPE_CHECKING

import numpy as np

from ... import _checks
from ..sensitivity_curves import Sensitivity
from .plot_style import COLOURS, pyplot

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DECADES_SHOWN = 4  # above the lowest strain; the timing model's spikes go much higher
_BACKGROUND = "background"


def plot_sensitivity(
    curves: Sensitivity, ax: "Axes | None" = None, *, label: str | None = None, pulsars: bool = True
) -> "Axes":
    """Draw an array's sensitivity curves, and the spectrum that was injected.

    A background is within reach where its strain lies near or above the solid curve. The dashed
    curve is that for a single source.

    Args:
        curves: The result of `sensitivity`.
        ax: The Matplotlib axes to draw on. Give those that this function returned to compare a
            second array with the first. By default a new figure is made.
        label: The name of this array in the legend. By default it has none.
        pulsars: Whether to draw each pulsar's own curve too, in grey.

    Returns:
        The axes, with the frequency in Hz and the characteristic strain.
    """
    with_pulsars = _checks.switch("pulsars", pulsars)
    ax = ax or pyplot().figure(layout="constrained").add_subplot()
    ax.set(xscale="log", yscale="log", xlabel="Frequency (Hz)", ylabel="Characteristic strain")
    earlier_labels = [str(line.get_label()) for line in ax.lines]
    series = sum(text.endswith(f"for a {_BACKGROUND}") for text in earlier_labels)
    colour = COLOURS[series % len(COLOURS)]
    prefix = "" if label is None else f"{label}: "

    order = np.argsort(curves.f)
    f = curves.f[order]
    if with_pulsars:
        lines = ax.plot(f, curves.pulsars[:, order].T, "-", color="0.8", linewidth=0.6, zorder=1)
        if "each pulsar" not in earlier_labels:
            lines[0].set_label("each pulsar")
    ax.plot(f, curves.background[order], "-", color=colour, label=f"{prefix}for a {_BACKGROUND}")
    ax.plot(f, curves.single_source[order], "--", color=colour, label=f"{prefix}for one source")

    injected = np.where(curves.injected > 0, curves.injected, np.nan)[order]
    is_drawn = any(np.array_equal(line.get_ydata(), injected, equal_nan=True) for line in ax.lines)
    if curves.injected.any() and not is_drawn:
        name = "_again" if "injected" in earlier_labels else "injected"  # _ keeps it off the legend
        ax.plot(f, injected, ":", color="black", label=name)

    _limit_height(ax)
    ax.grid(True, alpha=0.3)
    for text in ax.legend(fontsize=8).get_texts():
        text.set_parse_math(False)
    return ax


def _limit_height(ax: "Axes") -> None:
    """Show the lowest decades of the arrays' curves, and the top of what was injected."""
    lowest = np.inf
    bottom = np.inf
    for line in ax.lines:
        strains = np.asarray(line.get_ydata(), float)
        strains = strains[np.isfinite(strains)]
        if line.get_linestyle() == ":":
            bottom = min(bottom, strains.max() / 3)
        elif strains.size:
            lowest = min(lowest, strains.min())
    if np.isfinite(lowest):
        ax.set_ylim(min(bottom, lowest / 10), lowest * 10**_DECADES_SHOWN)
