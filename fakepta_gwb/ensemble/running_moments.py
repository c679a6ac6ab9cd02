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
        """Take in a part. `std` is its root mean square deviation, with no correction."""
        total = self.count + count
        shift = mean - self.mean
        self.squares = self.squares + count * std**2 + shift**2 * self.count * count / total
        self.mean = self.mean + shift * count / total
        self.count = total

    @property
    def std(self) -> Floats:
        return np.sqrt(self.squares / self.count)

    @property
    def scatter(self) -> Floats:
        return np.sqrt(self.squares / (self.count - 1 or np.nan))


def accumulate(totals: dict[str, Moments], statistics: Mapping[str, Statistic]) -> None:
    for name, part in statistics.items():
        std = np.asarray(part.values).std(axis=0)
        totals.setdefault(name, Moments()).add(part.count, part.mean, std)
