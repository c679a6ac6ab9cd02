"""The one place where a pulsar's noise dictionary becomes a list of signals."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..signals.base import Signal
from ..signals.processes import ChromaticNoise, DMNoise, Process, RedNoise, SystemNoise
from ..signals.toas import Toas
from ..signals.white import ECORR_DT, ECORR_MIN_TOAS, WhiteRecord
from . import noise_values

NAMED_PROCESSES: dict[str, type[Process]] = {
    kind.name: kind for kind in (RedNoise, DMNoise, ChromaticNoise)
}


@dataclass(frozen=True)
class Term:
    """A signal from the dictionary, with the key that holds each of its parameters."""

    signal: Signal
    keys: Mapping[str, str] = field(default_factory=dict)


@dataclass
class Reading:
    """The terms that a dictionary describes, and what the user should be told about it."""

    terms: list[Term] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


def white_term(
    psr: Toas,
    noisedict: Mapping[str, Any],
    ecorr: bool | None = None,
    dt: float = ECORR_DT,
    min_toas: int = ECORR_MIN_TOAS,
) -> Reading:
    """EFAC and EQUAD, with ECORR if asked for, or by default if the user's values include one."""
    backends, doubts = noise_values.backend_noises(psr, noisedict), []
    if ecorr is None:
        ecorr = noise_values.has_own_ecorr(psr.name, backends, noisedict)
    for backend, noise in backends.items():
        if noise.efac is None:
            doubts.append(f"{psr.name} has no EFAC for backend {backend}; using 1.")
        for key in noise_values.passed_over(psr.name, noisedict, backend):
            doubts.append(f"{key} is passed over: another spelling takes precedence.")
        for kind in noise_values.WHITE_ENDINGS:
            for key in {kind, f"{backend}_{kind}"} & noisedict.keys():
                full = noise_values.white_key(psr.name, backend, kind)
                doubts.append(f"{key} is passed over: in psr.noisedict, write {full}.")
    record = WhiteRecord(backends=backends, ecorr=bool(ecorr), dt=dt, min_toas=min_toas)
    return Reading([Term(record.signal())], doubts)


def other_terms(psr: Toas, noisedict: Mapping[str, Any]) -> Reading:
    """Every term but each backend's white noise."""
    reading = Reading()
    systems = {f"system_noise_{backend}": backend for backend in noise_values.backends_of(psr)}
    for name in [*NAMED_PROCESSES, *systems]:
        keys = noise_values.process_sources(psr.name, noisedict, name)
        spectral, kind = [key for key in keys if key != "idx"], NAMED_PROCESSES.get(name)
        bins = psr.bin_counts.get(kind.model_key) if kind else SystemNoise.default_bins
        if not spectral:
            continue
        if set(spectral) != {"log10_A", "gamma"} or not bins:
            reason = "they are no power law's log10_A and gamma" if bins else "it has no bins"
            reading.doubts.append(
                f"The {name} values of {psr.name} ({', '.join(spectral)}) are not used: {reason}."
            )
            continue
        values = {parameter: noisedict[key] for parameter, key in keys.items()}
        signal = kind(components=bins, **values) if kind else SystemNoise(systems[name], **values)
        reading.terms.append(Term(signal, keys))
    return reading
