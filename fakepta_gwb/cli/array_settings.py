"""Load or make the arrays that a run's settings name, and merge them if there are several."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from .. import _checks
from ..arrays.making import BUILT_IN, PulsarRow, every_row_states, make_array
from ..arrays.merging import merge_arrays
from ..errors import InputError, MissingFileError, listing, warn
from ..io.inputs.noise_files import read_noise
from ..io.inputs.pulsar_table import read_pulsar_table
from ..io.loading import PULSAR_FILE_SUFFIXES, chosen_pulsars, is_release, load_chosen
from ..io.paths import user_path
from ..noise import dictionary_keys
from ..noise.origins import NoiseValues, values_of_all
from ..pulsars.copying import copy_array
from ..pulsars.pulsar import Pulsar
from ..sampling.seeds import Seed
from ..signals import parts
from .settings import Settings, is_built_in
from .several_arrays import numbered
from .value_readers import whole


@dataclass(frozen=True)
class GivenArray:
    """An array as the settings give it.

    Attributes:
        psrs: The pulsars.
        is_from_files: Whether any were loaded, and not made here.
        has_noise_values: Whether a noise file, or the noise columns of a table, came with them.
        noisedict: Noise values to use in the place of the pulsars' own, or None.
    """

    psrs: list[Pulsar]
    is_from_files: bool
    has_noise_values: bool = False
    noisedict: NoiseValues | None = None


def given_array(settings: Settings, seed: int, default_subbands: int) -> GivenArray:
    """The run's one array. Several are merged, each with the values of its own noise file."""
    arrays = []
    for number in range(1, settings.array_count + 1):
        name = numbered("array", number)
        array_seed = Seed(seed).named(name) if number > 1 else seed
        array = _array(settings, name, array_seed, default_subbands)
        noise_path = settings.get(numbered("noise", number))
        if noise_path is not None:
            noisedict = read_noise(noise_path, conventions=settings.get("conventions", "auto"))
            array = replace(
                array, has_noise_values=True, noisedict=dictionary_keys.checked(noisedict)
            )
        arrays.append(array)
    return arrays[0] if len(arrays) == 1 else _merged(arrays, settings)


def planned_pulsars(settings: Settings, seed: int) -> list[Pulsar] | None:
    """The planned observations of a forecast, or None if it has none."""
    source = settings.get("planned")
    if source is None:
        return None
    path = user_path(source)
    if not path.exists():
        raise MissingFileError(f"The planned observations {source!r} are no file or folder.")
    if _holds_pulsars(path):
        return _loaded_array(path, settings, "planned")

    rows = read_pulsar_table(path)
    undated = [row.name for row in rows if row.first_mjd is None]
    if undated:
        raise InputError(
            f"{source} does not say when {listing(undated)} will be observed. Give the columns "
            "first_mjd and last_mjd."
        )
    return _synthetic_array(rows, settings, Seed(seed).named("planned"), default_subbands=4)


def _merged(arrays: list[GivenArray], settings: Settings) -> GivenArray:
    found_names = [psr.name for array in arrays for psr in array.psrs]
    replace(settings.choice_for("array"), may_be_absent=False).names(found_names, "The arrays")

    with_noise = []
    for array, noisedict in zip(arrays, _noisedicts(arrays), strict=True):
        if array.psrs:
            with_noise.append(
                array.psrs if noisedict is None else copy_array(array.psrs, noisedict)
            )
    psrs = merge_arrays(
        with_noise,
        timing=settings.get("timing", "shared"),
        conventions=settings.get("conventions", "auto"),
    )
    is_from_files = any(array.is_from_files for array in arrays)
    return GivenArray(psrs, is_from_files, any(array.has_noise_values for array in arrays))


