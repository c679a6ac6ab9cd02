"""A random field prepared for one set of TOAs: its amplitudes, and their sums at those TOAs."""

import copy
from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from .._checks import Complexes, Floats
from ..model.field import RandomField
from .changing_process import ChangingProcess
from .discrete import DiscreteProcess
from .evaluate import BatchEvaluator, evaluate_few
from .gaussian import Changes, GaussianProcess, Sinusoids
from .observations import Observations
from .seeds import Seed
from .threads import run_in_turn, runner

_BLOCK_BYTES = 32 * 2**20
_RUN_BYTES = 2**22
_SMALLEST_BATCH = 4


class Engine:
    """`scales` holds a factor for each TOA of each pulsar, or None where it is 1."""

    def __init__(
        self,
        field: RandomField,
        observations: Observations,
        method: str,
        components: int | None,
        pinned: bool,
        scales: Sequence[Floats | None],
    ) -> None:
        self.field, self.observations, self.scales = field, observations, scales
        self.method, self.pinned, self._components = method, pinned, components
        self.process = process_of(field, observations, method, components, pinned)
        self._evaluators: dict[bool, BatchEvaluator] = {}

    def with_field(self, field: RandomField) -> "Engine":
        """The same TOAs and method for another field."""
        options = (self.method, self._components, self.pinned, self.scales)
        return Engine(field, self.observations, *options)

    def with_scales(self, scales: Sequence[Floats | None]) -> "Engine":
        """The same field and TOAs, with other factors on the sums."""
        other = copy.copy(self)
        other.scales = scales
        return other

    def draw(self, rows: slice, seed: Seed, changes: Changes | None) -> Sinusoids:
        generators = seed.skipping(rows.start).generators(rows.stop - rows.start)
        return self.process.draw(generators, None if changes is None else changes[rows])

    def evaluate(self, f: Floats, amplitudes: Complexes) -> list[Floats]:
        """One realisation's residuals, from its (pulsars, frequencies) amplitudes."""
        series = evaluate_few(f, amplitudes, self.observations.times, self.observations.reach)
        for values, scale in zip(series, self.scales, strict=True):
            if scale is not None:
                values *= scale
        return series

    def coefficients(self, n: int, seed: Seed, changes: Changes | None) -> tuple[Floats, Floats]:
        """alpha and beta of the whole window, each (n, pulsars, bins)."""
        alpha, beta = (np.empty((n, len(self.scales), self.process.bins)) for _ in range(2))

        def fill(rows: slice) -> None:
            result = self.process.coefficients(self.draw(rows, seed, changes))
            alpha[rows], beta[rows] = result.imag, result.real

        with runner(8 * alpha.size) as run:
            for block in self._runs(0, n, _BLOCK_BYTES):
                run(fill, self._runs(block.start, block.stop, _RUN_BYTES))
        return alpha, beta

    def fill(
        self, out: Sequence[Floats], seed: Seed, changes: Changes | None, *, add: bool = False
    ) -> None:
        """Write realisations into one (n, TOAs) array a pulsar, or `add` them to what it holds."""

        def fill_one(row: int) -> None:
            drawn = self.draw(slice(row, row + 1), seed, changes)
            for target, series in zip(
                out, self.evaluate(drawn.f, drawn.amplitudes[0]), strict=True
            ):
                target[row] = target[row] + series if add else series

        n = len(out[0])
        if not self.process.fixed_frequencies or n < _SMALLEST_BATCH:
            run_in_turn(fill_one, range(n))
            return
        blocks = self._runs(0, n, _BLOCK_BYTES)
        shape = (len(out), max(b.stop - b.start for b in blocks), len(self.process.frequencies))
        amplitudes = np.empty(shape, complex)

        def draw(block: slice, rows: slice) -> None:
            drawn = self.draw(rows, seed, changes).amplitudes
            amplitudes[:, rows.start - block.start : rows.stop - block.start] = drawn.swapaxes(0, 1)

        def fill(block: slice, pulsar: int) -> None:
            target, scale = out[pulsar][block], self.scales[pulsar]
            series = np.empty(target.shape) if add else target
            evaluator.fill(pulsar, amplitudes[pulsar, : len(target)], series)
            if scale is not None:
                series *= scale
            if add:
                target += series

        with runner(sum(target.size for target in out)) as run:
            evaluator = self._evaluator(tilted=changes is not None and bool(changes.gamma.any()))
            for block in blocks:
                run(partial(draw, block), self._runs(block.start, block.stop, _RUN_BYTES))
                run(partial(fill, block), range(len(out)))

    def _runs(self, start: int, stop: int, size: int) -> list[slice]:
        """Runs of realisations whose amplitudes take about `size` bytes."""
        most = size // (16 * len(self.scales) * len(self.process.frequencies))
        most = min(max(most, 1), 4096) if self.process.fixed_frequencies else 1
        return even_slices(start, stop, most)

    def _evaluator(self, tilted: bool) -> BatchEvaluator:
        if (evaluator := self._evaluators.get(tilted)) is None:
            f, seen = self.process.frequencies, self.observations
            profile = np.sqrt(self.process.variances())
            profile[f == 0] = np.linalg.norm(profile)  # the constant offsets all the others
            if tilted:  # with its own index, a realisation may be strongest anywhere
                profile = np.where(f > 0.9 * f.max(), 1.0, 0.3)
            evaluator = BatchEvaluator(f, profile, seen.times, seen.reach)
            self._evaluators = {tilted: evaluator}
        return evaluator


def process_of(
    field: RandomField,
    observations: Observations,
    method: str = "exact",
    components: int | None = None,
    pinned: bool = False,
) -> GaussianProcess:
    sky = field.sky
    kind = ChangingProcess if sky.changing else GaussianProcess if sky.gaussian else DiscreteProcess
    return kind(field, observations, method, components, pinned)


def even_slices(start: int, stop: int, most: int) -> list[slice]:
    """The fewest slices of like length, none above `most`, that cover `start` to `stop`."""
    count = -(-(stop - start) // most)
    edges = [start + (stop - start) * index // max(count, 1) for index in range(count + 1)]
    return [slice(*pair) for pair in pairwise(edges)]
