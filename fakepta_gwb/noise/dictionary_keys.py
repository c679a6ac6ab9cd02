"""The keys of noise dictionaries, in the spellings that collaborations use.

One value can often be spelled in several ways, such as `<pulsar>_rn_gamma` and
`<pulsar>_red_noise_gamma`. The functions here find the spelling that is in force, and pick one
pulsar's values out of a larger dictionary. In this module, `name` is always the name of a pulsar.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from .. import _checks
from ..errors import InputError
from ..model.psd import NAMED, parameter_defaults
from ..protocols import Located, MockPulsar, Observed
from ..signals.toas import Toas, backend_numbers
from ..signals.white import T2, TN, BackendNoise, white_key, white_value
from . import published_keys
from .origins import FILLED, LITERAL, PLACEHOLDER, NoiseValues, inherit, values_of, with_origins
from .other_names import under_own_names

EQUADS = ("log10_tnequad", "log10_equad", "log10_t2equad")  # in order of precedence
WHITE_KINDS = (("efac",), EQUADS, ("log10_ecorr",))
NEGLIGIBLE = -20.0  # log10 of seconds; stands for a term that an analysis needs but the data lack

_DEFAULTS = {"efac": 1.0, "log10_tnequad": -8.0, "log10_t2equad": -8.0, "log10_ecorr": -8.0}
_SPECTRUM_PARAMETERS = {key for name in NAMED for key in parameter_defaults(name)}
WHITE_ENDINGS = tuple(kind for kinds in WHITE_KINDS for kind in kinds)
ENDINGS = (*WHITE_ENDINGS, *_SPECTRUM_PARAMETERS, "components", "idx")


@dataclass(frozen=True)
class NamedProcess:
    """An intrinsic noise that fakepta knows by name.

    Attributes:
        model_key: Its key in a pulsar's `custom_model`.
        default_bins: Its number of bins in fakepta.
        prefixes: What may stand between the pulsar's name and a parameter in a key, best first.
        bin_keys: The keys that may give its number of bins, without the pulsar's name.
    """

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
    """The names of the pulsar's backends, in order."""
    names, _ = psr.backends if isinstance(psr, Toas) else backend_numbers(psr.backend_flags)
    return names


def backend_noises(psr: Observed, noisedict: NoiseValues) -> dict[str, BackendNoise]:
    """The white-noise values of each of the pulsar's backends."""
    return {backend: backend_noise(psr.name, noisedict, backend) for backend in backends_of(psr)}


def backend_noise(name: str, noisedict: NoiseValues, backend: str) -> BackendNoise:
    """The white-noise values in force for one backend. Any that it lacks is None."""
    efacs, equads, ecorrs = (_spellings(name, noisedict, backend, kinds) for kinds in WHITE_KINDS)
    efac = _value_in_force(efacs, noisedict)
    log10_equad = _value_in_force(equads, noisedict)
    log10_ecorr = _value_in_force(ecorrs, noisedict)

    convention = None
    if equads:
        _, kind = equads[0]
        convention = T2 if kind == T2 else TN
    return BackendNoise(efac, convention, log10_equad, log10_ecorr)


def white_sources(name: str, noisedict: NoiseValues, backend: str) -> dict[str, str]:
    """For each kind of white-noise value that the backend has, the key that is in force."""
    sources = {}
    for kinds in WHITE_KINDS:
        for key, kind in _spellings(name, noisedict, backend, kinds)[:1]:
            sources[kind] = key
    return sources


def _value_in_force(spellings: list[tuple[str, str]], noisedict: NoiseValues) -> float | None:
    """The checked value under the first of `spellings`, or None if there is none."""
    if not spellings:
        return None
    key, _ = spellings[0]
    return white_value(key, noisedict[key])


def passed_over(name: str, noisedict: NoiseValues, backend: str) -> list[str]:
    """The user's keys for this backend that disagree with the spelling in force."""
    other_spellings = []
    for kinds in WHITE_KINDS:
        for key, kind in _spellings(name, noisedict, backend, kinds)[1:]:
            if noisedict.is_set(key):
                other_spellings.append((key, kind))
    if not other_spellings:
        return []

    noise = backend_noise(name, noisedict, backend)
    in_force = {"efac": noise.efac, "log10_ecorr": noise.log10_ecorr}
    in_force |= {kind: noise.equad_as(kind) for kind in EQUADS}

    disagreeing = []
    for key, kind in other_spellings:
        if backend not in key.removeprefix(name):  # a value for the whole pulsar may differ
            continue
        value = white_value(key, noisedict[key])
        if not math.isclose(value, in_force[kind] or 0.0, abs_tol=1e-9):
            disagreeing.append(key)
    return disagreeing


