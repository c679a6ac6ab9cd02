"""A picture of one pulsar's residuals, and of each signal in them."""

from typing import Any

import numpy as np

from ...constants import day
from ...protocols import PulsarLike
from ...pulsars import state
from .plot_style import pyplot


def plot_terms(psr: PulsarLike, figure: Any = None) -> Any:
    """One pulsar's residuals, then each signal in them, in microseconds. Returns the figure.

    The colour is the radio frequency, and a signal is drawn only at the TOAs that it reaches.
    """
    series = {"residuals": np.asarray(psr.residuals)}
    series |= {k: state.delay(psr, k) for k in state.names(psr) if state.can_rebuild(psr, k)}
    columns = 1 + (len(series) > 5) + (len(series) > 14)
    rows, figure = -(-len(series) // columns), figure or pyplot().figure()
    figure.set(size_inches=(3 + 4.5 * columns, 1 + 1.4 * rows), layout_engine="constrained")
    axes = figure.subplots(rows, columns, sharex=True, squeeze=False).ravel()
    days, freqs = np.asarray(psr.toas) / day, np.asarray(psr.freqs)
    colours = {"vmin": freqs.min(), "vmax": freqs.max(), "cmap": "viridis", "rasterized": True}
    for ax, (name, delay) in zip(axes, series.items(), strict=False):
        shown = delay != 0
        dots = ax.scatter(days[shown], 1e6 * delay[shown], 3, freqs[shown], linewidths=0, **colours)
        ax.set_title(name, loc="left", fontsize=9, parse_math=False)
        ax.tick_params(labelsize=8)
    for ax in axes[len(series) :]:
        ax.remove()
    for ax in axes[max(0, len(series) - columns) : len(series)]:
        ax.tick_params(labelbottom=True)
    figure.colorbar(dots, ax=axes[: len(series)], label="Radio frequency (MHz)", aspect=40)
    figure.suptitle(psr.name, parse_math=False)
    figure.supxlabel("MJD")
    figure.supylabel("Delay (µs)")
    return figure
