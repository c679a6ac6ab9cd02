"""`FiniteDistance`: any sky, or another polarisation, seen with each pulsar's own term."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _checks, limits
from .._checks import Floats
from ..errors import InputError
from . import parameters
from .correlations import Hermitian, antenna_response
from .distance import POLARISATIONS, check_distance, isotropic_matrix
from .skies import NamedCorrelation, Sky, as_sky

_RESPONSES_AT_ONCE = 2**18
_MOST_RESPONSES = 10**9  # directions times pulsars, which takes a few minutes


@dataclass(frozen=True, eq=False)
class FiniteDistance(Sky):
    """H_ab = 3/(8 pi) integral of U_a* U_b (I (F+F+ + FxFx) - i V (F+Fx - FxF+)) over the sky.

    U = 1 - exp(-2 pi i fD (1 + k.p)) takes the place of the factor 1 + delta_ab. Unequal distances
    make H complex even where V = 0. fD is the same at every frequency; `ChangingSky` lifts that.

    Args:
        fD: The distance in wavelengths, of all pulsars or of each. At 1 nHz, 1 kpc is 103.
        sky: A `KinematicDipole`, a `SkyMap`, or your own sky with `stokes`; by default isotropic.
            Or another isotropic polarisation: "scalar_transverse", "vector", "scalar_longitudinal".
    """

    fD: Any
    sky: Any = None

    kind = "finite_distance"

    def __post_init__(self) -> None:
        if np.ndim(given := _checks.floats("fD", self.fD)) > 1 or not given.size:
            raise InputError(f"fD must be one number, or one for each pulsar: {given.shape}.")
        each = [check_distance(value) for value in given.ravel().tolist()]
        self._set(fD=_checks.frozen("fD", each) if given.ndim else check_distance(self.fD))
        if self.sky is None or (isinstance(self.sky, str) and self.sky in POLARISATIONS):
            return
        sky = as_sky(self.sky)
        if isinstance(sky, NamedCorrelation) and sky.name in POLARISATIONS:
            self._set(sky=sky.name)
        elif sky.changing or (sky.gaussian and type(sky).stokes is not Sky.stokes):
            self._set(sky=sky)
        else:
            raise InputError(
                f"The sky {sky.label} has no Gaussian map of I and V, so it has no pulsar terms to "
                f"give. Use a KinematicDipole, a SkyMap, or one of {', '.join(POLARISATIONS)}."
            )

    @property
    def changing(self) -> bool:  # type: ignore[override]
        """Whether the sky within changes with frequency."""
        return isinstance(self.sky, Sky) and self.sky.changing

    def at(self, f: float) -> Sky:
        return replace(self, sky=self.sky.at(f)) if self.changing else self

    @property
    def params(self) -> dict[str, float]:
        """`fD`, and those of the sky within."""
        inner = self.sky.params if isinstance(self.sky, Sky) else {}
        return inner | parameters.flattened({"fD": self.fD})

    def with_params(self, **values: float) -> Sky:
        own = {k: v for k, v in values.items() if k.partition("_")[0] == "fD"}
        inner = {key: value for key, value in values.items() if key not in own}
        changes = parameters.updated({"fD": self.fD}, own)
        return replace(self, **changes, sky=self.sky.with_params(**inner) if inner else self.sky)

    def check_index(self, gamma: float) -> None:
        if isinstance(self.sky, Sky):
            self.sky.check_index(gamma)

    def matrix(self, positions: Floats) -> Hermitian:
        if self.changing:
            return self.sky.matrix(positions)  # which says why there is none
        if not isinstance(self.sky, Sky):
            return isotropic_matrix(positions, self._each(positions), self.sky or "hd")
        return self._summed(positions, self.sky.stokes)

    def doppler(self, positions: Floats) -> Hermitian | None:
        if not isinstance(self.sky, Sky) or self.sky.doppler(positions) is None:
            return None
        return self._summed(positions, self.sky.doppler_stokes)

    def _each(self, positions: Floats) -> Floats:
        return _checks.one_each("fD", self.fD, len(positions), "pulsars")

    def _summed(self, positions: Floats, stokes: Any) -> Hermitian:
        fD = self._each(positions)
        reach = 2 * np.pi * fD.max()
        degree = 2 * math.ceil(reach + 6 * reach ** (1 / 3) + 8)  # of the product of two responses
        what = "The sky itself is the limit of large fD. The size of this sum over directions"
        limits.check(what, 3 * degree**2 * len(positions), _MOST_RESPONSES)
        total = np.zeros((len(positions),) * 2, complex)
        for directions, shares in self.sky.directions(degree, _RESPONSES_AT_ONCE // len(fD) + 1):
            x, y, z = directions.T
            pattern = antenna_response(positions, np.arctan2(np.hypot(x, y), z), np.arctan2(y, x))
            both_terms = -np.expm1(2j * np.pi * fD[:, None] * (1 - positions @ directions.T))
            intensity, circular = stokes(directions)
            for helicity, seen in ((1, pattern), (-1, pattern.conj())):
                response = both_terms * seen
                total += (
                    response * (shares * (intensity + helicity * circular))
                ) @ response.conj().T
        return 3 / 8 * (total + total.conj().T)
