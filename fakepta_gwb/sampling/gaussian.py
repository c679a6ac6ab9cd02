"""A background on one array, as a sum of independent terms.

Each term is a spectrum times a spatial matrix H = Gamma^I - i Gamma^V. To draw it, independent
normals are correlated between the pulsars by a factor of H, and a `Method` then turns them into
the amplitudes of sinusoids.
"""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from .. import limits
from .._checks import Complexes, Floats
from ..errors import InputError, warn
from ..model import correlations
from ..model.correlations import Hermitian
from ..model.field import RandomField
from ..model.psd import PSD, Rule, rescaling
from ..model.quadrature import Density, band_rule
from .methods import METHODS, Method
from .observations import Observations

STEEPEST_VARIED_INDEX = 14  # the nodes that realisations share still integrate this to 1e-12
_PERIODIC_BINS = 30  # the default number of bins for the method "periodic"
_INDEX_PROBES = 4096  # frequencies at which the range of the local spectral index is sought


@dataclass(frozen=True, eq=False)
class Changes:
    """How far each realisation's log10_A and gamma lie from the background's."""

    log10_A: Floats
    gamma: Floats

    @classmethod
    def of(cls, psd: PSD, n: int, log10_A: Floats | None, gamma: Floats | None) -> "Changes | None":
        """The changes for `n` values of each parameter, or None if neither has any values.

        A parameter that has values must be among `psd.variable()`.
        """
        if log10_A is None and gamma is None:
            return None
        log10_A_change = np.zeros(n) if log10_A is None else log10_A - psd.params["log10_A"]
        gamma_change = np.zeros(n) if gamma is None else gamma - psd.params["gamma"]
        return cls(log10_A_change, gamma_change)

    def __getitem__(self, rows: slice) -> "Changes":
        return Changes(self.log10_A[rows], self.gamma[rows])


@dataclass(frozen=True, eq=False)
class Sinusoids:
    """Drawn realisations, each a sum of terms c cos(2 pi f t) + s sin(2 pi f t).

    Attributes:
        f: The frequencies in Hz.
        amplitudes: c + i s in seconds, shaped (realisations, pulsars, frequencies).
        variances: The variance in s^2 at each frequency, if the frequencies are those of one
            realisation alone. Otherwise None.
    """

    f: Floats
    amplitudes: Complexes
    variances: Floats | None = None


@dataclass(frozen=True, eq=False)
class SpectralComponent:
    """One independent term of a process: a spectrum times a spatial matrix.

    Attributes:
        method: What turns the term's normals into amplitudes.
        power: The variance in s^2 at each of the method's nodes.
        gamma: The spectral index at which the sky's matrix is taken.
        matrix: H, shaped (pulsars, pulsars). A sky that changes with frequency has one for each
            normal, shaped (normals, pulsars, pulsars).
        factor: A matrix L of the same shape, such that L times its conjugate transpose is H.
    """

    method: Method
    power: Floats
    gamma: float
    matrix: Hermitian
    factor: Hermitian

    def between(self, a: int, b: int) -> Complexes:
        """H_ab, shaped (1,), or (normals, 1) if each normal has its own matrix."""
        return self.matrix[..., a, b, None]

    def coupled(self, x: Complexes, y: Complexes) -> Floats:
        """The covariance <x_a y_b> of two quantities, shaped (bins, pulsars, pulsars).

        `x` and `y` are their responses, as `covariance.py` defines them, each shaped
        (pulsars or 1, normals, bins).
        """
        if self.matrix.ndim == 2:
            return (x.conj().transpose(2, 0, 1) @ y.transpose(2, 1, 0) * self.matrix).real

        total = np.zeros((x.shape[2], *self.matrix.shape[1:]))
        responding_bins = np.flatnonzero(x.any(axis=(0, 1)))
        for k in responding_bins:
            products = x[..., k].T.conj()[:, :, None] * y[..., k].T[:, None, :]
            total[k] = np.sum(products * self.matrix, axis=0).real
        return total

    def unit_responses(self) -> Complexes:
        """The amplitudes when one normal is 1, or i, and all others are 0.

        The shape is (2, normals, frequencies), with the amplitudes for 1 before those for i.
        """
        unit = np.eye(self.method.latent_size)
        return self.method.amplitudes(np.array([unit, 1j * unit]), self.power[None, None])


