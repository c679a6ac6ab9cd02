"""How a design matrix and the Earth's position carry on beyond the last TOA.

Each design column is given a shape: a polynomial in time, astrometry, or the solar wind. The shape
comes from the column's name where the pulsar lists names, and otherwise from a fit. The functions
of that shape are fitted at the old TOAs, and evaluated at the new ones. A column with none of these
shapes is copied from the TOAs that are repeated.
"""

import re
from functools import cached_property

import numpy as np

from .._checks import Floats, Indices
from ..constants import AU, c, day, yr
from ..model.solar_system import EARTH, sun_and_planets
from ..pulsars.design_columns import (
    ASTROMETRY_NAME,
    SOLAR_WIND_TOLERANCE,
    SPIN_OR_DM_NAME,
    column_names,
    misfit,
    polynomials,
)
from ..pulsars.pulsar import Pulsar
from ..signals.solar_wind import delay_per_density
from ..signals.toas import Toas

SIDEREAL_YEAR = 365.256363 * day

_LONGEST_WINDOW = yr / 4
_SAME_FRAME = 1e-3 * AU / c  # light seconds; two orbits of the Earth that agree so well share axes
_SOLAR_WIND_NAME = re.compile(r"NE_SW\d*|SWP|SWX(DM|P)_\d+")
_HIGHEST_DEGREE = 8
_SLOW_DEGREE = 12
_HIGHEST_HARMONIC = 12
_DAYS_PER_HARMONIC = 16  # the days of observation that it takes to fit one harmonic of the year

# A shape is the degree of a polynomial, or one of these.
_ASTROMETRY = -1
_SOLAR_WIND = -2

# The share of a column that a fit may leave.
_SPIN_TOLERANCE = 1e-4
_DM_TOLERANCE = 1e-3  # a file may list other radio frequencies than its columns were made with
_DMX_TOLERANCE = 1e-2
_ASTROMETRY_TOLERANCE = 2e-2
_ECLIPTIC_TOLERANCE = 0.25  # there, a latitude's yearly wave is weak beside the Earth's wobbles
_NAMED_TOLERANCE = 2 * _ECLIPTIC_TOLERANCE
_SLOW_TOLERANCE = 0.05
_SEASONAL_TOLERANCE = 0.2


def dmx_columns(psr: Pulsar) -> dict[int, Indices]:
    """The index of each column that fits a DM for a short while, with the rows of its TOAs."""
    is_nonzero = np.ascontiguousarray((psr.Mmat != 0).T)
    is_partly_zero = is_nonzero.any(axis=1) & ~is_nonzero.all(axis=1)
    names = column_names(psr)

    windows = {}
    for column in np.flatnonzero(is_partly_zero):
        rows = np.flatnonzero(is_nonzero[column])
        dms = psr.Mmat[rows, column] * psr.freqs[rows] ** 2
        is_dispersive = np.abs(dms - dms.mean()).max() <= _DMX_TOLERANCE * abs(dms.mean())
        if names is None:
            is_window = np.ptp(psr.toas[rows]) < _LONGEST_WINDOW
        else:
            is_window = names[column].startswith("DMX")
        if is_window and is_dispersive:
            windows[int(column)] = rows
    return windows


