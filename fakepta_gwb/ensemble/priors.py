"""Priors from which each realisation draws its amplitude or index."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Floats
from ..errors import InputError
from ..sampling.seeds import Seed


@dataclass(frozen=True)
class Uniform:
    """A uniform prior between `low` and `high`, in the parameter's own dimensionless terms."""

    low: float
    high: float

    def __post_init__(self) -> None:
        if _checks.number("low", self.low) >= _checks.number("high", self.high):
            raise InputError(f"A prior's low ({self.low}) must be below its high ({self.high}).")

    def _draw(self, generator: np.random.Generator) -> float:
        return generator.uniform(self.low, self.high)

    def _extremes(self) -> tuple[float, float]:
        return self.low, self.high


@dataclass(frozen=True)
class Normal:
    """A Gaussian prior with this `mean` and standard deviation `sigma`, both dimensionless."""

    mean: float
    sigma: float

    def __post_init__(self) -> None:
        _checks.number("mean", self.mean)
        _checks.positive("sigma", self.sigma)

    def _draw(self, generator: np.random.Generator) -> float:
        return generator.normal(self.mean, self.sigma)

    def _extremes(self) -> tuple[float, float]:
        return self.mean - 6 * self.sigma, self.mean + 6 * self.sigma


def describe(prior: Uniform | Normal) -> dict[str, Any]:
    return {"prior": type(prior).__name__} | {k: float(v) for k, v in asdict(prior).items()}


def draw(description: dict[str, Any], name: str, seed: Seed, count: int) -> Floats:
    """The parameter's value in each of the next `count` realisations."""
    arguments = dict(description)
    prior = (Uniform if arguments.pop("prior") == "Uniform" else Normal)(**arguments)
    generators = seed.named("prior", name).generators(count)
    return np.array([prior._draw(generator) for generator in generators])
