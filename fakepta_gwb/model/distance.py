"""Hellings-Downs at finite pulsar distance, from the harmonic series of Bernardo & Ng (2025)."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, limits
from .._checks import Complexes, Floats
from ..errors import InputError


def finite_distance_hd(angle: ArrayLike, fD: float, fD_other: float | None = None) -> Floats:
    """(3/8) sum_l (2l+1) (l+2)!/(l-2)! Re[J_l(fD) J_l*(fD_other)] P_l(cos angle).

    J_l is the integral of exp(ix) j_l(x) / x^2 up to 2 pi fD. `angle` is in radians; `fD` and
    `fD_other` (by default the same) are the two pulsars' distances in wavelengths. For large fD it
    tends to `hellings_downs`, and to 1 at angle 0 and equal distances.
    """
    ends = [2 * np.pi * check_distance(value) for value in (fD, fD_other) if value is not None]
    # j_l(x) dies off within a few x^(1/3) of l = x, and with it the series.
    degree = np.arange(2.0, math.ceil(min(ends) + 12 * min(ends) ** (1 / 3) + 12))
    integrals = [_scaled_integral(degree, end) for end in ends]
    scale = (degree - 1) * degree * (degree + 1) * (degree + 2)
    series = 3 / 8 * (2 * degree + 1) * (integrals[0] * integrals[-1].conj()).real / scale
    cosine = np.cos(_checks.finite("angle", angle))
    return np.polynomial.legendre.legval(cosine, np.append([0.0, 0.0], series))


def distance_and_error(pdist: Any) -> tuple[float, float]:
    """Both in kpc. A bare distance is taken as good to 20%, as in fakepta."""
    values = _checks.finite("pdist", pdist).ravel()
    if len(values) not in (1, 2) or (values < 0).any():
        raise InputError(f"pdist must be a distance in kpc or (distance, error), not {pdist!r}.")
    return float(values[0]), float(values[1] if len(values) == 2 else 0.2 * values[0])


def check_distance(fD: float) -> float:
    limits.check("fD, the distance in wavelengths,", _checks.positive("fD", fD), limits.MAX_FD)
    return float(fD)


def _scaled_integral(degree: Floats, x: float) -> Complexes:
    """(l+2)!/(l-2)! J_l. The spherical Bessel equation makes the integrand a total derivative."""
    from scipy.special import jv

    bessel, previous = (math.sqrt(np.pi / (2 * x)) * jv(degree + s, x) for s in (0.5, -0.5))
    derivative = previous - (degree + 1) / x * bessel
    eigenvalue = degree * (degree + 1)
    return np.exp(1j * x) * (
        (2 * eigenvalue / x - 2 * x - 1j * (eigenvalue + 2)) * bessel
        + (eigenvalue - 2j * x) * derivative
    )
