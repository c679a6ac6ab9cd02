"""The settings that average, extend and slice an array, which apply in that order."""

from typing import Any

from ..arrays.averaging import average_epochs
from ..arrays.extending import extend_array
from ..arrays.slicing import slice_array
from ..constants import day
from ..errors import InputError, warn
from ..pulsars.pulsar import Pulsar
from .settings import Settings


def is_wanted(settings: Settings, extends_itself: bool) -> bool:
    if extends_itself and settings.is_flag("extend"):
        raise InputError("A forecast extends the array itself: give --years, not --extend.")
    names = ["average", "extend", "first_mjd", "last_mjd", *["min_span"] * (not extends_itself)]
    return any(name in settings for name in names)


def reshaped(
    psrs: list[Pulsar], settings: Settings, conventions: Any, extends_itself: bool
) -> list[Pulsar]:
    if (subbands := settings.get("average")) is not None:
        psrs = average_epochs(psrs, subbands=subbands, conventions=conventions)
    if not extends_itself and (years := settings.get("extend")) is not None:
        plan = {key: settings.get(f"future_{key}") for key in ("cadence", "toaerr")}
        recent = settings.get("recent", 2)
        psrs = extend_array(psrs, years=years, recent=recent, conventions=conventions, **plan)
    first, last = settings.get("first_mjd"), settings.get("last_mjd")
    min_span = None if extends_itself else settings.get("min_span")
    if last is not None and last > (end := max(psr.toas.max() for psr in psrs) / day) + 365:
        remedy = "--years sets the last date." if extends_itself else "To go on, give --extend."
        warn(f"The array ends at MJD {end:.0f}, well before --last-mjd. {remedy}")
    if (first, last, min_span) == (None, None, None):
        return psrs
    return slice_array(psrs, first, last, min_span=min_span or 0, conventions=conventions)
