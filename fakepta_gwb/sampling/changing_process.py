"""A background whose sky changes with frequency, so that each frequency has its own matrix."""

from itertools import pairwise

import numpy as np

from .. import limits
from .._checks import Floats
from ..model import correlations
from ..model.changing import SkyTable, table_at, table_over
from ..model.correlations import Hermitian
from ..model.field import RandomField
from ..model.quadrature import band_rule
from ..model.skies import Sky
from .gaussian import GaussianProcess, SpectralComponent
from .methods import METHODS, Method, OneBin
from .observations import Observations

_TABLE_CYCLES = 4.0  # the oscillations that a panel of the table can hold, with room to spare
_THIN_PANEL = 0.02  # in ln f, and in cycles across the window; a thinner one needs only 3 nodes


class ChangingProcess(GaussianProcess):
    """A Gaussian process with a spatial matrix at each of its nodes.

    The matrices are read from `table`, which tabulates the sky over the band.
    """

    def __init__(
        self,
        field: RandomField,
        observations: Observations,
        method: str,
        components: int | None,
        pinned: bool,
    ) -> None:
        self._psd = field.psd_model
        self._T = observations.T
        self.pulsars = len(observations.names)
        sky = field.sky
        positions = observations.positions

        if method == "periodic":
            nodes, widths = self._set_periodic_band(field, components)
            self.table = sky if isinstance(sky, SkyTable) else table_at(sky, positions, nodes)
            power = widths * self._density(nodes)
        else:
            self._set_continuous_band(field, components)
            band = self.band
            self.table = sky if isinstance(sky, SkyTable) else table_over(sky, positions, *band)
            nodes, power = self._quadrature(observations.reach)

        matrices, self.index_is_fixed = self._matrices_at(nodes, sky)
        self.polarized = bool(matrices.imag.any())
        if not self.polarized:
            matrices = matrices.real
        # The symmetric root, since the table's own error may leave a singular matrix just negative.
        factors = correlations.root(matrices, sky.not_positive, slack=1e-5).astype(complex)

        methods = self._methods(method, nodes, pinned)
        self.terms = [SpectralComponent(each, power, 1.0, matrices, factors) for each in methods]
        self.frequencies = np.concatenate([each.frequencies for each in methods])

    def _density(self, f: Floats) -> Floats:
        return self._psd.density(f, self._T)

    def _matrices_at(self, nodes: Floats, sky: Sky) -> tuple[Hermitian, bool]:
        """The spatial matrix at each node, and whether these depend on the spectral index."""
        limits.check_memory("The sky", 80 * len(nodes) * self.pulsars**2, "Narrow the band.")
        parts = self.table.parts(nodes)
        matrices = parts[:, 0]
        if parts.shape[1] == 1:
            return matrices, False

        doppler = parts[:, 1]
        gammas = np.nan_to_num(-self._psd.slope(nodes, self._T), nan=1.0)
        matrices = matrices + (gammas - 1)[:, None, None] * doppler
        for f, gamma in zip(nodes, gammas, strict=True):
            sky.at(float(f)).check_index(gamma)
        return matrices, True

    def _methods(self, method: str, nodes: Floats, pinned: bool) -> list[Method]:
        """The `Method` of each independent term. "diagonal" needs a term for each bin."""
        whole_band = METHODS[method](nodes, self._T, self.bins, pinned)
        if method != "diagonal":
            return [whole_band]
        first_bin = 0 if pinned else 1
        bin_numbers = range(first_bin, self.bins + 1)
        return [OneBin(nodes, self._T, self.bins, pinned, k) for k in bin_numbers]

    def _quadrature(self, reach: float) -> tuple[Floats, Floats]:
        """Nodes in Hz over the band and their variances in s^2, for lags up to `reach` seconds."""
        limits.check("f_max times T", self.band[1] * reach, limits.MAX_CYCLES)
        edges = np.unique(self.table.edges.clip(*self.band))
        rules = [self._panel_quadrature(low, high, reach) for low, high in pairwise(edges)]
        nodes, power = zip(*rules, strict=True)
        return np.concatenate(nodes), np.concatenate(power)

    def _panel_quadrature(self, low: float, high: float, reach: float) -> tuple[Floats, Floats]:
        """The nodes and variances in one panel of the table, from `low` to `high` Hz."""
        width = high - low
        if max(np.log(high / low), width * reach) < _THIN_PANEL:
            unit_nodes, weights = np.polynomial.legendre.leggauss(3)
            f = low + width * (1 + unit_nodes) / 2
            return f, weights * width / 2 * self._density(f)

        # The matrix oscillates across the panel too, which takes as many nodes as a longer lag.
        longer_reach = reach + _TABLE_CYCLES / width
        return band_rule(self._density, low, high, longer_reach, self._psd.breaks(self._T))
