"""A field whose sky draws its own waves, at frequencies that change with each realisation."""

from dataclasses import replace

import numpy as np

from .. import constants, transfer
from .._checks import Complexes
from ..errors import InputError
from ..model.field import RandomField
from ..model.psd import rescaling
from .gaussian import Changes, GaussianProcess, Sinusoids
from .observations import Observations


class DiscreteProcess(GaussianProcess):
    """Its `terms` are the Gaussian process that it has on average."""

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
        self._sky, self._positions, self._pinned = field.sky, observations.positions, pinned
        self._light_times = observations.distances() * constants.kpc / constants.c

    def draw(self, generators: list[np.random.Generator], changes: Changes | None) -> Sinusoids:
        (generator,) = generators
        waves = self._sky.waves(generator, self._positions, self._light_times, self.band)
        variances = self._psd.density(waves.f, self._T) * waves.widths
        if changes is not None:
            variances *= rescaling(waves.f, changes.log10_A[0], changes.gamma[0])
        drawn = Sinusoids(waves.f, (np.sqrt(variances) * waves.amplitudes)[None], variances)
        if not self._pinned:
            return drawn
        offset = -drawn.amplitudes.real.sum(axis=-1, keepdims=True)
        amplitudes = np.concatenate([offset, drawn.amplitudes], axis=-1)
        return replace(
            drawn,
            f=np.append(0.0, waves.f),
            amplitudes=amplitudes,
            variances=np.append(0, variances),
        )

    def coefficients(self, drawn: Sinusoids) -> Complexes:
        leakage = transfer.sinusoid_coefficients(drawn.f * self._T, self.bins)
        return (drawn.amplitudes.view(float) @ leakage.reshape(2 * len(drawn.f), -1)).view(complex)
