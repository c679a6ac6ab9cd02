"""Circular binaries as arrays: their strains, their chirps, and what a pulsar sees of them."""

from dataclasses import dataclass, fields
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Complexes, Floats, Indices
from ..constants import Mpc, Tsun, c
from .correlations import antenna_response

ANGLES = ("cos_gwtheta", "gwphi", "cos_inc", "psi", "phase0")

FloatOrArray = TypeVar("FloatOrArray", float, Floats)


@dataclass(frozen=True, eq=False)
class Binaries:
    """A set of circular binaries. Each array has one value for each binary.

    The angles have the names that `signals.Binary` uses.

    Attributes:
        f: The frequency of the wave at time 0, in Hz.
        h: The strain amplitude.
        rate: One over the time to the merger, in 1/s. It is 0 for a binary that does not evolve.
        cos_gwtheta: The cosine of the source's colatitude.
        gwphi: The source's azimuth, in radians.
        cos_inc: The cosine of the orbit's inclination.
        psi: The polarisation angle, in radians.
        phase0: The phase of the wave at time 0, in radians.
    """

    f: Floats
    h: Floats
    rate: Floats
    cos_gwtheta: Floats
    gwphi: Floats
    cos_inc: Floats
    psi: Floats
    phase0: Floats

    @classmethod
    def of(
        cls,
        log10_fgw: ArrayLike,
        log10_h: ArrayLike,
        log10_mc: ArrayLike | None,
        **angles: ArrayLike,
    ) -> "Binaries":
        """Make binaries from enterprise's parameters. If `log10_mc` is None, they do not evolve."""
        f = 10.0 ** np.atleast_1d(log10_fgw)
        h = 10.0 ** np.atleast_1d(log10_h)
        rate = np.zeros(len(f)) if log10_mc is None else chirp_rate(log10_mc, f)
        angle_arrays = {name: np.atleast_1d(angles[name]) for name in ANGLES}
        return cls(f, h, rate, **angle_arrays)

    def __len__(self) -> int:
        return len(self.f)

    def __getitem__(self, rows: slice | Indices) -> "Binaries":
        columns = [getattr(self, field.name)[rows] for field in fields(self)]
        return Binaries(*columns)

    def seen_from(self, positions: Floats) -> tuple[Complexes, Floats]:
        """How pulsars in the directions `positions` respond to each binary.

        Returns:
            Two arrays shaped (pulsars, binaries). The first is the complex amplitude A, in seconds,
            of the delay s = Re[A x^(1/8) exp(i (Phi - phase0))], where x = 1 - rate t and Phi is
            the wave's phase. The second is 1 - n.p, for a source towards n and a pulsar towards p.
            It is the lag of the pulsar term, in units of the pulsar's light travel time.
        """
        theta = np.arccos(self.cos_gwtheta)
        phi = self.gwphi
        towards = [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), self.cos_gwtheta]
        lag = np.maximum(1 - positions @ np.array(towards), 0.0)

        pattern = antenna_response(positions, theta, phi) * np.exp(2j * self.psi)
        pattern *= lag > 1e-15  # a source right behind a pulsar has no effect on it
        response = 2 * self.cos_inc * pattern.imag - 1j * (1 + self.cos_inc**2) * pattern.real
        amplitude = self.h / (2 * np.pi * self.f) * np.exp(1j * self.phase0)
        return response * amplitude, lag


def chirp(f: Floats, rate: Floats, t: Floats) -> tuple[Floats, Floats]:
    """How binaries with the frequency `f` at time 0 have evolved by the time `t`, in seconds.

    With x = 1 - rate t, the number of cycles is proportional to 1 - x^(5/8). That is written here
    as 1 - x times a ratio of roots of x. No digit is then lost for a slow chirp, and square roots
    are much faster than logarithms.

    Returns:
        The factor x^(1/8) on the delay's amplitude, which is 0 from the merger on, and the number
        of cycles since time 0.
    """
    square_root = np.sqrt(np.maximum(1 - rate * t, 0.0))
    fourth_root = np.sqrt(square_root)
    eighth_root = np.sqrt(fourth_root)
    lower_powers = (1 + eighth_root) * (1 + fourth_root)  # 1 + x^(1/8) + x^(2/8) + x^(3/8)
    cycles = 1.6 * f * t * (lower_powers + square_root) / (lower_powers * (1 + square_root))
    return eighth_root, cycles


def chirp_rate(log10_mc: ArrayLike, f: Floats) -> Floats:
    """One over the time to the merger, in 1/s, for a chirp mass in solar masses and `f` in Hz."""
    mass = Tsun * np.power(10.0, log10_mc)  # in seconds
    return 256 / 5 * mass ** (5 / 3) * (np.pi * f) ** (8 / 3)


def log10_strain(
    log10_mc: FloatOrArray, log10_fgw: FloatOrArray, log10_dist: FloatOrArray
) -> FloatOrArray:
    """log10 of h = 2 M^(5/3) (pi f)^(2/3) / d, for M in solar masses, f in Hz and d in Mpc."""
    scale = np.log10(2 * Tsun ** (5 / 3) * np.pi ** (2 / 3) * c / Mpc)
    return scale + 5 / 3 * log10_mc + 2 / 3 * log10_fgw - log10_dist


def mean_square(log10_fgw: Floats, log10_h: Floats) -> Floats:
    """Each binary's mean square residual in s^2, over all angles, with Earth and pulsar terms."""
    return 2 / (15 * np.pi**2) * 100.0 ** (log10_h - log10_fgw)


def random_angles(generator: np.random.Generator, count: int) -> dict[str, Floats]:
    """Draw the `ANGLES` of `count` binaries with random directions, orientations and phases."""
    ranges = [(-1, 1), (0, 2 * np.pi), (-1, 1), (0, np.pi), (0, 2 * np.pi)]
    low, high = np.array(ranges).T
    draws = generator.uniform(low, high, (count, len(ANGLES)))
    return dict(zip(ANGLES, draws.T, strict=True))
