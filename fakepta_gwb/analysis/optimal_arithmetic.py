"""The arithmetic of the optimal statistic.

The statistic needs only a few numbers from each pulsar: the vector X = F^T P^-1 r and the matrix
Z = F^T P^-1 F. Here r is the pulsar's data, F has a cosine and a sine for each Fourier bin, and P
is the covariance of the noise plus the template, with the timing model projected out.

Each column of F is scaled by the template's standard deviation in its bin, so that X and Z are
dimensionless.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._checks import Complexes, Floats
from ..errors import InputError
from ..model.field import RandomField
from ..model.noise_matrix import NoiseMatrix, Precision
from ..pulsars.timing_fit import TimingFit
from ..sampling.engine import even_slices
from ..sampling.gaussian import Changes, GaussianProcess
from ..sampling.seeds import Seed
from ..sampling.threads import runner
from .noise_models import NoiseModel

_TOAS_AT_ONCE = 4096
_BLOCK_BYTES = 2**21  # a block of draws of this size stays in the processor's cache


class Template:
    """The spectrum that the statistic looks for.

    Attributes:
        f: The frequencies k/T of the bins, in Hz.
        variances: The background's variance in each bin, in s^2.
        A2: Its squared amplitude, or 1 if its spectrum has no `log10_A`.
    """

    def __init__(self, background: RandomField, T: float, components: int) -> None:
        spectrum = background.psd_model
        self.f = np.arange(1, components + 1) / T
        self.variances = spectrum.density(self.f, T) / T
        if spectrum.table is not None:
            # A table has no power beyond its first and last frequencies.
            low, high = np.asarray(spectrum.grid(T))[[0, -1]]
            in_table = (self.f >= low * (1 - 1e-9)) & (self.f <= high * (1 + 1e-9))
            self.variances *= in_table
        if not self.variances.any():
            raise InputError(f"The template has no power in any of its {components} bins.")
        self.A2 = 100.0 ** float(spectrum.params.get("log10_A", 0.0))

    def basis(self, times: Floats) -> Floats:
        """The scaled Fourier basis F at these times, shaped (times, 2 bins)."""
        return sinusoids(times, self.f) * np.repeat(np.sqrt(self.variances), 2)


class Filter:
    """The linear map from one pulsar's data to its vector X.

    Wideband DM measurements are further rows of the data, in which F is zero.

    Attributes:
        times: The TOAs in seconds, counted from the start of the window.
        shared: The names of the noise terms that this pulsar shares with others.
        K: The rows of P^-1 F that multiply the residuals, shaped (TOAs, 2 bins).
        K_dm: The rows that multiply the wideband DMs, or None if those are not used.
        Z: F^T P^-1 F, shaped (2 bins, 2 bins).
        offset: What the mean of the noise adds to X.
        L: The symmetric root of the covariance that the noise gives to X.
    """

    # The defaults serve filters that version 0.2.0 pickled.
    shared: tuple[str, ...] = ()
    K_dm: Floats | None = None

    def __init__(self, model: NoiseModel, template: Template, t0: float) -> None:
        self.times = model.psr.toas - t0
        self.shared = model.shared
        noise = model.covariance
        toa_count = len(self.times)
        dm_count = len(noise.diagonal) - toa_count

        basis = np.pad(template.basis(self.times), [(0, dm_count), (0, 0)])
        fit = TimingFit(model.psr, noise.diagonal[:toa_count], use_dms=model.with_dms)
        K = Precision(noise + NoiseMatrix.of_factor(basis), fit.basis).solve(basis)
        self.K = K[:toa_count]
        self.K_dm = K[toa_count:] if model.with_dms else None

        Z = basis.T @ K
        self.Z = (Z + Z.T) / 2  # rounding leaves it slightly asymmetric
        self.offset = model.mean @ K

        drawn_noise = noise if model.drawn is None else model.drawn
        responses = drawn_noise.responses(K)
        self.L = symmetric_root(responses.T @ responses)

    def measure(self, residuals: Floats, dms: Floats | None) -> Floats:
        """X for residuals shaped (TOAs,) or (n, TOAs), and for any DM residuals of that shape."""
        X = residuals @ self.K - self.offset
        if self.K_dm is None or dms is None:
            return X
        return X + dms @ self.K_dm

    def response(self, f: Floats) -> Floats:
        """X for a unit cosine and sine at each frequency, shaped (2 frequencies, 2 bins)."""
        blocks = even_slices(0, len(self.times), _TOAS_AT_ONCE)
        by_block = [sinusoids(self.times[rows], f).T @ self.K[rows] for rows in blocks]
        return np.sum(by_block, axis=0)


@dataclass(frozen=True, eq=False)
class Source:
    """A background, as it appears in the pulsars' vectors X.

    Attributes:
        process: The process that draws the background's amplitudes.
        responses: Each pulsar's `Filter.response` at the process's frequencies, shaped
            (pulsars, 2 frequencies, 2 bins).
    """

    process: GaussianProcess
    responses: Floats

    @classmethod
    def seen_by(cls, filters: Sequence[Filter], process: GaussianProcess) -> "Source":
        """The source that a process makes in the pulsars that have these filters."""
        responses = [psr_filter.response(process.frequencies) for psr_filter in filters]
        return cls(process, np.array(responses))

    @property
    def is_uncorrelated(self) -> bool:
        """Whether the background is independent from pulsar to pulsar."""
        off_diagonal = 1 - np.eye(len(self.responses))
        return not any((term.matrix * off_diagonal).any() for term in self.process.terms)

    def products(self) -> Floats:
        """The mean of X_a . X_b, shaped (pulsars, pulsars)."""
        pulsars = len(self.responses)
        total = np.zeros((pulsars, pulsars))
        for term, responses in zip(self.process.terms, self._responses_to_normals(), strict=True):
            total += term.coupled(responses, responses).sum(axis=0)
        return total

    def pulsar_covariances(self) -> Floats:
        """The covariance of each pulsar's X, shaped (pulsars, 2 bins, 2 bins)."""
        by_term = []
        for term, responses in zip(self.process.terms, self._responses_to_normals(), strict=True):
            autocorrelations = np.einsum("...aa->a...", term.matrix).real
            power = autocorrelations.reshape(len(responses), -1, 1)
            by_term.append((responses.conj().mT @ (power * responses)).real)
        return np.sum(by_term, axis=0)

    def _responses_to_normals(self) -> list[Complexes]:
        """For each term of the process, how X depends on the complex normals that it is drawn from.

        Each array is shaped (pulsars, normals, 2 bins).
        """
        terms = self.process.terms
        ends = 2 * np.cumsum([len(term.method.frequencies) for term in terms])
        responses_by_term = np.split(self.responses, ends[:-1], axis=1)

        result = []
        for term, responses in zip(terms, responses_by_term, strict=True):
            real, imaginary = term.unit_responses().view(float)
            result.append(real @ responses + 1j * (imaginary @ responses))
        return result


