"""What has been added to a pulsar, kept so that it can be rebuilt and removed.

A stochastic signal lives in `psr.signal_model` as a sum of sinusoids in fakepta's form. Any other
delay is kept TOA by TOA in `psr.stored_delays`. The functions serve other packages' pulsars too.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Complexes, Floats
from ..constants import REFERENCE_MHZ
from ..errors import InputError, listing, warn
from ..model.description import describe_spectrum
from ..sampling.evaluate import evaluate_few
from ..sampling.observations import chromatic_scale
from ..sampling.sampler import Sampler
from .waveforms import cgw_delay

WHITE_NOISE = "white_noise"
TIMING_FIT = "timing_fit"

_CONSTANT_HZ = 1e-30  # fakepta's form needs a first bin of nonzero width


def sinusoid_records(
    sampler: Sampler, f: Floats, amplitudes: Complexes, variances: Floats
) -> list[dict[str, Any]]:
    """One `signal_model` entry for each row of `amplitudes`.

    fakepta rebuilds from absolute time, at 1400 MHz, and multiplies by the bin widths.
    """
    stored_f, slots = np.unique(np.maximum(f, _CONSTANT_HZ), return_inverse=True)
    merged = np.zeros((len(amplitudes), len(stored_f)), complex)
    np.add.at(merged.T, slots, amplitudes.T)
    widths = np.diff(stored_f, prepend=0.0)
    gain = (sampler.freqf / REFERENCE_MHZ) ** sampler.idx
    merged *= np.exp(2j * np.pi * stored_f * sampler.t0) * gain / widths
    psd = np.bincount(slots, variances) * gain**2 / widths
    shared = describe_spectrum(sampler.background) | {
        "nbin": len(stored_f),
        "idx": sampler.idx,
        "freqf": sampler.freqf,
        "method": sampler.method,
        "pinned": sampler.pinned,
        "t0": sampler.t0,
        "Tspan": sampler.T,
        "band": list(sampler.band),
    }
    return [
        shared
        | {"f": stored_f.copy(), "psd": psd.copy(), "fourier": np.array([row.real, row.imag])}
        | {"params": dict(shared["params"])}
        for row in merged
    ]


def current_residuals(psr: Any) -> Floats:
    """The pulsar's residuals, after checking that they can really be replaced."""
    declared = getattr(type(psr), "residuals", None)
    if (isinstance(declared, property) and declared.fset is None) or not hasattr(psr, "__dict__"):
        raise InputError(
            f"The residuals of {psr.name} cannot be changed, as for any pulsar made from par and "
            "tim files. Inject into copy_array(psrs) instead."
        )
    residuals = _checks.floats(f"The residuals of {psr.name}", getattr(psr, "residuals", ()))
    if residuals.shape != np.shape(psr.toas):
        raise InputError(
            f"{psr.name} has residuals of shape {residuals.shape} for {len(psr.toas)} TOAs."
        )
    return residuals


def replace_signal(
    psrs: Sequence[Any],
    signal: str,
    delays: list[Floats],
    records: list[dict[str, Any]],
    parameters: dict[str, Any],
) -> None:
    """Put `delays`, which are overwritten, in the place of any earlier signal of that name.

    `parameters` enter each noise dictionary, and leave it again with the signal.
    """
    residuals = [current_residuals(psr) for psr in psrs]
    repeats = [i for i, psr in enumerate(psrs) if signal in getattr(psr, "signal_model", ())]
    repeats = [i for i in repeats if residuals[i].any()]  # not those zeroed by hand since
    _report_stale_fit([psrs[i] for i in repeats], [signal])
    if "orf" in records[0] and (
        unrecorded := [
            psr.name
            for psr, values in zip(psrs, residuals, strict=True)
            if signal not in getattr(psr, "signal_model", ())
            and not parameters.keys().isdisjoint(getattr(psr, "noisedict", None) or ())
            and values.any()
        ]
    ):
        warn(
            f"{listing(unrecorded)} may already hold {signal}, with no record to take it out by. "
            "The new one adds to it. Read a mock with load_array to replace its signals."
        )
    earlier = _rebuild_sinusoids([psrs[i] for i in repeats], signal, REFERENCE_MHZ)
    for index, delay in zip(repeats, earlier, strict=True):
        delays[index] -= delay
    for psr, old, delay, record in zip(psrs, residuals, delays, records, strict=True):
        delay += old
        psr.residuals = delay
        for name in ("signal_model", "noisedict"):
            if getattr(psr, name, None) is None:
                setattr(psr, name, {})
        _forget(psr, signal)
        psr.signal_model[signal] = record | {"keys": list(parameters)}
        psr.noisedict.update(parameters)


