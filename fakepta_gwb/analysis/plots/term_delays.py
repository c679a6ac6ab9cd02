"""A picture of one pulsar's residuals, and of each signal in them."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ...constants import day
from ...protocols import PulsarLike
from ...pulsars import state
from .plot_style import pyplot

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_terms(psr: PulsarLike, figure: "Figure | None" = None) -> "Figure":
    """Draw one pulsar's residuals, and then each signal in them, in microseconds against MJD.

    Each signal has a panel of its own, and is drawn only at the TOAs that it affects. The colour
    of a point is its radio frequency.

    Args:
        psr: The pulsar, usually one of a mock.
        figure: An empty Matplotlib figure to draw on, which is resized. By default a new one is
            made.

    Returns:
        The figure.
    """
    delays = {"residuals": np.asarray(psr.residuals)}
    for name in state.names(psr):
        if state.can_rebuild(psr, name):
            delays[name] = state.delay(psr, name)

    panels = len(delays)
    columns = _column_count(panels)
    rows = math.ceil(panels / columns)
    figure = figure or pyplot().figure()
    figure.set(size_inches=(3 + 4.5 * columns, 1 + 1.4 * rows), layout_engine="constrained")
    axes = figure.subplots(rows, columns, sharex=True, squeeze=False).ravel()

    mjd = np.asarray(psr.toas) / day
    freqs = np.asarray(psr.freqs)
    for ax, (name, delay) in zip(axes, delays.items(), strict=False):
        affected = delay != 0
        dots = ax.scatter(
            mjd[affected],
            1e6 * delay[affected],
            s=3,
            c=freqs[affected],
            vmin=freqs.min(),
            vmax=freqs.max(),
            cmap="viridis",
            linewidths=0,
            rasterized=True,
        )
        ax.set_title(name, loc="left", fontsize=9, parse_math=False)
        ax.tick_params(labelsize=8)

    for ax in axes[panels:]:
        ax.remove()
    # The lowest panel of each column shows the dates, even if it is not in the last row.
    for ax in axes[max(0, panels - columns) : panels]:
        ax.tick_params(labelbottom=True)

    figure.colorbar(dots, ax=axes[:panels], label="Radio frequency (MHz)", aspect=40)
    figure.suptitle(psr.name, parse_math=False)
    figure.supxlabel("MJD")
    figure.supylabel("Delay (µs)")
    return figure


def _column_count(panels: int) -> int:
    if panels <= 5:
        return 1
    if panels <= 14:
        return 2
    return 3
