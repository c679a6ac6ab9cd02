"""Fourier coefficients measured from residuals, and what to expect of them."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, limits
from .._checks import Complexes, Floats
from ..errors import InputError
from ..pulsars import ledger
from ..pulsars.timing import TimingFit
from ..pulsars.white import WhiteNoise
from ..sampling.covariance import BinCovariance, bin_covariance, unit_series
from ..sampling.gaussian import Term
from ..sampling.observations import Observations, pulsar_list
from ..sampling.sampler import Sampler


class FourierEstimator:
    """alpha_k + i beta_k = (2/T) integral of r(t) [sin + i cos](2 pi k (t - t0) / T) dt, from TOAs.

    Simultaneous TOAs are averaged, the rest are joined by straight lines, and the integral of that
    curve is exact. It counts as zero where a pulsar was not yet, or no longer, observed. At an even
    step h, a wave in bin k comes out sinc^2(k h / T) times too small; `expected` allows for it.

    Args:
        psrs: The pulsars, with even or uneven TOAs in seconds.
        bins: How many bins to measure.
        Tspan: The window in seconds, from the earliest TOA; by default, to the last.
        post_fit: Subtract the weighted fit of each design matrix first, in the theory too. By
            default, for each pulsar that has a timing fit on record.
    """

    def __init__(
        self,
        psrs: Iterable[Any],
        bins: int = 14,
        *,
        Tspan: float | None = None,
        post_fit: bool | None = None,
    ) -> None:
        self._psrs, self.bins = pulsar_list(psrs), _checks.count("bins", bins)
        limits.check("bins", self.bins, limits.MAX_CYCLES)
        seen = Observations(self._psrs, Tspan)
        if seen.span > seen.T * (1 + 1e-12):
            raise InputError(f"Tspan is {seen.T:g} s, shorter than the TOAs' {seen.span:g} s.")
        limits.check_memory(
            "The estimator", 32 * bins * sum(map(len, seen.times)), "Use fewer bins."
        )
        self.T, self.f = seen.T, np.arange(1, self.bins + 1) / seen.T
        self._operators = [_operator(times / seen.T, self.bins) for times in seen.times]
        for index, psr in enumerate(self._psrs):
            if ledger.is_fitted(psr) if post_fit is None else post_fit:
                self._operators[index] = TimingFit(psr).after_fit(self._operators[index])

    def measure(self, residuals: Sequence[ArrayLike] | None = None) -> tuple[Floats, Floats]:
        """alpha and beta in seconds, each (n, pulsars, bins).

        `residuals` has one (n, TOAs) or (TOAs,) array a pulsar; by default, the pulsars' own.
        """
        series = [psr.residuals for psr in self._psrs] if residuals is None else residuals
        rows = [np.atleast_2d(_checks.finite("residuals", values)) for values in series]
        shapes = [(len(rows[0]), len(operator)) for operator in self._operators] if rows else None
        if [values.shape for values in rows] != shapes:
            raise InputError(
                f"residuals needs one (n, TOAs) array for each of the {len(self._psrs)} pulsars; "
                f"the first shapes are {[values.shape for values in rows[:3]]}."
            )
        both = np.stack([r @ op for r, op in zip(rows, self._operators, strict=True)], axis=1)
        return both[..., : self.bins], both[..., self.bins :]

    def expected(self, sampler: Sampler) -> BinCovariance:
        """The covariance in s^2 of what `measure` gives for that sampler's residuals."""
        return self.expected_terms(sampler, sampler._process.terms)

    def expected_terms(self, sampler: Sampler, terms: Sequence[Term]) -> BinCovariance:
        """`expected`, with `terms` in the place of the sampler's own."""
        if [len(t) for t in sampler._observations.times] != [len(op) for op in self._operators]:
            raise InputError("The sampler was made for other pulsars than this estimator.")
        return self._expected(sampler, terms, self._operators)

    def white_noise(self) -> BinCovariance:
        """The covariance in s^2 that each pulsar's EFAC, EQUAD and injected ECORR add."""
        noises = [
            WhiteNoise(psr, psr.noisedict, **(getattr(psr, "white_model", None) or {}))
            for psr in self._psrs
        ]
        return self._of_white(noises)

    def _of_white(self, noises: Sequence[WhiteNoise]) -> BinCovariance:
        moments = []
        for noise, operator in zip(noises, self._operators, strict=True):
            alpha, beta = np.split(noise.matrix().responses(operator), 2, axis=1)
            moments.append(
                [np.sum(x * y, axis=0) for x, y in ((alpha,) * 2, (beta,) * 2, (alpha, beta))]
            )
        return self._uncorrelated(np.array(moments))

    def _uncorrelated(self, moments: Floats) -> BinCovariance:
        """From (pulsars, 3, bins) moments of noise that no two pulsars share."""
        return BinCovariance(
            self.f, *(moments.transpose(1, 2, 0)[..., None] * np.eye(len(moments)))
        )

    def _expected(
        self, sampler: Sampler, terms: Sequence[Term], operators: Sequence[Floats]
    ) -> BinCovariance:
        def responses(term: Term) -> tuple[Complexes, Complexes]:
            parts = zip(sampler._observations.times, sampler._scales, operators, strict=True)
            both = np.array(
                [unit_series(term, t, scale) @ operator for t, scale, operator in parts]
            )
            return both[..., : self.bins], both[..., self.bins :]

        return bin_covariance(terms, self.bins, self.T, responses)


def fourier_coefficients(
    psrs: Iterable[Any],
    residuals: Sequence[ArrayLike] | None = None,
    bins: int = 14,
    *,
    Tspan: float | None = None,
) -> tuple[Floats, Floats]:
    """alpha and beta in seconds, each (n, pulsars, bins): `FourierEstimator(...).measure`."""
    return FourierEstimator(psrs, bins, Tspan=Tspan, post_fit=False).measure(residuals)


def to_exponential(alpha: ArrayLike, beta: ArrayLike) -> Complexes:
    """psi_k = (-1)^k (beta_k - i alpha_k) / 2 in seconds, for bins k = 1, 2, ... on the last axis.

    These multiply exp(2 pi i k t / T), with t counted from the middle of the window.
    """
    alpha, beta = _checks.finite("alpha", alpha), _checks.finite("beta", beta)
    return _alternating(alpha.shape[-1]) * (beta - 1j * alpha) / 2


def from_exponential(psi: ArrayLike) -> tuple[Floats, Floats]:
    """alpha and beta in seconds: the inverse of `to_exponential`."""
    doubled = 2 * _alternating(np.shape(psi)[-1]) * np.asarray(psi, complex)
    return -doubled.imag, doubled.real


def _alternating(bins: int) -> Floats:
    return (-1.0) ** np.arange(1, bins + 1)


def _operator(u: Floats, bins: int) -> Floats:
    """The (TOAs, 2 bins) matrix from residuals to alphas and betas. `u` is time over T."""
    knots, slots, repeats = np.unique(u, return_inverse=True, return_counts=True)
    rate = 2j * np.pi * np.arange(1, bins + 1)
    waves = np.exp(knots[:, None] * rate)
    # By parts: each straight piece contributes its slope times the mean of the wave over it.
    middles, steps = (knots[1:] + knots[:-1])[:, None] / 2, np.diff(knots)[:, None]
    means = np.exp(middles * rate) * np.sinc(steps * np.arange(1, bins + 1))
    weights = 2 * np.diff(np.concatenate([waves[:1], means, waves[-1:]]), axis=0) / rate
    weights = (weights / repeats[:, None])[slots]
    return np.concatenate([weights.imag, weights.real], axis=1)
