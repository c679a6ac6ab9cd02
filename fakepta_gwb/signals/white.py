"""`WhiteNoise`: the EFAC, EQUAD and ECORR of each backend."""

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

TN = "log10_tnequad"  # TempoNest's EQUAD, which the EFAC does not scale
T2 = "log10_t2equad"  # TEMPO2's EQUAD, which the EFAC scales
_VALUE_KINDS = ("efac", TN, T2, "log10_ecorr")

# An epoch as enterprise defines it.
ECORR_DT = 1.0  # its length in seconds
ECORR_MIN_TOAS = 2  # the fewest TOAs with which it gets an ECORR

ByBackend = float | Mapping[str, float] | None


def white_key(name: str, backend: str, kind: str) -> str:
    """enterprise's name for a white-noise value, which leaves out a backend that has no name."""
    return f"{name}_{backend}_{kind}" if backend else f"{name}_{kind}"


def white_value(key: str, value: Any) -> float:
    """Check an EFAC, or log10 of an EQUAD or ECORR. The end of `key` says which it is."""
    if key.endswith("efac"):
        if _checks.number(key, value) < 0:
            raise InputError(f"{key} is {value}; an EFAC cannot be negative.")
        return float(value)

    is_switched_off = isinstance(value, float) and value == -math.inf
    if not is_switched_off and _checks.number(key, value) >= 0:
        raise InputError(f"{key} is {value}. It is log10 of a time in seconds: -7, say, not 1e-7.")
    return float(value)


def epoch_numbers(toas: Floats, dt: float) -> Indices:
    """Number each TOA's epoch. As in enterprise, one ends `dt` seconds after its first TOA."""
    order = np.argsort(toas, kind="stable")
    times = toas[order]
    opens_epoch = np.diff(times, prepend=-np.inf) >= dt

    # A chain of close TOAs can last longer than dt. Only those chains are split TOA by TOA.
    starts = np.flatnonzero(opens_epoch)
    ends = np.append(starts[1:], len(times))
    too_long = times[ends - 1] - times[starts] >= dt
    for start, end in zip(starts[too_long], ends[too_long], strict=True):
        for index in range(start + 1, end):
            if times[index] - times[start] >= dt:
                opens_epoch[index] = True
                start = index

    numbers = np.empty(len(toas), np.intp)
    numbers[order] = np.cumsum(opens_epoch) - 1
    return numbers


@dataclass(frozen=True)
class BackendNoise:
    """The white noise of one backend. An absent term is None. `equad_kind` is `TN` or `T2`."""

    efac: float | None = None
    equad_kind: str | None = None
    log10_equad: float | None = None
    log10_ecorr: float | None = None

    @property
    def scale(self) -> float:
        """The EFAC, or 1 if there is none."""
        return 1.0 if self.efac is None else self.efac

    @property
    def params(self) -> dict[str, float]:
        """The EFAC and any other values that are present, under enterprise's names."""
        params = {"efac": self.scale}
        if self.equad_kind and self.log10_equad is not None:
            params[self.equad_kind] = self.log10_equad
        if self.log10_ecorr is not None:
            params["log10_ecorr"] = self.log10_ecorr
        return params

    def variances(self, toaerrs: Floats) -> Floats:
        """The variances in s^2 of TOAs with these errors in seconds, without the ECORR."""
        log10_equad = self.equad_as(TN)
        equad_squared = 0.0 if log10_equad is None else 100.0**log10_equad
        return (self.scale * toaerrs) ** 2 + equad_squared

    def equad_as(self, kind: str) -> float | None:
        """log10 of the EQUAD as the kind `TN` or `T2`, such that the variance stays the same."""
        wants_t2 = kind == T2
        has_t2 = self.equad_kind == T2
        if self.log10_equad is None or wants_t2 == has_t2:
            return self.log10_equad
        if self.scale == 0:
            return self.log10_equad if wants_t2 else -math.inf
        if wants_t2:
            return self.log10_equad - math.log10(self.scale)
        return self.log10_equad + math.log10(self.scale)


