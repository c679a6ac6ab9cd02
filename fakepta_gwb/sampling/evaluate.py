"""Sums of sinusoids at TOAs, through piecewise polynomials on a grid that all pulsars share.

A few realisations go through many short panels and Horner's rule. A batch goes through a few long
panels, where each pulsar and panel is one matrix product written straight into the result. Both
are accurate to `_TOLERANCE` of the signal's rms, so they agree up to rounding.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np

from .._checks import Complexes, Floats, Indices

_TOLERANCE = 1.5e-14
_TABLE_BYTES = 2**25
_KEPT_BASIS_BYTES = 170 * 2**20
_HORNER_BLOCK = 2**14  # TOAs whose working arrays stay in the processor's cache
_BASIS_BLOCK = 2**14
_START_COST = 1000
_SERIES_TERMS = 12
_SERIES_POINTS = np.cos(np.pi * (np.arange(_SERIES_TERMS) + 0.5) / _SERIES_TERMS) / 2


class _Panels:
    """Turns amplitudes into coefficients on `count` equal panels of [0, span].

    `local` holds each sinusoid's coefficients on a panel centred at time 0, as (terms, f).
    """

    def __init__(self, f: Floats, span: float, count: int, local: Complexes) -> None:
        self.count, self.terms, self.width = count, len(local), span / count
        self._f, self._local = f, local
        self._step = max(1, _TABLE_BYTES // local.nbytes)
        self._kept = self._table(0) if self._step >= count else None

    def coefficients(self, amplitudes: Complexes) -> Floats:
        """(rows, panels, terms) coefficients for (rows, frequencies) amplitudes."""
        pairs = amplitudes.view(float)
        if self._kept is not None:
            return (pairs @ self._kept).reshape(len(pairs), self.count, self.terms)
        parts = [pairs @ self._table(first) for first in range(0, self.count, self._step)]
        return np.concatenate(parts, axis=1).reshape(len(pairs), self.count, self.terms)

    def _table(self, first: int) -> Floats:
        count, turn = min(self._step, self.count - first), 2j * np.pi * self.width * self._f
        # Products of two short tables of phases spare most of the sines.
        stride = math.isqrt(count)
        coarse = np.exp(np.outer(np.arange(first + 0.5, first + count, stride), turn))
        phases = (coarse[:, None] * np.exp(np.outer(np.arange(stride), turn))).reshape(
            -1, len(turn)
        )
        return (phases[:count, None] * self._local).view(float).reshape(-1, 2 * len(turn)).T


def _panel_counts(f: Floats, profile: Floats, span: float, terms: Indices) -> Floats:
    """Panels needed with each number of `terms`. The first one left out is 2 (z/2)^d / d!."""
    top = max(f.max(), 1 / span)
    left_out = (f / top) ** (2 * terms[:, None]) @ _normalised(profile) ** 2
    log_factorial = np.array([math.lgamma(order + 1) for order in terms])
    log_error = np.log(2 * np.sqrt(left_out + 1e-300) / _TOLERANCE) - log_factorial
    counts = np.pi * top * span / 2 * np.exp(log_error / terms)
    return np.maximum(np.ceil(counts), 1)


def _normalised(profile: Floats) -> Floats:
    weights = profile / profile.max() if profile.any() else np.ones_like(profile)
    return weights / np.linalg.norm(weights)


def _chebyshev_samples(f: Floats, width: float, terms: int) -> tuple[Floats, Complexes]:
    """The angles of a panel's Chebyshev points, and each sinusoid at those points."""
    angles = np.pi * (np.arange(terms) + 0.5) / terms
    return angles, np.exp(1j * np.pi * width * np.outer(np.cos(angles), f))


def evaluate_few(
    f: Floats, amplitudes: Complexes, times: Sequence[Floats], span: float
) -> list[Floats]:
    """One series for each row of `amplitudes`, at that row's `times`, which lie in [0, span]."""
    terms = np.arange(4, 17)
    counts = _panel_counts(f, np.abs(amplitudes).max(axis=0), span, terms)
    # Powers of the offset lose digits once a panel holds more than about one cycle.
    counts = np.maximum(counts, np.ceil(f.max() * span))
    nanoseconds = terms * (
        0.8 * sum(map(len, times)) + counts * (len(f) * (2 + 0.08 * len(times)) + 15 * len(times))
    )
    count, size = (int(values[nanoseconds.argmin()]) for values in (counts, terms))
    angles, samples = _chebyshev_samples(f, span / count, size)
    panels = _Panels(f, span, count, np.linalg.solve(np.vander(np.cos(angles) / 2), samples))

    def coefficients(rows: slice) -> Floats:
        return panels.coefficients(np.ascontiguousarray(amplitudes[rows]))

    return _evaluate_panels(coefficients, (count, size), times, span)


