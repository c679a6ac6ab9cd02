"""`forecast`: how significant a background will be, date by date."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from .. import _checks, limits
from .._checks import Floats
from ..arrays.extending import Future
from ..arrays.ideal import ideal_array
from ..arrays.slicing import sliced
from ..constants import day, yr
from ..errors import InputError, quietly, warn
from ..model import parameters
from ..model.correlations import hd
from ..noise.conventions import Conventions
from ..protocols import PulsarLike
from ..pulsars.pulsar import Pulsar
from ..sampling.engine import process_of
from ..sampling.observations import Observations, pulsar_list
from ..sampling.seeds import Rng, Seed, as_seed
from ..sampling.threads import runner
from ..signals.background import Background
from ..signals.base import Signal, pulsar_names
from ..signals.processes import Process
from ..signals.simulation_options import SimulationOptions
from ..signals.toas import Toas
from ..signals.white import WhiteNoise
from ..simulation.model_terms import signal_list
from ..simulation.prepared_simulation import PreparedSimulation
from .noise_models import model_in
from .optimal import COMPONENTS, gaussian_backgrounds, refuse_shared_noise, template_of
from .optimal_arithmetic import Filter, Pairs, Source, sinusoids

ASSUMPTIONS = (
    "The noise values and the spectrum are taken as known; a search that fits them finds less. "
    "Every pulsar goes on as in its last years, and none is added."
)
_NULLS_ABOVE = 20  # the fewest null draws that must lie above the threshold
_MOST_DATES = 1000


@dataclass(frozen=True, eq=False)
class Forecast:
    """Each array has a value for each date. All but `mjd` are dimensionless.

    Attributes:
        pulsars: How many pulsars take part.
        expected_snr: The mean S/N of the optimal statistic. `snr_16`, `snr_50` and `snr_84` are
            percentiles of its draws.
        threshold: The S/N that a share `false_alarm` of the null draws exceeds. Those have the same
            spectrum, with no correlations.
        probability: The share of the signal's draws above the threshold.
        today: The MJD of the last real TOA.
    """

    mjd: Floats
    pulsars: Floats
    expected_snr: Floats
    snr_16: Floats
    snr_50: Floats
    snr_84: Floats
    threshold: Floats
    probability: Floats
    today: float = field(kw_only=True)
    false_alarm: float = field(kw_only=True)

    def columns(self) -> dict[str, Floats]:
        """The arrays by name, each shaped (dates,)."""
        return {each.name: getattr(self, each.name) for each in fields(self) if not each.kw_only}

    def __str__(self) -> str:
        lines = ["  year    MJD  pulsars  mean S/N   16% to 84%  threshold  probability"]
        for mjd, count, mean, low, _, high, *rest in zip(*self.columns().values(), strict=True):
            line = f"{calendar_year(mjd):6.1f} {mjd:6.0f} {count:8d} {mean:9.2f} {low:6.1f} "
            line += f"{high:5.1f} {rest[0]:10.2f} {rest[1]:12.3f}"
            lines.append(line + "  last real TOA" * bool(mjd == self.today))
        return "\n".join([*lines, f"False-alarm probability {self.false_alarm:g}. {ASSUMPTIONS}"])


def calendar_year(mjd: Any) -> Any:
    return 2000 + (mjd - 51544.5) * day / yr


def forecast(
    psrs: Iterable[PulsarLike],
    signals: Signal | Iterable[Signal],
    *,
    years: float = 10,
    step: float = 1,
    min_span: float = 3,
    recent: int = 2,
    cadence: float | None = None,
    toaerr: float | None = None,
    count: int = 2000,
    false_alarm: float = 0.001,
    components: int = COMPONENTS,
    noisedict: Mapping[str, Any] | None = None,
    red: str = "periodic",
    conventions: Conventions = "auto",
    rng: Rng = None,
    progress: bool = False,
) -> Forecast:
    """The optimal statistic's S/N and the probability of a detection, past and future.

    The array is extended once, as by `extend_array`, and sliced at each date. The noise values and
    the spectrum are taken as known, so a search that fits them will find less.

    Args:
        psrs: The pulsars. Their residuals are not used.
        signals: Gaussian `Background`s, of which the first is the template, and any noise signals.
            A `Population` that resolves no binary counts as such a background.
            A spectrum given at k/T has the T of the array as it is now.
        years: How far to look beyond the last TOA.
        step: Years between dates. One date is that of the last TOA, and one is the end.
        min_span: The years that a pulsar must span to take part.
        recent: With `cadence` (days) and `toaerr` (seconds), as for `extend_array`.
        count: Draws with the signal, at each date. Those under the null are 20 / `false_alarm`.
        components: The statistic's number of Fourier bins.
        noisedict: With `red`, `conventions` and `rng`, as for `mock_array`.
        progress: Show a progress bar if standard error is a terminal.
    """
    from tqdm import tqdm

    signals, count, seed = signal_list(signals), _checks.count("count", count), as_seed(rng)
    progress = _checks.switch("progress", progress)
    noises, simulation_options = (
        [signal for signal in signals if signal.is_noise],
        SimulationOptions(red=red),
    )
    psrs = pulsar_list(psrs)
    seen = Observations(psrs)
    if not (backgrounds := gaussian_backgrounds([s for s in signals if not s.is_noise], seen.T)):
        raise InputError("A forecast needs a Background.")
    if not 0 < _checks.number("false_alarm", false_alarm) < 1:
        raise InputError(f"false_alarm is a probability between 0 and 1, not {false_alarm}.")
    nulls = max(count, math.ceil(_NULLS_ABOVE / false_alarm))
    limits.check("The number of draws, count or 20 / false_alarm,", nulls, limits.MAX_REALISATIONS)
    limits.check_memory("The null draws", 24 * nulls, "Allow a higher false_alarm.")
    ideal_psrs, _ = ideal_array(psrs, noisedict, conventions, fresh_noise=red != "none", share=True)
    _check_model(PreparedSimulation(ideal_psrs, signals, simulation_options))
    future = Future.of(ideal_psrs, None, years, recent, cadence, toaerr)
    dates = _Dates(ideal_psrs, future, _checks.positive("step", step), min_span, components)
    dates.prepare_for(backgrounds)
    rows, hidden = [], None if progress else True
    with (
        tqdm(total=len(ideal_psrs) + len(dates.ends), disable=hidden, desc="Forecast") as bar,
        quietly(),
    ):

        def reduce(index: int) -> None:
            dates.reduce(index, noises, simulation_options)
            bar.update()

        with runner(sum(psr.Mmat.size for psr in ideal_psrs) * len(dates.ends)) as run:
            run(reduce, range(len(ideal_psrs)))
        for number, end in enumerate(dates.ends):
            if len(dates.reduced[number]) > 1:
                drawn = dates.statistics(number, count, nulls, false_alarm, seed.named(str(number)))
                rows.append((end / day, len(dates.reduced[number]), *drawn))
            bar.update()
    future.report_copied_columns()
    if not rows:
        raise InputError(f"At no date do two pulsars span min_span = {min_span:g} years.")
    columns = map(np.array, zip(*rows, strict=True))
    return Forecast(*columns, today=future.start / day, false_alarm=float(false_alarm))


def _check_model(simulation: PreparedSimulation) -> None:
    for warning in simulation.warnings:
        warn(warning)
    refuse_shared_noise(term.signal.name for term in simulation.terms if term.prepared.is_shared)
    for plan in (term.prepared for term in simulation.terms if term.signal.is_noise):
        if plan.variances(0) is None:
            raise InputError(f"The signal {plan.signal.name} does not say what its covariance is.")


class _Dates:
    """Each pulsar is extended and reduced by itself, so that the long array is never in memory."""

    def __init__(
        self, psrs: list[Pulsar], future: Future, step: float, min_span: float, components: int
    ) -> None:
        if _checks.number("min_span", min_span) < 0:
            raise InputError(f"min_span cannot be negative; it is {min_span}.")
        self._psrs, self._future, self._min_span, self._bins = psrs, future, min_span, components
        self._t0 = min(float(psr.toas.min()) for psr in psrs)
        limits.check("The number of dates", (future.end - self._t0) / yr / step, _MOST_DATES)
        back, on = ((future.start - self._t0) / yr, (future.end - future.start) / yr)
        steps = np.arange(-math.floor(back / step), math.ceil(on / step - 1e-9))
        ends = np.append(future.start + step * yr * steps, future.end)
        self.ends = ends[ends > self._t0 + max(min_span, 0.1) * yr - 1]
        self.reduced: list[dict[int, tuple[Floats, Floats, list[Floats]]]] = [{} for _ in self.ends]

    def prepare_for(self, backgrounds: Sequence[Background]) -> None:
        backgrounds = [each.tied_to(self._future.start - self._t0) for each in backgrounds]
        self._templates = [template_of(backgrounds[0], e - self._t0, self._bins) for e in self.ends]
        seen = Observations(self._psrs, self._future.end - self._t0)
        self._whole = [process_of(each, seen) for each in backgrounds]

    def reduce(
        self, index: int, noises: Sequence[Signal], simulation_options: SimulationOptions
    ) -> None:
        long = self._future.extended(self._psrs[index])
        waves = [sinusoids(long.toas - self._t0, process.frequencies) for process in self._whole]
        for end, template, reduced in zip(self.ends, self._templates, self.reduced, strict=True):
            if (psr := sliced(long, -np.inf, end, self._min_span)) is not None:
                own = filter(None, (_in_pulsar(noise, Toas(psr)) for noise in noises))
                seen = Filter(
                    model_in(PreparedSimulation([psr], list(own), simulation_options), 0),
                    template,
                    self._t0,
                )
                responses = [wave[: len(psr.toas)].T @ seen.K for wave in waves]
                reduced[index] = (seen.Z, seen.L, responses)

    def statistics(
        self, date: int, count: int, nulls: int, false_alarm: float, seed: Seed
    ) -> tuple[float, ...]:
        present = sorted(self.reduced[date])
        Z, own_roots, responses = zip(*(self.reduced[date][i] for i in present), strict=True)
        pairs, roots = Pairs(Z, hd([self._psrs[i] for i in present])), np.array(own_roots)
        sources = [
            Source(process.among(present), np.array(each))
            for process, each in zip(self._whole, zip(*responses, strict=True), strict=True)
        ]
        uncorrelated = Source(sources[0].process.uncorrelated(), sources[0].responses)
        null = [(source, None) for source in (uncorrelated, *sources[1:])]
        threshold = np.quantile(
            pairs.draw(nulls, seed.named("null"), roots, null)[0], 1 - false_alarm
        )
        snr, _ = pairs.draw(count, seed, roots, [(source, None) for source in sources])
        percentiles = np.percentile(snr, [16, 50, 84])
        return pairs.expected_snr(sources), *percentiles, threshold, np.mean(snr > threshold)


def _in_pulsar(signal: Signal, psr: Toas) -> Signal | None:
    """The signal as an array of this pulsar alone can take it; None if it does not reach it."""
    names = pulsar_names(signal.pulsars)
    mask = signal.select(psr) if hasattr(signal, "select") else None
    if (names is not None and psr.name not in names) or (mask is not None and mask.sum() < 2):
        return None
    if isinstance(signal, Process) and not signal.has_frequencies(psr):
        return None
    if isinstance(signal, WhiteNoise):
        tables = {k: v for k, v in signal.arguments.items() if isinstance(v, Mapping)}
        own = {k: {b: v[b] for b in psr.backends[0] if b in v} for k, v in tables.items()}
        signal = replace(signal, **own)  # type: ignore[arg-type]
    return signal if names is None else parameters.replaced(signal, {"pulsars": (psr.name,)})
