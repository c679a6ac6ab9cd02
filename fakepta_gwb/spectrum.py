"""One-sided power spectral densities (PSDs) of timing residuals, in s^2/Hz.

Each name can be given as the `spectrum` of a `Background`, with its parameters as keywords. The
names and parameters are fakepta's. enterprise's functions of the same names multiply by the width
of a frequency bin; these do not.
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
    """A power law, the usual spectrum of a background or of red noise.

    P(f) = A^2 / (12 pi^2) (f / f_yr)^-gamma f_yr^-3, where f_yr is one cycle a year.

    Args:
        f: The frequencies in Hz.
        log10_A: log10 of A, the power law's characteristic strain at one cycle a year.
        gamma: The spectral index. Binaries driven by gravitational waves give 13/3.

    Returns:
        The PSD in s^2/Hz, shaped like `f`.

    Examples:
        >>> import fakepta_gwb as fg
        >>> density = fg.spectrum.powerlaw(fg.constants.fyr, log10_A=-15, gamma=13 / 3)
        >>> print(f"{density:.2e} s^2/Hz")
        2.65e-10 s^2/Hz
    """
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
    """A power law that loses power at low frequencies, as when stars or gas drive the binaries.

    S(f) = P(f) [1 + (f0 / f)^kappa]^(-2 beta), where P is `powerlaw`.

    Args:
        f: The frequencies in Hz.
        log10_A: log10 of A, the power law's characteristic strain at one cycle a year.
        gamma: The spectral index well above the turnover.
        lf0: log10 of the turnover frequency f0 in Hz.
        kappa: The steepness of the turnover. Well below f0, the index is gamma - 2 beta kappa.
        beta: The exponent of the turnover's factor in the characteristic strain.

    Returns:
        The PSD in s^2/Hz, shaped like `f`.

    Examples:
        At the turnover frequency, half of the power law is left.

        >>> import fakepta_gwb as fg
        >>> turned = fg.spectrum.turnover(1e-8, log10_A=-15, gamma=13 / 3, lf0=-8)
        >>> float(turned / fg.spectrum.powerlaw(1e-8, log10_A=-15, gamma=13 / 3))
        0.5
    """
    density = powerlaw(f, log10_A, gamma)
    suppression = (1 + np.divide(10.0**lf0, f) ** kappa) ** (-2 * beta)
    return density * suppression


def t_process(
    f: ArrayLike, log10_A: float = -15, gamma: float = 4.33, alphas: ArrayLike | None = None
) -> Floats:
    """A power law with a factor of its own at each frequency.

    S(f_i) = alphas_i P(f_i), where P is `powerlaw`.

    Args:
        f: The frequencies in Hz.
        log10_A: log10 of A, the power law's characteristic strain at one cycle a year.
        gamma: The spectral index of the power law.
        alphas: A dimensionless factor for each frequency, or one for all. None gives the plain
            power law. In a `Background`, each factor applies to one frequency bin.

    Returns:
        The PSD in s^2/Hz, shaped like `f`.
    """
    factors = 1.0 if alphas is None else alphas
    return powerlaw(f, log10_A, gamma) * np.asarray(factors)


def t_process_adapt(
    f: ArrayLike,
    log10_A: float = -15,
    gamma: float = 4.33,
    alphas_adapt: ArrayLike | None = None,
    nfreq: float | None = None,
) -> Floats:
    """A power law with a factor at just one frequency.

    Args:
        f: The frequencies in Hz.
        log10_A: log10 of A, the power law's characteristic strain at one cycle a year.
        gamma: The spectral index of the power law.
        alphas_adapt: The dimensionless factor on the PSD. None gives the plain power law.
        nfreq: The index in `f`, from 0, of the frequency that gets the factor. It is rounded to a
            whole number. With None, `alphas_adapt` holds a factor for each frequency, or one for
            all.

    Returns:
        The PSD in s^2/Hz, shaped like `f`.
    """
    if alphas_adapt is None or nfreq is None:
        return t_process(f, log10_A, gamma, alphas_adapt)
    density = powerlaw(f, log10_A, gamma)
    density[round(nfreq)] *= alphas_adapt
    return density


def turnover_knee(
    f: ArrayLike, log10_A: float, gamma: float, lfb: float, lfk: float, kappa: float, delta: float
) -> Floats:
    """A power law with a bend at low frequencies and a knee at high ones.

    S(f) = P(f) (1 + f / f_k)^(2 delta) / [1 + (f_b / f)^kappa], where P is `powerlaw`.

    Args:
        f: The frequencies in Hz.
        log10_A: log10 of A, the power law's characteristic strain at one cycle a year.
        gamma: The spectral index between the bend and the knee.
        lfb: log10 of the frequency f_b of the bend, in Hz.
        lfk: log10 of the frequency f_k of the knee, in Hz.
        kappa: The steepness of the bend. Well below it, the index is gamma - kappa.
        delta: The change in the slope of the strain at the knee. Well above it, the index is
            gamma - 2 delta.

    Returns:
        The PSD in s^2/Hz, shaped like `f`.
    """
    knee = (1 + np.divide(f, 10.0**lfk)) ** (2 * delta)
    return turnover(f, log10_A, gamma, lfb, kappa) * knee


def broken_powerlaw(
    f: ArrayLike, log10_A: float, gamma: float, delta: float, log10_fb: float, kappa: float = 0.1
) -> Floats:
    """A power law whose index changes at a break.

    S(f) = P(f) [1 + (f / f_b)^(1 / kappa)]^(kappa (gamma - delta)), where P is `powerlaw`.

    Args:
        f: The frequencies in Hz.
        log10_A: log10 of A, the characteristic strain that the power law below the break would have
            at one cycle a year.
        gamma: The spectral index below the break.
        delta: The spectral index above the break.
        log10_fb: log10 of the frequency f_b of the break, in Hz.
        kappa: The width of the break in ln f. A smaller value makes it sharper.

    Returns:
        The PSD in s^2/Hz, shaped like `f`.
    """
    # In logarithms, because a sharp break overflows the inner power.
    bend = np.logaddexp(0, np.log(np.divide(f, 10.0**log10_fb)) / kappa)
    return powerlaw(f, log10_A, gamma) * np.exp(kappa * (gamma - delta) * bend)
