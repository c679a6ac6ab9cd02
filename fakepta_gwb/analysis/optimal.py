"""The optimal statistic, which measures the correlations that a background gives to pulsars."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, limits
from .._checks import Floats, Indices
from ..errors import InputError, listing, quietly, warn
from ..model.correlations import separations
from ..model.skies import Orf, as_sky
from ..noise.conventions import Conventions
from ..protocols import PulsarLike
from ..pulsars import wideband
from ..pulsars.known_signals import KnownSignals, known_signals
from ..sampling.engine import process_of
from ..sampling.observations import Observations, pulsar_list
from ..sampling.seeds import Rng, as_seed
from ..signals.background import Background
from ..signals.base import Signal
from ..signals.population import Population, whole_background
from ..simulation.model_terms import signal_list
from .noise_models import model_of
from .optimal_arithmetic import Filter, Pairs, Source, Template
from .optimal_data import checked_dms, checked_residuals, matching_pulsars

COMPONENTS = 30
_CACHED_SOURCES = 4


@dataclass(frozen=True, eq=False)
class OptimalResult:
    """The optimal statistic of one data set, or of a batch of n data sets.

    For a batch, `A2`, `snr` and `rho` have a leading axis of length n.

    Attributes:
        A2: The squared amplitude that the correlations show. It estimates 10^(2 log10_A). If the
            template has no `log10_A`, it is a factor on the template's power.
        error: The standard deviation that `A2` has if pulsars are not correlated. With a signal,
            `A2` scatters by more.
        snr: The signal-to-noise ratio, `A2` / `error`. Without correlations, its distribution has a
            longer tail than a Gaussian.
        pairs: The indices a < b of the two pulsars in each pair, shaped (pairs, 2).
        angles: Each pair's separation in radians, shaped (pairs,).
        rho: Each pair's correlated power in the unit of `A2`, shaped (pairs,). Draws have None,
            unless they were made with `pairs=True`.
        sigma: The error of each pair's `rho`, in the same unit, shaped (pairs,).
    """

    A2: float | Floats
    error: float
    snr: float | Floats
    pairs: Indices
    angles: Floats
    rho: Floats | None
    sigma: Floats | None

    def __str__(self) -> str:
        snr = np.asarray(self.snr)
        if snr.size == 0:
            return "No data set"
        if snr.ndim > 0:
            low, median, high = np.percentile(snr, [16, 50, 84])
            return f"S/N of {len(snr):,} data sets: {median:.2f} ({low:.2f} to {high:.2f})"
        return f"S/N {self.snr:.2f}, A^2 = {self.A2:.3g} +- {self.error:.2g}"


class OptimalStatistic:
    """Measures how significantly an array's pulsars are correlated as they are by a background.

    It is prepared once, from the TOAs and the noise values, and can then measure or draw many data
    sets. Both the noise and the background's spectrum are taken as known. With sums over the pairs
    a < b, the signal-to-noise ratio is

        snr = sum Gamma_ab X_a phi X_b / sqrt(sum Gamma_ab^2 tr(Z_a phi Z_b phi)),

    where X = F^T P^-1 r and Z = F^T P^-1 F. Here r is a pulsar's residuals, together with any
    wideband DM measurements, and F is the Fourier basis. phi is the template's variance in each
    bin. P is the pulsar's noise plus the template's power, with the timing model projected out.

    Args:
        psrs: The pulsars. A mock's noise is what it has on record. Any other pulsar also has the
            terms of its noise dictionary that are not on record.
        background: The template: a `Background` whose spectrum S gives phi = S(k/T) / T. Its own
            `orf` is not what is looked for.
        components: The number of Fourier bins.
        Tspan: The length T of the window in seconds. By default it is the array's span.
        orf: The correlation Gamma to look for. It is a name such as "hd", "monopole" or "dipole", a
            matrix, a function of two positions, or a sky such as `KinematicDipole`.
        noisedict: Noise values under enterprise's names, to use in the place of the pulsars' own.
        conventions: How to read the noise values. "auto" converts, with a warning, those that do
            not mean what their keys say. "as_spelled" converts none. A mapping such as
            {"dm": "temponest", "equad": "tn", "gamma": "tempo"} states the convention of each kind.

    Examples:
        >>> import fakepta_gwb as fg
        >>> array = fg.make_array(6, cadence=60, noisedict={"efac": 1.0}, rng=1)
        >>> background = fg.Background(log10_A=-14.3, gamma=13 / 3)
        >>> statistic = fg.analysis.OptimalStatistic(array, background, components=10)
        >>> result = statistic.measure(fg.mock_array(array, background, rng=1))
        >>> result.rho.shape  # six pulsars make 15 pairs
        (15,)
        >>> draws = statistic.draw(1000, rng=2)
        >>> bool(abs(draws.snr.mean() - statistic.expected_snr()) < 0.2)
        True
    """

    def __init__(
        self,
        psrs: Iterable[PulsarLike],
        background: Background,
        *,
        components: int = COMPONENTS,
        Tspan: float | None = None,
        orf: Orf = "hd",
        noisedict: Mapping[str, Any] | None = None,
        conventions: Conventions = "auto",
    ) -> None:
        psrs = pulsar_list(psrs)
        observations = Observations(psrs, Tspan)
        self._observations = observations
        self._background = as_background(background, observations.T)
        self._template = template_of(self._background, observations.T, components)
        self._correlations = as_sky(orf).correlations(observations.positions)[0]
        self._has_noisedict = noisedict is not None

        self._filters: list[Filter] = []
        self._wideband: dict[int, KnownSignals] = {}  # by the index of the pulsar
        for index, known in enumerate(known_signals(psrs, conventions, noisedict)):
            psr_filter = Filter(model_of(known), self._template, observations.t0)
            self._filters.append(psr_filter)
            if psr_filter.K_dm is not None:
                self._wideband[index] = known

        self._pairs = Pairs([psr_filter.Z for psr_filter in self._filters], self._correlations)
        self._angles = separations(observations.positions)[self._pairs.indices]
        self._source_cache: dict[Signal, Source] = {}

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes)
        if "_seen" in attributes:  # version 0.2.0 pickled this, and used no wideband DMs
            self._observations = vars(self).pop("_seen")
            del vars(self)["_kept"]
            self._has_noisedict = False
            self._wideband = {}
            self._source_cache = {}

    def measure(
        self,
        data: Iterable[PulsarLike] | Iterable[ArrayLike],
        dm_residuals: Iterable[ArrayLike | None] | None = None,
    ) -> OptimalResult:
        """Measure the statistic of one data set, or of a batch, at the TOAs it was prepared for.

        Args:
            data: The pulsars, in any order. Or an array of residuals in seconds for each pulsar,
                in the statistic's order, shaped (TOAs,) or (n, TOAs) for n data sets.
            dm_residuals: Each pulsar's wideband DM residuals in pc/cm^3, or None for a pulsar
                without them, as `Simulation.dm_residuals` gives them. By default they are read from
                the pulsars. If `data` are arrays and a wideband pulsar's DMs are not given, the
                statistic uses the TOAs alone. That is less sensitive, and a warning says so.

        Returns:
            An `OptimalResult`. Its `snr` and `A2` are numbers, or shaped (n,) for a batch.
        """
        items: list[Any] = list(data) if isinstance(data, Iterable) else []
        if items and all(hasattr(item, "residuals") for item in items):
            psrs = matching_pulsars(items, self._observations)
            items = [psr.residuals for psr in psrs]
            if dm_residuals is None:
                dm_residuals = [self._dm_residuals_of(index, psr) for index, psr in enumerate(psrs)]
        residuals = checked_residuals(items, self._observations)
        dms = checked_dms(dm_residuals, residuals, self._observations)

        filters, pairs = self._filters_for(dms)
        X = np.array([filters[i].measure(residuals[i], dms[i]) for i in range(len(filters))])
        is_batch = X.ndim == 3
        X = X.reshape(len(X), -1, X.shape[-1])
        pulsars, data_sets, _ = X.shape
        limits.check_memory("The pairs", 16 * data_sets * pulsars**2, "Measure fewer.")

        snr = pairs.snr(X)
        correlations = pairs.correlations(X)
        if is_batch:
            return self._result(pairs, snr, correlations)
        return self._result(pairs, float(snr[0]), correlations[0])

    def draw(
        self,
        n: int,
        rng: Rng = None,
        signals: Signal | Iterable[Signal] | None = None,
        *,
        pairs: bool = False,
    ) -> OptimalResult:
        """Draw the statistic of many mocks, each with fresh noise.

        The draws have the exact distribution, but are fast because no time series is made.

        Args:
            n: The number of mocks.
            rng: The seed: an integer, a NumPy Generator, or None for NumPy's global state.
            signals: The Gaussian `Background`, or a list of them, that the mocks hold. By default
                it is the template. For the null hypothesis, give the template with orf="curn", and
                not noise alone.
            pairs: Whether to keep each pair's `rho` too, shaped (n, pairs).

        Returns:
            An `OptimalResult` whose `snr` and `A2` are shaped (n,).
        """
        n = _checks.count("n", n, 0)
        sources = self._sources(signals)
        pairs = _checks.switch("pairs", pairs)
        stored_pairs = len(self._pairs.B) if pairs else 0
        size = 8 * n * (2 + 2 * stored_pairs)
        limits.check_memory(f"{n:,} draws", size, "Draw fewer, or store them as an ensemble.")

        roots = np.array([psr_filter.L for psr_filter in self._filters])
        fixed_sources = [(source, None) for source in sources]
        snr, correlations = self._pairs.draw(
            n, as_seed(rng), roots, fixed_sources, with_pairs=pairs
        )
        return self._result(self._pairs, snr, correlations)

    def expected_snr(self, signals: Signal | Iterable[Signal] | None = None) -> float:
        """Compute the mean S/N that `draw` would give, without drawing anything.

        Args:
            signals: The Gaussian `Background`, or a list of them, that the data hold. By default it
                is the template.

        Returns:
            The mean S/N, which is dimensionless.
        """
        return self._pairs.expected_snr(self._sources(signals))

    def _sources(self, signals: Signal | Iterable[Signal] | None) -> list[Source]:
        """The source for each background. They are slow to make, so the last few are cached."""
        refuse_shared_noise(name for psr_filter in self._filters for name in psr_filter.shared)
        if signals is None:
            signals = self._background

        sources = []
        for background in gaussian_backgrounds(signals, self._observations.T):
            if background not in self._source_cache:
                process = process_of(background, self._observations)
                self._source_cache[background] = Source.seen_by(self._filters, process)
            sources.append(self._source_cache[background])

        newest = list(self._source_cache.items())[-_CACHED_SOURCES:]
        self._source_cache = dict(newest)
        return sources

    def _filters_for(self, dms: Sequence[Floats | None]) -> tuple[list[Filter], Pairs]:
        """The filters and pairs to use. They ignore DMs if any wideband pulsar lacks its own."""
        names = self._observations.names
        lacking = [names[index] for index in self._wideband if dms[index] is None]
        if not lacking:
            return self._filters, self._pairs
        warn(
            f"The data lack the wideband DMs of {listing(lacking)}, so this is the statistic "
            "of the TOAs alone. For the full one, pass dm_residuals too."
        )
        return self._without_dms

    @cached_property
    def _without_dms(self) -> tuple[list[Filter], Pairs]:
        """The filters and pairs for the TOAs alone."""
        filters = list(self._filters)
        for index, known in self._wideband.items():
            with quietly():
                model = model_of(known, use_dms=False)
            filters[index] = Filter(model, self._template, self._observations.t0)
        return filters, Pairs([psr_filter.Z for psr_filter in filters], self._correlations)

    def _dm_residuals_of(self, index: int, psr: PulsarLike) -> Floats | None:
        if index not in self._wideband or not wideband.is_wideband(psr):
            return None
        dms = wideband.residuals(psr)
        if self._has_noisedict:
            # The DMJUMPs of the statistic's noise values replace the pulsar's.
            dms = dms + wideband.jumps(self._wideband[index].psr) - wideband.jumps(psr)
        return dms

    def _result(
        self, pairs: Pairs, snr: float | Floats, correlations: Floats | None
    ) -> OptimalResult:
        """Scale the dimensionless results by the template's squared amplitude."""
        template_A2 = self._template.A2
        error = template_A2 / pairs.norm
        with np.errstate(divide="ignore"):
            sigma = template_A2 / np.sqrt(pairs.B)
        return OptimalResult(
            A2=snr * error,
            error=error,
            snr=snr,
            pairs=np.transpose(pairs.indices),
            angles=self._angles.copy(),
            rho=None if correlations is None else template_A2 * correlations,
            sigma=sigma,
        )


