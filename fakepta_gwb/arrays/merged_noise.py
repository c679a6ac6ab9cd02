"""The noise dictionary of a merged pulsar.

Each part's own dictionary is read first, by the rules of its release. The merged one then states
the result, so that it does not depend on which releases the keys seem to come from.
"""

from collections.abc import Sequence

from ..constants import day
from ..errors import warn
from ..noise import dictionary, dictionary_keys, part_keys, published_keys
from ..noise.dictionary import DictionaryTerm
from ..noise.origins import NoiseValues, set_values, values_of
from ..pulsars import wideband, wideband_values
from ..pulsars.pulsar import Pulsar
from ..signals import parts as part_names
from ..signals.base import Signal
from ..signals.events import AnnualSinusoid, ExponentialDip, GaussianEvent
from ..signals.parts import BIN_PERIODS, SOURCES
from ..signals.processes import Process
from ..signals.selection import BACKEND_FLAGS, selected_rows
from ..signals.solar_wind import SolarWindNoise
from ..signals.toas import Toas
from ..signals.white import white_key
from .labelling import renamed, unused_name
from .new_rows import bins_for_span

_SAME_EVENT = 100 * day  # two releases' dates for one event differ by less


def rename_shared_backends(parts: Sequence[Pulsar]) -> None:
    """In place, add the part's label to each backend whose name an earlier part has."""
    all_names = {backend for part in parts for backend in dictionary_keys.backends_of(part)}
    earlier: set[str] = set()
    for part in parts:
        label = part_names.labels_of(part)[0]
        new_names = {}
        for backend in sorted(earlier.intersection(dictionary_keys.backends_of(part))):
            new_names[backend] = unused_name(f"{backend}_{label}", all_names)
            all_names.add(new_names[backend])
        if new_names:
            _rename_backends(part, new_names)
        earlier.update(dictionary_keys.backends_of(part))


def _rename_backends(part: Pulsar, new_names: dict[str, str]) -> None:
    """Rename backends in the part's keys, in its TOAs, and in the flags that can name them."""
    old_values = values_of(part)
    values = old_values.copy()
    for old, new in new_names.items():
        sources = dictionary_keys.white_sources(part.name, old_values, old)
        sources |= {kind: white_key(part.name, old, kind) for kind in wideband.KINDS}
        for kind, key in sources.items():
            if key in old_values:
                values.take(old_values, key, white_key(part.name, new, kind))
    for key, new_key in _renamed_term_keys(part, new_names).items():
        del values[key]
        values.take(old_values, key, new_key)
    set_values(part, values)

    part.backend_flags = renamed(part.backend_flags, new_names)
    for flag in part.flags.keys() & BACKEND_FLAGS:
        part.flags[flag] = renamed(part.flags[flag], new_names)


def _renamed_term_keys(part: Pulsar, new_names: dict[str, str]) -> dict[str, str]:
    """The new key for each key of a term that names one of these backends."""
    new_keys = {}
    for term in dictionary.other_terms(Toas(part), values_of(part)).terms:
        old = _backend_named_by(term.signal)
        if old not in new_names:
            continue
        for parameter, key in term.keys.items():
            start = key.removesuffix(f"{old}_{parameter}")
            new_keys[key] = f"{start}{new_names[old]}_{parameter}"
    return new_keys


def _backend_named_by(signal: Signal) -> str:
    """The whole name of the backend that a term's keys hold, or "" if they hold none."""
    if getattr(signal, "flag", None) in BACKEND_FLAGS:
        return getattr(signal, "value", "")
    if getattr(signal, "exact", False):
        return getattr(signal, "group", "")
    return getattr(signal, "backend", None) or ""


def set_noise(psr: Pulsar, parts: Sequence[Pulsar]) -> None:
    """Set the noise values of a pulsar that was stacked from the parts, which have its name."""
    values = _white_values(parts)
    own_terms: list[tuple[Pulsar, Signal]] = []
    sources = {}
    longest_first = sorted(parts, key=lambda part: -part.Tspan)
    for part in longest_first:
        part_values = values_of(part)
        values.update(_dr3_markers(part, part_values))
        of_other_parts = [signal for other, signal in own_terms if other is not part]
        for term in dictionary.other_terms(Toas(part), part_values).terms:
            if selected_rows(term.signal, Toas(part)) is not None:
                values.update(_part_term_values(part, term))
            elif not any(_is_same(term.signal, signal) for signal in of_other_parts):
                name = _add_own_term(values, psr, part, term, [old for _, old in own_terms])
                own_terms.append((part, term.signal))
                sources[name] = _source_of(part, term.signal)

    psr.noisedict = {}
    set_values(psr, values)
    psr.custom_model = _custom_model(psr, longest_first[0], sources)
    psr.extra_metadata[SOURCES] = sources
    wideband_values.note_par_values(psr)


