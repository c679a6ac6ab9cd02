"""The optimal statistic: how strongly an array's pulsars are correlated as a background would."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, limits
from .._checks import Floats, Indices
from ..errors import InputError, listing, quietly, warn
from ..model.correlations import separations
from ..model.skies import as_sky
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

COMPONENTS = 30
_KEPT_SOURCES = 4


@dataclass(frozen=True, eq=False)
class OptimalResult:
    """The statistic of one data set, or with a leading axis on `A2`, `snr` and `rho`, of a batch.

    Attributes:
        A2: The squared amplitude that the correlations show, as the template's 10^(2 log10_A).
        error: The scatter of `A2` if pulsars are not correlated. With a signal it is larger.
        snr: `A2` over `error`. Its null distribution has a longer tail than a Gaussian.
        pairs: The numbers a < b of each pair's pulsars, shaped (pairs, 2).
        angles: Their separations in radians.
        rho, sigma: Each pair's correlated power and its error, in the unit of `A2`. Draws have
            `rho` only if it was asked for.
    """

    A2: Any
    error: float
    snr: Any
    pairs: Indices
    angles: Floats
    rho: Floats | None
    sigma: Floats | None

    def __str__(self) -> str:
        if not np.size(self.snr):
            return "No data set"
        if np.ndim(self.snr):
            low, median, high = np.percentile(self.snr, [16, 50, 84])
            return f"S/N of {len(self.snr):,} data sets: {median:.2f} ({low:.2f} to {high:.2f})"
        return f"S/N {self.snr:.2f}, A^2 = {self.A2:.3g} +- {self.error:.2g}"


class OptimalStatistic:
    """snr = sum Gamma_ab X_a phi X_b / sqrt(sum Gamma_ab^2 tr(Z_a phi Z_b phi)), over pairs a < b.

    X = F^T P^-1 r and Z = F^T P^-1 F, where P is the pulsar's noise plus the template's power, with
    the timing model projected out. Both noise and spectrum are taken as known. It is prepared once.
    Wideband DM measurements are part of the data r.

    Args:
        psrs: The pulsars. A mock's noise is what it has on record. Any other pulsar also has the
            terms of its noise dictionary that are not on record.
        background: The template, whose spectrum gives phi = S(k/T)/T.
        components: The number of Fourier bins.
        Tspan: T in seconds; by default the array's span.
        orf: The correlation Gamma to look for: anything that `Background` takes.
        noisedict: Noise values to use in the place of the pulsars' own.
        conventions: As for `mock_array`.
    """

    def __init__(
        self,
        psrs: Iterable[PulsarLike],
        background: Background,
        *,
        components: int = COMPONENTS,
        Tspan: float | None = None,
        orf: Any = "hd",
        noisedict: Mapping[str, Any] | None = None,
        conventions: Conventions = "auto",
    ) -> None:
        psrs = pulsar_list(psrs)
        self._seen = seen = Observations(psrs, Tspan)
        self._background = as_background(background, seen.T)
        self._template = template_of(self._background, seen.T, components)
        correlations = as_sky(orf).correlations(seen.positions)[0]
        self._filters = []
        self._wideband: dict[int, KnownSignals] = {}
        for index, known in enumerate(known_signals(psrs, conventions, noisedict)):
            self._filters.append(Filter(model_of(known), self._template, seen.t0))
            if self._filters[-1].K_dm is not None:
                self._wideband[index] = known
        self._correlations, self._has_own_values = correlations, noisedict is not None
        self._pairs = Pairs([own.Z for own in self._filters], correlations)
        self._angles = separations(seen.positions)[self._pairs.indices]
        self._kept: dict[Signal, Source] = {}

    def measure(
        self, data: Iterable[Any], dm_residuals: Iterable[ArrayLike | None] | None = None
    ) -> OptimalResult:
        """The statistic of one data set, or of a batch, at the same TOAs.

        Args:
            data: The pulsars, or for each one its residuals in seconds, shaped (TOAs,) or
                (n, TOAs).
            dm_residuals: Beside such arrays, each pulsar's wideband DM residuals in pc/cm^3, as
                `Simulation.dm_residuals` gives them. Without them the statistic is that of the
                TOAs alone, which is less sensitive, and a warning says so.
        """
        items = list(data) if isinstance(data, Iterable) else []
        if items and all(hasattr(item, "residuals") for item in items):
            psrs = self._in_order(items)
            items = [psr.residuals for psr in psrs]
            if dm_residuals is None:
                dm_residuals = [self._dms_of(index, psr) for index, psr in enumerate(psrs)]
        series = self._checked_series(items)
        dms = self._checked_dms(dm_residuals, series)
        filters, pairs = self._filters, self._pairs
        if lacking := [self._seen.names[index] for index in self._wideband if dms[index] is None]:
            warn(
                f"The data lack the wideband DMs of {listing(lacking)}, so this is the statistic "
                "of the TOAs alone. For the full one, pass dm_residuals too."
            )
            filters, pairs = self._without_dms
        parts = zip(filters, series, dms, strict=True)
        X = np.array([own.measure(rows, dm_rows) for own, rows, dm_rows in parts])
        batch = X.reshape(len(X), -1, X.shape[-1])
        limits.check_memory("The pairs", 16 * batch[0, :, 0].size * len(X) ** 2, "Measure fewer.")
        snr, rho = pairs.snr(batch), pairs.correlations(batch)
        if X.ndim == 3:
            return self._result(pairs, snr, rho)
        return self._result(pairs, float(snr[0]), rho[0])

    def draw(
        self,
        n: int,
        rng: Rng = None,
        signals: Signal | Iterable[Signal] | None = None,
        *,
        pairs: bool = False,
    ) -> OptimalResult:
        """The statistic of `n` mocks, each shaped (n,), drawn exactly but with no time series.

        Args:
            signals: The Gaussian `Background`s that they hold beside fresh noise; by default the
                template. The null hypothesis is the template with orf="curn", not noise alone.
            pairs: Keep each pair's `rho` too.
        """
        n, sources = _checks.count("n", n, 0), self._sources(signals)
        pairs = _checks.switch("pairs", pairs)
        size = 8 * n * (2 + 2 * len(self._pairs.B) * pairs)
        limits.check_memory(f"{n:,} draws", size, "Draw fewer, or store them as an ensemble.")
        roots, given = np.array([own.L for own in self._filters]), [(s, None) for s in sources]
        drawn = self._pairs.draw(n, as_seed(rng), roots, given, with_pairs=pairs)
        return self._result(self._pairs, *drawn)

    def expected_snr(self, signals: Signal | Iterable[Signal] | None = None) -> float:
        """The mean S/N of `draw` for those signals. It is dimensionless, and nothing is drawn."""
        return self._pairs.expected_snr(self._sources(signals))

    def _sources(self, signals: Signal | Iterable[Signal] | None) -> list[Source]:
        refuse_shared_noise(name for own in self._filters for name in own.shared)
        signals = self._background if signals is None else signals
        chosen = gaussian_backgrounds(signals, self._seen.T)
        for signal in (signal for signal in chosen if signal not in self._kept):
            self._kept[signal] = Source.seen_by(self._filters, process_of(signal, self._seen))
        sources = [self._kept[signal] for signal in chosen]
        self._kept = dict(list(self._kept.items())[-_KEPT_SOURCES:])
        return sources

    @cached_property
    def _without_dms(self) -> tuple[list[Filter], Pairs]:
        filters = list(self._filters)
        for index, known in self._wideband.items():
            with quietly():
                model = model_of(known, use_dms=False)
            filters[index] = Filter(model, self._template, self._seen.t0)
        return filters, Pairs([own.Z for own in filters], self._correlations)

    def _in_order(self, psrs: list[PulsarLike]) -> list[PulsarLike]:
        by_name, names = {psr.name: psr for psr in pulsar_list(psrs)}, self._seen.names
        if strangers := sorted(by_name.keys() ^ set(names)):
            raise InputError(f"The data and the statistic differ in {listing(strangers)}.")
        for name, times in zip(names, self._seen.times, strict=True):
            if not np.array_equal(by_name[name].toas - self._seen.t0, times):
                raise InputError(f"{name} has other TOAs than the statistic was prepared for.")
        return [by_name[name] for name in names]

    def _dms_of(self, index: int, psr: PulsarLike) -> Floats | None:
        if index not in self._wideband or not wideband.is_wideband(psr):
            return None
        dms = wideband.residuals(psr)
        if self._has_own_values:  # which may include DMJUMPs
            dms = dms + wideband.jumps(self._wideband[index].psr) - wideband.jumps(psr)
        return dms

    def _checked_dms(
        self, given: Iterable[ArrayLike | None] | None, series: list[Floats]
    ) -> list[Floats | None]:
        items = [None] * len(series) if given is None else list(given)
        if len(items) != len(series):
            raise InputError(f"dm_residuals needs an array, or None, for {len(series)} pulsars.")
        checked = []
        for name, item, rows in zip(self._seen.names, items, series, strict=True):
            what = f"The DM residuals of {name}"
            checked.append(None if item is None else _checks.finite(what, item))
            if item is not None and np.shape(item) != rows.shape:
                raise InputError(f"{what} have shape {np.shape(item)}, not {rows.shape}.")
        return checked

    def _checked_series(self, items: list[Any]) -> list[Floats]:
        names = self._seen.names
        if len(items) != len(names):
            raise InputError(f"The data must be {len(names)} pulsars, or an array for each.")
        series = [
            _checks.finite(f"The residuals of {n}", r) for n, r in zip(names, items, strict=True)
        ]
        for name, rows, times in zip(names, series, self._seen.times, strict=True):
            if rows.shape != (wanted := (*series[0].shape[:-1][:1], len(times))):
                raise InputError(f"The residuals of {name} have shape {rows.shape}, not {wanted}.")
        return series

    def _result(self, pairs: Pairs, snr: Any, correlations: Floats | None) -> OptimalResult:
        A2 = self._template.A2
        error, rho = A2 / pairs.norm, None if correlations is None else A2 * correlations
        with np.errstate(divide="ignore"):
            sigma = A2 / np.sqrt(pairs.B)
        indices = np.transpose(pairs.indices)
        return OptimalResult(snr * error, error, snr, indices, self._angles.copy(), rho, sigma)


def template_of(background: Any, T: float, components: int) -> Template:
    if not isinstance(background, Background):
        raise InputError(f"The template must be a Background, not {_checks.shown(background)}.")
    limits.check("components", _checks.count("components", components), limits.MAX_CYCLES)
    return Template(background, T, int(components))


def refuse_shared_noise(names: Iterable[str]) -> None:
    if shared := sorted(set(names)):
        raise InputError(
            f"The pulsars share the noise {listing(shared)}, so it needs time series. Give those "
            "to OptimalStatistic.measure, or describe it as Background(orf='monopole')."
        )


def gaussian_backgrounds(signals: Signal | Iterable[Signal], T: float) -> list[Background]:
    """The signals as backgrounds, for an array that spans `T` seconds."""
    backgrounds = []
    for signal in signal_list(signals):
        found = as_background(signal, T)
        if not (isinstance(found, Background) and found.sky.gaussian):
            raise InputError(
                f"{signal.name} is no Gaussian Background, so it needs time series. Give those to "
                "OptimalStatistic.measure, or make an ensemble with the output 'optimal'."
            )
        backgrounds.append(found)
    return backgrounds


def as_background(signal: Any, T: float) -> Any:
    """The background that a population is if it resolves no binary; else the signal itself."""
    if not isinstance(signal, Population):
        return signal
    return whole_background(signal, T) or signal
