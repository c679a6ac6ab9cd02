"""`Population`: the loudest binaries one by one, and the rest as a Gaussian background."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Floats
from ..errors import InputError, warn
from ..model import binned, parameters
from ..model.binaries import ANGLES, Binaries, chirp_rate, mean_square, random_angles
from ..model.binned_rows import BinnedRows, check_within, covering_edges, own_edges
from ..model.noise_matrix import NoiseMatrix
from ..model.strain import psd_from_strain
from ..protocols import Located
from ..sampling.covariance import BinCovariance
from ..sampling.observations import Observations, pulsar_list
from ..sampling.seeds import Rng, Seed, as_seed
from .background import Background
from .base import BuiltInSignal, checked_name
from .binary import Binary, checked_strain, checked_tref, timing_of
from .prepared_signal import Injection, PreparedSignal, VariedValues, unknown_moment
from .records import DelayRecord
from .simulation_options import SimulationOptions
from .toas import Toas, as_toas

COLUMNS = ("log10_fgw", "log10_mc", "log10_h", "log10_dist", "weights", *ANGLES)
_LARGEST_MEAN = 1e18  # of a Poisson count


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Population(BuiltInSignal):
    """Rows of circular binaries. Resolved and remaining power add up alike for any `loudest`.

    A mock holds the resolved binaries under `name`, and the rest, a binned Hellings-Downs
    background, under `<name>_common`. Removing `name` removes both.

    Args:
        log10_fgw: With `log10_mc`, and `log10_h` or `log10_dist`, as for `Binary`: one value a row.
            A row with the `log10_mc` -inf does not evolve.
        weights: The number of binaries in each row, 1 by default. It may be a fraction.
        loudest: How many binaries of each bin to resolve, by the strain of one; None for all.
        edges: The bins' edges in Hz. By default (k + 1/2)/T, continued to cover every row. Rows
            at the centres of even bins that are wider than those keep their own bins.
        unresolved_hc: A further characteristic strain in each bin, which no row holds.
        poisson: Take the weights as means, and draw new counts for each realisation.
        evolve: With `tref` and `name`, as for `Binary`.
        cos_gwtheta: With `gwphi`, `cos_inc`, `psi` and `phase0`, one value a row, if there are no
            weights. Those not given are drawn for each realisation.
    """

    log10_fgw: Any
    log10_mc: Any = None
    log10_h: Any = None
    log10_dist: Any = None
    weights: Any = None
    loudest: int | None = 10
    edges: Any = None
    unresolved_hc: Any = None
    poisson: bool = False
    evolve: bool = True
    tref: float | None = None
    name: str = "population"
    cos_gwtheta: Any = None
    gwphi: Any = None
    cos_inc: Any = None
    psi: Any = None
    phase0: Any = None

    def __post_init__(self) -> None:
        vars(self).update(self._checked_columns(), name=checked_name(self.name))
        vars(self).update({k: _checks.flag(k, getattr(self, k)) for k in ("poisson", "evolve")})
        loudest = None if self.loudest is None else _checks.count("loudest", self.loudest, 0)
        rest = self.unresolved_hc
        rest = None if rest is None else binned.checked_bins("unresolved_hc", rest, "hc")
        edges = binned.checked_edges(self.edges, "unresolved_hc", rest)
        vars(self).update(loudest=loudest, unresolved_hc=rest, edges=edges)
        vars(self).update(tref=checked_tref(self.tref))
        if edges is not None:
            check_within(edges, 10.0**self.log10_fgw)
        if not len(self) and rest is None:
            raise InputError("The population has no rows, and no unresolved_hc.")
        angles = [key for key in ANGLES if getattr(self, key) is not None]
        if angles and (self.weights is not None or self.poisson):
            raise InputError(
                f"{angles[0]} cannot go with weights or poisson: each binary of a row needs its "
                "own angles."
            )

    def __len__(self) -> int:
        return len(self.log10_fgw)

    def __bool__(self) -> bool:
        return True

    def __repr__(self) -> str:
        return f"<Population {self.name!r}: {len(self):,} rows, loudest={self.loudest}>"

    @property
    def params(self) -> Mapping[str, Any]:
        """Empty: the rows are data, and none varies as a parameter does."""
        return {}

    @property
    def arguments(self) -> dict[str, Any]:
        """The keywords that make this population again."""
        return parameters.attributes(self) | ({} if self.log10_dist is None else {"log10_h": None})

    def split(
        self, psrs: Iterable[Located], rng: Rng = None
    ) -> tuple[list[Binary], Background | None]:
        """The resolved binaries and the remainder, None if it is empty, of the mock with that seed.

        As a list of signals with the same seed, they give the same mock.
        """
        psr_toas = [as_toas(psr) for psr in pulsar_list(psrs)]
        prepared = PreparedPopulation(self, psr_toas, SimulationOptions())
        for warning in prepared.warnings:
            warn(warning)
        drawn = prepared.realisation(as_seed(rng))
        return drawn.binaries(), drawn.remainder()

    def prepare(self, psrs: Sequence[Toas], drawing: SimulationOptions) -> list[PreparedSignal]:
        """One plan for all the pulsars."""
        self.check_subclass()
        return [PreparedPopulation(self, psrs, drawing)]

    def _checked_columns(self) -> dict[str, Floats]:
        size, columns = np.size(self.log10_fgw), {}
        for key in (key for key in COLUMNS if getattr(self, key) is not None or key == "log10_fgw"):
            values = _checks.floats(key, getattr(self, key))
            massless = key == "log10_mc" and self.log10_dist is None
            stand_in = np.where(massless & (values == -np.inf), 0.0, values)
            _checks.one_each(key, stand_in, size, "rows")
            columns[key] = np.array(np.broadcast_to(values, size))
        columns["log10_h"] = checked_strain(columns)
        weights = columns.get("weights", np.ones(1))
        if (bad := np.flatnonzero((weights < 0) | (weights > _LARGEST_MEAN))).size:
            raise InputError(
                f"The weight of row {bad[0]} is {weights[bad[0]]:g}. A weight counts binaries: it "
                f"cannot be negative, or above {_LARGEST_MEAN:g}."
            )
        for values in columns.values():
            values.flags.writeable = False
        return columns


@dataclass(frozen=True, eq=False)
class Realisation:
    """Each resolved binary's values, under `Binary`'s names, and the strain that is left."""

    columns: Mapping[str, Floats]
    edges: Floats
    unresolved_hc: Floats
    evolve: bool
    tref: float
    name: str

    @classmethod
    def restore(cls, description: Mapping[str, Any]) -> "Realisation":
        columns = {
            key: np.asarray(description[key], float) for key in COLUMNS if key in description
        }
        edges, rest = (np.asarray(description[key], float) for key in ("edges", "unresolved_hc"))
        return cls(columns, edges, rest, *(description[key] for key in ("evolve", "tref", "name")))

    def describe(self) -> dict[str, Any]:
        """The population that has just these binaries."""
        own = {key: value for key, value in vars(self).items() if key != "columns"}
        return {"kind": "Population", "loudest": None, **self.columns, **own}

    def arrays(self) -> Binaries:
        columns: dict[str, Any] = {"log10_mc": None, **self.columns}
        return Binaries.of(**columns | ({} if self.evolve else {"log10_mc": None}))

    def binaries(self) -> list[Binary]:
        shared: dict[str, Any] = {"evolve": self.evolve, "tref": self.tref}
        rows = zip(*(values.tolist() for values in self.columns.values()), strict=True)
        return [
            Binary(
                **{k: v for k, v in zip(self.columns, row, strict=True) if v != -np.inf},
                **shared,
                name=f"{self.name}_{number}",
            )
            for number, row in enumerate(rows)
        ]

    def strains(self) -> tuple[Floats, Floats]:
        """The h_c that each binary alone gives its bin, and each bin's total."""
        log10_f, rest = self.columns["log10_fgw"], self.unresolved_hc
        bins = binned.bin_numbers(self.edges, 10.0**log10_f)
        squares = mean_square(log10_f, self.columns["log10_h"])
        single = binned.strain_of_variance(self.edges, squares, bins)
        return single, np.sqrt(rest**2 + np.bincount(bins, single**2, len(rest)))

    def remainder(self) -> Background | None:
        if not self.unresolved_hc.any():
            return None
        return Background.binned(self.edges, hc=self.unresolved_hc, name=self.name)