# A source, with the changes of its parameters in each draw, or None if they are fixed.
VariedSource = tuple[Source, Changes | None]


class Pairs:
    """The sum over pairs of pulsars, which turns their vectors X into the statistic.

    Attributes:
        indices: The indices a and b of all pairs a < b, as two arrays.
        B: tr(Z_a Z_b) for each pair. It is the variance of X_a . X_b if they are not correlated.
        norm: The root of the sum of Gamma_ab^2 B_ab, for the correlations Gamma to look for.
        weights: The weight of X_a . X_b in the S/N, shaped (pulsars, pulsars).
    """

    def __init__(self, Z: Sequence[Floats], correlations: Floats) -> None:
        flat_Z = np.reshape(Z, (len(Z), -1))
        self.indices = np.triu_indices(len(Z), 1)
        self.B = (flat_Z @ flat_Z.T)[self.indices]
        self.norm = float(np.sqrt(correlations[self.indices] ** 2 @ self.B))
        if not self.norm > 0:
            raise InputError(
                "The statistic needs two pulsars that the orf correlates, each with more TOAs than "
                "its timing model fits."
            )
        self.weights = np.triu(correlations, 1) / self.norm

    def snr(self, X: Floats) -> Floats:
        """The S/N of n data sets, for X shaped (pulsars, n, 2 bins)."""
        weighted_partners = (self.weights @ X.reshape(len(X), -1)).reshape(X.shape)
        return np.einsum("ank,ank->n", X, weighted_partners)

    def correlations(self, X: Floats) -> Floats:
        """Each pair's rho, divided by the template's A^2. The result is shaped (n, pairs)."""
        first, second = self.indices
        return (X.swapaxes(0, 1) @ X.transpose(1, 2, 0))[:, first, second] / self.B

    def expected_snr(self, sources: Sequence[Source]) -> float:
        """The mean S/N of data that hold these sources."""
        return float(sum(np.sum(self.weights * source.products()) for source in sources))

    def draw(
        self,
        n: int,
        seed: Seed,
        roots: Floats,
        sources: Sequence[VariedSource],
        *,
        mean: Floats | None = None,
        with_pairs: bool = False,
    ) -> tuple[Floats, Floats | None]:
        """Draw the statistic of n data sets, in which X = mean + L z + the sources.

        Args:
            n: The number of data sets.
            seed: The seed of the unit normals z, and of the sources.
            roots: Each pulsar's `Filter.L`, shaped (pulsars, 2 bins, 2 bins).
            sources: The backgrounds that the data hold.
            mean: The X of any deterministic signals, shaped (pulsars, 2 bins).
            with_pairs: Whether to return each pair's correlation too.

        Returns:
            The S/N, shaped (n,), and the result of `correlations` or None.
        """
        roots, sources = _merge_uncorrelated(roots, sources)
        snr = np.empty(n)
        rho = np.empty((n, len(self.B))) if with_pairs else None

        def fill(rows: slice) -> None:
            X = _draw_X(rows, seed, roots, sources)
            if mean is not None:
                X += mean[:, None]
            snr[rows] = self.snr(X)
            if rho is not None:
                rho[rows] = self.correlations(X)

        amplitudes = sum(source.responses.shape[1] for source, _ in sources)
        numbers_per_draw = len(roots) * (roots.shape[1] + amplitudes)
        block_size = max(16, _BLOCK_BYTES // (8 * numbers_per_draw))
        with runner(n * numbers_per_draw) as run:
            run(fill, even_slices(0, n, block_size))
        return snr, rho


def _merge_uncorrelated(
    roots: Floats, sources: Sequence[VariedSource]
) -> tuple[Floats, list[VariedSource]]:
    """Add the fixed, uncorrelated sources to the noise. Return its new roots and the other sources.

    A source that pulsars do not share is only more noise, and needs no random numbers of its own.
    """
    uncorrelated = [
        source for source, changes in sources if changes is None and source.is_uncorrelated
    ]
    others = [(source, changes) for source, changes in sources if source not in uncorrelated]
    if uncorrelated:
        added_covariance = sum(source.pulsar_covariances() for source in uncorrelated)
        roots = symmetric_root(roots @ roots + added_covariance)
    return roots, others


def _draw_X(rows: slice, seed: Seed, roots: Floats, sources: Sequence[VariedSource]) -> Floats:
    """Draw X for the data sets in `rows`, shaped (pulsars, data sets, 2 bins)."""
    generators = seed.named("reduced").skipping(rows.start).generators(rows.stop - rows.start)
    normals = np.empty((len(generators), *roots.shape[:2]))
    for generator, row in zip(generators, normals, strict=True):
        generator.standard_normal(out=row)
    X = normals.swapaxes(0, 1) @ roots

    for source, changes in sources:
        block_changes = None if changes is None else changes[rows]
        drawn = source.process.draw(generators, block_changes)
        X += drawn.amplitudes.view(float).swapaxes(0, 1) @ source.responses
    return X


def sinusoids(times: Floats, f: Floats) -> Floats:
    """A cosine and a sine for each frequency, shaped (times, 2 frequencies)."""
    return np.exp(2j * np.pi * np.outer(times, f)).view(float)


def symmetric_root(matrices: Floats) -> Floats:
    """The symmetric square root of each covariance. Negative eigenvalues count as zero."""
    values, vectors = np.linalg.eigh(matrices)
    root_values = np.sqrt(np.maximum(values, 0.0))
    return (vectors * root_values[..., None, :]) @ vectors.mT
