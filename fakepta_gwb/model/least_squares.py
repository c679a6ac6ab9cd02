"""A weighted least-squares fit of a design matrix, quick where columns cover few TOAs.

Real columns differ by 20 orders of magnitude and can repeat one another, so they are scaled to unit
length and only the directions they truly span are kept. Columns that share no TOA, as DMX windows,
are orthogonal as they stand. Only the others, with those projected out, need an SVD.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._checks import Floats, Indices

_BLOCK = 32  # rows that are looked at together for entries that are not zero
_LOCAL_SHARE = 0.25  # of those blocks, at most, hold a local column
_FEWEST_LOCAL = 8  # fewer do not repay their separate handling
_NEGLIGIBLE = 1e-13


@dataclass(frozen=True, eq=False)
class Columns:
    """A (TOAs, k) matrix: the sparse `local` columns, which share no row, then the `dense` ones."""

    local: Any
    dense: Floats

    @property
    def count(self) -> int:
        return self.local.shape[1] + self.dense.shape[1]

    def times(self, coefficients: Floats) -> Floats:
        split = self.local.shape[1]
        return self.local @ coefficients[:split] + self.dense @ coefficients[split:]

    def transposed_times(self, columns: Any) -> Floats:
        """The transpose times a dense or sparse matrix, as a dense one."""
        local = self.local.T @ columns
        return np.vstack([local if isinstance(local, np.ndarray) else local.toarray(),
                          (columns.T @ self.dense).T])  # fmt: skip

    def gram(self, weights: Floats) -> Floats:
        """The transpose times diag(weights) times the matrix."""
        right = self.transposed_times(weights[:, None] * self.dense)
        own = np.diag(self.local.power(2).T @ weights)
        return np.hstack([np.vstack([own, right[: len(own)].T]), right])


class LeastSquares:
    """The fit of `design`, shaped (TOAs, columns), to data with errors `deviation`."""

    def __init__(self, design: Floats, deviation: Floats) -> None:
        self.deviation = deviation
        self._groups, self._unit, self._count, others = _local_columns(design, deviation)
        starts = np.flatnonzero(np.diff(self._groups, prepend=-2))
        self._starts, self._lengths = starts, np.diff(starts, append=len(deviation))
        self._run_groups = self._groups[starts]
        self._local_in, self._local_out = self._unit / deviation, self._unit * deviation

        rows = np.ascontiguousarray(design[:, others].T) / deviation
        rows /= np.abs(rows).max(axis=1, keepdims=True, initial=0.0)
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        for _ in range(2 * bool(self._count)):  # once more, for what rounding leaves
            rows -= self._local_part(rows, self._unit, self._unit)
        vectors, sizes, _ = np.linalg.svd(rows.T, full_matrices=False)
        rows = vectors.T[sizes > _NEGLIGIBLE * sizes.max(initial=float(bool(self._count)))]
        if self._count:  # a faint direction magnifies that rounding
            rows -= self._local_part(rows, self._unit, self._unit)
            rows = np.linalg.solve(np.linalg.cholesky(rows @ rows.T), np.eye(len(rows))) @ rows
        self._dense_in, self._dense_out = (rows / deviation).T, rows * deviation
        self.rank = self._count + len(rows)

    def best_fit(self, residuals: Floats) -> Floats:
        """The fitted delays, for one series or one in each row."""
        fit = (residuals @ self._dense_in) @ self._dense_out
        if self._count:
            fit += self._local_part(residuals, self._local_in, self._local_out)
        return fit

    def after_fit(self, operator: Floats) -> Floats:
        """The (TOAs, k) matrix that does to residuals what `operator` does to post-fit ones."""
        variance = self.deviation[:, None] ** 2
        return operator - self.best_fit((operator * variance).T).T / variance

    @cached_property
    def basis(self) -> Columns:
        """Columns that span the design matrix, and are orthonormal under the weights."""
        from scipy.sparse import csr_array

        rows = np.flatnonzero(self._unit)
        entries = (self._local_out[rows], (rows, self._groups[rows]))
        return Columns(csr_array(entries, (len(self._unit), self._count)), self._dense_out.T)

    def _local_part(self, rows: Floats, into: Floats, out_of: Floats) -> Floats:
        sums = np.add.reduceat(rows * into, self._starts, axis=-1)
        totals = np.zeros((self._count + 1, *sums.shape[:-1]))
        np.add.at(totals, self._run_groups, sums.T)
        part = np.repeat(totals[self._run_groups].T, self._lengths, axis=-1)
        part *= out_of
        return part


def _local_columns(design: Floats, deviation: Floats) -> tuple[Indices, Floats, int, Indices]:
    """Each TOA's local column (-1 for none) and its whitened entry; their count; the others."""
    size, width = design.shape
    filled, whole = design != 0, size - size % _BLOCK
    blocks = filled[:whole].reshape(-1, _BLOCK, width) if width else np.empty((0, _BLOCK, 0))
    occupied = np.vstack([blocks.any(axis=1), filled[whole:].any(axis=0)])
    shares = occupied.mean(axis=0)
    candidates = np.flatnonzero((shares > 0) & (shares <= _LOCAL_SHARE))
    groups, unit, chosen = np.full(size, -1), np.zeros(size), list[int]()
    if len(candidates) >= _FEWEST_LOCAL:
        candidates = candidates[np.argsort(shares[candidates], kind="stable")]
        slots, places = np.nonzero(occupied[:, candidates].T)
        rows = (places[:, None] * _BLOCK + np.arange(_BLOCK)).ravel()
        slots = np.repeat(slots, _BLOCK)[rows < size]
        rows = rows[rows < size]
        kept = filled[rows, candidates[slots]]
        rows, ends = rows[kept], np.cumsum(np.bincount(slots[kept])).tolist()
        for column, start, end in zip(candidates.tolist(), [0, *ends], ends, strict=False):
            if groups[rows[start:end]].max() < 0:
                groups[rows[start:end]] = len(chosen)
                chosen.append(column)
        rows = np.flatnonzero(groups >= 0)
        values, owners = (
            design[rows, np.array(chosen)[groups[rows]]] / deviation[rows],
            groups[rows],
        )
        largest = np.zeros(len(chosen))
        np.maximum.at(largest, owners, np.abs(values))
        values /= largest[owners]
        unit[rows] = values / np.sqrt(np.bincount(owners, values**2))[owners]
    return groups, unit, len(chosen), np.setdiff1d(np.flatnonzero(shares), chosen)
