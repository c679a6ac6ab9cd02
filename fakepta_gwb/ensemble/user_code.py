"""A user's own function or class in an ensemble. A store keeps its delays, and never its code."""

import hashlib
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from .._checks import Floats
from ..sampling.seeds import Seed
from ..signals.base import Signal, defines
from ..signals.prepared_signal import PreparedSignal, VariedValues
from ..simulation.batches import empty_dms, fill_batch
from ..simulation.model_terms import ModelTerm
from ..simulation.prepared_simulation import PreparedSimulation
from .user_moments import MomentTable, moment_table, row_scales

_MOST_MOMENTS = 2**27  # numbers; a larger factor is not stored


class UserSignal:
    """A user's signal, simulated by itself so that its delays can be stored.

    A stored row has the TOAs of each of the signal's pulsars in time order, followed by the DM
    measurements of those that are wideband. `StoredDelays` reads such rows back.

    Args:
        simulation: The whole simulation, of which the signal is a part.
        signal: The signal.
        extremes: The lowest and the highest value of each parameter that varies. The signal may be
            zero with its default parameters, so these are needed to see what it can be.

    Attributes:
        pulsars: The indices of the pulsars that have the signal.
        wideband: Those of them whose DM measurements count.
        width: The length of a stored row.
    """

    unit = "s"
    axis = "toa"

    def __init__(
        self, simulation: PreparedSimulation, signal: Signal, extremes: VariedValues
    ) -> None:
        options = simulation.options.signals_alone
        self.signal = signal
        self.simulation = PreparedSimulation(simulation.ideal_psrs, [signal], options)
        self._extremes = {} if options.old_release else extremes

        self._terms = {index: term for term in self.simulation.terms for index in term.pulsars}
        self.pulsars = sorted(self._terms)
        self.wideband = [index for index in self.pulsars if self.simulation.uses_dms(index)]
        psrs = self.simulation.psr_toas
        self._time_orders = {i: np.argsort(psrs[i].toas, kind="stable") for i in self.pulsars}
        self.width = sum(len(psrs[index]) for index in [*self.pulsars, *self.wideband])

    def numbers(self, rows: slice, seed: Seed, values: VariedValues) -> Floats:
        """The stored rows of these realisations."""
        n = rows.stop - rows.start
        delays = [np.empty((n, len(psr))) for psr in self.simulation.psr_toas]
        dms = empty_dms(self.simulation, n) if self.wideband else None
        fill_batch(self.simulation, delays, seed.skipping(rows.start), values, dms)
        dms_by_pulsar = {index: dm for index, dm in enumerate(dms or ()) if dm is not None}
        return self._side_by_side(dict(enumerate(delays)), dms_by_pulsar)

    def trial(self) -> Floats:
        """Two realisations with the default parameters."""
        return self.numbers(slice(0, 2), Seed(0), {})

    @property
    def is_random(self) -> bool:
        """Whether its class draws random numbers. A trial cannot tell, as a delay may be rare."""
        return any(prepared.random for prepared in self._variants)

    @property
    def states_moments(self) -> bool:
        """Whether a realisation has a mean or a factor that its record should keep."""
        has_factor = any(table.columns for table in self._tables.values())
        return self.is_random and (has_factor or defines(self.signal, "mean"))

    def traits(self) -> dict[str, Any]:
        """What the signal says of itself, in the form of `StoredDelays.traits`."""
        traits: dict[str, Any] = {
            "is_noise": bool(self.signal.is_noise),
            "shared": any(prepared.is_shared for prepared in self._variants),
            "has_mean": all(prepared.has_mean for prepared in self._variants),
            "with_dms": bool(self.wideband),
            "columns": [self._tables[index].columns for index in self.pulsars],
        }
        if self.signal.replaces_dictionary:
            traits["replaces_dictionary"] = True
        if any(table.is_white for table in self._tables.values()):
            traits["is_white"] = True
        zero_rows = [self._rows_zero_by_default(index) for index in self.pulsars]
        if any(zero_rows):
            traits["zero_by_default"] = zero_rows
        return traits

    def moments(self) -> Floats:
        """All pulsars' tables of moments, laid out like the delays."""
        of_toas = {}
        of_dms = {}
        for index, table in self._tables.items():
            toa_count = len(self._time_orders[index])
            of_toas[index], of_dms[index] = np.hsplit(table.padded(self._height), [toa_count])
        return self._side_by_side(of_toas, of_dms)

    @property
    def scales_width(self) -> int:
        """The number of `scales` of one realisation."""
        return len(self.pulsars) * self._height

    def scales(self, n: int, values: VariedValues) -> Floats:
        """For each of `n` realisations, how its `values` scale each pulsar's rows of `moments`."""
        scales = np.ones((n, len(self.pulsars), self._height))
        for number, index in enumerate(self.pulsars):
            reference = self._tables[index].padded(self._height)
            for row in range(n):
                prepared, vectorised = _with_values(self._terms[index], values, row)
                table = self._table_of(index, prepared, vectorised)
                scales[row, number] = row_scales(table.padded(self._height), reference)
        return scales.reshape(n, -1)

    @cached_property
    def _variants(self) -> list[PreparedSignal]:
        """The signal prepared with its default parameters, and with their extremes."""
        variants = []
        for term in self.simulation.terms:
            variants.append(term.prepared)
            variants += [prepared for prepared, _ in self._at_extremes(term)]
        return variants

    @cached_property
    def _default_tables(self) -> dict[int, MomentTable]:
        terms = self._terms.items()
        return {index: self._table_of(index, term.prepared, {}) for index, term in terms}

    @cached_property
    def _tables(self) -> dict[int, MomentTable]:
        """The default tables. A row that is zero there has the shape that it takes when varied."""
        tables = dict(self._default_tables)
        if not self.is_random:
            return tables
        for index, term in self._terms.items():
            for prepared, vectorised in self._at_extremes(term):
                at_extreme = self._table_of(index, prepared, vectorised)
                tables[index] = tables[index].filled_from(at_extreme)
        return tables

    @cached_property
    def _height(self) -> int:
        """The number of rows of the tallest table."""
        return max(len(table.rows) for table in self._tables.values())

    def _at_extremes(self, term: ModelTerm) -> list[tuple[PreparedSignal, VariedValues]]:
        if not term.own_values(self._extremes):
            return []
        return [_with_values(term, self._extremes, end) for end in (0, 1)]

    def _table_of(self, index: int, prepared: PreparedSignal, values: VariedValues) -> MomentTable:
        local_index = self._terms[index].pulsars.index(index)
        with_dms = index in self.wideband
        return moment_table(prepared, local_index, values, with_dms, _MOST_MOMENTS // self.width)

    def _rows_zero_by_default(self, index: int) -> list[int]:
        default = self._default_tables[index].padded(self._height)
        stored = self._tables[index].padded(self._height)
        return np.flatnonzero(stored.any(axis=1) & ~default.any(axis=1)).tolist()

    def _side_by_side(self, of_toas: Mapping[int, Floats], of_dms: Mapping[int, Floats]) -> Floats:
        parts = [of_toas[index][:, self._time_orders[index]] for index in self.pulsars]
        parts += [of_dms[index][:, self._time_orders[index]] for index in self.wideband]
        return np.hstack(parts)


def digest(delays: Floats) -> str:
    """A short stand-in for delays, to six digits, since machines differ in the last ones."""
    largest = np.abs(delays).max()
    rounded = np.rint(1e6 * delays / (largest or 1.0)).astype(np.int64)
    return f"{hashlib.sha256(rounded.tobytes()).hexdigest()} {largest:.6g}"


def _with_values(
    term: ModelTerm, values: VariedValues, row: int
) -> tuple[PreparedSignal, VariedValues]:
    """What draws the term with one row of `values`, and the values still to be passed to that."""
    row_values = {key: column[row : row + 1] for key, column in term.own_values(values).items()}
    ((_, prepared, vectorised),) = term.prepared.pieces(1, row_values)
    return prepared, vectorised