def whole_background(population: Population, T: float) -> Background | None:
    """The background that a population is in an array of `T` seconds, if it resolves no binary."""
    edges, floor, binned_rows = _binned(population, T, find_grid=True)
    resolved, variances = binned_rows.split(population.loudest, None)
    if resolved.size or (population.poisson and len(population)):
        return None
    strain = binned.strain_of_variance(edges, variances + floor)
    return Background.binned(edges, hc=strain, name=population.name)


def _binned(population: Population, T: float, find_grid: bool) -> tuple[Floats, Floats, BinnedRows]:
    """The bins' edges, the variance in each that no row holds, and the rows by bin."""
    f, unresolved = 10.0**population.log10_fgw, population.unresolved_hc
    given = np.empty(0) if unresolved is None else unresolved
    edges, first = population.edges, 0
    if edges is None:
        edges, first = covering_edges(f, T, len(given))
        if find_grid and unresolved is None:
            own = own_edges(f, population.weights, edges)
            edges = edges if own is None else own
    strain = np.zeros(len(edges) - 1)
    strain[first : first + len(given)] = given
    floor = psd_from_strain(binned.midpoints(edges), strain) * np.diff(edges)
    weights = np.ones(len(population)) if population.weights is None else population.weights
    return edges, floor, BinnedRows(population.log10_fgw, population.log10_h, weights, edges)


