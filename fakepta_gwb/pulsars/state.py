"""Reading and writing the records that a pulsar keeps of its injected signals.

The rest of the package works with typed records, such as `FieldRecord`. A pulsar stores them as
plain data in four attributes, and only this module translates between the two forms:

- `signal_model` holds a dictionary for each signal, in fakepta's form.
- `stored_delays` holds the delay at each TOA of the signals that are not sums of sinusoids.
- `stored_dms` holds what each signal added to the wideband DM measurements.
- `white_model` says how the white noise was drawn.

Users may edit these attributes. Pulsars of other packages may lack them, or may hold records that
fakepta wrote.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields
from typing import Any, cast

import numpy as np

from .._checks import Floats
from ..constants import REFERENCE_MHZ
from ..errors import InputError
from ..noise import dictionary_keys
from ..noise.origins import NoiseValues, set_values, values_of
from ..protocols import Located, Observed, PulsarWithDistance, PulsarWithRecords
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
StoredRecord = dict[str, Any]  # one signal's dictionary in `signal_model`

# The class of record for each value that a stored record can have under the key "record".
_RECORD_CLASSES: dict[str, type[Record]] = {"delay": DelayRecord, "ecorr": EcorrRecord}
_DM_FIELDS = ("dm_weight", "dm_mean", "dm_factor")
_PER_TOA_FIELDS = ("weight", "mean", "factor", *_DM_FIELDS)  # fields with a row for each TOA
_ALWAYS_WRITTEN = ("f_psd", "custom_psd", "hmap")  # even if they are None


def start(psr: PulsarWithRecords) -> None:
    """Give the pulsar empty records."""
    psr.signal_model = {}
    psr.stored_delays = {}
    psr.white_model = None
    psr.stored_dms = {}


def names(psr: Located, *, everything: bool = True) -> list[str]:
    """The names of the injected signals. `everything` includes white noise and the timing fit."""
    with_delays = getattr(psr, "stored_delays", ()) if everything else ()
    return list(dict.fromkeys([*_signal_model(psr), *with_delays]))


def has_white_noise(psr: Located) -> bool:
    """Whether this package injected white noise into the pulsar."""
    return bool(getattr(psr, "white_model", None))


def is_fitted(psr: Located) -> bool:
    """Whether this package subtracted a fit of the timing model from the residuals."""
    return TIMING_FIT in getattr(psr, "stored_delays", ())


def white(psr: Observed) -> WhiteRecord:
    """The white noise that was injected, or else the EFAC and EQUAD of the noise dictionary."""
    backends = dictionary_keys.backend_noises(psr, values_of(psr))
    options = getattr(psr, "white_model", None) or {}
    return WhiteRecord(backends=backends, **options)


def white_variances(psr: Observed) -> Floats:
    """The variance in s^2 that each TOA has alone, from `white` and from any other white noise."""
    variances = white(psr).noise(Toas(psr)).diagonal
    for stored in _signal_model(psr).values():
        if stored.get("record") == "delay" and stored.get("weight") is not None:
            variances = variances + stored["weight"] ** 2
    return variances


def records(psr: Located) -> dict[str, Record]:
    """The record of each signal, apart from the white noise and the timing fit."""
    return {name: record(psr, name) for name in _signal_model(psr)}


def field_records(psr: Located) -> dict[str, FieldRecord]:
    """The records of the signals that are sums of sinusoids."""
    model = _signal_model(psr)
    return {name: _field_record(psr, name) for name in model if "fourier" in model[name]}


def backgrounds(psrs: Iterable[AnyPulsar]) -> dict[str, list[tuple[AnyPulsar, FieldRecord]]]:
    """Each background's name, with the pulsars that hold it and their records of it."""
    by_name: dict[str, list[tuple[AnyPulsar, FieldRecord]]] = {}
    for psr in psrs:
        for name, field_record in field_records(psr).items():
            if field_record.is_common:
                by_name.setdefault(name, []).append((psr, field_record))
    return by_name


def record(psr: Located, name: str) -> Record:
    """The typed record of the signal of that name."""
    stored = _signal_model(psr)[name]
    if "fourier" in stored:
        return _field_record(psr, name)
    if "record" in stored:
        kind = _RECORD_CLASSES[stored["record"]]
        return kind(**_known_fields(kind, stored))
    return DelayRecord(calls=tuple(stored.values()))


def delay(psr: Located, name: str, freqf: float = REFERENCE_MHZ) -> Floats:
    """What the signal of that name added, in seconds."""
    delays = getattr(psr, "stored_delays", {})
    stored = _signal_model(psr).get(name, {})
    if name in delays:
        if len(delays[name]) != len(psr.toas):
            raise InputError(f"The TOAs of {psr.name} have changed since {name} was added.")
        return delays[name]
    if "fourier" in stored:
        return _field_record(psr, name).delay(Toas(psr), freqf)
    if name == "cgw":
        each_binary = (cgw_delay(cast(PulsarWithDistance, psr), **call) for call in stored.values())
        return sum(each_binary, np.zeros(len(psr.toas)))
    raise InputError(
        f"{name!r} was added to {psr.name} by fakepta, which keeps too little to rebuild it. "
        "Name the other signals, or start again with make_ideal()."
    )


