"""Isotropic skies at finite pulsar distance, as harmonic series (Bernardo & Ng 2025).

A pulsar's distance is measured in wavelengths, and is called fD.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, limits
from .._checks import Complexes, Floats, Indices
from ..errors import InputError
from .correlations import NEED_DISTANCES, Hermitian

POLARISATIONS = ("hd", "scalar_transverse", *NEED_DISTANCES)


def finite_distance_hd(angle: ArrayLike, fD: float, fD_other: float | None = None) -> Floats:
    """The Hellings-Downs curve for two pulsars at finite distances, with their pulsar terms.

    It is (3/8) sum_l (2l+1) (l+2)!/(l-2)! Re[J_l(fD) J_l*(fD_other)] P_l(cos angle), where J_l is
    the integral of exp(ix) j_l(x) / x^2 up to x = 2 pi fD. For large fD it tends to
    `hellings_downs`, except at angle 0 and equal distances, where it tends to 1.

    Args:
        angle: The angle between the two pulsars, in radians. It can be an array.
        fD: The distance of the first pulsar, in wavelengths. At 1 nHz, 1 kpc is 103 wavelengths.
        fD_other: The distance of the second pulsar, in wavelengths. By default it is `fD`.

    Returns:
        The dimensionless correlation, with the shape of `angle`.

    Examples:
        >>> import fakepta_gwb as fg
        >>> import numpy as np
        >>> fg.finite_distance_hd(np.radians([0, 90, 180]), fD=100).round(2).tolist()
        [1.0, -0.14, 0.25]
    """
    distances = [check_distance(value) for value in (fD, fD_other) if value is not None]
    term_count = _series_length(min(distances))
    first = _multipoles(distances[0], "hd")[:term_count]
    second = _multipoles(distances[-1], "hd")[:term_count]
    series = 3 / 8 * (2 * np.arange(term_count) + 1) * (first.conj() * second).real

    cosine = np.cos(_checks.finite("angle", angle))
    return np.polynomial.legendre.legval(cosine, series)


def isotropic_matrix(positions: Floats, fD: Floats, polarisation: str) -> Hermitian:
    """The correlations of an isotropic sky in one of the `POLARISATIONS`, with pulsar terms.

    They are H_ab = (3/8) sum_l (2l+1) c_l*(fD_a) c_l(fD_b) P_l(a.b), where the c_l are the
    multipoles of a pulsar's response. `fD` has one value for each pulsar.
    """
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
    """A pulsar's distance and its error, in kpc. A missing error is 20%, as in fakepta."""
    values = _checks.finite("pdist", pdist).ravel()
    if len(values) not in (1, 2) or (values < 0).any():
        raise InputError(f"pdist must be a distance in kpc or (distance, error), not {pdist!r}.")
    distance = values[0]
    error = values[1] if len(values) == 2 else 0.2 * distance
    return float(distance), float(error)


def check_distance(fD: float) -> float:
    """Return a distance in wavelengths as a float, if it is positive and within the limit."""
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
    """The multipoles c_l of one pulsar's response.

    Let mu = k.p be the cosine between the wave's direction of travel and the pulsar, and let U be
    the Earth term minus the pulsar term. Each response is w = U / (1 + mu) times a polynomial in
    mu, or the first or second gradient of the integral of w. Bonnet's recursion turns each of
    those operations into a sum over neighbouring Legendre moments of w.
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
