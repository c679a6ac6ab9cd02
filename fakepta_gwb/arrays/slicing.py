"""`slice_array`: an array as it was at an earlier date."""

from collections.abc import Iterable

import numpy as np

from .. import _checks
from ..constants import day, yr
from ..errors import InputError, listing, warn
from ..model.least_squares import LeastSquares
from ..noise.conventions import Conventions
from ..protocols import PulsarLike
from ..pulsars import timing_fit, wideband
from ..pulsars.pulsar import Pulsar
from .new_rows import finish_pulsar, settled_copies, with_rows

_USUAL_ERROR = 1e-6  # seconds; it only puts TOAs and DMs on one scale


def slice_array(
    psrs: Iterable[PulsarLike],
    first_mjd: float | None = None,
    last_mjd: float | None = None,
    *,
    min_span: float = 0,
    conventions: Conventions = "auto",
) -> list[Pulsar]:
    """Cut an array down to a range of dates, to see what it held at an earlier time.

    The TOAs that remain keep their residuals and their injected signals. Design columns, DMX
    windows and noise values that are left with no TOA are dropped. A pulsar that has no more TOAs
    than its timing model fits is dropped too, with a warning.

    Args:
        psrs: Pulsars of this package, fakepta, enterprise or discovery. They are not changed.
        first_mjd: The first MJD to keep, itself included. By default nothing is cut from the start.
        last_mjd: The last MJD to keep, itself included. By default nothing is cut from the end.
        min_span: The shortest span to accept, in years. Pulsars whose remaining TOAs span less are
            dropped, with a warning.
        conventions: How to read the noise values. "auto" converts, with a warning, those that do
            not mean what their keys say. "as_spelled" converts none. A mapping such as
            {"dm": "temponest", "equad": "tn", "gamma": "tempo"} states the convention of each kind.
            A convention that only the real residuals can decide is decided now, from all of them.

    Returns:
        A new `Pulsar` for each one that is not dropped, with its TOAs in time order.

    Raises:
        InputError: If no pulsar has enough TOAs in the range.

    Examples:
        >>> import fakepta_gwb as fg
        >>> array = fg.make_array(3, Tobs=10, ntoas=100, rng=1)  # it starts at MJD 53000
        >>> early = fg.slice_array(array, last_mjd=53000 + 5 * 365.25)
        >>> len(early[0].toas)
        50
    """
    first = -np.inf if first_mjd is None else _checks.number("first_mjd", first_mjd)
    last = np.inf if last_mjd is None else _checks.number("last_mjd", last_mjd)
    if first > last or _checks.number("min_span", min_span) < 0:
        raise InputError(f"first_mjd is after last_mjd, or min_span ({min_span}) is negative.")

    originals = settled_copies(psrs, conventions)
    slices = [sliced(psr, first * day, last * day, min_span) for psr in originals]

    array_start = min(psr.toas.min() for psr in originals) / day
    if not any(slices):
        array_end = max(psr.toas.max() for psr in originals) / day
        raise InputError(
            f"No pulsar has enough TOAs from MJD {first:g} to {last:g}, with min_span = "
            f"{min_span:g} years. The array runs from {array_start:.0f} to {array_end:.0f}."
        )

    _warn_of_other_units(first, last, array_start)
    _warn_of_dropped_pulsars(originals, slices, min_span)
    return [psr for psr in slices if psr is not None]


def sliced(psr: Pulsar, first: float, last: float, min_span: float) -> Pulsar | None:
    """A copy of the pulsar with its TOAs from `first` to `last`, which are in seconds.

    The result is None if those TOAs span less than `min_span` years, or if the timing model fits
    them all exactly.
    """
    # An MJD that was worked out from a TOA must select it, whichever way that rounded.
    slack = 4 * np.spacing(np.abs(psr.toas).max())
    rows = np.flatnonzero((psr.toas >= first - slack) & (psr.toas <= last + slack))
    if not rows.size or np.ptp(psr.toas[rows]) < min_span * yr - slack:
        return None

    time_order = np.argsort(psr.toas[rows], kind="stable")
    new = with_rows(psr, rows[time_order])
    if _fits_everything(new):
        return None

    if getattr(new, "dmx", None):
        new.dmx = {name: window for name, window in new.dmx.items() if _holds_toas(window, new)}
    return finish_pulsar(new, psr)


def _warn_of_other_units(first_mjd: float, last_mjd: float, array_start: float) -> None:
    last_is_jd_or_seconds = 1e6 < last_mjd < np.inf
    first_is_year = 1900 < first_mjd < min(2200, array_start - 1e4)
    if last_is_jd_or_seconds or first_is_year:
        warn("first_mjd and last_mjd are MJDs. A year, a JD or seconds cut nothing off.")


def _warn_of_dropped_pulsars(
    originals: list[Pulsar], slices: list[Pulsar | None], min_span: float
) -> None:
    dropped = [psr.name for psr, part in zip(originals, slices, strict=True) if part is None]
    if not dropped:
        return

    reason = "too few TOAs for the timing model"
    if min_span:
        reason += f", or a span under {min_span:g} years"
    warn(f"The slice leaves out {listing(dropped)}: {reason}.")


def _fits_everything(psr: Pulsar) -> bool:
    """Whether the timing model leaves nothing of the pulsar's data."""
    design = psr.Mmat
    data_count = len(psr.toas)
    errors = np.ones(data_count)
    if wideband.is_wideband(psr):
        design = timing_fit.joint_design(psr)
        dm_errors = np.sqrt(timing_fit.dm_variances(psr))
        errors = np.append(_USUAL_ERROR * errors, dm_errors)
        data_count += int(wideband.is_measured(psr).sum())

    if data_count > design.shape[1]:
        return False
    return LeastSquares(design, errors).rank >= data_count


def _holds_toas(window: dict[str, float], psr: Pulsar) -> bool:
    """Whether a DMX window holds any of the pulsar's TOAs, which must be in time order."""
    # A window is in site time, which is within 0.01 days of the barycentric.
    start = window.get("DMXR1", -np.inf) - 0.01
    end = window.get("DMXR2", np.inf) + 0.01
    first_row, end_row = np.searchsorted(psr.toas, [start * day, end * day])
    return bool(first_row != end_row)
