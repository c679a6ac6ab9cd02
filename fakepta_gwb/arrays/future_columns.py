"""How a design matrix and the Earth's place carry on beyond the last TOA.

A design column is known by its name where the pulsar lists them, and otherwise by its shape.
"""

import re
from functools import cached_property

import numpy as np

from .._checks import Floats, Indices
from ..constants import AU, c, day, yr
from ..model.solar_system import EARTH, sun_and_planets
from ..pulsars.design_columns import column_names, misfit, polynomials
from ..pulsars.pulsar import Pulsar
from ..signals.solar_wind import delay_per_density
from ..signals.toas import Toas

SIDEREAL_YEAR = 365.256363 * day

_LONGEST_WINDOW = yr / 4
_SAME_FRAME = 1e-3 * AU / c
_SPIN_OR_DM = re.compile(r"F(?P<spin>\d+)|DM(?P<dm>\d*)")
_ASTROMETRIC = re.compile(r"(PM)?(RAJ?|DECJ?|ELONG|ELAT|LAMBDA|BETA)|PX")
_OF_THE_SOLAR_WIND = re.compile(r"NE_SW\d*|SWP|SWX(DM|P)_\d+")
_HIGHEST_DEGREE = 8
_HIGHEST_HARMONIC = 12
_SLOW_DEGREE = 12
_FEWEST_DAYS = 16  # of observation, for each harmonic of the year that is fitted
_ASTROMETRY = -1  # stands beside the degrees of the polynomials
_SOLAR_WIND = -2

# The share of a column that a fit may leave.
_SPIN_TOLERANCE = 1e-4
_DM_TOLERANCE = 1e-3  # a file may list other radio frequencies than its columns were made with
_DMX_TOLERANCE = 1e-2
_ASTROMETRY_TOLERANCE = 2e-2
_ECLIPTIC_TOLERANCE = 0.25  # there, a latitude's yearly wave is weak beside the Earth's wobbles
_SLOW_TOLERANCE = 0.05
_SOLAR_WIND_TOLERANCE = 1e-2
_SEASONAL_TOLERANCE = 0.2


def dmx_columns(psr: Pulsar) -> dict[int, Indices]:
    """The columns that fit a dispersion measure for a short while, each with its TOAs."""
    found, filled = {}, np.ascontiguousarray((psr.Mmat != 0).T)
    names = column_names(psr)
    for column in np.flatnonzero(filled.any(axis=1) & ~filled.all(axis=1)):
        rows = np.flatnonzero(filled[column])
        scaled = psr.Mmat[rows, column] * psr.freqs[rows] ** 2
        is_dispersive = np.abs(scaled - scaled.mean()).max() <= _DMX_TOLERANCE * abs(scaled.mean())
        if names is None:
            is_window = np.ptp(psr.toas[rows]) < _LONGEST_WINDOW
        else:
            is_window = names[column].startswith("DMX")
        if is_window and is_dispersive:
            found[int(column)] = rows
    return found


def continued(
    psr: Pulsar, extended: Pulsar, columns: Indices, copied: Indices
) -> tuple[Floats, list[str]]:
    """These columns at the last TOAs of `extended`, which repeat the TOAs `copied`.

    Spin, dispersion, astrometry and the solar wind follow their fits. All others take the copied
    TOA's value.

    Returns:
        The new rows, and the names of the columns for which a copy is wrong.
    """
    known, future = psr.Mmat[:, columns], psr.Mmat[np.ix_(copied, columns)]
    names = column_names(psr) or [f"column {index}" for index in range(psr.Mmat.shape[1])]
    names = [names[column] for column in columns]
    bases = _Bases(psr, extended, copied)
    shapes = _shapes(known, names, bases)
    for shape in {shape for shape in shapes if shape is not None}:
        chosen = [each == shape for each in shapes]
        before, after = bases.of(shape)
        future[:, chosen] = after @ np.linalg.lstsq(before, known[:, chosen], rcond=1e-9)[0]
    copies = (index for index, shape in enumerate(shapes) if shape is None)
    years_later = (extended.toas[len(psr.toas) :] - psr.toas[copied]) / SIDEREAL_YEAR
    in_other_season = np.abs(years_later - np.round(years_later)) > day / SIDEREAL_YEAR
    wrong = []
    for index in copies:
        column = known[:, index]
        is_moved = future[in_other_season, index].any()
        if _is_slow(psr, column) or (is_moved and _is_seasonal(psr, names[index], column, bases)):
            wrong.append(names[index])
    return future, wrong


