"""The optimal statistic's arithmetic, on the few numbers that it needs of each pulsar.

The Fourier basis F is scaled by the root of phi throughout, so that X and Z are dimensionless.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._checks import Floats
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
_BLOCK_BYTES = 2**21  # of a block of draws, which then stays in cache


class Template:
    """The bins k/T, the background's variance in each, and its amplitude squared."""

    def __init__(self, background: RandomField, T: float, components: int) -> None:
        self.f, spectrum = np.arange(1, components + 1) / T, background.psd_model
        self.variances = spectrum.density(self.f, T) / T
        if spectrum.table is not None:
            low, high = np.asarray(spectrum.grid(T))[[0, -1]]
            self.variances *= (self.f >= low * (1 - 1e-9)) & (self.f <= high * (1 + 1e-9))
        if not self.variances.any():
            raise InputError(f"The template has no power in any of its {components} bins.")
        self.A2 = 100.0 ** float(spectrum.params.get("log10_A", 0.0))

    def basis(self, times: Floats) -> Floats:
        return sinusoids(times, self.f) * np.repeat(np.sqrt(self.variances), 2)


class Filter:
    """One pulsar's K = P^-1 F, its Z, and the root L of the covariance that noise gives to X.

    Wideband DM measurements are further data, in which F is zero. `K_dm` has their rows of K.
    """

    def __init__(self, model: NoiseModel, template: Template, t0: float) -> None:
        self.times, noise = model.psr.toas - t0, model.covariance
        self.shared, size = model.shared, len(self.times)
        basis = np.pad(template.basis(self.times), [(0, len(noise.diagonal) - size), (0, 0)])
        fit = TimingFit(model.psr, noise.diagonal[:size], use_dms=model.with_dms)
        K = Precision(noise + NoiseMatrix.of_factor(basis), fit.basis).solve(basis)
        self.K, self.K_dm = K[:size], K[size:] if model.with_dms else None
        products = basis.T @ K
        self.Z, self.offset = (products + products.T) / 2, model.mean @ K
        responses = (noise if model.drawn is None else model.drawn).responses(K)
        self.L = symmetric_root(responses.T @ responses)

    def measure(self, residuals: Floats, dms: Floats | None) -> Floats:
        """X of residuals shaped (TOAs,) or (n, TOAs), and of any DM residuals of that shape."""
        X = residuals @ self.K - self.offset
        return X if self.K_dm is None or dms is None else X + dms @ self.K_dm

    def response(self, f: Floats) -> Floats:
        """X of a unit cosine and sine at each frequency, shaped (2 frequencies, 2 bins)."""
        blocks = even_slices(0, len(self.times), _TOAS_AT_ONCE)
        return np.sum([sinusoids(self.times[rows], f).T @ self.K[rows] for rows in blocks], axis=0)


@dataclass(frozen=True, eq=False)
class Source:
    """A background's process, and each pulsar's `Filter.response` at its frequencies."""

    process: GaussianProcess
    responses: Floats

    @classmethod
    def seen_by(cls, filters: Sequence[Filter], process: GaussianProcess) -> "Source":
        return cls(process, np.array([own.response(process.frequencies) for own in filters]))

    @property
    def is_uncorrelated(self) -> bool:
        matrices = (term.matrix for term in self.process.terms)
        return not any((matrix * (1 - np.eye(len(self.responses)))).any() for matrix in matrices)

    def products(self) -> Floats:
        """The mean of X_a . X_b, shaped (pulsars, pulsars)."""
        total = np.zeros((len(self.responses),) * 2)
        for term, answers in zip(self.process.terms, self._answers(), strict=True):
            total += term.coupled(answers, answers).sum(axis=0)
        return total

    def own_covariances(self) -> Floats:
        """That of each pulsar's X, shaped (pulsars, 2 bins, 2 bins)."""
        parts = zip(self.process.terms, self._answers(), strict=True)
        powers = (
            (np.einsum("...aa->a...", t.matrix).real.reshape(len(a), -1, 1), a) for t, a in parts
        )
        own = [(a.conj().mT @ (power * a)).real for power, a in powers]
        return np.sum(own, axis=0)

    def _answers(self) -> list[Floats]:
        """For each term, how X answers to its complex normals: (pulsars, normals, 2 bins)."""
        ends = 2 * np.cumsum([len(term.method.frequencies) for term in self.process.terms])
        answers = []
        for term, part in zip(
            self.process.terms, np.split(self.responses, ends[:-1], 1), strict=True
        ):
            real, imaginary = term.unit_responses().view(float)
            answers.append(real @ part + 1j * (imaginary @ part))
        return answers


