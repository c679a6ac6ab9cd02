"""Skies that change with frequency, and their matrices as a table over frequency."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .. import _checks
from .._checks import Complexes, Floats
from ..errors import InputError
from .binned import bin_numbers, midpoints
from .correlations import Hermitian
from .finite_distance import FiniteDistance
from .skies import Coupling, Orf, Sky, as_sky

_ORDER = 16  # the number of terms in each panel's Chebyshev series
_TOLERANCE = 1e-7
_NARROWEST_PANEL = 1e-5  # in ln f; a step in the sky is located as closely as this
_MOST_PANELS = 128
_MOST_CYCLES = 100  # how often a pulsar term may oscillate across the band
_CHANGES_TOO_FAST = (
    "The sky changes too quickly with frequency for the quadrature to follow it from {:.3g} to "
    "{:.3g} Hz. With fD = f D it oscillates every 1/(2D): real pulsars are in the limit of large "
    "fD, so leave FiniteDistance out, or give it a fixed fD. Otherwise narrow the band."
)


class _Changing(Sky):
    """The base of skies that have a different matrix at each frequency."""

    kind = "changing"
    changing = True

    @property
    def params(self) -> dict[str, float]:
        """An empty dictionary: any parameters are hidden inside the sky's function."""
        return {}

    def matrix(self, positions: Floats) -> Hermitian:
        """Refuse to give one matrix for all frequencies. Use `sky.at(f).matrix(positions)`.

        Args:
            positions: The pulsars' unit vectors, shaped (pulsars, 3).

        Returns:
            Nothing: it always raises `InputError`.
        """
        raise InputError("This sky has correlations only at a frequency: use sky.at(f).")


@dataclass(frozen=True, eq=False)
class ChangingSky(_Changing):
    """A sky that changes with frequency. It can give Stokes V a spectrum of its own, for example.

    The sky is tabulated over the band to an accuracy of 1e-7, steps included. It is refused if it
    changes too quickly for that. A feature narrower than about 2% in frequency can be missed, so
    give such a line a `Background` of its own.

    Args:
        function: Takes one frequency in Hz, and returns the sky at that frequency. That can be
            anything Gaussian that `orf` takes: a name such as "hd", a matrix, a function of two
            positions, or a `Sky` other than `PointSources`.

    Examples:
        >>> import fakepta_gwb as fg
        >>> def sky_at(f):
        ...     return fg.KinematicDipole.cmb(polarization=min(1.0, f / 1e-8))
        >>> sky = fg.ChangingSky(sky_at)
        >>> sky.at(5e-9).polarization
        0.5
        >>> background = fg.Background(orf=sky, log10_A=-14.6, gamma=13 / 3)
    """

    function: Callable[[float], Orf]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"ChangingSky needs a function of f: {_checks.shown(self.function)}.")

    def at(self, f: float) -> Sky:
        orf = self.function(_checks.positive("f", f))
        sky = as_sky(orf).at(f)
        if not sky.gaussian:
            raise InputError(f"The sky at {f:.3g} Hz is {sky.label}, which is not Gaussian.")
        return sky


@dataclass(frozen=True, eq=False)
class SkyTable(_Changing):
    """A changing sky's `matrix`, and its `doppler` matrix if it has one, for one array of pulsars.

    The band is cut into panels. In each panel, the matrices are a Chebyshev series in ln f.

    Attributes:
        edges: The edges of the panels, in Hz.
        shape: The shape of the series' coefficients: (panels, terms, 1 or 2, pulsars, pulsars).
        numbers: The real and imaginary parts of those coefficients, in turn, as one flat array.
    """

    edges: Floats
    shape: list[int]
    numbers: Floats

    kind = "changing_table"

    @classmethod
    def of(cls, edges: Floats, series: Complexes) -> "SkyTable":
        """Make the table from the complex coefficients of the series."""
        numbers = np.ascontiguousarray(series).view(float).ravel()
        return cls(edges, list(series.shape), numbers)

    @property
    def label(self) -> str:
        return _Changing.kind

    def parts(self, f: Floats) -> Complexes:
        """The matrices at these frequencies, shaped (frequencies, 1 or 2, pulsars, pulsars)."""
        series = self.numbers.view(complex).reshape(self.shape)
        log_edges = np.log(self.edges)
        panels = bin_numbers(self.edges, f)

        # u runs from -1 to 1 across each panel.
        u = 2 * (np.log(f) - midpoints(log_edges)[panels]) / np.diff(log_edges)[panels]
        polynomials = np.polynomial.chebyshev.chebvander(u.clip(-1, 1), series.shape[1] - 1)
        matrices = [
            np.tensordot(weights, series[panel], 1)
            for weights, panel in zip(polynomials, panels, strict=True)
        ]
        return np.array(matrices)


