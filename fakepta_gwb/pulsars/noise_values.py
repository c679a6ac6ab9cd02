"""Noise dictionaries, in the spellings that collaborations use."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks
from ..errors import InputError
from ..model.spectra import NAMED, parameter_defaults

EQUADS = ("log10_tnequad", "log10_equad", "log10_t2equad")  # in order of precedence
WHITE_KINDS = (("efac",), EQUADS, ("log10_ecorr",))
NEGLIGIBLE = -20.0  # log10 seconds, for a term that an analysis wants and the data lack

_SPECTRUM_PARAMETERS = {key for name in NAMED for key in parameter_defaults(name)}
WHITE_ENDINGS = tuple(kind for kinds in WHITE_KINDS for kind in kinds)
ENDINGS = (*WHITE_ENDINGS, *_SPECTRUM_PARAMETERS, "components", "idx")


class Filled(float):
    """A value this package filled in. It never hides one that the user set."""

    __slots__ = ()


class Placeholder(Filled):
    """Saved so that other packages find the key. Here it counts as no value."""

    __slots__ = ()


class Literal(float):
    """A value known to mean what its key says, which `conventions="auto"` leaves alone."""

    __slots__ = ()


class Converted(Literal):
    """A value taken from another convention, which is never converted again."""

    __slots__ = ()


MARKS = {"filled": Filled, "placeholders": Placeholder, "literal": Literal, "converted": Converted}


def is_set(value: Any) -> bool:
    """Whether the user gave this value."""
    return value is not None and not isinstance(value, Filled)


def white_key(name: str, backend: str, kind: str) -> str:
    """enterprise's name for a white-noise value, which leaves out a backend that has no name."""
    return f"{name}_{backend}_{kind}" if backend else f"{name}_{kind}"


@dataclass(frozen=True)
class Process:
    """An intrinsic noise that fakepta knows by name."""

    model_key: str
    idx: float
    default_bins: int
    prefixes: tuple[str, ...]
    bin_keys: tuple[str, ...]


PROCESSES = {
    "red_noise": Process(
        "RN", 0.0, 30, ("red_noise_", "rn_", ""), ("red_components", "red_noise_components")
    ),
    "dm_gp": Process("DM", 2.0, 100, ("dm_gp_",), ("dm_gp_components",)),
    "chrom_gp": Process(
        "Sv", 4.0, 100, ("chrom_gp_", "cn_4.0_gp_"), ("chrom_components", "chrom_gp_components")
    ),
}


@dataclass(frozen=True)
class BackendNoise:
    """White noise of one backend. A term that is absent is None."""

    efac: float | None
    equad_key: str | None
    log10_equad: float | None
    log10_ecorr: float | None
    passed_over: tuple[str, ...]

    @property
    def scale(self) -> float:
        return 1.0 if self.efac is None else self.efac

    def equad_as(self, key: str) -> float | None:
        """log10 EQUAD in the convention of `key`, such that the variance stays the same."""
        if self.log10_equad is None or (key == EQUADS[2]) == (self.equad_key == EQUADS[2]):
            return self.log10_equad
        if self.scale == 0:
            return self.log10_equad if key == EQUADS[2] else -math.inf
        return self.log10_equad + math.log10(self.scale) * (-1 if key == EQUADS[2] else 1)


def backends_of(psr: Any) -> list[str]:
    return [str(backend) for backend in np.unique(psr.backend_flags)]


def backend_noise(name: str, noisedict: Mapping[str, Any], backend: str) -> BackendNoise:
    chosen: list[tuple[str | None, float | None]] = []
    others: list[tuple[str, str]] = []
    for kinds in WHITE_KINDS:
        found = [
            (key, kind)
            for key, kind in _white_keys(name, backend, kinds)
            if noisedict.get(key) is not None and not isinstance(noisedict[key], Placeholder)
        ]
        found.sort(key=lambda item: isinstance(noisedict[item[0]], Filled))
        chosen.append((found[0][1], white_value(noisedict, found[0][0])) if found else (None, None))
        others += [item for item in found[1:] if not isinstance(noisedict[item[0]], Filled)]
    (_, efac), (equad_key, equad), (_, ecorr) = chosen
    noise = BackendNoise(efac, equad_key, equad, ecorr, ())
    used = {"efac": efac, "log10_ecorr": ecorr} | {key: noise.equad_as(key) for key in EQUADS}
    passed_over = tuple(
        key
        for key, kind in others
        if backend in key.removeprefix(name)
        and not math.isclose(white_value(noisedict, key), used[kind] or 0.0, abs_tol=1e-9)
    )
    return BackendNoise(efac, equad_key, equad, ecorr, passed_over)


def completed(psr: Any, *, overrule: bool) -> dict[str, Any]:
    """The pulsar's noise dictionary with EFAC and both EQUADs spelled out for each backend.

    With `overrule`, a user's value that was passed over gives way to the one in force.
    """
    noisedict = dict(getattr(psr, "noisedict", None) or {})
    injected = getattr(psr, "white_model", None)
    for backend in backends_of(psr):
        noise = backend_noise(psr.name, noisedict, backend)
        if noise.efac is None and noise.log10_equad is None and not injected:
            continue
        values = {key: noise.equad_as(key) for key in (EQUADS[0], EQUADS[2])} | {
            "efac": noise.scale
        }
        if noise.log10_ecorr is not None or "NANOGrav" in getattr(psr, "flags", {}).get("pta", ()):
            values["log10_ecorr"] = noise.log10_ecorr
        for kind, value in values.items():
            key = white_key(psr.name, backend, kind)
            present = noisedict.get(key)
            in_force = NEGLIGIBLE if value is None else max(value, NEGLIGIBLE)
            if (
                present is None
                or isinstance(present, Filled)
                or (overrule and key in noise.passed_over)
            ):
                noisedict[key] = Filled(in_force)
    return noisedict


