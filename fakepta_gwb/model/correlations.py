"""Spatial correlations in closed form, and their factors.

Gamma^I and Gamma^V travel together as the Hermitian matrix H = Gamma^I - i Gamma^V. It is half the
covariance of the complex amplitudes c + i s of c cos(2 pi f t) + s sin(2 pi f t).
"""

import contextlib
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks, limits
from .._checks import Complexes, Floats
from ..errors import InputError
from ..protocols import Located

Hermitian = NDArray[Any]  # real where Gamma^V is zero, and otherwise complex
PulsarsOrVectors = Iterable[Located | ArrayLike]


def positions_of(psrs: PulsarsOrVectors) -> Floats:
    """Unit vectors, shaped (pulsars, 3), of a list of pulsars or of 3-vectors."""
    psrs = list(psrs)
    limits.check("The number of pulsars", len(psrs), limits.MAX_PULSARS)
    with contextlib.suppress(InputError):
        stacked = _checks.finite("pos", [getattr(psr, "pos", psr) for psr in psrs])
        if stacked.shape[1:] == (3,):
            lengths = np.linalg.norm(stacked, axis=1)
            if lengths.all():
                return stacked / lengths[:, None]

    # Check the pulsars one by one, so that the message can name the one at fault.
    vectors = []
    for index, psr in enumerate(psrs):
        what = f"The position of pulsar {getattr(psr, 'name', index)}"
        vectors.append(_checks.direction(what, getattr(psr, "pos", psr)))
    if not vectors:
        raise InputError("The array is empty; it needs at least one pulsar.")
    return np.array(vectors)


def separations(positions: Floats) -> Floats:
    """Angles between all pairs, in radians."""
    sines = np.linalg.norm(np.cross(positions[:, None], positions), axis=-1)
    cosines = positions @ positions.T
    return np.arctan2(sines, cosines)


def hellings_downs(angle: ArrayLike) -> Floats:
    """1/2 - y/4 + (3/2) y ln y, y = (1 - cos angle)/2, for two pulsars `angle` radians apart."""
    angles = _checks.finite("angle", angle)
    return _hellings_downs(np.sin(angles / 2) ** 2)


def hd(psrs: PulsarsOrVectors) -> Floats:
    """The Hellings-Downs matrix: 1 on the diagonal, 1/2 for two pulsars in one direction."""
    matrix = _hellings_downs(_haversines(positions_of(psrs)))
    np.fill_diagonal(matrix, 1.0)
    return matrix


def monopole(psrs: PulsarsOrVectors) -> Floats:
    """A matrix of ones, as from a clock error."""
    count = len(positions_of(psrs))
    return np.ones((count, count))


def dipole(psrs: PulsarsOrVectors) -> Floats:
    """The matrix of cosines a.b, as from an ephemeris error."""
    positions = positions_of(psrs)
    return positions @ positions.T


def curn(psrs: PulsarsOrVectors) -> Floats:
    """The identity matrix: a common spectrum with no correlation."""
    return np.eye(len(positions_of(psrs)))


def scalar_transverse(psrs: PulsarsOrVectors) -> Floats:
    """(3 + a.b) / 8, with 1 on the diagonal: the breathing mode."""
    matrix = (3 + dipole(psrs)) / 8
    np.fill_diagonal(matrix, 1.0)
    return matrix


# For these polarisations, the response to a wave from behind the pulsar grows without bound with
# the pulsar's distance.
NEED_DISTANCES = ("vector", "scalar_longitudinal")
NAMED: dict[str, Callable[[PulsarsOrVectors], Floats]] = {
    "hd": hd,
    "monopole": monopole,
    "dipole": dipole,
    "curn": curn,
    "scalar_transverse": scalar_transverse,
}


