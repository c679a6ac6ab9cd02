"""Which of a population's binaries are resolved, and the variance that the others leave."""

import math

import numpy as np

from .. import limits
from .._checks import Floats, Indices
from ..errors import InputError
from .binaries import mean_square
from .binned import bin_numbers, default_edges

_EDGE_SLACK = 1e-9  # a frequency that has been through a logarithm may miss its edge by rounding
_FEWEST_CENTRES = 3
_ROUNDING = 0.05  # of a bin
_BINARIES_A_CENTRE = 3


class BinnedRows:
    """Rows in the order of their bins, and within a bin from the loudest down."""

    def __init__(self, log10_fgw: Floats, log10_h: Floats, weights: Floats, edges: Floats) -> None:
        bins = bin_numbers(edges, 10.0**log10_fgw)
        self._order = np.lexsort((-log10_h, bins))
        self._bins, self._size = bins[self._order], len(edges) - 1
        self._weights = weights[self._order]
        self._squares = mean_square(log10_fgw, log10_h)[self._order]
        self._first_of_bin = np.searchsorted(self._bins, self._bins)

    def split(
        self, loudest: int | None, poisson: np.random.Generator | None
    ) -> tuple[Indices, Floats]:
        """The row of each resolved binary, and each bin's remaining variance in s^2."""
        counts = self._weights if poisson is None else poisson.poisson(self._weights)
        taken = np.floor(counts)
        if loudest is not None:
            taken = np.minimum(taken, min(loudest, limits.MAX_SOURCES + 1))
            before = np.cumsum(taken) - taken
            taken = np.clip(loudest - (before - before[self._first_of_bin]), 0, taken)
        what = "Choose a smaller loudest. The number of binaries to resolve"
        limits.check(what, taken.sum(), limits.MAX_SOURCES)
        remaining = np.bincount(self._bins, (counts - taken) * self._squares, self._size)
        return np.repeat(self._order, taken.astype(np.intp)), remaining.astype(float)


def covering_edges(f: Floats, T: float, least_bins: int) -> tuple[Floats, int]:
    """(k + 1/2)/T, and halves of the first, as far as `f` reaches. With them, where bin 1 is."""
    low, high = (f.min() * T, f.max() * T) if f.size else (1.0, 1.0)
    limits.check("The highest frequency of the population times T", high, limits.MAX_CYCLES)
    halvings = max(0, math.ceil(math.log2(0.5 / low)))
    upper = default_edges(max(1, least_bins, math.floor(high + 0.5)), T)
    return np.append(upper[0] / 2.0 ** np.arange(halvings, 0, -1), upper), halvings


def own_edges(f: Floats, weights: Floats | None, edges: Floats) -> Floats | None:
    """The bins at whose centres the rows lie, if they would leave some of `edges`' bins empty.

    A model's rows each stand for many binaries in a bin of its own. Binaries that are listed one by
    one are no such grid, and may well leave a bin empty.
    """
    centres = np.unique(f)
    binaries = len(f) if weights is None else weights.sum()
    if len(centres) < _FEWEST_CENTRES or binaries < _BINARIES_A_CENTRE * len(centres):
        return None
    filled = np.unique(bin_numbers(edges, centres))
    if np.ptp(filled) + 1 == len(filled):
        return None
    even = _even_edges(centres)
    if even is not None and even[0] > 0:
        return even
    logarithmic = _even_edges(np.log(centres))
    return None if logarithmic is None else np.exp(logarithmic)


def _even_edges(centres: Floats) -> Floats | None:
    """Those of bins of one width, if these are the centres of most of them."""
    steps = np.diff(centres)
    numbers = np.append(0, np.cumsum(np.rint(steps / np.median(steps))))
    width, first = np.polyfit(numbers, centres, 1)  # files round their frequencies
    is_even = np.abs(first + width * numbers - centres).max() < _ROUNDING * width
    if not is_even or numbers[-1] > 2 * len(centres):
        return None
    return first + width * (np.arange(numbers[-1] + 2) - 0.5)


def are_within(edges: Floats, f: Floats) -> Floats:
    return (f >= edges[0] * (1 - _EDGE_SLACK)) & (f <= edges[-1] * (1 + _EDGE_SLACK))


def check_within(edges: Floats, f: Floats) -> None:
    if (outside := np.flatnonzero(~are_within(edges, f))).size:
        orbital = are_within(edges, 2 * f).all()
        raise InputError(
            f"{outside.size:,} of the rows lie outside the edges, {edges[0]:.4g} to "
            f"{edges[-1]:.4g} Hz; row {outside[0]} is at {f[outside[0]]:.4g} Hz."
            + " These look like orbital frequencies: the GW frequency is twice that."
            * int(orbital)
        )
