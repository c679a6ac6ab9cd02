"""The one translation between typed records and what a pulsar carries.

`signal_model` holds dictionaries in fakepta's form, `stored_delays` the signals that are kept TOA
by TOA, `stored_dms` what each signal added to the wideband DM measurements, and `white_model` how
white noise was drawn. Users may edit them. Other packages' pulsars may lack them, or hold fakepta's
own records.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from .._checks import Floats
from ..constants import REFERENCE_MHZ
from ..errors import InputError
from ..noise import dictionary_keys
from ..noise.origins import NoiseValues, set_values, values_of
from ..sampling.observations import AnyPulsar
from ..signals.ecorr import EcorrRecord
from ..signals.field_record import Correlation, FieldRecord
from ..signals.records import TIMING_FIT, WHITE_NOISE, DelayRecord, Record
from ..signals.toas import Toas
from ..signals.white import WhiteRecord
from . import wideband
from .waveforms import cgw_delay

ATTRIBUTES = ("signal_model", "stored_delays", "stored_dms", "white_model")
RowChange = Callable[[Floats], Floats]

_TAGGED: dict[str, Any] = {"delay": DelayRecord, "ecorr": EcorrRecord}  # under the key "record"
_OF_DMS = ("dm_weight", "dm_mean", "dm_factor")
_PER_TOA = ("weight", "mean", "factor", *_OF_DMS)  # fields with a row for each TOA
_ALWAYS_WRITTEN = ("f_psd", "custom_psd", "hmap")


def start(psr: Any) -> None:
    psr.signal_model, psr.stored_delays, psr.white_model = {}, {}, None
    psr.stored_dms = {}


def names(psr: Any, *, everything: bool = True) -> list[str]:
    """The signals on record; without `everything`, less the white noise and the timing fit."""
    stored = getattr(psr, "stored_delays", ()) if everything else ()
    return list(dict.fromkeys([*_entries(psr), *stored]))


def has_white_noise(psr: Any) -> bool:
    return bool(getattr(psr, "white_model", None))


def is_fitted(psr: Any) -> bool:
    return TIMING_FIT in getattr(psr, "stored_delays", ())


def white(psr: Any) -> WhiteRecord:
    """The white noise that was injected, or else the EFAC and EQUAD of the noise dictionary."""
    backends = dictionary_keys.backend_noises(psr, values_of(psr))
    return WhiteRecord(backends=backends, **(getattr(psr, "white_model", None) or {}))


def records(psr: Any) -> dict[str, Record]:
    """Every signal but the white noise and the timing fit."""
    return {name: record(psr, name) for name in _entries(psr)}


def field_records(psr: Any) -> dict[str, FieldRecord]:
    """The signals that are sums of sinusoids."""
    return {k: _field_record(psr, k) for k, entry in _entries(psr).items() if "fourier" in entry}


def backgrounds(psrs: Iterable[AnyPulsar]) -> dict[str, list[tuple[AnyPulsar, FieldRecord]]]:
    """Each background's name, with the pulsars that hold it and their records of it."""
    held: dict[str, list[tuple[AnyPulsar, FieldRecord]]] = {}
    for psr in psrs:
        for name, found in field_records(psr).items():
            if found.is_common:
                held.setdefault(name, []).append((psr, found))
    return held


def record(psr: Any, name: str) -> Record:
    entry = _entries(psr)[name]
    if "fourier" in entry:
        return _field_record(psr, name)
    if "record" in entry:
        kind = _TAGGED[entry["record"]]
        return kind(**_known_fields(kind, entry))
    return DelayRecord(calls=tuple(entry.values()))


def delay(psr: Any, name: str, freqf: float = REFERENCE_MHZ) -> Floats:
    """What the signal of that name added, in seconds."""
    stored, entry = getattr(psr, "stored_delays", {}), _entries(psr).get(name, {})
    if name in stored:
        if len(stored[name]) != len(psr.toas):
            raise InputError(f"The TOAs of {psr.name} have changed since {name} was added.")
        return stored[name]
    if "fourier" in entry:
        return _field_record(psr, name).delay(Toas(psr), freqf)
    if name == "cgw":
        return sum((cgw_delay(psr, **call) for call in entry.values()), np.zeros(len(psr.toas)))
    raise InputError(
        f"{name!r} was added to {psr.name} by fakepta, which keeps too little to rebuild it. "
        "Name the other signals, or start again with make_ideal()."
    )


