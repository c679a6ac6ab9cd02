"""Noise dictionaries, in the spellings that collaborations use."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from .. import _checks
from ..errors import InputError
from ..model.psd import NAMED, parameter_defaults
from ..protocols import Observed
from ..signals.toas import Toas, backend_numbers
from ..signals.white import T2, TN, BackendNoise, white_key, white_value
from . import published_keys
from .origins import FILLED, LITERAL, PLACEHOLDER, NoiseValues, inherit, values_of, with_origins

EQUADS = ("log10_tnequad", "log10_equad", "log10_t2equad")  # in order of precedence
WHITE_KINDS = (("efac",), EQUADS, ("log10_ecorr",))
NEGLIGIBLE = -20.0  # log10 seconds, for a term that an analysis wants and the data lack

_DEFAULTS = {"efac": 1.0, "log10_tnequad": -8.0, "log10_t2equad": -8.0, "log10_ecorr": -8.0}
_SPECTRUM_PARAMETERS = {key for name in NAMED for key in parameter_defaults(name)}
WHITE_ENDINGS = tuple(kind for kinds in WHITE_KINDS for kind in kinds)
ENDINGS = (*WHITE_ENDINGS, *_SPECTRUM_PARAMETERS, "components", "idx")


@dataclass(frozen=True)
class NamedProcess:
    """An intrinsic noise that fakepta knows by name."""

    model_key: str
    default_bins: int
    prefixes: tuple[str, ...]
    bin_keys: tuple[str, ...]


PROCESSES = {
    "red_noise": NamedProcess(
        "RN", 30, ("red_noise_", "rn_", ""), ("red_components", "red_noise_components")
    ),
    "dm_gp": NamedProcess("DM", 100, ("dm_gp_",), ("dm_gp_components",)),
    "chrom_gp": NamedProcess(
        "Sv", 100, ("chrom_gp_", "cn_4.0_gp_"), ("chrom_components", "chrom_gp_components")
    ),
}


def backends_of(psr: Observed) -> list[str]:
    return psr.backends[0] if isinstance(psr, Toas) else backend_numbers(psr.backend_flags)[0]


def backend_noises(psr: Observed, noisedict: NoiseValues) -> dict[str, BackendNoise]:
    return {backend: backend_noise(psr.name, noisedict, backend) for backend in backends_of(psr)}


def backend_noise(name: str, noisedict: NoiseValues, backend: str) -> BackendNoise:
    firsts = [next(iter(_spellings(name, noisedict, backend, ks)), None) for ks in WHITE_KINDS]
    efac, equad, ecorr = (first and white_value(first[0], noisedict[first[0]]) for first in firsts)
    kind = firsts[1] and (T2 if firsts[1][1] == T2 else TN)
    return BackendNoise(efac, kind, equad, ecorr)


def passed_over(name: str, noisedict: NoiseValues, backend: str) -> list[str]:
    """The user's keys for this backend that disagree with the spelling in force."""
    others = [item for ks in WHITE_KINDS for item in _spellings(name, noisedict, backend, ks)[1:]]
    if not (others := [(key, kind) for key, kind in others if noisedict.is_set(key)]):
        return []
    noise = backend_noise(name, noisedict, backend)
    used = {"efac": noise.efac, "log10_ecorr": noise.log10_ecorr}
    used |= {kind: noise.equad_as(kind) for kind in EQUADS}
    return [
        key
        for key, kind in others
        if backend in key.removeprefix(name)
        and not math.isclose(white_value(key, noisedict[key]), used[kind] or 0.0, abs_tol=1e-9)
    ]


def has_own_ecorr(name: str, backends: Iterable[str], noisedict: NoiseValues) -> bool:
    """Whether the user's values include an ECORR for any of these backends."""
    found = (_spellings(name, noisedict, backend, WHITE_KINDS[2]) for backend in backends)
    return any(noisedict.is_set(key) for spellings in found for key, _ in spellings)


def ecorr_alias(name: str, noisedict: Mapping[str, Any], backend: str) -> str | None:
    """The key, if there is one, that gives a backend's ECORR as enterprise's basis model names it.

    In the PPTA's DR3 such a key is a term of its own.
    """
    key = f"{name}_basis_ecorr_{backend}_log10_ecorr"
    return key if key in noisedict and not published_keys.is_dr3(name, noisedict) else None


def white_keys_in(psr: Observed, noisedict: NoiseValues) -> list[str]:
    found = (_spellings(psr.name, noisedict, b, ks) for b in backends_of(psr) for ks in WHITE_KINDS)
    return [key for spellings in found for key, _ in spellings]


