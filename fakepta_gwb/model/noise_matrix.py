"""One pulsar's covariance as a diagonal, blocks of epochs and low-rank terms.

Only `dense` and `dense_factor` take memory that grows faster than the number of TOAs.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .. import limits
from .._checks import Floats, Indices
from ..errors import InputError
from .least_squares import Columns

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_CHOLESKY_BLOCK = 256


@dataclass(frozen=True, eq=False)
class Epochs:
    """Noise that the TOAs of an epoch share, such as ECORR. Each epoch draws one unit normal.

    Attributes:
        numbers: The epoch of each TOA.
        sizes: For each TOA, the delay in seconds that multiplies its epoch's unit normal.
    """

    numbers: Indices
    sizes: Floats

    def matrix(self) -> "csr_array":
        """The sparse (TOAs, epochs) matrix that turns the unit normals into delays."""
        from scipy.sparse import csr_array

        rows = np.flatnonzero(self.sizes)
        shape = (len(self.sizes), self.numbers.max() + 1)
        return csr_array((self.sizes[rows], (rows, self.numbers[rows])), shape)


@dataclass(frozen=True, eq=False)
class NoiseMatrix:
    """A covariance in s^2: a diagonal, plus U U^T for each matrix U of epochs and each factor U.

    The covariances of independent noises add with `+`.

    Attributes:
        diagonal: The variance of each TOA's white noise, in s^2.
        epochs: The terms that the TOAs of an epoch share.
        factors: The low-rank terms, such as red noise. Each is in seconds, shaped (TOAs, k).
    """

    diagonal: Floats
    epochs: tuple[Epochs, ...] = ()
    factors: tuple[Floats, ...] = ()

    @classmethod
    def of_factor(cls, factor: Floats) -> "NoiseMatrix":
        """The covariance of `factor` times a vector of unit normals."""
        return cls(np.zeros(len(factor)), factors=(factor,))

    def __add__(self, other: "NoiseMatrix") -> "NoiseMatrix":
        return NoiseMatrix(
            self.diagonal + other.diagonal, self.epochs + other.epochs, self.factors + other.factors
        )

    def with_rows(self, more: "NoiseMatrix") -> "NoiseMatrix":
        """The covariance of these data followed by `more` data, such as wideband DMs.

        The factors of both multiply the same unit normals. The new rows belong to no epoch.
        """
        added = len(more.diagonal)
        upper = self.low_rank()
        lower = more.low_rank() if more.factors else np.zeros((added, upper.shape[1]))
        factors = (np.vstack([upper, lower]),) if upper.size else ()
        epochs = tuple(
            Epochs(np.pad(term.numbers, (0, added)), np.pad(term.sizes, (0, added)))
            for term in self.epochs
        )
        diagonal = np.append(self.diagonal, more.diagonal)
        return NoiseMatrix(diagonal, epochs, factors)

    def low_rank(self) -> Floats:
        """The factors side by side, shaped (TOAs, k), in seconds."""
        no_columns = np.empty((len(self.diagonal), 0))
        return np.concatenate([no_columns, *self.factors], axis=1)

    def dense_factor(self) -> Floats:
        """One matrix F in seconds, shaped (TOAs, k), with F F^T equal to the whole covariance."""
        size = len(self.diagonal)
        limits.check_memory(f"A factor of {size:,} TOAs", 24 * size**2, "Use fewer TOAs.")
        white = np.diag(np.sqrt(self.diagonal))[:, self.diagonal > 0]
        epochs = [term.matrix().toarray() for term in self.epochs]
        return np.hstack([white, *epochs, *self.factors])

    def variances(self) -> Floats:
        """The variance of each TOA, in s^2."""
        of_epochs = sum(term.sizes**2 for term in self.epochs)
        of_factors = sum(np.einsum("ij,ij->i", factor, factor) for factor in self.factors)
        return self.diagonal + of_epochs + of_factors

    def dense(self) -> Floats:
        """The whole (TOAs, TOAs) matrix, in s^2."""
        size = len(self.diagonal)
        factor = self.low_rank()
        limits.check_memory(f"A covariance of {size:,} TOAs", 24 * size**2, "Use fewer TOAs.")

        total = factor @ factor.T + np.diag(self.diagonal)
        for term in self.epochs:
            same_epoch = np.equal.outer(term.numbers, term.numbers)
            total += same_epoch * np.outer(term.sizes, term.sizes)
        return total

    def responses(self, operator: Floats) -> Floats:
        """How much each independent unit normal of the noise adds to `noise @ operator`.

        `operator` is shaped (TOAs, k), and the result (unit normals, k).
        """
        parts = [np.empty((0, operator.shape[1]))]
        if self.diagonal.any():
            parts.append(np.sqrt(self.diagonal)[:, None] * operator)
        parts += [term.matrix().T @ operator for term in self.epochs]
        parts += [factor.T @ operator for factor in self.factors]
        return np.concatenate(parts)

    def correlate(self, normals: Floats) -> Floats:
        """The Cholesky factor of the covariance times `normals`: delays in seconds, shaped (TOAs,).

        The factor itself is never formed. The TOAs are taken in blocks, as in a Kalman filter. Each
        block is drawn given the mean and covariance that earlier blocks leave for the amplitudes
        of the low-rank terms and the epochs. An epoch is open, which means that its amplitude is
        tracked, only from its first TOA to its last.
        """
        from scipy.linalg import block_diag, solve_triangular

        factor = self.low_rank()
        rank = factor.shape[1]
        epoch_factor = _epoch_factor(self)
        last_rows = _last_rows(epoch_factor)

        mean = np.zeros(rank)
        covariance = np.eye(rank)
        open_epochs = np.empty(0, np.intp)
        delays = np.empty(len(normals))
        for start in range(0, len(normals), _CHOLESKY_BLOCK):
            rows = slice(start, min(start + _CHOLESKY_BLOCK, len(normals)))

            # Open the epochs that start in this block.
            new_epochs = np.setdiff1d(epoch_factor[rows].indices, open_epochs)
            open_epochs = np.append(open_epochs, new_epochs)
            mean = np.append(mean, np.zeros(len(new_epochs)))
            covariance = block_diag(covariance, np.eye(len(new_epochs)))

            # Draw the block's delays.
            basis = np.hstack([factor[rows], epoch_factor[rows][:, open_epochs].toarray()])
            cross_covariance = basis @ covariance
            lower = _cholesky(cross_covariance @ basis.T + np.diag(self.diagonal[rows]))
            delays[rows] = basis @ mean + lower @ normals[rows]

            # Update the amplitudes with what those delays reveal.
            gain = solve_triangular(lower, cross_covariance, lower=True)
            mean = mean + normals[rows] @ gain
            covariance = covariance - gain.T @ gain

            # Close the epochs that end in this block.
            stays_open = last_rows[open_epochs] >= rows.stop
            is_tracked = np.append(np.ones(rank, bool), stays_open)
            mean = mean[is_tracked]
            covariance = covariance[np.ix_(is_tracked, is_tracked)]
            open_epochs = open_epochs[stays_open]
        return delays


class Precision:
    """The inverse of a `NoiseMatrix`, with the columns of `design` marginalised.

    It is built up with Woodbury's identity: first the diagonal and the epochs, then the timing
    model, and then the low-rank terms.

    `design` must be well conditioned: a basis of a timing model, not its design matrix.
    """

    def __init__(self, noise: NoiseMatrix, design: Columns | None = None) -> None:
        if not noise.diagonal.all():
            raise InputError("The noise covariance is singular: a TOA has no white noise.")
        self._weights = 1 / noise.diagonal[:, None]
        self._shared = _epoch_factor(noise)
        self._log_determinant = float(np.log(noise.diagonal).sum())
        if self._shared.nnz:
            self._factorise_epochs(noise.diagonal)

        self._design = design
        self._fit = np.empty((0, 0))
        if design is not None:
            self._fit = self._inverse(self._design_gram(design, noise.diagonal), prior=0.0)

        # With the timing model taken out first, a steep spectrum costs no digits below.
        self._factor = self._post_fit(noise.low_rank())
        self._weighted_factor = self._solve_white(self._factor)
        self._posterior = self._inverse(self._factor.T @ self._weighted_factor, prior=1.0)

    def solve(self, columns: Floats) -> Floats:
        """The inverse covariance times `columns`, which is shaped (TOAs, k)."""
        columns = self._post_fit(columns)
        return self._solve_white(columns - self.correlated_part(columns))

    def correlated_part(self, columns: Floats) -> Floats:
        """The part of `columns`, shaped (TOAs, k), that is expected to be the low-rank terms."""
        return self._factor @ self._amplitudes(columns)

    def chi_squares(self, columns: Floats) -> Floats:
        """r^T C^-1 r for each column r of a matrix shaped (TOAs, k)."""
        # As a sum of two squares, it keeps its digits where a loud term explains nearly all of r.
        columns = self._post_fit(columns)
        amplitudes = self._amplitudes(columns)
        left = columns - self._factor @ amplitudes
        of_white_noise = np.einsum("ij,ij->j", left, self._solve_white(left))
        return of_white_noise + np.einsum("ij,ij->j", amplitudes, amplitudes)

    def chi_squared(self, residuals: Floats) -> float:
        """r^T C^-1 r, for the residuals r in seconds and the covariance C."""
        column = self._post_fit(residuals[:, None])
        return float(np.sum(column * self.solve(column)))

    def log_likelihood(self, residuals: Floats) -> float:
        """The log likelihood of the residuals, up to a constant that depends on `design` alone."""
        return -(self.chi_squared(residuals) + self._log_determinant) / 2

    def _amplitudes(self, columns: Floats) -> Floats:
        """The expected unit normals of the low-rank terms, given each column as data."""
        return self._posterior @ (self._weighted_factor.T @ columns)

    def _factorise_epochs(self, diagonal: Floats) -> None:
        """Factorise the precision of the epochs' amplitudes, and count its determinant."""
        from scipy.sparse import diags_array, eye_array
        from scipy.sparse.linalg import splu

        gram = self._shared.T @ diags_array(1 / diagonal) @ self._shared
        self._epochs = splu((gram + eye_array(gram.shape[0])).tocsc())
        self._log_determinant += np.log(np.abs(self._epochs.U.diagonal())).sum()

    def _design_gram(self, design: Columns, diagonal: Floats) -> Floats:
        """M^T N^-1 M, where M is the design and N the covariance of the diagonal and the epochs."""
        from scipy.sparse import diags_array

        gram = design.gram(1 / diagonal)
        if self._shared.nnz:
            by_epoch = design.transposed_times(diags_array(1 / diagonal) @ self._shared)
            gram -= by_epoch @ self._epochs.solve(by_epoch.T)
        return gram

    def _solve_white(self, columns: Floats) -> Floats:
        """N^-1 times `columns`, where N is the covariance of the diagonal and the epochs."""
        weighted = self._weights * columns
        if self._shared.nnz and columns.size:
            jitter = self._shared @ self._epochs.solve(self._shared.T @ weighted)
            weighted -= self._weights * jitter
        return weighted

    def _post_fit(self, columns: Floats) -> Floats:
        if self._design is None or not columns.size:
            return columns
        projections = self._design.transposed_times(self._solve_white(columns))
        return columns - self._design.times(self._fit @ projections)

    def _inverse(self, gram: Floats, prior: float) -> Floats:
        """Invert `gram` plus `prior` on the diagonal, and count its determinant."""
        # Rounding must not push an eigenvalue below the prior's, however loud a term is.
        values, vectors = np.linalg.eigh(gram)
        values = np.maximum(values, 0.0) + prior
        self._log_determinant += float(np.log(values).sum())
        return (vectors / values) @ vectors.T


def _epoch_factor(noise: NoiseMatrix) -> "csr_array":
    """The matrices of all the noise's epoch terms side by side, shaped (TOAs, epochs)."""
    from scipy.sparse import csr_array, hstack

    no_columns = csr_array((len(noise.diagonal), 0))
    matrices = [term.matrix() for term in noise.epochs]
    return hstack([no_columns, *matrices], format="csr")


def _last_rows(epoch_factor: "csr_array") -> Indices:
    """The index of each epoch's last TOA."""
    rows, epochs = epoch_factor.nonzero()
    last_rows = np.zeros(epoch_factor.shape[1], np.intp)
    np.maximum.at(last_rows, epochs, rows)
    return last_rows


def _cholesky(covariance: Floats) -> Floats:
    try:
        return np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        raise InputError("The noise covariance is singular: is a TOA error 0?") from None
