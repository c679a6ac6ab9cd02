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
from ..pulsars import tim_columns, wideband
from ..pulsars.design_columns import column_parts
from ..pulsars.pulsar import Pulsar
from ..signals import parts
from ..signals.white import epoch_numbers
from .future_columns import SIDEREAL_YEAR, continue_columns, dmx_columns, future_vectors
from .ideal import empty
from .new_rows import finish_pulsar, settled_copies, with_rows

_VISIT_LENGTH = day / 2
_LONGEST_YEARS = 300
_NO_WINDOW = -1  # in the place of a DMX column's index, for a TOA that is in no window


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
    """Add future TOAs to an array, as if it went on observing as it lately has.

    All residuals become zero, so extend an array first and make a mock of it afterwards. Every
    pulsar goes on from the array's last TOA, even one that has not been observed for years. New
    TOAs repeat the errors, radio frequencies, backends and flags of recent ones. The noise values,
    the Sun's position and the errors of wideband DM measurements carry on too. Each part of a
    merged pulsar goes on by itself, unless it ended before the latest part began.

    In the design matrix, the columns of spin, DM, astrometry and the solar wind's density follow
    their own shapes, and each repeated DMX window gets a new column. Other columns repeat their
    recent values. A warning names those among them that change smoothly over the years, or that
    follow the time of year and are repeated at another one.

    Args:
        psrs: Pulsars of this package, fakepta, enterprise or discovery. They are not changed.
        last_mjd: The MJD at which the new TOAs end. Give this or `years`.
        years: How long to go on after the array's last TOA, in years, up to 300.
        recent: How many whole years at the end of each pulsar's data are repeated.
        cadence: The days between future visits, which repeat the recent visits in turn. A visit is
            the TOAs of one DMX window, or else of half a day. By default each recent TOA is
            repeated at the same time of year.
        toaerr: The error of each new TOA, in seconds. EFAC and EQUAD still apply to it. By default
            it is the error of the TOA that is repeated.
        conventions: How to read the noise values. "auto" converts, with a warning, those that do
            not mean what their keys say. "as_spelled" converts none. A mapping such as
            {"dm": "temponest", "equad": "tn", "gamma": "tempo"} states the convention of each kind.
            A convention that only the real residuals can decide is decided now, before they go.

    Returns:
        A new `Pulsar` for each of `psrs`, with its old and new TOAs in time order and no signal.

    Examples:
        >>> import fakepta_gwb as fg
        >>> array = fg.make_array(3, Tobs=10, ntoas=100, rng=1)
        >>> longer = fg.extend_array(array, years=5, cadence=30)
        >>> len(longer[0].toas)
        160
    """
    originals = settled_copies(psrs, conventions)
    future = Future.of(originals, last_mjd, years, recent, cadence, toaerr)
    empty(originals, report=True)

    extended = [future.extended(psr) for psr in originals]
    future.report_copied_columns()
    last_toa = max(psr.toas.max() for psr in extended)
    if future.end > future.start + 1 and last_toa <= future.start:
        warn("The extension holds no TOA: it is shorter than the cadence, which is in days.")
    return extended