def sky_dipole(positions: Floats, intensity: Floats, circular: Floats) -> Hermitian:
    """What I = intensity.n and V = circular.n add to H."""
    y = _haversines(positions)
    # y ln y / (1 - y) tends to -y at both ends, where it cannot be evaluated.
    is_inside = (y > 0) & (y < 1)
    safe_y = np.where(is_inside, y, 0.5)
    log_term = np.where(is_inside, safe_y * np.log(safe_y) / (1 - safe_y), -y)

    projections = positions @ intensity
    gamma_i = (1 / 8 + 3 / 4 * (y + log_term)) * (projections[:, None] + projections)
    np.fill_diagonal(gamma_i, projections / 2)
    if not circular.any():
        return gamma_i

    triple_products = np.cross(circular, positions) @ positions.T
    return gamma_i + 1j * (1 / 2 + 3 / 4 * log_term) * (triple_products - triple_products.T) / 2


def antenna_response(positions: Floats, theta: Floats, phi: Floats) -> Complexes:
    """F+ + i Fx, shaped (pulsars, sources), for sources at colatitude `theta` and azimuth `phi`.

    Written as a size and a phase, it stays finite for a source right behind a pulsar.
    """
    cos_theta = np.cos(theta)
    sin_theta = np.sin(theta)
    cos_phi = np.cos(phi)
    sin_phi = np.sin(phi)

    # Each pulsar's components along the wave's two transverse axes, and towards the source.
    m = positions @ np.array([sin_phi, -cos_phi, np.zeros_like(phi)])
    n = positions @ np.array([-cos_theta * cos_phi, -cos_theta * sin_phi, sin_theta])
    towards = positions @ np.array([sin_theta * cos_phi, sin_theta * sin_phi, cos_theta])

    m = np.where((m == 0) & (n == 0), 1.0, m)  # on the wave's axis the phase is arbitrary
    return (1 + towards) / (2 * (m**2 + n**2)) * (m + 1j * n) ** 2


def create_gw_antenna_pattern(
    pos: ArrayLike, gwtheta: ArrayLike, gwphi: ArrayLike
) -> tuple[Floats, Floats, Floats]:
    """F+, Fx and the cosine of the pulsar-source angle, for source angles in radians."""
    position = _checks.direction("pos", pos)
    theta = np.atleast_1d(_checks.finite("gwtheta", gwtheta))
    phi = _checks.finite("gwphi", gwphi)
    theta, phi = np.broadcast_arrays(theta, phi)

    response = antenna_response(position[None], theta, phi)[0]
    sources = np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
    return response.real, response.imag, position @ sources


def factor(matrix: Hermitian, complaint: str) -> Hermitian:
    """L with L L^H = `matrix`: Cholesky's, or the symmetric root if the matrix is singular.

    Both are unique, so a seed means the same on every machine.
    """
    with contextlib.suppress(np.linalg.LinAlgError):
        lower = np.linalg.cholesky(matrix)
        pivots = lower.diagonal().real ** 2
        if (pivots > 1e-8 * matrix.diagonal().real).all():
            return lower
    return root(matrix, complaint)


def root(matrices: Hermitian, complaint: str, slack: float = 1e-10) -> Hermitian:
    """The symmetric root of each matrix, whose eigenvalues may be negative by a share `slack`."""
    values, vectors = np.linalg.eigh(matrices)
    scale = np.abs(values).max(axis=-1, keepdims=True)
    if (values < -slack * scale.max()).any():
        raise InputError(f"{complaint} Its lowest eigenvalue is {values.min():.3g}.")
    roots = np.sqrt(np.where(values > 1e-12 * scale, values, 0.0))
    return (vectors * roots[..., None, :]) @ vectors.conj().mT


def _haversines(positions: Floats) -> Floats:
    """y = (1 - cos angle)/2 for every pair of pulsars."""
    return np.clip((1 - positions @ positions.T) / 2, 0.0, 1.0)


def _hellings_downs(y: Floats) -> Floats:
    log_y = np.log(np.where(y > 0, y, 1.0))  # y ln y is 0 at y = 0
    return 1 / 2 - y / 4 + 3 / 2 * y * log_y
