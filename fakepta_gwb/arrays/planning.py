"""A future array: the present one goes on observing, and planned observations join it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import pulsar_names
from ..constants import day
from ..errors import listing, warn
from ..pulsars.pulsar import Pulsar
from .labelling import label_arrays
from .merging import distinct_parts, groups_of, joined
from .new_rows import finish_pulsar, with_rows


@dataclass(frozen=True)
class PlannedPulsar:
    """One pulsar of the future array.

    Attributes:
        present: The pulsar as it is now, or None for a new one.
        planned: Its planned observations. There are none, or one entry for each of its names.
    """

    present: Pulsar | None
    planned: tuple[Pulsar, ...] = ()

    @property
    def start(self) -> float:
        """The first planned TOA in seconds, or infinity if there is none."""
        return min((float(psr.toas.min()) for psr in self.planned), default=np.inf)

    def with_planned(self, present: Pulsar | None) -> Pulsar:
        """The planned observations, merged with `present` or with its extension."""
        entries = [*([] if present is None else [present]), *self.planned]
        if len(entries) == 1:
            return entries[0]
        (parts,) = distinct_parts([entries])
        return joined(parts, entries[0].name, "shared")


def with_plans(present: list[Pulsar], planned: Sequence[Pulsar], end: float) -> list[PlannedPulsar]:
    """Each present pulsar with its planned observations up to `end`, and then the new pulsars.

    All must be ideal copies with settled noise values. They get the labels of their parts.
    """
    planned = _until(planned, end)
    if not planned:
        return [PlannedPulsar(psr) for psr in present]
    label_arrays([present, planned])

    plans: dict[str, list[Pulsar]] = {psr.name: [] for psr in present}
    new_psrs = []
    for group in groups_of([*present, *planned]):
        known_names = [psr.name for psr in group if psr in present]
        entries = [psr for psr in group if psr in planned]
        if not known_names:
            new_psrs.append(PlannedPulsar(None, tuple(entries)))
            continue
        for psr in entries:
            plans[pulsar_names.matching(psr.name, known_names)[0]].append(psr)
    return [PlannedPulsar(psr, tuple(plans[psr.name])) for psr in present] + new_psrs


def _until(psrs: Sequence[Pulsar], end: float) -> list[Pulsar]:
    """Copies with the TOAs up to `end` in time order. A warning names those that have none."""
    kept = []
    too_late = []
    for psr in psrs:
        order = np.argsort(psr.toas, kind="stable")
        rows = order[psr.toas[order] <= end]
        if len(rows) > 1:
            kept.append(finish_pulsar(with_rows(psr, rows), psr))
        else:
            too_late.append(psr.name)
    if too_late:
        warn(
            f"The planned observations of {listing(too_late)} start after the last date, MJD "
            f"{end / day:.0f}, and so add nothing. To reach them, give more years."
        )
    return kept