def put_backends(name: str, noisedict: NoiseValues, noises: Mapping[str, BackendNoise]) -> None:
    """Write the values of each backend for which the dictionary has others."""
    for backend, noise in noises.items():
        present = backend_noise(name, noisedict, backend).params
        if any(present.get(kind) != value for kind, value in noise.params.items()):
            for key in (white_key(name, backend, kind) for kind in EQUADS):
                noisedict.pop(key, None)
            if (alias := ecorr_alias(name, noisedict, backend)) and noise.log10_ecorr is not None:
                noisedict.put(alias, noise.log10_ecorr)
            for kind, value in noise.params.items():
                noisedict.put(white_key(name, backend, kind), value, LITERAL)


def completed(psr: Any, *, injected: bool, overrule: bool) -> NoiseValues:
    """The pulsar's noise dictionary with EFAC and both EQUADs spelled out for each backend.

    A backend with no values is left so, unless white noise was `injected`. With `overrule`, a
    user's value that was passed over gives way to the one in force.
    """
    noisedict = values_of(psr)
    flagged = bool(np.any(np.asarray(getattr(psr, "flags", {}).get("pta", ()), str) == "NANOGrav"))
    for backend, noise in backend_noises(psr, noisedict).items():
        if noise.efac is None and noise.log10_equad is None and not injected:
            continue
        values = {TN: noise.equad_as(TN), T2: noise.equad_as(T2), "efac": noise.scale}
        if noise.log10_ecorr is not None or flagged:
            values["log10_ecorr"] = noise.log10_ecorr
        overruled = passed_over(psr.name, noisedict, backend) if overrule else ()
        for kind, value in values.items():
            key = white_key(psr.name, backend, kind)
            if not noisedict.is_set(key) or key in overruled:
                noisedict.put(key, NEGLIGIBLE if value is None else max(value, NEGLIGIBLE), FILLED)
    return noisedict


def process_sources(name: str, noisedict: Mapping[str, Any], signal: str) -> dict[str, str]:
    """The key that holds each spectrum parameter that the dictionary has for `signal`."""
    found: dict[str, str] = {}
    for key, parameter in process_keys(name, signal):
        if noisedict.get(key) is not None:
            found.setdefault(parameter, key)
    return found


def process_parameters(name: str, noisedict: Mapping[str, Any], signal: str) -> dict[str, Any]:
    return {k: noisedict[key] for k, key in process_sources(name, noisedict, signal).items()}


def model_from(name: str, noisedict: Mapping[str, Any]) -> dict[str, int | None]:
    """Bin counts: the dictionary's where it has them, or else fakepta's defaults."""
    model: dict[str, int | None] = {}
    for signal, process in PROCESSES.items():
        listed = [key for end in process.bin_keys if noisedict.get(key := f"{name}_{end}")]
        present = any(noisedict.get(key) is not None for key, _ in process_keys(name, signal))
        default = process.default_bins if present or signal != "chrom_gp" else None
        model[process.model_key] = (
            _checks.count(listed[0], noisedict[listed[0]]) if listed else default
        )
    return model


def model_after(psr: Any, values: Mapping[str, Any]) -> dict[str, int | None]:
    """The pulsar's bin counts once it has these noise values. Counts that the user set stay."""
    before = getattr(psr, "noisedict", None) or {}
    own = getattr(psr, "custom_model", None)
    if own is not None and own != model_from(psr.name, before):
        return dict(own)
    return model_from(psr.name, {**before, **values})


def checked_model(custom_model: Any) -> dict[str, int | None]:
    keys = [process.model_key for process in PROCESSES.values()]
    if not isinstance(custom_model, Mapping):
        raise InputError(f"custom_model must be a dictionary with keys {keys}: {custom_model!r}.")
    for key, bins in custom_model.items():
        _checks.choice("custom_model key", key, keys)
        if bins is not None:
            _checks.count(f"custom_model[{key!r}]", bins, 0)
    return dict.fromkeys(keys) | dict(custom_model)


def defaults(name: str, backends: Iterable[str]) -> NoiseValues:
    values = NoiseValues()
    for backend in backends:
        for kind, value in _DEFAULTS.items():
            values.put(white_key(name, backend, kind), value, FILLED)
    return values


def checked(given: Any) -> NoiseValues:
    """A copy of the user's noise dictionary."""
    if not isinstance(given, Mapping):
        raise InputError(
            f"The noise dictionary must be a dict, not {given!r}. "
            "To read a file, use fakepta_gwb.read_noise."
        )
    return with_origins(given)


def as_given_to(psrs: Iterable[Any], noisedict: Any) -> NoiseValues:
    """The user's dictionary, in which copies of these pulsars' values keep their origins."""
    given = checked(noisedict)
    for psr in psrs:
        inherit(given, values_of(psr))
    return given


def select(name: str, backends: Sequence[str], given: NoiseValues) -> NoiseValues:
    """One pulsar's part of a dictionary. Keys that name no pulsar, or no backend, are filled in."""
    own = NoiseValues()
    for key in given:
        # The bare name is kept because it tells which release the values are from.
        if key == name or str(key).startswith(f"{name}_"):
            own.take(given, key)
    _take_shared_white(name, backends, given, own)
    _take_shared_processes(name, backends, given, own)
    _take_other_shared_terms(name, given, own)
    return own


