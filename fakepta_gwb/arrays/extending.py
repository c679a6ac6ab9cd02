"""`extend_array`: an array that goes on observing as it lately has."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from .. import _checks, limits
from .._checks import Floats, Indices
from ..constants import day, yr
from ..errors import InputError, listing, warn
from ..noise.conventions import Conventions
from ..protocols import PulsarLike
from ..pulsars import wideband
from ..pulsars.pulsar import Pulsar
from ..signals.white import epoch_numbers
from .future_columns import SIDEREAL_YEAR, continued, dmx_columns, future_vectors
from .ideal import empty
from .new_rows import finished, forget_tim_lines, originals, with_rows

_VISIT = day / 2
_LONGEST_YEARS = 300


def extend_array(
    psrs: Iterable[PulsarLike],
    last_mjd: float | None = None,
    *,
    years: float | None = None,
    recent: int = 2,
    cadence: float | None = None,
    toaerr: float | None = None,
    conventions: Conventions = "auto",
) -> list[Pulsar]:
    """Copies with further TOAs after the array's last, and zero residuals: extend, then mock.

    Every pulsar goes on, even one that has not been observed for years. New TOAs repeat the errors,
    radio frequencies, backends and flags of recent ones. The design matrix carries on, with a new
    DMX window for each one repeated, and so do the noise values, the Sun's place and the errors of
    wideband DM measurements.

    Args:
        last_mjd: The end of the new TOAs. Give this or `years`.
        recent: The whole years at the end of each pulsar that repeat.
        cadence: Repeat their visits in turn, this many days apart, and not year by year.
        toaerr: The error of each new TOA, in seconds. EFAC and EQUAD still apply to it.
        conventions: As for `mock_array`. What only the real residuals can decide is decided now.
    """
    whole = originals(psrs, conventions)
    future = Future.of(whole, last_mjd, years, recent, cadence, toaerr)
    empty(whole, report=True)
    extended = [future.extended(psr) for psr in whole]
    future.report_copied_columns()
    if future.end > future.start + 1 and max(psr.toas.max() for psr in extended) <= future.start:
        warn("The extension holds no TOA: it is shorter than the cadence, which is in days.")
    return extended


@dataclass(frozen=True)
class Future:
    """New TOAs lie after `start` and up to `end`. All times are in seconds."""

    start: float
    end: float
    recent: int
    cadence: float | None
    toaerr: float | None
    copied_columns: list[str] = field(default_factory=list)  # smooth ones, of the pulsars so far

    @classmethod
    def of(
        cls,
        psrs: list[Pulsar],
        last_mjd: float | None,
        years: float | None,
        recent: int,
        cadence: float | None,
        toaerr: float | None,
    ) -> "Future":
        start = max(float(psr.toas.max()) for psr in psrs)
        if (last_mjd is None) == (years is None):
            raise InputError("Give last_mjd or years, and not both.")
        if years is None:
            end = _checks.number("last_mjd", last_mjd) * day
        else:
            end = start + _checks.number("years", years) * yr
        if not -1e-3 <= end - start <= _LONGEST_YEARS * yr:
            raise InputError(
                f"The array ends at MJD {start / day:.0f}, and cannot be extended to "
                f"{end / day:.0f}: that must lie up to {_LONGEST_YEARS} years later."
            )
        if toaerr is not None and _checks.positive("toaerr", toaerr) >= 0.01:
            raise InputError(f"toaerr is in seconds, and {toaerr:g} s is no TOA error: 1e-7, say.")
        step = None if cadence is None else _checks.positive("cadence", cadence) * day
        return cls(start, end, _checks.count("recent", recent), step, toaerr)

    def extended(self, psr: Pulsar) -> Pulsar:
        """For a pulsar that holds no signal."""
        size, windows = len(psr.toas), dmx_columns(psr)
        window_of = np.full(size, -1)
        for column, rows in windows.items():
            window_of[rows] = column
        copied, shifts = self._repeats(psr, window_of)
        toas = psr.toas[copied] + shifts
        old = np.argsort(psr.toas, kind="stable")
        new = with_rows(psr, np.append(old, copied))
        new.toas[size:] = toas
        if "stoas" in vars(new):
            new.stoas[size:] += shifts
        if self.toaerr is not None:
            new.toaerrs[size:] = self.toaerr
        if toas.size and (present := {"sunssb", "planetssb"} & vars(new).keys()):
            vectors = dict(zip(("sunssb", "planetssb"), future_vectors(psr, toas), strict=True))
            for name in present:
                vars(new)[name][size:] = vectors[name]
        others = np.setdiff1d(np.arange(psr.Mmat.shape[1]), list(windows))
        new.Mmat[size:] = 0
        new.Mmat[size:, others], slow = continued(psr, new, others, copied)
        if slow and toas.size:
            self.copied_columns.append(f"{psr.name} ({listing(slow, 4)})")
        _add_windows(new, psr, copied, shifts, window_of[copied])
        if wideband.is_wideband(psr):
            _continue_dms(new, psr, copied)
        if toas.size:
            forget_tim_lines(new)
        return finished(new, psr)

    def report_copied_columns(self) -> None:
        if self.copied_columns:
            warn(
                f"Some design columns of {listing(sorted(self.copied_columns))} change smoothly, "
                "but not as spin, DM or astrometry do. The new TOAs repeat their recent values, so "
                "the fit absorbs other signals than a real one would."
            )

    def _repeats(self, psr: Pulsar, window_of: Indices) -> tuple[Indices, Floats]:
        """The TOA that each new one repeats, and how much later it is, in time order."""
        last = psr.toas.max()
        years = max(1, min(self.recent, math.floor(np.ptp(psr.toas) / SIDEREAL_YEAR + 0.01)))
        period = years * SIDEREAL_YEAR
        rows = np.flatnonzero(psr.toas > last - period)
        if self.cadence is None:
            turns = np.arange(
                max(1, (self.start - last) // period), (self.end - last) // period + 2
            )
            self._check_size(psr, len(turns) * len(rows))
            copied, shifts = np.tile(rows, len(turns)), np.repeat(turns * period, len(rows))
        else:
            visits = _visits(psr.toas, rows, window_of)
            count = int((self.end - self.start) / self.cadence + 1e-9)
            self._check_size(psr, count * len(rows) / len(visits))
            chosen = [visits[turn % len(visits)] for turn in range(count)]
            starts = self.start + self.cadence * np.arange(1, count + 1)
            offsets = starts - [psr.toas[visit].min() for visit in chosen]
            copied = np.concatenate([rows[:0], *chosen])
            shifts = np.repeat(offsets, [len(visit) for visit in chosen])
        toas = psr.toas[copied] + shifts
        kept = np.flatnonzero((toas > self.start) & (toas <= self.end))
        kept = kept[np.argsort(toas[kept], kind="stable")]
        return copied[kept], shifts[kept]

    @staticmethod
    def _check_size(psr: Pulsar, added: float) -> None:
        size = len(psr.toas) + added
        limits.check(f"The TOA count of {psr.name}", size, limits.MAX_TOAS_PER_PULSAR)
        limits.check_memory(psr.name, 8 * size * (psr.Mmat.shape[1] + 100), "Use average_epochs.")


def _continue_dms(new: Pulsar, psr: Pulsar, copied: Indices) -> None:
    """Give the new TOAs the model DMs of their own DMX windows, and ideal measurements."""
    size = len(psr.toas)
    if (model := getattr(new, "extra_columns", {}).get(wideband.MODEL_COLUMN)) is not None:
        model[size:] += wideband.dmx_offsets(new)[size:] - wideband.dmx_offsets(psr)[copied]
    wideband.make_ideal(new)


def _visits(toas: Floats, rows: Indices, window_of: Indices) -> list[Indices]:
    """Those `rows` of each DMX window, or else of each half day, from the earliest on."""
    labels, loose = window_of[rows], window_of[rows] < 0
    if loose.any():
        labels[loose] = -1 - epoch_numbers(toas[rows[loose]], _VISIT)
    groups = (rows[labels == label] for label in np.unique(labels))
    return sorted(groups, key=lambda visit: toas[visit].min())


def _add_windows(
    new: Pulsar, psr: Pulsar, copied: Indices, shifts: Floats, columns: Indices
) -> None:
    """Give each repeat of a DMX window its own column, and its own entry in `dmx`."""
    inside, size = np.flatnonzero(columns >= 0), len(psr.toas)
    if not inside.size:
        return
    pairs, slots = np.unique([shifts[inside], columns[inside]], axis=1, return_inverse=True)
    count, slots, width = pairs.shape[1], slots.ravel(), new.Mmat.shape[1]
    what = f"The design matrix of {psr.name}"
    limits.check_memory(what, 8 * len(new.toas) * (width + count), "Use average_epochs first.")
    design = np.zeros((len(new.toas), width + count))
    design[:, :width] = new.Mmat
    design[size + inside, width + slots] = psr.Mmat[copied[inside], columns[inside]]
    new.Mmat, entries = design, dict(getattr(psr, "dmx", None) or {})
    taken = [name.rpartition("_")[2] for name in (*entries, *psr.fitpars) if "DMX" in name]
    number = max((int(text) for text in taken if text.isdecimal()), default=0)
    names = [f"DMX_{number + 1 + slot:04d}" for slot in range(count)]
    mjds = vars(new).get("stoas", new.toas)[size + inside] / day
    for slot, name in enumerate(names):
        ends = {
            "DMXR1": mjds[slots == slot].min() - 0.01,
            "DMXR2": mjds[slots == slot].max() + 0.01,
        }
        entries[name] = {"DMX": 0.0, "DMXerr": 0.0, "fit": True} | {
            k: float(v) for k, v in ends.items()
        }
    new.dmx = entries
    if width - len(psr.fitpars) in (0, 1):
        new.fitpars = [*psr.fitpars, *names]
