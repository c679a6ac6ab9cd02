"""Isotropic skies at finite pulsar distance, as harmonic series (Bernardo & Ng 2025)."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, limits
from .._checks import Complexes, Floats
from ..errors import InputError
from .correlations import NEED_DISTANCES, Hermitian

POLARISATIONS = ("hd", "scalar_transverse", *NEED_DISTANCES)


def finite_distance_hd(angle: ArrayLike, fD: float, fD_other: float | None = None) -> Floats:
    """(3/8) sum_l (2l+1) (l+2)!/(l-2)! Re[J_l(fD) J_l*(fD_other)] P_l(cos angle).

    J_l is the integral of exp(ix) j_l(x) / x^2 up to 2 pi fD. `angle` is in radians; `fD` and
    `fD_other` (by default the same) are the two pulsars' distances in wavelengths. For large fD it
    tends to `hellings_downs`, and to 1 at angle 0 and equal distances.
    """
    distances = [check_distance(value) for value in (fD, fD_other) if value is not None]
    terms = _degree(min(distances))
    first, second = (_multipoles(value, "hd")[:terms] for value in (distances[0], distances[-1]))
    series = 3 / 8 * (2 * np.arange(terms) + 1) * (first.conj() * second).real
    cosine = np.cos(_checks.finite("angle", angle))
    return np.polynomial.legendre.legval(cosine, series)


def isotropic_matrix(positions: Floats, fD: Floats, polarisation: str) -> Hermitian:
    """H_ab = (3/8) sum_l (2l+1) c_l*(fD_a) c_l(fD_b) P_l(a.b), for one of `POLARISATIONS`."""
    distances, slots = np.unique(fD, return_inverse=True)
    size = _degree(distances[-1])
    limits.check_memory("The series", 48 * size * len(distances), "Use a smaller fD.")
    series = np.zeros((size, len(distances)), complex)
    for column, value in zip(series.T, distances, strict=True):
        column[: _degree(value)] = _multipoles(value, polarisation)
    series *= np.sqrt(3 / 8 * (2 * np.arange(size) + 1))[:, None]
    rows, columns = np.triu_indices(len(fD))
    cosines = np.where(rows == columns, 1.0, (positions @ positions.T)[rows, columns].clip(-1, 1))
    if len(distances) == 1:
        values = np.polynomial.legendre.legval(cosines, np.abs(series[:, 0]) ** 2)
    else:
        values, before, legendre = 0j * cosines, 0 * cosines, 1 + 0 * cosines
        first, second = slots[rows], slots[columns]
        for ell, terms in enumerate(series):
            values += terms.conj()[first] * terms[second] * legendre
            before, legendre = (
                legendre,
                ((2 * ell + 1) * cosines * legendre - ell * before) / (ell + 1),
            )
    matrix = np.empty((len(fD),) * 2, values.dtype)
    matrix[rows, columns], matrix[columns, rows] = values, values.conj()
    return (matrix + matrix.conj().T) / 2


def distance_and_error(pdist: Any) -> tuple[float, float]:
    """Both in kpc. A bare distance is taken as good to 20%, as in fakepta."""
    values = _checks.finite("pdist", pdist).ravel()
    if len(values) not in (1, 2) or (values < 0).any():
        raise InputError(f"pdist must be a distance in kpc or (distance, error), not {pdist!r}.")
    return float(values[0]), float(values[1] if len(values) == 2 else 0.2 * values[0])


def check_distance(fD: float) -> float:
    limits.check("fD, the distance in wavelengths,", _checks.positive("fD", fD), limits.MAX_FD)
    return float(fD)


def _degree(fD: float) -> int:
    """j_l(x) dies off within a few x^(1/3) of l = x, and with it each series."""
    x = 2 * np.pi * fD
    return math.ceil(x + 12 * x ** (1 / 3) + 14)


def _multipoles(fD: float, polarisation: str) -> Complexes:
    """c_l of one pulsar's response.

    Each response is w = U / (1 + mu), with mu = k.p, times a polynomial in mu, or the first or
    second gradient of w's integral. Bonnet's recursion gives the Legendre moments of w from those
    of U, which are Bessel functions, by two sums from the top down.
    """
    from scipy.special import jv

    x, ell = 2 * np.pi * fD, np.arange(_degree(fD) + 0.0)
    turns = np.array([1, 1j, -1, -1j])[np.arange(len(ell)) % 4]
    bessel = math.sqrt(np.pi / (2 * x)) * jv(ell + 0.5, x)

    def from_the_top(terms: Complexes) -> Complexes:
        return np.cumsum(terms[::-1])[::-1]

    steps = from_the_top(np.append(((2 * ell + 1) * turns * bessel)[1:], 0))
    moments = 2 * np.exp(-1j * x) * turns**2 * from_the_top(steps / (ell + 1))

    def neighbours(values: Complexes, below: Any, above: Any) -> Complexes:
        padded = np.pad(values, 1)
        return (below * padded[:-2] + above * padded[2:]) / (2 * ell + 1)

    times_mu = neighbours(moments, ell, ell + 1)
    if polarisation == "hd":
        scale = np.sqrt(np.abs((ell - 1) * ell * (ell + 1) * (ell + 2)))
        return scale / 2 * neighbours(neighbours(moments, 1, -1), 1, -1)
    if polarisation == "vector":
        return np.sqrt(ell * (ell + 1)) * neighbours(times_mu, 1, -1)
    longitudinal = neighbours(times_mu, ell, ell + 1) / 2
    return longitudinal if polarisation == "scalar_longitudinal" else moments / 2 - longitudinal