def add_delay(psr: Any, signal: str, delay: Floats, parameters: dict[str, Any] | None) -> None:
    """Add a delay that accumulates under `signal`, listing `parameters` in `signal_model`."""
    if "fourier" in getattr(psr, "signal_model", {}).get(signal, ()):
        raise InputError(f"{psr.name} already has a stochastic signal named {signal!r}.")
    residuals = current_residuals(psr)
    known = signal in getattr(psr, "stored_delays", ()) or signal in getattr(
        psr, "signal_model", ()
    )
    total = delay + (rebuild(psr, [signal]) if known else 0.0)
    psr.residuals = residuals + delay
    vars(psr).setdefault("stored_delays", {})[signal] = total
    if parameters is not None:
        entries = vars(psr).setdefault("signal_model", {}).setdefault(signal, {})
        entries[str(len(entries))] = parameters


def rebuild(psr: Any, signals: Iterable[str] | str | None, freqf: float = REFERENCE_MHZ) -> Floats:
    """The sum of the named signals; by default, of all in `signal_model`."""
    total = np.zeros(len(psr.toas))
    stored = getattr(psr, "stored_delays", {})
    for signal in _known(psr, signals):
        if signal in stored:
            if len(stored[signal]) != len(total):
                raise InputError(f"The TOAs of {psr.name} have changed since {signal} was added.")
            total += stored[signal]
        elif "fourier" in psr.signal_model[signal]:
            total += _rebuild_sinusoids([psr], signal, freqf)[0]
        elif signal == "cgw":
            total += sum(cgw_delay(psr, **source) for source in psr.signal_model[signal].values())
        else:
            raise InputError(
                f"{signal!r} was added to {psr.name} by fakepta, which keeps too little to "
                "rebuild it. Name the other signals, or start again with make_ideal()."
            )
    return total


def remove(psr: Any, signals: Iterable[str] | str | None, freqf: float) -> None:
    signals = _known(psr, signals)
    residuals = current_residuals(psr) - rebuild(psr, signals, freqf)
    _report_stale_fit([psr], signals)
    psr.residuals = residuals
    for signal in signals:
        _forget(psr, signal)


def clear(psr: Any) -> None:
    psr.residuals = np.zeros(len(psr.toas))
    for signal in [*psr.signal_model, *psr.stored_delays]:
        _forget(psr, signal)


def rename_keys(psr: Any, name: str) -> None:
    """Move the noise keys from the pulsar's present name to `name`. Ones already there stay."""
    old, new = f"{psr.name}_", f"{name}_"

    def renamed(key: str) -> str:
        moves = str(key).startswith(old) and not (new.startswith(old) and key.startswith(new))
        return new + key.removeprefix(old) if moves else key

    staying = {key: value for key, value in psr.noisedict.items() if renamed(key) == key}
    psr.noisedict = {renamed(key): value for key, value in psr.noisedict.items()} | staying
    for record in psr.signal_model.values():
        if "keys" in record:
            record["keys"] = [renamed(key) for key in record["keys"]]


def is_fitted(psr: Any) -> bool:
    return TIMING_FIT in getattr(psr, "stored_delays", ())


def unrecorded_part(psr: Any) -> Floats | None:
    """What the residuals hold beyond the signals on record, as real data do; None if nothing."""
    stochastic = [name for name, record in psr.signal_model.items() if "fourier" in record]
    parts = [rebuild(psr, [signal]) for signal in [*stochastic, *psr.stored_delays]]
    size, rest = max(np.abs(p).max() for p in [psr.residuals, *parts]), psr.residuals - sum(parts)
    return rest if np.abs(rest).max() > 1e-8 * size + 1e-14 else None


def has_unrecorded_part(psr: Any) -> bool:
    return unrecorded_part(psr) is not None


def real_residuals(psr: Any) -> Floats | None:
    """The residuals less the signals on record; None if their noise is simulated, or absent."""
    intrinsic = any("fourier" in r and "orf" not in r for r in psr.signal_model.values())
    return None if intrinsic or psr.white_model else unrecorded_part(psr)


