"""Checks of noise values against real residuals.

The residuals can show which convention the values are in, and whether a mock drawn from the values
has about the right level of noise.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from .._checks import Floats
from ..errors import listing, warn
from ..model.noise_matrix import NoiseMatrix, Precision
from ..noise import dictionary, dictionary_keys
from ..noise.origins import NoiseValues
from ..protocols import PulsarLike
from ..signals.prepared_signal import PreparedSignal
from ..signals.records import WHITE_NOISE
from ..signals.simulation_options import SimulationOptions
from ..signals.toas import Toas
from .timing_fit import TimingFit

_DECISIVE = 10.0  # the gain in log likelihood that decides between two models
_TOLERATED = 3.0  # the largest factor between the rms of a mock's noise and of the real residuals
_OTHER_READING = {"dm": "temponest", "gamma": "tempo", "equad": "tn"}


def preferred_conventions(
    psr: PulsarLike,
    real: Floats,
    read_as: Callable[[Mapping[str, str]], NoiseValues],
    chosen: Mapping[str, str],
    uncertain: Sequence[str],
) -> dict[str, str]:
    """Choose conventions by the likelihood of the real residuals.

    Args:
        psr: The pulsar.
        real: Its real residuals, in seconds.
        read_as: A function that gives the pulsar's noise values under some conventions.
        chosen: The convention of each kind of value that is already decided.
        uncertain: The kinds of value whose convention is not known.

    Returns:
        `chosen`, plus the other convention of each uncertain kind that clearly fits better.
    """
    toas = Toas(psr)
    chosen = dict(chosen)
    as_spelled = _white_variances(toas, read_as(chosen))
    as_temponest = _white_variances(toas, read_as(chosen | {"equad": "tn"}))
    has_usable_data = np.isfinite(real).all() and np.all(psr.toaerrs > 0)
    if not (has_usable_data and as_spelled.all() and as_temponest.all()):
        return chosen

    uncertain = _distinguishable(uncertain, as_temponest / as_spelled)
    if not uncertain or not np.isfinite(psr.Mmat).all():
        return chosen
    fit = TimingFit(psr, psr.toaerrs**2, use_dms=False)
    if len(real) - fit.rank < 1:
        return chosen

    terms = _prepared_terms(toas, read_as(chosen))
    precision, residuals = _noise_model(terms.values(), real, fit)
    best = precision.log_likelihood(residuals)
    for kind in uncertain:
        terms = _prepared_terms(toas, read_as(chosen | {kind: _OTHER_READING[kind]}))
        precision, residuals = _noise_model(terms.values(), real, fit)
        likelihood = precision.log_likelihood(residuals)
        if likelihood - best <= _DECISIVE:
            continue

        # Values that fit badly either way are someone's own, and no convention explains them.
        dm_noise = terms.pop("dm_gp").noise(0, {}) if kind == "dm" else None
        if dm_noise:
            without_dm, residuals = _noise_model(terms.values(), real, fit)
            fits_well = _gain_from_scaling(without_dm, residuals, dm_noise.low_rank()) < _DECISIVE
        else:
            fits_well = _is_good_fit(precision.chi_squared(residuals), len(real) - fit.rank)
        if fits_well:
            chosen[kind] = _OTHER_READING[kind]
            best = likelihood
    return chosen


def _distinguishable(kinds: Sequence[str], variance_ratio: Floats) -> list[str]:
    """The `kinds`, without "equad" if its two conventions give nearly the same variances."""
    if "equad" not in kinds:
        return list(kinds)
    # With under 1 in ln L to gain on average, a gain of 10 would be a six-sigma event.
    expected_gain = np.sum(variance_ratio - 1 - np.log(variance_ratio)) / 2
    return [kind for kind in kinds if kind != "equad" or expected_gain > 1]


def _prepared_terms(toas: Toas, values: NoiseValues) -> dict[str, PreparedSignal]:
    """Each term of the noise dictionary by name, prepared for these TOAs."""
    terms = dictionary.white_term(toas, values).terms + dictionary.other_terms(toas, values).terms
    by_name = {}
    for term in terms:
        for prepared in term.signal.prepare([toas], SimulationOptions()):
            by_name[term.signal.name] = prepared
    return by_name


def _noise_model(
    terms: Iterable[PreparedSignal], residuals: Floats, fit: TimingFit
) -> tuple[Precision, Floats]:
    """The terms' inverse covariance after the timing fit, and the residuals less their mean."""
    no_noise = NoiseMatrix(np.zeros(len(residuals)))
    noise = no_noise
    for prepared in terms:
        noise = noise + (prepared.noise(0, {}) or no_noise)
        residuals = residuals - prepared.mean(0)
    return Precision(noise, fit.basis), residuals


