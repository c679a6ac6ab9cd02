"""What stands for a user's code where only data may be kept: its delays."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._checks import Floats
from ..model.noise_matrix import NoiseMatrix
from ..sampling.seeds import Seed
from .base import Signal
from .plan import Drawing, Entry, Plan, Values, put
from .records import DelayRecord
from .toas import Toas


@dataclass(frozen=True, eq=False)
class StoredDelays(Signal):
    """`read` takes a slice of realisations, and returns their delays with all TOAs side by side."""

    name: str
    pulsars: Sequence[str] | None
    named_values: Mapping[str, float]
    random: bool
    read: Callable[[slice], Floats]

    def parameter_name(self, key: str, pulsar: str) -> str:
        return key

    def prepare(self, psrs: Sequence[Toas], drawing: Drawing) -> list[Plan]:
        return [StoredPlan(self, psrs, drawing, self.named_values)]


class StoredPlan(Plan):
    signal: StoredDelays

    def is_quick(self, key: str, values: Floats) -> bool:
        return True

    def draw(self, out: Sequence[Floats], seed: Seed, values: Values, add: bool) -> None:
        for target, delays in zip(out, self._delays(seed, len(out[0])), strict=True):
            put(target, delays, add)

    def entries(self, seed: Seed, values: Values) -> list[Entry]:
        params = self.params | {key: float(given[0]) for key, given in values.items()}
        entries, prefixes = [], tuple(f"{psr.name}_" for psr in self.psrs)
        for psr, delays in zip(self.psrs, self._delays(seed, 1), strict=True):
            own = {
                k: v
                for k, v in params.items()
                if k.startswith(f"{psr.name}_") or not k.startswith(prefixes)
            }
            record = DelayRecord(params=own, random=self.signal.random)
            entries.append(Entry(psr.name, self.signal.name, record, delays[0].copy(), own))
        return entries

    def mean(self, slot: int) -> Floats:
        return super().mean(slot) if self.signal.random else self._delays(Seed(0), 1)[slot][0]

    def noise(self, slot: int, values: Values) -> NoiseMatrix | None:
        return None if self.signal.random or values else NoiseMatrix(np.zeros(len(self.psrs[slot])))

    def _delays(self, seed: Seed, n: int) -> list[Floats]:
        stacked = self.signal.read(slice(seed.realisation, seed.realisation + n))
        return np.split(stacked, np.cumsum([len(psr) for psr in self.psrs])[:-1], axis=1)