def continue_columns(
    psr: Pulsar, extended: Pulsar, columns: Indices, copied_rows: Indices
) -> tuple[Floats, list[str]]:
    """Work out some columns of the design matrix at the new TOAs.

    Args:
        psr: The pulsar before it was extended.
        extended: The pulsar with its old TOAs in time order, followed by the new ones.
        columns: The indices of the columns.
        copied_rows: For each new TOA, the row of `psr` that it repeats.

    Returns:
        The new rows, shaped (new TOAs, columns), and the names of the columns that were copied
        though a copy is wrong for them.
    """
    old_values = psr.Mmat[:, columns]
    new_values = psr.Mmat[np.ix_(copied_rows, columns)]
    all_names = column_names(psr) or [f"column {index}" for index in range(psr.Mmat.shape[1])]
    names = [all_names[column] for column in columns]

    bases = _Bases(psr, extended, copied_rows)
    shapes = _shapes(old_values, names, bases)
    for shape in {shape for shape in shapes if shape is not None}:
        has_shape = [each == shape for each in shapes]
        old_basis, new_basis = bases.of(shape)
        coefficients = np.linalg.lstsq(old_basis, old_values[:, has_shape], rcond=1e-9)[0]
        new_values[:, has_shape] = new_basis @ coefficients

    in_other_season = _is_other_season(psr.toas[copied_rows], extended.toas[len(psr.toas) :])
    wrongly_copied = []
    for index, name in enumerate(names):
        if shapes[index] is not None:
            continue
        column = old_values[:, index]
        changes_season = new_values[in_other_season, index].any()
        if _is_slow(psr, column) or (changes_season and _is_seasonal(psr, name, column, bases)):
            wrongly_copied.append(name)
    return new_values, wrongly_copied


def future_vectors(psr: Pulsar, toas: Floats) -> tuple[Floats, Floats]:
    """`sunssb` and `planetssb` at new `toas`, in the pulsar's own coordinates.

    The Sun stays where it last was, and the Earth goes on around it. If the pulsar lacks their
    positions, both come from the built-in ephemeris.
    """
    sun, planets = sun_and_planets(toas)
    old_orbit = psr.planetssb[:, EARTH, :3] - psr.sunssb[:, :3]
    if not np.isfinite(old_orbit).all():
        return sun, planets

    if is_equatorial(psr.toas, old_orbit):
        new_orbit = planets[:, EARTH, :3] - sun[:, :3]
    else:  # in ecliptic coordinates, say, where only the pulsar's own orbit shows the axes
        coefficients = np.linalg.lstsq(_yearly_harmonics(psr.toas), old_orbit)[0]
        new_orbit = _yearly_harmonics(toas) @ coefficients

    last_sun = psr.sunssb[np.argmax(psr.toas)]
    planets[:, EARTH, :3] = last_sun[:3] + new_orbit
    return np.tile(last_sun, (len(toas), 1)), planets


