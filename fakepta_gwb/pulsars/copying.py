"""Copying the pulsars of any package into `Pulsar`s, and giving them new noise values."""

import copy
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Floats
from ..errors import InputError, listing, warn
from ..noise import dictionary_keys
from ..noise.conventions import is_in_doubt
from ..noise.origins import NoiseValues, set_values, values_of
from ..noise.published_keys import is_dr3
from ..protocols import PulsarLike
from ..sampling.observations import check_toas, pulsar_list
from ..signals import parts
from . import state, wideband_values
from .pulsar import Pulsar
from .unused_values import report_unused

AVERAGED = "epochs_averaged"  # the key in `extra_metadata` that marks an epoch-averaged pulsar

_ALIGNMENT = 64  # bytes; each copied array starts at a multiple of this
_IMMUTABLE = (str, int, float, type(None))
_OPTIONAL_ARRAYS = ("stoas", "telescope", "sunssb", "pos_t", "planetssb")
_OPTIONAL_VALUES = (
    *("dm", "dmx", "fitpars", "setpars", "pdist", "_pdist", "tm_pars", "nepochs", "ephem"),
    *("extra_metadata", "real_rms"),
    *state.ATTRIBUTES,
)


def copy_array(
    psrs: Iterable[PulsarLike],
    custom_noisedict: Mapping[str, Any] | None = None,
    custom_models: Mapping[str, Any] | None = None,
) -> list[Pulsar]:
    """Copy pulsars of any package into new `Pulsar`s, which share nothing with the originals.

    The copies keep the TOAs, residuals, errors, backends, flags, design matrices and injected
    signals. Use this to get pulsars that signals can be injected into.

    Args:
        psrs: Pulsars of this package, fakepta, enterprise or discovery. They are not changed.
        custom_noisedict: Noise values under enterprise's names, to replace the pulsars' own. A
            pulsar for which it has no white-noise value keeps its own white noise. Warnings list
            the keys that were not used, and the noises that are left without values. By default
            each pulsar keeps all its values.
        custom_models: The numbers of Fourier bins of red, DM and chromatic noise, such as
            {"RN": 30, "DM": 100, "Sv": None}, where None means no such noise. Give one such
            dictionary for all pulsars, or a dictionary of them by pulsar name. By default each
            pulsar keeps numbers that you set, and otherwise takes them from its noise values.

    Returns:
        A new `Pulsar` for each of `psrs`, in the same order, with TOAs and residuals in seconds.

    Examples:
        >>> import fakepta_gwb as fg
        >>> array = fg.make_array(2, ntoas=50, rng=1)
        >>> copies = fg.copy_array(array)
        >>> copies[0].add_white_noise(rng=1)
        >>> bool(copies[0].residuals.any()), bool(array[0].residuals.any())
        (True, False)
    """
    copies = [copy_pulsar(psr) for psr in pulsar_list(psrs)]
    if custom_noisedict is not None:
        apply_noisedict(copies, custom_noisedict)
    for psr in copies:
        model = model_for(psr.name, custom_models)
        if model is not None:
            psr.custom_model = dictionary_keys.checked_model(model)
    return copies


def model_for(name: str, models: Any) -> Any:
    """The named pulsar's `custom_model`. `models` is one model for all, or one for each name."""
    if not isinstance(models, Mapping) or not models:
        return models
    if {"RN", "DM", "Sv"} & set(models):
        return models
    is_by_name = all(value is None or isinstance(value, Mapping) for value in models.values())
    return models.get(name) if is_by_name else models


def apply_noisedict(
    psrs: list[Pulsar], noisedict: Mapping[str, Any], *, report: bool = True
) -> None:
    """Replace the pulsars' noise values by those in `noisedict`, and warn of any that it lacks.

    With `report`, also warn of the keys that no pulsar uses.
    """
    new_values = dictionary_keys.as_given_to(psrs, noisedict)
    without_white = []
    dropped_terms = []
    for psr in psrs:
        backends = dictionary_keys.backends_of(psr)
        old_values = values_of(psr)
        old_terms = _noise_terms(psr, backends, old_values.without_filled())

        values = copy.deepcopy(dictionary_keys.select(psr.name, backends, new_values))
        _check_values_for_parts(psr, values)
        if not dictionary_keys.white_terms(psr.name, backends, values):
            without_white.append(psr.name)
            _keep_white_values(old_values, values)
        wideband_values.choose(psr, new_values, old_values, values)
        _keep_injected_values(psr, old_values, values)
        psr.custom_model = dictionary_keys.model_after(psr, values)
        set_values(psr, values)
        _forget_changed_sources(psr, old_values)

        new_terms = _noise_terms(psr, backends, values)
        dropped_terms += [f"{psr.name}_{term}" for term in old_terms if term not in new_terms]

    report_averaged(psr for psr in psrs if psr.name not in without_white)
    if without_white and new_values:
        warn(
            f"The noise dictionary has no white-noise values for {listing(without_white)}. "
            "Their own, or the defaults, stay."
        )
    if dropped_terms and new_values:
        warn(
            f"The noise dictionary replaces the pulsars' own values, and has none for "
            f"{listing(dropped_terms)}. Add them to it if you want that noise."
        )
    if report:
        report_unused(psrs, new_values)