def evaluate_series(series: Floats, times: Sequence[Floats], span: float) -> list[Floats]:
    """The same for rows of Chebyshev coefficients on [0, span], with more than pi a cycle."""
    count = series.shape[1]
    step, to_powers = (
        max(1, _TABLE_BYTES // (64 * _SERIES_TERMS * count)),
        np.linalg.inv(np.vander(_SERIES_POINTS)),
    )
    blocks = (_at_panels(count, first, min(first + step, count)) for first in range(0, count, step))
    values = np.hstack([series @ block for block in blocks]).reshape(len(series), count, -1)
    return _evaluate_panels(lambda rows: values[rows] @ to_powers.T, values.shape[1:], times, span)


@lru_cache(maxsize=4)
def _at_panels(count: int, first: int, last: int) -> Floats:
    """`count` Chebyshev polynomials at the Chebyshev points of some of as many equal panels."""
    points = (np.arange(first, last)[:, None] + 0.5 + _SERIES_POINTS).ravel() * 2 / count - 1
    return np.polynomial.chebyshev.chebvander(points, count - 1).T


def _evaluate_panels(
    coefficients: Callable[[slice], Floats],
    shape: tuple[int, ...],
    times: Sequence[Floats],
    span: float,
) -> list[Floats]:
    """`coefficients` gives those of some rows, each shaped `shape`: panels by falling powers."""
    ends, (count, size) = np.cumsum([0, *map(len, times)]).tolist(), shape
    out = np.empty(ends[-1])
    series = [out[start:stop] for start, stop in pairwise(ends)]
    orders, edges = list(map(_time_order, times)), np.arange(count + 1.0)
    edges[[0, -1]] = -np.inf, np.inf
    bounds = []
    for t, order, positions in zip(times, orders, series, strict=True):
        np.multiply(t if order is None else t[order], 1 / (span / count), out=positions)
        bounds.append(positions.searchsorted(edges))
    rows_at_once = max(1, _TABLE_BYTES // (8 * count * size))
    for first in range(0, len(times), rows_at_once):
        last = min(first + rows_at_once, len(times))
        sizes = np.diff(bounds[first:last])
        _horner(coefficients(slice(first, last)), sizes, out[ends[first] : ends[last]])
    for order, values in zip(orders, series, strict=True):
        if order is not None:
            values[order] = values.copy()
    return series


def _time_order(times: Floats) -> Indices | None:
    """The indices that sort `times`, or None if they are sorted."""
    return None if (times[1:] >= times[:-1]).all() else np.argsort(times)


def _horner(coefficients: Floats, sizes: Indices, out: Floats) -> None:
    """Replace the positions in `out`, counted in panels, by the polynomials' values there.

    `coefficients` is (rows, panels, powers), highest first. `sizes` is the number of TOAs in each
    row and panel, and `out` holds them in that order.
    """
    centres = np.tile(np.arange(sizes.shape[1]) + 0.5, len(sizes))
    sizes, by_power = sizes.ravel(), coefficients.reshape(sizes.size, -1).T
    starts = np.append(0, np.cumsum(sizes))
    cuts = starts.searchsorted(np.arange(0, len(out), _HORNER_BLOCK)).tolist()
    for first, last in pairwise([*cuts, len(sizes)]):
        block, repeats = out[starts[first] : starts[last]], sizes[first:last]
        offset = block - centres[first:last].repeat(repeats)
        np.multiply(by_power[0, first:last].repeat(repeats), offset, out=block)
        for power in by_power[1:-1]:
            block += power[first:last].repeat(repeats)
            block *= offset
        block += by_power[-1, first:last].repeat(repeats)


class BatchEvaluator:
    """Evaluates many realisations at fixed frequencies and TOAs.

    `profile` is the typical amplitude at each frequency; a falling one allows a smaller basis.
    """

    def __init__(self, f: Floats, profile: Floats, times: Sequence[Floats], span: float) -> None:
        mean_size = sum(map(len, times)) / len(times)
        terms = np.arange(6, 161)
        counts = _panel_counts(f, profile, span, terms)
        # Multiply-adds for one pulsar and realisation, with a charge for starting each product.
        ranks = np.minimum(terms, 2.4 * f.max() * span / counts + 15)
        cost = ranks * (mean_size + 2 * len(f) * counts) + _START_COST * counts
        count, self._degree = int(counts[cost.argmin()]), int(terms[cost.argmin()]) - 1

        angles, samples = _chebyshev_samples(f, span / count, self._degree + 1)
        local = 2 / len(angles) * np.cos(np.outer(np.arange(len(angles)), angles)) @ samples
        local[0] /= 2
        # Band-limited functions span fewer directions than the polynomials that hold them.
        vectors, sizes, _ = np.linalg.svd((local * _normalised(profile)).view(float), False)
        self._directions = vectors[:, sizes > _TOLERANCE].T.copy()
        self._panels = _Panels(f, span, count, self._directions @ local)

        self._times = times
        self._orders = list(map(_time_order, times))
        sizes = np.cumsum([8 * self._panels.terms * len(t) for t in times])
        self._keeps = sizes <= _KEPT_BASIS_BYTES
        self._kept: dict[int, list[tuple[int, slice, Floats]]] = {}

    def fill(self, pulsar: int, amplitudes: Complexes, out: Floats) -> None:
        """Write one pulsar's series, for (realisations, frequencies) amplitudes, into `out`."""
        if self._keeps[pulsar] and pulsar not in self._kept:
            self._kept[pulsar] = list(self._pieces(pulsar))
        coefficients, order = self._panels.coefficients(amplitudes), self._orders[pulsar]
        for panel, columns, basis in self._kept.get(pulsar) or self._pieces(pulsar):
            np.matmul(coefficients[:, panel], basis, out=out[:, columns])
        if order is not None:
            for row in out:
                row[order] = row.copy()

    def _pieces(self, pulsar: int) -> Iterator[tuple[int, slice, Floats]]:
        """Each panel's run of time-ordered TOAs, with the basis functions at them."""
        times, order = self._times[pulsar], self._orders[pulsar]
        for start in range(0, len(times), _BASIS_BLOCK):
            block = slice(start, start + _BASIS_BLOCK)
            position = times[block if order is None else order[block]] / self._panels.width
            panel = np.minimum(position.astype(np.intp), self._panels.count - 1)
            polynomials = np.polynomial.chebyshev.chebvander(
                2 * (position - panel) - 1, self._degree
            )
            basis = self._directions @ polynomials.T
            for left, right in pairwise([0, *(np.flatnonzero(np.diff(panel)) + 1), len(panel)]):
                yield panel[left], slice(start + left, start + right), basis[:, left:right]
