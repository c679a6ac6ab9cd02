"""What is read from a pulsar, whichever package made it. Times are in seconds."""

from collections.abc import Mapping
from typing import Any, Protocol

from ._checks import Floats


class Located(Protocol):
    """Enough for a background: a name, TOAs and a direction."""

    @property
    def name(self) -> str: ...

    @property
    def toas(self) -> Floats: ...

    @property
    def pos(self) -> Floats: ...


class Observed(Located, Protocol):
    """Enough for noise: errors, radio frequencies in MHz, backends and flags for each TOA."""

    @property
    def toaerrs(self) -> Floats: ...

    @property
    def freqs(self) -> Floats: ...

    @property
    def backend_flags(self) -> Any: ...

    @property
    def flags(self) -> Mapping[str, Any]: ...


class PulsarLike(Observed, Protocol):
    """A pulsar of this package, fakepta, enterprise or discovery."""

    residuals: Floats

    @property
    def Mmat(self) -> Floats: ...


class MockPulsar(PulsarLike, Protocol):
    """A pulsar of this package, for the modules that `Pulsar` itself imports."""

    noisedict: dict[str, Any]
    custom_model: dict[str, Any]
    flags: dict[str, Any]
    Tspan: float

    @property
    def backends(self) -> Any: ...
