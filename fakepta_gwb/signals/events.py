"""Deterministic terms of a pulsar's noise: dips, bumps and yearly variations.

Each is multiplied by (1400 MHz / radio frequency)^idx.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .. import _checks
from .._checks import Floats
from ..constants import REFERENCE_MHZ, day, yr
from ..errors import InputError
from ..model import parameters
from ..sampling.observations import chromatic_scale
from .base import Signal, checked_name, pulsar_names
from .toas import Toas

_PRIOR_RANGES = {
    "log10_Amp": (-10.0, -2.0),
    "log10_tau": (0.0, 3.5),
    "log10_sigma": (0.0, 3.0),
    "phase": (0.0, 2 * np.pi),
    "idx": (0.0, 7.0),
    "n_earth": (0.0, 30.0),
}
_LARGEST_MJD = 1e6  # a larger date is in seconds
_MOST_DAYS = 1e5  # a larger width is in seconds
_EPOCH_RANGE = 100.0  # the prior of a date reaches this many days either side of it


class PulsarDelay(Signal):
    """The base class of a pulsar's deterministic noise terms.

    A subclass is a dataclass. Its fields are numbers or None, apart from `name`, `pulsars` and
    `free_idx`.
    """

    per_pulsar = True
    is_noise = True

    def __post_init__(self) -> None:
        vars(self).update(name=checked_name(self.name), pulsars=pulsar_names(self.pulsars))
        for key, value in parameters.attributes(self).items():
            if key not in ("name", "pulsars", "free_idx") and value is not None:
                vars(self)[key] = _checks.number(f"{key} of {self.name}", value)
        _checks.switch("free_idx", vars(self).get("free_idx"))
        if vars(self).get("log10_Amp", -1) >= 0:
            raise InputError(f"log10_Amp of {self.name} is log10 of a time in seconds: -6, say.")

    def prior_range(self, key: str) -> tuple[float, float] | None:
        """Internal: a parameter's uniform prior, in its own unit, or None to hold it fixed."""
        value = self.params[key]
        if key in ("t0", "epoch"):
            is_in_seconds = value > _LARGEST_MJD
            reach = _EPOCH_RANGE * (day if is_in_seconds else 1)
            return value - reach, value + reach
        if key == "sigma":
            # A width in days must not grow so large that it is read as seconds.
            widest = np.inf if value > _MOST_DAYS else _MOST_DAYS
            return value / 10, min(value * 10, widest)
        if key == "idx" and not vars(self).get("free_idx"):
            return None
        return _PRIOR_RANGES.get(key)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Chromatic(PulsarDelay):
    """A noise term whose amplitude follows a power of the radio frequency."""

    log10_Amp: float
    idx: float = 2.0
    free_idx: bool = True
    pulsars: Iterable[str] | str | None = None

    def amplitude(self, psr: Toas) -> Floats | float:
        """Internal: the amplitude in seconds at each TOA, or one number if it is achromatic."""
        scale = chromatic_scale(psr, self.idx, REFERENCE_MHZ)
        return 10.0**self.log10_Amp * (1.0 if scale is None else scale)


@dataclass(frozen=True, eq=False, kw_only=True)
class ExponentialDip(_Chromatic):
    """A sudden drop in the delay that then decays away, as in the events of PSR J1713+0747.

    The delay is zero before t0. From then on it is

        -Amp (1400 MHz / radio frequency)^idx exp(-(t - t0) / tau).

    Args:
        log10_Amp: log10 of the amplitude Amp at 1400 MHz, in seconds.
        t0: The start, as an MJD. A value above 1e6 is taken as seconds.
        log10_tau: log10 of the decay time tau, in days.
        sign_param: A positive value turns the dip into a rise. By default it is a dip.
        idx: The chromatic index. The default, 2, is that of a change in DM.
        free_idx: Whether `enterprise_model` with `vary_noise` leaves `idx` free too, as it does by
            default.
        name: The name under which it is recorded, by default "dmexp". Its parameters are called
            `<pulsar>_<name>_<parameter>`.
        pulsars: The names of the pulsars that have it. None means all.

    Examples:
        >>> import fakepta_gwb as fg
        >>> psr = fg.make_array(1, cadence=60, rng=1)[0]
        >>> start = psr.toas.mean() / 86400
        >>> dip = fg.signals.ExponentialDip(log10_Amp=-6, t0=start, log10_tau=2)
        >>> delay = dip.mean(psr)
        >>> bool(delay[0] == 0), bool(delay.min() < 0)
        (True, True)
    """

    t0: float
    log10_tau: float
    sign_param: float | None = None
    name: str = "dmexp"

    @property
    def time(self) -> float:
        """Internal: the start of the dip, in seconds since MJD 0."""
        return _seconds(self.t0, _LARGEST_MJD)

    def mean(self, psr: Toas) -> Floats:
        """Compute the dip's delay in one pulsar.

        Args:
            psr: The pulsar's observations.

        Returns:
            The delay in seconds, shaped (TOAs,).
        """
        tau = 10.0**self.log10_tau * day
        elapsed = (psr.toas - self.time) / tau
        decay = np.exp(-np.maximum(elapsed, 0))
        has_begun = elapsed >= 0
        sign = -1.0 if self.sign_param is None else np.sign(self.sign_param)
        return sign * self.amplitude(psr) * decay * has_begun


