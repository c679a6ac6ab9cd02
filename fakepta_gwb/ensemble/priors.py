"""Priors from which each realisation draws a parameter."""

import hashlib
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any, Protocol

import numpy as np

from .. import _checks
from .._checks import Floats
from ..errors import InputError
from ..sampling.seeds import Seed

_BLOCK = 256  # realisations that take their draws of one parameter from one stream
_TAIL = 1e-9  # six sigma


class Prior(Protocol):
    """A distribution of one parameter: one of those below, or a frozen one of SciPy's."""

    def ppf(self, share: Floats) -> Floats: ...


@dataclass(frozen=True)
class Uniform:
    """A prior under which all values in a range are equally likely.

    Args:
        low: The lowest value, in the parameter's own unit.
        high: The highest value, in the same unit.

    Examples:
        >>> import fakepta_gwb as fg
        >>> fg.ensemble.Uniform(2.0, 6.0).ppf(0.25)
        3.0
    """

    low: float
    high: float

    def __post_init__(self) -> None:
        if _checks.number("low", self.low) >= _checks.number("high", self.high):
            raise InputError(f"A prior's low ({self.low}) must be below its high ({self.high}).")

    def ppf(self, share: Floats) -> Floats:
        """The quantile function, under SciPy's name for it.

        Args:
            share: Probabilities between 0 and 1.

        Returns:
            The values below which those shares of the prior lie, shaped as `share`.
        """
        return self.low + (self.high - self.low) * share


@dataclass(frozen=True)
class Normal:
    """A Gaussian prior.

    Args:
        mean: Its mean, in the parameter's own unit.
        sigma: Its standard deviation, in the same unit.
    """

    mean: float
    sigma: float

    def __post_init__(self) -> None:
        _checks.number("mean", self.mean)
        _checks.positive("sigma", self.sigma)

    def ppf(self, share: Floats) -> Floats:
        """The quantile function, under SciPy's name for it.

        Args:
            share: Probabilities between 0 and 1.

        Returns:
            The values below which those shares of the prior lie, shaped as `share`.
        """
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
        columns: The names of the columns to use. By default all are used.

    Examples:
        >>> import fakepta_gwb as fg
        >>> chain = fg.ensemble.Chain({"gw_log10_A": [-14.7, -14.5], "gw_gamma": [4.5, 4.1]})
        >>> list(chain)
        ['gw_log10_A', 'gw_gamma']
    """

    def __init__(self, table: Any, columns: Iterable[str] | None = None) -> None:
        self._names = _column_names(table)
        if columns is not None:
            self._names = [_checks.choice("column", name, self._names) for name in columns]
        values = [
            _checks.finite(f"The column {name}", np.asarray(table[name])) for name in self._names
        ]
        shapes = {column.shape for column in values}
        if len(shapes) != 1 or values[0].ndim != 1 or not values[0].size:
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


def _column_names(table: Any) -> list[str]:
    dtype = getattr(table, "dtype", None)
    names = getattr(dtype, "names", None)
    if not names and not hasattr(table, "keys"):
        raise InputError(f"A chain must be columns by name, not {_checks.shown(table)}.")
    return [str(name) for name in names or table.keys()]


def quantile_function(prior: object) -> Callable[[Floats], Floats] | None:
    """That of one of our priors or of a SciPy distribution; None for anything else."""
    return getattr(prior, "ppf", None) or getattr(prior, "icdf", None)


def describe(prior: Any) -> dict[str, Any] | None:
    """The prior as plain data; None for a distribution that SciPy cannot make again by name."""
    if isinstance(prior, Uniform | Normal):
        return {"prior": type(prior).__name__} | {k: float(v) for k, v in asdict(prior).items()}
    family = getattr(prior, "dist", None)
    if family is None or type(family) is not type(scipy_family(str(family.name))):
        return None
    keywords = {key: _checks.number(key, value) for key, value in prior.kwds.items()}
    arguments = [_checks.number("A distribution's argument", value) for value in prior.args]
    return {"prior": "scipy", "name": family.name, "args": arguments, "kwds": keywords}


def scipy_family(name: str) -> Any:
    """The distribution of that name in `scipy.stats`, or None."""
    from scipy import stats

    family = vars(stats).get(name)
    return family if isinstance(family, stats.rv_continuous | stats.rv_discrete) else None


def restore(description: Mapping[str, Any]) -> Any:
    """The prior that `describe` gave this description of."""
    arguments = dict(description)
    kind = arguments.pop("prior")
    if kind == "scipy":
        return scipy_family(arguments["name"])(*arguments["args"], **arguments["kwds"])
    return Uniform(**arguments) if kind == "Uniform" else Normal(**arguments)


def extremes(prior: object) -> Floats:
    """The least and greatest values that a run should be ready for."""
    if isinstance(prior, Uniform):
        return np.array([prior.low, prior.high])
    function = quantile_function(prior)
    assert function is not None
    return np.asarray(function(np.array([_TAIL, 1 - _TAIL])), float)


def shares(seed: Seed, stream: str, rows: slice) -> Floats:
    """A uniform number strictly between 0 and 1 for each of these realisations."""
    first = rows.start // _BLOCK
    stop = math.ceil(rows.stop / _BLOCK)
    generators = seed.named("shares", stream).skipping(first).generators(stop - first)
    drawn = np.concatenate([generator.random(_BLOCK) for generator in generators])
    offset = first * _BLOCK
    return np.maximum(drawn[rows.start - offset : rows.stop - offset], 2.0**-54)


def draw_singly(prior: Uniform | Normal, name: str, seed: Seed, rows: slice) -> Floats:
    """Values from one stream for each realisation, as the first background's have always been."""
    generators = seed.named("prior", name).skipping(rows.start).generators(rows.stop - rows.start)
    if isinstance(prior, Uniform):
        return np.array([generator.uniform(prior.low, prior.high) for generator in generators])
    return np.array([generator.normal(prior.mean, prior.sigma) for generator in generators])
