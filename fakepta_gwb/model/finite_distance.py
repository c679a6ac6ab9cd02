"""`FiniteDistance`: any sky, or another polarisation, seen with each pulsar's own term."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _checks, limits
from .._checks import Floats
from ..errors import InputError
from . import parameters
from .correlations import Hermitian, antenna_response
from .distance import POLARISATIONS, check_distance, isotropic_matrix
from .skies import NamedCorrelation, Orf, Sky, as_sky

_RESPONSES_AT_ONCE = 2**18
_MOST_RESPONSES = 10**9  # directions times pulsars; this many take a few minutes


@dataclass(frozen=True, eq=False)
class FiniteDistance(Sky):
    """A sky seen by pulsars at finite distances, so that their pulsar terms are correlated too.

    The matrix H = Gamma^I - i Gamma^V is the integral over the sky

        H_ab = 3/(8 pi) integral of U_a* U_b (I (F+F+ + FxFx) - i V (F+Fx - FxF+)).

    Here U = 1 - exp(-2 pi i fD (1 + k.p)), for a wave that travels along k and a pulsar towards p.
    It replaces the factor 1 + delta_ab of distant pulsars. Unequal distances make H complex even
    where V = 0. fD is the same at every frequency; use `ChangingSky` to let it vary.

    Args:
        fD: The distance in wavelengths: one number for all pulsars, or one for each. At 1 nHz,
            1 kpc is 103 wavelengths.
        sky: A `KinematicDipole`, a `SkyMap`, or your own sky that defines `stokes`. It can also
            name another polarisation of an isotropic sky: "scalar_transverse", "vector" or
            "scalar_longitudinal". The default is the isotropic sky of general relativity.

    Examples:
        Two pulsars at the same spot share their pulsar term, and are fully correlated:

        >>> import fakepta_gwb as fg
        >>> gamma_i, gamma_v = fg.FiniteDistance(fD=100).correlations([(0, 0, 1), (0, 0, 1)])
        >>> gamma_i.round(2).tolist()
        [[1.0, 1.0], [1.0, 1.0]]
    """

    fD: Any
    sky: Any = None

    kind = "finite_distance"

    def __post_init__(self) -> None:
        self._set(fD=_checked_distances(self.fD))
        if self.sky is not None:
            self._set(sky=_checked_inner_sky(self.sky))

    @property
    def changing(self) -> bool:  # type: ignore[override]
        """Whether the inner sky changes with frequency."""
        return isinstance(self.sky, Sky) and self.sky.changing

    def at(self, f: float) -> Sky:
        if not self.changing:
            return self
        return replace(self, sky=self.sky.at(f))

    @property
    def params(self) -> dict[str, float]:
        """The parameters of the inner sky, and `fD`. Several distances are fD_0, fD_1 and so on."""
        inner_values = self.sky.params if isinstance(self.sky, Sky) else {}
        return inner_values | parameters.flattened({"fD": self.fD})

    def with_params(self, **values: float) -> Sky:
        distances = {key: value for key, value in values.items() if key.partition("_")[0] == "fD"}
        inner_values = {key: value for key, value in values.items() if key not in distances}
        changes = parameters.updated({"fD": self.fD}, distances)
        sky = self.sky.with_params(**inner_values) if inner_values else self.sky
        return replace(self, **changes, sky=sky)

    def check_index(self, gamma: float) -> None:
        if isinstance(self.sky, Sky):
            self.sky.check_index(gamma)

    def matrix(self, positions: Floats) -> Hermitian:
        if self.changing:
            return self.sky.matrix(positions)  # its error explains why there is no single matrix
        if not isinstance(self.sky, Sky):
            return isotropic_matrix(positions, self._distances(positions), self.sky or "hd")
        return self._sum_over_sky(positions, self.sky.stokes)

    def doppler(self, positions: Floats) -> Hermitian | None:
        if not isinstance(self.sky, Sky) or self.sky.doppler(positions) is None:
            return None
        return self._sum_over_sky(positions, self.sky.doppler_stokes)

    def _distances(self, positions: Floats) -> Floats:
        return _checks.one_each("fD", self.fD, len(positions), "pulsars")

    def _sum_over_sky(
        self, positions: Floats, stokes: Callable[[Floats], tuple[Floats, Floats]]
    ) -> Hermitian:
        """H as a sum over directions, towards which `stokes` gives I and V."""
        fD = self._distances(positions)
        largest_phase = 2 * np.pi * fD.max()
        # The highest multipole in the product of two pulsars' responses.
        degree = 2 * math.ceil(largest_phase + 6 * largest_phase ** (1 / 3) + 8)
        what = "The sky itself is the limit of large fD. The size of this sum over directions"
        limits.check(what, 3 * degree**2 * len(positions), _MOST_RESPONSES)

        total = np.zeros((len(positions), len(positions)), complex)
        directions_at_once = _RESPONSES_AT_ONCE // len(fD) + 1
        for directions, shares in self.sky.directions(degree, directions_at_once):
            x, y, z = directions.T
            theta = np.arctan2(np.hypot(x, y), z)
            phi = np.arctan2(y, x)
            pattern = antenna_response(positions, theta, phi)
            both_terms = -np.expm1(2j * np.pi * fD[:, None] * (1 - positions @ directions.T))
            intensity, circular = stokes(directions)

            for helicity, helical_pattern in ((1, pattern), (-1, pattern.conj())):
                response = both_terms * helical_pattern
                power = shares * (intensity + helicity * circular)
                total += (response * power) @ response.conj().T
        return 3 / 8 * (total + total.conj().T)


def _checked_distances(fD: Any) -> float | Floats:
    """One distance as a float, or one for each pulsar as a read-only array."""
    array = _checks.floats("fD", fD)
    if array.ndim > 1 or not array.size:
        raise InputError(f"fD must be one number, or one for each pulsar: {array.shape}.")
    distances = [check_distance(value) for value in array.ravel().tolist()]
    if array.ndim == 0:
        return check_distance(fD)
    return _checks.frozen("fD", distances)


def _checked_inner_sky(orf: Orf) -> Sky | str:
    """The name of an isotropic polarisation, or a sky that has maps of I and V."""
    if isinstance(orf, str) and orf in POLARISATIONS:
        return orf
    sky = as_sky(orf)
    if isinstance(sky, NamedCorrelation) and sky.name in POLARISATIONS:
        return sky.name
    defines_stokes = type(sky).stokes is not Sky.stokes
    if sky.changing or (sky.gaussian and defines_stokes):
        return sky
    raise InputError(
        f"The sky {sky.label} has no Gaussian map of I and V, so it has no pulsar terms to "
        f"give. Use a KinematicDipole, a SkyMap, or one of {', '.join(POLARISATIONS)}."
    )
