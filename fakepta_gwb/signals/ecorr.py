"""`Ecorr`: ECORR noise in any choice of TOAs. Several such terms may overlap, and then add."""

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
    """Noise that is the same in all the TOAs of an epoch, and independent between epochs.

    An epoch is two or more selected TOAs within 1 s of the first, and all pairs of its TOAs have
    the covariance ECORR^2. The selected TOAs are those that meet every condition given. Unlike the
    ECORR of `WhiteNoise`, an epoch may hold TOAs of several backends.

    Args:
        log10_ecorr: log10 of the ECORR, in seconds.
        backend: The backend's whole name. None allows any backend.
        group: Text that the backend's name must contain. None allows any name.
        low: The radio frequency in MHz that a TOA must be above. None means no lower limit.
        high: The radio frequency in MHz that a TOA must be below. None means no upper limit.
        uwl: True selects the backends whose name contains "UWL", and False the others. None allows
            both.
        name: The name under which it is recorded. Its parameter is called
            `<pulsar>_<name>_log10_ecorr`.
        pulsars: The names of the pulsars that have it. None means all that have such TOAs.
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
        """The one parameter, `log10_ecorr`, and its value."""
        return {"log10_ecorr": self.log10_ecorr}

    def select(self, psr: Toas) -> Mask:
        """Choose the TOAs that meet all the conditions.

        Args:
            psr: The pulsar's observations.

        Returns:
            True for each TOA that is selected, shaped (TOAs,).
        """

        def is_wanted(backend: str) -> bool:
            if self.backend is not None and backend != self.backend:
                return False
            if self.group and self.group not in backend:
                return False
            is_uwl = "UWL" in backend
            return self.uwl is None or self.uwl == is_uwl

        in_backends = selection.in_backends(psr, is_wanted)
        in_band = selection.in_band(psr, self.low, self.high)
        return in_backends & in_band

    def prepare(self, psrs: Sequence[Toas], drawing: SimulationOptions) -> list[PreparedSignal]:
        """Internal: prepare the noise for each pulsar in which it selects a TOA."""
        self.check_subclass()
        selected = selection.selected_pulsars(self, psrs)
        return [PreparedEcorr(self, psr, drawing) for psr in selected]


@dataclass(frozen=True, eq=False, kw_only=True)
class FlagEcorr(Ecorr):
    """An `Ecorr` in the TOAs that have one value of a flag, as a par file's ECORR line gives it.

    Args:
        log10_ecorr: log10 of the ECORR, in seconds.
        flag: The name of the TOA flag, with or without its dash, such as "-B".
        value: The value that the flag has in the TOAs with this noise.
        backend: The backend's whole name. None allows any backend.
        group: Text that the backend's name must contain. None allows any name.
        low: The radio frequency in MHz that a TOA must be above. None means no lower limit.
        high: The radio frequency in MHz that a TOA must be below. None means no upper limit.
        uwl: True selects the backends whose name contains "UWL", and False the others. None allows
            both.
        name: The name under which it is recorded, by default `flag_ecorr_<flag>=<value>`. Its
            parameter is called `<pulsar>_<name>_log10_ecorr`.
        pulsars: The names of the pulsars that have it. None means all that have such TOAs.
    """

    flag: str
    value: str
    name: str = ""

    def __post_init__(self) -> None:
        flag = str(self.flag).removeprefix("-")
        name = self.name or flag_ecorr_name(flag, self.value)
        vars(self).update(flag=flag, value=str(self.value), name=name)
        super().__post_init__()

    def select(self, psr: Toas) -> Mask:
        """Choose the TOAs in which the flag has the value, and that meet the other conditions.

        Args:
            psr: The pulsar's observations.

        Returns:
            True for each TOA that is selected, shaped (TOAs,).
        """
        return selection.with_flag(psr, self.flag, self.value) & super().select(psr)


def flag_ecorr_name(flag: str, value: str) -> str:
    """The default name of a `FlagEcorr`."""
    return f"flag_ecorr_{flag}={value}"


@dataclass(frozen=True, eq=False, kw_only=True)
class EcorrRecord(Record):
    """The record of an `Ecorr`. `weight` is 1 for the selected TOAs and 0 for the others."""

    log10_ecorr: float
    weight: Floats

    is_noise = True

    def noise(self, psr: Toas) -> NoiseMatrix:
        if len(self.weight) != len(psr):
            raise InputError(f"The TOAs of {psr.name} have changed since its ECORR was added.")
        return _ecorr_matrix(unit_epochs(psr.toas, self.weight > 0), 10.0**self.log10_ecorr)

    def truth(self, pulsar: str, name: str) -> dict[str, float]:
        return {f"{pulsar}_{name}_log10_ecorr": self.log10_ecorr}

    def add_to(self, model: AnalysisModel, psr: Any, name: str) -> None:
        model.epochs(psr, name, unit_epochs(psr.toas, self.weight > 0), self.log10_ecorr)


class PreparedEcorr(PreparedSignal):
    """An `Ecorr` prepared for one pulsar. A realisation takes one normal number for each epoch."""

    def __init__(self, signal: Ecorr, psr: Toas, options: SimulationOptions) -> None:
        super().__init__(signal, [psr], options, signal.params)
        self._mask: Mask = selection.selected_rows(signal, psr)
        self._epochs = unit_epochs(psr.toas, self._mask)
        rows = np.flatnonzero(self._epochs.sizes)  # the TOAs that are in an epoch
        self.selected = len(rows)
        self._count = int(self._epochs.numbers.max())  # the number of epochs

        # An epoch's TOAs come in runs, so `draw` repeats one number over each run. It touches only
        # the TOAs from the first epoch to the last.
        self._reach = slice(rows[0], rows[-1] + 1) if len(rows) else slice(0)
        numbers = self._epochs.numbers[self._reach]
        run_starts = np.flatnonzero(np.diff(numbers, prepend=-1))
        run_lengths = np.diff(run_starts, append=len(numbers))
        self._runs = (numbers[run_starts], run_lengths)

    def is_vectorised(self, key: str, values: Floats) -> bool:
        return True

    def draw(self, out: Sequence[Floats], seed: Seed, values: VariedValues, add: bool) -> None:
        (target,) = out
        if not add:
            target[...] = 0
        if not self._count:
            return

        # Column 0 stays zero, for the TOAs that are in no epoch.
        normals = np.zeros((len(target), 1 + self._count))
        stream = seed.named("ecorr", self.signal.name, self.psrs[0].name)
        for generator, row in zip(stream.generators(len(target)), normals[:, 1:], strict=True):
            generator.standard_normal(out=row)
        normals *= 10.0 ** self._log10_ecorrs(values)[:, None]

        run_epochs, run_lengths = self._runs
        target[:, self._reach] += normals[:, run_epochs].repeat(run_lengths, axis=1)

    def injections(self, seed: Seed, values: VariedValues) -> list[Injection]:
        (psr,) = self.psrs
        log10_ecorr = float(self._log10_ecorrs(values)[0])
        delay = np.empty((1, len(psr)))
        self.draw([delay], seed, values, add=False)

        record = EcorrRecord(log10_ecorr=log10_ecorr, weight=self._mask.astype(float))
        name = self.signal.name
        return [Injection(psr.name, name, record, delay[0], record.truth(psr.name, name))]

    def noise(self, local_index: int, values: VariedValues) -> NoiseMatrix:
        mean_variance = np.mean(100.0 ** self._log10_ecorrs(values))
        return _ecorr_matrix(self._epochs, np.sqrt(mean_variance))

    def _log10_ecorrs(self, values: VariedValues) -> Floats:
        """log10 of the ECORR in each realisation, or a single value if it does not vary."""
        return values.get("log10_ecorr", np.array([self.params["log10_ecorr"]]))


def unit_epochs(toas: Floats, selected: Mask) -> Epochs:
    """Group the selected TOAs into epochs that have an ECORR of 1.

    The epochs are numbered from 1. A TOA that is in no epoch has the number 0 and the size 0.
    """
    numbers = np.zeros(len(toas), np.intp)
    if selected.any():
        epochs = epoch_numbers(toas[selected], ECORR_DT)
        has_enough_toas = np.bincount(epochs) >= ECORR_MIN_TOAS
        renumbered = np.where(has_enough_toas, np.cumsum(has_enough_toas), 0)
        numbers[selected] = renumbered[epochs]
    return Epochs(numbers, (numbers > 0).astype(float))


def _ecorr_matrix(epochs: Epochs, ecorr: float) -> NoiseMatrix:
    """The covariance of `unit_epochs` that have this ECORR, in seconds."""
    scaled = Epochs(epochs.numbers, ecorr * epochs.sizes)
    return NoiseMatrix(np.zeros(len(epochs.sizes)), (scaled,))
