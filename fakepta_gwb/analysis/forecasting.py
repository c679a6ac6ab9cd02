"""`forecast`: how significant a background will be, date by date."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

import numpy as np

from .. import _checks, limits
from .._checks import Floats
from ..arrays.extending import Future
from ..arrays.ideal import ideal_array
from ..arrays.planning import with_plans
from ..constants import day, yr
from ..errors import InputError, quietly, warn
from ..noise.conventions import Conventions
from ..protocols import PulsarLike
from ..pulsars.pulsar import Pulsar
from ..sampling.observations import Observations, pulsar_list
from ..sampling.seeds import Rng, as_seed
from ..sampling.threads import runner
from ..signals.base import Signal
from ..signals.simulation_options import SimulationOptions
from ..simulation.model_terms import signal_list
from ..simulation.preparation import report_idle_ecorr
from ..simulation.prepared_simulation import PreparedSimulation
from .forecast_dates import ForecastDates, ForecastRow
from .optimal import COMPONENTS, gaussian_backgrounds, refuse_shared_noise
from .sensitivity_curves import Sensitivity

ASSUMPTIONS = (
    "The noise values and the spectrum are taken as known; a search that fits them finds less. "
    "Every pulsar goes on as in its last years, and only planned observations are added."
)
_NULLS_ABOVE = 20  # the fewest null draws that must lie above the threshold
_MJD_OF_2000 = 51544.5

_Date = TypeVar("_Date", float, Floats)


@dataclass(frozen=True, eq=False)
class Forecast:
    """The result of `forecast`: the optimal statistic at each date. Print it to get a table.

    Each array is shaped (dates,). All but `mjd` are dimensionless.

    Attributes:
        mjd: The date at which the data end, as an MJD.
        pulsars: The number of pulsars that take part.
        expected_snr: The mean S/N of the optimal statistic.
        snr_16: The 16th percentile of the drawn S/N.
        snr_50: The median of the drawn S/N.
        snr_84: The 84th percentile of the drawn S/N.
        threshold: The S/N that a share `false_alarm` of the null draws exceeds. Those draws have
            the same spectrum, but no correlations.
        probability: The probability of detection: the share of the signal's draws that lie above
            the threshold.
        today: The MJD of the last real TOA.
        false_alarm: The false-alarm probability that sets the threshold.
        sensitivity_today: The sensitivity curves at the last real TOA, if they were asked for and a
            pulsar takes part then. Otherwise it is None.
        sensitivity_last: The same at the last date.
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
    sensitivity_today: Sensitivity | None = field(default=None, kw_only=True)
    sensitivity_last: Sensitivity | None = field(default=None, kw_only=True)

    def columns(self) -> dict[str, Floats]:
        """Give the forecast as the columns of a table.

        Returns:
            The arrays from `mjd` to `probability` by name, each shaped (dates,).
        """
        names = [column.name for column in fields(self) if not column.kw_only]
        return {name: getattr(self, name) for name in names}

    def __str__(self) -> str:
        lines = ["  year    MJD  pulsars  mean S/N   16% to 84%  threshold  probability"]
        for values in zip(*self.columns().values(), strict=True):
            row = ForecastRow(*values)
            line = (
                f"{calendar_year(row.mjd):6.1f} {row.mjd:6.0f} {row.pulsars:8d} "
                f"{row.expected_snr:9.2f} {row.snr_16:6.1f} {row.snr_84:5.1f} "
                f"{row.threshold:10.2f} {row.probability:12.3f}"
            )
            if row.mjd == self.today:
                line += "  last real TOA"
            lines.append(line)
        lines.append(f"False-alarm probability {self.false_alarm:g}. {ASSUMPTIONS}")
        return "\n".join(lines)


def calendar_year(mjd: _Date) -> _Date:
    """An MJD as a year with a fraction, such as 2020.5."""
    return 2000 + (mjd - _MJD_OF_2000) * day / yr


