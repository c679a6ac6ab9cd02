"""The strain spectrum that a population had in one mock, with its loud binaries."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ...errors import InputError
from ...protocols import PulsarLike
from ...pulsars.sources import populations
from .plot_style import COLOURS, pyplot


def plot_population(psrs: Iterable[PulsarLike], ax: Any = None) -> Any:
    """h_c against frequency in Hz, for the first `Population` in a mock. Returns the axes.

    It shows each bin's total, its unresolved part, and what each resolved binary alone would give.
    """
    if not (found := populations(psrs)):
        raise InputError("These pulsars hold no Population.")
    drawn, ax = found[0], ax or pyplot().figure(layout="constrained").add_subplot()
    f, edges, rest = 10.0 ** drawn.columns["log10_fgw"], drawn.edges, drawn.unresolved_hc
    single, total = drawn.strains()
    ax.set(xscale="log", yscale="log", xlabel="Frequency (Hz)", ylabel="Characteristic strain")
    for strain, label, style in (
        (total, "all binaries", {"color": "black", "linestyle": "-"}),
        (rest, "unresolved", {"color": COLOURS[0], "linestyle": "--"}),
    ):
        if strain.any():
            ax.stairs(
                np.where(strain > 0, strain, np.nan), edges, baseline=None, label=label, **style
            )
    dots = {"color": COLOURS[1], "marker": "o", "markersize": 3, "linestyle": "", "alpha": 0.7}
    ax.plot(f, single, label=f"{len(f):,} resolved", rasterized=len(f) > 2000, **dots)
    if total.any():
        ax.set_ylim(bottom=max(ax.get_ylim()[0], total[total > 0].min() / 30))
    ax.tick_params(axis="x", which="minor", labelbottom=bool(edges[-1] < 10 * edges[0]))
    ax.set_title(f"Realised spectrum of {drawn.name}", fontsize=10, parse_math=False)
    ax.legend(fontsize=8)
    return ax
