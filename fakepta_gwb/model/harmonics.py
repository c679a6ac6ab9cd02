"""The correlation that each spherical harmonic of the sky produces, for I and for V."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, limits
from .._checks import Complexes, Floats
from ..errors import InputError
from .correlations import PulsarsOrVectors, positions_of, separations
from .quadrature import gauss_legendre

_POINTS_AT_ONCE = 2**20


def computational_correlation(
    ell: int, m: int, angle: ArrayLike, stokes: str = "I", convention: str = "physical"
) -> Complexes:
    """The correlation Gamma_lm of two different pulsars, in their computational frame.

    In that frame pulsar a lies on the z axis, and pulsar b in the x-z plane.

    Args:
        ell: The degree l of the spherical harmonic, from 0 to 256.
        m: The order of the harmonic, from -l to l.
        angle: The angle between the pulsars, from 0 to pi radians. It can be an array.
        stokes: "I" for a harmonic of the intensity, or "V" for one of the circular polarisation.
        convention: Under "physical", the sky sum X_lm Y_lm(n), with n towards the source, gives the
            correlation sum X_lm Gamma_lm. "paper" gives the curves of Bernardo & Ng (2025). Their
            harmonics are functions of the direction of travel, and are scaled so that Gamma_00 is
            the Hellings-Downs curve.

    Returns:
        A dimensionless complex array, with the shape of `angle`. Under "physical" its values are
        real for "I" and imaginary for "V". Under "paper" they are real for both.

    Examples:
        >>> import fakepta_gwb as fg
        >>> curve = fg.computational_correlation(0, 0, [0.5, 1.5], convention="paper")
        >>> bool(abs(curve - fg.hellings_downs([0.5, 1.5])).max() < 1e-9)
        True
    """
    ell, m = _check_harmonic(ell, m, stokes)
    _checks.choice("convention", convention, ("physical", "paper"))
    angles = _checks.finite("angle", angle)
    if ((angles < 0) | (angles > np.pi * (1 + 1e-12))).any():
        raise InputError(f"angle must lie between 0 and pi radians; it reaches {angles.max()}.")

    values = _in_pair_frame(ell, m, angles.ravel(), stokes).reshape(angles.shape)
    if convention == "paper":
        phase = 1 if stokes == "I" else -1j
        values = values * (-1) ** ell * math.sqrt(4 * np.pi) * phase
    return values


def harmonic_correlation(ell: int, m: int, psrs: PulsarsOrVectors, stokes: str = "I") -> Complexes:
    """The correlations Gamma_lm that the sky Y_lm(n) produces in an array of pulsars.

    The direction n points towards the source, in the frame of `psr.pos`. The sky sum X_lm Y_lm
    gives the correlations sum X_lm Gamma_lm.

    Args:
        ell: The degree l of the spherical harmonic, from 0 to 256.
        m: The order of the harmonic, from -l to l.
        psrs: The pulsars, or their directions as 3-vectors of any length.
        stokes: "I" for a harmonic of the intensity, or "V" for one of the circular polarisation.

    Returns:
        A dimensionless complex matrix, shaped (pulsars, pulsars). It includes the pulsar term. It
        is symmetric for "I", and antisymmetric for "V".

    Examples:
        An isotropic sky is sqrt(4 pi) Y_00, and gives the Hellings-Downs correlations:

        >>> import fakepta_gwb as fg
        >>> import numpy as np
        >>> gamma_00 = fg.harmonic_correlation(0, 0, [(0, 0, 1), (1, 0, 0)])
        >>> (np.sqrt(4 * np.pi) * gamma_00).real.round(3).tolist()
        [[1.0, -0.145], [-0.145, 1.0]]
    """
    ell, m = _check_harmonic(ell, m, stokes)
    positions = positions_of(psrs)
    rows, columns = np.triu_indices(len(positions))
    angles = separations(positions)[rows, columns]
    frames = _pair_frames(positions[rows], positions[columns])

    # Y_lm is rotated into each pair's frame by projecting it on the harmonics of that frame.
    grid, projectors = _projection_grid(ell)
    orders = range(-ell, ell + 1)
    values = np.empty(len(angles), complex)
    pairs_at_once = max(1, _POINTS_AT_ONCE // max(grid.shape[1], 256))
    for first in range(0, len(angles), pairs_at_once):
        pairs = slice(first, first + pairs_at_once)
        by_order = np.array([_in_pair_frame(ell, order, angles[pairs], stokes) for order in orders])
        x, y, z = np.moveaxis(frames[pairs] @ grid, 1, 0)
        sky = _harmonic(ell, m, np.arctan2(np.hypot(x, y), z), np.arctan2(y, x))
        values[pairs] = np.sum((by_order.T @ projectors) * sky, axis=1)

    upper = np.zeros((len(positions), len(positions)), complex)
    upper[rows, columns] = values
    # The sum doubles the diagonal, which adds the pulsar term.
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


def _projection_grid(ell: int) -> tuple[Floats, Complexes]:
    """A grid on the sphere that integrates the product of two harmonics of degree l exactly.

    Returns:
        Its unit vectors, shaped (3, points), and the weights that project a function on each Y_lm,
        shaped (2l + 1, points).
    """
    ring_count = ell + 1
    ring_size = 2 * ell + 1
    cosines, weights = gauss_legendre(ring_count)
    theta = np.repeat(np.arccos(cosines), ring_size)
    phi = np.tile(np.linspace(0, 2 * np.pi, ring_size, endpoint=False), ring_count)
    areas = np.repeat(weights, ring_size) * 2 * np.pi / ring_size

    grid = np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
    projectors = [_harmonic(ell, m, theta, phi).conj() * areas for m in range(-ell, ell + 1)]
    return grid, np.array(projectors)


def _pair_frames(first: Floats, second: Floats) -> Floats:
    """Matrices whose columns are the x, y and z axes of each pair's computational frame."""
    y = np.cross(first, second)
    # Two pulsars on one line leave the frame free to turn about it, so any y axis will do.
    most_perpendicular_axis = np.eye(3)[np.argmin(np.abs(first), axis=1)]
    spare_y = np.cross(first, most_perpendicular_axis)
    y = np.where(np.linalg.norm(y, axis=1, keepdims=True) > 1e-12, y, spare_y)

    x = np.cross(y, first)
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    return np.stack([x, np.cross(first, x), first], axis=-1)


