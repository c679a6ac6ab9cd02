"""Spatial correlations in closed form, and their matrix square roots.

The correlations of the intensity, Gamma^I, and of the circular polarisation, Gamma^V, are kept
together as the Hermitian matrix H = Gamma^I - i Gamma^V. For a delay of the form
c cos(2 pi f t) + s sin(2 pi f t), H is half the covariance of the complex amplitudes c + i s.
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
    """The unit vectors, shaped (pulsars, 3), of a list of pulsars or of 3-vectors."""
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
    """The angles between all pairs of unit vectors, in radians, shaped (pulsars, pulsars)."""
    sines = np.linalg.norm(np.cross(positions[:, None], positions), axis=-1)
    cosines = positions @ positions.T
    return np.arctan2(sines, cosines)


def hellings_downs(angle: ArrayLike) -> Floats:
    """The Hellings-Downs curve: how an isotropic background correlates two different pulsars.

    It is 1/2 - y/4 + (3/2) y ln y, with y = (1 - cos angle)/2.

    Args:
        angle: The angle between the two pulsars, in radians. It can be an array.

    Returns:
        The dimensionless correlation, with the shape of `angle`. It is 1/2 at angle 0.

    Examples:
        >>> import fakepta_gwb as fg
        >>> import numpy as np
        >>> fg.hellings_downs(np.radians([0, 90, 180])).round(3).tolist()
        [0.5, -0.145, 0.25]
    """
    angles = _checks.finite("angle", angle)
    return _hellings_downs(np.sin(angles / 2) ** 2)


def hd(psrs: PulsarsOrVectors) -> Floats:
    """The Hellings-Downs correlations of an array, which an isotropic background produces.

    Args:
        psrs: The pulsars, or their directions as 3-vectors of any length.

    Returns:
        A dimensionless matrix, shaped (pulsars, pulsars). It has 1 on the diagonal, which includes
        the pulsar term, and 1/2 for two different pulsars in the same direction.

    Examples:
        >>> import fakepta_gwb as fg
        >>> fg.correlated_noises.hd([(0, 0, 1), (0, 0, -1)]).tolist()
        [[1.0, 0.25], [0.25, 1.0]]
    """
    matrix = _hellings_downs(_haversines(positions_of(psrs)))
    np.fill_diagonal(matrix, 1.0)
    return matrix


def monopole(psrs: PulsarsOrVectors) -> Floats:
    """The correlations of a delay that is the same in every pulsar, such as a clock error.

    Args:
        psrs: The pulsars, or their directions as 3-vectors of any length.

    Returns:
        A matrix of ones, shaped (pulsars, pulsars).
    """
    count = len(positions_of(psrs))
    return np.ones((count, count))


def dipole(psrs: PulsarsOrVectors) -> Floats:
    """The correlations of an error in the Earth's position, such as an ephemeris error.

    Args:
        psrs: The pulsars, or their directions as 3-vectors of any length.

    Returns:
        The cosine of the angle between each pair of pulsars, shaped (pulsars, pulsars).
    """
    positions = positions_of(psrs)
    return positions @ positions.T


def curn(psrs: PulsarsOrVectors) -> Floats:
    """The correlations of common uncorrelated red noise: one spectrum, but independent delays.

    Args:
        psrs: The pulsars, or their directions as 3-vectors of any length.

    Returns:
        The identity matrix, shaped (pulsars, pulsars).
    """
    return np.eye(len(positions_of(psrs)))


def scalar_transverse(psrs: PulsarsOrVectors) -> Floats:
    """The correlations of the breathing mode: (3 + cos angle) / 8, with 1 on the diagonal."""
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
    """What a dipole in the sky adds to H.

    `intensity` and `circular` are 3-vectors. Towards the direction n, the dipole has the Stokes
    parameters I = intensity.n and V = circular.n.
    """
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

    It is written as a size times a phase, so that it stays finite for a source right behind a
    pulsar.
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
    """How strongly one pulsar responds to the two polarisations of waves from some directions.

    Args:
        pos: The pulsar's direction, as a 3-vector of any length.
        gwtheta: The colatitude of each source, in radians: one number or a list.
        gwphi: The azimuth of each source, in radians: one number or a list.

    Returns:
        F+, Fx, and the cosine of the angle between the pulsar and the source. Each is
        dimensionless, and shaped (sources,).
    """
    position = _checks.direction("pos", pos)
    theta = np.atleast_1d(_checks.finite("gwtheta", gwtheta))
    phi = _checks.finite("gwphi", gwphi)
    theta, phi = np.broadcast_arrays(theta, phi)

    response = antenna_response(position[None], theta, phi)[0]
    sources = np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
    return response.real, response.imag, position @ sources


def factor(matrix: Hermitian, complaint: str) -> Hermitian:
    """A matrix L with L L^H = `matrix`. If there is none, the error starts with `complaint`.

    It is the Cholesky factor, or the symmetric square root if the matrix is singular. Both are
    unique, so a seed gives the same data on every machine.
    """
    with contextlib.suppress(np.linalg.LinAlgError):
        lower = np.linalg.cholesky(matrix)
        pivots = lower.diagonal().real ** 2
        if (pivots > 1e-8 * matrix.diagonal().real).all():
            return lower
    return root(matrix, complaint)


def root(matrices: Hermitian, complaint: str, slack: float = 1e-10) -> Hermitian:
    """The symmetric square root of each matrix.

    An eigenvalue may be negative by the fraction `slack` of the largest one. Beyond that, the
    matrices are refused with a message that starts with `complaint`.
    """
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
