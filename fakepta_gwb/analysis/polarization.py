"""Estimators of circular polarisation: that of Bernardo & Ng (2025), and one for all pairs."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Floats
from ..errors import InputError, warn
from ..model.correlations import separations
from ..model.skies import Coupling, KinematicDipole, PointSources
from ..protocols import Located
from ..sampling.covariance import BinCovariance, bin_covariance, measured_covariance
from ..sampling.sampler import Sampler
from .fourier import FourierEstimator
from .statistics import (
    Statistic,
    averaging_weights,
    checked_positions,
    coefficient_pair,
    in_angular_bins,
    moments,
    quadratic_statistic,
    summarise,
)

# Less than this share of the expected variance counts as lost power. It is well below 1, because
# the power from a few point sources has long tails.
_MIN_POWER_SHARE = 0.6


def computational_frame(
    alpha: ArrayLike,
    beta: ArrayLike,
    psrs: Iterable[Located | ArrayLike],
    direction: ArrayLike,
    expected: BinCovariance | None = None,
    *,
    reference: int = 0,
    angular_bins: int = 10,
    weighted: bool = False,
) -> Statistic:
    """Measure circular polarisation with the statistic of Bernardo & Ng (2025).

    The statistic is alpha_a beta_b / (sin theta_v sin phi_v), averaged in bins of separation.
    Pulsar a is the reference, and b runs over the others. theta_v and phi_v are the angles of
    `direction` in the pair's computational frame, which has a on the z axis and b in the x-z plane.
    Pairs whose divisor is zero are left out.

    Args:
        alpha: The sine coefficients in seconds, shaped (realisations, pulsars, bins).
        beta: The cosine coefficients in seconds, of the same shape.
        psrs: The pulsars, or their positions shaped (pulsars, 3).
        direction: The direction of the dipole, as a 3-vector of any length.
        expected: The coefficients' covariance, from `Sampler.bin_covariance` or
            `FourierEstimator.expected`. Without it the result has no theory.
        reference: The index of pulsar a, from 0.
        angular_bins: The number of equal bins of separation between 0 and 180 degrees.
        weighted: Whether to weight each pair by the square of its divisor. That lowers the scatter,
            because a pair with a small divisor is noisy.

    Returns:
        A `Statistic` in s^2, shaped (bins, angular_bins).
    """
    coefficients = coefficient_pair(alpha, beta, expected)
    positions = checked_positions(psrs, coefficients)
    pulsars = len(positions)
    reference = _checked_reference(reference, pulsars)

    # sin theta_v sin phi_v is the part of the direction that is normal to the pair's plane.
    normals = np.cross(positions[reference], positions)
    triple_products = normals @ _checks.direction("direction", direction)
    usable = np.abs(triple_products) > 1e-12
    divisors = np.ones(pulsars)
    divisors[usable] = triple_products[usable] / np.linalg.norm(normals[usable], axis=1)

    pair_weights = np.zeros((pulsars, pulsars))
    pair_weights[reference] = usable
    if _checks.switch("weighted", weighted):
        pair_weights[reference] *= divisors**2

    angles = separations(positions)
    weights = averaging_weights(in_angular_bins(angles, angular_bins) * pair_weights)
    mean_angles = np.sum(weights * angles, axis=(1, 2))
    return quadratic_statistic(
        coefficients, "alpha_beta", weights / divisors, expected, mean_angles
    )


def polarization_degree(
    alpha: ArrayLike,
    beta: ArrayLike,
    sampler: Sampler,
    noise: BinCovariance | None = None,
    *,
    reference: int | None = None,
    estimator: FourierEstimator | None = None,
) -> Statistic:
    """Estimate the degree of circular polarisation from each Fourier bin, without bias.

    The estimate uses all pairs of pulsars, and needs no frame. It is sum_ab W_ab alpha_a beta_b,
    with W proportional to A^-1 C B^-1. A and B are the covariances of alpha and of beta, and C is
    the mean of alpha_a beta_b at full polarisation.

    Args:
        alpha: The sine coefficients in seconds, shaped (realisations, pulsars, bins). Unless
            `estimator` is given, they are taken to be those of the sampler's whole window.
        beta: The cosine coefficients in seconds, of the same shape.
        sampler: The sampler that gives the spectrum and the sky, which must be a `KinematicDipole`
            or `PointSources`. The sky's own polarisation sets only the theory and the error bar,
            and never the estimate.
        noise: The covariance of the noise in the coefficients, such as
            `FourierEstimator.white_noise()`. By default they are taken to hold no noise.
        reference: The index of a pulsar, to use only its pairs, each weighted by C, as the paper's
            computational frame does. By default all pairs are used.
        estimator: The estimator that measured the coefficients, if they come from residuals.
            Without it, unequal spans or a timing fit bias the estimate towards zero.

    Returns:
        A dimensionless `Statistic`, shaped (bins,). Its `theory_scatter` is the error bar of one
        realisation.
    """
    sky = sampler.background.sky
    if not isinstance(sky, KinematicDipole | PointSources):
        raise InputError("The sampler's orf must be a KinematicDipole or PointSources.")
    alpha, beta = coefficient_pair(alpha, beta, noise)
    realisations, _, bins = alpha.shape

    def covariance_at(polarization: float) -> BinCovariance:
        return _signal_covariance(sampler, replace(sky, polarization=polarization), estimator, bins)

    signal = covariance_at(0.0)
    coefficient_pair(alpha, beta, signal)  # checks that the sampler matches the coefficients
    signal = signal.first(bins)
    templates = covariance_at(1.0).alpha_beta[:bins] - signal.alpha_beta

    # The weights must not depend on the true polarisation, but the error bar does.
    unpolarised = signal
    total = covariance_at(sky.polarization).first(bins)
    if noise is not None:
        unpolarised = unpolarised + noise.first(bins)
        total = total + noise.first(bins)
    if estimator is None:
        _report_lost_power(alpha, beta, signal)

    values = np.empty((realisations, bins))
    scatter = np.empty(bins)
    for k, template in enumerate(templates):
        weights = _pair_weights(template, unpolarised, k, reference)
        _check_sensitivity(template, weights, signal, k)
        weights /= np.sum(weights * template)
        bias = np.sum(weights * unpolarised.alpha_beta[k])
        values[:, k] = np.sum((alpha[..., k] @ weights) * beta[..., k], axis=1) - bias
        _, scatter[k] = moments("alpha_beta", weights, total, k)
    return summarise(values, np.full(bins, sky.polarization), scatter)


def _signal_covariance(
    sampler: Sampler,
    sky: KinematicDipole | PointSources,
    estimator: FourierEstimator | None,
    bins: int,
) -> BinCovariance:
    """The covariance that the coefficients would have if the sampler had this sky."""
    engine = sampler.engine
    coupling = Coupling(sky, sampler.positions)
    terms = [replace(term, matrix=coupling.matrix(term.gamma)) for term in engine.process.terms]
    if estimator is None:
        return bin_covariance(terms, min(bins, sampler.components), sampler.T)
    return measured_covariance(engine, terms, estimator.operators_for(engine), estimator.T)


def _pair_weights(
    template: Floats, covariance: BinCovariance, k: int, reference: int | None
) -> Floats:
    """The weight of each product alpha_a beta_b in the bin of index `k`, not yet normalised."""
    if reference is None:
        alpha_precision = np.linalg.pinv(covariance.alpha_alpha[k], hermitian=True)
        beta_precision = np.linalg.pinv(covariance.beta_beta[k], hermitian=True)
        return alpha_precision @ template @ beta_precision

    pulsars = len(template)
    is_reference = np.arange(pulsars) == _checked_reference(reference, pulsars)
    return template * is_reference[:, None]


def _check_sensitivity(template: Floats, weights: Floats, signal: BinCovariance, k: int) -> None:
    """Refuse a bin in which polarisation changes none of the products that are used."""
    power = np.sqrt(signal.alpha_alpha[k].max() * signal.beta_beta[k].max())
    largest_change = np.abs(template[weights != 0]).max(initial=0.0)
    if largest_change <= 1e-12 * power:
        raise InputError(
            f"Bin {k + 1} cannot show polarisation: that needs a dipole that is not zero, "
            "and pulsar pairs out of its plane."
        )


def _report_lost_power(alpha: Floats, beta: Floats, signal: BinCovariance) -> None:
    """Warn if the coefficients are far weaker than expected, as after a fit or on a short span."""
    from scipy.special import gammaincinv

    # A mean square is chi-squared distributed. Only one in 1e9 is below this quantile by chance.
    half_dof = len(alpha) / 2
    lowest_share = _MIN_POWER_SHARE * gammaincinv(half_dof, 1e-9) / half_dof
    for values, covariance in ((alpha, signal.alpha_alpha), (beta, signal.beta_beta)):
        expected_power = covariance.diagonal(axis1=1, axis2=2)
        measured_power = np.mean(values**2, axis=0).T
        if (measured_power < lowest_share * expected_power).any():
            warn(
                "Some coefficients are far weaker than those of the sampler's whole window, which "
                "biases the estimate. If they were measured from residuals, pass estimator=."
            )
            return


def _checked_reference(reference: int, pulsars: int) -> int:
    if _checks.count("reference", reference, 0) >= pulsars:
        raise InputError(f"reference is {reference}; the pulsars are numbered 0 to {pulsars - 1}.")
    return int(reference)
