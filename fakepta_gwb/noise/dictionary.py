"""The one place where a pulsar's noise dictionary becomes a list of signals."""

import contextlib
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import _checks
from ..constants import day, yr
from ..errors import InputError
from ..model.parameters import replaced
from ..signals import parts
from ..signals.bands import GROUP_PERIOD
from ..signals.base import Signal
from ..signals.processes import ChromaticNoise, DMNoise, Process, RedNoise, SystemNoise
from ..signals.selection import selected_rows
from ..signals.solar_wind import SolarWindNoise
from ..signals.toas import Toas
from ..signals.white import ECORR_DT, ECORR_MIN_TOAS, WhiteRecord
from . import dictionary_keys, part_keys, published_keys
from .origins import NoiseValues

NAMED_PROCESSES: dict[str, type[Process]] = {
    kind.name: kind for kind in (RedNoise, DMNoise, ChromaticNoise)
}
# In the PPTA's DR3, each process has one bin for each so many days of the span.
_DR3_DAYS = {"red_noise": 240, "dm_gp": 60, "chrom_gp": 240}
_MEERKAT_BINS = 120
_STOCK_WIND_PERIOD = 1.5 * yr


@dataclass(frozen=True)
class DictionaryTerm:
    """A signal that a noise dictionary describes.

    Attributes:
        signal: The signal.
        keys: The dictionary's key for each of the signal's parameters.
        bins_in_force: The key and the number of its bins, if a mock's dictionary must state them.
    """

    signal: Signal
    keys: Mapping[str, str] = field(default_factory=dict)
    bins_in_force: Mapping[str, int] = field(default_factory=dict)


@dataclass
class DictionaryTerms:
    """The result of reading a noise dictionary.

    Attributes:
        terms: The signals that it describes.
        warnings: What the user should be told about them.
        unused: Each key that was recognised but cannot be used, with the reason.
    """

    terms: list[DictionaryTerm] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    unused: dict[str, str] = field(default_factory=dict)


def white_term(
    psr: Toas,
    noisedict: NoiseValues,
    ecorr: bool | None = None,
    dt: float = ECORR_DT,
    min_toas: int = ECORR_MIN_TOAS,
) -> DictionaryTerms:
    """The white noise of all the pulsar's backends, as one term.

    It has EFAC and EQUAD. By default it has ECORR if the user's values include one.
    """
    backends = dictionary_keys.backend_noises(psr, noisedict)
    if ecorr is None:
        ecorr = dictionary_keys.has_own_ecorr(psr.name, backends, noisedict)

    warnings = []
    for backend, noise in backends.items():
        if noise.efac is None:
            warnings.append(f"{psr.name} has no EFAC for backend {backend}; using 1.")
        for key in dictionary_keys.passed_over(psr.name, noisedict, backend):
            warnings.append(f"{key} is passed over: another spelling takes precedence.")
        for kind in dictionary_keys.WHITE_ENDINGS:
            for key in {kind, f"{backend}_{kind}"} & noisedict.keys():
                full_key = dictionary_keys.white_key(psr.name, backend, kind)
                warnings.append(f"{key} is passed over: in psr.noisedict, write {full_key}.")

    record = WhiteRecord(backends=backends, ecorr=bool(ecorr), dt=dt, min_toas=min_toas)
    return DictionaryTerms([DictionaryTerm(record.signal())], warnings)


class Rules:
    """How a dictionary is read. `old_releases` has the rules that earlier releases followed."""

    warns_of_bins = True  # whether to warn when a key for the number of bins is ignored

    def bins(self, psr: Toas, noisedict: NoiseValues, name: str) -> int | None:
        """The number of bins of the red, DM, chromatic or system noise of that name."""
        return bin_count(psr, noisedict, name)

    def reads(self, key: str) -> bool:
        """Whether to read this key of a published term. It comes without the pulsar's name."""
        return True

    def solar_wind_modes(
        self, psr: Toas, noisedict: NoiseValues, keys: Mapping[str, str]
    ) -> dict[str, Any]:
        """The arguments of `SolarWindNoise` that set its frequencies."""
        return _stock_solar_wind(psr, noisedict, keys)


CURRENT_RULES = Rules()


def other_terms(psr: Toas, noisedict: NoiseValues, rules: Rules = CURRENT_RULES) -> DictionaryTerms:
    """Every term of the dictionary apart from the backends' white noise."""
    reading = DictionaryTerms()
    _read_processes(psr, noisedict, reading, rules)
    _read_published(psr, noisedict, reading, rules)
    for label, values in part_keys.by_part(psr.name, noisedict).items():
        _read_part(psr, noisedict, label, values, reading)
    return reading


