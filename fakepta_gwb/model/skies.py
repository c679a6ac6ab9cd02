"""Skies: the objects that say how a background is correlated between pulsars.

Whatever a user passes as `orf` becomes a `Sky`. A sky gives the Hermitian matrix
H = Gamma^I - i Gamma^V, which holds the correlations of the intensity and of the circular
polarisation.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, limits
from .._checks import Floats
from ..errors import InputError
from . import correlations, parameters
from .correlations import Hermitian, PulsarsOrVectors
from .point_waves import Waves, binary_waves
from .quadrature import gauss_legendre

# Planck 2018: 369.82 km/s towards RA 167.942, Dec -6.944 degrees.
CMB_BETA = 369.82e3 / 299792458.0
_CMB_RA = math.radians(167.942)
_CMB_DEC = math.radians(-6.944)
CMB_DIRECTION = (
    math.cos(_CMB_DEC) * math.cos(_CMB_RA),
    math.cos(_CMB_DEC) * math.sin(_CMB_RA),
    math.sin(_CMB_DEC),
)
_SMOOTH_DEGREE = 32  # the highest harmonic that `stokes` is taken to have


class Sky(ABC):
    """The base class of the objects that can be passed as `orf`. All are immutable.

    To make your own correlation, write a subclass that defines `matrix`. Its attributes that are
    numbers or vectors become parameters, which can differ between realisations.

    Examples:
        >>> import fakepta_gwb as fg
        >>> import numpy as np
        >>> class PartlyCommon(fg.Sky):
        ...     def matrix(self, positions):
        ...         return 0.25 + 0.75 * np.eye(len(positions))
        >>> gamma_i, gamma_v = PartlyCommon().correlations([(0, 0, 1), (1, 0, 0)])
        >>> gamma_i.tolist()
        [[1.0, 0.25], [0.25, 1.0]]
    """

    kind: ClassVar[str] = "own"
    gaussian: ClassVar[bool] = True  # a sky that is not Gaussian is drawn by `waves`
    changing: ClassVar[bool] = False  # if it changes with frequency, only `at(f)` has a matrix
    not_positive: ClassVar[str] = "orf is no covariance: it is not positive semi-definite."

    def correlations(self, psrs: PulsarsOrVectors, gamma: float = 13 / 3) -> tuple[Floats, Floats]:
        """The correlations that this sky produces in an array of pulsars.

        Args:
            psrs: The pulsars, or their directions as 3-vectors of any length.
            gamma: The local spectral index, -d ln S / d ln f. Only a kinematic dipole uses it. The
                default is that of circular binaries.

        Returns:
            Gamma^I, which is symmetric, and Gamma^V, which is antisymmetric. Both are
            dimensionless, and shaped (pulsars, pulsars).
        """
        coupling = Coupling(self, correlations.positions_of(psrs))
        matrix = coupling.matrix(_checks.number("gamma", gamma))
        return matrix.real.copy(), 0.0 - matrix.imag  # a bare minus sign would give -0.0

    @abstractmethod
    def matrix(self, positions: Floats) -> Hermitian:
        """The matrix Gamma^I - i Gamma^V, without any `doppler` part. Every subclass defines it.

        Args:
            positions: The pulsars' unit vectors, shaped (pulsars, 3).

        Returns:
            A dimensionless Hermitian matrix, shaped (pulsars, pulsars). It is real if there is no
            circular polarisation. An isotropic sky has 1 on the diagonal.
        """

    def doppler(self, positions: Floats) -> Hermitian | None:
        """The part of the correlations that comes from the observer's motion.

        At the spectral index gamma, it is multiplied by gamma - 1 and added to `matrix`.

        Args:
            positions: The pulsars' unit vectors, shaped (pulsars, 3).

        Returns:
            A dimensionless Hermitian matrix, shaped (pulsars, pulsars), or None if the observer
            does not move.
        """
        return None

    def stokes(self, directions: Floats) -> tuple[Floats, Floats]:
        """The intensity and circular polarisation of the sky. Only `FiniteDistance` needs them.

        Args:
            directions: Unit vectors towards the sources, shaped (n, 3).

        Returns:
            I and V, each dimensionless and shaped (n,). An isotropic sky has I = 1.
        """
        raise NotImplementedError(f"{type(self).__name__} defines no stokes.")

    def doppler_stokes(self, directions: Floats) -> tuple[Floats, Floats]:
        """The part of I and V that comes from the observer's motion, and that gives `doppler`.

        Args:
            directions: Unit vectors towards the sources, shaped (n, 3).

        Returns:
            What is added to I and to V for each unit of gamma - 1. Each is dimensionless and shaped
            (n,).
        """
        raise InputError(f"{type(self).__name__} defines doppler, and no doppler_stokes.")

    def directions(self, degree: int, most: int) -> Iterator[tuple[Floats, Floats]]:
        """A grid on the sphere, over which `FiniteDistance` sums the sky.

        Args:
            degree: The grid integrates `stokes` times any spherical harmonic up to this l.
            most: Roughly how many directions to yield at a time.

        Yields:
            Unit vectors, shaped (n, 3), and the share of the sphere that each stands for, shaped
            (n,). All the shares add up to 1.
        """
        degree += _SMOOTH_DEGREE
        cosines, weights = gauss_legendre(degree // 2 + 1)
        phi = np.linspace(0, 2 * np.pi, degree + 1, endpoint=False)
        rings_at_once = most // degree + 1
        for first in range(0, len(cosines), rings_at_once):
            rings = slice(first, first + rings_at_once)
            z = np.repeat(cosines[rings], len(phi))
            x_plus_iy = np.sqrt(1 - z**2) * np.resize(np.exp(1j * phi), len(z))
            shares = np.repeat(weights[rings], len(phi)) / (2 * len(phi))
            yield np.column_stack([x_plus_iy.real, x_plus_iy.imag, z]), shares

    def at(self, f: float) -> "Sky":
        """The sky at one frequency.

        Args:
            f: The frequency, in Hz.

        Returns:
            A sky that does not change with frequency. For most skies, it is the sky itself.
        """
        return self

    def check_index(self, gamma: float) -> None:
        """Raise `InputError` if this sky is unphysical at a spectral index.

        Args:
            gamma: The local spectral index, -d ln S / d ln f.
        """
        return None

    def waves(
        self,
        generator: np.random.Generator,
        positions: Floats,
        light_times: Floats,
        band: tuple[float, float],
    ) -> Waves:
        """Draw one realisation of a sky that is not `gaussian`. Its `matrix` is then the mean.

        Args:
            generator: The source of random numbers.
            positions: The pulsars' unit vectors, shaped (pulsars, 3).
            light_times: The pulsars' distances in seconds, shaped (pulsars,).
            band: The lowest and highest frequency, in Hz.

        Returns:
            Sinusoids with the rising frequencies `f` in Hz, each of which stands for `widths` Hz of
            the spectrum. Their complex `amplitudes` are scaled to unit variance, and are shaped
            (pulsars, frequencies).
        """
        raise NotImplementedError(f"{type(self).__name__} is not gaussian, and defines no waves.")

    @property
    def params(self) -> dict[str, float]:
        """The numbers that can vary between realisations. A vector x gives x_0, x_1 and so on."""
        return parameters.flattened(parameters.attributes(self))

    def with_params(self, **values: float) -> "Sky":
        """Make a copy of the sky in which some parameters have other values.

        Args:
            **values: The new values, under the names that `params` lists, such as
                `polarization=0.5`.

        Returns:
            The copy. The original is not changed.
        """
        changes = parameters.updated(parameters.attributes(self), values)
        return parameters.replaced(self, changes)

    @property
    def label(self) -> str:
        """The name of this correlation in a mock's record of its signals."""
        return self.kind

    def _set(self, **values: object) -> None:
        """Set attributes, although the dataclass is frozen."""
        for name, value in values.items():
            object.__setattr__(self, name, value)