@dataclass(frozen=True)
class Future:
    """How an array goes on observing. All times are in seconds.

    Attributes:
        start: The array's last real TOA. New TOAs lie after it.
        end: The latest time that a new TOA may have.
        recent: How many whole years at the end of each pulsar's data are repeated.
        cadence: The time between future visits, or None to repeat TOAs at the same time of year.
        toaerr: The error of each new TOA, or None for that of the TOA which it repeats.
        copied_columns: For the pulsars extended so far, the design columns that were copied though
            a copy is wrong for them.
    """

    start: float
    end: float
    recent: int
    cadence: float | None
    toaerr: float | None
    copied_columns: list[str] = field(default_factory=list)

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
        """Check the arguments of `extend_array`, and convert them to seconds."""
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
        cadence_seconds = None if cadence is None else _checks.positive("cadence", cadence) * day
        return cls(start, end, _checks.count("recent", recent), cadence_seconds, toaerr)

    def extended(self, psr: Pulsar) -> Pulsar:
        """A copy of the pulsar with the new TOAs after its old ones. It must hold no signal."""
        windows = dmx_columns(psr)
        window_of_toa = np.full(len(psr.toas), _NO_WINDOW)
        for column, rows in windows.items():
            window_of_toa[rows] = column

        copied_rows, shifts = self._repeats(psr, window_of_toa)
        new = self._with_new_toas(psr, copied_rows, shifts)

        old_count = len(psr.toas)
        other_columns = np.setdiff1d(np.arange(psr.Mmat.shape[1]), list(windows))
        new.Mmat[old_count:], wrongly_copied = _new_design(psr, new, other_columns, copied_rows)
        if wrongly_copied and copied_rows.size:
            self.copied_columns.append(f"{psr.name} ({listing(wrongly_copied, 4)})")
        _add_dmx_windows(new, psr, copied_rows, shifts, window_of_toa[copied_rows])

        if wideband.is_wideband(psr):
            _continue_dms(new, psr, copied_rows)
        return finish_pulsar(new, psr)

    def report_copied_columns(self) -> None:
        """Warn, once for the whole array, of the `copied_columns`."""
        if self.copied_columns:
            warn(
                f"Some design columns of {listing(sorted(self.copied_columns))} change smoothly, "
                "but not as spin, DM or astrometry do. The new TOAs repeat their recent values, so "
                "the fit absorbs other signals than a real one would."
            )

    def _with_new_toas(self, psr: Pulsar, copied_rows: Indices, shifts: Floats) -> Pulsar:
        """A copy with the old rows in time order, and then `copied_rows` again, `shifts` later."""
        old_count = len(psr.toas)
        new_toas = psr.toas[copied_rows] + shifts
        time_order = np.argsort(psr.toas, kind="stable")
        new = with_rows(psr, np.append(time_order, copied_rows))

        old_toas = new.toas.copy()
        new.toas[old_count:] = new_toas
        if new_toas.size:
            tim_columns.note_new_times(new, old_toas)
        if "stoas" in vars(new):
            new.stoas[old_count:] += shifts
        if self.toaerr is not None:
            new.toaerrs[old_count:] = self.toaerr

        # Positions that the pulsar does not store follow its TOAs by themselves.
        stored_vectors = {"sunssb", "planetssb"} & vars(new).keys()
        if new_toas.size and stored_vectors:
            sun, planets = future_vectors(psr, new_toas)
            if "sunssb" in stored_vectors:
                new.sunssb[old_count:] = sun
            if "planetssb" in stored_vectors:
                new.planetssb[old_count:] = planets
        return new

    def _repeats(self, psr: Pulsar, window_of_toa: Indices) -> tuple[Indices, Floats]:
        """For each new TOA in time order, the row that it repeats and how much later it is."""
        of_parts = [self._repeats_of(psr, rows, window_of_toa) for rows in _active_parts(psr)]
        copied_rows, shifts = map(np.concatenate, zip(*of_parts, strict=True))

        toas = psr.toas[copied_rows] + shifts
        in_range = np.flatnonzero((toas > self.start) & (toas <= self.end))
        in_range = in_range[np.argsort(toas[in_range], kind="stable")]
        return copied_rows[in_range], shifts[in_range]

    def _repeats_of(
        self, psr: Pulsar, rows: Indices, window_of_toa: Indices
    ) -> tuple[Indices, Floats]:
        """Repeat the last years of `rows`. Some of the repeats may lie outside the future."""
        toas = psr.toas[rows]
        whole_years = math.floor(np.ptp(toas) / SIDEREAL_YEAR + 0.01)
        period = max(1, min(self.recent, whole_years)) * SIDEREAL_YEAR
        recent_rows = rows[toas > toas.max() - period]
        if self.cadence is None:
            return self._repeat_years(psr, recent_rows, period)
        return self._repeat_visits(psr, _visits(psr.toas, recent_rows, window_of_toa), self.cadence)

    def _repeat_years(self, psr: Pulsar, rows: Indices, period: float) -> tuple[Indices, Floats]:
        """Repeat `rows` once every `period`, often enough to cover the future."""
        last_toa = psr.toas[rows].max()
        first_repeat = max(1, (self.start - last_toa) // period)
        repeats = np.arange(first_repeat, (self.end - last_toa) // period + 2)
        _check_size(psr, len(repeats) * len(rows))
        return np.tile(rows, len(repeats)), np.repeat(repeats * period, len(rows))

    def _repeat_visits(
        self, psr: Pulsar, visits: list[Indices], cadence: float
    ) -> tuple[Indices, Floats]:
        """Repeat the `visits` in turn, with one starting every `cadence` seconds."""
        count = int((self.end - self.start) / cadence + 1e-9)
        recent_count = sum(len(visit) for visit in visits)
        _check_size(psr, count * recent_count / len(visits))

        repeated = [visits[number % len(visits)] for number in range(count)]
        old_starts = [psr.toas[visit].min() for visit in repeated]
        new_starts = self.start + cadence * np.arange(1, count + 1)
        no_rows = np.zeros(0, np.intp)  # for a future too short to hold a visit
        copied_rows = np.concatenate([no_rows, *repeated])
        shifts = np.repeat(new_starts - old_starts, [len(visit) for visit in repeated])
        return copied_rows, shifts


def _active_parts(psr: Pulsar) -> list[Indices]:
    """The rows of each part that goes on observing. A pulsar that was never merged is one part.

    A part that ended before the latest one began has been replaced by it.
    """
    labels = parts.labels_of(psr)
    if len(labels) < 2:
        return [np.arange(len(psr.toas))]
    rows_of_parts = [np.flatnonzero(psr.flags[parts.FLAG] == label) for label in labels]
    latest = max(rows_of_parts, key=lambda rows: psr.toas[rows].max())
    return [rows for rows in rows_of_parts if psr.toas[rows].max() >= psr.toas[latest].min()]


def _new_design(
    psr: Pulsar, new: Pulsar, columns: Indices, copied_rows: Indices
) -> tuple[Floats, list[str]]:
    """The design matrix at the new TOAs, and the names of the columns that were wrongly copied.

    Only `columns` are filled in. Those of one part of a merged pulsar go on within that part.
    """
    design = np.zeros((len(copied_rows), psr.Mmat.shape[1]))
    wrongly_copied = []
    labels = column_parts(psr)
    for label in dict.fromkeys(labels[column] for column in columns):
        of_part = np.array([column for column in columns if labels[column] == label])
        if label is None:
            design[:, of_part], names = continue_columns(psr, new, of_part, copied_rows)
        else:
            design[:, of_part], names = _continue_in_part(psr, new, of_part, copied_rows)
        wrongly_copied += names
    return design, wrongly_copied


def _continue_in_part(
    psr: Pulsar, new: Pulsar, columns: Indices, copied_rows: Indices
) -> tuple[Floats, list[str]]:
    """`continue_columns` for columns that are zero outside some rows, and so in their repeats."""
    values = np.zeros((len(copied_rows), len(columns)))
    is_in_part = np.asarray(psr.Mmat[:, columns].any(axis=1))
    is_new_in_part = is_in_part[copied_rows]
    if not is_new_in_part.any():
        return values, []

    is_old_in_part = is_in_part[np.argsort(psr.toas, kind="stable")]  # `new` is in time order
    part = with_rows(psr, np.flatnonzero(is_in_part))
    new_part = with_rows(new, np.flatnonzero(np.append(is_old_in_part, is_new_in_part)))
    row_in_part = np.cumsum(is_in_part) - 1
    values[is_new_in_part], names = continue_columns(
        part, new_part, columns, row_in_part[copied_rows[is_new_in_part]]
    )
    return values, names


def _check_size(psr: Pulsar, added_count: float) -> None:
    count = len(psr.toas) + added_count
    limits.check(f"The TOA count of {psr.name}", count, limits.MAX_TOAS_PER_PULSAR)
    limits.check_memory(psr.name, 8 * count * (psr.Mmat.shape[1] + 100), "Use average_epochs.")


def _continue_dms(new: Pulsar, psr: Pulsar, copied_rows: Indices) -> None:
    """Give the new TOAs the model DMs of their own DMX windows, and ideal measurements."""
    old_count = len(psr.toas)
    model_dms = getattr(new, "extra_columns", {}).get(wideband.MODEL_COLUMN)
    if model_dms is not None:
        new_offsets = wideband.dmx_offsets(new)[old_count:]
        copied_offsets = wideband.dmx_offsets(psr)[copied_rows]
        model_dms[old_count:] += new_offsets - copied_offsets
    wideband.make_ideal(new)


def _visits(toas: Floats, rows: Indices, window_of_toa: Indices) -> list[Indices]:
    """Split `rows` into visits, earliest first. A visit is one DMX window, or else half a day."""
    labels = window_of_toa[rows]
    in_no_window = labels == _NO_WINDOW
    if in_no_window.any():  # negative labels cannot clash with those of the windows
        labels[in_no_window] = -1 - epoch_numbers(toas[rows[in_no_window]], _VISIT_LENGTH)

    visits = [rows[labels == label] for label in np.unique(labels)]
    return sorted(visits, key=lambda visit: toas[visit].min())


def _add_dmx_windows(
    new: Pulsar, psr: Pulsar, copied_rows: Indices, shifts: Floats, copied_columns: Indices
) -> None:
    """Give each repeat of a DMX window its own design column, and its own item in `dmx`.

    The last three arguments have one value for each new TOA: the row of `psr` that it repeats, how
    much later it is, and that row's DMX column.
    """
    in_window = np.flatnonzero(copied_columns != _NO_WINDOW)
    if not in_window.size:
        return
    new_rows = len(psr.toas) + in_window
    old_columns = copied_columns[in_window]

    # TOAs share a new window if they come from the same old one and have the same shift.
    windows, window_of_row = np.unique(
        [shifts[in_window], old_columns], axis=1, return_inverse=True
    )
    window_of_row = window_of_row.ravel()
    window_count = windows.shape[1]

    old_width = new.Mmat.shape[1]
    size_in_bytes = 8 * len(new.toas) * (old_width + window_count)
    limits.check_memory(
        f"The design matrix of {psr.name}", size_in_bytes, "Use average_epochs first."
    )
    design = np.zeros((len(new.toas), old_width + window_count))
    design[:, :old_width] = new.Mmat
    design[new_rows, old_width + window_of_row] = psr.Mmat[copied_rows[in_window], old_columns]
    new.Mmat = design

    dmx = dict(getattr(psr, "dmx", None) or {})
    names = _next_dmx_names([*dmx, *psr.fitpars, *getattr(psr, "setpars", ())], window_count)
    mjds = vars(new).get("stoas", new.toas)[new_rows] / day
    for window, name in enumerate(names):
        dmx[name] = dmx_window(mjds[window_of_row == window])
    new.dmx = dmx

    lists_its_columns = old_width - len(psr.fitpars) in (0, 1)  # it may leave out the offset
    if lists_its_columns:
        new.fitpars = [*psr.fitpars, *names]


def _next_dmx_names(parameters: list[str], count: int) -> list[str]:
    """`count` names for DMX windows, numbered on from the highest among `parameters`."""
    suffixes = [name.rpartition("_")[2] for name in parameters if "DMX" in name]
    highest = max((int(suffix) for suffix in suffixes if suffix.isdecimal()), default=0)
    return [f"DMX_{highest + 1 + index:04d}" for index in range(count)]


def dmx_window(mjds: Floats) -> dict[str, float]:
    """A fitted DMX window that just covers these MJDs, in the form of enterprise's `dmx`."""
    return {
        "DMX": 0.0,
        "DMXerr": 0.0,
        "fit": True,
        "DMXR1": float(mjds.min() - 0.01),
        "DMXR2": float(mjds.max() + 0.01),
    }