class Pairs:
    """The weights of all pairs, from each pulsar's Z and the correlations that are looked for."""

    def __init__(self, Z: Sequence[Floats], correlations: Floats) -> None:
        flat = np.reshape(Z, (len(Z), -1))
        self.indices = np.triu_indices(len(Z), 1)
        self.B = (flat @ flat.T)[self.indices]
        self.norm = float(np.sqrt(correlations[self.indices] ** 2 @ self.B))
        if not self.norm > 0:
            raise InputError(
                "The statistic needs two pulsars that the orf correlates, each with more TOAs than "
                "its timing model fits."
            )
        self.weights = np.triu(correlations, 1) / self.norm

    def snr(self, X: Floats) -> Floats:
        """For X shaped (pulsars, n, 2 bins)."""
        partners = (self.weights @ X.reshape(len(X), -1)).reshape(X.shape)
        return np.einsum("ank,ank->n", X, partners)

    def correlations(self, X: Floats) -> Floats:
        """rho over A^2, shaped (n, pairs)."""
        return (X.swapaxes(0, 1) @ X.transpose(1, 2, 0))[:, *self.indices] / self.B

    def expected_snr(self, sources: Sequence[Source]) -> float:
        return float(sum(np.sum(self.weights * source.products()) for source in sources))

    def draw(
        self,
        n: int,
        seed: Seed,
        roots: Floats,
        sources: Sequence[tuple[Source, Changes | None]],
        *,
        mean: Floats | None = None,
        with_pairs: bool = False,
    ) -> tuple[Floats, Floats | None]:
        """The S/N and any `correlations` of X = mean + L z + the sources, for the `roots` L."""
        # What pulsars do not share is only more noise, and needs no normals of its own.
        apart = [s for s, changes in sources if changes is None and s.is_uncorrelated]
        shared = [(source, changes) for source, changes in sources if source not in apart]
        if apart:
            roots = symmetric_root(roots @ roots + sum(s.own_covariances() for s in apart))
        snr, rho = np.empty(n), np.empty((n, len(self.B))) if with_pairs else None

        def fill(rows: slice) -> None:
            generators = (
                seed.named("reduced").skipping(rows.start).generators(rows.stop - rows.start)
            )
            normals = np.empty((len(generators), *roots.shape[:2]))
            for generator, row in zip(generators, normals, strict=True):
                generator.standard_normal(out=row)
            X = normals.swapaxes(0, 1) @ roots
            for source, changes in shared:
                drawn = source.process.draw(generators, None if changes is None else changes[rows])
                X += drawn.amplitudes.view(float).swapaxes(0, 1) @ source.responses
            if mean is not None:
                X += mean[:, None]
            snr[rows] = self.snr(X)
            if rho is not None:
                rho[rows] = self.correlations(X)

        width = len(roots) * (roots.shape[1] + sum(s.responses.shape[1] for s, _ in shared))
        with runner(n * width) as run:
            run(fill, even_slices(0, n, max(16, _BLOCK_BYTES // (8 * width))))
        return snr, rho


def sinusoids(times: Floats, f: Floats) -> Floats:
    """A cosine and a sine for each frequency, shaped (times, 2 frequencies)."""
    return np.exp(2j * np.pi * np.outer(times, f)).view(float)


def symmetric_root(matrices: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :]) @ vectors.mT
