"""One realisation of a point-source background, built from strain tensors.

Nothing here comes from `model.correlations`, so that it and the Gaussian sampler check each other.
"""

from typing import Any

import numpy as np

from .. import _checks, constants
from .._checks import Complexes, Floats
from ..model.background import Background
from ..model.skies import PointSources
from ..model.spectra import rescaling
from .gaussian import Changes
from .observations import Observations

_MEAN_POWER = 4 / 5  # of h+^2 + hx^2 over inclinations, with h+ = (1 + cos^2)/2 and hx = cos


class Binaries:
    """Monochromatic circular binaries with log-uniform frequencies, weighted to the spectrum."""

    def __init__(
        self,
        background: Background,
        sources: PointSources,
        psrs: list[Any],
        observations: Observations,
        band: tuple[float, float],
        pinned: bool,
    ) -> None:
        self._spectrum, self._sources = background._spectrum, sources
        self._positions, self._T = observations.positions, observations.T
        self._band, self._pinned = band, pinned
        self._light_times = np.array([_distance(psr) for psr in psrs]) * constants.kpc / constants.c

    def draw(
        self, generator: np.random.Generator, changes: Changes | None
    ) -> tuple[Floats, Complexes]:
        """Rising frequencies, and amplitudes c + i s shaped (pulsars, frequencies)."""
        count, (f_min, f_max) = self._sources.count, self._band
        f = np.sort(f_min * (f_max / f_min) ** generator.random(count))
        variance = self.variances(f, changes)

        travel = -self._source_directions(generator)
        strain = self._strain_tensors(generator, travel)
        pairs = np.einsum("ai,aj->aij", self._positions, self._positions).reshape(-1, 9)
        alignment = np.maximum(1 + self._positions @ travel.T, 1e-15)
        earth_term = (pairs @ strain.reshape(-1, 9).T) / (2 * alignment)
        delay = self._light_times[:, None] * alignment
        # A residual's mean square is a sixth of h+^2 + hx^2 on the sky's average, with both terms.
        amplitudes = np.sqrt(6 * variance) * earth_term * (1 - np.exp(2j * np.pi * f * delay))
        if self._pinned:
            offset = -amplitudes.real.sum(axis=1, keepdims=True)
            return np.append(0.0, f), np.concatenate([offset, amplitudes], axis=1)
        return f, amplitudes

    def variances(self, f: Floats, changes: Changes | None) -> Floats:
        """The mean square in s^2 that a binary at each frequency adds; 0 for the constant."""
        (f_min, f_max), waves = self._band, f[f > 0]
        share = waves * np.log(f_max / f_min) / self._sources.count
        variance = self._spectrum.density(waves, self._T) * share
        if changes is not None:
            variance *= rescaling(waves, changes.log10_A[0], changes.gamma[0])
        return np.append(np.zeros(len(f) - len(waves)), variance)

    def _source_directions(self, generator: np.random.Generator) -> Floats:
        directions = _unit(generator.standard_normal((self._sources.count, 3)))
        # Sending each to its antipode with the right chance turns 1 into 1 + d.n.
        stays = generator.uniform(-1, 1, len(directions)) < directions @ self._sources.dipole
        return np.where(stays[:, None], directions, -directions)

    def _strain_tensors(self, generator: np.random.Generator, travel: Floats) -> Complexes:
        """Tensors h, with mean h+^2 + hx^2 = 1, of waves Re[h exp(-2 pi i f t)]."""
        count, polarization = len(travel), self._sources.polarization
        m = _unit(np.cross(travel, generator.standard_normal((count, 3))))
        n = np.cross(travel, m)
        cos_inclination = generator.uniform(-1, 1, count)
        face_on = generator.random(count) < abs(polarization)
        cos_inclination[face_on] = np.sign(polarization)
        phase = np.exp(2j * np.pi * generator.random(count))
        size = phase / np.sqrt(np.where(face_on, 2.0, _MEAN_POWER))
        # h+ = cos, hx = sin turns the pattern from m towards n: right-handedly about `travel`.
        plus, cross = size * (1 + cos_inclination**2) / 2, 1j * size * cos_inclination

        def outer(weight: Complexes, first: Floats, second: Floats) -> Complexes:
            return np.einsum("s,si,sj->sij", weight, first, second)

        return outer(plus, m, m) - outer(plus, n, n) + outer(cross, m, n) + outer(cross, n, m)


def _unit(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _distance(psr: Any) -> float:
    what = f"The distance pdist of {psr.name}"
    return _checks.positive(what, np.ravel(getattr(psr, "pdist", 1.0))[0])
