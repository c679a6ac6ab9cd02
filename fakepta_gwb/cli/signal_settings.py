"""Turn a run's settings into its background, with a spectrum and a sky, and its other signals."""

import math
from itertools import chain
from pathlib import Path
from typing import Any

from .. import _checks
from ..errors import InputError, MissingFileError, warn
from ..io.inputs.binned_file import read_binned_spectrum
from ..io.inputs.population_files import read_population
from ..io.numeric_tables import read_sky_map, read_spectrum
from ..io.paths import user_path
from ..model.finite_distance import FiniteDistance
from ..model.psd import NAMED, parameter_defaults
from ..model.skies import KinematicDipole, PointSources, Sky
from ..model.sky_map import SkyMap
from ..signals import Background, Population, Signal
from . import config_tables
from .settings import Settings

# Each kind of sky, as an error message names it, with the settings that choose it.
_SKY_SETTINGS = {
    "--dipole-beta": ("dipole_beta",),
    "--sources": ("sources",),
    "--sky-map": ("sky_map",),
    "--intensity-alm or --circular-alm": ("intensity_alm", "circular_alm"),
}
_BACKGROUND_SETTINGS = (
    *("orf", "spectrum", "log10_A", "gamma", "param", "f_min", "f_max", "fD"),
    *chain.from_iterable(_SKY_SETTINGS.values()),
)


def build_signals(settings: Settings) -> list[Signal]:
    """The background, then the `[[signal]]` tables, then the population, where each is wanted."""
    tables = settings.get("signal") or ()
    signals = [config_tables.make_signal(table) for table in tables]
    if "population" in settings:
        signals.append(_population(settings))

    # Tables and a population are the whole mock, unless the settings describe a background too.
    wants_background = not signals or _describes_background(settings)
    if wants_background and settings.get("orf") != "none":
        signals.insert(0, _background(settings))
    return signals


def _describes_background(settings: Settings) -> bool:
    # A population that a flag adds replaces a background that an earlier run only recorded.
    if "population" in settings and "population" not in settings.from_config:
        return any(settings.is_chosen(name) for name in _BACKGROUND_SETTINGS)
    return any(name in settings for name in _BACKGROUND_SETTINGS)


def _population(settings: Settings) -> Population:
    options = {
        "realisation": settings.get("population_realisation", 0),
        "sample": settings.get("population_sample", 0),
    }
    loudest = settings.get("loudest")
    if loudest is not None:
        options["loudest"] = None if loudest == "all" else loudest

    path = settings.get("population")
    return read_population(path, poisson=settings.get("poisson", False), **options)


def _background(settings: Settings) -> Background:
    options = {
        "orf": _sky(settings),
        "f_min": settings.get("f_min"),
        "f_max": settings.get("f_max"),
    }
    spectrum = settings.get("spectrum", "powerlaw")
    if spectrum in NAMED:
        parameters = _spectrum_parameters(spectrum, settings)
        return Background(spectrum, **(parameters | options))

    if not user_path(spectrum).exists():
        raise MissingFileError(
            f"The spectrum {spectrum!r} is no file and none of {', '.join(NAMED)}."
            f"{_checks.suggestion(Path(spectrum).name, NAMED)}"
        )
    quantity = settings.get("spectrum_quantity")
    h = settings.get("hubble")
    if settings.get("binned"):
        return read_binned_spectrum(spectrum, quantity=quantity, h=h, **options)
    f_psd, custom_psd = read_spectrum(spectrum, quantity=quantity, h=h)
    return Background("custom", f_psd=f_psd, custom_psd=custom_psd, **options)


def _spectrum_parameters(spectrum: str, settings: Settings) -> dict[str, Any]:
    """The amplitude and the index of a named spectrum, and whatever `--param` adds."""
    others = settings.get("param", {})
    for key in others:
        if key in ("log10_A", "gamma"):
            raise InputError(f"{key} is a setting of its own, not one for --param.")
        _checks.choice(f"{spectrum} parameter", key, parameter_defaults(spectrum))

    log10_A = settings.get("log10_A", -14.6)
    gamma = settings.get("gamma", 13 / 3)
    if gamma < 0:
        warn(
            f"gamma is {gamma:.3g}, a spectrum that rises with frequency. It is the "
            "index of the PSD, 3 - 2 alpha: 13/3 for a strain index alpha of -2/3."
        )
    return {"log10_A": log10_A, "gamma": gamma} | others


def _sky(settings: Settings) -> Sky | str:
    """The background's `orf`: a sky, or the name of a correlation."""
    if "fD" not in settings:
        return _distant_sky(settings)
    if "sources" in settings:
        raise InputError("--sources have their own pulsar terms, and --fD sets those; give one.")

    sky = _distant_sky(settings)
    is_plain_hd = isinstance(sky, str) and sky == "hd"
    return FiniteDistance(settings.get("fD"), None if is_plain_hd else sky)


def _distant_sky(settings: Settings) -> Sky | str:
    """The sky or the named correlation, before any finite distance of the pulsars is applied."""
    sky_flags = _sky_flags(settings)
    if not sky_flags:
        return settings.get("orf", "hd")

    # A sky may replace the default correlation that an earlier run recorded, but no other.
    if settings.is_chosen("orf") or settings.get("orf") not in (None, "hd"):
        sky_flags.insert(0, f"--orf {settings.get('orf')}")
    if len(sky_flags) > 1:
        raise InputError(f"{' and '.join(sky_flags)} each set the correlation; give one.")
    settings.forget("orf")

    if "dipole_beta" in settings:
        return KinematicDipole(
            settings.get("dipole_beta"),
            settings.get("dipole_direction", "cmb"),
            settings.get("polarization", 0.0),
            settings.get("convention", "physical"),
        )
    if "sources" in settings:
        dipole = settings.get("source_dipole", [0.0, 0.0, 0.0])
        return PointSources(settings.get("sources"), settings.get("polarization", 0.0), dipole)
    if "sky_map" in settings:
        return read_sky_map(settings.get("sky_map"))

    intensity = _harmonics(settings, "intensity_alm")
    circular = _harmonics(settings, "circular_alm")
    isotropic = {(0, 0): math.sqrt(4 * math.pi)}
    return SkyMap.from_alm(isotropic | intensity, circular or None)


def _sky_flags(settings: Settings) -> list[str]:
    """The flags of each kind of sky that the settings ask for."""
    flags = []
    for flag, names in _SKY_SETTINGS.items():
        if any(name in settings for name in names):
            flags.append(flag)
    return flags


def _harmonics(settings: Settings, name: str) -> dict[tuple[float, float], complex]:
    """The spherical-harmonic coefficients of a setting, by (l, m)."""
    rows = settings.get(name) or []
    coefficients = {(ell, m): complex(*parts) for ell, m, *parts in rows}
    if len(coefficients) < len(rows):
        raise InputError(f"{name} gives one harmonic twice.")
    return coefficients
