"""A weighted least-squares fit of a design matrix, which is fast where columns cover few TOAs.

The columns of a real timing model differ in size by 20 orders of magnitude, and can repeat one
another. So they are scaled to unit length, and only the directions that they truly span are used.

"Local" columns each cover few TOAs and share none, as DMX windows do. They are orthogonal already.
Only the other, "dense" columns need an SVD, after the local ones have been projected out of them.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._checks import Floats, Indices

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_BLOCK = 32  # the search for values that are not zero takes this many rows at a time
_LOCAL_SHARE = 0.25  # a local column has such values in at most this share of the blocks
_FEWEST_LOCAL = 8  # fewer local columns do not repay their separate handling
_NEGLIGIBLE = 1e-13  # a singular value below this share of the largest is only rounding


@dataclass(frozen=True, eq=False)
class Columns:
    """A (TOAs, k) matrix: the sparse `local` columns, which share no row, then the `dense` ones."""

    local: "csr_array"
    dense: Floats

    @property
    def count(self) -> int:
        """The number k of columns."""
        return self.local.shape[1] + self.dense.shape[1]

    def times(self, coefficients: Floats) -> Floats:
        """This matrix times `coefficients`, which has k rows."""
        local_count = self.local.shape[1]
        return self.local @ coefficients[:local_count] + self.dense @ coefficients[local_count:]

    def transposed_times(self, columns: "Floats | csr_array") -> Floats:
        """The transpose of this matrix times a dense or sparse one. The result is dense."""
        local_rows = self.local.T @ columns
        if not isinstance(local_rows, np.ndarray):
            local_rows = local_rows.toarray()
        dense_rows = (columns.T @ self.dense).T
        return np.vstack([local_rows, dense_rows])

    def gram(self, weights: Floats) -> Floats:
        """The (k, k) matrix M^T diag(weights) M, where M is this matrix."""
        right_columns = self.transposed_times(weights[:, None] * self.dense)
        local_block = np.diag(self.local.power(2).T @ weights)
        cross_block = right_columns[: len(local_block)].T
        left_columns = np.vstack([local_block, cross_block])
        return np.hstack([left_columns, right_columns])


class LeastSquares:
    """The fit of `design`, shaped (TOAs, columns), to data with the errors `deviation`.

    To whiten is to divide each TOA's value by its error. The fit is a projection on an orthonormal
    basis of the whitened design matrix.

    Attributes:
        deviation: The error of each TOA.
        rank: The number of independent directions that the fit removes.
    """

    def __init__(self, design: Floats, deviation: Floats) -> None:
        self.deviation = deviation
        # For each TOA: its local column, or -1, and its value in that column's unit vector.
        self._groups, self._unit, self._count, dense_columns = _local_columns(design, deviation)

        # A run is a stretch of consecutive TOAs that have the same local column.
        self._starts = np.flatnonzero(np.diff(self._groups, prepend=-2))
        self._lengths = np.diff(self._starts, append=len(deviation))
        self._run_groups = self._groups[self._starts]

        # "In" takes residuals to the coefficients of the basis, and "out" takes those to delays.
        self._local_in = self._unit / deviation
        self._local_out = self._unit * deviation
        dense_basis = self._dense_basis(design, dense_columns)
        self._dense_in = (dense_basis / deviation).T
        self._dense_out = dense_basis * deviation
        self.rank = self._count + len(dense_basis)

    def best_fit(self, residuals: Floats) -> Floats:
        """The fitted delays, for one series of residuals or for one series in each row."""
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
        indices = (rows, self._groups[rows])
        local = csr_array((self._local_out[rows], indices), (len(self._unit), self._count))
        return Columns(local, self._dense_out.T)

    def _dense_basis(self, design: Floats, dense_columns: Indices) -> Floats:
        """Orthonormal rows that span what the whitened dense columns add to the local ones."""
        rows = np.ascontiguousarray(design[:, dense_columns].T) / self.deviation
        rows /= np.abs(rows).max(axis=1, keepdims=True, initial=0.0)
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        if self._count:
            self._remove_local_part(rows)
            self._remove_local_part(rows)  # once more, for what rounding leaves

        vectors, singular_values, _ = np.linalg.svd(rows.T, full_matrices=False)
        local_singular_value = 1.0 if self._count else 0.0
        largest = singular_values.max(initial=local_singular_value)
        rows = vectors.T[singular_values > _NEGLIGIBLE * largest]

        if self._count:  # a faint direction magnifies the rounding, so clean it again
            self._remove_local_part(rows)
            lower = np.linalg.cholesky(rows @ rows.T)
            rows = np.linalg.solve(lower, np.eye(len(rows))) @ rows
        return rows

    def _remove_local_part(self, whitened_rows: Floats) -> None:
        whitened_rows -= self._local_part(whitened_rows, self._unit, self._unit)

    def _local_part(self, rows: Floats, weights_in: Floats, weights_out: Floats) -> Floats:
        """Project each row on the local columns."""
        run_sums = np.add.reduceat(rows * weights_in, self._starts, axis=-1)
        # The extra last row collects the TOAs of no local column, whose index is -1.
        coefficients = np.zeros((self._count + 1, *run_sums.shape[:-1]))
        np.add.at(coefficients, self._run_groups, run_sums.T)

        part = np.repeat(coefficients[self._run_groups].T, self._lengths, axis=-1)
        part *= weights_out
        return part


def _local_columns(design: Floats, deviation: Floats) -> tuple[Indices, Floats, int, Indices]:
    """Sort the columns of the design matrix into local and dense ones.

    Returns:
        The number of each TOA's local column, or -1 if it has none; each TOA's value in that
        column, once the column is whitened and has unit length; the count of local columns; and
        the indices of the other columns that are not all zero.
    """
    is_filled = design != 0
    is_occupied = _occupied_blocks(is_filled)
    shares = is_occupied.mean(axis=0)
    candidates = np.flatnonzero((shares > 0) & (shares <= _LOCAL_SHARE))
    if len(candidates) < _FEWEST_LOCAL:
        return np.full(len(design), -1), np.zeros(len(design)), 0, np.flatnonzero(shares)

    narrowest_first = candidates[np.argsort(shares[candidates], kind="stable")]
    groups, local_columns = _disjoint_columns(is_filled, is_occupied, narrowest_first)
    unit = _unit_values(design, deviation, groups, local_columns)
    dense_columns = np.setdiff1d(np.flatnonzero(shares), local_columns)
    return groups, unit, len(local_columns), dense_columns


def _occupied_blocks(is_filled: Floats) -> Floats:
    """Whether each block of rows has a value in each column, shaped (blocks, columns)."""
    row_count, column_count = is_filled.shape
    end = row_count - row_count % _BLOCK  # of the last whole block
    if column_count:
        blocks = is_filled[:end].reshape(-1, _BLOCK, column_count)
    else:
        blocks = np.empty((0, _BLOCK, 0))
    return np.vstack([blocks.any(axis=1), is_filled[end:].any(axis=0)])


def _disjoint_columns(
    is_filled: Floats, is_occupied: Floats, candidates: Indices
) -> tuple[Indices, list[int]]:
    """Take each candidate column in turn, unless it shares a TOA with one that is already taken.

    Returns:
        For each TOA, the index of its column among those taken, or -1; and the columns taken.
    """
    # List the filled rows of every candidate, looking only in the blocks that it occupies.
    toa_count = len(is_filled)
    candidate_index, blocks = np.nonzero(is_occupied[:, candidates].T)
    rows = (blocks[:, None] * _BLOCK + np.arange(_BLOCK)).ravel()
    exists = rows < toa_count
    candidate_index = np.repeat(candidate_index, _BLOCK)[exists]
    rows = rows[exists]
    has_value = is_filled[rows, candidates[candidate_index]]
    rows = rows[has_value]
    ends = np.cumsum(np.bincount(candidate_index[has_value])).tolist()

    groups = np.full(toa_count, -1)
    columns: list[int] = []
    for column, start, end in zip(candidates.tolist(), [0, *ends], ends, strict=False):
        column_rows = rows[start:end]
        if groups[column_rows].max() < 0:
            groups[column_rows] = len(columns)
            columns.append(column)
    return groups, columns


def _unit_values(
    design: Floats, deviation: Floats, groups: Indices, local_columns: list[int]
) -> Floats:
    """Each TOA's value in its local column, once that is whitened and scaled to unit length."""
    rows = np.flatnonzero(groups >= 0)
    row_groups = groups[rows]
    values = design[rows, np.array(local_columns)[row_groups]] / deviation[rows]

    # Dividing by the largest value first keeps the squares from overflowing.
    largest = np.zeros(len(local_columns))
    np.maximum.at(largest, row_groups, np.abs(values))
    values /= largest[row_groups]
    lengths = np.sqrt(np.bincount(row_groups, values**2))

    unit = np.zeros(len(design))
    unit[rows] = values / lengths[row_groups]
    return unit
