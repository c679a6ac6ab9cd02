"""The statistics of Bernardo & Ng (2025), for many realisations at once, beside their theory."""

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
    """A statistic over realisations, shaped (bins,) or (bins, angles). Products are in s^2.

    Attributes:
        count: The number of realisations.
        mean, scatter: Their mean and standard deviation. An angular bin with no pair is NaN.
        theory, theory_scatter: The same for a Gaussian process, if its covariance was given.
        angles: The mean separation in radians of the pairs in each angular bin.
        values: Each realisation's value, on a leading axis. An ensemble does not keep them.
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
        """The error of the mean, in the statistic's unit."""
        return self.scatter / np.sqrt(self.count)


def variances(
    alpha: ArrayLike, beta: ArrayLike, expected: BinCovariance | None = None
) -> tuple[Statistic, Statistic]:
    """The means over pulsars of alpha_k^2 and of beta_k^2, in s^2, for each bin.

    `alpha` and `beta` are (n, pulsars, bins), in seconds. `expected` comes from
    `Sampler.bin_covariance` or from a `FourierEstimator`.
    """
    coefficients = coefficient_pair(alpha, beta, expected)
    alpha_variance = _mean_over_pulsars(coefficients, "alpha_alpha", expected)
    beta_variance = _mean_over_pulsars(coefficients, "beta_beta", expected)
    return alpha_variance, beta_variance


def cross_fourier(
    alpha: ArrayLike, beta: ArrayLike, expected: BinCovariance | None = None
) -> Statistic:
    """{alpha beta} / sqrt({alpha^2} {beta^2}) for each bin, with {} the mean over pulsars.

    It is dimensionless. Its theory is that of the numerator over the expected denominator. That
    is exact where it is zero, as on a whole window; after a timing fit or with unequal spans it
    holds only for many pulsars of like power. The arguments are as for `variances`.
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
    """Products in s^2 over the pairs a < b, averaged in equal bins of their separation.

    The keys are "alpha_alpha", "beta_beta" and "alpha_beta". `psrs` are pulsars or their
    positions; the other arguments are as for `variances`.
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
    """`pair_products`, with "alpha_variance", "beta_variance" (s^2) and "cross_fourier" added."""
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
    """1 where an angle lies in each of `count` equal bins, on a new leading axis."""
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
    """The mean and scatter of sum_ab W_ab x_a y_b in bin `k`, by Isserlis' theorem."""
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
