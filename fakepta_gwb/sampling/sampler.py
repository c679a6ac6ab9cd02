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
        name = getattr(background, "name", "gw") if name is ... else name
        if not isinstance(name, str | None):
            raise InputError(f"name must be text or None, not {name!r}.")
        psrs = pulsar_list(psrs)
        self.background, self.name, self.pinned = background, name, _checks.switch("pinned", pinned)
        self.method = _checks.choice("method", method, METHODS)
        self.idx, self.freqf = _checks.number("idx", idx), _checks.positive("freqf", freqf)
        seen = Observations(psrs, Tspan)
        self.t0, self.T, self.names, self.positions = seen.t0, seen.T, seen.names, seen.positions
        scales = [chromatic_scale(psr, self.idx, self.freqf) for psr in psrs]
        self.engine = Engine(background, seen, method, components, self.pinned, scales)
        self.band, self.components = self.engine.process.band, self.engine.process.bins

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
        out = empty_batch(n, [len(t) for t in self.engine.observations.times])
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
        shape = (_checks.count("n", n, 0), len(self.names), self.components)
        limits.check_memory(
            f"{n:,} realisations", 16 * np.prod(shape, dtype=float), _USE_AN_ENSEMBLE
        )
        changes = self._changes(shape[0], log10_A, gamma)
        return self.engine.coefficients(shape[0], self._seed(rng, start), changes)

    def covariance(self, a: int, b: int) -> Floats:
        """<r_a(t) r_b(t')> in s^2 for the pulsars numbered a and b, shaped (TOAs, TOAs)."""
        a, b = (
            _checks.index(f"The pulsar index {k}", v, len(self.names))
            for k, v in zip("ab", (a, b), strict=True)
        )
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
        psd, checked = self.background.psd_model, {}
        for name, given in (("log10_A", log10_A), ("gamma", gamma)):
            if given is None:
                continue
            if not np.isfinite(psd.variable().get(name, np.nan)):
                raise InputError(
                    f"{name} cannot vary between realisations of this spectrum ({psd.name}); "
                    "use a Simulation, in which any parameter can."
                )
            if name == "gamma" and self.engine.process.index_is_fixed:
                raise InputError("gamma cannot vary here for this sky; use a Simulation.")
            checked[name] = values = _checks.one_each(name, given, n, "realisations")
            if name == "log10_A" and (values >= 0).any():
                raise InputError(f"log10_A is a logarithm and lies below 0, not at {values.max()}.")
            if name == "gamma" and (np.abs(values) > STEEPEST_VARIED_INDEX).any():
                raise InputError(
                    f"gamma can vary within +-{STEEPEST_VARIED_INDEX}, not to "
                    f"{values[np.abs(values).argmax()]}; make a Sampler for that value."
                )
        return Changes.of(psd, n, checked.get("log10_A"), checked.get("gamma"))


def empty_batch(n: int, sizes: list[int]) -> list[Floats]:
    """One (n, size) array for each of `sizes`, with arbitrary contents."""
    limits.check_memory(f"{n:,} realisations", 8 * n * sum(sizes), _USE_AN_ENSEMBLE)
    # One allocation lets the system use huge pages, which makes it far quicker to fill.
    parts = np.split(np.empty(n * sum(sizes)), n * np.cumsum(sizes)[:-1])
    return [part.reshape(n, size) for part, size in zip(parts, sizes, strict=True)]


def _engine_of_first_version(attributes: dict[str, Any]) -> Engine:
    """That of a `Sampler` which version 0.1.0 pickled, prepared again from its TOAs."""
    seen = attributes["_observations"]
    distances = np.ones(len(seen.names))
    if attributes["_binaries"] is not None:
        distances = vars(attributes["_binaries"])["_light_times"] * c / kpc
    vars(seen).update(_distances=distances, _seen=None)

    def engine(components: int | None) -> Engine:
        options = (attributes["method"], components, attributes["pinned"], attributes["_scales"])
        return Engine(attributes["background"], seen, *options)

    # It kept the number of bins, but not whether that had been asked for.
    by_default = engine(None)
    found = (by_default.process.band, by_default.process.bins)
    is_default = found == (attributes["band"], attributes["components"])
    return by_default if is_default else engine(attributes["components"])
