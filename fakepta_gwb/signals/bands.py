"""Processes in some of a pulsar's TOAs: a band of radio frequencies, or a group of backends."""

from typing import Any

import numpy as np

from .. import _checks
from .._checks import Floats
from ..constants import day
from ..errors import InputError
from . import selection
from .processes import Process
from .selection import Mask
from .toas import Toas

GROUP_PERIOD = 30 * day  # the shortest in group noise


class BandNoise(Process):
    """A `Process` in the TOAs between `low` and `high` MHz, named `band_noise`.

    Args:
        low, high: The band's edges; None leaves that side open.
        closed: Which edges belong to it: "neither", "left", "right" or "both".
        whole_span: Put the bins at k over the pulsar's span, as TempoNest does, and not over the
            span of the selected TOAs.
        options: Those of `Process`.
    """

    name = "band_noise"
    low: float | None
    high: float | None
    closed: str

    def __init__(
        self,
        low: float | None = None,
        high: float | None = None,
        *,
        closed: str = "neither",
        whole_span: bool = False,
        **options: Any,
    ) -> None:
        super().__init__(**options)
        low, high = selection.checked_band(low, high)
        closed = _checks.choice("choice of closed edges", closed, selection.CLOSED)
        whole_span = _checks.switch("whole_span", whole_span)
        vars(self).update(low=low, high=high, closed=closed, whole_span=whole_span)

    def select(self, psr: Toas) -> Mask:
        """Whether each TOA is in the band, shaped (TOAs,)."""
        return selection.in_band(psr, self.low, self.high, self.closed)


class GroupNoise(Process):
    """A `Process` in one group of TOAs, named `group_noise_<group>`.

    As in the PPTA's DR3, its frequencies run evenly from 1 over the group's span to 1/(30 days),
    with by default one for each 30 days.

    Args:
        group: The TOAs are those whose backend contains this.
        exact: Take only the backend of just that name.
        options: Those of `Process`.
    """

    group: str
    exact: bool

    def __init__(self, group: str, *, exact: bool = False, **options: Any) -> None:
        if not isinstance(group, str) or not group:
            raise InputError(f"group must be text that is not empty, not {_checks.shown(group)}.")
        options["name"] = options.get("name") or f"group_noise_{group}"
        super().__init__(**options)
        vars(self).update(group=group, exact=_checks.switch("exact", exact))

    def select(self, psr: Toas) -> Mask:
        """Whether each TOA is in the group, shaped (TOAs,)."""
        if self.exact:
            return selection.in_backends(psr, lambda backend: backend == self.group)
        return selection.in_backends(psr, lambda backend: self.group in backend)

    def has_frequencies(self, psr: Toas) -> bool:
        """Whether the group's TOAs in this pulsar span the shortest period, 30 days."""
        return self.span(psr) >= GROUP_PERIOD

    def bin_count(self, psr: Toas) -> int | None:
        """The number of frequencies in this pulsar."""
        if not self.has_frequencies(psr):
            raise InputError(f"The TOAs of {self.name} in {psr.name} span less than 30 days.")
        return self.components or int(self.span(psr) // GROUP_PERIOD)

    def frequencies(self, span: float, count: int) -> Floats:
        """`count` frequencies in Hz, for TOAs that `span` this many seconds."""
        return np.unique(np.linspace(1 / span, 1 / GROUP_PERIOD, count))


class FlagNoise(Process):
    """TempoNest's group noise: a `Process` in the TOAs whose `flag` has this `value`.

    Its bins are those of the pulsar's whole span, and its name is `flag_noise_<flag>=<value>`.
    """

    whole_span = True
    flag: str
    value: str

    def __init__(self, flag: str, value: str, **options: Any) -> None:
        flag = str(flag).removeprefix("-")
        value = str(value)
        options["name"] = options.get("name") or f"flag_noise_{flag}={value}"
        super().__init__(**options)
        vars(self).update(flag=flag, value=value)

    def select(self, psr: Toas) -> Mask:
        """Whether each TOA has that flag and value, shaped (TOAs,)."""
        return selection.with_flag(psr, self.flag, self.value)
