"""A sky as plain data, so that a file can hold it and give it back."""

from typing import Any

import numpy as np

from .._checks import Floats
from ..errors import InputError
from .changing import SkyTable
from .correlations import Hermitian
from .finite_distance import FiniteDistance
from .parameters import attributes
from .skies import (
    KinematicDipole,
    MatrixCorrelation,
    NamedCorrelation,
    PointSources,
    Sky,
    TabulatedSky,
)
from .sky_map import SkyMap

SKIES: dict[str, type[Sky]] = {
    sky.kind: sky
    for sky in (
        FiniteDistance,
        KinematicDipole,
        MatrixCorrelation,
        NamedCorrelation,
        PointSources,
        SkyMap,
        SkyTable,
        TabulatedSky,
    )
}
_STORED_NAMES = {"values": "matrix"}  # the fields that have another name in files


def is_plain(sky: Sky) -> bool:
    """Whether the sky's fields describe it in full, so that it can be stored without any code."""
    if type(sky) not in SKIES.values():
        return False
    inner_sky = getattr(sky, "sky", None)
    return not isinstance(inner_sky, Sky) or is_plain(inner_sky)


def describe_sky(sky: Sky, positions: Floats) -> dict[str, Any]:
    """The sky as plain data.

    A function of positions, or a user's class, is replaced by its matrix for these pulsars.
    """
    if not is_plain(sky):
        sky = _as_matrices(sky, positions)
    fields = {_STORED_NAMES.get(name, name): value for name, value in attributes(sky).items()}

    inner_sky = fields.pop("sky", None)
    if isinstance(inner_sky, Sky):
        fields["sky"] = describe_sky(inner_sky, positions)
    elif inner_sky is not None:
        fields["sky"] = inner_sky
    return {"kind": sky.kind} | fields


def restore_sky(description: dict[str, Any]) -> Sky:
    """Rebuild a sky from the data that `describe_sky` gave."""
    names = {stored: name for name, stored in _STORED_NAMES.items()}
    fields = {names.get(key, key): value for key, value in description.items() if key != "kind"}
    if isinstance(fields.get("sky"), dict):
        fields["sky"] = restore_sky(fields["sky"])
    return SKIES[description["kind"]](**fields)


def _as_matrices(sky: Sky, positions: Floats) -> Sky:
    """A sky that holds only numbers, and has the same correlations for these pulsars."""
    if not sky.gaussian:
        raise InputError(
            f"The sky {type(sky).__name__} draws its own waves, which is code and cannot be "
            "stored. Use Simulation.residuals for it."
        )
    matrix = sky.matrix(positions)
    doppler = sky.doppler(positions)
    return sky_of_matrices(matrix, 0 * matrix if doppler is None else doppler)


def sky_of_matrices(matrix: Hermitian, doppler: Hermitian) -> Sky:
    """The sky that has this `matrix` and this `doppler` matrix."""
    if not np.any(doppler) and not np.any(np.imag(matrix)):
        return MatrixCorrelation(np.real(matrix))
    return TabulatedSky(np.real([matrix, doppler]), np.imag([matrix, doppler]))
