"""fakepta's time-domain pair correlations."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Floats
from ..errors import InputError
from ..model.correlations import positions_of, separations
from .statistics import in_angular_bins


def get_correlation(
    psr_a: Any, psr_b: Any, res_a: ArrayLike, res_b: ArrayLike
) -> tuple[float, float]:
    """The mean product in s^2 of two series at the same TOAs, and the separation in radians."""
    products, angles, _ = get_correlations([psr_a, psr_b], [res_a, res_b])
    return float(products[0]), float(angles[0])


def get_correlations(
    psrs: Sequence[Any], res: Sequence[ArrayLike]
) -> tuple[Floats, Floats, Floats]:
    """`get_correlation` for the pairs (1, 0), (2, 0), (2, 1), ..., and each mean square in s^2."""
    lengths = {np.shape(series) for series in res}
    if len(res) != len(psrs) or len(lengths) != 1:
        raise InputError(
            f"res needs one series for each of the {len(psrs)} pulsars, all at the same TOAs; "
            f"it has {len(res)}, of shapes {sorted(lengths)}."
        )
    series = _checks.finite("res", res)
    products, below = series @ series.T / series.shape[1], np.tril_indices(len(psrs), -1)
    return products[below], separations(positions_of(psrs))[below], products.diagonal().copy()


def bin_curve(corrs: ArrayLike, angles: ArrayLike, bins: int) -> tuple[Floats, Floats, Floats]:
    """The mean and standard deviation of `corrs` in equal angular bins, and their centres (rad)."""
    values = _checks.floats("corrs", corrs)
    groups = [values[row > 0] for row in in_angular_bins(_checks.finite("angles", angles), bins)]
    mean, spread = np.transpose([(g.mean(), g.std()) if g.size else (np.nan,) * 2 for g in groups])
    return mean, spread, (np.arange(bins) + 0.5) * np.pi / bins
