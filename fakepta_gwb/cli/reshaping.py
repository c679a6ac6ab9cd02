"""The settings that average, extend and slice an array, which apply in that order.

A forecast extends the array and drops short pulsars by itself, date by date. For it, `extend` and
`min_span` are therefore left unread here.
"""

from ..arrays.averaging import average_epochs
from ..arrays.extending import extend_array
from ..arrays.slicing import slice_array
from ..constants import day
from ..errors import InputError, warn
from ..noise.conventions import Conventions
from ..pulsars.pulsar import Pulsar
from .settings import Settings


def is_wanted(settings: Settings, is_forecast: bool) -> bool:
    """Whether any setting asks to average, extend or slice the array."""
    if is_forecast and settings.is_flag("extend"):
        raise InputError("A forecast extends the array itself: give --years, not --extend.")

    names = ["average", "extend", "first_mjd", "last_mjd"]
    if not is_forecast:
        names.append("min_span")
    return any(name in settings for name in names)


def reshaped(
    psrs: list[Pulsar], settings: Settings, conventions: Conventions, is_forecast: bool
) -> list[Pulsar]:
    """The pulsars after each of the three steps that the settings ask for."""
    subbands = settings.get("average")
    if subbands is not None:
        psrs = average_epochs(psrs, subbands=subbands, conventions=conventions)

    years = None if is_forecast else settings.get("extend")
    if years is not None:
        psrs = extend_array(
            psrs,
            years=years,
            recent=settings.get("recent", 2),
            cadence=settings.get("future_cadence"),
            toaerr=settings.get("future_toaerr"),
            conventions=conventions,
        )

    first_mjd = settings.get("first_mjd")
    last_mjd = settings.get("last_mjd")
    min_span = None if is_forecast else settings.get("min_span")
    if first_mjd is None and last_mjd is None and min_span is None:
        return psrs
    if last_mjd is not None:
        _warn_of_early_end(psrs, last_mjd, is_forecast)
    return slice_array(psrs, first_mjd, last_mjd, min_span=min_span or 0, conventions=conventions)


def _warn_of_early_end(psrs: list[Pulsar], last_mjd: float, is_forecast: bool) -> None:
    array_end = max(psr.toas.max() for psr in psrs) / day
    if last_mjd > array_end + 365:
        remedy = "--years sets the last date." if is_forecast else "To go on, give --extend."
        warn(f"The array ends at MJD {array_end:.0f}, well before --last-mjd. {remedy}")