# What a user can pass as `orf`: a sky, a name, a function of two positions, or a matrix.
Orf = Sky | str | Callable[..., ArrayLike] | ArrayLike


class Coupling:
    """A sky's checked matrices for one array of pulsars."""

    def __init__(self, sky: Sky, positions: Floats) -> None:
        self._sky = sky
        self._fixed = _checked_matrix(sky, sky.matrix(positions), len(positions))
        doppler = sky.doppler(positions)
        self._doppler = None if doppler is None else _checked_matrix(sky, doppler, len(positions))
        self.follows_index = self._doppler is not None

    def matrix(self, gamma: float) -> Hermitian:
        """H at the spectral index `gamma`."""
        if self._doppler is None:
            return self._fixed
        return self._fixed + (gamma - 1) * self._doppler

    def factor(self, gamma: float) -> Hermitian:
        """A matrix L with L L^H = H at the spectral index `gamma`, if the sky is physical there."""
        result = correlations.factor(self.matrix(gamma), self._sky.not_positive)
        self._sky.check_index(gamma)
        return result


@dataclass(frozen=True, eq=False)
class KinematicDipole(Sky):
    """An isotropic background as a moving observer sees it, with a dipole along the motion.

    Towards n the sky has I = 1 + eps v.n and V = polarization I, where v is the direction of the
    motion. The dipole's strength is eps = beta (1 - n_I) = beta (gamma - 1), where n_I is the
    spectral index of the intensity and gamma that of the residuals.

    Args:
        beta: The speed as a fraction of c, from 0 to below 1, or "cmb" for the Solar System's.
        direction: The 3-vector v in the frame of `psr.pos`, of any length. "cmb" is the direction
            of the Solar System's motion, in equatorial coordinates.
        polarization: The degree of circular polarisation, from -1 to 1. Positive is right-handed,
            and the default is none.
        convention: "physical", or "paper" for the correlations of Bernardo & Ng (2025), whose
            dipoles are sqrt(4 pi) times larger and whose intensity dipole points the other way.

    Examples:
        A pulsar ahead of the observer has more power than one behind:

        >>> import fakepta_gwb as fg
        >>> sky = fg.KinematicDipole(beta=0.1, direction=(0, 0, 1))
        >>> gamma_i, gamma_v = sky.correlations([(0, 0, 1), (0, 0, -1)], gamma=3)
        >>> gamma_i.diagonal().round(3).tolist()
        [1.1, 0.9]
    """

    beta: Any
    direction: Any
    polarization: float = 0.0
    convention: str = "physical"

    kind = "kinematic_dipole"
    not_positive = (
        "The kinematic dipole is too strong for this spectrum: the covariance is not positive. "
        "Lower beta."
    )

    def __post_init__(self) -> None:
        beta = _checks.number("beta", _or_cmb(self.beta, "beta", CMB_BETA))
        if not 0 <= beta < 1:
            raise InputError(f"beta is a speed over c: from 0 to below 1, not {beta}.")
        direction = _or_cmb(self.direction, "direction", CMB_DIRECTION)
        self._set(
            beta=beta,
            direction=_checks.frozen("direction", _checks.direction("direction", direction)),
            polarization=_checked_polarization(self.polarization),
            convention=_checks.choice("convention", self.convention, ("physical", "paper")),
        )

    @classmethod
    def cmb(cls, polarization: float = 0.0, convention: str = "physical") -> "KinematicDipole":
        """The dipole from the Solar System's motion through the CMB, at 369.82 km/s.

        Args:
            polarization: The degree of circular polarisation, from -1 to 1. Positive is
                right-handed, and the default is none.
            convention: "physical", or "paper" for the dipoles of Bernardo & Ng (2025), which are
                sqrt(4 pi) times larger, with the intensity dipole reversed.

        Returns:
            The sky, with its direction in equatorial coordinates.
        """
        return cls("cmb", "cmb", polarization, convention)

    def matrix(self, positions: Floats) -> Hermitian:
        return correlations.hd(positions)

    def doppler(self, positions: Floats) -> Hermitian | None:
        if self.beta == 0:
            return None
        return correlations.sky_dipole(positions, *self._dipoles())

    def stokes(self, directions: Floats) -> tuple[Floats, Floats]:
        return np.ones(len(directions)), np.full(len(directions), self.polarization)

    def doppler_stokes(self, directions: Floats) -> tuple[Floats, Floats]:
        intensity, circular = self._dipoles()
        return directions @ intensity, directions @ circular

    def _dipoles(self) -> tuple[Floats, Floats]:
        """The dipole vectors of I and of V, for each unit of gamma - 1."""
        velocity = self.beta * self.direction
        if self.convention == "paper":
            velocity = math.sqrt(4 * np.pi) * velocity
            return -velocity, self.polarization * velocity
        return velocity, self.polarization * velocity

    def check_index(self, gamma: float) -> None:
        strength = abs(self.beta * (gamma - 1))
        if self.convention == "physical" and strength > 1 + 1e-9:
            raise InputError(
                f"The kinematic dipole is too strong: beta = {self.beta} at spectral index "
                f"{gamma:.3g} gives negative intensity on part of the sky. The intensity stays "
                f"positive up to beta = {self.beta / strength:.3g}."
            )


