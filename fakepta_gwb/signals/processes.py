"""A pulsar's own time-correlated noises: a spectrum, a choice of TOAs and a weight for each."""

import copy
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
from .field_record import FieldRecord
from .prepared_field import PreparedField
from .prepared_signal import Injection, PreparedSignal, VariedValues
from .selection import Mask, in_backends, selected_pulsars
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
        spectrum: str | Callable[..., ArrayLike] = "powerlaw",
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

        vars(self).update(
            name=self.name if name is None else name,
            pulsars=pulsar_names(pulsars),
            components=None if components is None else int(components),
            method=method and _checks.choice("noise method", method, NOISE_METHODS),
            idx=self.idx if idx is None else _checks.number("idx", idx),
            freqf=_checks.positive("freqf", freqf),
            Tspan=Tspan,
            field=RandomField(
                spectrum,
                "curn",
                f_min=f_min,
                f_max=f_max,
                f_psd=f_psd,
                custom_psd=custom_psd,
                **params,
            ),
        )

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A signal cannot be changed; make another, or use with_params.")

    def __repr__(self) -> str:
        keywords = [
            f"{key}={value!r}" for key, value in self.arguments.items() if value is not None
        ]
        return f"{type(self).__name__}({', '.join(keywords)})"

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
        attributes = parameters.attributes(self)
        attributes.pop("field", None)  # it is made from the keywords that follow
        psd_model = self.field.psd_model
        return {
            **attributes,
            "spectrum": self.field.spectrum,
            "f_min": self.field.f_min,
            "f_max": self.field.f_max,
            "f_psd": psd_model.f_psd,
            "custom_psd": psd_model.table,
            **psd_model.params,
        }

    @property
    def params(self) -> Mapping[str, Any]:
        """The spectrum's parameters."""
        return self.field.free_parameters()

    def with_params(self, **values: float) -> Self:
        """The same signal with other values of some `params`."""
        spectrum_keys = self.field.free_parameters()
        spectrum_values = {}
        other_values = {}
        for key, value in values.items():
            if key in spectrum_keys:
                spectrum_values[key] = value
            else:
                _checks.choice(f"parameter of {self.name}:", key, self.params)
                other_values[key] = value

        field = self.field.with_params(**spectrum_values)
        return parameters.replaced(self, other_values | {"field": field})

    def describe(self, positions: Floats) -> dict[str, Any] | None:
        """The signal as plain data; None if its spectrum or its class is the user's."""
        if self.field.psd_model.name == "function":
            return None
        return super().describe(positions)

    def prepare(self, psrs: Sequence[Toas], drawing: SimulationOptions) -> list[PreparedSignal]:
        """One plan for each pulsar that has such TOAs."""
        self.check_subclass()
        selected = selected_pulsars(self, psrs, self.select)
        window = self.shared_window(selected) if self.shared else None
        return [PreparedProcess(self, psr, drawing, window) for psr in selected]

    def bin_count(self, psr: Toas) -> int | None:
        """The number of bins in this pulsar; None if the spectrum's own frequencies set it."""
        if self.components or _has_frequency_grid(self.field):
            return self.components
        return psr.bin_counts.get(self.model_key) or self.default_bins

    def dm_scale(self, psr: Toas) -> Floats | None:
        """The wideband DM in pc/cm^3 at each TOA for a process of 1 s; None if it is all zero."""
        if psr.dm_errors is None:
            return None

        def scale(observed: Toas) -> Floats:
            product = np.ones(len(psr))
            for factor in (chromatic_scale(observed, self.idx, self.freqf), self.weight(observed)):
                if factor is not None:
                    product = product * factor
            return product

        dms = dm_of(self.name, psr, scale(psr), scale)
        mask = self.select(psr)
        if mask is not None:
            dms = dms * mask
        return dms if dms.any() else None

    def shared_window(self, psrs: Sequence[Toas]) -> "SharedWindow":
        """The span and bins of a `shared` process in these pulsars."""
        selected_toas = []
        for psr in psrs:
            mask = None if self.whole_span else self.select(psr)
            selected_toas.append(psr.toas if mask is None else psr.toas[mask])
        first = min(float(toas.min()) for toas in selected_toas)
        last = max(float(toas.max()) for toas in selected_toas)

        span = self.Tspan or max(last - first, *map(self.span, psrs))
        bins = max(self.bin_count(psr) or 0 for psr in psrs)
        return SharedWindow((first, last), span, bins or None)

    def recorded_weight(self, weight: Floats | None) -> dict[str, Any]:
        """What the record needs to know of `weight`."""
        return {
            "weight": None if weight is None else weight.copy(),
            "amplitude_range": self.amplitude_range and list(self.amplitude_range),
        }


