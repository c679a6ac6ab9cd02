"""The mean and covariance of a user's signal in one pulsar, in the form that a store keeps.

The covariance is F F^T for a factor F. A store keeps one table, whose first row is the mean and
whose other rows are the columns of F. When parameters vary, it also keeps one number for each row
and realisation, by which that row is scaled.
"""

from dataclasses import dataclass

import numpy as np

from .._checks import Floats
from ..signals.prepared_signal import PreparedSignal, VariedValues

_SAME_SHAPE = 1e-9  # the largest misfit, as a share of the largest value


@dataclass(frozen=True, eq=False)
class MomentTable:
    """The moments in one pulsar.

    Attributes:
        rows: The mean and then each column of the factor, over the TOAs and any wideband DMs.
        columns: The number of columns of the factor. None means that the covariance is not known,
            or is of a kind that a table cannot hold.
        is_white: Whether the one "column" is the standard deviation of white noise.
    """

    rows: Floats
    columns: int | None
    is_white: bool = False

    def padded(self, height: int) -> Floats:
        """The rows, followed by rows of zeros if there are fewer than `height`."""
        missing = max(0, height - len(self.rows))
        return np.pad(self.rows, [(0, missing), (0, 0)])

    def filled_from(self, other: "MomentTable") -> "MomentTable":
        """This table, with the shape of the other's row wherever its own row is zero."""
        if self.columns is None or other.columns is None:
            return MomentTable(self.rows[:1], None)
        rows = self.padded(len(other.rows))
        for number, other_row in enumerate(other.rows):
            if other_row.any() and not rows[number].any():
                rows[number] = _shape_of(other_row)
        return MomentTable(rows, max(self.columns, other.columns), self.is_white)


def moment_table(
    prepared: PreparedSignal,
    local_index: int,
    values: VariedValues,
    with_dms: bool,
    most_columns: int,
) -> MomentTable:
    """The moments of a signal in one of its pulsars, for one set of parameter values."""
    mean = prepared.data_mean(local_index, with_dms)
    noise = prepared.data_noise(local_index, values, with_dms)
    is_white = prepared.white_variances(local_index) is not None
    if noise is not None and is_white and not noise.epochs:
        return MomentTable(np.vstack([mean, np.sqrt(noise.diagonal)]), 1, is_white=True)
    # A table holds neither epochs nor a background's correlations.
    if noise is None or noise.diagonal.any() or noise.epochs or len(prepared.psrs) > 1:
        return MomentTable(mean[None], None if prepared.random else 0)
    factor = noise.low_rank()
    if factor.shape[1] > most_columns:
        return MomentTable(mean[None], None)
    return MomentTable(np.vstack([mean, factor.T]), factor.shape[1])


def row_scales(rows: Floats, reference: Floats) -> Floats | float:
    """The number by which to scale each row of `reference` to get `rows`; NaN if there is none."""
    if rows.shape != reference.shape:
        return np.nan
    squares = np.sum(reference**2, axis=1)
    scales = np.sum(rows * reference, axis=1) / np.where(squares > 0, squares, 1.0)
    misfit = np.abs(rows - scales[:, None] * reference).max()
    return scales if misfit <= _SAME_SHAPE * np.abs(rows).max() else np.nan


def _shape_of(row: Floats) -> Floats:
    """The row without its size and sign, which may change when an ensemble is extended."""
    size = np.abs(row).max()
    first_large_value = row[np.abs(row) > size / 2][0]
    return row / size * np.sign(first_large_value)
