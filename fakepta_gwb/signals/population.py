"""`Population`: many binaries, with the loudest drawn one by one and the rest as a background."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Floats, Indices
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
_LARGEST_MEAN = 1e18  # the largest mean for which a Poisson count is drawn


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Population(BuiltInSignal):
    """A population of circular binaries, given as a table with a row for each kind of binary.

    The loudest binaries of each frequency bin are resolved, which means that each is drawn as a
    `Binary`. The rest become a binned Hellings-Downs background. The resolved and the remaining
    power add up to the same total for any `loudest`.

    A mock records the resolved binaries under `name`, and the rest under `<name>_common`. Removing
    `name` removes both. Each column below is shaped (rows,), or is one number for all the rows. The
    five angles cannot go with `weights` or `poisson`, since each binary needs its own.

    Args:
        log10_fgw: log10 of the observed GW frequency at `tref`, in Hz. It sets the number of rows.
        log10_mc: log10 of the observed chirp mass, in solar masses. A row with -inf does not
            evolve, and with None, the default, no row does.
        log10_h: log10 of the strain of one binary, h = 2 M^(5/3) (pi f)^(2/3) / d with G = c = 1.
            If it is None, it is worked out from `log10_dist`.
        log10_dist: log10 of the luminosity distance d, in Mpc. Give it with `log10_mc`, instead of
            `log10_h`.
        weights: The number of binaries in each row, by default 1. It may be a fraction.
        loudest: How many binaries to resolve in each bin, by default 10. They are ranked by the
            strain of one binary. None resolves all.
        edges: The rising edges of the bins, in Hz. By default they are (k + 1/2)/T for the array's
            span T, continued to cover every row. Rows that lie at the centres of evenly spaced,
            wider bins keep those bins.
        unresolved_hc: A further characteristic strain that belongs to no row, shaped (bins,). By
            default there is none.
        poisson: Whether to take the weights as means, and draw new counts for each realisation. By
            default the counts are fixed.
        evolve: Whether the frequencies of the resolved binaries rise, as they do by default.
        tref: The time at which the frequencies and the phases hold, in seconds from MJD 0. By
            default it is the array's earliest TOA.
        name: The name under which it is recorded.
        cos_gwtheta: The cosine of the source's polar angle. By default it is drawn for each
            realisation.
        gwphi: The source's azimuth, in radians. By default it is drawn for each realisation.
        cos_inc: The cosine of the orbit's inclination. By default it is drawn for each realisation.
        psi: The polarisation angle, in radians. By default it is drawn for each realisation.
        phase0: The GW phase at `tref`, in radians. By default it is drawn for each realisation.

    Examples:
        >>> import fakepta_gwb as fg
        >>> array = fg.make_array(3, cadence=60, rng=1)
        >>> population = fg.signals.Population(
        ...     log10_fgw=[-8.3, -8.0], log10_h=[-15.0, -15.5], weights=[20, 5], loudest=2
        ... )
        >>> psrs = fg.mock_array(array, population, rng=1)
        >>> list(psrs[0].signal_model)
        ['population', 'population_common']
        >>> binaries, remainder = population.split(array, rng=1)
        >>> len(binaries)
        4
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
        vars(self).update(
            self._checked_columns(),
            name=checked_name(self.name),
            poisson=_checks.flag("poisson", self.poisson),
            evolve=_checks.flag("evolve", self.evolve),
        )
        if self.loudest is not None:
            vars(self).update(loudest=_checks.count("loudest", self.loudest, 0))
        if self.unresolved_hc is not None:
            strain = binned.checked_bins("unresolved_hc", self.unresolved_hc, "hc")
            vars(self).update(unresolved_hc=strain)
        vars(self).update(
            edges=binned.checked_edges(self.edges, "unresolved_hc", self.unresolved_hc),
            tref=checked_tref(self.tref),
        )

        if self.edges is not None:
            check_within(self.edges, 10.0**self.log10_fgw)
        if not len(self) and self.unresolved_hc is None:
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
        """An empty mapping. The rows are data, and do not vary as parameters do."""
        return {}

    @property
    def arguments(self) -> dict[str, Any]:
        """The keyword arguments with which `Population` makes this population again."""
        arguments = parameters.attributes(self)
        if self.log10_dist is not None:
            arguments["log10_h"] = None  # it follows from the distance
        return arguments

    def split(
        self, psrs: Iterable[Located], rng: Rng = None
    ) -> tuple[list[Binary], Background | None]:
        """Split one realisation into its resolved binaries and the remaining background.

        Given to `mock_array` as a list with the same seed, they make the same mock as the
        population does.

        Args:
            psrs: The pulsars of the array, whose TOAs set the default bins and `tref`.
            rng: The seed of the mock: an integer, a NumPy Generator, or None for NumPy's global
                state.

        Returns:
            A `Binary` for each resolved binary, and a binned `Background` for the rest. The
            background is None if no power remains.
        """
        psr_toas = [as_toas(psr) for psr in pulsar_list(psrs)]
        prepared = PreparedPopulation(self, psr_toas, SimulationOptions())
        for warning in prepared.warnings:
            warn(warning)
        drawn = prepared.realisation(as_seed(rng))
        return drawn.binaries(), drawn.remainder()

    def prepare(self, psrs: Sequence[Toas], drawing: SimulationOptions) -> list[PreparedSignal]:
        """Internal: prepare the population for all the pulsars together."""
        self.check_subclass()
        return [PreparedPopulation(self, psrs, drawing)]

    def _checked_columns(self) -> dict[str, Floats]:
        """The columns that were given, and `log10_h`, as read-only arrays of one length."""
        size = np.size(self.log10_fgw)
        columns = {}
        for key in COLUMNS:
            if getattr(self, key) is None and key != "log10_fgw":
                continue
            values = _checks.floats(key, getattr(self, key))
            # A mass of -inf means no evolution. It cannot go with a distance, which needs a mass.
            may_be_massless = key == "log10_mc" and self.log10_dist is None
            finite_values = np.where(may_be_massless & (values == -np.inf), 0.0, values)
            _checks.one_each(key, finite_values, size, "rows")
            columns[key] = np.array(np.broadcast_to(values, size))

        columns["log10_h"] = checked_strain(columns)
        if "weights" in columns:
            _check_weights(columns["weights"])
        for values in columns.values():
            values.flags.writeable = False
        return columns