class RedNoise(Process):
    """Achromatic spin noise, named `red_noise`. The arguments are those of `Process`."""

    name = "red_noise"
    model_key = "RN"


class DMNoise(Process):
    """A `Process` times (1400 MHz / radio frequency)^2, named `dm_gp`."""

    name = "dm_gp"
    model_key = "DM"
    idx = 2.0
    default_bins = 100


class ChromaticNoise(Process):
    """A `Process` times (1400 MHz / nu)^idx, named `chrom_gp`; `idx` defaults to 4."""

    name = "chrom_gp"
    model_key = "Sv"
    idx = 4.0
    default_bins = 100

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

    def __init__(
        self, backend: str, spectrum: str | Callable[..., ArrayLike] = "powerlaw", **options: Any
    ) -> None:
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
        self, signal: Process, psr: Toas, options: SimulationOptions, window: SharedWindow | None
    ) -> None:
        self.window = window
        weight = signal.weight(psr)
        mask = signal.select(psr)
        span = signal.span(psr)
        self._weight = _masked_weight(signal, psr, weight, mask)
        if mask is not None:
            self.selected = int(np.sum(mask))
        self._reach, toas = _evaluated_toas(psr, None if signal.whole_span else mask)
        scale = _toa_scale(signal, psr, self._weight)

        method = signal.method or options.noise_method
        bins = signal.bin_count(psr)
        ends = None
        if window is not None:
            ends = window.ends
            span = window.span
            bins = window.bins
        limits.check(f"The number of bins of {signal.name}", bins or 0, limits.MAX_CYCLES)

        evaluated_psr = SimpleNamespace(name=psr.name, pos=psr.pos, toas=toas)
        observations = Observations([evaluated_psr], span or None, ends)
        is_selection = self._reach != slice(None)
        field = _field_on_window(signal, method, observations.T, bins, is_selection)
        if field.psd_model.f_psd is not signal.field.psd_model.f_psd:
            bins = None  # the signal's `frequencies` have set their number
        scales = [None if scale is None else scale[self._reach]]
        engine = Engine(field, observations, method, bins, False, scales)

        pulsar = "" if signal.shared else psr.name
        stream = (pulsar, "signal", signal.name)
        super().__init__(signal, [psr], options, signal.params, engine, stream)
        self.threadsafe = signal.describe(psr.pos[None]) is not None  # a user's code may not be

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
        signal = self.signal
        (psr,) = self.psrs
        extras = [self._record_fields()]
        (record,), (delay,) = self.realisation(seed, values, signal.idx, signal.freqf, extras)
        named_values = self._dictionary_values(record)
        return [Injection(psr.name, signal.name, record, self._padded(delay), named_values)]

    def _record_fields(self) -> dict[str, Any]:
        """The fields that the record of a process has beyond those of any random field."""
        signal = self.signal
        fields = signal.recorded_weight(self._weight) | {"shared": self.is_shared or None}
        if not signal.is_noise:
            fields["not_noise"] = True
        if self._dm_scale is not None:  # a record's sinusoids are those at 1400 MHz
            fields["dm_weight"] = self._dm_scale * (REFERENCE_MHZ / signal.freqf) ** signal.idx
        return fields

    def _dictionary_values(self, record: FieldRecord) -> dict[str, Any]:
        """The injected values for the pulsar's noise dictionary, under enterprise's names."""
        params = {key: value for key, value in record.params.items() if value is not None}
        if "log10_A" in params and record.spectrum != "function":
            params["log10_A"] = record.reference_amplitude()
        if "idx" in self.params:
            params["idx"] = self.signal.idx
        pulsar = self.psrs[0].name
        return {self.signal.parameter_name(key, pulsar): value for key, value in params.items()}

    def noise(self, local_index: int, values: VariedValues) -> NoiseMatrix:
        factor = super().noise(local_index, values).low_rank()
        return NoiseMatrix.of_factor(self._padded(factor))

    def covariance(self, first: int, second: int) -> Floats:
        return self.noise(0, {}).dense()

    def variances(self, local_index: int) -> Floats:
        scale = self.engine.scales[0]
        scale_squared = np.ones(len(self.psrs[0])) if scale is None else scale**2
        total_variance = self.engine.process.variances().sum()
        return self._padded(total_variance * scale_squared)

    def _padded(self, rows: Floats) -> Floats:
        """With a row for each of the pulsar's TOAs."""
        if len(rows) == len(self.psrs[0]):
            return rows
        padded = np.zeros((len(self.psrs[0]), *rows.shape[1:]))
        padded[self._reach] = rows
        return padded


