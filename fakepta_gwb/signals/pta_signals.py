"""A signal of an enterprise model as a signal of this package.

In each pulsar it is a mean, plus white noise or a basis times random coefficients. The
coefficients of a common process are correlated between the pulsars.
"""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .. import _checks
from .._checks import Floats, Indices
from ..errors import InputError, warn
from ..model import correlations, parameters
from ..model.noise_matrix import NoiseMatrix
from ..sampling.covariance import BinCovariance
from ..sampling.seeds import Seed
from .base import BuiltInSignal
from .dispersion import dm_of
from .prepared_signal import Injection, PreparedSignal, VariedValues, put
from .pta_terms import PtaTerm, Values
from .records import DelayRecord
from .simulation_options import SimulationOptions
from .toas import Toas

_SPARSE_SHARE = 0.05  # a basis with fewer values that are not zero is multiplied as a sparse one
_UNBOUNDED = 1e30  # enterprise gives a parameter with a flat prior a variance of 1e40 or more
_ROUNDING = 1e-8  # the share by which an eigenvalue of a prior may be negative


@dataclass(frozen=True, eq=False)
class PtaSignal(BuiltInSignal):
    """One signal of an enterprise model, in all the pulsars that have it.

    Attributes:
        name: Its name in enterprise.
        terms: The signal in each pulsar, by the pulsar's name.
        values: Its free parameters, under their whole names.
    """

    name: str
    terms: Mapping[str, PtaTerm]
    values: Mapping[str, float]

    def __repr__(self) -> str:
        return f"<{self.name} of an enterprise model, in {len(self.terms)} pulsars>"

    @property
    def pulsars(self) -> tuple[str, ...]:
        """The names of the pulsars that have it."""
        return tuple(self.terms)

    @cached_property
    def is_noise(self) -> bool:  # type: ignore[override]
        """Whether it is each pulsar's own."""
        return all(term.is_noise for term in self.terms.values())

    @property
    def replaces_dictionary(self) -> bool:  # type: ignore[override]
        """Internal: a model's noise takes the place of all the dictionary's."""
        return self.is_noise

    @property
    def params(self) -> Mapping[str, Any]:
        """The free parameters and their values, under their whole names."""
        return self.values

    def with_params(self, **values: float) -> Self:
        """Internal: a copy with other values of some parameters."""
        for name, value in values.items():
            _checks.number(_checks.choice(f"parameter of {self.name}:", name, self.values), value)
        return replace(self, values={**self.values, **values})

    def parameter_name(self, key: str, pulsar: str) -> str:
        """Internal: the keys are whole names already."""
        return key

    def describe(self, positions: Floats) -> None:
        """Internal: the signal is code, and has no description."""
        return None

    def prepare(self, psrs: Sequence[Toas], drawing: SimulationOptions) -> list[PreparedSignal]:
        """Internal: prepare a common process for all the pulsars, and any other for each."""
        for psr in psrs:
            _checks.choice(f"pulsar of {self.name}:", psr.name, self.terms)
        if next(iter(self.terms.values())).is_common:
            return [PreparedPtaSignal(self, psrs, drawing)]
        return [PreparedPtaSignal(self, [psr], drawing) for psr in psrs]


class _Basis:
    """A basis in the order of our TOAs. `source` is enterprise's own array."""

    def __init__(self, source: Floats, matrix: Floats) -> None:
        from scipy.sparse import csr_array

        self.source = source
        self.matrix = matrix
        is_sparse = np.count_nonzero(matrix) < _SPARSE_SHARE * matrix.size
        self._sparse = csr_array(matrix) if is_sparse else None

    def times(self, coefficients: Floats) -> Floats:
        """The delays, shaped (n, TOAs), for coefficients shaped (n, k)."""
        if self._sparse is None:
            return coefficients @ self.matrix.T
        return (self._sparse @ coefficients.T).T


