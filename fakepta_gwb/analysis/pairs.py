"""fakepta's functions for the correlation between two pulsars' time series."""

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
    """Correlate the residuals of two pulsars that were observed at the same times.

    Args:
        psr_a: The first pulsar, or its position as a 3-vector.
        psr_b: The second pulsar, or its position as a 3-vector.
        res_a: The first pulsar's residuals in seconds, shaped (TOAs,).
        res_b: The second pulsar's residuals in seconds, at the same TOAs.

    Returns:
        The mean product of the residuals in s^2, and the pulsars' separation in radians.
    """
    products, angles, _ = get_correlations([psr_a, psr_b], [res_a, res_b])
    return float(products[0]), float(angles[0])


def get_correlations(
    psrs: Sequence[Located | ArrayLike], res: Sequence[ArrayLike]
) -> tuple[Floats, Floats, Floats]:
    """Correlate the residuals of every pair of pulsars, all observed at the same times.

    Args:
        psrs: The pulsars, or their positions as 3-vectors.
        res: Each pulsar's residuals in seconds, shaped (pulsars, TOAs).

    Returns:
        Three arrays. The first has each pair's mean product in s^2, and the second its separation
        in radians. Both are shaped (pairs,), in the order (1, 0), (2, 0), (2, 1), and so on. The
        third has each pulsar's mean square in s^2, shaped (pulsars,).
    """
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
    """Average the correlations of pulsar pairs in equal bins of their separation.

    Args:
        corrs: The correlation of each pair, in any unit, shaped (pairs,).
        angles: The separation of each pair in radians, shaped (pairs,).
        bins: The number of bins between 0 and pi.

    Returns:
        The mean and the standard deviation in each bin, in the unit of `corrs`, and the centre of
        each bin in radians. Each is shaped (bins,). An empty bin has NaN for the first two.

    Examples:
        >>> import fakepta_gwb as fg
        >>> means, _, _ = fg.correlated_noises.bin_curve([1.0, 3.0, 5.0], [0.1, 0.2, 3.0], bins=2)
        >>> means.tolist()
        [2.0, 5.0]
    """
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
