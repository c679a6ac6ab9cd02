"""The statistics of Bernardo & Ng (2025), for many realisations at once, beside their theory.

They are built from each pulsar's Fourier coefficients: alpha_k multiplies the sine of frequency
k/T, and beta_k the cosine.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Floats
from ..errors import InputError
from ..model.correlations import positions_of, separations
from ..protocols import Located
from ..sampling.covariance import BinCovariance

_PRODUCTS_AT_ONCE = 2**21

# Each kind of product, and where its two factors are in the pair (alpha, beta).
_FACTORS = {"alpha_alpha": (0, 0), "beta_beta": (1, 1), "alpha_beta": (0, 1)}


@dataclass(frozen=True)
class Statistic:
    """A statistic's mean and scatter over many realisations, beside their theory.

    `mean`, `scatter` and their theory are shaped (bins,), or (bins, angles) for a statistic of
    pulsar pairs. Products of coefficients are in s^2, and ratios are dimensionless.

    Attributes:
        count: The number of realisations.
        mean: The mean over the realisations. It is NaN in an angular bin that holds no pair.
        scatter: The standard deviation over the realisations. It is NaN if there is only one.
        theory: The expected mean, or None if no covariance was given.
        theory_scatter: The expected standard deviation for a Gaussian process, or None if no
            covariance was given.
        angles: The mean separation in radians of the pairs in each angular bin, shaped (angles,).
            It is None unless this is a statistic of pairs.
        values: The value in each realisation, on a further, leading axis. It is None for an
            ensemble, which does not keep them.
    """

    count: int
    mean: Floats
    scatter: Floats
    theory: Floats | None = None
    theory_scatter: Floats | None = None
    angles: Floats | None = None
    values: Floats | None = None

    @property
    def error(self) -> Floats:
        """The error of the mean, scatter / sqrt(count), with the unit and shape of `mean`."""
        return self.scatter / np.sqrt(self.count)


def variances(
    alpha: ArrayLike, beta: ArrayLike, expected: BinCovariance | None = None
) -> tuple[Statistic, Statistic]:
    """Measure the power in each Fourier bin: the means over pulsars of alpha_k^2 and beta_k^2.

    Args:
        alpha: The sine coefficients in seconds, shaped (realisations, pulsars, bins).
        beta: The cosine coefficients in seconds, of the same shape.
        expected: The coefficients' covariance, from `Sampler.bin_covariance` or
            `FourierEstimator.expected`. Without it the results have no theory.

    Returns:
        A `Statistic` for alpha and one for beta, each in s^2 and shaped (bins,).

    Examples:
        >>> import fakepta_gwb as fg
        >>> psrs = fg.make_array(4, cadence=60, rng=1)
        >>> sampler = fg.Sampler(psrs, fg.Background(log10_A=-14.6, gamma=13 / 3))
        >>> alpha, beta = sampler.coefficients(500, rng=1)
        >>> power, _ = fg.analysis.variances(alpha, beta, sampler.bin_covariance())
        >>> bool(abs(power.mean[0] - power.theory[0]) < 4 * power.error[0])
        True
    """
    coefficients = coefficient_pair(alpha, beta, expected)
    alpha_variance = _mean_over_pulsars(coefficients, "alpha_alpha", expected)
    beta_variance = _mean_over_pulsars(coefficients, "beta_beta", expected)
    return alpha_variance, beta_variance


def cross_fourier(
    alpha: ArrayLike, beta: ArrayLike, expected: BinCovariance | None = None
) -> Statistic:
    """Measure how strongly the sine and cosine coefficients of each bin are correlated.

    The statistic is {alpha beta} / sqrt({alpha^2} {beta^2}), where {} is the mean over pulsars.

    Its theory is that of the numerator, divided by the expected denominator. That is exact where
    the theory is zero, as it is if every pulsar covers the whole window. After a timing fit, or
    with unequal spans, it holds only for many pulsars of similar power.

    Args:
        alpha: The sine coefficients in seconds, shaped (realisations, pulsars, bins).
        beta: The cosine coefficients in seconds, of the same shape.
        expected: The coefficients' covariance, from `Sampler.bin_covariance` or
            `FourierEstimator.expected`. Without it the result has no theory.

    Returns:
        A dimensionless `Statistic`, shaped (bins,).
    """
    coefficients = coefficient_pair(alpha, beta, expected)
    alpha_power = _mean_over_pulsars(coefficients, "alpha_alpha", expected)
    beta_power = _mean_over_pulsars(coefficients, "beta_beta", expected)
    cross = _mean_over_pulsars(coefficients, "alpha_beta", expected)

    with np.errstate(invalid="ignore"):
        norm = np.sqrt(np.asarray(alpha_power.values) * np.asarray(beta_power.values))
        values = cross.values / norm
        if expected is None:
            return summarise(values)
        expected_norm = np.sqrt(np.asarray(alpha_power.theory) * np.asarray(beta_power.theory))
        return summarise(values, cross.theory / expected_norm, cross.theory_scatter / expected_norm)


def pair_products(
    alpha: ArrayLike,
    beta: ArrayLike,
    psrs: Iterable[Located | ArrayLike],
    expected: BinCovariance | None = None,
    *,
    angular_bins: int = 15,
) -> dict[str, Statistic]:
    """Measure the correlation between pulsars, as a function of their separation.

    The coefficients of each pair of pulsars a < b are multiplied, and the products are averaged
    over the pairs in each angular bin.

    Args:
        alpha: The sine coefficients in seconds, shaped (realisations, pulsars, bins).
        beta: The cosine coefficients in seconds, of the same shape.
        psrs: The pulsars, or their positions shaped (pulsars, 3).
        expected: The coefficients' covariance, from `Sampler.bin_covariance` or
            `FourierEstimator.expected`. Without it the results have no theory.
        angular_bins: The number of equal bins of separation between 0 and 180 degrees.

    Returns:
        A `Statistic` for each of the keys "alpha_alpha", "beta_beta" and "alpha_beta". Each is in
        s^2, and shaped (bins, angular_bins).
    """
    coefficients = coefficient_pair(alpha, beta, expected)
    angles = separations(checked_positions(psrs, coefficients))
    is_pair = np.triu(np.ones_like(angles), 1)
    weights = averaging_weights(in_angular_bins(angles, angular_bins) * is_pair)
    mean_angles = np.sum(weights * angles, axis=(1, 2))
    return {
        kind: quadratic_statistic(coefficients, kind, weights, expected, mean_angles)
        for kind in _FACTORS
    }


def paper_statistics(
    alpha: ArrayLike,
    beta: ArrayLike,
    psrs: Iterable[Located | ArrayLike],
    expected: BinCovariance | None = None,
    *,
    angular_bins: int = 15,
) -> dict[str, Statistic]:
    """Measure all the statistics with which Bernardo & Ng (2025) validate a simulation.

    `plot_statistics` draws the result.

    Args:
        alpha: The sine coefficients in seconds, shaped (realisations, pulsars, bins).
        beta: The cosine coefficients in seconds, of the same shape.
        psrs: The pulsars, or their positions shaped (pulsars, 3).
        expected: The coefficients' covariance, from `Sampler.bin_covariance` or
            `FourierEstimator.expected`. Without it the results have no theory.
        angular_bins: The number of equal bins of separation between 0 and 180 degrees.

    Returns:
        Six `Statistic`s by name. "alpha_variance" and "beta_variance" are the power in s^2, and
        "cross_fourier" is the dimensionless correlation of alpha with beta. These are shaped
        (bins,). "alpha_alpha", "beta_beta" and "alpha_beta" are the products over pairs of pulsars
        in s^2, shaped (bins, angular_bins).

    Examples:
        >>> import fakepta_gwb as fg
        >>> psrs = fg.make_array(6, cadence=60, rng=1)
        >>> sampler = fg.Sampler(psrs, fg.Background(log10_A=-14.6, gamma=13 / 3), components=5)
        >>> alpha, beta = sampler.coefficients(100, rng=1)
        >>> statistics = fg.analysis.paper_statistics(alpha, beta, psrs, angular_bins=3)
        >>> statistics["alpha_variance"].mean.shape, statistics["alpha_alpha"].mean.shape
        ((5,), (5, 3))
    """
    alpha_variance, beta_variance = variances(alpha, beta, expected)
    single_pulsar = {
        "alpha_variance": alpha_variance,
        "beta_variance": beta_variance,
        "cross_fourier": cross_fourier(alpha, beta, expected),
    }
    return single_pulsar | pair_products(alpha, beta, psrs, expected, angular_bins=angular_bins)


def coefficient_pair(
    alpha: ArrayLike, beta: ArrayLike, expected: BinCovariance | None
) -> tuple[Floats, Floats]:
    """alpha and beta as arrays, after checking that they match each other and the covariance."""
    alpha = _checks.finite("alpha", alpha)
    beta = _checks.finite("beta", beta)
    if alpha.ndim != 3 or alpha.shape != beta.shape or not alpha.size:
        raise InputError(
            f"alpha and beta must both be (n, pulsars, bins), not {alpha.shape} and {beta.shape}."
        )
    if expected is not None:
        bins, pulsars, _ = expected.alpha_alpha.shape
        if pulsars != alpha.shape[1] or bins < alpha.shape[2]:
            raise InputError(
                f"The covariance is for {pulsars} pulsars and {bins} bins; the coefficients have "
                f"{alpha.shape[1]} and {alpha.shape[2]}."
            )
    return alpha, beta


def checked_positions(
    psrs: Iterable[Located | ArrayLike], coefficients: tuple[Floats, Floats]
) -> Floats:
    """The pulsars' unit vectors, after checking that the coefficients are for as many pulsars."""
    positions = positions_of(psrs)
    pulsars = coefficients[0].shape[1]
    if len(positions) != pulsars:
        raise InputError(f"There are {len(positions)} pulsars for coefficients of {pulsars}.")
    return positions


