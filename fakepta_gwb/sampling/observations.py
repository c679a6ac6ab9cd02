"""What sampling needs to know of an array: checked names, positions, TOAs and the window."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import TypeVar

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
_JULIAN_OFFSET = 2.4e6  # about what a Julian date exceeds its MJD by


class Observations:
    """An array's checked TOAs and positions, and its observing window.

    Args:
        psrs: Objects with a `name`, a direction `pos`, and `toas` in seconds.
        Tspan: The length of the window in seconds. By default it is `span`.
        ends: The first and last TOA, in seconds, of a larger array whose window these pulsars are
            to share. By default they are those of `psrs`.

    Attributes:
        names: The pulsars' names.
        positions: Their unit vectors, shaped (pulsars, 3).
        t0: The start of the window in seconds, which is the earliest TOA.
        span: The seconds from the earliest TOA to the latest.
        T: The length of the window in seconds.
        times: Each pulsar's TOAs, in seconds from `t0`.
        reach: The longer of `T` and `span`, and so the longest lag that a process must get right.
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
        psr_toas, first_toas, last_toas = zip(*checked, strict=True)
        limits.check("The number of TOAs", sum(map(len, psr_toas)), limits.MAX_TOAS)

        if ends is None:
            ends = (min(first_toas), max(last_toas))
        self.t0: float = ends[0]
        self.span: float = ends[1] - self.t0
        if Tspan is None and self.span == 0:
            raise InputError("All TOAs fall at one instant, which is no window; pass Tspan.")
        self.T = check_window(self.span if Tspan is None else Tspan, "Tspan")
        self.times: list[Floats] = [toas - self.t0 for toas in psr_toas]
        self.reach = max(self.T, self.span)

        self._distances = [getattr(psr, "pdist", 1.0) for psr in psrs]
        self._seen: tuple[Sky, Coupling] | None = None  # the last sky, and its coupling

    def distances(self) -> Floats:
        """Each pulsar's distance in kpc, which is 1 for a pulsar that has no `pdist`."""
        distances = []
        for name, pdist in zip(self.names, self._distances, strict=True):
            distance = np.ravel(pdist)[0]  # enterprise's pdist also holds the error
            distances.append(_checks.positive(f"The distance pdist of {name}", distance))
        return np.array(distances)

    def coupling(self, sky: Sky) -> Coupling:
        """The sky as these pulsars see it. The last one is cached, since a map is slow to sum."""
        cached = self._seen
        if cached is not None:
            cached_sky, coupling = cached
            if cached_sky is sky:
                return coupling
        coupling = Coupling(sky, self.positions)
        self._seen = (sky, coupling)
        return coupling


def pulsar_list(psrs: Iterable[AnyPulsar]) -> list[AnyPulsar]:
    """Return `psrs` as a list, if it holds at least one pulsar and no two share a name."""
    if isinstance(psrs, str) or not isinstance(psrs, Iterable):
        raise InputError(f"psrs must be a list of pulsars, not {psrs!r}. For one, pass [psr].")
    psrs = list(psrs)
    if not psrs:
        raise InputError("The array is empty; it needs at least one pulsar.")
    limits.check("The number of pulsars", len(psrs), limits.MAX_PULSARS)

    for index, psr in enumerate(psrs):
        missing = [name for name in ("name", "toas", "pos") if not hasattr(psr, name)]
        if missing:
            raise InputError(f"psrs[{index}] is no pulsar: it lacks {', '.join(missing)}.")
    check_unique(psr.name for psr in psrs)
    return psrs


def check_unique(names: Iterable[str]) -> None:
    """Refuse pulsar names that occur more than once."""
    repeated = [str(name) for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise InputError(f"Duplicate pulsar names: {', '.join(repeated)}. Names must be unique.")


def check_toas(toas: object, what: str) -> tuple[Floats, float, float]:
    """Return the TOAs as floats, with the earliest and the latest. `what` names them in errors."""
    array = _checks.floats(what, toas)
    if array.ndim != 1 or not array.size:
        raise InputError(f"{what} must be a list of times that is not empty; shape {array.shape}.")
    limits.check(f"{what}: their number", len(array), limits.MAX_TOAS_PER_PULSAR)

    first = float(array.min())
    last = float(array.max())
    if not math.isfinite(last - first):  # any NaN or infinity shows here, which saves a pass
        _checks.finite(what, array)

    looks_like_mjd = max(-first, last) < _MOST_DAYS
    looks_like_jd = first > _JULIAN_OFFSET and last < _JULIAN_OFFSET + _MOST_DAYS
    if last > first and (looks_like_mjd or looks_like_jd):
        raise InputError(
            f"{what} run from {first:g} to {last:g}, which looks like days or years. "
            f"Give them in seconds: MJD times {day:.0f}."
        )
    return array, first, last


def chromatic_scale(psr: Located, idx: float, freqf: float) -> Floats | None:
    """The factor (freqf / radio frequency)^idx at each TOA, or None if `idx` is 0."""
    if idx == 0:
        return None
    what = f"The radio frequencies of {psr.name}"
    freqs = _checks.floats(what, getattr(psr, "freqs", ()))
    if freqs.shape != np.shape(psr.toas) or not (freqs > 0).all():
        raise InputError(f"{what} must be above 0 MHz, one for each TOA, for a chromatic signal.")
    return _checks.finite(f"(freqf / freqs)^{idx:g} for {psr.name}", (freqf / freqs) ** idx)
