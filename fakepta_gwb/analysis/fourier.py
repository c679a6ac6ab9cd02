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
        self._psrs = pulsar_list(psrs)
        self.bins = _checks.count("bins", bins)
        limits.check("bins", self.bins, limits.MAX_CYCLES)
        _checks.switch("post_fit", post_fit)

        observations = Observations(self._psrs, Tspan)
        T = observations.T
        if observations.span > T * (1 + 1e-12):
            raise InputError(f"Tspan is {T:g} s, shorter than the TOAs' {observations.span:g} s.")
        toa_count = sum(len(times) for times in observations.times)
        limits.check_memory("The estimator", 32 * bins * toa_count, "Use fewer bins.")

        self.T = T
        self.f = np.arange(1, self.bins + 1) / T
        self.operators = [_fourier_operator(times / T, self.bins) for times in observations.times]
        for index, psr in enumerate(self._psrs):
            subtract_fit = state.is_fitted(psr) if post_fit is None else post_fit
            if subtract_fit:
                self.operators[index] = _with_timing_fit(self.operators[index], psr)

    def measure(self, residuals: Sequence[ArrayLike] | None = None) -> tuple[Floats, Floats]:
        """alpha and beta in seconds, each (n, pulsars, bins).

        `residuals` has one (n, TOAs) or (TOAs,) array a pulsar; by default, the pulsars' own.
        """
        if residuals is None:
            residuals = [psr.residuals for psr in self._psrs]
        batches = [np.atleast_2d(_checks.finite("residuals", values)) for values in residuals]
        self._check_shapes(batches)

        by_pulsar = [
            batch @ operator for batch, operator in zip(batches, self.operators, strict=True)
        ]
        coefficients = np.stack(by_pulsar, axis=1)
        return coefficients[..., : self.bins], coefficients[..., self.bins :]

    def expected(self, sampler: Sampler) -> BinCovariance:
        """The covariance in s^2 of what `measure` gives for that sampler's residuals."""
        engine = sampler.engine
        return measured_covariance(engine, engine.process.terms, self.operators_for(engine), self.T)

    def white_noise(self) -> BinCovariance:
        """The covariance in s^2 that each pulsar's EFAC, EQUAD and injected ECORR add."""
        responses = []
        for psr, operator in zip(self._psrs, self.operators, strict=True):
            noise = state.white(psr).noise(Toas(psr))
            responses.append(noise.responses(operator))
        return uncorrelated_covariance(responses, self.T)

    def operators_for(self, engine: Engine) -> list[Floats]:
        """`operators`, after checking that they belong to the engine's TOAs."""
        engine_sizes = [len(times) for times in engine.observations.times]
        if engine_sizes != [len(operator) for operator in self.operators]:
            raise InputError("The sampler was made for other pulsars than this estimator.")
        return self.operators

    def _check_shapes(self, batches: Sequence[Floats]) -> None:
        shapes = [batch.shape for batch in batches]
        n = len(batches[0]) if batches else 0
        if shapes != [(n, len(operator)) for operator in self.operators]:
            raise InputError(
                f"residuals needs one (n, TOAs) array for each of the {len(self._psrs)} pulsars; "
                f"the first shapes are {shapes[:3]}."
            )


def fourier_coefficients(
    psrs: Iterable[PulsarLike],
    residuals: Sequence[ArrayLike] | None = None,
    bins: int = 14,
    *,
    Tspan: float | None = None,
) -> tuple[Floats, Floats]:
    """alpha and beta in seconds, each (n, pulsars, bins): `FourierEstimator(...).measure`."""
    estimator = FourierEstimator(psrs, bins, Tspan=Tspan, post_fit=False)
    return estimator.measure(residuals)


def to_exponential(alpha: ArrayLike, beta: ArrayLike) -> Complexes:
    """psi_k = (-1)^k (beta_k - i alpha_k) / 2 in seconds, for bins k = 1, 2, ... on the last axis.

    These multiply exp(2 pi i k t / T), with t counted from the middle of the window.
    """
    alpha = _checks.finite("alpha", alpha)
    beta = _checks.finite("beta", beta)
    return _alternating_signs(alpha.shape[-1]) * (beta - 1j * alpha) / 2


def from_exponential(psi: ArrayLike) -> tuple[Floats, Floats]:
    """alpha and beta in seconds: the inverse of `to_exponential`."""
    signs = _alternating_signs(np.shape(psi)[-1])
    beta_minus_i_alpha = 2 * signs * np.asarray(psi, complex)
    return -beta_minus_i_alpha.imag, beta_minus_i_alpha.real


def _alternating_signs(bins: int) -> Floats:
    return (-1.0) ** np.arange(1, bins + 1)


def _with_timing_fit(operator: Floats, psr: PulsarLike) -> Floats:
    """The operator that first subtracts a fit of the timing model, and then measures."""
    fitted_operator = TimingFit(psr, use_dms=False).after_fit(operator)
    if wideband.is_wideband(psr):
        warn(
            f"The estimator fits the TOAs of {psr.name} without their wideband DMs, "
            "which removes more of a signal. For residuals that are already post-fit, "
            "pass post_fit=False. An ensemble's statistics have their theory."
        )
    return fitted_operator


def _fourier_operator(u: Floats, bins: int) -> Floats:
    """The (TOAs, 2 bins) matrix from residuals to alphas and betas. `u` is time divided by T."""
    knots, knot_of_toa, toas_at_knot = np.unique(u, return_inverse=True, return_counts=True)
    k = np.arange(1, bins + 1)
    rate = 2j * np.pi * k
    waves = np.exp(knots[:, None] * rate)

    # Integrated by parts, each straight piece adds its rise times the mean of the wave over it.
    midpoints = (knots[1:] + knots[:-1])[:, None] / 2
    widths = np.diff(knots)[:, None]
    mean_waves = np.exp(midpoints * rate) * np.sinc(widths * k)
    knot_weights = 2 * np.diff(np.concatenate([waves[:1], mean_waves, waves[-1:]]), axis=0) / rate

    # TOAs at the same time share the weight of their knot.
    knot_weights /= toas_at_knot[:, None]
    toa_weights = knot_weights[knot_of_toa]
    return np.concatenate([toa_weights.imag, toa_weights.real], axis=1)
