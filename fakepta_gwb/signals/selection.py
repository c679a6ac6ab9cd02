"""Which of a pulsar's TOAs a term applies to."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .. import _checks
from ..errors import InputError
from .base import Signal
from .toas import Toas

Mask = Any  # a truth value for each TOA

CLOSED = ("neither", "left", "right", "both")


def checked_band(low: Any, high: Any) -> tuple[float | None, float | None]:
    edges = [
        None if edge in (None, np.inf) else _checks.number("A band's edge", edge)
        for edge in (low, high)
    ]
    if edges[1] is not None and (edges[0] or 0.0) >= edges[1]:
        raise InputError(f"A band's low ({low}) must be below its high ({high}), both in MHz.")
    return edges[0], edges[1]


def in_band(psr: Toas, low: float | None, high: float | None, closed: str = "neither") -> Mask:
    above = np.greater_equal if closed in ("left", "both") else np.greater
    below = np.less_equal if closed in ("right", "both") else np.less
    return above(psr.freqs, low or 0.0) & (True if high is None else below(psr.freqs, high))


def in_backends(psr: Toas, wanted: Callable[[str], bool]) -> Mask:
    names, numbers = psr.backends
    return np.array([wanted(name) for name in names])[numbers]


def with_flag(psr: Toas, flag: str, value: str) -> Mask:
    """A pulsar that lacks one of the flags that name backends has only its backends to go by."""
    if flag in psr.flags:
        return psr.flags[flag] == value
    return in_backends(psr, lambda name: name == value and flag in ("group", "g", "sys", "i", "f"))


def holders(signal: Signal, psrs: Sequence[Toas], select: Callable[[Toas], Mask]) -> list[Toas]:
    """The pulsars in which the signal selects a TOA. Each that it names must be among them."""
    kept = [psr for psr in psrs if (mask := select(psr)) is None or np.any(mask)]
    if not kept or (signal.pulsars is not None and len(kept) < len(psrs)):
        psr = next(psr for psr in psrs if psr not in kept)
        raise InputError(
            f"{signal.name} selects no TOA of {psr.name}, whose backends are "
            f"{', '.join(psr.backends[0])}, "
            f"from {psr.freqs.min():.0f} to {psr.freqs.max():.0f} MHz."
        )
    return kept