def dms(psr: Located) -> Mapping[str, Floats]:
    """What each signal added to the wideband DM measurements in pc/cm^3, if anything."""
    return getattr(psr, "stored_dms", {})


def put_dm(psr: Observed, name: str, dm: Floats) -> None:
    """Change the DM measurements so that the signal's part of them is `dm`, and record it."""
    wideband.add(psr, dm - dms(psr).get(name, 0.0))
    note_dm(psr, name, dm)


def note_dm(psr: Located, name: str, dm: Floats, **fields: Floats) -> None:
    """Record the signal's part of the DM measurements, which they already hold.

    Any `fields` are added to the signal's record.
    """
    vars(psr).setdefault("stored_dms", {})[name] = dm
    if fields:
        _signal_model(psr)[name] |= fields


def can_rebuild(psr: Located, name: str) -> bool:
    """Whether the signal's delay, or its Fourier coefficients, were stored."""
    return name in getattr(psr, "stored_delays", ()) or "fourier" in _signal_model(psr)[name]


def put(
    psr: Observed, name: str, new: Record | None, delays: Floats, values: Mapping[str, Any]
) -> None:
    """Record a signal, replacing any of that name. The residuals are not changed.

    Its `values` go into the noise dictionary, and leave it again when the signal is removed.
    """
    psr = cast(PulsarWithRecords, psr)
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
        psr.signal_model[name] = _stored_form(new)
        psr.signal_model[name]["keys"] = list(values)

    if not isinstance(new, FieldRecord):
        vars(psr).setdefault("stored_delays", {})[name] = delays
    psr.noisedict.update(values)


def forget(psr: Observed, name: str) -> None:
    """Drop a signal's record, its noise values and its part of the DMs, but not its delay."""
    psr = cast(PulsarWithRecords, psr)
    for key in owned_keys(psr, name):
        psr.noisedict.pop(key, None)
    _restore_replaced_values(psr, name)

    if name in dms(psr):
        added_dm = psr.stored_dms.pop(name)
        if len(added_dm) == len(psr.toas):
            wideband.add(psr, -added_dm)

    _signal_model(psr).pop(name, None)
    getattr(psr, "stored_delays", {}).pop(name, None)
    if name == WHITE_NOISE:
        psr.white_model = None


def owned_keys(psr: Located, name: str) -> list[str]:
    """The keys of the noise dictionary that came with a signal, and are removed with it."""
    stored = _signal_model(psr).get(name, {})
    if "keys" in stored or "fourier" not in stored:
        return stored.get("keys", [])

    # fakepta's records do not list their keys.
    prefixes = (f"{name}_", f"{psr.name}_{name}_")
    noisedict = getattr(psr, "noisedict", None) or ()
    return [key for key in noisedict if key.startswith(prefixes)]


def set_owned_keys(psr: Located, name: str, keys: Iterable[str]) -> None:
    """Make these the keys that are removed with the signal, if its record can list any."""
    stored = _signal_model(psr)[name]
    if _has_named_fields(stored):
        stored["keys"] = list(keys)


def note_extra_noise(psr: Located, name: str) -> None:
    """Note that a noise was added to real data, and is not the dictionary's term of that name."""
    _signal_model(psr)[name]["is_extra"] = True


def is_extra_noise(psr: Located, name: str) -> bool:
    return bool(_signal_model(psr).get(name, {}).get("is_extra"))


def replaced_values(psr: Located, name: str) -> NoiseValues:
    """The values that described real noise, until the injected signal's values replaced them."""
    values = NoiseValues()
    stored = _signal_model(psr).get(name, {})
    for ending, (value, origin) in stored.get("replaced", {}).items():
        values.put(f"{psr.name}_{ending}", value, origin)
    return values


def note_replaced_values(psr: Located, name: str, values: NoiseValues) -> None:
    """Keep these values with the signal's record, so that they come back when it is removed."""
    _signal_model(psr)[name]["replaced"] = {
        key.removeprefix(f"{psr.name}_"): [value, values.origin(key)]
        for key, value in values.items()
    }


def _restore_replaced_values(psr: Located, name: str) -> None:
    replaced = replaced_values(psr, name)
    keys = replaced.keys() & set(owned_keys(psr, name))
    if keys:
        values = values_of(psr)
        for key in sorted(keys):
            values.take(replaced, key)
        set_values(psr, values)


def relabel_spectrum(psr: Located, name: str, label: str) -> None:
    """Change the name under which the record lists the signal's spectrum."""
    _signal_model(psr)[name]["spectrum"] = label