def _check_weights(weights: Floats) -> None:
    bad_rows = np.flatnonzero((weights < 0) | (weights > _LARGEST_MEAN))
    if bad_rows.size:
        row = bad_rows[0]
        raise InputError(
            f"The weight of row {row} is {weights[row]:g}. A weight counts binaries: it "
            f"cannot be negative, or above {_LARGEST_MEAN:g}."
        )


@dataclass(frozen=True, eq=False)
class Realisation:
    """One realisation of a population: its resolved binaries, and the strain that remains.

    Attributes:
        columns: The values of the resolved binaries, under the names of the arguments of `Binary`.
        edges: The edges of the frequency bins, in Hz.
        unresolved_hc: The characteristic strain that remains in each bin.
        evolve: Whether the binaries' frequencies rise.
        tref: The time at which the frequencies and the phases hold, in seconds.
        name: The population's name.
    """

    columns: Mapping[str, Floats]
    edges: Floats
    unresolved_hc: Floats
    evolve: bool
    tref: float
    name: str

    @classmethod
    def restore(cls, description: Mapping[str, Any]) -> "Realisation":
        """Make a realisation again from the data that `describe` gave."""
        keys = [key for key in COLUMNS if key in description]
        return cls(
            columns={key: np.asarray(description[key], float) for key in keys},
            edges=np.asarray(description["edges"], float),
            unresolved_hc=np.asarray(description["unresolved_hc"], float),
            evolve=description["evolve"],
            tref=description["tref"],
            name=description["name"],
        )

    def describe(self) -> dict[str, Any]:
        """The description, as plain data, of a population that has just these binaries."""
        settings = {key: value for key, value in vars(self).items() if key != "columns"}
        return {"kind": "Population", "loudest": None, **self.columns, **settings}

    def arrays(self) -> Binaries:
        """The resolved binaries as arrays, from which their delays are computed."""
        columns: dict[str, Any] = {"log10_mc": None, **self.columns}
        if not self.evolve:
            columns["log10_mc"] = None
        return Binaries.of(**columns)

    def binaries(self) -> list[Binary]:
        """The resolved binaries as signals, named `<name>_0`, `<name>_1` and so on."""
        columns = [values.tolist() for values in self.columns.values()]
        binaries = []
        for number, row in enumerate(zip(*columns, strict=True)):
            # A row marks a missing mass with -inf, but a `Binary` leaves it out.
            pairs = zip(self.columns, row, strict=True)
            keywords = {key: value for key, value in pairs if value != -np.inf}
            name = f"{self.name}_{number}"
            binaries.append(Binary(**keywords, evolve=self.evolve, tref=self.tref, name=name))
        return binaries

    def strains(self) -> tuple[Floats, Floats]:
        """The characteristic strain that each binary alone gives its bin, and each bin's total."""
        log10_fgw = self.columns["log10_fgw"]
        bins = binned.bin_numbers(self.edges, 10.0**log10_fgw)
        variances = mean_square(log10_fgw, self.columns["log10_h"])
        binary_hc = binned.strain_of_variance(self.edges, variances, bins)

        resolved_hc_squared = np.bincount(bins, binary_hc**2, len(self.unresolved_hc))
        total_hc = np.sqrt(self.unresolved_hc**2 + resolved_hc_squared)
        return binary_hc, total_hc

    def remainder(self) -> Background | None:
        """The background of the unresolved binaries, or None if it has no power."""
        if not self.unresolved_hc.any():
            return None
        return Background.binned(self.edges, hc=self.unresolved_hc, name=self.name)


