"""Choose the TOAs to which a noise term applies, by band, by backend or by flag."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .. import _checks
from ..errors import InputError
from . import parts
from .base import Signal
from .toas import Toas

Mask = Any  # an array with a truth value for each TOA

CLOSED = ("neither", "left", "right", "both")
BACKEND_FLAGS = ("group", "g", "sys", "i", "f")  # a TOA's backend is the first of these that it has


def backends_from_flags(flags: Mapping[str, np.ndarray], size: int) -> np.ndarray:
    """The backend of each of `size` TOAs, by enterprise's rule. A flag is "" where it is absent."""
    backends = np.full(size, "", object)
    if "fe" in flags and "be" in flags:
        has_both = (flags["fe"] != "") & (flags["be"] != "")
        backends[has_both] = (flags["fe"] + "_" + flags["be"])[has_both]
    for flag in reversed(BACKEND_FLAGS):
        if flag in flags:
            backends = np.where(flags[flag] != "", flags[flag], backends)
    return backends.astype(str)


def checked_band(low: float | None, high: float | None) -> tuple[float | None, float | None]:
    """Check the edges of a band, in MHz. A missing or infinite edge is returned as None."""
    low_edge = _checked_edge(low)
    high_edge = _checked_edge(high)
    if high_edge is not None and (low_edge or 0.0) >= high_edge:
        raise InputError(f"A band's low ({low}) must be below its high ({high}), both in MHz.")
    return low_edge, high_edge


def _checked_edge(edge: float | None) -> float | None:
    return None if edge in (None, np.inf) else _checks.number("A band's edge", edge)


def in_band(psr: Toas, low: float | None, high: float | None, closed: str = "neither") -> Mask:
    """Whether each TOA is between `low` and `high` MHz. `closed` says which edges count."""
    is_above = np.greater_equal if closed in ("left", "both") else np.greater
    is_below = np.less_equal if closed in ("right", "both") else np.less
    mask = is_above(psr.freqs, low or 0.0)
    if high is None:
        return mask
    return mask & is_below(psr.freqs, high)


def in_backends(psr: Toas, wanted: Callable[[str], bool]) -> Mask:
    """Whether each TOA's backend has a name for which `wanted` is true."""
    names, numbers = psr.backends
    return np.array([wanted(name) for name in names])[numbers]


def with_flag(psr: Toas, flag: str, value: str) -> Mask:
    """Whether each TOA has this value of the flag.

    If the pulsar lacks the flag, and it is one that can name a backend, then the backends' names
    are compared with the value instead.
    """
    if flag in psr.flags:
        return psr.flags[flag] == value
    return in_backends(psr, lambda name: name == value and flag in BACKEND_FLAGS)


def part_rows(signal: Signal, psr: Toas) -> Mask | None:
    """The TOAs of the part of a merged pulsar that the signal is named for. None stands for all."""
    label, _ = parts.split(str(signal.name))
    if label is None or parts.FLAG not in psr.flags:
        return None
    return psr.flags[parts.FLAG] == label


def check_part(signal: Signal, psrs: Sequence[Toas]) -> None:
    """Refuse a signal that is named for a part of a merged pulsar, but cannot be kept to it."""
    label, _ = parts.split(str(signal.name))
    labels = sorted({label for psr in psrs for label in parts.labels_of(psr)}) if label else []
    if label in labels and not hasattr(signal, "select"):
        raise InputError(
            f"{signal.name} cannot be kept to the part {label}: only a Process or an Ecorr can."
        )
    if labels and label not in labels and hasattr(signal, "select"):
        raise InputError(f"{signal.name} names no part. The parts are {', '.join(labels)}.")


def selected_rows(signal: Signal, psr: Toas) -> Mask | None:
    """The TOAs that the signal's `select` chooses, within its part. None stands for all."""
    if not hasattr(signal, "select"):
        return None
    mask = signal.select(psr)
    rows = part_rows(signal, psr)
    if rows is None:
        return mask
    return rows if mask is None else rows & np.asarray(mask, bool)


def selected_pulsars(signal: Signal, psrs: Sequence[Toas]) -> list[Toas]:
    """The pulsars in which the signal selects at least one TOA.

    It is an error if there is none, or if the signal names a pulsar in which it selects no TOA.
    """
    selected = []
    for psr in psrs:
        mask = selected_rows(signal, psr)
        if mask is None or np.any(mask):
            selected.append(psr)

    misses_a_named_pulsar = signal.pulsars is not None and len(selected) < len(psrs)
    if not selected or misses_a_named_pulsar:
        psr = next(psr for psr in psrs if psr not in selected)
        raise InputError(
            f"{signal.name} selects no TOA of {psr.name}, whose backends are "
            f"{', '.join(psr.backends[0])}, "
            f"from {psr.freqs.min():.0f} to {psr.freqs.max():.0f} MHz."
        )
    return selected
