"""The dates of a forecast, and the optimal statistic at each of them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import _checks, limits
from .._checks import Floats, Indices
from ..arrays.extending import Future
from ..arrays.planning import PlannedPulsar
from ..arrays.slicing import sliced
from ..constants import day, yr
from ..errors import InputError
from ..model import parameters
from ..model.correlations import hd
from ..model.noise_matrix import NoiseMatrix
from ..pulsars.pulsar import Pulsar
from ..sampling.covariance import pulsar_noise
from ..sampling.engine import process_of
from ..sampling.observations import Observations
from ..sampling.seeds import Seed
from ..signals.background import Background
from ..signals.base import Signal, pulsar_names
from ..signals.processes import Process
from ..signals.selection import selected_rows
from ..signals.simulation_options import SimulationOptions
from ..signals.toas import Toas
from ..signals.white import WhiteNoise
from ..simulation.prepared_simulation import PreparedSimulation
from .noise_models import NoiseModel, model_in
from .optimal import template_of
from .optimal_arithmetic import Filter, Pairs, Source, sinusoids
from .sensitivity_curves import (
    Sensitivity,
    curves_of,
    default_frequencies,
    psd_in_band,
    wave_weights,
)

_MAX_DATES = 1000


class ForecastRow(NamedTuple):
    """A forecast at one date. The fields are the columns of `Forecast`, in the same order."""

    mjd: float
    pulsars: int
    expected_snr: float
    snr_16: float
    snr_50: float
    snr_84: float
    threshold: float
    probability: float


class _ReducedPulsar(NamedTuple):
    """All that the statistic needs of one pulsar at one date. `Filter` explains the symbols."""

    Z: Floats
    L: Floats
    responses: list[Floats]  # one for each background


class _PulsarCurve(NamedTuple):
    """What the sensitivity curves need of one pulsar at one date."""

    weights: Floats
    ends: tuple[float, float]


class ForecastDates:
    """The optimal statistic of a growing array, at a series of dates.

    Call `reduce_pulsar` for every pulsar, and then `draw_row` for every date. Each pulsar is
    extended by itself and reduced to a few small matrices, so that the whole extended array is
    never in memory.

    Attributes:
        ends: The dates in seconds. The data of each date end there.
    """

    def __init__(
        self,
        plans: Sequence[PlannedPulsar],
        backgrounds: Sequence[Background],
        future: Future,
        step: float,
        min_span: float,
        components: int,
    ) -> None:
        if _checks.number("min_span", min_span) < 0:
            raise InputError(f"min_span cannot be negative; it is {min_span}.")
        self._plans = plans
        psrs = [plan.present or plan.planned[0] for plan in plans]
        self._psrs = psrs
        self._future = future
        self._min_span = min_span
        first_toa = min(float(plan.present.toas.min()) for plan in plans if plan.present)
        self._t0 = min(first_toa, *(plan.start for plan in plans))
        self.ends = _choose_dates(self._t0, future, step, min_span)

        # A spectrum that is given at k/T stays at the frequencies of today's span.
        span_today = future.start - first_toa
        backgrounds = [background.tied_to(span_today) for background in backgrounds]
        self._templates = [
            template_of(backgrounds[0], end - self._t0, components) for end in self.ends
        ]
        # At every date, the backgrounds have the band of the longest array.
        window = (self._t0, max(future.start, *(float(psr.toas.max()) for psr in psrs)))
        longest = Observations(psrs, future.end - self._t0, window)
        self._processes = [process_of(background, longest) for background in backgrounds]

        # For each date, the pulsars that take part, by their index.
        self._reduced: list[dict[int, _ReducedPulsar]] = [{} for _ in self.ends]

        self._backgrounds = backgrounds
        self._f = default_frequencies(future.end - self._t0)
        # For each date that is to have sensitivity curves, what they need of each pulsar.
        self._for_curves: dict[int, dict[int, _PulsarCurve]] = {}

    def ask_for_curves(self, date_index: int) -> None:
        """Have `reduce_pulsar` prepare the sensitivity curves of this date too."""
        self._for_curves[date_index] = {}

    def reduce_pulsar(
        self, psr_index: int, noises: Sequence[Signal], options: SimulationOptions
    ) -> None:
        """Extend one pulsar, and store what the statistic needs of it at each date."""
        plan = self._plans[psr_index]
        extended = plan.present and self._future.extended(plan.present)
        is_before_plans = self.ends < plan.start
        if extended is not None:
            self._reduce(psr_index, extended, np.flatnonzero(is_before_plans), noises, options)
        if plan.planned:
            merged = plan.with_planned(extended)
            self._reduce(psr_index, merged, np.flatnonzero(~is_before_plans), noises, options)

    def _reduce(
        self,
        psr_index: int,
        whole: Pulsar,
        date_indices: Indices,
        noises: Sequence[Signal],
        options: SimulationOptions,
    ) -> None:
        """Reduce a pulsar at these dates. `whole` has all its TOAs, in order of time."""
        waves = [
            sinusoids(whole.toas - self._t0, process.frequencies) for process in self._processes
        ]
        for date_index in date_indices.tolist():
            psr = sliced(whole, -np.inf, self.ends[date_index], self._min_span)
            if psr is None:
                continue
            model = _noise_model(psr, noises, options)
            psr_filter = Filter(model, self._templates[date_index], self._t0)
            # The TOAs of the slice are the first rows.
            responses = [wave[: len(psr.toas)].T @ psr_filter.K for wave in waves]
            reduced = _ReducedPulsar(psr_filter.Z, psr_filter.L, responses)
            self._reduced[date_index][psr_index] = reduced
            if date_index in self._for_curves:
                self._for_curves[date_index][psr_index] = self._curve_of(psr_index, model)

    def _curve_of(self, psr_index: int, model: NoiseModel) -> _PulsarCurve:
        toas = model.psr.toas
        backgrounds = []
        for process in self._processes:
            noise = pulsar_noise(process.terms, psr_index, toas - self._t0, None)
            no_dms = NoiseMatrix(np.zeros(len(toas)))
            backgrounds.append(noise.with_rows(no_dms) if model.with_dms else noise)
        return _PulsarCurve(wave_weights(model, backgrounds, self._f), (toas[0], toas[-1]))

    def curves(self, date_index: int) -> Sensitivity | None:
        """The sensitivity curves of a date that was asked for, or None if it has no pulsar."""
        psr_indices = sorted(self._for_curves.get(date_index, ()))
        if not psr_indices:
            return None
        weights, ends = zip(*map(self._for_curves[date_index].get, psr_indices), strict=True)
        psrs = [self._psrs[index] for index in psr_indices]

        psd = np.zeros(len(self._f))
        for background, process in zip(self._backgrounds, self._processes, strict=True):
            psd += psd_in_band(background, process, self._future.end - self._t0, self._f)
        names = [psr.name for psr in psrs]
        return curves_of(self._f, np.array(weights), np.array(ends), hd(psrs), names, psd)

    def draw_row(
        self, date_index: int, count: int, null_count: int, false_alarm: float, seed: Seed
    ) -> ForecastRow | None:
        """Draw the statistic at one date. The result is None if no pair of pulsars takes part."""
        psr_indices = sorted(self._reduced[date_index])
        if len(psr_indices) < 2:
            return None
        reduced = [self._reduced[date_index][index] for index in psr_indices]
        correlations = hd([self._psrs[index] for index in psr_indices])
        pairs = Pairs([psr.Z for psr in reduced], correlations)
        roots = np.array([psr.L for psr in reduced])

        sources = []
        for number, process in enumerate(self._processes):
            responses = np.array([psr.responses[number] for psr in reduced])
            sources.append(Source(process.among(psr_indices), responses))

        # Under the null hypothesis the first background has its spectrum, but no correlations.
        uncorrelated = Source(sources[0].process.uncorrelated(), sources[0].responses)
        null_sources = [(source, None) for source in (uncorrelated, *sources[1:])]
        null_snr, _ = pairs.draw(null_count, seed.named("null"), roots, null_sources)
        threshold = np.quantile(null_snr, 1 - false_alarm)

        snr, _ = pairs.draw(count, seed, roots, [(source, None) for source in sources])
        snr_16, snr_50, snr_84 = np.percentile(snr, [16, 50, 84])
        return ForecastRow(
            mjd=self.ends[date_index] / day,
            pulsars=len(psr_indices),
            expected_snr=pairs.expected_snr(sources),
            snr_16=snr_16,
            snr_50=snr_50,
            snr_84=snr_84,
            threshold=float(threshold),
            probability=float(np.mean(snr > threshold)),
        )


def _choose_dates(t0: float, future: Future, step: float, min_span: float) -> Floats:
    """Dates in seconds, `step` years apart on both sides of the last real TOA, and then the end."""
    limits.check("The number of dates", (future.end - t0) / yr / step, _MAX_DATES)
    years_past = (future.start - t0) / yr
    years_ahead = (future.end - future.start) / yr
    steps = np.arange(-math.floor(years_past / step), math.ceil(years_ahead / step - 1e-9))
    dates = np.append(future.start + step * yr * steps, future.end)

    earliest = t0 + max(min_span, 0.1) * yr - 1  # the last second allows for rounding
    return dates[dates > earliest]


def _noise_model(psr: Pulsar, noises: Sequence[Signal], options: SimulationOptions) -> NoiseModel:
    """The noise of one pulsar: that of its noise dictionary, and the signals that affect it."""
    signals = []
    for noise in noises:
        toas = Toas(psr)
        if _affects(noise, toas):
            signals.append(_for_one_pulsar(noise, toas))
    return model_in(PreparedSimulation([psr], signals, options), 0)


def _affects(signal: Signal, psr: Toas) -> bool:
    """Whether the signal is meant for this pulsar, and finds enough TOAs in it."""
    names = pulsar_names(signal.pulsars)
    mask = selected_rows(signal, psr)
    if names is not None and psr.name not in names:
        return False
    if mask is not None and mask.sum() < 2:
        return False
    if isinstance(signal, Process):
        return signal.has_frequencies(psr)
    return True


def _for_one_pulsar(signal: Signal, psr: Toas) -> Signal:
    """The signal without the names of other pulsars and backends, which would be refused."""
    if isinstance(signal, WhiteNoise):
        signal = _with_backends(signal, psr.backends[0])
    if pulsar_names(signal.pulsars) is None:
        return signal
    return parameters.replaced(signal, {"pulsars": (psr.name,)})


def _with_backends(signal: WhiteNoise, backends: Sequence[str]) -> WhiteNoise:
    """The white noise with its tables of values cut down to these backends."""
    tables = {}
    for name, table in signal.arguments.items():
        if isinstance(table, Mapping):
            tables[name] = {backend: table[backend] for backend in backends if backend in table}
    return replace(signal, **tables)  # type: ignore[arg-type]
