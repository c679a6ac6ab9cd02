"""A background as plain data, so that a file can hold it and give it back."""

from dataclasses import fields
from typing import Any

from .._checks import Floats
from ..errors import InputError
from .background import Background
from .skies import (
    FiniteDistance,
    FunctionCorrelation,
    KinematicDipole,
    MatrixCorrelation,
    NamedCorrelation,
    PointSources,
)
from .sky_map import SkyMap

_SKIES: dict[str, Any] = {
    sky._kind: sky
    for sky in (
        FiniteDistance,
        KinematicDipole,
        MatrixCorrelation,
        NamedCorrelation,
        PointSources,
        SkyMap,
    )
}


def describe_spectrum(background: Background) -> dict[str, Any]:
    spectrum = background._spectrum
    return {
        "spectrum": spectrum.name,
        "params": dict(spectrum.params),
        "f_psd": spectrum.f_psd,
        "custom_psd": spectrum.table,
    }


def describe_sky(sky: Any) -> dict[str, Any]:
    return {"kind": sky._kind} | {field.name: getattr(sky, field.name) for field in fields(sky)}


def describe(background: Background, positions: Floats) -> dict[str, Any]:
    """Everything in `background`. A function of positions becomes its matrix."""
    if background._spectrum.name == "function":
        raise InputError(
            "A spectrum given as a function cannot be stored. Tabulate it: "
            "Background('custom', f_psd=f, custom_psd=S(f))."
        )
    sky = background._sky
    if isinstance(sky, FunctionCorrelation):
        sky = MatrixCorrelation(sky._matrix(positions))
    band = {"f_min": background.f_min, "f_max": background.f_max}
    return describe_spectrum(background) | band | {"sky": describe_sky(sky)}


def restore(description: dict[str, Any]) -> Background:
    sky = dict(description["sky"])
    keywords = {key: description[key] for key in ("f_min", "f_max", "f_psd", "custom_psd")}
    orf = _SKIES[sky.pop("kind")](**sky)
    return Background(description["spectrum"], orf, **keywords, **description["params"])
