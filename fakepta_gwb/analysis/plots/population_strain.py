"""The strain spectrum that a population had in one mock, with its loud binaries."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from ..._checks import Floats
from ...errors import InputError
from ...protocols import PulsarLike
from ...pulsars.sources import populations
from .plot_style import COLOURS, pyplot

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_population(psrs: Iterable[PulsarLike], ax: "Axes | None" = None) -> "Axes":
    """Draw the characteristic strain of a mock's population against frequency in Hz.

    It shows the total in each frequency bin, the part from unresolved binaries, and the strain that
    each resolved binary would give by itself.

    Args:
        psrs: The pulsars of a mock. If it holds more than one `Population`, the first is drawn.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.
    """
    realisations = populations(psrs)
    if not realisations:
        raise InputError("These pulsars hold no Population.")
    population = realisations[0]
    ax = ax or pyplot().figure(layout="constrained").add_subplot()
    ax.set(xscale="log", yscale="log", xlabel="Frequency (Hz)", ylabel="Characteristic strain")

    edges = population.edges
    resolved_hc, total_hc = population.strains()
    _plot_steps(ax, edges, total_hc, "all binaries", "black", "-")
    _plot_steps(ax, edges, population.unresolved_hc, "unresolved", COLOURS[0], "--")

    resolved_f = 10.0 ** population.columns["log10_fgw"]
    ax.plot(
        resolved_f,
        resolved_hc,
        label=f"{len(resolved_f):,} resolved",
        color=COLOURS[1],
        marker="o",
        markersize=3,
        linestyle="",
        alpha=0.7,
        rasterized=len(resolved_f) > 2000,
    )

    if total_hc.any():
        # Very faint binaries would otherwise stretch the axis.
        lowest_shown = total_hc[total_hc > 0].min() / 30
        ax.set_ylim(bottom=max(ax.get_ylim()[0], lowest_shown))
    is_under_a_decade = bool(edges[-1] < 10 * edges[0])
    ax.tick_params(axis="x", which="minor", labelbottom=is_under_a_decade)
    ax.set_title(f"Realised spectrum of {population.name}", fontsize=10, parse_math=False)
    ax.legend(fontsize=8)
    return ax


def _plot_steps(
    ax: "Axes", edges: Floats, strain: Floats, label: str, colour: str, line_style: str
) -> None:
    """Draw a strain in each bin as steps, with a gap wherever it is zero."""
    if strain.any():
        heights = np.where(strain > 0, strain, np.nan)
        ax.stairs(heights, edges, baseline=None, label=label, color=colour, linestyle=line_style)
