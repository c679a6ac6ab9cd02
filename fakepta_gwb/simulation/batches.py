"""Many realisations at once, as plain arrays with one row for each."""

from collections.abc import Sequence

import numpy as np

from .._checks import Floats
from ..sampling.engine import even_slices
from ..sampling.seeds import Seed
from ..sampling.threads import runner
from ..signals.prepared_signal import PreparedSignal, VariedValues
from .model_terms import ModelTerm
from .prepared_simulation import PreparedSimulation

_BLOCK_NUMBERS = 2**20  # of one pulsar's rows at a time: few calls, on arrays that stay in cache
_FEWEST_ROWS = 16


def empty_dms(simulation: PreparedSimulation, n: int) -> list[Floats | None]:
    """Room for `n` realisations of each wideband pulsar's DM residuals; None for the others."""
    psrs = simulation.psr_toas
    return [None if psr.dm_errors is None else np.zeros((n, len(psr))) for psr in psrs]


def fill_batch(
    simulation: PreparedSimulation,
    out: Sequence[Floats],
    seed: Seed,
    values: VariedValues,
    dms: Sequence[Floats | None] | None = None,
) -> None:
    """Draw realisations into `out`, which has one (n, TOAs) array for each pulsar.

    Their wideband DM residuals go into `dms`, which `empty_dms` makes.
    """
    if dms is None and simulation.options.post_fit:
        dms = empty_dms(simulation, len(out[0]))  # the fit needs them
    elif dms is None:
        dms = [None] * len(out)
    _Batch(simulation, out, dms, seed, values).fill()


class _Batch:
    """The arrays of a batch, while they are filled.

    The first term in a pulsar overwrites its array and later ones add to it, which saves a pass
    over memory. Terms that belong to one pulsar are drawn in threads, a pulsar to a thread.
    """

    def __init__(
        self,
        simulation: PreparedSimulation,
        out: Sequence[Floats],
        dms: Sequence[Floats | None],
        seed: Seed,
        values: VariedValues,
    ) -> None:
        self._simulation = simulation
        self._out = out
        self._dms = dms
        self._seed = seed
        self._values = values
        self._has_data = [False] * len(out)
        self._threaded_terms: list[list[ModelTerm]] = [[] for _ in out]
        self._fits = simulation.fits(range(len(out))) if simulation.options.post_fit else []

    def fill(self) -> None:
        if self._simulation.options.keep_residuals:
            self._start_from_kept_data()
        for term in self._simulation.terms:
            if len(term.pulsars) == 1 and term.prepared.threadsafe:
                self._threaded_terms[term.pulsars[0]].append(term)
            else:
                self._draw_all_rows(term)

        is_complete = all(self._has_data) and not any(self._threaded_terms) and not self._fits
        if is_complete or not len(self._out[0]):
            return
        sizes = [rows.size for rows in self._out]
        largest_first = sorted(range(len(sizes)), key=lambda index: -sizes[index])
        with runner(sum(sizes)) as run:
            run(self._finish_pulsar, largest_first)

    def _start_from_kept_data(self) -> None:
        for index, (out, dms) in enumerate(zip(self._out, self._dms, strict=True)):
            data = self._simulation.kept_data(index, with_dms=dms is not None)
            out[...] = data[: out.shape[1]]
            if dms is not None:
                dms[...] = data[out.shape[1] :]
            self._has_data[index] = True

    def _draw_all_rows(self, term: ModelTerm) -> None:
        add = any(self._has_data[index] for index in term.pulsars)
        for index in term.pulsars:
            if add and not self._has_data[index]:
                self._out[index][...] = 0
            self._has_data[index] = True
        self._draw(term, slice(0, len(self._out[0])), add)

    def _finish_pulsar(self, psr_index: int) -> None:
        """Draw the pulsar's own terms, and subtract the timing fit."""
        out = self._out[psr_index]
        n, toa_count = out.shape
        block_size = max(_FEWEST_ROWS, _BLOCK_NUMBERS // toa_count)
        for rows in even_slices(0, n, block_size):
            has_data = self._has_data[psr_index]
            for term in self._threaded_terms[psr_index]:
                self._draw(term, rows, add=has_data)
                has_data = True
            if not has_data:
                out[rows] = 0
            if self._fits:
                self._fits[psr_index].subtract(out[rows], self._dm_rows(psr_index, rows))

    def _draw(self, term: ModelTerm, rows: slice, add: bool) -> None:
        own_values = {key: given[rows] for key, given in term.own_values(self._values).items()}
        for piece, prepared, vectorised in term.prepared.pieces(rows.stop - rows.start, own_values):
            piece_rows = slice(rows.start + piece.start, rows.start + piece.stop)
            targets = [self._out[index][piece_rows] for index in term.pulsars]
            prepared.draw(targets, self._seed.skipping(piece_rows.start), vectorised, add)
            self._add_dms(term.pulsars, prepared, piece_rows, vectorised)

    def _add_dms(
        self, pulsars: list[int], prepared: PreparedSignal, rows: slice, values: VariedValues
    ) -> None:
        if all(self._dms[index] is None for index in pulsars) or prepared.prepared_dms is None:
            return
        targets = []
        for index in pulsars:
            dms = self._dm_rows(index, rows)
            # A narrowband pulsar gets an array too, which is then thrown away.
            targets.append(np.zeros(self._out[index][rows].shape) if dms is None else dms)
        prepared.prepared_dms.draw(targets, self._seed.skipping(rows.start), values, add=True)

    def _dm_rows(self, psr_index: int, rows: slice) -> Floats | None:
        dms = self._dms[psr_index]
        return None if dms is None else dms[rows]