def has_own_ecorr(name: str, backends: Iterable[str], noisedict: NoiseValues) -> bool:
    """Whether the user's values include an ECORR for any of these backends."""
    for backend in backends:
        spellings = _spellings(name, noisedict, backend, ("log10_ecorr",))
        if any(noisedict.is_set(key) for key, _ in spellings):
            return True
    return False


def ecorr_alias(name: str, noisedict: Mapping[str, Any], backend: str) -> str | None:
    """The key, if there is one, that gives a backend's ECORR as enterprise's basis model names it.

    In the PPTA's DR3 such a key is a term of its own.
    """
    key = f"{name}_basis_ecorr_{backend}_log10_ecorr"
    return key if key in noisedict and not published_keys.is_dr3(name, noisedict) else None


def white_keys_in(psr: Observed, noisedict: NoiseValues) -> list[str]:
    """Every key that holds a white-noise value for one of the pulsar's backends."""
    keys = []
    for backend in backends_of(psr):
        for kinds in WHITE_KINDS:
            keys += [key for key, _ in _spellings(psr.name, noisedict, backend, kinds)]
    return keys


def put_backends(name: str, noisedict: NoiseValues, noises: Mapping[str, BackendNoise]) -> None:
    """Write each backend's white-noise values into the dictionary, unless it has them already."""
    for backend, noise in noises.items():
        current = backend_noise(name, noisedict, backend).params
        if not any(current.get(kind) != value for kind, value in noise.params.items()):
            continue

        for kind in EQUADS:
            noisedict.pop(white_key(name, backend, kind), None)
        alias = ecorr_alias(name, noisedict, backend)
        if alias and noise.log10_ecorr is not None:
            noisedict.put(alias, noise.log10_ecorr)
        for kind, value in noise.params.items():
            noisedict.put(white_key(name, backend, kind), value, LITERAL)


def completed(psr: Observed, *, injected: bool, overrule: bool) -> NoiseValues:
    """A copy of the pulsar's noise values, with EFAC and both EQUADs listed for each backend.

    A backend with no values gets none, unless white noise was `injected`. With `overrule`, a value
    of the user's that was passed over is replaced by the one in force.
    """
    noisedict = values_of(psr)
    pta_flags = np.asarray(getattr(psr, "flags", {}).get("pta", ()), str)
    is_nanograv = bool(np.any(pta_flags == "NANOGrav"))
    for backend, noise in backend_noises(psr, noisedict).items():
        if noise.efac is None and noise.log10_equad is None and not injected:
            continue
        values = {TN: noise.equad_as(TN), T2: noise.equad_as(T2), "efac": noise.scale}
        if noise.log10_ecorr is not None or is_nanograv:
            values["log10_ecorr"] = noise.log10_ecorr

        overruled = passed_over(psr.name, noisedict, backend) if overrule else ()
        for kind, value in values.items():
            key = white_key(psr.name, backend, kind)
            if not noisedict.is_set(key) or key in overruled:
                filled = NEGLIGIBLE if value is None else max(value, NEGLIGIBLE)
                noisedict.put(key, filled, FILLED)
    return noisedict


def process_sources(name: str, noisedict: Mapping[str, Any], signal: str) -> dict[str, str]:
    """The key that holds each spectrum parameter that the dictionary has for `signal`."""
    keys: dict[str, str] = {}
    for key, parameter in process_keys(name, signal):
        if noisedict.get(key) is not None:
            keys.setdefault(parameter, key)
    return keys


def process_parameters(name: str, noisedict: Mapping[str, Any], signal: str) -> dict[str, Any]:
    """The value of each spectrum parameter that the dictionary has for `signal`."""
    keys = process_sources(name, noisedict, signal)
    return {parameter: noisedict[key] for parameter, key in keys.items()}


