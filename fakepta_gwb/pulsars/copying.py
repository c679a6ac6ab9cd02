"""Pulsars of this package made from anyone's, sharing nothing with the originals."""

import copy
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .. import _checks
from ..errors import InputError, listing, warn
from ..noise import dictionary_keys
from ..noise.origins import set_values, values_of
from ..protocols import PulsarLike
from ..sampling.observations import check_toas, pulsar_list
from . import state, wideband_values
from .pulsar import Pulsar
from .unused_values import report_unused

AVERAGED = "epochs_averaged"  # in `extra_metadata`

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
    """Independent `Pulsar` copies of enterprise, discovery, fakepta or this package's pulsars.

    TOAs and residuals (seconds), errors, backends, flags, design matrices and signals are kept.

    Args:
        psrs: The originals, which are not changed.
        custom_noisedict: Noise values to replace the pulsars' own. A pulsar for which it has no
            white-noise value keeps its own. Warnings list the keys that were not used, and the
            noises that it leaves without values.
        custom_models: Bin counts by pulsar name, as for `Pulsar`'s `custom_model`.
    """
    copies = [copy_pulsar(psr) for psr in pulsar_list(psrs)]
    if custom_noisedict is not None:
        apply_noisedict(copies, custom_noisedict)
    for psr in copies:
        if (model := model_for(psr.name, custom_models)) is not None:
            psr.custom_model = dictionary_keys.checked_model(model)
    return copies


def model_for(name: str, models: Any) -> Any:
    """A pulsar's entry in `models`, which holds one model for all or one for each name."""
    if not isinstance(models, Mapping) or not models:
        return models
    by_name = not {"RN", "DM", "Sv"} & set(models) and all(
        value is None or isinstance(value, Mapping) for value in models.values()
    )
    return models.get(name) if by_name else models


def apply_noisedict(
    psrs: list[Pulsar], noisedict: Mapping[str, Any], *, report: bool = True
) -> None:
    given = dictionary_keys.as_given_to(psrs, noisedict)
    uncovered, dropped = [], []
    for psr in psrs:
        backends = dictionary_keys.backends_of(psr)
        before = values_of(psr)
        processes = dictionary_keys.processes_in(psr)
        processes += dictionary_keys.white_terms(psr.name, backends, before.without_filled())
        values = copy.deepcopy(dictionary_keys.select(psr.name, backends, given))
        if not dictionary_keys.white_terms(psr.name, backends, values):
            uncovered.append(psr.name)
            for key in before:
                if key.endswith(dictionary_keys.WHITE_ENDINGS):
                    values.take(before, key)
        wideband_values.choose(psr, given, before, values)
        for name in state.names(psr, everything=False):
            # What the user supplied outlives the signal, as scripts for fakepta expect.
            keys = [key for key in state.owned_keys(psr, name) if key not in values]
            state.set_owned_keys(psr, name, keys)
            for key in keys:
                if key in before:
                    values.take(before, key)
        psr.custom_model = dictionary_keys.model_after(psr, values)
        set_values(psr, values)
        kept = dictionary_keys.processes_in(psr)
        kept += dictionary_keys.white_terms(psr.name, backends, values)
        dropped += [f"{psr.name}_{signal}" for signal in processes if signal not in kept]
    report_averaged(psr for psr in psrs if psr.name not in uncovered)
    if uncovered and given:
        warn(
            f"The noise dictionary has no white-noise values for {listing(uncovered)}. "
            "Their own, or the defaults, stay."
        )
    if dropped and given:
        warn(
            f"The noise dictionary replaces the pulsars' own values, and has none for "
            f"{listing(dropped)}. Add them to it if you want that noise."
        )
    if report:
        report_unused(psrs, given)


def report_averaged(psrs: Iterable[Pulsar]) -> None:
    """Warn of new EFACs and EQUADs for pulsars whose errors already hold the first ones."""

    def has_values(psr: Pulsar) -> bool:
        noises = dictionary_keys.backend_noises(psr, values_of(psr)).values()
        return any(
            n.scale != 1 or (n.log10_equad or -99) > dictionary_keys.NEGLIGIBLE for n in noises
        )

    averaged = (psr for psr in psrs if getattr(psr, "extra_metadata", {}).get(AVERAGED))
    if names := [psr.name for psr in averaged if has_values(psr)]:
        warn(
            f"The epochs of {listing(names)} were averaged, so these EFACs and EQUADs apply to "
            "each average, on top of those in its error. Give single TOAs' values before averaging."
        )


