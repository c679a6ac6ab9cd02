"""Spatial correlations in closed form, and their factors.

Gamma^I and Gamma^V travel together as the Hermitian matrix H = Gamma^I - i Gamma^V. It is half the
covariance of the complex amplitudes c + i s of c cos(2 pi f t) + s sin(2 pi f t).
"""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks, limits
from .._checks import Complexes, Floats
from ..errors import InputError

Hermitian = NDArray[Any]  # real where Gamma^V is zero


def positions_of(psrs: Any) -> Floats:
    """Unit vectors, shaped (pulsars, 3), of a list of pulsars or of 3-vectors."""
    psrs = list(psrs)
    limits.check("The number of pulsars", len(psrs), limits.MAX_PULSARS)
    with contextlib.suppress(InputError):
        stacked = _checks.finite("pos", [getattr(psr, "pos", psr) for psr in psrs])
        if stacked.shape[1:] == (3,) and (lengths := np.linalg.norm(stacked, axis=1)).all():
            return stacked / lengths[:, None]
    # One by one, to name the pulsar at fault.
    vectors = [
        _checks.direction(
            f"The position of pulsar {getattr(psr, 'name', index)}", getattr(psr, "pos", psr)
        )
        for index, psr in enumerate(psrs)
    ]
    if not vectors:
        raise InputError("The array is empty; it needs at least one pulsar.")
    return np.array(vectors)


def separations(positions: Floats) -> Floats:
    """Angles between all pairs, in radians."""
    crossed = np.cross(positions[:, None], positions)
    return np.arctan2(np.linalg.norm(crossed, axis=-1), positions @ positions.T)


def hellings_downs(angle: ArrayLike) -> Floats:
    """1/2 - y/4 + (3/2) y ln y, y = (1 - cos angle)/2, for two pulsars `angle` radians apart."""
    return _hellings_downs(np.sin(_checks.finite("angle", angle) / 2) ** 2)


def hd(psrs: Any) -> Floats:
    """The Hellings-Downs matrix: 1 on the diagonal, 1/2 for two pulsars in one direction."""
    matrix = _hellings_downs(_half_versines(positions_of(psrs)))
    np.fill_diagonal(matrix, 1.0)
    return matrix


def monopole(psrs: Any) -> Floats:
    """A matrix of ones, as from a clock error."""
    return np.ones((len(positions_of(psrs)),) * 2)


def dipole(psrs: Any) -> Floats:
    """The matrix of cosines a.b, as from an ephemeris error."""
    positions = positions_of(psrs)
    return positions @ positions.T


def curn(psrs: Any) -> Floats:
    """The identity matrix: a common spectrum with no correlation."""
    return np.eye(len(positions_of(psrs)))


def scalar_transverse(psrs: Any) -> Floats:
    """(3 + a.b) / 8, with 1 on the diagonal: the breathing mode."""
    matrix = (3 + dipole(psrs)) / 8
    np.fill_diagonal(matrix, 1.0)
    return matrix


# Their response to a wave from behind the pulsar grows with its distance, without bound.
NEED_DISTANCES = ("vector", "scalar_longitudinal")
NAMED: dict[str, Callable[[Any], Floats]] = {
    "hd": hd,
    "monopole": monopole,
    "dipole": dipole,
    "curn": curn,
    "scalar_transverse": scalar_transverse,
}


def sky_dipole(positions: Floats, intensity: Floats, circular: Floats) -> Hermitian:
    """What I = intensity.n and V = circular.n add to H."""
    y = _half_versines(positions)
    inside = (y > 0) & (y < 1)
    safe = np.where(inside, y, 0.5)
    log_term = np.where(inside, safe * np.log(safe) / (1 - safe), -y)
    along = positions @ intensity
    gamma_i = (1 / 8 + 3 / 4 * (y + log_term)) * (along[:, None] + along)
    np.fill_diagonal(gamma_i, along / 2)
    if not circular.any():
        return gamma_i
    triple = np.cross(circular, positions) @ positions.T
    return gamma_i + 1j * (1 / 2 + 3 / 4 * log_term) * (triple - triple.T) / 2


def antenna_response(positions: Floats, theta: Floats, phi: Floats) -> Complexes:
    """F+ + i Fx, shaped (pulsars, sources), for sources at colatitude `theta` and azimuth `phi`.

    Written as a size and a phase, it stays finite for a source right behind a pulsar.
    """
    cos_theta, sin_theta, cos_phi, sin_phi = np.cos(theta), np.sin(theta), np.cos(phi), np.sin(phi)
    m = positions @ np.array([sin_phi, -cos_phi, np.zeros_like(phi)])
    n = positions @ np.array([-cos_theta * cos_phi, -cos_theta * sin_phi, sin_theta])
    towards = positions @ np.array([sin_theta * cos_phi, sin_theta * sin_phi, cos_theta])
    m = np.where((m == 0) & (n == 0), 1.0, m)
    return (1 + towards) / (2 * (m**2 + n**2)) * (m + 1j * n) ** 2


def create_gw_antenna_pattern(
    pos: ArrayLike, gwtheta: ArrayLike, gwphi: ArrayLike
) -> tuple[Floats, Floats, Floats]:
    """F+, Fx and the cosine of the pulsar-source angle, for source angles in radians."""
    position = _checks.direction("pos", pos)
    theta, phi = np.broadcast_arrays(
        np.atleast_1d(_checks.finite("gwtheta", gwtheta)), _checks.finite("gwphi", gwphi)
    )
    response = antenna_response(position[None], theta, phi)[0]
    sources = np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
    return response.real, response.imag, position @ sources


def factor(matrix: Hermitian, complaint: str) -> Hermitian:
    """L with L L^H = `matrix`: Cholesky's, or the symmetric root if the matrix is singular.

    Both are unique, so a seed means the same on every machine.
    """
    try:
        lower = np.linalg.cholesky(matrix)
        if (lower.diagonal().real ** 2 > 1e-8 * matrix.diagonal().real).all():
            return lower
    except np.linalg.LinAlgError:
        pass
    return root(matrix, complaint)


def root(matrices: Hermitian, complaint: str, slack: float = 1e-10) -> Hermitian:
    """The symmetric root of each matrix, whose eigenvalues may be negative by a share `slack`."""
    values, vectors = np.linalg.eigh(matrices)
    scale = np.abs(values).max(axis=-1, keepdims=True)
    if (values < -slack * scale.max()).any():
        raise InputError(f"{complaint} Its lowest eigenvalue is {values.min():.3g}.")
    roots = np.sqrt(np.where(values > 1e-12 * scale, values, 0.0))
    return (vectors * roots[..., None, :]) @ vectors.conj().mT


def _half_versines(positions: Floats) -> Floats:
    return np.clip((1 - positions @ positions.T) / 2, 0.0, 1.0)


def _hellings_downs(y: Floats) -> Floats:
    return 1 / 2 - y / 4 + 3 / 2 * y * np.log(np.where(y > 0, y, 1.0))
