"""The solar wind: its mean density and its variations, for a density that falls as 1 / r^2."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, constants
from .._checks import Floats
from ..model.psd import NoStrain
from ..model.solar_system import EARTH, sun_and_planets
from ..sampling.observations import chromatic_scale
from .events import PulsarDelay
from .processes import Process
from .toas import Toas

_DISPERSION = 4148.808  # the delay in s at 1 MHz of 1 pc/cm^3


def delay_per_density(psr: Toas) -> Floats:
    """The delay in seconds at each TOA for one electron a cm^3 at 1 au."""
    from_sun = psr.planetssb[:, EARTH, :3] - psr.sunssb[:, :3]
    if not np.isfinite(from_sun).all():
        sun, planets = sun_and_planets(psr.toas)
        from_sun = planets[:, EARTH, :3] - sun[:, :3]
    to_pulsar = psr.pos_t
    distance = np.linalg.norm(from_sun, axis=1)

    # The angle is pi - theta. Taking it from both its sine and its cosine keeps it accurate when
    # the pulsar is opposite the Sun.
    sine = np.linalg.norm(np.cross(from_sun, to_pulsar), axis=1)
    cosine = np.sum(from_sun * to_pulsar, axis=1)
    angle = np.arctan2(sine, cosine)

    dm = constants.AU**2 / (constants.pc * constants.c * distance * np.sinc(angle / np.pi))
    return _DISPERSION * dm * np.asarray(chromatic_scale(psr, 2, 1.0))


@dataclass(frozen=True, eq=False, kw_only=True)
class SolarWind(PulsarDelay):
    """n_earth 4148.808 s (MHz / nu)^2 (au / pc) (au / R) (pi - theta) / sin theta.

    R is the distance from the Earth to the Sun, and theta the angle between Sun and pulsar.
    `n_earth` is the electron density at 1 au in cm^-3, and its parameter is `<pulsar>_n_earth`.
    """

    n_earth: float
    name: str = "solar_wind"
    pulsars: Iterable[str] | str | None = None

    def mean(self, psr: Toas) -> Floats:
        """The delay in seconds, shaped (TOAs,)."""
        return _checks.number("n_earth", self.n_earth) * delay_per_density(psr)

    def parameter_name(self, key: str, pulsar: str) -> str:
        """`<pulsar>_n_earth`, or under a name of one's own `<pulsar>_<name>_n_earth`."""
        if self.name == "solar_wind":
            return f"{pulsar}_{key}"
        return super().parameter_name(key, pulsar)


def _as_density(values: dict[str, Any]) -> dict[str, Any]:
    """The amplitude is that of a density, and DR3's prior lets it reach 10."""
    amplitude = values.get("log10_A")
    is_high = isinstance(amplitude, float) and 1e-6 < amplitude <= 1
    return values | {"log10_A": NoStrain(values["log10_A"])} if is_high else values


class SolarWindNoise(Process):
    """A `Process` in the density of the `SolarWind`, named `gp_sw`.

    Args:
        spectrum: With `options`, as for `Process`.
        spacing: How its n frequencies lie from 1/T to n/T: "log", as the PPTA and MeerKAT have
            them, or "even", as in enterprise_extensions' stock model.
    """

    name = "gp_sw"
    amplitude_range = (-12.0, -2.0)

    spacing = "log"

    def __init__(
        self,
        spectrum: str | Callable[..., ArrayLike] = "powerlaw",
        *,
        spacing: str = "log",
        **options: Any,
    ) -> None:
        super().__init__(spectrum, **_as_density(options))
        if _checks.choice("spacing", spacing, ("log", "even")) != self.spacing:
            vars(self).update(spacing=spacing)

    def with_params(self, **values: float) -> Self:
        """The same signal with other values of some `params`."""
        return super().with_params(**_as_density(values))

    def weight(self, psr: Toas) -> Floats:
        """The delay in seconds for one electron a cm^3, shaped (TOAs,)."""
        return delay_per_density(psr)

    def frequencies(self, span: float, count: int) -> Floats | None:
        """`count` frequencies in Hz, for TOAs that `span` this many seconds; None for k / span."""
        if self.spacing == "log":
            return np.geomspace(1 / span, count / span, count)
        return None