def copy_pulsar(source: Any, *, share: bool = False) -> Pulsar:
    """With `share`, the copy uses the original's arrays of observations, and must not edit them."""
    psr = Pulsar.empty()
    psr.name = str(source.name)
    toas, first, last = check_toas(source.toas, f"The TOAs of {psr.name}")
    psr.toas, psr.nepochs = toas, len(toas)
    psr.Tspan = getattr(source, "Tspan", last - first)
    for name in ("toaerrs", "residuals", "freqs", "Mmat"):
        values = _checks.floats(f"{name} of {psr.name}", _per_toa(source, name, len(toas)))
        setattr(psr, name, values)
    psr.backend_flags = np.asarray(_per_toa(source, "backend_flags", len(toas)), str)
    psr.backends = np.array(dictionary_keys.backends_of(psr))
    psr.flags = {k: np.asarray(v) for k, v in getattr(source, "flags", {}).items()}
    # `pos` stays as stored: enterprise's correlations use it, even where `pos_t` differs.
    x, y, z = _checks.direction(f"The position of {psr.name}", source.pos)
    psr.pos = np.array(source.pos, float)
    psr.theta = getattr(source, "theta", float(np.arccos(z)))
    psr.phi = getattr(source, "phi", float(np.arctan2(y, x) % (2 * np.pi)))
    psr.pdist = (1.0, 0.2)
    psr.fitpars = []
    psr.init_tm_pars(None)
    for name in _OPTIONAL_ARRAYS:
        if (values := _optional(source, name)) is not None:
            values = np.asarray(values, str if name == "telescope" else float)
            if name in ("stoas", "telescope") or not _all_nan(values):
                setattr(psr, name, values)
    for name in _OPTIONAL_VALUES:
        if (value := _optional(source, name)) is not None:
            setattr(psr, name, value if share and name not in state.ATTRIBUTES else _copied(value))
    if (columns := _optional(source, "extra_columns")) is not None:
        psr.extra_columns = {name: np.asarray(v) for name, v in columns.items()}
    if not share:
        _copy_arrays(psr.__dict__, psr.flags, getattr(psr, "extra_columns", {}))
    own = values_of(source)
    psr.noisedict = _copied(dict(own))
    psr.noise_origins = own.current_origins()
    for name in state.names(psr, everything=False):
        state.set_owned_keys(psr, name, state.owned_keys(psr, name))  # fakepta lists none
    model = getattr(source, "custom_model", None)
    psr.custom_model = dict(
        dictionary_keys.model_from(psr.name, psr.noisedict) if model is None else model
    )
    return psr


def _copy_arrays(*holders: dict[str, Any]) -> None:
    """Replace the arrays in these dictionaries by copies.

    The copies lie in one allocation, for which the system uses huge pages. That halves the time.
    """
    places = [(held, k) for held in holders for k, v in held.items() if type(v) is np.ndarray]
    ends = np.cumsum([-(-held[key].nbytes // 64) * 64 for held, key in places]).tolist()
    memory = np.empty(ends[-1], np.uint8)
    for (held, key), start in zip(places, [0, *ends], strict=False):
        original = held[key]
        if original.dtype.hasobject or not original.size:
            held[key] = original.copy()
        else:
            held[key] = np.ndarray(original.shape, original.dtype, memory, start)
            held[key][...] = original


def _copied(value: Any) -> Any:
    """A deep copy, much quicker than `copy.deepcopy` for the plain containers of metadata."""
    if type(value) is dict:
        return {k: v if isinstance(v, _IMMUTABLE) else _copied(v) for k, v in value.items()}
    if type(value) is list:
        return [item if isinstance(item, _IMMUTABLE) else _copied(item) for item in value]
    return value if isinstance(value, _IMMUTABLE) else copy.deepcopy(value)


def _all_nan(values: Any) -> bool:
    return bool(np.isnan(values[:1]).all() and np.isnan(values).all())


def _per_toa(source: Any, name: str, size: int) -> Any:
    values = np.asarray(getattr(source, name, None))
    if values.shape[:1] != (size,) or values.ndim != 1 + (name == "Mmat"):
        raise InputError(
            f"{source.name} needs {name} with one row for each of its {size} TOAs; "
            f"the shape is {values.shape}."
        )
    return values


def _optional(source: Any, name: str) -> Any:
    if isinstance(source, Pulsar):  # what follows from the TOAs is not worth a copy
        return vars(source).get(name)
    try:
        return getattr(source, name, None)
    except TypeError:  # enterprise's properties index a None where planets were not loaded
        return None
