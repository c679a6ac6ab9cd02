"""A pulsar's own time-correlated noises: a spectrum, a choice of TOAs and a weight for each."""

import copy
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, limits
from .._checks import Floats
from ..constants import REFERENCE_MHZ
from ..errors import InputError
from ..model import parameters
from ..model.field import SHORTEST_WINDOW, RandomField
from ..model.noise_matrix import NoiseMatrix
from ..sampling.engine import Engine
from ..sampling.observations import Observations, chromatic_scale
from ..sampling.seeds import Seed
from .base import BuiltInSignal, pulsar_names
from .dispersion import dm_of
from .prepared_field import PreparedField
from .prepared_signal import Injection, PreparedSignal, VariedValues
from .selection import Mask, holders, in_backends
from .simulation_options import NOISE_METHODS, SimulationOptions
from .toas import Toas


class Process(BuiltInSignal):
    """<r(t) r(t')> = w w' sum_k S(f_k) Delta_k cos 2 pi f_k (t - t'), apart in each pulsar.

    The weight w is (freqf / radio frequency)^idx times `weight`, in the TOAs that `select` chooses.
    A subclass may define those two, and `frequencies`. If it sets `shared`, all pulsars get one
    function of time, on the bins of the span that they cover together.

    Args:
        spectrum: A name, "custom" or a function, as for `Background`.
        name: It is recorded under this, and its parameters are `<pulsar>_<name>_<parameter>`.
        pulsars: The names of the pulsars that have it; by default all.
        components: The number of bins, at k / `Tspan`. By default the pulsar's own count for this
            kind of noise, or else 30 (100 for DM and chromatic noise).
        method: "periodic" or "exact"; by default as `red` says in `mock_array`.
        idx: The chromatic index, with the reference radio frequency `freqf` in MHz.
        Tspan: In seconds; by default that of the selected TOAs.
        f_min, f_max, f_psd, custom_psd, params: As for `Background`.
    """

    name = "process"
    per_pulsar = True
    is_noise = True
    can_be_shared = True
    idx = 0.0
    whole_span = False  # the bins are those of the pulsar's span, whichever TOAs are selected
    amplitude_range: ClassVar[tuple[float, float] | None] = None
    default_bins: ClassVar[int] = 30
    model_key: ClassVar[str] = ""  # of its bin count in a pulsar's custom_model

    components: int | None
    method: str | None
    freqf: float
    Tspan: float | None
    field: RandomField

    def __init__(
        self,
        spectrum: str | Callable[..., Any] = "powerlaw",
        *,
        name: str | None = None,
        pulsars: Iterable[str] | str | None = None,
        components: int | None = None,
        method: str | None = None,
        idx: float | None = None,
        freqf: float = REFERENCE_MHZ,
        Tspan: float | None = None,
        f_min: float | None = None,
        f_max: float | None = None,
        f_psd: ArrayLike | None = None,
        custom_psd: ArrayLike | None = None,
        **params: Any,
    ) -> None:
        if not isinstance(name, str | None):
            raise InputError(f"name must be text, not {_checks.shown(name)}.")
        if components is not None:
            limits.check("components", _checks.count("components", components), limits.MAX_CYCLES)
        table: dict[str, Any] = {"f_psd": f_psd, "custom_psd": custom_psd}
        vars(self).update(
            name=self.name if name is None else name,
            pulsars=pulsar_names(pulsars),
            components=None if components is None else int(components),
            method=method and _checks.choice("noise method", method, NOISE_METHODS),
            idx=self.idx if idx is None else _checks.number("idx", idx),
            freqf=_checks.positive("freqf", freqf),
            Tspan=Tspan,
            field=RandomField(spectrum, "curn", f_min=f_min, f_max=f_max, **table, **params),
        )

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("A signal cannot be changed; make another, or use with_params.")

    def __repr__(self) -> str:
        given = (f"{key}={value!r}" for key, value in self.arguments.items() if value is not None)
        return f"{type(self).__name__}({', '.join(given)})"

    def select(self, psr: Toas) -> Mask | None:
        """Whether each TOA has this noise, shaped (TOAs,); by default None, for all."""
        return None

    def span(self, psr: Toas) -> float:
        """The span in seconds that sets the bins in this pulsar."""
        if self.Tspan is not None:
            return self.Tspan
        mask = None if self.whole_span else self.select(psr)
        return psr.Tspan if mask is None else float(np.ptp(psr.toas[mask]))

    def has_frequencies(self, psr: Toas) -> bool:
        """Whether the pulsar's selected TOAs span long enough for at least one bin."""
        return self.span(psr) >= SHORTEST_WINDOW

    def frequencies(self, span: float, count: int) -> Floats | None:
        """The `count` frequencies in Hz of the periodic method; by default None, for k / `span`."""
        return None

    def weight(self, psr: Toas) -> Floats | None:
        """A dimensionless factor for each TOA, shaped (TOAs,); by default None, for 1."""
        return None

    @property
    def arguments(self) -> dict[str, Any]:
        """The keywords that make this signal again."""
        field, model = self.field, self.field.psd_model
        own = {key: value for key, value in parameters.attributes(self).items() if key != "field"}
        own |= {"spectrum": field.spectrum, "f_min": field.f_min, "f_max": field.f_max}
        return own | {"f_psd": model.f_psd, "custom_psd": model.table} | dict(model.params)

    @property
    def params(self) -> Mapping[str, Any]:
        """The spectrum's parameters."""
        return self.field.free_parameters()

    def with_params(self, **values: float) -> Self:
        """The same signal with other values of some `params`."""
        own = {
            key: value for key, value in values.items() if key not in self.field.free_parameters()
        }
        for key in own:
            _checks.choice(f"parameter of {self.name}:", key, self.params)
        field = self.field.with_params(**{k: v for k, v in values.items() if k not in own})
        return parameters.replaced(self, own | {"field": field})

    def describe(self, positions: Floats) -> dict[str, Any] | None:
        """The signal as plain data; None if its spectrum or its class is the user's."""
        return None if self.field.psd_model.name == "function" else super().describe(positions)

    def prepare(self, psrs: Sequence[Toas], drawing: SimulationOptions) -> list[PreparedSignal]:
        """One plan for each pulsar that has such TOAs."""
        self.check_subclass()
        chosen = holders(self, psrs, self.select)
        window = self.shared_window(chosen) if self.shared else None
        return [PreparedProcess(self, psr, drawing, window) for psr in chosen]

    def bin_count(self, psr: Toas) -> int | None:
        """The number of bins in this pulsar; None if the spectrum's own frequencies set it."""
        model = self.field.psd_model
        if self.components or model.f_psd is not None or model.table is not None:
            return self.components
        return psr.bin_counts.get(self.model_key) or self.default_bins

    def dm_scale(self, psr: Toas) -> Floats | None:
        """The wideband DM in pc/cm^3 at each TOA for a process of 1 s; None if it is all zero."""
        if psr.dm_errors is None:
            return None

        def scale(observed: Toas) -> Floats:
            parts = (chromatic_scale(observed, self.idx, self.freqf), self.weight(observed))
            return math.prod((part for part in parts if part is not None), start=np.ones(len(psr)))

        dms = dm_of(self.name, psr, scale(psr), scale)
        if (mask := self.select(psr)) is not None:
            dms = dms * mask
        return dms if dms.any() else None

    def shared_window(self, psrs: Sequence[Toas]) -> "SharedWindow":
        """The span and bins of a `shared` process in these pulsars."""
        masks = [None if self.whole_span else self.select(psr) for psr in psrs]
        times = [p.toas if m is None else p.toas[m] for p, m in zip(psrs, masks, strict=True)]
        first = min(float(each.min()) for each in times)
        last = max(float(each.max()) for each in times)
        span = self.Tspan or max(last - first, *map(self.span, psrs))
        bins = max(self.bin_count(psr) or 0 for psr in psrs)
        return SharedWindow((first, last), span, bins or None)

    def recorded_weight(self, weight: Floats | None) -> dict[str, Any]:
        """What the record needs to know of `weight`."""
        copied = None if weight is None else weight.copy()
        return {
            "weight": copied,
            "amplitude_range": self.amplitude_range and list(self.amplitude_range),
        }