def in_angular_bins(angles: Floats, count: int) -> Floats:
    """Sort angles into `count` equal bins between 0 and pi.

    The result is shaped (count, *angles.shape). It is 1 where the angle is in the bin, or else 0.
    """
    count = _checks.count("angular_bins", count)
    bin_index = np.minimum((angles * count / np.pi).astype(int), count - 1)
    return np.equal.outer(np.arange(count), bin_index).astype(float)


def averaging_weights(membership: Floats) -> Floats:
    """Scale each angular bin's matrix of weights to sum to 1. An empty bin gets NaN."""
    totals = membership.sum(axis=(1, 2), keepdims=True)
    return membership / np.where(totals > 0, totals, np.nan)


def quadratic_statistic(
    coefficients: tuple[Floats, Floats],
    kind: str,
    weights: Floats,
    expected: BinCovariance | None,
    angles: Floats | None,
) -> Statistic:
    """The statistic sum_ab W_ab x_a y_b, in every Fourier bin and every angular bin.

    `kind`, such as "alpha_beta", says which coefficients x and y are. `weights` has a matrix W for
    each angular bin, and is shaped (angular bins, pulsars, pulsars).
    """
    x, y = _factors(coefficients, kind)
    values = _weighted_products(x, y, weights)
    if expected is None:
        return summarise(values, angles=angles)
    theory, theory_scatter = _theory_by_bin(kind, weights, expected, bins=x.shape[2])
    return summarise(values, theory, theory_scatter, angles)


