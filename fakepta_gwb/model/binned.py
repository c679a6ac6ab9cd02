"""A spectrum that is constant within each bin, so that every bin keeps its own variance."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, limits
from .._checks import Floats, Indices
from ..errors import InputError
from .psd import BINNED, HIGHEST_HZ, PSD
from .strain import psd_from_h2omega, psd_from_strain

QUANTITIES = ("psd", "hc", "log10_rho", "omega")


class BinnedPSD(PSD):
    """A spectrum with one value for each bin.

    Its `params` hold one of the `QUANTITIES`, and `edges`. If `edges` is None, the bins are centred
    on the frequencies k/T.
    """

    def edges(self, T: float) -> Floats:
        """The edges of the bins in Hz, for a window of `T` seconds."""
        edges = self.params["edges"]
        if edges is None:
            return default_edges(len(self._values), self.window or T)
        return edges

    def levels(self, T: float) -> Floats:
        """The PSD in each bin, in s^2/Hz."""
        edges = self.edges(T)
        if "log10_rho" in self.params:
            return 100.0**self._values / np.diff(edges)
        if "psd" in self.params:
            return self._values
        convert = psd_from_strain if "hc" in self.params else psd_from_h2omega
        return convert(midpoints(edges), self._values)

    @property
    def numbers(self) -> Mapping[str, Any]:
        return {key: value for key, value in self.params.items() if key != "edges"}

    def extent(self, T: float) -> Floats:
        return self.edges(T)

    def periodic_bins(self, T: float) -> tuple[Floats, Floats]:
        edges = self.edges(T)
        return midpoints(edges), np.diff(edges)

    def density(self, f: Floats, T: float) -> Floats:
        return self._look_up(self.levels(T), f, T, outside=0.0)

    def breaks(self, T: float) -> Floats:
        return self.edges(T)

    def slope(self, f: Floats, T: float) -> Floats:
        """d ln S / d ln f of the line through the neighbouring bins that hold power."""
        levels = self.levels(T)
        has_power = levels > 0
        slopes = np.where(has_power, 0.0, np.nan)
        if has_power.sum() > 1:
            centres = midpoints(self.edges(T))
            log_levels, log_centres = np.log([levels[has_power], centres[has_power]])
            slopes[has_power] = np.gradient(log_levels, log_centres)
        return self._look_up(slopes, f, T, outside=np.nan)

    @property
    def _values(self) -> Floats:
        (values,) = self.numbers.values()
        return values

    def _look_up(self, values: Floats, f: Floats, T: float, outside: float) -> Floats:
        """The value of the bin in which each frequency lies, or `outside` if it lies in none."""
        edges = self.edges(T)
        inside = (f >= edges[0]) & (f <= edges[-1])
        return np.where(inside, values[bin_numbers(edges, f)], outside)


def binned_psd(params: Mapping[str, Any]) -> BinnedPSD:
    """Check the arguments of `Background.binned`, and make the spectrum."""
    for key in params:
        _checks.choice("argument of a binned spectrum", key, ("edges", *QUANTITIES))
    quantities = [key for key in QUANTITIES if params.get(key) is not None]
    if len(quantities) != 1:
        raise InputError(
            f"A binned spectrum takes one of {', '.join(QUANTITIES)}, not {quantities}."
        )

    quantity = quantities[0]
    values = checked_bins(quantity, params[quantity], quantity)
    edges = checked_edges(params.get("edges"), quantity, values)
    return BinnedPSD(BINNED, None, {"edges": edges, quantity: values}, None, None)


def checked_bins(what: str, bin_values: ArrayLike, quantity: str) -> Floats:
    """A checked, read-only copy of the values of one of the `QUANTITIES`, called `what`."""
    values = _checks.floats(what, bin_values).copy()
    if values.ndim != 1 or not values.size:
        raise InputError(f"{what} must hold one value for each bin; its shape is {values.shape}.")
    limits.check("The number of bins", len(values), limits.MAX_CYCLES)

    if quantity == "log10_rho":
        if not (values < 0).all():
            raise InputError(f"{what} is the logarithm of seconds, such as -7, not {values.max()}.")
    elif (_checks.finite(what, values) < 0).any():
        raise InputError(f"{what} holds {values.min()}; it cannot be negative, or a logarithm.")
    elif quantity == "hc" and values.max() > 1e-6:
        raise InputError(f"{what} holds {values.max()}; a strain is of order 1e-15.")
    values.flags.writeable = False
    return values


def checked_edges(
    bin_edges: ArrayLike | None, what: str = "", values: Floats | None = None
) -> Floats | None:
    """A checked, read-only copy of rising edges in Hz, or None if there are none.

    If `values` are passed, there must be one bin for each. Messages call them `what`.
    """
    if bin_edges is None:
        return None
    edges = _checks.frozen("edges", bin_edges)
    if edges.ndim != 1 or len(edges) < 2 or edges[0] <= 0 or (np.diff(edges) <= 0).any():
        raise InputError(
            f"edges must be rising frequencies above 0 Hz: {_checks.shown(bin_edges)}."
        )
    if edges[-1] > HIGHEST_HZ:
        raise InputError(f"edges are in Hz, and {edges[-1]:g} Hz is no timing-array frequency.")
    if values is not None and len(edges) != len(values) + 1:
        raise InputError(
            f"{what} has {len(values)} bins, which have {len(values) + 1} edges, not {len(edges)}."
        )
    return edges


def default_edges(bins: int, T: float) -> Floats:
    """The edges, in Hz, of bins centred on 1/T, 2/T and so on."""
    return (np.arange(bins + 1) + 0.5) / T


def midpoints(edges: Floats) -> Floats:
    """The centre of each bin."""
    return (edges[1:] + edges[:-1]) / 2


def bin_numbers(edges: Floats, f: Floats) -> Indices:
    """The bin of each frequency, counted from 0. The highest edge belongs to the last bin."""
    bins = np.searchsorted(edges, f, "right") - 1
    return np.clip(bins, 0, len(edges) - 2)


def strain_of_variance(
    edges: Floats, variances: Floats, bins: slice | Indices = slice(None)
) -> Floats:
    """The characteristic strain h_c that gives each of the `bins` its variance, in s^2."""
    variance_at_unit_strain = psd_from_strain(midpoints(edges), 1.0) * np.diff(edges)
    return np.sqrt(variances / variance_at_unit_strain[bins])
