"""A fast check of what enterprise finds in a mock: the peak of its likelihood."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from .._checks import Floats
from ..errors import InputError, listing, quietly, warn
from ..noise.conventions import Conventions
from ..protocols import PulsarLike
from ..pulsars import state, wideband
from ..pulsars.sources import populations
from ..signals.background import Background
from ..signals.field_record import FieldRecord
from ..signals.population import Realisation
from ..signals.records import DelayRecord, Record
from .enterprise_model import enterprise_model, injected_parameters
from .optimal import OptimalResult, OptimalStatistic

# The step of the finite differences. A peak that is closer than this to a bound is at the edge.
_STEP = 0.02

# Minus the log-likelihood, as a function of the free parameters.
_Cost = Callable[[Floats], float]


@dataclass(frozen=True)
class Recovery:
    """The result of `recover`: the likelihood's peak, beside the injected values. Print it.

    All parameters are dimensionless, and have enterprise's names.

    Attributes:
        best: Each parameter's value at the peak.
        errors: Each parameter's standard error, from the curvature at the peak. It is NaN if the
            data do not fix the parameter, or if the peak is at the edge of its prior.
        injected: Each parameter's injected value.
        log_likelihood: The natural logarithm of the likelihood at the peak.
        optimal: The optimal statistic, with the first injected background as its template. A
            population counts whole, with its resolved binaries. Other deterministic signals are
            subtracted first, as in the likelihood. It is None for a single pulsar, for a spectrum
            that was a function, and for one with no power in the statistic's bins.
        at_edge: The names of the parameters whose peak is at the edge of their prior.
        held_fixed: The names of the signals, other than noise, that the model is told about and
            does not search for.
    """

    best: dict[str, float]
    errors: dict[str, float]
    injected: dict[str, float]
    log_likelihood: float
    optimal: OptimalResult | None = None
    at_edge: tuple[str, ...] = ()
    held_fixed: tuple[str, ...] = ()

    def __str__(self) -> str:
        lines = [
            f"{name:<12} {value:7.2f} {self._uncertainty(name)}   "
            f"(injected {self.injected[name]:.2f})"
            for name, value in self.best.items()
        ]
        if self.at_edge:
            lines.append(
                "The peak is at the edge of the prior, so these values are no measurement. "
                "The signal may be too weak for these data."
            )
        if self.held_fixed:
            lines.append(f"Held fixed as injected, not searched for: {listing(self.held_fixed)}")
        if self.optimal is not None:
            lines.append(f"Hellings-Downs correlations, by the optimal statistic: {self.optimal}")
        return "\n".join(lines)

    def _uncertainty(self, name: str) -> str:
        if name in self.at_edge:
            return "at the edge of its prior"
        if np.isnan(self.errors[name]):
            return "not fixed by the data"
        return f"+- {self.errors[name]:.2f}"


def recover(psrs: Iterable[PulsarLike], *, orf: str | None = "curn", **options: Any) -> Recovery:
    """Find the parameters that best fit a mock, to compare them with those that were injected.

    It maximises the likelihood of `enterprise_model`, so enterprise must be installed. The search
    starts from the middle of the priors, and not from the injected values.

    Args:
        psrs: The pulsars of a mock, with residuals in seconds. They are not changed.
        orf: The correlation in the model: "hd", "monopole", "dipole", "scalar_transverse" or
            "curn". The default, "curn", ignores correlations between pulsars. That is fast and
            unbiased, but makes the errors somewhat too small. None uses the injected correlation.
        **options: Further choices for the model, which are listed below.

    Keyword Args:
        method: "exact" or "periodic", to model the background in another way than it was injected.
            By default only a periodic injection gets a periodic model.
        components: The Fourier bin at which the model of the background ends, for speed. By default
            it has the whole injected band.
        vary_noise: Whether to fit the parameters of each pulsar's noise too, apart from its white
            noise. By default they are fixed.
        priors: The range (low, high) of a parameter's uniform prior, by the parameter's name. A
            background's defaults are (-18, -11) for log10_A and (0, 7) for gamma.
        conventions: How to read the noise dictionary of real residuals: "auto" (the default)
            converts values that do not mean what their keys say, "as_spelled" converts none, and a
            mapping such as {"dm": "temponest"} states the convention of each kind.
        leave_out: The names of signals that the model should not know about. By default it has all.

    Returns:
        A `Recovery`. Its amplitudes are log10 of a strain at a frequency of 1/yr.
    """
    psrs = list(psrs)
    leave_out = options.pop("leave_out", ())
    leave_out = [leave_out] if isinstance(leave_out, str) else list(leave_out)
    pta = enterprise_model(psrs, orf=orf, leave_out=leave_out, **options)
    names = list(pta.param_names)
    if not names:
        raise InputError(
            "These pulsars hold no injected background, so there is nothing to recover. Signals "
            "from enterprise, and those of your own classes, are held fixed."
        )
    priors = [parameter.prior.func_kwargs for parameter in pta.params]
    bounds = np.array([[prior["pmin"], prior["pmax"]] for prior in priors])

    def cost(values: Floats) -> float:
        params = dict(zip(names, values, strict=True))
        return -float(pta.get_lnlikelihood(params))

    peak, lowest_cost = _minimise(cost, bounds)
    errors = _errors(_curvature(cost, peak), bounds)
    distance_to_edge = np.abs(bounds - peak[:, None]).min(axis=1)
    is_at_edge = distance_to_edge < _STEP
    errors[is_at_edge] = np.nan

    conventions = options.get("conventions", "auto")
    with quietly():
        injected = injected_parameters(psrs, conventions=conventions)
        optimal = _optimal_statistic(psrs, conventions)
    return Recovery(
        best=dict(zip(names, peak.tolist(), strict=True)),
        errors=dict(zip(names, errors.tolist(), strict=True)),
        injected={name: injected[name] for name in names},
        log_likelihood=-lowest_cost,
        optimal=optimal,
        at_edge=tuple(compress(names, is_at_edge)),
        held_fixed=_fixed_signal_names(psrs, leave_out),
    )


def _minimise(cost: _Cost, bounds: Floats) -> tuple[Floats, float]:
    """The point of lowest cost within `bounds`, which are shaped (parameters, 2), and its cost."""
    from scipy.optimize import minimize

    lower, upper = bounds.T
    middle = bounds.mean(axis=1)
    simplex = np.vstack([middle, middle + 0.5 * np.eye(len(bounds))])
    settings = {"initial_simplex": simplex.clip(lower, upper), "xatol": 2e-3, "fatol": 5e-3}
    result = minimize(cost, middle, method="Nelder-Mead", bounds=bounds, options=settings)
    if not result.success:
        warn(f"The search for the peak did not converge: {result.message}")
    return result.x, float(result.fun)


def _curvature(cost: _Cost, peak: Floats) -> Floats:
    """The matrix of the cost's second derivatives at the peak, by central differences."""
    size = len(peak)
    steps = _STEP * np.eye(size)
    curvature = np.empty((size, size))
    for i in range(size):
        for j in range(i, size):
            corners = [
                cost(peak + steps[i] + steps[j]),
                -cost(peak + steps[i] - steps[j]),
                -cost(peak - steps[i] + steps[j]),
                cost(peak - steps[i] - steps[j]),
            ]
            curvature[i, j] = sum(corners) / (4 * _STEP**2)
            curvature[j, i] = curvature[i, j]
    return curvature


