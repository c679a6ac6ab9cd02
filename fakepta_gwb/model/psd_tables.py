"""A spectrum given as a table: checking it, interpolating it, and finding its spikes.

Throughout, `grid` holds the table's rising frequencies in Hz, and `table` its values in s^2/Hz.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks
from .._checks import Floats
from ..errors import InputError

_SPIKE_RATIO = 30  # a row that is this many times higher than both neighbours is a spike


def checked_frequencies(f_psd: ArrayLike) -> Floats:
    """A read-only copy of the frequencies, which must be positive and rising."""
    f = _checks.frozen("f_psd", f_psd)
    if f.ndim != 1 or not f.size or f[0] <= 0 or (np.diff(f) <= 0).any():
        raise InputError(f"f_psd must be a list of rising frequencies above 0 Hz, not {f}.")
    return f


def checked_table(custom_psd: ArrayLike | None, f_psd: Floats | None) -> Floats:
    """A read-only copy of the table, which must have one value for each of any `f_psd`."""
    if custom_psd is None:
        raise InputError("spectrum='custom' needs custom_psd, in s^2/Hz, at f_psd or at k/T.")
    table = _checks.frozen("custom_psd", custom_psd)
    if table.ndim != 1 or not table.size or (f_psd is not None and len(f_psd) != len(table)):
        which = "" if f_psd is None else f" of the {len(f_psd)} in f_psd"
        raise InputError(
            f"custom_psd has shape {table.shape}; it must be a list with one value for each "
            f"frequency{which}."
        )
    if (table < 0).any():
        raise InputError(f"custom_psd holds {table.min()}; a PSD cannot be negative.")
    return table


def interpolate(f: Floats, grid: Floats, table: Floats) -> Floats:
    """S(f): a power law between neighbouring rows, or a straight line if either row is zero."""
    has_power = table > 0
    log_table = np.log(np.where(has_power, table, 1.0))
    power_law = np.exp(np.interp(np.log(f), np.log(grid), log_table))
    straight_line = np.interp(f, grid, table)
    both_have_power = np.interp(f, grid, has_power) == 1
    return np.where(both_have_power, power_law, straight_line)


def spikes(grid: Floats, table: Floats, T: float) -> NDArray[np.bool_]:
    """Whether each row, other than the first and last, stands out from its neighbours.

    The test is stricter if the rows are spaced like the Fourier bins of a window of `T` seconds,
    because the table is then likely to be a free spectrum.
    """
    higher_neighbour = np.maximum(table[:-2], table[2:])
    is_spike = (higher_neighbour > 0) & (table[1:-1] > _SPIKE_RATIO * higher_neighbour)

    steps = np.diff(grid)
    is_like_bins = len(grid) > 2 and steps.min() > max(0.5 / T, 0.8 * steps.max())
    if is_like_bins and not is_spike.any():
        return _jagged_rows(grid, table)
    return is_spike


def _jagged_rows(grid: Floats, table: Floats) -> NDArray[np.bool_]:
    """Whether each row, other than the first and last, is part of a zigzag.

    Such a row lies more than a factor of 2 off the power law through its neighbours, while a
    neighbour is off in the other direction. A row also counts if it has power and both neighbours
    have none, or the reverse.
    """
    has_power = table > 0
    x = np.log(grid)
    y = np.log(np.where(has_power, table, np.nan))
    expected_rise = (y[2:] - y[:-2]) * (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
    offset = y[1:-1] - y[:-2] - expected_rise
    is_far_off = np.abs(offset) > np.log(2)

    padded = np.pad(offset, 1)
    sign = np.sign(offset)
    neighbour_offset = np.fmin(padded[:-2] * sign, padded[2:] * sign)  # negative if opposite
    is_opposed = neighbour_offset < -np.abs(offset) / 4

    is_alone = (has_power[1:-1] != has_power[:-2]) & (has_power[1:-1] != has_power[2:])
    return is_alone | (is_opposed & is_far_off)