def whole_background(population: Population, T: float) -> Background | None:
    """The background that equals the whole population, in an array that spans `T` seconds.

    It is None if the population resolves a binary, or if it draws Poisson counts.
    """
    edges, extra_variances, binned_rows = _bin_rows(population, T, find_grid=True)
    resolved, variances = binned_rows.split(population.loudest, None)
    if resolved.size or (population.poisson and len(population)):
        return None
    strain = binned.strain_of_variance(edges, variances + extra_variances)
    return Background.binned(edges, hc=strain, name=population.name)


def _bin_rows(
    population: Population, T: float, find_grid: bool
) -> tuple[Floats, Floats, BinnedRows]:
    """Sort a population's rows into frequency bins.

    Args:
        population: The population.
        T: The array's span in seconds, which sets the bins if the population has no edges.
        find_grid: Whether rows that lie at the centres of wider bins keep those bins.

    Returns:
        The bins' edges in Hz, the variance in s^2 that `unresolved_hc` gives each bin, and the rows
        by bin.
    """
    f = 10.0**population.log10_fgw
    unresolved_hc = population.unresolved_hc
    if unresolved_hc is None:
        unresolved_hc = np.empty(0)

    edges = population.edges
    first_bin = 0  # the bin at which `unresolved_hc` starts
    if edges is None:
        edges, first_bin = covering_edges(f, T, len(unresolved_hc))
        if find_grid and population.unresolved_hc is None:
            grid_edges = own_edges(f, population.weights, edges)
            edges = edges if grid_edges is None else grid_edges

    strain = np.zeros(len(edges) - 1)
    strain[first_bin : first_bin + len(unresolved_hc)] = unresolved_hc
    extra_variances = psd_from_strain(binned.midpoints(edges), strain) * np.diff(edges)

    weights = np.ones(len(population)) if population.weights is None else population.weights
    binned_rows = BinnedRows(population.log10_fgw, population.log10_h, weights, edges)
    return edges, extra_variances, binned_rows