def is_equatorial(toas: Floats, orbit: Floats) -> bool:
    """Whether these positions of the Earth about the Sun agree with the built-in ephemeris."""
    sample = slice(None, None, max(1, len(orbit) // 500))
    sun, planets = sun_and_planets(toas[sample])
    difference = planets[:, EARTH, :3] - sun[:, :3] - orbit[sample]
    return bool(np.abs(difference).max() < _SAME_FRAME)


class _Bases:
    """The functions that a column may be a sum of, at the old TOAs and at the new ones.

    Attributes:
        old_count: The number of old TOAs.
        day_count: The number of days that have an old TOA.
    """

    def __init__(self, psr: Pulsar, extended: Pulsar, copied_rows: Indices) -> None:
        self._psr = psr
        self._extended = extended
        self.old_count = len(psr.toas)
        self.day_count = _count_days(psr.toas)

        toas = np.append(psr.toas, extended.toas[self.old_count :])
        self._times = (toas - psr.toas.mean()) / (np.ptp(psr.toas) or 1.0)
        self._harmonics = _yearly_harmonics(toas)
        dispersion = psr.freqs**-2.0
        largest = dispersion.max() or 1.0
        self._dispersion = np.append(dispersion, dispersion[copied_rows]) / largest

    @cached_property
    def solar_wind(self) -> Floats:
        """The solar wind's delay at the old TOAs and then the new, or zeros if it is unknown."""
        if not (self._psr.freqs > 0).all():
            return np.zeros(len(self._times))
        with np.errstate(divide="ignore", invalid="ignore"):  # a file may hold no ephemeris
            delays = delay_per_density(Toas(self._extended))
        if not np.isfinite(delays).all():
            return np.zeros(len(self._times))

        # The extended pulsar has the old TOAs in time order, which the original need not have.
        time_order = np.argsort(self._psr.toas, kind="stable")
        delays[time_order] = delays[: self.old_count].copy()
        return delays

    def of(self, shape: int) -> list[Floats]:
        """A shape's functions at the old TOAs and at the new, each shaped (TOAs, functions).

        A polynomial's are the powers of time, times 1 and 1 / frequency^2. Astrometry's are the
        harmonics of the year, times 1 and time. The solar wind has only its delay.
        """
        if shape == _SOLAR_WIND:
            return np.split(self.solar_wind[:, None], [self.old_count])

        if shape == _ASTROMETRY:
            degree = 1
            factors = list(self._harmonics.T)
        else:
            degree = shape
            factors = [np.ones(len(self._times)), self._dispersion]

        functions = []
        for power in range(degree + 1):
            functions += [self._times**power * factor for factor in factors]
        return np.split(np.transpose(functions), [self.old_count])

    def misfit(self, shape: int, columns: Floats) -> Floats:
        """The share of each column that a fit of this shape leaves, at the old TOAs."""
        old_basis, _ = self.of(shape)
        return misfit(old_basis, columns)

    def yearly_misfit(self, columns: Floats) -> Floats:
        """The share of each column's variation that is no yearly wave of steady growth."""
        times = self._times[: self.old_count, None]
        harmonics = self._harmonics[: self.old_count]
        constant = harmonics[:, :1]
        yearly_waves = harmonics[:, [1, 4]]  # the cosine and the sine
        basis = np.hstack([constant, yearly_waves, times * yearly_waves])
        return misfit(basis, columns - columns.mean(axis=0))

    def is_solar_wind(self, column: Floats) -> bool:
        """Whether a column, shaped (old TOAs, 1), is proportional to the solar wind's delay."""
        as_solar_wind = self.misfit(_SOLAR_WIND, column)[0]
        if as_solar_wind > SOLAR_WIND_TOLERANCE:
            return False
        # Near a pole of the ecliptic, the solar wind is very like a constant DM.
        as_constant_dm = misfit(self._dispersion[: self.old_count, None], column)[0]
        return bool(as_solar_wind < as_constant_dm)


def _shapes(columns: Floats, names: list[str], bases: _Bases) -> list[int | None]:
    """The shape of each column, or None for one that has to be copied."""
    degrees = range(2, max(3, min(_HIGHEST_DEGREE + 2, bases.day_count // 4)))
    polynomial_misfits = {degree: bases.misfit(degree, columns) for degree in degrees}
    astrometry_misfits = bases.misfit(_ASTROMETRY, columns)
    yearly_misfits = bases.yearly_misfit(columns)

    shapes = []
    for index, name in enumerate(names):
        column = columns[:, [index]]
        shape = _shape_by_name(name)
        # A list of names may be out of date, so a column must roughly have the shape of its name.
        if shape is None or bases.misfit(shape, column)[0] > _NAMED_TOLERANCE:
            by_degree = {degree: misfits[index] for degree, misfits in polynomial_misfits.items()}
            shape = _shape_by_fit(by_degree, astrometry_misfits[index], yearly_misfits[index])
            # At one radio frequency, the solar wind can pass for astrometry.
            if shape in (None, _ASTROMETRY) and bases.is_solar_wind(column):
                shape = _SOLAR_WIND
        shapes.append(shape)
    return shapes


def _shape_by_name(name: str) -> int | None:
    if name == "NE_SW":
        return _SOLAR_WIND
    if ASTROMETRY_NAME.fullmatch(name):
        return _ASTROMETRY

    match = SPIN_OR_DM_NAME.fullmatch(name)
    if match is None:
        return None
    # F0 gives a delay that is linear in time, and DM one that is constant.
    degree = int(match["spin"]) + 1 if match["spin"] else int(match["dm"] or 0)
    return max(2, degree)


def _shape_by_fit(
    polynomial_misfits: dict[int, float], astrometry_misfit: float, yearly_misfit: float
) -> int | None:
    """The shape that fits a column, given the share of it that each fit leaves."""
    for degree, share_left in polynomial_misfits.items():
        # A true polynomial is fitted at once by its degree. Other curves improve by small steps.
        left_by_lower_degree = polynomial_misfits.get(degree - 1, 0.0)
        is_sudden = left_by_lower_degree > max(100 * share_left, 1e-7)
        if is_sudden and share_left <= _DM_TOLERANCE:
            return degree

    if polynomial_misfits[2] <= _SPIN_TOLERANCE:
        return 2
    if astrometry_misfit <= _ASTROMETRY_TOLERANCE:
        return _ASTROMETRY
    if polynomial_misfits[2] <= _DM_TOLERANCE:
        return 2
    return _ASTROMETRY if yearly_misfit <= _ECLIPTIC_TOLERANCE else None


def _is_slow(psr: Pulsar, column: Floats) -> bool:
    """Whether a column changes smoothly over the years, unlike a jump, an orbit or an FD term."""
    rows = np.flatnonzero(column)
    values = column[rows]
    toas = psr.toas[rows]
    freqs = psr.freqs[rows]
    day_count = _count_days(toas)
    if day_count < 2 * _SLOW_DEGREE or not _changes_with_time(values, freqs):
        return False

    degree = min(_SLOW_DEGREE, day_count // 6)
    curves = polynomials(toas, degree, (toas.min(), toas.max()))
    dispersion = (1400 / freqs[:, None]) ** 2
    basis = np.hstack([curves, curves * dispersion])
    return _variation_left(basis, values) < _SLOW_TOLERANCE


def _is_seasonal(psr: Pulsar, name: str, column: Floats, bases: _Bases) -> bool:
    """Whether a column follows the time of year, wherever it is not zero."""
    if _SOLAR_WIND_NAME.fullmatch(name):
        return True

    rows = np.flatnonzero(column)
    values = column[rows]
    toas = psr.toas[rows]
    freqs = psr.freqs[rows]
    # There must be far fewer functions than days, or they would fit any column.
    harmonic_count = min(_HIGHEST_HARMONIC, _count_days(toas) // _DAYS_PER_HARMONIC)
    if not harmonic_count or not _changes_with_time(values, freqs):
        return False

    waves = _yearly_harmonics(toas, harmonic_count)
    dispersion = (1400 / freqs[:, None]) ** 2
    # The solar wind's peak can be too sharp for the harmonics, so it has functions of its own.
    solar_wind = bases.solar_wind[rows, None]
    solar_wind = solar_wind / (solar_wind.max() or 1.0)
    growth = polynomials(toas, 1, (toas.min(), toas.max()))
    basis = np.hstack([waves, waves * dispersion, growth * solar_wind])
    return _variation_left(basis, values) < _SEASONAL_TOLERANCE


def _changes_with_time(values: Floats, freqs: Floats) -> bool:
    """Whether the values are neither constant, as a jump's are, nor set by the radio frequency."""
    if np.ptp(values) < 1e-2 * np.abs(values).max():
        return False
    if not (np.isfinite(freqs).all() and (freqs > 0).all()):
        return True

    log_freqs = np.log(freqs)
    basis = polynomials(log_freqs, 6, (log_freqs.min(), log_freqs.max()))
    return _variation_left(basis, values) >= _SLOW_TOLERANCE


def _variation_left(basis: Floats, values: Floats) -> float:
    """The share of the values' variation about their mean that a fit of `basis` leaves."""
    variation = (values - values.mean())[:, None]
    return float(misfit(basis, variation)[0])


def _is_other_season(old_toas: Floats, new_toas: Floats) -> Floats:
    """Whether each new TOA is more than a day from its old one's time of year."""
    years_later = (new_toas - old_toas) / SIDEREAL_YEAR
    return np.abs(years_later - np.round(years_later)) > day / SIDEREAL_YEAR


def _count_days(toas: Floats) -> int:
    return len(np.unique(toas // day))


def _yearly_harmonics(toas: Floats, count: int = 3) -> Floats:
    """A constant, then `count` cosines and `count` sines, shaped (TOAs, 1 + 2 count)."""
    phases = 2 * np.pi * np.outer(toas / SIDEREAL_YEAR % 1, np.arange(1, count + 1))
    return np.column_stack([np.ones(len(toas)), np.cos(phases), np.sin(phases)])
