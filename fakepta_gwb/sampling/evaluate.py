"""Sums of sinusoids at TOAs, through piecewise polynomials on a grid that all pulsars share.

A few realisations go through many short panels and Horner's rule. A batch goes through a few long
panels, where each pulsar and panel is one matrix product written straight into the result. Both
are accurate to `_TOLERANCE` of the signal's rms, so they agree up to rounding.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from .._checks import Complexes, Floats, Indices

_TOLERANCE = 1.5e-14
_TABLE_BYTES = 2**25
_KEPT_BASIS_BYTES = 200 * 2**20
_HORNER_BLOCK = 2**14  # TOAs whose working arrays stay in the processor's cache
_BASIS_BLOCK = 2**16


class _Panels:
    """Turns amplitudes into polynomial coefficients on `count` equal panels of [0, span]."""

    def __init__(self, f: Floats, span: float, count: int, terms: int, chebyshev: bool) -> None:
        self.count, self.terms, self.width = count, terms, span / count
        self._f = f
        angles = np.pi * (np.arange(terms) + 0.5) / terms
        values = np.exp(1j * np.pi * self.width * np.outer(np.cos(angles), f))
        if chebyshev:
            self._local = 2 / terms * np.cos(np.outer(np.arange(terms), angles)) @ values
            self._local[0] /= 2
        else:
            self._local = np.linalg.solve(np.vander(np.cos(angles) / 2, increasing=True), values)
        self._step = max(1, _TABLE_BYTES // self._local.nbytes)
        self._kept = self._table(0) if self._step >= count else None

    def coefficients(self, amplitudes: Complexes) -> Floats:
        """(rows, panels, terms) coefficients for (rows, frequencies) amplitudes."""
        pairs = amplitudes.view(float)
        if self._kept is not None:
            return (pairs @ self._kept).reshape(len(pairs), self.count, self.terms)
        parts = [pairs @ self._table(first) for first in range(0, self.count, self._step)]
        return np.concatenate(parts, axis=1).reshape(len(pairs), self.count, self.terms)

    def _table(self, first: int) -> Floats:
        centres = (np.arange(first, min(first + self._step, self.count)) + 0.5) * self.width
        table = np.exp(2j * np.pi * np.outer(centres, self._f))[:, None] * self._local
        return table.view(float).reshape(-1, 2 * len(self._f)).T


def _panel_counts(f: Floats, profile: Floats, span: float, terms: Indices) -> Floats:
    """Panels needed with each number of `terms`. The first one left out is 2 (z/2)^d / d!."""
    top = max(f.max(), 1 / span)
    weights = profile / profile.max() if profile.any() else np.ones_like(f)
    left_out = (f / top) ** (2 * terms[:, None]) @ weights**2 / np.sum(weights**2)
    log_factorial = np.array([math.lgamma(order + 1) for order in terms])
    log_error = np.log(2 * np.sqrt(left_out + 1e-300) / _TOLERANCE) - log_factorial
    counts = np.pi * top * span / 2 * np.exp(log_error / terms)
    return np.maximum(np.ceil(counts), 1)


def evaluate_few(
    f: Floats, amplitudes: Complexes, times: Sequence[Floats], span: float
) -> list[Floats]:
    """One series for each row of `amplitudes`, at that row's `times`, which lie in [0, span]."""
    sizes = [len(t) for t in times]
    terms = np.arange(4, 15)
    profile = np.abs(amplitudes).max(axis=0)
    counts = _panel_counts(f, profile, span, terms)
    # Powers of the offset lose digits once a panel holds more than about one cycle.
    counts = np.maximum(counts, np.ceil(f.max() * span))
    per_term = 1.5 * sum(sizes) + 3000 * len(times) + counts * len(f) * (3 + 0.08 * len(times))
    best = np.argmin(terms * per_term + 30 * counts * len(f))  # nanoseconds, roughly
    panels = _Panels(f, span, int(counts[best]), int(terms[best]), chebyshev=False)

    series = np.split(np.empty(sum(sizes)), np.cumsum(sizes)[:-1])
    rows_at_once = max(1, _TABLE_BYTES // (8 * panels.count * panels.terms))
    for first in range(0, len(times), rows_at_once):
        rows = np.ascontiguousarray(amplitudes[first : first + rows_at_once])
        for row, coefficients in enumerate(panels.coefficients(rows), first):
            by_power = coefficients.T[::-1].copy()
            for start in range(0, sizes[row], _HORNER_BLOCK):
                part = slice(start, start + _HORNER_BLOCK)
                _horner(by_power, times[row][part] * (1 / panels.width), series[row][part])
    return series


def _horner(by_power: Floats, position: Floats, out: Floats) -> None:
    """`position` counts panels, and is overwritten."""
    panel = np.minimum(position.astype(np.intp), by_power.shape[1] - 1)
    position -= panel
    position -= 0.5
    term = np.empty_like(out)
    by_power[0].take(panel, out=out, mode="clip")
    for coefficients in by_power[1:]:
        out *= position
        out += coefficients.take(panel, out=term, mode="clip")


class BatchEvaluator:
    """Evaluates many realisations at fixed frequencies and TOAs.

    `profile` is the typical amplitude at each frequency; a falling one allows lower degrees.
    """

    def __init__(self, f: Floats, profile: Floats, times: Sequence[Floats], span: float) -> None:
        mean_size = sum(len(t) for t in times) / len(times)
        terms = np.arange(6, 161)
        counts = _panel_counts(f, profile, span, terms)
        # Multiply-adds for one pulsar and realisation, with a charge for starting each product.
        best = np.argmin(terms * (mean_size + 2 * len(f) * counts) + 400 * counts)
        self._panels = _Panels(f, span, int(counts[best]), int(terms[best]), chebyshev=True)
        self._times = times
        self._orders = [
            None if (t[1:] >= t[:-1]).all() else np.argsort(t, kind="stable") for t in times
        ]
        affordable = np.cumsum([8 * self._panels.terms * len(t) for t in times])
        self._keeps = affordable <= _KEPT_BASIS_BYTES
        self._kept: dict[int, list[tuple[int, slice, Floats]]] = {}
        self.bytes_per_row = 8 * self._panels.count * self._panels.terms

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
        """Each panel's run of time-ordered TOAs, with the Chebyshev polynomials at them."""
        times, order = self._times[pulsar], self._orders[pulsar]
        for start in range(0, len(times), _BASIS_BLOCK):
            block = slice(start, start + _BASIS_BLOCK)
            position = times[block if order is None else order[block]] / self._panels.width
            panel = np.minimum(position.astype(np.intp), self._panels.count - 1)
            basis = np.polynomial.chebyshev.chebvander(
                2 * (position - panel) - 1, self._panels.terms - 1
            ).T
            for left, right in pairwise([0, *(np.flatnonzero(np.diff(panel)) + 1), len(panel)]):
                yield panel[left], slice(start + left, start + right), basis[:, left:right]