def model_from(name: str, noisedict: Mapping[str, Any]) -> dict[str, int | None]:
    """A `custom_model` with the dictionary's numbers of bins, or else fakepta's defaults."""
    model: dict[str, int | None] = {}
    for signal, process in PROCESSES.items():
        bin_keys = [f"{name}_{ending}" for ending in process.bin_keys]
        stated_keys = [key for key in bin_keys if noisedict.get(key)]
        if stated_keys:
            model[process.model_key] = _checks.count(stated_keys[0], noisedict[stated_keys[0]])
        elif signal == "chrom_gp" and not process_sources(name, noisedict, signal):
            model[process.model_key] = None
        else:
            model[process.model_key] = process.default_bins
    return model


def model_after(psr: Located, values: Mapping[str, Any]) -> dict[str, int | None]:
    """The pulsar's `custom_model` once it has these noise values. One that the user set stays."""
    old_values = getattr(psr, "noisedict", None) or {}
    model = getattr(psr, "custom_model", None)
    if model is not None and model != model_from(psr.name, old_values):
        return dict(model)
    return model_from(psr.name, {**old_values, **values})


def checked_model(custom_model: object) -> dict[str, int | None]:
    """Check the user's `custom_model`, and return a copy with None for each key that it lacks."""
    keys = [process.model_key for process in PROCESSES.values()]
    if not isinstance(custom_model, Mapping):
        raise InputError(f"custom_model must be a dictionary with keys {keys}: {custom_model!r}.")
    for key, bins in custom_model.items():
        _checks.choice("custom_model key", key, keys)
        if bins is not None:
            _checks.count(f"custom_model[{key!r}]", bins, 0)
    return dict.fromkeys(keys) | dict(custom_model)


def defaults(name: str, backends: Iterable[str]) -> NoiseValues:
    """fakepta's default white-noise values for each backend."""
    values = NoiseValues()
    for backend in backends:
        for kind, value in _DEFAULTS.items():
            values.put(white_key(name, backend, kind), value, FILLED)
    return values


def checked(noisedict: object) -> NoiseValues:
    """Check that the user's noise dictionary is a mapping, and return a copy."""
    if not isinstance(noisedict, Mapping):
        raise InputError(
            f"The noise dictionary must be a dict, not {noisedict!r}. "
            "To read a file, use fakepta_gwb.read_noise."
        )
    return with_origins(noisedict)


def as_given_to(psrs: Sequence[Located], noisedict: object) -> NoiseValues:
    """A copy of the user's dictionary, with each pulsar's keys under the name that it has here.

    Values that came from these pulsars keep their origins.
    """
    values = under_own_names([psr.name for psr in psrs], checked(noisedict))
    for psr in psrs:
        inherit(values, values_of(psr))
    return values


def select(name: str, backends: Sequence[str], noisedict: NoiseValues) -> NoiseValues:
    """One pulsar's values from a dictionary, each under a key that starts with its name.

    A key that names no pulsar, such as a bare `efac`, is a default. It is copied to each pulsar
    and backend that has no value of its own.
    """
    selected = NoiseValues()
    for key in noisedict:
        # The bare name is kept because it tells which release the values are from.
        if key == name or str(key).startswith(f"{name}_"):
            selected.take(noisedict, key)
    _take_shared_white(name, backends, noisedict, selected)
    _take_shared_processes(name, backends, noisedict, selected)
    _take_other_shared_terms(name, noisedict, selected)
    return selected


def _take_shared_white(
    name: str, backends: Sequence[str], noisedict: NoiseValues, selected: NoiseValues
) -> None:
    """Fill in the white-noise values that `selected` lacks from keys that name no pulsar."""
    specific = selected.copy()
    for backend in backends:
        for kinds in WHITE_KINDS:
            if any(specific.is_set(key) for key, _ in _spellings(name, specific, backend, kinds)):
                continue
            for prefix in (f"{backend}_", ""):
                shared_kinds = [kind for kind in kinds if noisedict.get(prefix + kind) is not None]
                for kind in shared_kinds:
                    selected.take(noisedict, prefix + kind, white_key(name, backend, kind))
                if shared_kinds:
                    break
        backend_noise(name, selected, backend)  # refuses a value in the wrong unit


def _take_shared_processes(
    name: str, backends: Sequence[str], noisedict: NoiseValues, selected: NoiseValues
) -> None:
    """Fill in the parameters of red, DM, chromatic and system noise that `selected` lacks."""
    for signal in _process_names(backends):
        keys = process_keys(name, signal)
        specific = {parameter for key, parameter in keys if selected.get(key) is not None}
        for key, parameter in keys:
            shared_key = key.removeprefix(f"{name}_")
            # A bare `gamma` or `log10_A` does not say which signal it belongs to.
            if parameter not in specific and shared_key != parameter and shared_key in noisedict:
                selected.take(noisedict, shared_key, key)


