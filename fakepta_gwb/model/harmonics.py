"""The correlation that each spherical harmonic of the sky produces, for I and for V."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, limits
from .._checks import Complexes, Floats
from ..errors import InputError
from .correlations import positions_of, separations
from .quadrature import gauss_legendre

_POINTS_AT_ONCE = 2**20


def computational_correlation(
    ell: int, m: int, angle: ArrayLike, stokes: str = "I", convention: str = "physical"
) -> Complexes:
    """Gamma_lm for pulsar a on the z axis and b in the x-z plane, `angle` radians from it.

    Under "physical", a sky sum X_lm Y_lm(n), with n towards the source, gives the correlation
    sum X_lm Gamma_lm. The result is real for `stokes` "I" and imaginary for "V". Under "paper" it
    is the curve of Bernardo & Ng (2025), real for both: harmonics of the direction of travel,
    scaled so that Gamma_00 is Hellings-Downs. The two pulsars are different ones.
    """
    ell, m = _check_harmonic(ell, m, stokes)
    _checks.choice("convention", convention, ("physical", "paper"))
    angles = _checks.finite("angle", angle)
    if ((angles < 0) | (angles > np.pi * (1 + 1e-12))).any():
        raise InputError(f"angle must lie between 0 and pi radians; it reaches {angles.max()}.")
    values = _computational(ell, m, angles.ravel(), stokes).reshape(angles.shape)
    if convention == "paper":
        values = values * (-1) ** ell * math.sqrt(4 * np.pi) * (1 if stokes == "I" else -1j)
    return values


def harmonic_correlation(ell: int, m: int, psrs: Any, stokes: str = "I") -> Complexes:
    """The matrix Gamma_lm of the sky Y_lm(n), in the frame of `psr.pos`.

    n points towards the source, and `stokes` is "I" or "V". A sky sum X_lm Y_lm gives the
    dimensionless correlation sum X_lm Gamma_lm, pulsar term included.
    """
    ell, m = _check_harmonic(ell, m, stokes)
    positions = positions_of(psrs)
    rows, columns = np.triu_indices(len(positions))
    angles = separations(positions)[rows, columns]
    frames = _pair_frames(positions[rows], positions[columns])

    # Rotate by projection: this grid integrates the product of two degree-l harmonics exactly.
    cosines, weights = gauss_legendre(ell + 1)
    theta = np.repeat(np.arccos(cosines), 2 * ell + 1)
    phi = np.tile(np.linspace(0, 2 * np.pi, 2 * ell + 1, endpoint=False), ell + 1)
    areas = np.repeat(weights, 2 * ell + 1) * 2 * np.pi / (2 * ell + 1)
    grid = np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
    orders = range(-ell, ell + 1)
    duals = np.array([_harmonic(ell, order, theta, phi).conj() * areas for order in orders])

    values = np.empty(len(angles), complex)
    step = max(1, _POINTS_AT_ONCE // max(len(theta), 256))
    for part in (slice(first, first + step) for first in range(0, len(angles), step)):
        local = np.array([_computational(ell, order, angles[part], stokes) for order in orders])
        x, y, z = np.moveaxis(frames[part] @ grid, 1, 0)
        sky = _harmonic(ell, m, np.arctan2(np.hypot(x, y), z), np.arctan2(y, x))
        values[part] = np.sum((local.T @ duals) * sky, axis=1)

    upper = np.zeros((len(positions),) * 2, complex)
    upper[rows, columns] = values
    # The sum doubles the diagonal, which is the pulsar term.
    return upper + upper.T if stokes == "I" else upper - upper.T


def _check_harmonic(ell: int, m: int, stokes: str) -> tuple[int, int]:
    _checks.choice("Stokes parameter", stokes, ("I", "V"))
    ell = _checks.count("ell", ell, 0)
    limits.check("ell", ell, limits.MAX_MULTIPOLE)
    if _checks.count("m", m, -ell) > ell:
        raise InputError(f"m must lie between -{ell} and {ell}, not {m}.")
    return ell, int(m)


def _harmonic(ell: int, m: int, theta: Floats, phi: Floats | float) -> Complexes:
    from scipy.special import sph_harm_y

    return sph_harm_y(ell, m, theta, phi)


def _pair_frames(first: Floats, second: Floats) -> Floats:
    """Matrices whose columns are the x, y and z axes of each pair's computational frame."""
    y = np.cross(first, second)
    # Pulsars on one line leave the frame free to turn about it.
    spare = np.cross(first, np.eye(3)[np.argmin(np.abs(first), axis=1)])
    y = np.where(np.linalg.norm(y, axis=1, keepdims=True) > 1e-12, y, spare)
    x = np.cross(y, first)
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    return np.stack([x, np.cross(first, x), first], axis=-1)


def _computational(ell: int, m: int, angles: Floats, stokes: str) -> Complexes:
    """The azimuthal integral is exact; the polar one is split where it has a kink, at pulsar b."""
    nodes, weights = gauss_legendre(96 + 2 * ell)
    # This map crowds the nodes at both ends, where nearly aligned pulsars need them.
    fraction = (1 + np.sin(np.pi / 2 * nodes)) / 2
    weights = weights * np.pi / 4 * np.cos(np.pi / 2 * nodes)
    zeta = np.minimum(angles, np.pi)[:, None]
    total = np.zeros(len(angles))
    for near, start, width in ((True, 0.0, zeta), (False, zeta, np.pi - zeta)):
        theta = start + width * fraction
        lower, upper = (_response_harmonic(order, theta, zeta, near) for order in (-m, m))
        pattern = np.cos(theta / 2) ** 2 * (lower + upper if stokes == "I" else lower - upper)
        total += (width * np.sin(theta) * _harmonic(ell, m, theta, 0.0).real * pattern) @ weights
    return 3 / 8 * total * (1 + 0j if stokes == "I" else -1j)


def _response_harmonic(order: int, theta: Floats, zeta: Floats, near: bool) -> Floats:
    """The coefficient of exp(i order phi) in pulsar b's F+ + i Fx, at source colatitude theta.

    With e = exp(i phi) and half-angle cosines and sines (c, s) of theta and (C, S) of zeta,
    F = (cC + sS/e)^2 (cS e - sC) / (cS/e - sC). The quotient is a geometric series in e where
    theta < zeta (`near`), and in 1/e elsewhere.
    """
    c, s, C, S = np.cos(theta / 2), np.sin(theta / 2), np.cos(zeta / 2), np.sin(zeta / 2)
    ratio = np.minimum(c * S, s * C) / np.maximum(np.maximum(c * S, s * C), 1e-300)

    def quotient(index: int) -> Floats | float:
        power = index - 2 if near else -index
        return (1 - ratio**2) * ratio**power if power >= 0 else -ratio if power == -1 else 0.0

    return (
        (c * C) ** 2 * quotient(order)
        + 2 * c * C * s * S * quotient(order + 1)
        + (s * S) ** 2 * quotient(order + 2)
    )
