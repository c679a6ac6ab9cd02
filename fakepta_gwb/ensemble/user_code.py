"""A user's own function or class in an ensemble, which stores its delays and never its code."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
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

_MOST_MOMENTS = 2**27  # numbers; a larger factor is not stored


class UserSignal:
    """A user's signal, by itself. Only the process that was given it can draw it.

    Its numbers are laid out as `signals.stored` describes, with each pulsar in time order.
    `extremes` has the lowest and the highest value of each parameter that varies. The signal may be
    zero with its own parameters, so those values are needed to see what it can be.
    """

    def __init__(
        self, simulation: PreparedSimulation, signal: Signal, extremes: VariedValues
    ) -> None:
        options = replace(simulation.options, white="none", red="none", post_fit=False)
        self.signal = signal
        self.simulation = PreparedSimulation(simulation.ideal_psrs, [signal], options)
        self._terms = {
            index: (term, local_index)
            for term in self.simulation.terms
            for local_index, index in enumerate(term.pulsars)
        }
        self._extremes = {} if simulation.options.old_release else extremes
        self.pulsars = sorted(self._terms)
        self.wideband = [index for index in self.pulsars if self.simulation.uses_dms(index)]
        psr_toas = self.simulation.psr_toas
        self._orders = {i: np.argsort(psr_toas[i].toas, kind="stable") for i in self.pulsars}
        self.width = sum(len(psr_toas[index]) for index in [*self.pulsars, *self.wideband])

    def delays(self, rows: slice, seed: Seed, values: Mapping[str, Floats]) -> Floats:
        n = rows.stop - rows.start
        out = [np.empty((n, len(psr))) for psr in self.simulation.psr_toas]
        dms = empty_dms(self.simulation, n) if self.wideband else None
        fill_batch(self.simulation, out, seed.skipping(rows.start), values, dms)
        return self._side_by_side(out, dms)

    def trial(self) -> Floats:
        """Two realisations with the signal's own parameters."""
        return self.delays(slice(0, 2), Seed(0), {})

    @property
    def is_random(self) -> bool:
        """By what its class defines: a rare delay may well be the same in any trial."""
        return any(prepared.random for prepared in self._variants)

    def traits(self) -> dict[str, Any]:
        """Those of `StoredDelays`."""
        prepared_signals = self._variants
        traits: dict[str, Any] = {
            "is_noise": bool(self.signal.is_noise),
            "shared": any(prepared.is_shared for prepared in prepared_signals),
            "has_mean": all(prepared.has_mean for prepared in prepared_signals),
            "with_dms": bool(self.wideband),
            "columns": [self._reference_moments[index][1] for index in self.pulsars],
        }
        zero_rows = [self._zero_by_default(index) for index in self.pulsars]
        if any(zero_rows):
            traits["zero_by_default"] = zero_rows
        return traits

    def moments(self) -> Floats:
        """The table of `StoredDelays`, for the signal's own parameters."""
        rows = {index: self._padded(self._reference_moments[index][0]) for index in self.pulsars}
        sizes = {index: len(order) for index, order in self._orders.items()}
        of_toas = {index: rows[index][:, : sizes[index]] for index in self.pulsars}
        of_dms = {index: rows[index][:, sizes[index] :] for index in self.wideband}
        return self._side_by_side(of_toas, of_dms)

    @property
    def states_moments(self) -> bool:
        """Whether a realisation has a mean or a factor that its record should keep."""
        has_factor = any(columns for _, columns in self._reference_moments.values())
        return self.is_random and (has_factor or defines(self.signal, "mean"))

    @property
    def scales_width(self) -> int:
        return len(self.pulsars) * self._height

    def scales(self, n: int, values: Mapping[str, Floats]) -> Floats:
        """For each realisation, the factor that the `values` give to each row of `moments`."""
        scales = np.ones((n, len(self.pulsars), self._height))
        for number, index in enumerate(self.pulsars):
            term, local_index = self._terms[index]
            reference = self._padded(self._reference_moments[index][0])
            for row in range(n):
                own = {key: given[row : row + 1] for key, given in term.own_values(values).items()}
                ((_, prepared, vectorised),) = term.prepared.pieces(1, own)
                changed, _ = self._moments_of(prepared, local_index, vectorised, index)
                scales[row, number] = _ratios(self._padded(changed), reference)
        return scales.reshape(n, -1)

    @cached_property
    def _variants(self) -> list[PreparedSignal]:
        """The signal prepared with its own parameters, and with their extremes."""
        variants = []
        for term in self.simulation.terms:
            variants.append(term.prepared)
            variants += [prepared for prepared, _ in self._at_extremes(term)]
        return variants

    def _at_extremes(self, term: ModelTerm) -> list[tuple[PreparedSignal, VariedValues]]:
        extremes = term.own_values(self._extremes)
        variants = []
        for end in range(2 if extremes else 0):
            values = {key: ends[end : end + 1] for key, ends in extremes.items()}
            ((_, prepared, vectorised),) = term.prepared.pieces(1, values)
            variants.append((prepared, vectorised))
        return variants

    @cached_property
    def _default_moments(self) -> dict[int, tuple[Floats, int | None]]:
        return {
            index: self._moments_of(term.prepared, local_index, {}, index)
            for index, (term, local_index) in self._terms.items()
        }

    @cached_property
    def _reference_moments(self) -> dict[int, tuple[Floats, int | None]]:
        """The default moments. A row that is zero there has the shape that it takes when varied."""
        moments = dict(self._default_moments)
        if not self.is_random:
            return moments
        for index, (term, local_index) in self._terms.items():
            for prepared, values in self._at_extremes(term):
                varied = self._moments_of(prepared, local_index, values, index)
                moments[index] = _with_zero_rows_filled(moments[index], varied)
        return moments

    def _zero_by_default(self, index: int) -> list[int]:
        default = self._padded(self._default_moments[index][0])
        filled = self._padded(self._reference_moments[index][0])
        return np.flatnonzero(filled.any(axis=1) & ~default.any(axis=1)).tolist()

    @property
    def _height(self) -> int:
        return max(len(rows) for rows, _ in self._reference_moments.values())

    def _moments_of(
        self, prepared: PreparedSignal, local_index: int, values: VariedValues, index: int
    ) -> tuple[Floats, int | None]:
        """The mean and the factor's columns as rows, and their number if they are all there is."""
        with_dms = index in self.wideband
        mean = prepared.data_mean(local_index, with_dms)
        noise = prepared.data_noise(local_index, values, with_dms)
        # A table holds neither white noise nor a background's correlations.
        if noise is None or noise.diagonal.any() or noise.epochs or len(prepared.psrs) > 1:
            return mean[None], None if prepared.random else 0
        factor = noise.low_rank()
        if factor.shape[1] * self.width > _MOST_MOMENTS:
            return mean[None], None
        return np.vstack([mean, factor.T]), factor.shape[1]

    def _padded(self, rows: Floats) -> Floats:
        return np.pad(rows, [(0, max(0, self._height - len(rows))), (0, 0)])

    def _side_by_side(self, of_toas: Any, of_dms: Any) -> Floats:
        parts = [of_toas[index][:, self._orders[index]] for index in self.pulsars]
        parts += [of_dms[index][:, self._orders[index]] for index in self.wideband]
        return np.hstack(parts)