def _take_shared_white(
    name: str, backends: Sequence[str], given: NoiseValues, own: NoiseValues
) -> None:
    named = own.copy()
    for backend in backends:
        for kinds in WHITE_KINDS:
            if any(named.is_set(key) for key, _ in _spellings(name, named, backend, kinds)):
                continue
            for prefix in (f"{backend}_", ""):
                shared = [kind for kind in kinds if given.get(prefix + kind) is not None]
                for kind in shared:
                    own.take(given, prefix + kind, white_key(name, backend, kind))
                if shared:
                    break
        backend_noise(name, own, backend)  # which refuses a value in the wrong unit


def _take_shared_processes(
    name: str, backends: Sequence[str], given: NoiseValues, own: NoiseValues
) -> None:
    for signal in _signals(backends):
        keys = process_keys(name, signal)
        specific = {parameter for key, parameter in keys if own.get(key) is not None}
        for key, parameter in keys:
            shared_key = key.removeprefix(f"{name}_")
            if parameter not in specific and shared_key != parameter and shared_key in given:
                own.take(given, shared_key, key)


def _take_other_shared_terms(name: str, given: NoiseValues, own: NoiseValues) -> None:
    counts = [key for process in PROCESSES.values() for key in process.bin_keys]
    for key in given:
        if key not in counts and not (isinstance(key, str) and published_keys.parse(key)):
            continue
        spellings = ("n_earth", "n_earth_n_earth") if key.startswith("n_earth") else (key,)
        if all(own.get(f"{name}_{spelling}") is None for spelling in spellings):
            own.take(given, key, f"{name}_{key}")


def white_terms(name: str, backends: Iterable[str], noisedict: NoiseValues) -> list[str]:
    """Those of "efac", "equad" and "ecorr" that have a value for some backend."""
    noises = [backend_noise(name, noisedict, backend) for backend in backends]
    return [
        field.removeprefix("log10_")
        for field in ("efac", "log10_equad", "log10_ecorr")
        if any(getattr(noise, field) is not None for noise in noises)
    ]


def processes_in(psr: Any) -> list[str]:
    """The intrinsic noises for which the pulsar's noise dictionary has values."""
    return [
        signal
        for signal in _signals(backends_of(psr))
        if process_sources(psr.name, psr.noisedict, signal)
    ]


def known_keys(psr: Observed) -> set[str]:
    """The keys of white, red, DM, chromatic and system noise, with the pulsar's name and bare."""
    name, backends = psr.name, backends_of(psr)
    keys = [key for b in backends for ks in WHITE_KINDS for key, _ in _white_keys(name, b, ks)]
    keys += [key for signal in _signals(backends) for key, _ in process_keys(name, signal)]
    keys += [f"{name}_{end}" for process in PROCESSES.values() for end in process.bin_keys]
    return {name, *keys, *(key.removeprefix(f"{name}_") for key in keys)} - {"log10_A", "gamma"}


def _signals(backends: Iterable[str]) -> list[str]:
    return [*PROCESSES, *(f"system_noise_{backend}" for backend in backends)]


@lru_cache(maxsize=4096)
def process_keys(name: str, signal: str) -> list[tuple[str, str]]:
    keys = []
    for prefix in PROCESSES[signal].prefixes if signal in PROCESSES else (f"{signal}_",):
        parameters = sorted(_SPECTRUM_PARAMETERS) if prefix else ["log10_A", "gamma"]
        parameters += ["idx"] if signal == "chrom_gp" else []
        keys += [(f"{name}_{prefix}{parameter}", parameter) for parameter in parameters]
    return keys


def _spellings(
    name: str, noisedict: NoiseValues, backend: str, kinds: tuple[str, ...]
) -> list[tuple[str, str]]:
    """The keys that hold a value of these kinds for the backend, the one in force first."""
    found = [
        (key, kind)
        for key, kind in _white_keys(name, backend, kinds)
        if noisedict.get(key) is not None
        and noisedict.origin(key) != PLACEHOLDER
        and not (key.startswith(f"{name}_basis_ecorr_") and published_keys.is_dr3(name, noisedict))
    ]
    return sorted(found, key=lambda item: noisedict.is_filled(item[0]))


@lru_cache(maxsize=4096)
def _white_keys(name: str, backend: str, kinds: tuple[str, ...]) -> list[tuple[str, str]]:
    """Where a backend's value may stand, best first."""
    prefixes = [f"{backend}_", *([f"basis_ecorr_{backend}_"] if "log10_ecorr" in kinds else []), ""]
    return [(f"{name}_{prefix}{kind}", kind) for prefix in prefixes for kind in kinds]
