"""Means and scatters of statistics, combined part by part in bounded memory."""

from collections.abc import Mapping

import numpy as np

from .._checks import Floats
from ..analysis.statistics import Statistic


class Moments:
    """The running count, mean and sum of squared deviations of one statistic."""

    def __init__(self) -> None:
        self.count = 0
        self.mean: Floats = np.zeros(())
        self.squares: Floats = np.zeros(())

    def add(self, count: int, mean: Floats, std: Floats) -> None:
        """Take in `count` more values, of which only the mean and `std` are known."""
        total = self.count + count
        shift = mean - self.mean
        self.squares = self.squares + count * std**2 + shift**2 * self.count * count / total
        self.mean = self.mean + shift * count / total
        self.count = total

    @property
    def std(self) -> Floats:
        """The root mean square deviation from the mean."""
        return np.sqrt(self.squares / self.count)

    @property
    def scatter(self) -> Floats:
        """The sample standard deviation, which divides by count - 1. It is NaN for one value."""
        return np.sqrt(self.squares / (self.count - 1 or np.nan))


def accumulate(totals: dict[str, Moments], statistics: Mapping[str, Statistic]) -> None:
    """Add the statistics of some more realisations to the `totals` of the same names."""
    for name, part in statistics.items():
        std = np.asarray(part.values).std(axis=0)
        totals.setdefault(name, Moments()).add(part.count, part.mean, std)
