"""Deterministic delays, checked before they are added."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Floats
from ..constants import c, kpc
from ..errors import InputError
from ..model.binaries import Binaries
from ..model.distance import distance_and_error as distance
from ..protocols import Located, Observed, PulsarWithDistance
from ..sampling.chirps import Timing
from ..signals.dispersion import dm_of
from ..signals.toas import Toas


def checked_delay(psr: Located, what: str, delay: ArrayLike) -> Floats:
    """Check the delay that the waveform `what` returned, and give it one value for each TOA."""
    return _checks.one_each(f"The delay from {what}", delay, len(psr.toas), f"TOAs of {psr.name}")


def measured_dm(
    psr: Observed,
    name: str,
    delay: Floats,
    waveform: Callable[..., ArrayLike],
    keywords: Mapping[str, Any],
) -> Floats | None:
    """What a waveform adds to the wideband DM measurements, in pc/cm^3.

    It is None unless the pulsar is wideband and one of the `keywords` is its radio frequencies.
    """
    toas = Toas(psr)
    if toas.dm_errors is None:
        return None
    keys = [key for key, value in keywords.items() if _is_freqs(psr, value)]
    if not keys:
        return None

    def evaluate(other: Toas) -> Floats:
        other_freqs = {key: other.freqs.copy() for key in keys}
        arguments = {**keywords, **other_freqs}
        return checked_delay(psr, name, waveform(toas=psr.toas.copy(), **arguments))

    return dm_of(name, toas, delay, evaluate)


def _is_freqs(psr: Observed, value: object) -> bool:
    return isinstance(value, np.ndarray) and np.array_equal(value, psr.freqs)


def cgw_delay(psr: PulsarWithDistance, *, psrterm: bool, **source: float) -> Floats:
    """The delay in seconds from an evolving `signals.Binary`, which must not merge.

    The arguments have fakepta's names and defaults, and are those of `Pulsar.add_cgw`.
    """
    renamed = {"costheta": "cos_gwtheta", "phi": "gwphi", "cosinc": "cos_inc"}
    keywords = {renamed.get(key, key): _checks.number(key, value) for key, value in source.items()}
    for key in ("costheta", "cosinc"):
        if abs(source[key]) > 1:
            raise InputError(f"{key} is a cosine, between -1 and 1, not {source[key]}.")
    tref = keywords.pop("tref", 0.0)
    p_dist = keywords.pop("p_dist", 1.0)

    light_times = None
    if psrterm:
        distance_kpc = np.dot(distance(psr.pdist), (1, p_dist))  # the distance plus p_dist errors
        light_times = np.array([distance_kpc * kpc / c])
    times = np.asarray(psr.toas, float) - tref
    timing = Timing([times], np.array([psr.pos], float), light_times)

    binary = Binaries.of(**keywords)
    if binary.rate[0] * timing.end >= 1:
        raise InputError(
            f"The binary merges before the last TOA of {psr.name}. Its frequency holds at tref, by "
            "default MJD 0. Pass a tref near the TOAs, lower log10_mc or log10_fgw, or use "
            "signals.Binary, which follows a merger."
        )
    return timing.delays(binary)[0]
