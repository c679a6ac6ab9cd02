"""A pulsar's own time-correlated noise: `Process`, and its kinds such as red and DM noise.

Each is made of a spectrum, a choice of TOAs and a weight for each TOA.
"""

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
from .selection import Mask, in_backends, part_rows, selected_pulsars, selected_rows
from .simulation_options import NOISE_METHODS, SimulationOptions
from .toas import Toas


class Process(BuiltInSignal):
    """Time-correlated Gaussian noise, which is independent from one pulsar to the next.

    With the periodic method, the covariance of two TOAs of a pulsar is

        <r(t) r(t')> = w w' sum_k S(f_k) Delta_k cos 2 pi f_k (t - t').

    S is the spectrum. By default the frequencies are f_k = k/T, and Delta_k is the width of bin k.
    The weight w is (freqf / radio frequency)^idx times `weight` in the TOAs that `select` chooses,
    and zero in the others. A subclass may define `weight`, `select` and `frequencies`. If it sets
    `shared`, all pulsars get the same function of time, on the bins of the span that they cover
    together.

    Args:
        spectrum: A name from `fakepta_gwb.spectrum`, by default "powerlaw". It may also be "custom"
            for a table, or a function that takes frequencies in Hz and returns the one-sided PSD in
            s^2/Hz.
        name: The name under which it is recorded, by default "process". Its parameters are called
            `<pulsar>_<name>_<parameter>`.
        pulsars: The names of the pulsars that have it. None, the default, means all in which it
            selects a TOA.
        components: The number of Fourier bins. By default it is 30, unless `f_psd` or `custom_psd`
            sets it.
        method: "periodic" draws one sinusoid for each bin, and "exact" includes the leakage of a
            finite window. By default the argument `red` of `mock_array` decides.
        idx: The chromatic index, by default 0. The delay is multiplied by (freqf / radio
            frequency)^idx.
        freqf: The radio frequency in MHz at which the spectrum holds, by default 1400.
        Tspan: The span T that sets the bins, in seconds. By default it is the span of the selected
            TOAs.
        f_min: The frequency in Hz below which there is no power. By default "periodic" keeps every
            bin, and "exact" starts at the first listed frequency, or else at min(1 nHz, 1/(2T)). If
            a subclass selects TOAs, the latter is just 1/(2T).
        f_max: The frequency in Hz above which there is no power. By default "periodic" keeps every
            bin, and "exact" ends at the last listed frequency, or else at (components + 1/2)/T.
        f_psd: A list of rising frequencies in Hz: those of `custom_psd`, and those that "periodic"
            draws. By default there is no list.
        custom_psd: A table of the one-sided PSD in s^2/Hz, at `f_psd` or else at k/T. It is the
            whole spectrum, so it cannot go with `log10_A` or `gamma`. By default there is none.
        **params: The parameters of the spectrum. Those of the default power law follow.

    Keyword Args:
        log10_A: log10 of the dimensionless amplitude A at a frequency of 1/yr, such as -14. The
            default power law is S(f) = A^2 / (12 pi^2) (f yr)^-gamma yr^3, and needs both this and
            `gamma`.
        gamma: The spectral index of the power law. A larger one gives redder noise.
    """

    name = "process"
    per_pulsar = True
    is_noise = True
    can_be_shared = True
    idx = 0.0
    whole_span = False  # whether the bins follow the pulsar's span, whichever TOAs are selected
    amplitude_range: ClassVar[tuple[float, float] | None] = None  # log10_A's prior, if unusual
    default_bins: ClassVar[int] = 30
    model_key: ClassVar[str] = ""  # the key of its number of bins in a pulsar's custom_model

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
        """Choose the TOAs that have this noise. A subclass may define this.

        Args:
            psr: The pulsar's observations.

        Returns:
            True for each TOA that is selected, shaped (TOAs,). None, the default, selects all.
        """
        return None

    def span(self, psr: Toas) -> float:
        """Find the span T that sets the Fourier bins in one pulsar.

        Args:
            psr: The pulsar's observations.

        Returns:
            The span in seconds. It is `Tspan` if that was given. Otherwise it is the span of the
            selected TOAs, or the pulsar's whole span if `whole_span` is set.
        """
        if self.Tspan is not None:
            return self.Tspan
        mask = self.window_rows(psr)
        return psr.Tspan if mask is None else float(np.ptp(psr.toas[mask]))

    def window_rows(self, psr: Toas) -> Mask | None:
        """Internal: the TOAs whose span is the window of the process. None stands for all."""
        return part_rows(self, psr) if self.whole_span else selected_rows(self, psr)

    def has_frequencies(self, psr: Toas) -> bool:
        """Internal: whether the pulsar's selected TOAs span long enough for at least one bin."""
        return self.span(psr) >= SHORTEST_WINDOW

    def frequencies(self, span: float, count: int) -> Floats | None:
        """Choose the frequencies that the periodic method draws. A subclass may define this.

        Args:
            span: The span T of the TOAs, in seconds.
            count: The number of frequencies.

        Returns:
            Rising frequencies in Hz, shaped (count,). None, the default, means k/T.
        """
        return None

    def weight(self, psr: Toas) -> Floats | None:
        """Give the factor that multiplies the process at each TOA. A subclass may define this.

        Args:
            psr: The pulsar's observations.

        Returns:
            A dimensionless factor, shaped (TOAs,). None, the default, means 1 at every TOA.
        """
        return None

    @property
    def arguments(self) -> dict[str, Any]:
        """The keyword arguments with which the signal's class makes this signal again."""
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
        """The parameters of the spectrum, such as `log10_A` and `gamma`, and their values."""
        return self.field.free_parameters()

    def with_params(self, **values: float) -> Self:
        """Copy the signal, with other values of some parameters.

        Args:
            **values: The new values, under the keys of `params`, such as `gamma=3.0`.

        Returns:
            A new signal. This one is not changed.
        """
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
        """Internal: the signal as plain data, or None if its spectrum or class is the user's."""
        if self.field.psd_model.name == "function":
            return None
        return super().describe(positions)

    def prepare(self, psrs: Sequence[Toas], drawing: SimulationOptions) -> list[PreparedSignal]:
        """Internal: prepare the process for each pulsar in which it selects a TOA."""
        self.check_subclass()
        selected = selected_pulsars(self, psrs)
        window = self.shared_window(selected) if self.shared else None
        return [PreparedProcess(self, psr, drawing, window) for psr in selected]

    def bin_count(self, psr: Toas) -> int | None:
        """Find the number of Fourier bins in one pulsar.

        Args:
            psr: The pulsar's observations.

        Returns:
            `components` if that was given. Otherwise it is None if `f_psd` or `custom_psd` sets the
            number, and else the pulsar's own count for this kind of noise or the kind's default.
        """
        if self.components or _has_frequency_grid(self.field):
            return self.components
        return psr.bin_counts.get(self.model_key) or self.default_bins

    def dm_scale(self, psr: Toas) -> Floats | None:
        """Internal: the wideband DM in pc/cm^3 that a process of 1 s gives at each TOA.

        It is None if the pulsar has no wideband TOAs, or if all those DMs are zero.
        """
        if psr.dm_errors is None:
            return None

        def scale(observed: Toas) -> Floats:
            product = np.ones(len(psr))
            for factor in (chromatic_scale(observed, self.idx, self.freqf), self.weight(observed)):
                if factor is not None:
                    product = product * factor
            return product

        dms = dm_of(self.name, psr, scale(psr), scale)
        mask = selected_rows(self, psr)
        if mask is not None:
            dms = dms * mask
        return dms if dms.any() else None

    def shared_window(self, psrs: Sequence[Toas]) -> "SharedWindow":
        """Internal: the span and the bins of a `shared` process in these pulsars."""
        selected_toas = []
        for psr in psrs:
            mask = self.window_rows(psr)
            selected_toas.append(psr.toas if mask is None else psr.toas[mask])
        first = min(float(toas.min()) for toas in selected_toas)
        last = max(float(toas.max()) for toas in selected_toas)

        span = self.Tspan or max(last - first, *map(self.span, psrs))
        bins = max(self.bin_count(psr) or 0 for psr in psrs)
        return SharedWindow((first, last), span, bins or None)

    def recorded_weight(self, weight: Floats | None) -> dict[str, Any]:
        """Internal: the fields of the record that hold the weight and the amplitude's prior."""
        return {
            "weight": None if weight is None else weight.copy(),
            "amplitude_range": self.amplitude_range and list(self.amplitude_range),
        }