def template_of(background: object, T: float, components: int) -> Template:
    """The template for a window of `T` seconds, after checking the user's arguments."""
    if not isinstance(background, Background):
        raise InputError(f"The template must be a Background, not {_checks.shown(background)}.")
    limits.check("components", _checks.count("components", components), limits.MAX_CYCLES)
    return Template(background, T, int(components))


def refuse_shared_noise(names: Iterable[str]) -> None:
    """Raise an error if any noise terms are named: direct draws need independent noise."""
    shared = sorted(set(names))
    if shared:
        raise InputError(
            f"The pulsars share the noise {listing(shared)}, so it needs time series. Give those "
            "to OptimalStatistic.measure, or describe it as Background(orf='monopole')."
        )


def gaussian_backgrounds(signals: Signal | Iterable[Signal], T: float) -> list[Background]:
    """The signals as Gaussian backgrounds, for a span of `T` seconds. Any other is an error."""
    backgrounds = []
    for signal in signal_list(signals):
        background = as_background(signal, T)
        if not (isinstance(background, Background) and background.sky.gaussian):
            raise InputError(
                f"{signal.name} is no Gaussian Background, so it needs time series. Give those to "
                "OptimalStatistic.measure, or make an ensemble with the output 'optimal'."
            )
        backgrounds.append(background)
    return backgrounds


def as_background(signal: Signal, T: float) -> Signal:
    """Turn a population that resolves no binary into a background. Return other signals as is."""
    if not isinstance(signal, Population):
        return signal
    return whole_background(signal, T) or signal
