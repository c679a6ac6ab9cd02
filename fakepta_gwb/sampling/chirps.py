"""The summed delay of many binaries at an array's TOAs.

A binary that does not evolve is a sinusoid, and goes through `evaluate_few` as point sources do.
Those that evolve are summed at Chebyshev nodes over the array's span and then interpolated, so that
each pulsar's TOAs are visited once, however many binaries there are. A binary that is near its
merger, or would need too many nodes, is computed directly at the TOAs.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._checks import Complexes, Floats, Indices
from ..model.binaries import Binaries, chirp
from .evaluate import evaluate_few, evaluate_series

_HANDFUL = 3  # so few binaries are faster to compute directly at the TOAs
_BINARIES_AT_ONCE = 4096
_NUMBERS_AT_ONCE = 2**13  # of binaries times nodes, so that the working arrays stay in cache
_EARTH_TERM_NUMBERS = 2**19  # the same for the Earth terms, which are one matrix product
_MOST_NODES = 4096

# A binary's node count is rounded up to one of these, so that many binaries share their nodes.
_NODE_COUNTS = np.ceil(16 * 1.15 ** np.arange(42)).astype(int)


@dataclass(frozen=True, eq=False)
class Timing:
    """What is needed of an array to compute the delays from binaries.

    Attributes:
        times: Each pulsar's TOAs, in seconds from the moment at which the binaries' frequencies
            and phases hold.
        positions: The pulsars' unit vectors, shaped (pulsars, 3).
        light_times: The pulsars' distances in seconds, or None to leave out the pulsar terms.
    """

    times: Sequence[Floats]
    positions: Floats
    light_times: Floats | None

    @cached_property
    def start(self) -> float:
        """The earliest of the times."""
        return min(float(t.min()) for t in self.times)

    @cached_property
    def end(self) -> float:
        """The latest of the times."""
        return max(float(t.max()) for t in self.times)

    @property
    def span(self) -> float:
        """The seconds from `start` to `end`, but at least 1."""
        return max(self.end - self.start, 1.0)

    def delays(self, binaries: Binaries) -> list[Floats]:
        """The summed delay of the binaries at each pulsar's TOAs, in seconds."""
        out = [np.zeros(len(t)) for t in self.times]
        self.add(out, binaries)
        return out

    def add(self, out: Sequence[Floats], binaries: Binaries) -> None:
        """Add the summed delay of the binaries to `out`, which has one array for each pulsar."""
        node_counts = self._node_counts(binaries)
        is_sinusoid = (binaries.rate == 0) & (len(binaries) > _HANDFUL)
        for block in _blocks(binaries[is_sinusoid]):
            _add_each(out, self._sinusoid_delays(block))

        series = np.zeros((len(out), node_counts.max(initial=0)))
        for node_count in np.unique(node_counts[~is_sinusoid]):
            in_group = (node_counts == node_count) & ~is_sinusoid
            for block in _blocks(binaries[in_group]):
                if node_count:
                    series[:, :node_count] += self._chebyshev_series(block, node_count)
                else:
                    self._add_directly(out, block)
        if series.size:
            _add_each(out, evaluate_series(series, self._elapsed, self.span))

    @cached_property
    def _elapsed(self) -> list[Floats]:
        """Each pulsar's times, counted from `start`."""
        return [t - self.start for t in self.times]

    def _node_counts(self, binaries: Binaries) -> Indices:
        """The Chebyshev nodes that each binary needs, or 0 if it is not to be interpolated."""
        merges_long_after = binaries.rate * (self.end + self.span / 4) < 1
        interpolate = merges_long_after & (binaries.rate > 0) & (len(binaries) > _HANDFUL)

        time_left = np.where(interpolate, 1 - binaries.rate * self.end, 1.0)  # as a fraction
        final_f = binaries.f * time_left**-0.375
        half_span_phase = np.pi * self.span * final_f
        needed = half_span_phase + 8 * np.cbrt(half_span_phase) + 12

        mean_toa_count = sum(map(len, self.times)) / len(self.times)
        interpolate &= needed < min(_MOST_NODES, mean_toa_count)
        rounded_up = _NODE_COUNTS[np.searchsorted(_NODE_COUNTS, needed * interpolate)]
        return np.where(interpolate, rounded_up, 0)

    def _sinusoid_delays(self, binaries: Binaries) -> list[Floats]:
        """The summed delay in each pulsar of binaries that do not evolve."""
        amplitudes, lags = binaries.seen_from(self.positions)
        i_omega = 2j * np.pi * binaries.f
        pulsar_phasors: Complexes | int = 0
        if self.light_times is not None:
            pulsar_phasors = np.exp(-i_omega * lags * self.light_times[:, None])
        both_terms = (amplitudes * (pulsar_phasors - 1) * np.exp(i_omega * self.start)).conj()
        return evaluate_few(binaries.f, both_terms, self._elapsed, self.span)

    def _add_directly(self, out: Sequence[Floats], binaries: Binaries) -> None:
        """Add each binary's Earth and pulsar terms, computed at every TOA."""
        amplitudes, lags = binaries.seen_from(self.positions)
        for psr_index, (target, t) in enumerate(zip(out, self.times, strict=True)):
            target -= _summed_chirps(binaries, amplitudes[psr_index], np.zeros(len(binaries)), t)
            if self.light_times is not None:
                lag_seconds = lags[psr_index] * self.light_times[psr_index]
                target += _summed_chirps(binaries, amplitudes[psr_index], lag_seconds, t)

    def _chebyshev_series(self, binaries: Binaries, node_count: int) -> Floats:
        """The Chebyshev coefficients of the summed delay, shaped (pulsars, node_count)."""
        from scipy.fft import dct

        angles = np.pi * (np.arange(node_count) + 0.5) / node_count
        nodes = self.start + self.span * (1 + np.cos(angles)) / 2
        amplitudes, lags = binaries.seen_from(self.positions)

        # The Earth term has the same waveform in every pulsar.
        delays = np.zeros((len(amplitudes), node_count))
        for rows in _slices(len(binaries), _EARTH_TERM_NUMBERS // node_count):
            envelope, cycles = chirp(binaries.f[rows, None], binaries.rate[rows, None], nodes)
            delays -= (amplitudes[:, rows] @ (envelope * np.exp(2j * np.pi * cycles))).real

        if self.light_times is not None:
            for psr_index, light_time in enumerate(self.light_times):
                lag_seconds = lags[psr_index] * light_time
                pulsar_term = _summed_chirps(binaries, amplitudes[psr_index], lag_seconds, nodes)
                delays[psr_index] += pulsar_term

        series = dct(delays) / node_count
        series[:, 0] /= 2
        return series


def _summed_chirps(binaries: Binaries, amplitudes: Complexes, lags: Floats, t: Floats) -> Floats:
    """The sum over the binaries of their waveforms s(t - lag) in one pulsar. Lags are seconds."""
    total = np.zeros(len(t))
    moduli = np.abs(amplitudes)
    initial_cycles = np.angle(amplitudes) / (2 * np.pi)
    for rows in _slices(len(binaries), _NUMBERS_AT_ONCE // len(t)):
        f = binaries.f[rows, None]
        rate = binaries.rate[rows, None]
        waves, cycles = chirp(f, rate, t - lags[rows, None])
        cycles += initial_cycles[rows, None]
        cycles -= np.rint(cycles)  # small angles have the fastest cosines
        waves *= np.cos(2 * np.pi * cycles)
        total += moduli[rows] @ waves
    return total


def _add_each(out: Sequence[Floats], delays: Sequence[Floats]) -> None:
    for target, delay in zip(out, delays, strict=True):
        target += delay


def _slices(size: int, step: int) -> Iterator[slice]:
    """Slices of length `step`, or at least 1, that cover `size` items."""
    step = max(step, 1)
    for first in range(0, size, step):
        yield slice(first, first + step)


def _blocks(binaries: Binaries) -> Iterator[Binaries]:
    for rows in _slices(len(binaries), _BINARIES_AT_ONCE):
        yield binaries[rows]
