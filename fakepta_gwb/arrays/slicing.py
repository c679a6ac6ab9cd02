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
from .new_rows import finished, originals, with_rows

_USUAL_ERROR = 1e-6  # seconds; it only puts TOAs and DMs on one scale


def slice_array(
    psrs: Iterable[PulsarLike],
    first_mjd: float | None = None,
    last_mjd: float | None = None,
    *,
    min_span: float = 0,
    conventions: Conventions = "auto",
) -> list[Pulsar]:
    """Copies with the TOAs of a closed range of MJDs, in time order, with residuals and signals.

    Design columns, DMX windows and noise values that no TOA is left for are dropped. So, with a
    warning, is a pulsar that has no more TOAs than its timing model fits.

    Args:
        min_span: In years. Pulsars that span less are dropped too.
        conventions: As for `mock_array`. What only the real residuals can decide is decided now.
    """
    first = -np.inf if first_mjd is None else _checks.number("first_mjd", first_mjd)
    last = np.inf if last_mjd is None else _checks.number("last_mjd", last_mjd)
    if first > last or _checks.number("min_span", min_span) < 0:
        raise InputError(f"first_mjd is after last_mjd, or min_span ({min_span}) is negative.")
    whole = originals(psrs, conventions)
    parts = [sliced(psr, first * day, last * day, min_span) for psr in whole]
    if not any(parts):
        ends = [end(end(psr.toas) for psr in whole) / day for end in (min, max)]
        raise InputError(
            f"No pulsar has enough TOAs from MJD {first:g} to {last:g}, with min_span = "
            f"{min_span:g} years. The array runs from {ends[0]:.0f} to {ends[1]:.0f}."
        )
    start = min(psr.toas.min() for psr in whole) / day
    if (last_mjd is not None and last > 1e6) or 1900 < first < min(2200, start - 1e4):
        warn("first_mjd and last_mjd are MJDs. A year, a JD or seconds cut nothing off.")
    if dropped := [psr.name for psr, part in zip(whole, parts, strict=True) if part is None]:
        warn(
            f"The slice leaves out {listing(dropped)}: too few TOAs for the timing model"
            + f", or a span under {min_span:g} years" * bool(min_span)
            + "."
        )
    return [part for part in parts if part is not None]


def sliced(psr: Pulsar, first: float, last: float, min_span: float) -> Pulsar | None:
    """The part from `first` to `last` seconds, or None if that is too little."""
    # An MJD that was worked out from a TOA must select it, whichever way that rounded.
    slack = 4 * np.spacing(np.abs(psr.toas).max())
    rows = np.flatnonzero((psr.toas >= first - slack) & (psr.toas <= last + slack))
    if not rows.size or np.ptp(psr.toas[rows]) < min_span * yr - slack:
        return None
    new = with_rows(psr, rows[np.argsort(psr.toas[rows], kind="stable")])
    if _fits_everything(new):
        return None
    if getattr(new, "dmx", None):
        new.dmx = {name: entry for name, entry in new.dmx.items() if _holds_toas(entry, new)}
    return finished(new, psr)


def _fits_everything(psr: Pulsar) -> bool:
    """Whether the timing model leaves nothing of the pulsar's data."""
    design, deviations, count = psr.Mmat, np.ones(len(psr.toas)), len(psr.toas)
    if wideband.is_wideband(psr):
        design = timing_fit.joint_design(psr)
        deviations = np.append(_USUAL_ERROR * deviations, np.sqrt(timing_fit.dm_variances(psr)))
        count += int(wideband.is_measured(psr).sum())
    return count <= design.shape[1] and LeastSquares(design, deviations).rank >= count


def _holds_toas(window: dict[str, float], psr: Pulsar) -> bool:
    # A window is in site time, which is within 0.01 days of the barycentric.
    start, end = window.get("DMXR1", -np.inf) - 0.01, window.get("DMXR2", np.inf) + 0.01
    return bool(np.diff(np.searchsorted(psr.toas, [start * day, end * day]))[0])
