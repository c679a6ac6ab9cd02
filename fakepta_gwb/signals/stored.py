"""What stands for a user's code where only data may be kept: its delays, and their moments.

The numbers of all the signal's pulsars lie side by side: first the TOAs of each, then the DM
measurements of those with wideband TOAs.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._checks import Floats
from ..errors import warn
from ..model.noise_matrix import NoiseMatrix
from ..sampling.seeds import Seed
from .base import Signal
from .prepared_signal import Drawing, Entry, Plan, Values, put
from .records import DelayRecord
from .toas import Toas

Reader = Callable[[slice], Floats]  # takes realisations, and returns a row for each


@dataclass(frozen=True, eq=False)
class StoredDelays(Signal):
    """A signal that is read back, not drawn.

    Attributes:
        read: Gives the delays.
        traits: What the signal said of itself: `is_noise`, `shared`, `has_mean`, `with_dms`, and
            for each pulsar the number of `columns` in its factor, or None if it has no known
            covariance. Stores of format 2 have none.
        moments: The mean, then each column of the factor, as rows laid out like the delays.
        read_scales: Where parameters vary, the factor on each of those rows for each pulsar. It is
            NaN if the moments have changed in some other way.
    """

    name: str
    pulsars: Sequence[str] | None
    named_values: Mapping[str, float]
    random: bool
    read: Reader
    traits: Mapping[str, Any] | None = None
    moments: Floats | None = None
    read_scales: Reader | None = None

    @property
    def is_noise(self) -> bool:  # type: ignore[override]
        return bool(self.trait("is_noise"))

    def trait(self, name: str) -> Any:
        return (self.traits or {}).get(name)

    def parameter_name(self, key: str, pulsar: str) -> str:
        return key

    def prepare(self, psrs: Sequence[Toas], drawing: Drawing) -> list[Plan]:
        return [StoredPlan(self, psrs, drawing, of_dms=False)]


class StoredPlan(Plan):
    signal: StoredDelays

    def __init__(
        self, signal: StoredDelays, psrs: Sequence[Toas], drawing: Drawing, of_dms: bool
    ) -> None:
        super().__init__(signal, psrs, drawing, signal.named_values)
        self._of_dms = of_dms

    @cached_property
    def dm_plan(self) -> "StoredPlan | None":
        if self._of_dms or not self.signal.trait("with_dms"):
            return None
        return StoredPlan(self.signal, self.psrs, self.drawing, of_dms=True)

    @property
    def has_mean(self) -> bool:
        return self.signal.trait("has_mean") is not False

    @property
    def is_shared(self) -> bool:
        return bool(self.signal.trait("shared"))

    def is_quick(self, key: str, values: Floats) -> bool:
        return True

    def draw(self, out: Sequence[Floats], seed: Seed, values: Values, add: bool) -> None:
        rows = slice(seed.realisation, seed.realisation + len(out[0]))
        for target, delays in zip(out, self.by_pulsar(self.signal.read(rows)), strict=True):
            put(target, delays, add)

    def entries(self, seed: Seed, values: Values) -> list[Entry]:
        signal, row = self.signal, slice(seed.realisation, seed.realisation + 1)
        params = self.params | {key: float(given[0]) for key, given in values.items()}
        prefixes = tuple(f"{psr.name}_" for psr in self.psrs)
        scales = np.ones((len(self.psrs), 1))
        if signal.read_scales is not None:
            scales = signal.read_scales(row).reshape(len(self.psrs), -1)
        self._report_lost_moments(scales)
        entries = []
        for slot, delays in enumerate(self.by_pulsar(signal.read(row))):
            name = self.psrs[slot].name
            own = {
                key: value
                for key, value in params.items()
                if key.startswith(f"{name}_") or not key.startswith(prefixes)
            }
            record = DelayRecord(
                params=own,
                is_noise=signal.is_noise,
                random=signal.random,
                shared=self.is_shared or None,
                **self._recorded_moments(slot, scales[slot]),
            )
            entries.append(Entry(name, signal.name, record, delays[0].copy(), own))
        return entries

    def mean(self, slot: int) -> Floats:
        if self.signal.moments is not None:
            return self.moments[slot][0]
        if self.signal.random:
            return super().mean(slot)
        return self.by_pulsar(self.signal.read(slice(0, 1)))[slot][0]

    def noise(self, slot: int, values: Values) -> NoiseMatrix | None:
        columns = self._columns(slot)
        if values or columns is None:
            return None
        if not columns:
            return NoiseMatrix(np.zeros(len(self.psrs[slot])))
        return NoiseMatrix.of_factor(self.moments[slot][1 : 1 + columns].T)

    @cached_property
    def moments(self) -> list[Floats]:
        return self.by_pulsar(np.asarray(self.signal.moments))

    def by_pulsar(self, rows: Floats) -> list[Floats]:
        """Each pulsar's share of rows that are laid out like the delays."""
        sizes = [len(psr) for psr in self.psrs]
        if not self._of_dms:
            return np.hsplit(rows, np.cumsum(sizes))[:-1]
        stored = [0 if psr.dm_errors is None else len(psr) for psr in self.psrs]
        parts = np.hsplit(rows[:, sum(sizes) :], np.cumsum(stored))[:-1]
        pairs = zip(parts, sizes, strict=True)
        return [part if part.size else np.zeros((len(rows), size)) for part, size in pairs]

    def _columns(self, slot: int) -> int | None:
        if not self.signal.random:
            return 0
        return None if self.signal.traits is None else self.signal.traits["columns"][slot]

    def _recorded_moments(self, slot: int, scales: Floats) -> dict[str, Any]:
        if not self.signal.random or self.signal.moments is None or np.isnan(scales).any():
            return {}
        plans = {"": self}
        if self.dm_plan is not None and self.psrs[slot].dm_errors is not None:
            plans["dm_"] = self.dm_plan
        fields = {}
        for prefix, plan in plans.items():
            mean, *factor = plan.moments[slot] * scales[:, None]
            if mean.any():
                fields[f"{prefix}mean"] = mean
            if columns := self._columns(slot):
                fields[f"{prefix}factor"] = np.transpose(factor[:columns])
        return fields

    def _report_lost_moments(self, scales: Floats) -> None:
        name = self.signal.name
        if self.signal.traits is None and self.signal.random:
            warn(
                f"An earlier version began this ensemble, and kept only the delays of {name}. An "
                "analysis of these pulsars will not count it as noise; one of mock_array's does."
            )
        elif np.isnan(scales).any():
            warn(
                f"The varied parameters change the shape of the mean or covariance of {name}, so "
                "only its delays are stored. An analysis of these pulsars will not allow for it; "
                "one of Simulation.mock with the same parameters does."
            )
