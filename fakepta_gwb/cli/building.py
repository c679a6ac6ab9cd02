"""The pulsars, background and recipe that a run's settings describe."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .. import _checks
from ..arrays.making import BUILT_IN, every_row_states, make_array
from ..errors import InputError, MissingFileError, warn
from ..io.folders import is_release, load_array
from ..io.inputs.binned_file import read_binned_spectrum
from ..io.inputs.noise_files import read_noise
from ..io.inputs.population_files import read_population
from ..io.inputs.pulsar_table import read_pulsar_table
from ..io.numeric_tables import read_sky_map, read_spectrum
from ..io.paths import user_path
from ..model.finite_distance import FiniteDistance
from ..model.psd import NAMED, parameter_defaults
from ..model.skies import KinematicDipole, PointSources
from ..model.sky_map import SkyMap
from ..pulsars.copying import copy_array
from ..pulsars.pulsar import Pulsar
from ..sampling.seeds import Seed
from ..signals import Background, Population, Signal
from ..signals.simulation_options import SimulationOptions
from ..simulation.preparation import SimulationInputs
from . import config_tables, reshaping
from .settings import Settings, is_name
from .value_readers import whole

_SKIES = {
    "--dipole-beta": ("dipole_beta",),
    "--sources": ("sources",),
    "--sky-map": ("sky_map",),
    "--intensity-alm or --circular-alm": ("intensity_alm", "circular_alm"),
}
_BACKGROUND_SETTINGS = (
    *("orf", "spectrum", "log10_A", "gamma", "param", "f_min", "f_max", "fD"),
    *(name for names in _SKIES.values() for name in names),
)


@dataclass(frozen=True)
class Run:
    psrs: list[Pulsar]
    noisedict: dict[str, Any] | None
    signals: list[Signal]
    options: SimulationOptions
    conventions: Any

    @property
    def keywords(self) -> dict[str, Any]:
        """The keywords that `mock_array`, `Simulation` and `run_ensemble` share."""
        noise = {"noisedict": self.noisedict, "conventions": self.conventions}
        return self.options.as_keywords() | noise


def build_run(settings: Settings, seed: int, *, noisy: bool, extends_itself: bool = False) -> Run:
    """With `noisy`, there is noise by default; otherwise only if a noise dictionary is given."""
    psrs, from_files = _array(settings, seed, subbands=4 if noisy else 1)
    noise = settings.get("noise")
    noisedict = (
        None
        if noise is None
        else read_noise(noise, conventions=settings.get("conventions", "auto"))
    )
    own_values = noise is not None or (noisy and from_files)
    options = {
        "white": settings.get("white", "noisedict" if own_values else "paper" if noisy else "none"),
        "red": settings.get("red", "periodic" if noisy or own_values else "none"),
        "post_fit": settings.get("post_fit", False),
    }
    signals = [config_tables.make_signal(table) for table in settings.get("signal") or ()]
    signals += [_population(settings)] if "population" in settings else []
    # Those are the whole mock, unless the settings describe a background too. One that an earlier
    # run only recorded gives way to a population.
    replaces = "population" in settings and "population" not in settings.from_config
    is_given = settings.chosen if replaces else settings.__contains__
    by_flags = not signals or any(map(is_given, _BACKGROUND_SETTINGS))
    if by_flags and settings.get("orf") != "none":
        band = {key: settings.get(key) for key in ("f_min", "f_max")}
        signals.insert(0, _background(settings, orf=_sky(settings), **band))
    if any(isinstance(signal, Background | Population) for signal in signals):
        options |= {
            "method": settings.get("method", "exact"),
            "pinned": settings.get("pinned", False),
        }
        options["components"] = settings.get("components")
    silent = options["white"] == options["red"] == "none"
    conventions = "auto" if silent else settings.get("conventions", "auto")
    if reshaping.is_wanted(settings, extends_itself):
        psrs = psrs if noisedict is None else copy_array(psrs, noisedict)
        if "average" in settings and options["white"] == "paper":  # its values are of single TOAs
            setup = SimulationInputs(
                psrs, None, None, SimulationOptions(**options), conventions, share=True
            )
            psrs, options["white"] = setup.ideal_psrs(Seed(seed)), "noisedict"
        psrs, noisedict = reshaping.reshaped(psrs, settings, conventions, extends_itself), None
    return Run(psrs, noisedict, signals, SimulationOptions(**options), conventions)


def _array(settings: Settings, seed: int, subbands: int) -> tuple[list[Pulsar], bool]:
    array = settings.get("array", "ng15")
    path = user_path(array)
    rows: Any
    if is_name("array", array):
        rows = whole("array", array) if array.isdecimal() else array
        if path.exists():
            warn(f"--array {array} is taken as a name or number. For the path, write ./{array}.")
    elif not path.exists():
        raise MissingFileError(
            f"The array {array!r} is no file or folder, no number and none of "
            f"{', '.join(BUILT_IN)}.{_checks.suggestion(path.name, BUILT_IN)}"
        )
    elif path.suffix.lower() in (".pkl", ".pickle"):
        raise InputError(
            f"{array} is a pickle, which runs code when read. If you trust it, convert it in "
            "Python: save_array(load_array(file), folder)."
        )
    elif is_release(path):
        how = {"clock_dir": settings.get("clock_dir")}
        how["conventions"] = settings.get("conventions", "auto")
        return load_array(path, progress=True, **how), True
    elif path.is_dir() or path.suffix.lower() == ".feather":
        return load_array(path), True
    else:
        rows = read_pulsar_table(path)

    def unless_in_table(name: str, default: float | None) -> Any:
        return (
            None
            if isinstance(rows, list) and every_row_states(rows, name)
            else settings.get(name, default)
        )

    psrs = make_array(
        rows,
        isotropic=isinstance(rows, int) and settings.get("isotropic", False),
        Tobs=unless_in_table("span", None),
        cadence=unless_in_table("cadence", 14.0),
        gaps=settings.get("gaps", 0.0),
        jitter=settings.get("jitter", 0.0),
        toaerr=unless_in_table("toaerr", 1e-7),
        subbands=settings.get("subbands", subbands),
        rng=seed,
    )
    return psrs, False


def _population(settings: Settings) -> Population:
    options = {key: settings.get(f"population_{key}", 0) for key in ("realisation", "sample")}
    if (loudest := settings.get("loudest")) is not None:
        options["loudest"] = None if loudest == "all" else loudest
    return read_population(
        settings.get("population"), poisson=settings.get("poisson", False), **options
    )


def _background(settings: Settings, **options: Any) -> Background:
    spectrum = settings.get("spectrum", "powerlaw")
    if spectrum in NAMED:
        extra = settings.get("param", {})
        for key in extra:
            if key in ("log10_A", "gamma"):
                raise InputError(f"{key} is a setting of its own, not one for --param.")
            _checks.choice(f"{spectrum} parameter", key, parameter_defaults(spectrum))
        own = {"log10_A": settings.get("log10_A", -14.6), "gamma": settings.get("gamma", 13 / 3)}
        if own["gamma"] < 0:
            warn(
                f"gamma is {own['gamma']:.3g}, a spectrum that rises with frequency. It is the "
                "index of the PSD, 3 - 2 alpha: 13/3 for a strain index alpha of -2/3."
            )
        return Background(spectrum, **own | extra | options)
    if not user_path(spectrum).exists():
        raise MissingFileError(
            f"The spectrum {spectrum!r} is no file and none of {', '.join(NAMED)}."
            f"{_checks.suggestion(Path(spectrum).name, NAMED)}"
        )
    quantity, h = settings.get("spectrum_quantity"), settings.get("hubble")
    if settings.get("binned"):
        return read_binned_spectrum(spectrum, quantity=quantity, h=h, **options)
    f_psd, custom_psd = read_spectrum(spectrum, quantity=quantity, h=h)
    return Background("custom", f_psd=f_psd, custom_psd=custom_psd, **options)


def _sky(settings: Settings) -> Any:
    if "fD" not in settings:
        return _distant_sky(settings)
    if "sources" in settings:
        raise InputError("--sources have their own pulsar terms, and --fD sets those; give one.")
    sky = _distant_sky(settings)
    return FiniteDistance(settings.get("fD"), None if isinstance(sky, str) and sky == "hd" else sky)


def _distant_sky(settings: Settings) -> Any:
    chosen = [flag for flag, names in _SKIES.items() if any(name in settings for name in names)]
    if not chosen:
        return settings.get("orf", "hd")
    # A sky may take the place of the default that an earlier run recorded.
    if settings.chosen("orf") or settings.get("orf") not in (None, "hd"):
        chosen.insert(0, f"--orf {settings.get('orf')}")
    if len(chosen) > 1:
        raise InputError(f"{' and '.join(chosen)} each set the correlation; give one.")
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
    intensity, circular = (_harmonics(settings, name) for name in ("intensity_alm", "circular_alm"))
    return SkyMap.from_alm({(0, 0): math.sqrt(4 * math.pi)} | intensity, circular or None)


def _harmonics(settings: Settings, name: str) -> dict[tuple[float, float], complex]:
    rows = settings.get(name) or []
    coefficients = {(ell, m): complex(*value) for ell, m, *value in rows}
    if len(coefficients) < len(rows):
        raise InputError(f"{name} gives one harmonic twice.")
    return coefficients