def _white_values(parts: Sequence[Pulsar]) -> NoiseValues:
    """Each backend's white noise, under keys that name the backend."""
    has_ecorr = []
    for part in parts:
        backends = dictionary_keys.backends_of(part)
        has_ecorr.append(dictionary_keys.has_own_ecorr(part.name, backends, values_of(part)))

    values = NoiseValues()
    for part, has_own_ecorr in zip(parts, has_ecorr, strict=True):
        part_values = values_of(part)
        for backend in dictionary_keys.backends_of(part):
            sources = dictionary_keys.white_sources(part.name, part_values, backend)
            if any(has_ecorr) and not has_own_ecorr:
                # This ECORR is a default, which would be drawn beside the other parts' own.
                sources.pop("log10_ecorr", None)
            for kind, key in sources.items():
                values.take(part_values, key, white_key(part.name, backend, kind))
    return values


def _dr3_markers(part: Pulsar, values: NoiseValues) -> NoiseValues:
    """The ECORR keys that a slice has kept only to show that the values are from the PPTA's DR3."""
    marks = NoiseValues()
    for key in filter(values.is_filled, values):
        parsed = part_keys.parse(part.name, key)
        own_key = key if parsed is None else parsed[1]
        if published_keys.is_dr3(part.name, {own_key: None}):
            label = part_names.labels_of(part)[0] if parsed is None else parsed[0]
            marks.take(values, key, part_keys.part_key(part.name, label, own_key))
    return marks


def _part_term_values(part: Pulsar, term: DictionaryTerm) -> NoiseValues:
    """The values of a term that selects some TOAs, under keys that keep it within the part."""
    part_values = values_of(part)
    values = NoiseValues()
    for key in term.keys.values():
        labels = part_names.labels_of(part)
        if part_keys.parse(part.name, key) or len(labels) > 1:
            values.take(part_values, key)
        else:
            values.take(part_values, key, part_keys.part_key(part.name, labels[0], key))
    return values


def _is_same(signal: Signal, other: Signal) -> bool:
    """Whether the terms of two parts describe the same noise of the pulsar itself."""
    for event in (ExponentialDip, GaussianEvent):
        if isinstance(signal, event) and isinstance(other, event):
            return abs(signal.time - other.time) < _SAME_EVENT
    if isinstance(signal, AnnualSinusoid) and isinstance(other, AnnualSinusoid):
        return signal.name == other.name or signal.idx == other.idx  # its names vary by release
    return signal.name == other.name


def _add_own_term(
    values: NoiseValues, psr: Pulsar, part: Pulsar, term: DictionaryTerm, earlier: list[Signal]
) -> str:
    """Add a term of the pulsar itself to `values`, and return the name that it has there."""
    signal = term.signal
    part_values = values_of(part)
    name = str(signal.name)
    if name in [other.name for other in earlier]:  # two parts have one name for different events
        if not isinstance(signal, ExponentialDip):
            label = _source_of(part, signal)
            warn(f"{psr.name} leaves out {name} of {label}: another event has that name.")
            return f"{name} (left out)"
        name = f"dmexp_{_source_of(part, signal)}_{name}"

    for parameter, key in term.keys.items():
        is_process = name in dictionary.NAMED_PROCESSES  # these have several spellings
        new_key = f"{psr.name}_{name}_{parameter}" if is_process or name != signal.name else key
        values.take(part_values, key, new_key)
    if isinstance(signal, Process):
        values.update(_bin_values(psr, part, signal))
    return name


def _bin_values(psr: Pulsar, part: Pulsar, signal: Process) -> dict[str, int]:
    """The keys that give a process its bins over the longer, merged span.

    A number that was chosen for the part grows, so as to reach the same frequency. The default
    number is the same for any span.
    """
    named = dictionary_keys.PROCESSES.get(signal.name)
    endings = (f"{signal.name}_components",) if named is None else named.bin_keys
    keys = [f"{psr.name}_{ending}" for ending in endings]
    bins = signal.bin_count(Toas(part)) or signal.default_bins

    is_stated = any(part.noisedict.get(key) for key in keys) or bins != signal.default_bins
    if is_stated or published_keys.is_dr3(part.name, part.noisedict):
        period = part.Tspan / bins
        psr.extra_metadata.setdefault(BIN_PERIODS, {})[keys[0]] = period
        bins = bins_for_span(psr.Tspan, period, bins)
    values = {keys[0]: bins} if is_stated or bins != signal.default_bins or named is None else {}
    if isinstance(signal, SolarWindNoise):
        key = f"{psr.name}_{signal.name}_{published_keys.LOG_SPACING}"
        values[key] = int(signal.spacing == "log")
    return values


def _source_of(part: Pulsar, signal: Signal) -> str:
    """The label of the array that a term came from, perhaps through an earlier merge."""
    earlier_sources = getattr(part, "extra_metadata", {}).get(SOURCES, {})
    return earlier_sources.get(signal.name, part_names.labels_of(part)[0])


def _custom_model(psr: Pulsar, longest: Pulsar, names: dict[str, str]) -> dict[str, int | None]:
    """The dictionary's numbers of bins. For a noise that it lacks, the longest part's stay."""
    model = dictionary_keys.model_from(psr.name, psr.noisedict)
    own_model = dictionary_keys.model_from(longest.name, longest.noisedict)
    for name, process in dictionary_keys.PROCESSES.items():
        chosen = longest.custom_model.get(process.model_key)
        if name not in names and chosen != own_model[process.model_key]:
            model[process.model_key] = chosen
    return model