@dataclass(frozen=True, eq=False, kw_only=True)
class AnnualSinusoid(_Chromatic):
    """A yearly variation of the delay, such as the Earth's orbit causes in DM.

    With the time t counted from MJD 0, the delay is

        Amp (1400 MHz / radio frequency)^idx sin(2 pi t / yr + phase).

    Args:
        log10_Amp: log10 of the amplitude Amp at 1400 MHz, in seconds.
        phase: The phase at MJD 0, in radians.
        idx: The chromatic index. The default, 2, is that of a change in DM.
        free_idx: Whether `enterprise_model` with `vary_noise` leaves `idx` free too, as it does by
            default.
        name: The name under which it is recorded, by default "dm1yr". Its parameters are called
            `<pulsar>_<name>_<parameter>`.
        pulsars: The names of the pulsars that have it. None means all.
    """

    phase: float
    name: str = "dm1yr"

    def mean(self, psr: Toas) -> Floats:
        """Compute the sinusoid's delay in one pulsar.

        Args:
            psr: The pulsar's observations.

        Returns:
            The delay in seconds, shaped (TOAs,).
        """
        return self.amplitude(psr) * np.sin(2 * np.pi * psr.toas / yr + self.phase)


@dataclass(frozen=True, eq=False, kw_only=True)
class GaussianEvent(_Chromatic):
    """A passing bump in the delay, with the shape of a Gaussian in time.

    Give one of `t0` and `epoch`, and one of `sigma` and `log10_sigma`. The delay is

        +-Amp (1400 MHz / radio frequency)^idx exp(-(t - t0)^2 / (2 sigma^2)).

    Args:
        log10_Amp: log10 of the amplitude Amp at 1400 MHz, in seconds.
        t0: The centre, as an MJD. A value above 1e6 is taken as seconds.
        epoch: The centre as an MJD, under the other name that noise files use for `t0`.
        sigma: The width, in days. A width above 1e5 is taken as seconds.
        log10_sigma: log10 of the width in days, or in seconds if it is above 5.
        sign_param: Its sign is the sign of the delay. By default the delay is positive.
        idx: The chromatic index. The default, 2, is that of a change in DM.
        free_idx: Whether `enterprise_model` with `vary_noise` leaves `idx` free too, as it does by
            default.
        name: The name under which it is recorded, by default "dmgauss". Its parameters are called
            `<pulsar>_<name>_<parameter>`.
        pulsars: The names of the pulsars that have it. None means all.
    """

    t0: float | None = None
    epoch: float | None = None
    sigma: float | None = None
    log10_sigma: float | None = None
    sign_param: float | None = None
    name: str = "dmgauss"

    def __post_init__(self) -> None:
        super().__post_init__()
        for first, second in (("t0", "epoch"), ("sigma", "log10_sigma")):
            if (getattr(self, first) is None) == (getattr(self, second) is None):
                raise InputError(f"{self.name} needs one of {first} and {second}.")
        if self.sigma is not None:
            _checks.positive(f"sigma of {self.name}", self.sigma)

    @property
    def time(self) -> float:
        """Internal: the middle of the event, in seconds since MJD 0."""
        return _seconds(self.t0 or self.epoch or 0.0, _LARGEST_MJD)

    def mean(self, psr: Toas) -> Floats:
        """Compute the event's delay in one pulsar.

        Args:
            psr: The pulsar's observations.

        Returns:
            The delay in seconds, shaped (TOAs,).
        """
        sigma = self.sigma or 10.0 ** (self.log10_sigma or 0.0)
        width = _seconds(sigma, _MOST_DAYS)
        profile = np.exp(-(((psr.toas - self.time) / width) ** 2) / 2)
        sign = 1.0 if self.sign_param is None else np.sign(self.sign_param)
        return sign * self.amplitude(psr) * profile


def _seconds(value: float, most_days: float) -> float:
    """A time in seconds. `value` is in days, unless it is above `most_days`."""
    return value if value > most_days else value * day
