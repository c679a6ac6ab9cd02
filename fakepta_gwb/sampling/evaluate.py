"""Sums of sinusoids at TOAs, computed through piecewise polynomials.

A sine for every frequency and TOA would be slow. So the time span is cut into equal panels, which
all pulsars share, and in each panel the sum is replaced by a polynomial.

`evaluate_few` serves a few realisations, with many short panels and Horner's rule.
`BatchEvaluator` serves a batch, with a few long panels: each pulsar and panel is then one matrix
product, written straight into the result. Both are accurate to `_TOLERANCE` of the signal's rms,
so they agree up to rounding.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np

from .._checks import Complexes, Floats, Indices

_TOLERANCE = 1.5e-14
_TABLE_BYTES = 2**25  # larger tables are computed in parts
_CACHED_BASIS_BYTES = 170 * 2**20  # for all pulsars together
_HORNER_BLOCK = 2**14  # TOAs whose working arrays stay in the processor's cache
_BASIS_BLOCK = 2**14  # TOAs at which the basis functions are computed at a time
_START_COST = 1000  # of starting one matrix product, counted in multiply-adds

# `evaluate_series` fits each panel at these Chebyshev points, on a panel from -1/2 to 1/2.
_SERIES_TERMS = 12
_SERIES_POINTS = np.cos(np.pi * (np.arange(_SERIES_TERMS) + 0.5) / _SERIES_TERMS) / 2


class _Panels:
    """Turns amplitudes of sinusoids into coefficients on `count` equal panels of [0, span].

    `local` holds each sinusoid's coefficients on a panel centred at time 0, shaped
    (terms, frequencies). On any other panel they differ only by a phase.
    """

    def __init__(self, f: Floats, span: float, count: int, local: Complexes) -> None:
        self.count = count
        self.terms = len(local)
        self.width = span / count
        self._f = f
        self._local = local
        self._step = max(1, _TABLE_BYTES // local.nbytes)  # panels in one table
        self._kept = self._table(0) if self._step >= count else None  # if one table holds them all

    def coefficients(self, amplitudes: Complexes) -> Floats:
        """The (rows, panels, terms) coefficients for (rows, frequencies) amplitudes."""
        pairs = amplitudes.view(float)
        shape = (len(pairs), self.count, self.terms)
        if self._kept is not None:
            return (pairs @ self._kept).reshape(shape)
        parts = [pairs @ self._table(first) for first in range(0, self.count, self._step)]
        return np.concatenate(parts, axis=1).reshape(shape)

    def _table(self, first: int) -> Floats:
        """The real matrix from amplitudes to the coefficients of the panels from `first` on."""
        count = min(self._step, self.count - first)
        phase_per_panel = 2j * np.pi * self.width * self._f

        # Products of two short tables of phases spare most of the sines.
        stride = math.isqrt(count)
        coarse_centres = np.arange(first + 0.5, first + count, stride)
        coarse = np.exp(np.outer(coarse_centres, phase_per_panel))
        fine = np.exp(np.outer(np.arange(stride), phase_per_panel))
        phases = (coarse[:, None] * fine).reshape(-1, len(self._f))

        table = phases[:count, None] * self._local
        return table.view(float).reshape(-1, 2 * len(self._f)).T


def _panel_counts(f: Floats, profile: Floats, span: float, terms: Indices) -> Floats:
    """How many panels reach the tolerance, for each number of Chebyshev `terms` in a panel.

    `profile` is the typical amplitude at each frequency. With d terms, the error of a sinusoid is
    the first term left out, 2 (z/2)^d / d!, where z is pi f times the panel's width.
    """
    f_top = max(f.max(), 1 / span)
    left_out = (f / f_top) ** (2 * terms[:, None]) @ _normalised(profile) ** 2
    log_factorial = np.array([math.lgamma(order + 1) for order in terms])
    log_error = np.log(2 * np.sqrt(left_out + 1e-300) / _TOLERANCE) - log_factorial
    counts = np.pi * f_top * span / 2 * np.exp(log_error / terms)
    return np.maximum(np.ceil(counts), 1)


def _normalised(profile: Floats) -> Floats:
    """`profile` scaled to unit length. One that is all zero counts as flat."""
    weights = profile / profile.max() if profile.any() else np.ones_like(profile)
    return weights / np.linalg.norm(weights)


def _chebyshev_samples(f: Floats, width: float, terms: int) -> tuple[Floats, Complexes]:
    """The angles of a panel's Chebyshev points, and each sinusoid at those points."""
    angles = np.pi * (np.arange(terms) + 0.5) / terms
    samples = np.exp(1j * np.pi * width * np.outer(np.cos(angles), f))
    return angles, samples


