"""`Sampler`: a background prepared for one array of TOAs."""

from collections.abc import Iterable
from types import EllipsisType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, limits
from .._checks import Floats
from ..constants import REFERENCE_MHZ, c, kpc
from ..errors import InputError
from ..model.field import RandomField
from ..protocols import Located
from .covariance import BinCovariance, bin_covariance, pair_covariance
from .engine import Engine
from .gaussian import STEEPEST_VARIED_INDEX, Changes
from .methods import METHODS
from .observations import Observations, chromatic_scale, pulsar_list
from .seeds import Rng, Seed, as_seed

_USE_AN_ENSEMBLE = (
    "Draw it in parts with start=, or store it as an ensemble: fakepta_gwb.ensemble.run_ensemble, "
    "or the command fakepta-gwb ensemble."
)


class Sampler:
    """Draws a background for fixed TOAs. It is prepared once, and changes no pulsar.

    Realisation i depends on the seed, `name` and i alone. Realisation 0 is the one that
    `add_common_correlated_noise` injects for the same seed.

    Args:
        psrs: Objects with `name`, `pos` and `toas` in seconds.
        background: What to draw.
        method: "exact", "diagonal", "full" or "periodic".
        components: The number of Fourier bins. It also sets f_max, if the background does not.
        Tspan: The window's length in seconds, from the earliest TOA. By default, to the last.
        pinned: Draw the process with r = 0 at the start of the window.
        name: The signal's name, which is mixed into the seed; by default the background's.
        idx: Chromatic index: residuals scale as (freqf / radio frequency)^idx.
        freqf: Reference radio frequency in MHz.

    Attributes:
        t0, T: The window's start and length in seconds.
        band: (f_min, f_max) in Hz.
        components: The number of bins that `coefficients` returns.
        names, positions: Of the pulsars; positions are unit vectors.
    """

    def __init__(
        self,
        psrs: Iterable[Located],
        background: RandomField,
        method: str = "exact",
        components: int | None = None,
        *,
        Tspan: float | None = None,
        pinned: bool = False,
        name: str | EllipsisType | None = ...,
        idx: float = 0,
        freqf: float = REFERENCE_MHZ,
    ) -> None:
        if not isinstance(background, RandomField):
            raise InputError(f"background must be a Background, not {background!r}.")
        if name is ...:
            name = getattr(background, "name", "gw")
        if not isinstance(name, str | None):
            raise InputError(f"name must be text or None, not {name!r}.")
        psrs = pulsar_list(psrs)
        self.background = background
        self.name = name
        self.pinned = _checks.switch("pinned", pinned)
        self.method = _checks.choice("method", method, METHODS)
        self.idx = _checks.number("idx", idx)
        self.freqf = _checks.positive("freqf", freqf)

        observations = Observations(psrs, Tspan)
        self.t0 = observations.t0
        self.T = observations.T
        self.names = observations.names
        self.positions = observations.positions

        scales = [chromatic_scale(psr, self.idx, self.freqf) for psr in psrs]
        self.engine = Engine(background, observations, method, components, self.pinned, scales)
        self.band = self.engine.process.band
        self.components = self.engine.process.bins

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        self.__dict__.update(attributes)
        if "engine" not in attributes:
            self.engine = _engine_of_first_version(attributes)

    def residuals(
        self,
        n: int,
        rng: Rng = None,
        *,
        start: int = 0,
        log10_A: ArrayLike | None = None,
        gamma: ArrayLike | None = None,
    ) -> list[Floats]:
        """Realisations `start` to `start + n - 1`: one (n, TOAs) array a pulsar, in seconds.

        `log10_A` and `gamma`, one value or one a realisation, replace the background's.
        """
        n = _checks.count("n", n, 0)
        toa_counts = [len(times) for times in self.engine.observations.times]
        out = empty_batch(n, toa_counts)
        changes = self._changes(n, log10_A, gamma)
        self.engine.fill(out, self._seed(rng, start), changes)
        return out

    def coefficients(
        self,
        n: int,
        rng: Rng = None,
        *,
        start: int = 0,
        log10_A: ArrayLike | None = None,
        gamma: ArrayLike | None = None,
    ) -> tuple[Floats, Floats]:
        """alpha and beta in seconds, each (n, pulsars, bins), of the realisations of `residuals`.

        They belong to the whole window, at the radio frequency `freqf`. No time series is built.
        """
        count = _checks.count("n", n, 0)
        shape = (count, len(self.names), self.components)
        size_in_bytes = 16 * np.prod(shape, dtype=float)
        limits.check_memory(f"{n:,} realisations", size_in_bytes, _USE_AN_ENSEMBLE)
        changes = self._changes(count, log10_A, gamma)
        return self.engine.coefficients(count, self._seed(rng, start), changes)

    def covariance(self, a: int, b: int) -> Floats:
        """<r_a(t) r_b(t')> in s^2 for the pulsars numbered a and b, shaped (TOAs, TOAs)."""
        a = _checks.index("The pulsar index a", a, len(self.names))
        b = _checks.index("The pulsar index b", b, len(self.names))
        return pair_covariance(self.engine, a, b)

    def bin_covariance(self, bins: int | None = None) -> BinCovariance:
        """The covariance between pulsars, within each of the first `bins`, of `coefficients`."""
        bins = self.components if bins is None else _checks.count("bins", bins)
        if bins > self.components:
            raise InputError(f"bins is {bins}, and the sampler has only {self.components}.")
        return bin_covariance(self.engine.process.terms, bins, self.T)

    def _seed(self, rng: Rng, start: int = 0) -> Seed:
        start = _checks.count("start", start, 0)
        return as_seed(rng).named("signal", str(self.name)).skipping(start)

    def _changes(
        self, n: int, log10_A: ArrayLike | None, gamma: ArrayLike | None
    ) -> Changes | None:
        log10_As = None if log10_A is None else self._checked_log10_A(log10_A, n)
        gammas = None if gamma is None else self._checked_gamma(gamma, n)
        return Changes.of(self.background.psd_model, n, log10_As, gammas)

    def _checked_log10_A(self, log10_A: ArrayLike, n: int) -> Floats:
        self._check_can_vary("log10_A")
        values = _checks.one_each("log10_A", log10_A, n, "realisations")
        if (values >= 0).any():
            raise InputError(f"log10_A is a logarithm and lies below 0, not at {values.max()}.")
        return values

    def _checked_gamma(self, gamma: ArrayLike, n: int) -> Floats:
        self._check_can_vary("gamma")
        if self.engine.process.index_is_fixed:
            raise InputError("gamma cannot vary here for this sky; use a Simulation.")
        values = _checks.one_each("gamma", gamma, n, "realisations")
        if (np.abs(values) > STEEPEST_VARIED_INDEX).any():
            steepest = values[np.abs(values).argmax()]
            raise InputError(
                f"gamma can vary within +-{STEEPEST_VARIED_INDEX}, not to "
                f"{steepest}; make a Sampler for that value."
            )
        return values

    def _check_can_vary(self, name: str) -> None:
        """Refuse a parameter that does more than scale or tilt the spectrum, or is infinite."""
        psd = self.background.psd_model
        if not np.isfinite(psd.variable().get(name, np.nan)):
            raise InputError(
                f"{name} cannot vary between realisations of this spectrum ({psd.name}); "
                "use a Simulation, in which any parameter can."
            )


