"""Deterministic terms of a pulsar's noise, each times c = (1400 MHz / radio frequency)^idx."""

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
    """A dataclass whose fields, but for its name, pulsars and switches, are numbers or None."""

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
        """Where enterprise looks for that parameter when it is free, in the parameter's unit."""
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
    log10_Amp: float
    idx: float = 2.0
    free_idx: bool = True
    pulsars: Iterable[str] | str | None = None

    def amplitude(self, psr: Toas) -> Floats | float:
        scale = chromatic_scale(psr, self.idx, REFERENCE_MHZ)
        return 10.0**self.log10_Amp * (1.0 if scale is None else scale)


@dataclass(frozen=True, eq=False, kw_only=True)
class ExponentialDip(_Chromatic):
    """-Amp c exp(-(t - t0) / tau) from t0 on, with c = (1400 MHz / radio frequency)^idx.

    `log10_Amp` is log10 of seconds, `t0` an MJD and `log10_tau` log10 of days. `free_idx` says
    whether `vary_noise` frees the index too. A positive `sign_param` makes the dip a rise.
    """

    t0: float
    log10_tau: float
    sign_param: float | None = None
    name: str = "dmexp"

    def mean(self, psr: Toas) -> Floats:
        """The delay in seconds, shaped (TOAs,)."""
        start = _seconds(self.t0, _LARGEST_MJD)
        tau = 10.0**self.log10_tau * day
        elapsed = (psr.toas - start) / tau
        decay = np.exp(-np.maximum(elapsed, 0))
        has_begun = elapsed >= 0
        sign = -1.0 if self.sign_param is None else np.sign(self.sign_param)
        return sign * self.amplitude(psr) * decay * has_begun


@dataclass(frozen=True, eq=False, kw_only=True)
class AnnualSinusoid(_Chromatic):
    """Amp c sin(2 pi t / yr + phase), with t from MJD 0 and c as for `ExponentialDip`.

    `log10_Amp` is log10 of seconds, and `phase` is in radians.
    """

    phase: float
    name: str = "dm1yr"

    def mean(self, psr: Toas) -> Floats:
        """The delay in seconds, shaped (TOAs,)."""
        return self.amplitude(psr) * np.sin(2 * np.pi * psr.toas / yr + self.phase)


@dataclass(frozen=True, eq=False, kw_only=True)
class GaussianEvent(_Chromatic):
    """+-Amp c exp(-(t - t0)^2 / 2 sigma^2), with c as for `ExponentialDip`.

    Args:
        log10_Amp: log10 of seconds.
        t0, epoch: The centre as an MJD, under either name. Above 1e6 it is taken as seconds.
        sigma, log10_sigma: The width in days, or its logarithm. Above 1e5 it is taken as seconds.
        sign_param: Its sign is the event's; by default positive.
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

    def mean(self, psr: Toas) -> Floats:
        """The delay in seconds, shaped (TOAs,)."""
        centre = _seconds(self.t0 or self.epoch or 0.0, _LARGEST_MJD)
        sigma = self.sigma or 10.0 ** (self.log10_sigma or 0.0)
        width = _seconds(sigma, _MOST_DAYS)
        profile = np.exp(-(((psr.toas - centre) / width) ** 2) / 2)
        sign = 1.0 if self.sign_param is None else np.sign(self.sign_param)
        return sign * self.amplitude(psr) * profile


def _seconds(value: float, most_days: float) -> float:
    return value if value > most_days else value * day