class GaussianProcess:
    """Draws the amplitudes of every pulsar's sinusoids.

    One term is enough, unless the sky depends on the local spectral index, as a kinematic dipole
    does. Its matrix is linear in that index, so at each frequency it is a mixture of the matrices
    at the lowest and the highest index. Two terms then share the spectrum between them.

    Attributes:
        terms: The independent terms that add up to the process.
        frequencies: The frequencies in Hz of the sinusoids, term after term.
        band: The lowest and the highest frequency of the spectrum, in Hz.
        bins: The number of Fourier bins.
        pulsars: The number of pulsars.
        polarized: Whether Gamma^V is anywhere other than zero.
        fixed_frequencies: Whether all realisations have the same frequencies.
        follows_index: Whether the matrices are computed anew for each realisation's gamma.
        index_is_fixed: Whether the matrices depend on gamma but cannot be computed anew, so that
            gamma must not vary between realisations.
    """

    fixed_frequencies = True
    follows_index = False
    index_is_fixed = False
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
        self._psd = field.psd_model
        self._T = observations.T
        self.coupling = observations.coupling(field.sky)
        self.pulsars = len(observations.names)
        self.follows_index = self.coupling.follows_index

        periodic_bins = None
        if method == "periodic":
            periodic_bins = self._set_periodic_band(field, components)
        else:
            self._set_continuous_band(field, components)
        limits.check("f_max times T", self.band[1] * observations.reach, limits.MAX_CYCLES)

        self.terms = []
        rules = self._psd.rules or self._rules(periodic_bins, observations.reach)
        for gamma, nodes, power in rules:
            term_method = METHODS[method](nodes, self._T, self.bins, pinned)
            matrix = self.coupling.matrix(gamma)
            factor = self.coupling.factor(gamma)
            self.terms.append(SpectralComponent(term_method, power, gamma, matrix, factor))

        self.frequencies = np.concatenate([term.method.frequencies for term in self.terms])
        self.polarized = any(np.any(term.matrix.imag) for term in self.terms)

    def _rules(self, periodic_bins: tuple[Floats, Floats] | None, reach: float) -> Iterator[Rule]:
        """The terms of the spectrum: in these periodic bins, or else over the whole band."""
        if periodic_bins is not None:
            grid, widths = periodic_bins
            for gamma, density in self._split_spectrum(grid):
                yield Rule(gamma, grid, widths * density(grid))
            return

        probes = np.geomspace(*self.band, _INDEX_PROBES) if self.follows_index else np.empty(0)
        for gamma, density in self._split_spectrum(probes):
            yield Rule(gamma, *band_rule(density, *self.band, reach, self._psd.breaks(self._T)))

    def _set_periodic_band(
        self, field: RandomField, components: int | None
    ) -> tuple[Floats, Floats]:
        """Set `band` and `bins` for "periodic", and return the bins' frequencies and widths."""
        grid, widths = periodic_grid(field, self._T, components)
        self.bins = len(grid)
        self.band = (float(grid[0]), float(grid[-1]))
        return grid, widths

    def _set_continuous_band(self, field: RandomField, components: int | None) -> None:
        """Set `band` and `bins` for the methods that integrate over the spectrum."""
        self.band = field.band(self._T, components)
        self.bins = field.bin_count(self._T, components)
        self._psd.report_spikes(self._T)

    def draw(self, generators: list[np.random.Generator], changes: Changes | None) -> Sinusoids:
        """Draw one realisation from each generator."""
        parts = [self._draw_term(term, generators, changes) for term in self.terms]
        amplitudes = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)
        return Sinusoids(self.frequencies, amplitudes)

    def _draw_term(
        self,
        term: SpectralComponent,
        generators: list[np.random.Generator],
        changes: Changes | None,
    ) -> Complexes:
        """One term's amplitudes, shaped (realisations, pulsars, frequencies)."""
        normals = np.empty((len(generators), self.pulsars, 2 * term.method.latent_size))
        for generator, row in zip(generators, normals, strict=True):
            generator.standard_normal(out=row)

        power = term.power[None, None]
        if changes is not None:
            log10_A_change = changes.log10_A[:, None, None]
            gamma_change = changes.gamma[:, None, None]
            power = power * rescaling(term.method.nodes, log10_A_change, gamma_change)

        latent = self._correlate(term, normals, changes)
        return term.method.amplitudes(latent, power)

    def _correlate(
        self, term: SpectralComponent, normals: Floats, changes: Changes | None
    ) -> Complexes:
        """Pair real normals into complex ones, and correlate them between the pulsars.

        `normals` may be overwritten.
        """
        complex_normals = normals.view(complex)
        if changes is not None and self.follows_index and changes.gamma.any():
            for row, gamma_change in zip(complex_normals, changes.gamma, strict=True):
                row[...] = self.coupling.factor(term.gamma + gamma_change) @ row
            return complex_normals
        if term.factor.ndim == 3:  # each normal has its own factor, so that axis must come first
            return (term.factor @ complex_normals.T.copy()).T.copy()
        if np.iscomplexobj(term.factor):
            return term.factor @ complex_normals
        return (term.factor @ normals).view(complex)

    def coefficients(self, drawn: Sinusoids) -> Complexes:
        """beta + i alpha of what `draw` returned, shaped (realisations, pulsars, bins)."""
        ends = np.cumsum([len(term.method.frequencies) for term in self.terms])
        amplitudes_by_term = np.split(drawn.amplitudes, ends[:-1], axis=-1)
        parts = []
        for term, amplitudes in zip(self.terms, amplitudes_by_term, strict=True):
            parts.append(term.method.coefficients(amplitudes))
        return np.sum(parts, axis=0)

    def variances(self, changes: Changes | None = None) -> Floats:
        """The variance in s^2 of the sinusoid at each frequency, before the spatial factor.

        With `changes`, it is that of their first realisation.
        """
        parts = []
        for term in self.terms:
            power = term.power
            if changes is not None:
                power = power * rescaling(term.method.nodes, changes.log10_A[0], changes.gamma[0])
            parts.append(term.method.variances(power))
        return np.concatenate(parts)

    def intensity_matrix(self, changes: Changes | None = None) -> Floats:
        """Gamma^I, averaged over the band with the spectrum as the weight."""
        # The 1e-300 gives a spectrum that is all zero an average too.
        first = self.terms[0]
        if first.matrix.ndim == 3:
            return np.average(first.matrix.real, axis=0, weights=first.power + 1e-300)
        weights = np.array([term.power.sum() for term in self.terms]) + 1e-300
        mean_gamma = np.average([term.gamma for term in self.terms], weights=weights)
        gamma_change = changes.gamma[0] if changes else 0
        return self.coupling.matrix(mean_gamma + gamma_change).real

    def among(self, pulsars: list[int]) -> "GaussianProcess":
        """The same process in some of the pulsars. It must be used without `Changes`."""
        return self._with_matrices(lambda matrix: matrix[..., pulsars, :][..., pulsars])

    def uncorrelated(self) -> "GaussianProcess":
        """The same power in each pulsar, with no correlation. It must be used without `Changes`."""
        return self._with_matrices(lambda matrix: matrix.real * np.eye(self.pulsars))

    def _with_matrices(self, transform: Callable[[Hermitian], Hermitian]) -> "GaussianProcess":
        """A copy in which `transform` has been applied to each term's matrix."""
        terms = []
        for term in self.terms:
            matrix = transform(term.matrix)
            factor = correlations.root(matrix, "orf is not positive.", slack=1e-5)
            terms.append(replace(term, matrix=matrix, factor=factor))

        other = copy.copy(self)
        other.pulsars = terms[0].matrix.shape[-1]
        other.terms = terms
        return other

    def _split_spectrum(self, probes: Floats) -> Iterator[tuple[float, Density]]:
        """Yield each term's spectral index, and its share of the spectrum as a function of f."""
        psd = self._psd
        T = self._T
        gammas = self._local_indices(probes) if self.follows_index else np.empty(0)
        if not gammas.size or np.ptp(gammas) < 1e-7:
            gamma = np.median(gammas) if gammas.size else 1.0
            yield gamma, lambda f: psd.density(f, T)
            return

        lowest = gammas.min()
        highest = gammas.max()

        def upper_share(f: Floats) -> Floats:
            share = (-psd.slope(f, T) - lowest) / (highest - lowest)
            return np.clip(np.nan_to_num(share), 0, 1)

        yield lowest, lambda f: psd.density(f, T) * (1 - upper_share(f))
        yield highest, lambda f: psd.density(f, T) * upper_share(f)

    def _local_indices(self, probes: Floats) -> Floats:
        """-d ln S / d ln f at the frequencies `probes` and between a table's rows, where finite."""
        grid = self._psd.grid(self._T)
        if grid is not None:
            middles = (grid[1:] + grid[:-1]) / 2
            in_band = (middles > probes[0]) & (middles < probes[-1])
            probes = np.append(probes, middles[in_band])
        gammas = -self._psd.slope(probes, self._T)
        return gammas[np.isfinite(gammas)]