def dms(psr: Any) -> Mapping[str, Floats]:
    """What each signal added to the wideband DM measurements in pc/cm^3, if anything."""
    return getattr(psr, "stored_dms", {})


def put_dm(psr: Any, name: str, dm: Floats) -> None:
    """Make this the signal's part of the DM measurements."""
    wideband.add(psr, dm - dms(psr).get(name, 0.0))
    note_dm(psr, name, dm)


def note_dm(psr: Any, name: str, dm: Floats, **fields: Floats) -> None:
    """Record a part that the DM measurements already hold, with any `fields` for its record."""
    vars(psr).setdefault("stored_dms", {})[name] = dm
    if fields:
        psr.signal_model[name] |= fields


def can_rebuild(psr: Any, name: str) -> bool:
    return name in getattr(psr, "stored_delays", ()) or "fourier" in _entries(psr)[name]


def put(psr: Any, name: str, new: Record | None, delays: Floats, values: Mapping[str, Any]) -> None:
    """Record a signal in the place of any of that name. Its `values` come and go with it."""
    for attribute in ("signal_model", "noisedict"):
        if getattr(psr, attribute, None) is None:
            setattr(psr, attribute, {})
    if isinstance(new, WhiteRecord):
        psr.white_model = {"ecorr": new.ecorr, "dt": new.dt, "min_toas": new.min_toas}
    elif isinstance(new, DelayRecord) and new.calls is not None:
        psr.signal_model[name] = {str(number): call for number, call in enumerate(new.calls)}
    elif new is not None:
        if name in psr.signal_model:
            forget(psr, name)
        psr.signal_model[name] = entry = _entry(new)
        entry["keys"] = list(values)
    if not isinstance(new, FieldRecord):
        vars(psr).setdefault("stored_delays", {})[name] = delays
    psr.noisedict.update(values)


def forget(psr: Any, name: str) -> None:
    for key in owned_keys(psr, name):
        psr.noisedict.pop(key, None)
    _restore_replaced_values(psr, name)
    if name in dms(psr):
        added = psr.stored_dms.pop(name)
        if len(added) == len(psr.toas):
            wideband.add(psr, -added)
    _entries(psr).pop(name, None)
    getattr(psr, "stored_delays", {}).pop(name, None)
    if name == WHITE_NOISE:
        psr.white_model = None


def owned_keys(psr: Any, name: str) -> list[str]:
    """The noise-dictionary keys that came with a signal and go with it."""
    entry = _entries(psr).get(name, {})
    if "keys" in entry or "fourier" not in entry:
        return entry.get("keys", [])
    prefixes = (f"{name}_", f"{psr.name}_{name}_")
    return [key for key in getattr(psr, "noisedict", None) or () if key.startswith(prefixes)]


def set_owned_keys(psr: Any, name: str, keys: Iterable[str]) -> None:
    if (entry := _entries(psr)[name]).keys() & {"fourier", "record"}:
        entry["keys"] = list(keys)


def replaced_values(psr: Any, name: str) -> NoiseValues:
    """The values of real noise that an injected signal's own have taken the place of."""
    values = NoiseValues()
    for ending, (value, origin) in _entries(psr).get(name, {}).get("replaced", {}).items():
        values.put(f"{psr.name}_{ending}", value, origin)
    return values


def note_replaced_values(psr: Any, name: str, values: NoiseValues) -> None:
    """Keep these values with the signal's record, so that they come back when it is removed."""
    psr.signal_model[name]["replaced"] = {
        key.removeprefix(f"{psr.name}_"): [value, values.origin(key)]
        for key, value in values.items()
    }


def _restore_replaced_values(psr: Any, name: str) -> None:
    replaced = replaced_values(psr, name)
    keys = replaced.keys() & set(owned_keys(psr, name))
    if keys:
        values = values_of(psr)
        for key in sorted(keys):
            values.take(replaced, key)
        set_values(psr, values)


def relabel_spectrum(psr: Any, name: str, label: str) -> None:
    psr.signal_model[name]["spectrum"] = label


