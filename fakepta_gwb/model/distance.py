"""Isotropic skies at finite pulsar distance, as harmonic series (Bernardo & Ng 2025)."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, limits
from .._checks import Complexes, Floats, Indices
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
    term_count = _series_length(min(distances))
    first = _multipoles(distances[0], "hd")[:term_count]
    second = _multipoles(distances[-1], "hd")[:term_count]
    series = 3 / 8 * (2 * np.arange(term_count) + 1) * (first.conj() * second).real

    cosine = np.cos(_checks.finite("angle", angle))
    return np.polynomial.legendre.legval(cosine, series)


def isotropic_matrix(positions: Floats, fD: Floats, polarisation: str) -> Hermitian:
    """H_ab = (3/8) sum_l (2l+1) c_l*(fD_a) c_l(fD_b) P_l(a.b), for one of `POLARISATIONS`."""
    distances, distance_index = np.unique(fD, return_inverse=True)
    series = _weighted_multipoles(distances, polarisation)

    rows, columns = np.triu_indices(len(fD))
    cosines = (positions @ positions.T)[rows, columns].clip(-1, 1)
    cosines[rows == columns] = 1.0
    if len(distances) == 1:
        values = np.polynomial.legendre.legval(cosines, np.abs(series[:, 0]) ** 2)
    else:
        values = _legendre_sums(series, distance_index[rows], distance_index[columns], cosines)

    matrix = np.empty((len(fD), len(fD)), values.dtype)
    matrix[rows, columns] = values
    matrix[columns, rows] = values.conj()
    return (matrix + matrix.conj().T) / 2


def distance_and_error(pdist: ArrayLike) -> tuple[float, float]:
    """Both in kpc. A bare distance is taken as good to 20%, as in fakepta."""
    values = _checks.finite("pdist", pdist).ravel()
    if len(values) not in (1, 2) or (values < 0).any():
        raise InputError(f"pdist must be a distance in kpc or (distance, error), not {pdist!r}.")
    distance = values[0]
    error = values[1] if len(values) == 2 else 0.2 * distance
    return float(distance), float(error)


def check_distance(fD: float) -> float:
    limits.check("fD, the distance in wavelengths,", _checks.positive("fD", fD), limits.MAX_FD)
    return float(fD)


def _weighted_multipoles(distances: Floats, polarisation: str) -> Complexes:
    """sqrt(3/8 (2l+1)) c_l for each of the rising `distances`, shaped (multipoles, distances)."""
    length = _series_length(distances[-1])
    limits.check_memory("The series", 48 * length * len(distances), "Use a smaller fD.")
    series = np.zeros((length, len(distances)), complex)
    for column, fD in enumerate(distances):
        series[: _series_length(fD), column] = _multipoles(fD, polarisation)
    series *= np.sqrt(3 / 8 * (2 * np.arange(length) + 1))[:, None]
    return series


def _legendre_sums(
    series: Complexes, first: Indices, second: Indices, cosines: Floats
) -> Complexes:
    """sum_l series[l, first]* series[l, second] P_l(cosine), for each pair of pulsars."""
    sums = 0j * cosines
    previous = 0 * cosines
    legendre = 1 + 0 * cosines
    for ell, terms in enumerate(series):
        sums += terms.conj()[first] * terms[second] * legendre
        following = ((2 * ell + 1) * cosines * legendre - ell * previous) / (ell + 1)
        previous = legendre
        legendre = following
    return sums


def _series_length(fD: float) -> int:
    """How many multipoles matter. j_l(x) dies off within a few x^(1/3) of l = x = 2 pi fD."""
    x = 2 * np.pi * fD
    return math.ceil(x + 12 * x ** (1 / 3) + 14)


def _multipoles(fD: float, polarisation: str) -> Complexes:
    """c_l of one pulsar's response.

    Each response is w = U / (1 + mu), with mu = k.p, times a polynomial in mu, or the first or
    second gradient of w's integral. Bonnet's recursion gives the Legendre moments of w from those
    of U, which are Bessel functions, by two sums from the top down.
    """
    ell = np.arange(_series_length(fD), dtype=float)
    moments = _legendre_moments(2 * np.pi * fD, ell)

    def times_mu(values: Complexes) -> Complexes:
        padded = np.pad(values, 1)
        return (ell * padded[:-2] + (ell + 1) * padded[2:]) / (2 * ell + 1)

    def integrated(values: Complexes) -> Complexes:
        padded = np.pad(values, 1)
        return (padded[:-2] - padded[2:]) / (2 * ell + 1)

    if polarisation == "hd":
        scale = np.sqrt(np.abs((ell - 1) * ell * (ell + 1) * (ell + 2)))
        return scale / 2 * integrated(integrated(moments))
    if polarisation == "vector":
        return np.sqrt(ell * (ell + 1)) * integrated(times_mu(moments))
    longitudinal = times_mu(times_mu(moments)) / 2
    if polarisation == "scalar_longitudinal":
        return longitudinal
    return moments / 2 - longitudinal


def _legendre_moments(x: float, ell: Floats) -> Complexes:
    """The Legendre moments of w = U / (1 + mu), for x = 2 pi fD.

    The moments of U are spherical Bessel functions. Bonnet's recursion gives those of w from them,
    by two sums from the highest l down.
    """
    from scipy.special import jv

    powers_of_i = np.array([1, 1j, -1, -1j])[np.arange(len(ell)) % 4]
    bessel = math.sqrt(np.pi / (2 * x)) * jv(ell + 0.5, x)
    terms = (2 * ell + 1) * powers_of_i * bessel
    steps = _sums_from_the_top(np.append(terms[1:], 0))
    return 2 * np.exp(-1j * x) * powers_of_i**2 * _sums_from_the_top(steps / (ell + 1))


def _sums_from_the_top(terms: Complexes) -> Complexes:
    """For each term, the sum of it and all later ones."""
    return np.cumsum(terms[::-1])[::-1]