def empty_batch(n: int, sizes: list[int]) -> list[Floats]:
    """One (n, size) array for each of `sizes`, with arbitrary contents."""
    limits.check_memory(f"{n:,} realisations", 8 * n * sum(sizes), _USE_AN_ENSEMBLE)
    # One allocation lets the system use huge pages, which makes it far faster to fill.
    memory = np.empty(n * sum(sizes))
    parts = np.split(memory, n * np.cumsum(sizes)[:-1])
    return [part.reshape(n, size) for part, size in zip(parts, sizes, strict=True)]


def _engine_of_first_version(attributes: dict[str, Any]) -> Engine:
    """That of a `Sampler` which version 0.1.0 pickled, prepared again from its TOAs."""
    observations = attributes["_observations"]
    distances = np.ones(len(observations.names))
    if attributes["_binaries"] is not None:
        light_times = vars(attributes["_binaries"])["_light_times"]
        distances = light_times * c / kpc
    vars(observations).update(_distances=distances, _seen=None)

    def engine_with(components: int | None) -> Engine:
        return Engine(
            attributes["background"],
            observations,
            attributes["method"],
            components,
            attributes["pinned"],
            attributes["_scales"],
        )

    # The pickle holds the number of bins, but not whether the user had asked for that number.
    default_engine = engine_with(None)
    process = default_engine.process
    if process.band == attributes["band"] and process.bins == attributes["components"]:
        return default_engine
    return engine_with(attributes["components"])
