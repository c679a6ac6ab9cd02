"""The attributes that this package reads from a pulsar, whichever package made it.

Each protocol lists what one kind of task needs. All times are in seconds.
"""

from collections.abc import Mapping
from typing import Any, Protocol

from numpy.typing import ArrayLike, NDArray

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
    def backend_flags(self) -> NDArray[Any]: ...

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
    def backends(self) -> NDArray[Any]: ...


class PulsarWithDistance(Located, Protocol):
    """Enough for the pulsar term of a binary: `pdist` is the distance and its error in kpc."""

    @property
    def pdist(self) -> ArrayLike: ...


class PulsarWithRecords(PulsarLike, Protocol):
    """A pulsar that carries this package's records of what was injected into it.

    A pulsar of another package gains these attributes as it needs them. So the functions that
    serve such pulsars read them with `getattr`, and cast to this protocol to write them.
    """

    noisedict: dict[str, Any]
    noise_origins: dict[str, tuple[str, Any]]
    signal_model: dict[str, Any]
    stored_delays: dict[str, Floats]
    stored_dms: dict[str, Floats]
    white_model: dict[str, Any] | None
    flags: dict[str, Any]
    extra_columns: dict[str, Floats]


class PlanetEphemeris(Protocol):
    """What `Pulsar` uses of fakepta's `Ephemeris`: the planets' positions at given TOAs."""

    def get_planet_ssb(self, toas: Floats, /) -> ArrayLike: ...
