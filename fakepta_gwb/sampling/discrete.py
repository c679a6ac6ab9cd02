"""A background of point sources, whose frequencies change with each realisation."""

import numpy as np

from .. import constants, transfer
from .._checks import Complexes
from ..errors import InputError
from ..model.field import RandomField
from ..model.psd import rescaling
from .gaussian import Changes, GaussianProcess, Sinusoids
from .observations import Observations


class DiscreteProcess(GaussianProcess):
    """A process whose sky draws its own waves, through `Sky.waves`.

    Its `terms` are not drawn. They describe the Gaussian process with the same covariance.
    """

    fixed_frequencies = False

    def __init__(
        self,
        field: RandomField,
        observations: Observations,
        method: str,
        components: int | None,
        pinned: bool,
    ) -> None:
        if method != "exact":
            raise InputError(f"Point sources have no method {method!r}; use 'exact'.")
        super().__init__(field, observations, method, components, pinned)
        self._sky = field.sky
        self._positions = observations.positions
        self._pinned = pinned
        self._light_times = observations.distances() * constants.kpc / constants.c

    def draw(self, generators: list[np.random.Generator], changes: Changes | None) -> Sinusoids:
        """Draw one realisation. There must be just one generator."""
        (generator,) = generators
        waves = self._sky.waves(generator, self._positions, self._light_times, self.band)
        variances = self._psd.density(waves.f, self._T) * waves.widths
        if changes is not None:
            variances *= rescaling(waves.f, changes.log10_A[0], changes.gamma[0])
        amplitudes = (np.sqrt(variances) * waves.amplitudes)[None]
        if not self._pinned:
            return Sinusoids(waves.f, amplitudes, variances)

        # A constant, at frequency 0, cancels the cosines at the start of the window.
        offset = -amplitudes.real.sum(axis=-1, keepdims=True)
        return Sinusoids(
            f=np.append(0.0, waves.f),
            amplitudes=np.concatenate([offset, amplitudes], axis=-1),
            variances=np.append(0, variances),
        )

    def coefficients(self, drawn: Sinusoids) -> Complexes:
        """beta + i alpha of what `draw` returned, shaped (1, pulsars, bins)."""
        leakage = transfer.sinusoid_coefficients(drawn.f * self._T, self.bins)
        matrix = leakage.reshape(2 * len(drawn.f), -1)
        return (drawn.amplitudes.view(float) @ matrix).view(complex)