def table_at(sky: Sky, positions: Floats, f: Floats) -> SkyTable:
    """A table that is valid only at the rising frequencies `f`, with one panel for each."""
    edges = np.concatenate([f[:1] / 2, midpoints(f), 2 * f[-1:]])
    constant_terms = _matrices_at(sky, positions, f)[:, None]
    return SkyTable.of(edges, _without_zero_doppler(constant_terms))


def table_over(sky: Sky, positions: Floats, low: float, high: float) -> SkyTable:
    """A table from `low` to `high` Hz, whose panels are halved until each series has converged."""
    _check_pulsar_terms(sky, low, high)
    # The points include both ends of a panel, where a step could otherwise hide.
    points = np.cos(np.pi * np.arange(_ORDER) / (_ORDER - 1))
    values_to_terms = np.linalg.inv(np.polynomial.chebyshev.chebvander(points, _ORDER - 1))

    pending = _first_panels(low, high)[::-1]  # a stack, with the lowest panel on top
    edges = [low]
    series: list[Complexes] = []
    while pending:
        left, right = pending.pop()
        f = left * (right / left) ** ((1 + points) / 2)
        values = _matrices_at(sky, positions, f)
        terms = np.tensordot(values_to_terms, values, 1)
        is_rough = np.abs(terms[-3:]).max() > _TOLERANCE * np.abs(values).max()

        if is_rough and np.log(right / left) > _NARROWEST_PANEL:
            middle = np.sqrt(left * right)
            pending += [(middle, right), (left, middle)]
            if len(series) + len(pending) > _MOST_PANELS:
                raise InputError(_CHANGES_TOO_FAST.format(low, high))
            continue

        if is_rough:  # the panel holds a step, and is so narrow that its mean will do
            terms[0] = values.mean(axis=0)
            terms[1:] = 0
        edges.append(right)
        series.append(terms)
    return SkyTable.of(np.array(edges), _without_zero_doppler(np.array(series)))


def _check_pulsar_terms(sky: Sky, low: float, high: float) -> None:
    """Refuse at once a sky whose pulsar terms oscillate too often from `low` to `high` Hz."""
    end_skies = [sky.at(low), sky.at(high)]
    distances = [np.max(end.fD) for end in end_skies if isinstance(end, FiniteDistance)]
    if distances and 2 * np.ptp(distances) > _MOST_CYCLES:
        raise InputError(_CHANGES_TOO_FAST.format(low, high))


def _first_panels(low: float, high: float) -> list[tuple[float, float]]:
    """Cut the band into rising panels, each of which spans a factor of about 3.2 in frequency."""
    count = max(1, round(np.log(high / low) / np.log(3.2)))
    return list(pairwise(np.geomspace(low, high, count + 1)))


def _matrices_at(sky: Sky, positions: Floats, f: Floats) -> Complexes:
    """The sky's `matrix` and `doppler`, shaped (frequencies, 2, pulsars, pulsars)."""
    matrices = []
    for frequency in f:
        coupling = Coupling(sky.at(float(frequency)), positions)
        fixed = coupling.matrix(gamma=1.0)
        doppler = coupling.matrix(gamma=2.0) - fixed
        matrices.append([fixed, doppler])
    return np.array(matrices, complex)


def _without_zero_doppler(series: Complexes) -> Complexes:
    has_doppler = series[:, :, 1].any()
    return series if has_doppler else series[:, :, :1]