class RedNoise(Process):
    """A pulsar's spin noise: a slow random wander that is the same at all radio frequencies.

    It is a Gaussian `Process`, and is independent from one pulsar to the next.

    Args:
        spectrum: A name from `fakepta_gwb.spectrum`, by default "powerlaw". It may also be "custom"
            for a table, or a function that takes frequencies in Hz and returns the one-sided PSD in
            s^2/Hz.
        name: The name under which it is recorded, by default "red_noise". Its parameters are called
            `<pulsar>_<name>_<parameter>`.
        pulsars: The names of the pulsars that have it. None, the default, means all.
        components: The number of Fourier bins. By default it is the pulsar's `custom_model["RN"]`
            or else 30, unless `f_psd` or `custom_psd` sets it.
        method: "periodic" draws one sinusoid for each bin, and "exact" includes the leakage of a
            finite window. By default the argument `red` of `mock_array` decides.
        idx: The chromatic index, by default 0. The delay is multiplied by (freqf / radio
            frequency)^idx.
        freqf: The radio frequency in MHz at which the spectrum holds, by default 1400.
        Tspan: The span T that sets the bins, in seconds. By default it is the pulsar's span.
        f_min: The frequency in Hz below which there is no power. By default "periodic" keeps every
            bin, and "exact" starts at the first listed frequency, or else at min(1 nHz, 1/(2T)).
        f_max: The frequency in Hz above which there is no power. By default "periodic" keeps every
            bin, and "exact" ends at the last listed frequency, or else at (components + 1/2)/T.
        f_psd: A list of rising frequencies in Hz: those of `custom_psd`, and those that "periodic"
            draws. By default there is no list.
        custom_psd: A table of the one-sided PSD in s^2/Hz, at `f_psd` or else at k/T. It is the
            whole spectrum, so it cannot go with `log10_A` or `gamma`. By default there is none.
        **params: The parameters of the spectrum. Those of the default power law follow.

    Keyword Args:
        log10_A: log10 of the dimensionless amplitude A at a frequency of 1/yr, such as -14. The
            default power law is S(f) = A^2 / (12 pi^2) (f yr)^-gamma yr^3, and needs both this and
            `gamma`.
        gamma: The spectral index of the power law. A larger one gives redder noise.

    Examples:
        >>> import fakepta_gwb as fg
        >>> array = fg.make_array(3, cadence=60, rng=1)
        >>> noise = fg.signals.RedNoise(log10_A=-14, gamma=3, pulsars=[array[0].name])
        >>> psrs = fg.mock_array(array, noise, rng=1)
        >>> ["red_noise" in psr.signal_model for psr in psrs]
        [True, False, False]
    """

    name = "red_noise"
    model_key = "RN"


