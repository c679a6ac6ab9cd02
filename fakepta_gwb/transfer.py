"""Transfer functions of a window of length T (Bernardo & Ng 2025).

The covariance of two Fourier coefficients is a spatial factor times the integral of S(f) C(f).
With x = fT and s_k = 2 (-1)^k sinc(x - k) / (x + k), every C is a product of two factors.

In all functions `f` is in Hz, `T` in seconds, `j` and `k` are bin numbers from 1, the arguments
broadcast, and the result is dimensionless.
"""

import numpy as np
from numpy.typing import ArrayLike

from . import _checks
from ._checks import Floats
from .errors import InputError

__all__ = ["alpha", "alpha_beta", "alpha_dc", "beta", "beta_alpha", "beta_dc", "dc", "exponential"]


def alpha(f: ArrayLike, j: ArrayLike, k: ArrayLike, T: ArrayLike) -> Floats:
    """j k s_j s_k, for <alpha_aj alpha_bk> / Gamma^I_ab. `f` in Hz, `T` in seconds."""
    x = _cycles(f, T)
    j = _bin_numbers("j", j)
    k = _bin_numbers("k", k)
    return j * k * _leakage(x, j) * _leakage(x, k)


def beta(f: ArrayLike, j: ArrayLike, k: ArrayLike, T: ArrayLike) -> Floats:
    """x^2 s_j s_k, for <beta_aj beta_bk> / Gamma^I_ab. `f` in Hz, `T` in seconds."""
    x = _cycles(f, T)
    j = _bin_numbers("j", j)
    k = _bin_numbers("k", k)
    return x**2 * _leakage(x, j) * _leakage(x, k)


def alpha_beta(f: ArrayLike, j: ArrayLike, k: ArrayLike, T: ArrayLike) -> Floats:
    """-j x s_j s_k, for <alpha_aj beta_bk> / Gamma^V_ab. `f` in Hz, `T` in seconds."""
    x = _cycles(f, T)
    j = _bin_numbers("j", j)
    k = _bin_numbers("k", k)
    return -j * x * _leakage(x, j) * _leakage(x, k)


def beta_alpha(f: ArrayLike, j: ArrayLike, k: ArrayLike, T: ArrayLike) -> Floats:
    """k x s_j s_k, for <beta_aj alpha_bk> / Gamma^V_ab. `f` in Hz, `T` in seconds."""
    x = _cycles(f, T)
    j = _bin_numbers("j", j)
    k = _bin_numbers("k", k)
    return k * x * _leakage(x, j) * _leakage(x, k)


def dc(f: ArrayLike, T: ArrayLike) -> Floats:
    """4 |1 - exp(i pi x) sinc x|^2, for <alpha_a0 alpha_b0> of the process pinned to r(t0) = 0.

    `f` in Hz, `T` in seconds.
    """
    x = _cycles(f, T)
    return 4 * (_one_minus_sinc(2 * x) ** 2 + (np.sinc(x) * _sinpi(x)) ** 2)


def alpha_dc(f: ArrayLike, k: ArrayLike, T: ArrayLike) -> Floats:
    """2 k s_k sin(pi x), for <alpha_ak alpha_b0>, pinned. `f` in Hz, `T` in seconds."""
    x = _cycles(f, T)
    k = _bin_numbers("k", k)
    return 2 * k * _leakage(x, k) * _sinpi(x)


def beta_dc(f: ArrayLike, k: ArrayLike, T: ArrayLike) -> Floats:
    """2 x s_k (sinc x - cos pi x), for <beta_ak alpha_b0>, pinned. `f` in Hz, `T` in seconds."""
    x = _cycles(f, T)
    k = _bin_numbers("k", k)
    # As (1 - cos) - (1 - sinc), which keeps its digits at small x.
    sinc_minus_cos = 2 * _sinpi(x / 2) ** 2 - _one_minus_sinc(x)
    return 2 * x * _leakage(x, k) * sinc_minus_cos


def exponential(f: ArrayLike, j: ArrayLike, k: ArrayLike, T: ArrayLike) -> Floats:
    """sinc(x - j) sinc(x - k), the one transfer function of the exponential basis.

    `f` (Hz), `j` and `k` may be negative here: <psi_j psi_k*> integrates it against S(|f|)/2
    over both signs of f. `T` is in seconds.
    """
    x = _checks.finite("f", f) * _checks.finite("T", T)
    leakage_j = np.sinc(x - _checks.finite("j", j))
    leakage_k = np.sinc(x - _checks.finite("k", k))
    return leakage_j * leakage_k


def sinusoid_coefficients(x: Floats, bins: int) -> Floats:
    """Fourier coefficients on the window of unit sinusoids with `x` cycles in it.

    The shape is (len(x), 2, bins, 2): [cosine, sine] input by [beta, alpha] output.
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
    """Window means of cos(2 pi x u) - 1 and sin(2 pi x u), shaped (len(x), 2)."""
    of_cosine = -_one_minus_sinc(2 * x)
    of_sine = np.sinc(x) * _sinpi(x)
    return np.stack([of_cosine, of_sine], axis=-1)


def _cycles(f: ArrayLike, T: ArrayLike) -> Floats:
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
    """s_k. Taking the sine of x, not of x - k, keeps the digits of a small x."""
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