def _take_other_shared_terms(name: str, noisedict: NoiseValues, selected: NoiseValues) -> None:
    """Fill in the numbers of bins, and the values of published terms, that `selected` lacks."""
    bin_keys = [key for process in PROCESSES.values() for key in process.bin_keys]
    for key in noisedict:
        is_shared = key in bin_keys or (isinstance(key, str) and published_keys.parse(key))
        if not is_shared:
            continue
        spellings = ("n_earth", "n_earth_n_earth") if key.startswith("n_earth") else (key,)
        if all(selected.get(f"{name}_{spelling}") is None for spelling in spellings):
            selected.take(noisedict, key, f"{name}_{key}")


def white_terms(name: str, backends: Iterable[str], noisedict: NoiseValues) -> list[str]:
    """Those of "efac", "equad" and "ecorr" that have a value for some backend."""
    noises = [backend_noise(name, noisedict, backend) for backend in backends]
    return [
        field.removeprefix("log10_")
        for field in ("efac", "log10_equad", "log10_ecorr")
        if any(getattr(noise, field) is not None for noise in noises)
    ]


def processes_in(psr: MockPulsar) -> list[str]:
    """The intrinsic noises for which the pulsar's noise dictionary has values."""
    return [
        signal
        for signal in _process_names(backends_of(psr))
        if process_sources(psr.name, psr.noisedict, signal)
    ]


def possible_white_keys(psr: Observed) -> list[str]:
    """Each key that would be read as the white noise of one of the pulsar's backends."""
    keys = []
    for backend in backends_of(psr):
        for kinds in WHITE_KINDS:
            keys += [key for key, _ in _white_keys(psr.name, backend, kinds)]
    return keys


def known_keys(psr: Observed) -> set[str]:
    """Each key of white, red, DM, chromatic or system noise, with and without the pulsar."""
    name = psr.name
    backends = backends_of(psr)
    keys = possible_white_keys(psr)
    for signal in _process_names(backends):
        keys += [key for key, _ in process_keys(name, signal)]
    for process in PROCESSES.values():
        keys += [f"{name}_{ending}" for ending in process.bin_keys]

    bare_keys = [key.removeprefix(f"{name}_") for key in keys]
    return {name, *keys, *bare_keys} - {"log10_A", "gamma"}


def _process_names(backends: Iterable[str]) -> list[str]:
    return [*PROCESSES, *(f"system_noise_{backend}" for backend in backends)]


@lru_cache(maxsize=4096)
def process_keys(name: str, signal: str) -> list[tuple[str, str]]:
    """Each key that can hold a parameter of the process, with that parameter, best first."""
    prefixes = PROCESSES[signal].prefixes if signal in PROCESSES else (f"{signal}_",)
    keys = []
    for prefix in prefixes:
        parameters = sorted(_SPECTRUM_PARAMETERS) if prefix else ["log10_A", "gamma"]
        if signal == "chrom_gp":
            parameters.append("idx")
        keys += [(f"{name}_{prefix}{parameter}", parameter) for parameter in parameters]
    return keys


def _spellings(
    name: str, noisedict: NoiseValues, backend: str, kinds: tuple[str, ...]
) -> list[tuple[str, str]]:
    """The (key, kind) of each value of these kinds for the backend, the one in force first."""
    spellings = []
    for key, kind in _white_keys(name, backend, kinds):
        if noisedict.get(key) is None or noisedict.origin(key) == PLACEHOLDER:
            continue
        if key.startswith(f"{name}_basis_ecorr_") and published_keys.is_dr3(name, noisedict):
            continue  # there it is a term of its own
        spellings.append((key, kind))
    # The user's values come before those that this package filled in.
    return sorted(spellings, key=lambda spelling: noisedict.is_filled(spelling[0]))


@lru_cache(maxsize=4096)
def _white_keys(name: str, backend: str, kinds: tuple[str, ...]) -> list[tuple[str, str]]:
    """Each (key, kind) that could hold a backend's value of these kinds, best first."""
    prefixes = [f"{backend}_"]
    if "log10_ecorr" in kinds:
        prefixes.append(f"basis_ecorr_{backend}_")
    prefixes.append("")
    return [(f"{name}_{prefix}{kind}", kind) for prefix in prefixes for kind in kinds]