class PreparedPopulation(PreparedSignal):
    """A population prepared for all the pulsars of an array."""

    signal: Population
    threadsafe = False  # it may warn
    _told_of_mergers = False

    def __init__(
        self, signal: Population, psrs: Sequence[Toas], options: SimulationOptions
    ) -> None:
        super().__init__(signal, psrs, options, {})
        self._tref, self._timing = timing_of(psrs, signal.tref)

        T = Observations(psrs, options.Tspan).T if signal.edges is None else 0.0
        find_grid = not options.old_release
        # `_floor` is the variance in each bin that comes from `unresolved_hc`.
        self._edges, self._floor, self._binned_rows = _bin_rows(signal, T, find_grid)
        # The resolved rows and each bin's remaining variance, if the counts are not drawn.
        self._fixed = self._binned_rows.split(signal.loudest, None)

        self._remainder = None
        if signal.edges is None:
            self.warnings += self._empty_bin_warnings()
        if not signal.poisson:
            resolved_rows, _ = self._fixed
            self.warnings += self._merger_warnings(resolved_rows)
            self._remainder = self._prepared_remainder(self.realisation(Seed(0)))

    def realisation(self, seed: Seed) -> Realisation:
        """Draw the angles of the resolved binaries, and first the counts if those are random."""
        signal = self.signal
        rows, variances = self._fixed
        if signal.poisson:
            count_generator = seed.named("counts", signal.name).generator()
            rows, variances = self._binned_rows.split(signal.loudest, count_generator)
            self._warn_of_mergers_once(rows)

        # All the angles are drawn, and then replaced by any that the population lists.
        angle_generator = seed.named("angles", signal.name).generator()
        columns = dict(random_angles(angle_generator, len(rows)))
        for key in ("log10_fgw", "log10_mc", "log10_h", *ANGLES):
            values = getattr(signal, key)
            if values is not None:
                columns[key] = values[rows]

        strain = binned.strain_of_variance(self._edges, variances + self._floor)
        return Realisation(columns, self._edges, strain, signal.evolve, self._tref, signal.name)

    def draw(self, out: Sequence[Floats], seed: Seed, values: VariedValues, add: bool) -> None:
        if self._remainder is not None:
            self._remainder.draw(out, seed, {}, add)
        elif not add:
            for target in out:
                target[...] = 0

        for row in range(len(out[0])):
            row_seed = seed.skipping(row)
            drawn = self.realisation(row_seed)
            # With Poisson counts, each realisation has a remainder of its own.
            remainder = self._prepared_remainder(drawn) if self.signal.poisson else None
            if remainder is not None:
                remainder.draw([target[row : row + 1] for target in out], row_seed, {}, add=True)
            self._timing.add([target[row] for target in out], drawn.arrays())

    def injections(self, seed: Seed, values: VariedValues) -> list[Injection]:
        drawn = self.realisation(seed)
        remainder = self._prepared_remainder(drawn) if self.signal.poisson else self._remainder
        remainder_injections = []
        companions = []
        if remainder is not None:
            remainder_injections = remainder.injections(seed, {})
            companions = [remainder_injections[0].name]

        record = DelayRecord(signal=drawn.describe(), companions=companions)
        delays = self._timing.delays(drawn.arrays())
        binary_injections = [
            Injection(psr.name, drawn.name, record, delay)
            for psr, delay in zip(self.psrs, delays, strict=True)
        ]
        return binary_injections + remainder_injections

    def mean_background(self) -> Background:
        """The Gaussian background that has the population's mean power in each bin."""
        _, row_variances = self._binned_rows.split(0, None)
        strain = binned.strain_of_variance(self._edges, row_variances + self._floor)
        return Background.binned(self._edges, hc=strain)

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
        if self._binaries_are_fixed:
            return self._fixed_delays[local_index]
        return super().mean(local_index)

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
        resolved_rows, _ = self._fixed
        return not self.signal.poisson and (has_all_angles or not resolved_rows.size)

    @cached_property
    def _fixed_delays(self) -> list[Floats]:
        return self._timing.delays(self.realisation(Seed(0)).arrays())

    def _prepared_remainder(self, drawn: Realisation) -> PreparedSignal | None:
        remainder = drawn.remainder()
        return None if remainder is None else remainder.prepare(self.psrs, self.options)[0]

    def _empty_bin_warnings(self) -> list[str]:
        """A warning if the rows lie on a grid of wider bins that could not be used, or none."""
        signal = self.signal
        grid_edges = own_edges(10.0**signal.log10_fgw, signal.weights, self._edges)
        if grid_edges is None or np.array_equal(grid_edges, self._edges):
            return []
        return [
            f"The rows of {signal.name} lie at the centres of bins that are wider than the "
            "array's, so some of the array's bins stay empty. Give the population its edges."
        ]

    def _warn_of_mergers_once(self, rows: Indices) -> None:
        if self._told_of_mergers:
            return
        warnings = self._merger_warnings(rows)
        if warnings:
            self._told_of_mergers = True
            warn(f"{warnings[0]} Other realisations differ; this is said only once.")

    def _merger_warnings(self, rows: Indices) -> list[str]:
        """A warning if any binary of these rows merges before the last TOA, or none."""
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
