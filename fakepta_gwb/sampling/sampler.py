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
    """One background prepared for fixed TOAs, from which many realisations are drawn quickly.

    It returns plain arrays, and changes no pulsar. To add noise or other signals, use `Simulation`.

    Realisation i depends on the seed, `name` and i, and not on how many are drawn with it.
    Realisation 0 is the one that `add_common_correlated_noise` injects for the same seed.

    Args:
        psrs: Pulsars, or any objects with a `name`, a direction `pos`, and `toas` in seconds.
        background: The `Background` to draw.
        method: How it is drawn. "exact" includes the leakage of a finite window. "periodic" uses
            the frequencies k/T, as fakepta does. "diagonal" and "full" draw Fourier coefficients
            with their finite-window variances, or their whole covariance; these two suit studies
            of Fourier bins, and bias an analysis of the time series.
        components: The number of Fourier bins. Unless the background has its own `f_max`, this also
            sets the top of its band. By default it is every bin up to `f_max`, or 30 for
            "periodic". A spectrum that is given bin by bin sets its own default.
        Tspan: The length T of the observing window in seconds, from the earliest TOA. By default
            the window ends at the latest TOA.
        pinned: Whether the delay is zero at the start of the window, as in the paper's kernel.
        name: The signal's name, which is mixed into the seed. By default it is the background's.
        idx: The chromatic index: residuals scale as (freqf / radio frequency)^idx. The default, 0,
            is achromatic. Any other value needs the pulsars' `freqs`, in MHz.
        freqf: The radio frequency in MHz at which a chromatic signal has its nominal size.

    Attributes:
        t0: The start of the window in seconds, which is the earliest TOA.
        T: The length of the window in seconds.
        band: The lowest and the highest frequency, (f_min, f_max), in Hz.
        components: The number of bins that `coefficients` returns.
        names: The pulsars' names.
        positions: The pulsars' unit vectors, shaped (pulsars, 3).

    Examples:
        >>> import fakepta_gwb as fg
        >>> psrs = fg.make_array(3, ntoas=100, rng=1)
        >>> background = fg.Background(log10_A=-14.6, gamma=13 / 3)
        >>> sampler = fg.Sampler(psrs, background)
        >>> residuals = sampler.residuals(20, rng=1)
        >>> [rows.shape for rows in residuals]
        [(20, 100), (20, 100), (20, 100)]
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
        """Draw realisations of the background at the pulsars' TOAs.

        Args:
            n: The number of realisations.
            rng: The seed: an integer, a NumPy Generator, or None for NumPy's global state.
            start: The number of the first realisation. With one integer seed, it lets a large
                batch be drawn in parts.
            log10_A: log10 of the strain amplitude, as one value or one for each realisation. By
                default it is the background's.
            gamma: The spectral index, from -14 to 14, as one value or one for each realisation. By
                default it is the background's.

        Returns:
            For each pulsar, its residuals in seconds, shaped (n, TOAs).

        Examples:
            One more in `log10_A` makes the same realisation ten times larger.

            >>> import fakepta_gwb as fg
            >>> import numpy as np
            >>> psrs = fg.make_array(3, ntoas=100, rng=1)
            >>> sampler = fg.Sampler(psrs, fg.Background(log10_A=-15, gamma=13 / 3))
            >>> quiet = sampler.residuals(2, rng=1)
            >>> loud = sampler.residuals(2, rng=1, log10_A=-14)
            >>> np.allclose(loud[0] / quiet[0], 10)
            True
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
        """Draw the Fourier coefficients of realisations, without building their time series.

        For the same arguments, these are the realisations that `residuals` returns. The
        coefficients belong to the whole window, and to the radio frequency `freqf`.

        Args:
            n: The number of realisations.
            rng: The seed: an integer, a NumPy Generator, or None for NumPy's global state.
            start: The number of the first realisation. With one integer seed, it lets a large
                batch be drawn in parts.
            log10_A: log10 of the strain amplitude, as one value or one for each realisation. By
                default it is the background's.
            gamma: The spectral index, from -14 to 14, as one value or one for each realisation. By
                default it is the background's.

        Returns:
            alpha and beta, the coefficients of sin and cos of 2 pi k (t - t0) / T for k from 1.
            Each is in seconds, and is shaped (n, pulsars, bins).

        Examples:
            >>> import fakepta_gwb as fg
            >>> psrs = fg.make_array(3, ntoas=100, rng=1)
            >>> background = fg.Background(log10_A=-14.6, gamma=13 / 3)
            >>> sampler = fg.Sampler(psrs, background, components=5)
            >>> alpha, beta = sampler.coefficients(200, rng=1)
            >>> alpha.shape
            (200, 3, 5)
        """
        count = _checks.count("n", n, 0)
        shape = (count, len(self.names), self.components)
        size_in_bytes = 16 * np.prod(shape, dtype=float)
        limits.check_memory(f"{n:,} realisations", size_in_bytes, _USE_AN_ENSEMBLE)
        changes = self._changes(count, log10_A, gamma)
        return self.engine.coefficients(count, self._seed(rng, start), changes)

    def covariance(self, a: int, b: int) -> Floats:
        """Compute the covariance between two pulsars of what `residuals` draws.

        Args:
            a: The index of the first pulsar. A negative one counts from the end.
            b: The index of the second pulsar, which may be the same.

        Returns:
            <r_a(t) r_b(t')> in s^2, shaped (TOAs of a, TOAs of b).
        """
        a = _checks.index("The pulsar index a", a, len(self.names))
        b = _checks.index("The pulsar index b", b, len(self.names))
        return pair_covariance(self.engine, a, b)

    def bin_covariance(self, bins: int | None = None) -> BinCovariance:
        """Compute the covariance between pulsars, within each bin, of what `coefficients` draws.

        Args:
            bins: How many of the lowest bins to include. By default, all `components` of them.

        Returns:
            The covariances of alpha and beta in s^2, each shaped (bins, pulsars, pulsars).

        Examples:
            In an isotropic background, two pulsars are correlated by the Hellings-Downs curve.

            >>> import fakepta_gwb as fg
            >>> import numpy as np
            >>> psrs = fg.make_array(3, ntoas=100, rng=1)
            >>> sampler = fg.Sampler(psrs, fg.Background(log10_A=-14.6, gamma=13 / 3))
            >>> first_bin = sampler.bin_covariance(1).alpha_alpha[0]
            >>> np.allclose(first_bin / first_bin[0, 0], fg.correlated_noises.hd(psrs))
            True
        """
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
        """Check the realisations' own parameters, and find their offsets from the background's."""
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
    """Prepare an engine from the attributes of a `Sampler` that version 0.1.0 pickled."""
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
