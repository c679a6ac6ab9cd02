"""Deterministic terms of a pulsar's noise, each times c = (1400 MHz / radio frequency)^idx."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Floats
from ..constants import REFERENCE_MHZ, day, yr
from ..errors import InputError
from ..model import parameters
from ..sampling.observations import chromatic_scale
from .base import Signal, checked_name, pulsar_names
from .toas import Toas

_RANGES = {
    "log10_Amp": (-10.0, -2.0),
    "log10_tau": (0.0, 3.5),
    "log10_sigma": (0.0, 3.0),
    "phase": (0.0, 2 * np.pi),
    "idx": (0.0, 7.0),
    "n_earth": (0.0, 30.0),
}
_NO_MJD, _NO_DAYS = 1e6, 1e5  # beyond these, a date and a width are in seconds
_EPOCH_RANGE = 100.0  # days either side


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
            reach = _EPOCH_RANGE * (day if value > _NO_MJD else 1)
            return value - reach, value + reach
        if key == "sigma":
            return value / 10, min(value * 10, np.inf if value > _NO_DAYS else _NO_DAYS)
        return _RANGES.get(key) if key != "idx" or vars(self).get("free_idx") else None


@dataclass(frozen=True, eq=False, kw_only=True)
class _Chromatic(PulsarDelay):
    log10_Amp: float
    idx: float = 2.0
    free_idx: bool = True
    pulsars: Iterable[str] | str | None = None

    def amplitude(self, psr: Toas) -> Any:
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
        since = (psr.toas - _seconds(self.t0, _NO_MJD)) / (10.0**self.log10_tau * day)
        sign = -1.0 if self.sign_param is None else np.sign(self.sign_param)
        return sign * self.amplitude(psr) * np.exp(-np.maximum(since, 0)) * (since >= 0)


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
        centre = _seconds(self.t0 or self.epoch or 0.0, _NO_MJD)
        width = _seconds(self.sigma or 10.0 ** (self.log10_sigma or 0.0), _NO_DAYS)
        sign = 1.0 if self.sign_param is None else np.sign(self.sign_param)
        return sign * self.amplitude(psr) * np.exp(-(((psr.toas - centre) / width) ** 2) / 2)


def _seconds(value: float, most_days: float) -> float:
    return value if value > most_days else value * day
