"""Times as a tim file holds them: a whole day, and 17 decimals of one as an integer."""

import datetime
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ..._checks import Floats
from ...constants import day

DECIMALS = 17
TICKS_A_DAY = 10**DECIMALS
FIRST_DAY, LAST_DAY = 10_000, 99_999  # those with five digits

_MJD_ZERO = datetime.date(1858, 11, 17)


@cache
def _four_digits() -> Any:
    return np.array([f"{number:04}" for number in range(10_000)], "S4")


@dataclass(frozen=True)
class Times:
    """MJDs, as two arrays of 64-bit integers. Every day has 86,400 s, whatever UTC says."""

    days: Any
    ticks: Any

    @property
    def seconds(self) -> Floats:
        """Since each one's own midnight."""
        return self.ticks * (day / TICKS_A_DAY)

    def plus(self, seconds: Floats) -> "Times":
        """Later by less than 90 days."""
        ticks = self.ticks + np.rint(seconds * (TICKS_A_DAY / day)).astype(np.int64)
        carried, ticks = np.divmod(ticks, TICKS_A_DAY)
        return Times(self.days + carried, ticks)

    def plus_in_utc(self, seconds: Floats, periods: Floats) -> tuple["Times", Any]:
        """As `plus`, with the number of whole `periods` that were added too.

        No MJD names a time inside a leap second. So a time that would reach one takes the nearest
        pulse on its own side instead.
        """
        moved, turns = self.plus(seconds), np.zeros(len(self.days), np.int64)
        if np.array_equal(moved.days, self.days):
            return moved, turns
        midnight = np.maximum(moved.days, self.days)
        crossing = (moved.days != self.days) & np.isin(midnight, _days_after_leaps())
        beyond = (moved.days - midnight) * day + moved.seconds
        turns[crossing] = -np.where(seconds > 0, beyond // periods + 1, beyond // periods)[crossing]
        return self.plus(seconds + turns * periods), turns

    def texts(self) -> list[str]:
        return decimal_texts(self.days, 5, self.ticks, DECIMALS)


def decimal_texts(whole: Any, width: int, fraction: Any, decimals: int) -> list[str]:
    """Integers before and after the point as text, padded with zeros. Python's format is slower."""
    point, end = (np.full((len(whole), 1), ord(mark), np.uint8) for mark in ". ")
    table = np.hstack([_digits(whole, width), point, _digits(fraction, decimals), end])
    return table.tobytes().decode("ascii").split()


def _digits(numbers: Any, count: int) -> Any:
    groups = np.empty((len(numbers), -(-count // 4)), "S4")
    for column in reversed(range(groups.shape[1])):
        higher = numbers // 10_000
        groups[:, column], numbers = _four_digits()[numbers - higher * 10_000], higher
    return groups.view(np.uint8)[:, -count:]


@cache
def _days_after_leaps() -> list[int]:
    import erfa

    steps = erfa.leap_seconds.get()
    return [(datetime.date(year, month, 1) - _MJD_ZERO).days for year, month, _ in steps]
