"""The one place where a pulsar's noise dictionary becomes a list of signals."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import _checks
from ..constants import day, yr
from ..errors import InputError
from ..signals.bands import GROUP_PERIOD
from ..signals.base import Signal
from ..signals.processes import ChromaticNoise, DMNoise, Process, RedNoise, SystemNoise
from ..signals.solar_wind import SolarWindNoise
from ..signals.toas import Toas
from ..signals.white import ECORR_DT, ECORR_MIN_TOAS, WhiteRecord
from . import dictionary_keys, published_keys
from .origins import NoiseValues

NAMED_PROCESSES: dict[str, type[Process]] = {
    kind.name: kind for kind in (RedNoise, DMNoise, ChromaticNoise)
}
_DR3_DAYS = {"red_noise": 240, "dm_gp": 60, "chrom_gp": 240}  # of the span, for each bin
_MEERKAT_BINS = 120
_STOCK_WIND_PERIOD = 1.5 * yr


@dataclass(frozen=True)
class DictionaryTerm:
    """A signal from the dictionary, with the key that holds each of its parameters."""

    signal: Signal
    keys: Mapping[str, str] = field(default_factory=dict)
    bins_in_force: Mapping[str, int] = field(default_factory=dict)  # for a mock's dictionary


@dataclass
class DictionaryTerms:
    """The terms that a dictionary describes, doubts about them, and why keys are `unused`."""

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
    """EFAC and EQUAD, with ECORR if asked for, or by default if the user's values include one."""
    backends, warnings = dictionary_keys.backend_noises(psr, noisedict), []
    if ecorr is None:
        ecorr = dictionary_keys.has_own_ecorr(psr.name, backends, noisedict)
    for backend, noise in backends.items():
        if noise.efac is None:
            warnings.append(f"{psr.name} has no EFAC for backend {backend}; using 1.")
        for key in dictionary_keys.passed_over(psr.name, noisedict, backend):
            warnings.append(f"{key} is passed over: another spelling takes precedence.")
        for kind in dictionary_keys.WHITE_ENDINGS:
            for key in {kind, f"{backend}_{kind}"} & noisedict.keys():
                full = dictionary_keys.white_key(psr.name, backend, kind)
                warnings.append(f"{key} is passed over: in psr.noisedict, write {full}.")
    record = WhiteRecord(backends=backends, ecorr=bool(ecorr), dt=dt, min_toas=min_toas)
    return DictionaryTerms([DictionaryTerm(record.signal())], warnings)


class Rules:
    """How a dictionary is read. `old_releases` has the rules that earlier releases followed."""

    warns_of_bins = True  # if a key for the number of bins is passed over

    def bins(self, psr: Toas, noisedict: NoiseValues, name: str) -> int | None:
        """The number of bins of the red, DM, chromatic or system noise of that name."""
        return bin_count(psr, noisedict, name)

    def reads(self, key: str) -> bool:
        """Whether to read this key of a collaboration's, which is given without its pulsar."""
        return True

    def solar_wind_modes(
        self, psr: Toas, noisedict: NoiseValues, keys: Mapping[str, str]
    ) -> dict[str, Any]:
        """The arguments of `SolarWindNoise` that set its frequencies."""
        return _stock_solar_wind(psr, noisedict, keys)


CURRENT_RULES = Rules()


def other_terms(psr: Toas, noisedict: NoiseValues, rules: Rules = CURRENT_RULES) -> DictionaryTerms:
    """Every term but each backend's white noise."""
    reading = DictionaryTerms()
    systems = {f"system_noise_{backend}": backend for backend in dictionary_keys.backends_of(psr)}
    for name in [*NAMED_PROCESSES, *systems]:
        if not (keys := dictionary_keys.process_sources(psr.name, noisedict, name)):
            continue
        reading.unused |= _hidden_spellings(psr, noisedict, name, keys)
        kind, counts = NAMED_PROCESSES.get(name), {}
        bins = rules.bins(psr, noisedict, name)
        if (problem := _power_law_problem(keys, bins)) is not None:
            reading.unused |= dict.fromkeys(keys.values(), problem)
            continue
        values = {parameter: noisedict[key] for parameter, key in keys.items()} | {
            "components": bins
        }
        for key in (
            (f"{psr.name}_{k}" for k in dictionary_keys.PROCESSES[name].bin_keys) if kind else ()
        ):
            if noisedict.get(key) not in (None, 0, bins) and rules.warns_of_bins:
                reading.warnings.append(f"{key} is passed over: custom_model has {bins} bins.")
        if kind and bins and bins != kind.default_bins:
            counts = {f"{psr.name}_{dictionary_keys.PROCESSES[name].bin_keys[0]}": bins}
        with _naming(keys):
            signal = kind(**values) if kind else SystemNoise(systems[name], **values)
        reading.terms.append(DictionaryTerm(signal, keys, counts))
    _read_published(psr, noisedict, reading, rules)
    return reading