def moments(kind: str, weights: Floats, expected: BinCovariance, k: int) -> tuple[Floats, Floats]:
    """The expected mean and scatter of sum_ab W_ab x_a y_b, in the Fourier bin of index `k`.

    The scatter follows from Isserlis' theorem, so it holds for Gaussian coefficients.
    """
    x_covariances, y_covariances = _factors((expected.alpha_alpha, expected.beta_beta), kind)
    xx = x_covariances[k]
    yy = y_covariances[k]
    xy = getattr(expected, kind)[k]

    mean = np.sum(weights * xy, axis=(-2, -1))
    variance = np.sum(weights * (xx @ weights @ yy + xy @ weights.mT @ xy), axis=(-2, -1))
    return mean, np.sqrt(np.maximum(variance, 0))


def summarise(
    values: Floats,
    theory: Floats | None = None,
    theory_scatter: Floats | None = None,
    angles: Floats | None = None,
) -> Statistic:
    """The `Statistic` of values that have the realisations on their first axis."""
    count = len(values)
    scatter = values.std(axis=0, ddof=1) if count > 1 else np.full(values.shape[1:], np.nan)
    return Statistic(count, values.mean(axis=0), scatter, theory, theory_scatter, angles, values)


def _factors(alpha_and_beta: tuple[Floats, Floats], kind: str) -> tuple[Floats, Floats]:
    """Of an array for alpha and one for beta, the two that a kind of product multiplies."""
    first, second = _FACTORS[kind]
    return alpha_and_beta[first], alpha_and_beta[second]


def _weighted_products(x: Floats, y: Floats, weights: Floats) -> Floats:
    """sum_ab W_ab x_a y_b for each matrix W, shaped (realisations, Fourier bins, matrices)."""
    matrices, pulsars, _ = weights.shape
    # There is one row for each Fourier bin of each realisation.
    x_rows = x.transpose(0, 2, 1).reshape(-1, pulsars)
    y_rows = y.transpose(0, 2, 1).reshape(-1, pulsars)
    # With the matrices side by side, one matrix product applies them all.
    side_by_side = weights.transpose(1, 0, 2).reshape(pulsars, -1)

    products = np.empty((len(x_rows), matrices))
    block_size = max(1, _PRODUCTS_AT_ONCE // side_by_side.shape[1])
    for first in range(0, len(x_rows), block_size):
        block = slice(first, first + block_size)
        weighted = (x_rows[block] @ side_by_side).reshape(-1, matrices, pulsars)
        products[block] = (weighted @ y_rows[block, :, None])[..., 0]
    return products.reshape(len(x), -1, matrices)


def _theory_by_bin(
    kind: str, weights: Floats, expected: BinCovariance, bins: int
) -> tuple[Floats, Floats]:
    """The mean and the scatter from `moments`, with the Fourier bins on their first axis."""
    by_bin = np.array([moments(kind, weights, expected, k) for k in range(bins)])
    return by_bin[:, 0], by_bin[:, 1]


def _mean_over_pulsars(
    coefficients: tuple[Floats, Floats], kind: str, expected: BinCovariance | None
) -> Statistic:
    """The product of two coefficients of the same pulsar, averaged over the pulsars."""
    x, y = _factors(coefficients, kind)
    values = np.mean(x * y, axis=1)
    if expected is None:
        return summarise(values)

    _, pulsars, bins = x.shape
    weights = np.eye(pulsars) / pulsars
    theory, theory_scatter = _theory_by_bin(kind, weights, expected, bins)
    return summarise(values, theory, theory_scatter)
