"""The design columns that the parts of a merged pulsar share: spin, DM and astrometry.

A part's own columns of these kinds hold only for its own TOAs. They are recognised, by name or
else by shape, and replaced by columns that are computed for all the TOAs.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._checks import Floats
from ..constants import DM_K, day, yr
from ..model.solar_system import EARTH, sun_and_planets
from ..pulsars.design_columns import (
    ASTROMETRY_NAME,
    SPIN_OR_DM_NAME,
    column_names,
    misfit,
    polynomials,
)
from ..pulsars.pulsar import Pulsar

SPIN = "spin"
DM = "dm"
WAVE = "wave"  # fakepta's yearly sine and cosine, which stand for the position
ASTROMETRY = "astrometry"  # its orders are the position, the proper motion and the parallax

_ASTROMETRY_NAMES = (("RAJ", "DECJ"), ("PMRA", "PMDEC"), ("PX",))
_PARALLAX = 2
_HIGHEST_DEGREE = 8

# The share of a column that a fit of its shape may leave.
_POLYNOMIAL_TOLERANCE = 1e-3  # a file may list other radio frequencies than its columns have
_ASTROMETRY_TOLERANCE = 0.05
_NAMED_TOLERANCE = 0.5  # a list of names may be out of date, so the shape is checked roughly
_EXACT = 1e-9


class Shape(NamedTuple):
    """A kind of shared column, and its order: a polynomial's degree, or one of astrometry's."""

    kind: str
    order: int


def shapes_of(part: Pulsar) -> list[Shape | None]:
    """The shape of each design column, or None for one that stays the part's own."""
    names = column_names(part)
    # A shared column has a value at every TOA, so jumps and DMX windows need no fit.
    is_candidate = np.count_nonzero(part.Mmat, axis=0) > 0.9 * len(part.toas)
    fits = _Fits(part)
    shapes: list[Shape | None] = []
    for index, column in enumerate(part.Mmat.T):
        if not is_candidate[index]:
            shapes.append(None)
        elif names is None:
            shapes.append(fits.shape_by_fit(column[:, None]))
        else:
            shapes.append(fits.shape_by_name(names[index], column[:, None]))
    return shapes


def shared_columns(psr: Pulsar, shapes: Sequence[Shape]) -> dict[str, Floats]:
    """By name, the columns at all the pulsar's TOAs that take the place of those with `shapes`."""

    def highest(kind: str) -> int:
        return max((shape.order for shape in shapes if shape.kind == kind), default=-1)

    years = (psr.toas - (psr.toas.min() + psr.toas.max()) / 2) / yr
    columns = {}
    for degree in range(highest(SPIN) + 1):
        name = f"F{degree - 1}" if degree else "Offset"
        columns[name] = years**degree / math.factorial(degree)
    for degree in range(highest(DM) + 1):
        columns[f"DM{degree or ''}"] = years**degree / math.factorial(degree) * _dispersion(psr)

    orders = {shape.order for shape in shapes if shape.kind == ASTROMETRY}
    if orders and highest(WAVE) == 0:
        orders.add(0)
    elif highest(WAVE) == 0:
        columns |= dict(zip(("ELONG", "ELAT"), _yearly_waves(psr).T, strict=True))
    astrometry = _astrometry(psr) if orders else []
    for order in sorted(orders):
        columns |= dict(zip(_ASTROMETRY_NAMES[order], astrometry[order].T, strict=True))
    return columns


