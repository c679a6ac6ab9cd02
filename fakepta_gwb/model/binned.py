"""A spectrum that is constant within each bin, so that every bin keeps its own variance."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import _checks, limits
from .._checks import Floats
from ..errors import InputError
from .psd import BINNED, HIGHEST_HZ, PSD
from .strain import psd_from_h2omega, psd_from_strain

QUANTITIES = ("psd", "hc", "log10_rho", "omega")


class BinnedPSD(PSD):
    """`params` holds `edges`, which may be None, and one of `QUANTITIES`."""

    def edges(self, T: float) -> Floats:
        given = self.params["edges"]
        return default_edges(len(self._values), self.window or T) if given is None else given

    def levels(self, T: float) -> Floats:
        """S in each bin."""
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
        return midpoints(self.edges(T)), np.diff(self.edges(T))

    def density(self, f: Floats, T: float) -> Floats:
        return self._by_bin(self.levels(T), f, T, 0.0)

    def breaks(self, T: float) -> Floats:
        return self.edges(T)

    def slope(self, f: Floats, T: float) -> Floats:
        """That of the line through the neighbouring bins that hold power."""
        levels = self.levels(T)
        filled = levels > 0
        slopes = np.where(filled, 0.0, np.nan)
        if filled.sum() > 1:
            logs = np.log([levels[filled], midpoints(self.edges(T))[filled]])
            slopes[filled] = np.gradient(*logs)
        return self._by_bin(slopes, f, T, np.nan)

    @property
    def _values(self) -> Floats:
        (values,) = self.numbers.values()
        return values

    def _by_bin(self, values: Floats, f: Floats, T: float, outside: float) -> Floats:
        edges = self.edges(T)
        inside = (f >= edges[0]) & (f <= edges[-1])
        return np.where(inside, values[bin_numbers(edges, f)], outside)


def binned_psd(params: Mapping[str, Any]) -> BinnedPSD:
    for key in params:
        _checks.choice("argument of a binned spectrum", key, ("edges", *QUANTITIES))
    given = [key for key in QUANTITIES if params.get(key) is not None]
    if len(given) != 1:
        raise InputError(f"A binned spectrum takes one of {', '.join(QUANTITIES)}, not {given}.")
    values = checked_bins(given[0], params[given[0]], given[0])
    edges = checked_edges(params.get("edges"), given[0], values)
    return BinnedPSD(BINNED, None, {"edges": edges, given[0]: values}, None, None)


def checked_bins(what: str, given: Any, quantity: str) -> Floats:
    values = _checks.floats(what, given).copy()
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


def checked_edges(given: Any, what: str = "", values: Floats | None = None) -> Floats | None:
    """Rising edges in Hz, with a bin for each of any `values`."""
    if given is None:
        return None
    edges = _checks.frozen("edges", given)
    if edges.ndim != 1 or len(edges) < 2 or edges[0] <= 0 or (np.diff(edges) <= 0).any():
        raise InputError(f"edges must be rising frequencies above 0 Hz: {_checks.shown(given)}.")
    if edges[-1] > HIGHEST_HZ:
        raise InputError(f"edges are in Hz, and {edges[-1]:g} Hz is no timing-array frequency.")
    if values is not None and len(edges) != len(values) + 1:
        raise InputError(
            f"{what} has {len(values)} bins, which have {len(values) + 1} edges, not {len(edges)}."
        )
    return edges


def default_edges(bins: int, T: float) -> Floats:
    return (np.arange(bins + 1) + 0.5) / T


def midpoints(edges: Floats) -> Floats:
    return (edges[1:] + edges[:-1]) / 2


def bin_numbers(edges: Floats, f: Floats) -> Any:
    """The bin of each frequency. The highest edge belongs to the last."""
    return np.clip(np.searchsorted(edges, f, "right") - 1, 0, len(edges) - 2)


def strain_of_variance(edges: Floats, variances: Floats, bins: Any = slice(None)) -> Floats:
    """The h_c that gives each of these `bins` that variance in s^2."""
    return np.sqrt(variances / (psd_from_strain(midpoints(edges), 1.0) * np.diff(edges))[bins])