def forecast(
    psrs: Iterable[PulsarLike],
    signals: Signal | Iterable[Signal],
    *,
    planned: Iterable[PulsarLike] | None = None,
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
    with_sensitivity: bool = False,
    rng: Rng = None,
    progress: bool = False,
) -> Forecast:
    """Predict the optimal statistic's S/N, and the probability of a detection, year by year.

    The array is extended once, as by `extend_array`, and then cut off at each date, past and
    future. The noise values and the spectrum are taken as known, so a search that fits them will
    find less.

    Args:
        psrs: The pulsars. Their residuals are not used.
        signals: One or more Gaussian `Background`s, and any noise signals. The first background is
            the statistic's template. A `Population` that resolves no binary counts as a background.
            A spectrum that is given at the frequencies k/T has the T of the array as it is now.
        planned: Observations that have not been made yet, as pulsars with their own TOAs and noise
            values, such as `make_array` gives for a table with dates. They are not extended. A new
            pulsar joins the array, and a known one is merged with them, as by `merge_arrays`. The
            dates before they start do not change.
        years: How many years to look beyond the last TOA.
        step: The number of years between dates. One date is that of the last TOA, and one is the
            end.
        min_span: The number of years that a pulsar must span to take part.
        recent: How many whole years, at the end of each pulsar's data, are repeated in the future.
        cadence: The number of days between future observations. By default the recent ones repeat
            year by year.
        toaerr: The error of each future TOA in seconds, to which EFAC and EQUAD still apply. By
            default the recent errors repeat.
        count: The number of draws with the signal, at each date. There are 20 / `false_alarm` draws
            without correlations, or `count` if that is more.
        false_alarm: The probability that data without correlations count as a detection.
        components: The statistic's number of Fourier bins.
        noisedict: Noise values under enterprise's names, to use in the place of the pulsars' own.
            They do not apply to `planned`.
        red: How the noise dictionary's red, DM and similar terms are modelled: "periodic" or
            "exact". "none" leaves them out.
        conventions: How to read the noise values. "auto" converts, with a warning, those that do
            not mean what their keys say. "as_spelled" converts none. A mapping such as
            {"dm": "temponest", "equad": "tn", "gamma": "tempo"} states the convention of each kind.
        with_sensitivity: Whether to compute the sensitivity curves for today and for the last date,
            as `sensitivity` does, with the pulsars that take part then.
        rng: The seed: an integer, a NumPy Generator, or None for NumPy's global state.
        progress: Whether to show a progress bar, if standard error is a terminal.

    Returns:
        A `Forecast`, with a value for each date at which at least two pulsars take part.

    Examples:
        >>> import fakepta_gwb as fg
        >>> array = fg.make_array(5, Tobs=10, cadence=60, noisedict={"efac": 1.0}, rng=1)
        >>> background = fg.Background(log10_A=-14.6, gamma=13 / 3)
        >>> result = fg.analysis.forecast(
        ...     array, background, years=5, step=5, count=100, false_alarm=0.1, rng=1
        ... )
        >>> ((result.mjd - result.today) / 365.25).round().tolist()  # years from the last TOA
        [-5.0, 0.0, 5.0]
        >>> bool(result.expected_snr[-1] > result.expected_snr[0])
        True
    """
    from tqdm import tqdm

    signals = signal_list(signals)
    count = _checks.count("count", count)
    seed = as_seed(rng)
    progress = _checks.switch("progress", progress)
    options = SimulationOptions(red=red)
    psrs = pulsar_list(psrs)

    noises = [signal for signal in signals if signal.is_noise]
    others = [signal for signal in signals if not signal.is_noise]
    backgrounds = gaussian_backgrounds(others, Observations(psrs).T)
    if not backgrounds:
        raise InputError("A forecast needs a Background.")
    null_count = _null_count(count, false_alarm)

    ideal_psrs, _ = ideal_array(psrs, noisedict, conventions, fresh_noise=red != "none", share=True)
    future = Future.of(ideal_psrs, None, years, recent, cadence, toaerr)
    plans = with_plans(ideal_psrs, _ideal_plans(planned, options, conventions), future.end)
    joint_psrs = [plan.with_planned(plan.present) for plan in plans]
    _check_noise(PreparedSimulation(joint_psrs, signals, options))

    step = _checks.positive("step", step)
    dates = ForecastDates(plans, backgrounds, future, step, min_span, components)
    today_indices = np.flatnonzero(dates.ends == future.start).tolist()
    last_index = len(dates.ends) - 1
    if _checks.switch("with_sensitivity", with_sensitivity):
        for date_index in (*today_indices, last_index):
            dates.ask_for_curves(date_index)

    rows = []
    tasks = len(plans) + len(dates.ends)
    disable_bar = None if progress else True  # with None, tqdm shows the bar only in a terminal
    with tqdm(total=tasks, disable=disable_bar, desc="Forecast") as bar, quietly():

        def reduce_pulsar(psr_index: int) -> None:
            dates.reduce_pulsar(psr_index, noises, options)
            bar.update()

        work = sum(psr.Mmat.size for psr in joint_psrs) * len(dates.ends)
        with runner(work) as run:
            run(reduce_pulsar, range(len(plans)))

        for date_index in range(len(dates.ends)):
            date_seed = seed.named(str(date_index))
            row = dates.draw_row(date_index, count, null_count, false_alarm, date_seed)
            if row is not None:
                rows.append(row)
            bar.update()

    future.report_copied_columns()
    if not rows:
        raise InputError(f"At no date do two pulsars span min_span = {min_span:g} years.")
    columns = [np.array(column) for column in zip(*rows, strict=True)]
    return Forecast(
        *columns,
        today=future.start / day,
        false_alarm=float(false_alarm),
        sensitivity_today=dates.curves(today_indices[0]) if today_indices else None,
        sensitivity_last=dates.curves(last_index),
    )


def _ideal_plans(
    planned: Iterable[PulsarLike] | None, options: SimulationOptions, conventions: Conventions
) -> list[Pulsar]:
    """The planned observations as ideal pulsars."""
    if planned is None:
        return []
    if isinstance(planned, str | os.PathLike):
        raise InputError("planned takes pulsars. For a table: make_array(read_pulsar_table(path)).")
    fresh_noise = options.red != "none"
    ideal_psrs, _ = ideal_array(planned, None, conventions, fresh_noise=fresh_noise, share=True)
    report_idle_ecorr(PreparedSimulation(ideal_psrs, [], options))
    return ideal_psrs


def _null_count(count: int, false_alarm: float) -> int:
    """How many draws without correlations are needed to find the threshold."""
    if not 0 < _checks.number("false_alarm", false_alarm) < 1:
        raise InputError(f"false_alarm is a probability between 0 and 1, not {false_alarm}.")
    nulls = max(count, math.ceil(_NULLS_ABOVE / false_alarm))
    limits.check("The number of draws, count or 20 / false_alarm,", nulls, limits.MAX_REALISATIONS)
    limits.check_memory("The null draws", 24 * nulls, "Allow a higher false_alarm.")
    return nulls


def _check_noise(simulation: PreparedSimulation) -> None:
    """Give the simulation's warnings, and refuse noise that the statistic cannot draw."""
    for warning in simulation.warnings:
        warn(warning)
    refuse_shared_noise(term.signal.name for term in simulation.terms if term.prepared.is_shared)
    for term in simulation.terms:
        if term.signal.is_noise and term.prepared.variances(0) is None:
            name = term.prepared.signal.name
            raise InputError(f"The signal {name} does not say what its covariance is.")
