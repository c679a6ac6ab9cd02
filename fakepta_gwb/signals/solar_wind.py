"""The delay from the solar wind: its mean, and its random variations.

The density of the wind is taken to fall as 1 / r^2 with the distance r from the Sun.
"""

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
    """The delay in seconds at each TOA, for a density of one electron per cm^3 at 1 au."""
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
    """The dispersive delay from a steady solar wind, which peaks when a pulsar is near the Sun.

    At the radio frequency nu, the delay is

        n_earth 4148.808 s (MHz / nu)^2 (au / pc) (au / R) (pi - theta) / sin theta.

    R is the distance from the Earth to the Sun, and theta the angle between the Sun and the pulsar.

    Args:
        n_earth: The electron density at 1 au, in cm^-3.
        name: The name under which it is recorded. With the default name its parameter is
            `<pulsar>_n_earth`, and with any other `<pulsar>_<name>_n_earth`.
        pulsars: The names of the pulsars that have it. None means all.
    """

    n_earth: float
    name: str = "solar_wind"
    pulsars: Iterable[str] | str | None = None

    def mean(self, psr: Toas) -> Floats:
        """Compute the wind's delay in one pulsar.

        Args:
            psr: The pulsar's observations.

        Returns:
            The delay in seconds, shaped (TOAs,).
        """
        return _checks.number("n_earth", self.n_earth) * delay_per_density(psr)

    def parameter_name(self, key: str, pulsar: str) -> str:
        """Give the full name of a parameter, as enterprise and `Simulation` know it.

        Args:
            key: A key of `params`, which is "n_earth".
            pulsar: The pulsar's name.

        Returns:
            `<pulsar>_n_earth` if the signal has its default name, and otherwise
            `<pulsar>_<name>_n_earth`.
        """
        if self.name == "solar_wind":
            return f"{pulsar}_{key}"
        return super().parameter_name(key, pulsar)


def _as_density(values: dict[str, Any]) -> dict[str, Any]:
    """Mark a high `log10_A` as that of a density, so that it is not refused as a strain.

    The prior of the PPTA's DR3 lets the amplitude reach 10.
    """
    amplitude = values.get("log10_A")
    is_high = isinstance(amplitude, float) and 1e-6 < amplitude <= 1
    return values | {"log10_A": NoStrain(values["log10_A"])} if is_high else values


class SolarWindNoise(Process):
    """Random variations of the solar wind's electron density.

    The density at 1 au, in cm^-3, is a Gaussian `Process`. It delays each TOA as the density of a
    `SolarWind` does. The spectrum is that of the density, so its unit is cm^-6/Hz.

    Args:
        spectrum: A name from `fakepta_gwb.spectrum`, by default "powerlaw". It may also be "custom"
            for a table, or a function that takes frequencies in Hz and returns the one-sided PSD in
            cm^-6/Hz. Give any other parameters of the spectrum as keywords too.
        spacing: How the n frequencies of the periodic method lie between 1/T and n/T. "log", the
            default, spaces them as the PPTA and MeerKAT do. "even" spaces them as the stock model
            of enterprise_extensions does.
        **options: The spectrum's parameters and the other keywords that follow.

    Keyword Args:
        log10_A: log10 of the density's amplitude A at a frequency of 1/yr, such as -6. The default
            power law is S(f) = A^2 / (12 pi^2) (f yr)^-gamma yr^3 with yr in seconds, and needs
            both this and `gamma`.
        gamma: The spectral index of the power law. A larger one gives redder noise.
        name: The name under which it is recorded, by default "gp_sw". Its parameters are called
            `<pulsar>_<name>_<parameter>`.
        pulsars: The names of the pulsars that have it. None, the default, means all.
        components: The number of Fourier bins. By default it is 30, unless `f_psd` or `custom_psd`
            sets it.
        method: "periodic" draws one sinusoid for each bin, and "exact" includes the leakage of a
            finite window. By default the argument `red` of `mock_array` decides.
        idx: The index of a further factor (freqf / radio frequency)^idx. The default is 0, since
            the wind's delay already goes as the inverse square of the radio frequency.
        freqf: The radio frequency in MHz at which that factor is 1, by default 1400.
        Tspan: The span T that sets the bins, in seconds. By default it is the pulsar's span.
        f_min: The frequency in Hz below which there is no power. By default "periodic" keeps every
            bin, and "exact" starts at the first listed frequency, or else at min(1 nHz, 1/(2T)).
        f_max: The frequency in Hz above which there is no power. By default "periodic" keeps every
            bin, and "exact" ends at the last listed frequency, or else at (components + 1/2)/T.
        f_psd: A list of rising frequencies in Hz: those of `custom_psd`, and those that "periodic"
            draws. By default there is no list.
        custom_psd: A table of the one-sided PSD in cm^-6/Hz, at `f_psd` or else at k/T. It is the
            whole spectrum, so it cannot go with `log10_A` or `gamma`. By default there is none.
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
        """Copy the signal, with other values of some parameters.

        Args:
            **values: The new values, under the keys of `params`, such as `gamma=3.0`.

        Returns:
            A new signal. This one is not changed.
        """
        return super().with_params(**_as_density(values))

    def weight(self, psr: Toas) -> Floats:
        """Give the factor that turns the wind's density into a delay at each TOA.

        Args:
            psr: The pulsar's observations.

        Returns:
            The delay in seconds for one electron per cm^3 at 1 au, shaped (TOAs,).
        """
        return delay_per_density(psr)

    def frequencies(self, span: float, count: int) -> Floats | None:
        """Choose the frequencies that the periodic method draws, as `spacing` says.

        Args:
            span: The span T of the TOAs, in seconds.
            count: The number of frequencies.

        Returns:
            For "log", frequencies in Hz from 1/T to count/T, shaped (count,). For "even" it is
            None, which means k/T.
        """
        if self.spacing == "log":
            return np.geomspace(1 / span, count / span, count)
        return None
