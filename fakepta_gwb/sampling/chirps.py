"""Sums of binaries at TOAs.

A binary that does not evolve is a sinusoid, and goes through `evaluate_few` as point sources do.
The others are summed on Chebyshev nodes over the array's span, so that each pulsar's TOAs are
visited once, however many binaries there are.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._checks import Complexes, Floats
from ..model.binaries import Binaries, chirp
from .evaluate import evaluate_few, evaluate_series

_HANDFUL = 3  # so few binaries are quicker at the TOAs themselves
_BINARIES_AT_ONCE = 4096
_NUMBERS_AT_ONCE = 2**13  # of binaries times nodes, so that the working arrays stay in cache
_BASIS_NUMBERS = 2**19
_MOST_NODES = 4096
_NODE_LADDER = np.ceil(16 * 1.15 ** np.arange(42)).astype(int)


@dataclass(frozen=True, eq=False)
class Timing:
    """Pulsars as binaries need them. `light_times` is None for Earth terms alone.

    `times` count seconds from the moment at which the binaries' frequencies and phases hold.
    """

    times: Sequence[Floats]
    positions: Floats
    light_times: Floats | None

    @cached_property
    def start(self) -> float:
        return min(float(t.min()) for t in self.times)

    @cached_property
    def end(self) -> float:
        return max(float(t.max()) for t in self.times)

    @property
    def span(self) -> float:
        return max(self.end - self.start, 1.0)

    def delays(self, binaries: Binaries) -> list[Floats]:
        """The sum of the binaries in each pulsar, in seconds."""
        out = [np.zeros(len(t)) for t in self.times]
        self.add(out, binaries)
        return out

    def add(self, out: Sequence[Floats], binaries: Binaries) -> None:
        """Add that sum to one array a pulsar."""
        counts = self._node_counts(binaries)
        series = np.zeros((len(out), counts.max(initial=0)))
        steady = (binaries.rate == 0) & (len(binaries) > _HANDFUL)
        for block in _blocks(binaries[steady]):
            for target, delay in zip(out, self._sinusoids(block), strict=True):
                target += delay
        for count in np.unique(counts[~steady]):
            for block in _blocks(binaries[(counts == count) & ~steady]):
                if count:
                    series[:, :count] += self._series(block, count)
                    continue
                amplitudes, lags = block.seen_from(self.positions)
                for i, (target, t) in enumerate(zip(out, self.times, strict=True)):
                    target -= _term(block, amplitudes[i], np.zeros(len(block)), t)
                    if self.light_times is not None:
                        target += _term(block, amplitudes[i], lags[i] * self.light_times[i], t)
        if series.size:
            for target, delay in zip(
                out, evaluate_series(series, self._elapsed, self.span), strict=True
            ):
                target += delay

    @cached_property
    def _elapsed(self) -> list[Floats]:
        return [t - self.start for t in self.times]

    def _node_counts(self, binaries: Binaries) -> Floats:
        """0 for a binary that is better taken at the TOAs, as near its merger."""
        smooth = binaries.rate * (self.end + self.span / 4) < 1
        smooth &= (binaries.rate > 0) & (len(binaries) > _HANDFUL)
        final = binaries.f * np.where(smooth, 1 - binaries.rate * self.end, 1.0) ** -0.375
        z = np.pi * self.span * final
        needed = z + 8 * np.cbrt(z) + 12
        smooth &= needed < min(_MOST_NODES, sum(map(len, self.times)) / len(self.times))
        return _NODE_LADDER[np.searchsorted(_NODE_LADDER, needed * smooth)] * smooth

    def _sinusoids(self, binaries: Binaries) -> list[Floats]:
        amplitudes, lags = binaries.seen_from(self.positions)
        turns = 2j * np.pi * binaries.f
        far = 0 if self.light_times is None else np.exp(-turns * lags * self.light_times[:, None])
        both = (amplitudes * (far - 1) * np.exp(turns * self.start)).conj()
        return evaluate_few(binaries.f, both, self._elapsed, self.span)

    def _series(self, binaries: Binaries, count: int) -> Floats:
        from scipy.fft import dct

        nodes = self.start + self.span * (1 + np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2
        amplitudes, lags = binaries.seen_from(self.positions)
        values = np.zeros((len(amplitudes), count))
        for rows in _slices(len(binaries), _BASIS_NUMBERS // count):
            size, cycles = chirp(binaries.f[rows, None], binaries.rate[rows, None], nodes)
            values -= (amplitudes[:, rows] @ (size * np.exp(2j * np.pi * cycles))).real
        for i, light_time in enumerate(() if self.light_times is None else self.light_times):
            values[i] += _term(binaries, amplitudes[i], lags[i] * light_time, nodes)
        series = dct(values) / count
        series[:, 0] /= 2
        return series


def _term(binaries: Binaries, amplitudes: Complexes, lags: Floats, t: Floats) -> Floats:
    """The sum of s(t - lag) over the binaries."""
    total, sizes, phases = np.zeros(len(t)), np.abs(amplitudes), np.angle(amplitudes) / (2 * np.pi)
    for rows in _slices(len(binaries), _NUMBERS_AT_ONCE // len(t)):
        size, cycles = chirp(
            binaries.f[rows, None], binaries.rate[rows, None], t - lags[rows, None]
        )
        cycles += phases[rows, None]
        cycles -= np.rint(cycles)  # small angles have the quickest cosines
        size *= np.cos(2 * np.pi * cycles)
        total += sizes[rows] @ size
    return total


def _slices(size: int, step: int) -> Iterator[slice]:
    return (slice(first, first + max(step, 1)) for first in range(0, size, max(step, 1)))


def _blocks(binaries: Binaries) -> Iterator[Binaries]:
    return (binaries[rows] for rows in _slices(len(binaries), _BINARIES_AT_ONCE))
