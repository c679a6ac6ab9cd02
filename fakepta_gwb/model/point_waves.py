"""One realisation of a sky of point sources, built from strain tensors.

Nothing here uses `correlations`, so that these waves and the Gaussian sampler check each other.
"""

from dataclasses import dataclass

import numpy as np

from .._checks import Complexes, Floats

# The mean of h+^2 + hx^2 over inclinations i, for h+ = (1 + cos^2 i)/2 and hx = cos i.
_MEAN_POWER = 4 / 5


@dataclass(frozen=True, eq=False)
class Waves:
    """One realisation of a sky, as a set of sinusoids.

    Attributes:
        f: The rising frequencies, in Hz.
        widths: How much of the spectrum each sinusoid stands for, in Hz.
        amplitudes: c + i s for the delay c cos(2 pi f t) + s sin(2 pi f t), scaled to unit variance
            and shaped (pulsars, frequencies).
    """

    f: Floats
    widths: Floats
    amplitudes: Complexes


def binary_waves(
    generator: np.random.Generator,
    positions: Floats,
    light_times: Floats,
    band: tuple[float, float],
    count: int,
    polarization: float,
    dipole: Floats,
) -> Waves:
    """Draw circular binaries that do not evolve, with frequencies uniform in log f.

    Args:
        generator: The source of random numbers.
        positions: The pulsars' unit vectors, shaped (pulsars, 3).
        light_times: The pulsars' distances, in seconds.
        band: The lowest and highest frequency, in Hz.
        count: The number of binaries.
        polarization: The excess of right-handed power, from -1 to 1.
        dipole: The 3-vector d, where the density of sources towards n is 1 + d.n.
    """
    f_min, f_max = band
    f = np.sort(f_min * (f_max / f_min) ** generator.random(count))
    travel = -_source_directions(generator, count, dipole)
    strain = _strain_tensors(generator, travel, polarization)

    pulsar_tensors = np.einsum("ai,aj->aij", positions, positions).reshape(-1, 9)
    alignment = np.maximum(1 + positions @ travel.T, 1e-15)
    earth_term = (pulsar_tensors @ strain.reshape(-1, 9).T) / (2 * alignment)
    pulsar_lag = light_times[:, None] * alignment

    # With both terms, a residual's mean square over the sky is a sixth of h+^2 + hx^2.
    amplitudes = np.sqrt(6) * earth_term * (1 - np.exp(2j * np.pi * f * pulsar_lag))
    widths = f * np.log(f_max / f_min) / count
    return Waves(f, widths, amplitudes)


def _source_directions(generator: np.random.Generator, count: int, dipole: Floats) -> Floats:
    """Draw unit vectors n with the density 1 + dipole.n, shaped (count, 3)."""
    directions = _unit(generator.standard_normal((count, 3)))
    # Sending each to its antipode with the right chance turns a uniform density into that one.
    stays = generator.uniform(-1, 1, count) < directions @ dipole
    return np.where(stays[:, None], directions, -directions)


def _strain_tensors(
    generator: np.random.Generator, travel: Floats, polarization: float
) -> Complexes:
    """Draw the tensors h of waves Re[h exp(-2 pi i f t)] that move along the vectors `travel`.

    The result is shaped (waves, 3, 3). The mean of h+^2 + hx^2 is 1.
    """
    count = len(travel)
    m = _unit(np.cross(travel, generator.standard_normal((count, 3))))
    n = np.cross(travel, m)

    cos_inclination = generator.uniform(-1, 1, count)
    face_on = generator.random(count) < abs(polarization)
    cos_inclination[face_on] = np.sign(polarization)

    phase = np.exp(2j * np.pi * generator.random(count))
    amplitude = phase / np.sqrt(np.where(face_on, 2.0, _MEAN_POWER))
    # h+ = cos, hx = sin turns the pattern from m towards n: right-handedly about `travel`.
    plus = amplitude * (1 + cos_inclination**2) / 2
    cross = 1j * amplitude * cos_inclination

    def outer(weight: Complexes, first: Floats, second: Floats) -> Complexes:
        return np.einsum("s,si,sj->sij", weight, first, second)

    return outer(plus, m, m) - outer(plus, n, n) + outer(cross, m, n) + outer(cross, n, m)


def _unit(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
