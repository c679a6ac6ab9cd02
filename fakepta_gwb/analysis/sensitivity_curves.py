"""`sensitivity`: the strain at which an array's noise equals a signal, frequency by frequency.

The definitions are those of Hazboun, Romano & Smith (2019).
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, limits
from .._checks import Floats
from ..constants import yr
from ..errors import InputError, listing, warn
from ..model.correlations import hd
from ..model.field import RandomField
from ..model.noise_matrix import NoiseMatrix, Precision
from ..pulsars.timing_fit import TimingFit
from ..sampling.engine import even_slices
from ..sampling.gaussian import GaussianProcess
from ..sampling.threads import runner
from ..signals.background import PreparedBackground
from ..signals.population import PreparedPopulation
from ..signals.prepared_signal import PreparedSignal
from ..simulation.mocks import Simulation
from ..simulation.model_terms import ModelTerm
from .noise_models import NoiseModel, model_in
from .optimal_arithmetic import sinusoids

_DEFAULT_COUNT = 200
_DEFAULT_TOP = 3e-7  # Hz
_HIGHEST_HZ = 1e-2  # anything higher was not given in Hz
_NUMBERS_AT_ONCE = 2**20  # in one block of sinusoids
_SKY_AVERAGE = 4 / 5  # of a pulsar's squared response to one source, relative to a background


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """The result of `sensitivity`. Each curve is a characteristic strain, sqrt(f S).

    A curve is infinite at a frequency where the timing model absorbs all of a wave.

    Attributes:
        f: The frequencies in Hz, shaped (frequencies,).
        pulsars: Each pulsar's own curve, shaped (pulsars, frequencies).
        background: The array's curve for a Hellings-Downs background, shaped (frequencies,). It is
            infinite if no two pulsars overlap in time.
        single_source: Its curve for one source, averaged over the sky, shaped (frequencies,).
        names: The pulsars' names, in the order of `pulsars`.
        injected: The characteristic strain of the simulation's backgrounds together, shaped
            (frequencies,). It is zero outside their bands, and everywhere if there is none.
    """

    f: Floats
    pulsars: Floats
    background: Floats
    single_source: Floats
    names: list[str] = field(kw_only=True)
    injected: Floats = field(kw_only=True)

    def __str__(self) -> str:
        lines = []
        for label, curve in (("a background", self.background), ("one source", self.single_source)):
            best = int(np.argmin(curve))
            lowest = "none"
            if np.isfinite(curve[best]):
                lowest = f"{curve[best]:.3g} at {self.f[best]:.3g} Hz"
            lines.append(f"Lowest strain for {label}: {lowest}")
        return "\n".join(lines)


def sensitivity(simulation: Simulation, f: ArrayLike | None = None) -> Sensitivity:
    """Compute the sensitivity curves of each pulsar, and of the array.

    Pulsar a has the strain spectrum S_a = 12 pi^2 f^2 2 T_a / (e^H P_a e). Here T_a is its span, e
    is exp(2 pi i f t) at its TOAs, and P_a is the inverse of its covariance, with the timing model
    marginalised. The array has

        S_background = [ sum over pairs of (T_ab / T) Gamma_ab^2 / (S_a S_b) ]^(-1/2),
        S_single_source = [ (4/5) sum over pulsars of (T_a / T) / S_a ]^(-1),

    where T is its span, T_ab is the overlap of two pulsars, and Gamma_ab is their Hellings-Downs
    correlation.

    The covariance has every Gaussian term of the simulation, and so a background's own power too.
    A population counts with its mean power. Wideband DM measurements count as data. If the
    simulation has no white noise, that of the noise dictionary is used. With white="paper", the
    values are those of seed 0.

    Args:
        simulation: The array with its noise, and any background.
        f: The frequencies in Hz. By default there are 200, evenly spaced in their logarithm from
            1/(5 T) to 300 nHz.

    Returns:
        A `Sensitivity`, whose curves are characteristic strains.

    Examples:
        >>> import fakepta_gwb as fg
        >>> array = fg.make_array(5, Tobs=10, cadence=30, rng=1)
        >>> curves = fg.analysis.sensitivity(fg.Simulation(array), f=[5e-9, 2e-8])
        >>> curves.pulsars.shape
        (5, 2)
        >>> bool(curves.background[0] < curves.background[1])
        True
    """
    if not isinstance(simulation, Simulation):
        raise InputError(
            f"sensitivity needs a Simulation, not {_checks.shown(simulation)}. For an array, pass "
            "Simulation(psrs)."
        )
    prepared = simulation.prepared
    psrs = prepared.ideal_psrs
    ends = np.array([(psr.toas.min(), psr.toas.max()) for psr in psrs])
    f = default_frequencies(np.ptp(ends)) if f is None else _checked_frequencies(f)
    limits.check_memory("The curves", 32 * len(psrs) * len(f), "Use fewer frequencies.")

    weights = np.empty((len(psrs), len(f)))
    signal_terms = _gaussian_terms(prepared.terms)
    is_threadsafe = all(map(_is_threadsafe, prepared.terms))
    work = sum(len(psr.toas) for psr in psrs) * len(f) if is_threadsafe else 0

    def weigh_pulsar(psr_index: int) -> None:
        model = model_in(prepared, psr_index)
        other_noise = _covariances(signal_terms, psr_index, model.with_dms)
        weights[psr_index] = wave_weights(model, other_noise, f)

    with runner(work) as run:
        run(weigh_pulsar, range(len(psrs)))

    injected_psd = sum((_psd_of(term.prepared, f) for term in signal_terms), np.zeros(len(f)))
    names = [psr.name for psr in psrs]
    return curves_of(f, weights, ends, hd(psrs), names, injected_psd)


def default_frequencies(span: float) -> Floats:
    """The frequencies in Hz of the curves of an array with this span, in seconds."""
    lowest = 1 / (5 * (span or yr))
    return np.geomspace(lowest, max(_DEFAULT_TOP, 100 * lowest), _DEFAULT_COUNT)


def wave_weights(model: NoiseModel, other_noise: Sequence[NoiseMatrix], f: Floats) -> Floats:
    """e^H P e in 1/s^2 for one pulsar at each frequency. P also has the `other_noise`."""
    psr = model.psr
    noise = sum(other_noise, start=model.covariance)
    fit = TimingFit(psr, noise.diagonal[: len(psr.toas)], use_dms=model.with_dms)
    precision = Precision(noise, fit.basis)

    times = psr.toas - psr.toas.mean()
    weights = np.empty(len(f))
    for block in even_slices(0, len(f), max(1, _NUMBERS_AT_ONCE // (2 * len(noise.diagonal)))):
        waves = sinusoids(times, f[block])
        if model.with_dms:  # a gravitational wave does not change the DMs
            waves = np.vstack([waves, np.zeros_like(waves)])
        of_cosines_and_sines = precision.chi_squares(waves)
        weights[block] = of_cosines_and_sines.reshape(-1, 2).sum(axis=1)
    return weights.clip(0)


def curves_of(
    f: Floats, weights: Floats, ends: Floats, hd_matrix: Floats, names: list[str], psd: Floats
) -> Sensitivity:
    """Put the pulsars together.

    Args:
        f: The frequencies in Hz.
        weights: The `wave_weights` of each pulsar, shaped (pulsars, frequencies).
        ends: Each pulsar's first and last TOA in seconds, shaped (pulsars, 2).
        hd_matrix: The Hellings-Downs correlations, shaped (pulsars, pulsars).
        names: The pulsars' names.
        psd: The backgrounds' PSD in s^2/Hz.
    """
    firsts, lasts = ends.T
    spans = lasts - firsts
    overlaps = (np.minimum.outer(lasts, lasts) - np.maximum.outer(firsts, firsts)).clip(0)
    array_span = np.ptp(ends) or 1.0
    psd_to_strain = 12 * np.pi**2 * f**2

    # The sums are of 1/S, which is finite everywhere.
    inverses = weights / (psd_to_strain * 2 * np.where(spans > 0, spans, np.inf)[:, None])
    pair_factors = np.triu(overlaps / array_span * hd_matrix**2, 1)
    for_background = np.sqrt(np.sum(inverses * (pair_factors @ inverses), axis=0))
    for_one_source = _SKY_AVERAGE * (spans / array_span) @ inverses

    with np.errstate(divide="ignore"):
        strains = [np.sqrt(f / inverse) for inverse in (inverses, for_background, for_one_source)]
    return Sensitivity(f, *strains, names=names, injected=np.sqrt(f * psd_to_strain * psd))


def _checked_frequencies(f: ArrayLike) -> Floats:
    frequencies = np.atleast_1d(_checks.finite("f", f)).copy()
    if frequencies.ndim != 1 or not frequencies.size:
        raise InputError(f"f must be a list of frequencies; its shape is {frequencies.shape}.")
    if frequencies.min() <= 0 or frequencies.max() > _HIGHEST_HZ:
        raise InputError(
            f"f runs from {frequencies.min():g} to {frequencies.max():g}. It must be above zero, "
            "and in Hz: 1e-8, say."
        )
    return frequencies


def _as_gaussian(term: ModelTerm) -> ModelTerm:
    """A population as the background that has its mean power. Other terms stay as they are."""
    population = term.prepared
    if not isinstance(population, PreparedPopulation):
        return term
    (background,) = population.mean_background().prepare(population.psrs, population.options)
    return replace(term, prepared=background)


def _is_threadsafe(term: ModelTerm) -> bool:
    """A user's code may not be. A background calls none of it for its covariance."""
    return term.prepared.threadsafe or isinstance(term.prepared, PreparedBackground)


