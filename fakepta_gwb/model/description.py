"""A sky as plain data, so that a file can hold it and give it back."""

from typing import Any

import numpy as np

from .._checks import Floats
from ..errors import InputError
from .changing import SkyTable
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


def is_plain(sky: Sky) -> bool:
    """Whether the sky's own fields describe it, with no code."""
    inner = getattr(sky, "sky", None)
    return type(sky) in SKIES.values() and (not isinstance(inner, Sky) or is_plain(inner))


def describe_sky(sky: Sky, positions: Floats) -> dict[str, Any]:
    """A function of positions, or a user's class, becomes its matrix for these pulsars."""
    if not is_plain(sky):
        if not sky.gaussian:
            raise InputError(
                f"The sky {type(sky).__name__} draws its own waves, which is code and cannot be "
                "stored. Use Simulation.residuals for it."
            )
        matrix, doppler = sky.matrix(positions), sky.doppler(positions)
        if doppler is None and not np.any(np.imag(matrix)):
            sky = MatrixCorrelation(np.real(matrix))
        else:
            parts = [matrix, 0 * matrix if doppler is None else doppler]
            sky = TabulatedSky(np.real(parts), np.imag(parts))
    fields = {_STORED_AS.get(name, name): value for name, value in attributes(sky).items()}
    if (inner := fields.pop("sky", None)) is not None:
        fields["sky"] = describe_sky(inner, positions) if isinstance(inner, Sky) else inner
    return {"kind": sky.kind} | fields


def restore_sky(description: dict[str, Any]) -> Sky:
    names = {stored: name for name, stored in _STORED_AS.items()}
    fields = {names.get(key, key): value for key, value in description.items() if key != "kind"}
    if isinstance(fields.get("sky"), dict):
        fields["sky"] = restore_sky(fields["sky"])
    return SKIES[description["kind"]](**fields)


_STORED_AS = {"values": "matrix"}
