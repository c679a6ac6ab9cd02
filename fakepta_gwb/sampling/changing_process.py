"""A background whose sky changes with frequency: each node has its own spatial matrix."""

from itertools import pairwise

import numpy as np

from .. import limits
from .._checks import Floats
from ..model import correlations
from ..model.changing import SkyTable, table_at, table_over
from ..model.field import RandomField
from ..model.quadrature import band_rule
from .gaussian import GaussianProcess, SpectralComponent
from .methods import METHODS, Method, OneBin
from .observations import Observations

_TABLE_CYCLES = 4.0  # as many as a panel of the table can hold, with room to spare
_THIN = 0.02  # in ln f, and in cycles across the window; three nodes then do


class ChangingProcess(GaussianProcess):
    def __init__(
        self,
        field: RandomField,
        observations: Observations,
        method: str,
        components: int | None,
        pinned: bool,
    ) -> None:
        self._psd, self._T, sky = field.psd_model, observations.T, field.sky
        self.pulsars, positions = len(observations.names), observations.positions
        if method == "periodic":
            nodes, widths = self._set_periodic_band(field, components)
            self.table = sky if isinstance(sky, SkyTable) else table_at(sky, positions, nodes)
            power = widths * self._psd.density(nodes, self._T)
        else:
            self._set_continuous_band(field, components)
            self.table = (
                sky if isinstance(sky, SkyTable) else table_over(sky, positions, *self.band)
            )
            nodes, power = self._rule(observations.reach)
        limits.check_memory("The sky", 80 * len(nodes) * self.pulsars**2, "Narrow the band.")
        matrices, *doppler = self.table.parts(nodes).swapaxes(0, 1)
        self.index_is_fixed = bool(doppler)
        if doppler:
            indices = np.nan_to_num(-self._psd.slope(nodes, self._T), nan=1.0)
            matrices = matrices + (indices - 1)[:, None, None] * doppler[0]
            for f, gamma in zip(nodes, indices, strict=True):
                sky.at(float(f)).check_index(gamma)
        self.polarized = bool(matrices.imag.any())
        matrices = matrices if self.polarized else matrices.real
        # The symmetric root, since the table's own error may leave a singular matrix just negative.
        factors = correlations.root(matrices, sky.not_positive, slack=1e-5).astype(complex)
        arguments = (nodes, self._T, self.bins, pinned)
        draws: list[Method] = [METHODS[method](*arguments)]
        if method == "diagonal":
            draws = [OneBin(*arguments, k) for k in range(1 - pinned, self.bins + 1)]
        self.terms = [SpectralComponent(draw, power, 1.0, matrices, factors) for draw in draws]
        self.frequencies = np.concatenate([draw.frequencies for draw in draws])

    def _rule(self, reach: float) -> tuple[Floats, Floats]:
        def density(f: Floats) -> Floats:
            return self._psd.density(f, self._T)

        limits.check("f_max times T", self.band[1] * reach, limits.MAX_CYCLES)
        edges, rules = np.unique(self.table.edges.clip(*self.band)), []
        for low, high in pairwise(edges):
            if max(np.log(high / low), (high - low) * reach) < _THIN:
                unit, weights = np.polynomial.legendre.leggauss(3)
                f = low + (high - low) * (1 + unit) / 2
                rules.append((f, weights * (high - low) / 2 * density(f)))
            else:
                further = reach + _TABLE_CYCLES / (high - low)
                rules.append(band_rule(density, low, high, further, self._psd.breaks(self._T)))
        nodes, power = map(np.concatenate, zip(*rules, strict=True))
        return nodes, power