def bin_count(psr: Toas, noisedict: Mapping[str, Any], name: str) -> int | None:
    """That of red, DM, chromatic or system noise: the user's, dictionary's or release's."""
    if (kind := NAMED_PROCESSES.get(name)) is None:
        return _release_bins(psr, noisedict, None) or Process.default_bins
    own, keys = psr.bin_counts.get(kind.model_key), dictionary_keys.PROCESSES[name].bin_keys
    listed = next((key for end in keys if noisedict.get(key := f"{psr.name}_{end}")), None)
    is_default = own == kind.default_bins or (own is None and kind is ChromaticNoise)
    if listed is not None:
        return _checks.count(listed, noisedict[listed]) if is_default else own
    return (_release_bins(psr, noisedict, _DR3_DAYS[name]) if own or is_default else None) or own


def _release_bins(psr: Toas, noisedict: Mapping[str, Any], dr3_days: float | None) -> int | None:
    if published_keys.is_dr3(psr.name, noisedict):
        return None if dr3_days is None else max(1, int(psr.Tspan // (dr3_days * day)))
    return _MEERKAT_BINS if published_keys.is_meerkat(psr.name, noisedict) else None


def _hidden_spellings(
    psr: Toas, noisedict: NoiseValues, name: str, keys: Mapping[str, str]
) -> dict[str, str]:
    """The keys that give one of a process's parameters another value than its `keys` do."""
    return {
        key: f"{keys[parameter]} takes precedence"
        for key, parameter in dictionary_keys.process_keys(psr.name, name)
        if noisedict.get(key) is not None
        and not np.array_equal(noisedict[key], noisedict[keys[parameter]])
    }


def _power_law_problem(keys: Mapping[str, str], bins: int | None) -> str | None:
    if missing := [key for key in ("log10_A", "gamma") if key not in keys]:
        return f"its term lacks {' and '.join(missing)}"
    if keys.keys() - {"log10_A", "gamma", "idx"}:
        return "its term has parameters that are no power law's"
    return None if bins else "the pulsar's custom_model has no bins for its term"


def _read_published(
    psr: Toas, noisedict: NoiseValues, reading: DictionaryTerms, rules: Rules
) -> None:
    found: dict[str, tuple[published_keys.Kind, Any, dict[str, str]]] = {}
    white, dr3 = (
        set(dictionary_keys.white_keys_in(psr, noisedict)),
        published_keys.is_dr3(psr.name, noisedict),
    )
    for key, value in noisedict.items():
        if value is None or key in white or not str(key).startswith(f"{psr.name}_"):
            continue
        if not rules.reads(key.removeprefix(f"{psr.name}_")):
            continue
        if (parsed := published_keys.parse(key.removeprefix(f"{psr.name}_"))) is not None:
            kind, match, parameter = parsed
            keys = found.setdefault(match["name"], (kind, match, {}))[2]
            if noisedict[keys.setdefault(parameter, key)] != value:
                reading.unused[key] = f"{keys[parameter]} takes precedence"
    for name, (kind, match, keys) in sorted(found.items()):
        problem = None
        if missing := [parameter for parameter in kind.needed if parameter not in keys]:
            problem = f"its term lacks {' and '.join(missing)}"
        else:
            values = {parameter: noisedict[key] for parameter, key in keys.items()} | {"name": name}
            if kind.is_process and "components" not in values:
                usual = None if dr3 else Process.default_bins
                values["components"] = _release_bins(psr, noisedict, kind.dr3_days) or usual
            if name == SolarWindNoise.name:
                values |= rules.solar_wind_modes(psr, noisedict, keys)
            with _naming(keys):
                signal = kind.make(match, values, dr3)
            if (problem := _selection_problem(signal, psr)) is None:
                reading.terms.append(DictionaryTerm(signal, keys))
        if problem is not None:
            reading.unused |= dict.fromkeys(keys.values(), problem)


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


def _selection_problem(signal: Any, psr: Toas) -> str | None:
    mask = signal.select(psr) if hasattr(signal, "select") else None
    if mask is None:
        return None
    if not mask.any():
        return "its term selects no TOA"
    short = isinstance(signal, Process) and signal.span(psr) < GROUP_PERIOD
    return "its term's TOAs span less than 30 days" if short else None


@contextlib.contextmanager
def _naming(keys: Mapping[str, str]) -> Iterator[None]:
    """Say which of a large dictionary's keys an error is about."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{', '.join(keys.values())}: {error}") from error