class RedNoise(Process):
    """Achromatic spin noise, named `red_noise`. The arguments are those of `Process`."""

    name, model_key = "red_noise", "RN"


class DMNoise(Process):
    """A `Process` times (1400 MHz / radio frequency)^2, named `dm_gp`."""

    name, model_key, idx, default_bins = "dm_gp", "DM", 2.0, 100


class ChromaticNoise(Process):
    """A `Process` times (1400 MHz / nu)^idx, named `chrom_gp`; `idx` defaults to 4."""

    name, model_key, idx, default_bins = "chrom_gp", "Sv", 4.0, 100

    @property
    def params(self) -> Mapping[str, Any]:
        """The spectrum's parameters, and `idx`."""
        return {**super().params, "idx": self.idx}


class SystemNoise(Process):
    """A `Process` in one `backend`'s TOAs, on the bins of the pulsar's whole span.

    It is named `system_noise_<backend>`.
    """

    whole_span = True
    backend: str

    def __init__(self, backend: str, spectrum: Any = "powerlaw", **options: Any) -> None:
        options["name"] = options.get("name") or f"system_noise_{backend}"
        super().__init__(spectrum, **options)
        vars(self).update(backend=backend)

    def select(self, psr: Toas) -> Mask:
        """Whether each TOA is the backend's, shaped (TOAs,)."""
        return in_backends(psr, lambda name: name == self.backend)

    def recorded_weight(self, weight: Floats | None) -> dict[str, Any]:
        """The backend's name, which stands for the weight."""
        return {"backend": self.backend}