def evaluate_few(
    f: Floats, amplitudes: Complexes, times: Sequence[Floats], span: float
) -> list[Floats]:
    """Sum the sinusoids of each row of `amplitudes` at that row's times.

    Args:
        f: The frequencies in Hz.
        amplitudes: c + i s for c cos(2 pi f t) + s sin(2 pi f t), shaped (rows, frequencies).
        times: One array for each row, in seconds from 0 to `span`.
        span: The length in seconds of the interval that holds all the times.

    Returns:
        One array for each row, shaped like its times.
    """
    count, terms = _fastest_horner_panels(f, np.abs(amplitudes).max(axis=0), times, span)
    angles, samples = _chebyshev_samples(f, span / count, terms)
    powers = np.vander(np.cos(angles) / 2)
    panels = _Panels(f, span, count, np.linalg.solve(powers, samples))

    def coefficients(rows: slice) -> Floats:
        return panels.coefficients(np.ascontiguousarray(amplitudes[rows]))

    return _evaluate_panels(coefficients, count, terms, times, span)


def _fastest_horner_panels(
    f: Floats, profile: Floats, times: Sequence[Floats], span: float
) -> tuple[int, int]:
    """The number of panels, and of terms in each, at which `evaluate_few` should be fastest."""
    terms = np.arange(4, 17)
    counts = _panel_counts(f, profile, span, terms)
    # Powers of the offset lose digits once a panel holds more than about one cycle.
    counts = np.maximum(counts, np.ceil(f.max() * span))

    # The costs are in nanoseconds for each term.
    cost_of_toas = 0.8 * sum(map(len, times))
    cost_of_panel = len(f) * (2 + 0.08 * len(times)) + 15 * len(times)
    nanoseconds = terms * (cost_of_toas + counts * cost_of_panel)
    best = nanoseconds.argmin()
    return int(counts[best]), int(terms[best])