def _check_values_for_parts(psr: Pulsar, values: NoiseValues) -> None:
    """Refuse a release's own values for a merged pulsar. Its rules hold for one part alone."""
    labels = parts.labels_of(psr)
    if len(labels) < 2:
        return
    is_epta = psr.name in values
    is_nanograv = is_in_doubt(psr.name, values, "gamma")
    if is_epta or is_nanograv or is_dr3(psr.name, values):
        raise InputError(
            f"{psr.name} was merged from {listing(labels)}, and these noise values are in the "
            "conventions of one release. Give each array its values before the merge: with "
            "copy_array, or with a --noise after each --array."
        )


def _forget_changed_sources(psr: Pulsar, old_values: NoiseValues) -> None:
    """A merged pulsar's term that has new values no longer comes from one of its arrays."""
    sources = getattr(psr, "extra_metadata", {}).get(parts.SOURCES)
    if not sources:
        return
    changed = [
        key
        for key in old_values
        if not np.array_equal(old_values[key], psr.noisedict.get(key, np.nan))
    ]
    kept = {}
    for name, label in sources.items():
        if not any(key.startswith(f"{psr.name}_{name}_") for key in changed):
            kept[name] = label
    psr.extra_metadata = psr.extra_metadata | {parts.SOURCES: kept}


def _noise_terms(psr: Pulsar, backends: list[str], white_values: NoiseValues) -> list[str]:
    """The names of the processes in the pulsar's dictionary, and of the terms in `white_values`."""
    processes = dictionary_keys.processes_in(psr)
    return processes + dictionary_keys.white_terms(psr.name, backends, white_values)


def _keep_white_values(old_values: NoiseValues, values: NoiseValues) -> None:
    for key in old_values:
        if key.endswith(dictionary_keys.WHITE_ENDINGS):
            values.take(old_values, key)


def _keep_injected_values(psr: Pulsar, old_values: NoiseValues, values: NoiseValues) -> None:
    """Carry over into `values` the parameters of the injected signals that it lacks."""
    for name in state.names(psr, everything=False):
        # A value that the user supplied stays when the signal is removed, as scripts for fakepta
        # expect.
        keys = [key for key in state.owned_keys(psr, name) if key not in values]
        state.set_owned_keys(psr, name, keys)
        for key in keys:
            if key in old_values:
                values.take(old_values, key)


def report_averaged(psrs: Iterable[Pulsar]) -> None:
    """Warn of new EFACs and EQUADs for averaged TOAs, whose errors already include the old ones."""
    averaged = (psr for psr in psrs if getattr(psr, "extra_metadata", {}).get(AVERAGED))
    names = [psr.name for psr in averaged if _has_efac_or_equad(psr)]
    if names:
        warn(
            f"The epochs of {listing(names)} were averaged, so these EFACs and EQUADs apply to "
            "each average, on top of those in its error. Give single TOAs' values before averaging."
        )


def _has_efac_or_equad(psr: Pulsar) -> bool:
    """Whether any backend has an EFAC or an EQUAD that changes its errors."""
    for noise in dictionary_keys.backend_noises(psr, values_of(psr)).values():
        log10_equad = noise.log10_equad or dictionary_keys.NEGLIGIBLE
        if noise.scale != 1 or log10_equad > dictionary_keys.NEGLIGIBLE:
            return True
    return False


def copy_pulsar(source: PulsarLike, *, share: bool = False) -> Pulsar:
    """Copy a pulsar of any package into a new `Pulsar`.

    With `share`, the copy uses the original's arrays of observations, and must not edit them.
    """
    psr = Pulsar.empty()
    psr.name = str(source.name)
    _take_observations(psr, source)
    _take_position(psr, source)
    _take_optional_attributes(psr, source, share)
    if not share:
        _copy_arrays(psr.__dict__, psr.flags, getattr(psr, "extra_columns", {}))
    _take_noise_model(psr, source)
    return psr


def _take_observations(psr: Pulsar, source: PulsarLike) -> None:
    """Check the source's arrays with a row for each TOA, and give them to `psr` without copying."""
    toas, first, last = check_toas(source.toas, f"The TOAs of {psr.name}")
    psr.toas = toas
    psr.nepochs = len(toas)
    psr.Tspan = getattr(source, "Tspan", last - first)
    for name in ("toaerrs", "residuals", "freqs", "Mmat"):
        values = _checks.floats(f"{name} of {psr.name}", _per_toa(source, name, len(toas)))
        setattr(psr, name, values)

    psr.backend_flags = np.asarray(_per_toa(source, "backend_flags", len(toas)), str)
    psr.backends = np.array(dictionary_keys.backends_of(psr))
    psr.flags = {flag: np.asarray(texts) for flag, texts in getattr(source, "flags", {}).items()}