class _Bases:
    """The functions that a column may be a sum of, at the old TOAs and at the new ones."""

    def __init__(self, psr: Pulsar, extended: Pulsar, copied: Indices) -> None:
        self._psr = psr
        self._extended = extended
        self.size = len(psr.toas)
        self.days = len(np.unique(psr.toas // day))
        times = np.append(psr.toas, extended.toas[self.size :])
        self._t = (times - psr.toas.mean()) / (np.ptp(psr.toas) or 1.0)
        self._harmonics = _harmonics(times)
        dispersion = psr.freqs**-2.0
        self._dispersion = np.append(dispersion, dispersion[copied]) / (dispersion.max() or 1.0)

    @cached_property
    def solar_wind(self) -> Floats:
        """The solar wind's delay at the old TOAs and then the new, or zeros if it is unknown."""
        if not (self._psr.freqs > 0).all():
            return np.zeros(len(self._t))
        with np.errstate(divide="ignore", invalid="ignore"):  # a file may hold no ephemeris
            delays = delay_per_density(Toas(self._extended))
        if not np.isfinite(delays).all():
            return np.zeros(len(self._t))

        # The extended pulsar has the old TOAs in time order, which the original need not have.
        time_order = np.argsort(self._psr.toas, kind="stable")
        delays[time_order] = delays[: self.size].copy()
        return delays

    def is_solar_wind(self, column: Floats) -> bool:
        """Whether a column, shaped (old TOAs, 1), is proportional to the solar wind's delay."""
        as_solar_wind = self.misfit(_SOLAR_WIND, column)[0]
        if as_solar_wind > _SOLAR_WIND_TOLERANCE:
            return False
        # Near a pole of the ecliptic, the solar wind is very like a constant DM.
        as_constant_dm = misfit(self._dispersion[: self.size, None], column)[0]
        return bool(as_solar_wind < as_constant_dm)

    def of(self, shape: int) -> list[Floats]:
        """Polynomials of that degree times 1 and 1 / frequency^2, or those of another shape."""
        if shape == _SOLAR_WIND:
            return np.split(self.solar_wind[:, None], [self.size])
        if shape == _ASTROMETRY:
            powers, factors = range(2), list(self._harmonics.T)
        else:
            powers, factors = range(shape + 1), [np.ones(len(self._t)), self._dispersion]
        functions = [self._t**power * factor for power in powers for factor in factors]
        return np.split(np.transpose(functions), [self.size])

    def misfit(self, shape: int, columns: Floats) -> Floats:
        return misfit(self.of(shape)[0], columns)

    def yearly_misfit(self, columns: Floats) -> Floats:
        """The share of each column's variation that is no yearly wave of steady growth."""
        t, harmonics = self._t[: self.size, None], self._harmonics[: self.size]
        waves = harmonics[:, [1, 4]]
        basis = np.hstack([harmonics[:, :1], waves, t * waves])
        return misfit(basis, columns - columns.mean(axis=0))


def _shapes(columns: Floats, names: list[str], bases: _Bases) -> list[int | None]:
    """For each column the degree of its polynomial, `_ASTROMETRY`, or None if it is copied."""
    degrees = range(2, max(3, min(_HIGHEST_DEGREE + 2, bases.days // 4)))
    polynomial = {degree: bases.misfit(degree, columns) for degree in degrees}
    astrometric, yearly = bases.misfit(_ASTROMETRY, columns), bases.yearly_misfit(columns)
    shapes = []
    for index, name in enumerate(names):
        shape = _shape_by_name(name)
        # A list of names may be out of date, so a column must roughly have the shape of its name.
        if shape is None or bases.misfit(shape, columns[:, [index]])[0] > 2 * _ECLIPTIC_TOLERANCE:
            misfits = {degree: values[index] for degree, values in polynomial.items()}
            shape = _shape_by_fit(misfits, astrometric[index], yearly[index])
            # At one radio frequency, the solar wind can pass for astrometry.
            if shape in (None, _ASTROMETRY) and bases.is_solar_wind(columns[:, [index]]):
                shape = _SOLAR_WIND
        shapes.append(shape)
    return shapes


def _shape_by_name(name: str) -> int | None:
    if name == "NE_SW":
        return _SOLAR_WIND
    if _ASTROMETRIC.fullmatch(name):
        return _ASTROMETRY
    if (match := _SPIN_OR_DM.fullmatch(name)) is None:
        return None
    degree = int(match["spin"]) + 1 if match["spin"] else int(match["dm"] or 0)
    return max(2, degree)


def _shape_by_fit(polynomial: dict[int, float], astrometric: float, yearly: float) -> int | None:
    for degree, left in polynomial.items():
        # A true polynomial is fitted at once by its degree. Other curves improve by small steps.
        is_sudden = polynomial.get(degree - 1, 0.0) > max(100 * left, 1e-7)
        if is_sudden and left <= _DM_TOLERANCE:
            return degree
    if polynomial[2] <= _SPIN_TOLERANCE:
        return 2
    if astrometric <= _ASTROMETRY_TOLERANCE:
        return _ASTROMETRY
    if polynomial[2] <= _DM_TOLERANCE:
        return 2
    return _ASTROMETRY if yearly <= _ECLIPTIC_TOLERANCE else None


def _is_slow(psr: Pulsar, column: Floats) -> bool:
    """Whether it changes smoothly over the years, unlike a jump, an orbit or a profile's change."""
    rows = np.flatnonzero(column)
    values, times, freqs = column[rows], psr.toas[rows], psr.freqs[rows]
    days = len(np.unique(times // day))
    if days < 2 * _SLOW_DEGREE or not _changes_with_time(values, freqs):
        return False
    varying = (values - values.mean())[:, None]
    slow = polynomials(times, min(_SLOW_DEGREE, days // 6), (times.min(), times.max()))
    basis = np.hstack([slow, slow * (1400 / freqs[:, None]) ** 2])
    return bool(misfit(basis, varying)[0] < _SLOW_TOLERANCE)


def _is_seasonal(psr: Pulsar, name: str, column: Floats, bases: _Bases) -> bool:
    """Whether a column follows the time of year, wherever it is not zero."""
    if _OF_THE_SOLAR_WIND.fullmatch(name):
        return True

    rows = np.flatnonzero(column)
    values = column[rows]
    times = psr.toas[rows]
    freqs = psr.freqs[rows]
    days = len(np.unique(times // day))
    if days < _FEWEST_DAYS or not _changes_with_time(values, freqs):
        return False

    # There must be far fewer functions than days, or they would fit any column.
    harmonic_count = min(_HIGHEST_HARMONIC, days // _FEWEST_DAYS)
    waves = _harmonics(times, harmonic_count)
    solar_wind = bases.solar_wind[rows, None]
    growth = polynomials(times, 1, (times.min(), times.max()))
    dispersion = (1400 / freqs[:, None]) ** 2
    scaled_wind = solar_wind / (solar_wind.max() or 1.0)
    basis = np.hstack([waves, waves * dispersion, growth * scaled_wind])
    varying = (values - values.mean())[:, None]
    return bool(misfit(basis, varying)[0] < _SEASONAL_TOLERANCE)


def _changes_with_time(values: Floats, freqs: Floats) -> bool:
    """Whether the values are neither constant, as a jump's are, nor set by the radio frequency."""
    if np.ptp(values) < 1e-2 * np.abs(values).max():
        return False
    if not (np.isfinite(freqs).all() and (freqs > 0).all()):
        return True

    log_freqs = np.log(freqs)
    basis = polynomials(log_freqs, 6, (log_freqs.min(), log_freqs.max()))
    varying = (values - values.mean())[:, None]
    return bool(misfit(basis, varying)[0] >= _SLOW_TOLERANCE)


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


def _harmonics(toas: Floats, count: int = 3) -> Floats:
    phases = 2 * np.pi * np.outer(toas / SIDEREAL_YEAR % 1, np.arange(1, count + 1))
    return np.column_stack([np.ones(len(toas)), np.cos(phases), np.sin(phases)])
