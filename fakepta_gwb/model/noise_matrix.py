"""One pulsar's covariance as a diagonal, blocks of epochs and low-rank terms.

Nothing here but `dense` takes memory that grows faster than the number of TOAs.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import limits
from .._checks import Floats, Indices
from ..errors import InputError
from .least_squares import Columns

_CHOLESKY_BLOCK = 256


@dataclass(frozen=True, eq=False)
class Epochs:
    """One unit normal for each epoch: `numbers` gives each TOA's epoch, `sizes` its gain in s."""

    numbers: Indices
    sizes: Floats

    def matrix(self) -> Any:
        """The sparse (TOAs, epochs) factor."""
        from scipy.sparse import csr_array

        rows = np.flatnonzero(self.sizes)
        shape = (len(self.sizes), self.numbers.max() + 1)
        return csr_array((self.sizes[rows], (rows, self.numbers[rows])), shape)


@dataclass(frozen=True, eq=False)
class NoiseMatrix:
    """diag(`diagonal`) + sum of U U^T over the `epochs` and the (TOAs, k) `factors`, in s^2.

    The covariances of independent noises add with `+`.
    """

    diagonal: Floats
    epochs: tuple[Epochs, ...] = ()
    factors: tuple[Floats, ...] = ()

    @classmethod
    def of_factor(cls, factor: Floats) -> "NoiseMatrix":
        """The covariance of `factor @ unit normals`."""
        return cls(np.zeros(len(factor)), factors=(factor,))

    def __add__(self, other: "NoiseMatrix") -> "NoiseMatrix":
        return NoiseMatrix(
            self.diagonal + other.diagonal, self.epochs + other.epochs, self.factors + other.factors
        )

    def with_rows(self, more: "NoiseMatrix") -> "NoiseMatrix":
        """The covariance of these data followed by `more`, whose factors have the same normals."""
        added, upper = len(more.diagonal), self.low_rank()
        lower = more.low_rank() if more.factors else np.zeros((added, upper.shape[1]))
        epochs = tuple(
            Epochs(np.pad(each.numbers, (0, added)), np.pad(each.sizes, (0, added)))
            for each in self.epochs
        )
        diagonal = np.append(self.diagonal, more.diagonal)
        return NoiseMatrix(diagonal, epochs, (np.vstack([upper, lower]),) if upper.size else ())

    def low_rank(self) -> Floats:
        """The factors side by side, shaped (TOAs, k), in seconds."""
        return np.concatenate([np.empty((len(self.diagonal), 0)), *self.factors], axis=1)

    def dense_factor(self) -> Floats:
        """One matrix F in seconds, shaped (TOAs, k), with F F^T equal to the whole covariance."""
        size = len(self.diagonal)
        limits.check_memory(f"A factor of {size:,} TOAs", 24 * size**2, "Use fewer TOAs.")
        white = np.diag(np.sqrt(self.diagonal))[:, self.diagonal > 0]
        epochs = [each.matrix().toarray() for each in self.epochs]
        return np.hstack([white, *epochs, *self.factors])

    def variances(self) -> Floats:
        """The variance of each TOA, in s^2."""
        shared = sum(epochs.sizes**2 for epochs in self.epochs)
        return self.diagonal + shared + sum(np.einsum("ij,ij->i", f, f) for f in self.factors)

    def dense(self) -> Floats:
        """The (TOAs, TOAs) matrix, in s^2."""
        size, factor = len(self.diagonal), self.low_rank()
        limits.check_memory(f"A covariance of {size:,} TOAs", 24 * size**2, "Use fewer TOAs.")
        total = factor @ factor.T + np.diag(self.diagonal)
        for epochs in self.epochs:
            together = np.equal.outer(epochs.numbers, epochs.numbers)
            total += together * np.outer(epochs.sizes, epochs.sizes)
        return total

    def responses(self, operator: Floats) -> Floats:
        """How the columns of `noise @ operator` answer to each independent unit normal."""
        parts = [np.sqrt(self.diagonal)[:, None] * operator] if self.diagonal.any() else []
        parts += [epochs.matrix().T @ operator for epochs in self.epochs]
        parts += [factor.T @ operator for factor in self.factors]
        return np.concatenate([np.empty((0, operator.shape[1])), *parts])

    def correlate(self, normals: Floats) -> Floats:
        """The Cholesky factor times `normals`, shaped (TOAs,), in seconds.

        Block by block, given the mean and covariance of the amplitudes that earlier blocks leave.
        An epoch is among those amplitudes only from its first TOA to its last.
        """
        from scipy.linalg import block_diag, solve_triangular

        factor, shared = self.low_rank(), _epoch_factor(self)
        rank, size = factor.shape[1], len(normals)
        last_rows = np.zeros(shared.shape[1], np.intp)
        np.maximum.at(last_rows, *shared.nonzero()[::-1])
        mean, spread, current = np.zeros(rank), np.eye(rank), np.empty(0, np.intp)
        out = np.empty(size)
        for start in range(0, size, _CHOLESKY_BLOCK):
            rows = slice(start, min(start + _CHOLESKY_BLOCK, size))
            opened = np.setdiff1d(shared[rows].indices, current)
            current = np.append(current, opened)
            mean = np.append(mean, np.zeros(len(opened)))
            spread = block_diag(spread, np.eye(len(opened)))
            local = np.hstack([factor[rows], shared[rows][:, current].toarray()])
            cross = local @ spread
            try:
                lower = np.linalg.cholesky(cross @ local.T + np.diag(self.diagonal[rows]))
            except np.linalg.LinAlgError:
                raise InputError("The noise covariance is singular: is a TOA error 0?") from None
            out[rows] = local @ mean + lower @ normals[rows]
            gain = solve_triangular(lower, cross, lower=True)
            kept = np.append(np.ones(rank, bool), last_rows[current] >= rows.stop)
            mean = (mean + normals[rows] @ gain)[kept]
            spread, current = (spread - gain.T @ gain)[np.ix_(kept, kept)], current[kept[rank:]]
        return out