def change_rows(psr: PulsarWithRecords, change: RowChange, of_dms: RowChange | None = None) -> None:
    """Apply `change` to every recorded array that has a row for each TOA.

    If `of_dms` is given, the arrays that describe the DM measurements get that instead.
    """
    of_dms = of_dms or change
    psr.stored_delays = {name: change(values) for name, values in psr.stored_delays.items()}
    psr.stored_dms = {name: of_dms(values) for name, values in psr.stored_dms.items()}
    for stored in _with_named_fields(psr.signal_model):
        for key in _per_toa_keys(stored):
            change_field = of_dms if key in _DM_FIELDS else change
            stored[key] = change_field(stored[key])


def split(
    psr: PulsarWithRecords, set_aside: Callable[[Any], Any]
) -> tuple[dict[str, Any], dict[str, Floats]]:
    """Split the records, for a file, into metadata and columns with a row for each TOA.

    `set_aside` makes the copy of each stored record that goes into the metadata.
    """
    columns = {f"injected_{i}": values for i, values in enumerate(psr.stored_delays.values())}

    model = {name: set_aside(stored) for name, stored in psr.signal_model.items()}
    for number, stored in enumerate(_with_named_fields(model)):
        for key in _per_toa_keys(stored):
            values = np.asarray(stored[key])
            labels = [f"recorded_{number}_{key}_{j}" for j in range(values[0].size)]
            table = values.reshape(len(values), -1)
            columns |= dict(zip(labels, table.T, strict=True))
            stored[key] = {"columns": labels, "shape": list(values.shape[1:])}

    columns |= {f"injected_dm_{i}": values for i, values in enumerate(psr.stored_dms.values())}
    metadata = {
        "signal_model": model,
        "white_model": psr.white_model,
        "stored_delays": list(psr.stored_delays),
        "stored_dms": list(psr.stored_dms),
    }
    return metadata, columns


def joined(
    metadata: Mapping[str, Any], columns: dict[str, Any], put_back: Callable[[Any], Any]
) -> dict[str, Any]:
    """Rebuild the `ATTRIBUTES` that `split` took apart, and remove their columns from `columns`.

    `put_back` undoes what `set_aside` did to each stored record.
    """
    with_delays = metadata.get("stored_delays", [])
    with_dms = metadata.get("stored_dms", [])
    model = {name: put_back(stored) for name, stored in metadata.get("signal_model", {}).items()}
    for stored in _with_named_fields(model):
        for key in _per_toa_keys(stored):
            stacked = np.column_stack([columns.pop(label) for label in stored[key]["columns"]])
            stored[key] = stacked.reshape(-1, *stored[key]["shape"])

    delays = {name: columns.pop(f"injected_{i}") for i, name in enumerate(with_delays)}
    return {
        "signal_model": model,
        "stored_delays": delays,
        "stored_dms": {name: columns.pop(f"injected_dm_{i}") for i, name in enumerate(with_dms)},
        "white_model": metadata.get("white_model"),
    }


def _signal_model(psr: Located) -> dict[str, StoredRecord]:
    return getattr(psr, "signal_model", None) or {}


def _has_named_fields(stored: StoredRecord) -> bool:
    """Whether it holds a record's fields, and not the numbered calls of a waveform."""
    return bool(stored.keys() & {"fourier", "record"})


def _with_named_fields(model: Mapping[str, StoredRecord]) -> list[StoredRecord]:
    return [stored for stored in model.values() if _has_named_fields(stored)]


def _per_toa_keys(stored: StoredRecord) -> list[str]:
    return [key for key in _PER_TOA_FIELDS if stored.get(key) is not None]


def _known_fields(kind: type, stored: StoredRecord) -> dict[str, Any]:
    """The items of a stored record that are fields of the dataclass `kind`."""
    return {field.name: stored[field.name] for field in fields(kind) if field.name in stored}


def _field_record(psr: Located, name: str) -> FieldRecord:
    stored = _signal_model(psr)[name]
    values = _known_fields(FieldRecord, stored)
    values |= {key: np.asarray(stored[key], float) for key in ("f", "psd", "fourier")}
    if "params" not in stored:  # fakepta leaves them to the noise dictionary
        noisedict = getattr(psr, "noisedict", {})
        keys = [key for key in owned_keys(psr, name) if key in noisedict]
        values["params"] = {key.split(f"{name}_", 1)[1]: noisedict[key] for key in keys}
    if "orf" in stored:
        values["correlation"] = Correlation(**_known_fields(Correlation, stored))
    return FieldRecord(**values)


def _stored_form(new: Record) -> StoredRecord:
    """The dictionary that stands for a typed record in `signal_model`."""
    stored = dict(vars(new))
    if isinstance(new, FieldRecord):
        correlation = stored.pop("correlation")
        if correlation:
            stored |= vars(correlation)
        stored["nbin"] = len(new.f)
    else:
        stored["record"] = next(tag for tag, kind in _RECORD_CLASSES.items() if type(new) is kind)

    stored = {
        key: value for key, value in stored.items() if value is not None or key in _ALWAYS_WRITTEN
    }
    if isinstance(new, FieldRecord) and new.is_noise:
        stored["backend"] = new.backend
    return stored
