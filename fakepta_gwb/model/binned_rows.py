"""Which of a population's binaries are resolved, and the variance that the others leave.

A population is a table. Each row has a frequency, a strain, and a weight, which is the number of
binaries that the row stands for.
"""

import math

import numpy as np

from .. import limits
from .._checks import Floats, Indices
from ..errors import InputError
from .binaries import mean_square
from .binned import bin_numbers, default_edges

_EDGE_SLACK = 1e-9  # a frequency that has been through a logarithm may miss its edge by rounding
_FEWEST_CENTRES = 3
_CENTRE_SLACK = 0.05  # how far a rounded frequency may lie from its bin's centre, in bin widths
_FEWEST_BINARIES_PER_CENTRE = 3


class BinnedRows:
    """A population's rows, sorted by frequency bin, and within a bin from the loudest down."""

    def __init__(self, log10_fgw: Floats, log10_h: Floats, weights: Floats, edges: Floats) -> None:
        bins = bin_numbers(edges, 10.0**log10_fgw)
        self._order = np.lexsort((-log10_h, bins))
        self._bins = bins[self._order]
        self._size = len(edges) - 1
        self._weights = weights[self._order]
        self._squares = mean_square(log10_fgw, log10_h)[self._order]
        self._first_of_bin = np.searchsorted(self._bins, self._bins)

    def split(
        self, loudest: int | None, poisson: np.random.Generator | None
    ) -> tuple[Indices, Floats]:
        """Split the population into resolved binaries and an unresolved background.

        Args:
            loudest: How many binaries to resolve in each bin. None resolves every whole binary.
            poisson: The generator that draws each row's number of binaries, with the row's weight
                as the mean. None takes the weights as they are.

        Returns:
            The row of each resolved binary, and the variance that remains in each bin, in s^2.
        """
        counts = self._weights if poisson is None else poisson.poisson(self._weights)
        resolved = np.floor(counts)
        if loudest is not None:
            resolved = np.minimum(resolved, min(loudest, limits.MAX_SOURCES + 1))
            louder = np.cumsum(resolved) - resolved
            louder -= louder[self._first_of_bin]  # count only those in the row's bin
            resolved = np.clip(loudest - louder, 0, resolved)
        what = "Choose a smaller loudest. The number of binaries to resolve"
        limits.check(what, resolved.sum(), limits.MAX_SOURCES)

        variances = np.bincount(self._bins, (counts - resolved) * self._squares, self._size)
        rows = np.repeat(self._order, resolved.astype(np.intp))
        return rows, variances.astype(float)


def covering_edges(f: Floats, T: float, least_bins: int) -> tuple[Floats, int]:
    """Bins that cover the frequencies `f`, for a window of `T` seconds.

    At least `least_bins` bins have the edges (k + 1/2)/T. Below them, the lowest edge is halved as
    often as is needed.

    Returns:
        The edges in Hz, and the index of the bin that is centred on 1/T.
    """
    fewest_cycles = f.min() * T if f.size else 1.0
    most_cycles = f.max() * T if f.size else 1.0
    limits.check("The highest frequency of the population times T", most_cycles, limits.MAX_CYCLES)

    halvings = max(0, math.ceil(math.log2(0.5 / fewest_cycles)))
    bins = max(1, least_bins, math.floor(most_cycles + 0.5))
    upper_edges = default_edges(bins, T)
    lower_edges = upper_edges[0] / 2.0 ** np.arange(halvings, 0, -1)
    return np.append(lower_edges, upper_edges), halvings


def own_edges(f: Floats, weights: Floats | None, edges: Floats) -> Floats | None:
    """The edges of the grid that the rows lie on, if they would leave some bins of `edges` empty.

    A population model has bins of its own, and each row stands for many binaries at the centre of
    one. Binaries that are listed one by one lie on no such grid, and may well leave a bin empty.
    The result is None for those, and also if no bin is left empty.
    """
    centres = np.unique(f)
    binaries = len(f) if weights is None else weights.sum()
    if len(centres) < _FEWEST_CENTRES or binaries < _FEWEST_BINARIES_PER_CENTRE * len(centres):
        return None

    filled_bins = np.unique(bin_numbers(edges, centres))
    has_no_gap = np.ptp(filled_bins) + 1 == len(filled_bins)
    if has_no_gap:
        return None

    linear_edges = _even_edges(centres)
    if linear_edges is not None and linear_edges[0] > 0:
        return linear_edges
    log_edges = _even_edges(np.log(centres))
    return None if log_edges is None else np.exp(log_edges)


def _even_edges(centres: Floats) -> Floats | None:
    """The edges of bins of equal width, if `centres` are the centres of most of them."""
    steps = np.diff(centres)
    steps_in_bins = np.rint(steps / np.median(steps))
    bins = np.append(0, np.cumsum(steps_in_bins))

    width, first_centre = np.polyfit(bins, centres, 1)  # a fit, as files round their frequencies
    misfit = np.abs(first_centre + width * bins - centres).max()
    is_even = misfit < _CENTRE_SLACK * width
    if not is_even or bins[-1] > 2 * len(centres):
        return None
    return first_centre + width * (np.arange(bins[-1] + 2) - 0.5)


def are_within(edges: Floats, f: Floats) -> Floats:
    """Whether each frequency lies between the first and the last edge, allowing for rounding."""
    return (f >= edges[0] * (1 - _EDGE_SLACK)) & (f <= edges[-1] * (1 + _EDGE_SLACK))


def check_within(edges: Floats, f: Floats) -> None:
    """Refuse rows whose frequencies `f` lie outside the bins."""
    outside = np.flatnonzero(~are_within(edges, f))
    if not outside.size:
        return
    message = (
        f"{outside.size:,} of the rows lie outside the edges, {edges[0]:.4g} to "
        f"{edges[-1]:.4g} Hz; row {outside[0]} is at {f[outside[0]]:.4g} Hz."
    )
    if are_within(edges, 2 * f).all():
        message += " These look like orbital frequencies: the GW frequency is twice that."
    raise InputError(message)
