"""An ensemble's realisations, drawn from what its store holds and from nothing else."""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from .._checks import Floats
from ..analysis.fourier import FourierEstimator
from ..errors import quietly
from ..sampling.engine import even_slices
from ..sampling.observations import Observations
from ..sampling.seeds import Seed
from ..simulation.batches import empty_dms, fill_batch
from ..simulation.prepared_simulation import PreparedSimulation
from . import contents, integrity
from .optimal_statistic import EnsembleStatistic
from .parameter_sampler import ParameterSampler
from .store import Store
from .stored_options import options_in

BLOCK_BYTES = 2**26


class ChunkDrawer:
    """The set-up that all of an ensemble's chunks share."""

    def __init__(self, store: Store, simulation: PreparedSimulation | None = None) -> None:
        self.store = store
        self.seed = Seed(store.settings["seed"])
        signals = contents.signals_in(store)
        options = options_in(store.settings)
        if simulation is None:
            with quietly():
                simulation = PreparedSimulation(integrity.stored_pulsars(store), signals, options)
        self.simulation = simulation
        self.psrs = simulation.ideal_psrs
        self.values = ParameterSampler(store, contents.first_background(signals))
        self.T = Observations(self.psrs, options.Tspan).T
        self.direct = not store.settings["measured"]  # coefficients with no time series
        self._ends = np.cumsum([len(psr.toas) for psr in self.psrs])

    @cached_property
    def estimator(self) -> FourierEstimator:
        bins = self.store.settings["bins"]
        Tspan = self.simulation.options.Tspan
        return FourierEstimator(self.psrs, bins, Tspan=Tspan, post_fit=False)

    @cached_property
    def operators(self) -> list[Floats]:
        """For each pulsar, the matrix from its data before any fit to its coefficients."""
        if not self.simulation.options.post_fit:
            return self.estimator.operators
        operators = []
        fits = self.simulation.fits(range(len(self.psrs)))
        for fit, operator in zip(fits, self.estimator.operators, strict=True):
            of_data = np.vstack([operator, 0 * operator]) if fit.with_dms else operator
            operators.append(fit.after_fit(of_data))
        return operators

    @cached_property
    def optimal(self) -> EnsembleStatistic:
        with quietly():
            return EnsembleStatistic(self.simulation, self.store.settings["bins"])

    def residuals(
        self, rows: slice, values: Mapping[str, Floats], dms: list[Floats | None] | None = None
    ) -> Floats:
        """All pulsars side by side, shaped (realisations, TOAs). Wideband DMs go into `dms`."""
        out = np.empty((rows.stop - rows.start, self._ends[-1]))
        seed = self.seed.skipping(rows.start)
        fill_batch(self.simulation, self._by_pulsar(out), seed, values, dms)
        return out

    def series(
        self, rows: slice, values: Mapping[str, Floats], width: int = 0
    ) -> Iterator[tuple[list[Floats], list[Floats | None]]]:
        """Each pulsar's residuals and any DM residuals, for a few realisations at a time."""
        for block, block_values in _blocks(rows, values, max(width, self._ends[-1])):
            dms = empty_dms(self.simulation, block.stop - block.start)
            yield self._by_pulsar(self.residuals(block, block_values, dms)), dms

    def coefficients(
        self, rows: slice, values: Mapping[str, Floats], width: int = 0
    ) -> Iterator[tuple[Floats, Floats]]:
        """alpha and beta, a few realisations at a time. Each will need `width` more numbers."""
        if not self.direct:
            for residuals, _ in self.series(rows, values, width):
                yield self.estimator.measure(residuals)
            return
        most_bins = max(term.prepared.bins or 0 for term in self.simulation.terms)
        width = max(width, 2 * len(self.psrs) * most_bins)
        for block, block_values in _blocks(rows, values, width):
            yield self._window_coefficients(block, block_values)

    def _window_coefficients(
        self, rows: slice, values: Mapping[str, Floats]
    ) -> tuple[Floats, Floats]:
        n = rows.stop - rows.start
        bins = self.store.settings["bins"]
        alpha, beta = np.zeros((2, n, len(self.psrs), bins))
        for term in self.simulation.terms:
            for piece, prepared, vectorised in term.prepared.pieces(n, term.own_values(values)):
                seed = self.seed.skipping(rows.start + piece.start)
                drawn = prepared.window_coefficients(piece.stop - piece.start, seed, vectorised)
                alpha[piece] += drawn[0][..., :bins]
                beta[piece] += drawn[1][..., :bins]
        return alpha, beta

    def _by_pulsar(self, stacked: Floats) -> list[Floats]:
        return np.split(stacked, self._ends[:-1], axis=1)


def _blocks(
    rows: slice, values: Mapping[str, Floats], width: int
) -> Iterator[tuple[slice, dict[str, Floats]]]:
    """Split realisations of `width` numbers each into blocks of bounded memory."""
    block_size = max(1, BLOCK_BYTES // (8 * int(width)))
    for block in even_slices(rows.start, rows.stop, block_size):
        inside = slice(block.start - rows.start, block.stop - rows.start)
        yield block, {name: given[inside] for name, given in values.items()}
