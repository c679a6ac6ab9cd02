"""A quick look at what enterprise finds in a mock."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import compress, product
from typing import Any

import numpy as np

from .._checks import Floats
from ..errors import InputError, listing, quietly, warn
from ..noise.conventions import Conventions
from ..protocols import PulsarLike
from ..pulsars import state, wideband
from ..pulsars.sources import populations
from ..signals.background import Background
from ..signals.records import DelayRecord, Record
from .enterprise_model import enterprise_model, injected_parameters
from .optimal import OptimalResult, OptimalStatistic

_STEP = 0.02


@dataclass(frozen=True)
class Recovery:
    """The likelihood's peak: `best`, `errors` and `injected` by parameter name, all dimensionless.

    Errors come from the curvature there, and are NaN where the data do not fix a parameter.
    `optimal` is the optimal statistic, with the first injected background as its template, or None
    for a single pulsar or a spectrum that was a function. A population counts whole; other
    deterministic signals are subtracted first, as in the likelihood. `at_edge` names the parameters
    whose peak is at the edge of their prior, and `held_fixed` the signals, noise apart, that the
    model is told and does not search for.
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
    """Maximise the likelihood of `enterprise_model(psrs, orf=orf, **options)`.

    The search starts from the middle of the priors, not from the injected values. The default
    ignores correlations between pulsars: that is quick and unbiased, but makes the errors somewhat
    too small. `orf=None` uses the injected correlation. Amplitudes are log10 of a strain at 1/yr.
    """
    from scipy.optimize import minimize

    psrs = list(psrs)
    left_out = options.pop("leave_out", ())
    left_out = [left_out] if isinstance(left_out, str) else list(left_out)
    pta = enterprise_model(psrs, orf=orf, leave_out=left_out, **options)
    names = list(pta.param_names)
    if not names:
        raise InputError(
            "These pulsars hold no injected background, so there is nothing to recover."
        )
    bounds = np.array([[p.prior.func_kwargs[end] for end in ("pmin", "pmax")] for p in pta.params])

    def cost(values: Floats) -> float:
        return -float(pta.get_lnlikelihood(dict(zip(names, values, strict=True))))

    middle = bounds.mean(axis=1)
    simplex = np.vstack([middle, middle + 0.5 * np.eye(len(names))])
    settings = {"initial_simplex": simplex.clip(*bounds.T), "xatol": 2e-3, "fatol": 5e-3}
    peak = minimize(cost, middle, method="Nelder-Mead", bounds=bounds, options=settings)
    if not peak.success:
        warn(f"The search for the peak did not converge: {peak.message}")
    steps, curvature = _STEP * np.eye(len(names)), np.empty((len(names),) * 2)
    for i, j in zip(*np.triu_indices(len(names)), strict=True):
        corners = (
            a * b * cost(peak.x + a * steps[i] + b * steps[j])
            for a, b in product((1, -1), repeat=2)
        )
        curvature[i, j] = curvature[j, i] = sum(corners) / (4 * _STEP**2)
    errors = np.full(len(names), np.nan)
    if np.linalg.eigvalsh(curvature)[0] > 0:
        errors = np.sqrt(np.linalg.inv(curvature).diagonal())
    errors[errors > np.ptp(bounds, axis=1)] = np.nan
    is_at_edge = np.abs(bounds - peak.x[:, None]).min(axis=1) < _STEP
    errors[is_at_edge] = np.nan
    with quietly():
        truth = injected_parameters(psrs, conventions=options.get("conventions", "auto"))
        optimal = _optimal(psrs, options.get("conventions", "auto"))
    return Recovery(
        dict(zip(names, peak.x.tolist(), strict=True)),
        dict(zip(names, errors.tolist(), strict=True)),
        {name: truth[name] for name in names},
        -float(peak.fun),
        optimal,
        tuple(compress(names, is_at_edge)),
        _held_fixed(psrs, left_out),
    )


def _held_fixed(psrs: list[PulsarLike], left_out: list[str]) -> tuple[str, ...]:
    names = {
        name: None
        for psr in psrs
        for name, record in state.records(psr).items()
        if isinstance(record, DelayRecord) and record.has_model and not record.is_noise
    }
    return tuple(name for name in names if name not in left_out)


def _optimal(psrs: list[PulsarLike], conventions: Conventions) -> OptimalResult | None:
    name, held = next(iter(state.backgrounds(psrs).items()), ("", []))
    if len(psrs) < 2 or not held or not (record := held[0][1]).has_spectrum:
        return None
    population = next((p for p in populations(psrs) if f"{p.name}_common" == name), None)
    if population is not None:
        template = Background.binned(population.edges, hc=population.strains()[1])
    else:
        spectrum = record.spectrum if record.custom_psd is None else "custom"
        table: dict[str, Any] = {"f_psd": record.f_psd, "custom_psd": record.custom_psd}
        template = Background(spectrum, **table, **record.params)
    try:
        statistic = OptimalStatistic(psrs, template, Tspan=record.Tspan, conventions=conventions)
    except InputError:  # as for a background with no power in the statistic's bins
        return None

    def is_known(signal: str, own: Record) -> bool:
        if not isinstance(own, DelayRecord) or (population and signal == population.name):
            return False
        return not (own.is_noise or own.random or own.calls)

    residuals, dms = [], []
    for psr in psrs:
        known = [signal for signal, own in state.records(psr).items() if is_known(signal, own)]
        residuals.append(psr.residuals - sum(state.delay(psr, signal) for signal in known))
        known_dms = sum(state.dms(psr).get(signal, 0.0) for signal in known)
        dms.append(wideband.residuals(psr) - known_dms if wideband.is_wideband(psr) else None)
    return statistic.measure(residuals, dms)
