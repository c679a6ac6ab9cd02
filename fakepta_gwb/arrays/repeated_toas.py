"""Find the TOAs that two entries of one pulsar have in common."""

from collections.abc import Sequence

import numpy as np

from .._checks import Floats
from ..noise import dictionary_keys
from ..noise.origins import values_of
from ..pulsars.copying import copy_pulsar
from ..pulsars.pulsar import Pulsar
from ..signals.selection import Mask
from .new_rows import finish_pulsar, with_rows

# Two timing models give one observation slightly different barycentric times and frequencies.
_SECONDS = 1e-3
_FREQUENCY_SHARE = 1e-5
_ERROR_SHARE = 1e-2


def without_repeated_toas(entries: Sequence[Pulsar]) -> list[Pulsar]:
    """Copies of the entries, in which a TOA is left only in the first that has it.

    An entry with no other TOA is left out. One whose TOAs are all in a larger entry counts as the
    later one, so that the file of a single telescope gives way to that of all telescopes.
    """
    parts: list[Pulsar] = []
    for psr in entries:
        parts = [part for part in parts if not _is_small_piece(part, psr)]
        is_repeated = np.zeros(len(psr.toas), bool)
        for part in parts:
            is_repeated |= _is_in(psr, part)

        if not is_repeated.any():
            parts.append(copy_pulsar(psr, share=True))
        elif not is_repeated.all():
            parts.append(finish_pulsar(with_rows(psr, np.flatnonzero(~is_repeated)), psr))
    return parts


def _is_small_piece(part: Pulsar, other: Pulsar) -> bool:
    return len(part.toas) < len(other.toas) and bool(_is_in(part, other).all())


def _is_in(psr: Pulsar, other: Pulsar) -> Mask:
    """Whether each TOA of `psr` is also one of `other`."""
    from scipy.spatial import KDTree

    distances, rows = KDTree(_points(other)).query(_points(psr), p=np.inf, distance_upper_bound=1)
    is_close = np.isfinite(distances)
    if "stoas" in vars(psr) and "stoas" in vars(other):
        return is_close

    # Synthetic telescopes may share their dates by accident, so the backend must be the same too.
    same_backends = _backends_in_common(psr, other)
    other_backends = other.backend_flags[np.where(is_close, rows, 0)]
    return is_close & (psr.backend_flags == other_backends) & np.isin(other_backends, same_backends)


def _points(psr: Pulsar) -> Floats:
    """Each TOA's time, radio frequency and error, in units of the tolerance."""
    log_freqs = np.log(np.nan_to_num(psr.freqs).clip(1e-30, 1e30))
    log_errors = np.log(np.nan_to_num(psr.toaerrs).clip(1e-30, 1e30))
    columns = [psr.toas / _SECONDS, log_freqs / _FREQUENCY_SHARE, log_errors / _ERROR_SHARE]
    return np.column_stack(columns)


def _backends_in_common(psr: Pulsar, other: Pulsar) -> list[str]:
    """The backends that both pulsars have, with the same white noise."""
    noises = dictionary_keys.backend_noises(psr, values_of(psr))
    other_noises = dictionary_keys.backend_noises(other, values_of(other))
    return [backend for backend, noise in noises.items() if other_noises.get(backend) == noise]