def _masked_weight(
    signal: Process, psr: Toas, weight: Floats | None, mask: Mask | None
) -> Floats | None:
    """The checked `weight` in the selected TOAs, and 0 in the others. None stands for all ones."""
    if weight is not None:
        weight = _checks.one_each(f"The weight of {signal.name}", weight, len(psr), "TOAs")
    if mask is None:
        return weight
    return mask * (1.0 if weight is None else weight)


def _evaluated_toas(psr: Toas, mask: Mask | None) -> tuple[slice, Floats]:
    """The rows from the first selected TOA to the last, and their times in seconds.

    Nothing is evaluated beyond the selection. An unselected TOA among those rows has no weight, so
    its time can be clipped to the span of the selected ones.
    """
    if mask is None:
        return slice(None), psr.toas
    first, last = np.flatnonzero(mask)[[0, -1]]
    rows = slice(first, last + 1)
    selected_toas = psr.toas[mask]
    return rows, psr.toas[rows].clip(selected_toas.min(), selected_toas.max())


def _toa_scale(signal: Process, psr: Toas, weight: Floats | None) -> Floats | None:
    """The `weight` times the chromatic factor at each TOA. None stands for all ones."""
    chromatic = chromatic_scale(psr, signal.idx, signal.freqf)
    if weight is None:
        return chromatic
    return weight if chromatic is None else weight * chromatic


def _has_frequency_grid(field: RandomField) -> bool:
    """Whether the spectrum comes with its frequencies, as a table or as `f_psd`."""
    return field.psd_model.f_psd is not None or field.psd_model.table is not None


def _field_on_window(
    signal: Process, method: str, T: float, bins: int | None, is_selection: bool
) -> RandomField:
    """The signal's random field, with the frequencies or the band that a window of `T` s implies.

    Args:
        signal: The process.
        method: "periodic" or "exact".
        T: The length of the window, in seconds.
        bins: The number of Fourier bins, or None if the spectrum sets it.
        is_selection: Whether the window is that of some selected TOAs, not the whole pulsar's.
    """
    field = signal.field
    if _has_frequency_grid(field) or bins is None:
        return field

    f_min = field.f_min
    f_psd = None
    if method == "periodic":
        f_psd = signal.frequencies(T, bins)
    elif is_selection and f_min is None:
        # No timing model absorbs a drift in a few TOAs, and nobody has measured one there.
        f_min = 1 / (2 * T)

    if f_psd is None and f_min == field.f_min:
        return field
    return RandomField(
        field.spectrum,
        "curn",
        f_min=f_min,
        f_max=field.f_max,
        f_psd=f_psd,
        **field.psd_model.params,
    )
