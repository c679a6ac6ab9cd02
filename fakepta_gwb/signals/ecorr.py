"""ECORR over any choice of TOAs. Such terms may overlap, and then add."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Floats
from ..errors import InputError
from ..model.noise_matrix import Epochs, NoiseMatrix
from ..sampling.seeds import Seed
from . import selection
from .base import BuiltInSignal, checked_name, pulsar_names
from .prepared_signal import Injection, PreparedSignal, VariedValues
from .records import AnalysisModel, Record
from .selection import Mask
from .simulation_options import SimulationOptions
from .toas import Toas
from .white import ECORR_DT, ECORR_MIN_TOAS, epoch_numbers, white_value


@dataclass(frozen=True, eq=False, kw_only=True)
class Ecorr(BuiltInSignal):
    """ECORR^2 on all pairs in an epoch: two or more selected TOAs within 1 s of the first.

    The TOAs are those that meet every condition given, whatever their backends.

    Args:
        log10_ecorr: log10 of seconds. Its parameter is `<pulsar>_<name>_log10_ecorr`.
        backend: The backend's whole name.
        group: Text that the backend's name contains.
        low, high: Radio frequencies in MHz, with the edges left out.
        uwl: Whether the backend's name contains "UWL".
        pulsars: The names of the pulsars that have it; by default all that have such TOAs.
    """

    log10_ecorr: float
    backend: str | None = None
    group: str | None = None
    low: float | None = None
    high: float | None = None
    uwl: bool | None = None
    name: str = "ecorr"
    pulsars: Iterable[str] | str | None = None

    per_pulsar = True
    is_noise = True

    def __post_init__(self) -> None:
        if self.uwl is not None:
            vars(self).update(uwl=_checks.switch("uwl", self.uwl))
        low, high = selection.checked_band(self.low, self.high)
        vars(self).update(name=checked_name(self.name), pulsars=pulsar_names(self.pulsars))
        value = white_value(f"{self.name}_log10_ecorr", self.log10_ecorr)
        vars(self).update(low=low, high=high, log10_ecorr=value)

    @property
    def params(self) -> Mapping[str, Any]:
        """`log10_ecorr` alone."""
        return {"log10_ecorr": self.log10_ecorr}

    def select(self, psr: Toas) -> Mask:
        """Whether each TOA meets the conditions, shaped (TOAs,)."""

        def wanted(backend: str) -> bool:
            named = self.backend in (None, backend) and (self.group or "") in backend
            return named and self.uwl in (None, "UWL" in backend)

        return selection.in_backends(psr, wanted) & selection.in_band(psr, self.low, self.high)

    def prepare(self, psrs: Sequence[Toas], drawing: SimulationOptions) -> list[PreparedSignal]:
        """One plan for each pulsar that has such TOAs."""
        self.check_subclass()
        return [
            PreparedEcorr(self, psr, drawing) for psr in selection.holders(self, psrs, self.select)
        ]


@dataclass(frozen=True, eq=False, kw_only=True)
class EcorrRecord(Record):
    """`weight` is 1 for the selected TOAs and 0 for the others."""

    log10_ecorr: float
    weight: Floats

    is_noise = True

    def noise(self, psr: Toas) -> NoiseMatrix:
        if len(self.weight) != len(psr):
            raise InputError(f"The TOAs of {psr.name} have changed since its ECORR was added.")
        return _matrix(unit_epochs(psr.toas, self.weight > 0), 10.0**self.log10_ecorr)

    def truth(self, pulsar: str, name: str) -> dict[str, float]:
        return {f"{pulsar}_{name}_log10_ecorr": self.log10_ecorr}

    def add_to(self, model: AnalysisModel, psr: Any, name: str) -> None:
        model.epochs(psr, name, unit_epochs(psr.toas, self.weight > 0), self.log10_ecorr)


class PreparedEcorr(PreparedSignal):
    def __init__(self, signal: Ecorr, psr: Toas, drawing: SimulationOptions) -> None:
        super().__init__(signal, [psr], drawing, signal.params)
        self._mask = signal.select(psr)
        self._epochs = unit_epochs(psr.toas, self._mask)
        counted = np.flatnonzero(self._epochs.sizes)
        self.selected, self._count = len(counted), int(self._epochs.numbers.max())
        # Epochs are runs of TOAs, so a draw is repeated over each, from the first to the last.
        self._reach = slice(counted[0], counted[-1] + 1) if len(counted) else slice(0)
        numbers = self._epochs.numbers[self._reach]
        starts = np.flatnonzero(np.diff(numbers, prepend=-1))
        self._runs = numbers[starts], np.diff(starts, append=len(numbers))

    def is_vectorised(self, key: str, values: Floats) -> bool:
        return True

    def draw(self, out: Sequence[Floats], seed: Seed, values: VariedValues, add: bool) -> None:
        (target,), (numbers, lengths) = out, self._runs
        if not add:
            target[...] = 0
        if not self._count:
            return
        normals = np.zeros((len(target), 1 + self._count))
        generators = seed.named("ecorr", self.signal.name, self.psrs[0].name).generators(
            len(target)
        )
        for generator, row in zip(generators, normals[:, 1:], strict=True):
            generator.standard_normal(out=row)
        normals *= 10.0 ** self._exponents(values)[:, None]
        target[:, self._reach] += normals[:, numbers].repeat(lengths, axis=1)

    def injections(self, seed: Seed, values: VariedValues) -> list[Injection]:
        psr, value = self.psrs[0], float(self._exponents(values)[0])
        self.draw([delay := np.empty((1, len(psr)))], seed, values, add=False)
        record = EcorrRecord(log10_ecorr=value, weight=self._mask.astype(float))
        name = self.signal.name
        return [Injection(psr.name, name, record, delay[0], record.truth(psr.name, name))]

    def noise(self, local_index: int, values: VariedValues) -> NoiseMatrix:
        return _matrix(self._epochs, np.sqrt(np.mean(100.0 ** self._exponents(values))))

    def _exponents(self, values: VariedValues) -> Floats:
        return values.get("log10_ecorr", np.array([self.params["log10_ecorr"]]))


def unit_epochs(toas: Floats, selected: Mask) -> Epochs:
    """The selected TOAs' epochs, numbered from 1, with a size of 1. All others have 0 for both."""
    numbers = np.zeros(len(toas), np.intp)
    if selected.any():
        epochs = epoch_numbers(toas[selected], ECORR_DT)
        counted = np.bincount(epochs) >= ECORR_MIN_TOAS
        numbers[selected] = (np.cumsum(counted) * counted)[epochs]
    return Epochs(numbers, (numbers > 0).astype(float))


def _matrix(epochs: Epochs, size: float) -> NoiseMatrix:
    return NoiseMatrix(np.zeros(len(epochs.sizes)), (Epochs(epochs.numbers, size * epochs.sizes),))
