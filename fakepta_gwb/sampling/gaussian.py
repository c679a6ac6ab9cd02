"""A background on one array, as a sum of independent terms of the form spectrum times matrix."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import limits
from .._checks import Complexes, Floats
from ..errors import InputError, warn
from ..model import correlations
from ..model.correlations import Hermitian
from ..model.field import RandomField
from ..model.psd import PSD, rescaling
from ..model.quadrature import Density, band_rule
from .methods import METHODS, Method
from .observations import Observations

STEEPEST_VARIED_INDEX = 14  # the shared nodes still integrate this to 1e-12
_PERIODIC_BINS = 30


@dataclass(frozen=True, eq=False)
class Changes:
    """How far each realisation's log10_A and gamma lie from the background's."""

    log10_A: Floats
    gamma: Floats

    @classmethod
    def of(cls, psd: PSD, n: int, log10_A: Floats | None, gamma: Floats | None) -> "Changes | None":
        """For `n` values of those parameters, which must be among `psd.variable()`."""
        if log10_A is None and gamma is None:
            return None
        given = {"log10_A": log10_A, "gamma": gamma}
        return cls(*(np.zeros(n) if v is None else v - psd.params[k] for k, v in given.items()))

    def __getitem__(self, part: slice) -> "Changes":
        return Changes(self.log10_A[part], self.gamma[part])


@dataclass(frozen=True, eq=False)
class Sinusoids:
    """Amplitudes c + i s, shaped (realisations, pulsars, frequencies), at `f` in Hz.

    `variances`, in s^2, are given if the frequencies are those of one realisation alone.
    """

    f: Floats
    amplitudes: Complexes
    variances: Floats | None = None


@dataclass(frozen=True, eq=False)
class SpectralComponent:
    method: Method
    power: Floats  # variance at each of the method's nodes, s^2
    gamma: float  # the spectral index at which the sky's matrix is taken
    matrix: Hermitian  # (pulsars, pulsars), or one such for each latent normal
    factor: Hermitian

    def between(self, a: int, b: int) -> Any:
        """H_ab, as a number or as a column with a row for each latent normal."""
        return self.matrix[..., a, b, None]

    def coupled(self, x: Complexes, y: Complexes) -> Floats:
        """<x_a y_b>, shaped (k, pulsars, pulsars), from responses (pulsars or 1, latent, k)."""
        if self.matrix.ndim == 2:
            return (x.conj().transpose(2, 0, 1) @ y.transpose(2, 1, 0) * self.matrix).real
        total = np.zeros((x.shape[2], *self.matrix.shape[1:]))
        for k in np.flatnonzero(x.any(axis=(0, 1))):
            products = x[..., k].T.conj()[:, :, None] * y[..., k].T[:, None, :]
            total[k] = np.sum(products * self.matrix, axis=0).real
        return total

    def unit_responses(self) -> Complexes:
        """Amplitudes that one unit in each normal gives: (real, imaginary) by latent by mode."""
        unit = np.eye(self.method.latent_size)
        return self.method.amplitudes(np.array([unit, 1j * unit]), self.power[None, None])


class GaussianProcess:
    """Draws the amplitudes, at `frequencies`, of every pulsar.

    One term serves unless the sky follows the local spectral index. Its matrix is linear in that
    index, so at each frequency it is a mixture of the matrices at the lowest and the highest
    index: two terms that share the spectrum between them.
    """

    fixed_frequencies = True
    follows_index = False  # its matrices are taken anew for each realisation's index
    index_is_fixed = False  # they depend on the index, and cannot be
    band: tuple[float, float]
    bins: int

    def __init__(
        self,
        field: RandomField,
        observations: Observations,
        method: str,
        components: int | None,
        pinned: bool,
    ) -> None:
        self._psd, self._T = field.psd_model, observations.T
        self.coupling = observations.coupling(field.sky)
        self.pulsars, self.follows_index = len(observations.names), self.coupling.follows_index
        if method == "periodic":
            grid, widths = self._set_periodic_band(field, components)
            probes = grid
        else:
            self._set_continuous_band(field, components)
            probes = np.geomspace(*self.band, 4096) if self.coupling.follows_index else np.empty(0)
        limits.check("f_max times T", self.band[1] * observations.reach, limits.MAX_CYCLES)

        self.terms = []
        for gamma, density in self._shares(probes):
            if method == "periodic":
                nodes, power = grid, widths * density(grid)
            else:
                breaks = self._psd.breaks(self._T)
                nodes, power = band_rule(density, *self.band, observations.reach, breaks)
            draw = METHODS[method](nodes, self._T, self.bins, pinned)
            matrix, factor = self.coupling.matrix(gamma), self.coupling.factor(gamma)
            self.terms.append(SpectralComponent(draw, power, gamma, matrix, factor))
        self.frequencies = np.concatenate([term.method.frequencies for term in self.terms])
        self.polarized = any(np.any(term.matrix.imag) for term in self.terms)

    def _set_periodic_band(
        self, field: RandomField, components: int | None
    ) -> tuple[Floats, Floats]:
        """Returns the grid's frequencies and widths."""
        grid, widths = periodic_grid(field, self._T, components)
        self.bins, self.band = len(grid), (float(grid[0]), float(grid[-1]))
        return grid, widths

    def _set_continuous_band(self, field: RandomField, components: int | None) -> None:
        self.band = field.band(self._T, components)
        self.bins = field.bin_count(self._T, components)
        self._psd.report_spikes(self._T)

    def draw(self, generators: list[np.random.Generator], changes: Changes | None) -> Sinusoids:
        """One realisation from each generator."""
        parts = []
        for term in self.terms:
            normals = np.empty((len(generators), self.pulsars, 2 * term.method.latent_size))
            for generator, row in zip(generators, normals, strict=True):
                generator.standard_normal(out=row)
            power, factor = term.power[None, None], term.factor
            if changes is not None:
                log10_A, gamma = changes.log10_A[:, None, None], changes.gamma[:, None, None]
                power = power * rescaling(term.method.nodes, log10_A, gamma)
            if changes is not None and self.follows_index and changes.gamma.any():
                for row, change in zip(normals.view(complex), changes.gamma, strict=True):
                    row[...] = self.coupling.factor(term.gamma + change) @ row
                latent = normals.view(complex)
            elif factor.ndim == 3:
                latent = (factor @ normals.view(complex).T.copy()).T.copy()
            elif np.iscomplexobj(factor):
                latent = factor @ normals.view(complex)
            else:
                latent = (factor @ normals).view(complex)
            parts.append(term.method.amplitudes(latent, power))
        amplitudes = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)
        return Sinusoids(self.frequencies, amplitudes)

    def coefficients(self, drawn: Sinusoids) -> Complexes:
        """beta + i alpha of what `draw` returned."""
        ends = np.cumsum([len(term.method.frequencies) for term in self.terms])
        pairs = zip(self.terms, np.split(drawn.amplitudes, ends[:-1], axis=-1), strict=True)
        return np.sum([term.method.coefficients(part) for term, part in pairs], axis=0)

    def variances(self, changes: Changes | None = None) -> Floats:
        """Variance in s^2 of the sinusoid at each frequency, before the spatial factor."""
        parts = []
        for term in self.terms:
            method, power = term.method, term.power
            if changes is not None:
                power = power * rescaling(method.nodes, changes.log10_A[0], changes.gamma[0])
            parts.append(method.variances(power))
        return np.concatenate(parts)

    def intensity_matrix(self, changes: Changes | None = None) -> Floats:
        """Gamma^I, averaged over the band with the spectrum as the weight."""
        if (first := self.terms[0]).matrix.ndim == 3:
            return np.average(first.matrix.real, axis=0, weights=first.power + 1e-300)
        weights = np.array([term.power.sum() for term in self.terms]) + 1e-300
        gamma = np.average([term.gamma for term in self.terms], weights=weights)
        return self.coupling.matrix(gamma + (changes.gamma[0] if changes else 0)).real

    def among(self, pulsars: list[int]) -> "GaussianProcess":
        """The same process in some of the pulsars, at its own parameters alone."""
        return self._with_matrices(lambda matrix: matrix[..., pulsars, :][..., pulsars])

    def uncorrelated(self) -> "GaussianProcess":
        """The same power in each pulsar, with nothing shared, at its own parameters alone."""
        return self._with_matrices(lambda matrix: matrix.real * np.eye(self.pulsars))

    def _with_matrices(self, change: Callable[[Hermitian], Hermitian]) -> "GaussianProcess":
        other, matrices = copy.copy(self), [change(term.matrix) for term in self.terms]
        other.pulsars = matrices[0].shape[-1]
        other.terms = [
            replace(
                term, matrix=matrix, factor=correlations.root(matrix, "orf is not positive.", 1e-5)
            )
            for term, matrix in zip(self.terms, matrices, strict=True)
        ]
        return other

    def _shares(self, probes: Floats) -> Iterator[tuple[float, Density]]:
        spectrum, T = self._psd, self._T
        indices = np.empty(0)
        if self.coupling.follows_index:
            grid = spectrum.grid(T)
            if grid is not None:
                middles = (grid[1:] + grid[:-1]) / 2
                probes = np.append(probes, middles[(middles > probes[0]) & (middles < probes[-1])])
            indices = -spectrum.slope(probes, T)
            indices = indices[np.isfinite(indices)]
        if not indices.size or np.ptp(indices) < 1e-7:
            yield (np.median(indices) if indices.size else 1.0), lambda f: spectrum.density(f, T)
            return
        low, high = indices.min(), indices.max()

        def upper_share(f: Floats) -> Floats:
            return np.clip(np.nan_to_num((-spectrum.slope(f, T) - low) / (high - low)), 0, 1)

        yield low, lambda f: spectrum.density(f, T) * (1 - upper_share(f))
        yield high, lambda f: spectrum.density(f, T) * upper_share(f)