def _take_position(psr: Pulsar, source: PulsarLike) -> None:
    # `pos` stays as stored: enterprise's correlations use it, even where `pos_t` differs.
    x, y, z = _checks.direction(f"The position of {psr.name}", source.pos)
    psr.pos = np.array(source.pos, float)
    psr.theta = getattr(source, "theta", float(np.arccos(z)))
    psr.phi = getattr(source, "phi", float(np.arctan2(y, x) % (2 * np.pi)))


def _take_optional_attributes(psr: Pulsar, source: PulsarLike, share: bool) -> None:
    """Give `psr` those of the optional attributes that the source has, or else defaults."""
    psr.pdist = (1.0, 0.2)
    psr.fitpars = []
    psr.init_tm_pars(None)

    for name in _OPTIONAL_ARRAYS:
        values = _optional(source, name)
        if values is None:
            continue
        values = np.asarray(values, str if name == "telescope" else float)
        if name in ("stoas", "telescope") or not _all_nan(values):
            setattr(psr, name, values)

    for name in _OPTIONAL_VALUES:
        value = _optional(source, name)
        if value is not None:
            is_shared = share and name not in state.ATTRIBUTES
            setattr(psr, name, value if is_shared else _copied(value))

    columns = _optional(source, "extra_columns")
    if columns is not None:
        psr.extra_columns = {name: np.asarray(column) for name, column in columns.items()}


def _take_noise_model(psr: Pulsar, source: PulsarLike) -> None:
    """Give `psr` copies of the source's noise values and numbers of bins."""
    values = values_of(source)
    psr.noisedict = _copied(dict(values))
    psr.noise_origins = values.current_origins()
    for name in state.names(psr, everything=False):
        # fakepta's records do not list their keys, so they are worked out and stored now.
        state.set_owned_keys(psr, name, state.owned_keys(psr, name))

    model = getattr(source, "custom_model", None)
    if model is None:
        model = dictionary_keys.model_from(psr.name, psr.noisedict)
    psr.custom_model = dict(model)


def _copy_arrays(*dictionaries: dict[str, Any]) -> None:
    """Replace the arrays in these dictionaries by copies.

    The copies lie in one allocation, for which the system uses huge pages. That halves the time.
    """
    arrays = []
    total_bytes = 0
    for dictionary in dictionaries:
        for key, value in dictionary.items():
            if type(value) is np.ndarray:
                arrays.append((dictionary, key, total_bytes))
                total_bytes += math.ceil(value.nbytes / _ALIGNMENT) * _ALIGNMENT

    memory = np.empty(total_bytes, np.uint8)
    for dictionary, key, offset in arrays:
        original = dictionary[key]
        if original.dtype.hasobject or not original.size:
            dictionary[key] = original.copy()
        else:
            dictionary[key] = np.ndarray(original.shape, original.dtype, memory, offset)
            dictionary[key][...] = original


def _copied(value: Any) -> Any:
    """A deep copy, much faster than `copy.deepcopy` for the plain containers of metadata."""
    if type(value) is dict:
        return {
            key: item if isinstance(item, _IMMUTABLE) else _copied(item)
            for key, item in value.items()
        }
    if type(value) is list:
        return [item if isinstance(item, _IMMUTABLE) else _copied(item) for item in value]
    return value if isinstance(value, _IMMUTABLE) else copy.deepcopy(value)


def _all_nan(values: Floats) -> bool:
    """Whether every value is NaN. The first row usually settles it, so it is looked at first."""
    return bool(np.isnan(values[:1]).all() and np.isnan(values).all())


def _per_toa(source: PulsarLike, name: str, size: int) -> Floats:
    """The source's attribute of that name, after checking that it has a row for each TOA."""
    values = np.asarray(getattr(source, name, None))
    ndim = 2 if name == "Mmat" else 1
    if values.shape[:1] != (size,) or values.ndim != ndim:
        raise InputError(
            f"{source.name} needs {name} with one row for each of its {size} TOAs; "
            f"the shape is {values.shape}."
        )
    return values


def _optional(source: PulsarLike, name: str) -> Any:
    """The source's attribute of that name, or None if it has none."""
    if isinstance(source, Pulsar):  # skip the attributes that it computes from the TOAs on demand
        return vars(source).get(name)
    try:
        return getattr(source, name, None)
    except TypeError:  # enterprise's properties index a None where planets were not loaded
        return None
