"""EFAC, EQUAD and ECORR, backend by backend."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Floats, Indices
from ..errors import InputError, listing
from ..model.noise_matrix import Epochs, NoiseMatrix
from ..sampling.seeds import Seed
from .base import BuiltInSignal, pulsar_names
from .prepared_signal import Injection, PreparedSignal, VariedValues, put
from .records import WHITE_NOISE, AnalysisModel, Record
from .simulation_options import SimulationOptions
from .toas import Toas

TN, T2 = "log10_tnequad", "log10_t2equad"
ECORR_DT, ECORR_MIN_TOAS = 1.0, 2  # enterprise's epochs: the span in seconds, and the fewest TOAs

ByBackend = float | Mapping[str, float] | None


def white_key(name: str, backend: str, kind: str) -> str:
    """enterprise's name for a white-noise value, which leaves out a backend that has no name."""
    return f"{name}_{backend}_{kind}" if backend else f"{name}_{kind}"


def white_value(key: str, value: Any) -> float:
    if key.endswith("efac"):
        if _checks.number(key, value) < 0:
            raise InputError(f"{key} is {value}; an EFAC cannot be negative.")
    elif not (isinstance(value, float) and value == -math.inf) and _checks.number(key, value) >= 0:
        raise InputError(f"{key} is {value}. It is log10 of a time in seconds: -7, say, not 1e-7.")
    return float(value)


def epoch_numbers(toas: Floats, dt: float) -> Indices:
    """Each TOA's epoch. As in enterprise, an epoch ends `dt` seconds after its first TOA."""
    order = np.argsort(toas, kind="stable")
    times = toas[order]
    opens = np.diff(times, prepend=-np.inf) >= dt
    starts = np.flatnonzero(opens)
    ends = np.append(starts[1:], len(times))
    too_long = times[ends - 1] - times[starts] >= dt
    for start, end in zip(starts[too_long], ends[too_long], strict=True):
        for index in range(start + 1, end):
            if times[index] - times[start] >= dt:
                opens[index], start = True, index
    numbers = np.empty(len(toas), np.intp)
    numbers[order] = np.cumsum(opens) - 1
    return numbers


