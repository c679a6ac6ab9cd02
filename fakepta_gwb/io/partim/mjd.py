"""MJDs with all the precision of a tim file, which a float cannot hold.

Each is two integers: the day, and the time of day in ticks. A tick is 1e-17 days, about 1 ps.
"""

import datetime
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ..._checks import Floats
from ...constants import day

Integers = NDArray[np.int64]

DECIMALS = 17
TICKS_A_DAY = 10**DECIMALS
# The range of MJDs that have five digits.
FIRST_DAY = 10_000
LAST_DAY = 99_999

_MJD_ZERO = datetime.date(1858, 11, 17)


@dataclass(frozen=True)
class Times:
    """An array of MJDs. Every day counts as 86,400 s, even one that has a leap second in UTC.

    Attributes:
        days: The whole part of each MJD.
        ticks: Its fraction, times `TICKS_A_DAY`.
    """

    days: Integers
    ticks: Integers

    @property
    def seconds(self) -> Floats:
        """The time of day, in seconds since midnight."""
        return self.ticks * (day / TICKS_A_DAY)

    def plus(self, seconds: Floats) -> "Times":
        """Add `seconds` to the times. It must be under 90 days, or the ticks overflow."""
        ticks = self.ticks + np.rint(seconds * (TICKS_A_DAY / day)).astype(np.int64)
        carried_days, ticks = np.divmod(ticks, TICKS_A_DAY)
        return Times(self.days + carried_days, ticks)

    def plus_in_utc(self, seconds: Floats, periods: Floats) -> tuple["Times", Integers]:
        """Add `seconds` to the times, without moving any across a leap second.

        No MJD names a time inside a leap second. So a time that would reach one is moved by whole
        pulse periods, to the nearest pulse on the side from which it started.

        Args:
            seconds: What to add to each time.
            periods: The apparent pulse period at each time, in seconds.

        Returns:
            The new times, and the number of periods that were also added to each.
        """
        moved = self.plus(seconds)
        turns = np.zeros(len(self.days), np.int64)
        if np.array_equal(moved.days, self.days):
            return moved, turns

        midnight = np.maximum(moved.days, self.days)
        crosses_leap = (moved.days != self.days) & np.isin(midnight, _days_after_leaps())
        seconds_past_midnight = (moved.days - midnight) * day + moved.seconds
        periods_past_midnight = seconds_past_midnight // periods
        excess_turns = np.where(seconds > 0, periods_past_midnight + 1, periods_past_midnight)
        turns[crosses_leap] = -excess_turns[crosses_leap]
        return self.plus(seconds + turns * periods), turns

    def texts(self) -> list[str]:
        """Each MJD as text, with all its decimals."""
        return decimal_texts(self.days, 5, self.ticks, DECIMALS)


def decimal_texts(whole: Integers, width: int, fraction: Integers, decimals: int) -> list[str]:
    """Format the numbers `whole.fraction`, faster than Python's own formatting would.

    Zeros pad the whole part to `width` digits, and the fraction to `decimals` digits.
    """
    points = np.full((len(whole), 1), ord("."), np.uint8)
    spaces = np.full((len(whole), 1), ord(" "), np.uint8)
    characters = np.hstack([_digits(whole, width), points, _digits(fraction, decimals), spaces])
    return characters.tobytes().decode("ascii").split()


def _digits(numbers: Integers, count: int) -> NDArray[np.uint8]:
    """The ASCII codes of each number's last `count` digits, which are looked up four at a time."""
    n_groups = (count + 3) // 4
    groups = np.empty((len(numbers), n_groups), "S4")
    for column in reversed(range(n_groups)):
        higher_digits = numbers // 10_000
        groups[:, column] = _four_digit_texts()[numbers - higher_digits * 10_000]
        numbers = higher_digits
    return groups.view(np.uint8)[:, -count:]


@cache
def _four_digit_texts() -> NDArray[np.bytes_]:
    return np.array([f"{number:04}" for number in range(10_000)], "S4")


@cache
def _days_after_leaps() -> list[int]:
    """The MJDs of the days that follow a leap second."""
    import erfa

    leaps = erfa.leap_seconds.get()
    return [(datetime.date(year, month, 1) - _MJD_ZERO).days for year, month, _ in leaps]