def digest(delays: Floats) -> str:
    """To six digits, since sines differ in the last ones between a cluster's machines."""
    largest = np.abs(delays).max()
    rounded = np.rint(1e6 * delays / (largest or 1.0)).astype(np.int64)
    return f"{hashlib.sha256(rounded.tobytes()).hexdigest()} {largest:.6g}"


def _ratios(rows: Floats, reference: Floats) -> Floats | float:
    """The factor on each row of `reference` that gives `rows`; NaN if there is none."""
    if rows.shape != reference.shape:
        return np.nan
    squares = np.sum(reference**2, axis=1)
    ratios = np.sum(rows * reference, axis=1) / np.where(squares > 0, squares, 1.0)
    misfit = np.abs(rows - ratios[:, None] * reference).max()
    return ratios if misfit <= 1e-9 * np.abs(rows).max() else np.nan


def _with_zero_rows_filled(
    moments: tuple[Floats, int | None], varied: tuple[Floats, int | None]
) -> tuple[Floats, int | None]:
    rows, columns = moments
    varied_rows, varied_columns = varied
    if columns is None or varied_columns is None:
        return rows[:1], None
    rows = np.pad(rows, [(0, max(0, len(varied_rows) - len(rows))), (0, 0)])
    for number, varied_row in enumerate(varied_rows):
        if varied_row.any() and not rows[number].any():
            # Size and sign are taken out, since the extremes change when an ensemble is extended.
            size = np.abs(varied_row).max()
            first_large = varied_row[np.abs(varied_row) > size / 2][0]
            rows[number] = varied_row / size * np.sign(first_large)
    return rows, max(columns, varied_columns)