@dataclass(frozen=True, eq=False, kw_only=True)
class WhiteRecord(Record):
    """The record of a pulsar's white noise.

    Attributes:
        backends: The values of each backend.
        ecorr: Whether the ECORRs among those values are in the residuals.
        dt: The length of an epoch, in seconds.
        min_toas: The fewest TOAs with which an epoch gets an ECORR.
    """

    backends: Mapping[str, BackendNoise]
    ecorr: bool = False
    dt: float = ECORR_DT
    min_toas: int = ECORR_MIN_TOAS

    is_noise = True

    def signal(self, every_value: bool = False) -> "WhiteNoise":
        """The signal that draws this noise.

        With `every_value`, it also has the ECORRs that are not in the residuals.
        """
        by_kind: dict[str, Any] = {kind: {} for kind in _VALUE_KINDS}
        for backend, noise in self.backends.items():
            for kind, value in noise.params.items():
                by_kind[kind][backend] = value
        if not (self.ecorr or every_value):
            by_kind["log10_ecorr"] = None
        return WhiteNoise(**by_kind, ecorr_dt=self.dt, ecorr_min_toas=self.min_toas)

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
    """Radiometer and jitter noise, set by the EFAC, EQUAD and ECORR of each backend.

    A TOA with the error sigma has the variance EFAC^2 sigma^2 + Q^2 with TempoNest's EQUAD Q, or
    EFAC^2 (sigma^2 + Q^2) with TEMPO2's. ECORR adds one random delay to all the TOAs of an epoch.

    Each of the first four arguments is one number for all backends, or a mapping from backends'
    names to numbers. The parameters are called `<pulsar>_<backend>_efac` and so on. In a list of
    signals, this one replaces the white noise of the noise dictionary.

    Args:
        efac: The dimensionless factor on the TOA errors, by default 1.
        log10_tnequad: log10 of TempoNest's EQUAD, in seconds. None means no such EQUAD.
        log10_t2equad: log10 of TEMPO2's EQUAD, in seconds. None means no such EQUAD. A backend
            cannot have both kinds.
        log10_ecorr: log10 of the standard deviation of each epoch's delay, in seconds. None means
            no ECORR.
        ecorr_dt: The length of an epoch in seconds, by default 1.
        ecorr_min_toas: The fewest TOAs with which an epoch gets an ECORR, by default 2.
        pulsars: The names of the pulsars that have it. None means all.

    Examples:
        >>> import fakepta_gwb as fg
        >>> array = fg.make_array(3, cadence=60, rng=1)
        >>> noise = fg.signals.WhiteNoise(efac=2.0)
        >>> psr = fg.mock_array(array, noise, rng=1)[0]
        >>> round(float((psr.residuals / psr.toaerrs).std()))
        2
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
        for kind in _VALUE_KINDS:
            vars(self)[kind] = _checked_by_backend(kind, getattr(self, kind))
        vars(self).update(
            ecorr_dt=_checks.positive("ecorr_dt", self.ecorr_dt),
            ecorr_min_toas=_checks.count("ecorr_min_toas", self.ecorr_min_toas),
            pulsars=pulsar_names(self.pulsars),
        )

    @property
    def params(self) -> Mapping[str, Any]:
        """The EFAC, EQUAD and ECORR values that were given as one number for all backends."""
        numbers = super().params
        return {key: value for key, value in numbers.items() if not key.startswith("ecorr_")}

    def parameter_name(self, key: str, pulsar: str) -> str:
        """Give the full name of a parameter, as enterprise and `Simulation` know it.

        Args:
            key: A backend and a kind of value, such as `<backend>_efac`.
            pulsar: The pulsar's name.

        Returns:
            `<pulsar>_<key>`, which does not include the signal's name.
        """
        return f"{pulsar}_{key}"

    def of_backend(self, backend: str) -> BackendNoise:
        """Internal: the EFAC, EQUAD and ECORR that one backend has."""
        efac = _backend_value(self.efac, backend)
        tnequad = _backend_value(self.log10_tnequad, backend)
        t2equad = _backend_value(self.log10_t2equad, backend)
        ecorr = _backend_value(self.log10_ecorr, backend)

        if tnequad is not None and t2equad is not None:
            raise InputError(f"The backend {backend} has both {TN} and {T2}; give one.")
        if tnequad is not None:
            return BackendNoise(efac, TN, tnequad, ecorr)
        if t2equad is not None:
            return BackendNoise(efac, T2, t2equad, ecorr)
        return BackendNoise(efac, None, None, ecorr)

    def prepare(self, psrs: Sequence[Toas], drawing: SimulationOptions) -> list[PreparedSignal]:
        """Internal: prepare the noise for each pulsar."""
        self.check_subclass()
        present = {backend for psr in psrs for backend in psr.backends[0]}
        for kind in _VALUE_KINDS:
            values = getattr(self, kind)
            if not isinstance(values, Mapping):
                continue
            absent = sorted(set(values) - present)
            if absent:
                raise InputError(
                    f"WhiteNoise has a value for {listing(absent)}, but the backends are "
                    f"{listing(sorted(present))}."
                )
        return [PreparedWhiteNoise(self, psr, drawing) for psr in psrs]


def _checked_by_backend(kind: str, values: ByBackend) -> ByBackend:
    if values is None:
        return None
    if not isinstance(values, Mapping):
        return white_value(kind, values)
    return {
        str(backend): white_value(f"{backend}_{kind}", value) for backend, value in values.items()
    }


def _backend_value(values: ByBackend, backend: str) -> float | None:
    return values.get(backend) if isinstance(values, Mapping) else values


class PreparedWhiteNoise(PreparedSignal):
    """White noise prepared for one pulsar.

    A realisation takes one normal number for each TOA, and then one for each epoch.
    """

    signal: WhiteNoise

    def __init__(self, signal: WhiteNoise, psr: Toas, options: SimulationOptions) -> None:
        self._psr = psr
        names, self._owners = psr.backends  # `_owners` holds the index of each TOA's backend
        self._backends = {backend: signal.of_backend(backend) for backend in names}

        params = {}
        self._keys = {}  # for each parameter, the index of its backend and its kind of value
        for backend_index, (backend, noise) in enumerate(self._backends.items()):
            for kind, value in noise.params.items():
                key = _key(backend, kind)
                params[key] = value
                self._keys[key] = (backend_index, kind)
        super().__init__(signal, [psr], options, params)

        self._epochs, self._epoch_owners = self._find_epochs()
        # The bounds of the runs of neighbouring TOAs that are in one epoch.
        self._runs = np.flatnonzero(np.diff(self._epochs, prepend=-1, append=-1))

        self._fixed = self._variances({})
        self._deviation, self._jitter = map(np.sqrt, self._fixed)
        self.has_ecorr = bool(self._jitter.any())

    def _find_epochs(self) -> tuple[Indices, Indices]:
        """Each TOA's epoch, and the index of each epoch's backend, or -1 if it has no ECORR."""
        toas = self._psr.toas
        toa_epochs = np.zeros(len(toas), np.intp)
        has_ecorr = np.zeros(len(toas), bool)
        epoch_backends = []
        epoch_count = 0
        for backend_index, noise in enumerate(self._backends.values()):
            if noise.log10_ecorr is None:
                continue
            rows = np.flatnonzero(self._owners == backend_index)
            epochs = epoch_numbers(toas[rows], self.signal.ecorr_dt)
            has_enough_toas = np.bincount(epochs) >= self.signal.ecorr_min_toas
            has_ecorr[rows] = has_enough_toas[epochs]
            toa_epochs[rows] = epochs + epoch_count
            epoch_backends.append(np.where(has_enough_toas, backend_index, -1))
            epoch_count += len(has_enough_toas)

        # The TOAs that have no ECORR go into one last epoch, whose variance is zero.
        toa_epochs[~has_ecorr] = epoch_count
        epoch_backends.append(np.array([-1], np.intp))
        return toa_epochs, np.concatenate(epoch_backends)

    @property
    def record_names(self) -> list[str]:
        return [WHITE_NOISE]

    @property
    def prepared_dms(self) -> PreparedSignal | None:
        return None if self._psr.dm_errors is None else PreparedDMErrors(self)

    def white_variances(self, local_index: int) -> Floats:
        return self._fixed[0][0]

    @property
    def backends_with_ecorr(self) -> set[str]:
        """The backends that have an ECORR, and an epoch with enough TOAs to get it."""
        names = list(self._backends)
        backend_indices = set(self._epoch_owners[self._jitter[0] > 0].tolist())
        return {names[backend_index] for backend_index in backend_indices}

    def is_vectorised(self, key: str, values: Floats) -> bool:
        return True

    def check(self, values: VariedValues) -> None:
        for key, column in values.items():
            # An EFAC has only a lower limit, and the other values have only an upper one.
            extreme = column.min() if key.endswith("efac") else column.max()
            white_value(self.names[key], float(extreme))

    def draw(self, out: Sequence[Floats], seed: Seed, values: VariedValues, add: bool) -> None:
        (target,) = out
        if values:
            deviation, jitter = map(np.sqrt, self._variances(values))
        else:
            deviation = self._deviation
            jitter = self._jitter

        toa_count = len(self._psr)
        epoch_count = jitter.shape[1] if jitter.any() else 0
        normals = np.empty((len(target), toa_count + epoch_count))
        generators = seed.named("white", self._psr.name).generators(len(target))
        for generator, row in zip(generators, normals, strict=True):
            generator.standard_normal(out=row)

        delays = normals[:, :toa_count]
        delays *= deviation
        put(target, delays, add)

        if epoch_count:
            epoch_delays = normals[:, toa_count:] * jitter
            run_epochs = self._epochs[self._runs[:-1]]
            target += epoch_delays[:, run_epochs].repeat(np.diff(self._runs), axis=1)

    def injections(self, seed: Seed, values: VariedValues) -> list[Injection]:
        delay = np.empty((1, len(self._psr)))
        self.draw([delay], seed, values, add=False)
        return [Injection(self._psr.name, WHITE_NOISE, self.record(values), delay[0])]

    def record(self, values: VariedValues) -> WhiteRecord:
        """The record of the noise, with the values of the first realisation."""
        noises = list(self._backends.values())
        for key, column in values.items():
            backend_index, kind = self._keys[key]
            field = "log10_equad" if kind in (TN, T2) else kind
            change: dict[str, Any] = {field: float(column[0])}
            noises[backend_index] = replace(noises[backend_index], **change)

        has_ecorr = self.has_ecorr
        if values:
            _, epoch_variances = self._variances(values)
            has_ecorr = bool(epoch_variances.any())
        return WhiteRecord(
            backends=dict(zip(self._backends, noises, strict=True)),
            ecorr=has_ecorr,
            dt=self.signal.ecorr_dt,
            min_toas=self.signal.ecorr_min_toas,
        )

    def noise(self, local_index: int, values: VariedValues) -> NoiseMatrix:
        variances = self._variances(values, averaged=True) if values else self._fixed
        toa_variances, epoch_variances = variances
        if not epoch_variances.any():
            return NoiseMatrix(toa_variances[0], ())
        ecorrs = np.sqrt(epoch_variances[0])[self._epochs]
        return NoiseMatrix(toa_variances[0], (Epochs(self._epochs, ecorrs),))

    def _variances(self, values: VariedValues, averaged: bool = False) -> tuple[Floats, Floats]:
        """The variances in s^2 of the TOAs and of the epochs, with a row for each realisation.

        If `averaged`, each has a single row, which is the mean over the realisations.
        """
        table = self._value_table(values)
        efac_squared = table["efac"] ** 2
        equad_squared = 100.0 ** table[TN] + efac_squared * 100.0 ** table[T2]
        ecorr_squared = 100.0 ** table["log10_ecorr"]
        if averaged:
            efac_squared = efac_squared.mean(axis=0, keepdims=True)
            equad_squared = equad_squared.mean(axis=0, keepdims=True)
            ecorr_squared = ecorr_squared.mean(axis=0, keepdims=True)

        toa_variances = efac_squared.take(self._owners, axis=1, mode="clip")
        toa_variances *= self._psr.toaerrs**2
        toa_variances += equad_squared.take(self._owners, axis=1, mode="clip")
        return toa_variances, ecorr_squared[:, self._epoch_owners]

    def _value_table(self, values: VariedValues) -> dict[str, Floats]:
        """Each kind of value, shaped (realisations, backends + 1).

        The last column has no ECORR. It serves the epochs whose backend index is -1.
        """
        n = max(map(len, values.values()), default=1)
        shape = (n, len(self._backends) + 1)
        table = {kind: np.full(shape, -np.inf) for kind in (TN, T2, "log10_ecorr")}
        table["efac"] = np.ones(shape)
        for key, (backend_index, kind) in self._keys.items():
            table[kind][:, backend_index] = values.get(key, self.params[key])
        return table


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
    """Make a standard normal number for each TOA, by hashing the TOA's white noise.

    The numbers therefore follow the seed and the realisation, just as the white noise does.
    """
    from scipy.special import ndtri

    bits = white.astype(np.float32).view(np.uint32).astype(np.uint64)
    for factor in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        bits = (bits + np.uint64(1)) * np.uint64(factor)
        bits ^= bits >> np.uint64(31)
    uniforms = ((bits >> np.uint64(12)) + 0.5) / 2.0**52
    normals = ndtri(uniforms)
    return np.where(white == 0, 0.0, normals)


def _dm_errors(psr: Toas) -> Floats:
    """The error of each TOA's wideband DM in pc/cm^3, or 0 where it has none."""
    return np.zeros(len(psr)) if psr.dm_errors is None else np.nan_to_num(psr.dm_errors)


def _key(backend: str, kind: str) -> str:
    return f"{backend}_{kind}" if backend else kind