def _read_part(
    psr: Toas, noisedict: NoiseValues, label: str, values: NoiseValues, reading: DictionaryTerms
) -> None:
    """Add the terms of one part of a merged pulsar to `reading`. `values` are the part's own."""

    def merged_key(key: str) -> str:
        return part_keys.part_key(psr.name, label, key)

    if label not in parts.labels_of(psr):
        reading.unused |= {merged_key(key): "its term selects no TOA" for key in values}
        return

    part = psr.of_rows(psr.flags[parts.FLAG] == label)
    for key in dictionary_keys.white_keys_in(part, noisedict):  # they can show the release
        values.take(noisedict, key)
    part_reading = other_terms(part, values)

    reading.unused |= {merged_key(key): reason for key, reason in part_reading.unused.items()}
    for term in part_reading.terms:
        name = parts.in_part(label, term.signal.name)
        keys = {parameter: merged_key(key) for parameter, key in term.keys.items()}
        reading.terms.append(DictionaryTerm(replaced(term.signal, {"name": name}), keys))


def _read_processes(
    psr: Toas, noisedict: NoiseValues, reading: DictionaryTerms, rules: Rules
) -> None:
    """Add the red, DM, chromatic and system noise to `reading`."""
    backend_of = {f"system_noise_{name}": name for name in dictionary_keys.backends_of(psr)}
    for name in [*NAMED_PROCESSES, *backend_of]:
        keys = dictionary_keys.process_sources(psr.name, noisedict, name)
        if not keys:
            continue
        reading.unused |= _hidden_spellings(psr, noisedict, name, keys)

        bins = rules.bins(psr, noisedict, name)
        problem = _power_law_problem(keys, bins)
        if problem is not None:
            reading.unused |= dict.fromkeys(keys.values(), problem)
            continue

        arguments = {parameter: noisedict[key] for parameter, key in keys.items()}
        arguments["components"] = bins
        if name in backend_of:
            with _keys_named_in_errors(keys):
                system_noise = SystemNoise(backend_of[name], **arguments)
            reading.terms.append(DictionaryTerm(system_noise, keys))
            continue

        reading.warnings += _bin_warnings(psr, noisedict, name, bins, rules)
        with _keys_named_in_errors(keys):
            process = NAMED_PROCESSES[name](**arguments)
        reading.terms.append(DictionaryTerm(process, keys, _bins_to_state(psr, name, bins)))


def _bin_keys(psr: Toas, name: str) -> list[str]:
    """The keys that can give the number of bins of the red, DM or chromatic noise, best first."""
    return [f"{psr.name}_{ending}" for ending in dictionary_keys.PROCESSES[name].bin_keys]


def _bin_warnings(
    psr: Toas, noisedict: NoiseValues, name: str, bins: int | None, rules: Rules
) -> list[str]:
    """A warning for each key that gives the process another number of bins than is used."""
    return [
        f"{key} is passed over: custom_model has {bins} bins."
        for key in _bin_keys(psr, name)
        if noisedict.get(key) not in (None, 0, bins) and rules.warns_of_bins
    ]


def _bins_to_state(psr: Toas, name: str, bins: int | None) -> dict[str, int]:
    """The key and the number of bins of a process, unless that number is the default."""
    if not bins or bins == NAMED_PROCESSES[name].default_bins:
        return {}
    return {_bin_keys(psr, name)[0]: bins}


def bin_count(psr: Toas, noisedict: Mapping[str, Any], name: str) -> int | None:
    """The number of bins of the red, DM, chromatic or system noise of that name.

    A number that the user set in `custom_model` comes before the dictionary's. If the dictionary
    states none, but comes from a known release, the number is the one that the release used.
    """
    kind = NAMED_PROCESSES.get(name)
    if kind is None:
        return _release_bins(psr, noisedict, None) or Process.default_bins

    model_bins = psr.bin_counts.get(kind.model_key)
    is_default = model_bins == kind.default_bins or (model_bins is None and kind is ChromaticNoise)
    for key in _bin_keys(psr, name):
        if noisedict.get(key):
            return _checks.count(key, noisedict[key]) if is_default else model_bins

    if model_bins or is_default:
        return _release_bins(psr, noisedict, _DR3_DAYS[name]) or model_bins
    return model_bins


