"""The Sun and the planets from ERFA's analytic series, which are Astropy's built-in ephemeris.

Positions are barycentric and equatorial, in light seconds, in enterprise's layout. Velocities and
Pluto are NaN.
"""

from functools import lru_cache

import numpy as np

from .._checks import Floats, Indices
from ..constants import AU, c, day

EARTH = 2
_MJD_ZERO = 2400000.5
_STEP = 4.0  # days between nodes; the cubic pieces then place the Earth to 10 km
_NODES = 64  # in each stretch of time that is computed and cached together
_SERIES_MJDS = (-313_000, 416_000)  # the years 1000 to 3000


def sun_and_planets(toas: Floats) -> tuple[Floats, Floats]:
    """`sunssb`, shaped (TOAs, 6), and `planetssb`, shaped (TOAs, 9, 6), at `toas` in seconds."""
    times, time_index = np.unique(toas, return_inverse=True)
    bodies = np.full((len(times), 10, 6), np.nan)
    first_mjd, last_mjd = _SERIES_MJDS
    covered = np.flatnonzero((times > first_mjd * day) & (times < last_mjd * day))

    nodes, fractions = np.divmod(times[covered] / (_STEP * day), 1.0)
    stretches, nodes = np.divmod(nodes.astype(int), _NODES)
    for stretch in np.unique(stretches):
        rows = stretches == stretch
        bodies[covered[rows], :9, :3] = _interpolate(int(stretch), nodes[rows], fractions[rows])
    return bodies[time_index, 0], bodies[time_index, 1:]


def _interpolate(stretch: int, nodes: Indices, fractions: Floats) -> Floats:
    """The positions at `fractions` of a step after the `nodes`, by cubic Hermite interpolation."""
    positions, steps = _stretch(stretch)
    u = fractions[:, None, None]
    from_next = (3 - 2 * u) * positions[nodes + 1] + (u - 1) * steps[nodes + 1]
    from_previous = (1 + 2 * u) * positions[nodes] + u * steps[nodes]
    return u**2 * from_next + (1 - u) ** 2 * from_previous


@lru_cache(maxsize=256)
def _stretch(number: int) -> tuple[Floats, Floats]:
    """The positions of the Sun and eight planets at each node, and their velocities times the step.

    Both are in light seconds, and shaped (nodes, 9, 3).
    """
    # ERFA's wrappers warn of dates such as fakepta's, near 1858. Its ufuncs only return a status.
    from erfa import ufunc

    mjds = _STEP * (number * _NODES + np.arange(_NODES + 1.0))
    earth_from_sun, earth, _ = ufunc.epv00(_MJD_ZERO, mjds)
    planets, _ = ufunc.plan94(_MJD_ZERO, mjds[:, None], np.arange(1, 9, dtype=np.int32))

    def barycentric(field: str) -> Floats:
        sun = (earth[field] - earth_from_sun[field])[:, None]
        bodies = np.concatenate([sun, sun + planets[field]], axis=1)
        bodies[:, 1 + EARTH] = earth[field]
        return bodies * (AU / c)

    return barycentric("p"), barycentric("v") * _STEP