@dataclass(frozen=True)
class SharedWindow:
    """The first and last TOA, the span in seconds and the bins of a process that pulsars share."""

    ends: tuple[float, float]
    span: float
    bins: int | None


class PreparedProcess(PreparedField):
    signal: Process

    def __init__(
        self, signal: Process, psr: Toas, drawing: SimulationOptions, window: SharedWindow | None
    ) -> None:
        self.window = window
        weight, mask, span = signal.weight(psr), signal.select(psr), signal.span(psr)
        if weight is not None:
            weight = _checks.one_each(f"The weight of {signal.name}", weight, len(psr), "TOAs")
        self._reach, toas = slice(None), psr.toas
        if mask is not None:
            weight, self.selected = mask * (1.0 if weight is None else weight), int(np.sum(mask))
        if mask is not None and not signal.whole_span:  # nothing is evaluated beyond the selection
            first, last = np.flatnonzero(mask)[[0, -1]]
            self._reach = slice(first, last + 1)
            toas = toas[self._reach].clip(toas[mask].min(), toas[mask].max())
        scale = chromatic_scale(psr, signal.idx, signal.freqf)
        if weight is not None:
            scale = weight if scale is None else weight * scale
        method, bins = signal.method or drawing.noise_method, signal.bin_count(psr)
        ends = None
        if window is not None:
            ends, span, bins = window.ends, window.span, window.bins
        limits.check(f"The number of bins of {signal.name}", bins or 0, limits.MAX_CYCLES)
        reached = SimpleNamespace(name=psr.name, pos=psr.pos, toas=toas)
        seen = Observations([reached], span or None, ends)
        field = _field(signal, method, seen.T, bins, own_window=self._reach != slice(None))
        bins = bins if field.psd_model.f_psd is signal.field.psd_model.f_psd else None
        scales = [None if scale is None else scale[self._reach]]
        engine = Engine(field, seen, method, bins, False, scales)
        stream = ("" if signal.shared else psr.name, "signal", signal.name)
        super().__init__(signal, [psr], drawing, signal.params, engine, stream)
        self._weight, self.threadsafe = weight, signal.describe(psr.pos[None]) is not None

    @cached_property
    def prepared_dms(self) -> "PreparedProcess | None":
        if self._dm_scale is None:
            return None
        prepared = copy.copy(self)
        prepared.engine = self.engine.with_scales([self._dm_scale[self._reach]])
        return prepared

    @cached_property
    def _dm_scale(self) -> Floats | None:
        return self.signal.dm_scale(self.psrs[0])

    @property
    def is_shared(self) -> bool:
        return self.window is not None

    def shared_factor(self, local_index: int) -> Floats:
        return self.noise(0, {}).low_rank()

    def changed(self, values: Mapping[str, float]) -> PreparedSignal:
        signal = self.signal.with_params(**values)
        return PreparedProcess(signal, self.psrs[0], self.options, self.window)

    def draw(self, out: Sequence[Floats], seed: Seed, values: VariedValues, add: bool) -> None:
        if not add and self._reach != slice(None):
            out[0][...] = 0
        super().draw([out[0][:, self._reach]], seed, values, add)

    def injections(self, seed: Seed, values: VariedValues) -> list[Injection]:
        signal, psr = self.signal, self.psrs[0]
        extras = [signal.recorded_weight(self._weight) | {"shared": self.is_shared or None}]
        if not signal.is_noise:
            extras[0]["not_noise"] = True
        if self._dm_scale is not None:  # a record's sinusoids are those at 1400 MHz
            extras[0]["dm_weight"] = self._dm_scale * (REFERENCE_MHZ / signal.freqf) ** signal.idx
        (record,), (delay,) = self.realisation(seed, values, signal.idx, signal.freqf, extras)
        listed = {key: value for key, value in record.params.items() if value is not None}
        if "log10_A" in listed and record.spectrum != "function":
            listed["log10_A"] = record.reference_amplitude()
        listed |= {"idx": signal.idx} if "idx" in self.params else {}
        named = {signal.parameter_name(key, psr.name): value for key, value in listed.items()}
        return [Injection(psr.name, signal.name, record, self._padded(delay), named)]

    def noise(self, local_index: int, values: VariedValues) -> NoiseMatrix:
        return NoiseMatrix.of_factor(self._padded(super().noise(local_index, values).low_rank()))

    def covariance(self, first: int, second: int) -> Floats:
        return self.noise(0, {}).dense()

    def variances(self, local_index: int) -> Floats:
        scale, total = self.engine.scales[0], self.engine.process.variances().sum()
        return self._padded(total * (np.ones(len(self.psrs[0])) if scale is None else scale**2))

    def _padded(self, rows: Floats) -> Floats:
        """With a row for each of the pulsar's TOAs."""
        if len(rows) == len(self.psrs[0]):
            return rows
        padded = np.zeros((len(self.psrs[0]), *rows.shape[1:]))
        padded[self._reach] = rows
        return padded


def _field(
    signal: Process, method: str, T: float, bins: int | None, own_window: bool
) -> RandomField:
    field, model = signal.field, signal.field.psd_model
    if model.f_psd is not None or model.table is not None or bins is None:
        return field
    f_min, f_psd = field.f_min, None
    if method == "periodic":
        f_psd = signal.frequencies(T, bins)
    elif own_window and f_min is None:
        # No timing model absorbs a drift in a few TOAs, and nobody has measured one there.
        f_min = 1 / (2 * T)
    if f_psd is None and f_min == field.f_min:
        return field
    return RandomField(
        field.spectrum, "curn", f_min=f_min, f_max=field.f_max, f_psd=f_psd, **model.params
    )