def _in_pair_frame(ell: int, m: int, angles: Floats, stokes: str) -> Complexes:
    """Gamma_lm in the computational frame, under the physical convention.

    The integral over the azimuth is exact. The one over the colatitude has a kink at pulsar b, and
    is split there.
    """
    nodes, weights = gauss_legendre(96 + 2 * ell)
    # This map crowds the nodes at both ends, where nearly aligned pulsars need them.
    fraction = (1 + np.sin(np.pi / 2 * nodes)) / 2
    weights = weights * np.pi / 4 * np.cos(np.pi / 2 * nodes)

    zeta = np.minimum(angles, np.pi)[:, None]
    total = np.zeros(len(angles))
    for near, start, width in ((True, 0.0, zeta), (False, zeta, np.pi - zeta)):
        theta = start + width * fraction
        minus_m = _response_harmonic(-m, theta, zeta, near)
        plus_m = _response_harmonic(m, theta, zeta, near)
        response_b = minus_m + plus_m if stokes == "I" else minus_m - plus_m
        pattern = np.cos(theta / 2) ** 2 * response_b
        integrand = width * np.sin(theta) * _harmonic(ell, m, theta, 0.0).real * pattern
        total += integrand @ weights

    phase = 1 + 0j if stokes == "I" else -1j
    return 3 / 8 * total * phase


def _response_harmonic(order: int, theta: Floats, zeta: Floats, near: bool) -> Floats:
    """The coefficient of exp(i order phi) in pulsar b's F+ + i Fx, at source colatitude theta.

    Pulsar b has the colatitude zeta. Let e = exp(i phi), let c and s be the cosine and sine of
    theta/2, and let C and S be those of zeta/2. Then F = (cC + sS/e)^2 (cS e - sC) / (cS/e - sC).
    The quotient is a geometric series in e where theta < zeta (`near`), and in 1/e elsewhere.
    """
    c = np.cos(theta / 2)
    s = np.sin(theta / 2)
    C = np.cos(zeta / 2)
    S = np.sin(zeta / 2)
    smaller = np.minimum(c * S, s * C)
    larger = np.maximum(c * S, s * C)
    ratio = smaller / np.maximum(larger, 1e-300)

    def quotient(index: int) -> Floats | float:
        """The coefficient of e^index in the quotient."""
        power = index - 2 if near else -index
        if power >= 0:
            return (1 - ratio**2) * ratio**power
        return -ratio if power == -1 else 0.0

    return (
        (c * C) ** 2 * quotient(order)
        + 2 * c * C * s * S * quotient(order + 1)
        + (s * S) ** 2 * quotient(order + 2)
    )