def spectrum_parameters(psr: Any, signal: str) -> dict[str, Any]:
    """The spectrum's parameters. fakepta's own records leave them to the noise dictionary."""
    record = psr.signal_model[signal]
    if "params" in record:
        return record["params"]
    return {key.split(f"{signal}_", 1)[1]: psr.noisedict[key] for key in owned_keys(psr, signal)}


def mode_variances(record: dict[str, Any]) -> tuple[Floats, Floats]:
    """A record's frequencies, without the constant, and the variance in s^2 at each."""
    f = np.asarray(record["f"], float)
    variances = np.asarray(record["psd"]) * np.diff(f, prepend=0.0)
    return f[f > _CONSTANT_HZ], variances[f > _CONSTANT_HZ]


def has_independent_modes(record: dict[str, Any]) -> bool:
    """Whether `mode_variances` describes the process in full."""
    gaussian = record.get("orf") != "point_sources"
    return gaussian and record.get("method", "periodic") in ("exact", "periodic")


def weight(psr: Any, record: dict[str, Any], freqf: float = REFERENCE_MHZ) -> Floats | None:
    """The factor on a record's sinusoids at each TOA, or None where it is 1."""
    # Our records are stored for 1400 MHz whatever their freqf; fakepta's rely on the caller.
    scale = chromatic_scale(psr, record["idx"], REFERENCE_MHZ if "freqf" in record else freqf)
    if record.get("backend") is None:
        return scale
    return (np.asarray(psr.backend_flags) == record["backend"]) * (1.0 if scale is None else scale)


def _report_stale_fit(psrs: Sequence[Any], signals: list[str]) -> None:
    fitted = [psr.name for psr in psrs if is_fitted(psr)]
    if fitted and signals and TIMING_FIT not in signals:
        warn(
            f"The timing fit of {listing(fitted)} stays, with what it absorbed of "
            f"{listing(signals)}. Call fit_timing_model() again, or remove {TIMING_FIT!r} too."
        )


def _known(psr: Any, signals: Iterable[str] | str | None) -> list[str]:
    recorded = list(getattr(psr, "signal_model", ()))
    if signals is None:
        return recorded
    choices = dict.fromkeys([*recorded, *getattr(psr, "stored_delays", ())])
    wanted = dict.fromkeys([signals] if isinstance(signals, str) else signals)
    return [_checks.choice(f"signal in {psr.name}:", signal, choices) for signal in wanted]


def owned_keys(psr: Any, signal: str) -> list[str]:
    """The noise-dictionary keys that came with a signal and go with it."""
    record = psr.signal_model.get(signal, {})
    if "fourier" not in record or "keys" in record:
        return record.get("keys", [])
    prefixes = (f"{signal}_", f"{psr.name}_{signal}_")
    return [key for key in psr.noisedict if key.startswith(prefixes)]


def _forget(psr: Any, signal: str) -> None:
    for key in owned_keys(psr, signal):
        psr.noisedict.pop(key, None)
    psr.signal_model.pop(signal, None)
    getattr(psr, "stored_delays", {}).pop(signal, None)
    if signal == WHITE_NOISE:
        psr.white_model = None


def _rebuild_sinusoids(psrs: Sequence[Any], signal: str, freqf: float) -> list[Floats]:
    if not psrs:
        return []
    records = [psr.signal_model[signal] for psr in psrs]
    if any("fourier" not in record for record in records):
        raise InputError(f"A deterministic signal already has the name {signal!r}.")
    f = np.asarray(records[0]["f"], float)
    if not all(np.array_equal(f, record["f"]) for record in records):
        return [_rebuild_sinusoids([psr], signal, freqf)[0] for psr in psrs]
    toas = [np.asarray(psr.toas, float) for psr in psrs]
    start = min(t.min() for t in toas)
    span = max(max(t.max() for t in toas) - start, 1.0)
    amplitudes = np.array([record["fourier"][0] + 1j * record["fourier"][1] for record in records])
    # fakepta records more frequencies than amplitudes when it cuts f_psd short.
    f = f[: amplitudes.shape[1]]
    amplitudes *= np.diff(f, prepend=0.0) * np.exp(-2j * np.pi * f * start)
    series = evaluate_few(f, amplitudes, [t - start for t in toas], span)
    for psr, record, values in zip(psrs, records, series, strict=True):
        if (factor := weight(psr, record, freqf)) is not None:
            values *= factor
    return series
