"""Estimators of circular polarisation: the paper's, and one that uses all pairs."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Floats
from ..errors import InputError, warn
from ..model.correlations import separations
from ..model.skies import Coupling, KinematicDipole, PointSources
from ..sampling.covariance import BinCovariance, bin_covariance, measured_covariance
from ..sampling.sampler import Sampler
from .fourier import FourierEstimator
from .statistics import (
    Statistic,
    averaging,
    checked_positions,
    coefficient_pair,
    in_angular_bins,
    moments,
    quadratic,
    summarise,
)

_WEAKEST = 0.6  # of the expected variance; leaves room for a few point sources' long tails


def computational_frame(
    alpha: ArrayLike,
    beta: ArrayLike,
    psrs: Any,
    direction: ArrayLike,
    expected: BinCovariance | None = None,
    *,
    reference: int = 0,
    angular_bins: int = 10,
    weighted: bool = False,
) -> Statistic:
    """The paper's alpha_a beta_b / (sin theta_v sin phi_v) in s^2, in bins of separation.

    Pulsar a is the one numbered `reference`, and b runs over the others. The angles are those of
    `direction` in the frame with a on the z axis and b in the x-z plane. A small divisor makes a
    pair noisy; `weighted` weights each pair by its square. Pairs with a zero divisor are left out.
    The other arguments are as for `pair_products`.
    """
    data = coefficient_pair(alpha, beta, expected)
    positions = checked_positions(psrs, data)
    reference = _reference(reference, len(positions))
    normals = np.cross(positions[reference], positions)
    triple = normals @ _checks.direction("direction", direction)
    usable = np.abs(triple) > 1e-12
    divisor = np.ones(len(positions))
    divisor[usable] = triple[usable] / np.linalg.norm(normals[usable], axis=1)
    angles, chosen = separations(positions), np.zeros((len(positions),) * 2)
    chosen[reference] = usable * (divisor**2 if _checks.switch("weighted", weighted) else 1.0)
    shares = averaging(in_angular_bins(angles, angular_bins) * chosen)
    centres = np.sum(shares * angles, axis=(1, 2))
    return quadratic(data, "alpha_beta", shares / divisor, expected, centres)


def polarization_degree(
    alpha: ArrayLike,
    beta: ArrayLike,
    sampler: Sampler,
    noise: BinCovariance | None = None,
    *,
    reference: int | None = None,
    estimator: FourierEstimator | None = None,
) -> Statistic:
    """An unbiased estimate of the polarisation degree from each bin, which needs no frame.

    It is sum_ab W_ab alpha_a beta_b with W proportional to A^-1 C B^-1, where A and B are the
    covariances of alpha and beta, and C is <alpha beta> at full polarisation. The result is
    dimensionless. Its `theory_scatter` is the error bar of one realisation.

    Args:
        alpha: With `beta`, (n, pulsars, bins) in seconds. They are those of the sampler's whole
            window, unless `estimator` is given.
        sampler: Gives the spectrum, and a `KinematicDipole` or `PointSources` sky. Its own
            polarisation sets only `theory` and the error bar, never the estimate.
        noise: The noise in the coefficients, such as `FourierEstimator.white_noise()`.
        reference: Use only the pairs of this pulsar, each weighted by C, as the paper's frame does.
        estimator: The one that measured the coefficients. Without it, unequal spans or a timing
            fit bias the estimate towards zero.
    """
    sky = sampler.background.sky
    if not isinstance(sky, KinematicDipole | PointSources):
        raise InputError("The sampler's orf must be a KinematicDipole or PointSources.")
    alpha, beta = coefficient_pair(alpha, beta, noise)
    bins, pulsars = alpha.shape[2], alpha.shape[1]

    def expected(polarization: float) -> BinCovariance:
        coupling = Coupling(replace(sky, polarization=polarization), sampler.positions)
        terms = [replace(t, matrix=coupling.matrix(t.gamma)) for t in sampler.engine.process.terms]
        if estimator is None:
            return bin_covariance(terms, min(bins, sampler.components), sampler.T)
        return measured_covariance(
            sampler.engine, terms, estimator.operators_for(sampler.engine), estimator.T
        )

    signal = expected(0.0)
    coefficient_pair(alpha, beta, signal)
    signal = signal.first(bins)
    templates = expected(1.0).alpha_beta[:bins] - signal.alpha_beta
    unpolarised = signal if noise is None else signal + noise.first(bins)
    total = expected(sky.polarization).first(bins)
    total = total if noise is None else total + noise.first(bins)
    if estimator is None:
        _report_lost_power(alpha, beta, signal)

    values, scatter = np.empty((len(alpha), bins)), np.empty(bins)
    for k, template in enumerate(templates):
        if reference is None:
            left = np.linalg.pinv(unpolarised.alpha_alpha[k], hermitian=True)
            weights = left @ template @ np.linalg.pinv(unpolarised.beta_beta[k], hermitian=True)
        else:
            weights = template * (np.arange(pulsars) == _reference(reference, pulsars))[:, None]
        level = np.sqrt(signal.alpha_alpha[k].max() * signal.beta_beta[k].max())
        if np.abs(template[weights != 0]).max(initial=0.0) <= 1e-12 * level:
            raise InputError(
                f"Bin {k + 1} cannot show polarisation: that needs a dipole that is not zero, "
                "and pulsar pairs out of its plane."
            )
        weights /= np.sum(weights * template)
        bias = np.sum(weights * unpolarised.alpha_beta[k])
        values[:, k] = np.sum((alpha[..., k] @ weights) * beta[..., k], axis=1) - bias
        scatter[k] = moments("alpha_beta", weights, total, k)[1]
    return summarise(values, np.full(bins, sky.polarization), scatter)


def _report_lost_power(alpha: Floats, beta: Floats, signal: BinCovariance) -> None:
    """Warn of coefficients far weaker than the whole window's, as a fit or a short span leaves."""
    from scipy.special import gammaincinv

    half = len(alpha) / 2
    least = _WEAKEST * gammaincinv(half, 1e-9) / half
    for values, covariance in ((alpha, signal.alpha_alpha), (beta, signal.beta_beta)):
        if (least * covariance.diagonal(0, 1, 2) > np.mean(values**2, axis=0).T).any():
            warn(
                "Some coefficients are far weaker than those of the sampler's whole window, which "
                "biases the estimate. If they were measured from residuals, pass estimator=."
            )
            return


def _reference(reference: int, pulsars: int) -> int:
    if _checks.count("reference", reference, 0) >= pulsars:
        raise InputError(f"reference is {reference}; the pulsars are numbered 0 to {pulsars - 1}.")
    return int(reference)
