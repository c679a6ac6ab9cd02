"""What a mock keeps of each signal, so that it can be rebuilt, removed, drawn and modelled."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from .._checks import Floats
from ..model.noise_matrix import Epochs, NoiseMatrix
from .registry import restore
from .toas import Toas

WHITE_NOISE = "white_noise"
TIMING_FIT = "timing_fit"


class AnalysisModel(Protocol):
    """An analysis under construction. It has a method for each shape that a signal can have.

    Each method takes its own subclass of `Record`, and those are defined in later modules.
    """

    def white(self, psr: Any, record: Any) -> None: ...

    def process(self, psr: Any, name: str, record: Any) -> None: ...

    def common(self, psr: Any, name: str, record: Any) -> None: ...

    def delay(self, psr: Any, name: str, record: Any) -> None: ...

    def basis(self, psr: Any, name: str, factor: Floats) -> None: ...

    def shared_basis(self, psr: Any, name: str, factor: Floats) -> None: ...

    def epochs(self, psr: Any, name: str, epochs: Epochs, log10_ecorr: float) -> None: ...

    def leave_out(self, name: str) -> None: ...


class Record:
    """One signal in one pulsar."""

    is_noise = False  # it belongs to the pulsar's own noise
    is_common = False  # it is a background, which pulsars share
    shared: bool | None = None  # it is no background, but has other pulsars' random numbers

    def noise(self, psr: Toas) -> NoiseMatrix | None:
        """Its covariance in this pulsar; None if the record does not fix that."""
        raise NotImplementedError

    def dm_noise(self, psr: Toas) -> NoiseMatrix:
        """That of its part of the wideband DMs. Its factors have the normals of `noise`."""
        return NoiseMatrix(np.zeros(len(psr)))

    def truth(self, pulsar: str, name: str) -> dict[str, float]:
        """The injected values of the parameters that an analysis can leave free."""
        return {}

    def add_to(self, model: AnalysisModel, psr: Any, name: str) -> None:
        """Put the matching signal into `model`."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False, kw_only=True)
class DelayRecord(Record):
    """A signal that is kept as its delay at each TOA.

    Attributes:
        params: Its parameters, under enterprise's names.
        signal: Its description, unless it is code.
        mean, factor: Of a `random` one, where it has them.
        dm_mean, dm_factor: The same for its part of the wideband DMs, in pc/cm^3.
        calls: The arguments of each call, if fakepta's methods added it. Analyses leave those out.
        companions: The names of other records that are part of the same signal.
    """

    params: Mapping[str, float] = field(default_factory=dict)
    signal: Mapping[str, Any] | None = None
    is_noise: bool = False
    random: bool = False
    mean: Floats | None = None
    factor: Floats | None = None
    dm_mean: Floats | None = None
    dm_factor: Floats | None = None
    calls: tuple[Mapping[str, Any], ...] | None = None
    companions: Sequence[str] | None = None
    shared: bool | None = None

    def noise(self, psr: Toas) -> NoiseMatrix | None:
        if self.factor is not None:
            return NoiseMatrix.of_factor(self.factor)
        return None if self.random else NoiseMatrix(np.zeros(len(psr)))

    def dm_noise(self, psr: Toas) -> NoiseMatrix:
        if self.dm_factor is None:
            return super().dm_noise(psr)
        return NoiseMatrix.of_factor(self.dm_factor)

    def truth(self, pulsar: str, name: str) -> dict[str, float]:
        if self.signal is None or not self.is_noise:
            return {}
        signal = restore(self.signal)
        free_keys = [key for key in signal.params if signal.prior_range(key)]
        return {signal.parameter_name(key, pulsar): signal.params[key] for key in free_keys}

    @property
    def has_model(self) -> bool:
        return self.calls is None and (self.factor is not None or not self.random)

    def add_to(self, model: AnalysisModel, psr: Any, name: str) -> None:
        if not self.has_model:
            model.leave_out(name)
            return
        if self.factor is not None and self.shared:
            model.shared_basis(psr, name, self.factor)
        elif self.factor is not None:
            model.basis(psr, name, self.factor)
        if self.mean is not None or not self.random:
            model.delay(psr, name, self)
