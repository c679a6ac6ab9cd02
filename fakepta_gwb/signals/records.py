"""Records: what a mock keeps of each signal in each pulsar.

With its record, a signal can be rebuilt, removed, drawn again or put into an analysis.
"""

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
    """An analysis that is being built. It has a method for each form that a signal can have.

    Each method takes its own subclass of `Record`, and `psr` is a `Pulsar`. Their types cannot be
    named here, because the modules that define most of them import this one.
    """

    def white(self, psr: Any, record: Any) -> None: ...

    def process(self, psr: Any, name: str, record: Any) -> None: ...

    def common(self, psr: Any, name: str, record: Any) -> None: ...

    def delay(self, psr: Any, name: str, record: Any) -> None: ...

    def basis(self, psr: Any, name: str, factor: Floats) -> None: ...

    def shared_basis(self, psr: Any, name: str, factor: Floats, record: Any = None) -> None: ...

    def variances(self, psr: Any, name: str, variances: Floats) -> None: ...

    def epochs(self, psr: Any, name: str, epochs: Epochs, log10_ecorr: float) -> None: ...

    def leave_out(self, name: str) -> None: ...


class Record:
    """What a mock keeps of one signal in one pulsar."""

    is_noise = False  # whether it belongs to the pulsar's own noise
    is_common = False  # whether it is a background, which all pulsars share
    shared: bool | None = None  # whether it shares its random numbers without being a background

    @property
    def is_chromatic(self) -> bool:
        """Whether the delay is known to scale with the radio frequency."""
        return False

    def noise(self, psr: Toas) -> NoiseMatrix | None:
        """The signal's covariance in this pulsar, or None if the record does not determine it."""
        raise NotImplementedError

    def dm_noise(self, psr: Toas) -> NoiseMatrix:
        """The covariance of the signal's part of the wideband DMs.

        The columns of its factors belong to the same random numbers as those of `noise`.
        """
        return NoiseMatrix(np.zeros(len(psr)))

    def truth(self, pulsar: str, name: str) -> dict[str, float]:
        """The injected values of the parameters that an analysis can leave free."""
        return {}

    def add_to(self, model: AnalysisModel, psr: Any, name: str) -> None:
        """Put the matching signal into `model`."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False, kw_only=True)
class DelayRecord(Record):
    """The record of a signal that is kept as its delay at each TOA.

    Attributes:
        params: The signal's parameters, under enterprise's names.
        signal: The signal's description as plain data, or None if it is code.
        is_noise: Whether it belongs to the pulsar's own noise.
        random: Whether the delay differs between realisations.
        mean: The mean in seconds of a random signal, if it has one.
        factor: A matrix F in seconds such that the covariance is F F^T, if that is known.
        dm_mean: The mean of a random signal's part of the wideband DMs, in pc/cm^3.
        dm_factor: The matrix F for that part, in pc/cm^3.
        calls: The arguments of each call, if fakepta's methods added the signal. Analyses leave
            such signals out.
        companions: The names of other records that are part of the same signal.
        shared: Whether other pulsars' delays come from the same random numbers.
        orf_row: If those numbers are only correlated, this pulsar's row of their correlations.
        orf_index: The pulsar's own place in that row.
        weight: If the signal is white noise, its standard deviation at each TOA in seconds.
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
    orf_row: Floats | None = None
    orf_index: int | None = None
    weight: Floats | None = None

    @property
    def is_chromatic(self) -> bool:
        signal = self.signal or {}
        return bool(signal.get("idx")) or signal.get("kind") == "SolarWind"

    def noise(self, psr: Toas) -> NoiseMatrix | None:
        if self.weight is not None:
            return NoiseMatrix(self.weight**2)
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
        """Whether an analysis can include the signal."""
        has_covariance = self.factor is not None or self.weight is not None
        return self.calls is None and (has_covariance or not self.random)

    def add_to(self, model: AnalysisModel, psr: Any, name: str) -> None:
        if not self.has_model:
            model.leave_out(name)
            return
        if self.weight is not None:
            model.variances(psr, name, self.weight**2)
        elif self.factor is not None and self.shared:
            model.shared_basis(psr, name, self.factor, self)
        elif self.factor is not None:
            model.basis(psr, name, self.factor)
        if self.mean is not None or not self.random:
            model.delay(psr, name, self)
