"""Checks that the data to be measured match the array that an optimal statistic was made for."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Floats
from ..errors import InputError, listing
from ..protocols import PulsarLike
from ..sampling.observations import Observations, pulsar_list


def matching_pulsars(psrs: Iterable[PulsarLike], observations: Observations) -> list[PulsarLike]:
    """The pulsars in the statistic's order, after checking their names and TOAs."""
    by_name = {psr.name: psr for psr in pulsar_list(psrs)}
    unmatched = sorted(by_name.keys() ^ set(observations.names))
    if unmatched:
        raise InputError(f"The data and the statistic differ in {listing(unmatched)}.")
    for name, times in zip(observations.names, observations.times, strict=True):
        if not np.array_equal(by_name[name].toas - observations.t0, times):
            raise InputError(f"{name} has other TOAs than the statistic was prepared for.")
    return [by_name[name] for name in observations.names]


def checked_residuals(residuals: Sequence[ArrayLike], observations: Observations) -> list[Floats]:
    """Each pulsar's residuals as an array. All are shaped (TOAs,), or all (n, TOAs)."""
    names = observations.names
    if len(residuals) != len(names):
        raise InputError(f"The data must be {len(names)} pulsars, or an array for each.")
    arrays = [
        _checks.finite(f"The residuals of {name}", values)
        for name, values in zip(names, residuals, strict=True)
    ]

    batch_shape = (len(arrays[0]),) if arrays[0].ndim > 1 else ()
    for name, array, times in zip(names, arrays, observations.times, strict=True):
        shape = (*batch_shape, len(times))
        if array.shape != shape:
            raise InputError(f"The residuals of {name} have shape {array.shape}, not {shape}.")
    return arrays


def checked_dms(
    dm_residuals: Iterable[ArrayLike | None] | None,
    residuals: Sequence[Floats],
    observations: Observations,
) -> list[Floats | None]:
    """Each pulsar's DM residuals as an array with the shape of its residuals, or None."""
    if dm_residuals is None:
        return [None] * len(residuals)
    dm_residuals = list(dm_residuals)
    if len(dm_residuals) != len(residuals):
        raise InputError(f"dm_residuals needs an array, or None, for {len(residuals)} pulsars.")

    arrays: list[Floats | None] = []
    for name, dms, psr_residuals in zip(observations.names, dm_residuals, residuals, strict=True):
        if dms is None:
            arrays.append(None)
            continue
        what = f"The DM residuals of {name}"
        array = _checks.finite(what, dms)
        if array.shape != psr_residuals.shape:
            raise InputError(f"{what} have shape {array.shape}, not {psr_residuals.shape}.")
        arrays.append(array)
    return arrays
