"""fakepta's time-domain pair correlations."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Floats
from ..errors import InputError
from ..model.correlations import positions_of, separations
from ..protocols import Located
from .statistics import in_angular_bins


def get_correlation(
    psr_a: Located | ArrayLike, psr_b: Located | ArrayLike, res_a: ArrayLike, res_b: ArrayLike
) -> tuple[float, float]:
    """The mean product in s^2 of two series at the same TOAs, and the separation in radians."""
    products, angles, _ = get_correlations([psr_a, psr_b], [res_a, res_b])
    return float(products[0]), float(angles[0])


def get_correlations(
    psrs: Sequence[Located | ArrayLike], res: Sequence[ArrayLike]
) -> tuple[Floats, Floats, Floats]:
    """`get_correlation` for the pairs (1, 0), (2, 0), (2, 1), ..., and each mean square in s^2."""
    shapes = {np.shape(series) for series in res}
    if len(res) != len(psrs) or len(shapes) != 1:
        raise InputError(
            f"res needs one series for each of the {len(psrs)} pulsars, all at the same TOAs; "
            f"it has {len(res)}, of shapes {sorted(shapes)}."
        )
    series = _checks.finite("res", res)
    products = series @ series.T / series.shape[1]
    angles = separations(positions_of(psrs))
    pairs = np.tril_indices(len(psrs), -1)
    return products[pairs], angles[pairs], products.diagonal().copy()


def bin_curve(corrs: ArrayLike, angles: ArrayLike, bins: int) -> tuple[Floats, Floats, Floats]:
    """The mean and standard deviation of `corrs` in equal angular bins, and their centres (rad)."""
    values = _checks.floats("corrs", corrs)
    membership = in_angular_bins(_checks.finite("angles", angles), bins)

    means = np.full(len(membership), np.nan)
    deviations = np.full(len(membership), np.nan)
    for index, is_member in enumerate(membership):
        members = values[is_member > 0]
        if members.size:
            means[index] = members.mean()
            deviations[index] = members.std()

    centres = (np.arange(bins) + 0.5) * np.pi / bins
    return means, deviations, centres