def _is_good_fit(chi_squared: float, degrees_of_freedom: int) -> bool:
    """Whether the reduced chi-squared is within 0.2 plus five standard deviations of 1."""
    tolerance = 0.2 + 5 * np.sqrt(2 / degrees_of_freedom)
    return bool(abs(chi_squared / degrees_of_freedom - 1) < tolerance)


def _white_variances(psr: Toas, noisedict: NoiseValues) -> Floats:
    """The variance of each TOA, in s^2, with EFAC and EQUAD applied."""
    variances = np.empty(len(psr))
    noises = dictionary_keys.backend_noises(psr, noisedict)
    _, backend_of_toa = psr.backends
    for backend_index, noise in enumerate(noises.values()):
        rows = backend_of_toa == backend_index
        variances[rows] = noise.variances(psr.toaerrs[rows])
    return variances


def _gain_from_scaling(others: Precision, residuals: Floats, factor: Floats) -> float:
    """How far ln L rises when one term's amplitude is changed to the one that fits best.

    The term's covariance is `factor @ factor.T`, and `others` is the inverse of all the rest.
    """
    weighted = others.solve(factor)
    eigenvalues, eigenvectors = np.linalg.eigh(factor.T @ weighted)
    projections = residuals @ weighted @ eigenvectors

    # Each row tries one scale for the covariance. The first row leaves it as it is.
    scales = np.append(1.0, np.logspace(-12, 12, 1201))[:, None]
    variances = 1 + scales * np.maximum(eigenvalues, 0)
    gains = np.sum(scales * projections**2 / variances - np.log(variances), axis=1)
    return float(gains.max() - gains[0]) / 2


def expected_rms(prepared: PreparedSignal, local_index: int, fit: TimingFit) -> float:
    """The post-fit weighted rms in seconds that a signal has on average; NaN if unknown."""
    noise = prepared.data_noise(local_index, {}, fit.with_dms)
    if noise is None:
        return np.nan
    random_rms = fit.expected_rms(noise)
    mean_rms = fit.rms(prepared.data_mean(local_index, fit.with_dms))
    return float(np.hypot(random_rms, mean_rms))


def report_levels(
    noises: Iterable[tuple[str, float, TimingFit, Sequence[PreparedSignal]]], *, whole_model: bool
) -> None:
    """Warn of pulsars whose mock noise would be much louder or quieter than their real residuals.

    Args:
        noises: For each pulsar, its name, its real rms in seconds, its timing fit and its noises.
        whole_model: Whether all the noise is injected. If not, a quiet mock is what was asked for.
    """
    descriptions = []
    for name, real_rms, fit, signals in noises:
        lowest = real_rms / _TOLERATED if whole_model else 0.0
        highest = _TOLERATED * real_rms
        if not signals or _surely_between(lowest, highest, fit, signals):
            continue

        rms_by_term = {prepared.signal.name: expected_rms(prepared, 0, fit) for prepared in signals}
        total = float(np.linalg.norm(list(rms_by_term.values())))
        if total > highest or total < lowest:
            largest_term = max(rms_by_term, key=rms_by_term.__getitem__)
            descriptions.append(
                f"{name} ({1e6 * total:.3g} us, real residuals {1e6 * real_rms:.3g} us; "
                f"largest term {largest_term})"
            )
    if descriptions:
        warn(
            f"The mock's noise is far from the real data, in post-fit weighted rms: "
            f"{listing(descriptions, 100)}. Are noise values missing, or in other conventions?"
        )


def _surely_between(
    low: float, high: float, fit: TimingFit, signals: Sequence[PreparedSignal]
) -> bool:
    """Whether cheap bounds already show that the post-fit rms lies between `low` and `high`.

    A fit can only lower the rms, which gives the upper bound. The white noise that weights the fit
    leaves a chi-squared of one for each degree of freedom, which gives the lower bound.
    """
    moments = [(prepared.variances(0), prepared.mean(0)) for prepared in signals]
    if fit.with_dms or any(variances is None for variances, _ in moments):
        return False

    weights = fit.toa_weights
    upper_bound = sum(weights @ (variances + mean**2) for variances, mean in moments)
    has_white_noise = any(prepared.signal.name == WHITE_NOISE for prepared in signals)
    lower_bound = len(weights) - fit.rank if has_white_noise else 0
    return bool(low**2 * weights.sum() <= lower_bound and upper_bound <= high**2 * weights.sum())