def periodic_grid(field: RandomField, T: float, components: int | None) -> tuple[Floats, Floats]:
    """The frequencies and bin widths in Hz that fakepta would draw in a window of `T` seconds.

    If the field sets `f_min` or `f_max`, the bins outside that band get a width of zero.
    """
    bins = field.asked_bins(components)
    harmonics = np.arange(1, (bins or _PERIODIC_BINS) + 1) / T
    listed_bins = field.psd_model.periodic_bins(T)
    grid, widths = listed_bins or (harmonics, np.diff(harmonics, prepend=0.0))
    if bins not in (None, len(grid)):
        warn(f"components={bins} is passed over: all {len(grid)} listed frequencies are used.")
    limits.check("The number of frequencies", len(grid), limits.MAX_CYCLES)

    f_min = field.f_min or 0.0
    f_max = field.f_max or np.inf
    in_band = (grid >= f_min * (1 - 1e-9)) & (grid <= f_max * (1 + 1e-9))
    if not in_band.any():
        raise InputError(
            f"None of the periodic bins, {grid[0]:g} to {grid[-1]:g} Hz, lies between "
            f"f_min = {f_min:g} and f_max = {f_max:g} Hz."
        )
    if field.psd_model.table is not None:
        field.check_table_ends(grid[0], grid[-1])

    if grid[-1] * T > limits.MAX_CYCLES:  # a theorist's table may run far beyond the band
        return grid[in_band], widths[in_band]
    return grid, widths * in_band
