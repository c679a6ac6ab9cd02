"""Priors from which each realisation draws a parameter."""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Floats
from ..errors import InputError
from ..sampling.seeds import Seed

_BLOCK = 256  # realisations that take their draws of one parameter from one stream
_TAIL = 1e-9  # six sigma


@dataclass(frozen=True)
class Uniform:
    """A uniform prior between `low` and `high`, in the parameter's own unit."""

    low: float
    high: float

    def __post_init__(self) -> None:
        if _checks.number("low", self.low) >= _checks.number("high", self.high):
            raise InputError(f"A prior's low ({self.low}) must be below its high ({self.high}).")

    def ppf(self, share: Floats) -> Floats:
        """The values, shaped as `share`, below which that share of the prior lies."""
        return self.low + (self.high - self.low) * share


@dataclass(frozen=True)
class Normal:
    """A Gaussian prior with this `mean` and standard deviation `sigma`, in the parameter's unit."""

    mean: float
    sigma: float

    def __post_init__(self) -> None:
        _checks.number("mean", self.mean)
        _checks.positive("sigma", self.sigma)

    def ppf(self, share: Floats) -> Floats:
        """The values, shaped as `share`, below which that share of the prior lies."""
        from scipy.special import ndtri

        return self.mean + self.sigma * ndtri(share)


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a `Chain`, as a prior."""

    chain: "Chain"
    index: int


class Chain(Mapping[str, Column]):
    """Samples as a prior. Each realisation takes one row at random, so correlations are kept.

    It maps each column's name to its prior: pass it as `vary`, or take columns from it.

    Args:
        table: Columns of equal length by name: a dictionary, a pandas or Astropy table, or a
            structured array.
        columns: The ones to use; by default all.
    """

    def __init__(self, table: Any, columns: Iterable[str] | None = None) -> None:
        present = getattr(getattr(table, "dtype", None), "names", None)
        if not present and not hasattr(table, "keys"):
            raise InputError(f"A chain must be columns by name, not {_checks.shown(table)}.")
        present = [str(name) for name in present or table.keys()]
        self._names = (
            present if columns is None else [_checks.choice("column", c, present) for c in columns]
        )
        values = [
            _checks.finite(f"The column {name}", np.asarray(table[name])) for name in self._names
        ]
        if (
            len({column.shape for column in values}) != 1
            or values[0].ndim != 1
            or not values[0].size
        ):
            raise InputError("A chain needs columns that are lists of one length, and not empty.")
        self.values_by_row = np.column_stack(values)
        self.label = f"chain_{hashlib.sha256(self.values_by_row.tobytes()).hexdigest()[:16]}"

    def __getitem__(self, name: str) -> Column:
        if name not in self._names:
            raise KeyError(
                f"The chain has no column {name!r}.{_checks.suggestion(name, self._names)}"
            )
        return Column(self, self._names.index(name))

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def quantile_function(prior: Any) -> Callable[[Floats], Floats] | None:
    """That of one of our priors or of a SciPy distribution; None for anything else."""
    return getattr(prior, "ppf", None) or getattr(prior, "icdf", None)


def describe(prior: Any) -> dict[str, Any] | None:
    """The prior as plain data; None for a distribution that SciPy cannot make again by name."""
    if isinstance(prior, Uniform | Normal):
        return {"prior": type(prior).__name__} | {k: float(v) for k, v in asdict(prior).items()}
    family = getattr(prior, "dist", None)
    if family is None or type(family) is not type(scipy_family(str(family.name))):
        return None
    shapes = {key: _checks.number(key, value) for key, value in prior.kwds.items()}
    places = [_checks.number("A distribution's argument", value) for value in prior.args]
    return {"prior": "scipy", "name": family.name, "args": places, "kwds": shapes}


def scipy_family(name: str) -> Any:
    """The distribution of that name in `scipy.stats`, or None."""
    from scipy import stats

    family = vars(stats).get(name)
    return family if isinstance(family, stats.rv_continuous | stats.rv_discrete) else None


def restore(description: Mapping[str, Any]) -> Any:
    arguments = dict(description)
    if (kind := arguments.pop("prior")) == "scipy":
        return scipy_family(arguments["name"])(*arguments["args"], **arguments["kwds"])
    return Uniform(**arguments) if kind == "Uniform" else Normal(**arguments)


def extremes(prior: Any) -> Floats:
    """The least and greatest values that a run should be ready for."""
    if isinstance(prior, Uniform):
        return np.array([prior.low, prior.high])
    function = quantile_function(prior)
    assert function is not None
    return np.asarray(function(np.array([_TAIL, 1 - _TAIL])), float)


def shares(seed: Seed, stream: str, rows: slice) -> Floats:
    """A uniform number strictly between 0 and 1 for each of these realisations."""
    first, stop = rows.start // _BLOCK, -(-rows.stop // _BLOCK)
    generators = seed.named("shares", stream).skipping(first).generators(stop - first)
    drawn = np.concatenate([generator.random(_BLOCK) for generator in generators])
    return np.maximum(drawn[rows.start - first * _BLOCK :][: rows.stop - rows.start], 2.0**-54)


def draw_singly(prior: Uniform | Normal, name: str, seed: Seed, rows: slice) -> Floats:
    """Values from one stream for each realisation, as the first background's have always been."""
    generators = seed.named("prior", name).skipping(rows.start).generators(rows.stop - rows.start)
    if isinstance(prior, Uniform):
        return np.array([generator.uniform(prior.low, prior.high) for generator in generators])
    return np.array([generator.normal(prior.mean, prior.sigma) for generator in generators])