def _release_bins(psr: Toas, noisedict: Mapping[str, Any], dr3_days: float | None) -> int | None:
    """The number of bins that the PPTA's DR3 or MeerKAT used; None for other values."""
    if published_keys.is_dr3(psr.name, noisedict):
        return None if dr3_days is None else max(1, int(psr.Tspan // (dr3_days * day)))
    return _MEERKAT_BINS if published_keys.is_meerkat(psr.name, noisedict) else None


def _hidden_spellings(
    psr: Toas, noisedict: NoiseValues, name: str, keys: Mapping[str, str]
) -> dict[str, str]:
    """Other spellings of a process's `keys` that hold different values, each with a reason."""
    return {
        key: f"{keys[parameter]} takes precedence"
        for key, parameter in dictionary_keys.process_keys(psr.name, name)
        if noisedict.get(key) is not None
        and not np.array_equal(noisedict[key], noisedict[keys[parameter]])
    }


def _power_law_problem(keys: Mapping[str, str], bins: int | None) -> str | None:
    """Why these keys cannot make a power-law process, or None if they can."""
    missing = [parameter for parameter in ("log10_A", "gamma") if parameter not in keys]
    if missing:
        return f"its term lacks {' and '.join(missing)}"
    if keys.keys() - {"log10_A", "gamma", "idx"}:
        return "its term has parameters that are no power law's"
    return None if bins else "the pulsar's custom_model has no bins for its term"


@dataclass
class _PublishedTerm:
    """A term under a collaboration's name, with the key of each parameter that was found."""

    kind: published_keys.Kind
    match: re.Match[str]
    keys: dict[str, str] = field(default_factory=dict)


def _read_published(
    psr: Toas, noisedict: NoiseValues, reading: DictionaryTerms, rules: Rules
) -> None:
    """Add the terms of `published_keys`, such as band noise and dips, to `reading`."""
    terms = _find_published(psr, noisedict, reading, rules)
    for _, term in sorted(terms.items()):
        missing = [parameter for parameter in term.kind.needed if parameter not in term.keys]
        if missing:
            reason = f"its term lacks {' and '.join(missing)}"
            reading.unused |= dict.fromkeys(term.keys.values(), reason)
            continue

        signal = _published_signal(psr, noisedict, term, rules)
        problem = _selection_problem(signal, psr)
        if problem is None:
            reading.terms.append(DictionaryTerm(signal, term.keys))
        else:
            reading.unused |= dict.fromkeys(term.keys.values(), problem)


def _find_published(
    psr: Toas, noisedict: NoiseValues, reading: DictionaryTerms, rules: Rules
) -> dict[str, _PublishedTerm]:
    """Group the keys by the name of their term. A key that contradicts an earlier one is unused."""
    prefix = f"{psr.name}_"
    white_keys = set(dictionary_keys.white_keys_in(psr, noisedict))
    terms: dict[str, _PublishedTerm] = {}
    for key, value in noisedict.items():
        if value is None or key in white_keys or not str(key).startswith(prefix):
            continue
        bare_key = key.removeprefix(prefix)
        parsed = published_keys.parse(bare_key) if rules.reads(bare_key) else None
        if parsed is None:
            continue

        kind, match, parameter = parsed
        term = terms.setdefault(match["name"], _PublishedTerm(kind, match))
        first_key = term.keys.setdefault(parameter, key)
        if noisedict[first_key] != value:
            reading.unused[key] = f"{first_key} takes precedence"
    return terms


def _published_signal(
    psr: Toas, noisedict: NoiseValues, term: _PublishedTerm, rules: Rules
) -> Signal:
    name = term.match["name"]
    is_dr3 = published_keys.is_dr3(psr.name, noisedict)
    arguments = {parameter: noisedict[key] for parameter, key in term.keys.items()}
    arguments["name"] = name
    if term.kind.is_process and "components" not in arguments:
        default_bins = None if is_dr3 else Process.default_bins
        arguments["components"] = _release_bins(psr, noisedict, term.kind.dr3_days) or default_bins
    if name == SolarWindNoise.name:
        is_log_spaced = arguments.pop(published_keys.LOG_SPACING, None)
        if is_log_spaced is not None and "components" in term.keys:
            arguments["spacing"] = "log" if is_log_spaced else "even"
        elif not is_log_spaced:
            arguments |= rules.solar_wind_modes(psr, noisedict, term.keys)

    with _keys_named_in_errors(term.keys):
        return term.kind.make(term.match, arguments, is_dr3)


def _stock_solar_wind(psr: Toas, noisedict: NoiseValues, keys: Mapping[str, str]) -> dict[str, Any]:
    """The modes of enterprise_extensions' `gp_sw`, unless the values are the PPTA's or MeerKAT's.

    That model keeps those of the first 30 modes whose period is over 1.5 years.
    """
    if published_keys.is_dr3(psr.name, noisedict) or published_keys.is_meerkat(psr.name, noisedict):
        return {}
    if "components" in keys:
        return {"spacing": "even"}
    modes = math.ceil(psr.Tspan / _STOCK_WIND_PERIOD) - 1
    return {"spacing": "even", "components": min(max(modes, 1), Process.default_bins)}


def _selection_problem(signal: Signal, psr: Toas) -> str | None:
    """Why the TOAs that the signal selects cannot hold it, or None if they can."""
    mask = selected_rows(signal, psr)
    if mask is None:
        return None
    if not mask.any():
        return "its term selects no TOA"
    is_short = isinstance(signal, Process) and signal.span(psr) < GROUP_PERIOD
    return "its term's TOAs span less than 30 days" if is_short else None


@contextlib.contextmanager
def _keys_named_in_errors(keys: Mapping[str, str]) -> Iterator[None]:
    """Say which of a large dictionary's keys an error is about."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{', '.join(keys.values())}: {error}") from error
