"""The statistics of Bernardo & Ng (2025), for many realisations at once, beside their theory."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Floats
from ..errors import InputError
from ..model.correlations import positions_of, separations
from ..sampling.covariance import BinCovariance

_PRODUCTS_AT_ONCE = 2**21
_PAIRS = {"alpha_alpha": (0, 0), "beta_beta": (1, 1), "alpha_beta": (0, 1)}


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
    data = coefficient_pair(alpha, beta, expected)
    first, second = (_own_products(data, kind, expected) for kind in ("alpha_alpha", "beta_beta"))
    return first, second


def cross_fourier(
    alpha: ArrayLike, beta: ArrayLike, expected: BinCovariance | None = None
) -> Statistic:
    """{alpha beta} / sqrt({alpha^2} {beta^2}) for each bin, with {} the mean over pulsars.

    It is dimensionless. Its theory is that of the numerator over the expected denominator. That
    is exact where it is zero, as on a whole window; after a timing fit or with unequal spans it
    holds only for many pulsars of like power. The arguments are as for `variances`.
    """
    data = coefficient_pair(alpha, beta, expected)
    aa, bb, ab = (_own_products(data, kind, expected) for kind in _PAIRS)
    with np.errstate(invalid="ignore"):
        values = ab.values / np.sqrt(np.asarray(aa.values) * np.asarray(bb.values))
        if expected is None:
            return summarise(values)
        scale = np.sqrt(np.asarray(aa.theory) * np.asarray(bb.theory))
        return summarise(values, ab.theory / scale, ab.theory_scatter / scale)


def pair_products(
    alpha: ArrayLike,
    beta: ArrayLike,
    psrs: Any,
    expected: BinCovariance | None = None,
    *,
    angular_bins: int = 15,
) -> dict[str, Statistic]:
    """Products in s^2 over the pairs a < b, averaged in equal bins of their separation.

    The keys are "alpha_alpha", "beta_beta" and "alpha_beta". `psrs` are pulsars or their
    positions; the other arguments are as for `variances`.
    """
    data = coefficient_pair(alpha, beta, expected)
    angles = separations(checked_positions(psrs, data))
    members = in_angular_bins(angles, angular_bins) * np.triu(np.ones_like(angles), 1)
    weights = averaging(members)
    centres = np.sum(weights * angles, axis=(1, 2))
    return {kind: quadratic(data, kind, weights, expected, centres) for kind in _PAIRS}


def paper_statistics(
    alpha: ArrayLike,
    beta: ArrayLike,
    psrs: Any,
    expected: BinCovariance | None = None,
    *,
    angular_bins: int = 15,
) -> dict[str, Statistic]:
    """`pair_products`, with "alpha_variance", "beta_variance" (s^2) and "cross_fourier" added."""
    first, second = variances(alpha, beta, expected)
    own = {"alpha_variance": first, "beta_variance": second}
    own["cross_fourier"] = cross_fourier(alpha, beta, expected)
    return own | pair_products(alpha, beta, psrs, expected, angular_bins=angular_bins)


def coefficient_pair(
    alpha: ArrayLike, beta: ArrayLike, expected: BinCovariance | None
) -> tuple[Floats, Floats]:
    alpha, beta = _checks.finite("alpha", alpha), _checks.finite("beta", beta)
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


def checked_positions(psrs: Any, data: tuple[Floats, Floats]) -> Floats:
    positions = positions_of(psrs)
    if len(positions) != data[0].shape[1]:
        raise InputError(
            f"There are {len(positions)} pulsars for coefficients of {data[0].shape[1]}."
        )
    return positions


def in_angular_bins(angles: Floats, count: int) -> Floats:
    """1 where an angle lies in each of `count` equal bins, on a new leading axis."""
    count = _checks.count("angular_bins", count)
    index = np.minimum((angles * count / np.pi).astype(int), count - 1)
    return np.equal.outer(np.arange(count), index).astype(float)


def averaging(members: Floats) -> Floats:
    """Weights that average over each bin's members; NaN for a bin with none."""
    sizes = members.sum(axis=(1, 2), keepdims=True)
    return members / np.where(sizes > 0, sizes, np.nan)


def quadratic(
    data: tuple[Floats, Floats],
    kind: str,
    weights: Floats,
    expected: BinCovariance | None,
    angles: Floats | None,
) -> Statistic:
    """sum_ab W_ab x_a y_b in every bin, for each of the (count, pulsars, pulsars) `weights`."""
    x, y = (data[index].transpose(0, 2, 1).reshape(-1, weights.shape[1]) for index in _PAIRS[kind])
    side_by_side = weights.transpose(1, 0, 2).reshape(weights.shape[1], -1)
    values: Floats = np.empty((len(x), len(weights)))
    step = max(1, _PRODUCTS_AT_ONCE // side_by_side.shape[1])
    for rows in (slice(first, first + step) for first in range(0, len(x), step)):
        weighted = (x[rows] @ side_by_side).reshape(-1, *weights.shape[:2])
        values[rows] = (weighted @ y[rows, :, None])[..., 0]
    values = values.reshape(len(data[0]), -1, len(weights))
    if expected is None:
        return summarise(values, angles=angles)
    theory = np.array([moments(kind, weights, expected, k) for k in range(values.shape[1])])
    return summarise(values, theory[:, 0], theory[:, 1], angles)


def moments(kind: str, weights: Floats, expected: BinCovariance, k: int) -> tuple[Floats, Floats]:
    """The mean and scatter of sum_ab W_ab x_a y_b in bin `k`, by Isserlis' theorem."""
    xx, yy = ((expected.alpha_alpha, expected.beta_beta)[index][k] for index in _PAIRS[kind])
    xy = getattr(expected, kind)[k]
    variance = np.sum(weights * (xx @ weights @ yy + xy @ weights.mT @ xy), axis=(-2, -1))
    return np.sum(weights * xy, axis=(-2, -1)), np.sqrt(np.maximum(variance, 0))


def summarise(
    values: Floats,
    theory: Floats | None = None,
    theory_scatter: Floats | None = None,
    angles: Floats | None = None,
) -> Statistic:
    scatter = values.std(axis=0, ddof=1) if len(values) > 1 else np.full(values.shape[1:], np.nan)
    return Statistic(
        len(values), values.mean(axis=0), scatter, theory, theory_scatter, angles, values
    )


def _own_products(
    data: tuple[Floats, Floats], kind: str, expected: BinCovariance | None
) -> Statistic:
    x, y = (data[index] for index in _PAIRS[kind])
    values = np.mean(x * y, axis=1)
    if expected is None:
        return summarise(values)
    weights = np.eye(x.shape[1]) / x.shape[1]
    theory = np.array([moments(kind, weights, expected, k) for k in range(x.shape[2])])
    return summarise(values, theory[:, 0], theory[:, 1])