class PreparedPopulation(PreparedSignal):
    signal: Population
    threadsafe = False  # it may warn
    _told_of_mergers = False

    def __init__(
        self, signal: Population, psrs: Sequence[Toas], drawing: SimulationOptions
    ) -> None:
        super().__init__(signal, psrs, drawing, {})
        self._tref, self._timing = timing_of(psrs, signal.tref)
        T = Observations(psrs, drawing.Tspan).T if signal.edges is None else 0.0
        self._edges, self._floor, self._binned_rows = _binned(signal, T, not drawing.old_release)
        self._fixed = self._binned_rows.split(signal.loudest, None)
        self._remainder = None
        if signal.edges is None:
            self.warnings += self._gaps()
        if not signal.poisson:
            self.warnings += self._mergers(self._fixed[0])
            self._remainder = self._remainder_plan(self.realisation(Seed(0)))

    def realisation(self, seed: Seed) -> Realisation:
        signal, (rows, variances) = self.signal, self._fixed
        if signal.poisson:
            counts = seed.named("counts", signal.name).generator()
            rows, variances = self._binned_rows.split(signal.loudest, counts)
            if not self._told_of_mergers and (warnings := self._mergers(rows)):
                self._told_of_mergers = True
                warn(f"{warnings[0]} Other realisations differ; this is said only once.")
        drawn = random_angles(seed.named("angles", signal.name).generator(), len(rows))
        given = {key: getattr(signal, key) for key in ("log10_fgw", "log10_mc", "log10_h", *ANGLES)}
        columns = drawn | {key: values[rows] for key, values in given.items() if values is not None}
        strain = binned.strain_of_variance(self._edges, variances + self._floor)
        return Realisation(columns, self._edges, strain, signal.evolve, self._tref, signal.name)

    def draw(self, out: Sequence[Floats], seed: Seed, values: VariedValues, add: bool) -> None:
        if self._remainder is not None:
            self._remainder.draw(out, seed, {}, add)
        elif not add:
            for target in out:
                target[...] = 0

        for row in range(len(out[0])):
            drawn = self.realisation(seed.skipping(row))
            if self.signal.poisson and (prepared := self._remainder_plan(drawn)):
                prepared.draw([rows[row : row + 1] for rows in out], seed.skipping(row), {}, True)
            self._timing.add([rows[row] for rows in out], drawn.arrays())

    def injections(self, seed: Seed, values: VariedValues) -> list[Injection]:
        drawn = self.realisation(seed)
        prepared = self._remainder_plan(drawn) if self.signal.poisson else self._remainder
        rest = prepared.injections(seed, {}) if prepared else []
        record = DelayRecord(signal=drawn.describe(), companions=[e.name for e in rest[:1]])
        delays = zip(self.psrs, self._timing.delays(drawn.arrays()), strict=True)
        return [*(Injection(psr.name, drawn.name, record, delay) for psr, delay in delays), *rest]

    def mean_background(self) -> Background:
        """The Gaussian background that has the population's mean power in each bin."""
        variances = self._binned_rows.split(0, None)[1] + self._floor
        return Background.binned(self._edges, hc=binned.strain_of_variance(self._edges, variances))

    @property
    def record_names(self) -> list[str]:
        has_remainder = self.signal.poisson or self._remainder is not None
        name = self.signal.name
        return [name, f"{name}_common"] if has_remainder else [name]

    @property
    def has_mean(self) -> bool:
        # A wave averages to zero over its phase, and over its polarisation angle.
        averages_out = self.signal.phase0 is None or self.signal.psi is None
        return averages_out or self._binaries_are_fixed

    def mean(self, local_index: int) -> Floats:
        return (
            self._fixed_delays[local_index]
            if self._binaries_are_fixed
            else super().mean(local_index)
        )

    def noise(self, local_index: int, values: VariedValues) -> NoiseMatrix | None:
        if not self._binaries_are_fixed:
            return None
        if self._remainder is None:
            return NoiseMatrix(np.zeros(len(self.psrs[local_index])))
        return self._remainder.noise(local_index, {})

    def covariance(self, first: int, second: int) -> Floats:
        if not self._binaries_are_fixed:
            raise unknown_moment(self.signal, "covariance")
        if self._remainder is None:
            return super().covariance(first, second)
        return self._remainder.covariance(first, second)

    def bin_covariance(
        self, operators: Sequence[Floats], T: float, values: VariedValues
    ) -> BinCovariance | None:
        if self._binaries_are_fixed and self._remainder is not None:
            return self._remainder.bin_covariance(operators, T, {})
        return super().bin_covariance(operators, T, values)

    @property
    def _binaries_are_fixed(self) -> bool:
        """Whether every realisation has the same resolved binaries, or none."""
        has_all_angles = all(getattr(self.signal, key) is not None for key in ANGLES)
        resolved_rows = self._fixed[0]
        return not self.signal.poisson and (has_all_angles or not resolved_rows.size)

    @cached_property
    def _fixed_delays(self) -> list[Floats]:
        return self._timing.delays(self.realisation(Seed(0)).arrays())

    def _remainder_plan(self, drawn: Realisation) -> PreparedSignal | None:
        remainder = drawn.remainder()
        return None if remainder is None else remainder.prepare(self.psrs, self.options)[0]

    def _gaps(self) -> list[str]:
        """A warning, if the rows stand for bins of their own which could not be used."""
        signal = self.signal
        own = own_edges(10.0**signal.log10_fgw, signal.weights, self._edges)
        if own is None or np.array_equal(own, self._edges):
            return []
        return [
            f"The rows of {signal.name} lie at the centres of bins that are wider than the "
            "array's, so some of the array's bins stay empty. Give the population its edges."
        ]

    def _mergers(self, rows: Any) -> list[str]:
        signal = self.signal
        if signal.log10_mc is None or not signal.evolve:
            return []
        rates = chirp_rate(signal.log10_mc[rows], 10.0 ** signal.log10_fgw[rows])
        count = np.count_nonzero(rates * self._timing.end >= 1)
        text = (
            f"Of the {len(rows):,} resolved binaries of {signal.name}, {count:,} will merge before "
            "the last TOA. Each one's Earth term is zero from then on."
        )
        return [text] if count else []
