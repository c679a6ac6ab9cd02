"""Skies: what can be passed as `orf`, each turned into the matrix H = Gamma^I - i Gamma^V."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .. import _checks, limits
from .._checks import Floats
from ..errors import InputError
from . import correlations
from .correlations import Hermitian
from .distance import check_distance, finite_distance_hd

# Planck 2018: 369.82 km/s towards RA 167.942, Dec -6.944 degrees.
CMB_BETA = 369.82e3 / 299792458.0
_CMB_RA, _CMB_DEC = math.radians(167.942), math.radians(-6.944)
CMB_DIRECTION = (
    math.cos(_CMB_DEC) * math.cos(_CMB_RA),
    math.cos(_CMB_DEC) * math.sin(_CMB_RA),
    math.sin(_CMB_DEC),
)


class Sky(ABC):
    """Base of the objects that can be passed as `orf`. All are immutable."""

    _kind: ClassVar[str]
    _not_positive: ClassVar[str] = "orf is no covariance: it is not positive semi-definite."

    def correlations(self, psrs: Any, gamma: float = 13 / 3) -> tuple[Floats, Floats]:
        """The dimensionless matrices Gamma^I and Gamma^V for pulsars or their 3-vectors.

        `gamma` is the local spectral index, -d ln S / d ln f. Only a kinematic dipole uses it.
        """
        coupling = Coupling(self, correlations.positions_of(psrs))
        matrix = coupling.matrix(_checks.number("gamma", gamma))
        return matrix.real.copy(), 0.0 - matrix.imag

    @abstractmethod
    def _matrix(self, positions: Floats) -> Hermitian:
        """The part of H that is the same at every frequency."""

    def _doppler(self, positions: Floats) -> Hermitian | None:
        """The part of H that is multiplied by 1 - n_I = gamma - 1."""
        return None

    def _check_index(self, gamma: float) -> None:
        """Refuse a spectral index at which this sky is unphysical."""
        return None

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)


class Coupling:
    """A sky as one array of pulsars sees it."""

    def __init__(self, sky: Sky, positions: Floats) -> None:
        self._sky = sky
        self._fixed = sky._matrix(positions)
        self._doppler = sky._doppler(positions)
        self.follows_index = self._doppler is not None

    def matrix(self, gamma: float) -> Hermitian:
        return self._fixed if self._doppler is None else self._fixed + (gamma - 1) * self._doppler

    def factor(self, gamma: float) -> Hermitian:
        result = correlations.factor(self.matrix(gamma), self._sky._not_positive)
        self._sky._check_index(gamma)
        return result


@dataclass(frozen=True, eq=False)
class KinematicDipole(Sky):
    """I = 1 + eps v.n and V = polarization I, with eps = beta (1 - n_I), for a moving observer.

    Args:
        beta: Speed as a fraction of c, from 0 to below 1, or "cmb".
        direction: The 3-vector v in the frame of `psr.pos`, of any length, or "cmb" (equatorial).
        polarization: Degree of circular polarisation, -1 to 1. Positive is right-handed.
        convention: "physical", or "paper" for the correlations of Bernardo & Ng (2025), whose
            dipoles are sqrt(4 pi) times larger and whose intensity dipole points the other way.
    """

    beta: Any
    direction: Any
    polarization: float = 0.0
    convention: str = "physical"

    _kind = "kinematic_dipole"
    _not_positive = (
        "The kinematic dipole is too strong for this spectrum: the covariance is not positive. "
        "Lower beta."
    )

    def __post_init__(self) -> None:
        beta = _checks.number("beta", _named(self.beta, "beta", CMB_BETA))
        if not 0 <= beta < 1:
            raise InputError(f"beta is a speed over c: from 0 to below 1, not {beta}.")
        direction = _named(self.direction, "direction", CMB_DIRECTION)
        self._set(
            beta=beta,
            direction=_checks.frozen("direction", _checks.direction("direction", direction)),
            polarization=_polarization(self.polarization),
            convention=_checks.choice("convention", self.convention, ("physical", "paper")),
        )

    @classmethod
    def cmb(cls, polarization: float = 0.0, convention: str = "physical") -> "KinematicDipole":
        """The Solar System's motion through the CMB: 369.82 km/s, in equatorial coordinates."""
        return cls("cmb", "cmb", polarization, convention)

    def _matrix(self, positions: Floats) -> Hermitian:
        return correlations.hd(positions)

    def _doppler(self, positions: Floats) -> Hermitian | None:
        if self.beta == 0:
            return None
        velocity, sign = self.beta * self.direction, 1.0
        if self.convention == "paper":
            velocity, sign = math.sqrt(4 * np.pi) * velocity, -1.0
        return correlations.sky_dipole(positions, sign * velocity, self.polarization * velocity)

    def _check_index(self, gamma: float) -> None:
        strength = abs(self.beta * (gamma - 1))
        if self.convention == "physical" and strength > 1 + 1e-9:
            raise InputError(
                f"The kinematic dipole is too strong: beta = {self.beta} at spectral index "
                f"{gamma:.3g} gives negative intensity on part of the sky. The intensity stays "
                f"positive up to beta = {self.beta / strength:.3g}."
            )