@dataclass(frozen=True, eq=False)
class PointSources(Sky):
    """A sky of circular binaries, drawn anew for each realisation, with Earth and pulsar terms.

    On average it has the background's spectrum, I = 1 + dipole.n and V = polarization I.

    Args:
        count: The number of binaries, spread evenly in log frequency over the band.
        polarization: The excess of right-handed power, from -1 to 1. That fraction of the binaries
            is face-on with one helicity, and the others have random inclinations.
        dipole: The dipole in the density of sources, as a 3-vector of length at most 1 in the frame
            of `psr.pos`. By default the sources are isotropic.

    Examples:
        >>> import fakepta_gwb as fg
        >>> array = fg.make_array(3, cadence=60, rng=1)
        >>> sky = fg.PointSources(count=200)
        >>> background = fg.Background(orf=sky, log10_A=-14.6, gamma=13 / 3)
        >>> len(fg.mock_array(array, background, rng=1))
        3
    """

    count: int = 1000
    polarization: float = 0.0
    dipole: Any = (0.0, 0.0, 0.0)

    kind = "point_sources"
    gaussian = False

    def __post_init__(self) -> None:
        count = _checks.count("The number of sources", self.count)
        limits.check("The number of sources", count, limits.MAX_SOURCES)
        dipole = _checks.frozen("dipole", _checks.vector("dipole", self.dipole))
        if np.linalg.norm(dipole) > 1 + 1e-12:
            raise InputError(
                f"The source dipole has length {np.linalg.norm(dipole):.3g}, which means a "
                "negative intensity on part of the sky. Its length can be at most 1."
            )
        polarization = _checked_polarization(self.polarization)
        self._set(count=count, polarization=polarization, dipole=dipole)

    def matrix(self, positions: Floats) -> Hermitian:
        # This is only the mean. The draws are built from strain tensors, and never use it.
        circular = self.polarization * self.dipole
        dipole_part = correlations.sky_dipole(positions, self.dipole, circular)
        return correlations.hd(positions) + dipole_part

    def waves(
        self,
        generator: np.random.Generator,
        positions: Floats,
        light_times: Floats,
        band: tuple[float, float],
    ) -> Waves:
        byte_count = 100 * self.count * len(positions)
        limits.check_memory("One set of binaries", byte_count, "Use fewer sources.")
        return binary_waves(
            generator, positions, light_times, band, self.count, self.polarization, self.dipole
        )