class DMNoise(Process):
    """Random changes of the dispersion measure (DM), which delay low radio frequencies the most.

    It is a Gaussian `Process` times (1400 MHz / radio frequency)^2. Its spectrum is that of the
    delay at 1400 MHz, as in enterprise.

    Args:
        spectrum: A name from `fakepta_gwb.spectrum`, by default "powerlaw". It may also be "custom"
            for a table, or a function that takes frequencies in Hz and returns the one-sided PSD in
            s^2/Hz.
        name: The name under which it is recorded, by default "dm_gp". Its parameters are called
            `<pulsar>_<name>_<parameter>`.
        pulsars: The names of the pulsars that have it. None, the default, means all.
        components: The number of Fourier bins. By default it is the pulsar's `custom_model["DM"]`
            or else 100, unless `f_psd` or `custom_psd` sets it.
        method: "periodic" draws one sinusoid for each bin, and "exact" includes the leakage of a
            finite window. By default the argument `red` of `mock_array` decides.
        idx: The chromatic index, by default 2. The delay is multiplied by (freqf / radio
            frequency)^idx.
        freqf: The radio frequency in MHz at which the spectrum holds, by default 1400.
        Tspan: The span T that sets the bins, in seconds. By default it is the pulsar's span.
        f_min: The frequency in Hz below which there is no power. By default "periodic" keeps every
            bin, and "exact" starts at the first listed frequency, or else at min(1 nHz, 1/(2T)).
        f_max: The frequency in Hz above which there is no power. By default "periodic" keeps every
            bin, and "exact" ends at the last listed frequency, or else at (components + 1/2)/T.
        f_psd: A list of rising frequencies in Hz: those of `custom_psd`, and those that "periodic"
            draws. By default there is no list.
        custom_psd: A table of the one-sided PSD in s^2/Hz, at `f_psd` or else at k/T. It is the
            whole spectrum, so it cannot go with `log10_A` or `gamma`. By default there is none.
        **params: The parameters of the spectrum. Those of the default power law follow.

    Keyword Args:
        log10_A: log10 of the dimensionless amplitude A at a frequency of 1/yr, such as -14. The
            default power law is S(f) = A^2 / (12 pi^2) (f yr)^-gamma yr^3, and needs both this and
            `gamma`.
        gamma: The spectral index of the power law. A larger one gives redder noise.

    Examples:
        >>> import fakepta_gwb as fg
        >>> array = fg.make_array(3, cadence=60, rng=1)
        >>> noise = fg.signals.DMNoise(log10_A=-13.5, gamma=2.5, components=50)
        >>> psrs = fg.mock_array(array, noise, rng=1)
        >>> list(psrs[0].signal_model)
        ['dm_gp']
    """

    name = "dm_gp"
    model_key = "DM"
    idx = 2.0
    default_bins = 100