def _gaussian_terms(terms: Sequence[ModelTerm]) -> list[ModelTerm]:
    """The random signals that are no pulsar's own noise. A warning names any that cannot count."""
    gaussian_terms = []
    unknown = []
    for term in map(_as_gaussian, terms):
        prepared = term.prepared
        if term.signal.is_noise or not prepared.random:
            continue
        if isinstance(prepared, PreparedBackground) or prepared.variances(0) is not None:
            gaussian_terms.append(term)
        else:
            unknown.append(str(term.signal.name))
    if unknown:
        warn(f"The curves leave out {listing(dict.fromkeys(unknown))}: no covariance is known.")
    return gaussian_terms


def _covariances(terms: Sequence[ModelTerm], psr_index: int, with_dms: bool) -> list[NoiseMatrix]:
    """The covariance in one pulsar of each term that it has."""
    covariances = []
    for term in terms:
        if psr_index in term.pulsars:
            covariances.append(
                term.prepared.data_noise(term.pulsars.index(psr_index), {}, with_dms)
            )
    return [covariance for covariance in covariances if covariance is not None]


def psd_in_band(background: RandomField, process: GaussianProcess, T: float, f: Floats) -> Floats:
    """The background's PSD in s^2/Hz, within the band that its process draws in a span of T s."""
    low, high = process.band
    is_inside = (f >= low) & (f <= high)
    psd = np.zeros(len(f))
    psd[is_inside] = background.psd_model.density(f[is_inside], T)
    return psd


def _psd_of(prepared: PreparedSignal, f: Floats) -> Floats:
    """A background's PSD in s^2/Hz. Other signals have none."""
    if not isinstance(prepared, PreparedBackground):
        return np.zeros(len(f))
    engine = prepared.engine
    return psd_in_band(prepared.signal, engine.process, engine.observations.T, f)