@dataclass(frozen=True, eq=False)
class NamedCorrelation(Sky):
    """One of the correlations in `correlations.NAMED`, such as "hd"."""

    name: str

    kind = "named"

    def matrix(self, positions: Floats) -> Hermitian:
        return correlations.NAMED[self.name](positions)

    @property
    def label(self) -> str:
        return self.name


@dataclass(frozen=True, eq=False)
class MatrixCorrelation(Sky):
    """A correlation that the user gives as a real, symmetric matrix for one array."""

    values: Any

    kind = "matrix"

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        # Pickles of version 0.1.0 hold the values under the name "matrix".
        self._set(values=attributes.get("values", attributes.get("matrix")))

    def __post_init__(self) -> None:
        matrix = _checks.finite("The orf matrix", self.values)
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
            raise InputError(f"The orf matrix must be square; its shape is {matrix.shape}.")
        if np.abs(matrix - matrix.T).max() > 1e-10 * np.abs(matrix).max():
            raise InputError("orf is no covariance: the matrix is not symmetric.")
        self._set(values=_checks.frozen("orf", (matrix + matrix.T) / 2))
        correlations.factor(self.values, self.not_positive)  # refuses a negative eigenvalue

    def matrix(self, positions: Floats) -> Hermitian:
        if len(self.values) != len(positions):
            raise InputError(
                f"The orf matrix has {len(self.values)} rows for {len(positions)} pulsars."
            )
        return self.values


