"""The residual PSD of a background given as characteristic strain or as energy density."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Floats
from ..constants import Mpc
from ..errors import InputError

H100 = 1e5 / Mpc  # 100 km/s/Mpc, in 1/s
QUANTITIES = ("psd", "strain", "h2omega", "omega")
HUBBLE_HINT = "h= (--hubble), which is H0 / (100 km/s/Mpc)"


def psd_from_strain(f: ArrayLike, h_c: ArrayLike) -> Floats:
    """S = h_c^2 / (12 pi^2 f^3), one-sided and in s^2/Hz, with `f` in Hz."""
    return np.square(h_c) / (12 * np.pi**2 * np.power(f, 3.0))


def psd_from_h2omega(f: ArrayLike, h2omega: ArrayLike) -> Floats:
    """S = H100^2 h^2 Omega_GW / (8 pi^4 f^5), one-sided and in s^2/Hz, with `f` in Hz.

    Here h = H0 / H100, and H100 = 100 km/s/Mpc.
    """
    return np.multiply(H100**2, h2omega) / (8 * np.pi**4 * np.power(f, 5.0))


def psd_from(quantity: str, f: ArrayLike, values: ArrayLike, h: float | None = None) -> Floats:
    """The PSD in s^2/Hz for values of one of the `QUANTITIES`. Only "omega" takes `h`."""
    if quantity == "psd":
        return np.asarray(values, float)
    if quantity == "strain":
        return psd_from_strain(f, values)
    return psd_from_h2omega(f, np.multiply((h or 1.0) ** 2, values))


def checked_hubble(h: object) -> float:
    """Check h, the Hubble constant in units of 100 km/s/Mpc."""
    if not 0.1 <= _checks.number("h (--hubble)", h) <= 2:
        raise InputError(f"{HUBBLE_HINT}, lies from 0.1 to 2, such as 0.674; it is not {h}.")
    return _checks.number("h", h)


@dataclass(frozen=True)
class ConvertedSpectrum:
    """The PSD in s^2/Hz, for a user's function that gives another of the `QUANTITIES`."""

    function: Callable[..., ArrayLike]
    quantity: str
    h: float | None

    @property
    def __wrapped__(self) -> Callable[..., ArrayLike]:
        """`inspect` finds the user's parameters through this."""
        return self.function

    def __call__(self, f: Floats, **params: Any) -> Floats:
        values = _checks.floats("The spectrum's result", self.function(f.copy(), **params))
        if self.quantity == "strain" and (values < 0).any():  # squaring would hide it
            raise InputError(f"The spectrum gives a negative strain, {values.min():.3g}.")
        if values.shape not in ((), f.shape):
            return values  # which the caller refuses for its shape
        return psd_from(self.quantity, f, values, self.h)
