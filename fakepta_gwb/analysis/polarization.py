"""Estimators of circular polarisation: the paper's, and one that uses all pairs."""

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
    """The paper's alpha_a beta_b / (sin theta_v sin phi_v) in s^2, in bins of separation.

    Pulsar a is the one numbered `reference`, and b runs over the others. The angles are those of
    `direction` in the frame with a on the z axis and b in the x-z plane. A small divisor makes a
    pair noisy; `weighted` weights each pair by its square. Pairs with a zero divisor are left out.
    The other arguments are as for `pair_products`.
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