@dataclass(frozen=True, eq=False)
class TabulatedSky(Sky):
    """The `matrix` and `doppler` of another sky, for one array.

    Their real and imaginary parts are each shaped (2, pulsars, pulsars).
    """

    real: Floats
    imaginary: Floats

    kind = "tabulated"

    def matrix(self, positions: Floats) -> Hermitian:
        return self.real[0] + 1j * self.imaginary[0]

    def doppler(self, positions: Floats) -> Hermitian | None:
        matrix = self.real[1] + 1j * self.imaginary[1]
        return matrix if matrix.any() else None


@dataclass(frozen=True, eq=False)
class FunctionCorrelation(Sky):
    """A correlation that the user gives as a function of two pulsars' unit vectors."""

    function: Callable[[Floats, Floats], ArrayLike]

    kind = "function"

    def matrix(self, positions: Floats) -> Hermitian:
        vectors = list(positions.copy())
        try:
            values = [[self.function(a, b) for b in vectors] for a in vectors]
        except TypeError as error:
            raise InputError(f"An orf function must take two position vectors: {error}.") from error
        return MatrixCorrelation(values).values


def as_sky(orf: Orf) -> Sky:
    """The sky for anything that `Background` accepts as `orf`."""
    if isinstance(orf, Sky):
        return orf
    if isinstance(orf, str):
        return _named_sky(orf)
    if not callable(orf):
        return MatrixCorrelation(orf)
    if orf in correlations.NAMED.values():
        return NamedCorrelation(orf.__name__)
    return FunctionCorrelation(orf)


def _named_sky(name: str) -> NamedCorrelation:
    if name == "anisotropic":
        raise InputError("orf='anisotropic' needs a HEALPix map: pass h_map, or a SkyMap.")
    if name in correlations.NEED_DISTANCES:
        raise InputError(
            f"orf={name!r} depends on the pulsars' distances: give FiniteDistance(fD, {name!r}), "
            "or --fD, with the distance in wavelengths."
        )
    names = [*correlations.NAMED, *correlations.NEED_DISTANCES]
    return NamedCorrelation(_checks.choice("orf", name, names))


def _checked_matrix(sky: Sky, values: ArrayLike, pulsars: int) -> Hermitian:
    """The matrix that a sky returned, if it is finite, Hermitian and of the right size."""
    what = f"The matrix of {type(sky).__name__}"
    matrix = np.asarray(values)
    is_complex = matrix.dtype.kind == "c"
    _checks.finite(what, np.abs(matrix) if is_complex else matrix)
    if matrix.shape != (pulsars, pulsars):
        raise InputError(f"{what} has shape {matrix.shape} for {pulsars} pulsars.")
    if np.abs(matrix - matrix.conj().T).max() > 1e-9 * np.abs(matrix).max():
        raise InputError(f"{what} is no covariance: it is not symmetric, or Hermitian.")
    return matrix if is_complex else matrix.astype(float, copy=False)


def _or_cmb(value: object, what: str, cmb_value: object) -> object:
    """The value itself, or `cmb_value` if the value is the word "cmb"."""
    if not isinstance(value, str):
        return value
    _checks.choice(f"name for {what}", value.lower(), ("cmb",))
    return cmb_value


def _checked_polarization(value: float) -> float:
    if abs(_checks.number("polarization", value)) > 1:
        raise InputError(f"polarization must lie between -1 and 1, not {value}.")
    return float(value)