@dataclass(frozen=True)
class BackendNoise:
    """White noise of one backend. A term that is absent is None. `equad_kind` is `TN` or `T2`."""

    efac: float | None = None
    equad_kind: str | None = None
    log10_equad: float | None = None
    log10_ecorr: float | None = None

    @property
    def scale(self) -> float:
        return 1.0 if self.efac is None else self.efac

    @property
    def params(self) -> dict[str, float]:
        values = {"efac": self.scale, self.equad_kind: self.log10_equad}
        values["log10_ecorr"] = self.log10_ecorr
        return {key: value for key, value in values.items() if key and value is not None}

    def variances(self, toaerrs: Floats) -> Floats:
        """Those of TOAs with these errors, without the ECORR."""
        equad = self.equad_as(TN)
        return (self.scale * toaerrs) ** 2 + (0.0 if equad is None else 100.0**equad)

    def equad_as(self, kind: str) -> float | None:
        """log10 EQUAD of that kind, such that the variance stays the same."""
        if self.log10_equad is None or (kind == T2) == (self.equad_kind == T2):
            return self.log10_equad
        if self.scale == 0:
            return self.log10_equad if kind == T2 else -math.inf
        return self.log10_equad + math.log10(self.scale) * (-1 if kind == T2 else 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class WhiteRecord(Record):
    """The values of each backend. Its ECORRs are in the residuals only if `ecorr` is true."""

    backends: Mapping[str, BackendNoise]
    ecorr: bool = False
    dt: float = ECORR_DT
    min_toas: int = ECORR_MIN_TOAS

    is_noise = True

    def signal(self, every_value: bool = False) -> "WhiteNoise":
        """The signal that draws this noise. With `every_value` it has ECORRs that are not in it."""
        kinds: dict[str, dict[str, float]] = {"efac": {}, TN: {}, T2: {}, "log10_ecorr": {}}
        for backend, noise in self.backends.items():
            for kind, value in noise.params.items():
                kinds[kind][backend] = value
        options: dict[str, Any] = dict(kinds)
        if not (self.ecorr or every_value):
            options["log10_ecorr"] = None
        return WhiteNoise(**options, ecorr_dt=self.dt, ecorr_min_toas=self.min_toas)

    def prepared(self, psr: Toas) -> "PreparedWhiteNoise":
        return PreparedWhiteNoise(self.signal(), psr, SimulationOptions())

    def noise(self, psr: Toas) -> NoiseMatrix:
        return self.prepared(psr).noise(0, {})

    def dm_noise(self, psr: Toas) -> NoiseMatrix:
        return NoiseMatrix(_dm_errors(psr) ** 2)

    def add_to(self, model: AnalysisModel, psr: Any, name: str) -> None:
        model.white(psr, self)


@dataclass(frozen=True, eq=False, kw_only=True)
class WhiteNoise(BuiltInSignal):
    """Variance EFAC^2 sigma^2 + Q^2 (tnequad) or EFAC^2 (sigma^2 + Q^2) (t2equad), and ECORR.

    Each value is one number for all backends, or a mapping by backend. The parameters are
    `<pulsar>_<backend>_efac` and so on. In a list, it takes the place of the dictionary's.

    Args:
        log10_tnequad, log10_t2equad: log10 of Q in seconds. A backend has one or the other.
        log10_ecorr: log10 of the standard deviation in seconds of one draw for each epoch.
        ecorr_dt: The length of an epoch in seconds.
        ecorr_min_toas: Epochs with fewer TOAs get no ECORR.
        pulsars: The names of the pulsars that have it; by default all.
    """

    efac: ByBackend = 1.0
    log10_tnequad: ByBackend = None
    log10_t2equad: ByBackend = None
    log10_ecorr: ByBackend = None
    ecorr_dt: float = ECORR_DT
    ecorr_min_toas: int = ECORR_MIN_TOAS
    pulsars: Iterable[str] | str | None = None

    name = WHITE_NOISE
    per_pulsar = True
    is_noise = True

    def __post_init__(self) -> None:
        for kind in ("efac", TN, T2, "log10_ecorr"):
            if isinstance(given := getattr(self, kind), Mapping):
                vars(self)[kind] = {str(b): white_value(f"{b}_{kind}", v) for b, v in given.items()}
            elif given is not None:
                vars(self)[kind] = white_value(kind, given)
        vars(self).update(
            ecorr_dt=_checks.positive("ecorr_dt", self.ecorr_dt),
            ecorr_min_toas=_checks.count("ecorr_min_toas", self.ecorr_min_toas),
            pulsars=pulsar_names(self.pulsars),
        )

    @property
    def params(self) -> Mapping[str, Any]:
        """The values that are one number for all backends."""
        return {k: v for k, v in super().params.items() if not k.startswith("ecorr_")}

    def parameter_name(self, key: str, pulsar: str) -> str:
        """enterprise's name for `<backend>_<kind>` in the pulsar of that name."""
        return f"{pulsar}_{key}"

    def of_backend(self, backend: str) -> BackendNoise:
        """The values that this backend has."""
        kinds = (self.efac, self.log10_tnequad, self.log10_t2equad, self.log10_ecorr)
        efac, tn, t2, ecorr = (v.get(backend) if isinstance(v, Mapping) else v for v in kinds)
        if tn is not None and t2 is not None:
            raise InputError(f"The backend {backend} has both {TN} and {T2}; give one.")
        kind = TN if tn is not None else T2 if t2 is not None else None
        return BackendNoise(efac, kind, t2 if tn is None else tn, ecorr)

    def prepare(self, psrs: Sequence[Toas], drawing: SimulationOptions) -> list[PreparedSignal]:
        """One plan for each pulsar."""
        self.check_subclass()
        present = {backend for psr in psrs for backend in psr.backends[0]}
        for given in (self.efac, self.log10_tnequad, self.log10_t2equad, self.log10_ecorr):
            if isinstance(given, Mapping) and (absent := sorted(set(given) - present)):
                raise InputError(
                    f"WhiteNoise has a value for {listing(absent)}, but the backends are "
                    f"{listing(sorted(present))}."
                )
        return [PreparedWhiteNoise(self, psr, drawing) for psr in psrs]


class PreparedWhiteNoise(PreparedSignal):
    """A realisation's stream gives one normal for each TOA, then one for each epoch."""

    signal: WhiteNoise

    def __init__(self, signal: WhiteNoise, psr: Toas, drawing: SimulationOptions) -> None:
        names, self._owners = psr.backends
        self._backends = {backend: signal.of_backend(backend) for backend in names}
        self._keys = {
            _key(backend, kind): (place, kind)
            for place, (backend, noise) in enumerate(self._backends.items())
            for kind in noise.params
        }
        params = {key: self._backends[names[p]].params[k] for key, (p, k) in self._keys.items()}
        super().__init__(signal, [psr], drawing, params)
        self._psr, self._epochs = psr, np.zeros(len(psr), np.intp)
        owners, counted = [np.empty(0, np.intp)], np.zeros(len(psr), bool)
        for place, noise in enumerate(self._backends.values()):
            if noise.log10_ecorr is not None:
                rows = np.flatnonzero(self._owners == place)
                epochs = epoch_numbers(psr.toas[rows], signal.ecorr_dt)
                sizes = np.bincount(epochs)
                counted[rows] = sizes[epochs] >= signal.ecorr_min_toas
                self._epochs[rows] = epochs + sum(map(len, owners))
                owners.append(np.where(sizes >= signal.ecorr_min_toas, place, -1))
        # A TOA with no ECORR is given a last epoch, whose size is zero.
        self._epoch_owners = np.append(np.concatenate(owners), -1)
        self._epochs[~counted] = len(self._epoch_owners) - 1
        self._runs = np.flatnonzero(np.diff(self._epochs, prepend=-1, append=-1))  # of one epoch
        self._fixed = self._moments({})
        self._deviation, self._jitter = map(np.sqrt, self._fixed)
        self.has_ecorr = bool(self._jitter.any())

    @property
    def record_names(self) -> list[str]:
        return [WHITE_NOISE]

    @property
    def prepared_dms(self) -> PreparedSignal | None:
        return None if self._psr.dm_errors is None else PreparedDMErrors(self)

    @property
    def backends_with_ecorr(self) -> set[str]:
        names = list(self._backends)
        return {names[place] for place in set(self._epoch_owners[self._jitter[0] > 0].tolist())}

    def is_vectorised(self, key: str, values: Floats) -> bool:
        return True

    def check(self, values: VariedValues) -> None:
        for key, given in values.items():
            white_value(
                self.names[key], float(given.min() if key.endswith("efac") else given.max())
            )

    def draw(self, out: Sequence[Floats], seed: Seed, values: VariedValues, add: bool) -> None:
        (target,), size = out, len(self._psr)
        deviation, jitter = (
            map(np.sqrt, self._moments(values)) if values else (self._deviation, self._jitter)
        )
        with_ecorr = bool(jitter.any())
        normals = np.empty((len(target), size + jitter.shape[1] * with_ecorr))
        generators = seed.named("white", self._psr.name).generators(len(target))
        for generator, row in zip(generators, normals, strict=True):
            generator.standard_normal(out=row)
        delays = normals[:, :size]
        delays *= deviation
        put(target, delays, add)
        if with_ecorr:
            shared = (normals[:, size:] * jitter)[:, self._epochs[self._runs[:-1]]]
            target += shared.repeat(np.diff(self._runs), axis=1)

    def injections(self, seed: Seed, values: VariedValues) -> list[Injection]:
        delay = np.empty((1, len(self._psr)))
        self.draw([delay], seed, values, add=False)
        return [Injection(self._psr.name, WHITE_NOISE, self.record(values), delay[0])]

    def record(self, values: VariedValues) -> WhiteRecord:
        noises = list(self._backends.values())
        for key, given in values.items():
            place, kind = self._keys[key]
            field = "log10_equad" if kind in (TN, T2) else kind
            noises[place] = replace(noises[place], **{field: float(given[0])})  # type: ignore[arg-type]
        return WhiteRecord(
            backends=dict(zip(self._backends, noises, strict=True)),
            ecorr=bool(self._moments(values)[1].any()) if values else self.has_ecorr,
            dt=self.signal.ecorr_dt,
            min_toas=self.signal.ecorr_min_toas,
        )

    def noise(self, local_index: int, values: VariedValues) -> NoiseMatrix:
        variance, shared = self._moments(values, averaged=True) if values else self._fixed
        epochs = Epochs(self._epochs, np.sqrt(shared[0])[self._epochs])
        return NoiseMatrix(variance[0], (epochs,) if shared.any() else ())

    def _moments(self, values: VariedValues, averaged: bool = False) -> tuple[Floats, Floats]:
        """The variance of each TOA and of each epoch, with a row for each realisation."""
        n = max(map(len, values.values()), default=1)
        table = {
            kind: np.full((n, len(self._backends) + 1), -np.inf) for kind in (TN, T2, "log10_ecorr")
        }
        table["efac"] = np.ones_like(table[TN])
        for key, (place, kind) in self._keys.items():
            table[kind][:, place] = values.get(key, self.params[key])
        gain, shared = table["efac"] ** 2, 100.0 ** table["log10_ecorr"]
        floor = 100.0 ** table[TN] + gain * 100.0 ** table[T2]
        if averaged:
            gain, floor, shared = (
                part.mean(axis=0, keepdims=True) for part in (gain, floor, shared)
            )
        variance = gain.take(self._owners, axis=1, mode="clip")
        variance *= self._psr.toaerrs**2
        variance += floor.take(self._owners, axis=1, mode="clip")
        return variance, shared[:, self._epoch_owners]


class PreparedDMErrors(PreparedSignal):
    """The errors of a pulsar's wideband DM measurements, which come with its white noise."""

    def __init__(self, white: PreparedWhiteNoise) -> None:
        super().__init__(white.signal, white.psrs, white.options, white.params)
        self._white = white

    def draw(self, out: Sequence[Floats], seed: Seed, values: VariedValues, add: bool) -> None:
        delays = np.empty(out[0].shape)
        self._white.draw([delays], seed, values, add=False)
        put(out[0], _dm_errors(self.psrs[0]) * hashed_normals(delays), add)

    def injections(self, seed: Seed, values: VariedValues) -> list[Injection]:
        return []  # the white noise has the record

    def noise(self, local_index: int, values: VariedValues) -> NoiseMatrix:
        return NoiseMatrix(_dm_errors(self.psrs[0]) ** 2)


def hashed_normals(white: Floats) -> Floats:
    """A normal for each TOA, from a hash of its white noise: so it follows the seed and the row."""
    from scipy.special import ndtri

    bits = white.astype(np.float32).view(np.uint32).astype(np.uint64)
    for factor in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        bits = (bits + np.uint64(1)) * np.uint64(factor)
        bits ^= bits >> np.uint64(31)
    normals = ndtri(((bits >> np.uint64(12)) + 0.5) / 2.0**52)
    return np.where(white == 0, 0.0, normals)


def _dm_errors(psr: Toas) -> Floats:
    return np.zeros(len(psr)) if psr.dm_errors is None else np.nan_to_num(psr.dm_errors)


def _key(backend: str, kind: str) -> str:
    return f"{backend}_{kind}" if backend else kind