@dataclass(frozen=True, eq=False)
class FiniteDistance(Sky):
    """An isotropic sky seen by pulsars that all lie `fD` wavelengths away, at every frequency.

    The correlation is `finite_distance_hd(angle, fD)`. At 1 nHz, 1 kpc is fD = 103.
    """

    fD: float

    _kind = "finite_distance"

    def __post_init__(self) -> None:
        self._set(fD=check_distance(self.fD))

    def _matrix(self, positions: Floats) -> Hermitian:
        rows, columns = np.triu_indices(len(positions))
        values = finite_distance_hd(correlations.separations(positions)[rows, columns], self.fD)
        matrix = np.empty((len(positions),) * 2)
        matrix[rows, columns] = matrix[columns, rows] = values
        return matrix


@dataclass(frozen=True, eq=False)
class PointSources(Sky):
    """A sky of circular binaries, drawn anew for each realisation, with Earth and pulsar terms.

    On average it has the background's spectrum, I = 1 + dipole.n and V = polarization I.

    Args:
        count: The number of binaries, spread evenly in log frequency over the band.
        polarization: The excess of right-handed power, -1 to 1. That fraction of the binaries
            is face-on with one helicity; the others have random inclinations.
        dipole: A 3-vector of length at most 1: the dipole in the density of sources.
    """

    count: int = 1000
    polarization: float = 0.0
    dipole: Any = (0.0, 0.0, 0.0)

    _kind = "point_sources"

    def __post_init__(self) -> None:
        count = _checks.count("The number of sources", self.count)
        limits.check("The number of sources", count, limits.MAX_SOURCES)
        dipole = _checks.frozen("dipole", _checks.vector("dipole", self.dipole))
        if np.linalg.norm(dipole) > 1 + 1e-12:
            raise InputError(
                f"The source dipole has length {np.linalg.norm(dipole):.3g}, which means a "
                "negative intensity on part of the sky. Its length can be at most 1."
            )
        self._set(count=count, polarization=_polarization(self.polarization), dipole=dipole)

    def _matrix(self, positions: Floats) -> Hermitian:
        # The expectation only: the draws are built from strain tensors and never use it.
        lopsided = correlations.sky_dipole(positions, self.dipole, self.polarization * self.dipole)
        return correlations.hd(positions) + lopsided


@dataclass(frozen=True, eq=False)
class NamedCorrelation(Sky):
    name: str

    _kind = "named"

    def _matrix(self, positions: Floats) -> Hermitian:
        return correlations.NAMED[self.name](positions)


@dataclass(frozen=True, eq=False)
class MatrixCorrelation(Sky):
    matrix: Any

    _kind = "matrix"

    def __post_init__(self) -> None:
        matrix = _checks.finite("The orf matrix", self.matrix)
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
            raise InputError(f"The orf matrix must be square; its shape is {matrix.shape}.")
        if np.abs(matrix - matrix.T).max() > 1e-10 * np.abs(matrix).max():
            raise InputError("orf is no covariance: the matrix is not symmetric.")
        self._set(matrix=_checks.frozen("orf", (matrix + matrix.T) / 2))
        correlations.factor(self.matrix, self._not_positive)

    def _matrix(self, positions: Floats) -> Hermitian:
        if len(self.matrix) != len(positions):
            raise InputError(
                f"The orf matrix has {len(self.matrix)} rows for {len(positions)} pulsars."
            )
        return self.matrix


@dataclass(frozen=True, eq=False)
class FunctionCorrelation(Sky):
    function: Callable[[Floats, Floats], float]

    _kind = "function"

    def _matrix(self, positions: Floats) -> Hermitian:
        vectors = list(positions.copy())
        try:
            values = [[self.function(a, b) for b in vectors] for a in vectors]
        except TypeError as error:
            raise InputError(f"An orf function must take two position vectors: {error}.") from error
        return MatrixCorrelation(values).matrix


def as_sky(orf: Any) -> Sky:
    """The sky for anything that `Background` accepts as `orf`."""
    if isinstance(orf, Sky):
        return orf
    if isinstance(orf, str):
        if orf == "anisotropic":
            raise InputError("orf='anisotropic' needs a HEALPix map: pass h_map, or a SkyMap.")
        return NamedCorrelation(_checks.choice("orf", orf, correlations.NAMED))
    if callable(orf):
        named = orf in correlations.NAMED.values()
        return NamedCorrelation(orf.__name__) if named else FunctionCorrelation(orf)
    return MatrixCorrelation(orf)


def _named(value: Any, what: str, of_cmb: Any) -> Any:
    if not isinstance(value, str):
        return value
    _checks.choice(f"name for {what}", value.lower(), ("cmb",))
    return of_cmb


def _polarization(value: Any) -> float:
    if abs(_checks.number("polarization", value)) > 1:
        raise InputError(f"polarization must lie between -1 and 1, not {value}.")
    return float(value)
