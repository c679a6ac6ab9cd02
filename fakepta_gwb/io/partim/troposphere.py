"""The troposphere's delay, on which the two programs agree while the pulsar is above the horizon.

Only simulated TOAs have it below. PINT gives them no delay. TEMPO2 goes on using its formula, which
then gives from ten nanoseconds to a millisecond.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ..._checks import Floats, Indices
from ...constants import c, day, yr

if TYPE_CHECKING:
    from astropy.coordinates import EarthLocation
    from pint.models import TimingModel
    from pint.toa import TOAs

TOLERATED_RMS = 1e-8  # seconds. Beyond this, a mock's model has no troposphere.
_ZENITH_PATH = 0.02268 * 101.325  # metres: the extra path at the standard pressure, in kPa


def store_delays(model: "TimingModel", toas: "TOAs") -> None:
    """Put PINT's own delays where it caches them. It would copy the TOAs of each site first."""
    if not model.CORRECT_TROPOSPHERE.value:
        return
    toas.compute_altitude(model)
    delay_model = model.components["TroposphereDelay"].delay_model
    delays = np.zeros(len(toas))
    for place, rows in _rows_by_place(toas):
        altitudes = toas.table["alt"].quantity[rows]
        delays[rows] = delay_model(altitudes, place.lat, place.height, toas.table["tdbld"][rows])
    toas.table["tropo_delay"] = delays
    toas.table["tropo_delay"].unit = "s"


def delays_below_horizon(model: "TimingModel", toas: "TOAs") -> Floats:
    """The delay in seconds that TEMPO2 gives each TOA below the horizon, and 0 for the others.

    `store_delays` must have been called for these TOAs.
    """
    delays = np.zeros(len(toas))
    if not model.CORRECT_TROPOSPHERE.value:
        return delays
    is_below = toas.table["alt"].quantity < 0
    for place, site_rows in _rows_by_place(toas):
        rows = site_rows[is_below[site_rows]]
        if rows.size:
            mjds = np.asarray(toas.table["mjd_float"][rows], float)
            delays[rows] = _delays_in_tempo2(model, place, mjds)
    return delays


def _rows_by_place(toas: "TOAs") -> Iterator[tuple["EarthLocation", Indices]]:
    """The place of each site on the ground, with the rows of its TOAs."""
    from pint.observatory import get_observatory
    from pint.observatory.topo_obs import TopoObs

    for name, rows in toas.get_obs_groups():
        site = get_observatory(name)
        if isinstance(site, TopoObs):
            yield site.earth_location_itrf(), rows


def _delays_in_tempo2(model: "TimingModel", place: "EarthLocation", mjds: Floats) -> Floats:
    """Niell's hydrostatic delay, with TEMPO2's choices.

    The formula has poles a few degrees below the horizon, so small differences matter there.
    """
    from astropy import units

    height = place.height.to_value("m")
    gravity_factor = 1 - 0.00266 * np.cos(place.lat.rad) - 2.8e-7 * height
    zenith_delay = _ZENITH_PATH / (gravity_factor * c)

    elevations = _elevations(model, place, mjds) * units.rad
    other_season = mjds + yr / day / 2  # the two programs give the seasons opposite signs
    niell = model.components["TroposphereDelay"].mapping_function
    return zenith_delay * np.asarray(niell(elevations, place.lat, place.height, other_season))


def _elevations(model: "TimingModel", place: "EarthLocation", mjds: Floats) -> Floats:
    """The pulsar's elevation in radians, without the aberration that PINT includes."""
    from astropy import units
    from astropy.time import Time

    times = Time(mjds, format="mjd", scale="utc")
    above = place.from_geodetic(place.lon, place.lat, place.height + 1 * units.km)
    zeniths = above.get_gcrs_posvel(times)[0] - place.get_gcrs_posvel(times)[0]
    direction = model.ssb_to_psb_xyz_ICRS().value.ravel()
    return np.arcsin(np.asarray(direction @ zeniths.xyz.to_value("km"), float))


def without_troposphere(par: str) -> str:
    """The text of a timing model with the troposphere's delay switched off."""
    return par.replace("CORRECT_TROPOSPHERE Y", "CORRECT_TROPOSPHERE N")
