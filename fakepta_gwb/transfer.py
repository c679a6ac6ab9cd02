"""Transfer functions: how a window of length T spreads each frequency over the Fourier bins.

On the window, the residuals of pulsar a are alpha_a0 / 2 plus a sum over the bins k from 1 of
alpha_ak sin(2 pi k t / T) + beta_ak cos(2 pi k t / T). The covariance of two such coefficients is
a spatial factor times the integral over f of S(f) C(f), where S is the PSD and C is a transfer
function (Bernardo & Ng 2025). The spatial factor is Gamma^I for the intensity of the background,
or Gamma^V for its circular polarisation.

The formulas use x = fT, the number of cycles in the window, and the leakage into bin k,
s_k = 2 (-1)^k sinc(x - k) / (x + k), where sinc x = sin(pi x) / (pi x). For two bins, C is a
product of one factor for each.
"""

import numpy as np
from numpy.typing import ArrayLike

from . import _checks
from ._checks import Floats
from .errors import InputError

__all__ = ["alpha", "alpha_beta", "alpha_dc", "beta", "beta_alpha", "beta_dc", "dc", "exponential"]


def alpha(f: ArrayLike, j: ArrayLike, k: ArrayLike, T: ArrayLike) -> Floats:
    """The transfer function between two sine coefficients.

    It is j k s_j s_k, with x = fT and s_k = 2 (-1)^k sinc(x - k) / (x + k). Its integral
    against the PSD is <alpha_aj alpha_bk> / Gamma^I_ab.

    Args:
        f: The frequencies in Hz, 0 or more.
        j: The bin of pulsar a's alpha, a whole number from 1.
        k: The bin of pulsar b's alpha, a whole number from 1.
        T: The length of the window in seconds.

    Returns:
        The dimensionless transfer function, in the shape to which the arguments broadcast.

    Examples:
        A wave with exactly two cycles in the window stays in bin 2. One with 2.5 cycles leaks.

        >>> import fakepta_gwb as fg
        >>> T = 2.0**28  # about 8.5 years
        >>> bins = [1, 2, 3]
        >>> fg.transfer.alpha(2 / T, bins, bins, T).round(2).tolist()
        [0.0, 1.0, 0.0]
        >>> fg.transfer.alpha(2.5 / T, bins, bins, T).round(2).tolist()
        [0.01, 0.32, 0.48]
    """
    x = _cycles(f, T)
    j = _bin_numbers("j", j)
    k = _bin_numbers("k", k)
    return j * k * _leakage(x, j) * _leakage(x, k)


def beta(f: ArrayLike, j: ArrayLike, k: ArrayLike, T: ArrayLike) -> Floats:
    """The transfer function between two cosine coefficients.

    It is x^2 s_j s_k, with x = fT and s_k = 2 (-1)^k sinc(x - k) / (x + k). Its integral
    against the PSD is <beta_aj beta_bk> / Gamma^I_ab.

    Args:
        f: The frequencies in Hz, 0 or more.
        j: The bin of pulsar a's beta, a whole number from 1.
        k: The bin of pulsar b's beta, a whole number from 1.
        T: The length of the window in seconds.

    Returns:
        The dimensionless transfer function, in the shape to which the arguments broadcast.
    """
    x = _cycles(f, T)
    j = _bin_numbers("j", j)
    k = _bin_numbers("k", k)
    return x**2 * _leakage(x, j) * _leakage(x, k)


def alpha_beta(f: ArrayLike, j: ArrayLike, k: ArrayLike, T: ArrayLike) -> Floats:
    """The transfer function between a sine and a cosine coefficient.

    It is -j x s_j s_k, with x = fT and s_k = 2 (-1)^k sinc(x - k) / (x + k). Its integral
    against the PSD is <alpha_aj beta_bk> / Gamma^V_ab.

    Args:
        f: The frequencies in Hz, 0 or more.
        j: The bin of pulsar a's alpha, a whole number from 1.
        k: The bin of pulsar b's beta, a whole number from 1.
        T: The length of the window in seconds.

    Returns:
        The dimensionless transfer function, in the shape to which the arguments broadcast.
    """
    x = _cycles(f, T)
    j = _bin_numbers("j", j)
    k = _bin_numbers("k", k)
    return -j * x * _leakage(x, j) * _leakage(x, k)


