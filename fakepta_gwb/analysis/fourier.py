"""Fourier coefficients measured from residuals, and what to expect of them."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, limits
from .._checks import Complexes, Floats
from ..errors import InputError, warn
from ..protocols import PulsarLike
from ..pulsars import state, wideband
from ..pulsars.timing_fit import TimingFit
from ..sampling.covariance import BinCovariance, measured_covariance, uncorrelated_covariance
from ..sampling.engine import Engine
from ..sampling.observations import Observations, pulsar_list
from ..sampling.sampler import Sampler
from ..signals.toas import Toas


class FourierEstimator:
    """beta_k + i alpha_k = (2/T) integral of r(t) exp(2 pi i k (t - t0) / T) dt, from TOAs.

    Simultaneous TOAs are averaged, the rest are joined by straight lines, and the integral of that
    curve is exact. It counts as zero where a pulsar was not yet, or no longer, observed. At an even
    step h, a wave in bin k comes out sinc^2(k h / T) times too small; `expected` allows for it.

    Args:
        psrs: The pulsars, with even or uneven TOAs in seconds.
        bins: How many bins to measure.
        Tspan: The window in seconds, from the earliest TOA; by default, to the last.
        post_fit: Subtract the weighted fit of each design matrix first, in the theory too. By
            default, for each pulsar that has a timing fit on record.

    Attributes:
        operators: For each pulsar, the (TOAs, 2 bins) matrix from residuals to alphas and betas.
    """

    def __init__(
        self,
        psrs: Iterable[PulsarLike],
        bins: int = 14,
        *,
        Tspan: float | None = None,
        post_fit: bool | None = None,
    ) -> None:
        self._psrs, self.bins = pulsar_list(psrs), _checks.count("bins", bins)
        limits.check("bins", self.bins, limits.MAX_CYCLES)
        _checks.switch("post_fit", post_fit)
        seen = Observations(self._psrs, Tspan)
        if seen.span > seen.T * (1 + 1e-12):
            raise InputError(f"Tspan is {seen.T:g} s, shorter than the TOAs' {seen.span:g} s.")
        limits.check_memory(
            "The estimator", 32 * bins * sum(map(len, seen.times)), "Use fewer bins."
        )
        self.T, self.f = seen.T, np.arange(1, self.bins + 1) / seen.T
        self.operators = [_operator(times / seen.T, self.bins) for times in seen.times]
        for index, psr in enumerate(self._psrs):
            if state.is_fitted(psr) if post_fit is None else post_fit:
                fit = TimingFit(psr, use_dms=False)
                self.operators[index] = fit.after_fit(self.operators[index])
                if wideband.is_wideband(psr):
                    warn(
                        f"The estimator fits the TOAs of {psr.name} without their wideband DMs, "
                        "which removes more of a signal. For residuals that are already post-fit, "
                        "pass post_fit=False. An ensemble's statistics have their theory."
                    )

    def measure(self, residuals: Sequence[ArrayLike] | None = None) -> tuple[Floats, Floats]:
        """alpha and beta in seconds, each (n, pulsars, bins).

        `residuals` has one (n, TOAs) or (TOAs,) array a pulsar; by default, the pulsars' own.
        """
        series = [psr.residuals for psr in self._psrs] if residuals is None else residuals
        rows = [np.atleast_2d(_checks.finite("residuals", values)) for values in series]
        shapes = [(len(rows[0]), len(operator)) for operator in self.operators] if rows else None
        if [values.shape for values in rows] != shapes:
            raise InputError(
                f"residuals needs one (n, TOAs) array for each of the {len(self._psrs)} pulsars; "
                f"the first shapes are {[values.shape for values in rows[:3]]}."
            )
        both = np.stack([r @ op for r, op in zip(rows, self.operators, strict=True)], axis=1)
        return both[..., : self.bins], both[..., self.bins :]

    def expected(self, sampler: Sampler) -> BinCovariance:
        """The covariance in s^2 of what `measure` gives for that sampler's residuals."""
        engine = sampler.engine
        return measured_covariance(engine, engine.process.terms, self.operators_for(engine), self.T)

    def white_noise(self) -> BinCovariance:
        """The covariance in s^2 that each pulsar's EFAC, EQUAD and injected ECORR add."""
        pairs = zip(self._psrs, self.operators, strict=True)
        responses = [state.white(psr).noise(Toas(psr)).responses(op) for psr, op in pairs]
        return uncorrelated_covariance(responses, self.T)

    def operators_for(self, engine: Engine) -> list[Floats]:
        """`operators`, after checking that they belong to the engine's TOAs."""
        if [len(t) for t in engine.observations.times] != [len(op) for op in self.operators]:
            raise InputError("The sampler was made for other pulsars than this estimator.")
        return self.operators


def fourier_coefficients(
    psrs: Iterable[PulsarLike],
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
