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

_BLOCK_BYTES = 32 * 2**20  # of amplitudes that are in memory at once
_TASK_BYTES = 2**22  # of amplitudes that one thread draws at a time
_MOST_ROWS = 4096  # realisations in a block or a task
_SMALLEST_BATCH = 4  # fewer realisations are evaluated one by one


class Engine:
    """Draws a random field at fixed TOAs, for `Sampler` and for the prepared signals.

    Args:
        field: The spectrum, band and sky.
        observations: The pulsars' positions and TOAs, and the window.
        method: One of the names in `METHODS`.
        components: The number of Fourier bins, or None for the field's default.
        pinned: Whether the delay is zero at the start of the window.
        scales: For each pulsar, a factor on the delay at each TOA, or None where it is 1.
    """

    def __init__(
        self,
        field: RandomField,
        observations: Observations,
        method: str,
        components: int | None,
        pinned: bool,
        scales: Sequence[Floats | None],
    ) -> None:
        self.field = field
        self.observations = observations
        self.scales = scales
        self.method = method
        self.pinned = pinned
        self._components = components
        self.process = process_of(field, observations, method, components, pinned)
        self._evaluators: dict[bool, BatchEvaluator] = {}

    def with_field(self, field: RandomField) -> "Engine":
        """An engine with the same TOAs and method, for another field."""
        return Engine(
            field, self.observations, self.method, self._components, self.pinned, self.scales
        )

    def with_scales(self, scales: Sequence[Floats | None]) -> "Engine":
        """An engine with the same field and TOAs, and other factors on the delays."""
        other = copy.copy(self)
        other.scales = scales
        return other

    def draw(self, rows: slice, seed: Seed, changes: Changes | None) -> Sinusoids:
        """Draw the amplitudes of the realisations `rows`. `changes` covers the whole batch."""
        generators = seed.skipping(rows.start).generators(rows.stop - rows.start)
        row_changes = None if changes is None else changes[rows]
        return self.process.draw(generators, row_changes)

    def evaluate(self, f: Floats, amplitudes: Complexes) -> list[Floats]:
        """One realisation's residuals, from its (pulsars, frequencies) amplitudes."""
        series = evaluate_few(f, amplitudes, self.observations.times, self.observations.reach)
        for values, scale in zip(series, self.scales, strict=True):
            if scale is not None:
                values *= scale
        return series

    def coefficients(self, n: int, seed: Seed, changes: Changes | None) -> tuple[Floats, Floats]:
        """The Fourier coefficients alpha and beta of the whole window, each (n, pulsars, bins)."""
        shape = (n, len(self.scales), self.process.bins)
        alpha = np.empty(shape)
        beta = np.empty(shape)

        def fill_rows(rows: slice) -> None:
            coefficients = self.process.coefficients(self.draw(rows, seed, changes))
            alpha[rows] = coefficients.imag
            beta[rows] = coefficients.real

        with runner(8 * alpha.size) as run:
            for block in self._split_rows(0, n, _BLOCK_BYTES):
                run(fill_rows, self._split_rows(block.start, block.stop, _TASK_BYTES))
        return alpha, beta

    def fill(
        self, out: Sequence[Floats], seed: Seed, changes: Changes | None, *, add: bool = False
    ) -> None:
        """Write realisations into `out`, which has one (n, TOAs) array for each pulsar.

        With `add`, they are added to what the arrays hold.
        """
        n = len(out[0])
        if self.process.fixed_frequencies and n >= _SMALLEST_BATCH:
            self._fill_in_blocks(out, seed, changes, add)
        else:
            run_in_turn(partial(self._fill_row, out, seed, changes, add), range(n))

    def _fill_row(
        self, out: Sequence[Floats], seed: Seed, changes: Changes | None, add: bool, row: int
    ) -> None:
        drawn = self.draw(slice(row, row + 1), seed, changes)
        residuals = self.evaluate(drawn.f, drawn.amplitudes[0])
        for target, series in zip(out, residuals, strict=True):
            target[row] = target[row] + series if add else series

    def _fill_in_blocks(
        self, out: Sequence[Floats], seed: Seed, changes: Changes | None, add: bool
    ) -> None:
        """For each block of realisations, draw all amplitudes, then sum them pulsar by pulsar."""
        blocks = self._split_rows(0, len(out[0]), _BLOCK_BYTES)
        block_size = max(block.stop - block.start for block in blocks)
        amplitudes = np.empty((len(out), block_size, len(self.process.frequencies)), complex)
        gamma_varies = changes is not None and bool(changes.gamma.any())

        def draw_rows(block: slice, rows: slice) -> None:
            drawn = self.draw(rows, seed, changes)
            rows_in_block = slice(rows.start - block.start, rows.stop - block.start)
            amplitudes[:, rows_in_block] = drawn.amplitudes.swapaxes(0, 1)

        def fill_pulsar(block: slice, psr_index: int) -> None:
            target = out[psr_index][block]
            scale = self.scales[psr_index]
            series = np.empty(target.shape) if add else target
            evaluator.fill(psr_index, amplitudes[psr_index, : len(target)], series)
            if scale is not None:
                series *= scale
            if add:
                target += series

        with runner(sum(target.size for target in out)) as run:
            evaluator = self._evaluator(gamma_varies)
            for block in blocks:
                tasks = self._split_rows(block.start, block.stop, _TASK_BYTES)
                run(partial(draw_rows, block), tasks)
                run(partial(fill_pulsar, block), range(len(out)))

    def _split_rows(self, start: int, stop: int, most_bytes: int) -> list[slice]:
        """Split realisations into slices whose amplitudes take about `most_bytes` or less."""
        bytes_per_row = 16 * len(self.scales) * len(self.process.frequencies)
        most_rows = min(max(most_bytes // bytes_per_row, 1), _MOST_ROWS)
        if not self.process.fixed_frequencies:
            most_rows = 1
        return even_slices(start, stop, most_rows)

    def _evaluator(self, gamma_varies: bool) -> BatchEvaluator:
        """The evaluator for a batch. Only the last one is cached, since it can be large."""
        evaluator = self._evaluators.get(gamma_varies)
        if evaluator is not None:
            return evaluator

        f = self.process.frequencies
        profile = np.sqrt(self.process.variances())
        profile[f == 0] = np.linalg.norm(profile)  # the constant offsets all the others
        if gamma_varies:  # a realisation may then be strongest at any frequency
            profile = np.where(f > 0.9 * f.max(), 1.0, 0.3)
        evaluator = BatchEvaluator(f, profile, self.observations.times, self.observations.reach)
        self._evaluators = {gamma_varies: evaluator}
        return evaluator


def process_of(
    field: RandomField,
    observations: Observations,
    method: str = "exact",
    components: int | None = None,
    pinned: bool = False,
) -> GaussianProcess:
    """The process that draws the amplitudes of `field`, of the class that suits its sky."""
    if field.sky.changing:
        return ChangingProcess(field, observations, method, components, pinned)
    if field.sky.gaussian:
        return GaussianProcess(field, observations, method, components, pinned)
    return DiscreteProcess(field, observations, method, components, pinned)


def even_slices(start: int, stop: int, most: int) -> list[slice]:
    """The fewest slices of like length, none longer than `most`, that cover `start` to `stop`."""
    length = stop - start
    count = -(-length // most)  # rounded up
    edges = [start + length * index // max(count, 1) for index in range(count + 1)]
    return [slice(first, last) for first, last in pairwise(edges)]
