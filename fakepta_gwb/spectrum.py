"""One-sided power spectral densities of timing residuals, in s^2/Hz, at frequencies `f` in Hz.

The names and parameters are fakepta's. enterprise's namesakes include the bin width; these do not.
"""

import numpy as np
from numpy.typing import ArrayLike

from ._checks import Floats
from .constants import fyr

__all__ = [
    "broken_powerlaw",
    "powerlaw",
    "t_process",
    "t_process_adapt",
    "turnover",
    "turnover_knee",
]


def powerlaw(f: ArrayLike, log10_A: float, gamma: float) -> Floats:
    """P(f) = A^2 / (12 pi^2) (f / f_yr)^-gamma f_yr^-3, in s^2/Hz, with `f` in Hz."""
    density_at_fyr = np.power(100.0, log10_A) / (12 * np.pi**2 * fyr**3)
    return density_at_fyr * np.divide(f, fyr) ** -gamma


def turnover(
    f: ArrayLike,
    log10_A: float = -15,
    gamma: float = 4.33,
    lf0: float = -8.5,
    kappa: float = 10 / 3,
    beta: float = 0.5,
) -> Floats:
    """P(f) [1 + (f0 / f)^kappa]^(-2 beta), in s^2/Hz, with `lf0` = log10(f0 / Hz)."""
    density = powerlaw(f, log10_A, gamma)
    suppression = (1 + np.divide(10.0**lf0, f) ** kappa) ** (-2 * beta)
    return density * suppression


def t_process(
    f: ArrayLike, log10_A: float = -15, gamma: float = 4.33, alphas: ArrayLike | None = None
) -> Floats:
    """P(f) times one factor from `alphas` for each frequency, in s^2/Hz."""
    factors = 1.0 if alphas is None else alphas
    return powerlaw(f, log10_A, gamma) * np.asarray(factors)


def t_process_adapt(
    f: ArrayLike,
    log10_A: float = -15,
    gamma: float = 4.33,
    alphas_adapt: ArrayLike | None = None,
    nfreq: float | None = None,
) -> Floats:
    """P(f) times `alphas_adapt` at index `nfreq` of `f` alone (or at all, if None), in s^2/Hz."""
    if alphas_adapt is None or nfreq is None:
        return t_process(f, log10_A, gamma, alphas_adapt)
    density = powerlaw(f, log10_A, gamma)
    density[round(nfreq)] *= alphas_adapt
    return density


def turnover_knee(
    f: ArrayLike, log10_A: float, gamma: float, lfb: float, lfk: float, kappa: float, delta: float
) -> Floats:
    """P(f) (1 + f / f_k)^(2 delta) / [1 + (f_b / f)^kappa], in s^2/Hz.

    `lfb` and `lfk` are log10 of the bend and the knee frequency in Hz.
    """
    knee = (1 + np.divide(f, 10.0**lfk)) ** (2 * delta)
    return turnover(f, log10_A, gamma, lfb, kappa) * knee


def broken_powerlaw(
    f: ArrayLike, log10_A: float, gamma: float, delta: float, log10_fb: float, kappa: float = 0.1
) -> Floats:
    """P(f) [1 + (f / f_b)^(1 / kappa)]^(kappa (gamma - delta)), in s^2/Hz.

    The index is `gamma` below the break at 10^`log10_fb` Hz and `delta` above it.
    """
    # In logarithms, because a sharp break overflows the inner power.
    bend = np.logaddexp(0, np.log(np.divide(f, 10.0**log10_fb)) / kappa)
    return powerlaw(f, log10_A, gamma) * np.exp(kappa * (gamma - delta) * bend)