class Precision:
    """The inverse of a `NoiseMatrix`, with the columns of `design` marginalised.

    `design` must be well conditioned: a basis of a timing model, not its design matrix.
    """

    def __init__(self, noise: NoiseMatrix, design: Columns | None = None) -> None:
        from scipy.sparse import diags_array, eye_array
        from scipy.sparse.linalg import splu

        if not noise.diagonal.all():
            raise InputError("The noise covariance is singular: a TOA has no white noise.")
        self._weights, self._shared = 1 / noise.diagonal[:, None], _epoch_factor(noise)
        self._log_determinant = float(np.log(noise.diagonal).sum())
        if self._shared.nnz:
            weighted = self._shared.T @ diags_array(1 / noise.diagonal) @ self._shared
            self._epochs = splu((weighted + eye_array(weighted.shape[0])).tocsc())
            self._log_determinant += np.log(np.abs(self._epochs.U.diagonal())).sum()
        self._design, self._fit = design, np.empty((0, 0))
        if design is not None:
            gram = design.gram(1 / noise.diagonal)
            if self._shared.nnz:
                by_epoch = design.transposed_times(diags_array(1 / noise.diagonal) @ self._shared)
                gram -= by_epoch @ self._epochs.solve(by_epoch.T)
            self._fit = self._inverse(gram, prior=0.0)
        # With the timing model taken out first, a steep spectrum costs no digits below.
        self._factor = self._post_fit(noise.low_rank())
        weighted = self._white(self._factor)
        self._amplitudes = self._inverse(self._factor.T @ weighted, prior=1.0) @ weighted.T

    def solve(self, columns: Floats) -> Floats:
        """The inverse covariance times `columns`, shaped (TOAs, k)."""
        columns = self._post_fit(columns)
        return self._white(columns - self.correlated_part(columns))

    def correlated_part(self, columns: Floats) -> Floats:
        """The expected share of the low-rank terms in `columns`, shaped (TOAs, k)."""
        return self._factor @ (self._amplitudes @ columns)

    def chi_squared(self, residuals: Floats) -> float:
        column = self._post_fit(residuals[:, None])
        return float(np.sum(column * self.solve(column)))

    def log_likelihood(self, residuals: Floats) -> float:
        """Up to a constant that depends on `design` alone."""
        return -(self.chi_squared(residuals) + self._log_determinant) / 2

    def _white(self, columns: Floats) -> Floats:
        weighted = self._weights * columns
        if self._shared.nnz and columns.size:
            jitter = self._shared @ self._epochs.solve(self._shared.T @ weighted)
            weighted -= self._weights * jitter
        return weighted

    def _post_fit(self, columns: Floats) -> Floats:
        if self._design is None or not columns.size:
            return columns
        weighted = self._design.transposed_times(self._white(columns))
        return columns - self._design.times(self._fit @ weighted)

    def _inverse(self, gram: Floats, prior: float) -> Floats:
        """The inverse of `gram` plus `prior` on the diagonal, whose determinant is counted."""
        # Rounding must not push an eigenvalue below the prior's, however loud a term is.
        values, vectors = np.linalg.eigh(gram)
        values = np.maximum(values, 0.0) + prior
        self._log_determinant += float(np.log(values).sum())
        return (vectors / values) @ vectors.T


def _epoch_factor(noise: NoiseMatrix) -> Any:
    from scipy.sparse import csr_array, hstack

    nothing = csr_array((len(noise.diagonal), 0))
    return hstack([nothing, *(epochs.matrix() for epochs in noise.epochs)], format="csr")