def _noisedicts(arrays: list[GivenArray]) -> list[NoiseValues | None]:
    """Each array's noise values. If only the last has any, they may serve earlier arrays too."""
    *earlier, last = [array.noisedict for array in arrays]
    if last is None or any(noisedict is not None for noisedict in earlier):
        return [*earlier, last]

    noisedicts: list[NoiseValues | None] = []
    for array in arrays[:-1]:
        has_own = _has_white_values(array.psrs, values_of_all(array.psrs).without_filled())
        given = dictionary_keys.as_given_to(array.psrs, last)
        noisedicts.append(last if not has_own and _has_white_values(array.psrs, given) else None)
    return [*noisedicts, last]


def _has_white_values(psrs: list[Pulsar], values: NoiseValues) -> bool:
    """Whether the values hold white noise for a backend of any of the pulsars."""
    for psr in psrs:
        backends = dictionary_keys.backends_of(psr)
        psr_values = dictionary_keys.select(psr.name, backends, values)
        if dictionary_keys.white_terms(psr.name, backends, psr_values):
            return True
    return False


def _array(settings: Settings, name: str, seed: int | Seed, default_subbands: int) -> GivenArray:
    """The array of the setting `name`, such as "array_2"."""
    array = settings.get(name, "ng15")
    path = user_path(array)
    if is_built_in(name, array):
        if path.exists():
            warn(f"--array {array} is taken as a name or number. For the path, write ./{array}.")
        rows: str | int | list[PulsarRow] = whole("array", array) if array.isdecimal() else array
    else:
        _check_array_path(array, path)
        if _holds_pulsars(path):
            return GivenArray(_loaded_array(path, settings, name), is_from_files=True)
        rows = read_pulsar_table(path)

    psrs = _synthetic_array(rows, settings, seed, default_subbands)
    if settings.array_count > 1 and not array.isdecimal():  # a better label than a placeholder
        for psr in psrs:
            psr.flags["pta"] = np.full(len(psr.toas), parts.as_label(path.stem))

    settings.get("pulsars")
    psrs = chosen_pulsars(psrs, replace(settings.choice_for(name), match=None), array)
    has_noise_values = isinstance(rows, list) and any(row.noise_values for row in rows)
    return GivenArray(psrs, is_from_files=False, has_noise_values=has_noise_values)


def _holds_pulsars(path: Path) -> bool:
    """Whether the path is for `load_array`, and is no table."""
    return path.is_dir() or path.suffix.lower() in (".par", *PULSAR_FILE_SUFFIXES)


def _loaded_array(path: Path, settings: Settings, name: str) -> list[Pulsar]:
    choice = settings.choice_for(name, is_used=True)
    if not is_release(path, choice):
        return load_chosen(path, choice, None, "auto", progress=True)
    conventions = settings.get("conventions", "auto")
    return load_chosen(path, choice, settings.get("clock_dir"), conventions, progress=True)


def _check_array_path(array: str, path: Path) -> None:
    if not path.exists():
        raise MissingFileError(
            f"The array {array!r} is no file or folder, no number and none of "
            f"{', '.join(BUILT_IN)}.{_checks.suggestion(path.name, BUILT_IN)}"
        )
    if path.suffix.lower() in (".pkl", ".pickle"):
        raise InputError(
            f"{array} is a pickle, which runs code when read. If you trust it, convert it in "
            "Python: save_array(load_array(file), folder)."
        )


def _synthetic_array(
    array: str | int | list[PulsarRow], settings: Settings, seed: int | Seed, default_subbands: int
) -> list[Pulsar]:
    def unless_in_table(name: str, default: float | None) -> float | None:
        """A setting that every row of a table overrides stays unread, so giving it is refused."""
        if isinstance(array, list) and every_row_states(array, name):
            return None
        return settings.get(name, default)

    return make_array(
        array,
        isotropic=isinstance(array, int) and settings.get("isotropic", False),
        Tobs=unless_in_table("span", None),
        cadence=unless_in_table("cadence", 14.0),
        gaps=settings.get("gaps", 0.0),
        jitter=settings.get("jitter", 0.0),
        toaerr=unless_in_table("toaerr", 1e-7),
        subbands=settings.get("subbands", default_subbands),
        rng=seed,
    )
