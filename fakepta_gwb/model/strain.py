"""The residual PSD of a background given as characteristic strain or as energy density."""

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Floats
from ..constants import Mpc

H100 = 1e5 / Mpc  # 100 km/s/Mpc, in 1/s


def psd_from_strain(f: ArrayLike, h_c: ArrayLike) -> Floats:
    """S = h_c^2 / (12 pi^2 f^3), one-sided and in s^2/Hz, with `f` in Hz."""
    return np.square(h_c) / (12 * np.pi**2 * np.power(f, 3.0))


def psd_from_h2omega(f: ArrayLike, h2omega: ArrayLike) -> Floats:
    """S = H100^2 h^2 Omega_GW / (8 pi^4 f^5), one-sided and in s^2/Hz, with `f` in Hz.

    Here h = H0 / H100, and H100 = 100 km/s/Mpc.
    """
    return np.multiply(H100**2, h2omega) / (8 * np.pi**4 * np.power(f, 5.0))