def _errors(curvature: Floats, bounds: Floats) -> Floats:
    """Each parameter's standard error. It is NaN with no true peak, or if wider than the prior."""
    errors = np.full(len(bounds), np.nan)
    if np.linalg.eigvalsh(curvature)[0] > 0:
        errors = np.sqrt(np.linalg.inv(curvature).diagonal())
    prior_widths = np.ptp(bounds, axis=1)
    errors[errors > prior_widths] = np.nan
    return errors


def _fixed_signal_names(psrs: Sequence[PulsarLike], leave_out: Sequence[str]) -> tuple[str, ...]:
    """The signals, other than noise, that the model holds fixed as they were injected."""
    names = []
    for psr in psrs:
        for name, record in state.records(psr).items():
            is_fixed = isinstance(record, DelayRecord) and record.has_model and not record.is_noise
            if is_fixed and name not in leave_out:
                names.append(name)
    return tuple(dict.fromkeys(names))


def _optimal_statistic(
    psrs: Sequence[PulsarLike], conventions: Conventions
) -> OptimalResult | None:
    """The optimal statistic for the first injected background, or None if there can be none."""
    backgrounds = state.backgrounds(psrs)
    if len(psrs) < 2 or not backgrounds:
        return None
    name, members = next(iter(backgrounds.items()))
    _, record = members[0]
    if not record.has_spectrum:
        return None

    population = _population_behind(name, psrs)
    template = _template(record, population)
    try:
        statistic = OptimalStatistic(psrs, template, Tspan=record.Tspan, conventions=conventions)
    except InputError:  # for example, the background has no power in the statistic's bins
        return None

    residuals = []
    dm_residuals = []
    for psr in psrs:
        psr_residuals, psr_dms = _without_deterministic_signals(psr, population)
        residuals.append(psr_residuals)
        dm_residuals.append(psr_dms)
    return statistic.measure(residuals, dm_residuals)


def _population_behind(background_name: str, psrs: Sequence[PulsarLike]) -> Realisation | None:
    """The population whose unresolved binaries make up this background, if there is one."""
    for population in populations(psrs):
        if f"{population.name}_common" == background_name:
            return population
    return None


def _template(record: FieldRecord, population: Realisation | None) -> Background:
    """A background with the injected spectrum. That of a population includes all its binaries."""
    if population is not None:
        _, total_hc = population.strains()
        return Background.binned(population.edges, hc=total_hc)
    spectrum = record.spectrum if record.custom_psd is None else "custom"
    return Background(spectrum, f_psd=record.f_psd, custom_psd=record.custom_psd, **record.params)


def _without_deterministic_signals(
    psr: PulsarLike, population: Realisation | None
) -> tuple[Floats, Floats | None]:
    """The residuals and any wideband DM residuals, less the signals that are known exactly.

    The population's resolved binaries stay in, because they are part of the template.
    """
    names = [name for name, record in state.records(psr).items() if _is_known_exactly(record)]
    if population is not None and population.name in names:
        names.remove(population.name)

    residuals = psr.residuals - sum(state.delay(psr, name) for name in names)
    if not wideband.is_wideband(psr):
        return residuals, None
    known_dms = sum(state.dms(psr).get(name, 0.0) for name in names)
    return residuals, wideband.residuals(psr) - known_dms


def _is_known_exactly(record: Record) -> bool:
    if not isinstance(record, DelayRecord):
        return False
    return not (record.is_noise or record.random or record.calls)
