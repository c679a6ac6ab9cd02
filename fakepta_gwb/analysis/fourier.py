"""Fourier coefficients measured from residuals, and their expected covariance."""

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
    """Measures the Fourier coefficients of residuals, and predicts their covariance.

    The sine coefficient alpha_k and the cosine coefficient beta_k of residuals r(t) are

        beta_k + i alpha_k = (2/T) integral of r(t) exp(2 pi i k (t - t0) / T) dt,

    where the window starts at the array's first TOA, t0, and has the length T.

    Residuals at the same time are averaged, and the rest are joined by straight lines. The integral
    of that curve is exact. The curve is zero before a pulsar's first TOA and after its last. If the
    TOAs are a step h apart, the straight lines shrink a wave in bin k by the factor
    sinc^2(k h / T). The method `expected` allows for that.

    Args:
        psrs: The pulsars. Their TOAs, in seconds, need not be evenly spaced.
        bins: The number of Fourier bins to measure, k = 1 to `bins`.
        Tspan: The length T of the window in seconds. By default it is the array's span, and it
            cannot be shorter.
        post_fit: Whether to subtract a weighted fit of the timing model first, in the measurement
            and in the theory. By default this is done for each pulsar that has a fit on record.

    Attributes:
        T: The length of the window in seconds.
        f: The frequency of each bin in Hz, shaped (bins,).
        operators: For each pulsar, the matrix that turns residuals into the alphas followed by the
            betas, shaped (TOAs, 2 bins).

    Examples:
        >>> import fakepta_gwb as fg
        >>> psrs = fg.make_array(3, cadence=60, rng=1)
        >>> sampler = fg.Sampler(psrs, fg.Background(log10_A=-14.6, gamma=13 / 3))
        >>> estimator = fg.analysis.FourierEstimator(psrs, bins=5)
        >>> alpha, beta = estimator.measure(sampler.residuals(10, rng=1))
        >>> alpha.shape
        (10, 3, 5)
        >>> estimator.expected(sampler).alpha_alpha.shape
        (5, 3, 3)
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
        """Measure the Fourier coefficients of one data set, or of many.

        Args:
            residuals: An array for each pulsar, in seconds, shaped (TOAs,) or (n, TOAs) for n data
                sets. By default the pulsars' own residuals are used.

        Returns:
            The sine coefficients alpha and the cosine coefficients beta, in seconds. Each is shaped
            (n, pulsars, bins), with n = 1 for one data set.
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
        """Predict the covariance of the coefficients that `measure` finds for a background.

        Args:
            sampler: The sampler that draws the background's residuals, for the same pulsars.

        Returns:
            A `BinCovariance` in s^2, whose arrays are shaped (bins, pulsars, pulsars).
        """
        engine = sampler.engine
        return measured_covariance(engine, engine.process.terms, self.operators_for(engine), self.T)

    def white_noise(self) -> BinCovariance:
        """Predict the covariance that each pulsar's EFAC, EQUAD and injected ECORR add.

        Returns:
            A `BinCovariance` in s^2, whose arrays are shaped (bins, pulsars, pulsars).
        """
        responses = []
        for psr, operator in zip(self._psrs, self.operators, strict=True):
            noise = state.white(psr).noise(Toas(psr))
            responses.append(noise.responses(operator))
        return uncorrelated_covariance(responses, self.T)

    def operators_for(self, engine: Engine) -> list[Floats]:
        """Internal: `operators`, after checking that the engine has as many TOAs in each pulsar."""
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
    """Measure the Fourier coefficients of residuals, in one call and with no timing fit.

    `FourierEstimator` describes the method, and also predicts the coefficients' covariance.

    Args:
        psrs: The pulsars. Their TOAs, in seconds, need not be evenly spaced.
        residuals: An array for each pulsar, in seconds, shaped (TOAs,) or (n, TOAs) for n data
            sets. By default the pulsars' own residuals are used.
        bins: The number of Fourier bins to measure, k = 1 to `bins`.
        Tspan: The length T of the window in seconds, from the array's first TOA. By default it is
            the array's span, and it cannot be shorter.

    Returns:
        The sine coefficients alpha and the cosine coefficients beta, in seconds. Each is shaped
        (n, pulsars, bins), with n = 1 for one data set.

    Examples:
        A sine of 1 microsecond with two cycles in the window appears in alpha_2.

        >>> import fakepta_gwb as fg
        >>> import numpy as np
        >>> (psr,) = fg.make_array(1, cadence=14, rng=1)
        >>> phase = 2 * np.pi * (psr.toas - psr.toas.min()) / np.ptp(psr.toas)
        >>> alpha, beta = fg.analysis.fourier_coefficients([psr], [1e-6 * np.sin(2 * phase)], 3)
        >>> np.abs(1e6 * alpha[0, 0]).round(2).tolist()
        [0.0, 1.0, 0.0]
    """
    estimator = FourierEstimator(psrs, bins, Tspan=Tspan, post_fit=False)
    return estimator.measure(residuals)


def to_exponential(alpha: ArrayLike, beta: ArrayLike) -> Complexes:
    """Convert sine and cosine coefficients to the coefficients of complex exponentials.

    The result is psi_k = (-1)^k (beta_k - i alpha_k) / 2. It multiplies exp(2 pi i k t / T), with
    t counted from the middle of the window.

    Args:
        alpha: The sine coefficients in seconds, with the bins k = 1, 2, ... on the last axis.
        beta: The cosine coefficients in seconds, of the same shape.

    Returns:
        The complex coefficients psi in seconds, of the same shape.
    """
    alpha = _checks.finite("alpha", alpha)
    beta = _checks.finite("beta", beta)
    return _alternating_signs(alpha.shape[-1]) * (beta - 1j * alpha) / 2


def from_exponential(psi: ArrayLike) -> tuple[Floats, Floats]:
    """Convert the coefficients of complex exponentials to sine and cosine coefficients.

    This is the inverse of `to_exponential`: beta_k - i alpha_k = 2 (-1)^k psi_k.

    Args:
        psi: The complex coefficients in seconds, with the bins k = 1, 2, ... on the last axis.

    Returns:
        The sine coefficients alpha and the cosine coefficients beta, in seconds. Each has the shape
        of `psi`.
    """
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