class ChromaticNoise(Process):
    """Noise that follows any power of the radio frequency, such as that from scattering.

    It is a Gaussian `Process` times (1400 MHz / radio frequency)^idx. The index `idx` is one of its
    parameters, so it can vary between realisations.

    Args:
        spectrum: A name from `fakepta_gwb.spectrum`, by default "powerlaw". It may also be "custom"
            for a table, or a function that takes frequencies in Hz and returns the one-sided PSD in
            s^2/Hz.
        name: The name under which it is recorded, by default "chrom_gp". Its parameters are called
            `<pulsar>_<name>_<parameter>`.
        pulsars: The names of the pulsars that have it. None, the default, means all.
        components: The number of Fourier bins. By default it is the pulsar's `custom_model["Sv"]`
            or else 100, unless `f_psd` or `custom_psd` sets it.
        method: "periodic" draws one sinusoid for each bin, and "exact" includes the leakage of a
            finite window. By default the argument `red` of `mock_array` decides.
        idx: The chromatic index, by default 4. The delay is multiplied by (freqf / radio
            frequency)^idx.
        freqf: The radio frequency in MHz at which the spectrum holds, by default 1400.
        Tspan: The span T that sets the bins, in seconds. By default it is the pulsar's span.
        f_min: The frequency in Hz below which there is no power. By default "periodic" keeps every
            bin, and "exact" starts at the first listed frequency, or else at min(1 nHz, 1/(2T)).
        f_max: The frequency in Hz above which there is no power. By default "periodic" keeps every
            bin, and "exact" ends at the last listed frequency, or else at (components + 1/2)/T.
        f_psd: A list of rising frequencies in Hz: those of `custom_psd`, and those that "periodic"
            draws. By default there is no list.
        custom_psd: A table of the one-sided PSD in s^2/Hz, at `f_psd` or else at k/T. It is the
            whole spectrum, so it cannot go with `log10_A` or `gamma`. By default there is none.
        **params: The parameters of the spectrum. Those of the default power law follow.

    Keyword Args:
        log10_A: log10 of the dimensionless amplitude A at a frequency of 1/yr, such as -14. The
            default power law is S(f) = A^2 / (12 pi^2) (f yr)^-gamma yr^3, and needs both this and
            `gamma`.
        gamma: The spectral index of the power law. A larger one gives redder noise.
    """

    name = "chrom_gp"
    model_key = "Sv"
    idx = 4.0
    default_bins = 100

    @property
    def params(self) -> Mapping[str, Any]:
        """The parameters of the spectrum and the chromatic index `idx`, with their values."""
        return {**super().params, "idx": self.idx}