def evaluate_series(series: Floats, times: Sequence[Floats], span: float) -> list[Floats]:
    """Sum the Chebyshev series in each row of `series` at that row's times.

    Args:
        series: Chebyshev coefficients on [0, span], shaped (rows, coefficients). There must be
            more than pi coefficients for each cycle of the fastest oscillation.
        times: One array for each row, in seconds from 0 to `span`.
        span: The length in seconds of the interval that holds all the times.

    Returns:
        One array for each row, shaped like its times.
    """
    count = series.shape[1]  # of coefficients, and so also of panels
    panels_at_once = max(1, _TABLE_BYTES // (64 * _SERIES_TERMS * count))
    parts = []
    for first in range(0, count, panels_at_once):
        last = min(first + panels_at_once, count)
        parts.append(series @ _polynomials_in_panels(count, first, last))
    values = np.hstack(parts).reshape(len(series), count, -1)
    del parts  # as large as `values`
    to_powers = np.linalg.inv(np.vander(_SERIES_POINTS))

    def coefficients(rows: slice) -> Floats:
        return values[rows] @ to_powers.T

    return _evaluate_panels(coefficients, count, _SERIES_TERMS, times, span)


@lru_cache(maxsize=4)
def _polynomials_in_panels(count: int, first: int, last: int) -> Floats:
    """The first `count` Chebyshev polynomials, shaped (count, points).

    Their interval is cut into `count` equal panels. The points are the `_SERIES_POINTS` of the
    panels from `first` to just before `last`.
    """
    positions = np.arange(first, last)[:, None] + 0.5 + _SERIES_POINTS
    points = positions.ravel() * 2 / count - 1
    return np.polynomial.chebyshev.chebvander(points, count - 1).T


def _evaluate_panels(
    coefficients: Callable[[slice], Floats],
    count: int,
    terms: int,
    times: Sequence[Floats],
    span: float,
) -> list[Floats]:
    """Evaluate each row's piecewise polynomial, on `count` panels of [0, span], at its times.

    `coefficients` gives the (rows, count, terms) coefficients of a slice of the rows, with the
    highest power first.
    """
    row_starts = np.cumsum([0, *map(len, times)]).tolist()
    out = np.empty(row_starts[-1])
    series = [out[start:stop] for start, stop in pairwise(row_starts)]
    orders = [_time_order(t) for t in times]

    # At first `out` holds the sorted times, in units of a panel's width.
    edges = np.arange(count + 1.0)
    edges[0] = -np.inf
    edges[-1] = np.inf
    panel_starts = []
    for t, order, positions in zip(times, orders, series, strict=True):
        np.multiply(t if order is None else t[order], 1 / (span / count), out=positions)
        panel_starts.append(positions.searchsorted(edges))

    rows_at_once = max(1, _TABLE_BYTES // (8 * count * terms))
    for first in range(0, len(times), rows_at_once):
        last = min(first + rows_at_once, len(times))
        toa_counts = np.diff(panel_starts[first:last])
        positions = out[row_starts[first] : row_starts[last]]
        _horner(coefficients(slice(first, last)), toa_counts, positions)

    for order, values in zip(orders, series, strict=True):
        if order is not None:
            values[order] = values.copy()
    return series


def _time_order(times: Floats) -> Indices | None:
    """The indices that sort `times`, or None if they are sorted."""
    is_sorted = (times[1:] >= times[:-1]).all()
    return None if is_sorted else np.argsort(times)


def _horner(coefficients: Floats, toa_counts: Indices, out: Floats) -> None:
    """Replace the positions in `out`, counted in panels, by the polynomials' values there.

    `coefficients` is shaped (rows, panels, powers), with the highest power first. `toa_counts` is
    the number of TOAs in each row and panel, and `out` holds the TOAs in that order.
    """
    row_count, panel_count = toa_counts.shape
    centres = np.tile(np.arange(panel_count) + 0.5, row_count)
    by_power = coefficients.reshape(toa_counts.size, -1).T
    toa_counts = toa_counts.ravel()
    starts = np.append(0, np.cumsum(toa_counts))

    # A block is a run of whole panels, with about `_HORNER_BLOCK` TOAs.
    first_panels = starts.searchsorted(np.arange(0, len(out), _HORNER_BLOCK)).tolist()
    for first, last in pairwise([*first_panels, len(toa_counts)]):
        block = out[starts[first] : starts[last]]
        repeats = toa_counts[first:last]
        offset = block - centres[first:last].repeat(repeats)
        np.multiply(by_power[0, first:last].repeat(repeats), offset, out=block)
        for power in by_power[1:-1]:
            block += power[first:last].repeat(repeats)
            block *= offset
        block += by_power[-1, first:last].repeat(repeats)


class BatchEvaluator:
    """Sums the sinusoids of many realisations, at fixed frequencies and TOAs.

    Args:
        f: The frequencies in Hz.
        profile: The typical amplitude at each frequency, in any unit. One that falls with
            frequency allows a smaller basis.
        times: Each pulsar's TOAs, in seconds from 0 to `span`.
        span: The length in seconds of the interval that holds all the TOAs.
    """

    def __init__(self, f: Floats, profile: Floats, times: Sequence[Floats], span: float) -> None:
        count, terms = _fastest_batch_panels(f, profile, times, span)
        self._degree = terms - 1
        local = _chebyshev_coefficients(f, span / count, terms)

        # Band-limited functions span fewer directions than the polynomials that hold them.
        weighted = (local * _normalised(profile)).view(float)
        vectors, singular_values, _ = np.linalg.svd(weighted, full_matrices=False)
        self._directions = vectors[:, singular_values > _TOLERANCE].T.copy()
        self._panels = _Panels(f, span, count, self._directions @ local)

        self._times = times
        self._orders = [_time_order(t) for t in times]

        # The bases of the first pulsars are cached, for as many as fit in the allowance.
        basis_bytes = np.cumsum([8 * self._panels.terms * len(t) for t in times])
        self._keeps = basis_bytes <= _CACHED_BASIS_BYTES
        self._kept: dict[int, list[tuple[int, slice, Floats]]] = {}

    def fill(self, pulsar: int, amplitudes: Complexes, out: Floats) -> None:
        """Write one pulsar's sums into `out`, for (realisations, frequencies) amplitudes."""
        if self._keeps[pulsar] and pulsar not in self._kept:
            self._kept[pulsar] = list(self._panel_bases(pulsar))

        coefficients = self._panels.coefficients(amplitudes)
        bases = self._kept.get(pulsar) or self._panel_bases(pulsar)
        for panel, columns, basis in bases:
            np.matmul(coefficients[:, panel], basis, out=out[:, columns])

        order = self._orders[pulsar]
        if order is not None:
            for row in out:
                row[order] = row.copy()

    def _panel_bases(self, pulsar: int) -> Iterator[tuple[int, slice, Floats]]:
        """Yield a panel's number, a run of the sorted TOAs in it, and the basis at those TOAs."""
        times = self._times[pulsar]
        order = self._orders[pulsar]
        for start in range(0, len(times), _BASIS_BLOCK):
            block = slice(start, start + _BASIS_BLOCK)
            toa_indices = block if order is None else order[block]
            positions = times[toa_indices] / self._panels.width
            panels = np.minimum(positions.astype(np.intp), self._panels.count - 1)
            polynomials = np.polynomial.chebyshev.chebvander(
                2 * (positions - panels) - 1, self._degree
            )
            basis = self._directions @ polynomials.T

            panel_starts = np.flatnonzero(np.diff(panels)) + 1
            for left, right in pairwise([0, *panel_starts, len(panels)]):
                yield panels[left], slice(start + left, start + right), basis[:, left:right]


def _fastest_batch_panels(
    f: Floats, profile: Floats, times: Sequence[Floats], span: float
) -> tuple[int, int]:
    """The number of panels, and of terms in each, at which `BatchEvaluator` should be fastest."""
    mean_toa_count = sum(map(len, times)) / len(times)
    terms = np.arange(6, 161)
    counts = _panel_counts(f, profile, span, terms)

    # The cost is in multiply-adds for one pulsar and realisation.
    basis_sizes = np.minimum(terms, 2.4 * f.max() * span / counts + 15)
    cost = basis_sizes * (mean_toa_count + 2 * len(f) * counts) + _START_COST * counts
    best = cost.argmin()
    return int(counts[best]), int(terms[best])


def _chebyshev_coefficients(f: Floats, width: float, terms: int) -> Complexes:
    """Each sinusoid's Chebyshev series on a panel centred at 0, shaped (terms, frequencies)."""
    angles, samples = _chebyshev_samples(f, width, terms)
    cosine_transform = 2 / terms * np.cos(np.outer(np.arange(terms), angles))
    coefficients = cosine_transform @ samples
    coefficients[0] /= 2
    return coefficients