def change_rows(psr: Any, change: RowChange, of_dms: RowChange | None = None) -> None:
    """Apply `change` to every recorded array with a row for each TOA, or `of_dms` to the DMs'."""
    of_dms = of_dms or change
    psr.stored_delays = {name: change(values) for name, values in psr.stored_delays.items()}
    psr.stored_dms = {name: of_dms(values) for name, values in psr.stored_dms.items()}
    for entry in _typed_entries(psr.signal_model).values():
        for key in _PER_TOA:
            if entry.get(key) is not None:
                entry[key] = (of_dms if key in _OF_DMS else change)(entry[key])


def split(psr: Any, set_aside: Callable[[Any], Any]) -> tuple[dict[str, Any], dict[str, Floats]]:
    """The state as metadata and as columns with a row for each TOA, for a file."""
    columns = {f"injected_{i}": values for i, values in enumerate(psr.stored_delays.values())}
    model = {name: set_aside(entry) for name, entry in psr.signal_model.items()}
    for number, entry in enumerate(_typed_entries(model).values()):
        for key in (key for key in _PER_TOA if entry.get(key) is not None):
            values = np.asarray(entry[key])
            labels = [f"recorded_{number}_{key}_{j}" for j in range(values[0].size)]
            columns |= dict(zip(labels, values.reshape(len(values), -1).T, strict=True))
            entry[key] = {"columns": labels, "shape": list(values.shape[1:])}
    metadata = {"signal_model": model, "white_model": psr.white_model}
    columns |= {f"injected_dm_{i}": values for i, values in enumerate(psr.stored_dms.values())}
    metadata |= {"stored_delays": list(psr.stored_delays), "stored_dms": list(psr.stored_dms)}
    return metadata, columns


def joined(
    metadata: Mapping[str, Any], columns: dict[str, Any], put_back: Callable[[Any], Any]
) -> dict[str, Any]:
    """The `ATTRIBUTES` that `split` took apart. Their columns are taken out of `columns`."""
    delays = metadata.get("stored_delays", [])
    with_dms = metadata.get("stored_dms", [])
    model = {name: put_back(entry) for name, entry in metadata.get("signal_model", {}).items()}
    for entry in _typed_entries(model).values():
        for key in (key for key in _PER_TOA if entry.get(key) is not None):
            stacked = np.column_stack([columns.pop(label) for label in entry[key]["columns"]])
            entry[key] = stacked.reshape(-1, *entry[key]["shape"])
    return {
        "signal_model": model,
        "stored_delays": {name: columns.pop(f"injected_{i}") for i, name in enumerate(delays)},
        "stored_dms": {name: columns.pop(f"injected_dm_{i}") for i, name in enumerate(with_dms)},
        "white_model": metadata.get("white_model"),
    }


def _entries(psr: Any) -> dict[str, Any]:
    return getattr(psr, "signal_model", None) or {}


def _typed_entries(model: Mapping[str, Any]) -> dict[str, Any]:
    return {name: entry for name, entry in model.items() if entry.keys() & {"fourier", "record"}}


def _known_fields(kind: Any, entry: Mapping[str, Any]) -> dict[str, Any]:
    return {field.name: entry[field.name] for field in fields(kind) if field.name in entry}


def _field_record(psr: Any, name: str) -> FieldRecord:
    entry = psr.signal_model[name]
    values = _known_fields(FieldRecord, entry)
    values |= {key: np.asarray(entry[key], float) for key in ("f", "psd", "fourier")}
    if "params" not in entry:  # fakepta leaves them to the noise dictionary
        keys = (key for key in owned_keys(psr, name) if key in psr.noisedict)
        values["params"] = {key.split(f"{name}_", 1)[1]: psr.noisedict[key] for key in keys}
    if "orf" in entry:
        values["correlation"] = Correlation(**_known_fields(Correlation, entry))
    return FieldRecord(**values)


def _entry(new: Record) -> dict[str, Any]:
    entry = dict(vars(new))
    if isinstance(new, FieldRecord):
        correlation = entry.pop("correlation")
        entry |= (vars(correlation) if correlation else {}) | {"nbin": len(new.f)}
    else:
        entry["record"] = next(tag for tag, kind in _TAGGED.items() if type(new) is kind)
    kept = {key: v for key, v in entry.items() if v is not None or key in _ALWAYS_WRITTEN}
    return kept | (
        {"backend": new.backend} if isinstance(new, FieldRecord) and new.is_noise else {}
    )
