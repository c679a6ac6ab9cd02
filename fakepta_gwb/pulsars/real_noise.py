"""What real residuals say about noise values: which reading fits, and whether any does."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache

import numpy as np

from .._checks import Floats
from ..errors import listing, warn
from ..model.noise_matrix import NoiseMatrix, Precision
from ..noise import dictionary, dictionary_keys
from ..noise.origins import NoiseValues
from ..protocols import MockPulsar
from ..signals.prepared_signal import PreparedSignal
from ..signals.records import WHITE_NOISE
from ..signals.simulation_options import SimulationOptions
from ..signals.toas import Toas
from .timing_fit import TimingFit

_DECISIVE = 10.0  # in ln L
_TOLERATED = 3.0  # between the rms of a mock's noise and that of the real residuals
_OTHER_READING = {"dm": "temponest", "gamma": "tempo", "equad": "tn"}


def preferred_conventions(
    psr: MockPulsar,
    real: Floats,
    read_as: Callable[[Mapping[str, str]], NoiseValues],
    chosen: Mapping[str, str],
    doubtful: Sequence[str],
) -> dict[str, str]:
    """`chosen`, and the other reading of each `doubtful` kind that the residuals clearly prefer.

    `read_as` gives the pulsar's noise values under some conventions.
    """
    seen, chosen = Toas(psr), dict(chosen)

    def prepared_signals(choices: Mapping[str, str]) -> dict[str, PreparedSignal]:
        values = read_as(choices)
        terms = (
            dictionary.white_term(seen, values).terms + dictionary.other_terms(seen, values).terms
        )
        return {
            t.signal.name: prepared
            for t in terms
            for prepared in t.signal.prepare([seen], SimulationOptions())
        }

    @cache
    def fit() -> TimingFit:
        return TimingFit(psr, psr.toaerrs**2, use_dms=False)

    def model(terms: Iterable[PreparedSignal]) -> tuple[Precision, Floats]:
        """The inverse covariance, and the residuals less the mean."""
        noise, rest = NoiseMatrix(np.zeros(len(real))), real
        for prepared in terms:
            noise, rest = (
                noise + (prepared.noise(0, {}) or NoiseMatrix(0 * real)),
                rest - prepared.mean(0),
            )
        return Precision(noise, fit().basis), rest

    spelled, other = (_white_variances(seen, read_as(chosen | c)) for c in ({}, {"equad": "tn"}))
    if not (np.isfinite(real).all() and np.all(psr.toaerrs > 0) and spelled.all() and other.all()):
        return chosen
    # With under 1 in ln L to gain on average, a gain of 10 would be a six-sigma event.
    ratio = other / spelled
    doubtful = [k for k in doubtful if k != "equad" or np.sum(ratio - 1 - np.log(ratio)) / 2 > 1]
    if not doubtful or not np.isfinite(psr.Mmat).all() or (freedom := len(real) - fit().rank) < 1:
        return chosen
    precision, rest = model(prepared_signals(chosen).values())
    best = precision.log_likelihood(rest)
    for kind in doubtful:
        terms = prepared_signals(chosen | {kind: _OTHER_READING[kind]})
        precision, rest = model(terms.values())
        if (likelihood := precision.log_likelihood(rest)) - best <= _DECISIVE:
            continue
        # Values that fit badly either way are someone's own, and no convention explains them.
        if kind == "dm" and (dm := terms.pop("dm_gp").noise(0, {})):
            fits = _gain_from_scaling(*model(terms.values()), dm.low_rank()) < _DECISIVE
        else:
            fits = abs(precision.chi_squared(rest) / freedom - 1) < 0.2 + 5 * np.sqrt(2 / freedom)
        if fits:
            chosen[kind], best = _OTHER_READING[kind], likelihood
    return chosen


def _white_variances(psr: Toas, noisedict: NoiseValues) -> Floats:
    variances = np.empty(len(psr))
    for place, noise in enumerate(dictionary_keys.backend_noises(psr, noisedict).values()):
        rows = psr.backends[1] == place
        variances[rows] = noise.variances(psr.toaerrs[rows])
    return variances


def _gain_from_scaling(others: Precision, residuals: Floats, factor: Floats) -> float:
    """How far ln L rises when the term with this factor takes its best amplitude."""
    weighted = others.solve(factor)
    strengths, vectors = np.linalg.eigh(factor.T @ weighted)
    scales = np.append(1.0, np.logspace(-12, 12, 1201))[:, None]
    spread = 1 + scales * np.maximum(strengths, 0)
    gains = np.sum(scales * (residuals @ weighted @ vectors) ** 2 / spread - np.log(spread), axis=1)
    return float(gains.max() - gains[0]) / 2


def expected_rms(prepared: PreparedSignal, local_index: int, fit: TimingFit) -> float:
    """The post-fit weighted rms in seconds that a signal has on average; NaN if unknown."""
    noise = prepared.data_noise(local_index, {}, fit.with_dms)
    if noise is None:
        return np.nan
    return float(
        np.hypot(fit.expected_rms(noise), fit.rms(prepared.data_mean(local_index, fit.with_dms)))
    )


def report_levels(
    noises: Iterable[tuple[str, float, TimingFit, Sequence[PreparedSignal]]], *, whole_model: bool
) -> None:
    """Warn of pulsars, each given with its real rms, whose noise would be far from that.

    Unless the `whole_model` is injected, a quiet mock is what was asked for.
    """
    far = []
    for name, real, fit, prepared_signals in noises:
        lowest = real / _TOLERATED if whole_model else 0.0
        if not prepared_signals or _surely_between(
            lowest, _TOLERATED * real, fit, prepared_signals
        ):
            continue
        terms = {
            prepared.signal.name: expected_rms(prepared, 0, fit) for prepared in prepared_signals
        }
        total = float(np.linalg.norm(list(terms.values())))
        if total > _TOLERATED * real or total < lowest:
            far.append(
                f"{name} ({1e6 * total:.3g} us, real residuals {1e6 * real:.3g} us; "
                f"largest term {max(terms, key=terms.__getitem__)})"
            )
    if far:
        warn(
            f"The mock's noise is far from the real data, in post-fit weighted rms: "
            f"{listing(far, 100)}. Are noise values missing, or in other conventions?"
        )


def _surely_between(
    low: float, high: float, fit: TimingFit, prepared_signals: Sequence[PreparedSignal]
) -> bool:
    """By cheap bounds: a fit only lowers the rms, and leaves the white noise that weights it."""
    parts = [(prepared.variances(0), prepared.mean(0)) for prepared in prepared_signals]
    if fit.with_dms or any(variances is None for variances, _ in parts):
        return False
    weights = fit.toa_weights
    before_fit = sum(weights @ (variances + mean**2) for variances, mean in parts)
    white = (
        len(weights) - fit.rank
        if any(p.signal.name == WHITE_NOISE for p in prepared_signals)
        else 0
    )
    return bool(low**2 * weights.sum() <= white and before_fit <= high**2 * weights.sum())