def periodic_grid(field: RandomField, T: float, components: int | None) -> tuple[Floats, Floats]:
    """fakepta's frequencies and bin widths. Bins outside a band that was set get no width."""
    bins = field.asked_bins(components)
    harmonics = np.arange(1, (bins or _PERIODIC_BINS) + 1) / T
    grid, widths = field.psd_model.periodic_bins(T) or (harmonics, np.diff(harmonics, prepend=0.0))
    if bins not in (None, len(grid)):
        warn(f"components={bins} is passed over: all {len(grid)} listed frequencies are used.")
    limits.check("The number of frequencies", len(grid), limits.MAX_CYCLES)
    f_min, f_max = field.f_min or 0.0, field.f_max or np.inf
    inside = (grid >= f_min * (1 - 1e-9)) & (grid <= f_max * (1 + 1e-9))
    if not inside.any():
        raise InputError(
            f"None of the periodic bins, {grid[0]:g} to {grid[-1]:g} Hz, lies between "
            f"f_min = {f_min:g} and f_max = {f_max:g} Hz."
        )
    if field.psd_model.table is not None:
        field.check_table_ends(grid[0], grid[-1])
    if grid[-1] * T > limits.MAX_CYCLES:  # a theorist's table may run far beyond the band
        return grid[inside], widths[inside]
    return grid, widths * inside
