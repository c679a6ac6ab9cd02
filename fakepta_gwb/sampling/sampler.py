"""`Sampler`: a background prepared for one array of TOAs."""

from collections.abc import Iterable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, limits, transfer
from .._checks import Complexes, Floats
from ..constants import REFERENCE_MHZ
from ..errors import InputError
from ..model.background import Background
from ..model.skies import PointSources
from .binaries import Binaries
from .covariance import BinCovariance, bin_covariance, time_covariance, unit_series
from .evaluate import BatchEvaluator, evaluate_few
from .gaussian import Changes, GaussianProcess
from .methods import METHODS
from .observations import Observations, chromatic_scale, pulsar_list
from .seeds import Rng, Seed, as_seed
from .threads import run_in_turn, runner

_BLOCK_BYTES = 48 * 2**20
_RUN_BYTES = 2**21
_SMALLEST_BATCH = 4
_STEEPEST_VARIED_INDEX = 14  # the shared nodes still integrate this to 1e-12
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
        name: The signal's name, which is mixed into the seed.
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
        psrs: Iterable[Any],
        background: Background,
        method: str = "exact",
        components: int | None = None,
        *,
        Tspan: float | None = None,
        pinned: bool = False,
        name: str | None = "gw",
        idx: float = 0,
        freqf: float = REFERENCE_MHZ,
    ) -> None:
        if not isinstance(background, Background):
            raise InputError(f"background must be a Background, not {background!r}.")
        if not isinstance(name, str | None):
            raise InputError(f"name must be text or None, not {name!r}.")
        psrs = pulsar_list(psrs)
        self.background, self.name, self.pinned = background, name, bool(pinned)
        self.method = _checks.choice("method", method, METHODS)
        self.idx, self.freqf = _checks.number("idx", idx), _checks.positive("freqf", freqf)
        self._observations = seen = Observations(psrs, Tspan)
        self.t0, self.T, self.names, self.positions = seen.t0, seen.T, seen.names, seen.positions
        self._scales = [chromatic_scale(psr, self.idx, self.freqf) for psr in psrs]
        self._process = GaussianProcess(background, seen, method, components, self.pinned)
        self.band, self.components = self._process.band, self._process.bins
        self._evaluators: dict[bool, BatchEvaluator] = {}
        self._binaries = None
        if isinstance(sky := background._sky, PointSources):
            if method != "exact":
                raise InputError(f"Point sources have no method {method!r}; use 'exact'.")
            size = 100 * sky.count * len(psrs)
            limits.check_memory("One set of binaries", size, "Use fewer sources.")
            self._binaries = Binaries(background, sky, psrs, seen, self.band, self.pinned)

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
        n, sizes = _checks.count("n", n, 0), [len(t) for t in self._observations.times]
        limits.check_memory(f"{n:,} realisations", 8 * n * sum(sizes), _USE_AN_ENSEMBLE)
        changes, seed = self._changes(n, log10_A, gamma), self._seed(rng, start)
        # One allocation lets the system use huge pages, which makes it far quicker to fill.
        parts = np.split(np.empty(n * sum(sizes)), n * np.cumsum(sizes)[:-1])
        out = [part.reshape(n, size) for part, size in zip(parts, sizes, strict=True)]
        self._fill(out, seed, changes)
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
        changes, seed = self._changes(shape[0], log10_A, gamma), self._seed(rng, start)
        alpha, beta = np.empty(shape), np.empty(shape)

        def fill(rows: slice) -> None:
            f, amplitudes = self._draw(rows, seed, changes)
            if self._binaries is None:
                result = self._process.coefficients(amplitudes)
            else:
                leakage = transfer.sinusoid_coefficients(f * self.T, self.components)
                result = (amplitudes.view(float) @ leakage.reshape(2 * len(f), -1)).view(complex)
            alpha[rows], beta[rows] = result.imag, result.real

        with runner(8 * alpha.size) as run:
            for block in self._runs(0, shape[0], _BLOCK_BYTES):
                run(fill, self._runs(block.start, block.stop, _RUN_BYTES))
        return alpha, beta

    def covariance(self, a: int, b: int) -> Floats:
        """<r_a(t) r_b(t')> in s^2 of what is drawn, at the TOAs of the pulsars numbered a and b."""
        a, b = self._index("a", a), self._index("b", b)
        times = self._observations.times
        shape = (len(times[a]), len(times[b]))
        limits.check_memory(f"A {shape} covariance", 16 * shape[0] * shape[1], "Use fewer TOAs.")
        total = np.zeros(shape)
        for term in self._process.terms:
            first, second = (unit_series(term, times[i], self._scales[i]) for i in (a, b))
            total += time_covariance(first, second, term.matrix[a, b])
        return total

    def bin_covariance(self, bins: int | None = None) -> BinCovariance:
        """The covariance between pulsars, within each of the first `bins`, of `coefficients`."""
        bins = self.components if bins is None else _checks.count("bins", bins)
        if bins > self.components:
            raise InputError(f"bins is {bins}, and the sampler has only {self.components}.")
        return bin_covariance(self._process.terms, bins, self.T)

    def _seed(self, rng: Rng, start: int = 0) -> Seed:
        start = _checks.count("start", start, 0)
        return as_seed(rng).named("signal", str(self.name)).skipping(start)

    def _index(self, what: str, value: int) -> int:
        size = len(self.names)
        if _checks.count(f"The pulsar index {what}", value, -size) >= size:
            raise InputError(f"The pulsar index {what} is {value}; there are {size} pulsars.")
        return int(value)

    def _changes(self, n: int, log10_A: Any, gamma: Any) -> Changes | None:
        if log10_A is None and gamma is None:
            return None
        variable, shifts = self.background._spectrum.variable(), []
        for name, given in (("log10_A", log10_A), ("gamma", gamma)):
            if given is None:
                shifts.append(np.zeros(n))
                continue
            if not np.isfinite(variable.get(name, np.nan)):
                raise InputError(
                    f"{name} cannot vary between realisations of this spectrum "
                    f"({self.background._spectrum.name}); make a Sampler for each value."
                )
            values = _checks.one_each(name, given, n, "realisations")
            if name == "log10_A" and (values >= 0).any():
                raise InputError(f"log10_A is a logarithm and lies below 0, not at {values.max()}.")
            if name == "gamma" and (np.abs(values) > _STEEPEST_VARIED_INDEX).any():
                raise InputError(
                    f"gamma can vary within +-{_STEEPEST_VARIED_INDEX}, not to "
                    f"{values[np.abs(values).argmax()]}; make a Sampler for that value."
                )
            shifts.append(values - variable[name])
        return Changes(*shifts)

    def _draw(self, rows: slice, seed: Seed, changes: Changes | None) -> tuple[Floats, Complexes]:
        """Frequencies, and (rows, pulsars, frequencies) amplitudes. Binaries come one at a time."""
        generators = seed.skipping(rows.start).generators(rows.stop - rows.start)
        part = None if changes is None else changes[rows]
        if self._binaries is None:
            return self._process.frequencies, self._process.draw(generators, part)
        f, amplitudes = self._binaries.draw(generators[0], part)
        return f, amplitudes[None]

    def _runs(self, start: int, stop: int, size: int) -> list[slice]:
        """Runs of realisations whose amplitudes take about `size` bytes."""
        most = size // (16 * len(self.names) * len(self._process.frequencies))
        count = stop - start if self._binaries else -(-(stop - start) // min(max(most, 1), 4096))
        edges = np.linspace(start, stop, count + 1).round().astype(int).tolist()
        return [slice(*pair) for pair in pairwise(edges)]

    def _realise(self, seed: Seed, changes: Changes | None) -> tuple[Floats, Complexes, Floats]:
        """One realisation's frequencies and amplitudes, with the variance at each frequency."""
        f, amplitudes = self._draw(slice(0, 1), self._seed(seed), changes)
        if self._binaries is None:
            return f, amplitudes[0], self._process.variances(changes)
        return f, amplitudes[0], self._binaries.variances(f, changes)

    def _fill(self, out: list[Floats], seed: Seed, changes: Changes | None) -> None:
        """Write realisations into one (n, TOAs) array a pulsar."""

        def fill_one(row: int) -> None:
            f, amplitudes = self._draw(slice(row, row + 1), seed, changes)
            for target, series in zip(out, self._evaluate(f, amplitudes[0]), strict=True):
                target[row] = series

        n = len(out[0])
        if self._binaries or n < _SMALLEST_BATCH:
            run_in_turn(fill_one, range(n))
            return
        blocks = self._runs(0, n, _BLOCK_BYTES)
        shape = (len(out), max(b.stop - b.start for b in blocks), len(self._process.frequencies))
        amplitudes = np.empty(shape, complex)

        def draw(block: slice, rows: slice) -> None:
            drawn = self._draw(rows, seed, changes)[1]
            amplitudes[:, rows.start - block.start : rows.stop - block.start] = drawn.swapaxes(0, 1)

        def fill(block: slice, pulsar: int) -> None:
            target, scale = out[pulsar][block], self._scales[pulsar]
            evaluator.fill(pulsar, amplitudes[pulsar, : len(target)], target)
            if scale is not None:
                target *= scale

        with runner(sum(target.size for target in out)) as run:
            evaluator = self._evaluator(tilted=changes is not None and bool(changes.gamma.any()))
            for block in blocks:
                run(partial(draw, block), self._runs(block.start, block.stop, _RUN_BYTES))
                run(partial(fill, block), range(len(out)))

    def _evaluate(self, f: Floats, amplitudes: Complexes) -> list[Floats]:
        """One realisation's residuals."""
        series = evaluate_few(f, amplitudes, self._observations.times, self._observations.reach)
        for values, scale in zip(series, self._scales, strict=True):
            if scale is not None:
                values *= scale
        return series

    def _evaluator(self, tilted: bool) -> BatchEvaluator:
        if tilted not in self._evaluators:
            f, seen = self._process.frequencies, self._observations
            profile = np.sqrt(self._process.variances())
            profile[f == 0] = np.linalg.norm(profile)  # the constant offsets all the others
            if tilted:  # with its own index, a realisation may be strongest anywhere
                profile = np.where(f > 0.9 * f.max(), 1.0, 0.3)
            self._evaluators = {tilted: BatchEvaluator(f, profile, seen.times, seen.reach)}
        return self._evaluators[tilted]
