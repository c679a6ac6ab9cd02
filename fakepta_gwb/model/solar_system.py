"""The Sun and the planets from ERFA's analytic series, which are Astropy's built-in ephemeris.

Positions are barycentric and equatorial, in light seconds, in enterprise's layout. Velocities and
Pluto are NaN.
"""

from functools import lru_cache

import numpy as np

from .._checks import Floats
from ..constants import AU, c, day

EARTH = 2
_MJD_ZERO = 2400000.5
_STEP = 4.0  # days between nodes; the cubic pieces then place the Earth to 10 km
_NODES = 64  # in each cached stretch
_SERIES_MJDS = (-313_000, 416_000)  # the years 1000 to 3000


def sun_and_planets(toas: Floats) -> tuple[Floats, Floats]:
    """`sunssb`, shaped (TOAs, 6), and `planetssb`, (TOAs, 9, 6), at `toas` in seconds."""
    times, slots = np.unique(toas, return_inverse=True)
    bodies = np.full((len(times), 10, 6), np.nan)
    covered = np.flatnonzero((times > _SERIES_MJDS[0] * day) & (times < _SERIES_MJDS[1] * day))
    nodes, offsets = np.divmod(times[covered] / (_STEP * day), 1.0)
    stretches, nodes = np.divmod(nodes.astype(int), _NODES)
    for stretch in np.unique(stretches):
        rows = stretches == stretch
        positions, steps = _stretch(int(stretch))
        left, u = nodes[rows], offsets[rows, None, None]
        rising = (3 - 2 * u) * positions[left + 1] + (u - 1) * steps[left + 1]
        falling = (1 + 2 * u) * positions[left] + u * steps[left]
        bodies[covered[rows], :9, :3] = u**2 * rising + (1 - u) ** 2 * falling
    return bodies[slots, 0], bodies[slots, 1:]


@lru_cache(maxsize=256)
def _stretch(number: int) -> tuple[Floats, Floats]:
    """The Sun and eight planets at each node, and their velocities times the step."""
    # The bare functions return a status where the wrappers warn, as for fakepta's dates near 1858.
    from erfa import ufunc

    mjds = _STEP * (number * _NODES + np.arange(_NODES + 1.0))
    from_sun, earth, _ = ufunc.epv00(_MJD_ZERO, mjds)
    planets, _ = ufunc.plan94(_MJD_ZERO, mjds[:, None], np.arange(1, 9, dtype=np.int32))

    def barycentric(field: str) -> Floats:
        sun = (earth[field] - from_sun[field])[:, None]
        bodies = np.concatenate([sun, sun + planets[field]], axis=1)
        bodies[:, 1 + EARTH] = earth[field]
        return bodies * (AU / c)

    return barycentric("p"), barycentric("v") * _STEP