def beta_alpha(f: ArrayLike, j: ArrayLike, k: ArrayLike, T: ArrayLike) -> Floats:
    """The transfer function between a cosine and a sine coefficient.

    It is k x s_j s_k, with x = fT and s_k = 2 (-1)^k sinc(x - k) / (x + k). Its integral
    against the PSD is <beta_aj alpha_bk> / Gamma^V_ab.

    Args:
        f: The frequencies in Hz, 0 or more.
        j: The bin of pulsar a's beta, a whole number from 1.
        k: The bin of pulsar b's alpha, a whole number from 1.
        T: The length of the window in seconds.

    Returns:
        The dimensionless transfer function, in the shape to which the arguments broadcast.
    """
    x = _cycles(f, T)
    j = _bin_numbers("j", j)
    k = _bin_numbers("k", k)
    return k * x * _leakage(x, j) * _leakage(x, k)


def dc(f: ArrayLike, T: ArrayLike) -> Floats:
    """The transfer function between two constant coefficients, alpha_0.

    It is 4 |1 - exp(i pi x) sinc x|^2, with x = fT. Its integral against the PSD is
    <alpha_a0 alpha_b0> / Gamma^I_ab, for the process that is pinned to zero at the start of the
    window.

    Args:
        f: The frequencies in Hz, 0 or more.
        T: The length of the window in seconds.

    Returns:
        The dimensionless transfer function, in the shape to which the arguments broadcast.
    """
    x = _cycles(f, T)
    return 4 * (_one_minus_sinc(2 * x) ** 2 + (np.sinc(x) * _sinpi(x)) ** 2)


def alpha_dc(f: ArrayLike, k: ArrayLike, T: ArrayLike) -> Floats:
    """The transfer function between a sine coefficient and the constant one, alpha_0.

    It is 2 k s_k sin(pi x), with x = fT and s_k = 2 (-1)^k sinc(x - k) / (x + k).
    Its integral against the PSD is <alpha_ak alpha_b0> / Gamma^I_ab, for the process that is pinned
    to zero at the start of the window.

    Args:
        f: The frequencies in Hz, 0 or more.
        k: The bin of pulsar a's alpha, a whole number from 1.
        T: The length of the window in seconds.

    Returns:
        The dimensionless transfer function, in the shape to which the arguments broadcast.
    """
    x = _cycles(f, T)
    k = _bin_numbers("k", k)
    return 2 * k * _leakage(x, k) * _sinpi(x)


def beta_dc(f: ArrayLike, k: ArrayLike, T: ArrayLike) -> Floats:
    """The transfer function between a cosine coefficient and the constant one, alpha_0.

    It is 2 x s_k (sinc x - cos pi x), with x = fT and s_k = 2 (-1)^k sinc(x - k) / (x + k).
    Its integral against the PSD is <beta_ak alpha_b0> / Gamma^I_ab, for the process that is pinned
    to zero at the start of the window.

    Args:
        f: The frequencies in Hz, 0 or more.
        k: The bin of pulsar a's beta, a whole number from 1.
        T: The length of the window in seconds.

    Returns:
        The dimensionless transfer function, in the shape to which the arguments broadcast.
    """
    x = _cycles(f, T)
    k = _bin_numbers("k", k)
    # As (1 - cos) - (1 - sinc), which keeps its digits at small x.
    sinc_minus_cos = 2 * _sinpi(x / 2) ** 2 - _one_minus_sinc(x)
    return 2 * x * _leakage(x, k) * sinc_minus_cos