class SystemNoise(Process):
    """Time-correlated noise in the TOAs of one backend, such as an unstable instrument adds.

    It is a Gaussian `Process`, whose Fourier bins are those of the pulsar's whole span.

    Args:
        backend: The backend's whole name.
        spectrum: A name from `fakepta_gwb.spectrum`, by default "powerlaw". It may also be "custom"
            for a table, or a function that takes frequencies in Hz and returns the one-sided PSD in
            s^2/Hz. Give any other parameters of the spectrum as keywords too.
        **options: The spectrum's parameters and the other keywords that follow.

    Keyword Args:
        log10_A: log10 of the dimensionless amplitude A at a frequency of 1/yr, such as -14. The
            default power law is S(f) = A^2 / (12 pi^2) (f yr)^-gamma yr^3, and needs both this and
            `gamma`.
        gamma: The spectral index of the power law. A larger one gives redder noise.
        name: The name under which it is recorded, by default `system_noise_<backend>`. Its
            parameters are called `<pulsar>_<name>_<parameter>`.
        pulsars: The names of the pulsars that have it. None, the default, means all that have such
            TOAs.
        components: The number of Fourier bins. By default it is 30, unless `f_psd` or `custom_psd`
            sets it.
        method: "periodic" draws one sinusoid for each bin, and "exact" includes the leakage of a
            finite window. By default the argument `red` of `mock_array` decides.
        idx: The chromatic index, by default 0. The delay is multiplied by (freqf / radio
            frequency)^idx.
        freqf: The radio frequency in MHz at which the spectrum holds, by default 1400.
        Tspan: The span T that sets the bins, in seconds. By default it is the pulsar's whole span.
        f_min: The frequency in Hz below which there is no power. By default "periodic" keeps every
            bin, and "exact" starts at the first listed frequency, or else at min(1 nHz, 1/(2T)).
        f_max: The frequency in Hz above which there is no power. By default "periodic" keeps every
            bin, and "exact" ends at the last listed frequency, or else at (components + 1/2)/T.
        f_psd: A list of rising frequencies in Hz: those of `custom_psd`, and those that "periodic"
            draws. By default there is no list.
        custom_psd: A table of the one-sided PSD in s^2/Hz, at `f_psd` or else at k/T. It is the
            whole spectrum, so it cannot go with `log10_A` or `gamma`. By default there is none.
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
        """Choose the TOAs of the backend.

        Args:
            psr: The pulsar's observations.

        Returns:
            True for each TOA that is selected, shaped (TOAs,).
        """
        return in_backends(psr, lambda name: name == self.backend)

    def recorded_weight(self, weight: Floats | None) -> dict[str, Any]:
        """Internal: the record needs only the backend's name, from which the weight follows."""
        return {"backend": self.backend}


@dataclass(frozen=True)
class SharedWindow:
    """The observing window of a process that several pulsars share.

    Attributes:
        ends: The first and the last TOA of all those pulsars, in seconds.
        span: The span that sets the Fourier bins, in seconds.
        bins: The number of bins, or None if the spectrum sets it.
    """

    ends: tuple[float, float]
    span: float
    bins: int | None


class PreparedProcess(PreparedField):
    """A process prepared for one pulsar. It is evaluated only in the rows `_reach` of the TOAs."""

    signal: Process

    def __init__(
        self, signal: Process, psr: Toas, options: SimulationOptions, window: SharedWindow | None
    ) -> None:
        self.window = window
        weight = signal.weight(psr)
        mask = selected_rows(signal, psr)
        span = signal.span(psr)
        self._weight = _masked_weight(signal, psr, weight, mask)
        if mask is not None:
            self.selected = int(np.sum(mask))
        self._reach, toas = _evaluated_toas(psr, signal.window_rows(psr))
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
        """Add rows of zeros outside `_reach`, so that there is a row for each of the TOAs."""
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
