"""Find the TOAs that two entries of one pulsar have in common."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np

from .._checks import Floats, Indices
from ..noise import dictionary_keys
from ..noise.origins import values_of
from ..pulsars.copying import copy_pulsar
from ..pulsars.pulsar import Pulsar
from ..signals.selection import Mask
from .new_rows import finish_pulsar, with_rows

# Two programs give one observation slightly different times and frequencies.
_SECONDS = 1e-3
_FREQUENCY_SHARE = 1e-5
# Observations that were processed twice give TOAs that are only this close.
_NEAR_SECONDS = 1800.0
_NEAR_FREQUENCY_SHARE = 0.1
_SUSPECT_SHARE = 0.2  # of a part's TOAs; two telescopes seldom observe together so often


def without_repeated_toas(entries: Sequence[Pulsar]) -> list[Pulsar]:
    """Copies of the entries, in which a TOA is left only in the first that has it.

    An entry with no other TOA is left out. One whose TOAs are all in a larger entry counts as the
    later one, so that the file of a single telescope gives way to that of all telescopes.
    """
    parts: list[Pulsar] = []
    for psr in entries:
        parts = [part for part in parts if not _is_contained(part, psr)]
        is_repeated = np.zeros(len(psr.toas), bool)
        for part in parts:
            is_repeated |= _is_in(psr, part)

        if not is_repeated.any():
            parts.append(copy_pulsar(psr, share=True))
        elif not is_repeated.all():
            parts.append(finish_pulsar(with_rows(psr, np.flatnonzero(~is_repeated)), psr))
    return parts


def may_share_observations(parts: Sequence[Pulsar]) -> bool:
    """Whether many TOAs of one real part are close to another's, in time and in frequency."""
    for psr, other in permutations(filter(_is_real, parts), 2):
        is_near = _neighbours(psr, other, _NEAR_SECONDS, _NEAR_FREQUENCY_SHARE) >= 0
        if is_near.mean() > _SUSPECT_SHARE:
            return True
    return False


def _is_real(psr: Pulsar) -> bool:
    return "stoas" in vars(psr)


def _is_contained(part: Pulsar, larger: Pulsar) -> bool:
    return len(part.toas) < len(larger.toas) and bool(_is_in(part, larger).all())


def _is_in(psr: Pulsar, other: Pulsar) -> Mask:
    """Whether each TOA of `psr` is also one of `other`."""
    rows = _neighbours(psr, other, _SECONDS, _FREQUENCY_SHARE)
    if _is_real(psr) and _is_real(other):
        return rows >= 0

    # Synthetic telescopes may share their dates by accident, so all else must be the same too.
    has_same_error = np.isclose(psr.toaerrs, other.toaerrs[rows], rtol=1e-9, atol=0)
    has_same_backend = psr.backend_flags == other.backend_flags[rows]
    has_same_noise = np.isin(psr.backend_flags, _backends_in_common(psr, other))
    return (rows >= 0) & has_same_error & has_same_backend & has_same_noise


def _neighbours(psr: Pulsar, other: Pulsar, seconds: float, frequency_share: float) -> Indices:
    """For each TOA of `psr`, the row of the nearest in `other` within these limits, or else -1."""
    from scipy.spatial import KDTree

    # Barycentric times differ by many seconds between TCB and TDB, and site times do not.
    times = "stoas" if _is_real(psr) and _is_real(other) else "toas"

    def points(pulsar: Pulsar) -> Floats:
        log_freqs = np.log(np.nan_to_num(pulsar.freqs).clip(1e-30, 1e30))
        return np.column_stack([getattr(pulsar, times) / seconds, log_freqs / frequency_share])

    distances, rows = KDTree(points(other)).query(points(psr), p=np.inf, distance_upper_bound=1)
    return np.where(np.isfinite(distances), rows, -1)


def _backends_in_common(psr: Pulsar, other: Pulsar) -> list[str]:
    """The backends that both pulsars have, with the same white noise."""
    noises = dictionary_keys.backend_noises(psr, values_of(psr))
    other_noises = dictionary_keys.backend_noises(other, values_of(other))
    return [backend for backend, noise in noises.items() if other_noises.get(backend) == noise]
