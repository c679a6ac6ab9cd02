"""What sampling needs to know of an array: checked names, positions, TOAs and the window."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np

from .. import _checks, limits
from .._checks import Floats
from ..constants import day
from ..errors import InputError
from ..model.correlations import positions_of
from ..model.field import check_window
from ..model.skies import Coupling, Sky
from ..protocols import Located

AnyPulsar = TypeVar("AnyPulsar", bound=Located)

_MOST_DAYS = 1e5  # 274 years as days, or 28 hours as seconds


class Observations:
    """An array's TOAs, counted in seconds from the earliest one, `t0`.

    `ends` are the first and last TOA of a larger array, whose window these pulsars are to share.
    """

    def __init__(
        self,
        psrs: Iterable[Located],
        Tspan: float | None = None,
        ends: tuple[float, float] | None = None,
    ) -> None:
        psrs = pulsar_list(psrs)
        self.names = [psr.name for psr in psrs]
        self.positions = positions_of(psrs)
        checked = [check_toas(psr.toas, f"The TOAs of {psr.name}") for psr in psrs]
        limits.check("The number of TOAs", sum(len(toas) for toas, *_ in checked), limits.MAX_TOAS)
        if ends is None:
            ends = (min(first for _, first, _ in checked), max(last for *_, last in checked))
        self.t0 = ends[0]
        self.span = ends[1] - self.t0
        if Tspan is None and self.span == 0:
            raise InputError("All TOAs fall at one instant, which is no window; pass Tspan.")
        self.T = check_window(self.span if Tspan is None else Tspan, "Tspan")
        self.times = [toas - self.t0 for toas, *_ in checked]
        self.reach = max(self.T, self.span)
        self._distances = [getattr(psr, "pdist", 1.0) for psr in psrs]
        self._seen: tuple[Sky, Coupling] | None = None

    def distances(self) -> Floats:
        """Each pulsar's distance in kpc."""
        pairs = zip(self.names, self._distances, strict=True)
        return np.array(
            [_checks.positive(f"The distance pdist of {n}", np.ravel(d)[0]) for n, d in pairs]
        )

    def coupling(self, sky: Sky) -> Coupling:
        """The sky as these pulsars see it. The last one is kept, since a map's is slow to sum."""
        if (seen := self._seen) is None or seen[0] is not sky:
            self._seen = seen = (sky, Coupling(sky, self.positions))
        return seen[1]


def pulsar_list(psrs: Iterable[AnyPulsar]) -> list[AnyPulsar]:
    """`psrs` as a list of at least one pulsar, no two with one name."""
    if isinstance(psrs, str) or not isinstance(psrs, Iterable):
        raise InputError(f"psrs must be a list of pulsars, not {psrs!r}. For one, pass [psr].")
    psrs = list(psrs)
    if not psrs:
        raise InputError("The array is empty; it needs at least one pulsar.")
    limits.check("The number of pulsars", len(psrs), limits.MAX_PULSARS)
    for index, psr in enumerate(psrs):
        if missing := [name for name in ("name", "toas", "pos") if not hasattr(psr, name)]:
            raise InputError(f"psrs[{index}] is no pulsar: it lacks {', '.join(missing)}.")
    check_unique(psr.name for psr in psrs)
    return psrs


def check_unique(names: Iterable[str]) -> None:
    if repeated := [str(name) for name, times in Counter(names).items() if times > 1]:
        raise InputError(f"Duplicate pulsar names: {', '.join(repeated)}. Names must be unique.")


def check_toas(toas: Any, what: str) -> tuple[Floats, float, float]:
    """The TOAs as floats, with the earliest and the latest."""
    array = _checks.floats(what, toas)
    if array.ndim != 1 or not array.size:
        raise InputError(f"{what} must be a list of times that is not empty; shape {array.shape}.")
    limits.check(f"{what}: their number", len(array), limits.MAX_TOAS_PER_PULSAR)
    first, last = float(array.min()), float(array.max())
    if not math.isfinite(last - first):
        _checks.finite(what, array)
    modified_julian = max(-first, last) < _MOST_DAYS
    julian = first > 2.4e6 and last < 2.4e6 + _MOST_DAYS
    if last > first and (modified_julian or julian):
        raise InputError(
            f"{what} run from {first:g} to {last:g}, which looks like days or years. "
            f"Give them in seconds: MJD times {day:.0f}."
        )
    return array, first, last


def chromatic_scale(psr: Located, idx: float, freqf: float) -> Floats | None:
    """(freqf / nu)^idx at each TOA, or None where the signal is achromatic."""
    if idx == 0:
        return None
    what = f"The radio frequencies of {psr.name}"
    freqs = _checks.floats(what, getattr(psr, "freqs", ()))
    if freqs.shape != np.shape(psr.toas) or not (freqs > 0).all():
        raise InputError(f"{what} must be above 0 MHz, one for each TOA, for a chromatic signal.")
    return _checks.finite(f"(freqf / freqs)^{idx:g} for {psr.name}", (freqf / freqs) ** idx)