class _Fits:
    """Fits of each shape to the columns of one part. A column is shaped (TOAs, 1)."""

    def __init__(self, part: Pulsar) -> None:
        day_count = len(np.unique(part.toas // day))
        self._highest_degree = max(2, min(_HIGHEST_DEGREE, day_count // 4))
        ends = (part.toas.min(), part.toas.max())
        curves = polynomials(part.toas, _HIGHEST_DEGREE, ends)
        self._polynomials = {SPIN: curves, DM: curves * _dispersion(part)[:, None]}
        self._waves = _yearly_waves(part)
        self._astrometry = [_normalised(columns) for columns in _astrometry(part)]

    def shape_by_name(self, name: str, column: Floats) -> Shape | None:
        match = SPIN_OR_DM_NAME.fullmatch(name)
        if name in ("Offset", "PHOFF"):
            shape = Shape(SPIN, 0)
        elif match and match["spin"]:
            shape = Shape(SPIN, int(match["spin"]) + 1)  # F0 gives a delay that is linear in time
        elif match:
            shape = Shape(DM, int(match["dm"] or 0))
        elif ASTROMETRY_NAME.fullmatch(name):
            order = _PARALLAX if name == "PX" else int(name.startswith("PM"))
            shape = Shape(WAVE, 0) if self._is_wave(column) else Shape(ASTROMETRY, order)
        else:
            return None
        return shape if self._misfit(shape, column) < _NAMED_TOLERANCE else None

    def shape_by_fit(self, column: Floats) -> Shape | None:
        if self._is_wave(column):
            return Shape(WAVE, 0)
        polynomial = self._polynomial(column)
        if polynomial is not None:
            return polynomial

        varying = column - column.mean()  # a parallax's delay is mostly constant
        for order in range(len(_ASTROMETRY_NAMES)):
            if self._misfit(Shape(ASTROMETRY, order), varying) < _ASTROMETRY_TOLERANCE:
                return Shape(ASTROMETRY, order)
        return None

    def _polynomial(self, column: Floats) -> Shape | None:
        """The lowest degree that fits as well as any higher one, if the fit is good."""
        best = {
            kind: self._misfit(Shape(kind, self._highest_degree), column) for kind in (SPIN, DM)
        }
        kind = DM if best[DM] < best[SPIN] - _EXACT else SPIN
        if best[kind] > _POLYNOMIAL_TOLERANCE:
            return None

        left_by_lower_degree = 1.0
        for degree in range(self._highest_degree + 1):
            left = self._misfit(Shape(kind, degree), column)
            if left <= max(3 * best[kind], _EXACT):
                # A true polynomial is fitted at once by its degree. Other curves improve by steps.
                is_sudden = degree <= 2 or left_by_lower_degree > 100 * left
                return Shape(kind, degree) if is_sudden else None
            left_by_lower_degree = left
        return None

    def _is_wave(self, column: Floats) -> bool:
        return self._misfit(Shape(WAVE, 0), column) < 1e3 * _EXACT

    def _misfit(self, shape: Shape, column: Floats) -> float:
        if shape.kind == WAVE:
            basis = self._waves
        elif shape.kind == ASTROMETRY:
            # A proper motion counts from some epoch, and so includes a change of position.
            orders = [_PARALLAX] if shape.order == _PARALLAX else range(shape.order + 1)
            constant = np.ones((len(column), 1))
            basis = np.hstack([constant, *(self._astrometry[order] for order in orders)])
        else:
            basis = self._polynomials[shape.kind][:, : shape.order + 1]
        return float(misfit(basis, column)[0])


def _dispersion(psr: Pulsar) -> Floats:
    """The delay in seconds of a DM of 1 pc/cm^3. A frequency of 0 stands for an infinite one."""
    return 1 / (DM_K * (1e6 * np.where(psr.freqs > 0, psr.freqs, np.inf)) ** 2)


def _yearly_waves(psr: Pulsar) -> Floats:
    phases = 2 * np.pi * psr.toas / yr
    return np.column_stack([np.cos(phases), np.sin(phases)])


def _astrometry(psr: Pulsar) -> list[Floats]:
    """The delays from a change of the position, of the proper motion and of the parallax.

    Each is shaped (TOAs, parameters), in arbitrary units.
    """
    _, planets = sun_and_planets(psr.toas)
    earth = np.nan_to_num(planets[:, EARTH, :3])
    east = np.array([-np.sin(psr.phi), np.cos(psr.phi), 0.0])
    north = np.cross(psr.pos, east)

    position = earth @ np.column_stack([east, north])
    years = (psr.toas - psr.toas.mean()) / yr
    parallax = np.sum(position**2, axis=1, keepdims=True)
    return [position, years[:, None] * position, parallax]


def _normalised(columns: Floats) -> Floats:
    return columns / np.abs(columns).max(axis=0).clip(1e-300)