@dataclass(frozen=True)
class _Moments:
    """A signal in one pulsar. Any part that it lacks is None.

    Attributes:
        mean: The mean delay in seconds.
        deviation: The standard deviation of white noise at each TOA, in seconds.
        basis: The basis of a process.
        root: The coefficients' standard deviations, or the symmetric root of their covariance.
    """

    mean: Floats | None = None
    deviation: Floats | None = None
    basis: _Basis | None = None
    root: Floats | None = None

    def scaled(self, rows: Floats) -> Floats:
        """Rows with k numbers each, times the root."""
        assert self.root is not None
        return rows * self.root if self.root.ndim == 1 else rows @ self.root

    @property
    def factor(self) -> Floats | None:
        """A matrix F such that the process has the covariance F F^T."""
        return None if self.basis is None else self.scaled(self.basis.matrix)


class PreparedPtaSignal(PreparedSignal):
    """A `PtaSignal` prepared for one pulsar or, if it is a common process, for several."""

    signal: PtaSignal

    def __init__(self, signal: PtaSignal, psrs: Sequence[Toas], options: SimulationOptions) -> None:
        self._terms = [signal.terms[psr.name] for psr in psrs]
        params = {name: signal.values[name] for term in self._terms for name in term.free}
        super().__init__(signal, psrs, options, params)
        pairs = zip(self._terms, psrs, strict=True)
        self._rows = [term.pulsar.rows_for(psr) for term, psr in pairs]
        self._moments = [_Moments()] * len(psrs)
        self._correlations: Floats | None = None  # shaped (1 or k, pulsars, pulsars)
        self._evaluate(changed=params.keys())
        self.random = self._moments[0].basis is not None or self._moments[0].deviation is not None
        if self._correlations is not None:
            self._check_correlations()

    def changed(self, values: Mapping[str, float]) -> PreparedSignal:
        other = copy.copy(self)
        vars(other).pop("prepared_dms", None)
        other.params = self.params | dict(values)
        other._evaluate(changed=values.keys())
        return other

    def draw(self, out: Sequence[Floats], seed: Seed, values: VariedValues, add: bool) -> None:
        normals = self._normals(seed, len(out[0]))
        for index, (target, moments) in enumerate(zip(out, self._moments, strict=True)):
            delays: Any = 0.0
            if moments.basis is not None:
                delays = moments.basis.times(moments.scaled(normals[:, index]))
            elif moments.deviation is not None:
                delays = normals[:, index] * moments.deviation
            put(target, delays if moments.mean is None else delays + moments.mean, add)

    def injections(self, seed: Seed, values: VariedValues) -> list[Injection]:
        delays = [np.empty((1, len(psr))) for psr in self.psrs]
        self.draw(delays, seed, {}, add=False)
        injections = []
        for index, (psr, term) in enumerate(zip(self.psrs, self._terms, strict=True)):
            free = {name: self.params[name] for name in term.free}
            listed = parameters.flattened(term.own_values) | free
            record = self._record(index, free)
            injections.append(
                Injection(psr.name, self.signal.name, record, delays[index][0], listed)
            )
        return injections

    def mean(self, local_index: int) -> Floats:
        mean = self._moments[local_index].mean
        return super().mean(local_index) if mean is None else mean

    def noise(self, local_index: int, values: VariedValues) -> NoiseMatrix:
        factor = self._moments[local_index].factor
        if factor is not None:
            return NoiseMatrix.of_factor(factor)
        variances = self.white_variances(local_index)
        return NoiseMatrix(
            np.zeros(len(self.psrs[local_index])) if variances is None else variances
        )

    def white_variances(self, local_index: int) -> Floats | None:
        deviation = self._moments[local_index].deviation
        return None if deviation is None else deviation**2

    def covariance(self, first: int, second: int) -> Floats:
        if self._correlations is None or first == second:
            return super().covariance(first, second)
        left, right = (np.asarray(self._moments[index].factor) for index in (first, second))
        return (left * self._correlations[:, first, second]) @ right.T

    def bin_covariance(
        self, operators: Sequence[Floats], T: float, values: VariedValues
    ) -> BinCovariance | None:
        return None if self._correlations is not None else super().bin_covariance(operators, T, {})

    @cached_property
    def prepared_dms(self) -> "PreparedPtaSignal | None":
        if all(psr.dm_errors is None for psr in self.psrs) or self.white_variances(0) is not None:
            return None
        other = copy.copy(self)
        other._moments = [self._dm_moments(index) for index in range(len(self.psrs))]
        vars(other)["prepared_dms"] = None
        has_dms = any(each.mean is not None or np.any(each.factor) for each in other._moments)
        return other if has_dms else None

    def _values(self, index: int) -> Values:
        term = self._terms[index]
        return term.values_with({name: self.params[name] for name in term.free})

    def _evaluate(self, changed: Any) -> None:
        """Ask enterprise for the moments. `changed` has the names of the parameters that did."""
        self._moments = [self._moments_of(index) for index in range(len(self.psrs))]
        if len(self.psrs) < 2:
            return
        orf_names = tuple(self._terms[0].correlation_names)
        if self._correlations is None or any(name.startswith(orf_names) for name in changed):
            self._correlations = self._correlation_matrices()
            complaint = f"{self.signal.name} cannot be drawn: its correlations are no covariance."
            self._mixing = correlations.root(self._correlations, complaint, _ROUNDING)

    def _moments_of(self, index: int) -> _Moments:
        term = self._terms[index]
        rows = self._rows[index]
        values = self._values(index)
        mean = _in_our_order(term, term.delay(values), rows)
        variances = _in_our_order(term, term.variances(values), rows)
        if variances is not None:
            return _Moments(mean, deviation=_prior_root(term, variances))

        source = term.basis(values)
        if source is None:
            return _Moments(mean)
        basis = self._moments[index].basis
        if basis is None or basis.source is not source:
            basis = _Basis(source, np.asarray(_in_our_order(term, source, rows)))
        return _Moments(mean, basis=basis, root=_prior_root(term, term.prior(values)))

    def _correlation_matrices(self) -> Floats:
        """The correlation coefficients of the pulsars' coefficients."""
        values = self._values(0)
        found = [
            first.correlation(second, values) for first in self._terms for second in self._terms
        ]
        count = len(self._terms)
        matrices = np.reshape(np.broadcast_arrays(*map(np.atleast_1d, found)), (count, count, -1)).T
        scales = np.sqrt(np.diagonal(matrices, axis1=1, axis2=2).clip(0))
        if not (np.isfinite(matrices).all() and scales.all()):
            raise InputError(
                f"{self.signal.name} cannot be drawn: its correlations give a pulsar no power of "
                "its own. Leave it out, with leave_out."
            )
        return matrices / (scales[:, :, None] * scales[:, None, :])

    def _check_correlations(self) -> None:
        """Make sure that enterprise's own covariance between pulsars is the one that is drawn."""
        assert self._correlations is not None
        first = np.asarray(self._moments[0].root)
        for index in range(1, len(self._terms)):
            other = np.asarray(self._moments[index].root)
            theirs = self._terms[0].cross_prior(self._terms[index], self._values(0))
            is_same = first.shape == other.shape == theirs.shape
            if is_same:
                product = first * other if first.ndim == 1 else first @ other
                ours = product * self._correlations[:, 0, index]
                is_same = np.allclose(ours, theirs, rtol=0, atol=1e-6 * np.abs(product).max())
            if not is_same:
                raise InputError(
                    f"{self.signal.name} cannot be drawn: its spectrum differs from pulsar to "
                    "pulsar. Give it one Tspan, or leave it out."
                )

    def _normals(self, seed: Seed, n: int) -> Floats:
        """Unit normals shaped (n, pulsars, k), with the correlations between the pulsars."""
        moments = self._moments[0]
        root = moments.deviation if moments.root is None else moments.root
        normals = np.empty((n, len(self.psrs), 0 if root is None else len(root)))
        if not normals.size:
            return normals
        pulsar = "" if self._terms[0].is_common else self.psrs[0].name
        generators = seed.named("enterprise", self.signal.name, pulsar).generators(n)
        for generator, row in zip(generators, normals, strict=True):
            generator.standard_normal(out=row)

        if self._correlations is None:
            return normals
        if len(self._mixing) == 1:
            return self._mixing[0] @ normals
        return np.einsum("kab,nbk->nak", self._mixing, normals)

    def _dm_moments(self, index: int) -> _Moments:
        """The part of the moments in one pulsar that its wideband TOAs measure as a DM."""
        psr = self.psrs[index]
        moments = self._moments[index]
        mean = None
        if moments.mean is not None and psr.dm_errors is not None:
            mean = self._dm_part(index, moments.mean, PtaTerm.delay)
        if moments.basis is None:
            return _Moments(mean if np.any(mean) else None)

        matrix = np.zeros_like(moments.basis.matrix)
        if psr.dm_errors is not None:
            matrix = self._dm_part(index, moments.basis.matrix, PtaTerm.basis)
        return _Moments(mean, basis=_Basis(matrix, matrix), root=moments.root)

    def _dm_part(self, index: int, delays: Floats, evaluate: Any) -> Floats:
        rows = self._rows[index]

        def at_frequencies(psr: Toas) -> Floats:
            freqs = np.empty(len(psr))
            freqs[rows] = psr.freqs
            shifted = evaluate(self._terms[index].at_frequencies(freqs), self._values(index))
            if shifted.shape != delays.shape:
                raise _ShapeChanges
            return shifted[rows]

        try:
            return dm_of(self.signal.name, self.psrs[index], delays, at_frequencies)
        except _ShapeChanges:
            warn(
                f"The basis of {self._terms[index].label} changes its shape with the radio "
                "frequencies, so it is left out of the wideband DM measurements."
            )
            return np.zeros(delays.shape)

    def _record(self, index: int, params: dict[str, float]) -> DelayRecord:
        moments = self._moments[index]
        fields: dict[str, Any] = {"factor": moments.factor, "weight": moments.deviation}
        fields["mean"] = moments.mean if self.random else None
        if self.prepared_dms is not None and self.psrs[index].dm_errors is not None:
            of_dms = self.prepared_dms._moments[index]
            fields |= {"dm_factor": of_dms.factor, "dm_mean": of_dms.mean if self.random else None}

        if self._correlations is not None:
            row = self._correlations[:, index]
            fields |= {"shared": True, "orf_row": row[0], "orf_index": index}
            if np.ptp(row, axis=0).any():  # a record has room for one row, not for one a column
                fields |= {"factor": None, "dm_factor": None}
        copies = {name: copy.copy(value) for name, value in fields.items()}
        return DelayRecord(
            params=params, is_noise=self.signal.is_noise, random=self.random, **copies
        )


class _ShapeChanges(Exception):
    """A basis has other columns at other radio frequencies."""


def _in_our_order(term: PtaTerm, values: Floats | None, rows: Indices) -> Floats | None:
    if values is None:
        return None
    if len(values) != len(rows):
        raise InputError(f"{term.label} gives {len(values)} rows for {len(rows)} TOAs.")
    return _checks.finite(f"What enterprise gives for {term.label}", values)[rows]


def _prior_root(term: PtaTerm, prior: Floats) -> Floats:
    """The root of variances, or the symmetric root of a covariance, which may be singular."""
    _checks.finite(f"The prior of {term.label}", prior)
    if prior.max(initial=0) > _UNBOUNDED:
        raise InputError(
            f"{term.label} cannot be drawn: its prior is unbounded, like that of a timing model. "
            "Leave it out, with leave_out."
        )
    complaint = f"{term.label} cannot be drawn: its prior is no covariance."
    if prior.ndim == 2:
        return correlations.root(prior, complaint, _ROUNDING)
    if (prior < 0).any():
        raise InputError(f"{complaint} It has a negative variance.")
    return np.sqrt(prior)