def process_parameters(psr: Any, signal: str) -> dict[str, Any]:
    """The spectrum parameters that the pulsar's noise dictionary holds for `signal`."""
    found: dict[str, Any] = {}
    for key, parameter in process_keys(psr.name, signal):
        if psr.noisedict.get(key) is not None:
            found.setdefault(parameter, psr.noisedict[key])
    return found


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


def checked_model(custom_model: Any) -> dict[str, int | None]:
    keys = [process.model_key for process in PROCESSES.values()]
    if not isinstance(custom_model, Mapping):
        raise InputError(f"custom_model must be a dictionary with keys {keys}: {custom_model!r}.")
    for key, bins in custom_model.items():
        _checks.choice("custom_model key", key, keys)
        if bins is not None:
            _checks.count(f"custom_model[{key!r}]", bins, 0)
    return dict.fromkeys(keys) | dict(custom_model)


def defaults(name: str, backends: Iterable[str]) -> dict[str, Any]:
    values = {"efac": 1.0, "log10_tnequad": -8.0, "log10_t2equad": -8.0, "log10_ecorr": -8.0}
    return {
        white_key(name, b, key): Filled(value) for b in backends for key, value in values.items()
    }


def select(name: str, backends: Sequence[str], given: Any) -> dict[str, Any]:
    """One pulsar's part of a dictionary. Keys that name no pulsar, or no backend, are filled in."""
    if not isinstance(given, Mapping):
        raise InputError(
            f"The noise dictionary must be a dict, not {given!r}. "
            "To read a file, use fakepta_gwb.read_noise."
        )
    # The bare name is kept because it tells which release the values are from.
    named = {k: v for k, v in given.items() if k == name or str(k).startswith(f"{name}_")}
    own = dict(named)
    for backend in backends:
        for kinds in WHITE_KINDS:
            if any(is_set(named.get(key)) for key, _ in _white_keys(name, backend, kinds)):
                continue
            for prefix in (f"{backend}_", ""):
                if shared := [kind for kind in kinds if given.get(prefix + kind) is not None]:
                    own |= {white_key(name, backend, k): given[prefix + k] for k in shared}
                    break
        backend_noise(name, own, backend)
    for signal in _signals(backends):
        keys = process_keys(name, signal)
        specific = {parameter for key, parameter in keys if own.get(key) is not None}
        for key, parameter in keys:
            shared_key = key.removeprefix(f"{name}_")
            if parameter not in specific and shared_key != parameter and shared_key in given:
                own[key] = given[shared_key]
    return own


def has_white_values(name: str, backends: Iterable[str], noisedict: Mapping[str, Any]) -> bool:
    return bool(white_terms(name, backends, noisedict))


def white_terms(name: str, backends: Iterable[str], noisedict: Mapping[str, Any]) -> list[str]:
    """Those of "efac", "equad" and "ecorr" that have a value for some backend."""
    noises = [backend_noise(name, noisedict, backend) for backend in backends]
    return [
        field.removeprefix("log10_")
        for field in ("efac", "log10_equad", "log10_ecorr")
        if any(getattr(noise, field) is not None for noise in noises)
    ]


def set_by_user(noisedict: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in noisedict.items() if not isinstance(value, Filled)}


def processes_in(psr: Any) -> list[str]:
    """The intrinsic noises for which the pulsar's noise dictionary has values."""
    return [signal for signal in _signals(backends_of(psr)) if process_parameters(psr, signal)]


def known_keys(psr: Any) -> set[str]:
    """Every key that means something to this pulsar, with its name and without."""
    name, backends = psr.name, backends_of(psr)
    keys = [key for b in backends for ks in WHITE_KINDS for key, _ in _white_keys(name, b, ks)]
    keys += [key for signal in _signals(backends) for key, _ in process_keys(name, signal)]
    keys += [f"{name}_{end}" for process in PROCESSES.values() for end in process.bin_keys]
    known = {name, *keys, *(key.removeprefix(f"{name}_") for key in keys)} - {"log10_A", "gamma"}
    records = getattr(psr, "signal_model", {}).values()
    return known | {key for record in records for key in record.get("keys", ())}


def _signals(backends: Iterable[str]) -> list[str]:
    return [*PROCESSES, *(f"system_noise_{backend}" for backend in backends)]


def process_keys(name: str, signal: str) -> list[tuple[str, str]]:
    keys = []
    for prefix in PROCESSES[signal].prefixes if signal in PROCESSES else (f"{signal}_",):
        parameters = sorted(_SPECTRUM_PARAMETERS) if prefix else ["log10_A", "gamma"]
        parameters += ["idx"] if signal == "chrom_gp" else []
        keys += [(f"{name}_{prefix}{parameter}", parameter) for parameter in parameters]
    return keys


def _white_keys(name: str, backend: str, kinds: Sequence[str]) -> list[tuple[str, str]]:
    """Where a backend's value may stand, best first."""
    prefixes = [f"{backend}_", *([f"basis_ecorr_{backend}_"] if "log10_ecorr" in kinds else []), ""]
    return [(f"{name}_{prefix}{kind}", kind) for prefix in prefixes for kind in kinds]


def white_value(noisedict: Mapping[str, Any], key: str) -> float:
    value = noisedict[key]
    if key.endswith("efac"):
        if _checks.number(key, value) < 0:
            raise InputError(f"{key} is {value}; an EFAC cannot be negative.")
    elif not (isinstance(value, float) and value == -math.inf) and _checks.number(key, value) >= 0:
        raise InputError(f"{key} is {value}. It is log10 of a time in seconds: -7, say, not 1e-7.")
    return float(value)
