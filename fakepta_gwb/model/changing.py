"""Skies that change with frequency, and their matrices as a table over frequency."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Complexes, Floats
from ..errors import InputError
from .binned import bin_numbers, midpoints
from .correlations import Hermitian
from .finite_distance import FiniteDistance
from .skies import Coupling, Sky, as_sky

_ORDER = 16
_TOLERANCE = 1e-7
_NARROWEST = 1e-5  # in ln f; a step is placed as closely as this
_MOST_PANELS = 128
_MOST_CYCLES = 100  # of a pulsar term across the band
_TOO_QUICK = (
    "The sky changes too quickly with frequency for the quadrature to follow it from {:.3g} to "
    "{:.3g} Hz. With fD = f D it oscillates every 1/(2D): real pulsars are in the limit of large "
    "fD, so leave FiniteDistance out, or give it a fixed fD. Otherwise narrow the band."
)


class _Changing(Sky):
    kind, changing = "changing", True

    @property
    def params(self) -> dict[str, float]:
        """None: the function holds them."""
        return {}

    def matrix(self, positions: Floats) -> Hermitian:
        raise InputError("This sky has correlations only at a frequency: use sky.at(f).")


@dataclass(frozen=True, eq=False)
class ChangingSky(_Changing):
    """The sky `function(f)` at each frequency f in Hz, which gives V a spectrum of its own.

    The function returns anything Gaussian that `orf` takes. It is tabulated over the band to 1e-7,
    steps included, and refused if it changes too quickly for that. Features narrower than about 2%
    in frequency can go unseen: give such a line a `Background` of its own.
    """

    function: Callable[[float], Any]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"ChangingSky needs a function of f: {_checks.shown(self.function)}.")

    def at(self, f: float) -> Sky:
        sky = as_sky(self.function(_checks.positive("f", f))).at(f)
        if not sky.gaussian:
            raise InputError(f"The sky at {f:.3g} Hz is {sky.label}, which is not Gaussian.")
        return sky


@dataclass(frozen=True, eq=False)
class SkyTable(_Changing):
    """Chebyshev series in ln f between `edges`, of an array's `matrix` and any `doppler`.

    `numbers` are the real and imaginary parts of an array of the `shape` (panels, terms, 1 or 2,
    pulsars, pulsars).
    """

    edges: Any
    shape: Any
    numbers: Any

    kind = "changing_table"

    @classmethod
    def of(cls, edges: Floats, series: Complexes) -> "SkyTable":
        return cls(edges, list(series.shape), np.ascontiguousarray(series).view(float).ravel())

    @property
    def label(self) -> str:
        return _Changing.kind

    def parts(self, f: Floats) -> Complexes:
        """The matrices at these frequencies, shaped (frequencies, 1 or 2, pulsars, pulsars)."""
        series, logs = self.numbers.view(complex).reshape(self.shape), np.log(self.edges)
        panels = bin_numbers(self.edges, f)
        u = 2 * (np.log(f) - midpoints(logs)[panels]) / np.diff(logs)[panels]
        weights = np.polynomial.chebyshev.chebvander(u.clip(-1, 1), series.shape[1] - 1)
        return np.array(
            [np.tensordot(w, series[p], 1) for w, p in zip(weights, panels, strict=True)]
        )


def table_at(sky: Sky, positions: Floats, f: Floats) -> SkyTable:
    """A table that holds at these rising frequencies alone."""
    edges = np.concatenate([f[:1] / 2, midpoints(f), 2 * f[-1:]])
    return SkyTable.of(edges, _trimmed(_sampled(sky, positions, f)[:, None]))


def table_over(sky: Sky, positions: Floats, low: float, high: float) -> SkyTable:
    """A table for the band, whose panels are halved until each series has converged."""
    ends = [sky.at(f) for f in (low, high)]
    distances = [np.max(end.fD) for end in ends if isinstance(end, FiniteDistance)]
    if distances and 2 * np.ptp(distances) > _MOST_CYCLES:
        raise InputError(_TOO_QUICK.format(low, high))
    points = np.cos(np.pi * np.arange(_ORDER) / (_ORDER - 1))  # with the ends, where steps can hide
    inverse = np.linalg.inv(np.polynomial.chebyshev.chebvander(points, _ORDER - 1))
    first = np.geomspace(low, high, max(2, round(np.log(high / low) / np.log(3.2)) + 1))
    waiting = list(zip(first[-2::-1], first[:0:-1], strict=True))
    edges, series = [low], list[Complexes]()
    while waiting:
        left, right = waiting.pop()
        values = _sampled(sky, positions, left * (right / left) ** ((1 + points) / 2))
        terms = np.tensordot(inverse, values, 1)
        if np.abs(terms[-3:]).max() > _TOLERANCE * np.abs(values).max():
            if np.log(right / left) > _NARROWEST:
                waiting += [(middle := np.sqrt(left * right), right), (left, middle)]
                if len(series) + len(waiting) > _MOST_PANELS:
                    raise InputError(_TOO_QUICK.format(low, high))
                continue
            terms[0], terms[1:] = values.mean(axis=0), 0
        edges.append(right)
        series.append(terms)
    return SkyTable.of(np.array(edges), _trimmed(np.array(series)))


def _sampled(sky: Sky, positions: Floats, f: Floats) -> Complexes:
    couplings = (Coupling(sky.at(float(each)), positions) for each in f)
    return np.array([[c.matrix(1.0), c.matrix(2.0) - c.matrix(1.0)] for c in couplings], complex)


def _trimmed(series: Complexes) -> Complexes:
    return series if series[:, :, 1].any() else series[:, :, :1]
