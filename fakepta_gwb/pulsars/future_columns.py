"""How a design matrix and the Earth's place carry on beyond the last TOA.

Real files do not name their design columns, so each is known by its shape.
"""

import numpy as np

from .._checks import Floats, Indices
from ..constants import AU, c, day, yr
from ..model.solar_system import EARTH, sun_and_planets
from .pulsar import Pulsar

SIDEREAL_YEAR = 365.256363 * day

_LONGEST_WINDOW = yr / 4
_SPIN_TOLERANCE, _ASTROMETRY_TOLERANCE, _DMX_TOLERANCE = 1e-4, 2e-2, 1e-2
_SAME_FRAME = 1e-3 * AU / c


def dmx_columns(psr: Pulsar) -> dict[int, Indices]:
    """The columns that fit a dispersion measure for a short while, each with its TOAs."""
    found, filled = {}, np.ascontiguousarray((psr.Mmat != 0).T)
    for column in np.flatnonzero(filled.any(axis=1) & ~filled.all(axis=1)):
        rows = np.flatnonzero(filled[column])
        scaled = psr.Mmat[rows, column] * psr.freqs[rows] ** 2
        is_dispersive = np.abs(scaled - scaled.mean()).max() <= _DMX_TOLERANCE * abs(scaled.mean())
        if np.ptp(psr.toas[rows]) < _LONGEST_WINDOW and is_dispersive:
            found[int(column)] = rows
    return found


def continued(psr: Pulsar, columns: Indices, copied: Indices, toas: Floats) -> Floats:
    """These columns at new `toas`, which repeat the TOAs `copied`.

    Spin, dispersion and astrometry follow their fits. All others take the copied TOA's value.
    """
    known, future = psr.Mmat[:, columns], psr.Mmat[np.ix_(copied, columns)]
    times = np.append(psr.toas, toas)
    t, dispersion = (times - psr.toas.mean()) / (np.ptp(psr.toas) or 1.0), psr.freqs**-2.0
    dispersion = np.append(dispersion, dispersion[copied]) / (dispersion.max() or 1.0)
    spin = [t**power * factor for power in range(3) for factor in (1, dispersion)]
    astrometry = [t**power * wave for power in range(2) for wave in _harmonics(times).T]
    waiting = np.ones(len(columns), bool)
    for basis, tolerance in ((spin, _SPIN_TOLERANCE), (astrometry, _ASTROMETRY_TOLERANCE)):
        before, after = np.split(np.transpose(basis), [len(psr.toas)])
        fit = np.linalg.lstsq(before, known, rcond=1e-9)[0]
        misfit = np.linalg.norm(known - before @ fit, axis=0)
        fits = waiting & (misfit <= tolerance * np.linalg.norm(known, axis=0))
        future[:, fits], waiting = after @ fit[:, fits], waiting & ~fits
    return future


def future_vectors(psr: Pulsar, toas: Floats) -> tuple[Floats, Floats]:
    """`sunssb` and `planetssb` at new `toas`. The Sun stays where it last was."""
    last = np.argmax(psr.toas)
    sun, planets = sun_and_planets(toas)
    orbit = psr.planetssb[:, EARTH, :3] - psr.sunssb[:, :3]
    sample = slice(None, None, max(1, len(orbit) // 500))
    own_sun, own_planets = sun_and_planets(psr.toas[sample])
    difference = own_planets[:, EARTH, :3] - own_sun[:, :3] - orbit[sample]
    if not np.isfinite(orbit).all():
        return sun, planets
    if np.abs(difference).max() < _SAME_FRAME:
        ahead = planets[:, EARTH, :3] - sun[:, :3]
    else:  # as in ecliptic coordinates
        ahead = _harmonics(toas) @ np.linalg.lstsq(_harmonics(psr.toas), orbit)[0]
    planets[:, EARTH, :3] = psr.sunssb[last, :3] + ahead
    return np.tile(psr.sunssb[last], (len(toas), 1)), planets


def _harmonics(toas: Floats) -> Floats:
    phases = 2 * np.pi * np.outer(toas / SIDEREAL_YEAR % 1, [1, 2, 3])
    return np.column_stack([np.ones(len(toas)), np.cos(phases), np.sin(phases)])