def exponential(f: ArrayLike, j: ArrayLike, k: ArrayLike, T: ArrayLike) -> Floats:
    """The one transfer function between the coefficients psi_k of complex exponentials.

    It is sinc(x - j) sinc(x - k), with x = fT. The covariance <psi_j psi_k*> comes from its
    integral against S(|f|) / 2 over both signs of f, where S is the one-sided PSD.

    Args:
        f: The frequencies in Hz, which may be negative.
        j: The bin of the first coefficient, which may be 0 or negative.
        k: The bin of the second coefficient, which may be 0 or negative.
        T: The length of the window in seconds.

    Returns:
        The dimensionless transfer function, in the shape to which the arguments broadcast.
    """
    x = _checks.finite("f", f) * _checks.finite("T", T)
    leakage_j = np.sinc(x - _checks.finite("j", j))
    leakage_k = np.sinc(x - _checks.finite("k", k))
    return leakage_j * leakage_k


def sinusoid_coefficients(x: Floats, bins: int) -> Floats:
    """The Fourier coefficients on the window of unit sinusoids that have `x` cycles in it.

    The shape is (len(x), 2, bins, 2). The second axis is the sinusoid, cosine then sine. The last
    is its coefficient, beta then alpha.
    """
    k = np.arange(1.0, bins + 1)
    leakage = _leakage(x[:, None], k)

    # The gains for the parts of a sinusoid that are even and odd about the window's middle.
    even = x[:, None] * leakage
    odd = k * leakage
    cos = np.cos(np.pi * x)[:, None]
    sin = _sinpi(x)[:, None]

    of_cosine = np.stack([even * cos, -odd * sin], axis=-1)
    of_sine = np.stack([even * sin, odd * cos], axis=-1)
    return np.stack([of_cosine, of_sine], axis=1)


def pinned_means(x: Floats) -> Floats:
    """The means over the window of sinusoids with `x` cycles, pinned to zero at its start.

    They are those of cos(2 pi x u) - 1 and sin(2 pi x u) for u from 0 to 1, shaped (len(x), 2).
    """
    of_cosine = -_one_minus_sinc(2 * x)
    of_sine = np.sinc(x) * _sinpi(x)
    return np.stack([of_cosine, of_sine], axis=-1)


def _cycles(f: ArrayLike, T: ArrayLike) -> Floats:
    """x = fT, from checked arguments."""
    f = _checks.finite("f", f)
    T = _checks.finite("T", T)
    if (f < 0).any() or (T <= 0).any():
        raise InputError(f"f must be 0 or more and T above 0; the least are {f.min()}, {T.min()}.")
    return f * T


def _bin_numbers(what: str, value: ArrayLike) -> Floats:
    k = _checks.finite(what, value)
    if (k < 1).any() or (k % 1).any():
        raise InputError(f"{what} must be whole bin numbers from 1, not {k}; bin 0 is dc().")
    return k


def _sinpi(x: Floats) -> Floats:
    """sin(pi x), exactly zero at whole x and accurate beside it."""
    nearest = np.rint(x)
    sign = 1 - 2 * (nearest % 2)
    return sign * np.sin(np.pi * (x - nearest))


def _leakage(x: Floats, k: Floats) -> Floats:
    """The leakage s_k. Taking the sine of x, not of x - k, keeps the digits of a small x."""
    is_on_bin = x == k
    off_bin = 2 * _sinpi(x) / (np.pi * np.where(is_on_bin, 1.0, x - k) * (x + k))
    on_bin = (1 - 2 * (k % 2)) / k
    return np.where(is_on_bin, on_bin, off_bin)


def _one_minus_sinc(x: Floats) -> Floats:
    """1 - sinc(x), by its series where the difference would cancel."""
    square = (np.pi * np.minimum(x, 0.2)) ** 2
    series = np.zeros_like(square)
    for order in range(16, 0, -2):
        series = square / (order * (order + 1)) * (1 - series)
    return np.where(x < 0.2, series, 1 - np.sinc(x))
